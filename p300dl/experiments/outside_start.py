"""Giving a network that was pretrained elsewhere the input that it was trained on."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

from p300dl.core.channels.matching import channel_key
from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.frontend import FrontEnd
from p300dl.core.storage.files import plain
from p300dl.experiments.config.compose import Config, check, model_config, with_values
from p300dl.experiments.config.settings import RunSettings
from p300dl.experiments.network_input import NetworkInput, describe_signal, set_by_user, sets_any, suit_frontend
from p300dl.models import braindecode_models
from p300dl.models.factory import build_network
from p300dl.models.layers import unwrapped
from p300dl.models.targets import find_target
from p300dl.training.outside import CAP_ADAPTER, OutsideWeights, is_within, last_layer, load_outside

_USUAL_SECONDS = 1.0  # one patch of most pretrained models, and all of a P300
_LONGEST_SECONDS = 2.0  # a longer window of pretraining would hold mostly later flashes
_LONGEST_EPOCH = 5.0  # that the front end cuts
_UNTOUCHED = {"whiten": False, "clip": None}


def take_from_outside(
    config: Config, given: set[str], firsts: Sequence[Recording], weights: OutsideWeights
) -> tuple[Config, list[str]]:
    """The network, front end and channels of those weights, under whatever the user set of them, and notes on that."""
    config = with_values(config, {"trainer.init_from": str(weights.file.absolute())})
    config = with_values(config, {"model": _model_of(config["model"], given, weights)})
    target, failures = find_target(config["model"]["_target_"]), []
    for candidate, notes in _inputs_to_try(config, given, firsts, weights, target):
        try:
            candidate = _with_trained_channels(candidate, firsts, weights)
            settings = check(candidate)
            taken = NetworkInput.of(settings, firsts)
            new = load_outside(_built(settings, taken, taken.ch_names), taken.ch_names, weights)
        except P300Error as error:
            failures.append(error)
            continue
        rest = f", but for {listing(new)}, which {'is' if len(new) == 1 else 'are'} new" if new else ""
        start = f"Every network starts from the weights of {weights.file.name}{rest}."
        return candidate, [f"{start} It gets {describe_signal(taken.frontend, settings.spec, firsts)}.", *notes]
    raise failures[0]


def _built(settings: RunSettings, taken: NetworkInput, ch_names: Sequence[str]) -> Any:
    return unwrapped(build_network(settings.spec, ch_names, taken.frontend.n_times, taken.frontend.rate).module)


def _model_of(own: dict[str, Any], given: set[str], weights: OutsideWeights) -> dict[str, Any]:
    """A folder says which network it holds, and with which options. A bare file is of the config's."""
    if not weights.config:
        return own
    if not sets_any(given, "model") and own == model_config("eegnet"):
        name = braindecode_models.class_for(weights.config, f"{weights.file.parent} {weights.card}")
        if name is None:
            raise P300Error(
                f"{weights.file.parent} does not say which of braindecode's models it holds. Add model=custom "
                "model._target_=braindecode.models.NAME."
            )
        own = {"name": "custom", "_target_": f"braindecode.models.{name}"}
    return braindecode_models.saved_options(find_target(own["_target_"]), weights.config) | own


def _inputs_to_try(
    config: Config, given: set[str], firsts: Sequence[Recording], weights: OutsideWeights, target: Callable[..., Any]
) -> Iterator[tuple[Config, list[str]]]:
    """Configs, each with notes, from the nearest to what the weights were trained on."""
    settings, known = check(config), braindecode_models.pretraining_of(target)
    rate, n_times = weights.config.get("sfreq") or (known and known.rate), weights.config.get("n_times")
    if rate and not n_times and (seconds := weights.config.get("input_window_seconds")):
        n_times = round(seconds * rate)
    usual = NetworkInput.of(settings, firsts).frontend
    is_ours = not known and n_times == usual.n_times and math.isclose(rate or 0, usual.rate, rel_tol=0.01)
    if not rate or is_ours:
        suited, notes = suit_frontend(config, given, firsts) if settings.has_custom_model else (config, [])
        yield suited, [*notes, "The file does not say what signal it was trained on. If that differs, set frontend."]
        return
    recipe, notes = known or braindecode_models.Pretraining(rate), []
    if not known:
        notes = ["The file gives only the rate and length of its signal. If it was filtered or scaled, set frontend."]
    if settings.head.enabled and not sets_any(given, "head"):
        config = with_values(config, {"head.enabled": False})
        notes.append("The personal head is left out, since it needs a narrow, whitened band. head=personal keeps it.")
    trained = [n_times / rate] if n_times and n_times / rate <= _LONGEST_EPOCH else []
    lengths = [*(one for one in trained if one <= _LONGEST_SECONDS), _USUAL_SECONDS, *trained]
    factor = math.ceil(0.9 * rate / min(first.sfreq for first in firsts))  # slower recordings are interpolated
    own = plain(asdict(settings.frontend))
    chosen = own if "frontend" in given else set_by_user(own, plain(asdict(FrontEnd())), given, "frontend")
    for seconds in dict.fromkeys(lengths):
        frontend = own | _UNTOUCHED | {"rate": rate / factor, "tmax": own["tmin"] + seconds, "scale": recipe.scale}
        frontend |= {"highpass": recipe.highpass, "lowpass": recipe.lowpass, "reference": recipe.reference}
        model = {"_upsample_": factor, "_gain_": recipe.gain}
        model = {key: value for key, value in model.items() if value != 1} | config["model"]
        differing = [f"frontend.{key}" for key, value in chosen.items() if frontend[key] != value]
        caution = [f"The weights were trained with another {listing(differing)}."] if differing else []
        yield with_values(config, {"frontend": frontend | chosen, "model": model}), notes + caution


def _with_trained_channels(config: Config, firsts: Sequence[Recording], weights: OutsideWeights) -> Config:
    """Weights that belong to single channels need those channels, in their order. Other models take any cap."""
    settings = check(config)
    taken = NetworkInput.of(settings, firsts)
    if not weights.ch_names or list(map(channel_key, weights.ch_names)) == list(map(channel_key, taken.ch_names)):
        return config
    if not _depends_on_channels(settings, taken):
        return config
    if missing := [name for name in weights.ch_names if channel_key(name) not in map(channel_key, taken.ch_names)]:
        raise P300Error(
            f"The weights in {weights.file} are for the channels {listing(weights.ch_names, 32)}, and this run lacks "
            f"{listing(missing, 32)}. Use a model that takes any cap, such as CBraMod or Labram."
        )
    return with_values(config, {"dataset.channels": weights.ch_names})


def _depends_on_channels(settings: RunSettings, taken: NetworkInput) -> bool:
    shapes = []
    for ch_names in (taken.ch_names, taken.ch_names[1:] or ["Cz", "Pz"]):
        network = _built(settings, taken, ch_names)
        renewed = [CAP_ADAPTER, last_layer(network)]
        shapes.append([value.shape for name, value in network.named_parameters() if not is_within(name, renewed)])
    return shapes[0] != shapes[1]
