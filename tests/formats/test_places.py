"""The candidates' places: from files that have a grid, and as the user states them."""

import os

import numpy as np
import pytest

import p300dl
from p300dl import P300Error

TWO_BY_THREE = [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]
SIGNAL = np.random.default_rng(0).normal(0, 10, (2, 2000))


def flashed(markers, **options):
    onsets = 100 + 25 * np.arange(len(markers))
    return p300dl.from_arrays(SIGNAL, 100, ["Cz", "Pz"], onsets=onsets, markers=markers, **options)


@pytest.fixture
def six(tmp_path):
    return p300dl.write_ny(flashed(list("ABCDEF") * 3, events={"objects": list("ABCDEF")}), tmp_path / "six.npz")


def test_rows_and_columns_of_an_event_map_are_places():
    recording = flashed([1, 2, 3, 4, 5] * 3, events={"rows": "1-2", "columns": "3-5"})
    assert recording.acts.positions.tolist() == TWO_BY_THREE


def test_a_grid_gives_places_in_any_format_and_convert_keeps_them(six, tmp_path):
    assert not p300dl.inspect(six)["has_places"] and p300dl.inspect(six, grid=(2, 3))["has_places"]
    for name in ("copy.npz", "other.csv"):
        p300dl.convert(six, tmp_path / name, grid=(2, 3))
        assert p300dl.read(tmp_path / name).acts.positions.tolist() == TWO_BY_THREE


@pytest.mark.parametrize("grid", [(2, 2), (3, 3), (6, 6)])
def test_a_grid_that_the_candidates_do_not_fill_is_refused(six, grid):
    with pytest.raises(P300Error, match="6 candidates.*--grid"):
        p300dl.read(six, grid=grid)


@pytest.mark.parametrize(
    "table",
    [
        "x,y\n0,0\n1.5,0\n2,0\n0,1\n1,1\n2,1\n",
        "Candidate;Y;X\nB;0;1,5\nA;0;0\nC;0;2\nD;1;0\nE;1;1\nF;1;2\n",
        "candidate\tx\ty\n5\t2\t1\n4\t1\t1\n3\t0\t1\n2\t2\t0\n1\t1.5\t0\n0\t0\t0\n",
    ],
)
def test_a_table_gives_places_in_order_by_name_or_by_id(six, table, tmp_path):
    (path := tmp_path / "places.csv").write_text(table)
    assert p300dl.read(six, positions=path).acts.positions.tolist() == [[0, 0], [1.5, 0], *TWO_BY_THREE[2:]]


@pytest.mark.parametrize(
    ("table", "cause"),
    [("x,y\n0,0\n1,0\n", "must be 6 pairs"), ("x,y\n0,0\n1,left\n", "line 3"), ("name,x,y\nZ,0,0\n", "A, B, C")],
)
def test_a_table_that_does_not_fit_is_refused(six, table, cause, tmp_path):
    (path := tmp_path / "places.csv").write_text(table)
    with pytest.raises(P300Error, match=cause):
        p300dl.read(six, positions=path)


def test_invented_groups_get_no_places(caplog):
    recording = flashed([2, 1, 1, 1, 1, 1] * 8, grid=(2, 3))
    assert recording.acts.estimated and recording.acts.positions is None and "cannot be used" in caplog.text


def test_a_grid_gives_places_to_markers_that_state_none():
    markers = [{"event": "act_start", "candidates": 6}, *({"event": "flash", "lit": [one]} for one in range(6))]
    assert flashed(markers, grid=(2, 3)).acts.positions.tolist() == TWO_BY_THREE


@pytest.mark.parametrize(
    ("name", "last"), [("bci2000", [7, 5]), ("bnci2015-003/s6.mat", [5, 5]), ("openvibe/speller.ov", [5, 5])]
)
def test_real_spellers_have_their_grids(real, name, last):
    acts = p300dl.read(real(name)).acts
    assert acts.positions[-1].tolist() == last
    assert all(np.ptp(acts.positions[lit], axis=0).min() == 0 for lit in acts.lit)  # a row or a column


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such modes")
def test_written_recordings_are_readable_by_their_owner_alone(six, tmp_path):
    p300dl.convert(six, tmp_path / "copy.csv")
    assert [file.stat().st_mode & 0o777 for file in tmp_path.iterdir()] == [0o600] * 6
