"""Any MATLAB file that holds a signal: continuous, in runs or acts, or in epochs."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from p300dl.core.channels.devices import numbered
from p300dl.core.channels.names import is_eeg
from p300dl.core.errors import P300Error, listing, reading
from p300dl.core.recordings.acts import as_calibration
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.events.clock import LATEST_STAMP
from p300dl.events.epoch_acts import FASTEST_FLASHES
from p300dl.formats.guards import MOST_CHANNELS
from p300dl.formats.matlab.epochs import are_epochs, read_epochs
from p300dl.formats.matlab.layouts import LAYOUTS, MatlabLayout
from p300dl.formats.matlab.runs import FEWEST_SAMPLES, RATE, Run, find_runs, inventory, is_numeric, leaf
from p300dl.formats.matlab.variables import Variables, load, shapes
from p300dl.formats.series.assembly import Series, assemble
from p300dl.formats.series.clock import filled, in_seconds, likeliest_clock
from p300dl.formats.series.columns import Role, has_key, role_of
from p300dl.formats.series.event_columns import listed_events
from p300dl.formats.series.event_list import NO_ONSET, ONSETS, EventTimes, SignalTiming, placed, stated_table
from p300dl.formats.series.events import Events
from p300dl.formats.series.lines import Line, stated_columns, stated_roles, unnamed_line

_EVENT_LISTS = r"events?|markers?|triggers?|mrk|stims?"


def kind_of(path: Path) -> str | None:
    """The format's name, by the variables at the top. A file in no known layout must state its rate there."""
    found = shapes(path)
    for layout in (layout for layout in LAYOUTS if layout.top):
        if any(re.fullmatch(layout.top, name + "." * (shape is None)) for name, shape in found.items()):
            return layout.format
    return "matlab" if any(has_key(name, RATE) for name in found) and may_hold_signal(path) else None


def may_hold_signal(path: Path) -> bool:
    """Whether the file has a struct or a large array."""
    return any(shape is None or math.prod(shape) >= FEWEST_SAMPLES for shape in shapes(path).values())


def read(path: Path, options: ReadOptions) -> Recording:
    variables = load(path)
    layout = next(one for one in LAYOUTS if one.fits(variables))
    with reading(path, "a recording in a MATLAB file"):
        variables |= layout.derived(variables)
        layout = layout.adjusted(layout, variables)
    runs = [part for run in find_runs(variables, layout.signal, options.eeg, path) for part in _acts_apart(run)]
    if runs[0].signal.ndim == 3 or are_epochs(runs):
        return read_epochs(runs, path, options)
    series = _joined([_series(run, path, layout, options) for run in runs], runs, path)
    calibrates = [bool(layout.calibration and re.fullmatch(layout.calibration, run.name)) for run in runs]
    names = (runs[0].name, path.stem)
    del variables, runs  # they hold the signal a second time, in double precision
    recording = assemble(series, layout, options)
    acts = recording.acts
    if any(calibrates) and not all(calibrates):
        marked = np.array(calibrates)[np.searchsorted(series.runs, acts.sample, "right")]
        recording = replace(recording, acts=as_calibration(acts, marked))
    who = next(filter(None, (re.fullmatch(layout.who, name, re.IGNORECASE) for name in names)), None)
    return replace(recording, **(who.groupdict() if who else {}))  # type: ignore[arg-type]


def _acts_apart(run: Run) -> list[Run]:
    """(acts, samples, channels) as a run for each act, if it has states of the shape (acts, samples)."""
    states = {name: one for name, one in run.others.items() if one.shape == run.signal.shape[:2]}
    if run.signal.ndim < 3 or not any(role_of(leaf(name)) in (Role.ONSET, Role.STIMULUS) for name in states):
        return [run]
    return [
        Run(run.name, signal, run.others | {name: one[act] for name, one in states.items()})
        for act, signal in enumerate(run.signal)
    ]


def _series(run: Run, path: Path, layout: MatlabLayout, options: ReadOptions) -> Series:
    columns = np.atleast_2d(run.signal)
    columns = columns.T if columns.shape[0] > columns.shape[1] else columns
    n_samples = columns.shape[1]
    if columns.ndim != 2 or n_samples < FEWEST_SAMPLES or len(columns) > MOST_CHANNELS:
        raise P300Error(
            f"{path}: {run.name} has the shape {run.signal.shape}, which is no signal. Name that with --eeg."
        )
    names = _column_names(run, len(columns), layout, options)
    series = _vectors(run, n_samples) | dict(zip(names, columns, strict=True))
    time = _time(series, names, run, path, options)
    roles = {name: role for name in series if name != time and (role := role_of(name))}
    stated, listed = stated_columns(options), None
    if stated:
        chosen = [_chosen(one, names, run, "--markers", path) for one in stated]
        roles = dict(zip(chosen, stated_roles(chosen), strict=True)) if set(chosen) <= set(series) else {}
    lines = [Line.of(name, role, series[name]) for name, role in roles.items()]
    stamps = None if time is None else np.array(series[time], float)
    if not lines:
        first = run.stated(stated[0], "--markers", path) if stated else None
        seconds, measured = in_seconds(stamps, time or "")
        if rate := options.sfreq or run.sfreq or layout.sfreq or measured:  # a missing one is reported next
            listed = _listed(run, first, SignalTiming(str(path), n_samples, rate, seconds), options)
    if not lines and listed is None and not stated_table(options):
        lines = unnamed_line({name: one for name, one in series.items() if name not in (*names, time)}, str(path))
    declared = {at: "" for at, name in enumerate(names) if not name or name == time or name in roles}
    return replace(
        run.series(path, columns, [name or f"Column {at}" for at, name in enumerate(names, 1)]),
        declared=declared,
        stamps=stamps,
        time_name=time or "",
        lines=lines,
        listed=listed,
        contents=inventory({run.name: run.signal} | run.others),
    )


def _column_names(run: Run, n_columns: int, layout: MatlabLayout, options: ReadOptions) -> list[str]:
    """The user's names count here only if they tell of other columns than EEG. Otherwise the screening applies them."""
    stated = options.ch_names if options.ch_names and not all(map(is_eeg, options.ch_names)) else ()
    known = (layout.columns, stated, run.channel_names(n_columns), numbered(n_columns))
    return list(next(names for names in known if len(names) == n_columns))


def _vectors(run: Run, n_samples: int) -> Variables:
    """The variables with a number for each sample, by their own names. Some programs write a few more or fewer."""
    return {
        leaf(name): np.pad(one[:n_samples], (0, max(0, n_samples - len(one))))
        for name, one in reversed(run.others.items())  # of namesakes, the nearest counts
        if is_numeric(one) and one.ndim == 1 and abs(len(one) - n_samples) <= n_samples // 1000
    }


def _chosen(stated: str, names: list[str], run: Run, option: str, path: Path) -> str:
    """A column of the signal, by name or number, or else a variable."""
    if stated.isdecimal() and 1 <= int(stated[:9]) <= len(names):
        return names[int(stated) - 1]
    return stated if stated in names else leaf(run.stated(stated, option, path))


def _time(series: dict[str, np.ndarray], names: list[str], run: Run, path: Path, options: ReadOptions) -> str | None:
    if options.time is None:
        return likeliest_clock({name: one[:200].astype(float) for name, one in series.items()})
    if str(options.time).lower() == "none":
        return None
    if (name := _chosen(str(options.time), names, run, "--time", path)) not in series:
        raise P300Error(f"--time is {options.time!r}, but that variable of {path} has no number for each sample.")
    return name


def _listed(run: Run, stated: str | None, signal: SignalTiming, options: ReadOptions) -> Events | None:
    """Events from a vector of onsets and others as long, or from a matrix whose rows run from onset to code."""

    def are_onsets(one: np.ndarray) -> bool:
        return is_numeric(one) and one.ndim == 1 and 1 < len(one) < signal.n_samples / 2 and one[-1] > one[0] >= 0

    def is_table(one: np.ndarray) -> bool:
        return is_numeric(one) and one.ndim == 2 and one.shape[1] in (2, 3) and are_onsets(one[:, 0])

    name = stated or _surest_list(run, signal.source, are_onsets) or next(iter(run.find(_EVENT_LISTS, is_table)), None)
    if name is None:
        return None
    times = run.others[name]
    if is_table(times):
        times, columns = times[:, 0], {"marker": times[:, -1].tolist()}
    elif are_onsets(times):
        beside = [other for other, one in run.others.items() if one.shape == times.shape and other != name]
        beside = [other for other in beside if other.rpartition(".")[0] == name.rpartition(".")[0]] or beside
        columns = {leaf(other): run.others[other].tolist() for other in beside}
    else:
        raise P300Error(
            f"--markers is {stated!r}, but that variable of {signal.source} holds neither a code for each sample "
            "nor onsets."
        )
    source = f"{signal.source} ({name})"
    sample = placed(_onsets(leaf(name), times, signal.sfreq, options.events_unit), source, signal, options.events_from)
    return listed_events(sample, columns, source, options)


def _surest_list(run: Run, source: str, are_onsets: Callable[[np.ndarray], bool]) -> str | None:
    """The vector of onsets whose name says so most plainly."""
    for pattern in (*ONSETS, _EVENT_LISTS):
        names = [name for name in run.find(pattern, are_onsets) if not has_key(leaf(name), NO_ONSET)]
        if len({run.others[name].astype(float).tobytes() for name in names}) > 1:
            choices = " or ".join(f"--markers {name}" for name in names[:5])
            raise P300Error(f"{source} has several lists of times, which differ. Give {choices}.")
        if names:
            return names[0]
    return None


def _onsets(name: str, values: np.ndarray, sfreq: float, unit: str | None) -> EventTimes:
    """They count samples from 1, unless their name or their size tells a unit, or only seconds can be so close."""
    times = EventTimes.named(name, values.astype(float), sfreq, unit)
    has_unit = (unit or times.per_second != 1) and not times.in_samples
    if has_unit or (unit is None and np.nanmedian(np.diff(times.values)) < FASTEST_FLASHES * sfreq):
        return replace(times, per_second=1, in_samples=False) if times.in_samples else times
    return EventTimes(name, np.round(times.values - 1).clip(0), sfreq, in_samples=True)


def _joined(parts: list[Series], runs: list[Run], path: Path) -> Series:
    """Runs end to end."""
    first = parts[0]
    if len(parts) == 1:
        return first
    forms = [(one.names, [line.name for line in one.lines], one.listed is None, one.sfreq) for one in parts]
    if any(form != forms[0] for form in forms):
        names = listing(dict.fromkeys(run.name for run in runs))
        raise P300Error(f"{path}: its runs {names} differ in channels, events or rate. Choose one with --eeg.")
    starts = np.cumsum([0, *(one.signal.shape[1] for one in parts[:-1])]).tolist()
    lists = [
        replace(one.listed, sample=one.listed.sample + start)
        for one, start in zip(parts, starts, strict=True)
        if one.listed
    ]
    return replace(
        first,
        signal=np.concatenate([one.signal for one in parts], axis=1),
        lines=[
            replace(same[0], values=np.concatenate([line.values for line in same]))
            for same in zip(*(one.lines for one in parts), strict=True)
        ],
        stamps=_joined_stamps(parts),
        listed=Events.joined(lists) if lists else None,
        runs=tuple(starts[1:]),
    )


def _joined_stamps(parts: list[Series]) -> np.ndarray | None:
    """The stamps of all runs. Where a run's clock starts anew, it is made to go on from the run before."""
    joined: list[np.ndarray] = []
    for part in parts:
        if part.stamps is None or (np.abs(part.stamps) < LATEST_STAMP).sum() < 2:
            return None
        stamps = filled(part.stamps)
        if joined and stamps[0] <= joined[-1][-1]:
            stamps = stamps - stamps[0] + joined[-1][-1] + np.median(np.diff(stamps))
        joined.append(stamps)
    return np.concatenate(joined)
