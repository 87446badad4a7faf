"""The person's text on the disk: what is on the screen, and what was cleared from it."""

import os
from pathlib import Path

from p300dl.core.errors import reading
from p300dl.core.storage.files import atomic
from p300dl.core.text.tables import read_text
from p300dl.speller.draft import Draft


def write_durably(path: Path, content: bytes) -> None:
    """The old content or the new, even after a power cut."""
    with atomic(path) as partial, partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def read_if_there(path: Path) -> str:
    if not path.exists():
        return ""
    with reading(path, "a text file"):
        return read_text(path).replace("\0", "")


class Notebook:
    """Two plain text files, which are made when there is something to write. ``draft`` is what the first held."""

    def __init__(self, text: Path, history: Path) -> None:
        self.path, self._history = text, history
        self._saved = read_if_there(text).removesuffix("\n")
        self.draft = Draft(self._saved)

    @property
    def history(self) -> str:
        return read_if_there(self._history)

    def save(self, draft: Draft) -> None:
        if draft.shown != self._saved:
            write_durably(self.path, f"{draft.shown}\n".encode())
            self._saved = draft.shown

    def archive(self, text: str) -> None:
        """Call it before saving the cleared text, so that a kill between the two loses nothing."""
        if text.strip():
            write_durably(self._history, "".join(f"{part.strip()}\n" for part in (self.history, text) if part).encode())
