"""Events that are listed with their times: in a table of their own, or in a MATLAB file's variables."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error, hint, listing
from p300dl.core.recordings.acts import Acts
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.text.table_form import FIGURE
from p300dl.core.text.tables import read_rows
from p300dl.events.epoch_acts import FASTEST_FLASHES
from p300dl.events.event_acts import SAME_FLASH_SECONDS
from p300dl.events.stamps import NOWHERE, place_markers
from p300dl.formats.guards import require_one_rate
from p300dl.formats.known import TEXT
from p300dl.formats.series.clock import rises, seconds_of, unix_scale
from p300dl.formats.series.columns import has_key, key_of, role_of
from p300dl.formats.series.event_columns import listed_events
from p300dl.formats.series.events import acts_of
from p300dl.formats.series.stimuli import Speller

log = logging.getLogger(__name__)

_SAMPLES = r"(onset|event|stim|trigger|marker|flash)?(samples?|sampleindex|idx|pos|positions?)"
ONSETS = (r"onsets?(s|sec|seconds|ms)?", _SAMPLES, r".*(onset|timing|timestamp|time|latenc(y|ies))s?(s|sec|ms)?|t")
"""The keys of columns that hold the events' times, the surest first."""
MNE_EVENTS = ("eve.fif", "eve.fif.gz", ".eve", "-eve.txt", "_eve.txt")
"""The endings of what ``mne.write_events`` writes."""
NO_ONSET = r".*(response|reaction|offset|end|stop|duration).*|rt"
_MILLISECONDS = re.compile(r"(?<![a-z])(ms|msec|millis\w*)\W*$", re.IGNORECASE)
_KEY_OF_A_MAP = re.compile(rb"(?im)^\W*(objects|rows|groups|stimulus|target|attended)\W?\s*:")
_SIDE_TABLE = r"[-_. ](events?|markers?|triggers?|intervalmarker)"
_MOST_SYNC_TRIGGERS = 3  # so few may mark the start and the end, and are no flashes
_LEAST_INSIDE = 0.5
_MOST_ROWS_AT_ONE_TIME = 20


@dataclass(frozen=True)
class SignalTiming:
    """What listed events are placed in. ``stamps`` are in seconds, and ``triggers`` the samples of its own events.

    ``cropped`` is the seconds that were cut from its start. ``counter`` is the device's, of its packets.
    ``trigger_starts_log`` is as in ``Setup``.
    """

    source: str
    n_samples: int
    sfreq: float
    stamps: np.ndarray | None = None
    triggers: Sequence[int] = ()
    counter: np.ndarray | None = None
    trigger_starts_log: bool = False
    cropped: float = 0.0


@dataclass(frozen=True)
class EventTimes:
    """A column or variable of the events' times, as it was written. ``per_second`` of its units make a second."""

    name: str
    values: np.ndarray
    per_second: float
    in_samples: bool = False

    @classmethod
    def named(cls, name: str, values: np.ndarray, sfreq: float, unit: str | None) -> "EventTimes":
        """In the stated ``unit``, or else in that which the name or the size of the values tells."""
        if unit == "samples" or (unit is None and has_key(name, _SAMPLES)):
            return cls(name, values, sfreq, in_samples=True)
        is_ms = unit == "ms" if unit else _MILLISECONDS.search(name)
        return cls(name, values, unix_scale(values) or (1000 if is_ms else 1))

    @property
    def spans_recording(self) -> bool:
        """False for times that start anew in each trial, or that never change."""
        known = self.seconds[np.isfinite(self.values)]
        gaps = np.diff(np.unique(known))
        if unix_scale(self.values) or len(known) < _MOST_ROWS_AT_ONE_TIME:
            return True
        return len(gaps) * _MOST_ROWS_AT_ONE_TIME >= len(known) and bool(np.quantile(gaps, 0.75) >= FASTEST_FLASHES)

    @property
    def seconds(self) -> np.ndarray:
        return self.values / self.per_second

    @property
    def resolution(self) -> float:
        """The seconds to which they were rounded."""
        known = self.seconds[np.isfinite(self.values)]
        steps = (step for step in (60, 1, 0.1, 0.01) if np.abs(known - step * np.round(known / step)).max() < 1e-5)
        return next(steps, 0.001)


def stated_table(options: ReadOptions) -> Path | None:
    """The table of events that ``markers`` or ``events`` names."""
    return _as_table(options.markers) or _as_table(options.events)


def _as_table(stated: object) -> Path | None:
    """An event map and MNE's events may end in .txt too."""
    if not isinstance(stated, str | Path):
        return None
    path = Path(stated).expanduser()
    if path.suffix.lower() not in TEXT or path.name.lower().endswith(MNE_EVENTS):
        return None
    if path.suffix.lower() == ".txt" and path.is_file():
        with path.open("rb") as file:
            if _KEY_OF_A_MAP.search(file.read(4096).replace(b"\0", b"")):
                return None
    return path


def table_beside(path: Path) -> Path | None:
    """The table that is named after a recording, as ``run1_events.csv`` is after ``run1.csv`` or ``run1_eeg.csv``."""
    stem = re.sub(r"[-_](raw|eeg|signal)$", "", path.name.split(".")[0], flags=re.IGNORECASE)
    pattern = rf"({re.escape(stem)}|{re.escape(path.stem)}){_SIDE_TABLE}\.(csv|tsv|txt)"
    return next((one for one in sorted(path.parent.iterdir()) if re.fullmatch(pattern, one.name, re.IGNORECASE)), None)


def acts_of_table(path: Path, signal: SignalTiming, speller: Speller, options: ReadOptions) -> Acts:
    names, rows = read_rows(path, _is_header)
    if not rows:
        raise P300Error(f"{path} has no rows of events. Each needs a time, and a code or a class.")
    columns: dict[str, Sequence[str]] = {}
    for at, cells in enumerate(zip(*(cells for _, cells in rows), strict=True)):
        if any(cells):
            columns.setdefault((names[at] if names else "") or f"Column {at + 1}", cells)
    ranked = _time_columns(columns, path, signal.sfreq, options)
    times = _likeliest_times(ranked, path, signal, options.events_from)
    lost = np.flatnonzero(np.isnan(times.values)).tolist()
    if untimed := [f"{rows[at][0]} ({columns[times.name][at]!r})" for at in lost]:
        log.warning("%s: left out the lines %s, whose %s is no time.", path, listing(untimed), times.name)
    rest = {name: cells for name, cells in columns.items() if name not in [one.name for _, one in ranked]}
    events = listed_events(placed(times, str(path), signal, options.events_from), rest, str(path), options)
    # The option that named the table says nothing of what its events mean.
    if _as_table(options.markers):
        options = replace(options, markers=None)
    elif _as_table(options.events):
        options = replace(options, events=None)
    return acts_of(events, speller, signal.sfreq, signal.source, options)


def _is_header(row: Sequence[str]) -> bool:
    return any(has_key(cell, "|".join(ONSETS)) for cell in row) and not any(map(FIGURE.fullmatch, row))


def _time_columns(
    columns: Mapping[str, Sequence[str]], path: Path, sfreq: float, options: ReadOptions
) -> list[tuple[int, EventTimes]]:
    """The columns that may hold the onsets, each with a rank that is the lower the surer its name is."""
    found: list[tuple[int, EventTimes]] = []
    stated = options.events_time
    for name, cells in columns.items():
        key, values = key_of(name), seconds_of(cells)
        rank = next((rank for rank, pattern in enumerate(ONSETS) if re.fullmatch(pattern, key)), None)
        if stated is not None:
            rank = 0 if key == key_of(stated) else None
        elif re.fullmatch(NO_ONSET, key):
            rank = None
        elif rank is None and rises(values) and not role_of(name):
            if unix_scale(values):
                rank = len(ONSETS) - 1
            elif re.fullmatch(r"column\d+", key) and not found and not (np.diff(values) == 1).all():
                rank = len(ONSETS)
        if rank is not None and np.isfinite(values).any():
            found.append((rank, EventTimes.named(name, values, sfreq, options.events_unit)))
    if stated is None:
        found = [(rank, one) for rank, one in found if one.spans_recording]
    if not found:
        wanted = f"named {stated}" if stated else "that is named as the events' times and runs through the recording"
        raise P300Error(
            f"{path} has no column {wanted}, only {listing(columns, 20)}. Choose one with --events-time NAME."
            f"{hint(stated or '', columns)}"
        )
    return found


def _likeliest_times(
    ranked: list[tuple[int, EventTimes]], path: Path, signal: SignalTiming, origin: str | float | None
) -> EventTimes:
    """Those that fit the signal go first, and among them those on its own clock. A rounded copy of another is none."""
    fitting = [(rank, one) for rank, one in ranked if _by_origin(one, signal, origin)] or ranked
    if signal.stamps is not None and unix_scale(signal.stamps):
        fitting = [(rank, one) for rank, one in fitting if unix_scale(one.values)] or fitting
    fitting = [(rank, one) for rank, one in fitting if not any(_is_rounded(one, other) for _, other in fitting)]
    surest = [one for rank, one in fitting if rank == min(rank for rank, _ in fitting)]
    finest = min(surest, key=lambda one: one.resolution)
    if any((np.abs(one.seconds - finest.seconds) > SAME_FLASH_SECONDS).any() for one in surest):
        firsts = (f"{one.name} (from {np.nanmin(one.values):.12g})" for one in surest)
        raise P300Error(
            f"{path} has several columns of times, which differ: {listing(firsts)}. Choose that of the flashes' "
            f"onsets, as in --events-time '{finest.name}' or dataset.events_time."
        )
    if unix_scale(finest.values) and finest.resolution >= 1 and origin is None:
        raise P300Error(
            f"{path}: {finest.name} is in whole seconds, which is too coarse to place a flash. Use the original log, "
            "or confirm that they are exact with --events-from clock."
        )
    return finest


def _is_rounded(coarse: EventTimes, fine: EventTimes) -> bool:
    differences = (coarse.seconds - fine.seconds)[np.isfinite(coarse.values + fine.values)]
    spread = np.ptp(differences) if len(differences) else 0
    return coarse.resolution > fine.resolution and coarse.resolution / 10 < spread <= 1.01 * coarse.resolution


def placed(times: EventTimes, source: str, signal: SignalTiming, origin: str | float | None) -> np.ndarray:
    """Each event's sample, or ``NOWHERE``. ``origin`` is the option ``events_from``."""
    known = times.values[np.isfinite(times.values)]
    if times.in_samples and (known != np.round(known)).any():
        raise P300Error(
            f"{source}: {times.name} counts samples, but is not whole. Remove thousands separators, or add "
            "--events-unit s."
        )
    if (origin == "clock" and signal.stamps is None) or (origin == "trigger" and not len(signal.triggers)):
        lacking = "time stamps" if origin == "clock" else "trigger"
        raise P300Error(f"--events-from is {origin}, but {signal.source} has no {lacking}. Give start, or seconds.")
    length = f"{signal.source} has {signal.n_samples} samples in {signal.n_samples / signal.sfreq:.1f} s"
    stamped = "" if signal.stamps is None else f", stamped {signal.stamps[0]:.3f} to {signal.stamps[-1]:.3f}"
    ranges = f"{times.name} runs from {known.min():.12g} to {known.max():.12g}, and {length}{stamped}"
    if not (by_origin := _by_origin(times, signal, origin)):
        raise P300Error(
            f"{source}: its events lie outside the signal: {ranges}. If they are in another unit, add --events-unit "
            "samples, ms or s. If their clock starts elsewhere, give the second of the signal at which it is 0 with "
            "--events-from."
        )
    chosen, sample = next(iter(by_origin.items()))
    if any(np.median(np.abs(other - sample)) > 1 for other in by_origin.values()):
        raise _which_origin(times, source, signal, by_origin)
    if times.in_samples and origin is None and chosen == "start":
        require_one_rate(known, signal.n_samples, signal.sfreq, source, "confirm that with --events-from start")
    if chosen == "trigger" and origin is None:
        log.warning(
            "%s: the times in %s are counted from its first trigger, at %.3f s. If they count from the first sample, "
            "give --events-from start.",
            *(signal.source, Path(source).name, signal.triggers[0] / signal.sfreq),
        )
    if n_lost := len(known) - np.count_nonzero(sample != NOWHERE):
        log.warning("%s: left out %d events that have no signal: %s.", source, n_lost, ranges)
    return sample


def _by_origin(times: EventTimes, signal: SignalTiming, stated: str | float | None) -> dict[str | float, np.ndarray]:
    """The events' samples under the stated origin, or each possible one, where most then lie in the signal."""
    origins: list[str | float] = ["start"]
    if stated is not None:
        origins = [stated]
    elif not times.in_samples:
        # BIDS defines an onset as counted from the first sample.
        is_told = signal.trigger_starts_log and len(signal.triggers) == 1 and not key_of(times.name).startswith("onset")
        origins = ["clock"] if is_told else ["clock", "start"]
        if len(signal.triggers) <= _MOST_SYNC_TRIGGERS:
            origins.append("trigger")
    if stated is None and signal.cropped:
        origins.append(-round(signal.cropped, 6))
    has = {"clock": signal.stamps is not None, "trigger": len(signal.triggers) > 0}
    found = {origin: _samples(times, signal, origin) for origin in origins if has.get(str(origin), True)}
    least = _LEAST_INSIDE * np.isfinite(times.values).sum()
    return {origin: sample for origin, sample in found.items() if np.count_nonzero(sample != NOWHERE) >= least}


def _samples(times: EventTimes, signal: SignalTiming, origin: str | float) -> np.ndarray:
    zero = signal.triggers[0] if origin == "trigger" else 0 if isinstance(origin, str) else origin * signal.sfreq
    if signal.stamps is not None and not times.in_samples:  # only the stamps know of lost samples
        start = 0 if origin == "clock" else _time_at(zero, signal.stamps, signal.sfreq)
        return place_markers(signal.stamps, times.seconds + start, signal.sfreq, signal.counter)[0]
    position = np.rint(zero + times.seconds * signal.sfreq)
    return np.where((position >= 0) & (position < signal.n_samples), position, NOWHERE).astype(int)


def _which_origin(
    times: EventTimes, source: str, signal: SignalTiming, by_origin: Mapping[str | float, np.ndarray]
) -> P300Error:
    triggers = listing(f"{at / signal.sfreq:.3f} s" for at in signal.triggers)
    meanings: dict[str | float, str] = {
        "clock": "they are on the clock of its time stamps",
        "start": "they count from its first sample",
        "trigger": f"they count from its first trigger ({triggers})",
    }
    before_cropping = "they count from where it began before it was cropped"
    choices = [
        f"\n    --events-from {origin}  if {meanings.get(origin, before_cropping)}: the first event is then at "
        f"{sample[sample != NOWHERE].min() / signal.sfreq:.3f} s"
        for origin, sample in by_origin.items()
    ]
    return P300Error(f"{source}: nothing says where in {signal.source} its {times.name} is 0. Give{''.join(choices)}")


def _time_at(position: float, stamps: np.ndarray, sfreq: float) -> float:
    """The time of a sample. Stamps of arrival are only ever late, so the earliest of the next second tells it."""
    first = int(np.clip(position, 0, len(stamps) - 1))
    ahead = stamps[first : first + round(sfreq)]
    steady = ahead - np.arange(len(ahead)) / sfreq
    return float((steady.min() if np.ptp(steady) * sfreq > 1 else np.median(steady)) + (position - first) / sfreq)
