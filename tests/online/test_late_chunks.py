"""The engine and the recorder on the same stamps of arrival."""

import numpy as np
import pytest
from streams_support import stamped_on_arrival
from support import all_logits

import p300dl
from p300dl.online.playback import markers_of
from p300dl.online.session import LiveSession
from p300dl.online.sources.source import EegChannels, SignalDescription

RANDOM = np.random.default_rng(0)
ARRIVALS = {
    "late chunks": (10, RANDOM.exponential(0.01, 9000) + 0.3 * (RANDOM.random(9000) < 0.02), 250),
    "bursts": (120, RANDOM.uniform(0, 0.004, 900), None),
}


def live(model, recording, stamps, markers, chunk, first=0):
    engine = p300dl.Engine(model, sfreq=250, ch_names=recording.ch_names, adapt=False)
    events = [event for time, marker in markers for event in engine.push_marker(marker, time)]
    for start in range(first, len(stamps), chunk):
        events += engine.push_signal(recording.data[:, start : start + chunk].T, stamps[start : start + chunk])
    events += engine.finish()
    assert [event for event in events if event["event"] == "skipped"] == []
    return [event for event in events if event["event"] == "decision"]


@pytest.mark.parametrize("arrival", ARRIVALS)
def test_no_flash_is_skipped_and_decisions_equal_those_on_the_recording(personal, newcomer, tmp_path, arrival):
    packet, delays, counted_back = ARRIVALS[arrival]
    true = 500 + np.arange(newcomer.data.shape[1]) / 250.03
    stamps = stamped_on_arrival(true, packet, delays, counted_back=counted_back)
    markers = [(true[sample], marker) for sample, marker in markers_of(newcomer)]
    with LiveSession(EegChannels(SignalDescription("client", 250, newcomer.ch_names))) as session:
        session.start_recording(tmp_path / "run.npz")
        for time, marker in markers:
            session.record_marker(marker, time)
        session.push_signal(newcomer.data.T, stamps)
    stored = p300dl.read(tmp_path / "run.npz")
    assert (stored.breaks, np.abs(stored.acts.sample - newcomer.acts.sample).max() <= 2) == ((), True)
    expected = p300dl.decode(personal, stored, adapt=False)
    for chunk in (23, 5000):
        np.testing.assert_allclose(
            all_logits(live(personal, newcomer, stamps, markers, chunk)), all_logits(expected), atol=1e-4
        )
    # A listener that began later, within a packet, agrees as well.
    later = [index for index, (_, marker) in enumerate(markers) if marker["event"] == "act_start"][2]
    decisions = live(personal, newcomer, stamps, markers[later:], 997, first=1234)
    np.testing.assert_allclose(all_logits(decisions), all_logits(expected[2:]), atol=1e-4)


def test_a_late_chunk_delays_no_posterior_beyond_its_own_arrival(personal, newcomer):
    true = np.arange(3000) / 250
    engine = p300dl.Engine(personal, sfreq=250, ch_names=newcomer.ch_names)
    engine.push_marker({"event": "act_start", "candidates": 2}, 5)
    engine.push_marker({"event": "flash", "lit": [0]}, 8)
    stamps = stamped_on_arrival(true, 10, 0.2 * (np.arange(300) == 205), counted_back=250)
    for stop in range(10, 3000, 10):
        events = engine.push_signal(newcomer.data[:, stop - 10 : stop].T, stamps[stop - 10 : stop])
        if any(event["event"] == "posterior" for event in events):
            break
    assert 0 <= stop - (2000 + personal.frontend.window(250)[1]) < 10
