"""The field over places: what a flash that missed the target says about where the person looks."""

import torch
from torch import nn

from p300dl.models.layers import Dropout

NO_DISTANCE = 1e30
"""Stands in for the squared distance of a candidate from itself, so that it is never the smallest."""
REACH = 4.0
"""In cells: the distance at which a lit cell's weight is halved, so that large grids add up like small ones."""


def offsets_in_cells(positions: torch.Tensor, possible: torch.Tensor) -> torch.Tensor:
    """(acts, candidates, cells, 2): where each cell lies from each candidate, with the two nearest 1 apart."""
    offsets = positions[:, None] - positions[:, :, None]
    squares = offsets.square().sum(3)
    is_pair = (squares > 0) & possible[:, None] & possible[:, :, None]
    pitch = squares.masked_fill(~is_pair, NO_DISTANCE).amin((1, 2)).sqrt()
    return offsets / pitch[:, None, None, None]


def centred(lit: torch.Tensor, possible: torch.Tensor) -> torch.Tensor:
    """``lit`` less the flash's share of the cells. Each cell's values then sum to zero over a whole round."""
    possible = possible[:, None]
    lit = lit * possible
    return (lit - lit.sum(2, keepdim=True) / possible.sum(2, keepdim=True).clamp(min=1)) * possible


class Field(nn.Module):
    """Evidence for each candidate from the side of it on which a flash fell.

    A linear layer gives a few features of each epoch, and a small network gives a weight for each feature from a cell's
    offset. The evidence is their product, summed over the lit cells. Since ``lit`` is centred, a response that is the
    same for every flash favours no place. Without places all offsets are equal, and the evidence is zero.

    Parameters
    ----------
    n_inputs
        The values in one flash's epoch, or in whatever else describes the flash.
    features, hidden
        How many features, and the width of the small network.
    """

    def __init__(self, n_inputs: int, features: int = 6, hidden: int = 16, dropout: float = 0.1) -> None:
        super().__init__()
        self.dropout = Dropout(dropout)
        self.features = nn.Linear(n_inputs, features, bias=False)
        self.hidden = nn.Linear(3, hidden)
        self.weights = nn.Linear(hidden, features, bias=False)
        nn.init.zeros_(self.features.weight)
        nn.init.normal_(self.hidden.weight, std=2.0)  # wide enough to tell a neighbour from the next one at once

    def forward(
        self, epochs: torch.Tensor, lit: torch.Tensor, positions: torch.Tensor, possible: torch.Tensor
    ) -> torch.Tensor:
        """(acts, flashes, candidates)."""
        offsets = offsets_in_cells(positions.float(), possible).to(epochs.dtype)
        squares = offsets.square().sum(3, keepdim=True)
        direction, nearness = offsets * (1 + squares).rsqrt(), 1 / (1 + squares)
        weights = self.weights(self.hidden(torch.cat([direction, nearness], dim=3)).tanh())
        weights = weights / (1 + squares / REACH**2)  # (acts, candidates, cells, features)
        by_flash = centred(lit, possible)[:, None] @ weights  # (acts, candidates, flashes, features)
        features = self.features(self.dropout(epochs.flatten(2)))
        return (by_flash * features[:, None]).sum(3).transpose(1, 2)
