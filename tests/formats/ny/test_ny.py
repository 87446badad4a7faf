import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import acts_of, speller_labels, unlabelled, write_plain_ny

import p300dl
from p300dl import P300Error, read
from p300dl.core.recordings.estimate import estimate_acts, find_round_size


@pytest.fixture
def written(newcomer, tmp_path):
    return p300dl.write_ny(newcomer, tmp_path / "one.npz")


def test_writing_and_reading_loses_nothing(newcomer, written):
    again = read(written)
    np.testing.assert_array_equal(again.data, newcomer.data)
    for column in ("sample", "act", "round", "lit", "target", "label"):
        np.testing.assert_array_equal(getattr(again.acts, column), getattr(newcomer.acts, column))
    assert (again.simulated, again.subject, again.acts.calibration) == (True, newcomer.subject, (0, 1, 2, 3, 4))
    assert np.load(written)["data"].shape == newcomer.data.shape[::-1]


def test_unlabelled_flashes_keep_their_rows(newcomer, tmp_path):
    path = p300dl.write_ny(unlabelled(newcomer), tmp_path / "one.npz")
    assert not np.load(path)["stim"].any()
    assert read(path).acts.label.tolist() == [-1] * len(newcomer.acts)


def test_a_recording_is_never_overwritten(newcomer, written):
    with pytest.raises(P300Error, match="never overwritten"):
        p300dl.write_ny(newcomer, written)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: ("Exported acts\n\n" + text.replace("\t", ";").upper() + ";;;;\n").encode(),
        lambda text: "\n".join([text.splitlines()[0], *text.splitlines()[:0:-1]]).encode(),
        lambda text: text.replace("\t0\t", "\t0.0\t").encode(),
        lambda text: text.replace("800\t", "8.00E+02\t", 1).encode(),
    ],
    ids=["windows", "utf-16", "spreadsheet", "reversed", "floats", "exponent"],
)
def test_the_act_table_as_people_save_it(newcomer, written, save):
    table = written.with_suffix(".acts.tsv")
    table.write_bytes(save(table.read_text()))
    np.testing.assert_array_equal(read(written).acts.lit, newcomer.acts.lit)
    np.testing.assert_array_equal(read(written).acts.target, newcomer.acts.target)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        (0, "soon", "line 2: sample is 'soon'"),
        (3, "1 x", "line 2: lit is 'x'"),
        (4, "6", "has the targets"),
        (1, "3", "interrupted"),
    ],
)
def test_a_wrong_cell_is_named(written, column, value, message):
    table = written.with_suffix(".acts.tsv")
    rows = [line.split("\t") for line in table.read_text().splitlines()]
    rows[1][column] = value
    table.write_text("\n".join("\t".join(row) for row in rows))
    with pytest.raises(P300Error, match=message):
        read(written)


@pytest.mark.parametrize("suffix", [".npz", ".yml", ".acts.tsv"])
def test_a_truncated_file_is_named(written, suffix):
    file = written.with_suffix(suffix)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 4])
    with pytest.raises(P300Error, match=f"one{suffix}"):
        read(written)


def test_missing_files_are_named(written):
    written.with_suffix(".yml").unlink()
    with pytest.raises(P300Error, match="one.yml: no such file"):
        read(written)
    with pytest.raises(P300Error, match="other.npz: no such file"):
        read(written.with_name("other.npz"))


def test_a_pickle_is_never_loaded(written):
    np.savez(written, data=np.array([{}], object), stim=np.zeros(1))
    with pytest.raises(P300Error, match="cannot be read"):
        read(written)


def test_a_later_format_is_refused(written):
    header = written.with_suffix(".yml")
    header.write_text(header.read_text().replace("formatversion: 1\n", "formatversion: 4\n"))
    with pytest.raises(P300Error, match="format version 4.*Upgrade"):
        read(written)


def test_labels_that_contradict_the_table_name_their_rounds(newcomer, written):
    stim = np.load(written)["stim"]
    stim[newcomer.acts.sample[(newcomer.acts.act == 0) & (newcomer.acts.round >= 5)]] = 1
    np.savez(written, data=newcomer.data.T, stim=stim)
    with pytest.raises(P300Error, match="act 0 contradict .* rounds 5, 6, 7, 8, 9"):
        read(written)
    assert (read(written, targets=False).acts.label == -1).all()


def test_classes_come_from_the_code_table_and_not_from_order(tmp_path):
    first = write_plain_ny(tmp_path / "a.npz", [2, 1, 1, 1])
    second = write_plain_ny(tmp_path / "b.npz", [2, 2])
    lower = write_plain_ny(tmp_path / "c.npz", [5, 6, 6, 6], codes={"Target": 5, "Non-Target": 6})
    assert [read(path).acts.label.tolist() for path in (second, first, lower)] == [[1, 1], [1, 0, 0, 0], [1, 0, 0, 0]]


def test_swapped_classes_are_refused_unless_confirmed(tmp_path):
    path = write_plain_ny(tmp_path / "c.npz", [2] * 100 + [1] * 20)
    with pytest.raises(P300Error, match="100 targets and 20 non-targets under the code table .*'Target': 2"):
        read(path)
    assert read(path, codes={"target": 1, "nontarget": 2}).acts.label.sum() == 20
    assert read(path, codes={"target": 2, "nontarget": 1}).acts.label.sum() == 100


def test_rounds_without_their_targets_are_named_and_kept_out_of_selections(tmp_path, caplog):
    acts = read(write_plain_ny(tmp_path / "a.npz", [*speller_labels(5), *[1] * 60])).acts
    assert "12 flashes with 2 targets. These 5 do not" in caplog.text
    assert "act 0 round 5, act 0 round 6, act 0 round 7, act 0 round 8, act 0 round 9" in caplog.text
    assert acts.lit.any(axis=1).tolist() == [True] * 60 + [False] * 60


def test_other_triggers_are_reported_and_shift_no_label(tmp_path, caplog):
    codes = {"nontarget": list(range(101, 107)), "target": list(range(111, 117))}
    acts = read(write_plain_ny(tmp_path / "a.npz", [200, 101, 112, 103, 201], codes=codes)).acts
    assert (acts.label.tolist(), acts.sample.tolist()) == ([0, 1, 0], [416, 448, 480])
    assert "ignored events with the codes 200, 201" in caplog.text


def test_acts_come_from_pauses_and_are_marked_as_estimated(tmp_path):
    labels = speller_labels(15)
    onsets = 400 + 32 * np.arange(180) + 700 * (np.arange(180) // 60)
    acts = read(write_plain_ny(tmp_path / "a.npz", labels, onsets=onsets)).acts
    assert acts.estimated
    assert (np.bincount(acts.act).tolist(), acts.round.max(), acts.lit.shape[1]) == ([60, 60, 60], 4, 36)
    np.testing.assert_array_equal(acts.lit[np.arange(180), acts.target], labels == 2)


def test_a_plain_oddball_gets_no_invented_rounds(tmp_path):
    labels = 1 + (np.random.default_rng(0).random(400) < 0.15)
    assert not read(write_plain_ny(tmp_path / "a.npz", labels)).acts.lit.any()


def test_the_offset_moves_the_flashes(tmp_path):
    assert read(write_plain_ny(tmp_path / "a.npz", [2, 1, 1], offset=5)).acts.sample.tolist() == [389, 421, 453]


def test_volts_are_refused_until_the_unit_is_stated(tmp_path):
    microvolts = np.random.default_rng(0).normal(0, 20, (1000, 3))
    path = write_plain_ny(tmp_path / "a.npz", [2, 1, 1], data=microvolts * 1e-6)
    with pytest.raises(P300Error, match=r"amplitude is \d.*e-05 µV.*dataset.unit"):
        read(path)
    np.testing.assert_allclose(read(path, unit="V").data, microvolts.T, rtol=1e-5)


def test_columns_that_are_not_eeg_never_reach_the_epochs(tmp_path):
    labels, sensors = speller_labels(60), ("Time", "Cz", "Pz", "Trigger", "target flag")
    onsets = 400 + 32 * np.arange(720) + 700 * (np.arange(720) // 120)
    data = np.random.default_rng(0).normal(0, 10, (onsets[-1] + 300, 5))
    data[onsets[labels == 2, None] + np.arange(20), 3:] += 500
    recording = read(write_plain_ny(tmp_path / "a.npz", labels, onsets=onsets, data=data, sensors=sensors))
    assert recording.ch_names == ("Cz", "Pz")
    auc = p300dl.evaluate(p300dl.calibrate(recording, acts=3), [acts_of(recording, 3, 4, 5)])["mean"]["auc"]
    assert 0.38 < auc < 0.62


def test_the_published_bi2012_pair(real):
    summary = read(real("bi2012")).summary()
    assert (summary["n_flashes"], summary["n_targets"], summary["n_acts"], summary["estimated"]) == (768, 128, 8, True)


def test_more_columns_than_names_is_refused(real):
    with pytest.raises(P300Error, match="17 channels of signal but 16 channel names"):
        read(real("bi2012-17-columns"))


def test_a_real_act_table(real, tmp_path):
    for file in real("guger-7").glob("subject_06_session_01.*"):
        shutil.copy(file, tmp_path)
    recording = read(tmp_path)
    assert (len(recording.acts), recording.acts.label.sum(), recording.acts.estimated) == (900, 150, False)
    again = read(p300dl.write_ny(recording, tmp_path / "again.npz"))
    assert (again.acts.candidates, again.header["documentation"]) == (
        recording.acts.candidates,
        recording.header["documentation"],
    )


def test_three_rounds_are_not_taken_for_shorter_ones_with_flashes_left_over():
    assert {find_round_size(speller_labels(3, seed) - 1, np.zeros(36, int)) for seed in range(40)} <= {6, 12}


def test_an_act_that_lost_its_target_flashes_is_read_back(newcomer, tmp_path):
    acts = newcomer.acts.take((newcomer.acts.act > 0) | (newcomer.acts.label == 0))
    again = read(p300dl.write_ny(replace(newcomer, acts=acts), tmp_path / "one.npz")).acts
    assert again.label.tolist() == acts.label.tolist()
    assert again.target.tolist() == np.where(acts.act == 0, -1, acts.target).tolist()


def test_one_round_of_twelve_is_an_act():
    acts = estimate_acts(50 * np.arange(12), np.isin(np.arange(12), (1, 4)).astype(int), 250, "the run")
    assert (acts.is_oddball, acts.lit.shape) == (False, (12, 36))


def test_a_few_regular_stretches_of_a_short_oddball_are_no_rounds(tmp_path, caplog):
    codes = np.ones(36, int)
    codes[[1, 5, 8, 12, 15, 19, 30]] = 2
    assert read(write_plain_ny(tmp_path / "short.npz", codes)).acts.is_oddball and not caplog.text
