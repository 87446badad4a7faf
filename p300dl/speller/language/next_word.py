"""The word under way: a mixture of known words, new names, numbers and arbitrary codes."""

import math
from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np

from p300dl.speller.language.lexicon import Lexicon, equal_to, starting_with
from p300dl.speller.language.own_words import OwnWords
from p300dl.speller.language.text import START, Context

END = " "
"""Stands among the letters for the end of the word."""
_KIND_AFTER = np.array(
    [
        [0.955, 0.020, 0.015, 0.010],  # a known word
        [0.800, 0.100, 0.020, 0.080],  # a name
        [0.750, 0.020, 0.180, 0.050],  # a number
        [0.200, 0.020, 0.030, 0.750],  # a code
    ]
)
"""The chance of each kind of word after each kind. One code is usually followed by more, so the prior goes flat."""
_WORDS_FOR_KIND = 3
_NUMBER_ENDS, _CODE_ENDS = 0.4, 0.05
"""The chances of ending after a character."""
_LONGEST_WORD = 30
"""Only so many last characters of a word count, so that no product of chances underflows."""
_SAID_AGAIN = 0.0005
"""The chance that each word of the text adds to its own next use, so that a name is known before it is learned."""
TAKEN = 0.85
"""The chance that a person who sees their word among the suggestions takes it."""


@dataclass(frozen=True)
class _KnownWords:
    """Known words with one beginning: sorted ``keys``, which may repeat, their ``chances``, and the person's own."""

    keys: list[str]
    chances: np.ndarray
    own: dict[str, float]

    def chance(self, word: str) -> float:
        return float(self.chances[equal_to(self.keys, word)].sum()) + self.own.get(word, 0.0)

    def by_letter(self, prefix: str, letters: Sequence[str]) -> np.ndarray:
        """(letters,): the summed chance of the words that go on with each."""
        own: dict[str, float] = {}
        for word, chance in self.own.items():
            following = word[len(prefix) : len(prefix) + 1]
            own[following] = own.get(following, 0.0) + chance
        return np.array(
            [
                self.chance(prefix)
                if letter == END
                else self.chances[starting_with(self.keys, prefix + letter)].sum() + own.get(letter, 0.0)
                for letter in letters
            ]
        )

    def likeliest(self, count: int) -> set[str]:
        """At least the ``count`` likeliest by either source."""
        # A threshold from every 16th chance leaves few to sort, where there are tens of thousands.
        sample = np.sort(self.chances[::16])
        likely = np.flatnonzero(self.chances >= (sample[-count] if count <= len(sample) else 0))
        best = likely[np.argsort(self.chances[likely])[-count:]]
        return {self.keys[index] for index in best} | set(sorted(self.own, key=self.own.__getitem__)[-count:])


class NextWord:
    """How the unfinished word of ``context`` goes on, on a layout that has ``letters``, digits included.

    The words in ``never`` are not suggested.
    """

    def __init__(
        self, lexicon: Lexicon, own: OwnWords, context: Context, letters: Sequence[str], never: Set[str]
    ) -> None:
        self._lexicon, self._own, self._letters, self._never = lexicon, own, letters, never
        self._history, self._prefix = context.history, context.prefix[-_LONGEST_WORD:]
        self._recent = context.recent

    def predict(self, n_suggestions: int, erased: Sequence[str]) -> tuple[np.ndarray, dict[str, float]]:
        """The chances of each letter and then of ``END``, and those of the words to suggest. Together they sum to 1."""
        prefix, letters = self._prefix, [*self._letters, END]
        known = self._known(prefix)
        by_letter = known.by_letter(prefix, letters)
        # A word that was on offer, and that the person went past or took back, is probably not the one.
        passed = self._passed_over(n_suggestions) | set(erased)
        suggested = {word: TAKEN * chance for word, chance in self._best(known, prefix, n_suggestions, passed).items()}
        spent = {word: TAKEN * known.chance(word) for word in sorted(passed) if word.startswith(prefix)}
        for word, chance in [*spent.items(), *suggested.items()]:
            if (following := word[len(prefix) : len(prefix) + 1] or END) in letters:
                by_letter[letters.index(following)] -= chance

        kinds = self._kinds()
        unknown = kinds[1:] * self._start_chances(prefix)
        by_kind = np.array([self._letter_chances(prefix, letter) for letter in letters])
        chances = kinds[0] * by_letter.clip(0) + by_kind @ unknown
        total = chances.sum() + kinds[0] * sum(suggested.values()) or 1.0
        return chances / total, {word: kinds[0] * chance / total for word, chance in suggested.items()}

    def _known(self, prefix: str) -> _KnownWords:
        learned, left = self._own.starting_with(self._history, prefix)
        own = dict(learned)
        for word in self._recent:
            if word.startswith(prefix):
                own[word] = own.get(word, 0.0) + _SAID_AGAIN
        keys, chances = self._lexicon.continuations(self._history, prefix)
        return _KnownWords(keys, left * chances, own)

    def _passed_over(self, count: int) -> set[str]:
        passed: set[str] = set()
        for length in range(len(self._prefix) if count else 0):
            prefix = self._prefix[:length]
            passed |= self._best(self._known(prefix), prefix, count, passed).keys()
        return passed

    def _best(self, known: _KnownWords, prefix: str, count: int, passed: set[str]) -> dict[str, float]:
        """The likeliest words. One that is typed in full is left out, since a space does the same."""
        if not count:
            return {}
        words = sorted(known.likeliest(2 * count + len(passed)) - {prefix, *self._never})
        chances = {word: known.chance(word) * (1 - TAKEN * (word in passed)) for word in words}
        return {word: chances[word] for word in sorted(words, key=chances.__getitem__, reverse=True)[:count]}

    def _kinds(self) -> np.ndarray:
        """(4,): the chance of each kind of word coming next, by the forward pass of a hidden Markov model."""
        kinds = _KIND_AFTER[0]
        for word in self._history[-_WORDS_FOR_KIND:]:
            if word != START:
                own, left = self._own.starting_with((), word)
                known = left * self._lexicon.frequency(word) + own.get(word, 0.0)
                kinds = kinds * [known, *self._start_chances(word[-_LONGEST_WORD:] + END)]
                kinds = kinds / kinds.sum() @ _KIND_AFTER
        return kinds

    def _start_chances(self, start: str) -> list[float]:
        """The chances that a name, a number and a code begin so."""
        steps = [self._letter_chances(start[:position], letter) for position, letter in enumerate(start)]
        return [math.prod(step[kind] for step in steps) for kind in range(3)]

    def _letter_chances(self, prefix: str, letter: str) -> tuple[float, float, float]:
        """The chances of one character in a name, in a number and in a code."""
        if letter == END and not prefix:
            return 0.0, 0.0, _CODE_ENDS
        if letter == END:
            return self._lexicon.letter_chance(prefix, END), _NUMBER_ENDS, _CODE_ENDS
        code = (1 - _CODE_ENDS) / max(len(self._letters), 1)
        if letter.isdigit():
            return 0.0, (1 - _NUMBER_ENDS * bool(prefix)) / 10, code
        return self._lexicon.letter_chance(prefix, letter), 0.0, code
