"""A model without its network as plain JSON and named arrays. ONNX files and checkpoints both store these.

Every stored key is written out here, so that renaming a field never changes a file.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from p300dl import __version__
from p300dl.core.signal.frontend import FrontEnd
from p300dl.core.storage.files import plain
from p300dl.datasets.people import Signal
from p300dl.decoding.calibration.fusion import Fusion
from p300dl.decoding.calibration.noise.scaling import ChannelStatistics, Scaling
from p300dl.decoding.calibration.population.averages import Average
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.calibration.population.prior import Prior
from p300dl.decoding.calibration.response.head import Head, HeadSettings
from p300dl.decoding.calibration.response.places import FrozenSides, SideStatistics
from p300dl.decoding.calibration.response.spacing import SpacingStatistics
from p300dl.decoding.calibration.response.statistics import Noise, SoftLabelledAct, Statistics
from p300dl.decoding.decision.response import LONGEST_DISTANCE, Response, regressors
from p300dl.decoding.metrics import ScoredAct
from p300dl.decoding.model import Model, Network, State

FORMAT = 3
Arrays = dict[str, np.ndarray]
_MOST_HELD_OUT = 240  # acts, over all amounts of calibration
_DISTANCES = np.arange(1, LONGEST_DISTANCE + 1)


def _keys(names: str, **renamed: str) -> dict[str, str]:
    """From stored keys to the fields that hold them. A field that is renamed moves to ``renamed``."""
    return {name: name for name in names.split()} | renamed


_FRONTEND = _keys(
    "highpass lowpass highpass_order lowpass_order rate tmin tmax context max_latency reference zero_mean "
    "clip_microvolts scale clip whiten clip_whitened"
)
_HEAD_SETTINGS = _keys("enabled separability latency_spread memory_flashes episodes")
_LEARNED = _keys(
    "noise_weights noise_powers mean_gain population_variance amplitude_variance vague_variance unknown_variance "
    "vague_seconds vague_peak vague_width act_variance spacing strength frozen_targets"
)
_RESPONSE = _keys("separation share spacing")
_SCALING = {"offset": "offset", "scaling": "gain", "whitening": "whitening"}  # in the order of a state's fingerprint
_HEAD = _keys("", head_weights="weights", head_centre="centre", head_metric="metric", head_components="components")
_FUSION = _keys("information temperature", mix="weights")
_PRIOR = _keys("mean deviations known same_setup")
_AVERAGE = _keys("times template deviation covariance autocovariance weight sides")
_CHANNELS = _keys("offset deviation covariance quiet")
_NOISE = _keys("n_flashes mean share filters covariance covered failed")
_RECENT = _keys("z n log_prior posterior")
_PERSON = _keys("z n alignment jump shift inverted gain unfamiliar network_mean network_variance")
_SPACING = _keys("pace z n")
_SIDES = _keys("z n odds")
_FROZEN_SIDES = _keys("", side_weights="weights", side_gram="gram", side_odds="odds")
_PARTS = ("network", "head")


def _dump(value: Any, keys: Mapping[str, str]) -> dict[str, Any]:
    return {key: getattr(value, name) for key, name in keys.items()}


def _fields(stored: Mapping[str, Any], keys: Mapping[str, str]) -> dict[str, Any]:
    """Lists become tuples, and arrays of one number become that number."""
    values = {name: stored[key] for key, name in keys.items() if key in stored}
    values |= {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
    return values | {name: value.item() for name, value in values.items() if getattr(value, "ndim", 1) == 0}


def _arrays(prefix: str, value: Any, keys: Mapping[str, str]) -> Arrays:
    """A ``value`` or a field that is None gives none."""
    fields = {} if value is None else _dump(value, keys)
    return {f"{prefix}{key}": np.asarray(own) for key, own in fields.items() if own is not None}


def group(arrays: Arrays, prefix: str) -> Arrays:
    return {key.removeprefix(prefix): value for key, value in arrays.items() if key.startswith(prefix)}


def groups(arrays: Arrays, kind: str) -> list[Arrays]:
    found: dict[int, Arrays] = {}
    for key, value in group(arrays, f"{kind}/").items():
        index, name = key.split("/")
        found.setdefault(int(index), {})[name] = value
    return [found[index] for index in sorted(found)]


def describe(model: Model) -> dict[str, Any]:
    signal, state = model.signal, model.state
    if signal.n_samples is None:
        before, after = model.frontend.window(signal.sfreq)
    else:
        before = round(-signal.tmin * signal.sfreq)
        after = signal.n_samples - before
    return plain(
        {
            "format": FORMAT,
            "written_by": __version__,
            "input": "raw" if signal.n_samples is None else "epochs",
            "channels": signal.channels,
            "sfreq": signal.sfreq,
            "samples_before": before,
            "samples_after": after,
            "tmin": -before / signal.sfreq if signal.n_samples is None else signal.tmin,
            "latency_seconds": state.latency,
            "polarity": state.polarity,
            "information": state.information,
            "repairs": state.scaling.repairs,
            "response": _dump(state.response, _RESPONSE),
            "idle_prior": model.idle_prior,
            "personal": model.is_personal,
            "holds_eeg": model.statistics is not None,
            "population_channels": [person.ch_names for person in model.population],
            "frontend": _dump(model.frontend, _FRONTEND),
            "head": _dump(model.settings, _HEAD_SETTINGS),
            "learned": _dump(model.learned, _LEARNED),
            "about": model.about,
        }
    )


def state_arrays(state: State) -> Arrays:
    """Under the names of the graph's initializers."""
    arrays = _arrays("", state.scaling, _SCALING)
    arrays["temperature"] = np.array(state.temperature)
    for index, part in enumerate(_PARTS):
        arrays |= {f"mix_{part}": np.array(state.mix[index]), f"midpoint_{part}": np.array(state.midpoint[index])}
    return arrays | _arrays("", state.head, _HEAD) | _arrays("", state.sides, _FROZEN_SIDES)


def learning_arrays(model: Model) -> Arrays:
    """What calibration, adaptation and rejection need beyond the state."""
    arrays = _arrays("blend/", model.fusion, _FUSION)
    arrays |= _arrays("prior/", model.prior, _PRIOR)
    for index, side in enumerate(model.prior.sides if model.prior else ()):
        arrays |= _arrays(f"side_prior/{index}/", side, _PRIOR)
    for index, person in enumerate(model.population):
        stored = _arrays(f"population/{index}/", person, _AVERAGE)
        arrays |= {key: own.astype(np.float32) for key, own in stored.items()}
    if (statistics := model.statistics) is not None:
        arrays |= _arrays("person/", statistics, _PERSON) | _arrays("noise/", statistics.noise, _NOISE)
        arrays |= _arrays("channels/", statistics.noise.channels, _CHANNELS)
        arrays |= _arrays("spacing/", statistics.spacing, _SPACING) | _arrays("sides/", statistics.sides, _SIDES)
        for index, act in enumerate(statistics.recent):
            arrays |= _arrays(f"recent/{index}/", act, _RECENT)
    for index, (information, acts) in enumerate(model.held_out):
        acts = [act for act in acts if act.judged]
        count = min(len(acts), _MOST_HELD_OUT // len(model.held_out))
        if acts := [acts[at] for at in np.linspace(0, len(acts) - 1, count).astype(int)]:
            arrays |= {f"held_out/{index}/{name}": value for name, value in _join(acts, information).items()}
    return arrays


def _join(acts: list[ScoredAct], information: float) -> Arrays:
    width = max(act.lit.shape[1] for act in acts)
    lit = np.concatenate([np.pad(act.lit, ((0, 0), (0, width - act.lit.shape[1]))) for act in acts])
    arrays = {
        "information": np.array(information),
        "sizes": np.array([len(act.logits) for act in acts]),
        "target": np.array([act.target for act in acts]),
        "logits": np.concatenate([act.logits for act in acts]).astype(np.float32),
        "round": np.concatenate([act.round for act in acts]).astype(np.int32),
        "lit": np.packbits(lit, 1),
        "prior": np.array([np.pad(np.exp(act.log_prior), (0, width - len(act.possible))) for act in acts], np.float32),
    }
    if acts[0].response.separation is not None:
        arrays["response"] = np.array([[act.response.separation, act.response.share] for act in acts])
        arrays["spacing"] = np.array([regressors(_DISTANCES, act.response.spacing) for act in acts])
    return arrays


def _split(stored: Arrays, usual_spacing: tuple[float, ...]) -> list[ScoredAct]:
    edges, acts = np.cumsum(stored["sizes"])[:-1], []
    columns = (stored["logits"].astype(float), np.unpackbits(stored["lit"], 1).astype(bool), stored["round"])
    for index, (logits, lit, rounds) in enumerate(zip(*(np.split(column, edges) for column in columns), strict=True)):
        target, response = int(stored["target"][index]), Response()
        prior = (stored["prior"][index] if "prior" in stored else lit.any(axis=0)).astype(float)
        if "response" in stored:
            separation, share = stored["response"][index].tolist()
            spacing = tuple(stored["spacing"][index].tolist()) if "spacing" in stored else usual_spacing
            response = Response(separation, share, spacing)
        lit = lit[:, : len(prior)]
        acts.append(ScoredAct(logits, lit, rounds, lit[:, target].astype(int), prior > 0, target, response, prior))
    return acts


def _statistics(arrays: Arrays) -> Statistics | None:
    if "person/z" not in arrays:
        return None
    channels = ChannelStatistics(**_fields(group(arrays, "channels/"), _CHANNELS))
    return Statistics(
        noise=Noise(channels, **_fields(group(arrays, "noise/"), _NOISE)),
        recent=tuple(SoftLabelledAct(**_fields(stored, _RECENT)) for stored in groups(arrays, "recent")),
        spacing=SpacingStatistics(**_fields(group(arrays, "spacing/"), _SPACING)),
        sides=SideStatistics(**_fields(group(arrays, "sides/"), _SIDES)) if "sides/z" in arrays else None,
        **_fields(group(arrays, "person/"), _PERSON),
    )


def _prior(arrays: Arrays) -> Prior | None:
    if "prior/mean" not in arrays:
        return None
    sides = tuple(Prior(**_fields(stored, _PRIOR)) for stored in groups(arrays, "side_prior"))
    return Prior(**_fields(group(arrays, "prior/"), _PRIOR), sides=sides)


def _state(description: dict[str, Any], arrays: Arrays) -> State:
    def by_part(name: str) -> np.ndarray:
        return np.array([arrays.get(f"{name}_{part}", 0) for part in _PARTS], np.float32)

    return State(
        scaling=Scaling(**_fields(arrays, _SCALING), repairs=description["repairs"]),
        latency=description["latency_seconds"],
        head=Head(**_fields(arrays, _HEAD)) if "head_weights" in arrays else None,
        midpoint=by_part("midpoint"),
        mix=by_part("mix"),
        temperature=float(arrays["temperature"]),
        information=description["information"],
        polarity=description["polarity"],
        response=Response(**_fields(description["response"], _RESPONSE)),
        sides=FrozenSides(**_fields(arrays, _FROZEN_SIDES)) if "side_weights" in arrays else None,
    )


def restore_current(description: dict[str, Any], arrays: Arrays, network: Network | None) -> Model:
    """The inverse of :func:`describe`, :func:`state_arrays` and :func:`learning_arrays` together.

    It also reads format 2, which only lacks the side waves and the person's spacing.
    """
    signal = Signal(tuple(description["channels"]), description["sfreq"])
    if description["input"] == "epochs":
        n_samples = description["samples_before"] + description["samples_after"]
        signal = replace(signal, n_samples=n_samples, tmin=description["tmin"])
    learned = Hyperparameters(**_fields(description["learned"], _LEARNED))
    population = tuple(
        Average(tuple(names), **_fields({key: own.astype(float) for key, own in stored.items()}, _AVERAGE))
        for names, stored in zip(description["population_channels"], groups(arrays, "population"), strict=True)
    )
    held_out = tuple((float(own["information"]), _split(own, learned.spacing)) for own in groups(arrays, "held_out"))
    return Model(
        frontend=FrontEnd(**_fields(description["frontend"], _FRONTEND)),
        signal=signal,
        state=_state(description, arrays),
        fusion=Fusion(**_fields(group(arrays, "blend/"), _FUSION)),
        network=network,
        prior=_prior(arrays),
        settings=HeadSettings(**_fields(description["head"], _HEAD_SETTINGS)),
        learned=learned,
        statistics=_statistics(arrays),
        is_personal=description["personal"],
        population=population,
        held_out=held_out,
        about=description["about"],
        idle_prior=description["idle_prior"],
    )
