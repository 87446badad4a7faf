"""Any layout with fewer, larger cells: a group is chosen first, and then one of its cells."""

import math
from collections.abc import Sequence
from dataclasses import replace

from p300dl.speller.layouts.cells import Cell, Grid, Kind, Layout

_MOST_CELLS = 12
_MOST_IN_A_GROUP = _MOST_CELLS - 2  # beside the way back, and help
_SUGGESTIONS = 2
_LONGEST_LABEL = 30  # characters


def with_larger_cells(layout: Layout, commands_label: str) -> Layout:
    """Space, backspace, help and two suggestions stay on the first page. All else on it moves to a group's page."""
    first = layout.first
    if len(first.cells) <= _MOST_CELLS:
        return layout
    suggestions = [cell for cell in first.cells if cell.kind == Kind.SUGGESTION][:_SUGGESTIONS]
    editing = [cell for cell in first.cells if cell.kind in (Kind.SPACE, Kind.BACKSPACE)]
    calls = [cell for cell in first.cells if cell.is_help]
    moved = [cell for cell in first.cells if cell.kind != Kind.SUGGESTION and cell not in editing + calls]

    by_sort: dict[str, list[Cell]] = {}
    for cell in moved:
        by_sort.setdefault(_sort_of(cell), []).append(cell)
    commands = by_sort.pop("command", [])
    groups = {_label(group): group for cells in by_sort.values() for group in _split(cells)}
    if commands:
        groups[commands_label] = commands

    back = Cell(Kind.PAGE, first.name)
    pages = [_page(name, [*cells, back, *calls]) for name, cells in groups.items()]
    ways = [Cell(Kind.PAGE, name) for name in groups]
    return replace(
        layout, grids=(_page(first.name, [*suggestions, *editing, *ways, *calls]), *pages, *layout.grids[1:])
    )


def _sort_of(cell: Cell) -> str:
    if cell.kind in (Kind.WORD, Kind.PHRASE):
        return "word"
    if cell.kind != Kind.CHARACTER:
        return "command"
    return "digit" if cell.name.isdigit() else "letter" if cell.name[0].isalpha() else "mark"


def _split(cells: list[Cell]) -> list[list[Cell]]:
    """Into the fewest groups, of about one size."""
    size = math.ceil(len(cells) / math.ceil(len(cells) / _MOST_IN_A_GROUP))
    return [cells[start : start + size] for start in range(0, len(cells), size)]


def _label(cells: Sequence[Cell]) -> str:
    whole = " ".join(cell.name for cell in cells)
    return whole if len(whole) <= _LONGEST_LABEL else f"{cells[0].name} … {cells[-1].name}"


def _page(name: str, cells: Sequence[Cell]) -> Grid:
    n_columns = math.ceil(math.sqrt(len(cells)))
    return Grid.of(name, [cells[start : start + n_columns] for start in range(0, len(cells), n_columns)])
