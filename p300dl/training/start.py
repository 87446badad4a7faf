"""Starting a fit from trained weights (``trainer.init_from``), with some layers frozen (``trainer.freeze``)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, cast

import lightning
from torch import nn

from p300dl.core.errors import P300Error, first_line, listing
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import load_model, locate
from p300dl.decoding.onnx.network import OnnxNetwork
from p300dl.models.member import Member
from p300dl.training.checkpoint import load_checkpoint
from p300dl.training.ensemble import Ensemble
from p300dl.training.merged_graphs import split_conv1d


def load_start(name: str) -> Model:
    """The model that ``trainer.init_from`` names: one whose network is an :class:`Ensemble`, or priors for any cap."""
    path = locate(name)
    if not path.is_file():
        raise P300Error(f"trainer.init_from is {name}, which is no file. Give a run's model.ckpt, standard8 or anycap.")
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


def weights_file(name: str) -> Path:
    return locate(name)


def networks_of(start: Model) -> list[Member]:
    return start.network.members if isinstance(start.network, Ensemble) else []


def spec_of(start: Model) -> dict[str, Any]:
    """The config that builds the starting model's networks."""
    return dict(cast(tuple, networks_of(start)[0].build_arguments)[0])


def load_weights(network: Member, name: str, member: int = 0) -> bool:
    """Give ``network`` the weights of ``trainer.init_from``, or of that ``member`` of it. False if it holds no network.

    All must fit: a layer that kept its random weights would be a silent fault. Only the field over places may be new.
    """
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
    """Those that a pattern names, or whose layer it names. A pattern may hold ``*``."""
    parameters, frozen = dict(network.module.named_parameters()), dict[str, nn.Parameter]()
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        matched = [name for name in parameters if fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}.*")]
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
            if hasattr(layer, "running_mean") and own and not any(parameter.requires_grad for parameter in own):
                layer.eval()  # a frozen normalisation keeps its statistics too
