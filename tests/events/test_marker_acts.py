import json

import numpy as np
import pytest
from streams_support import (
    FLASH,
    NONTARGET,
    SFREQ,
    TARGET,
    assert_spelled,
    essentials,
    own_markers,
    schedule,
    stimulations,
)

from p300dl import P300Error
from p300dl.core.recordings.acts import IDLE
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.marker_acts import acts_from_markers

TEXT = [8, 35, 20]
DIALECTS = [own_markers, stimulations, essentials]


def parse(markers, **options):
    return acts_from_markers(markers, SFREQ, "the run", ReadOptions(**options))


def without(markers, *codes):
    return [marker for marker in markers if marker[1] not in codes]


def act(start, *lit, target=None, **fields):
    sent = [{"event": "act_start", "candidates": 3, **fields}, *({"event": "flash", "lit": [one]} for one in lit)]
    sent += [{"event": "act_end"}] + [{"event": "target", "target": target}] * (target is not None)
    return list(enumerate(sent, start))


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_same_acts(dialect, caplog):
    acts = parse(dialect(TEXT))
    assert_spelled(acts, TEXT)
    assert not acts.estimated and not caplog.text


@pytest.mark.parametrize("markers", [*(dialect(TEXT) for dialect in DIALECTS), stimulations([3, 28], (4, 8))])
def test_unread_targets_change_no_group_round_or_act(markers):
    full, blind = parse(markers), parse(markers, targets=False)
    for column in ("sample", "act", "round", "lit"):
        np.testing.assert_array_equal(getattr(blind, column), getattr(full, column))
    assert (blind.target == -1).all() and (blind.label == -1).all()


@pytest.mark.parametrize(
    "wrap", [float, str, np.int32, lambda code: [f"{code} ".encode()], lambda code: np.array([code])]
)
def test_codes_come_as_any_stream_sends_them(wrap):
    assert_spelled(parse([(sample, wrap(code)) for sample, code in stimulations(TEXT)]), TEXT)


def test_names_idle_acts_and_acts_without_a_target():
    acts = parse(act(0, 0, 1, 2, target=1, names=["a", "b", "c"]) + act(10, 0, 1, 2, target="none") + act(20, 0, 1, 2))
    assert acts.candidates == ("a", "b", "c")
    assert acts.target[::3].tolist() == [1, IDLE, -1]
    assert acts.label.tolist() == [0, 1, 0, 0, 0, 0, -1, -1, -1]


def test_names_that_differ_between_acts_are_kept_for_each():
    acts = parse(act(0, 0, names=list("abc")) + act(10, 0, names=["x", "y", "THE"]))
    assert acts.candidates == ()
    assert [acts.names_of(rows) for rows in acts.slices()] == [("a", "b", "c"), ("x", "y", "THE")]


def test_ids_are_kept_unless_they_repeat(caplog):
    assert parse(act(0, 0, act=7) + act(10, 1)).act.tolist() == [7, 8]
    assert parse(act(0, 0, act=0) + act(10, 1) + act(20, 1, act=0)).act.tolist() == [0, 1, 2]
    assert "same id" in caplog.text


def test_a_prior_decides_when_rounds_are_whole_and_is_kept():
    acts = parse(act(0, 0, 1, 1, 0, prior=[4, 1, 0]))
    assert acts.round.tolist() == [0, 0, 1, 1]
    np.testing.assert_allclose(acts.priors[0], [0.8, 0.2, 0])


def test_an_act_that_ended_keeps_a_target_that_it_never_lit():
    acts = parse(act(0, 0, 1, target=2, rounds=False))
    assert (acts.target.tolist(), acts.label.tolist(), acts.round.tolist()) == ([2, 2], [0, 0], [-1, -1])
    assert acts.offered(slice(0, 2)).all() and acts.prior_of(slice(0, 2)) is None


def test_an_act_cut_off_before_its_target_keeps_its_non_targets():
    acts = parse([marker for marker in act(0, 0, 1, target=2) if "act_end" not in str(marker)])
    assert acts.target.tolist() == [-1, -1] and acts.label.tolist() == [0, 0]


def test_a_table_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("p300dl.events.flash_table.MOST_LIT_CELLS", 1000)
    with pytest.raises(P300Error, match="72 flashes of 36 candidates"):
        parse(own_markers(TEXT))


def test_a_flash_without_signal_is_left_out_and_moves_no_round():
    markers = [(None if sample in (0, 2) else sample, marker) for sample, marker in act(0, 0, 1, 2, 2, 1, 0)]
    assert parse(markers).round.tolist() == [0, 0, 1, 1, 1]


def test_junk_and_stray_flashes_are_reported_and_change_nothing(caplog):
    junk = [(1, "hello"), (2, "{"), (3, json.dumps({"event": "flash", "lit": [1]})), (4, None), (5, "p300,m,x")]
    assert_spelled(parse(junk + own_markers(TEXT)), TEXT)
    assert "passed over 4 markers" in caplog.text and "1 flashes or targets that fit no open act" in caplog.text


@pytest.mark.parametrize("dropped", [(TARGET, NONTARGET), (0x8004,), (0x8005, 0x8006, 0x8004), (0x8006,)], ids=str)
def test_openvibe_needs_only_some_of_its_codes(dropped):
    assert_spelled(parse(without(stimulations(TEXT), *dropped)), TEXT)


def test_openvibe_events_sorted_by_code():
    assert_spelled(parse(sorted(stimulations(TEXT))), TEXT)


def test_openvibe_labels_with_other_codes():
    markers = [(sample, {TARGET: 7, NONTARGET: 9}.get(code, code)) for sample, code in stimulations(TEXT)]
    cues = [(sample, code) for sample, code in markers if sample % 16 == 0 or code < 0x8100]
    assert_spelled(parse(cues, codes={"target": 7, "nontarget": 9}), TEXT)


@pytest.mark.parametrize(("grid", "text"), [((4, 8), [0, 31]), ((8, 4), [28]), ((7, 7), [10, 27]), ((2, 2), [1, 2])])
def test_the_grid_is_inferred_where_the_targets_allow(grid, text):
    acts = parse(stimulations(text, grid))
    assert_spelled(acts, text, grid)
    assert not acts.estimated


def test_an_open_grid_is_asked_for():
    markers = stimulations([9], (5, 8))
    with pytest.raises(P300Error, match="13 groups fit 6x7, 5x8.*--grid"):
        parse(markers)
    assert_spelled(stated := parse(markers, grid=(5, 8)), [9], (5, 8))
    assert not stated.estimated


def test_a_small_grid_that_keeps_the_default_column_codes():
    markers = [(sample, code + 4 * (0x8103 <= code <= 0x8105)) for sample, code in stimulations([2], (2, 3))]
    assert_spelled(parse(markers), [2], (2, 3))


def test_a_grid_too_small_for_the_groups_is_refused():
    with pytest.raises(P300Error, match="flashes 12 groups.*3x3.*--grid"):
        parse(stimulations(TEXT), grid=(3, 3))


def test_single_objects_are_not_taken_for_a_grid():
    groups = [0, 2, 1, 3, 3, 1, 0, 2]
    markers = [
        (16 * at, code) for at, one in enumerate(groups) for code in (NONTARGET - (one == 2), 0x8101 + one, FLASH)
    ]
    acts = parse(markers)
    assert acts.lit.sum() == 8 and acts.lit.argmax(axis=1).tolist() == groups and (acts.target == 2).all()


def test_rounds_that_lack_their_targets_are_named_and_give_no_selection(caplog):
    half = schedule([8], n_rounds=10)[60][0]
    acts = parse(
        [(at, NONTARGET if code == TARGET and at >= half else code) for at, code in stimulations([8], n_rounds=10)]
    )
    assert "act 0 (in rounds 5, 6, 7, 8, 9;" in caplog.text
    assert (acts.target == -1).all() and acts.label.sum() == 10


def test_labels_count_where_the_cue_says_otherwise(caplog):
    markers = [(at, code + 1 if at == 3 * SFREQ - 100 else code) for at, code in stimulations([8])]
    assert_spelled(parse(markers), [8])
    assert "the cue is candidate 15" in caplog.text


@pytest.mark.parametrize(
    ("target", "other", "options"),
    [
        ("Target", "non-target", {}),
        (2, 1, {}),
        (TARGET, NONTARGET, {}),
        (0x8101, 0x8102, {"codes": {"target": 0x8101, "nontarget": 0x8102}}),
        ("rare", "usual", {"events": {"target": "rare", "nontarget": "usual"}}),
    ],
)
def test_plain_classes_give_estimated_acts(target, other, options):
    flashes = schedule(TEXT)
    markers = [(sample, code) for sample, *_, hit in flashes for code in (target if hit else other, FLASH)]
    acts = parse(markers if isinstance(target, int) and target > 2 else markers[::2], **options)
    assert acts.label.tolist() == [hit for *_, hit in flashes]
    assert acts.estimated and len(acts.slices()) == 3


@pytest.mark.parametrize(
    "markers", [[], [(at, at % 9 + 1) for at in range(90)], [(1, 0x8005), (2, FLASH), (3, 0x8006)]]
)
def test_other_markers_are_no_flashes(markers):
    assert len(parse(markers)) == 0


@pytest.mark.parametrize("seed", range(20))
def test_any_shuffle_and_loss_of_markers_gives_acts_or_a_clear_error(seed):
    random = np.random.default_rng(seed)
    pool = [marker for dialect in DIALECTS[seed % 4 % 3 : seed % 4 + 1] for _, marker in dialect(TEXT[:1])]
    markers = [(int(at + random.integers(3)), pool[one]) for at, one in enumerate(random.integers(len(pool), size=150))]
    try:
        acts = parse(markers)
    except P300Error as error:
        assert "both target and non-target" in str(error) or "--grid" in str(error)
    else:
        assert set(acts.sample) <= {at for at, _ in markers} and (np.diff(acts.sample) >= 0).all()
        known = acts.target >= 0
        np.testing.assert_array_equal(acts.label[known], acts.lit[known, acts.target[known]])


def test_a_group_with_its_class_is_a_flash_where_no_code_says_so():
    assert_spelled(parse(without(stimulations(TEXT), FLASH)), TEXT)


def test_without_trials_another_target_starts_an_act():
    assert_spelled(parse([marker for marker in essentials(TEXT) if marker[1].startswith("p300")]), TEXT)


def test_flashes_without_an_act_are_one_finding(caplog):
    assert len(parse(act(0, 0, 1)[1:])) == 0
    assert len(caplog.records) == 1 and "Send act_start" in caplog.text


def test_a_run_that_ended_before_its_first_target_has_flashes():
    assert parse([(10, NONTARGET), (40, NONTARGET)]).label.tolist() == [0, 0]
