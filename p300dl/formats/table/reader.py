"""Any table with a row for each sample: CSV, TSV, text or a workbook's sheet."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from p300dl.core.channels.names import is_electrode
from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.core.text.table_head import TableHead, peek
from p300dl.core.text.tables import real_number
from p300dl.formats.series.assembly import Series, assemble
from p300dl.formats.series.columns import EventValue, Role, key_of
from p300dl.formats.series.epochs import assemble_epochs
from p300dl.formats.series.lines import Line
from p300dl.formats.subjects import owner_folder, subject_of
from p300dl.formats.table import workbook
from p300dl.formats.table.layouts import LAYOUTS, TableLayout, described, layout_of
from p300dl.formats.table.numeric_table import Columns, read_columns
from p300dl.formats.table.plan import ColumnPlan, named_column, names_a_channel, plan_of

log = logging.getLogger(__name__)

_FEWEST_ROWS = 32  # of a table in no known layout
_OTHER_SENSOR = 0.02  # more of the rows than are lost one at a time


def kind_of(path: Path) -> str | None:
    """The layout's name. A table in none must name EEG channels or hold events, and give its rate."""
    if path.suffix.lower() == ".xlsx" or (head := peek(path)) is None:
        return None
    if (name := layout_of(head)) != "table":
        return name
    plan = plan_of(head, LAYOUTS[name], ReadOptions())
    if not _holds_signal(head, plan):
        return None
    has_rate = plan.sfreq or (plan.time is not None and np.median(np.diff(head.column(plan.time))) != 1)
    return name if has_rate else None


def may_hold_signal(path: Path) -> bool:
    """Whether a table that does not give its rate looks like a recording otherwise."""
    head = None if path.suffix.lower() == ".xlsx" else peek(path)
    return head is not None and _holds_signal(head, plan_of(head, LAYOUTS["table"], ReadOptions()))


def _holds_signal(head: TableHead, plan: ColumnPlan) -> bool:
    if len(head.rows) < _FEWEST_ROWS or not plan.signal or _lists_events(head):
        return False
    named = any(names_a_channel(plan.names[at]) for at in plan.signal)
    lively = [at for at in plan.signal if np.mean(np.diff(head.column(at)) != 0) > 0.5]
    return bool(lively) and (named or any(np.mean(np.nan_to_num(head.column(at)) == 0) > 0.5 for at in plan.roles))


def _lists_events(head: TableHead) -> bool:
    has_onsets = any(re.search("onset|timing|latency", key) for key in head.keys)
    return has_onsets and not any(map(names_a_channel, head.names))


def read(path: Path, options: ReadOptions) -> Recording:
    with workbook.as_table(path, 2) as head:
        return _read(head, path, options)


def _read(head: TableHead, path: Path, options: ReadOptions) -> Recording:
    name = options.format or layout_of(head)
    if name == "muse" and not LAYOUTS[name].fits(head):
        raise P300Error(f"{path} has no header with timestamps, TP9, AF7, AF8, TP10. Add it as the first line.")
    if name == "table" and _lists_events(head) and not options.channels:
        raise P300Error(
            f"{path} looks like a table of events, with the columns {listing(head.names, 32)}. Give it to its "
            "recording with --events. If it is a signal, say which columns are EEG with --channels."
        )
    if len(head.rows) < (_FEWEST_ROWS if name == "table" else 1):
        found = f"the columns {listing(head.names, 32)}" if head.names else f"{head.width} columns"
        raise P300Error(
            f"{path} has {found}, but {len(head.rows) or 'no'} rows of samples. A recording needs a row for each "
            "sample: if its rows are channels, transpose it."
        )
    layout = described(name, head)
    plan = plan_of(head, layout, options)
    if not plan.signal:
        raise P300Error(f"{path} has no column of EEG, only {listing(plan.names, 32)}. Name some with --channels.")
    clocks = [at for at in (plan.time, plan.counter) if at is not None]
    dates = [at for at in clocks if head.is_date(at)]
    coded = list({*plan.roles, *(plan.of_epochs or ())})
    columns = read_columns(head, signal=plan.signal, numbers=clocks, coded=coded, dates=dates)
    # The user's names for all columns are in the plan already.
    options = replace(options, ch_names=None) if list(options.ch_names or ()) == plan.names else options
    if epochs := _epochs(path, plan, layout, columns, options):
        return epochs
    series = _series(path, plan, layout, columns)
    if not series.signal.shape[1]:
        raise P300Error(f"{path} has a header but no samples. Record it again.")
    if name == "brainflow" and layout.electrodes and is_electrode(layout.electrodes[0]) and not options.ch_names:
        log.warning("%s names no channels. By its width they are the %s's. See --ch-names.", path, layout.device)
    _mention_delay(head, path, options)
    recording = assemble(series, layout, options)
    return replace(recording, subject=subject_of(path) or owner_folder(path)) if name == "muse" else recording


def _epochs(
    path: Path, plan: ColumnPlan, layout: TableLayout, columns: Columns, options: ReadOptions
) -> Recording | None:
    """The epochs, if the times start anew for each, as in MNE's ``to_data_frame``. A row may hold one channel alone."""
    if plan.of_epochs is None or plan.time is None:
        return None
    lines = {
        plan.names[at]: Line.of(plan.names[at], Role.LABEL, columns.cells[at], layout.meaning) for at in plan.of_epochs
    }
    signal, names = columns.signal, [plan.names[at] for at in plan.signal]
    rows, units = np.arange(signal.shape[1]), [plan.units.get(at) for at in plan.signal]
    channel = next((lines.pop(name) for name in list(lines) if key_of(name) == "channel"), None)
    if channel and channel.words and (value := named_column(names, "value")) is not None:
        signal, names, units = signal[value], list(channel.words), [units[value]] * len(channel.words)
        if len(rows) % len(names) or (channel.values.reshape(-1, len(names)) != channel.values[: len(names)]).any():
            raise P300Error(f"{path} has a row for each channel, but not in one order. Save it with a column for each.")
        signal, rows = signal.reshape(-1, len(names)).T, rows[:: len(names)]
    times = columns.numbers[plan.time][rows]
    known = np.flatnonzero(np.isfinite(times))
    n_epochs = 1 + np.count_nonzero(np.diff(times[known]) < -np.ptp(times[known]) / 2) if len(known) else 0
    # Trials that hold several flashes are pieces of continuous signal. Their triggers change, and their time is from 0.
    changing = [name for name, line in lines.items() if np.count_nonzero(np.diff(line.values)) > n_epochs + 2]
    if n_epochs < 2 or (changing and times[known].min() >= 0 and named_column(plan.names, "epoch") is None):
        return None
    by_epoch = np.where(np.isfinite(times), times, np.nan)[: len(rows) // n_epochs * n_epochs].reshape(n_epochs, -1)
    times = np.fmax.reduce(by_epoch)
    if by_epoch.size < len(rows) or (by_epoch < times).any() or len(times) < 2 or not (np.diff(times) > 0).all():
        raise P300Error(
            f"{path}: its time starts anew for each of {n_epochs} epochs, but they do not all have the same times. "
            "Export them again. To read them as continuous signal, give --time none and --sfreq."
        )
    if not lines:
        raise P300Error(
            f"{path} has epochs but no label for each, only {listing(plan.names, 32)}. Name it with --markers."
        )
    at_zero = rows.reshape(n_epochs, -1)[:, np.abs(times).argmin()]
    steady = [name for name in lines if name not in changing]
    series = Series(
        path=path,
        names=names,
        signal=signal.reshape(len(names), n_epochs, -1).swapaxes(0, 1),
        loaded=list(range(len(names))),
        units={at: unit for at, unit in enumerate(units) if unit},
        sfreq=plan.sfreq,
    )
    return assemble_epochs(series, times, {name: lines[name].at(at_zero) for name in steady or changing}, options)


def _series(path: Path, plan: ColumnPlan, layout: TableLayout, columns: Columns) -> Series:
    signal = columns.signal
    stamps, counter = (None if at is None else columns.numbers[at] for at in (plan.time, plan.counter))
    lines = [Line.of(plan.names[at], role, columns.cells[at], layout.meaning) for at, role in plan.roles.items()]
    notes: list[tuple[float, int, EventValue]] = []
    if not (kept := _samples(signal, lines, layout, has_stamps=stamps is not None)).all():
        before = np.cumsum(kept)
        for line in lines:
            rows = np.flatnonzero(~kept & (line.values != 0))
            times = np.full(len(rows), np.nan) if stamps is None else stamps[rows]
            notes += zip(times.tolist(), before[rows].tolist(), line.at(rows), strict=True)
        signal, lines = signal[:, kept], [replace(line, values=line.values[kept]) for line in lines]
        stamps, counter = (None if one is None else one[kept] for one in (stamps, counter))
    return Series(
        path=path,
        names=plan.names,
        declared=plan.declared,
        signal=signal,
        loaded=plan.signal,
        units=plan.units,
        stamps=stamps,
        time_name="" if plan.time is None else plan.names[plan.time],
        counter=counter,
        sfreq=plan.sfreq,
        lines=lines,
        notes=sorted(notes, key=lambda note: note[1]),
    )


def _samples(signal: np.ndarray, lines: list[Line], layout: TableLayout, *, has_stamps: bool) -> np.ndarray:
    """Which rows are samples. One without signal is a lost sample, unless it is an event's or another sensor's."""
    empty = np.isnan(signal[0])
    if not empty.any():
        return ~empty
    empty[empty] = np.isnan(signal[:, empty]).all(axis=0)
    before, after = np.append(False, empty[:-1]), np.append(empty[1:], False)
    is_amid_loss = before & after
    if has_stamps and empty.mean() > _OTHER_SENSOR and is_amid_loss[empty].mean() < 0.5:
        return ~empty
    has_event = np.any([line.values != 0 for line in lines], axis=0)
    if layout.event:  # all of its events have rows of their own
        return ~(empty & (has_event | ~(before | after)))
    return ~(empty & has_event & ~(is_amid_loss & has_stamps))


def _mention_delay(head: TableHead, path: Path, options: ReadOptions) -> None:
    delay = real_number(head.setting(r"filter.delay.\(ms\)\W+(\d{1,3}(?:[.,]\d+)?)"))
    if delay > 0 and options.display_latency is None:
        log.warning(
            "%s states a filter delay of %g ms, which is not applied. If its triggers are not delayed likewise, give "
            "--display-latency %g.", path, delay, round(delay / 1000, 5),
        )  # fmt: skip
