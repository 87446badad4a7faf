"""A network of acts, which reads each flash in the light of the flashes before it."""

import torch
from torch import nn

from p300dl.models.field import Field
from p300dl.models.layers import Dropout
from p300dl.models.networks import Conv1D

_LAGS = (0.1, 0.2, 0.4, 0.8)  # seconds: the time constants over which an earlier flash is felt


class ActTransformer(nn.Module):
    """Causal attention over an act's flashes, and evidence for each candidate from three sources.

    A :class:`Conv1D` gives each flash's logit. Attention to the earlier flashes, biased by how long ago they were, can
    take out their overlapping responses and what all of this person's flashes share. Its tokens then give:

    - a correction of the logit;
    - terms for how recently the candidate was lit, since a target's response is then weaker, or still going on.

    The third source is the :class:`Field` over places.
    """

    lags: torch.Tensor

    def __init__(
        self, n_chans: int, n_times: int, width: int = 16, heads: int = 2, filters: int = 16, dropout: float = 0.25
    ) -> None:
        super().__init__()
        if width % heads:
            raise ValueError(f"width ({width}) must be a multiple of heads ({heads})")
        self.width, self.heads, self.filters, self.dropout = width, heads, filters, dropout
        self.register_buffer("lags", torch.tensor(_LAGS), persistent=False)
        self.flash = Conv1D(n_chans, n_times, filters, dropout=dropout)
        self.field = Field(n_chans * n_times)
        self.embed = nn.Sequential(Dropout(dropout), nn.Linear(n_chans * n_times, width))
        self.project = nn.Linear(width, 3 * width)
        self.recency = nn.Linear(len(_LAGS), heads, bias=False)
        self.merge = nn.Linear(width, width)
        self.feed = nn.Sequential(nn.Linear(width, 2 * width), nn.GELU(), nn.Linear(2 * width, width))
        self.read = nn.Linear(width + 1, 1 + 2 * len(_LAGS))
        nn.init.zeros_(self.read.weight)
        nn.init.zeros_(self.read.bias)

    def forward(
        self,
        epochs: torch.Tensor,
        lit: torch.Tensor,
        times: torch.Tensor,
        positions: torch.Tensor,
        possible: torch.Tensor,
    ) -> dict[str, torch.Tensor]:
        """``logits`` (acts, flashes), each from its own epoch, and ``evidence`` (acts, flashes, candidates)."""
        logits = self.flash(epochs.flatten(0, 1)).view(lit.shape[:2])
        order = torch.arange(lit.shape[1], device=lit.device)
        is_earlier = order[:, None] > order  # (flashes, earlier flashes); padding comes last, and so is never read
        seconds_ago = (times[:, :, None] - times[:, None]).clamp(min=0)
        recency = (-seconds_ago[..., None] / self.lags).exp() * is_earlier[..., None]

        tokens = self.embed(epochs.flatten(2))
        tokens = tokens + self._attend(tokens, recency, order[:, None] < order)
        tokens = tokens + self.feed(tokens)
        read = self.read(torch.cat([tokens, logits[..., None]], dim=2))
        correction, if_lit, in_any_case = read.split([1, len(_LAGS), len(_LAGS)], dim=2)

        lit_lately = (recency.transpose(2, 3) @ lit[:, None]).transpose(2, 3)  # (acts, flashes, candidates, lags)
        of_lit = logits[..., None] + correction + (lit_lately @ if_lit[..., None])[..., 0]
        evidence = lit * of_lit + (lit_lately @ in_any_case[..., None])[..., 0]
        return {"logits": logits, "evidence": evidence + self.field(epochs, lit, positions, possible)}

    def _attend(self, tokens: torch.Tensor, recency: torch.Tensor, is_later: torch.Tensor) -> torch.Tensor:
        query, key, value = self.project(tokens).unflatten(2, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        affinity = query @ key.transpose(2, 3) * query.shape[-1] ** -0.5 + self.recency(recency).permute(0, 3, 1, 2)
        attention = affinity.masked_fill(is_later, -torch.inf).softmax(-1)
        return self.merge((attention @ value).transpose(1, 2).flatten(2))
