"""The order of flashes, and the limit on how fast one cell may flash."""

from itertools import groupby, pairwise

import numpy as np
import pytest

from p300dl.speller.layouts.cells import Layout
from p300dl.speller.layouts.file import shipped_layout
from p300dl.speller.layouts.flashing import IN_ROUNDS, in_rounds, lit_matrix, round_span

GRIDS = [
    Layout.of().first,
    Layout.of((3, 3)).first,
    Layout.of(symbols="ABCDEFGHIJ").first,
    Layout.of(symbols="YES,NO").first,
    Layout.of((1, 2), "AB").first,
    Layout.of((4, 1), "ABC").first,
    shipped_layout("en").first.suggesting(["ONE", "TWO"]),
]


def drawn(grid, flashing, count):
    flashes = in_rounds(grid, flashing, count, np.random.default_rng(0))
    return [[flash.lit for flash in own] for _, own in groupby(flashes, lambda flash: flash.round)]


@pytest.mark.parametrize("flashing", IN_ROUNDS)
@pytest.mark.parametrize("grid", GRIDS, ids=lambda grid: f"{len(grid.cells)} in {len(grid.places)}")
class TestEverySchedule:
    def test_no_group_flashes_twice_running(self, grid, flashing):
        groups = [group for own in drawn(grid, flashing, 300) for group in own]
        assert all(first != second for first, second in pairwise(groups))

    def test_a_round_lights_all_equally_often_and_tells_them_apart(self, grid, flashing):
        for groups in drawn(grid, flashing, 10):
            lit = lit_matrix(groups, len(grid.cells))
            assert set(lit.sum(axis=0)) in ({1}, {2})
            assert len(np.unique(lit, axis=1).T) == len(grid.cells)

    def test_four_flashes_of_a_cell_span_at_least_what_the_pace_allows_for(self, grid, flashing):
        lit = lit_matrix([group for own in drawn(grid, flashing, 300) for group in own], len(grid.cells))
        spans = [(numbers[3:] - numbers[:-3]).min() for numbers in map(np.flatnonzero, lit.T)]
        assert min(spans) >= round_span(grid, flashing)

    def test_cells_are_lit_as_often_as_the_stated_chances_say(self, grid, flashing):
        flashes = list(in_rounds(grid, flashing, 300, np.random.default_rng(1)))
        lit, chances = (
            lit_matrix([one.lit for one in flashes], len(grid.cells)),
            np.array([one.chances for one in flashes]),
        )
        for chance in np.unique(chances):
            trials = lit[chances == chance]
            assert abs(trials.mean() - chance) <= 4 * np.sqrt(chance * (1 - chance) / len(trials))


def test_rows_and_columns_are_those_on_the_screen():
    (groups,) = drawn(GRIDS[1], "rows_columns", 1)
    assert set(groups) == {(0, 1, 2), (3, 4, 5), (6, 7, 8), (0, 3, 6), (1, 4, 7), (2, 5, 8)}


def test_random_groups_are_drawn_anew_each_round():
    first, second = drawn(GRIDS[0], "random", 2)
    assert [len(group) for group in first] == [6] * 12
    assert not set(first) & set(second)
