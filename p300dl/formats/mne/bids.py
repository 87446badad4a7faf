"""The tables that BIDS keeps beside a recording: ``_events.tsv`` and ``_channels.tsv``."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.channels.names import is_electrode
from p300dl.core.errors import P300Error
from p300dl.core.recordings.acts import Acts
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.text.tables import is_missing, read_table, real_number
from p300dl.formats.folders import bare_stem
from p300dl.formats.ny.act_table import parse_acts

log = logging.getLogger(__name__)

Rows = list[tuple[int, str, dict[str, str]]]
"""Each event's sample, the place that an error should name, and its cells."""

_TYPES_THAT_SAY_NOTHING = ("UNKNOWN", "NONE", "OTHER", "REF")  # a reference may be an electrode like any other
_NO_EVENT_NAMES = ("onset", "duration", "sample", "response_time", "hed", "")


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f"{bare_stem(path)}_{suffix}.tsv")


def apply_channels(path: Path, info: Any) -> None:
    """Give MNE's ``info`` the types and the bad channels that the table states, if there is one.

    Where it leaves a type open, the channel's name decides, and then the file's own type.
    """
    if not (table := _beside(path, "channels")).is_file():
        return
    rows = [row for _, row in read_table(table, ["name"]) if row["name"] in info.ch_names]
    kinds = {}
    for row in rows:
        if not (is_missing(stated := row.get("type", "").upper()) or stated in _TYPES_THAT_SAY_NOTHING):
            kinds[row["name"]] = {"EEG": "eeg", "TRIG": "stim"}.get(stated, "misc")
        elif is_electrode(row["name"]):
            kinds[row["name"]] = "eeg"
    info.set_channel_types(kinds, on_unit_change="ignore")
    info["bads"] = sorted({*info["bads"], *(row["name"] for row in rows if row.get("status", "").lower() == "bad")})


def event_rows(path: Path, sfreq: float) -> Rows:
    """The rows of the table of events in time order, if there is one."""
    if not (table := _beside(path, "events")).is_file():
        return []
    rows, n_untimed = [], 0
    for line, cells in read_table(table, ["onset"]):
        row = {column.replace(" ", "_"): cell for column, cell in cells.items()}
        if is_missing(row["onset"]):
            n_untimed += 1
            continue
        sample = real_number(row["onset"]) * sfreq
        if not abs(sample) < 2**53:
            raise P300Error(f"{table}, line {line}: onset is {row['onset']!r}. Write it in seconds.")
        rows.append((round(sample), f"{table}, line {line}", row))
    if n_untimed:
        log.warning("%s: left out %d events without an onset.", table, n_untimed)
    return sorted(rows, key=lambda entry: entry[0])


def event_text(row: dict[str, str]) -> str:
    """The type and value as tags, as in ``Target/2``. Further columns are named, as in ``Target/2/symbol=7``."""
    cells = {column: cell for column, cell in row.items() if column not in _NO_EVENT_NAMES and not is_missing(cell)}
    kind, value = cells.pop("trial_type", ""), cells.pop("value", "")
    # MNE-BIDS numbers the types anew, so a value says nothing where the type is itself a code.
    plain = [kind] if kind[-1:].isdecimal() else [kind, value]
    return "/".join(filter(None, [*plain, *(f"{column}={cell}" for column, cell in cells.items())]))


def stated_acts(rows: Rows, n_samples: int, source: str, options: ReadOptions) -> Acts | None:
    """The acts of a table that has the act table's columns, unless the user says what its events mean."""
    inside = [(at, place, row) for at, place, row in rows if 0 <= at < n_samples]
    flashes = [(at, place, row) for at, place, row in inside if "act" in row and not is_missing(row.get("lit"))]
    if not flashes or options.events is not None or options.codes:
        return None
    sample = np.array([at for at, _, _ in flashes], np.int64)
    return parse_acts([(place, row) for _, place, row in flashes], sample, None, source, targets=options.targets)
