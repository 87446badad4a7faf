"""Weights that another program trained: a state dict, safetensors, or a braindecode model's folder or hub name."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import nn

from p300dl.core.channels.matching import channel_key
from p300dl.core.errors import P300Error, first_line, listing, reading
from p300dl.decoding.onnx.file import locate
from p300dl.training.checkpoint import load_tensors

CAP_ADAPTER = "chan_proj"
"""braindecode's name for a layer that maps a new cap to the channels that a model was pretrained on."""
_CONFIG, _CARD, _WEIGHT_FILES = "config.json", "README.md", ("model.safetensors", "pytorch_model.bin")
_HUB_NAME = re.compile(r"[\w-]+/[\w.-]+")
_FILE_ENDINGS = (".ckpt", ".onnx", ".pt", ".pth", ".bin", ".safetensors")
_CONTAINERS = ("state_dict", "model_state_dict", "model")  # under which training scripts save the weights


@dataclass(frozen=True)
class OutsideWeights:
    """``config`` has the constructor's arguments, and ``card`` is the model card. Only a folder has those."""

    file: Path
    tensors: Mapping[str, torch.Tensor]
    config: dict[str, Any] = field(default_factory=dict)
    card: str = ""

    @property
    def ch_names(self) -> list[str]:
        return [str(channel["ch_name"]) for channel in self.config.get("chs_info") or ()]


def local_path(name: str) -> Path:
    """Where ``trainer.init_from`` is. A name such as ``owner/model`` that is no path is fetched from Hugging Face."""
    path = locate(name)
    if path.exists():
        return path
    # A slip in a path must not be sent to a server.
    if not _HUB_NAME.fullmatch(name) or path.parent.exists() or path.suffix.lower() in _FILE_ENDINGS:
        raise P300Error(
            f"trainer.init_from is {name}, which is no file. Give a run's model.ckpt, standard8, anycap, a state dict, "
            "or a braindecode model's folder or hub name."
        )
    import huggingface_hub

    try:
        return Path(huggingface_hub.snapshot_download(name, allow_patterns=[_CONFIG, _CARD, *_WEIGHT_FILES]))
    except Exception as error:  # those of its HTTP client are of no common type
        raise P300Error(
            f"trainer.init_from is {name}, which is no file, and could not be had from Hugging Face "
            f"({first_line(error)}). Check the name, or download the model yourself and give its folder."
        ) from error


def weights_file(name: str) -> Path:
    path = local_path(name)
    if not path.is_dir():
        return path
    for file in (path / own for own in _WEIGHT_FILES):
        if file.is_file():
            return file
    raise P300Error(
        f"trainer.init_from is {name}, which holds no {' or '.join(_WEIGHT_FILES)}. Give the file of weights itself, "
        "such as a run's model.ckpt."
    )


def read_outside(name: str) -> OutsideWeights | None:
    """None for a model that p300dl wrote."""
    file = weights_file(name)
    if file.suffix.lower() == ".onnx":
        return None
    with reading(file, "a file of weights"):
        if file.suffix.lower() == ".safetensors":
            from safetensors.torch import load_file

            content: Any = load_file(file)
        else:
            content = load_tensors(file)
        if "decoder" in content and "arrays" in content:
            return None
        content = next((content[key] for key in _CONTAINERS if isinstance(content.get(key), Mapping)), content)
        tensors = {str(key): value for key, value in content.items() if isinstance(value, torch.Tensor)}
        if not tensors:
            raise ValueError("it holds no tensors by name; save network.state_dict()")
    config, card = file.with_name(_CONFIG), file.with_name(_CARD)
    if file.name not in _WEIGHT_FILES or not config.is_file():
        return OutsideWeights(file, tensors)
    with reading(config, "a braindecode model's config"):
        arguments = dict(json.loads(config.read_bytes()))
    arguments.pop("braindecode_version", None)
    return OutsideWeights(file, tensors, arguments, card.read_text("utf-8", "replace") if card.is_file() else "")


def last_layer(network: nn.Module) -> str:
    """The name of the layer that gives the output: braindecode's ``final_layer``, or else the last that has weights."""
    if hasattr(network, "final_layer"):
        return "final_layer"
    return list(dict(network.named_parameters()))[-1].partition(".parametrizations")[0].rsplit(".", 1)[0]


def is_within(name: str, layers: Sequence[str]) -> bool:
    return any(name == layer or name.startswith(f"{layer}.") for layer in layers)


def load_outside(network: nn.Module, ch_names: Sequence[str], weights: OutsideWeights) -> list[str]:
    """Load them, and return the layers that stay new: at most the last one, and one that adapts the cap.

    Any other layer that kept its random weights would be a silent fault, and is refused.
    """
    own = network.state_dict()
    given = _without_prefix(weights.tensors, own)
    given = {name: _cut_to(name, given[name], own[name]) for name in own if name in given}
    unfit = [name for name in own if name not in given or given[name].shape != own[name].shape]
    if weights.ch_names and list(map(channel_key, weights.ch_names)) != list(map(channel_key, ch_names)):
        unfit += [name for name in own if is_within(name, [CAP_ADAPTER])]
    new = [layer for layer in (CAP_ADAPTER, last_layer(network)) if any(is_within(name, [layer]) for name in unfit)]
    loaded = {name: value for name, value in given.items() if not is_within(name, new)}
    if (faults := [name for name in unfit if not is_within(name, new)]) or not loaded:
        name = (faults or unfit)[0]
        found = f"has the shape {tuple(given[name].shape)}" if name in given else "is missing"
        raise P300Error(
            f"The weights in {weights.file} do not fit {type(network).__name__}: {name} {found} there, where "
            f"{tuple(own[name].shape)} is expected. The file has {listing(weights.tensors, 4)}. Give the network that "
            "they are of, with model=custom model._target_=module.Class +model.NAME=VALUE, and its channels and epoch."
        )
    network.load_state_dict(own | loaded)
    return new


def _without_prefix(tensors: Mapping[str, torch.Tensor], own: Mapping[str, Any]) -> dict[str, torch.Tensor]:
    """DDP and LightningModules save under a prefix, such as ``module.``. The one that leaves most names is dropped."""
    prefixes = {"", *(name[: dot.end()] for name in tensors for dot in list(re.finditer(r"\.", name))[:3])}
    best = max(sorted(prefixes), key=lambda prefix: sum(prefix + name in tensors for name in own))
    return {name.removeprefix(best): value for name, value in tensors.items() if name.startswith(best)}


def _cut_to(name: str, given: torch.Tensor, own: torch.Tensor) -> torch.Tensor:
    """An epoch is shorter than the windows of pretraining, and uses the embeddings of their first patches."""
    is_longer = name.endswith("temporal_embedding") and given.ndim == own.ndim == 3
    return given[:, : own.shape[1]] if is_longer else given
