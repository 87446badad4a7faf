"""Atomic writing that spares other people's files, and the places where files live."""

import csv
import errno
import json
import math
import os
import platform
import re
import time
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.core.storage.manifest import Manifest

_PARTIAL = re.compile(r"\.p300dl-(?P<machine>[0-9a-f]{8})-(?P<process>\d{1,9})-[0-9a-f]{12}\.partial")
_UNSIGNED_PARTIAL = re.compile(r"\.[0-9a-f]{12}\.partial")  # as the first release named them
_MACHINE = f"{zlib.crc32(platform.node().encode()):08x}"
_ABANDONED_SECONDS = 3600  # no write pauses this long
OWNER_ONLY = 0o600
"""The mode of a file that tells of a person. On Windows it has no effect, and the folder's permissions apply."""
_tracked: dict[Path, Manifest] = {}


@contextmanager
def atomic(path: Path, *, private: bool = False) -> Iterator[Path]:
    """Yield a temporary path that replaces ``path`` once the block has succeeded.

    Below a :func:`tracked` folder, it replaces only what p300dl wrote there. A ``private`` file is readable by its
    owner alone, from its first byte on.
    """
    partial = path.with_name(f".p300dl-{_MACHINE}-{os.getpid()}-{uuid.uuid4().hex[:12]}.partial")
    manifest = manifest_of(path)
    if manifest:
        require_ours(path, manifest.wrote)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        clear_partials(path.parent)
        if private:
            partial.touch(OWNER_ONLY)
        yield partial
        if manifest:
            manifest.add(path, content=partial)  # first, so that a kill never leaves a file of ours unlisted
        partial.replace(path)
    except OSError as error:
        raise unwritable(path, error) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def unwritable(path: Path, error: OSError) -> P300Error:
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Make room on the disk." if is_full else "Choose another place."
    return P300Error(f"{path} cannot be written ({error.strerror or error}). {remedy}")


def clear_partials(folder: Path, *, locked: bool = False) -> None:
    """Delete what killed writers left of :func:`atomic`. ``locked`` says that no other run can be writing here."""
    for path in folder.glob(".*.partial"):
        signed = _PARTIAL.fullmatch(path.name)
        with suppress(OSError):
            # Only POSIX can ask after a process without harming it.
            if signed and signed["machine"] == _MACHINE and os.name == "posix":
                abandoned = not _is_running(int(signed["process"]))
            elif signed or _UNSIGNED_PARTIAL.fullmatch(path.name):
                abandoned = (locked and not signed) or time.time() - path.stat().st_mtime > _ABANDONED_SECONDS
            else:
                abandoned = False
            if abandoned:
                path.unlink()


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


def require_ours(path: Path, is_ours: Callable[[Path], bool], remedy: str = "Move it, or choose another name.") -> None:
    """Refuse to write at ``path`` unless it is free, or ``is_ours`` recognises a file that p300dl wrote."""
    if not os.path.lexists(path):
        return
    with suppress(Exception):  # a parser may raise anything on a stranger's file
        if path.is_file() and is_ours(path):
            return
    raise P300Error(f"{path} exists, and p300dl did not write it as it is now, so it will not replace it. {remedy}")


def take_lock(path: Path, in_use: str, *, seconds: float = 0, reentrant: bool = False) -> AbstractContextManager[Any]:
    """Lock now, or raise ``in_use``. The result lets go at the end of its ``with``, and the system after a kill.

    A ``reentrant`` lock keeps out other processes only.
    """
    from filelock import FileLock, Timeout

    try:
        return FileLock(path, timeout=seconds, is_singleton=reentrant, thread_local=False).acquire()
    except Timeout:
        raise P300Error(in_use) from None


@contextmanager
def tracked(folder: Path) -> Iterator[Manifest]:
    """Within the block, this process lists every file that it writes below ``folder``, and replaces no other."""
    folder = folder.absolute()
    if folder in _tracked:
        yield _tracked[folder]
        return
    _tracked[folder] = Manifest(folder)
    try:
        yield _tracked[folder]
    finally:
        del _tracked[folder]


def manifest_of(path: Path) -> Manifest | None:
    """The manifest of the nearest tracked folder above ``path``."""
    folder = next((parent for parent in path.absolute().parents if parent in _tracked), None)
    return _tracked[folder] if folder and _tracked[folder].covers(path) else None


def write_bytes(path: Path, content: bytes) -> None:
    with atomic(path) as partial:
        partial.write_bytes(content)


def write_private(path: Path, content: bytes) -> None:
    """For what belongs to a person. Only the owner can read it, and a power cut leaves the old content or the new."""
    with atomic(path, private=True) as partial, partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8"))


def plain(value: Any) -> Any:
    """The same value in JSON's types. NaN and infinities become None."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(plain(value), indent=1) + "\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        value = plain(value)
        risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return "'" + value if risky and not re.fullmatch(r"-[0-9.]+", value) else value

    with atomic(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(cell, header))
        writer.writerows(map(cell, row) for row in rows)


def shipped(folder: str) -> Path:
    """``configs`` or ``checkpoints``: at the root of a clone, inside the package once installed."""
    package = Path(__file__).resolve().parents[2]
    installed = package / "_shipped" / folder
    return installed if installed.is_dir() else package.parent / folder


def cache_folder() -> Path:
    """Where downloads and epochs are kept: ``P300DL_CACHE``, or the user's cache folder."""
    if folder := os.environ.get("P300DL_CACHE"):
        return Path(folder).expanduser().resolve()
    import platformdirs

    return platformdirs.user_cache_path("p300dl", appauthor=False)
