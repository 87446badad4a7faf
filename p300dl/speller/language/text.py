"""Typed text as words, and words as a layout can spell them."""

import re
import unicodedata
from itertools import chain, groupby
from typing import NamedTuple

SPACE, BACKSPACE = "_", "<"
START = "<s>"
"""Stands in a history for the start of a sentence."""
SENTENCE_ENDS = ".?!\n。？！؟।"
APOSTROPHE = "'"


class Context(NamedTuple):
    """In lower case: the last sentence's finished words after ``START``, the unfinished word, and all before it."""

    history: tuple[str, ...]
    prefix: str
    recent: tuple[str, ...]


def language_code(language: object) -> str | None:
    """``de`` for ``de``, ``de-AT`` or ``de:org/model``. None for a model's name or folder alone."""
    code = re.fullmatch("([a-z]{2,3})([-_][a-z]{2})?(:.+)?", str(language).lower())
    return code[1] if code else None


def in_word(character: str) -> bool:
    """Letters, digits and apostrophes; and marks, which are the vowels of many scripts."""
    return character in "'’" or unicodedata.category(character)[0] in "LMN"


def lower(text: str) -> str:
    """One form for all cases. Unlike ``str.lower``, it depends on no neighbour, and keeps the Turkish İ one letter."""
    return unicodedata.normalize("NFC", text).replace("İ", "i").replace("’", APOSTROPHE).casefold()


def plain(character: str) -> str:
    """What people type for a character that their layout lacks: the letter without its accent, and no apostrophe."""
    parts = unicodedata.normalize("NFD", character)
    return "" if character == APOSTROPHE else parts[0] if all(map(unicodedata.combining, parts[1:])) else character


def sentences(text: str) -> list[list[str]]:
    """The words of each sentence, in lower case. The last sentence may be empty."""
    parts = re.split(f"[{re.escape(SENTENCE_ENDS)}]", lower(text))
    return [["".join(run) for is_word, run in groupby(part, in_word) if is_word] for part in parts]


def context(text: str) -> Context:
    found = sentences(text)
    prefix = found[-1].pop() if found[-1] and in_word(text[-1]) else ""
    return Context((START, *found[-1]), prefix, tuple(chain(*found)))


def unfinished(text: str) -> str:
    """The last word as it was typed, or nothing after a space or a punctuation mark."""
    start = len(text)
    while start and in_word(text[start - 1]):
        start -= 1
    return text[start:]


def complete(text: str, word: str) -> str:
    """``text`` once a suggestion is chosen: ``word`` replaces its unfinished word, and a space follows."""
    return f"{text.removesuffix(unfinished(text))}{word} "
