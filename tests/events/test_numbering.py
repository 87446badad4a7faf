"""Senders that count from 1, and OpenViBE scenarios whose columns begin at another code."""

import json

import numpy as np
import pytest
from streams_support import SFREQ, assert_spelled, own_markers, stimulations

from p300dl import P300Error
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.marker_acts import acts_from_markers

LABEL_01 = 0x8101


def parse(markers, **options):
    return acts_from_markers(markers, SFREQ, "the run", ReadOptions(**options))


def trials(targets, first_id, shown=range(9), n_rounds=4):
    """BCI Essentials' markers for nine objects. A target of None is unknown."""
    random, sent = np.random.default_rng(0), []
    for target in targets:
        stated = -1 if target is None else target + first_id
        order = np.concatenate([random.permutation(shown) for _ in range(n_rounds)])
        sent += ["Trial Started", *(f"p300,s,9,{stated},{one + first_id}" for one in order), "Trial Ends"]
    return [(32 * at, marker) for at, marker in enumerate([*sent, "Training Complete", "Done with all RS collection"])]


def with_columns_at(markers, n_rows, n_columns, label, first_row=1):
    """The stimulations with other settings for the first row's and the first column's label."""
    moved = {LABEL_01 + row: LABEL_01 + first_row - 1 + row for row in range(n_rows)}
    moved |= {LABEL_01 + n_rows + column: LABEL_01 + label - 1 + column for column in range(n_columns)}
    return [(sample, moved.get(code, code)) for sample, code in markers]


@pytest.mark.parametrize("first_id", [0, 1])
@pytest.mark.parametrize("targets", [[0, 4, 8], [4, None, 8]])
def test_both_generations_of_bci_essentials_give_the_same_acts(first_id, targets, caplog):
    acts = parse(trials(targets, first_id))
    assert acts.lit.shape == (108, 9) and (acts.lit.sum(axis=0) == 12).all() and acts.round.max() == 3
    assert acts.target[::36].tolist() == [-1 if target is None else target for target in targets]
    assert acts.label.tolist().count(1) == 4 * (3 - targets.count(None)) and not caplog.text


def test_where_the_ids_do_not_tell_it_is_asked_and_the_answer_holds(caplog):
    markers = trials([3], 1, shown=range(1, 7))
    assert parse(markers).target[0] == 4 and caplog.text.count("--first-id") == 1
    caplog.clear()
    assert parse(markers, first_id=1).target[0] == 3 and not caplog.text


def test_our_own_markers_counted_from_one_are_noticed(caplog):
    def raised(marker):
        ids = {key: (np.array(marker[key]) + 1).tolist() for key in ("lit", "target") if key in marker}
        return marker | ids

    assert_spelled(parse([(at, raised(json.loads(text))) for at, text in own_markers([8, 35, 0])]), [8, 35, 0])
    assert len(caplog.records) == 1 and "count candidates from 1" in caplog.text


@pytest.mark.parametrize("n_rounds", [1, 2])
@pytest.mark.parametrize("is_stated", [False, True])
@pytest.mark.parametrize(("grid", "label"), [((6, 6), 8), ((6, 7), 8), ((4, 5), 7), ((5, 3), 17)])
def test_columns_need_not_follow_the_rows(grid, label, is_stated, n_rounds, caplog):
    markers = with_columns_at(stimulations([7], grid, n_rounds), *grid, label)
    acts = parse(markers, grid=grid if is_stated else None)
    assert_spelled(acts, [7], grid, n_rounds)
    assert not acts.estimated and not caplog.text


@pytest.mark.parametrize("first_row", [6, 9])
def test_columns_may_have_the_lower_codes(first_row):
    markers = with_columns_at(stimulations([4, 10], (3, 5)), 3, 5, 1, first_row)
    assert_spelled(parse(markers, grid=(3, 5)), [4, 10], (3, 5))


def test_a_stated_grid_that_the_targets_contradict_is_refused_with_the_right_one():
    markers = stimulations([0, 24, 31], (4, 8))
    with pytest.raises(P300Error, match="do not fit a grid of 6x6.*They fit 4x8"):
        parse(markers, grid=(6, 6))
    assert_spelled(parse(markers, grid=(4, 8)), [0, 24, 31], (4, 8))


def test_columns_that_begin_among_the_rows_are_named_and_only_classes_are_read(caplog):
    acts = parse(with_columns_at(stimulations([9, 30], (8, 8)), 8, 8, 7))
    assert "labels 7, 8 flash twice as often" in caplog.text and "Column stimulation base" in caplog.text
    assert acts.estimated and (len(acts), acts.label.sum()) == (64, 8)
