"""OpenViBE's CSV files: the current layout with its event columns, and the older one with a file of stimulations."""

import logging
import re
from itertools import islice
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.core.text.table_head import TableHead, peek, read_head
from p300dl.core.text.tables import read_table, real_number, whole_number
from p300dl.events.streams import channel_names, recording_from_streams
from p300dl.formats.subjects import identified
from p300dl.formats.table.numeric_table import Columns, read_columns

log = logging.getLogger(__name__)

_TIME = re.compile(r"time:(\d+(?:[.,]\d+)?)hz")
_OLD_TIME, _OLD_RATE, _EPOCH = "time(s)", "samplingrate", "epoch"
_CODE, _DATE, _DURATION = "eventid", "eventdate", "eventduration"
_STIMULATION_COLUMNS = (("event id", "event date"), ("identifier", "time (s)"))
_ROLE_WORDS = re.compile(r"signals?|eeg|data|stim[a-z]*|events?|markers?|[\W_]")

Stimulations = list[tuple[float, int]]


def recognise(path: Path) -> bool:
    return (head := peek(path)) is not None and _holds_signal(head)


def _holds_signal(head: TableHead) -> bool:
    return any(map(_TIME.fullmatch, head.keys)) or {_OLD_TIME, _OLD_RATE} <= set(head.keys)


def _holds_stimulations(path: Path) -> bool:
    head = peek(path)
    return bool(head and not _holds_signal(head) and ({_CODE, _DATE} <= {*head.keys} or "identifier" in head.keys))


def read(path: Path, options: ReadOptions) -> Recording:
    head = read_head(path)
    keys = head.keys
    if not _holds_signal(head):
        raise P300Error(
            f"{path} is no OpenViBE signal: its header has neither Time:<rate>Hz nor Time (s) with Sampling Rate. "
            "If it holds the stimulations, give the signal's file instead."
        )
    if twice := sorted({key for key in (_CODE, _DATE) if keys.count(key) > 1}):
        raise P300Error(f"{path} has several columns named {listing(twice)}. Keep one.")
    time = next(at for at, key in enumerate(keys) if key == _OLD_TIME or _TIME.fullmatch(key))
    signal = _channel_columns(head, time)
    events = [keys.index(key) for key in (_CODE, _DATE) if key in keys]
    columns = read_columns(head, signal=signal, numbers=[time], text=events, gain=options.gain())
    stamps = columns.numbers[time]
    if not signal or not len(stamps):
        raise P300Error(f"{path} holds a header and no signal. Record it again.")
    sfreq = options.sfreq or _stated_rate(head, time)
    _check_times(path, stamps, columns.line, sfreq)
    markers = _own_events(head, columns, stamps) if _CODE in keys and options.markers is None else []
    if not markers and (companion := _companion(path, options.markers)):
        markers = _read_stimulations(companion)
    elif not markers:
        log.warning("%s holds no events, and no file of stimulations matches it. Name one with --markers.", path)
    names = channel_names([head.names[at] for at in signal])
    recording = recording_from_streams(
        columns.signal, stamps, markers, sfreq=sfreq, ch_names=names, source=str(path), options=options
    )
    return identified(recording, path)


def _channel_columns(head: TableHead, time: int) -> list[int]:
    """The channels lie between OpenViBE's own columns. One outside was added later, and may well hold the labels."""
    own = [at for at, key in enumerate(head.keys) if at == time or key in (_EPOCH, _OLD_RATE, _CODE, _DATE, _DURATION)]
    others = [at for at in range(len(head.keys)) if at not in own]
    channels = [at for at in others if own[0] < at < own[-1]] or others
    if added := [head.names[at] for at in others if not channels[0] <= at <= channels[-1]]:
        log.warning("%s: left out the added columns %s.", head.path, listing(added))
    return channels


def _stated_rate(head: TableHead, time: int) -> float:
    found = _TIME.fullmatch(head.keys[time])
    sfreq = real_number(found[1]) if found else head.number(0, head.keys.index(_OLD_RATE))
    if not 0 < sfreq < np.inf:
        raise P300Error(f"{head.path} has no sampling rate in its header or first row. State it with --sfreq.")
    return sfreq


def _check_times(path: Path, stamps: np.ndarray, line: np.ndarray, sfreq: float) -> None:
    back = np.flatnonzero(np.diff(stamps) < -0.5 / sfreq)
    if len(back) and (stamps[back] - stamps[back + 1]).min() < 1:
        raise P300Error(
            f"{path}, line {line[back[0] + 1]}: time steps back, so the rows are overlapping epochs or were sorted. "
            "Write the continuous signal, before any epoching box, and keep its rows in order."
        )


def _own_events(head: TableHead, columns: Columns, stamps: np.ndarray) -> Stimulations:
    """An event's date can differ from the time of its row."""
    dates = _filled(columns.cells[head.keys.index(_DATE)]) if _DATE in head.keys else {}
    markers = []
    for row, codes in _filled(columns.cells[head.keys.index(_CODE)]).items():
        markers += _cell_events(codes, dates.get(row, str(stamps[row])), f"{head.path}, line {columns.line[row]}")
    return markers


def _filled(cells: np.ndarray) -> dict[int, str]:
    """By row, the cells that hold text."""
    return {row: cell.strip() for row, cell in enumerate(cells) if isinstance(cell, str) and cell.strip()}


def _cell_events(codes: str, dates: str, place: str) -> Stimulations:
    """Simultaneous events are joined by colons in each cell."""
    numbers = [whole_number(code) for code in codes.split(":")]
    times = [real_number(date) for date in dates.split(":")]
    if None in numbers or len(times) not in (1, len(numbers)) or not np.isfinite(times).all():
        raise P300Error(
            f"{place}: the event ids {codes[:60]!r} and dates {dates[:60]!r} must be whole numbers and as many "
            "times in seconds, joined by colons. A spreadsheet may have changed them: use the original file."
        )
    return [(times[at % len(times)], code or 0) for at, code in enumerate(numbers)]


def _companion(path: Path, stated: str | None) -> Path | None:
    """The file of stimulations: the one named like the signal's, or the only one beside the only signal."""
    if stated is not None:
        given = Path(str(stated)).expanduser()
        return given if given.is_file() else path.parent / given
    siblings = sorted(one for one in path.parent.iterdir() if one.suffix == path.suffix and one != path)
    key = _ROLE_WORDS.sub("", path.stem.lower())
    found = [one for one in siblings if _ROLE_WORDS.sub("", one.stem.lower()) == key and _holds_stimulations(one)]
    if not found and not any(map(recognise, siblings)):
        found = list(islice(filter(_holds_stimulations, siblings), 2))
    if len(found) > 1:
        raise P300Error(f"{path}: both {found[0].name} and {found[1].name} hold stimulations. Name one with --markers.")
    return found[0] if found else None


def _read_stimulations(path: Path) -> Stimulations:
    head = read_head(path)
    code, date = _STIMULATION_COLUMNS["identifier" in head.keys]
    return [
        event
        for line, row in read_table(path, (code, date))
        if row[code]
        for event in _cell_events(row[code], row[date], f"{path}, line {line}")
    ]
