"""The frozen graph, the engine and evaluation give the same numbers. The response is weak, so posteriors can differ."""

from dataclasses import replace

import numpy as np
import onnx
import pytest
from decoding_support import (
    DENSE,
    EIGHT,
    calibrated,
    cut_for,
    during,
    graph_inputs,
    noisy,
    on_channel,
    person,
    shipped,
)
from gaze_support import GRID, looking, placed, spelling
from support import ROOT
from unity_support import unity_faults

import p300dl
from p300dl import Rules, decode
from p300dl.decoding.calibration.adaptation import follow
from p300dl.decoding.calibration.freezing import frozen
from p300dl.decoding.calibration.fusion import Fusion
from p300dl.decoding.decision.posterior import idle_chance
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.likelihood import score_act
from p300dl.decoding.onnx import network
from p300dl.decoding.onnx.graph_builder import GraphBuilder

WEAK = 0.8


def weak_act(ch_names=EIGHT, **options):
    return person(0, ch_names, **{"sitting": 3, "n_acts": 1, "n_rounds": 3, "strength": WEAK / 2} | options)


@pytest.fixture
def agree(tmp_path):
    def check(model, recording, *, unsure=True):
        path = p300dl.save_model(model, tmp_path / "model.onnx")
        session, inputs = graph_inputs(path, recording)
        if recording.acts.positions is not None:
            inputs["positions"] = recording.acts.positions.astype(np.float32)
        if "times" in [value.name for value in session.get_overridable_initializers()]:
            inputs["times"] = (recording.acts.sample / recording.sfreq).astype(np.float32)
        logits, posterior, idle = session.run(None, inputs)
        (decision,) = decode(path, recording, rules=Rules(idle_prior=model.idle_prior), adapt=False)
        scored = score_act(model, cut_for(model, recording)[0])["mix"]
        offline = scored.logits, scored.posteriors(None)[0], idle_chance(scored.evidence(None), model.idle_prior)
        for found, live, judged in zip(
            (logits, posterior, idle), ("logits", "posterior", "idle"), offline, strict=True
        ):
            np.testing.assert_allclose(found, decision[live], atol=1e-3, err_msg=live)
            np.testing.assert_allclose(found, judged, atol=1e-3, err_msg=live)
        alone = session.run(["logits"], {name: inputs[name][:1] for name in ("eeg", "lit")})[0]
        np.testing.assert_allclose(alone, logits[:1], atol=1e-4)
        assert not unsure or (posterior.max() < 0.98 and 0.005 < idle[0] < 0.995)
        return idle[0]

    return check


@pytest.mark.parametrize("start", ["anycap", "standard8", None])
def test_a_calibrated_model(agree, start):
    agree(calibrated(start, strength=WEAK), weak_act())


def test_a_large_offset(agree):
    agree(calibrated(strength=WEAK), replace(weak_act(), data=weak_act().data + np.float32(20_000)))


@pytest.mark.parametrize("ch_names", [EIGHT, DENSE, ("Pz", "Oz")], ids=len)
@pytest.mark.parametrize(
    "failed", [[noisy(20)], [np.zeros_like, noisy(10)], [np.zeros_like] * 2], ids=["1", "2", "flat"]
)
def test_failed_electrodes(agree, ch_names, failed):
    model, recording = calibrated(ch_names=ch_names, strength=1), weak_act(ch_names)
    for index, change in enumerate(failed[: len(ch_names) // 2]):
        recording = during(recording, range(1), on_channel(index, change))
    assert model.read(cut_for(model, recording)[0].epochs).replaced[:, 0].mean() > 0.5
    agree(model, recording)


@pytest.mark.parametrize("ch_names", [("Pz",), DENSE], ids=len)
def test_the_smallest_and_a_dense_cap(agree, ch_names):
    agree(calibrated(ch_names=ch_names, strength=1), weak_act(ch_names))


def test_a_state_that_has_left_an_electrode_out(agree):
    model, recording = calibrated(strength=WEAK), during(weak_act(), range(1), on_channel(3, np.zeros_like))
    model = follow(model, cut_for(model, recording)[0])[0]
    assert np.flatnonzero(model.statistics.noise.failed).tolist() == [3]
    agree(model, recording)


def test_inverted_polarity(agree):
    model = calibrated(strength=WEAK)
    statistics = model.statistics.transformed(np.negative)
    inverted = frozen(model, replace(statistics, alignment=statistics.alignment[:, ::-1]))
    assert inverted.state.polarity == -model.state.polarity
    idle = agree(inverted, replace(weak_act(), data=-weak_act().data))
    assert idle == pytest.approx(agree(model, weak_act()), abs=0.1)


def test_unequal_counts(agree):
    groups = np.array([[1, 0, 0, 0], [1, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 0], [0, 1, 0, 1], [1, 1, 0, 0]], bool)
    agree(calibrated(strength=WEAK), weak_act(groups=groups))


@pytest.mark.parametrize(
    "positions", [GRID, None, 1e3 + 90 * GRID, np.random.default_rng(0).random((36, 2)), 0 * GRID],
    ids=["grid", "not given", "pixels", "scattered", "all the same"],
)  # fmt: skip
def test_places(agree, positions):
    agree(looking(), placed(spelling(2, n_acts=1, n_rounds=2, response=0.3, side_response=0.5), positions))


def with_evidence_of_acts(model):
    """The model's network, with further evidence that reads the signal, ``lit``, the times and the places."""
    graph, inner = GraphBuilder(network.ACT_PREFIX), onnx.load_model_from_string(model.network.serialized).graph
    signal = graph.reduce("Mean", graph.op("Flatten", network.INPUT), 1)
    late = graph.op("Unsqueeze", graph.op("Sin", network.TIMES), graph.axes(1))
    places = graph.op("Cos", graph.reduce("Sum", network.POSITIONS, 1, keep=False))
    graph.op("Mul", graph.op("Add", signal, late), graph.op("Mul", network.LIT, places), out=network.EVIDENCE)
    graph.nodes[-1].name = network.MEMORY  # the times count from the first flash
    shape = len(model.ch_names), model.frontend.n_times
    own = network.make_network([*inner.node, *graph.nodes], [*inner.initializer, *graph.initializers], *shape)
    return replace(model, network=own)


@pytest.mark.parametrize(("calibration", "test"), [(GRID, GRID), (GRID, None), (None, GRID)], ids=["both", "1", "2"])
def test_a_network_of_acts(agree, calibration, test):
    plain = p300dl.calibrate(placed(spelling(), calibration), shipped("standard8"))
    model, recording = with_evidence_of_acts(plain), placed(spelling(2, 1, 2, response=0.3, side_response=0.5), test)
    agree(model, recording)
    ours, theirs = (score_act(one, cut_for(one, recording)[0])["mix"].block_scores(None) for one in (model, plain))
    assert np.ptp(ours - theirs) > 0.2


def test_a_graph_with_places_needs_no_more_inputs_and_suits_unity(tmp_path):
    path = p300dl.save_model(looking(), tmp_path / "me.onnx")
    onnx.checker.check_model(path, full_check=True)
    assert [value.name for value in graph_inputs(path, weak_act())[0].get_inputs()] == ["eeg", "lit"]
    assert unity_faults(onnx.load(path)) == []


def test_fast_flashes_recover_over_more_of_them(agree):
    model = p300dl.calibrate(spelling(pace=0.05), "anycap")
    assert len(model.state.response.spacing) > 7
    agree(model, spelling(2, n_acts=1, n_rounds=3, pace=0.05, response=0.3, side_response=0.3))


@pytest.mark.parametrize("start", ["anycap", "standard8"])
def test_flashes_that_light_no_candidate_count_for_nothing(start, tmp_path):
    model = calibrated(strength=WEAK) if start == "anycap" else shipped(start).for_raw(100)
    session, inputs = graph_inputs(p300dl.save_model(model, tmp_path / "model.onnx"), weak_act())
    inputs["lit"] = np.ascontiguousarray(inputs["lit"][:, :4])
    counted = {name: own[inputs["lit"].any(axis=1)] for name, own in inputs.items()}
    found, expected = (np.hstack(session.run(["posterior", "idle"], feeds)) for feeds in (inputs, counted))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_models_own_idle_prior(agree):
    low, high = (agree(replace(calibrated(strength=WEAK), idle_prior=prior), weak_act()) for prior in (0.1, 0.5))
    assert high / (1 - high) == pytest.approx(9 * low / (1 - low), rel=0.01)


def test_without_an_idle_prior_even_a_long_idle_act_is_not_idle(agree):
    model = replace(calibrated(strength=4), idle_prior=0.0)
    assert agree(model, weak_act(n_rounds=60, strength=0), unsure=False) == 0


@pytest.mark.parametrize("n_candidates", [3, 12])
def test_a_network_without_a_head(agree, n_candidates):
    start = shipped("standard8")
    alone = replace(start, settings=replace(start.settings, enabled=False), fusion=Fusion.constant((1, 0), 2.0))
    model = p300dl.calibrate(person(n_acts=2), alone)
    assert model.state.head is None
    agree(model, weak_act(groups=np.eye(n_candidates, dtype=bool)))


def test_anycap_before_it_knows_the_person(agree):
    agree(for_channels(shipped("anycap"), EIGHT).for_raw(100), weak_act())


@pytest.mark.parametrize("name", ["personal", "anycap", "standard8"])
def test_the_file_is_plain_onnx(name, tmp_path):
    path = ROOT / "checkpoints" / f"{name}.onnx"
    if name == "personal":
        path = p300dl.save_model(calibrated("standard8", strength=WEAK), tmp_path / "me.onnx")
    proto = onnx.load(path)
    onnx.checker.check_model(proto, full_check=True)
    assert {node.domain for node in proto.graph.node} == {""}
    assert [value.name for value in proto.graph.input] == ["eeg", "lit"]
    assert [value.name for value in proto.graph.output] == ["logits", "posterior", "idle"]
    names = {one.name for one in proto.graph.initializer}
    assert {"scaling", "whitening", "latency", "head_weights", "temperature"} <= names
    assert b"site-packages" not in path.read_bytes()
