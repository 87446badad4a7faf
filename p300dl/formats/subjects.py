"""Who was recorded and when, from a path such as ``subject1/session2/run.csv`` or ``sub-03_ses-1.csv``."""

import re
from dataclasses import replace
from pathlib import Path

from p300dl.core.recordings.recording import Recording
from p300dl.formats.folders import bare_stem

_FOLDERS_ABOVE = 3
_SESSION = "ses(?:s|sion)?"


def identified(recording: Recording, path: Path) -> Recording:
    """The recording with the subject and session of its path. A file that names nobody is a person of its own."""
    return replace(recording, subject=subject_of(path) or bare_stem(path), session=session_of(path))


def subject_of(path: Path) -> str | None:
    return _tagged(path, "sub(?:j|ject)?|participant")


def session_of(path: Path) -> str:
    return _tagged(path, _SESSION) or "1"


def owner_folder(path: Path) -> str:
    """The nearest folder that is not a session's, which may stand for the person."""
    names = (folder.name for folder in path.absolute().parents)
    return next(name for name in names if not re.match(rf"{_SESSION}[ _-]?\d", name, re.IGNORECASE)) or path.stem


def _tagged(path: Path, tag: str) -> str | None:
    """What follows the tag in the file's name or, failing that, in the nearest folder that has it."""
    # A word counts only after a tag that opens the name: per_subject_files names nobody.
    in_file = rf"(?<![a-z])(?:{tag})[ _-]?([0-9]+)(?![a-z0-9])|^(?:{tag})[_-]([a-z0-9]+)"
    # A folder must say it more plainly, or subject_data and cross_subject2 would make one person of all their files.
    in_folder = rf"^(?:{tag})[ _-]?([0-9]+)(?![a-z0-9])|^(?:{tag})(?:-|_(?=[a-z]*[0-9]))([a-z0-9]+)$"
    folders = [(in_folder, folder.name) for folder in path.absolute().parents[:_FOLDERS_ABOVE]]
    for pattern, name in [(in_file, path.stem), *folders]:
        if found := re.search(pattern, name, re.IGNORECASE):
            return found[2] or str(int(found[1]))
    return None
