"""Our networks of flashes. Each maps epochs (flashes, channels, samples) to logits (flashes,), at any size of epoch.

They keep their options as attributes, from which a Lightning checkpoint can build them again.
"""

import torch
from torch import nn

from p300dl.models.layers import ELU, Dropout


def _linear_path(n_inputs: int) -> nn.Linear:
    """A P300 is mostly linear: with this path, the rest of a network only has to learn what is not."""
    path = nn.Linear(n_inputs, 1)
    nn.init.zeros_(path.weight)
    return path


class Conv1D(nn.Module):
    """Two convolutions over time, a hidden layer, and a linear path around them."""

    def __init__(
        self, n_chans: int, n_times: int, filters: int = 32, width: int = 3, hidden: int = 32, dropout: float = 0.25
    ) -> None:
        super().__init__()
        self.filters, self.width, self.hidden, self.dropout = filters, width, hidden, dropout
        stride = 2 if n_times > 16 else 1
        added = 1 - width % 2  # the sample that padding adds to each convolution of an even width
        n_steps = (n_times + added - 1) // stride + 1 + added
        self.deep = nn.Sequential(
            nn.Conv1d(n_chans, filters, width, stride, padding=width // 2),
            nn.GELU(),
            nn.Conv1d(filters, filters, width, padding=width // 2),
            nn.GELU(),
            nn.Flatten(),
            Dropout(dropout),
            nn.Linear(filters * n_steps, hidden),
            nn.GELU(),
            nn.Linear(hidden, 1),
        )
        self.linear = _linear_path(n_chans * n_times)

    def forward(self, epochs: torch.Tensor) -> torch.Tensor:
        return (self.deep(epochs) + self.linear(epochs.flatten(1)))[:, 0]


class _Block(nn.Module):
    """Pre-norm self-attention, written out because torch's fused layer exports differently at each batch size."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.project = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * width))
        self.merge = nn.Linear(width, width)
        self.feed = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, 2 * width), nn.GELU(), nn.Linear(2 * width, width)
        )

    def forward(self, tokens: torch.Tensor) -> torch.Tensor:
        query, key, value = self.project(tokens).unflatten(2, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        attention = (query @ key.transpose(2, 3) * query.shape[-1] ** -0.5).softmax(-1)
        tokens = tokens + self.merge((attention @ value).transpose(1, 2).flatten(2))
        return tokens + self.feed(tokens)


class Transformer(nn.Module):
    """Attention over about seven overlapping patches of time, sized for thousands of flashes rather than millions."""

    def __init__(
        self, n_chans: int, n_times: int, width: int = 24, heads: int = 2, depth: int = 1, dropout: float = 0.3
    ) -> None:
        super().__init__()
        if width % heads:
            raise ValueError(f"width ({width}) must be a multiple of heads ({heads})")
        self.width, self.heads, self.depth, self.dropout = width, heads, depth, dropout
        stride = max(1, round(n_times / 7))
        self.embed = nn.Conv1d(n_chans, width, 2 * stride, stride, padding=(stride + 1) // 2)
        n_tokens = self.embed(torch.zeros(1, n_chans, n_times)).shape[2]
        self.position = nn.Parameter(0.3 * torch.randn(n_tokens, width))
        self.blocks = nn.Sequential(*(_Block(width, heads) for _ in range(depth)))
        self.read = nn.Sequential(nn.Flatten(), Dropout(dropout), _linear_path(n_tokens * width))

    def forward(self, epochs: torch.Tensor) -> torch.Tensor:
        return self.read(self.blocks(self.embed(epochs).transpose(1, 2) + self.position))[:, 0]


class ScalpNet(nn.Module):
    """A :class:`Conv1D` for any cap: its spatial filters are smooth functions of an electrode's position."""

    def __init__(self, n_times: int, sources: int = 8, filters: int = 32, dropout: float = 0.25) -> None:
        super().__init__()
        self.sources, self.filters, self.dropout = sources, filters, dropout
        where = nn.Linear(3, 32)
        nn.init.normal_(where.weight, std=2.0)  # so that neighbouring electrodes differ from the start
        self.spatial = nn.Sequential(where, nn.Tanh(), nn.Linear(32, sources))
        self.temporal = Conv1D(sources, n_times, filters, dropout=dropout)

    def forward(self, epochs: torch.Tensor, channel_positions: torch.Tensor) -> torch.Tensor:
        """``channel_positions`` is (flashes, channels, 3). A channel that pads a smaller cap is zero throughout."""
        n_present = (epochs.abs().amax(2) > 0).to(epochs.dtype).sum(1).clamp(min=1)
        sources = self.spatial(channel_positions).transpose(1, 2) @ epochs
        return self.temporal(sources * n_present.rsqrt()[:, None, None])  # the noise has one size on every cap


class MLP(nn.Module):
    """Fully connected layers on the flattened epoch. The default sizes are those of the Muse speller study."""

    def __init__(self, n_chans: int, n_times: int, hidden: tuple[int, ...] = (100, 30), dropout: float = 0.25) -> None:
        super().__init__()
        self.hidden, self.dropout = hidden, dropout
        layers: list[nn.Module] = [nn.Flatten()]
        for n_in, n_out in zip([n_chans * n_times, *hidden], hidden, strict=False):
            layers += [Dropout(dropout), nn.Linear(n_in, n_out), nn.ReLU()]
        self.layers = nn.Sequential(*layers, nn.Linear(hidden[-1], 1))

    def forward(self, epochs: torch.Tensor) -> torch.Tensor:
        return self.layers(epochs)[:, 0]


class Linear(nn.Module):
    """The form in which the LDA baselines are stored and exported."""

    def __init__(self, n_chans: int, n_times: int) -> None:
        super().__init__()
        self.linear = _linear_path(n_chans * n_times)

    def forward(self, epochs: torch.Tensor) -> torch.Tensor:
        return self.linear(epochs.flatten(1))[:, 0]


def eegnet(
    n_chans: int,
    n_times: int,
    sfreq: float,
    kernel_seconds: float = 0.3,
    separable_seconds: float = 0.25,
    **options: object,
) -> nn.Module:
    """braindecode's EEGNet, with kernels given in seconds and pools that suit the rate. ``options`` go to it."""
    from p300dl.models.spatial_first import SpatialFirstEEGNet

    def odd(samples: float) -> int:
        return max(1, min(int(samples), n_times - 1) // 2 * 2 + 1)

    pool = max(1, round(sfreq / 32))
    sizes = {
        "kernel_length": odd(kernel_seconds * sfreq),
        "depthwise_kernel_length": odd(separable_seconds * sfreq / pool),
        "pool1_kernel_size": pool,
        "pool2_kernel_size": 2 if n_times // pool >= 8 else 1,
        "activation": ELU,
        "batch_norm_momentum": 0.1,  # the original 0.01 needs more steps than a calibration has
    }
    network = SpatialFirstEEGNet(n_chans=n_chans, n_times=n_times, n_outputs=1, **(sizes | options))
    given = {"sfreq": sfreq, "kernel_seconds": kernel_seconds, "separable_seconds": separable_seconds, **options}
    network.p300dl_spec = {"_target_": f"{__name__}.eegnet", **given}  # its class alone would not build it again
    return network
