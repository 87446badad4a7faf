"""Finding recordings, and reading any of them with the same checks."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress, filterfalse
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from p300dl.core.channels.kinds import screen_channels
from p300dl.core.channels.matching import amplitude_fault
from p300dl.core.channels.signals import typical_amplitude
from p300dl.core.errors import P300Error, collected_warnings, listing, require, require_choice, says_no_flashes
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.core.sorting import natural_key
from p300dl.formats import folders
from p300dl.formats.known import FORMATS, TEXT, Format, endings_of, format_of, likeliest_format, may_hold_signal
from p300dl.formats.places import with_stated_places
from p300dl.formats.series.event_list import SignalTiming, acts_of_table, stated_table
from p300dl.formats.series.stimuli import Speller

log = logging.getLogger(__name__)

Sources = str | Path | Recording | Iterable[str | Path | Recording]


def find_recordings(path: str | Path, only: str | None = None) -> list[Path]:
    """A file itself, or the recordings in a folder and below it, each once. ``only`` names one format."""
    path = Path(path).expanduser()
    if only is not None:
        require_choice("--format", only, FORMATS)
    wanted = [FORMATS[only]] if only else list(FORMATS.values())
    for journal in folders.unfinished(path):
        advice = f"{journal} is an unfinished recording. If it was cut short, give it to p300dl record --recover."
        if not path.is_dir():
            raise P300Error(advice)
        log.warning("%s", advice)
    if not path.exists():
        raise P300Error(f"{path}: no such file or folder. Give a recording, or a folder of recordings.")
    if not path.is_dir():
        return [folders.main_file(path)]
    kinds = {file: format_of(file) for file in folders.walk(path) if any(one.matches(file) for one in wanted)}
    found = [file for file, kind in kinds.items() if kind and only in (None, kind)]
    unknown = sorted((file for file, kind in kinds.items() if kind is None), key=natural_key)
    if not found:  # a format is stated because the files do not tell it, and so may a rate be
        found = [file for file in unknown if may_hold_signal(file) or (only and not folders.is_paperwork(file))]
        unknown = [file for file in unknown if file not in found]
    if surprising := [file.relative_to(path) for file in unknown if not folders.is_paperwork(file)]:
        log.warning(
            "%s: passed over %s, in no known format. Run p300dl inspect on one to see why.", path, listing(surprising)
        )
    if not found:
        raise P300Error(f"{path} holds no recordings. Expected files that end in {endings_of(wanted)}.")
    rank = {name: position for position, name in enumerate([*FORMATS, None])}
    found.sort(key=lambda file: (file.suffix.lower() in TEXT, rank[kinds[file]], file))
    return sorted(folders.without_twins(found, path), key=natural_key)


def read(path: str | Path, **options: Any) -> Recording:
    """Read one recording, in µV.

    Parameters
    ----------
    path
        The file, or a folder that holds just one recording.
    **options
        What the file does not say, or says wrongly, such as ``grid=(6, 6)`` or ``unit="V"``. They are the flags of
        ``p300dl inspect``, which ``docs/data.md`` lists. ``targets=False`` leaves the targets and labels unread.

    Returns
    -------
    Recording
        The signal and its flashes. A file without known events gives a recording without flashes, and a warning.
    """
    return read_with(path, ReadOptions.of(options))


def read_with(path: str | Path, options: ReadOptions) -> Recording:
    return checked(read_unchecked(path, options), options)


def read_all(sources: Sources) -> Iterator[Recording]:
    """The recordings of a file or folder, or of several, one at a time. Those in memory pass through."""
    for source in [sources] if isinstance(sources, str | Path | Recording) else sources:
        yield from [source] if isinstance(source, Recording) else map(read, find_recordings(source))


def read_unchecked(path: str | Path, options: ReadOptions) -> Recording:
    """The recording, even if its amplitude cannot be that of EEG."""
    require(isinstance(path, str | Path), "path", type(path), "a path; from_mne and from_arrays take data in memory")
    files = find_recordings(path, options.format)
    if len(files) > 1:
        raise P300Error(f"{path} holds {len(files)} recordings. Give one of them, such as {files[0]}.")
    file = files[0]
    if file.is_file() and file.stat().st_size == 0:
        raise P300Error(f"{file} is empty. Copy or record it again.")
    return _read_as(FORMATS[options.format or format_of(file) or likeliest_format(file)], file, options)


def _read_as(kind: Format, file: Path, options: ReadOptions) -> Recording:
    if kind.is_general:
        return _with_stated_flashes(kind.module().read(file, options), options)
    is_own = kind.name == "openvibe_csv" and options.markers  # its older form keeps its stimulations in a second file
    if not is_own and (table := stated_table(options)):
        return as_stated(_with_listed_events(kind.module(), file, table, options), options)
    return as_stated(kind.module().read(file, options), options)


def _with_listed_events(reader: ModuleType, file: Path, table: Path, options: ReadOptions) -> Recording:
    """The recording with the events of a table in place of its own."""
    bare = replace(options, markers=None, events=None, codes=None)
    with collected_warnings() as warned:
        recording, timing = _read_signal(reader, file, bare)
    for message in filterfalse(says_no_flashes, warned):
        log.warning("%s", message)
    if recording.ready_cut:
        raise P300Error(
            f"{file} holds epochs, and a table of the events' times ({table.name}) is for a continuous signal."
        )
    return replace(recording, acts=acts_of_table(table, timing, Speller(), options), display_latency=0.0)


def _read_signal(reader: ModuleType, file: Path, options: ReadOptions) -> tuple[Recording, SignalTiming]:
    """A reader that may have to ask about a file's own events has a ``read_signal``, which leaves them out."""
    if hasattr(reader, "read_signal"):
        return reader.read_signal(file, options)
    recording = reader.read(file, options)
    return recording, SignalTiming(recording.source, recording.data.shape[1], recording.sfreq)


def as_stated(recording: Recording, options: ReadOptions) -> Recording:
    """The recording's EEG channels under the stated names, with the stated places and display latency."""
    kept = screen_channels(
        recording.ch_names,
        recording.source,
        data=recording.data,
        ch_names=options.ch_names,
        channels=options.channels,
        keep_auxiliary=bool(recording.header),  # whoever wrote an NY file has chosen its channels
    )
    whole = kept.picks == tuple(range(len(recording.ch_names)))
    data = recording.data if whole else recording.data[..., list(kept.picks), :]
    is_bad = np.array([recording.ch_names[at] in recording.bads for at in kept.picks])
    bads = tuple(compress(kept.names, is_bad))
    if bads and not options.keep_bad:  # to drop them would give each person another montage
        data = np.where(is_bad[:, None], np.float32(0), data)
        log.warning("%s: the channels %s are marked bad, so they are set to zero.", recording.source, listing(bads))
    return _with_stated_flashes(replace(recording, data=data, ch_names=kept.names, bads=bads), options)


def _with_stated_flashes(recording: Recording, options: ReadOptions) -> Recording:
    recording = replace(recording, acts=with_stated_places(recording.acts, options, recording.source))
    return recording if options.display_latency is None else recording.delayed(options.display_latency)


def checked(recording: Recording, options: ReadOptions) -> Recording:
    """The recording, unless no unit was stated and its amplitude cannot be that of EEG."""
    amplitude = typical_amplitude(recording.data, recording.sfreq)
    if (fault := amplitude_fault(amplitude)) and options.unit is None:
        raise P300Error(f"{recording.source}: {fault}")
    if fault:
        log.warning(
            "%s: in the stated unit, %s, its typical amplitude is %.3g µV, which is not that of EEG.",
            recording.source, options.unit, amplitude,
        )  # fmt: skip
    return recording
