"""Small layers. ELU and Dropout equal torch's, and are four to six times as fast on a CPU, where they dominate."""

from collections.abc import Callable

import numpy as np
import torch
from torch import nn

from p300dl.core.signal.frontend import interpolation

FusedPass = tuple[torch.Tensor, Callable[[torch.Tensor], None]]
"""Logits that torch has no graph of, and the function that takes their gradient back to the parameters."""
_LEVELS = 2**16


class ELU(nn.Module):
    """torch's ELU calls ``expm1``, which is far slower than ``exp``."""

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        positive = values.relu()
        return positive + (values - positive).exp() - 1


class Dropout(nn.Dropout):
    """Draws four decisions from each random number, where torch draws one."""

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        if not self.training or not 0 < self.p < 1 or values.device.type != "cpu":
            return super().forward(values)
        draws, least, scale = dropout_draws(values.numel(), self.p)
        # The draws are whole numbers, so the clamp leaves 0 or 1.
        return values * draws.view(values.shape).to(values.dtype).add_(1 - least).clamp_(0, 1).mul_(scale)


def dropout_draws(count: int, share: float) -> tuple[torch.Tensor, int, float]:
    """Random int16 (count,), the least of them that keeps its value, and the factor that then keeps the mean."""
    dropped = min(round(share * _LEVELS), _LEVELS - 1)
    words = torch.empty(-(-count // 4), dtype=torch.int64).random_(-(2**63), None)
    return words.view(torch.int16)[:count], dropped - _LEVELS // 2, _LEVELS / (_LEVELS - dropped)


class Upsample(nn.Module):
    """Interpolates (..., samples) to ``factor`` times as many, for kernels that outgrow a recording's rate."""

    matrix: torch.Tensor

    def __init__(self, n_times: int, factor: int) -> None:
        super().__init__()
        matrix = interpolation(n_times, np.arange(n_times * factor) / factor)
        self.register_buffer("matrix", torch.tensor(matrix, dtype=torch.float32), persistent=False)

    def forward(self, epochs: torch.Tensor) -> torch.Tensor:
        return epochs @ self.matrix
