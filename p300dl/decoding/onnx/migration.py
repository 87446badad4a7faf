"""Opening stored models of every format, and refusing damaged ones.

A model of format 1 keeps its frozen state, and so its logits and posteriors. Its prior and the person's epochs become
today's prior and statistics, from which it is calibrated and adapted.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from p300dl.core.signal.epochs import Act
from p300dl.decoding.calibration.fit import FEWEST_FLASHES, as_population, fit, for_new_sitting
from p300dl.decoding.calibration.fusion import Fusion
from p300dl.decoding.calibration.population.hyperparameters import BETWEEN_LABS, Hyperparameters
from p300dl.decoding.calibration.population.pretraining import SAME_SETUP
from p300dl.decoding.calibration.population.prior import Prior
from p300dl.decoding.calibration.response.alignment import latencies
from p300dl.decoding.calibration.response.places import SIDE_WAVES
from p300dl.decoding.model import Model, Network
from p300dl.decoding.onnx.storage import Arrays, groups, restore_current

_ADDED_IN_2 = {
    "polarity": 1.0, "repairs": False, "response": {}, "idle_prior": 0.3, "personal": False, "population_channels": [],
    "learned": {"vague_variance": Hyperparameters.vague_variance + BETWEEN_LABS},
}  # fmt: skip
_LARGEST = 1e18  # a number beyond this is damage, like NaN: its square overflows float32
_KNOWN = 0.93  # format 1 does not say how many people its prior is from; this is what a dozen give
_MOST_DEVIATIONS = 128
_USUAL_NETWORK_VARIANCE = 1.5  # of a network's logits; the first act that is adapted to replaces it


def restore(description: dict[str, Any], arrays: Arrays, network: Network | None) -> Model:
    """Raises a ``ValueError`` or a ``KeyError`` that says what is wrong with the contents."""
    for name, array in arrays.items():
        # Format 1 marks a labelled act by infinite evidence.
        if array.dtype.kind == "f" and not name.endswith("/evidence") and not (np.abs(array) < _LARGEST).all():
            raise ValueError(f"its {name} holds numbers that are not finite")
    is_old = description["format"] == 1
    model = restore_current(_ADDED_IN_2 | description if is_old else description, arrays, network)
    _check(model)
    return _from_format_1(model, arrays) if is_old else model


def _check(model: Model) -> None:
    n_channels, frontend, state = len(model.ch_names), model.frontend, model.state
    expected = [("offset", state.scaling.offset, (n_channels, 1)), ("scaling", state.scaling.gain, (n_channels, 1))]
    expected.append(("whitening", state.scaling.whitening, (n_channels, n_channels)))
    if (prior := model.prior) is not None:
        parts = [part for own in (prior, *prior.sides) for part in (own.mean, own.known, own.deviations[0])]
        expected += [("prior", part, (n_channels, frontend.n_times)) for part in parts]
    if state.sides is not None:
        expected.append(("side_weights", state.sides.weights, (n_channels * frontend.n_times, len(SIDE_WAVES))))
    if (statistics := model.statistics) is not None:
        waves = (statistics.z, statistics.noise.mean, *(act.z[0] for act in statistics.recent))
        waves += () if statistics.sides is None else tuple(statistics.sides.z)
        expected += [("statistics", part, (n_channels, len(frontend.padded_times))) for part in waves]
        expected.append(("alignment", statistics.alignment, (len(latencies(frontend)[0]), 2)))
    for name, array, shape in expected:
        if array.shape != shape:
            raise ValueError(f"its {name} has the shape {array.shape}, where {shape} belongs")
    if not state.temperature > 0 or not (model.fusion.temperature > 0).all():
        raise ValueError("its temperature is not above 0")
    probe = np.sin(np.arange(2 * n_channels * len(frontend.padded_times), dtype=np.float32) ** 2)
    with np.errstate(all="ignore"):
        if not np.isfinite(model.logits(probe.reshape(2, n_channels, -1))).all():
            raise ValueError("it gives logits that are not finite")


def _from_format_1(model: Model, arrays: Arrays) -> Model:
    shape = (len(model.ch_names), model.frontend.n_times)
    if "prior/template" in arrays:
        values, vectors = np.linalg.eigh(arrays["prior/spread"].astype(float))
        deviations = (
            (vectors * np.sqrt(values.clip(min=0))).T[-_MOST_DEVIATIONS:].reshape(-1, *shape).astype(np.float32)
        )
        known = np.full(shape, _KNOWN, np.float32)
        model = replace(
            model, prior=Prior(known * arrays["prior/template"].reshape(shape), deviations, known, SAME_SETUP)
        )
    if model.settings.enabled:  # the old head needed a temperature, and today's brings its own
        fusion = model.fusion
        shares = fusion.weights / np.maximum(fusion.weights.sum(axis=1, keepdims=True), 1e-9)
        model = replace(model, fusion=Fusion(fusion.information, shares, np.ones(len(shares))))
    acts = [
        replace(
            Act.of(own["epochs"], own["lit"], own["round"], possible=own["possible"], target=int(own["target"])),
            label=own["label"],
        )
        for own in groups(arrays, "memory")
    ]
    if sum(map(len, acts)) < FEWEST_FLASHES:
        return model
    statistics = for_new_sitting(fit(as_population(model), acts).model).statistics
    if model.network is None and statistics is not None:  # a checkpoint's network is built after this
        statistics = replace(
            statistics, network_mean=float(model.state.midpoint[0]), network_variance=_USUAL_NETWORK_VARIANCE
        )
    return replace(model, statistics=statistics, is_personal=True)
