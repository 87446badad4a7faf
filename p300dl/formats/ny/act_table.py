"""The act table: which candidates each flash lit, in which act and round, and what the target was."""

import csv
import io
import json
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.core.recordings.acts import IDLE, MOST_CANDIDATES, UNKNOWN, Acts
from p300dl.core.recordings.estimate import invent_groups
from p300dl.core.text.tables import is_missing, read_table, whole_number
from p300dl.events.flash_table import require_table_size

COLUMNS = ("sample", "act", "round", "lit", "target")
OPTIONAL_COLUMNS = ("prior", "names", "unlit_target", "positions", "chances")
"""All but ``chances`` are filled on an act's first row. A target that was never lit has a column of its own, because
readers of format 1 refuse it under ``target``."""


def parse_id(cell: object, column: str, place: str, *, optional: bool = False, below: int | None = None) -> int:
    if optional and is_missing(cell):
        return UNKNOWN
    number = whole_number(cell)
    if number is None or number < 0 or (below is not None and number >= below):
        limit = "" if below is None else f" to {below - 1}"
        doubt = ", which may or may not hold a thousands separator" * bool(re.search(r"\d[.,\s]\d{3}$", str(cell)))
        raise P300Error(
            f"{place}: {column} is {cell!r}{doubt}. Write a whole number from 0{limit}{', or n/a' * optional}."
        )
    return number


def parse_acts(
    rows: Sequence[tuple[str, Mapping[str, Any]]],
    sample: np.ndarray,
    label: np.ndarray | None,
    source: str,
    *,
    candidates: tuple[str, ...] = (),
    targets: bool = True,
    **rest: Any,
) -> Acts:
    """Acts from rows of cells, as numbers or text. Each row comes with the place that an error should name."""
    limit = len(candidates) or MOST_CANDIDATES
    groups: dict[str, list[int]] = {}
    act, rounds, target, lit_cells = [], [], [], []
    priors, names = _of_acts(rows, "prior", _parse_numbers), _of_acts(rows, "names", _parse_list)
    places = _of_acts(rows, "positions", _parse_list)
    for place, row in rows:
        act.append(parse_id(row["act"], "act", place))
        rounds.append(parse_id(row.get("round"), "round", place, optional=True))
        idle = str(row.get("target", "")).strip().lower() == "none" and row["target"] is not None
        column = "target" if is_missing(row.get("unlit_target")) else "unlit_target"
        target.append(IDLE if idle else parse_id(row.get(column), column, place, optional=True, below=limit))
        cell = "" if is_missing(row["lit"]) else str(row["lit"])
        if cell not in groups:
            groups[cell] = [parse_id(part, "lit", place, below=limit) for part in cell.split()]
        lit_cells.append(cell)
    largest = max((index for group in groups.values() for index in group), default=-1)
    stated_widths = [len(value) for by_act in (priors, names, places) for value in by_act.values()]
    width = len(candidates) or max([largest + 1, *stated_widths])
    require_table_size(len(rows), width, source)
    lit = np.zeros((len(rows), width), bool)
    for flash, cell in enumerate(lit_cells):
        lit[flash, groups[cell]] = True
    if not targets and lit.any():
        target, label = [UNKNOWN] * len(rows), None
    if lit.any():
        names = {act_id: tuple(map(str, own)) for act_id, own in names.items()}
        rest |= {"priors": priors, "names": names, "act_positions": places, "chances": _chances(rows, width)}
    else:
        rest["positions"] = None  # invented groups have no places
    try:
        acts = Acts.build(
            sample=sample, act=act, round=rounds, lit=lit, target=target, label=label, candidates=candidates, **rest
        )
    except P300Error as error:
        raise P300Error(f"{source}: {error}") from None
    return acts if lit.any() else invent_groups(acts, source)


def _of_acts(
    rows: Sequence[tuple[str, Mapping[str, Any]]], column: str, parse: Callable[[str, str, str], tuple]
) -> dict[int, tuple]:
    """By act id, what a column states of the whole act, on any of its rows."""
    stated: dict[int, tuple] = {}
    for place, row in rows:
        if not is_missing(row.get(column)):
            act, value = parse_id(row["act"], "act", place), parse(str(row[column]), column, place)
            if len(value) > MOST_CANDIDATES:
                raise P300Error(f"{place}: {column} has more than {MOST_CANDIDATES} entries. Give one per candidate.")
            if stated.setdefault(act, value) != value:
                raise P300Error(f"{place}: {column} differs from that on an earlier row of act {act}. State it once.")
    return stated


def _parse_numbers(cell: str, column: str, place: str) -> tuple[float, ...]:
    try:
        return tuple(float(part.replace(",", ".")) for part in cell.split())
    except ValueError:
        raise P300Error(
            f"{place}: {column} is {cell[:40]!r}. Write one number per candidate, with spaces between them."
        ) from None


def _parse_list(cell: str, column: str, place: str) -> tuple[Any, ...]:
    try:
        entries = json.loads(cell)
    except (ValueError, RecursionError):
        entries = None
    if not isinstance(entries, list):
        example = '["A", "B", "THE"]' if column == "names" else "[[0, 0], [1, 0]]"
        raise P300Error(f"{place}: {column} is {cell[:40]!r}. Write a list in JSON, such as {example}.")
    return tuple(entries)


def _chances(rows: Sequence[tuple[str, Mapping[str, Any]]], n_candidates: int) -> np.ndarray | None:
    planned = [flash for flash, (_, row) in enumerate(rows) if not is_missing(row.get("chances"))]
    if not planned:
        return None
    chances = np.full((len(rows), n_candidates), np.nan)
    for flash in planned:
        place, row = rows[flash]
        numbers = _parse_numbers(str(row["chances"]), "chances", place)
        if len(numbers) != n_candidates:
            raise P300Error(f"{place}: chances has {len(numbers)} numbers. Give {n_candidates}, one per candidate.")
        chances[flash] = numbers
    return chances


def read_acts(path: Path, labels: dict[int, int], **stated: Any) -> Acts:
    """The table in a file. ``labels`` holds the signal's own, by sample; ``stated`` goes to :func:`parse_acts`."""
    rows = [
        (f"{path}, line {number}", {column.replace(" ", "_"): cell for column, cell in row.items()})
        for number, row in read_table(path, COLUMNS)
    ]
    sample = np.array([parse_id(row["sample"], "sample", place) for place, row in rows], np.int64)
    order = np.argsort(sample, kind="stable")
    rows, sample = [rows[index] for index in order], sample[order]
    if (twice := np.flatnonzero(np.diff(sample) == 0)).size:
        raise P300Error(f"{rows[twice[0] + 1][0]}: sample {sample[twice[0]]} is listed twice. Keep one row per flash.")
    if unlisted := sorted(set(labels) - set(sample.tolist())):
        raise P300Error(
            f"{path} has no row for {len(unlisted)} flashes of the signal, the first at sample {unlisted[0]}. The "
            "table must list every flash: check that it is whole and belongs to this recording."
        )
    label = np.array([labels.get(onset, UNKNOWN) for onset in sample.tolist()])
    return parse_acts(rows, sample, label, str(path), **stated)


def format_acts(acts: Acts) -> str:
    """The table as tab-separated text. It has only those of ``OPTIONAL_COLUMNS`` that it needs."""
    table: list[dict[str, Any]] = []
    for rows in acts.slices():
        act, target, lit = int(acts.act[rows.start]), int(acts.target[rows.start]), acts.lit[rows]
        # An act may also have lost every flash of its target, and then it has none.
        is_unlit = target >= 0 and lit.any() and not lit[:, target].any()
        attended = {UNKNOWN: "n/a", IDLE: "none"}.get(UNKNOWN if is_unlit else target, target)
        for sample, round_id, group in zip(acts.sample[rows], acts.round[rows], lit, strict=True):
            ids = " ".join(map(str, np.flatnonzero(group))) or "n/a"
            table.append(
                dict(zip(COLUMNS, (sample, act, "n/a" if round_id < 0 else round_id, ids, attended), strict=True))
            )
        first = table[rows.start]
        if act in acts.priors:
            first["prior"] = " ".join(map(repr, acts.priors[act].tolist()))
        if act in acts.names:
            first["names"] = json.dumps(acts.names[act])  # in ASCII, which no editor or spreadsheet can spoil
        if is_unlit and acts.offered(rows)[target]:
            first["unlit_target"] = target
        if act in acts.act_positions:
            first["positions"] = json.dumps(acts.act_positions[act].tolist())
    for row, chances in zip(table, () if acts.chances is None else acts.chances, strict=False):
        if not np.isnan(chances).any():
            row["chances"] = " ".join(map(repr, chances.tolist()))
    columns = [*COLUMNS, *(column for column in OPTIONAL_COLUMNS if any(column in row for row in table))]
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, restval="n/a", delimiter="\t", lineterminator="\n")
    writer.writeheader()
    writer.writerows(table)
    return text.getvalue()
