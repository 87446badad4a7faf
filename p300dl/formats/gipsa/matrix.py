"""GIPSA's own files of bi2014a and Cattan2019: one matrix of time, 16 channels and events, as ``.mat`` or ``.csv``."""

import logging
import re
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.core.text.table_head import TableHead, peek, read_head
from p300dl.formats.gipsa.acts import FLASH_CODES, acts_from_events
from p300dl.formats.gipsa.notes import as_cattan, find_note, read_names
from p300dl.formats.matlab.variables import load, shapes
from p300dl.formats.subjects import identified
from p300dl.formats.table.numeric_table import read_columns

log = logging.getLogger(__name__)

SFREQ = 512.0
_DATABASES = {19: "bi2014a", 21: "Cattan2019", 22: "Cattan2019"}
_CHANNELS = {
    "bi2014a": "Fp1 Fp2 F3 AFz F4 T7 Cz T8 P7 P3 Pz P4 P8 O1 Oz O2",
    "Cattan2019": "Fp1 Fp2 FC5 Fz FC6 T7 Cz T8 P7 P3 Pz P4 P8 O1 Oz O2",
}
_EEG, _FIRST_EVENT = range(1, 17), 17
_EARLIEST_UNIX_TIME, _ROWS_TO_TELL_A_RATE = 1e8, 50
_LAYOUT = "time, 16 channels and events: 19 columns in bi2014a, 21 or 22 in Cattan2019"


def recognise(path: Path) -> bool:
    if re.match("header|questionnaire", path.name, re.IGNORECASE):
        return False
    if path.suffix.lower() == ".mat":
        found = shapes(path)
        return len(found) == 1 and _is_its_matrix(*found.popitem())
    head = peek(path)
    if head is None or head.width not in _DATABASES or not head.rows or head.keys[-1:] == ("tag",):
        return False
    if _has_another_clock_or_names(head):
        return False
    # The corpus's CSV may be as wide, but has EEG where these files have whole event codes.
    codes = head.column(_FIRST_EVENT)
    return bool(np.mean(codes == np.round(codes)) > 0.9 and np.mean(np.isin(codes, FLASH_CODES) | (codes == 0)) > 0.5)


def _has_another_clock_or_names(head: TableHead) -> bool:
    """Any table of a time, 16 channels and two columns of events is as wide as these files."""
    if len(head.keys) > _FIRST_EVENT and not re.match(r"event|\d", head.keys[_FIRST_EVENT]):
        return True
    times = head.column(0)
    with np.errstate(invalid="ignore", over="ignore"):  # a damaged clock is at no rate
        step = (times[-1] - times[0]) / max(1, len(times) - 1)
    is_at_its_rate = np.isclose(step, [1 / SFREQ, 1000 / SFREQ, 1], rtol=0.02).any()  # in seconds, ms or samples
    return bool(times[0] > _EARLIEST_UNIX_TIME or (len(times) >= _ROWS_TO_TELL_A_RATE and not is_at_its_rate))


def read(path: Path, options: ReadOptions) -> Recording:
    data, events, own_names = (_read_mat if path.suffix.lower() == ".mat" else _read_csv)(path, options.gain())
    database, sfreq = _DATABASES[_FIRST_EVENT + len(events)], options.sfreq or SFREQ
    recording = Recording(
        data,
        sfreq,
        own_names or _channel_names(path, database, options),
        acts_from_events(events, sfreq, str(path), options),
        source=str(path),
        header={"id": {"database": database}},
    )
    recording = identified(recording, path)
    return as_cattan(recording, path, options) if database == "Cattan2019" else recording


def _is_its_matrix(name: str, shape: tuple[int, ...] | None) -> bool:
    return name in ("samples", "data") and shape is not None and len(shape) == 2 and shape[1] in _DATABASES


def _read_mat(path: Path, gain: float) -> tuple[np.ndarray, list[np.ndarray], tuple[str, ...]]:
    """The signal (channels, samples) in µV, the columns of events, and no channel names."""
    matrices = [matrix for name, matrix in load(path).items() if _is_its_matrix(name, matrix.shape)]
    if not matrices or matrices[0].dtype.kind == "U":
        raise P300Error(f"{path} has no matrix named samples or data with {_LAYOUT}. Check that it is the right file.")
    columns = matrices[0].T
    with np.errstate(over="ignore", invalid="ignore"):
        data = np.multiply(columns[_EEG.start : _EEG.stop], gain, dtype=np.float32, order="C")
    return data, list(columns[_FIRST_EVENT:]), ()


def _read_csv(path: Path, gain: float) -> tuple[np.ndarray, list[np.ndarray], tuple[str, ...]]:
    """Like :func:`_read_mat`, with the names of a header row if someone has added one."""
    head = read_head(path)
    if head.width not in _DATABASES or not head.rows:
        raise P300Error(f"{path} has {head.width} columns and not {_LAYOUT}. Check that it is the right file.")
    columns = read_columns(head, signal=_EEG, numbers=range(_FIRST_EVENT, head.width), gain=gain)
    named = head.is_named and len(head.names) == head.width
    return columns.signal, list(columns.numbers.values()), head.names[_EEG.start : _EEG.stop] if named else ()


def _channel_names(path: Path, database: str, options: ReadOptions) -> tuple[str, ...]:
    usual = tuple(_CHANNELS[database].split())
    if options.ch_names:
        return usual
    header = find_note(path, "header")
    names = read_names(header) if header else []
    names = names[next((i for i, name in enumerate(names) if name.lower().startswith("time")), 0) :]  # after any title
    if len(names) == len(_EEG):
        return tuple(names)
    if _DATABASES.get(len(names)) == database:
        return tuple(names[_EEG.start : _EEG.stop])
    if header and len(names) not in _DATABASES:
        raise P300Error(
            f"{header} lists {len(names)} names, which cannot be paired with the columns of {path.name} ({_LAYOUT}). "
            "Get the header again, or give --ch-names."
        )
    log.warning(
        "%s: no Header.csv or Header.mat of %s lies beside it, so its channels are taken as %s. The data set's report "
        "and its readers disagree on some.",
        path,
        database,
        listing(usual, len(usual)),
    )
    return usual
