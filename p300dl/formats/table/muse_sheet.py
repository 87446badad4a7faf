"""The Muse speller's sheet of epochs: a row holds 19 values in µV for each of four channels, then 1 for a target."""

import csv
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from p300dl.core.channels.devices import DEVICES
from p300dl.core.errors import P300Error
from p300dl.core.recordings.acts import UNKNOWN
from p300dl.core.recordings.estimate import interleaved, is_sorted
from p300dl.core.recordings.labels import class_by_code, label_events
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.epochs import cut
from p300dl.core.signal.frontend import FrontEnd
from p300dl.core.storage.files import atomic, shipped
from p300dl.core.text.table_head import TableHead
from p300dl.core.text.yaml_file import read_yaml
from p300dl.events.epoch_acts import in_blocks
from p300dl.formats.guards import require_new
from p300dl.formats.subjects import identified
from p300dl.formats.table import workbook
from p300dl.formats.table.numeric_table import read_columns

log = logging.getLogger(__name__)

CHANNELS = DEVICES["muse"].eeg
_RATE, _N_TIMES = 32.0, 19
_N_VALUES = len(CHANNELS) * _N_TIMES
_ROWS_LOOKED_AT = 100  # a title and enough rows to tell a column of times; a whole workbook is slow to read


def recognise(path: Path) -> bool:
    try:
        if path.suffix.lower() == ".xlsx" and len(sheets := workbook.wide_sheets(path, _N_VALUES + 1)) != 1:
            return bool(sheets)  # reading says that there are several
        with workbook.as_table(path, _N_VALUES + 1, _ROWS_LOOKED_AT) as head:
            return _holds_epochs(head)
    except P300Error:
        return False


def _holds_epochs(head: TableHead) -> bool:
    if not head.rows or head.width != _first_value(head) + _N_VALUES + 1:
        return False
    # A continuous signal of 75 channels is as wide, but starts with the time.
    return len(head.rows) < 8 or not (np.diff(head.column(_first_value(head))) > 0).all()


def _first_value(head: TableHead) -> int:
    """1 where the rows are numbered in a column of their own."""
    return int(head.width == _N_VALUES + 2 and bool((np.diff(head.column(0)) == 1).all()))


def read(path: Path, options: ReadOptions) -> Recording:
    with workbook.as_table(path, _N_VALUES + 1) as head:
        epochs, label = _read_rows(head, options)
    order, flash = _arrange(epochs, label, str(path))
    acts = in_blocks(flash * _N_TIMES, label[order], flash)
    data = epochs[order].reshape(-1, len(CHANNELS), _N_TIMES)
    return identified(Recording(data, options.sfreq or _RATE, CHANNELS, acts, source=str(path)), path)


def _read_rows(head: TableHead, options: ReadOptions) -> tuple[np.ndarray, np.ndarray]:
    """The values (epochs, 76) in µV, and the labels."""
    first = _first_value(head)
    last = first + _N_VALUES
    if head.width != last + 1 or not head.rows:
        raise P300Error(
            f"{head.source} has {len(head.rows) and head.width} columns of numbers, but a sheet of epochs has "
            f"{_N_VALUES} values and a label in each row. Remove any other columns."
        )
    columns = read_columns(head, signal=range(first, last), numbers=[last], gain=options.gain())
    tags, codes = columns.numbers[last], options.codes or {"nontarget": 0, "target": 1}
    if len(unknown := np.flatnonzero(~np.isin(tags, list(class_by_code(codes))))):
        raise P300Error(
            f"{head.source}, line {columns.line[unknown[0]]}: the label is {tags[unknown[0]]:g}, but the classes are "
            f"{dict(codes)}. Complete the row, or state the sheet's own, as in --codes target=2,nontarget=1."
        )
    label = label_events(tags, codes, head.source, trusted=bool(options.codes))
    return columns.signal.T[label != UNKNOWN], label[label != UNKNOWN]


def _arrange(epochs: np.ndarray, label: np.ndarray, source: str) -> tuple[np.ndarray, np.ndarray]:
    """An order of the rows that splits soundly into blocks, and in that order the flash that each row stands for."""
    _, originals, copy_of = np.unique(epochs, axis=0, return_index=True, return_inverse=True)
    # A flat row is no copy of another: a railed or muted headband gives many.
    original = np.where(np.ptp(epochs, axis=1) > 0, originals[copy_of.ravel()], np.arange(len(epochs)))
    own, flash = np.unique(original, return_inverse=True)
    if len(own) < len(epochs):
        log.warning(
            "%s: %d rows are copies of others. Each stays with its original, so that none leaks across a split.",
            source,
            len(epochs) - len(own),
        )
    if is_sorted(label[own]):
        log.warning("%s is sorted by class, so the classes are interleaved again. Splits cannot follow time.", source)
    flash = interleaved(label[own])[flash]
    order = np.argsort(flash, kind="stable")
    return order, flash[order]


def write(recording: Recording, path: str | Path) -> Path:
    """Write the labelled epochs as ``.xlsx`` or ``.csv``, without a header. No existing file is overwritten.

    A continuous recording is filtered and decimated as in ``configs/frontend/muse_paper.yaml``.
    """
    path = Path(path)
    if path.suffix.lower() not in (".xlsx", ".csv"):
        raise P300Error(f"{path}: the name of a sheet of epochs must end in .xlsx or .csv.")
    require_new([path])
    settings = read_yaml(shipped("configs") / "frontend" / "muse_paper.yaml")
    # The sheet holds µV: the mean is removed, and values are clipped and scaled, only when a model reads it.
    done = cut(recording, replace(FrontEnd(**settings), zero_mean=False), CHANNELS)
    kept = done.kept & (recording.acts.label != UNKNOWN)
    if not 0 < kept.sum() <= workbook.MOST_ROWS:
        raise P300Error(
            f"{recording.source} has {kept.sum()} labelled epochs, and a sheet holds 1 to {workbook.MOST_ROWS:,}. "
            "Convert it to NY instead."
        )
    if not kept.all():
        log.warning("%s: left out %d flashes without a label or with missing samples.", path, (~kept).sum())
    values, labels = done.epochs[kept].reshape(-1, _N_VALUES), recording.acts.label[kept].tolist()
    rows = ([*row.tolist(), label] for row, label in zip(values, labels, strict=True))
    with atomic(path, private=True) as partial:
        if path.suffix.lower() == ".xlsx":
            workbook.write_sheet(partial, "epochs", rows)
        else:
            with partial.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(rows)
    return path
