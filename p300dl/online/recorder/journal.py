"""The file that a recording grows in. It is only ever appended to, so whatever reached the disk can be read.

After ``MAGIC`` come entries: a kind (one byte), the payload's length and its CRC-32 (little-endian uint32), and the
payload. The first is the header (H) in JSON. Signal (S) is float64 stamps and then float32 (samples, channels) in
µV. A marker (M) is ``[time, marker]`` in JSON.
"""

import json
import logging
import os
import struct
import threading
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from p300dl.core.errors import P300Error, reading, require_format
from p300dl.core.storage.files import OWNER_ONLY

log = logging.getLogger(__name__)

FORMAT = 1
MAGIC = b"p300dl journal\n"
_ENTRY = struct.Struct("<cII")
_SYNC_SECONDS = 0.25


def sync(path: Path) -> None:
    """Make a file, or the names in a folder, survive a power cut. Windows cannot do it for a folder, and need not."""
    with suppress(PermissionError):
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _listed(value: Any) -> Any:
    """A marker may hold NumPy's numbers and arrays, such as an act's prior."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


class Journal:
    """Appends to a new file. A thread writes and syncs four times a second, so a slow disk never holds up a frame.

    If the disk fails, nothing more is written, and :meth:`check` raises its ``OSError``.
    """

    def __init__(self, path: Path, header: dict[str, Any]) -> None:
        self._file = open(path, "xb", buffering=0, opener=partial(os.open, mode=OWNER_ONLY))  # noqa: SIM115
        self._waiting = deque([MAGIC])
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._error: OSError | None = None
        self._add(b"H", json.dumps({"format": FORMAT} | header).encode())
        self._write()
        if self._error:  # without its header, it would only block the name
            self._file.close()
            path.unlink()
            raise self._error
        with suppress(OSError):  # some network drives refuse
            sync(path.parent)
        threading.Thread(target=self._keep_writing, daemon=True).start()

    def add_signal(self, samples: np.ndarray, stamps: np.ndarray) -> None:
        """``samples`` is (samples, channels) in µV."""
        self._add(b"S", stamps.astype("<f8").tobytes() + samples.astype("<f4").tobytes())

    def add_marker(self, time: float, marker: Any) -> None:
        self._add(b"M", json.dumps([time, marker], default=_listed).encode())

    def check(self) -> None:
        if self._error:
            raise self._error

    def flush(self) -> None:
        self._write()
        self.check()

    @contextmanager
    def at_rest(self) -> Iterator[None]:
        """Hold back what is added, so that a reader finds no entry half written."""
        with self._lock:
            yield

    def close(self) -> None:
        self._closed.set()
        self._write()
        self._file.close()
        self.check()

    def _add(self, kind: bytes, payload: bytes) -> None:
        self._waiting.append(_ENTRY.pack(kind, len(payload), zlib.crc32(payload)) + payload)

    def _keep_writing(self) -> None:
        while not self._closed.wait(_SYNC_SECONDS):
            self._write()

    def _write(self) -> None:
        with self._lock:
            if self._error or not self._waiting:
                return
            block = memoryview(b"".join(self._waiting.popleft() for _ in range(len(self._waiting))))
            try:
                while block:  # a filling disk takes a part
                    block = block[self._file.write(block) :]
                os.fsync(self._file.fileno())
            except OSError as error:
                self._error = error


@dataclass(frozen=True, eq=False)
class Contents:
    """``data`` is (channels, samples) in µV, ``stamps`` (samples,), and ``markers`` are (time, marker) as they came."""

    header: dict[str, Any]
    data: np.ndarray
    stamps: np.ndarray
    markers: list[tuple[float, Any]]


def read_journal(path: Path) -> Contents:
    """Everything up to the first entry that is incomplete or damaged."""
    with reading(path, "a journal of p300dl record"), path.open("rb") as file:
        entries = _entries(file, path)
        if file.read(len(MAGIC)) != MAGIC or (first := next(entries, None)) is None:
            raise P300Error(f"{path} is not a journal, or ends within its header. Give a .journal of p300dl record.")
        header = json.loads(first[1])
        require_format(path, header.get("format"), FORMAT)
        n_channels, stamps, samples, markers = len(header["ch_names"]), bytearray(), bytearray(), []
        for kind, payload in entries:
            if kind == b"S":
                split = 8 * (len(payload) // (8 + 4 * n_channels))
                stamps += payload[:split]
                samples += payload[split:]
            else:
                markers.append(tuple(json.loads(payload)))
        data = np.frombuffer(samples, "<f4").reshape(-1, n_channels).T
        return Contents(header, data, np.frombuffer(stamps, "<f8"), markers)


def _entries(file: BinaryIO, path: Path) -> Iterator[tuple[bytes, bytes]]:
    size = os.fstat(file.fileno()).st_size
    while (left := size - file.tell()) > 0:
        kind, length, checksum = _ENTRY.unpack(file.read(_ENTRY.size).ljust(_ENTRY.size, b"\0"))
        whole = kind in b"HSM" and _ENTRY.size + length <= left
        if not whole or zlib.crc32(payload := file.read(length)) != checksum:
            log.warning("%s: its last %d bytes are incomplete or damaged, and are left out.", path, left)
            return
        yield kind, payload
