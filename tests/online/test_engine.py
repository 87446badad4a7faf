import gc
import json
import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from support import acts_of, all_logits, targets

import p300dl
from p300dl import P300Error, Rules
from p300dl.core.signal.epochs import cut, cut_acts
from p300dl.decoding.decision.rules import replay
from p300dl.decoding.likelihood import score_act
from p300dl.online.buffer import SignalBuffer
from p300dl.online.playback import markers_of
from p300dl.online.signal_check import SignalCheck

# Frozen, a flash's logit depends on its epoch alone.
Engine, decode = partial(p300dl.Engine, adapt=False), partial(p300dl.decode, adapt=False)
SFREQ = 250.0
START, END = {"event": "act_start", "candidates": 2}, {"event": "act_end"}
FLASH = {"event": "flash", "lit": [0]}


@pytest.fixture
def engine(personal, newcomer):
    return Engine(personal, sfreq=SFREQ, ch_names=newcomer.ch_names)


def feed(engine, data, markers, *, stamps=None, chunk=25, delay=0.0):
    """``markers`` are (time, marker); each is sent once the signal has reached its time plus ``delay``."""
    stamps = np.arange(data.shape[1]) / SFREQ if stamps is None else stamps
    events, markers = [], list(markers)
    for start in range(0, len(stamps), chunk):
        while markers and markers[0][0] + delay <= stamps[start]:
            events += engine.push_marker(markers[0][1], markers.pop(0)[0])
        events += engine.push_signal(data[:, start : start + chunk].T, stamps[start : start + chunk])
    for time, marker in markers:
        events += engine.push_marker(marker, time)
    events += engine.finish()
    json.dumps(events, allow_nan=False)
    return events


def of(events, kind, key):
    return [event[key] for event in events if event["event"] == kind]


def offline(model, recording, samples):
    acts = p300dl.Acts.build(sample=samples, act=[0] * len(samples), lit=[[1]] * len(samples))
    return model.logits(cut(replace(recording, acts=acts), model.frontend, model.signal.channels).epochs)


def timed(recording, **options):
    return [(sample / SFREQ, marker) for sample, marker in markers_of(recording, **options)]


@pytest.mark.parametrize("chunk", [1, 12, 997, 10**6])
def test_any_chunks_give_the_offline_logits_despite_an_offset(personal, newcomer, chunk):
    recording = replace(acts_of(newcomer, 0, 1), data=newcomer.data[:, :7500] + np.float32(800))
    np.testing.assert_allclose(
        all_logits(decode(personal, recording, chunk=chunk)),
        offline(personal, recording, recording.acts.sample),
        atol=2e-5,
    )


@pytest.mark.parametrize("seed", range(4))
def test_breaks_nan_and_edges_are_cut_as_offline(personal, newcomer, seed):
    random, recording = np.random.default_rng(seed), acts_of(newcomer, 0, 1)
    data = recording.data[:, 700 : recording.acts.sample[-1] + 60].copy()
    data[random.integers(8, size=3), random.integers(data.shape[1], size=3)] = [np.nan, np.inf, 1e30]
    acts = replace(recording.acts, sample=recording.acts.sample - 700)
    breaks = sorted([*random.integers(data.shape[1], size=4).tolist(), acts.sample[7], acts.sample[30] + 1])
    recording = replace(recording, data=data, acts=acts, breaks=tuple(breaks))
    done = cut(recording, personal.frontend, personal.signal.channels)
    assert not done.kept.all()
    logits = all_logits(decode(personal, recording, chunk=int(random.integers(1, 300))))
    np.testing.assert_allclose(logits, personal.logits(done.epochs[done.kept]), atol=2e-5)


@pytest.mark.parametrize("delay", [-30, -0.5, 0, 0.5, 5])
def test_an_early_or_late_marker_gives_exactly_the_offline_epoch(engine, personal, newcomer, delay):
    events = feed(engine, newcomer.data[:, :3000], [(1, START), (1, FLASH), (1.1, END)], delay=delay)
    np.testing.assert_allclose(of(events, "posterior", "logit"), offline(personal, newcomer, [250]), atol=2e-5)


def test_a_marker_older_than_the_buffer_is_reported(engine, newcomer):
    events = feed(engine, newcomer.data, [(1, START), (1, FLASH), (1.1, END)], delay=100)
    assert of(events, "skipped", "reason") == ["outside_signal"]
    assert (of(events, "decision", "choice"), of(events, "decision", "reason")) == ([None], ["no_signal"])


@pytest.mark.parametrize("origin", [1.7e9, 1.7e12])
@pytest.mark.parametrize("markers_first", [False, True])
def test_markers_on_another_clock_show_both_ranges_and_are_never_snapped(engine, newcomer, origin, markers_first):
    stamps = origin + np.arange(2000) / SFREQ
    events = feed(
        engine,
        newcomer.data[:, :2000],
        [(2000, START), (2001, FLASH)],
        stamps=stamps,
        delay=0 if markers_first else 1e13,
    )
    assert of(events, "skipped", "reason") == ["clock_mismatch"] * 2
    assert "2001.000" in of(events, "skipped", "message")[1]
    assert f"{origin:.0f}" in of(events, "skipped", "message")[1]
    assert not of(events, "posterior", "logit")


@pytest.mark.parametrize("jitter", ["none", "noisy", "packets"])
def test_drift_and_jitter_do_not_shift_an_epoch(jitter):
    buffer, true = SignalBuffer(1, 256, (512, 240), 30), np.arange(round(602 * 256.1)) / 256.1
    packets = (np.arange(len(true)) // 12 * 12 + 11) / 256.1
    stamps = {
        "none": true,
        "noisy": true + np.random.default_rng(0).uniform(-0.01, 0.01, len(true)),
        "packets": packets,
    }[jitter]
    for start in range(0, len(true), 1000):
        buffer.append(np.arange(len(true))[None, start : start + 1000], stamps[start : start + 1000])
    window = buffer.cut(600.0).signal[0]
    assert abs(window[512] - 600 * 256.1) <= 1
    assert (np.diff(window) == 1).all()


@pytest.mark.parametrize("lost", [1, 12])
def test_lost_packets_and_nan_spoil_only_their_own_flashes(engine, personal, newcomer, lost):
    data, kept = newcomer.data[:, :6000].copy(), np.r_[:1250, 1250 + lost : 6000]
    data[0, 2500] = np.nan
    events = feed(engine, data[:, kept], [(4, START), (4.8, FLASH), (9.8, FLASH), (20, FLASH)], stamps=kept / SFREQ)
    assert of(events, "skipped", "reason") == ["lost_samples", "not_finite"]
    np.testing.assert_allclose(of(events, "posterior", "logit"), offline(personal, newcomer, [5000]), atol=2e-5)


@pytest.mark.parametrize("clock_restarts", [False, True])
def test_a_stream_that_drops_and_returns(engine, personal, newcomer, clock_restarts):
    first, second = acts_of(newcomer, 0), acts_of(newcomer, 2)
    events = []
    for time, marker in timed(first):
        events += engine.push_marker(marker, 100 + time)
    events += engine.push_signal(newcomer.data[:, :2000].T, 100 + np.arange(2000) / SFREQ) + engine.flush()
    assert len(of(events, "decision", "act")) == 1
    assert set(of(events, "skipped", "reason")) == {"no_signal"}
    origin = 0 if clock_restarts else 100
    markers = [(origin + time, marker) for time, marker in timed(second)]
    events = feed(
        engine,
        newcomer.data[:, 6000:],
        markers,
        stamps=origin + np.arange(6000, newcomer.data.shape[1]) / SFREQ,
        delay=0.2,
    )
    np.testing.assert_allclose(
        of(events, "posterior", "logit"), offline(personal, newcomer, second.acts.sample), atol=2e-5
    )


GARBAGE = [
    "", "hello", "{", "[]", '{"event": "flash"}', '{"event": "flash", "lit": [-1]}', '{"event": "flash", "lit": [99]}',
    '{"event": "flash", "lit": ["a"]}', '{"event": ["flash"]}', '{"event": "act_start", "candidates": 1e12}',
    '{"event": "act_start", "candidates": 2, "prior": [1]}', '{"event": "target", "target": 400}',
    "p300,s", "p300,s,5,1,9",
    b"\xff\xfe", None, float("nan"), -5, 0x800B, 0x8150, '{"a":' * 5000, {"event": "flash", "lit": [0], "round": 0.5},
]  # fmt: skip


def test_malformed_markers_are_reported_and_change_nothing(engine, personal, newcomer):
    recording = acts_of(newcomer, 0)
    markers = timed(recording)
    markers[10:10] = [(markers[9][0], garbage) for garbage in GARBAGE]
    events = feed(engine, newcomer.data[:, :5000], markers) + engine.push_marker(FLASH, float("nan"))
    assert of(events, "skipped", "reason") == ["malformed_marker"] * (len(GARBAGE) + 1)
    assert of(events, "decision", "logits") == [decode(personal, recording)[0]["logits"]]


def test_channels_units_and_display_latency(personal, newcomer):
    recording = acts_of(newcomer, 0)
    names = ["AUX", *(name.upper() for name in newcomer.ch_names[::-1])]
    volts = np.vstack([np.full((1, 5000), np.nan), newcomer.data[::-1, :5000].astype(float) * 1e-6])
    engine = Engine(personal, sfreq=SFREQ, ch_names=names, unit="volts", display_latency=0.04)
    events = feed(engine, volts, [(time - 0.04, marker) for time, marker in timed(recording)])
    np.testing.assert_allclose(
        of(events, "posterior", "logit"), offline(personal, newcomer, recording.acts.sample), atol=2e-5
    )
    assert of(feed(Engine(personal, sfreq=SFREQ, ch_names=names), volts, []), "warning", "reason") == ["unit"]
    with pytest.raises(P300Error, match="lacks the channels Pz"):
        Engine(personal, sfreq=SFREQ, ch_names=[name.replace("PZ", "Oz") for name in names])


@pytest.mark.parametrize("chunk", [7, 250, 10**6])
@pytest.mark.parametrize(("gain", "lasting"), [(1e4, "unit"), (1e-6, "unit"), (0, "flat_channel")])
def test_an_amplifier_may_take_seconds_to_settle(personal, newcomer, chunk, gain, lasting):
    for seconds, expected in ((6, []), (12, [lasting])):
        data = newcomer.data[:, :4000] * np.where(np.arange(4000) < seconds * SFREQ, gain, 1)
        engine = Engine(personal, sfreq=SFREQ, ch_names=newcomer.ch_names)
        assert of(feed(engine, data, [], chunk=chunk), "warning", "reason") == expected


@pytest.mark.parametrize("name", ["guger-7", "bi2012"])
def test_no_real_start_up_transient_is_taken_for_a_wrong_unit(real, name):
    for recording in map(p300dl.read, real(name).glob("*.npz")):
        assert SignalCheck(recording.ch_names, recording.sfreq, check_unit=True).feed(recording.data) == []


def test_stopping_decides_once_and_as_evaluation_does(personal, newcomer):
    rules = Rules(stop_at=0.99999, min_rounds=2, max_rounds=6)
    acts = cut_acts(newcomer, personal.frontend, personal.signal.channels)
    expected = [outcome.rounds for outcome in replay([score_act(personal, act)["mix"] for act in acts], rules)]
    assert [decision["rounds"] for decision in decode(personal, newcomer, rules=rules)] == expected
    assert len(set(expected)) > 1


def test_a_prior_weighs_the_candidates(personal, newcomer):
    recording, prior = acts_of(newcomer, 0), np.array([1, 5, 0, 2, 1, 1, 1])
    (decision,) = decode(personal, recording, prior=prior, rules=Rules(max_rounds=1))
    expected = prior * decode(personal, recording, rules=Rules(max_rounds=1))[0]["posterior"]
    np.testing.assert_allclose(decision["posterior"], expected / expected.sum(), atol=1e-9)


def test_bci_essentials_strings(personal, newcomer):
    recording, markers = acts_of(newcomer, 0, 1), []
    for rows in recording.acts.slices():
        times = recording.acts.sample[rows] / SFREQ
        flashes = [f"p300,s,5,{recording.acts.target[rows.start]},{lit.argmax()}" for lit in recording.acts.lit[rows]]
        markers += [
            (times[0] - 0.5, "Trial Started"),
            *zip(times, flashes, strict=True),
            (times[-1] + 0.1, "Trial Ends"),
        ]
    rules = Rules(max_rounds=4)
    events = feed(
        Engine(personal, sfreq=SFREQ, ch_names=newcomer.ch_names, rules=rules), newcomer.data[:, :8000], markers
    )
    assert of(events, "decision", "logits") == [
        decision["logits"] for decision in decode(personal, recording, rules=rules)
    ]
    assert (of(events, "feedback", "target"), of(events, "skipped", "reason")) == (targets(recording), [])


def test_openvibe_codes_with_a_cue_that_is_no_flash(personal, newcomer):
    order = [3, 0, 4, 1, 2]
    markers = [(1, 0x8001), (1, 0x8009), (2, 0x8102), (2, 0x8105), (3, 0x800A), (3, 0x8005)]
    for flash in range(10):
        time = 4 + flash / 5
        markers += [
            (time, 0x8206),
            (time - 0.001, 0x8101 + order[flash % 5]),
            (time, np.int32(0x800B)),
            (time + 0.1, 0x800C),
        ]
        markers += [(time + 0.1, 0x8004)] * (flash % 5 == 4)
    engine = Engine(personal, sfreq=SFREQ, ch_names=newcomer.ch_names, grid=(2, 3))
    events = feed(engine, newcomer.data[:, :2500], [*markers, (7, 0x8006)])
    groups = np.array(
        [[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1], [1, 0, 0, 1, 0, 0], [0, 1, 0, 0, 1, 0], [0, 0, 1, 0, 0, 1]]
    )
    acts = p300dl.Acts.build(sample=1000 + 50 * np.arange(10), act=[0] * 10, lit=groups[order * 2])
    expected = decode(personal, replace(newcomer, acts=acts))[0]["posterior"]
    np.testing.assert_allclose(of(events, "decision", "posterior")[0], expected, atol=1e-4)
    assert (of(events, "decision", "rounds"), of(events, "feedback", "target")) == ([2], [5])


def test_rounds_of_a_grid_are_found_without_help(engine, newcomer):
    groups = [[0, 1, 2], [3, 4, 5], [0, 3], [1, 4], [2, 5]] * 3  # the rows alone already light every candidate
    markers = [(3, {"event": "act_start", "candidates": 6})]
    markers += [(3 + flash / 5, {"event": "flash", "lit": list(np.array(lit))}) for flash, lit in enumerate(groups)]
    assert of(feed(engine, newcomer.data[:, :2500], markers), "decision", "rounds") == [3]


@pytest.mark.parametrize("supervised", [False, True])
def test_targets_are_learned_from_only_when_asked(population, newcomer, supervised):
    engine = Engine(population, sfreq=SFREQ, ch_names=newcomer.ch_names, adapt=True, supervised=supervised)
    feed(engine, newcomer.data[:, :8000], timed(acts_of(newcomer, 0, 1), targets=True))
    assert len(engine.model.statistics.recent) == (0 if supervised else 2)  # the acts that it holds without labels


def test_memory_is_bounded_in_an_act_that_never_ends(engine, newcomer):
    def play(seconds):
        events = []
        for second in seconds:
            for flash in range(10):
                events += engine.push_marker(FLASH, second + flash / 10)
            events += engine.push_signal(newcomer.data[:, :250].T, second + np.arange(250) / SFREQ)
            events = [event for event in events if event["event"] != "posterior"]
        return events

    engine.push_marker(START, 0)
    events = play(range(510))
    assert (of(events, "warning", "reason"), len(of(events, "decision", "act"))) == (["endless_act"], 1)
    engine.learn()
    tracemalloc.start()
    play(range(510, 800))
    gc.collect()
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert grown < 100_000
