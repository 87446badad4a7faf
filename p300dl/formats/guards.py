"""Refusals that formats share: files that unpack to far too much, events that miss the signal, and overwriting."""

import gzip
import logging
import os
import struct
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from p300dl.core.errors import P300Error

log = logging.getLogger(__name__)

MOST_BYTES = 2**35
MOST_CHANNELS = 4096
_PACKED_VARIABLE = 15  # the type of a compressed element in a MATLAB file
_HARMLESS_BYTES = 2**28
_MOST_COMPRESSION = 100  # EEG shrinks less than tenfold, unless most channels are flat
_EARLY_END = 0.6  # of the signal; events that count at half its rate end before this
_LONG_TAIL = 30.0  # seconds


def require_plausible_size(path: Path, unpacked: int, most: int = MOST_BYTES) -> None:
    """Refuse a packed file by the number of bytes that it declares, before any is unpacked."""
    limit = min(most, max(_HARMLESS_BYTES, _MOST_COMPRESSION * path.stat().st_size))
    if unpacked > limit:
        raise P300Error(
            f"{path} would unpack to {unpacked:,} bytes, and the limit for such a file of its size is {limit:,}. "
            "It is damaged or no recording. If it is one, split it into runs or save it without compression."
        )


def require_plausible_content(path: Path) -> None:
    """Refuse by its unpacked size a file that a library will load whole: gzip, MATLAB, or one that is not packed."""
    with path.open("rb") as file:
        start = file.read(128)
        if start.startswith(b"\x1f\x8b"):
            with gzip.open(path) as unpacked:  # gzip states its size only modulo 4 GiB
                while unpacked.read(2**24):
                    require_plausible_size(path, unpacked.tell())
        elif order := {b"\0\1IM": "<", b"\1\0MI": ">"}.get(start[124:]):
            require_plausible_size(path, _matlab_bytes(file, order))
        else:
            require_plausible_size(path, path.stat().st_size)


def _matlab_bytes(file: BinaryIO, order: str) -> int:
    """The bytes that the variables declare. SciPy tells only shapes, which say nothing of what a struct holds."""
    total = 0
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        if not size:
            break
        end = file.tell() + size
        if kind == _PACKED_VARIABLE:
            _, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(file.read(1024), 8))
        total += size
        file.seek(end)
    return total


def require_one_rate(
    samples: Sequence[float] | np.ndarray, n_samples: int, sfreq: float, source: str, remedy: str
) -> None:
    """Refuse events that run on past the signal. If they count samples at another rate, all are misplaced."""
    last = float(np.max(samples, initial=0))
    if 0 < last < min(_EARLY_END * n_samples, n_samples - _LONG_TAIL * sfreq):
        log.warning(
            "%s: the events end at %.0f s of %.0f. If the signal was resampled to %g Hz after their samples were "
            "counted, all are misplaced: scale them to that rate.",
            *(source, last / sfreq, n_samples / sfreq, sfreq),
        )
    n_late = int((np.asarray(samples) >= n_samples + sfreq).sum())
    if 0 < n_late < len(samples):  # if all do, they are on another clock, which the caller says
        raise P300Error(
            f"{source}: {n_late} events lie past the signal's end. They run to sample {last:.0f}, and the signal has "
            f"{n_samples} at {sfreq:g} Hz. If it was resampled, they count at its old rate, which was "
            f"{sfreq * last / n_samples:.0f} Hz or more: scale them to the new one. If it was cut short, {remedy}."
        )


def events_within(events: Sequence[tuple[int, Any]], n_samples: int, source: str) -> list[tuple[int, Any]]:
    """The events inside the signal, in time order."""
    inside = sorted((event for event in events if 0 <= event[0] < n_samples), key=lambda event: event[0])
    if events and not inside:
        samples = [at for at, _ in events]
        raise P300Error(
            f"{source}: its events run from sample {min(samples)} to {max(samples)}, the signal from 0 to "
            f"{n_samples - 1}. Check that they belong together and share a clock."
        )
    if len(inside) < len(events):
        log.warning("%s: left out %d events that lie outside the signal.", source, len(events) - len(inside))
    return inside


def require_new(paths: Iterable[Path]) -> None:
    if existing := [path for path in paths if os.path.lexists(path)]:
        raise P300Error(f"{existing[0]} exists, and a recording is never overwritten. Choose another name.")
