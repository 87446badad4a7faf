"""The size of a target's response by the time since its last flash, and how quickly one person recovers.

The population's curve is in steps of ``USUAL_PACE``. One number for each person stretches it in time.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from p300dl.core.signal.epochs import Act
from p300dl.decoding.decision.posterior import softmax
from p300dl.decoding.decision.response import LONGEST_DISTANCE, USUAL_SHARE, Sums, gaps

USUAL_PACE = 0.1875
"""Seconds from flash to flash in the recordings that the population's curve was learned from."""
# People recover sooner under faster flashes. At 78 ms, a real speller's curve is little over half as long as at 188 ms.
# Under slower flashes, a repeated target is still the weaker one, so there the curve keeps its length in flashes.
_HASTE = 0.7
_FASTEST_PACE = 0.01  # seconds; below it, the times are no screen's
_AT_ONCE = 0.5  # of the curve's first factor: the response to a flash that comes with no delay at all
_STRETCHES = 2 ** (np.arange(-6, 5) / 3)
_STRETCH_SPREAD = 0.4  # of the logarithm, between people
_TRUST = 0.5  # in the likelihood of a stretch, since the epochs of neighbouring flashes share their noise


@dataclass(frozen=True)
class Recovery:
    """One person's curve. ``pace`` is their usual seconds from flash to flash, or 0 where that is unknown."""

    curve: tuple[float, ...]
    pace: float = 0.0
    stretch: float = 1.0

    @property
    def _interval(self) -> float:
        return self.pace or USUAL_PACE

    @cached_property
    def _knots(self) -> tuple[np.ndarray, np.ndarray]:
        """Seconds and factors. The mean factor is the population's, so that the template's size keeps its meaning."""
        steps, factors = np.arange(len(self.curve) + 1), np.array([_AT_ONCE * self.curve[0], *self.curve])
        slowness = self._interval / USUAL_PACE
        seconds = steps * USUAL_PACE * self.stretch * max(slowness**_HASTE, slowness)
        distances = np.arange(1, 2 * LONGEST_DISTANCE)
        chances = (1 - USUAL_SHARE) ** distances
        usual = chances @ np.interp(distances, steps, factors)
        own = chances @ np.interp(distances * self._interval, seconds, factors)
        return seconds, factors * usual / own

    def clock(self, times: np.ndarray | None, start: int, count: int) -> np.ndarray:
        """Seconds for ``count`` flashes from the act's flash ``start``. Without times, they come at the usual pace."""
        if times is None or not self.pace:
            return self._interval * np.arange(start, start + count)
        return np.asarray(times, float)

    def factors(self, seconds: np.ndarray) -> np.ndarray:
        return np.interp(seconds, *self._knots).astype(np.float32)

    def regressors(self, lit: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        """(flashes, candidates): the size of the response to each of an act's flashes, if that were the target."""
        return lit * self.factors(gaps(lit, self.clock(times, 0, len(lit)))[0])

    def of_labels(self, act: Act) -> np.ndarray:
        """(flashes, 1): the size of the response that the labels expect."""
        return self.regressors((act.label == 1)[:, None], act.times)

    def of_candidates(self, act: Act) -> np.ndarray:
        """(flashes, possible candidates): the size of the response that each of them expects."""
        return self.regressors(act.lit[:, act.possible], act.times)

    def by_flashes(self) -> tuple[float, ...]:
        """The factors after 1, 2, ... flashes at the person's pace, until they rise no more, for a frozen model."""
        count = np.clip(np.ceil(self._knots[0][-1] / self._interval - 1e-6), 1, LONGEST_DISTANCE)
        return tuple(self.factors(self._interval * np.arange(1, count + 1)).tolist())


@dataclass(frozen=True, eq=False)
class SpacingStatistics:
    """The contrast ``z`` and its precision ``n`` of the flashes' scores, under each stretch of the curve."""

    pace: float = 0.0
    z: np.ndarray = field(default_factory=lambda: np.zeros(len(_STRETCHES)))
    n: np.ndarray = field(default_factory=lambda: np.zeros(len(_STRETCHES)))

    def recovery(self, curve: tuple[float, ...]) -> Recovery:
        """With the posterior mean of the stretch's logarithm. The response's size is fitted anew for each stretch."""
        logarithms = np.log(_STRETCHES)
        if not self.n.all():
            return Recovery(curve, self.pace)
        log_likelihood = np.maximum(self.z, 0) ** 2 / self.n / 2
        chances = softmax(_TRUST * log_likelihood - (logarithms / _STRETCH_SPREAD) ** 2 / 2)
        return Recovery(curve, self.pace, float(np.exp(chances @ logarithms)))

    def at_pace_of(self, act: Act) -> "SpacingStatistics":
        if act.times is None or len(act) < 2:
            return self
        pace = float(np.median(np.diff(act.times)))
        return replace(self, pace=pace) if pace >= _FASTEST_PACE else self

    def plus(self, curve: tuple[float, ...], act: Act, weight: np.ndarray, scores: np.ndarray) -> "SpacingStatistics":
        """With one more labelled act. The arrays are (flashes,), and the noise of ``scores`` has the variance 1."""
        regressors = np.hstack([Recovery(curve, self.pace, stretch).of_labels(act) for stretch in _STRETCHES])
        z, n = Sums.of(regressors - regressors.mean(axis=0), weight, scores[:, None]).contrast()
        return replace(self, z=self.z + z[:, 0], n=self.n + n)

    def scaled(self, share: float) -> "SpacingStatistics":
        return replace(self, z=share * self.z, n=share * self.n)
