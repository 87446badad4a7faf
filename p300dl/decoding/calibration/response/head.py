"""The personal head as it is frozen into a file: a Bayesian linear discriminant under heavy-tailed noise."""

from dataclasses import dataclass

import numpy as np

from p300dl.core.options import Options, number, option, whole
from p300dl.decoding.decision.response import Array

TAIL = 0.5
"""The Student's t's degrees of freedom for each value of an epoch. Learned, it stays within 0.1 of this."""


def student_weight(distance: Array) -> Array:
    """How much a flash counts whose squared distance from the mean is ``distance`` times the typical one.

    It is the expected precision of its noise under a Student's t (Bishop 2006, section 2.3.7).
    """
    return (TAIL + 1) / (TAIL + distance)


@dataclass(frozen=True)
class HeadSettings(Options):
    """The personal model's options: the config group ``head``."""

    section = "head"

    enabled: bool = option(True, "whether the model has a personal head beside its network")
    separability: float = option(
        0.85, "how far the template's prior covariance is taken as channels × time", number(least=0, most=1)
    )
    latency_spread: float = option(
        0.045, "the prior deviation of the latency in seconds; 0 turns its inference off", number(least=0)
    )
    memory_flashes: int = option(
        3000, "flashes over which adaptation forgets the noise; the template lasts twice as long", whole(1)
    )
    episodes: int = option(
        0, "episodes of a new person in which to train the prior's constants; 0 keeps those of anycap", whole(0)
    )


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
