"""The person's own words, and the order in which they use them."""

import copy
from functools import lru_cache
from typing import Any

from p300dl.core.errors import P300Error, require_format
from p300dl.speller.language.text import START, sentences

FORMAT = 1
_STRENGTHS = (3.0, 6.0, 200.0)
"""After two words, one word and none: the number of uses at which the person's counts weigh as much as all else."""
_MOST_WITHOUT_CONTEXT = 0.2
"""Bare counts know nothing of grammar, so they never outweigh the language's model."""
_MOST_WORDS, _MOST_CONTEXTS = 2000, 20_000
"""Beyond these, what has gone unused for longest is forgotten, so that answers and saving stay quick."""


class OwnWords:
    """Counts of words, by the zero to two words before them. Each table keeps the latest used last."""

    def __init__(self, stored: dict[str, Any] | None = None) -> None:
        self._counts: dict[str, dict[str, int]] = {}
        self.starting_with = lru_cache(maxsize=32)(self._starting_with)
        if stored is None or stored == {}:
            return
        if isinstance(stored, dict) and "format" in stored:
            require_format("The list of the person's own words", stored["format"], FORMAT)
        if not _is_sound(stored):
            raise P300Error("The list of the person's own words is damaged. Restore it, or delete it to start anew.")
        self._counts = copy.deepcopy(stored["counts"])

    def to_json(self) -> dict[str, Any]:
        return {"format": FORMAT, "counts": {before: dict(words) for before, words in self._counts.items()}}

    def learn(self, text: str, *, listed: bool = False) -> None:
        """Words that are merely ``listed``, one entry to a line, say nothing of how sentences begin."""
        start = () if listed else (START,)
        for words in sentences(text):
            for position, word in enumerate(words):
                # What holds a digit may be a secret, and should not turn up on the screen as a suggestion.
                if not _has_digit(word):
                    for before, _ in _contexts((*start, *words[:position])):
                        counts = self._counts[before] = self._counts.pop(before, {})
                        counts[word] = counts.pop(word, 0) + 1
                        _trim(counts, _MOST_WORDS)
        _trim(self._counts, _MOST_CONTEXTS)
        self.starting_with.cache_clear()

    def _starting_with(self, history: tuple[str, ...], prefix: str) -> tuple[dict[str, float], float]:
        """The chances that own words with this beginning get, and the share that is left to the language's model.

        Each context's counts are smoothed toward the next shorter one's, as by a Dirichlet prior.
        """
        chances: dict[str, float] = {}
        left = 1.0
        for before, strength in _contexts(history):
            counts = self._counts.get(before, {})
            if total := sum(counts.values()):
                weight = min(total / (total + strength), 1.0 if before else _MOST_WITHOUT_CONTEXT)
                for word in [word for word in counts if word.startswith(prefix)]:
                    chances[word] = chances.get(word, 0.0) + left * weight * counts[word] / total
                left *= 1 - weight
        return chances, left


def _contexts(history: tuple[str, ...]) -> list[tuple[str, float]]:
    """The keys of the last two words, the last one and none, each with its strength."""
    return [
        (" ".join(history[len(history) - length :]), strength)
        for length, strength in zip((2, 1, 0), _STRENGTHS, strict=True)
        if length <= len(history) and not any(map(_has_digit, history[len(history) - length :]))
    ]


def _has_digit(word: str) -> bool:
    return any(map(str.isdigit, word))


def _trim(table: dict[str, Any], most: int) -> None:
    while len(table) > most:
        del table[next(iter(table))]


def _is_sound(stored: Any) -> bool:
    counts = stored.get("counts") if isinstance(stored, dict) and "format" in stored else None
    return isinstance(counts, dict) and all(
        isinstance(words, dict)
        and all(isinstance(word, str) and word and type(count) is int and count > 0 for word, count in words.items())
        for words in counts.values()
    )
