"""Starting a fit from trained weights (``trainer.init_from``), with some layers frozen (``trainer.freeze``)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any, cast

import lightning
from torch import nn

from p300dl.core.errors import P300Error, first_line, listing
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import load_model
from p300dl.decoding.onnx.network import OnnxNetwork
from p300dl.models.layers import unwrapped
from p300dl.models.member import Member
from p300dl.training.checkpoint import load_checkpoint
from p300dl.training.ensemble import Ensemble
from p300dl.training.merged_graphs import split_conv1d
from p300dl.training.outside import CAP_ADAPTER, is_within, last_layer, load_outside, read_outside, weights_file

_BACKBONE = ("backbone", "*")


def load_start(name: str) -> Model | None:
    """The model that ``trainer.init_from`` names: one whose network is an :class:`Ensemble`, or priors for any cap.

    None for weights from outside.
    """
    if read_outside(name) is not None:
        return None
    path = weights_file(name)
    model = load_model(path) if path.suffix.lower() == ".onnx" else load_checkpoint(path)
    if model.takes_any_channels:
        return model
    if model.network is None:
        raise P300Error(
            f"trainer.init_from is {name}, which holds no network to train. To start from its priors, use "
            f"protocol=cross_dataset protocol.source={name}."
        )
    if isinstance(model.network, OnnxNetwork):
        members = split_conv1d(model.network, model.ch_names, model.frontend.n_times, model.frontend.rate)
        if members is None:
            raise P300Error(
                f"trainer.init_from is {name}, whose network cannot be taken back out of ONNX. Give the model.ckpt "
                "of the same run."
            )
        model = replace(model, network=Ensemble(members))
    return model


def networks_of(start: Model | None) -> list[Member]:
    return start.network.members if start and isinstance(start.network, Ensemble) else []


def spec_of(start: Model) -> dict[str, Any]:
    """The config that builds the starting model's networks."""
    return dict(cast(tuple, networks_of(start)[0].build_arguments)[0])


def load_weights(network: Member, name: str, member: int = 0) -> bool:
    """Give ``network`` the weights of ``trainer.init_from``, or of that ``member`` of it. False if it holds no network.

    All must fit: a layer that kept its random weights would be a silent fault. Only the field over places may be new.
    """
    if outside := read_outside(name):
        load_outside(unwrapped(network.module), cast(tuple, network.build_arguments)[1], outside)
        return True
    if not (networks := networks_of(load_start(name))):
        return False
    trained = networks[member % len(networks)]
    try:
        network.module.load_state_dict(trained.module.state_dict())
        if network.field is not None and trained.field is not None:
            network.field.load_state_dict(trained.field.state_dict())
    except RuntimeError as error:
        (spec, ch_names, n_times, _), cause = cast(tuple, trained.build_arguments), str(error).partition("\n")[2]
        raise P300Error(
            f"The weights of trainer.init_from={name} do not fit this network ({first_line(RuntimeError(cause))}). "
            f"They are of {spec}, on {len(ch_names)} channels of {n_times} samples. Leave model, frontend and "
            "dataset.channels out, and the run takes them from that file."
        ) from error
    return True


def frozen_parameters(network: Member, patterns: Sequence[str] | str) -> Mapping[str, nn.Parameter]:
    """Those that a pattern names, or whose layer it names. A pattern may hold ``*``.

    ``backbone``, or ``*`` alone, is a linear probe: all but the last layer, and one that adapts the cap.
    """
    module = unwrapped(network.module)
    parameters, frozen = dict(module.named_parameters()), dict[str, nn.Parameter]()
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        if pattern in _BACKBONE and not hasattr(module, pattern):
            matched = [name for name in parameters if not is_within(name, [CAP_ADAPTER, last_layer(module)])]
        else:
            own = pattern if module is network.module else pattern.removeprefix("network.")
            matched = [name for name in parameters if fnmatchcase(name, own) or fnmatchcase(name, f"{own}.*")]
        if not matched:
            layers = dict.fromkeys(name.partition(".parametrizations")[0].rsplit(".", 1)[0] for name in parameters)
            raise P300Error(f"trainer.freeze names {pattern}, which is no layer. The layers are {listing(layers, 40)}.")
        frozen |= {name: parameters[name] for name in matched}
    if len(frozen) == len(parameters):
        raise P300Error(
            "trainer.freeze leaves nothing to train. Name fewer layers, or use the model as it is with "
            "protocol=cross_dataset protocol.source=FILE."
        )
    return frozen


class Freeze(lightning.Callback):
    """A callback, since under DDP each process builds the network anew."""

    def __init__(self, patterns: Sequence[str] | str) -> None:
        self.patterns = patterns

    def setup(self, trainer: lightning.Trainer, pl_module: Any, stage: str) -> None:
        for parameter in frozen_parameters(pl_module.network, self.patterns).values():
            parameter.requires_grad_(False)
        for layer in pl_module.network.modules():
            own = list(layer.parameters())
            if own and not any(parameter.requires_grad for parameter in own):
                layer.eval()  # a frozen layer keeps its statistics too, and drops nothing out
