"""braindecode's EEGNet with its steps reordered: the same weights, outputs and gradients, several times as fast."""

from typing import Any

import torch
from braindecode.models import EEGNet
from torch import nn
from torch.nn import functional

from p300dl.models.layers import Dropout


class SpatialFirstEEGNet(EEGNet):
    """Filters in space before time, so that the temporal filters run on F1 × D signals, not on F1 × channels.

    Activations are (1, features, flashes, samples). EEGNet's own normalisation works on that
    layout unchanged, and each convolution and average becomes one product of matrices.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.drop_1, self.drop_2 = Dropout(self.drop_prob), Dropout(self.drop_prob)

    def forward(self, epochs: torch.Tensor) -> torch.Tensor:
        if not hasattr(self, "final_layer"):  # the constructor is measuring what that layer will get
            return super().forward(epochs)
        temporal = _as_matrices(self.conv_temporal, epochs.shape[2])
        exact = self.bnorm_temporal.running_mean.dtype
        with torch.autocast(epochs.device.type, enabled=False):  # a variance from moments needs every digit
            gain, offset = self._temporal_normalisation(epochs.to(exact), temporal.to(exact))
        spatial = self.conv_spatial.weight.flatten(1)
        values = _mixed(spatial, epochs.transpose(0, 1))
        filters = (temporal * gain[:, None, None]).repeat_interleave(self.D, 0)
        offset = (offset[:, None] * spatial.sum(1).view(self.F1, self.D)).view(-1, 1, 1)
        values = self.elu_1(self.bnorm_1(torch.baddbmm(offset, values, filters)[None]))
        values = self.drop_1(_pooled(values, self.pool_1))[0]

        values = values @ _as_matrices(self.conv_separable_depth, values.shape[2])
        values = _mixed(self.conv_separable_point.weight.flatten(1), values)
        values = self.elu_2(self.bnorm_2(values[None]))
        values = self.drop_2(_pooled(values, self.pool_2))
        return self._classify(values.permute(2, 1, 0, 3))

    def _temporal_normalisation(self, epochs: torch.Tensor, filters: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The first batch norm as a gain and an offset, both (F1,). Its moments follow from those of the input."""
        norm = self.bnorm_temporal
        mean, variance = norm.running_mean, norm.running_var
        if norm.training:
            rows = epochs.flatten(0, 1)
            count = len(rows) * filters.shape[2]
            mean = filters.sum(2) @ rows.sum(0) / count
            variance = ((rows.T @ rows @ filters) * filters).sum((1, 2)) / count - mean**2
            with torch.no_grad():
                norm.num_batches_tracked += 1
                share = 1 / int(norm.num_batches_tracked) if norm.momentum is None else norm.momentum
                norm.running_mean.lerp_(mean, share)
                norm.running_var.lerp_(variance * (count / (count - 1)), share)
        gain = norm.weight * (variance + norm.eps).rsqrt()
        return gain, norm.bias - mean * gain

    def _classify(self, features: torch.Tensor) -> torch.Tensor:
        last = self.final_layer[0]
        if isinstance(last, nn.Conv2d) and last.kernel_size == features.shape[2:]:
            return functional.linear(features.flatten(1), last.weight.flatten(1), last.bias)
        return self.final_layer(features)


def _mixed(weights: torch.Tensor, values: torch.Tensor) -> torch.Tensor:
    """(outputs, inputs) applied to (inputs, flashes, samples)."""
    return (weights @ values.flatten(1)).unflatten(1, values.shape[1:])


def _pooled(values: torch.Tensor, pool: nn.AvgPool2d | nn.MaxPool2d) -> torch.Tensor:
    if pool.kernel_size == (1, 1):
        return values
    if isinstance(pool, nn.MaxPool2d):
        return pool(values)
    return values @ pool(torch.eye(values.shape[3], dtype=values.dtype, device=values.device)[None])[0]


def _as_matrices(convolution: nn.Conv2d, n_times: int) -> torch.Tensor:
    """A zero-padded convolution over time as (filters, samples in, samples out)."""
    kernels, padding = convolution.weight.flatten(1), int(convolution.padding[1])
    taps = torch.arange(kernels.shape[1], device=kernels.device)
    n_out = n_times + 2 * padding - len(taps) + 1
    lag = torch.arange(n_times, device=taps.device)[:, None] - torch.arange(n_out, device=taps.device) + padding
    return (kernels @ (lag.flatten() == taps[:, None]).to(kernels.dtype)).view(-1, n_times, n_out)
