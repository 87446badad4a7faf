import numpy as np
import pytest
from scipy.io import savemat
from tables_support import SAVED, assert_same, assert_saved_alike, fuzz, gipsa_flashes, gipsa_matrix, write_gipsa

import p300dl
from p300dl import P300Error, read
from p300dl.core.recordings.estimate import estimate_acts
from p300dl.decoding.metrics import ScoredAct
from p300dl.formats.gipsa import matrix as gipsa
from p300dl.formats.registry import find_recordings

ONSETS, LABEL, FIRSTS = gipsa_flashes()
NAMES = "Time Fp1 Fp2 F5 AFz F6 T7 Cz T8 P7 P3 Pz P4 P8 O1 Oz O2 Event Target".split()  # noqa: SIM905


def matrix(width=19):
    return gipsa_matrix(width, ONSETS, LABEL, FIRSTS)


def short(width=19):
    return gipsa_matrix(width, *gipsa_flashes(1, 1, gap=5))[250:450]


@pytest.mark.parametrize("ending", [".mat", ".csv"])
@pytest.mark.parametrize(
    ("width", "name", "condition", "delay"),
    [(19, "subject_07", "", 0), (22, "subject_07_PC", "PC", 19), (21, "Subject_07_vr", "VR", 60)],
)
def test_each_layout_gives_its_signal_acts_and_latency(tmp_path, ending, width, name, condition, delay):
    recording = read(write_gipsa(tmp_path / f"{name}{ending}", matrix(width)))
    acts = recording.acts
    np.testing.assert_array_equal(recording.data.T, matrix(width)[:, 1:17].astype(np.float32))
    assert (recording.subject, recording.condition, recording.sfreq, acts.estimated) == ("7", condition, 512, True)
    assert (acts.sample.tolist(), acts.label.tolist()) == ((ONSETS + delay).tolist(), LABEL.tolist())
    assert (acts.act.tolist(), acts.round.tolist()) == ([0] * 24 + [1] * 24, ([0] * 12 + [1] * 12) * 2)
    np.testing.assert_array_equal(acts.lit[np.arange(48), acts.target], LABEL)


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_as_people_save_it(tmp_path, save):
    assert_saved_alike(write_gipsa(tmp_path / "subject_01_PC.csv", short(22)), save)


def test_one_round_is_right_exactly_when_both_real_groups_win(tmp_path):
    onsets, label, firsts = gipsa_flashes(1, 60, gap=15)
    acts = read(write_gipsa(tmp_path / "subject_01.mat", gipsa_matrix(19, onsets, label, firsts))).acts
    logits = np.random.default_rng(2).normal(1.5 * label)
    both = (logits.reshape(-1, 2, 6).argmax(axis=2) == label.reshape(-1, 2, 6).argmax(axis=2)).all(axis=1)
    scored = ScoredAct(logits, acts.lit, acts.round, acts.label, acts.lit.any(axis=0), acts.target[0])
    assert 0 < both.mean() < 1
    np.testing.assert_array_equal(scored.correct(1), both)


def test_a_group_number_means_other_candidates_in_every_round(tmp_path):
    onsets, label, firsts = gipsa_flashes(1, 30, gap=15)
    columns = gipsa_matrix(19, onsets, label, firsts)
    acts = read(write_gipsa(tmp_path / "subject_01.mat", columns)).acts
    assert len(np.unique(acts.lit[columns[onsets, 17] == 20], axis=0)) == 5


@pytest.mark.parametrize(("width", "missing"), [(19, [100]), (19, [102]), (19, [100, 102]), (22, [100, 102])])
def test_borders_are_found_without_their_codes(tmp_path, width, missing):
    path, columns = tmp_path / "subject_01_PC.mat", matrix(width)
    clean = read(write_gipsa(path, columns))
    columns[np.isin(columns[:, 17], missing), 17] = 0
    assert_same(read(write_gipsa(path, columns)), clean)


def test_the_block_code_counts_before_pauses(tmp_path):
    acts = read(write_gipsa(tmp_path / "subject_01.mat", gipsa_matrix(19, ONSETS, LABEL, np.array([0, 12])))).acts
    assert np.bincount(acts.act).tolist() == [12, 36]


def test_a_round_that_lost_a_flash_is_named_and_shifts_no_other(tmp_path, caplog):
    columns = matrix()
    columns[ONSETS[3], 17:] = 0
    acts = read(write_gipsa(tmp_path / "subject_01.mat", columns)).acts
    assert acts.lit.any(axis=1).tolist() == [False] * 11 + [True] * 36
    assert "These 1 do not, and count only as flashes: act 0 round 0" in caplog.text


def test_without_group_codes_even_one_round_is_an_estimate(tmp_path, caplog):
    columns = matrix()
    columns[ONSETS, 17] = 0
    acts = read(write_gipsa(tmp_path / "subject_01.mat", columns)).acts
    assert (acts.lit.any(axis=1).all(), acts.round.max(), acts.label.tolist()) == (True, 1, LABEL.tolist())
    assert "one round is an estimate too" in caplog.text


def test_a_flash_of_both_classes_is_refused(tmp_path):
    columns = matrix(22)
    columns[ONSETS[0], 18:20] = 1
    with pytest.raises(P300Error, match="sample 300 as both target and non-target"):
        read(write_gipsa(tmp_path / "subject_01_PC.mat", columns))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("Header.csv", ",".join(NAMES)),
        ("header.csv", "\ufeffsep=;\r\nColumns;;\r\n" + ";".join(NAMES) + "\r\n"),
        ("Header.csv", "\n".join(NAMES)),
        ("Header.csv", "Columns\n\n" + "\n".join(NAMES)),
        ("Header.mat", np.array(NAMES, object)),
        ("Header.mat", np.array(NAMES)),
    ],
    ids=["row", "spreadsheet", "column", "column with a title", "cells", "characters"],
)
def test_the_header_names_the_channels(tmp_path, caplog, name, content):
    if isinstance(content, str):
        (tmp_path / name).write_bytes(content.encode())
    else:
        savemat(tmp_path / name, {"header": content})
    path = write_gipsa(tmp_path / "subject_01" / "subject_01.mat", short())
    assert (read(path).ch_names, caplog.text) == (tuple(NAMES[1:17]), "")
    assert (find_recordings(tmp_path), gipsa.recognise(tmp_path / name)) == ([path], False)


def test_a_missing_header_is_reported_and_a_misfit_refused(tmp_path, caplog):
    path = write_gipsa(tmp_path / "subject_01.mat", short())
    assert read(path).ch_names[2] == "F3"
    assert "no Header.csv or Header.mat" in caplog.text
    (tmp_path / "Header.csv").write_text(",".join([*NAMES, "Extra"]))
    with pytest.raises(P300Error, match="Header.csv lists 20 names"):
        read(path)


@pytest.mark.parametrize(
    "files",
    [
        {"Questionnaire.csv": "30,1,2\n25,0,7.5\n", "Questionnaire_header.csv": "Age,Sex,Fatigue\n"},
        {"questionnaire.csv": "Answers\n\nSubject;Age;Sex;Fatigue\r\nS02;25;0;7,5\r\nS01;30;1;2\r\n"},
        {"Questionnaire.csv": "1,30,1,2\n2,25,0,7.5\n", "Questionnaire_header.csv": "Age,Sex,Fatigue\n"},
        {"Questionnaire.csv": "30,25\n1,0\n2,7.5\n", "Questionnaire_header.csv": "Age\nSex\nFatigue\n"},
        {"Questionnaire.mat": [[30, 1, 2], [25, 0, 7.5]], "Questionnaire_header.mat": ["Age", "Sex", "Fatigue"]},
    ],
    ids=["csv", "with ids and names", "numbered", "transposed", "mat"],
)
def test_a_person_gets_their_own_answers(tmp_path, files):
    for name, content in files.items():
        if isinstance(content, str):
            (tmp_path / name).write_bytes(content.encode())
        else:
            savemat(tmp_path / name, {"table": content})
    write_gipsa(tmp_path / "subject_02_VR.mat", short(22))
    assert read(tmp_path).traits == {"Age": 25, "Sex": 0, "Fatigue": 7.5}


def test_a_faulty_questionnaire_is_reported_and_the_eeg_opens(tmp_path, caplog):
    (tmp_path / "Questionnaire.csv").write_text("Age,Sex\n30,1\n")
    assert read(write_gipsa(tmp_path / "subject_02_VR.mat", short(22))).traits == {}
    assert "0 rows for subject 2" in caplog.text


def test_the_latency_is_applied_once_through_any_number_of_conversions(tmp_path):
    (tmp_path / "Questionnaire.csv").write_text("Age,Sex\n30,1\n")
    first = read(write_gipsa(tmp_path / "subject_01_VR.mat", matrix(22)))
    (tmp_path / "Questionnaire.csv").unlink()
    path = p300dl.write_ny(read(p300dl.write_ny(first, tmp_path / "a.npz")), tmp_path / "b.npz")
    again = read(path)
    assert_same(again, first)
    assert (again.condition, again.display_latency, again.traits) == ("VR", 0.117, {"Age": 30, "Sex": 1})
    np.testing.assert_array_equal(read(path, display_latency=0).acts.sample, ONSETS)


def test_an_unknown_condition_gets_no_latency(tmp_path, caplog):
    np.testing.assert_array_equal(read(write_gipsa(tmp_path / "a" / "b.mat", matrix(22))).acts.sample, ONSETS)
    assert "whether this is PC or VR" in caplog.text


def test_event_columns_never_reach_the_classifier(tmp_path):
    path = write_gipsa(tmp_path / "subject_01_PC.mat", gipsa_matrix(22, *gipsa_flashes(6, 10)))
    recording = read(path)
    tested = p300dl.Recording(recording.data, 512, recording.ch_names, recording.acts.take(recording.acts.act >= 3))
    assert len(recording.ch_names) == 16
    assert 0.38 < p300dl.evaluate(p300dl.calibrate(recording, acts=3), [tested])["mean"]["auc"] < 0.62


@pytest.mark.parametrize("ending", [".mat", ".csv"])
def test_damage_never_gives_a_traceback(tmp_path, ending):
    path = write_gipsa(tmp_path / f"subject_01_PC{ending}", short(22))
    assert 0 < fuzz(path, path, 25) < 25


@pytest.mark.parametrize(("subject", "n_flashes", "n_acts", "n_ungrouped"), [("01", 1188, 29, 0), ("34", 897, 22, 9)])
def test_real_flash_times_on_real_signal(real, tmp_path, subject, n_flashes, n_acts, n_ungrouped):
    events = real(f"gipsa-events/bi2014a_subject_{subject}_events.tsv")
    tags, onsets = np.loadtxt(events, int, skiprows=1, usecols=(3, 4), encoding="utf-8-sig").T
    firsts = np.flatnonzero(np.diff(onsets, prepend=-np.inf) > 5 * 512)
    columns = gipsa_matrix(19, onsets, tags - 1, firsts, read(real("bi2012")).data.T[3000:])
    columns[columns[:, 17] == 100, 17] = 0
    acts = read(write_gipsa(tmp_path / f"subject_{subject}.mat", columns)).acts
    assert (len(acts), len(acts.slices()), (~acts.lit.any(axis=1)).sum()) == (n_flashes, n_acts, n_ungrouped)
    # The NY copy has the times and labels alone, and must give the same acts and rounds.
    estimated = estimate_acts(onsets, tags - 1, 512, "the copy")
    np.testing.assert_array_equal([estimated.act, estimated.round], [acts.act, acts.round])


@pytest.mark.parametrize(("last", "step"), [("stimulus,label", 1 / 512), ("event,label", 1 / 250), (None, 1 / 250)])
def test_another_table_of_19_columns_is_not_claimed(tmp_path, last, step):
    table = np.zeros((300, 19))
    table[:, 0], table[:, 1:17] = step * np.arange(300), np.random.default_rng(0).normal(0, 10, (300, 16))
    header = ",".join(["timestamp", *(f"E{number}" for number in range(16)), last]) if last else ""
    np.savetxt(tmp_path / "a.csv", table, "%.5f", ",", header=header, comments="")
    assert not gipsa.recognise(tmp_path / "a.csv")
