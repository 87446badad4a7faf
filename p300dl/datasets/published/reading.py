"""Reading a published set's file, whose unit need not be asked for."""

from pathlib import Path
from typing import Any

from p300dl.core.recordings.evident_unit import in_evident_unit
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.formats.registry import checked, read_unchecked


def read_published(file: Path, data_set: str, options: dict[str, Any]) -> Recording:
    """``options`` are those of :func:`p300dl.read`."""
    stated = ReadOptions(**options)
    return with_checked_unit(read_unchecked(file, stated), data_set, stated)


def with_checked_unit(recording: Recording, data_set: str, stated: ReadOptions) -> Recording:
    return checked(recording if stated.unit else in_evident_unit(recording, data_set), stated)
