"""The corpus's CSV form: time, the EEG in volts, and the tag. An NY header and an act table may lie beside it."""

import csv
import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from p300dl.core.channels.names import is_trigger
from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.core.text.table_head import TableHead, peek, read_head
from p300dl.events.clock import measure_rate
from p300dl.events.triggers import find_tags
from p300dl.formats.ny.header import IMAGERY_CODES, NyHeader, read_header
from p300dl.formats.ny.tagged import assemble, companions, write_tagged
from p300dl.formats.series.clock import LOWEST_RATE, find_breaks
from p300dl.formats.subjects import session_of, subject_of
from p300dl.formats.table.numeric_table import read_columns

log = logging.getLogger(__name__)

# The corpus counts time in samples, so only the name of a file's folder tells its rate.
_RATES = {"bi2012": 128.0, "lee2019": 200.0} | dict.fromkeys(
    ("bi2013a", "bi2014a", "bi2014b", "bi2015a", "bnci2014009", "bnci2015003", "cattan", "epflp300"), 256.0
)
_TIME = r"|t|(time|sec|sample|index|unnamed).*"
_MILLISECONDS = r"(ms|msec|milliseconds)\W?$"
_TAGS = ("tags?", "stim?", "(marker|trigger|event|label)s?")
_OTHER_UNIT = re.compile(r"(?<![a-z])([uµμmn]V|(micro|milli|nano)volts?)(?![a-z])", re.IGNORECASE)
_LARGEST_STEP_IN_VOLTS = 0.01  # most steps of EEG in µV are larger, and such a table is not the corpus's
_BLOCK_SAMPLES = 2**14


def recognise(path: Path) -> bool:
    head = peek(path)
    if head is None or head.width < 3 or len(head.rows) < 2 or "identifier" in head.keys:  # OpenViBE's events
        return False
    time, signal, tag = _layout(head)
    if head.is_named and not re.fullmatch(_TIME, head.keys[time]):
        return False
    if not companions(path)[1].exists() and _is_another_table(head, signal):
        return False
    return bool(np.mean(np.diff(head.column(time)) >= 0) > 0.9 and np.mean(head.column(tag) == 0) > 0.5)


def _is_another_table(head: TableHead, signal: list[int]) -> bool:
    """Whether the columns between time and tag are not plain EEG in volts, so that the general reader is needed."""
    names = [head.names[column] for column in signal if column < len(head.names)]
    if any(map(is_trigger, names)) or _OTHER_UNIT.search(" ".join([*names, *map(" ".join, head.preamble)])):
        return True
    steps = np.abs(np.diff([head.column(column) for column in signal]))
    return bool(np.count_nonzero(steps > _LARGEST_STEP_IN_VOLTS) > np.count_nonzero(steps > 0) / 2)


def _layout(head: TableHead) -> tuple[int, list[int], int]:
    """The columns of the time, the EEG and the tag: by name where they have one, and otherwise by position."""

    def named(patterns: tuple[str, ...], otherwise: int) -> int:
        keys = list(enumerate(head.keys))
        return next((at for pattern in patterns for at, key in keys if re.fullmatch(pattern, key)), otherwise)

    time, tag = named(("time.*",), 0), named(_TAGS, head.width - 1)
    notes = [column for column in range(head.width) if head.is_named and head.is_text(column)]
    return time, [column for column in range(head.width) if column not in (time, tag, *notes)], tag


def read(path: Path, options: ReadOptions) -> Recording:
    head = read_head(path)
    time, signal, tag = _layout(head)
    if not signal or not head.rows:
        raise P300Error(f"{path} has no rows of time, EEG and tag. Check that it is the right file.")
    if head.is_named and len(head.names) != head.width:
        raise P300Error(f"{path} has {head.width} columns but {len(head.names)} names. Name each in the header.")
    if notes := [name for column, name in enumerate(head.names) if column not in (time, tag, *signal)]:
        log.warning("%s: left out %s, which hold text.", path, listing(notes))
    columns = read_columns(head, signal=signal, numbers=[time, tag], gain=options.gain("V"))
    times, tags = columns.numbers[time], columns.numbers[tag]
    if head.is_named and re.search(_MILLISECONDS, head.keys[time]):
        times = times / 1000
    rate = measure_rate(times)
    _, header_path, _ = companions(path)
    if header_path.exists():
        header = read_header(header_path, options.sfreq)
    else:
        header = _guess_header(head, len(signal), rate, tags, options)
    if head.is_named:  # its own names follow the columns if these were moved
        header = replace(header, ch_names=tuple(head.names[column].removeprefix("'") for column in signal))
    if rate and "breaks" not in header.recording.get("header", {}).get("p300dl", ()):
        header = replace(header, breaks=find_breaks(times * (rate / header.sfreq), header.sfreq, str(path)))
    return assemble(path, columns.signal, tags, header, options)


def _guess_header(
    head: TableHead, n_channels: int, rate: float | None, tags: np.ndarray, options: ReadOptions
) -> NyHeader:
    """What the table and its path tell, where no ``.yml`` lies beside it."""
    path, folder = head.path, head.path.absolute().parent.name
    corpus_rate = next((hz for name, hz in _RATES.items() if folder.lower().startswith(name)), None)
    sfreq = options.sfreq or (rate if rate and rate >= LOWEST_RATE else corpus_rate if rate == 1 else None)
    if sfreq is None:
        raise P300Error(
            f"{path} does not give its sampling rate: its first column counts samples, or is not in seconds. State it "
            "with --sfreq or dataset.sfreq (most of the corpus has 256 Hz), or put the recording's .yml beside it."
        )
    if not options.sfreq and rate == 1:
        log.warning("%s: took %g Hz, the corpus's rate for %s. State another with --sfreq.", path, sfreq, folder)
    names = tuple(f"EEG{number}" for number in range(1, n_channels + 1))
    if not (head.is_named or options.ch_names):
        log.warning("%s names no channels, so they are called EEG1, EEG2 and so on. Name them with --ch-names.", path)
    person = {"subject": subject_of(path) or path.stem, "session": session_of(path)}
    header = NyHeader(sfreq, names, database=folder if corpus_rate else "", recording=person)
    if options.codes or not _is_imagery(*find_tags(tags, str(path)), sfreq):
        return header
    log.warning("%s: its tags are those of motor imagery. If it is a P300 recording, give --codes.", path)
    return replace(header, paradigm="MI", codes=IMAGERY_CODES)


def _is_imagery(onsets: np.ndarray, tags: np.ndarray, sfreq: float) -> bool:
    """Classes of about equal size, which either have tags that P300 lacks or come seconds apart."""
    if len(tags) < 2 or not np.isin(tags, list(IMAGERY_CODES.values())).all():
        return False
    balanced = np.bincount(tags).max() <= 0.65 * len(tags)
    return bool(balanced and (tags.max() > 2 or np.median(np.diff(onsets)) >= 2 * sfreq))


def write(recording: Recording, path: str | Path) -> Path:
    """Write time in seconds, volts and tags, with an NY header and an act table. No existing file is overwritten."""
    path = Path(path)
    if path.suffix.lower() != ".csv":
        raise P300Error(f"{path}: the name of a CSV file must end in .csv.")

    def write_signal(partial: Path, tags: np.ndarray) -> None:
        # Nine digits give every float32 back exactly.
        row = "%.6f," + "%.9g," * len(recording.ch_names) + "%d\n"
        # A spreadsheet would run a name that starts like a formula.
        names = [re.sub(r"^(?=[=+@\t\r-])", "'", name) for name in recording.ch_names]
        with partial.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerow(["time", *names, "tag"])
            for start in range(0, len(tags), _BLOCK_SAMPLES):
                samples = np.arange(start, min(start + _BLOCK_SAMPLES, len(tags)))
                volts = recording.data[:, samples].T.astype(float) / 1e6
                block = np.column_stack([samples / recording.sfreq, volts, tags[samples]])
                file.write(row * len(block) % tuple(block.ravel().tolist()))

    return write_tagged(recording, path, write_signal)
