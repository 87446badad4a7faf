"""Making each training act look like another person's."""

from collections.abc import Callable, Mapping

import torch

from p300dl.core.errors import P300Error
from p300dl.models.interface import padded_flashes, real_flashes
from p300dl.training.dataset import Batch

Transform = Callable[[torch.Tensor], torch.Tensor]
_LANCZOS_REACH = 4  # samples on each side of the kernel that shifts by a fraction of a sample
_SAME_PLACE = 1e-3  # on the unit sphere


def mix_channels(epochs: torch.Tensor, deviation: float) -> torch.Tensor:
    """Another topography for each act of (acts, flashes, channels, samples). Absent channels stay zero."""
    n_acts, _, n_channels, _ = epochs.shape
    noise = torch.randn(n_acts, 1, n_channels, n_channels, device=epochs.device, dtype=epochs.dtype)
    is_present = epochs[:, :1].any(dim=3, keepdim=True)
    return epochs + (deviation * noise * is_present) @ epochs


def shift_in_time(epochs: torch.Tensor, most_samples: float) -> torch.Tensor:
    """Another latency for each act."""
    samples = torch.arange(epochs.shape[3], device=epochs.device)
    shifts = most_samples * (2 * torch.rand(len(epochs), 1, 1, device=epochs.device) - 1)
    distance = samples[:, None] - samples - shifts
    kernel = torch.sinc(distance) * torch.sinc(distance / _LANCZOS_REACH) * (distance.abs() < _LANCZOS_REACH)
    return (epochs.flatten(1, 2) @ kernel.to(epochs.dtype)).view_as(epochs)


def mirrored(batch: Batch, share: float) -> Batch:
    """Left and right swapped on both scalp and screen, in a share of the acts that have places and a symmetric cap."""
    epochs, places, electrodes = batch["epochs"], batch["positions"], batch["channel_positions"]
    reflected = electrodes * electrodes.new_tensor([-1, 1, 1])
    distance, partner = (reflected[:, :, None] - electrodes[:, None]).norm(dim=3).min(2)
    is_unplaced = ~electrodes.any(2) & epochs[:, 0].any(2)
    can_mirror = ((distance < _SAME_PLACE) & ~is_unplaced).all(1) & places.flatten(1).any(1)
    chosen = can_mirror & (torch.rand(len(epochs), device=epochs.device) < share)
    order = torch.where(chosen[:, None], partner, torch.arange(partner.shape[1], device=partner.device))
    swapped = epochs.gather(2, order[:, None, :, None].expand_as(epochs))
    flipped = torch.where(chosen[:, None, None], places * places.new_tensor([-1, 1]), places)
    return batch | {"epochs": swapped, "positions": flipped}


def transformed(batch: Batch, transforms: Mapping[str, Transform]) -> torch.Tensor:
    """The batch's epochs after a config's augmentations, which take real flashes as (flashes, channels, samples)."""
    epochs = real_flashes(batch["epochs"], batch["mask"])
    for key, transform in transforms.items():
        changed = transform(epochs)
        if not isinstance(changed, torch.Tensor) or changed.shape != epochs.shape:
            raise P300Error(f"{key} must return a tensor of its input's shape, (flashes, channels, samples).")
        epochs = changed.to(epochs.dtype)
    return padded_flashes(epochs, batch["mask"])
