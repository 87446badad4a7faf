"""Recordings that another program has cut, cleaned or exported."""

import mne
import numpy as np
import pandas as pd
import pytest
from mne_support import GROUPS, SPELLER_MAP, assert_same_acts, class_names, save_raw, speller, speller_codes, to_raw
from mne_support import write_epochs as write_with_metadata
from scipy.io import savemat

import p300dl
from p300dl import P300Error, read
from p300dl.core.signal.epochs import cut_acts, purge

NAMES, SFREQ, BEFORE, LENGTH = ["Cz", "Pz"], 100, 20, 101
CLASSES = {"NonTarget": 1, "Target": 2}
SPELLER = speller((7, 20, 3), n_rounds=4, sfreq=128, ch_names=NAMES)


@pytest.fixture(autouse=True)
def quiet_mne():
    with mne.use_log_level("error"):
        yield


def oddball(n_flashes=60, interval=110):
    """A fifth are targets, in no pattern."""
    random = np.random.default_rng(3)
    sample = 300 + interval * np.arange(n_flashes) + random.integers(3, size=n_flashes)
    label = random.permutation(np.arange(n_flashes) % 5 == 0).astype(int)
    return p300dl.from_arrays(random.normal(0, 10, (2, sample[-1] + 300)), SFREQ, NAMES, onsets=sample, labels=label)


def windows(run):
    return run.data[:, run.acts.sample[:, None] + np.arange(LENGTH) - BEFORE].swapaxes(0, 1)


def epochs_of(run, codes=None, event_id=CLASSES):
    events = np.column_stack([run.acts.sample, 0 * run.acts.sample, run.acts.label + 1 if codes is None else codes])
    return mne.Epochs(to_raw(run), events, event_id if codes is None else None, -0.2, 0.8, None, preload=True)


def assert_epochs(recording, run, kept=slice(None)):
    assert recording.tmin == pytest.approx(-0.2) and recording.sfreq == SFREQ
    np.testing.assert_array_equal(recording.acts.label, run.acts.label[kept])
    np.testing.assert_allclose(recording.data, windows(run)[kept], atol=1e-3)


def cut(recording):
    return cut_acts(recording, p300dl.FrontEnd(), NAMES)


# MNE's epochs


@pytest.mark.parametrize("dropped", [range(14, 22), range(44, 53), range(5), range(1, 144, 7)], ids=str)
@pytest.mark.parametrize("how", ["rejected", "thinned"])
def test_dropped_epochs_make_no_pause_and_move_no_round(tmp_path, dropped, how):
    epochs, kept = epochs_of(SPELLER, speller_codes(SPELLER.acts)), np.setdiff1d(np.arange(144), dropped)
    (epochs.drop(list(dropped), reason="EOG") if how == "rejected" else epochs[kept]).save(tmp_path / "a-epo.fif")
    assert_same_acts(read(tmp_path / "a-epo.fif", events=SPELLER_MAP).acts, SPELLER.acts.take(kept))


def test_an_act_that_was_rejected_whole_lengthens_no_other():
    run, kept = speller((7, 20, 3, 9), n_rounds=2, sfreq=128, ch_names=NAMES), np.r_[:20, 53:96]
    acts = p300dl.from_mne(epochs_of(run, speller_codes(run.acts)).drop(list(range(20, 53))), events=SPELLER_MAP).acts
    assert_same_acts(acts, run.acts.take(kept), ("sample", "round", "lit", "target"))


def test_balanced_epochs_in_an_array_have_no_acts():
    run = oddball()
    recording = p300dl.from_arrays(windows(run), SFREQ, NAMES, labels=np.arange(60) % 2, tmin=-0.2)
    assert recording.summary()["n_acts"] == 0 and not recording.acts.timed


def test_rounds_hold_where_every_flash_of_one_row_was_rejected():
    codes = speller_codes(SPELLER.acts)
    is_kept = (codes % 20 != 5) | (SPELLER.acts.act != 1)
    acts = p300dl.from_mne(epochs_of(SPELLER, codes).drop(~is_kept), events=SPELLER_MAP).acts
    assert_same_acts(acts, SPELLER.acts.take(is_kept))


@pytest.mark.parametrize(
    ("cells", "options"), [((False, True), {}), (("low", "high"), {"codes": {"target": "high", "nontarget": "low"}})]
)
def test_a_column_of_metadata_gives_the_classes(caplog, cells, options):
    run = oddball()
    epochs = epochs_of(run, np.full(60, 7))
    epochs.metadata = pd.DataFrame({"Pitch": np.array(cells)[run.acts.label], "block": 1})
    assert not len(p300dl.from_mne(epochs).acts) and "pitch, block" in caplog.text and "--markers" in caplog.text
    assert_epochs(p300dl.from_mne(epochs, markers="Pitch", **options), run)


def test_mne_s_export_to_eeglab_scatters_annotations_that_are_no_events(tmp_path, caplog):
    run = oddball()
    raw = to_raw(run, class_names(run.acts))
    # At its old time, this one falls on the fourth epoch's time zero.
    raw.annotations.append((3 * LENGTH + BEFORE) / SFREQ, 0, "NonTarget" if run.acts.label[3] else "Target")
    events = epochs_of(run).events
    mne.Epochs(raw, events, CLASSES, -0.2, 0.8, None, preload=True).export(tmp_path / "a.set")
    assert_epochs(read(tmp_path / "a.set"), run, np.arange(60) != 3)
    assert "left out 1 epochs" in caplog.text


def test_dropped_epochs_count_where_only_the_classes_are_known():
    kept = np.r_[:14, 22:144]
    acts = p300dl.from_mne(epochs_of(SPELLER).drop(list(range(14, 22)))).acts
    assert_same_acts(acts, SPELLER.acts.take(kept), ("sample", "act", "round", "label"))


def test_events_that_made_no_epoch_are_no_dropped_flashes():
    sample = SPELLER.acts.sample
    flashes = np.column_stack([sample, 0 * sample, SPELLER.acts.label + 1])
    events = np.vstack([flashes, flashes[11::12] * [1, 0, 0] + [3, 0, 9]])
    epochs = mne.Epochs(to_raw(SPELLER), events[events[:, 0].argsort()], CLASSES, 0, 0.5, None)
    assert_same_acts(p300dl.from_mne(epochs).acts, SPELLER.acts, ("act", "round", "label"))


@pytest.mark.parametrize("has_log", [True, False])
def test_equalized_epochs_have_no_acts(has_log):
    epochs = epochs_of(oddball(400)).equalize_event_counts()[0]
    if not has_log:
        epochs.reset_drop_log_selection()
    assert p300dl.from_mne(epochs).summary()["n_acts"] == 0


def test_shuffled_epochs_go_back_into_time():
    run = oddball()
    recording = p300dl.from_mne(epochs_of(run)[np.random.default_rng(0).permutation(60)])
    assert_epochs(recording, run)
    np.testing.assert_array_equal(recording.flash_times, run.flash_times)


@pytest.mark.parametrize("step", [1, 2, LENGTH])
def test_counted_events_are_no_clock(step):
    run = oddball(200)
    events = np.column_stack([step * np.arange(200), 0 * run.acts.label, run.acts.label + 1])
    recording = p300dl.from_mne(mne.EpochsArray(windows(run) * 1e-6, to_raw(run).info, events, -0.2, CLASSES))
    assert_epochs(recording, run)
    first, second, *_ = cut(recording)
    assert recording.summary()["n_acts"] == 0 and first.times is None
    assert 0.7 * len(first) < len(purge([first], [second])[0]) < len(first)  # neighbours may overlap


def test_a_speller_without_a_clock_has_acts_only_as_stated(caplog):
    codes = speller_codes(SPELLER.acts)
    events = np.column_stack([np.arange(144), 0 * codes, codes])
    epochs = mne.EpochsArray(epochs_of(SPELLER).get_data(), to_raw(SPELLER).info, events)
    assert p300dl.from_mne(epochs, events=SPELLER_MAP).summary()["n_acts"] == 0 and "flashes_per_act" in caplog.text
    acts = p300dl.from_mne(epochs, events=SPELLER_MAP | {"flashes_per_act": 48}).acts
    assert_same_acts(acts, SPELLER.acts, ("act", "round", "lit", "target"))
    acts = p300dl.from_mne(epochs.drop([5, 6, 50]), events=SPELLER_MAP | {"flashes_per_act": 48}).acts
    assert_same_acts(acts, SPELLER.acts.take(epochs.selection), ("act", "round", "lit", "target"))


def test_epochs_joined_by_class_are_interleaved_for_splits(caplog):
    run = oddball(200)
    epochs = epochs_of(run)
    recording = p300dl.from_mne(mne.concatenate_epochs([epochs["Target"], epochs["NonTarget"]]))
    assert_epochs(recording, run, np.argsort(-run.acts.label, kind="stable"))
    assert "sorted by class" in caplog.text
    for block in cut(recording):
        assert 0.1 < block.label.mean() < 0.3
        np.testing.assert_array_equal(block.label, recording.acts.label[block.rows])


def test_sorted_epochs_with_metadata_go_back_into_their_acts(tmp_path):
    epochs = mne.read_epochs(write_with_metadata(SPELLER, tmp_path / "a-epo.fif"))
    acts = p300dl.from_mne(mne.concatenate_epochs([epochs["2"], epochs["1"]])).acts
    assert_same_acts(acts, SPELLER.acts, ("act", "round", "target"))
    assert not acts.timed and (acts.lit.sum(axis=0) == 12 * GROUPS.sum(axis=0)).all()


def test_epochs_without_flashes_show_their_amplitude(tmp_path):
    epochs_of(oddball(), np.arange(60) % 3 + 7).save(tmp_path / "a-epo.fif")
    report = p300dl.inspect(tmp_path / "a-epo.fif")
    assert report["n_flashes"] == 0 and report["amplitude"] == pytest.approx(10, rel=0.1)
    assert p300dl.convert(tmp_path / "a-epo.fif", tmp_path / "a.npz", drop_empty=True).written


# Epochs laid end to end


@pytest.mark.parametrize(
    "form",
    [{}, {"time_format": "ms"}, {"time_format": "timedelta"}, {"long_format": True}, {"index": ["condition", "epoch"]}],
    ids=str,
)
@pytest.mark.parametrize("options", [{}, {"sfreq": SFREQ, "markers": "condition"}], ids=["plain", "stated"])
def test_mne_s_table_of_epochs(tmp_path, form, options):
    run = oddball(20)
    epochs_of(run).to_data_frame(**form).to_csv(tmp_path / "epochs.csv", float_format="%.4f")
    assert_epochs(read(tmp_path / "epochs.csv", **options), run)


def test_times_that_start_anew_tell_epochs_that_no_column_numbers(tmp_path):
    run = oddball(20)
    epochs_of(run).to_data_frame().drop(columns="epoch").to_csv(tmp_path / "epochs.csv", index=False)
    assert_epochs(read(tmp_path / "epochs.csv"), run)


@pytest.mark.parametrize("index", [False, True], ids=["plain", "numbered rows"])
def test_each_column_of_a_table_of_epochs_has_its_own_unit(tmp_path, index):
    run = oddball(20)
    table = epochs_of(run).to_data_frame()
    table["Pz"] /= 1000
    table.rename(columns={"Cz": "Cz (uV)", "Pz": "Pz (mV)"}).to_csv(tmp_path / "epochs.csv", index=index)
    assert_epochs(read(tmp_path / "epochs.csv"), run)


def test_a_table_of_epochs_that_lacks_a_row_is_not_read_as_continuous(tmp_path):
    epochs_of(oddball(20)).to_data_frame().drop(500).to_csv(tmp_path / "epochs.csv")
    with pytest.raises(P300Error, match="20 epochs, but they do not all have the same times"):
        read(tmp_path / "epochs.csv")


def test_trials_of_several_flashes_are_pieces_of_signal(tmp_path):
    run, index = oddball(interval=25), np.arange(2000)
    marker = np.zeros(2000, int)
    marker[run.acts.sample] = run.acts.label + 1
    table = np.column_stack([index // 500, index % 500 / SFREQ, run.data.T[:2000], marker])
    np.savetxt(tmp_path / "run.csv", table, "%.6g", ",", header="trial,time,Cz,Pz,marker", comments="")
    recording = read(tmp_path / "run.csv")
    assert recording.breaks == (500, 1000, 1500) and recording.acts.sample.tolist() == run.acts.sample.tolist()


def write_segments(path, run, locked=True):
    windows(run).transpose(0, 2, 1).astype("<f4").tofile(path.with_suffix(".eeg"))
    marks = []
    for segment, onset in enumerate(run.acts.sample):
        zero = segment * LENGTH + BEFORE
        marks += [(zero - BEFORE, "New Segment,"), (zero - BEFORE * (not locked), "Time 0,")]
        for at, label in zip(run.acts.sample - onset, run.acts.label, strict=True):
            marks += [(zero + at, f"Stimulus,S  {label + 1}")] * int(-BEFORE <= at < LENGTH - BEFORE)
    files = f"[Common Infos]\nDataFile={path.stem}.eeg\n"
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{files}[Marker Infos]\n"
        + "".join(f"Mk{number}={text},{at + 1},1,0\n" for number, (at, text) in enumerate(sorted(marks), 1))
    )
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{files}MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\n"
        "DataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=10000\n[Binary Infos]\n"
        "BinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=Cz,,1,uV\nCh2=Pz,,1,uV\n"
    )
    return path


def test_each_of_brainvision_s_segments_is_the_epoch_of_one_flash(tmp_path):
    run = oddball(interval=25)
    assert_epochs(read(write_segments(tmp_path / "run.vhdr", run)), run)


def test_segments_that_were_cut_by_the_clock_are_pieces_of_signal(tmp_path):
    recording = read(write_segments(tmp_path / "run.vhdr", oddball(), locked=False))
    assert not recording.ready_cut and (len(recording.acts), len(recording.breaks)) == (60, 59)


# EEGLAB and ERPLAB


def write_set(path, data, events, fields=("type", "latency"), sfreq=SFREQ, **more):
    """``data`` is (channels, samples) or (channels, samples, epochs). Latencies count from 1."""

    def structs(rows, names):
        return np.array(list(map(tuple, rows)), [(name, object) for name in names])

    xmin = -0.2 * (data.ndim == 3)
    sizes = {"nbchan": 2, "pnts": data.shape[1], "trials": data[0, 0].size, "srate": sfreq, "xmin": xmin}
    sizes["xmax"] = xmin + (data.shape[1] - 1) / sfreq
    others = {"icawinv": [], "icasphere": [], "icaweights": [], "chanlocs": structs(zip(NAMES), ["labels"])}
    others |= {name: structs(rows, ("type", "latency")) for name, rows in more.items()}
    savemat(
        path,
        {"data": data, "event": structs(events, fields)} | {key: float(one) for key, one in sizes.items()} | others,
    )
    return path


def write_epoched_set(path, run, events):
    """``events`` are (type, epoch, samples after its flash)."""
    rows = [(kind, epoch * LENGTH + BEFORE + lag + 1.0, epoch + 1.0) for kind, epoch, lag in events]
    return write_set(path, windows(run).transpose(1, 2, 0), rows, ("type", "latency", "epoch"))


@pytest.mark.parametrize("codes", [{"target": 2, "nontarget": 1}, {"target": "B5", "nontarget": "B7(1)"}], ids=str)
def test_erplab_s_bin_labels_answer_to_their_code_and_their_bins(tmp_path, codes):
    run, is_novel = oddball(), np.arange(60) % 9 == 0
    kinds = np.where(is_novel, "B1(3)", np.where(run.acts.label, "B4,5(2)", "B7(1)"))
    path = write_epoched_set(tmp_path / "run.set", run, [(str(kind), epoch, 0) for epoch, kind in enumerate(kinds)])
    assert_epochs(read(path, codes=codes), run, ~is_novel)


@pytest.mark.parametrize("interval", [110, 60])
def test_a_press_within_an_epoch_marks_its_own_flash_alone(tmp_path, interval):
    run = oddball(interval=interval)
    onsets = run.acts.sample
    everything = [("tone", at) for at in onsets] + [("press", at + 15) for at in onsets[run.acts.label == 1]]
    events = [
        (kind, epoch, at - onset)
        for epoch, onset in enumerate(onsets)
        for kind, at in everything
        if -BEFORE <= at - onset < LENGTH - BEFORE
    ]
    path = write_epoched_set(tmp_path / "run.set", run, events)
    assert_epochs(read(path, events={"stimulus": "tone", "response": "press"}), run)


def test_a_press_that_falls_on_a_flash_hides_no_other_press(tmp_path):
    run = oddball()
    presses = [("press", epoch, 40) for epoch in np.flatnonzero(run.acts.label)]
    events = [*(("tone", epoch, 0) for epoch in range(60)), *presses, ("press", 30, 0)]
    path = write_epoched_set(tmp_path / "run.set", run, events)
    assert_epochs(read(path, events={"stimulus": "tone", "response": "press"}), run)


def test_a_flash_that_has_no_epoch_of_its_own_is_left_out(tmp_path):
    run = oddball()
    events = [*((f"B1({label + 1})", epoch, 0) for epoch, label in enumerate(run.acts.label)), ("3", 7, 50)]
    path = write_epoched_set(tmp_path / "run.set", run, events)
    assert_epochs(read(path, codes={"target": 2, "nontarget": [1, 3]}), run)


def test_eeglab_s_original_events_give_the_times_and_the_rejected_flashes(tmp_path):
    codes, kept = speller_codes(SPELLER.acts).astype(float), np.r_[:14, 22:144]
    data = SPELLER.data[:, SPELLER.acts.sample[kept] + np.arange(-26, 100)[:, None]]
    events = [(codes[flash], 126 * epoch + 27.0, epoch + 1.0, flash + 1.0) for epoch, flash in enumerate(kept)]
    original = zip(codes, SPELLER.acts.sample + 1.0, strict=True)
    path = write_set(tmp_path / "run.set", data, events, ("type", "latency", "epoch", "urevent"), 128, urevent=original)
    assert_same_acts(read(path, events=SPELLER_MAP).acts, SPELLER.acts.take(kept))


def test_erplab_s_boundary_is_a_break(tmp_path):
    run = oddball()
    events = [(label + 1.0, at + 1.0) for at, label in zip(run.acts.sample, run.acts.label, strict=True)]
    assert read(write_set(tmp_path / "run.set", run.data, [*events, (-99.0, 2000.5)])).breaks == (2000,)


# MNE's state


@pytest.mark.parametrize("as_epochs", [False, True])
def test_a_projector_is_applied_as_mne_would(as_epochs):
    run = speller()
    raw = to_raw(run, class_names(run.acts)).set_eeg_reference(projection=True)
    raw.info["bads"] = ["Oz"]
    inst = mne.Epochs(raw, tmin=0, baseline=None, proj=False, preload=True) if as_epochs else raw
    expected = np.delete(1e6 * inst.copy().apply_proj().get_data(), 6, axis=-2)
    np.testing.assert_allclose(np.delete(p300dl.from_mne(inst).data, 6, axis=-2), expected, atol=1e-3)


def test_events_from_before_resampling_are_refused():
    run = oddball()
    with pytest.raises(P300Error, match=r"at 80 Hz.*resampled.*9\d Hz or more"):
        p300dl.from_mne(to_raw(run).resample(80), epochs_of(run).events)


@pytest.mark.parametrize("sfreq", [80, 102, 200])
def test_the_signal_s_own_events_tell_the_rate_that_others_count_at(sfreq):
    run = oddball()
    with pytest.raises(P300Error, match=f"at 100 Hz.*by {sfreq}/100"):
        p300dl.from_mne(to_raw(run, class_names(run.acts)).resample(sfreq), epochs_of(run).events)


def test_events_that_end_halfway_may_be_from_before_upsampling(caplog):
    run = oddball()
    p300dl.from_mne(to_raw(run).resample(200), epochs_of(run).events)
    assert "resampled to 200 Hz" in caplog.text


@pytest.mark.parametrize("name", ["a-eve.fif", "a.eve", "a-eve.txt"])
def test_mne_s_file_of_events_serves_a_cropped_signal(tmp_path, name):
    run = oddball()
    mne.write_events(tmp_path / name, epochs_of(run).events)
    path = save_raw(to_raw(run, ["flash"] * 60).crop(10, 50), tmp_path / "a_raw.fif")
    acts, is_inside = read(path, events=tmp_path / name).acts, (run.acts.sample >= 1000) & (run.acts.sample <= 5000)
    np.testing.assert_array_equal(acts.sample, run.acts.sample[is_inside] - 1000)
    np.testing.assert_array_equal(acts.label, run.acts.label[is_inside])


def test_a_log_may_count_from_before_the_signal_was_cropped(tmp_path):
    run, log = oddball(), tmp_path / "log.csv"
    pd.DataFrame({"onset": run.acts.sample / SFREQ, "label": run.acts.label}).to_csv(log, index=False)
    path = save_raw(to_raw(run).crop(1.5), tmp_path / "a_raw.fif")
    with pytest.raises(P300Error, match=r"--events-from -1.5 .*cropped"):
        read(path, events=log)
    np.testing.assert_array_equal(read(path, events=log, events_from="-1.5").acts.sample, run.acts.sample - 150)


def test_joins_are_breaks_after_mne_s_export_to_brainvision(tmp_path):
    run = oddball()
    joined = mne.concatenate_raws([to_raw(run, class_names(run.acts)) for _ in range(2)])
    assert read(save_raw(joined, tmp_path / "a.vhdr")).breaks == (run.data.shape[1],)


def test_a_bad_channel_is_silent_and_survives_conversion(tmp_path):
    run = oddball()
    raw = to_raw(run, class_names(run.acts))
    raw.info["bads"] = ["Pz"]
    p300dl.convert(save_raw(raw, tmp_path / "a_raw.fif"), copy := tmp_path / "a.npz")
    assert read(copy).bads == ("Pz",) and not read(copy).data[1].any()
    np.testing.assert_allclose(read(copy, keep_bad=True).data, run.data, atol=1e-3)
