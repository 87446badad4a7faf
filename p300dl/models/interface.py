"""How a network is called. A network of flashes takes epochs; one of acts is any whose ``forward`` also names ``lit``.

Either returns a tensor, or a dict with ``logits`` or ``evidence`` and anything else.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import torch
from torch import nn

from p300dl.core.errors import P300Error, listing
from p300dl.models.layers import unwrapped
from p300dl.models.targets import parameters_of

Tensors = dict[str, torch.Tensor]

_ACT_INPUTS = ("lit", "mask", "times", "positions", "possible", "channel_positions")
_FAR_AWAY = 3.0  # cells between the two candidates of a flash that is shown alone: more than a neighbour


@lru_cache(maxsize=64)
def _named_by(forward: Callable[..., Any]) -> tuple[str, ...]:
    parameters = parameters_of(forward)
    offered = _ACT_INPUTS if "lit" in parameters else ("channel_positions",)  # the mask of CBraMod is not ours
    return tuple(name for name in offered if name in parameters)


def named_inputs(network: nn.Module) -> tuple[str, ...]:
    """What its ``forward`` asks for beside the epochs."""
    return _named_by(type(unwrapped(network)).forward)


def is_of_acts(network: nn.Module) -> bool:
    return "lit" in named_inputs(network)


def _call(network: nn.Module, inputs: Mapping[str, torch.Tensor], main_output: str) -> Tensors:
    output = network(inputs["epochs"], **{name: inputs[name] for name in named_inputs(network)})
    outputs = dict(output) if isinstance(output, Mapping) else {main_output: output}
    if not {"logits", main_output} & outputs.keys():
        raise P300Error(f"The network returns {listing(outputs)}. One of its outputs must be named {main_output}.")
    return outputs


def score_flashes(network: nn.Module, epochs: torch.Tensor, channel_positions: torch.Tensor) -> Tensors:
    """The outputs of a network of flashes, with ``logits`` (flashes,). ``channel_positions`` is for each flash."""
    outputs = _call(network, {"epochs": epochs, "channel_positions": channel_positions}, "logits")
    logits = outputs["logits"]
    if logits.ndim > 2:  # some of braindecode's models give a value for each step in time
        logits = logits.flatten(2).mean(2)
    if logits.ndim == 2:
        if logits.shape[1] > 2:
            raise ValueError(f"it gives {logits.shape[1]} outputs per flash, where 1 or 2 are expected")
        logits = logits[:, 0] if logits.shape[1] == 1 else logits[:, 1] - logits[:, 0]
    return outputs | {"logits": logits}


def score_acts(network: nn.Module, acts: Mapping[str, torch.Tensor]) -> Tensors:
    """The outputs of a network of acts, with ``evidence`` (acts, flashes, candidates), and ``logits`` if it has any."""
    outputs, lit = _call(network, acts, "evidence"), acts["lit"]
    for name, shape in (("evidence", lit.shape), ("logits", lit.shape[:2])):
        if name in outputs and outputs[name].shape != shape:
            raise P300Error(
                f"The network's {name} has the shape {tuple(outputs[name].shape)}, where {tuple(shape)} is expected. "
                "A network that names lit returns evidence (acts, flashes, candidates)."
            )
    if "evidence" not in outputs:
        outputs["evidence"] = outputs["logits"][..., None] * lit
    return outputs


def flash_logits(network: nn.Module, epochs: torch.Tensor, channel_positions: torch.Tensor) -> torch.Tensor:
    """(flashes,), each from its own epoch alone, for either kind of network.

    A network of acts is shown each flash as an act of its own, which lit the first of two candidates. Unless it gives
    logits, they are its evidence for the first over the second.
    """
    if not is_of_acts(network):
        return score_flashes(network, epochs, channel_positions)["logits"]
    count = epochs.shape[0]
    alone = {
        "epochs": epochs[:, None],
        "lit": epochs.new_tensor([1.0, 0.0]).repeat(count, 1, 1),
        "mask": epochs.new_ones((count, 1), dtype=torch.bool),
        "times": epochs.new_zeros((count, 1)),
        "positions": epochs.new_tensor([[0.0, 0.0], [_FAR_AWAY, 0.0]]).repeat(count, 1, 1),
        "possible": epochs.new_ones((count, 2), dtype=torch.bool),
        "channel_positions": channel_positions,
    }
    outputs = score_acts(network, alone)
    if "logits" in outputs:
        return outputs["logits"][:, 0]
    return outputs["evidence"][:, 0, 0] - outputs["evidence"][:, 0, 1]


def score_batch(network: nn.Module, batch: Mapping[str, torch.Tensor]) -> Tensors:
    """Either kind's outputs for a padded batch, each (acts, flashes, ...). ``logits`` are always among them.

    Padding never reaches a network of flashes, or its batch statistics. Padded logits and evidence are zero.
    """
    mask = batch["mask"]
    if not is_of_acts(network):
        outputs, n_flashes = score_flashes(network, *_flash_inputs(batch)), int(mask.sum())
        for name, values in outputs.items():
            if isinstance(values, torch.Tensor) and values.shape[:1] == (n_flashes,):
                outputs[name] = padded_flashes(values, mask)
        return outputs
    outputs = score_acts(network, batch)
    if "logits" not in outputs:
        outputs["logits"] = padded_flashes(flash_logits(network, *_flash_inputs(batch)), mask)
    outputs["logits"] = outputs["logits"].masked_fill(~mask, 0)
    outputs["evidence"] = outputs["evidence"].masked_fill(~mask[..., None], 0)
    return outputs


def _flash_inputs(batch: Mapping[str, torch.Tensor]) -> tuple[torch.Tensor, torch.Tensor]:
    """The epochs without the padding, and the channels' positions for each of them."""
    act_of_flash = batch["mask"].nonzero()[:, 0]
    return real_flashes(batch["epochs"], batch["mask"]), batch["channel_positions"][act_of_flash]


def real_flashes(values: torch.Tensor, mask: torch.Tensor) -> torch.Tensor:
    """(acts, flashes, ...) as (flashes, ...), without the padding."""
    return values.flatten(0, 1) if mask.all() else values[mask]


def padded_flashes(values: torch.Tensor, mask: torch.Tensor) -> torch.Tensor:
    """The inverse of :func:`real_flashes`."""
    if mask.all():
        return values.unflatten(0, mask.shape)
    return values.new_zeros((*mask.shape, *values.shape[1:])).index_put((mask,), values)
