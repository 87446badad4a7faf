"""Events that are listed with their times: in a table of their own, or in a MATLAB file's variables."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.text.tables import is_missing
from p300dl.events.stamps import NOWHERE, place_markers
from p300dl.formats.known import TEXT
from p300dl.formats.series.clock import rises
from p300dl.formats.series.events import LABEL, STIMULUS, TRIGGER, Events, classes_of, key_of, role_of
from p300dl.formats.table.cells import Said, said_of, seconds_of
from p300dl.formats.table.small_table import read_small_table

log = logging.getLogger(__name__)

_SAMPLES = r"(onset|event|stim|trigger|marker|flash)?(samples?|sampleindex|idx|pos|positions?)"
ONSETS = (r"onsets?(s|sec|seconds|ms)?", _SAMPLES, r".*(onset|timing|timestamp|time|latenc(y|ies))s?(s|sec|ms)?|t")
"""The keys of columns that hold the events' times, the surest first."""
_NO_ONSET = r".*(response|reaction|offset|end|stop|duration).*|rt"
_KINDS = r"trialtype|types?|values?|conditions?|desc(ription)?|names?|kind"
_SIDE_TABLE = r"[-_. ](events?|markers?|triggers?|intervalmarker)"
_MOST_SYNC_TRIGGERS = 3  # so few mark the start and the end, and are no flashes
_LEAST_INSIDE = 0.5


@dataclass(frozen=True)
class Signal:
    """What listed events are placed in. ``stamps`` are in seconds, and ``triggers`` the samples of its own events."""

    source: str
    n_samples: int
    sfreq: float
    stamps: np.ndarray | None = None
    triggers: Sequence[int] = ()


def stated_table(options: ReadOptions) -> Path | None:
    """The table of events that ``events`` or ``markers`` names. An event map may end in .txt too."""
    for stated in (options.markers, options.events):
        if isinstance(stated, str | Path) and (path := Path(stated).expanduser()).suffix.lower() in TEXT:
            is_map = path.suffix.lower() == ".txt" and path.is_file() and _starts_like_yaml(path)
            if not is_map:
                return path
    return None


def _starts_like_yaml(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4096).replace(b"\0", b"")
    return bool(re.search(rb"(?im)^\W*(objects|rows|groups|stimulus|target|attended)\W?\s*:", start))


def without_table(options: ReadOptions) -> ReadOptions:
    """The options that are left for saying what the table's events mean."""
    as_markers = stated_table(replace(options, events=None)) is not None
    return replace(options, markers=None) if as_markers else replace(options, events=None)


def table_beside(path: Path) -> Path | None:
    """The table that is named after a recording, as ``run1_events.csv`` is after ``run1.csv`` or ``run1_eeg.csv``."""
    stem = re.sub(r"[-_](raw|eeg|signal)$", "", path.name.split(".")[0], flags=re.IGNORECASE)
    pattern = rf"({re.escape(stem)}|{re.escape(path.stem)}){_SIDE_TABLE}\.(csv|tsv|txt)"
    return next((one for one in sorted(path.parent.iterdir()) if re.fullmatch(pattern, one.name, re.IGNORECASE)), None)


def events_of_table(path: Path, signal: Signal, origin: str | float | None) -> Events:
    """``origin`` is the option ``events_from``."""
    columns = read_small_table(path)
    for pattern in (*ONSETS, r"column\d+"):
        for name in (one for one in columns if re.fullmatch(pattern, key_of(one))):
            times = seconds_of(columns[name])
            is_numbering = len(times) > 2 and bool((np.diff(times) == 1).all()) and pattern == r"column\d+"
            if np.isfinite(times).any() and not is_numbering and not re.fullmatch(_NO_ONSET, key_of(name)):
                if pattern == r"column\d+" and not rises(times):
                    continue
                rest = {other: cells for other, cells in columns.items() if other != name}
                return listed_events(_placed(times, name, path, signal, origin), rest, str(path))
    raise P300Error(
        f"{path} has no column of the events' times, only {listing(columns, 20)}. Name it onset if it holds seconds, "
        "or sample if it counts samples."
    )


def listed_events(sample: np.ndarray, columns: Mapping[str, Sequence[object]], source: str) -> Events:
    """The events at these samples, by the columns that say what each is. Those at ``NOWHERE`` are left out."""
    rows = [row for row in np.argsort(sample, kind="stable").tolist() if sample[row] != NOWHERE]

    def column(name: str | None) -> list[Said] | None:
        return (
            None if name is None else ["" if is_missing(cell := columns[name][row]) else said_of(cell) for row in rows]
        )

    def named(role: str) -> str | None:
        return next((name for name in columns if role_of(name) == role), None)

    kind = named(TRIGGER) or next((name for name in columns if re.fullmatch(_KINDS, key_of(name))), None)
    stimuli, labels, kinds = column(named(STIMULUS)), column(named(LABEL)), column(kind)
    if stimuli is None and labels is None and kinds is None:
        if len(columns) != 1:
            raise P300Error(
                f"{source} has no column that says what each event is, only {listing(columns, 20) or 'the times'}. "
                "Name one label if it holds the classes, stimulus if it numbers what flashed, or else marker."
            )
        kinds = column(next(iter(columns)))
    events = Events(sample[rows], stimuli or kinds or labels or [], are_stimuli=stimuli is not None)
    filled = np.array([one != "" for one in events.said], bool)
    events = events.take(filled)
    for values in filter(None, (labels, kinds)):
        values = [0 if one == "" else one for one, keep in zip(values, filled, strict=True) if keep]
        # The codes 1 and 2 alone are left to the usual reading of events, which tests them.
        if events.label is None and (values != events.said or set(values) - {1, 2}):
            events.label = classes_of(values, events.said if events.are_stimuli else ())
    return events


def _placed(times: np.ndarray, name: str, path: Path, signal: Signal, origin: str | float | None) -> np.ndarray:
    """Each event's sample, or ``NOWHERE``."""
    known, in_samples = times[np.isfinite(times)], bool(re.fullmatch(_SAMPLES, key_of(name)))
    in_ms = bool(re.search(r"(?<![a-z])(ms|msec|millis\w*)\W*$", name, re.IGNORECASE)) or 3e11 < known[0] < 5e12
    if in_samples and (known != np.round(known)).any():
        raise P300Error(
            f"{path}: {name} counts samples, but is not whole. Remove thousands separators, or name it onset."
        )
    seconds = times / (signal.sfreq if in_samples else 1000 if in_ms else 1)
    stamps = signal.stamps
    if origin is None:
        is_synchronised = 0 < len(signal.triggers) <= _MOST_SYNC_TRIGGERS and not in_samples
        on_clock = stamps is not None and not in_samples and are_on_clock(seconds, stamps)
        # Stamps that start near 0 do not tell their clock from one that starts with the signal.
        is_own_clock = stamps is not None and abs(stamps[0]) > stamps[-1] - stamps[0]
        origin = "trigger" if is_synchronised and not (on_clock and is_own_clock) else "clock" if on_clock else "start"
        if origin == "trigger":
            log.warning(
                "%s: the times in %s are counted from its first trigger, at %.3f s. If they count from the first "
                "sample, give --events-from start.", signal.source, path.name, signal.triggers[0] / signal.sfreq,
            )  # fmt: skip
    if (origin == "clock" and stamps is None) or (origin == "trigger" and not len(signal.triggers)):
        lacking = "time stamps" if origin == "clock" else "trigger"
        raise P300Error(f"--events-from is {origin}, but {signal.source} has no {lacking}. Give start, or seconds.")
    zero = signal.triggers[0] if origin == "trigger" else 0 if isinstance(origin, str) else origin * signal.sfreq
    if stamps is not None and not in_samples:  # only the stamps know of lost samples
        start = 0 if origin == "clock" else _time_at(zero, stamps, signal.sfreq)
        sample = place_markers(stamps, seconds + start, signal.sfreq)[0]
    else:
        position = np.rint(zero + seconds * signal.sfreq)
        sample = np.where((position >= 0) & (position < signal.n_samples), position, NOWHERE).astype(int)
    if len(known) < len(times):
        log.warning("%s: passed over %d rows whose %s is no time.", path, len(times) - len(known), name)
    _check_inside(sample[np.isfinite(times)], known, name, path, signal)
    return sample


def _time_at(position: float, stamps: np.ndarray, sfreq: float) -> float:
    """The time of a sample. Stamps of arrival are only ever late, so the earliest of the next second tells it."""
    first = int(np.clip(position, 0, len(stamps) - 1))
    ahead = stamps[first : first + round(sfreq)]
    steady = ahead - np.arange(len(ahead)) / sfreq
    return float((steady.min() if np.ptp(steady) * sfreq > 1 else np.median(steady)) + (position - first) / sfreq)


def are_on_clock(times: np.ndarray, stamps: np.ndarray) -> bool:
    """Whether most of the times lie among the signal's stamps."""
    times = times[np.isfinite(times)]
    return bool(np.mean((times >= stamps[0]) & (times <= stamps[-1])) >= _LEAST_INSIDE)


def _check_inside(sample: np.ndarray, times: np.ndarray, name: str, path: Path, signal: Signal) -> None:
    if (inside := np.mean(sample != NOWHERE)) == 1:
        return
    length = f"{signal.source} has {signal.n_samples} samples in {signal.n_samples / signal.sfreq:.1f} s"
    stamped = "" if signal.stamps is None else f", stamped {signal.stamps[0]:.3f} to {signal.stamps[-1]:.3f}"
    ranges = f"{name} runs from {times.min():.12g} to {times.max():.12g}, and {length}{stamped}"
    if inside < _LEAST_INSIDE:
        raise P300Error(
            f"{path}: its events lie outside the signal: {ranges}. If the column counts samples, name it sample; if "
            "milliseconds, onset_ms. If its clock starts elsewhere, give the second of the signal at which it is 0 "
            "with --events-from."
        )
    log.warning("%s: left out %d events that have no signal: %s.", path, (sample == NOWHERE).sum(), ranges)
