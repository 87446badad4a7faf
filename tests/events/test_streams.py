import numpy as np
import pytest
from streams_support import SFREQ, essentials, own_markers, stimulations

import p300dl
from p300dl import P300Error
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.streams import channel_names, recording_from_streams

START = {"event": "act_start", "candidates": 1}
FLASH = {"event": "flash", "lit": [0]}


def join(stamps, times, sfreq=256, extra=()):
    markers = [(times[0], START), *((time, FLASH) for time in times), *extra]
    return recording_from_streams(
        np.zeros((1, len(stamps))), stamps, markers, sfreq=sfreq, ch_names=["Cz"], source="run", options=ReadOptions()
    )


@pytest.mark.parametrize("origin", [1.7e9, 1.7e12])
def test_markers_on_another_clock_are_an_error_with_both_ranges(origin):
    with pytest.raises(P300Error, match=f"2000.000 to 2001.000 s, the signal from {origin:.3f} to"):
        join(origin + np.arange(2560) / 256, [2000, 2001])


def test_stamps_in_milliseconds_are_refused():
    with pytest.raises(P300Error, match="must be in seconds"):
        join(np.arange(2560) / 0.256, [2000, 3000])


def test_a_marker_outside_the_signal_is_never_snapped_to_an_edge(caplog):
    assert join(10 + np.arange(2560) / 256, [9.9, 10, 15, 20.1, np.nan]).acts.sample.tolist() == [0, 1280]
    assert "left out 3 flashes" in caplog.text


@pytest.mark.parametrize("jitter", ["none", "sample", "chunk", "rounded", "packet"])
def test_drift_and_jitter_move_no_flash_and_make_no_break(jitter):
    random, true = np.random.default_rng(0), np.arange(160_000) / 256.1
    stamps = {
        "none": true,
        "sample": true + random.normal(0, 0.003, len(true)),
        "chunk": true + random.normal(0, 0.002, len(true) // 32).repeat(32),
        "rounded": true.round(3),
        "packet": true.reshape(-1, 10)[:, -1].repeat(10),
    }[jitter]
    samples = np.arange(1000, 155_000, 1531)
    recording = join(stamps, true[samples])
    assert np.abs(recording.acts.sample - samples).max() <= 1
    assert recording.breaks == ()


@pytest.mark.parametrize("lost", [1, 12, 30_000])
def test_lost_samples_make_a_break_and_shift_nothing(lost):
    stamps = np.delete(np.arange(5120 + lost) / 256, slice(1280, 1280 + lost))
    recording = join(stamps, [4.75, 5 + (lost - 1) / 512, *stamps[[1280, 4000]]])
    assert recording.breaks == (1280,) and recording.acts.sample.tolist() == [1216, 1280, 4000]


def test_a_clock_that_starts_again_over_the_same_times():
    recording = join(np.tile(np.arange(2560) / 256, 2), [2, 8, 3, 9])
    assert recording.breaks == (2560,) and len(recording.acts.slices()) == 1
    assert recording.acts.sample.tolist() == [512, 2048, 2560 + 768, 2560 + 2304]


def test_break_markers_and_a_target_after_the_signal_count():
    recording = join(
        np.arange(2560) / 256, [1], extra=[(5, '{"event": "break"}'), (11, {"event": "target", "target": 0})]
    )
    assert recording.breaks == (1280,) and recording.acts.label.tolist() == [1]


def test_a_wrong_nominal_rate_is_reported(caplog):
    assert join(np.arange(5000) / 250, [10]).acts.sample.tolist() == [2500]
    assert "states 256 Hz, but its stamps give 250.0 Hz" in caplog.text


def test_missing_and_repeated_labels_get_numbers():
    assert channel_names(["Cz\0", "", "ref", "REF"]) == ["Cz", "Channel 2", "ref 3", "REF 4"]


@pytest.mark.parametrize("dialect", [own_markers, stimulations, essentials])
def test_a_stored_run_decodes_as_it_did_live(dialect, newcomer):
    model, sfreq, random = p300dl.calibrate(newcomer, acts=2), newcomer.sfreq, np.random.default_rng(0)
    data = newcomer.data[:, : round(20 * sfreq)]
    stamps = 500 + np.arange(data.shape[1]) / (sfreq + 0.1) + random.normal(0, 0.001, data.shape[1])
    markers = [(500 + sample / SFREQ, marker) for sample, marker in dialect([8, 35, 20])]
    engine = p300dl.Engine(model, sfreq=sfreq, ch_names=newcomer.ch_names)
    events = [event for time, marker in markers for event in engine.push_marker(marker, time)]
    events += engine.push_signal(data.T, stamps) + engine.finish()
    live = [event for event in events if event["event"] == "decision"]
    recording = recording_from_streams(
        data, stamps, markers, sfreq=sfreq, ch_names=newcomer.ch_names, source="run", options=ReadOptions()
    )
    stored = p300dl.decode(model, recording)
    assert [(one["act"], one["rounds"]) for one in stored] == [(one["act"], one["rounds"]) for one in live]
    np.testing.assert_allclose([one["logits"] for one in stored], [one["logits"] for one in live], atol=1e-5)
    assert np.shape([one["logits"] for one in live]) == (3, 24)
