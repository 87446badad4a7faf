"""The act that a decoder is in."""

from concurrent.futures import Future
from dataclasses import dataclass, field

import numpy as np

from p300dl.core.recordings.acts import UNKNOWN
from p300dl.core.signal.epochs import Act
from p300dl.decoding.likelihood import ActLikelihood
from p300dl.decoding.metrics import flash_probabilities


@dataclass
class RunningAct:
    """``warming`` is the flash at which a fit of the noise is taken up, and that fit."""

    id: int
    log_prior: np.ndarray
    likelihood: ActLikelihood | None = None
    n_rounds: int = 0
    round_is_open: bool = False
    decided: bool = False
    target: int = UNKNOWN
    epochs: list[np.ndarray] = field(default_factory=list)
    lit: list[np.ndarray] = field(default_factory=list)
    rounds: list[int] = field(default_factory=list)
    logits: list[float] = field(default_factory=list)
    distances: list[float] = field(default_factory=list)
    next_warm_up: int = 0
    warming: tuple[int, Future] | None = None

    @property
    def log_posterior(self) -> np.ndarray:
        """Up to a constant."""
        return self.log_prior if self.likelihood is None else self.likelihood.scores + self.log_prior

    @property
    def evidence(self) -> float:
        return 0.0 if self.likelihood is None else self.likelihood.evidence(self.log_prior)

    def as_act(self) -> Act:
        columns = np.stack(self.epochs), np.stack(self.lit), np.array(self.rounds)
        return Act.of(*columns, possible=np.isfinite(self.log_prior), id=self.id, prior=np.exp(self.log_prior))

    def activations(self) -> np.ndarray:
        """(candidates,): the summed probabilities of their flashes, as the Raccoons vs Demons paper ranks them."""
        lit, possible = np.stack(self.lit), np.isfinite(self.log_prior)
        return np.where(possible, flash_probabilities(np.array(self.logits), lit, possible.sum()) @ lit, -np.inf)
