"""Word models: the chance of a word, given the words before it."""

import importlib.util
import logging
import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error, import_extra
from p300dl.speller.language.text import APOSTROPHE, in_word

log = logging.getLogger(__name__)

_MOST_WORDS = 100_000
"""Rarer entries of a frequency list are mostly misspellings."""
_ELIDING = ("ca", "fr", "it")
_USUAL_ENDING = 0.12
"""The chance that a sentence ends after a word, for sentences of about eight words."""
_SCORED_EXACTLY = 800
"""A look-up takes 2 µs, so only about this many of the commonest words that fit are looked up in their context."""
_LOG_BASE = 1.0001
"""Of PocketSphinx's whole-number log probabilities."""


class WordModel:
    """Word frequencies alone. Subclasses add the context.

    Attributes
    ----------
    words
        In lower case, the commonest first.
    frequencies : (words,)
        They sum to 1.
    elides
        Whether an apostrophe ends a word, as in ``l'eau``, or stands within one, as in ``don't``.
    """

    def __init__(self, frequencies: dict[str, float], *, elides: bool = False) -> None:
        self.elides = elides
        self.words = sorted(frequencies, key=frequencies.__getitem__, reverse=True)
        self.frequencies = np.array([frequencies[word] for word in self.words])
        self.frequencies /= self.frequencies.sum()

    def chances(self, history: tuple[str, ...], ids: np.ndarray) -> np.ndarray:
        """(ids,): the chance of each of those words coming next, if the sentence goes on."""
        return self.frequencies[ids]

    def ending(self, history: tuple[str, ...]) -> float:
        """The chance that the sentence ends here."""
        return _USUAL_ENDING


class Trigrams(WordModel):
    """CMU's trigram model of US English, as PocketSphinx ships it: 72,000 words, and 3.7 million pairs and triples."""

    def __init__(self) -> None:
        import pocketsphinx

        # Not get_model_path(), which a variable of the environment can point at another language.
        folder = Path(pocketsphinx.__file__).parent / "model" / "en-us"
        self._model = pocketsphinx.NGramModel.readfile(str(folder / "en-us.lm.bin"))
        spoken = re.findall(r"^([a-z][a-z']*) ", (folder / "cmudict-en-us.dict").read_text("utf-8"), re.MULTILINE)
        chances = self._look_up(spoken, ())
        super().__init__({word: chance for word, chance in zip(spoken, chances.tolist(), strict=True) if chance})

    def _look_up(self, words: list[str], history: tuple[str, ...]) -> np.ndarray:
        log_chance, latest_first = self._model.prob, history[:-3:-1]
        return _LOG_BASE ** np.array([log_chance([word, *latest_first]) for word in words], float)

    def chances(self, history: tuple[str, ...], ids: np.ndarray) -> np.ndarray:
        # An id is a rank by frequency, and any beginning of words has about its share of each rank.
        common = np.flatnonzero(ids < _SCORED_EXACTLY * len(self.words) / max(len(ids), 1))
        exact = self._look_up([self.words[index] for index in ids[common].tolist()], history)
        chances = self.frequencies[ids]
        if 0 < len(common) < len(ids):
            # The rarer words are taken to gain or lose by the context as the middling common word does.
            chances *= np.median(exact / chances[common])
        chances[common] = exact
        return chances / max(1 - self.ending(history), 0.01)

    def ending(self, history: tuple[str, ...]) -> float:
        return float(self._look_up(["</s>"], history)[0])


@lru_cache(maxsize=4)
def load_word_model(name: str) -> WordModel:
    """``de`` is a language, ``org/model`` or a folder a causal model for English, ``de:org/model`` one for German."""
    if code := re.fullmatch("([a-z]{2,3})([-_][a-z]{2})?", name.lower()):
        return _of_language(name) if name == code[1] else load_word_model(code[1])
    from p300dl.speller.language.causal import CausalModel

    coded = re.fullmatch("([a-z]{2,3}):(.+)", name)
    return CausalModel(coded[2], load_word_model(coded[1])) if coded else CausalModel(name, load_word_model("en"))


def _of_language(code: str) -> WordModel:
    if code == "en":
        if importlib.util.find_spec("pocketsphinx"):
            return Trigrams()
        log.warning("pocketsphinx is not installed, so English is predicted without regard to the words before.")
    wordfreq = import_extra("wordfreq", "languages", f"The language {code}")
    if code not in (known := wordfreq.available_languages()):
        raise P300Error(
            f"The language is {code!r}, but there are word lists only for {', '.join(sorted(known))}. "
            f"For a model in a folder of that name, write ./{code}."
        )
    frequencies = wordfreq.get_frequency_dict(code)
    letters = {letter for letter in set("".join(frequencies)) if in_word(letter) and not letter.isnumeric()}
    words = [word for word in frequencies if letters.issuperset(word) and word[0] != APOSTROPHE]
    return WordModel({word: frequencies[word] for word in words[:_MOST_WORDS]}, elides=code in _ELIDING)
