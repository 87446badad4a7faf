"""The personal head as it is frozen into a file: a Bayesian linear discriminant under heavy-tailed noise."""

from dataclasses import dataclass

import numpy as np

from p300dl.core.errors import require
from p300dl.decoding.decision.response import Array

TAIL = 0.5
"""The Student's t's degrees of freedom for each value of an epoch. Learned, it stays within 0.1 of this."""


def student_weight(distance: Array) -> Array:
    """How much a flash counts whose squared distance from the mean is ``distance`` times the typical one.

    It is the expected precision of its noise under a Student's t (Bishop 2006, section 2.3.7).
    """
    return (TAIL + 1) / (TAIL + distance)


@dataclass(frozen=True)
class HeadSettings:
    """``configs/head/personal.yaml`` explains each setting."""

    enabled: bool = True
    separability: float = 0.85
    latency_spread: float = 0.045
    memory_flashes: int = 3000
    relabel: bool = True
    episodes: int = 0

    def __post_init__(self) -> None:
        require(0 <= self.separability <= 1, "head.separability", self.separability, "from 0 to 1")
        require(self.memory_flashes >= 1, "head.memory_flashes", self.memory_flashes, "1 or more")
        require(self.latency_spread >= 0, "head.latency_spread", self.latency_spread, "0 or more seconds")
        require(self.episodes >= 0, "head.episodes", self.episodes, "0 or more")


@dataclass(frozen=True, eq=False)
class Head:
    """A linear score about ``centre``, damped by the distance ``|(epoch - centre) @ metric|²``, typically 1.

    On a dense cap, epochs are first reduced by ``components`` (components, channels).
    """

    weights: np.ndarray
    centre: np.ndarray
    metric: np.ndarray
    components: np.ndarray | None = None

    def score(self, epochs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Logits and distances, both (flashes,), of whitened epochs (flashes, channels, samples)."""
        reduced = epochs if self.components is None else self.components @ epochs
        residual = reduced.reshape(len(epochs), -1) - self.centre
        distance = np.square(residual @ self.metric).sum(axis=1)
        return residual @ self.weights * student_weight(distance), distance
