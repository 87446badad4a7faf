"""MATLAB files of published sets, and in no known layout."""

import h5py
import numpy as np
import pytest
from layouts_support import assert_read, competition_iii, competition_states, hackathon, oddball, save_mat
from mne_support import assert_same_acts, group_ids, held, speller
from support import targets

from p300dl import P300Error, read

RUN = oddball(200, ("Fz", "Cz", "Pz"))
NAMES = np.array(RUN.names, object)


@pytest.fixture(params=["5", "7.3"])
def version(request):
    return request.param


@pytest.fixture
def saved(tmp_path, version):
    return lambda variables, name="run.mat": save_mat(tmp_path / name, variables, version)


def spelled(recording):
    return "".join(recording.acts.candidates[target] for target in targets(recording))


def test_g_tec_s_hackathon(tmp_path, version):
    path, truth = hackathon(tmp_path / "S1.mat", version)
    assert_read(read(path), truth)


def test_its_acts_come_from_the_pauses(saved):
    run = speller(range(5), n_rounds=1)
    recording = read(saved({"y": run.data.T, "trig": held(run, 2 * run.acts.label - 1, 1), "fs": 256}))
    assert_same_acts(recording.acts, run.acts, ("sample", "act", "label"))


def test_competition_iii_has_a_piece_for_each_act(tmp_path, version):
    path, signal = competition_iii(tmp_path / "Subject_A_Train.mat", version)
    recording = read(path)
    np.testing.assert_array_equal(recording.data, signal)
    assert (recording.sfreq, recording.breaks, recording.subject) == (240, (signal.shape[1] // 2,), "A")
    assert (spelled(recording), len(recording.acts), recording.acts.sample[0]) == ("HI", 48, 0)
    assert (recording.ch_names[10], recording.ch_names[50], recording.acts.estimated) == ("Cz", "Pz", False)


def test_its_test_set_is_decodable_and_takes_its_published_text(tmp_path):
    path, _ = competition_iii(tmp_path / "Subject_A_Test.mat", labelled=False, n_channels=2)
    acts = read(path).acts
    assert (len(acts.slices()), acts.lit.shape[1], set(acts.label)) == (2, 36, {-1})
    (tmp_path / "text.yaml").write_text("attended: H_\n")
    recording = read(path, events=tmp_path / "text.yaml")
    assert spelled(recording) == "H_" and (recording.acts.lit == acts.lit).all()


def test_a_map_that_a_known_speller_completes_is_checked_like_any_other(tmp_path):
    path, _ = competition_iii(tmp_path / "Subject_A_Test.mat", labelled=False, n_channels=2)
    (tmp_path / "text.yaml").write_text("attended: H_\nattended: HI\n")
    with pytest.raises(P300Error, match="text.yaml states attended twice"):
        read(path, events=tmp_path / "text.yaml")


def test_competition_ii_has_a_column_for_each_state(saved):
    run, states = competition_states("CAT")
    samples = np.arange(run.data.shape[1])
    states |= {
        "runnr": samples * 0 + 1,
        "samplenr": samples,
        "trialnr": np.cumsum(np.diff(states["Flashing"], prepend=0) > 0),
    }
    states |= {"StimulusTime": samples * 4 % 65536, "SourceTime": samples * 4 % 65536}
    recording = read(saved({name: one.reshape(len(samples), -1) for name, one in states.items()}, "AAS010R01.mat"))
    np.testing.assert_array_equal(recording.data, run.data)
    assert_same_acts(recording.acts, run.acts)
    assert (spelled(recording), recording.subject, recording.session, recording.breaks) == ("CAT", "AA", "10", ())


def test_its_phases_part_acts_that_no_pause_does(tmp_path):
    run, states = competition_states(n_channels=1)
    end, start = run.acts.sample[23] + 60, run.acts.sample[24]
    states["PhaseInSequence"] = np.where(np.arange(len(states["Flashing"])) // 10 == (end - 10) // 10, 3, 2)
    recording = read(
        save_mat(tmp_path / "a.mat", {name: np.delete(one, slice(end, start), 0) for name, one in states.items()})
    )
    assert spelled(recording) == "HI"


def test_a_flash_that_was_broken_off_is_left_out(tmp_path, caplog):
    run, states = competition_states(n_channels=1, n_rounds=3)
    states["Flashing"][100:112], states["StimulusCode"][100:112] = 1, 5
    assert_same_acts(read(save_mat(tmp_path / "a.mat", states)).acts, run.acts)
    assert "broken off, the first at sample 100" in caplog.text


@pytest.mark.parametrize(
    "variables",
    [
        {"eeg": RUN.eeg, "srate": 200, "ch_names": NAMES, "markers": RUN.line(length=8)},
        {"s": {"X": RUN.eeg.T, "Fs": 200, "channelNames": NAMES, "y": RUN.line()}},
        {"cnt": RUN.eeg.T, "nfo": {"fs": 200, "clab": NAMES}, "mrk": {"pos": RUN.onsets + 1, "y": 2 * RUN.labels - 1}},
        {"a": RUN.eeg, "t": RUN.index / 200, "labels": NAMES, "events": np.c_[RUN.onsets + 1, RUN.labels + 1]},
        {
            "data": RUN.eeg / 1e3,
            "unit": "mV",
            "fs": 200,
            "channels": NAMES,
            "onsets": RUN.onsets / 200,
            "y": RUN.labels,
        },
        {"data": np.vstack([RUN.line(), RUN.eeg]), "fs": 200, "channels": np.array(["TRG", *NAMES], object)},
        {"signal": RUN.eeg, "fs": 200, "electrodes": NAMES, "foto": RUN.line()},
    ],
    ids=["line", "struct", "positions", "matrix of events", "seconds", "row of codes", "unknown name"],
)
def test_usual_names_need_no_option(saved, variables):
    assert_read(read(saved(variables)), RUN)


@pytest.mark.parametrize(("start", "origin"), [(0, 0), (500, 500), (500, 0)])
@pytest.mark.parametrize("rate", [{}, {"fs": 200}], ids=["measured", "stated"])
def test_onsets_in_seconds_are_on_the_signal_s_clock_if_they_lie_among_its_stamps(tmp_path, start, origin, rate):
    times = {"time": start + RUN.index / 200, "onsets": origin + RUN.onsets / 200}
    variables = {"data": RUN.eeg, "channels": NAMES, "y": RUN.labels} | times | rate
    assert_read(read(save_mat(tmp_path / "a.mat", variables)), RUN)


def test_eeglab_s_struct_with_its_arrays_of_structs(tmp_path):
    types = np.array(["standard", "target"])[RUN.labels]
    event = np.array(list(zip(types, RUN.onsets + 1.0, strict=True)), [("type", object), ("latency", object)])
    places = np.array([(name, np.zeros(0)) for name in RUN.names], [("labels", object), ("theta", object)])
    eeg = {"data": RUN.eeg, "srate": 200, "times": 5.0 * RUN.index, "event": event, "chanlocs": places}
    assert_read(read(save_mat(tmp_path / "a.mat", {"EEG": eeg})), RUN)


def test_stamps_that_start_near_0_leave_the_origin_open(tmp_path):
    times = {"time": 0.25 + RUN.index / 200, "onsets": 0.25 + RUN.onsets / 200}
    path = save_mat(tmp_path / "a.mat", {"data": RUN.eeg, "channels": NAMES, "y": RUN.labels} | times)
    with pytest.raises(P300Error, match="(?s)--events-from clock.*--events-from start"):
        read(path)
    assert_read(read(path, events_from="clock"), RUN)


def test_a_smaller_array_that_may_be_the_signal_is_asked_about(saved):
    with pytest.raises(P300Error, match="several signals: .*--eeg"):
        read(saved({"before": np.tile(RUN.eeg, 4), "clean": RUN.eeg, "fs": 200}))


def test_a_bare_matrix_of_time_signal_stimulus_and_flag(saved):
    run = speller()
    matrix = np.vstack(
        [np.arange(run.data.shape[1]) / 256, run.data, held(run, group_ids(run.acts)), held(run, run.acts.label)]
    )
    with pytest.raises(P300Error, match="--markers 'Channel 10,Channel 11'"):
        read(path := saved({"y": matrix}))
    recording = read(path, markers="Channel 10,Channel 11", grid=(6, 6))
    np.testing.assert_array_equal(recording.data, run.data)
    assert_same_acts(recording.acts, run.acts)


def test_what_is_missing_is_asked_for_with_the_variables_shown(saved):
    path = saved({"before": RUN.eeg[:, ::-1], "after": RUN.eeg, "k": RUN.line(), "j": RUN.line(5)})
    with pytest.raises(P300Error, match=r"several signals: .*after \(3×600\).*--eeg"):
        read(path)
    with pytest.raises(P300Error, match=r"(?s)--sfreq.*k \(600\)"):
        read(path, eeg="after", markers="k")
    assert_read(read(path, eeg="after", sfreq=200, markers="k", ch_names=RUN.names), RUN)


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 2, 0), (2, 1, 0)])
def test_epochs_in_any_order_of_axes(saved, axes):
    epochs = np.stack([RUN.eeg[:, at - 20 : at + 40] for at in RUN.onsets])
    recording = read(
        saved({"X": epochs.transpose(axes), "y": RUN.labels, "times": np.arange(-100, 200, 5), "chans": NAMES})
    )
    np.testing.assert_allclose(recording.data, epochs, rtol=1e-6)
    assert (recording.sfreq, recording.tmin, recording.ch_names) == (200, -0.1, RUN.names)
    np.testing.assert_array_equal(recording.acts.label, RUN.labels)


def test_fieldtrip_s_cell_of_epochs(saved):
    cells = np.empty((2, len(RUN.onsets)), object)
    for number, at in enumerate(RUN.onsets):
        cells[0, number], cells[1, number] = RUN.eeg[:, at - 20 : at + 40], np.arange(-20, 40) / 200
    data = {"trial": cells[0], "time": cells[1], "label": NAMES, "fsample": 200, "trialinfo": RUN.labels + 1}
    recording = read(saved({"data": data}))
    np.testing.assert_allclose(recording.data, np.stack(cells[0]), rtol=1e-6)
    assert (recording.tmin, recording.ch_names, recording.acts.label.tolist()) == (-0.1, RUN.names, RUN.labels.tolist())


def test_lee2019_whose_class_1_is_the_target(saved):
    run = {
        "x": RUN.eeg.T,
        "smt": np.ones((40, 14, 3)),
        "t": RUN.onsets + 1,
        "y_dec": 2 - RUN.labels,
        "fs": 200,
        "chan": NAMES,
    }
    recording = read(saved({"EEG_ERP_train": run, "EEG_ERP_test": run}, "sess01_subj07_EEG_ERP.mat"))
    np.testing.assert_array_equal(recording.acts.label, np.tile(RUN.labels, 2))
    np.testing.assert_array_equal(recording.acts.sample, np.r_[RUN.onsets, 600 + RUN.onsets])
    assert (recording.breaks, recording.subject, recording.ch_names) == ((600,), "7", RUN.names)


def test_epfl_whose_flashes_are_dated(tmp_path):
    signal = np.random.default_rng(0).normal(0, 10, (34, 10_000))
    seconds, stimuli = 58.5 + 0.375 * np.arange(12), np.tile([3, 1, 6, 2, 5, 4], 2)
    events = np.c_[np.tile([2006, 4, 1, 10], (12, 1)), 7 + seconds // 60, seconds % 60]
    variables = {"data": np.pad(signal, ((0, 0), (0, 500))), "events": events, "stimuli": stimuli, "target": 5}
    recording = read(save_mat(tmp_path / "eeg_1.mat", variables))
    assert (recording.data.shape, recording.sfreq, targets(recording)) == (signal.shape, 2048, [4])
    np.testing.assert_array_equal(recording.acts.sample, 819 + 768 * np.arange(12))


def test_a_file_that_points_into_another_is_refused(tmp_path):
    path, _ = hackathon(tmp_path / "a.mat", "7.3")
    with h5py.File(path, "r+") as file:
        file["other"] = h5py.ExternalLink(hackathon(tmp_path / "b.mat", "7.3")[0].name, "y")
    with pytest.raises(P300Error, match="link 'other'"):
        read(path)


def test_a_small_file_that_declares_a_huge_array_is_refused(tmp_path):
    path, _ = hackathon(tmp_path / "a.mat", "7.3")
    with h5py.File(path, "r+") as file:
        file.create_dataset("huge", (10**5, 10**5), "f8", chunks=(10, 10))
    with pytest.raises(P300Error, match="would unpack"):
        read(path)


@pytest.mark.parametrize("second_start", [0, 60])
def test_samples_that_were_lost_within_a_later_run_leave_a_break(saved, second_start):
    seconds = RUN.index / 200
    times = {"first": seconds, "second": second_start + seconds + 0.5 * (RUN.index >= 500)}
    runs = {name: {"X": RUN.eeg.T, "time": time, "marker": RUN.line(), "fs": 200} for name, time in times.items()}
    recording = read(saved(runs))
    assert recording.breaks == (600, 1100)
    np.testing.assert_array_equal(recording.acts.sample, np.r_[RUN.onsets, RUN.onsets + 600])


def runs_named(names):
    """Runs whose signal grows with their place among the names."""
    return {name: {"X": RUN.eeg.T * (1 + at / 4), "marker": RUN.line(), "fs": 200} for at, name in enumerate(names)}


def assert_in_order(recording, n_runs):
    expected = np.hstack([RUN.eeg * (1 + at / 4) for at in range(n_runs)])
    np.testing.assert_allclose(recording.data, expected, rtol=1e-6)


def test_numbered_runs_are_joined_by_their_numbers(saved):
    assert_in_order(read(saved(runs_named(f"run{number}" for number in range(1, 13)))), 12)


@pytest.mark.parametrize("in_cell", [False, True])
def test_runs_in_a_struct_are_joined_in_the_order_of_its_fields(saved, in_cell):
    runs = runs_named(["pre", "post", "noon", "evening", "night", "dawn", "morning", "again"])
    assert_in_order(read(saved({"day": np.array([runs], object) if in_cell else runs})), 8)


@pytest.mark.parametrize("stated", [None, "run2", [b"run2", b"other"]])
def test_fields_go_by_name_where_a_file_does_not_give_their_order(tmp_path, stated):
    path = save_mat(tmp_path / "run.mat", {"day": runs_named(f"run{number}" for number in range(1, 13))}, "7.3")
    with h5py.File(path, "r+") as file:
        del file["day"].attrs["MATLAB_fields"]
        if stated:
            file["day"].attrs["MATLAB_fields"] = stated
    assert_in_order(read(path), 12)
