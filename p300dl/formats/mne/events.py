"""The events and breaks of an ``mne.io.Raw``, from its annotations and trigger channels."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.channels.names import is_trigger
from p300dl.core.errors import P300Error, listing
from p300dl.core.options import comma_separated
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.epoch_acts import EpochEvents, events_by_epoch
from p300dl.events.triggers import as_codes, events_of_triggers
from p300dl.formats.guards import require_one_rate
from p300dl.formats.series.clock import USUAL_RATES

log = logging.getLogger(__name__)

TimedEvents = Sequence[tuple[int, Any]]
"""Samples from the signal's start, each with a code or a text."""

_BREAK = re.compile(r"(bad[ _])?boundary|edge\b.*|new segment.*|bad_acq_skip|-99(\.0)?", re.IGNORECASE)
"""-99 is ERPLAB's boundary."""
_TIME_ZERO = "Time 0"
_ROUNDING = 2  # samples by which resampling may move an event
_FEWEST_MATCHES, _SHARE_OF_MATCHES = 10, 0.9  # more than fall together by chance, even at the fastest flashes
_SUMS_OF_TRIGGER_LINES = ("STI101", "STI 014")


def annotations_of(raw: Any, path: Path | None, source: str) -> tuple[list[tuple[int, str]], list[int]]:
    """The annotations that are events, and the samples at which the signal breaks."""
    import mne

    sfreq, notes = raw.info["sfreq"], raw.annotations
    position, breaks = notes.onset * sfreq - raw.first_samp, list[int]()
    if path and path.suffix.lower() in (".edf", ".bdf") and (starts := _edf_record_starts(path)) is not None:
        notes = mne.read_annotations(path, encoding="latin1")
        position, breaks = _place_in_records(notes.onset, starts, raw.n_times, sfreq)
    events, n_bad = [], 0
    for at, seconds, text in zip(position.tolist(), notes.duration, map(str, notes.description), strict=True):
        if np.isnan(at):
            continue
        remark = text.lower().removeprefix("comment/")  # as MNE exports an annotation to BrainVision
        if _BREAK.fullmatch(remark):
            breaks.append(round(at + 0.25))  # EEGLAB puts a boundary half a sample before the new piece
            if remark == "bad_acq_skip":
                breaks.append(round(at + seconds * sfreq))
        elif remark.startswith("bad"):
            n_bad += 1
        else:
            events.append((round(at), text))
    if n_bad:
        log.warning(
            "%s: %d stretches are marked bad. Their flashes are kept, since clipping limits the harm.", source, n_bad
        )
    return events, breaks


def segment_events(events: TimedEvents, n_samples: int, sfreq: float) -> EpochEvents | None:
    """The events by epoch, if the signal is BrainVision's segments: of one length, and with a flash at each Time 0."""
    zeros = np.unique([at for at, text in events if str(text).startswith(_TIME_ZERO)]).astype(int)
    length = n_samples // max(1, len(zeros))
    if len(zeros) < 2 or n_samples % length or (np.diff(zeros) != length).any():
        return None
    others = [(at, str(text)) for at, text in events if 0 <= at < n_samples and not str(text).startswith(_TIME_ZERO)]
    by_epoch = events_by_epoch(others, int(zeros[0]), length, sfreq)
    # Segments that were cut by the clock have no event there, and are pieces of continuous signal.
    is_event_locked = 2 * len({event.epoch for event in by_epoch if event.lag == 0}) > len(zeros)
    return EpochEvents(by_epoch, zeros, length, sfreq) if is_event_locked else None


def given_events(table: np.ndarray, own: TimedEvents, raw: Any, source: str) -> TimedEvents:
    """MNE's (events, 3) as (sample, code) from the signal's start. They are refused if they count another way.

    The signal's ``own`` events were moved when it was resampled or cropped, so they tell where the others belong.
    """
    sfreq, first, given = raw.info["sfreq"], raw.first_samp, table[:, 0]
    near_own = np.add.outer(np.array([at for at, _ in own], int), np.arange(-_ROUNDING, _ROUNDING + 1))
    readings = {
        "": given - first,
        f"from its first sample, which MNE numbers {first}: add that to their samples": given,
    }
    for rate in USUAL_RATES:
        remedy = f"at {rate} Hz, as before resampling: multiply their samples by {sfreq:g}/{rate}"
        readings[remedy] = np.round(given * sfreq / rate) - first
    n_matches = {remedy: np.isin(sample, near_own).sum() for remedy, sample in readings.items()}
    best = max(n_matches, key=n_matches.__getitem__)
    if n_matches[best] < max(_FEWEST_MATCHES, _SHARE_OF_MATCHES * min(len(given), len(own))):
        require_one_rate(given - first, raw.n_times, sfreq, source, "give only the events within it")
    elif best:
        raise P300Error(f"{source}: the events fit the signal's own only if they count {best}, or leave them out.")
    return list(zip((given - first).tolist(), table[:, 2].tolist(), strict=True))


def trigger_picks(info: Any, stated: str | None, source: str) -> list[int]:
    """The channels that ``--markers`` names, or the triggers by type or name. Where one sums up the others, that."""
    if stated is not None:
        if unknown := [name for name in comma_separated(stated) if name not in info.ch_names]:
            raise P300Error(f"--markers is {unknown[0]!r}, but {source} has the channels {listing(info.ch_names, 64)}.")
        return [info.ch_names.index(name) for name in comma_separated(stated)]
    kinds = zip(info.ch_names, info.get_channel_types(), strict=True)
    names = [name for name, kind in kinds if kind == "stim" or is_trigger(name)]
    sums = [name for name in _SUMS_OF_TRIGGER_LINES if name in names]
    return [info.ch_names.index(name) for name in sums[:1] or names]


def triggers_of(raw: Any, picks: list[int], source: str, options: ReadOptions) -> TimedEvents:
    """The events in the trigger channels at ``picks``."""
    if not picks:
        return []
    lines = raw.get_data(picks)
    if any(str(file).lower().endswith(".bdf") for file in raw.filenames):
        # BioSemi's top byte is the amplifier's own state, and its trigger inputs that are not connected stay high.
        codes = np.array([as_codes(line) for line in lines])
        lines = codes & 0xFFFF & ~(np.bitwise_and.reduce(codes, axis=1, keepdims=True) & 0xFF00)
    return events_of_triggers(lines, [raw.ch_names[pick] for pick in picks], raw.info["sfreq"], source, options)


def _edf_record_starts(path: Path) -> np.ndarray | None:
    """When each record of an EDF+D or BDF+D file starts, in seconds from the first; None for a continuous file.

    MNE joins the records, and so misplaces the annotations after a gap.
    """
    with path.open("rb") as file:
        head = file.read(256)
        if head[192:197] not in (b"EDF+D", b"BDF+D"):
            return None
        n_signals, width = int(head[252:256]), 3 if head[192:195] == b"BDF" else 2
        fields = file.read(256 * n_signals)
        sizes = [width * int(fields[216 * n_signals + 8 * index :][:8]) for index in range(n_signals)]
        notes = next(index for index in range(n_signals) if fields[16 * index + 4 :].startswith(b"Annotations"))
        first, record, starts = file.tell() + sum(sizes[:notes]), sum(sizes), []
        for index in range((path.stat().st_size - file.tell()) // record):
            file.seek(first + index * record)
            starts.append(float(re.split(rb"[\x14\x15]", file.read(sizes[notes]))[0]))
    return np.array(starts) - starts[0]


def _place_in_records(
    times: np.ndarray, starts: np.ndarray, n_samples: int, sfreq: float
) -> tuple[np.ndarray, list[int]]:
    """Times as positions among the joined samples (NaN within a gap), and the samples that follow the gaps."""
    length = n_samples // len(starts)
    record = np.maximum(np.searchsorted(starts, times + 0.5 / sfreq, "right") - 1, 0)
    within = (times - starts[record]) * sfreq
    after_gap = np.flatnonzero(np.abs(np.diff(starts) * sfreq - length) >= 1) + 1
    return np.where(within < length, record * length + within, np.nan), (after_gap * length).tolist()
