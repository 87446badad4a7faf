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

    The table may hold epochs if a column numbers them, or if its time starts before 0. ``of_epochs`` then lists the
    columns that say what each is or which channel a row holds, and is otherwise None.
    """

    names: list[str]
    units: dict[int, str]
    declared: dict[int, str]
    signal: list[int]
    roles: dict[int, Role]
    time: int | None
    counter: int | None
    sfreq: float | None
    of_epochs: list[int] | None


def plan_of(head: TableHead, layout: TableLayout, options: ReadOptions) -> ColumnPlan:
    names, units = _without_units(head, layout.columns(head, _written_names(head)))
    names = list(options.ch_names) if options.ch_names and len(options.ch_names) == len(names) else _told_apart(names)
    time = _time(head, names, layout, options.time)
    roles = _roles(head, names, time, options)
    declared = _without_numbers(head, names, layout)
    if layout.eeg and names != list(options.ch_names or ()):
        for at, name in enumerate(names):
            if found := re.fullmatch(layout.eeg, name, re.IGNORECASE):
                names[at] = next((one for one in layout.electrodes if key_of(one) == key_of(found[1])), found[1])
            elif at not in declared:
                declared[at] = "" if re.fullmatch(layout.spare, name, re.IGNORECASE) else "are not EEG"
    declared |= {at: "" for at in (*roles, time) if at is not None}

    numeric = [at for at in range(head.width) if head.cells(at) and not head.is_text(at)]
    counter = next((at for at in numeric if re.fullmatch(COUNTER, key_of(names[at]).removeprefix("eeg"))), None)
    signal = [
        at for at in range(head.width) if at not in declared and is_eeg(names[at]) and not is_auxiliary(names[at])
    ]
    usual = {"auto", *(channel_key(names[at]) for at in signal)}
    if any(channel_key(one) not in usual and not one.startswith("-") for one in options.channels or ()):
        signal = sorted({*signal, *numeric})  # the user may ask for any column

    of_epochs = None
    if time is not None and (named_column(names, _EPOCH) is not None or any(_first_times(head, time) < 0)):
        kinds = [at for at, name in enumerate(names) if has_key(name, KINDS) and key_of(name) != "value"]
        kinds = [] if options.markers else kinds[:1]
        of_epochs = [at for at in (*roles, *kinds, named_column(names, "channel")) if at is not None]
        declared |= dict.fromkeys(kinds, "")
        signal = [at for at in signal if at not in kinds]
    sfreq = real_number(head.setting(rf"{_RATE}(\d{{1,6}}(?:[.,]\d{{1,9}})?)"))
    return ColumnPlan(names, units, declared, signal, roles, time, counter, sfreq if sfreq > 0 else None, of_epochs)


def _roles(head: TableHead, names: list[str], time: int | None, options: ReadOptions) -> dict[int, Role]:
    if stated := [_position(one, names, "--markers", head) for one in stated_columns(options)]:
        return dict(zip(stated, stated_roles([names[at] for at in stated]), strict=True))
    # A column y holds labels, unless its fractions show it to be an axis.
    axes = [at for at, name in enumerate(names) if key_of(name) == "y" and not (head.column(at) % 1 == 0).all()]
    return {at: role for at, name in enumerate(names) if at not in (time, *axes) and (role := role_of(name))}


def _without_numbers(head: TableHead, names: list[str], layout: TableLayout) -> dict[int, str]:
    """The columns of text and the empty ones, each with what to say of it. An electrode may just start late."""
    declared = {at: "hold text" for at in range(head.width) if head.is_text(at)}
    for at, name in enumerate(names):
        if not head.cells(at) and not _is_surely_eeg(name, layout):
            declared[at] = "are empty in the first rows" if is_eeg(name) and at < len(head.names) else ""
    return declared


def names_a_channel(name: str) -> bool:
    """Whether the name is an electrode's, or a channel's by number."""
    return is_electrode(name) or bool(_CHANNEL.fullmatch(name))


def _is_surely_eeg(name: str, layout: TableLayout) -> bool:
    if layout.eeg and re.fullmatch(layout.eeg, name, re.IGNORECASE):
        return True
    return names_a_channel(name) and not name.startswith("Column")


def _written_names(head: TableHead) -> list[str]:
    """The header's names, with ``Column 3`` for a third that has none."""
    written = [] if is_numbering(head.names) and not any(map(str.isalpha, head.names[-1])) else list(head.names)
    # R leaves out the name of its row numbers.
    is_numbered = len(head.rows) > 2 and bool((head.column(0) == np.arange(1, len(head.rows) + 1)).all())
    if len(written) == head.width - 1 > 0 and is_numbered and not has_key(written[0], COUNTER):
        written.insert(0, "Index")
    return [name or f"Column {at}" for at, name in enumerate([*written, *[""] * (head.width - len(written))], 1)]


def _without_units(head: TableHead, names: list[str]) -> tuple[list[str], dict[int, str]]:
    """The bare names, and the units: from a setting, from a row of their own, or from names such as ``Fz (mV)``."""
    units = dict.fromkeys(range(len(names)), unit) if (unit := head.setting(rf"units?\W+({_UNIT})\b")) else {}
    for row in (row for row in head.preamble if len(row) >= len(names) / 2):
        cells = (re.fullmatch(rf"\W?({_UNIT})\W?", cell, re.IGNORECASE) for cell in row[head.margin :])
        units |= {at: found[1] for at, found in enumerate(cells) if found}
    for at, name in enumerate(names):
        if found := re.fullmatch(rf"(.+?)(?: ?[(\[]({_UNIT})[)\]]|[ _]([uµμm]V))", name, re.IGNORECASE):
            names[at], units[at] = found[1], found[2] or found[3]
    return names, units


def _told_apart(names: list[str]) -> list[str]:
    """Columns of one name that are not EEG get numbers: ``Other 1``, ``Other 2``."""
    uses = Counter(names)
    return [
        name if uses[name] == 1 or is_eeg(name) else f"{name} {names[:at].count(name) + 1}"
        for at, name in enumerate(names)
    ]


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
