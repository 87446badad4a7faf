"""The text under way, and what each cell does to it."""

import re
import unicodedata
from dataclasses import dataclass, replace
from itertools import takewhile

from p300dl.speller.language.text import SENTENCE_ENDS, complete
from p300dl.speller.layouts.cells import Cell, Kind

_MOST_UNDONE = 200
_NEED_A_SPACE = tuple(".,?!:;")
_SENTENCE_END = re.compile(r"[.?!…؟।]+\s+|[。？！\n]\s*")


def is_punctuation(text: str) -> bool:
    return unicodedata.category(text[0]).startswith("P")


@dataclass(frozen=True)
class Draft:
    """``spaced`` says that a whole word came last: a space then comes by itself, unless punctuation follows.

    ``earlier`` holds both as they were before each of the last edits, for the backspace to return to. ``spoken`` is
    the text as it was when it was last spoken.
    """

    text: str = ""
    spaced: bool = False
    earlier: tuple[tuple[str, bool], ...] = ()
    spoken: str = ""

    @property
    def shown(self) -> str:
        return self.text + " " * self.spaced

    @property
    def line(self) -> str:
        """The last line of the text. Each text to copy begins one."""
        return self.text.rpartition("\n")[2]

    @property
    def undoes_more(self) -> bool:
        """Whether the backspace would do more than delete the last character."""
        return bool(self.earlier) and self.earlier[-1][0].rstrip(" ") != self.text[:-1].rstrip(" ")

    @property
    def under_way(self) -> bool:
        """Whether the last line holds a message that is unfinished, or not yet spoken."""
        text = self.text.rstrip(" ")
        finished = self.spaced or text.endswith(tuple(SENTENCE_ENDS))
        return bool(self.line.strip()) and not (finished and text == self.spoken.rstrip(" "))

    def after(self, cell: Cell) -> "Draft":
        """The backspace takes back the last edit, whatever it was, so that any one mistake costs one selection."""
        if cell.kind == Kind.BACKSPACE:
            return self._undone()
        if cell.kind == Kind.SPEAK:
            return replace(self, spoken=self.text)
        text, spaced = self._edited(cell)
        if (text, spaced) == (self.text, self.spaced):
            return self
        earlier = (*self.earlier[-_MOST_UNDONE:], (self.text, self.spaced))
        return Draft(text, spaced, earlier, text if cell.kind == Kind.PHRASE else self.spoken)

    def _undone(self) -> "Draft":
        if self.earlier:
            text, spaced = self.earlier[-1]
            return Draft(text, spaced, self.earlier[:-1], self.spoken)
        return Draft(self.text[:-1], spoken=self.spoken) if self.line else self

    def _edited(self, cell: Cell) -> tuple[str, bool]:
        match cell.kind:
            case Kind.CHARACTER:
                return (self.text if is_punctuation(cell.name) else self.shown) + cell.name, False
            case Kind.SPACE:
                return self.text + " ", False
            case Kind.PHRASE if self.under_way:
                pass  # it is only said
            case Kind.WORD | Kind.PHRASE:
                return self.text + " " * bool(self.text[-1:].strip()) + cell.name, True
            case Kind.SUGGESTION:
                before = self.shown + " " * self.shown.endswith(_NEED_A_SPACE)
                return complete(before, cell.name).removesuffix(" "), True
            case Kind.DELETE_WORD:
                return self.text.removesuffix(self.line) + re.sub(r"(?<!\S)\S+ *$", "", self.line), False
            case Kind.CLEAR:
                return "", False
        return self.text, self.spaced

    @property
    def to_speak(self) -> str:
        """The whole sentences that are new or changed since the text was last spoken; or else the last one."""
        text = self.text.rstrip()
        n_unchanged = len(list(takewhile(bool, map(str.__eq__, self.spoken, text))))
        first_new = len(text) - len(text[n_unchanged:].lstrip())
        starts = [end.end() for end in _SENTENCE_END.finditer(text) if end.end() < len(text)]
        start = max((start for start in starts if start <= first_new), default=0)
        return text[start:].strip()
