"""One network of an ensemble: any module, bound to a cap, with the field over places if it has one."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import nn

from p300dl.models.field import Field
from p300dl.models.interface import Tensors, flash_logits, is_of_acts, score_acts, score_batch
from p300dl.models.layers import unwrapped


class Member(nn.Module):
    """It maps epochs (flashes, channels, samples) to logits (flashes,), whatever the kind of ``module``.

    ``channel_positions`` is (channels, 3). If ``build_network`` made it, it has that call's ``build_arguments``, and
    ``rebuild``, which makes it again from those, its weights and its mode.
    """

    channel_positions: torch.Tensor
    rebuild: Callable[[tuple, Mapping[str, Any], bool], "Member"]

    def __init__(self, module: nn.Module, channel_positions: torch.Tensor, field: Field | None = None) -> None:
        super().__init__()
        self.module, self.field = module, field
        self.register_buffer("channel_positions", channel_positions, persistent=False)
        self.build_arguments: tuple | None = None

    def __reduce_ex__(self, protocol: Any) -> Any:
        # torch refuses to pickle the constrained layers that braindecode uses, and workers and DDP need a copy.
        if self.build_arguments is None:
            return super().__reduce_ex__(protocol)
        weights = {name: value.cpu().numpy() for name, value in self.state_dict().items()}
        return self.rebuild, (self.build_arguments, weights, self.training)

    @property
    def takes_acts(self) -> bool:
        return self.field is not None or is_of_acts(self.module)

    @property
    def has_field(self) -> bool:
        """Its own, or one inside the module."""
        return any(isinstance(layer, Field) for layer in self.modules())

    @property
    def has_memory(self) -> bool:
        return is_of_acts(self.module) and bool(getattr(unwrapped(self.module), "has_memory", True))

    def forward(self, epochs: torch.Tensor) -> torch.Tensor:
        return flash_logits(self.module, epochs, self.channel_positions.expand(epochs.shape[0], -1, -1))

    def score(self, batch: Mapping[str, torch.Tensor]) -> Tensors:
        """As :func:`score_batch`."""
        outputs = score_batch(self.module, batch)
        if self.field is not None:
            of_places = self.field(batch["epochs"], batch["lit"], batch["positions"], batch["possible"])
            outputs["evidence"] = outputs["logits"][..., None] * batch["lit"] + of_places
        return outputs

    def further_evidence(
        self, epochs: torch.Tensor, lit: torch.Tensor, times: torch.Tensor, positions: torch.Tensor
    ) -> torch.Tensor:
        """(flashes, candidates) for one act, whose tensors have no axis of acts: the evidence less ``logit × lit``."""
        given = {"epochs": epochs, "lit": lit, "times": times, "positions": positions}
        given["mask"] = torch.ones_like(lit[:, 0], dtype=torch.bool)
        given["possible"] = torch.ones_like(lit[0], dtype=torch.bool)
        given["channel_positions"] = self.channel_positions
        act = {name: values[None] for name, values in given.items()}
        if self.field is not None:
            return self.field(act["epochs"], act["lit"], act["positions"], act["possible"])[0]
        return score_acts(self.module, act)["evidence"][0] - self(epochs)[:, None] * lit
