"""What comes with GIPSA's recordings: the column names, and Cattan2019's conditions, latencies and questionnaire."""

import logging
import math
import re
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, reading
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.core.text.tables import is_missing, read_cells, real_number, whole_number
from p300dl.formats.guards import require_plausible_size

log = logging.getLogger(__name__)

DISPLAY_LATENCY = {"PC": 0.038, "VR": 0.117}
"""Seconds by which Cattan2019's markers lead the display. None is published for bi2014a."""
_CONDITIONS = {"pc": "PC", "computer": "PC", "vr": "VR", "virtual": "VR"}
_PERSON = r"id|(subjects?|participant|sujet)[ _-]?(id|number|no\.?|#)?"


def as_cattan(recording: Recording, path: Path, options: ReadOptions, *hints: str) -> Recording:
    """The recording with its condition, latency and answers. ``hints`` may name the condition, as the path may."""
    condition = next(filter(None, map(_condition, (*hints, path.stem, path.absolute().parent.name))), None)
    recording = replace(recording, traits=recording.traits or _answers(path, recording.subject))
    if condition:
        recording = replace(recording, condition=condition)
    if options.display_latency is not None:
        return recording
    if condition:
        return recording.delayed(DISPLAY_LATENCY[condition])
    log.warning(
        "%s: nothing says whether this is PC or VR, so the display latency is not corrected. Put _PC or _VR in its "
        "name, or give --display-latency (0.038 or 0.117).",
        path,
    )
    return recording


def _condition(text: str) -> str | None:
    words = re.findall("[a-z]+", text.lower())
    found = {_CONDITIONS[word] for word in words if word in _CONDITIONS}
    return found.pop() if len(found) == 1 else None


def find_note(recording: Path, stem: str) -> Path | None:
    """``stem`` as .csv or .mat, in any case, beside the recording or up to two folders above it."""
    forms = (stem.capitalize(), stem, stem.title(), stem.upper())
    endings = (".mat", ".csv") if recording.suffix.lower() == ".mat" else (".csv", ".mat")
    names = [form + case for ending in endings for form in forms for case in (ending, ending.upper())]
    places = (folder / name for folder in recording.absolute().parents[:3] for name in names)
    return next(filter(Path.is_file, places), None)


def read_names(path: Path) -> list[str]:
    """The names in a header file, which lists them in one row or in one column."""
    rows = _read_note(path)
    widest = max(rows, key=len, default=[])
    names = widest if len(widest) >= len(rows) else [row[-1] for row in rows]
    return [name.strip("'\" ") for name in names]


def _read_note(path: Path) -> list[list[str]]:
    if path.suffix.lower() != ".mat":
        return read_cells(path)
    from scipy.io import loadmat, whosmat

    with reading(path, "a MATLAB file"):
        require_plausible_size(path, sum(8 * math.prod(shape) for _, shape, _ in whosmat(path)), 2**20)
        arrays = [np.asarray(value) for name, value in loadmat(path).items() if not name.startswith("__")]
        table = np.atleast_2d(max(arrays, key=np.size))
        return [["".join(map(str, np.ravel(cell))).strip() for cell in row] for row in table]


def _answers(path: Path, subject: str) -> dict[str, Any]:
    """A person's row of the questionnaire. A faulty one is reported, and does not keep the EEG from opening."""
    table = find_note(path, "questionnaire")
    try:
        return _read_answers(table, find_note(table, "questionnaire_header"), subject) if table else {}
    except P300Error as error:
        log.warning("%s has no answers to the questionnaire. %s", path, error)
        return {}


def _read_answers(table: Path, header: Path | None, subject: str) -> dict[str, Any]:
    cells = _read_note(table)
    rows = [[_value(cell) for cell in row] for row in cells]
    width = max(map(len, rows), default=0)
    # Titles, and the names if they stand in the table itself, come before the first row of mostly numbers.
    first = next((i for i, row in enumerate(rows) if 2 * sum(isinstance(one, int | float) for one in row) > width), 0)
    names = read_names(header) if header else max(cells[:first], key=len, default=[])
    rows = rows[first:]
    if not names:
        raise P300Error(f"{table} does not name its columns. Put Questionnaire_header.csv or .mat beside it.")
    if len(names) == len(rows) != width:
        rows = [list(column) for column in zip_longest(*rows)]
    elif len(names) + 1 == width and [row[0] for row in rows] == list(range(1, len(rows) + 1)):
        names = ["subject", *names]
    elif len(names) != width:
        raise P300Error(f"{table} has {width} columns but {len(names)} names. Get both files again.")
    people = [dict(zip(names, row, strict=False)) for row in rows]
    key = next((name for name in names if re.fullmatch(_PERSON, name.lower())), None)
    numbers = [re.sub(r"\D", "", str(person.pop(key, ""))) if key else i + 1 for i, person in enumerate(people)]
    own = [person for person, number in zip(people, numbers, strict=True) if _same(number, subject)]
    if len(own) != 1:
        raise P300Error(f"{table} has {len(own)} rows for subject {subject}. Name the recording like subject_01_PC.")
    return {name: value for name, value in own[0].items() if value is not None}


def _same(number: object, subject: str) -> bool:
    return whole_number(subject) is not None and whole_number(number) == whole_number(subject)


def _value(cell: str) -> int | float | str | None:
    if is_missing(cell):
        return None
    if math.isnan(number := real_number(cell)):
        return cell
    return int(number) if number.is_integer() else number
