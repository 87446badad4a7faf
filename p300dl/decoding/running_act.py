"""The act that a decoder is in."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from p300dl.core.recordings.acts import UNKNOWN
from p300dl.core.signal.epochs import Act
from p300dl.decoding.bettor import FrozenBettor, bettor_of
from p300dl.decoding.decision.posterior import idle_chance, softmax
from p300dl.decoding.decision.proof import AttentionTest
from p300dl.decoding.decision.rules import Rules
from p300dl.decoding.likelihood import ActLikelihood
from p300dl.decoding.metrics import flash_probabilities
from p300dl.decoding.model import Model


@dataclass
class RunningAct:
    """Holds an act's flashes, and scores them only once a result is asked for, so that several share one call.

    ``credit`` is the log wealth that earlier acts have left, and ``on_scored`` is told once how far each flash's
    channels were repaired.
    """

    id: int
    log_prior: np.ndarray
    rules: Rules
    credit: float
    on_scored: Callable[[np.ndarray], None]
    positions: np.ndarray | None
    has_rounds: bool
    full_proof: bool

    def __post_init__(self) -> None:
        self.possible = np.isfinite(self.log_prior)
        self.model: Model | None = None
        self.n_rounds, self.round_is_open, self.decided, self.target = 0, False, False, UNKNOWN
        self.test = AttentionTest(has_rounds=self.has_rounds)
        self.epochs: list[np.ndarray] = []
        self._rounds: list[int] = []
        self._times: list[float | None] = []
        self._chances: list[np.ndarray | None] = []
        self._logits: list[float] = []
        self._likelihood: ActLikelihood | None = None
        self._bettor: FrozenBettor | None = None
        self._bets_from, self._is_planned = 0, True

    def __len__(self) -> int:
        return len(self.epochs)

    def use(self, model: Model, *, adaptive: bool) -> None:
        """Score the act with this model, from its first flash. Bets on the draws so far stay with the model before."""
        self._score()
        self._settle_bets()
        self.model, self._logits, self._bets_from = model, [], len(self)
        self._likelihood = ActLikelihood(model, len(self.log_prior), adaptive=adaptive, positions=self.positions)
        # A guess at a new person's scaling would only lose the bets, so they wait for the first fit of the noise.
        waits = adaptive and not model.is_personal
        self._bettor = None if waits else bettor_of(model, self.log_prior, adaptive=adaptive)
        self._score(again=True)
        if self._bettor is not None:
            self.test.introduce(self._bettor)

    def add(self, padded: np.ndarray, lit: np.ndarray, time: float | None, chances: np.ndarray | None) -> None:
        self.epochs.append(padded)
        self._rounds.append(self.n_rounds)
        self._times.append(time)
        self._chances.append(chances)
        self._is_planned = self._is_planned and chances is not None
        self.test.add(lit, chances)
        self.round_is_open = True

    def end_round(self) -> None:
        self.n_rounds, self.round_is_open = self.n_rounds + 1, False
        self.test.end_round()

    def _score(self, *, again: bool = False) -> None:
        first = len(self._logits)
        if self._likelihood is None or first == len(self):
            return
        epochs, lit = np.stack(self.epochs[first:]), np.stack(self.test.lit[first:])
        flashes = self._likelihood.add(epochs, lit, self._seconds(first))
        self._logits += flashes.logits.tolist()
        if self._bettor is not None:
            self._bettor.see(flashes)
        if not again:
            self.on_scored(flashes.replaced)

    def _settle_bets(self) -> None:
        if self._bettor is not None and self.test.has_open_bets:
            self._score()
            self.test.settle(self._bettor, known_from=self._bets_from)

    def _seconds(self, first: int = 0) -> np.ndarray | None:
        """Since the act's first flash."""
        times = np.array([self._times[0], *self._times[first:]], float)
        return times[1:] - times[0] if np.isfinite(times).all() else None

    @property
    def logits(self) -> list[float]:
        self._score()
        return self._logits

    @property
    def log_posterior(self) -> np.ndarray:
        """Up to a constant."""
        self._score()
        return self.log_prior if self._likelihood is None else self._likelihood.scores + self.log_prior

    @property
    def evidence(self) -> float:
        """The model's own log-likelihood ratio of some target against none."""
        self._score()
        return 0.0 if self._likelihood is None else self._likelihood.evidence(self.log_prior)

    @property
    def log_wealth(self) -> float:
        self._settle_bets()
        return self.test.log_wealth

    @property
    def posterior(self) -> np.ndarray:
        return softmax(self.log_posterior)

    @property
    def idle(self) -> float:
        """The chance that nothing was attended."""
        return float(idle_chance(self.evidence, self.rules.idle_prior))

    @property
    def proof(self) -> str | None:
        return self.rules.proof(self.log_wealth, self.credit, self.evidence, planned=self._is_planned)

    def as_act(self) -> Act:
        return Act.of(
            np.stack(self.epochs),
            np.stack(self.test.lit),
            np.array(self._rounds),
            possible=self.possible,
            id=self.id,
            prior=np.exp(self.log_prior),
            positions=self.positions,
            times=self._seconds(),
            chances=np.array(self._chances) if self._is_planned else None,
            has_rounds=self.has_rounds,
        )

    def activations(self) -> np.ndarray:
        """(candidates,): the summed probabilities of their flashes, as the Raccoons vs Demons paper ranks them."""
        lit = np.stack(self.test.lit)
        probabilities = flash_probabilities(np.array(self.logits), lit, self.possible.sum())
        return np.where(self.possible, probabilities @ lit, -np.inf)
