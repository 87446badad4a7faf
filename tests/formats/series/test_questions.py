"""Where several readings are possible, the reader asks, and the option that it names gives the right one."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from layouts_support import assert_read, oddball, write_table
from mne_support import assert_same_acts, save_raw, speller, speller_codes, to_raw
from scipy.io import savemat

from p300dl import P300Error, read

RUN = oddball(250, ["Fz", "Cz", "Pz"])
EEG, SECONDS, WRONG = dict(zip(RUN.names, RUN.eeg, strict=True)), RUN.onsets / 250, np.roll(RUN.labels, 1)
PITCHES, CODES = np.array(["low", "high"]), {"target": "high", "nontarget": "low"}


def offered(path, flag, **options):
    """The values that the reader's question gives for the flag."""
    with pytest.raises(P300Error) as asked:
        read(path, **options)
    return [shlex.split(value.rstrip(".,"))[0] for value in re.findall(rf"{flag} ('[^']*'|\S+)", str(asked.value))]


def line(values):
    filled = np.zeros(RUN.eeg.shape[1], object)
    filled[RUN.onsets] = values
    return filled


@pytest.fixture(scope="module")
def signal(tmp_path_factory):
    return write_table(tmp_path_factory.mktemp("signal") / "run.csv", {"time": RUN.index / 250} | EEG)


@pytest.fixture
def log(tmp_path):
    def written(**columns):
        pd.DataFrame(columns).to_csv(tmp_path / "log.csv", index=False)
        return tmp_path / "log.csv"

    return written


def test_two_columns_of_labels_in_a_log(signal, log):
    events = log(onset=SECONDS, label=WRONG, target=RUN.labels)
    assert offered(signal, "--events-column", events=events) == ["label", "target"]
    assert_read(read(signal, events=events, events_column="target"), RUN)


def test_two_columns_of_labels_beside_the_signal(tmp_path):
    columns = {"marker": line(1), "label": line(WRONG), "target": line(RUN.labels)}
    path = write_table(tmp_path / "run.csv", EEG | {name: one.astype(int) for name, one in columns.items()})
    assert_read(read(path, sfreq=250, markers=offered(path, "--markers", sfreq=250)[1]), RUN)


def test_labels_that_mark_the_frequent_class(signal, log):
    events = log(onset=SECONDS, label=1 - RUN.labels)
    assert offered(signal, "--codes", events=events)[0] == "target=0,nontarget=1"
    assert_read(read(signal, events=events, codes={"target": 0, "nontarget": 1}), RUN)


def test_two_unknown_words_come_with_their_option(signal, log, caplog):
    read(signal, events=log(onset=SECONDS, label=PITCHES[RUN.labels]))
    assert "--codes target=high,nontarget=low" in caplog.text


@pytest.mark.parametrize("other", ["type", "stimulus", "trial"])
def test_stated_codes_are_found_in_any_column_of_a_log(signal, log, other):
    events = log(onset=SECONDS, **{other: "tone", "pitch": PITCHES[RUN.labels]})
    assert_read(read(signal, events=events, codes=CODES), RUN)


def test_stated_codes_are_found_in_the_labels_beside_a_trigger(tmp_path):
    pd.DataFrame(EEG | {"marker": line(1), "label": line(PITCHES[RUN.labels])}).to_csv(tmp_path / "a.csv", index=False)
    assert_read(read(tmp_path / "a.csv", sfreq=250, codes=CODES), RUN)


def test_stated_codes_keep_what_each_flash_lit(tmp_path, log):
    run = speller((7, 20, 3), n_rounds=2, sfreq=128, ch_names=RUN.names)
    acts = run.acts
    events = log(sample=acts.sample, stimulus=speller_codes(acts) % 20, label=PITCHES[acts.label])
    recording = read(save_raw(to_raw(run), tmp_path / "a_raw.fif"), events=events, codes=CODES, grid=(6, 6))
    assert_same_acts(recording.acts, acts)
    assert recording.acts.positions is not None


@pytest.mark.parametrize(("unit", "times"), [("ms", 4 * RUN.onsets), ("samples", RUN.onsets)])
def test_a_unit_that_the_name_does_not_tell(signal, log, unit, times):
    events = log(latency=times, label=RUN.labels)
    assert offered(signal, "--events-unit", events=events)
    assert_read(read(signal, events=events, events_unit=unit), RUN)


def test_an_onset_within_its_trial_is_no_time_of_the_recording(signal, log):
    events = log(onset=0.5, time=np.repeat(SECONDS, 2), label=np.repeat(RUN.labels, 2))
    np.testing.assert_array_equal(read(signal, events=events).acts.sample, RUN.onsets)


def test_events_without_a_class_are_counted(signal, log, caplog):
    labels = np.where(np.arange(len(SECONDS)) == 2, "", RUN.labels.astype(str))
    assert len(read(signal, events=log(onset=SECONDS, label=labels)).acts) == len(SECONDS) - 1
    assert "left out 1 events" in caplog.text


def test_a_third_class_beside_a_column_that_never_changes_is_left_out(signal, log):
    labels = np.array(["standard", "target"])[RUN.labels]
    labels[0] = "novel"
    acts = read(signal, events=log(onset=SECONDS, type="tone", label=labels)).acts
    np.testing.assert_array_equal(acts.label, RUN.labels[1:])


def test_two_lists_of_times_in_a_matlab_file(tmp_path):
    times = {"cue_time": RUN.onsets - 20, "stim_time": RUN.onsets + 1, "response_time": RUN.onsets + 9}
    savemat(path := tmp_path / "a.mat", {"data": RUN.eeg, "fs": 250, "label": RUN.labels} | times)
    assert offered(path, "--markers") == ["cue_time", "stim_time"]
    np.testing.assert_array_equal(read(path, markers="stim_time").acts.sample, RUN.onsets)


def test_two_versions_of_the_signal_in_a_matlab_file(tmp_path):
    savemat(path := tmp_path / "a.mat", {"data": 2 * RUN.eeg, "cleaned": RUN.eeg, "fs": 250, "marker": RUN.line()})
    assert offered(path, "--eeg") == ["data"]
    np.testing.assert_allclose(read(path, eeg="cleaned").data, RUN.eeg, atol=1e-3)
