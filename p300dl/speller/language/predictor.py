"""From the typed text to a chance for every cell."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import numpy as np

from p300dl.core.errors import require
from p300dl.speller.language.lexicon import lexicon_for
from p300dl.speller.language.next_word import TAKEN, NextWord
from p300dl.speller.language.orthography import case_shares, cased, mark_chances
from p300dl.speller.language.own_words import OwnWords
from p300dl.speller.language.text import APOSTROPHE, BACKSPACE, SPACE, context, in_word, lower, unfinished
from p300dl.speller.language.word_models import load_word_model

_EVEN_SHARE = 0.01
"""This much is spread evenly over all cells, for whatever the model cannot foresee."""
_USUALLY_WRONG = 0.02
"""Backspace's chance when nothing is known of the last selection: the share of errors when stopping at 0.95."""
_BACKSPACE_RANGE = (0.01, 0.9)
"""People also erase what they did choose, and do not erase every error."""
_COMMAND = 0.004
"""The chance of a cell that holds a command or a phrase."""
_LONGEST_CONTEXT = 400
"""In characters."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """What the next selection is likely to be.

    Attributes
    ----------
    prior : (symbols + suggestions,)
        It sums to 1, and has no zeros.
    suggestions
        Whole words, the likeliest first: completions of the unfinished word, or else next words.
    """

    prior: np.ndarray
    suggestions: tuple[str, ...]


class Language:
    """A language model for a speller, which also learns one person's words.

    Parameters
    ----------
    name
        A language code, such as ``en`` or ``de``. Or the hub name or folder of a causal language model, with a code in
        front unless it is for English: ``de:org/model``. Only a hub name needs the network, and only once.
    own_words
        What :attr:`own_words` gave on an earlier day.
    """

    def __init__(self, name: str | os.PathLike[str] = "en", own_words: dict[str, Any] | None = None) -> None:
        require(isinstance(name, str | os.PathLike) and name, "The language", name, "a code such as en, or a model")
        self.name = os.fspath(name)
        self._own = OwnWords(own_words)
        self._model = load_word_model(self.name)
        if self.name == "en":
            for symbols in ("A", "A" + APOSTROPHE):  # both ways to spell English, so that no later answer waits
                self.predict("", symbols)

    @property
    def own_words(self) -> dict[str, Any]:
        """What it has learned of the person, as plain JSON with a format version."""
        return self._own.to_json()

    def learn(self, text: str) -> None:
        """Learn the person's words, and their order.

        Parameters
        ----------
        text
            Finished sentences. Give each sentence once.
        """
        self._own.learn(self._normalized(text))

    def add_words(self, entries: str) -> None:
        """Learn words that the person may need, such as names, without taking them to begin sentences.

        Parameters
        ----------
        entries
            One word or name on each line.
        """
        self._own.learn(self._normalized(entries), listed=True)

    def predict(
        self,
        text: str,
        symbols: Sequence[str],
        *,
        n_suggestions: int = 0,
        wrong: float | None = None,
        erased: Sequence[str] = (),
        never: Sequence[str] = (),
    ) -> Prediction:
        """The chance of each cell being wanted next, and words to offer in further cells.

        Parameters
        ----------
        text
            What is typed so far, in any case. ``_`` counts as a space, and ``<`` erases the character before it.
        symbols
            One string a cell. ``_`` is space, ``<`` is backspace, and any other character types itself. A longer
            string is a command or a phrase, and gets a small fixed chance.
        n_suggestions
            The most words to offer. There may be fewer.
        wrong
            The chance that the selection which backspace would undo was wrong: 1 minus its confidence.
        erased
            Symbols and suggestions that were chosen at this place and taken back. They get less.
        never
            Words that must not be suggested, in any case.

        Returns
        -------
        Prediction
            Its ``suggestions`` are the words to offer. Its ``prior`` has a chance for each symbol and then for each
            suggestion, and sums to 1.
        """
        symbols = list(symbols) if isinstance(symbols, Iterable) else []
        require(isinstance(text, str), "text", text, "a string")
        require(symbols and all(isinstance(one, str) for one in symbols), "symbols", symbols, "one string or more")
        require(isinstance(n_suggestions, Integral) and n_suggestions >= 0, "n_suggestions", n_suggestions, "0 or more")
        require(wrong is None or (isinstance(wrong, Real) and 0 <= wrong <= 1), "wrong", wrong, "a chance from 0 to 1")
        text = _as_shown(text[-_LONGEST_CONTEXT:])
        keys = [_key(symbol) for symbol in symbols]
        elision = APOSTROPHE if self._model.elides else ""
        letters = [key for key in dict.fromkeys(keys) if key and in_word(key[0]) and key != elision]
        lexicon = lexicon_for(self._model, frozenset(letters))
        history, prefix, _ = so_far = context(lexicon.spell(self._normalized(text)))
        starts_sentence = len(history) == 1

        erased_words = [context(self._normalized(word)).prefix for word in erased if len(word) > 1]
        next_word = NextWord(lexicon, self._own, so_far, letters, {lexicon.spell(lower(word)) for word in never})
        chances, suggested = next_word.predict(n_suggestions, erased_words)
        marks = [key for key in dict.fromkeys(keys) if key and key not in letters]
        by_key = dict(zip(letters, chances[:-1], strict=True))
        by_key |= mark_chances(marks, chances[-1], text, lexicon, (*history, prefix) if prefix else history)
        typed = unfinished(text)
        cells = case_shares(symbols, keys, typed, starts_sentence) * [by_key.get(key, _COMMAND) for key in keys]
        cells[[symbol in erased for symbol in symbols]] *= 1 - TAKEN

        weights = np.concatenate([cells, list(suggested.values())])
        prior = _with_backspace(weights, symbols, _USUALLY_WRONG * bool(text) if wrong is None else wrong)
        elided = lower(typed)[: lower(typed).rfind(elision) + 1] if elision else ""
        return Prediction(prior, tuple(cased(elided + word, symbols, typed, starts_sentence) for word in suggested))

    def _normalized(self, text: str) -> str:
        """In lower case, with its words parted as the model's are."""
        return lower(text).replace(APOSTROPHE, " ") if self._model.elides else lower(text)


def language_prior(text: str, symbols: Sequence[str], *, language: str | os.PathLike[str] = "en") -> np.ndarray:
    """The chance of each symbol coming next, as a prior for :class:`Planner` or for an act.

    The first call loads the model, in about a second. :class:`Language` adds suggestions and the person's own words.

    Parameters
    ----------
    text
        What is typed so far, such as ``"PLEASE OP"``.
    symbols
        One string a cell, or a string of them. ``_`` is space, and ``<`` is backspace.
    language
        A language code, or a causal language model, as for :class:`Language`.

    Returns
    -------
    prior : (symbols,)
        It sums to 1, and has no zeros.
    """
    return _shared_language(str(language)).predict(text, symbols).prior


_shared_language = lru_cache(maxsize=4)(Language)


def _with_backspace(weights: np.ndarray, symbols: list[str], wrong: float) -> np.ndarray:
    """The cells' ``weights`` as chances without zeros, of which backspace has ``wrong``."""
    prior = _EVEN_SHARE / len(weights) + (1 - _EVEN_SHARE) * weights / (weights.sum() or 1.0)
    backspaces = [index for index, symbol in enumerate(symbols) if symbol == BACKSPACE]
    if 0 < len(backspaces) < len(prior):
        chance = np.clip(wrong, *_BACKSPACE_RANGE)
        prior[backspaces] = np.delete(prior, backspaces).sum() * chance / (1 - chance) / len(backspaces)
    return prior / prior.sum()


def _as_shown(text: str) -> str:
    kept: list[str] = []
    for character in text.replace(SPACE, " "):
        if character == BACKSPACE:
            del kept[-1:]
        else:
            kept.append(character)
    return "".join(kept)


def _key(symbol: str) -> str:
    """What a cell types, in lower case; nothing for backspace, commands and phrases."""
    typed = " " if symbol == SPACE else lower(symbol)
    return typed if symbol != BACKSPACE and 1 in (len(symbol), len(typed)) else ""
