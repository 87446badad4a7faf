"""What a ``SelectionModule`` adds to Lightning's checkpoints, in plain types, so that it can be built again."""

import logging
import re
from pathlib import Path
from typing import Any

import torch

from p300dl.core.errors import P300Error, reading, require_format
from p300dl.models.factory import build_network, infer_build_arguments, require_network
from p300dl.models.member import Member
from p300dl.models.targets import parameters_of
from p300dl.training.checkpoint import load_tensors
from p300dl.training.dataset import ActDataset
from p300dl.training.loss import HierarchicalLoss

log = logging.getLogger(__name__)

KEY, FORMAT = "p300dl", 2
_OPTIONS = ("learning_rate", "weight_decay", "channel_mixing", "shift_samples", "mirror")


def describe(module: Any) -> dict[str, Any]:
    network, weights = module.network, None
    if type(module.loss) is HierarchicalLoss:
        weights = {name: float(getattr(module.loss, name)) for name in parameters_of(HierarchicalLoss)}
    return {
        "format": FORMAT,
        "network": network.build_arguments if isinstance(network, Member) else _inferred(module),
        "wrapped": isinstance(network, Member),
        "loss": weights,
        "options": {name: float(getattr(module, name)) for name in _OPTIONS},
    }


def _inferred(module: Any) -> tuple | None:
    loaded = getattr(module.trainer.train_dataloader, "dataset", None)
    held = (getattr(module.trainer.datamodule, "train", None), loaded, getattr(loaded, "acts", None))
    dataset = next((own for own in held if isinstance(own, ActDataset) and len(own)), None)
    if dataset is None:
        return None
    names = dataset.origins[0].ch_names or range(len(dataset.scalings[0].gain))
    frontend = dataset.frontend
    return infer_build_arguments(module.network, list(map(str, names)), frontend.n_times, float(frontend.rate))


def unwrap_network(checkpoint: dict[str, Any]) -> None:
    """Name the weights as a bare network does. A run's fits wrap theirs in a ``Member``, and format 1 wrapped all."""
    if checkpoint.get(KEY, {}).get("wrapped", True):
        weights = checkpoint["state_dict"].items()
        checkpoint["state_dict"] = {re.sub(r"^network\.module\.", "network.", name): value for name, value in weights}


def constructor_arguments(cls: type, source: Any, given: dict[str, Any], *, trusted: bool) -> dict[str, Any]:
    """``given``, completed from the checkpoint at ``source``, which is a path or an open file."""
    content = _read(source, trusted)
    if "state_dict" not in content or "decoder" in content:
        raise P300Error(
            f"{source} is not a Lightning checkpoint. A run's model.ckpt is for p300dl.export and trainer.init_from."
        )
    if "_instantiator" in content.get("hyper_parameters", {}) and not trusted:
        raise P300Error(f"{source} names a function to call. If you trust the file, pass weights_only=False.")
    stored = content.get(KEY, {"format": FORMAT, "network": None, "options": {}})  # the first release stored nothing
    require_format(source, stored["format"], FORMAT)
    wanted = parameters_of(cls).keys() - given.keys()
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters_of(cls).values()):
        wanted |= set(_OPTIONS) - given.keys()
    arguments: dict[str, Any] = {name: value for name, value in stored["options"].items() if name in wanted}
    if "loss" in wanted and stored.get("loss"):
        arguments["loss"] = HierarchicalLoss(**stored["loss"])
    elif "loss" in wanted and "loss" in stored:
        log.warning("%s was trained with a loss of your own. Pass it as loss=, or the default loss is used.", source)
    if "network" in wanted and "network" not in content.get("hyper_parameters", {}):
        if stored["network"] is None:
            raise P300Error(
                f"{source} does not say how its network was built. Pass a new one of the same kind, as in "
                "load_from_checkpoint(path, network=MyNet(...))."
            )
        require_network(stored["network"][0]["_target_"], source)
        member = build_network(*stored["network"])
        arguments["network"] = member.module if member.field is None else member
    return arguments | given


def _read(source: Any, trusted: bool) -> dict[str, Any]:
    if hasattr(source, "seek"):
        position, content = source.tell(), torch.load(source, map_location="cpu", weights_only=not trusted)
        source.seek(position)
        return content
    if "://" in str(source):
        import fsspec

        with fsspec.open(source, "rb") as file:
            return _read(file, trusted)
    with reading(path := Path(source).expanduser(), "a Lightning checkpoint"):
        return dict(torch.load(path, map_location="cpu", weights_only=False) if trusted else load_tensors(path))
