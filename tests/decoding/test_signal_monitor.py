"""A signal that changes after calibration: the decoder recovers or refuses, and says what is wrong."""

import numpy as np
import pytest
from decoding_support import calibrated, cut_for, during, noisy, on_channel, outcomes, person

from p300dl import Engine, Rules, decode, evaluate
from p300dl.decoding.decoder import Decoder
from p300dl.online.playback import chunks, markers_of

STRENGTH = 2.5


def coming_and_going(channel):
    return np.where(np.arange(len(channel)) // 300 % 2, noisy(20)(channel), channel)


def later_by(samples):
    return lambda signal: np.roll(signal, samples, axis=1)


def hum(signal):
    return signal + 100 * np.sin(2 * np.pi * 0.49 * np.arange(signal.shape[1]))


def muscle(signal):
    return np.where(np.arange(signal.shape[1]) % 500 < 60, noisy(10)(signal), signal)


@pytest.fixture(scope="module")
def model():
    return calibrated(strength=STRENGTH)


def sitting(n_acts):
    return person(sitting=1, n_acts=n_acts, strength=STRENGTH)


def decoded(model, recording, *, adapt):
    """The decisions, and the warnings."""
    decoder, decisions = Decoder(model, Rules(), adapt=adapt), []
    for act in cut_for(model, recording):
        decisions.append(decoder.decide(act))
    decoder.learn(now=True)
    return decisions, decoder.warnings()


def states(warnings):
    return [(warning["reason"], warning["cleared"]) for warning in warnings]


@pytest.mark.parametrize("adapt", [False, True])
def test_a_clean_signal_gives_no_warning(model, adapt):
    decisions, warnings = decoded(model, sitting(6), adapt=adapt)
    assert outcomes(decisions, sitting(6))[0].all() and not warnings


@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.parametrize(
    "change",
    [noisy(10), noisy(20), np.zeros_like, lambda channel: np.full_like(channel, 187_500), coming_and_going],
    ids=["noisy", "noisier", "flat", "railed", "intermittent"],
)
def test_a_failed_electrode_is_replaced_at_once_named_and_taken_back(model, change, adapt):
    recording = during(sitting(6), range(2), on_channel(3, change))
    decisions, warnings = decoded(model, recording, adapt=adapt)
    assert outcomes(decisions, recording)[0].all()
    assert states(warnings) == [("bad_channel", False), ("bad_channel", True)]
    assert warnings[0]["channel"] == "Pz"
    assert (decisions[1]["warnings"], decisions[-1]["warnings"]) == ([warnings[0]["message"]], [])


@pytest.mark.parametrize(
    ("fault", "reason", "fact", "expected"),
    [
        (later_by(10), "latency_shift", "shift", 0.1),
        (later_by(-7), "latency_shift", "shift", -0.07),
        (lambda signal: 2 * signal, "gain", "gain", 2),
        (lambda signal: signal / 2, "gain", "gain", 0.5),
        (np.negative, "polarity", "cleared", False),
    ],
    ids=["late", "early", "doubled", "halved", "inverted"],
)
def test_a_change_is_followed_named_and_followed_back(model, fault, reason, fact, expected):
    recording = during(sitting(8), range(4), fault)
    decisions, warnings = decoded(model, recording, adapt=True)
    right, wrong = outcomes(decisions, recording)
    assert right[[2, 3, 6, 7]].all() and wrong.sum() <= 1
    assert states(warnings) == [(reason, False), (reason, True)]
    assert warnings[0][fact] == pytest.approx(expected, rel=0.35)


@pytest.mark.parametrize("start", ["anycap", "standard8"])
def test_a_new_latency_is_followed_from_either_start(start):
    recording = during(sitting(4), range(4), later_by(-9))
    assert outcomes(decoded(calibrated(start, strength=STRENGTH), recording, adapt=True)[0], recording)[0][2:].all()


@pytest.mark.parametrize("fault", [hum, muscle])
def test_hum_and_bursts_are_decoded_through(model, fault):
    recording = during(sitting(5), range(5), fault)
    right, wrong = outcomes(decoded(model, recording, adapt=True)[0], recording)
    assert right[2:].all() and not wrong.any()


def test_two_swapped_channels_are_recovered_from_or_refused(model):
    recording = during(sitting(6), range(6), lambda signal: signal[[6, 1, 2, 3, 4, 5, 0, 7]])
    assert not outcomes(decoded(model, recording, adapt=True)[0], recording)[1].any()


def test_a_frozen_model_names_a_change_in_decode_and_in_evaluate(model, caplog):
    recording = during(during(sitting(4), range(4), later_by(10)), range(4), on_channel(0, np.zeros_like))
    standing = decode(model, recording, adapt=False)[-1]["warnings"]
    assert "channel Fz" in standing[0] and "ms later" in standing[1] and "Let the model adapt" in standing[1]
    assert [caplog.text.count(message) for message in standing] == [1, 1]
    assert [
        sentence.split(": ", 2)[2] for sentence in evaluate(model, [recording], adapt=False)["warnings"]
    ] == standing


def test_live_results_equal_those_from_the_file(model):
    recording = during(during(sitting(4), range(1, 4), later_by(8)), range(2), on_channel(3, noisy(20)))
    engine, events = Engine(model, sfreq=recording.sfreq, ch_names=recording.ch_names, adapt=True), []
    for samples, markers in chunks(recording, markers_of(recording), 37):
        events += engine.push_signal(recording.data[:, samples].T, np.arange(samples.start, samples.stop) / 100)
        events += [event for at, marker in markers for event in engine.push_marker(marker, at / 100)]
        engine.learn()
    events += engine.finish()
    live = [event for event in events if event["event"] == "decision"]
    assert {"bad_channel", "latency_shift"} <= {event["reason"] for event in events if event["event"] == "warning"}
    for mine, theirs in zip(live, decode(model, recording, adapt=True), strict=True):
        assert {key: theirs[key] for key in mine} == mine
