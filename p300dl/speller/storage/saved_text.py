"""The person's text on the disk: what is on the screen, and what was cleared from it."""

from pathlib import Path

from p300dl.core.errors import reading
from p300dl.core.storage.files import write_private
from p300dl.core.text.files import read_text
from p300dl.speller.writing.draft import Draft


def read_if_there(path: Path) -> str:
    if not path.exists():
        return ""
    with reading(path, "a text file"):
        return read_text(path).replace("\0", "")


class SavedText:
    """Two plain text files, which are made when there is something to write. ``draft`` is what the first held."""

    def __init__(self, text: Path, history: Path) -> None:
        self.path, self._history = text, history
        self._saved = read_if_there(text).removesuffix("\n")
        self._unarchived: list[str] = []
        self.draft = Draft(self._saved, spoken=self._saved)

    @property
    def history(self) -> str:
        return read_if_there(self._history)

    def archive(self, text: str) -> None:
        """It joins the history at the next :meth:`save`."""
        if text.strip():
            self._unarchived.append(text)

    def save(self, draft: Draft) -> None:
        """The history goes first, so that neither a kill nor a full disk loses a text that was cleared."""
        if self._unarchived:
            parts = [part.strip() for part in (self.history, *self._unarchived) if part]
            write_private(self._history, "".join(f"{part}\n" for part in parts).encode())
            self._unarchived = []
        if draft.shown != self._saved:
            write_private(self.path, f"{draft.shown}\n".encode())
            self._saved = draft.shown
