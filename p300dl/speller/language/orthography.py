"""Capitals, spaces and punctuation. The word models know none of them, so these rules supply them."""

import re

import numpy as np

from p300dl.speller.language.lexicon import Lexicon
from p300dl.speller.language.text import APOSTROPHE, SENTENCE_ENDS, unfinished

_UNEXPECTED_CASE = 0.1
"""On a layout with both cases, the weight of the one that the text does not lead us to expect."""
_PUNCTUATES = 0.6
"""The share of sentences that get a closing mark: each costs a selection, so people leave many out."""
_CLOSING = {".": 0.65, "?": 0.25, "!": 0.1}
_COMMA, _OTHER_MARK = 0.03, 0.003
"""Chances after a word, beside a space's 1."""
_ELIDED, _APOSTROPHE_OF_ELISION = re.compile("[cdjlmnst]|.*(qu|ll)"), 10.0
"""In French, Italian and Catalan, these words nearly always go on with an apostrophe."""
_SPACE_AFTER_MARK = 0.8


def case_shares(symbols: list[str], keys: list[str], typed: str, starts_sentence: bool) -> np.ndarray:
    """(symbols,): each cell's part among the cells with its key. ``typed`` is the unfinished word."""
    capital = len(typed) > 1 and typed.isupper() if typed else starts_sentence
    weights = np.array([1.0 if symbol.isupper() == capital else _UNEXPECTED_CASE for symbol in symbols])
    kinds = np.unique(keys, return_inverse=True)[1]
    return np.where(np.array(keys) == "", 1.0, weights / np.bincount(kinds, weights)[kinds])


def cased(word: str, symbols: list[str], typed: str, starts_sentence: bool) -> str:
    """A suggestion as the person would have typed it on this layout."""
    letters = [symbol for symbol in symbols if len(symbol) == 1]
    n_capitals, n_small = sum(map(str.isupper, letters)), sum(map(str.islower, letters))
    if n_capitals > 2 * n_small or (len(typed) > 1 and typed.isupper()):
        return (word.replace("i", "İ") if "İ" in letters else word).upper()
    word = word.upper().lower() if "σ" in word else word  # restores the Greek final sigma
    capital = typed[0].isupper() if typed else starts_sentence or word.split(APOSTROPHE)[0] == "i"
    return word[0].upper() + word[1:] if capital and n_capitals else word


def mark_chances(
    marks: list[str], word_ends: float, text: str, lexicon: Lexicon, words: tuple[str, ...]
) -> dict[str, float]:
    """The chances of the space and the punctuation marks, beside 1 for all that can go on a word or begin one."""
    closes = _PUNCTUATES * lexicon.ending(words) * (len(words) > 1)
    weights = {mark: _mark_weight(mark, closes) for mark in marks if mark != " "}
    if unfinished(text):
        weights[" "] = 1 - closes
        if APOSTROPHE in weights and _ELIDED.fullmatch(words[-1]):
            weights[APOSTROPHE] = _APOSTROPHE_OF_ELISION
        return {mark: word_ends * weights[mark] / sum(weights.values()) for mark in marks}
    # A suggestion brings its space along, so a mark may well come after one. A mark itself calls for a space.
    after_mark = text[-1:] in tuple(SENTENCE_ENDS.replace("\n", "") + ",;:)")
    return weights | {" ": _SPACE_AFTER_MARK / (1 - _SPACE_AFTER_MARK) if after_mark else word_ends}


def _mark_weight(mark: str, closes: float) -> float:
    if mark in SENTENCE_ENDS:
        return closes * _CLOSING.get(mark, 0.3)
    return _COMMA if mark == "," else _OTHER_MARK
