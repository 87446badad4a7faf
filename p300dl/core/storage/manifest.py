"""The list of the files that p300dl wrote in a folder, with a digest of each."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

from p300dl.core.errors import require_format

FORMAT = 1
HIDDEN = ".p300dl"


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Manifest:
    """``FOLDER/.p300dl/manifest.jsonl``, with one line for each write. Lines are only added, so a kill loses none.

    ``scratch`` holds the subfolders that are p300dl's as a whole, whose files need no listing.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / HIDDEN / "manifest.jsonl"
        self.scratch: set[Path] = set()
        self._digests: dict[str, set[str]] = {}
        for line in self.path.read_bytes().splitlines() if self.path.is_file() else ():
            with suppress(ValueError, KeyError, TypeError):  # a kill may have cut a line short
                entry = json.loads(line)
                require_format(self.path, entry["format"], FORMAT)
                self._digests.setdefault(entry["file"], set()).add(entry["sha256"])

    def _name(self, path: Path) -> str:
        return path.absolute().relative_to(self.folder).as_posix()

    def covers(self, path: Path) -> bool:
        return self.scratch.isdisjoint(path.absolute().parents)

    def wrote(self, path: Path) -> bool:
        """Whether the file is still as p300dl wrote it."""
        name, is_plain_file = self._name(path), path.is_file() and not path.is_symlink()
        return name in self._digests and is_plain_file and sha256_of(path) in self._digests[name]

    def files(self) -> list[Path]:
        """All that were ever listed, whether or not they still exist."""
        return [self.folder / name for name in self._digests if ".." not in Path(name).parts and not Path(name).anchor]

    def add(self, path: Path, content: Path | None = None) -> None:
        """List ``path``. ``content`` is a file that is about to take its place."""
        name, digest = self._name(path), sha256_of(content or path)
        self.path.parent.mkdir(exist_ok=True)
        with self.path.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps({"format": FORMAT, "file": name, "sha256": digest}))
        self._digests.setdefault(name, set()).add(digest)
