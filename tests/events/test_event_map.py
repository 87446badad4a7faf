import numpy as np
import pytest

from p300dl import P300Error
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.event_map import mapped_acts

GRID = {"rows": "1-2", "columns": "3-5"}


def acts_of(events, rules=None, **options):
    """``events`` are (sample, event) pairs at 100 Hz, or events that come 0.2 s apart."""
    timed = [event if isinstance(event, tuple) else (20 * at, event) for at, event in enumerate(events)]
    return mapped_acts(timed, 100.0, "data/s01.edf", ReadOptions(events=rules, **options))


def lit_of(acts):
    return [np.flatnonzero(row).tolist() for row in acts.lit]


def targets_of(acts):
    return [acts.target[rows.start] for rows in acts.slices()]


def test_several_codes_mean_one_class_and_other_triggers_are_reported(caplog):
    acts = acts_of([200, 101, 112, 103, 201], {"objects": "101-106", "target_offset": 10})
    assert (acts.label.tolist(), lit_of(acts), targets_of(acts)) == ([0, 1, 0], [[0], [1], [2]], [1])
    assert "ignored the events 200, 201" in caplog.text


def test_codes_alone_give_the_labels():
    acts = acts_of([200, 101, 112, 103, 201], codes={"target": [111, 112], "nontarget": [101, 102, 103]})
    assert (acts.sample.tolist(), acts.label.tolist()) == ([20, 40, 60], [0, 1, 0])


@pytest.mark.parametrize("lag", [-1, 0, 1])
def test_simultaneous_events_are_one_flash_with_its_id_and_label(lag):
    events = [(10, 7), (10 + lag, "hit"), (10, "on"), (30, 8), (30 + lag, "miss"), (30, "on")]
    acts = acts_of(events, {"objects": [7, 8], "target": "hit", "nontarget": "miss", "ignore": "on"})
    assert (acts.sample.tolist(), lit_of(acts), acts.label.tolist()) == ([10, 30], [[0], [1]], [1, 0])


def test_target_and_nontarget_on_one_sample_are_an_error():
    with pytest.raises(P300Error, match="sample 30 is marked both target and non-target"):
        acts_of([(10, "NonTarget"), (30, "Target"), (30, "NonTarget")])


def test_objects_on_one_sample_are_lit_together():
    assert lit_of(acts_of([(0, 1), (0, 3), (20, 2)], {"objects": "1-3"})) == [[0, 2], [1]]


@pytest.mark.parametrize(
    ("other", "target"),
    [
        ("NonTarget", "Target"), ("non-target", "TARGET"), ("Comment/Non_Target", "Comment/target"), (1, 2),
        ("1.0", "2.0"), ("Stimulus/S  1", "Stimulus/S  2"), (33286, 33285), ("standard", "target"),
        ("NonTarget/2", "Target/1"),
    ],
)  # fmt: skip
def test_the_usual_events_need_no_map(other, target):
    assert acts_of([target, other, other, "start", other]).label.tolist() == [1, 0, 0, 0]


def test_a_file_of_targets_alone_keeps_its_class():
    assert acts_of(["Target"] * 3).label.tolist() == [1, 1, 1]


def test_swapped_codes_are_refused_until_they_are_stated():
    events = [2] * 100 + [1] * 20
    with pytest.raises(P300Error, match=r"'2' \(100×\), '1' \(20×\).*--codes"):
        acts_of(events)
    assert acts_of(events, codes={"target": 1, "nontarget": 2}).label.sum() == 20


def test_digits_are_not_taken_for_the_two_classes(caplog):
    assert len(acts_of([*range(1, 10)] * 5 + [99])) == 0
    assert all(part in caplog.text for part in ("'9' (5×)", "objects: 1-9", "--events"))


def test_a_response_is_not_the_stimulus_of_the_same_number():
    assert len(acts_of(["Stimulus/S  1", "Response/R  1", "Stimulus/S  2"], {"objects": "1-2"})) == 2


def test_rows_and_columns_with_a_spelled_word():
    one_act = ["start", *[1, 3, 2, 5, 4], *[4, 1, 5, 2, 3], "stop"]
    rules = GRID | {"candidates": "ABC DEF", "attended": "FB", "act_start": "start", "act_end": "stop"}
    acts = acts_of(one_act * 2, rules)
    assert lit_of(acts)[:3] == [[0, 1, 2], [0, 3], [3, 4, 5]]
    assert (targets_of(acts), acts.candidates, acts.estimated) == ([5, 1], tuple("ABCDEF"), False)
    assert acts.round.tolist() == ([0] * 5 + [1] * 5) * 2
    assert acts.label[:5].tolist() == [0, 0, 1, 1, 0]


def test_explicit_groups_by_name_and_ranges_of_texts():
    acts = acts_of(["g1", "g2"], {"candidates": ["no", "yes", "?"], "groups": {"g1": ["no", "?"], "g2": "yes"}})
    assert lit_of(acts) == [[0, 2], [1]]
    assert lit_of(acts_of(["Row 02", "col_1"], {"rows": "row1-row2", "columns": "col1-col2"})) == [[2, 3], [0, 2]]


def test_cues_start_acts_and_give_their_targets():
    assert targets_of(acts_of([1, 2, 12, 1, 2, 11, 2, 1], {"objects": "1-2", "cues": "11-12"})) == [-1, 1, 0]
    rules = {"objects": "1-2", "cues": {"look": 2, "rest": "none"}, "act_start": "go"}
    assert targets_of(acts_of(["look", "go", 1, 2, "go", 1, 2, "go", "rest", 1, 2], rules)) == [1, -1, -2]


def test_targets_by_file():
    rules = {"objects": "1-3", "attended": {"s01": 3, "s02.edf": 1, "other/s0*": 2}}
    assert targets_of(acts_of([1, 2, 3], rules)) == [2]


def test_acts_come_from_pauses_or_counts():
    events = [(at, 1 + index % 2) for index, at in enumerate([0, 20, 40, 60, 110, 130, 600, 620])]
    assert acts_of(events, {"objects": "1-2"}).act.tolist() == [0] * 6 + [1] * 2
    assert acts_of(events, {"objects": "1-2", "pause": 0.4}).act.tolist() == [0] * 4 + [1, 1, 2, 2]
    assert acts_of(events, {"objects": "1-2", "flashes_per_act": 4}).act.tolist() == [0] * 4 + [1] * 4


def test_flashes_outside_every_act_are_left_out(caplog):
    rules = {"objects": "1-2", "act_start": 8, "act_end": 9}
    assert acts_of([1, 9, 2, 8, 1, 2, 9, 1], rules).sample.tolist() == [0, 80, 100]
    assert "left out 2 flashes" in caplog.text


def test_a_lost_flash_spoils_only_its_own_round():
    events = [1, 2, 3, 4, 2, 1, 3, 1, 3, 4, 2, 4, 3, 2, 1]
    rounds = acts_of(events, {"objects": "1-4"}).round
    assert rounds[:4].tolist() == [0] * 4 and len(set(rounds[-4:])) == 1 and rounds[-1] == 3


def test_random_stimuli_form_no_rounds_unless_they_are_marked():
    events = np.random.default_rng(0).integers(1, 10, 90).tolist()
    assert set(acts_of(events, {"objects": "1-9"}).round) == {-1}
    assert acts_of([1, 1, 0, 2, 0, 1], {"objects": "1-2", "round_end": 0}).round.tolist() == [0, 0, 1, 2]


def test_labels_with_marked_acts_give_estimated_groups():
    acts = acts_of(([9] + [2, 1, 1, 1, 1, 2, 1, 1] * 2) * 2, {"target": 2, "nontarget": 1, "act_start": 9})
    assert acts.estimated and acts.lit.shape == (32, 4) and np.bincount(acts.act).tolist() == [16, 16]


def test_labels_that_fit_no_candidate_are_named(caplog):
    assert targets_of(acts_of([11, 2, 1, 12], {"objects": "1-2", "target_offset": 10})) == [-1]
    assert "labels and targets disagree in act 0" in caplog.text


def test_targets_can_be_left_unread():
    acts = acts_of([11, 2], {"objects": "1-2", "target_offset": 10, "attended": 1}, targets=False)
    assert set(acts.target) == set(acts.label) == {-1}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_map_file_is_read_as_text(tmp_path, encoding):
    path = tmp_path / "map.yaml"
    path.write_bytes("Objects: [010, 011]\r\ncandidates: [No, Yes]\r\nattended: yes\r\n".encode(encoding))
    acts = acts_of([10, 11], path)
    assert (acts.candidates, acts.label.tolist()) == (("No", "Yes"), [0, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("object: 1-3", "Did you mean objects"),
        ("rows: 1-3", "both rows and columns"),
        ("target: 2", "names no flashes"),
        ("target: 2\nnontarget: 1-2", "both target and non-target"),
        ("target: 2\ntarget: 3\nnontarget: 1", "target twice"),
        ("objects: 1-3\nattended: 0", "'0' is not among the candidates, which are 1, 2, 3"),
        ("objects: 1-3\nattended: [1, 2]", "has 1 acts .* lists 2"),
        ("objects: 1-3\nattended: {s09: 1}", "0 entries for s01.edf"),
        ("objects: 1-3\ncandidates: AB", "2 names"),
        ("objects: 1-3\ncues: 7-8", "2 events for 3 candidates"),
        ("objects: 1-3\npause: long", "seconds"),
        ("objects: 1-3\nformat: 2", "reads format 1"),
        ("objects: 21-23", "no event is a flash.*expects 21, 22, 23.*'1' \\(1×\\)"),
        ("objects: 1-99999999999", "more than 65536"),
        ("rows: 1-100\ncolumns: 101-200", "limit is 4096"),
        ("objects: " + "[" * 5000, "nest"),
        ("objects: [1", "not valid YAML"),
        ("", "is no event map"),
    ],
    ids=lambda value: value[:24],
)
def test_a_wrong_map_says_what_to_correct(tmp_path, text, message):
    (tmp_path / "map.yaml").write_text(text)
    with pytest.raises(P300Error, match=message):
        acts_of([1, 2, 3], tmp_path / "map.yaml")


def test_any_map_gives_acts_or_an_error():
    random = np.random.default_rng(0)
    keys = "objects rows columns groups candidates target nontarget target_offset attended cues pause act_start "
    keys = (keys + "act_end round_start round_end flashes_per_act flashes_per_round ignore").split()
    values = [1, 2, 0, -1, 2.5, "1-3", "4-5", "AB", "", None, True, [], [1, 2], [[1]], {}, {1: [0], 2: 1}, {"s01": 1}]
    n_read = 0
    for _ in range(1500):
        rules = [{"objects": "1-3"}, {"target": 2, "nontarget": 1}, GRID, {}][random.integers(4)]
        rules = rules | {key: values[random.integers(len(values))] for key in random.choice(keys, 2)}
        events = list(zip(random.integers(0, 400, 12).tolist(), random.integers(0, 6, 12).tolist(), strict=True))
        try:
            acts = acts_of(events, rules)
        except P300Error:
            continue
        n_read += 1
        assert set(acts.sample) <= {sample for sample, _ in events} and (np.diff(acts.sample) > 0).all()
    assert n_read > 100


def test_a_third_stimulus_leaves_the_targets_in_doubt():
    events = np.random.default_rng(0).permutation([1] * 168 + [2] * 40 + [3] * 24).tolist()
    with pytest.raises(P300Error, match=r"'3' \(24×\).*may be the targets.*--codes target="):
        acts_of(events)
    assert acts_of(events, codes={"target": 3, "nontarget": [1, 2]}).label.sum() == 24


def test_codes_for_the_start_and_the_end_leave_no_doubt():
    assert acts_of([9, *[1, 1, 2, 1, 1] * 8, 8]).label.sum() == 8


def test_codes_may_be_words():
    assert acts_of(["Rare", "often", "often"] * 4, codes={"target": "rare", "nontarget": ["often"]}).label.sum() == 4
