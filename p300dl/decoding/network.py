"""What the decoder asks of a network, whether that runs in torch, in onnxruntime or as a classical baseline.

Every network is a function from epochs to one logit a flash, which depends on that flash's epoch alone. A network of
acts has more to say: its evidence for each candidate is ``logit × lit`` plus the *further evidence* of this file. That
may use the places and the flash's own ``lit``, so it takes no part in the proof of attention.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

USUAL_INTERVAL = 0.175
"""Seconds between flashes, which a network is told where the true times are unknown."""
Span = tuple[int, int]


def takes_acts(network: Any) -> bool:
    """Whether it has ``further_evidence(epochs, lit, times, positions)``, and ``has_memory`` of earlier flashes."""
    return getattr(network, "takes_acts", False)


def network_times(times: np.ndarray | None, n_flashes: int) -> np.ndarray:
    """float32, (flashes,): seconds since the first of these flashes."""
    if times is None or not n_flashes or not np.isfinite(times).all():
        return USUAL_INTERVAL * np.arange(n_flashes, dtype=np.float32)
    return (times - times[0]).astype(np.float32)


def network_positions(positions: np.ndarray | None, n_candidates: int) -> np.ndarray:
    """float32, (candidates, 2). Without places, all candidates are at the origin."""
    if positions is None:
        return np.zeros((n_candidates, 2), np.float32)
    return np.nan_to_num(np.asarray(positions, np.float32))


def further_evidence(
    network: Any, epochs: np.ndarray, lit: np.ndarray, times: np.ndarray | None, positions: np.ndarray | None
) -> np.ndarray:
    """(flashes, candidates), in the unit of the network's logits, for flashes that begin an act.

    ``epochs`` are as the network takes them. The result is zero for a network of flashes, and for None.
    """
    if not takes_acts(network) or not lit.any():
        return np.zeros(lit.shape)
    times, positions = network_times(times, len(lit)), network_positions(positions, lit.shape[1])
    return network.further_evidence(epochs, lit.astype(np.float32), times, positions).astype(float)


def evidence_of_spans(
    network: Any,
    epochs: np.ndarray,
    lit: np.ndarray,
    times: np.ndarray | None,
    positions: np.ndarray | None,
    spans: Iterable[Span],
) -> dict[Span, np.ndarray]:
    """For each span [start, stop) of an act: the further evidence (candidates,) from those flashes alone.

    A network with memory starts afresh at each span, or a block of rounds would be judged on earlier rounds too.
    """
    has_memory = takes_acts(network) and network.has_memory
    from_origin: dict[int, np.ndarray] = {}
    sums = {}
    for start, stop in spans:
        origin = start if has_memory else 0
        if origin not in from_origin:
            own_times = None if times is None else times[origin:]
            from_origin[origin] = further_evidence(network, epochs[origin:], lit[origin:], own_times, positions)
        sums[start, stop] = from_origin[origin][start - origin : stop - origin].sum(axis=0)
    return sums


class RunningEvidence:
    """The further evidence of one act's flashes as they come. A network with memory reads the act again each time."""

    def __init__(self, network: Any, positions: np.ndarray | None) -> None:
        self.network, self.positions = network, positions
        self._so_far: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def add(self, epochs: np.ndarray, lit: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        """(flashes, candidates), for these flashes."""
        if not takes_acts(self.network) or not self.network.has_memory:
            return further_evidence(self.network, epochs, lit, times, self.positions)
        self._so_far.append((epochs, lit, np.full(len(lit), np.nan) if times is None else times))
        all_epochs, all_lit, all_times = (np.concatenate(column) for column in zip(*self._so_far, strict=True))
        evidence = further_evidence(self.network, all_epochs, all_lit, all_times, self.positions)
        return evidence[len(all_lit) - len(lit) :]
