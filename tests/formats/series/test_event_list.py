"""Events in a table of their own."""

import mne
import numpy as np
import pytest
from layouts_support import UNIX, assert_read, dates, oddball, rows_of, write_lines, write_table
from mne_support import SPELLER_MAP, assert_same_acts, class_names, held, save_raw, speller, speller_codes, to_raw
from streams_support import NAMES, SFREQ, eeg_stream, essentials, marker_stream, write_xdf
from tables_support import SAVED, assert_same

from p300dl import P300Error, inspect, read
from p300dl.formats.registry import find_recordings

RUN = oddball(250, [f"EEG {number}" for number in range(1, 9)])
EEG, SECONDS = dict(zip(RUN.names, RUN.eeg, strict=True)), RUN.onsets / 250


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return write_table(tmp_path_factory.mktemp("plain") / "run.csv", EEG)


@pytest.fixture(scope="module")
def synchronised(tmp_path_factory):
    """With one trigger, at 0.2 s."""
    return write_table(tmp_path_factory.mktemp("synchronised") / "run.csv", EEG | {"STATUS": (RUN.index == 50) * 1})


@pytest.fixture
def table(tmp_path):
    return lambda columns: write_table(tmp_path / "results.csv", columns)


@pytest.mark.parametrize("others", [1, 5])
def test_a_class_that_is_spelled_in_two_ways_is_one(plain, table, others):
    words = np.array(["standard", "target"])[RUN.labels]
    words[np.flatnonzero(RUN.labels == 0)[:others]] = "Standard"
    recording = read(plain, events=table({"onset": SECONDS, "label": words}))
    assert_read(recording, RUN)
    assert recording.acts.estimated


def test_a_map_of_stimuli_and_responses_in_a_txt_file_is_no_table(tmp_path):
    (tmp_path / "map.txt").write_text("stimulus: [1, 2]\nresponse: 9\n")
    recording = read(write_table(tmp_path / "run.csv", EEG | {"marker": RUN.line()}), events=tmp_path / "map.txt")
    np.testing.assert_array_equal(recording.acts.sample, RUN.onsets)


def test_alone_the_signal_says_once_what_is_missing(synchronised):
    findings = [one for one in inspect(synchronised)["findings"] if "flash" in one["message"]]
    assert [one["kind"] for one in findings] == ["no_flashes"]
    assert "only one trigger" in findings[0]["message"] and "--events TABLE" in findings[0]["message"]


@pytest.mark.parametrize("option", ["events", "markers"])
def test_times_count_from_the_one_trigger(synchronised, table, option, caplog):
    columns = {"block": [1] * 14, "trial": range(1, 15), "response_time": ["", 0.4] * 7, "responded": [False, True] * 7}
    events = table(columns | {"is_oddball": RUN.labels == 1, "oddball_timing": SECONDS - 0.2})
    assert_read(read(synchronised, **{option: str(events)}), RUN)
    assert "counted from its first trigger, at 0.200 s" in caplog.text


@pytest.mark.parametrize(("origin", "zero"), [("start", 0), ("0.1", 0.1), (-60, -60)])
def test_or_from_where_the_user_says(synchronised, table, origin, zero):
    events = table({"onset": SECONDS - zero, "label": RUN.labels})
    assert_read(read(synchronised, events=events, events_from=origin), RUN)


@pytest.mark.parametrize(
    "columns",
    [
        {"onset": SECONDS, "duration": [0.1] * 14, "trial_type": np.array(["standard", "oddball"])[RUN.labels]},
        {"sample": RUN.onsets, "marker": RUN.labels + 1},
        {"time_ms": 4 * RUN.onsets, "code": RUN.labels},
        {"latency": SECONDS[::-1], "whatever": np.array(["NonTarget", "Target"])[RUN.labels[::-1]]},
    ],
    ids=["BIDS", "samples", "milliseconds", "unsorted"],
)
def test_other_columns(plain, table, columns):
    assert_read(read(plain, events=table(columns)), RUN)


def test_no_header_and_the_user_s_codes(plain, tmp_path):
    events = write_lines(tmp_path / "log.txt", rows_of([SECONDS, 10 - RUN.labels], " "))
    assert_read(read(plain, events=events, codes={"target": 9, "nontarget": 10}), RUN)


@pytest.mark.parametrize("way", SAVED)
def test_as_people_save_it(plain, table, way):
    events = table({"onset": SECONDS, "is_target": RUN.labels == 1})
    clean = read(plain, events=events)
    events.write_bytes(SAVED[way](events.read_text()))
    assert_same(read(plain, events=events), clean)


@pytest.mark.parametrize("form", [np.asarray, dates])
def test_times_on_the_signal_s_clock_are_placed_through_its_bursts(tmp_path, table, form):
    signal = write_table(tmp_path / "run.csv", {"timestamp": RUN.arrivals(25)} | EEG)
    assert_read(read(signal, events=table({"timestamp": form(UNIX + SECONDS), "label": RUN.labels})), RUN, tolerance=1)


def test_times_outside_the_signal_are_refused_with_the_remedy(plain, table):
    with pytest.raises(P300Error, match=r"time runs from 75 to 539.*750 samples in 3.0 s.*--events-unit samples"):
        read(plain, events=table({"time": RUN.onsets, "label": RUN.labels}))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": [1, 2], "label": [0, 1]}, "--events-time NAME"),
        ({"onset": [1, 2], "a": [0, 1], "b": [1, 0]}, "--events-column NAME"),
    ],
)
def test_a_column_that_cannot_be_told_is_asked_for(plain, table, columns, message):
    with pytest.raises(P300Error, match=message):
        read(plain, events=table(columns))


def test_a_table_of_events_is_not_offered_a_rate_as_if_it_were_a_signal(table):
    with pytest.raises(P300Error, match="looks like a table of events.*--events"):
        read(table({"onset": np.arange(50) / 3, "rt": RUN.eeg[0, :50], "value": RUN.steady(1)[:50]}))


def test_a_table_that_is_named_after_the_signal_is_found(tmp_path):
    signal = write_table(tmp_path / "s1_eeg.csv", EEG)
    write_table(tmp_path / "s1_events.csv", {"onset": SECONDS, "label": RUN.labels})
    assert find_recordings(tmp_path) == [signal]
    assert_read(read(tmp_path), RUN)


def test_any_format_takes_a_table_and_a_map_of_its_codes(tmp_path, table, caplog):
    run = speller(n_rounds=1)
    signal = save_raw(to_raw(run, ["noise"] * len(run.acts)), tmp_path / "run_raw.fif")
    events = table({"sample": run.acts.sample, "value": speller_codes(run.acts)})
    assert_same_acts(read(signal, markers=str(events), events=SPELLER_MAP).acts, run.acts)
    assert not caplog.records


def classes_at(run, seconds):
    return {"onset": seconds, "label": class_names(run.acts)}


@pytest.mark.parametrize(("stated", "zero"), [("trigger", 100), ("start", 0)])
def test_times_count_from_the_trigger_of_a_raw_file(tmp_path, table, stated, zero):
    run = speller()
    raw = to_raw(run, triggers={"STI 014": (np.arange(run.data.shape[1]) == 100) * 1}, first_samp=30)
    events = table(classes_at(run, (run.acts.sample - zero) / 256))
    recording = read(save_raw(raw, tmp_path / "run_raw.fif"), events=events, events_from=stated)
    assert_same_acts(recording.acts, run.acts, ("sample", "label"))


@pytest.mark.parametrize("name", ["run.edf", "run.xdf"])
@pytest.mark.parametrize(("stated", "zero"), [(None, 0), ("trigger", 128)])
def test_times_count_from_a_remark_only_when_asked(tmp_path, table, name, stated, zero):
    run = speller(sfreq=SFREQ, ch_names=NAMES)
    if name == "run.edf":
        save_raw(to_raw(run).set_annotations(mne.Annotations(1, 0, "eyes open")), tmp_path / name)
    else:
        write_xdf(tmp_path / name, eeg_stream(run.data), marker_stream([(128, "eyes open")]))
    events = table(classes_at(run, (run.acts.sample - zero) / SFREQ))
    assert_same_acts(read(tmp_path / name, events=events, events_from=stated).acts, run.acts, ("sample", "label"))


@pytest.mark.parametrize("name", ["run_raw.fif", "run.xdf"])
def test_a_table_replaces_events_that_would_have_to_be_asked_about(tmp_path, table, name):
    run = speller(sfreq=SFREQ, ch_names=NAMES)
    if name == "run.xdf":
        games = (marker_stream(essentials([target]), name=f"Game {target}") for target in (3, 8))
        write_xdf(tmp_path / name, eeg_stream(run.data), *games)
    else:
        lines = {"Trigger": held(run, run.acts.label + 1), "Marker": held(run, run.acts.label[::-1] + 1)}
        save_raw(to_raw(run, triggers=lines), tmp_path / name)
    with pytest.raises(P300Error, match="several places"):
        read(tmp_path / name)
    events = table(classes_at(run, run.acts.sample / SFREQ))
    assert_same_acts(read(tmp_path / name, events=events).acts, run.acts, ("sample", "label"))


def test_a_table_leaves_an_xdf_file_its_breaks(tmp_path, table):
    run = speller(sfreq=SFREQ, ch_names=NAMES)
    path = write_xdf(tmp_path / "run.xdf", eeg_stream(run.data), marker_stream([(100, '{"event": "break"}')]))
    assert read(path, events=table(classes_at(run, run.acts.sample / SFREQ))).breaks == (100,)


@pytest.mark.parametrize("classes", [("0", "1"), ("nontarget", "target")])
@pytest.mark.parametrize("column", ["onset", "label"])
def test_a_cell_in_full_width_characters_is_read(plain, table, column, classes):
    columns = {"onset": [f"{seconds:.3f}" for seconds in SECONDS], "label": [classes[one] for one in RUN.labels]}
    columns[column][5] = "".join(chr(ord(character) + 0xFEE0) for character in columns[column][5])
    assert_read(read(plain, events=table(columns)), RUN)


@pytest.mark.parametrize("zero", [0, 1000])
def test_times_are_placed_by_an_xdf_file_s_stamps_across_a_gap(tmp_path, table, zero):
    run = speller(sfreq=SFREQ, ch_names=NAMES)
    kept = np.r_[:100, 200 : run.data.shape[1]]
    write_xdf(tmp_path / "run.xdf", eeg_stream(run.data[:, kept], stamps=1000 + kept / SFREQ))
    recording = read(tmp_path / "run.xdf", events=table(classes_at(run, zero + run.acts.sample / SFREQ)))
    np.testing.assert_array_equal(recording.acts.sample, run.acts.sample - 100)


@pytest.mark.parametrize(("names", "column"), [(RUN.names, "onset"), ([f"Ch{number}" for number in range(8)], "time")])
def test_a_stray_trigger_moves_nothing_unasked(tmp_path, table, names, column):
    signal = write_table(
        tmp_path / "run.csv", dict(zip(names, RUN.eeg, strict=True)) | {"trigger": (RUN.index == 99) * 1}
    )
    options = {"sfreq": 250, "events": table({column: SECONDS, "label": RUN.labels})}
    with pytest.raises(P300Error, match=r"(?s)--events-from start.*--events-from trigger.*0\.396 s"):
        read(signal, **options)
    np.testing.assert_array_equal(read(signal, **options, events_from="start").acts.sample, RUN.onsets)


@pytest.mark.parametrize("header", [["onset,label"], []])
@pytest.mark.parametrize("row", [0, 5])
@pytest.mark.parametrize("cell", ["#DIV/0!", "", "#N/A"])
def test_an_event_without_a_time_is_named(plain, tmp_path, caplog, header, row, cell):
    lines = [
        f"{cell if at == row else time},{label}"
        for at, (time, label) in enumerate(zip(SECONDS, RUN.labels, strict=True))
    ]
    recording = read(plain, events=write_lines(tmp_path / "log.csv", header + lines))
    np.testing.assert_array_equal(recording.acts.sample, np.delete(RUN.onsets, row))
    assert f"lines {len(header) + row + 1} ({cell!r})" in caplog.text


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("fine", ["unix_time_ms", "when"])
def test_of_two_columns_of_the_same_times_the_finer_counts(tmp_path, table, order, fine):
    signal = write_table(tmp_path / "run.csv", {"timestamp": UNIX + RUN.index / 250} | EEG)
    times = [("date_time", dates(np.floor(UNIX + SECONDS))), (fine, np.round(1000 * (UNIX + SECONDS)).astype(int))]
    assert_read(read(signal, events=table(dict(times[::order]) | {"label": RUN.labels})), RUN, tolerance=1)


def test_whole_seconds_alone_are_refused(tmp_path, table):
    signal = write_table(tmp_path / "run.csv", {"timestamp": UNIX + RUN.index / 250} | EEG)
    with pytest.raises(P300Error, match="whole seconds"):
        read(signal, events=table({"time": np.floor(UNIX + SECONDS), "label": RUN.labels}))


def test_columns_of_different_times_are_asked_about(plain, table):
    events = table({"cue_time": SECONDS - 0.1, "flash_time": SECONDS, "label": RUN.labels})
    with pytest.raises(P300Error, match="cue_time .* flash_time .*--events-time"):
        read(plain, events=events)
    assert_read(read(plain, events=events, events_time="flash_time"), RUN)


def test_the_signal_s_finest_clock_counts_whatever_its_name(tmp_path, table):
    times = {"time": np.floor(UNIX + RUN.index / 250), "host": np.round(1000 * (UNIX + RUN.index / 250)).astype(int)}
    events = table({"timestamp": UNIX + SECONDS, "label": RUN.labels})
    assert_read(read(write_table(tmp_path / "run.csv", times | EEG), events=events), RUN, tolerance=1)


def test_an_old_openbci_file_has_unix_time_without_a_name(tmp_path, table):
    stamps = np.round(1000 * (UNIX + RUN.index / 250)).astype(int)
    rows = rows_of([RUN.index % 256, *RUN.eeg, *np.zeros((3, len(stamps))), stamps], ", ")
    signal = write_lines(tmp_path / "run.txt", ["%OpenBCI Raw EEG Data", "%Sample Rate = 250.0 Hz", *rows])
    recording = read(signal, events=table({"unix_time_ms": stamps[RUN.onsets], "label": RUN.labels}))
    assert len(recording.ch_names) == 8 and np.abs(recording.acts.sample - RUN.onsets).max() <= 1


def test_samples_that_run_past_the_end_may_count_at_another_rate(plain, table):
    events = table({"sample": 2 * RUN.onsets, "label": RUN.labels})
    with pytest.raises(P300Error, match="resampled.*--events-from start"):
        read(plain, events=events)
    assert 0 < len(read(plain, events=events, events_from="start").acts) < len(RUN.onsets)


def test_events_stay_on_the_clock_of_a_signal_that_is_slower_than_stated(tmp_path, table):
    signal = write_table(tmp_path / "run.csv", {"timestamp": UNIX + RUN.index / 224} | EEG)
    recording = read(signal, sfreq=250, events=table({"timestamp": UNIX + RUN.onsets / 224, "label": RUN.labels}))
    assert np.abs(recording.acts.sample - RUN.onsets).max() <= 1
