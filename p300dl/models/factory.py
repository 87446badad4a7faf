"""Building any network from its config."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from p300dl.core.channels import electrodes
from p300dl.core.errors import P300Error, first_line, require
from p300dl.models.field import Field
from p300dl.models.interface import is_of_acts
from p300dl.models.layers import Adapted
from p300dl.models.member import Member
from p300dl.models.targets import arguments_for, find_target, name_of, options_of, parameters_of


def channel_positions(ch_names: Sequence[str]) -> torch.Tensor:
    """(channels, 3) on the unit sphere: to the right, to the front, and up. A channel with no known place is zero."""
    return torch.tensor(np.nan_to_num(electrodes.positions(list(ch_names))), dtype=torch.float32)


def build_network(spec: Mapping[str, Any], ch_names: Sequence[str], n_times: int, sfreq: float) -> Member:
    """``spec`` has ``_target_`` and that target's options. The data is described under braindecode's names.

    With ``_field_``, a network of flashes gets the field over places. With ``_upsample_``, it gets that many times the
    samples, and with ``_gain_`` that many times the amplitude. ``_shape_only_`` and ``_no_names_in_calls_`` build it as
    checkpoints of the formats 1 and 2 did.
    """
    target, options = find_target(spec["_target_"]), options_of(spec)
    factor, gain = spec.get("_upsample_", 1), spec.get("_gain_", 1)
    require(isinstance(gain, int | float) and gain > 0, "model._gain_", gain, "a number above 0")
    require(isinstance(factor, int) and factor >= 1, "model._upsample_", factor, "a whole number, 1 or more")
    n_chans, names_in_calls = len(ch_names), None if spec.get("_no_names_in_calls_") else ch_names
    shape = {"n_chans": n_chans, "n_channels": n_chans, "n_times": n_times * factor, "sfreq": sfreq * factor}
    facts = {} if spec.get("_shape_only_") else _further_facts(target, ch_names, n_times / sfreq)
    failures: list[Exception] = []
    # Some models take chs_info for one cap only, and work on any without it.
    for offered in [shape | facts, shape] if facts else [shape]:
        arguments = arguments_for(target, _with_layer_classes(target, options), offered | {"n_outputs": 1})
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                module = _adapted(target(**arguments), names_in_calls, n_times, factor, gain)
                field = Field(n_chans * n_times) if spec.get("_field_") and not is_of_acts(module) else None
                network = Member(module, channel_positions(ch_names), field)
                with torch.no_grad():
                    network.eval()(torch.zeros(2, n_chans, n_times))  # also gives lazy layers their shapes
        except P300Error:
            raise
        except Exception as error:  # the constructor is the user's or a library's
            failures.append(error)
        else:
            network.build_arguments = (dict(spec), list(ch_names), n_times, sfreq)
            network.rebuild = rebuild
            return network.train()
    sizes = ", shrink its kernels, or raise frontend.rate" * isinstance(failures[0], RuntimeError | ValueError)
    raise P300Error(
        f"{spec['_target_']} does not work on {n_chans} channels of {n_times * factor} samples with the options "
        f"{options} ({first_line(failures[0])}). Correct the model's code or options{sizes}."
    ) from failures[0]


def _further_facts(target: Callable[..., Any], ch_names: Sequence[str], seconds: float) -> dict[str, Any]:
    """What the target asks for beyond the epoch's shape."""
    parameters = parameters_of(target)
    facts: dict[str, Any] = {"ch_names": list(ch_names), "input_window_seconds": seconds}
    if "chs_info" in parameters:
        facts["chs_info"] = copy.deepcopy(_chs_info(tuple(ch_names)))
    return {name: value for name, value in facts.items() if name in parameters}


@lru_cache(maxsize=8)
def _chs_info(ch_names: tuple[str, ...]) -> list[dict[str, Any]]:
    """MNE's description of each channel. Those of the 10-05 system have their standard positions, the others NaN."""
    import mne

    montage = "colin27_1005" if "colin27_1005" in mne.channels.get_builtin_montages() else "standard_1005"
    info = mne.create_info(list(ch_names), 1.0, "eeg", verbose="error")
    return list(info.set_montage(montage, match_case=False, on_missing="ignore", verbose="error")["chs"])


def _with_layer_classes(target: Callable[..., Any], options: dict[str, Any]) -> dict[str, Any]:
    """braindecode takes activations as classes, which a config can only name, as in ``activation=torch.nn.ReLU``."""
    parameters, resolved = parameters_of(target), dict(options)
    for name, value in options.items():
        is_for_class = name in parameters and _is_module_class(parameters[name].default)
        if isinstance(value, str) and (is_for_class or value.startswith("torch.nn.modules.")):  # as a config.json has
            resolved[name] = getattr(nn, value.rpartition(".")[2], None)
            require(_is_module_class(resolved[name]), f"model.{name}", value, "a class of torch.nn, such as ReLU")
    return resolved


def _adapted(module: nn.Module, ch_names: Sequence[str] | None, n_times: int, factor: int, gain: float) -> nn.Module:
    """Some models, such as Labram, take the channels' names with every call."""
    constants = {"ch_names": list(ch_names)} if ch_names and "ch_names" in parameters_of(module.forward) else {}
    return Adapted(module, n_times, factor, gain, **constants) if constants or factor != 1 or gain != 1 else module


def _is_module_class(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, nn.Module)


def require_network(name: str, path: Path | str) -> None:
    """A checkpoint names code to call. Only a network may be built from it, never just any function."""
    if not _is_module_class(find_target(name)) and name != "p300dl.models.networks.eegnet":
        raise P300Error(f"{path} names {name}, which is not a torch.nn.Module class. Use the model.onnx of its run.")


def infer_build_arguments(module: nn.Module, ch_names: Sequence[str], n_times: int, sfreq: float) -> tuple | None:
    """What :func:`build_network` needs to make a hand-built network again, or None if that cannot be told.

    Options are read from the attributes of the same names, and trusted only if they give the same layers and logits.
    """
    found = {name: vars(module)[name] for name in parameters_of(type(module)) if name in vars(module)}
    options = {name: value for name, value in found.items() if _is_plain(value)}
    epochs = torch.arange(4.0 * len(ch_names) * n_times).square().sin().view(4, len(ch_names), n_times)
    with suppress(Exception), torch.random.fork_rng(devices=[]), torch.no_grad():  # all of this runs the user's code
        spec = getattr(module, "p300dl_spec", None) or {"_target_": name_of(type(module)), **options}
        again = build_network(spec, ch_names, n_times, sfreq)
        original = Member(copy.deepcopy(module), again.channel_positions).cpu().float()
        again.load_state_dict(original.state_dict())
        same_logits = torch.allclose(again.eval()(epochs), original.eval()(epochs), atol=1e-6)
        if same_logits and repr(again) == repr(original) and _is_plain(list(spec.values())):
            return again.build_arguments
    return None


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(_is_plain, value))
    return type(value) in (bool, int, float, str, type(None))


def rebuild(build_arguments: tuple, weights: Mapping[str, Any], training: bool) -> Member:
    with torch.random.fork_rng(devices=[]):
        network = build_network(*build_arguments)
    network.load_state_dict({name: torch.as_tensor(value) for name, value in weights.items()})
    return network.train(training)
