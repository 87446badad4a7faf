"""What each column of a table is for, judged by the header, the lines above it and the first rows."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from p300dl.core.channels.matching import channel_key
from p300dl.core.channels.names import is_auxiliary, is_eeg, is_electrode
from p300dl.core.errors import P300Error, hint, listing
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.text.table_form import is_numbering
from p300dl.core.text.table_head import TableHead
from p300dl.core.text.tables import real_number
from p300dl.formats.series.clock import COUNTER, likeliest_clock, seconds_of
from p300dl.formats.series.columns import KINDS, Role, has_key, key_of, role_of
from p300dl.formats.series.lines import stated_columns, stated_roles
from p300dl.formats.table.layouts import TableLayout

_CHANNEL = re.compile(r"(eeg|exg|ch(an(nel)?)?|e|electrode|column)[\W_]*\d+", re.IGNORECASE)
_EPOCH = r"(epoch|trial|segment)s?(id|number)?"
_SHORTEST_EPOCH = 8  # samples; a stamp that comes back sooner is jitter
_UNIT = r"[uµμmn]?V|(?:micro|milli|nano)?volts?"
_RATE = r"(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|sampling(?=:)|\b(?:fs|srate|sfreq)\b)(?:[ _]*\(hz\))?[\W_]*(?:eeg_)?"


@dataclass(frozen=True)
class ColumnPlan:
    """Columns by their position. ``declared`` says why one is not EEG, and ``roles`` which hold events.

    The table ``may_hold_epochs`` if a column numbers them, or if its time starts before 0. ``of_epochs`` may then say
    what each is, or which channel a row holds.
    """

    names: list[str]
    units: dict[int, str]
    declared: dict[int, str]
    signal: list[int]
    roles: dict[int, Role]
    time: int | None
    counter: int | None
    sfreq: float | None
    may_hold_epochs: bool
    of_epochs: list[int]


def plan_of(head: TableHead, layout: TableLayout, options: ReadOptions) -> ColumnPlan:
    names, units = _names_and_units(head, layout, options)
    time = _time(head, names, layout, options.time)
    roles = {at: role for at, name in enumerate(names) if at != time and (role := role_of(name))}
    roles = {at: role for at, role in roles.items() if key_of(names[at]) != "y" or _is_whole(head, at)}  # or an axis
    if stated := [_position(one, names, "--markers", head) for one in stated_columns(options)]:
        roles = dict(zip(stated, stated_roles([names[at] for at in stated]), strict=True))
    numeric = [at for at in range(head.width) if head.cells(at) and not head.is_text(at)]
    declared = {at: "hold text" for at in range(head.width) if head.is_text(at)}
    for at in (at for at in range(len(names)) if not head.cells(at) and not _is_surely_eeg(names[at], layout)):
        declared[at] = "are empty in the first rows" if is_eeg(names[at]) and at < len(head.names) else ""
    if layout.eeg and names != list(options.ch_names or ()):
        for at, name in enumerate(names):
            if found := re.fullmatch(layout.eeg, name, re.IGNORECASE):
                names[at] = next((one for one in layout.electrodes if key_of(one) == key_of(found[1])), found[1])
            elif at not in declared:
                declared[at] = "" if re.fullmatch(layout.spare, name, re.IGNORECASE) else "are not EEG"
    declared |= dict.fromkeys([*roles, *([] if time is None else [time])], "")
    signal = [
        at for at in range(head.width) if at not in declared and is_eeg(names[at]) and not is_auxiliary(names[at])
    ]
    usual = {"auto", *(channel_key(names[at]) for at in signal)}
    if any(channel_key(one) not in usual and not one.startswith("-") for one in options.channels or ()):
        signal = sorted({*signal, *numeric})
    counter = next((at for at in numeric if re.fullmatch(COUNTER, key_of(names[at]).removeprefix("eeg"))), None)
    of_epochs, is_numbered = [], named_column(names, _EPOCH) is not None
    is_cut = time is not None and (is_numbered or any(_first_times(head, time) < 0))
    if is_cut:
        kinds = [at for at, name in enumerate(names) if has_key(name, KINDS) and key_of(name) != "value"]
        kinds = [] if options.markers else kinds[:1]
        of_epochs = [at for at in (*roles, *kinds, named_column(names, "channel")) if at is not None]
        declared |= dict.fromkeys(kinds, "")
        signal = [at for at in signal if at not in kinds]
    sfreq = real_number(head.setting(rf"{_RATE}(\d{{1,6}}(?:[.,]\d{{1,9}})?)") or "0") or None
    return ColumnPlan(names, units, declared, signal, roles, time, counter, sfreq, is_cut, of_epochs)


def _is_whole(head: TableHead, column: int) -> bool:
    return bool((head.column(column) % 1 == 0).all())


def names_a_channel(name: str) -> bool:
    """Whether the name is an electrode's, or a channel's by number."""
    return is_electrode(name) or bool(_CHANNEL.fullmatch(name))


def _is_surely_eeg(name: str, layout: TableLayout) -> bool:
    return (names_a_channel(name) and not name.startswith("Column")) or bool(
        layout.eeg and re.fullmatch(layout.eeg, name, re.IGNORECASE)
    )


def _names_and_units(head: TableHead, layout: TableLayout, options: ReadOptions) -> tuple[list[str], dict[int, str]]:
    written = [] if is_numbering(head.names) and not any(map(str.isalpha, head.names[-1])) else list(head.names)
    # R leaves out the name of its row numbers.
    is_numbered = len(head.rows) > 2 and bool((head.column(0) == np.arange(1, len(head.rows) + 1)).all())
    if len(written) == head.width - 1 > 0 and is_numbered and not has_key(written[0], COUNTER):
        written.insert(0, "Index")
    names = [name or f"Column {at}" for at, name in enumerate([*written, *[""] * (head.width - len(written))], 1)]
    names = layout.columns(head, names)
    is_for_all = options.ch_names is not None and len(options.ch_names) == len(names)
    units = dict.fromkeys(range(len(names)), unit) if (unit := head.setting(rf"units?\W+({_UNIT})\b")) else {}
    for row in (row for row in head.preamble if len(row) >= len(names) / 2):  # a row of units under the names
        cells = (re.fullmatch(rf"\W?({_UNIT})\W?", cell, re.IGNORECASE) for cell in row[head.margin :])
        units |= {at: found[1] for at, found in enumerate(cells) if found}
    for at, name in enumerate(names):
        if found := re.fullmatch(rf"(.+?)(?: ?[(\[]({_UNIT})[)\]]|[ _]([uµμm]V))", name, re.IGNORECASE):
            names[at], units[at] = found[1], found[2] or found[3]
    names, uses = list(options.ch_names or ()) if is_for_all else names, Counter(names)
    numbers: Counter[str] = Counter()
    for at, name in enumerate(names):
        if uses[name] > 1 and not is_eeg(name):
            numbers[name] += 1
            names[at] = f"{name} {numbers[name]}"
    return names, units


def _position(stated: str, names: list[str], option: str, head: TableHead) -> int:
    """A column by its name, or by its number from 1."""
    for same in (channel_key, key_of):
        if same(stated) in (keys := list(map(same, names))):
            return keys.index(same(stated))
    if stated.strip().isdecimal() and 1 <= int(stated[:9]) <= len(names):
        return int(stated) - 1
    raise P300Error(
        f"{option} is {stated!r}, but the columns of {head.source} are {listing(names, 64)}.{hint(stated, names)}"
    )


def _time(head: TableHead, names: list[str], layout: TableLayout, stated: str | None) -> int | None:
    if stated is not None:
        return None if str(stated).lower() == "none" else _position(str(stated), names, "--time", head)
    dates = [name for at, name in enumerate(names) if head.is_date(at)]
    columns = {name: _first_times(head, names.index(name)) for name in names if not _is_surely_eeg(name, layout)}
    clock = likeliest_clock(columns, dates)
    return None if clock is None else names.index(clock)


def _first_times(head: TableHead, column: int) -> np.ndarray:
    """A column's first values as times, up to where they start anew, as they do for each epoch."""
    values = seconds_of(head.cells(column)) if head.is_date(column) else head.column(column)
    known = np.flatnonzero(np.isfinite(values))
    restarts = known[1:][(values[known[1:]] <= values[known[:1]]) & (np.diff(values[known]) < 0)]
    return values[: restarts[0]] if len(restarts) and restarts[0] >= _SHORTEST_EPOCH else values


def named_column(names: list[str], pattern: str) -> int | None:
    return next((at for at, name in enumerate(names) if has_key(name, pattern)), None)
