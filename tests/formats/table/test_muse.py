import numpy as np
import pytest
from tables_support import SAVED, assert_same, assert_saved_alike, fuzz, muse_rows, write_rows

from p300dl import FrontEnd, P300Error, read
from p300dl.core.signal.epochs import cut


@pytest.fixture
def rows():
    return muse_rows()


@pytest.fixture
def opened(tmp_path):
    return lambda rows, **options: read(write_rows(tmp_path / "subject03" / "session2" / "run.csv", rows), **options)


def shift_time(rows, seconds):
    for row in rows:
        row[0] = f"{float(row[0]) + seconds:.3f}"


def test_only_the_four_electrodes_are_signal_at_the_nominal_rate(opened, rows):
    recording = opened(rows)
    assert (recording.ch_names, recording.sfreq, recording.breaks) == (("TP9", "AF7", "AF8", "TP10"), 256, ())
    np.testing.assert_array_equal(recording.data.T, np.array(rows[1:], float)[:, 1:5].astype(np.float32))
    assert (recording.acts.sample[:3].tolist(), recording.acts.label[:3].tolist()) == ([300, 450, 600], [0, 0, 1])
    assert (recording.subject, recording.session, recording.summary()["n_acts"]) == ("3", "2", 0)


@pytest.mark.parametrize(
    ("name", "subject", "session"),
    [
        ("subject0001/session002/muse2/run.csv", "1", "2"),
        ("per_subject_files/alice/Session 3/run.csv", "alice", "3"),
        ("sub-A1/ses-pre/eeg/run.csv", "A1", "pre"),
    ],
)
def test_the_path_tells_the_person_and_session(tmp_path, rows, name, subject, session):
    recording = read(write_rows(tmp_path / name, rows[:50]))
    assert (recording.subject, recording.session) == (subject, session)


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_as_people_save_it(tmp_path, rows, save):
    assert_saved_alike(write_rows(tmp_path / "run.csv", rows[:900]), save)


@pytest.mark.parametrize("n_short", [12, 290])
def test_no_marker_name_and_short_first_rows_shift_no_column(opened, rows, n_short):
    assert_same(opened([row[:6] for row in rows[: 1 + n_short]] + rows[1 + n_short :]), opened(rows))


@pytest.mark.parametrize(("name", "form"), [("Marker0", "{}"), (" Marker", "{}.000"), ("Marker", "[{}]")])
def test_other_forms_of_the_marker(opened, rows, name, form):
    changed = [[*rows[0][:6], name], *([*row[:6], form.format(row[6])] for row in rows[1:])]
    assert_same(opened(changed), opened(rows))


def test_several_marker_columns_are_joined_unless_they_disagree(opened, rows):
    split = [[*row[:6], *((row[6], "0") if i % 300 == 0 else ("0", row[6]))] for i, row in enumerate(rows[1:])]
    split.insert(0, [*rows[0][:6], "Marker0", "Marker1"])
    assert_same(opened(split), opened(rows))
    split[301][7] = "2"
    with pytest.raises(P300Error, match="run.csv.*300"):
        opened(split)


@pytest.mark.parametrize("code", [1, 2])
def test_a_run_of_one_class_keeps_its_label(opened, code):
    assert opened(muse_rows(markers={300: code, 600: code})).acts.label.tolist() == [code - 1] * 2


def test_other_codes_are_reported_and_shift_no_label(opened, caplog):
    assert opened(muse_rows(markers={100: 99, 300: 1, 600: 2, 900: 1})).acts.label.tolist() == [0, 1, 0]
    assert "99" in caplog.text


def test_a_run_without_markers_opens(opened, rows):
    assert opened([row[:6] for row in rows]).summary()["n_flashes"] == 0


def test_small_steps_back_are_jitter_and_reorder_nothing(opened, rows):
    clean = opened(rows)
    shift_time(rows[500:512], -0.023)
    shift_time(rows[1500:], -0.023)
    assert_same(opened(rows), clean)


@pytest.mark.parametrize("seconds", [130, -130, 12 / 256])
def test_a_jump_is_a_break(opened, rows, seconds, caplog):
    shift_time(rows[1001:], seconds)
    recording = opened(rows)
    assert (recording.breaks, recording.sfreq) == ((1000,), 256)
    assert "at sample 1000" in caplog.text


@pytest.mark.parametrize("form", ["{:.2E}", "{:.0f}"])
def test_stamps_that_a_spreadsheet_rounded_are_reported_and_not_used(opened, rows, form, caplog):
    assert_same(opened([rows[0], *([form.format(float(row[0])), *row[1:]] for row in rows[1:])]), opened(rows))
    assert "rounded to a second or more" in caplog.text


def test_stamps_in_milliseconds(opened, rows):
    assert_same(opened([rows[0], *([row[0].replace(".", ""), *row[1:]] for row in rows[1:])]), opened(rows))


def test_another_rate_must_be_stated(opened, rows):
    with pytest.raises(P300Error, match="give 128.* Hz.*--sfreq"):
        opened([rows[0], *rows[1::2]])
    assert opened([rows[0], *rows[1::2]], sfreq=128).sfreq == 128


def test_a_lost_value_spoils_only_the_epochs_that_hold_it(opened, rows):
    rows[1 + 310][2] = ""
    recording = opened(rows)
    assert np.flatnonzero(~cut(recording, FrontEnd(), recording.ch_names).kept).tolist() == [0]


def test_a_file_whose_epochs_are_all_lost_says_why(opened, rows):
    for row in rows[1::100]:
        row[1] = "nan"
    recording = opened(rows)
    with pytest.raises(P300Error, match="no epochs: all 10 of its flashes touch NaN"):
        cut(recording, FrontEnd(), recording.ch_names)


def test_volts_are_refused_until_the_unit_is_stated(opened, rows):
    volts = [rows[0], *([row[0], *(f"{cell}e-6" for cell in row[1:6]), row[6]] for row in rows[1:])]
    with pytest.raises(P300Error, match="amplitude is .*e-05 µV.*--unit"):
        opened(volts)
    np.testing.assert_allclose(opened(volts, unit="V").data, opened(rows).data, rtol=1e-6)


def test_damage_never_gives_a_traceback(tmp_path):
    path = write_rows(tmp_path / "run.csv", muse_rows(1, {20: 1, 50: 2, 90: 1})[:100])
    assert 0 < fuzz(path, path, 40) < 40


def test_the_real_runs_are_plain_oddballs(real):
    runs = [read(path) for path in sorted(real("muse").rglob("*.csv"))]
    assert [(run.subject, run.session) for run in runs] == [("1", "1")] * 6 + [("1", "2")] * 5 + [("2", "1")] * 5
    assert {(run.sfreq, run.breaks, run.acts.is_oddball) for run in runs} == {(256, (), True)}
    assert (len(runs[0].acts), runs[0].acts.label.sum()) == (197, 32)
