"""The field over places: what a flash that missed the target says about where the person looks."""

import torch
from torch import nn

NO_DISTANCE = 1e30
"""Stands in for the squared distance of a candidate from itself, so that it is never the smallest."""
FALL_OFFS = (-1.0, -0.35)
"""Powers of the squared distance: one field reaches little beyond the neighbours, and one across a grid."""
N_SHAPES = 5 * len(FALL_OFFS)
LEAST_LENGTH = 1e-3
"""A shape that a layout cannot show, such as above and below in a single row, stays zero."""
SHAPE_SIZE = 0.15
"""The side waves are much weaker than a P300. This slows their learning, which would otherwise follow the noise."""


def shapes_of(positions: torch.Tensor, possible: torch.Tensor) -> torch.Tensor:
    """(acts, candidates, cells, shapes): fields over a cell's offset from a candidate. The nearest two are 1 apart.

    They are the first circular harmonics (around, right, below, and two of the axis) at each fall-off. Every one has
    the mean 0 and the length 1 over each candidate's cells, so that noise favours neither the edge nor the middle.
    """
    offsets = positions[:, None] - positions[:, :, None]
    squares = offsets.square().sum(3, keepdim=True)
    is_cell = possible[:, None, :, None]
    is_pair = (squares > 0) & is_cell & possible[:, :, None, None]
    pitch = squares.masked_fill(~is_pair, NO_DISTANCE).amin((1, 2), keepdim=True)
    squares = (squares / pitch).clamp(min=1)
    x, y = (offsets * (pitch * squares).rsqrt()).split(1, dim=3)
    harmonics = torch.cat([x * x + y * y, x, y, x * x - y * y, x * y], dim=3)
    shapes = torch.cat([harmonics * squares**power for power in FALL_OFFS], dim=3) * is_cell
    shapes = (shapes - shapes.sum(2, keepdim=True) / is_cell.sum(2, keepdim=True).clamp(min=1)) * is_cell
    return shapes / shapes.square().sum(2, keepdim=True).sqrt().clamp(min=LEAST_LENGTH)


class Field(nn.Module):
    """Evidence for each candidate from the side of it on which a flash fell.

    One layer gives a few ``features`` of each epoch, and another gives a weight for each feature from the shapes of a
    cell's offset. The evidence is their product, summed over the lit cells. It has no term without the signal, and a
    response that is the same for every flash cancels over a round. So it cannot learn that a place is often the target.
    Without places, it is zero.
    """

    def __init__(self, n_inputs: int, features: int = 4) -> None:
        super().__init__()
        self.features = nn.Linear(n_inputs, features, bias=False)
        self.weights = nn.Linear(features, N_SHAPES, bias=False)
        nn.init.zeros_(self.features.weight)
        nn.init.normal_(self.weights.weight, std=0.5)

    def forward(
        self, epochs: torch.Tensor, lit: torch.Tensor, positions: torch.Tensor, possible: torch.Tensor
    ) -> torch.Tensor:
        """(acts, flashes, candidates)."""
        if self.training:  # a batch's acts share a layout or two
            layouts, of_act = torch.cat([positions.float(), possible[..., None]], 2).unique(dim=0, return_inverse=True)
            shapes = shapes_of(layouts[..., :2], layouts[..., 2] > 0)[of_act]
        else:
            shapes = shapes_of(positions.float(), possible)
        over_lit = (lit * possible[:, None])[:, None] @ shapes.to(lit.dtype)  # (acts, candidates, flashes, shapes)
        amplitudes = SHAPE_SIZE * self.weights(self.features(epochs.flatten(2)))
        return (over_lit * amplitudes[:, None]).sum(3).transpose(1, 2)
