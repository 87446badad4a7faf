"""Matching clocks, on made-up times: nothing here waits."""

import itertools
import json

import numpy as np
import pytest
from gateway_support import assert_same_decisions, session
from scipy.optimize import linprog

import p300dl
from p300dl.online.gateway.clock import ClockMatch, line_under, shrunk_line
from p300dl.online.gateway.hub import Client
from p300dl.online.gateway.options import KeepingOptions
from p300dl.online.gateway.player import Player
from p300dl.online.gateway.signals import HeadsetHub
from p300dl.online.playback import markers_of
from p300dl.online.session import Arrival
from p300dl.online.sources.source import SignalDescription, Source


@pytest.mark.parametrize("seed", range(5))
def test_the_line_is_the_answer_of_the_linear_programme(seed):
    random = np.random.default_rng(seed)
    times = np.sort(random.uniform(0, 100, 60))
    lags = 3e-4 * times + random.exponential(0.01, 60)
    middle, since = (times[0] - times[-1]) / 2, times - times[-1]
    best = linprog([-middle, -1], np.column_stack([since, np.ones(60)]), lags, bounds=(None, None)).x
    np.testing.assert_allclose(line_under(list(zip(times, lags, strict=True))), best, atol=1e-8)


def test_a_drift_is_believed_only_as_far_as_the_points_show_it():
    scattered = list(enumerate([0.0, 0.009, 0.008, 0.009, 0.007, 0.009, 0.005]))
    assert 0 < shrunk_line(scattered)[0] < 0.2 * line_under(scattered)[0]
    assert shrunk_line([(time, 5e-4 * time) for time in range(7)]) == pytest.approx((5e-4, 3e-3))


def test_half_of_the_quickest_round_trip_is_taken_off():
    clock = ClockMatch()
    for second, trip in enumerate([None, 0.3, 0.04, 0.1]):
        clock.tell(second, 50 + second + 0.02, trip)
    assert clock.place(4) == pytest.approx(54)


def test_markers_that_are_early_or_late_do_not_move_a_clock_that_was_told():
    clock = ClockMatch()
    clock.tell(0, 50)
    clock.notice(9, 51)
    assert clock.place(9) == pytest.approx(59)


@pytest.mark.parametrize(("step", "within"), [(-5.0, 0), (0.5, 11), (600.0, 0)])
def test_a_step_of_the_clock_is_followed(step, within):
    clock, errors = ClockMatch(), []
    for number, now in enumerate(np.arange(0, 30, 0.2)):
        time = now - step * (number >= 100)
        clock.notice(time, now)
        errors.append(abs(clock.estimate(time) - now))
    assert max(errors[:100] + errors[100 + within :]) < 1e-6


def test_a_stall_is_not_taken_for_a_step():
    clock = ClockMatch()
    for time in np.arange(0, 30, 0.2):
        clock.notice(time, 20.0 if 10 < time < 20 else time)
        assert clock.place(time) == pytest.approx(time, abs=0.1 if 19.8 < time < 20 else 1e-6)


def test_a_better_estimate_keeps_the_order_of_markers():
    clock = ClockMatch()
    clock.notice(0, 50.05)
    first = clock.place(0)
    clock.notice(0.01, 50.011)
    assert clock.place(0.01) == first


class Pushed(Source):
    """A source whose samples the test hands to the hub."""

    silence, pull, close = 0.0, None, None


def play(model, recording, *, drift, jitter, tells, record):
    """A headset's hub, with a game whose messages are delayed by ``jitter`` on average. Gives its events."""
    random, events, clock = np.random.default_rng(1), [], [0.0]
    player = Player(model=p300dl.load_model(model), keeping=KeepingOptions(record=record))
    hub, game = HeadsetHub(player, lambda event: None), Client(events.append)
    hub.now = lambda: clock[0]
    hub.open(Pushed(SignalDescription("test", 256.0, recording.ch_names)))
    hub.join(game)
    seconds = recording.data.shape[1] / 256
    sent = [(sample / 256, marker) for sample, marker in markers_of(recording)]
    sent = sorted(
        sent + [(at, {"event": "clock"}) for at in np.arange(0, seconds * tells, 0.1)], key=lambda one: one[0]
    )
    arrivals = np.maximum.accumulate([at + 2e-4 + random.exponential(jitter) for at, _ in sent])
    messages = [
        (arrival, message | {"time": 7e5 + at * (1 + drift)})
        for arrival, (at, message) in zip(arrivals, sent, strict=True)
    ]
    packets = [((start + 12) / 256, start) for start in range(0, recording.data.shape[1] - 12, 12)]
    for clock[0], item in sorted(itertools.chain(messages, packets), key=lambda one: one[0]):
        if isinstance(item, dict):
            hub.receive(game, json.dumps(item), clock[0])
        else:
            hub.pass_on(Arrival(recording.data[:, item : item + 12].T, np.arange(item, item + 12) / 256))
    hub.close()
    return events


@pytest.mark.parametrize(("drift", "tells"), [(2e-4, True), (-5e-4, False), (5e-4, False)])
def test_flashes_are_placed_within_5_ms_despite_jitter_and_drift(player_file, drift, tells, tmp_path):
    recording = session(6)
    events = play(player_file, recording, drift=drift, jitter=0.005, tells=tells, record=tmp_path / "play.npz")
    posteriors, true = [event for event in events if event["event"] == "posterior"], recording.acts.sample / 256
    assert np.abs([event["signal_time"] for event in posteriors] - true).max() < 0.005
    np.testing.assert_allclose([event["time"] for event in posteriors], 7e5 + true * (1 + drift), rtol=0, atol=1e-6)
    decisions = [event for event in events if event["event"] == "decision"]
    assert_same_decisions(decisions, p300dl.decode(player_file, tmp_path / "play.npz"))
