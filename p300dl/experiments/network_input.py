"""What a run's network takes in, and choosing that for a braindecode model or for trained weights."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from p300dl.core.channels.kinds import plain_names
from p300dl.core.channels.matching import channel_key, match_channels
from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.frontend import FrontEnd
from p300dl.core.storage.files import plain
from p300dl.datasets.common_input import CommonInput
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import locate
from p300dl.experiments.config.compose import Config, check, choices, model_config, with_values
from p300dl.experiments.config.settings import RunSettings, model_spec
from p300dl.models import braindecode_models
from p300dl.models.targets import find_target, parameters_of

log = logging.getLogger(__name__)

_OTHER_RATES = (128.0, 200.0, 256.0, 500.0, 1000.0)  # Hz, for a model that refuses the epoch at its own rate too


@dataclass(frozen=True)
class NetworkInput:
    """The channels after re-referencing, and the front end once it is narrowed to any ready-cut epochs."""

    ch_names: list[str]
    frontend: FrontEnd

    @classmethod
    def of(cls, settings: RunSettings, firsts: Sequence[Recording]) -> "NetworkInput":
        common = CommonInput(settings.frontend, plain_names(settings.dataset.channels))
        for data_set, first in enumerate(firsts):
            common.admit(first, data_set)
            match_channels(common.channels, first.ch_names, first.source)
        return cls(common.frontend.spatial(common.channels)[1], common.frontend)


def takes_any_cap(spec: Mapping[str, Any]) -> bool:
    """Whether the network asks for the electrodes' positions, and has the same weights for any number of them."""
    name = str(spec.get("_target_") or "p300dl.")
    if name.startswith(("p300dl.", "braindecode.")):  # known without importing torch
        return name == "p300dl.models.networks.ScalpNet" and not spec.get("_field_")
    forward = getattr(find_target(name), "forward", None)
    if forward is None or "channel_positions" not in parameters_of(forward):
        return False
    from p300dl.models.factory import build_network

    frontend, shapes = FrontEnd(), []
    for cap in (("Fz", "Cz", "Pz"), ("Fz", "Cz", "Pz", "Oz")):
        try:
            weights = build_network(spec, cap, frontend.n_times, frontend.rate).state_dict()
        except P300Error:
            return False
        shapes.append([value.shape for value in weights.values()])
    return shapes[0] == shapes[1]


def sets_any(given: set[str], group: str) -> bool:
    return any(key.partition(".")[0] == group for key in given)


def suit_frontend(config: Config, given: set[str], firsts: Sequence[Recording]) -> tuple[Config, list[str]]:
    """The config as it is if its network takes the epoch. A braindecode model that does not gets its own rate."""
    from p300dl.models.factory import build_network

    def refusal(candidate: Config) -> P300Error | None:
        settings = check(candidate)
        taken = NetworkInput.of(settings, firsts)
        try:
            build_network(settings.spec, taken.ch_names, taken.frontend.n_times, taken.frontend.rate)
        except P300Error as error:
            return error
        return None

    settings = check(config)
    name, frontend = settings.model_name, NetworkInput.of(settings, firsts).frontend
    target = find_target(settings.spec["_target_"])
    sizes = braindecode_models.options_for(target, frontend.n_times, frontend.rate)
    if sizes and not {*sizes, "_upsample_"} & settings.spec.keys():
        values = {f"model.{key}": value for key, value in sizes.items()}
        if refusal(sized := with_values(config, values)) is None:
            return sized, [f"{name} is sized to see the whole epoch of {frontend.n_times} samples: {_shown(values)}."]
    if (error := refusal(config)) is None:
        return config, []
    if (own_rate := braindecode_models.design_rate(target)) is None or "_upsample_" in settings.spec:
        raise error
    for rate in dict.fromkeys((own_rate, *_OTHER_RATES)):
        for values in _changes(frontend, rate, firsts):
            if refusal(suited := with_values(config, values)) is not None:
                continue
            if sets_any(given, "frontend") or settings.frontend != FrontEnd():
                raise P300Error(f"{error} It works with {_shown(values)}, as a run chooses where frontend is not set.")
            return suited, [
                f"{name} does not take an epoch of {frontend.n_times} samples at {frontend.rate:.4g} Hz, so the front "
                f"end and an interpolation within the network bring it to about {rate:g} Hz: {_shown(values)}. It "
                f"gets {describe_signal(NetworkInput.of(check(suited), firsts).frontend, check(suited).spec, firsts)}."
            ]
    raise error


def describe_signal(frontend: FrontEnd, spec: Mapping[str, Any], firsts: Sequence[Recording]) -> str:
    """What a network gets, in words that follow "It gets"."""
    steps = []
    if any(first.ready_cut for first in firsts):
        steps.append("filtered as the recordings' epochs were")
    else:
        steps += [f"high-passed at {frontend.highpass:g} Hz"] if frontend.highpass else []
        steps += [f"low-passed at {frontend.lowpass:g} Hz"] if frontend.lowpass else []
    steps += ["re-referenced"] if frontend.reference else []
    steps.append(f"in units of {1 / spec.get('_gain_', 1):g} µV" if frontend.scale == "none" else "scaled by channel")
    steps.append("whitened" if frontend.whiten else "not whitened")
    steps.append("clipped" if frontend.clip or frontend.clip_microvolts or frontend.last_clip else "not clipped")
    rate = frontend.rate * spec.get("_upsample_", 1)
    return f"{frontend.n_times / frontend.rate:.2g} s at {rate:.4g} Hz: {', '.join(steps)}"


def _shown(values: dict[str, Any]) -> str:
    return " ".join(f"{'+' * key.startswith('model.')}{key}={value:g}" for key, value in values.items())


def _changes(frontend: FrontEnd, rate: float, firsts: Sequence[Recording]) -> Iterator[dict[str, Any]]:
    """Ways to give a network that rate: over the same epoch, or over a whole second, which patches often need.

    The front end takes the lowest round fraction of the rate, and the network interpolates the rest. The low-pass
    leaves nothing that this would lose, while the head's and the baselines' cost grows with the cube of the samples.
    """
    factors = [k for k in range(1, math.ceil(rate / frontend.rate)) if (2 * rate / k).is_integer()]
    for factor in factors[-1:]:
        for longer in ({}, {"tmax": frontend.tmin + 1.0}):
            values = {"rate": rate / factor, **longer}
            if all(_can_feed(first, replace(frontend, **values)) for first in firsts):  # type: ignore[arg-type]
                own = {"model._upsample_": factor} if factor > 1 else {}
                yield {f"frontend.{key}": value for key, value in values.items()} | own
    if (factor := round(rate / frontend.rate)) > 1:
        yield {"model._upsample_": factor}


def _can_feed(recording: Recording, frontend: FrontEnd) -> bool:
    is_long = not recording.ready_cut or recording.tmin + recording.data.shape[2] / recording.sfreq >= frontend.tmax
    return is_long and recording.sfreq >= frontend.rate


def take_from_start(config: Config, given: set[str], start: Model) -> tuple[Config, list[str]]:
    """The network, front end and channels of ``trainer.init_from``, under whatever the user set of them."""
    from p300dl.training.start import spec_of

    settings = check(config)
    name, channels = str(settings.trainer.init_from), plain_names(settings.dataset.channels)
    path = locate(name).resolve()
    if channels and {*map(channel_key, start.frontend.inputs(channels))} != {*map(channel_key, start.signal.channels)}:
        raise P300Error(
            f"dataset.channels is {listing(channels, 32)}, but the weights of {path.name} are for "
            f"{listing(start.signal.channels, 32)}. Leave dataset.channels out, or train without trainer.init_from."
        )
    own, trained = plain(asdict(settings.frontend)), plain(asdict(start.frontend))
    frontend = own if "frontend" in given else trained | set_by_user(own, plain(asdict(FrontEnd())), given, "frontend")
    if differing := [f"frontend.{key}" for key in trained if frontend[key] != trained[key]]:
        log.warning("The weights of %s were trained with another %s.", path.name, listing(differing))
    values = {
        "frontend": frontend,
        "model": _model_for(config["model"], spec_of(start), given),
        "dataset.channels": list(start.signal.channels),
        "trainer.init_from": str(path) if Path(name).expanduser().exists() else name,
    }
    note = (
        f"Every network starts from the weights of {path.name}, which also gives the network's kind, the front end "
        f"and the channels {listing(start.signal.channels, 32)}."
    )
    return with_values(config, values), [note]


def set_by_user(own: dict[str, Any], defaults: dict[str, Any], given: set[str], group: str) -> dict[str, Any]:
    return {key: value for key, value in own.items() if f"{group}.{key}" in given or defaults.get(key, ...) != value}


def _model_for(own: dict[str, Any], trained: dict[str, Any], given: set[str]) -> dict[str, Any]:
    shipped = {config["_target_"]: config for config in map(model_config, choices("model"))}
    defaults = shipped.get(trained["_target_"], {"name": "custom"})
    if own["_target_"] == trained["_target_"]:
        return own | trained | set_by_user(model_spec(own), defaults, given, "model")
    if sets_any(given, "model") or own != model_config("eegnet"):
        return own  # such as a subclass; loading the weights will tell
    return defaults | trained
