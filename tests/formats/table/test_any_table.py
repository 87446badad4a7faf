"""Tables in no known layout."""

import numpy as np
import pytest
from layouts_support import UNIX, assert_read, dates, oddball, rows_of, write_lines, write_table
from mne_support import GROUPS, assert_same_acts, group_ids, held, speller
from support import cli

from p300dl import P300Error, read
from p300dl.formats.registry import find_recordings
from p300dl.formats.table.workbook import write_sheet

RUN = oddball(200, ("Fz", "Cz", "Pz"))
EEG = dict(zip(RUN.names, RUN.eeg, strict=True))
SECONDS = RUN.index / 200


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.csv"


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("time", SECONDS),
        ("Time (ms)", 1000 * SECONDS),
        ("t", 5 * RUN.index),
        ("timestamp", (1000 * (UNIX + SECONDS)).round().astype(int)),
        ("lsl_timestamp", 1e6 * (77 + SECONDS)),
        ("datetime", dates(UNIX + SECONDS)),
        ("Time", [f"07/04/2025 {date[11:]}" for date in dates(UNIX + SECONDS)]),
    ],
    ids=["seconds", "ms by name", "ms", "Unix ms", "µs", "dates", "other dates"],
)
def test_the_rate_comes_from_times_in_any_unit_and_place(path, name, times):
    assert_read(read(write_table(path, EEG | {name: times, "marker": RUN.line()})), RUN)


@pytest.mark.parametrize(
    "line", ["# Sampling rate: 200 Hz", "fs=200", "sample_rate,200.0", "% SamplingFrequency = 200"]
)
def test_the_rate_comes_from_a_line_above_the_header(path, line):
    assert_read(read(write_table(path, EEG | {"trigger": RUN.line(length=9)}, [line])), RUN)


def test_without_a_rate_the_error_shows_what_was_found_and_its_options_open_it(path, capsys):
    write_table(path, {"n": RUN.index} | EEG | {"foto": RUN.line(length=3), "remark": RUN.steady("fine")})
    status, _, error = cli(capsys, "inspect", path)
    assert status == 1 and all(part in error for part in ("--sfreq", "EEG: Fz, Cz, Pz ", "events: foto ", "time: none"))
    assert_read(read(path, sfreq=200), RUN)


def test_columns_are_named_by_options(path):
    write_table(path, {"Zeit": SECONDS, "a": RUN.eeg[0], "Reiz": RUN.line(), "b": RUN.eeg[1], "c": RUN.eeg[2]})
    assert_read(read(path, time="Zeit", markers="Reiz", ch_names=RUN.names), RUN)
    assert_read(read(path, ch_names=["time", "Fz", "stim", "Cz", "Pz"]), RUN)
    with pytest.raises(P300Error, match="--markers is 'Reis'.*Zeit, a, Reiz.*Did you mean Reiz"):
        read(path, markers="Reis")


@pytest.mark.parametrize("delimiter", [",", "   "], ids=["commas", "spaces"])
def test_without_a_header_each_column_is_judged_by_its_numbers(path, delimiter):
    columns = [RUN.index % 256, *RUN.eeg, *RUN.motion(), RUN.line(length=4), 50 + SECONDS]
    recording = read(write_lines(path, rows_of(columns, delimiter)))
    assert_read(recording, RUN, names=False)
    assert recording.ch_names == ("Column 2", "Column 3", "Column 4")


def test_the_row_numbers_of_r_shift_no_name(path):
    rows = rows_of([RUN.index + 1, *RUN.eeg, RUN.line(), SECONDS])
    assert_read(read(write_lines(path, ["Fz,Cz,Pz,marker,time", *rows])), RUN)


def test_words_may_outnumber_the_numbers(path):
    words = dict.fromkeys(("person", "task", "site", "cap"), RUN.steady("abc"))
    events = np.array(["", "NonTarget", "Target"])[RUN.line(length=5)]
    assert_read(read(write_table(path, words | {"time": SECONDS} | EEG | {"event": events})), RUN)


def test_an_event_on_a_row_of_its_own_adds_no_sample(path):
    rows = rows_of([*RUN.eeg, RUN.steady("")])
    for onset, label in zip(RUN.onsets[::-1], RUN.labels[::-1], strict=True):
        rows.insert(onset, ",,," + ("standard", "target")[label])
    assert_read(read(write_lines(path, ["Fz,Cz,Pz,event", *rows]), sfreq=200), RUN)


def test_rows_of_another_sensor_add_no_sample(path):
    rows = rows_of([SECONDS, *RUN.eeg, RUN.steady(""), RUN.line()])
    for at in RUN.index[5::5][::-1]:
        rows.insert(at, f"{(at - 0.5) / 200},,,,0.98,")
    assert_read(read(write_lines(path, ["time,Fz,Cz,Pz,acc_x,marker", *rows])), RUN)


@pytest.mark.parametrize(
    ("form", "below", "scale"),
    [("{} (mV)", [], 1e-3), ("{}_uV", [], 1), ("{}", ["s,V,V,V,"], 1e-6), ("{}", [], 1e-6)],
    ids=["in the name", "as a suffix", "in a row", "by amplitude"],
)
def test_the_unit(path, form, below, scale):
    header = ",".join(["marker", *map(form.format, RUN.names), "time"])
    assert_read(read(write_lines(path, [header, *below, *rows_of([RUN.line(), *scale * RUN.eeg, SECONDS])])), RUN)


@pytest.mark.parametrize("flag", [(0, 1), ("False", "True"), ("nontarget", "target")], ids=str)
def test_a_flag_beside_a_trigger_gives_the_labels_and_reaches_no_channel(path, flag):
    trigger = RUN.line(1)
    flags = np.array(flag)[RUN.line(RUN.labels)]
    trigger[10] = 99
    assert_read(read(write_table(path, {"time": SECONDS} | EEG | {"trigger": trigger, "target": flags})), RUN)


@pytest.mark.parametrize("groups", [GROUPS, np.eye(5, dtype=bool)], ids=["grid", "objects"])
def test_numbered_stimuli_with_labels_give_true_acts(path, groups):
    run = speller((1, 4), n_rounds=2, groups=groups, sfreq=64, ch_names=("Cz",))
    columns = {
        "Cz": run.data[0],
        "stimulus": held(run, group_ids(run.acts, groups)),
        "label": held(run, run.acts.label),
    }
    options = {"sfreq": 64, "grid": (6, 6) if groups is GROUPS else None}
    recording = read(write_table(path, columns), **options)
    assert_same_acts(recording.acts, run.acts)
    assert not recording.acts.estimated and (read(path, **options, targets=False).acts.label == -1).all()


@pytest.mark.parametrize(
    ("targets", "labelled", "asked"), [((1, 4), 1, "6x6, 5x7"), ((1, 30), 0, "objects: 1-12"), ((1, 30), 1, "")]
)
def test_a_grid_is_asked_for_unless_the_targets_fit_only_one(path, targets, labelled, asked):
    run = speller(targets, n_rounds=2, sfreq=64, ch_names=("Cz",))
    lines = {"stimulus": held(run, group_ids(run.acts)), "label": held(run, labelled * run.acts.label)}
    write_table(path, {"Cz": run.data[0]} | lines)
    if asked:
        with pytest.raises(P300Error, match=asked):
            read(path, sfreq=64)
    else:
        assert_same_acts(read(path, sfreq=64).acts, run.acts)


def test_two_columns_that_both_hold_flashes_are_asked_about(path):
    columns = dict(zip(RUN.names, RUN.eeg, strict=True)) | {
        "trigger": RUN.line(),
        "marker": np.roll(RUN.line()[::-1], 3),
    }
    with pytest.raises(P300Error, match="several places: trigger, marker.*--markers"):
        read(write_table(path, columns), sfreq=RUN.sfreq)
    assert_read(read(path, sfreq=RUN.sfreq, markers="trigger"), RUN)


def test_a_column_may_name_the_target_and_not_the_class(path):
    objects = np.eye(5, dtype=bool)
    run = speller((0, 1), groups=objects, sfreq=64, ch_names=("Cz",))
    columns = {
        "Cz": run.data[0],
        "object": held(run, group_ids(run.acts, objects)),
        "target": held(run, run.acts.target + 1),
    }
    assert_same_acts(read(write_table(path, columns), sfreq=64).acts, run.acts)


def test_stimuli_of_unequal_frequency_are_an_oddball_s(path):
    kinds = np.array(["", "standard", "target", "novel"])[RUN.line() + 3 * (RUN.index == 5)]
    assert_read(read(write_table(path, EEG | {"stimulus": kinds}), sfreq=200), RUN)


def test_long_bursts_are_reported(path, caplog):
    read(write_table(path, EEG | {"time": RUN.arrivals(50), "marker": RUN.line()}), sfreq=200)
    assert "in bursts of 0.25 s" in caplog.text


def test_a_table_as_wide_as_gipsa_s_is_not_read_as_one(path):
    run = oddball(125, [f"E{number}" for number in range(16)])
    columns = {"time": run.index / 125} | dict(zip(run.names, run.eeg, strict=True))
    assert_read(read(write_table(path, columns | {"marker": run.line(), "battery": run.steady(90)})), run)


def test_a_column_that_starts_empty_is_a_channel_or_is_mentioned(path, caplog):
    late = np.where(RUN.index < 300, "", RUN.eeg[0].astype(str))
    recording = read(write_table(path, EEG | {"ch4": late, "Reiz": late, "marker": RUN.line()}), sfreq=200)
    assert recording.ch_names == (*RUN.names, "ch4") and "Reiz, which are empty in the first rows" in caplog.text


def test_a_workbook(tmp_path):
    rows = np.column_stack([SECONDS, *RUN.eeg, RUN.line()]).tolist()
    write_sheet(tmp_path / "run.xlsx", "EEG", [["time", *RUN.names, "marker"], *rows])
    assert_read(read(tmp_path / "run.xlsx"), RUN)


def test_a_workbook_that_is_too_wide_is_refused_and_not_cut_short(tmp_path):
    rows = np.column_stack([SECONDS, RUN.line(), *np.resize(RUN.eeg, (128, len(SECONDS)))])[:100].tolist()
    write_sheet(tmp_path / "run.xlsx", "EEG", [["time", "marker", *(f"E{at}" for at in range(128))], *rows])
    with pytest.raises(P300Error, match="run.xlsx has over 128 columns.*CSV"):
        read(tmp_path / "run.xlsx", format="table")


def test_a_rate_that_the_stamps_contradict_is_reported(path, caplog):
    recording = read(write_table(path, EEG | {"time": SECONDS, "marker": RUN.line()}), sfreq=500)
    assert recording.breaks == () and "give 200 Hz, and not the stated 500 Hz" in caplog.text


def test_a_folder_takes_a_table_without_a_rate_only_if_it_has_nothing_surer(tmp_path):
    first = write_table(tmp_path / "a.csv", EEG | {"marker": RUN.line()})
    write_table(tmp_path / "scores.csv", {"onset": SECONDS, "rt": RUN.eeg[0], "correct": RUN.steady(1)})
    assert find_recordings(tmp_path) == [first]
    second = write_table(tmp_path / "b.csv", EEG | {"time": SECONDS, "marker": RUN.line()})
    assert find_recordings(tmp_path) == [second]
