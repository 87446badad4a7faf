"""The tables of recording programs, with the values that each must give."""

import numpy as np
import pytest
from layouts_support import (
    EPOC,
    MUSE,
    TABLES,
    UNIX,
    assert_read,
    brainflow,
    dates,
    dsi,
    expy,
    mind_monitor,
    oddball,
    openbci,
    rows_of,
    unicorn,
    write_lines,
    write_table,
)
from tables_support import SAVED, assert_saved_alike

import p300dl
from p300dl import P300Error, read
from p300dl.formats.known import format_of


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.csv"


@pytest.mark.parametrize("name", TABLES)
def test_signal_rate_channels_and_flashes(path, name):
    _, truth = TABLES[name](path)
    assert format_of(path) == name
    assert_read(read(path), truth, tolerance=2 * (name == "mind_monitor"))


@pytest.mark.parametrize("name", ["dsi", "emotiv", "mind_monitor", "unicorn"])
@pytest.mark.parametrize("way", ["semicolons and decimal commas", "upper case and spaces", "empty rows and columns"])
def test_as_people_save_them(path, name, way):
    assert_saved_alike(TABLES[name](path, seconds=2)[0], SAVED[way])


def test_what_is_left_out_is_said_once_and_can_be_asked_for(path, caplog):
    _, truth = unicorn(path)
    read(path)
    assert sum("ACC X" in message and "GYR Z" in message and "CNT" in message for message in caplog.messages) == 1
    chosen = read(path, channels=["auto", "-EEG 1", "GYR Z"])
    assert chosen.ch_names == (*truth.names[1:], "GYR Z")
    np.testing.assert_allclose(chosen.data[-1], truth.motion(6)[-1], atol=1e-6)


@pytest.mark.parametrize("options", [{"sfreq": 250}, {"sfreq": 250, "unit": "uV"}], ids=str)
def test_stating_what_is_true_of_stamps_of_arrival_makes_no_breaks(path, options):
    assert_read(read(expy(path)[0], **options), expy(path)[1])


def test_samples_that_are_lost_among_stamps_of_arrival_are_one_break(path):
    lines = expy(path, seconds=8)[0].read_text().splitlines()
    recording = read(write_lines(path, lines[:1001] + lines[1161:]))
    assert (recording.breaks, recording.sfreq) == ((1000,), 250)


def test_a_muse_in_eeg_expy_has_its_markers_under_stim(path):
    run = oddball(256, MUSE)
    write_table(path, {"timestamps": run.arrivals(12)} | dict(zip(MUSE, run.eeg, strict=True)) | {"stim": run.line()})
    assert_read(read(path), run)


@pytest.mark.parametrize(("n_channels", "sfreq"), [(16, 125), (8, 1000)], ids=["Daisy", "WiFi shield"])
def test_brainflow_s_other_cytons(path, n_channels, sfreq):
    _, truth = brainflow(path, n_channels, sfreq)
    assert_read(read(path), truth)


def test_brainflow_s_unicorn_and_muse_have_their_electrodes(path):
    run = oddball(250, ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"))
    rest = [*run.motion(6), run.steady(80), run.index, run.steady(1), run.arrivals(2), run.line()]
    assert_read(read(write_lines(path, rows_of([*run.eeg, *rest], "\t"))), run)
    run = oddball(256, MUSE)
    columns = [run.index // 12, *run.eeg, run.eeg[0] + 1, run.arrivals(12), run.line()]
    assert_read(read(write_lines(path, rows_of(columns, "\t"))), run)


def test_brainflow_s_array_as_pandas_saves_it(path):
    _, truth = brainflow(path)
    rows = [f"{number}\t{row}" for number, row in enumerate(path.read_text().splitlines())]
    assert_read(read(write_lines(path, ["\t" + "\t".join(map(str, range(24))), *rows])), truth)


def test_another_board_of_brainflow_is_screened_by_its_signal(path):
    run = oddball(500, [f"Channel {number}" for number in range(1, 6)])
    columns = [run.index % 200, *run.eeg, *run.motion(), run.arrivals(5), run.line()]
    assert_read(read(write_lines(path, rows_of(columns, "\t"))), run)


def test_positions_count_all_columns_and_names_are_for_those_chosen(path, caplog):
    _, truth = brainflow(path)
    recording = read(path, channels=["4-5"], ch_names=["Cz", "Pz"])
    assert recording.ch_names == ("Cz", "Pz") and "seem not" not in caplog.text
    np.testing.assert_allclose(recording.data, truth.eeg[2:4], rtol=1e-6)
    read(path, channels=["1-8"])
    assert "takes in Counter, which seem not to be EEG" in caplog.text


def test_an_openbci_gui_that_calls_its_marker_other(path):
    assert_read(read(openbci(path, "Other")[0]), openbci(path)[1])


@pytest.mark.parametrize("has_unix_time", [True, False])
def test_the_openbci_gui_before_version_5_has_no_header(path, has_unix_time):
    run = oddball(250, [f"EXG Channel {number}" for number in range(8)], offset=9000)
    stamps = run.arrivals(10)
    columns = [run.index % 256, *run.eeg, run.line(), *run.motion(2), [date[11:] for date in dates(stamps)]]
    above = ["%OpenBCI Raw EEG Data", "%", "%Sample Rate = 250.0 Hz", "%First Column = SampleIndex"]
    write_lines(path, [*above, *rows_of(columns + [(1000 * stamps).astype(int)] * has_unix_time, ", ")])
    assert_read(read(path, markers="10"), run)


def test_the_unicorn_s_other_spelling_and_its_file_without_a_header(path):
    _, truth = unicorn(path, ("Counter", "Battery Level", "Validation Indicator", "DT", "Trig"))
    assert_read(read(path), truth)
    assert_read(read(write_lines(path, path.read_text().splitlines()[1:])), truth)


def test_a_counter_that_skips_is_a_break_where_there_are_no_stamps(path, caplog):
    lines = unicorn(path)[0].read_text().splitlines()
    assert read(write_lines(path, lines[:301] + lines[321:])).breaks == (300,) and "counter skips" in caplog.text


def test_our_own_csv_of_a_unicorn_is_not_taken_for_the_recorder_s(path, tmp_path):
    _, truth = unicorn(path)
    assert_read(read(p300dl.convert(path, tmp_path / "copy.csv").written[0]), truth)


def test_a_dsi_s_filter_delay_is_reported_with_the_option_that_applies_it(path, caplog):
    _, truth = dsi(path, delay=43.3)
    assert_read(read(path), truth)
    assert "--display-latency 0.0433" in caplog.text
    np.testing.assert_array_equal(read(path, display_latency=0.0433).acts.sample, truth.onsets + 13)


def test_emotiv_s_testbench_lists_its_names_among_the_settings(path):
    run = oddball(128, EPOC, offset=4200)
    above = f"title:a, sampling:128, subject:b, labels:COUNTER INTERPOLATED {' '.join(EPOC)} GYROX MARKER, units:emotiv"
    columns = [run.index % 129, run.steady(0), *run.eeg, 1700 + run.index % 5, run.line()]
    assert_read(read(write_lines(path, [above, *rows_of(columns)])), run)


def test_mind_monitor_at_its_default_of_a_row_a_second_is_not_told_to_state_a_rate(path):
    run = oddball(20, [f"RAW_{name}" for name in MUSE])
    write_table(path, {"TimeStamp": dates(UNIX + 1.001 * run.index)} | dict(zip(run.names, run.eeg, strict=True)))
    with pytest.raises(P300Error, match="one row every 1 s.*Constant") as caught:
        read(path)
    assert "--sfreq" not in str(caught.value)


def test_mind_monitor_after_a_spreadsheet_cut_its_times_to_tenths(path):
    _, truth = mind_monitor(path, seconds=6)
    header, *rows = path.read_text().splitlines()
    assert_read(read(write_lines(path, [header, *(row[14:21] + row[23:] for row in rows)])), truth, tolerance=12)
