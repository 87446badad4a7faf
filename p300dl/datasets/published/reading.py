"""Reading a published set's files, whose unit need not be asked for."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error
from p300dl.core.recordings.evident_unit import in_evident_unit
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.formats.registry import checked, read_unchecked

log = logging.getLogger(__name__)

_MOST_FAILURES_AHEAD = 10  # beyond the files that did open: more than that is the fault of an option


def read_published(file: Path, data_set: str, options: dict[str, Any]) -> Recording:
    """``options`` are those of :func:`p300dl.read`."""
    stated = ReadOptions(**options)
    return with_checked_unit(read_unchecked(file, stated), data_set, stated)


def read_each(files: Sequence[Path], data_set: str, options: dict[str, Any]) -> Iterator[Recording]:
    """The recordings of the files that open. One file among thousands should not end a run of hours."""
    n_failed = 0
    for number, file in enumerate(files, 1):
        try:
            recording = read_published(file, data_set, options)
        except P300Error as error:
            n_failed += 1
            n_opened = number - n_failed
            if n_failed == len(files) or n_failed > n_opened + _MOST_FAILURES_AHEAD:
                raise
            log.warning("Left out a file of %s. %s", data_set, error)
        else:
            yield recording


def with_checked_unit(recording: Recording, data_set: str, stated: ReadOptions) -> Recording:
    return checked(recording if stated.unit else in_evident_unit(recording, data_set), stated)
