"""Refusing a network that could not decide live as it does on a whole recording."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import nn
from torch.nn.parameter import is_lazy

from p300dl.core.errors import P300Error
from p300dl.models.interface import Tensors, flash_logits, is_of_acts, score_acts
from p300dl.models.layers import unwrapped

_SIDE, _ROUNDS = 3, 3  # of the grid on which the trial acts flash rows and columns
_TOLERANCE = 1e-3  # of the outputs' size: far above float32's rounding, which varies with the size of a batch


def require_causal(network: nn.Module, n_channels: int, n_times: int) -> None:
    """Raise if, in evaluation mode, a flash's output depends on a later flash or on another act.

    In a network of flashes, or one that declares ``has_memory = False``, it must not depend on earlier ones either.
    """
    name, acts = type(unwrapped(network)).__name__, _noise_acts(network, n_channels, n_times)
    with _on_trial(network):
        if is_of_acts(network):
            _check_evidence(network, name, acts)
        _check_logits(network, name, acts)


def _check_evidence(network: nn.Module, name: str, acts: Tensors) -> None:
    whole = score_acts(network, acts)["evidence"][0]

    def stands_alone(flashes: slice) -> bool:
        return _agree(whole[flashes], score_acts(network, _part(acts, flashes))["evidence"][0], whole)

    if not stands_alone(slice(None)):
        raise P300Error(
            f"{name}'s evidence for one act depends on the other acts of its batch, or changes from call to call. In "
            "evaluation mode, each act must be scored alone."
        )
    if not all(stands_alone(slice(stop)) for stop in (1, 2, len(whole) // 2, -1)):
        raise P300Error(
            f"{name}'s evidence for a flash depends on a later flash, which a live decoder has not seen. Use a causal "
            "mask, and take no mean or norm over all of an act's flashes."
        )
    if not getattr(unwrapped(network), "has_memory", True) and not stands_alone(slice(_SIDE, None)):
        raise P300Error(f"{name} has has_memory = False, but its evidence depends on earlier flashes.")


def _check_logits(network: nn.Module, name: str, acts: Tensors) -> None:
    epochs = acts["epochs"][0]
    electrodes = acts["channel_positions"][:1].expand(len(epochs), -1, -1)
    whole = flash_logits(network, epochs, electrodes)
    for rows in (slice(2), slice(-2, None)):
        if not _agree(whole[rows], flash_logits(network, epochs[rows], electrodes[rows]), whole):
            raise P300Error(
                f"{name} mixes the flashes of a batch, or changes from call to call, so a flash's score would have "
                "seen later flashes. In evaluation mode, it must give the same logit for a flash in any batch. To use "
                "earlier flashes, write a network of acts, whose forward also names lit."
            )


@contextmanager
def _on_trial(network: nn.Module) -> Iterator[None]:
    """In evaluation mode, and with noise in the weights that start at zero, which would hide the paths behind them."""
    modes = {layer: layer.training for layer in network.modules()}
    zeros = [weights for weights in network.parameters() if not is_lazy(weights) and not weights.any()]
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad(), torch.random.fork_rng(devices=[]):
        try:
            for weights in zeros:
                weights.copy_(0.1 * torch.randn(weights.shape, generator=generator))
            network.eval()
            yield
        finally:
            for weights in zeros:
                weights.zero_()
            for layer, training in modes.items():
                layer.training = training


def _noise_acts(network: nn.Module, n_channels: int, n_times: int) -> Tensors:
    """Two acts, on the network's device and in its precision."""
    generator, cells = torch.Generator().manual_seed(0), torch.arange(_SIDE**2)
    positions = torch.stack([cells % _SIDE, cells // _SIDE], dim=1)
    lines = (positions.T[:, None] == torch.arange(_SIDE)[:, None]).flatten(0, 1)
    order = torch.cat([torch.randperm(len(lines), generator=generator) for _ in range(2 * _ROUNDS)]).view(2, -1)
    electrodes = nn.functional.normalize(torch.randn(n_channels, 3, generator=generator), dim=1)
    numbers = {
        "epochs": torch.randn(*order.shape, n_channels, n_times, generator=generator),
        "lit": lines[order],
        "times": (0.1 + 0.1 * torch.rand(order.shape, generator=generator)).cumsum(1),
        "positions": positions.repeat(2, 1, 1),
        "channel_positions": electrodes.repeat(2, 1, 1),
    }
    like = next(network.parameters(), torch.zeros(()))
    acts = {name: values.to(like.device, like.dtype) for name, values in numbers.items()}
    acts["times"] = acts["times"] - acts["times"][:, :1]
    acts["mask"] = torch.ones(order.shape, dtype=torch.bool, device=like.device)
    acts["possible"] = torch.ones((2, len(cells)), dtype=torch.bool, device=like.device)
    return acts


def _part(acts: Tensors, flashes: slice) -> Tensors:
    """Some flashes of the first act, as an act of their own."""
    part = {name: values[:1] for name, values in acts.items()}
    part |= {name: part[name][:, flashes] for name in ("epochs", "lit", "mask", "times")}
    return part | {"times": part["times"] - part["times"][:, :1]}


def _agree(expected: torch.Tensor, found: torch.Tensor, like: torch.Tensor) -> bool:
    """For outputs of the size of ``like``. NaN passes here. A fit reports it as such."""
    size = like.abs().max().clamp(min=_TOLERANCE)
    tolerance = max(_TOLERANCE, 4 * torch.finfo(found.dtype).eps)
    return not ((found - expected).abs() > tolerance * size).any()
