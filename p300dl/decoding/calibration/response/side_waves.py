"""The posterior of a person's side waves, by the template's closed form, under its noise and at its alignment."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from p300dl.core.signal.epochs import Act
from p300dl.decoding.calibration.population.hyperparameters import SIDE_CONSTANTS
from p300dl.decoding.calibration.population.prior import Prior, template_prior
from p300dl.decoding.calibration.response.alignment import POLARITIES
from p300dl.decoding.calibration.response.evidence import frozen_filter, update
from p300dl.decoding.calibration.response.places import (
    SIDE_WAVES,
    FrozenSides,
    RunningSides,
    SideStatistics,
    against_any_place,
)
from p300dl.decoding.calibration.response.template import TemplatePosterior, TemplateSpace, parts_on_components
from p300dl.decoding.decision.posterior import logsumexp


class SideBases(NamedTuple):
    """Each side wave's prior in the template's basis, where the noise is white.

    Its ``mean`` is (side waves, components), and its covariance has the ``variance`` along each column of ``rotation``.
    """

    mean: np.ndarray
    variance: np.ndarray
    rotation: np.ndarray

    @classmethod
    def of(cls, space: TemplateSpace, prior: Prior) -> "SideBases":
        """Where the population had no places, the waves are learned from the person alone."""
        filters, means, covariances = space.basis.filters, [], []
        for side in prior.sides or [Prior.vague(*prior.mean.shape)] * len(SIDE_WAVES):
            parts = parts_on_components(space.noise, side, space.frontend, separability=1.0)
            mean, covariance = (part.astype(np.float32) for part in template_prior(parts, SIDE_CONSTANTS))
            means.append(mean @ filters)
            covariances.append(filters.T @ covariance @ filters)
        variance, rotation = np.linalg.eigh(covariances)
        return cls(np.array(means), variance.clip(min=0), rotation)


@dataclass(frozen=True, eq=False)
class SideWaves:
    """``waves`` (side waves, components) are the posterior means, upright, in the basis of the ``template``.

    ``filters`` score an epoch for each wave, and trust each direction of it as far as it is known.
    """

    template: TemplatePosterior
    waves: np.ndarray
    filters: np.ndarray
    odds: float

    @classmethod
    def of(cls, template: TemplatePosterior, bases: SideBases, statistics: SideStatistics) -> "SideWaves":
        """Each wave is fitted with the others at their prior means. Their regressors are all but orthogonal."""
        shift, polarity = template.best
        z = POLARITIES[polarity] * template.space.features(statistics.z, slice(shift, shift + 1))[0]
        n = statistics.n.diagonal()
        z = z - (statistics.n - np.diag(n)) @ bases.mean
        waves, filters = [], []
        for index, (prior_mean, prior_variance, rotation) in enumerate(zip(*bases, strict=True)):
            mean, variance = update(prior_mean @ rotation, prior_variance, z[index] @ rotation, n[index])
            waves.append(rotation @ mean)
            filters.append(rotation @ frozen_filter(mean, variance, SIDE_CONSTANTS))
        return cls(template, np.array(waves, np.float32), np.array(filters, np.float32), statistics.odds)

    @property
    def gram(self) -> np.ndarray:
        return self.filters @ self.waves.T

    def frozen(self, mixing: np.ndarray) -> FrozenSides:
        """For epochs that were shifted to the best alignment and turned upright. ``mixing`` takes them to µV."""
        space, n_waves = self.template.space, len(self.waves)
        in_components = (self.filters @ space.basis.filters.T).reshape(n_waves, -1, space.frontend.n_times)
        weights = ((space.noise.filters @ mixing).T @ in_components).reshape(n_waves, -1)
        return FrozenSides(np.ascontiguousarray(weights.T, np.float32), self.gram, float(np.float32(self.odds)))

    def on_target(self, act: Act, weight: np.ndarray, centred: np.ndarray, chances: np.ndarray) -> float:
        """The log-likelihood ratio of the gaze being on an act's target, against its being anywhere.

        ``centred`` are the act's padded epochs in µV, and ``chances`` (candidates,) what else is known of the target.
        """
        assert act.positions is not None
        patterns = POLARITIES[self.template.best[1]] * np.array([self.template.pattern(own) for own in self.filters])
        scores = np.tensordot(centred, patterns, ((1, 2), (1, 2)))
        sides = RunningSides(act.positions, self.gram, self.odds)
        match, cost = sides.add(act.lit, weight * act.lit.any(axis=1), scores[:, None])
        return float(logsumexp(against_any_place(match[0] - cost) + np.log(chances + 1e-300)))
