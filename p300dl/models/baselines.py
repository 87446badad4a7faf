"""Classical classifiers. Each has ``fit(epochs, labels)`` and returns log-likelihood ratios when called.

Epochs are (flashes, channels, samples), scaled as for the networks.
"""

import copy
from collections.abc import Iterable
from typing import Self

import numpy as np

from p300dl.core.signal.epochs import Act
from p300dl.decoding.calibration.noise.covariance import block_toeplitz
from p300dl.decoding.calibration.noise.scaling import matrix_power
from p300dl.decoding.calibration.response.places import SIDE_WAVES, in_steps, place_regressors

_SIDE_SHARE = 0.5  # of the fitted side waves that is used: they are weak, and mostly noise in a few acts
_MOST_FOR_RIEMANN = 5000  # flashes: its mean is found by iteration, and the log-Euclidean one in a single pass


def _means_and_noise(epochs: np.ndarray, labels: np.ndarray, toeplitz: bool) -> tuple[np.ndarray, np.ndarray]:
    """The flattened means (2, values) of non-targets and targets, and the shrunk covariance about them."""
    from sklearn.covariance import ledoit_wolf

    flat = epochs.reshape(len(epochs), -1).astype(float)
    means = np.stack([flat[labels == value].mean(axis=0) for value in (0, 1)])
    noise = ledoit_wolf(flat - means[labels], assume_centered=True)[0]
    if toeplitz:
        noise = block_toeplitz(noise, epochs.shape[1])
    return means, noise + 1e-9 * np.eye(len(noise))


class ShrinkageLDA:
    """Linear discriminant analysis with Ledoit-Wolf shrinkage; with ``toeplitz``, of stationary noise."""

    def __init__(self, toeplitz: bool = False) -> None:
        self.toeplitz = toeplitz

    def fit(self, epochs: np.ndarray, labels: np.ndarray) -> Self:
        return self.solve(*_means_and_noise(epochs, labels, self.toeplitz))

    def solve(self, means: np.ndarray, noise: np.ndarray) -> Self:
        self.weights = np.linalg.solve(noise, means[1] - means[0])
        self.bias = -float(means.mean(axis=0) @ self.weights)
        return self

    def __call__(self, epochs: np.ndarray) -> np.ndarray:
        return epochs.reshape(len(epochs), -1) @ self.weights + self.bias


def _side_regressors(lit: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """(flashes, candidates, side waves). Each sums to zero over a round, so the class means tell of no usual place."""
    return place_regressors(lit - lit.mean(axis=1, keepdims=True), in_steps(positions))


class PlacesLDA:
    """:class:`ShrinkageLDA` with the personal head's regressors of places, as a network of acts.

    It models ``epoch = mean of its class + regressors @ side waves + noise``, where the regressors are taken about
    their own class means. The further evidence is the Gaussian log-likelihood ratio of that second term.
    """

    has_memory = False

    def __init__(self, toeplitz: bool = True) -> None:
        self.lda, self.takes_acts = ShrinkageLDA(toeplitz), False

    def fit(self, epochs: np.ndarray, labels: np.ndarray) -> Self:
        self.means, self.noise = _means_and_noise(epochs, labels, self.lda.toeplitz)
        self.lda.solve(self.means, self.noise)
        return self

    def fit_places(self, acts: Iterable[tuple[Act, np.ndarray]]) -> Self:
        """After :meth:`fit`, from acts that have a target and places, each with its epochs. Without any, it is LDA."""
        gram, product = np.zeros((2 + len(SIDE_WAVES),) * 2), np.zeros((2 + len(SIDE_WAVES), len(self.noise)))
        for act, epochs in acts:
            assert act.positions is not None
            regressors = _side_regressors(act.lit, act.positions)[:, act.target]
            design = np.column_stack([act.label == 0, act.label == 1, regressors]).astype(float)
            gram, product = gram + design.T @ design, product + design.T @ epochs.reshape(len(epochs), -1)
        self.takes_acts = bool(gram.diagonal()[:2].all())
        if self.takes_acts:
            self.usual = gram[:2, 2:] / gram.diagonal()[:2, None]  # (classes, side waves)
            waves = _SIDE_SHARE * np.linalg.lstsq(gram, product, rcond=None)[0][2:]
            self.side_weights = np.linalg.solve(self.noise, waves.T)
            self.side_gram = waves @ self.side_weights
        return self

    def __call__(self, epochs: np.ndarray) -> np.ndarray:
        return self.lda(epochs)

    def further_evidence(
        self, epochs: np.ndarray, lit: np.ndarray, times: np.ndarray, positions: np.ndarray
    ) -> np.ndarray:
        if not np.ptp(positions, axis=0).any():
            return np.zeros(lit.shape)
        kind = lit.astype(int)  # (flashes, candidates): the flash's class if that candidate is the target
        regressors = _side_regressors(lit, positions) - self.usual[kind]
        scores = epochs.reshape(len(epochs), -1) @ self.side_weights
        residuals = scores[:, None] - (self.means @ self.side_weights)[kind]
        return (regressors * (residuals - regressors @ self.side_gram / 2)).sum(axis=2)


class _ErpCovariances:
    """Covariances of each epoch's xDAWN components, stacked under the target's waveform in those components."""

    def __init__(self, epochs: np.ndarray, labels: np.ndarray, filters: int) -> None:
        from pyriemann.spatialfilters import Xdawn

        # Covariances of more rows than an epoch has samples are mostly shrinkage.
        filters = max(1, min(filters, epochs.shape[1], epochs.shape[2] // 3))
        # A flat channel or an average reference leaves covariances singular; a trace of noise restores their rank.
        dithered = epochs + 1e-4 * np.random.default_rng(0).standard_normal(epochs.shape)
        xdawn = Xdawn(filters, classes=[1], estimator="oas").fit(dithered, labels)
        self.filters, self.waveform = xdawn.filters_, xdawn.evokeds_

    def __call__(self, epochs: np.ndarray) -> np.ndarray:
        """With oracle approximating shrinkage (Chen et al. 2010, arXiv:0907.4698), in scikit-learn's form."""
        # scikit-learn's OAS, which pyRiemann calls too, takes one epoch at a time: 2.2 s for 3,000 epochs of 8 × 25,
        # against 0.009 s here, where the rest of a fit takes 0.2 s. A test holds the two equal.
        components = self.filters @ epochs
        rows = np.concatenate([np.broadcast_to(self.waveform, components.shape), components], axis=1)
        rows = rows - rows.mean(axis=2, keepdims=True)
        _, size, n_times = rows.shape
        sample = rows @ rows.swapaxes(1, 2) / n_times
        level = sample.trace(axis1=1, axis2=2)[:, None, None] / size
        power = (sample**2).mean(axis=(1, 2), keepdims=True)
        share = np.minimum((power + level**2) / ((n_times + 1) * (power - level**2 / size) + 1e-30), 1)
        return (1 - share) * sample + (share * level + 1e-12) * np.eye(size)


def _metric(n_flashes: int) -> str:
    return "riemann" if n_flashes <= _MOST_FOR_RIEMANN else "logeuclid"


class XdawnTangentSpace:
    """xDAWN covariances, projected to the tangent space, and logistic regression."""

    def __init__(self, filters: int = 4, C: float = 1.0) -> None:
        self.filters, self.C = filters, C

    def fit(self, epochs: np.ndarray, labels: np.ndarray) -> Self:
        from pyriemann.tangentspace import TangentSpace
        from sklearn.linear_model import LogisticRegression
        from sklearn.pipeline import make_pipeline

        self.features = _ErpCovariances(epochs, labels, self.filters)
        self.pipeline = make_pipeline(
            TangentSpace(metric=_metric(len(epochs))),
            LogisticRegression(C=self.C, class_weight="balanced", max_iter=500),
        ).fit(self.features(epochs), labels)
        return self

    def __call__(self, epochs: np.ndarray) -> np.ndarray:
        return self.pipeline.decision_function(self.features(epochs))


class MinimumDistanceToMean:
    """Riemannian distance to each class's mean covariance, with the target's waveform stacked on every epoch.

    :meth:`learn` gives the calibration-less form (Barachant and Congedo 2014, arXiv:1409.0107): the means move along
    the geodesic from the population's towards the person's own, here labelled by the decoder's decisions.
    """

    def __init__(self, filters: int = 2, patience: float = 16.0) -> None:
        self.filters, self.patience = filters, patience
        self.own: list[np.ndarray] = []
        self.centres: list[np.ndarray] = []

    def fit(self, epochs: np.ndarray, labels: np.ndarray) -> Self:
        from pyriemann.geometry.mean import mean_logeuclid

        self.features = _ErpCovariances(epochs, labels, self.filters)
        covariances = self.features(epochs)
        self.population = self.means = self._class_means(covariances, labels)
        self.centre = mean_logeuclid(covariances)
        return self

    @staticmethod
    def _class_means(covariances: np.ndarray, labels: np.ndarray) -> np.ndarray:
        from pyriemann.classification import MDM

        return MDM(metric=_metric(len(labels))).fit(covariances, labels).covmeans_

    def __call__(self, epochs: np.ndarray) -> np.ndarray:
        from pyriemann.geometry.distance import distance

        covariances = self.features(epochs)
        other, target = (distance(covariances, mean, squared=True).ravel() for mean in self.means)
        return other - target

    def learn(self, epochs: np.ndarray, labels: np.ndarray | None) -> "MinimumDistanceToMean":
        """A copy that has also seen one act of the person. After ``patience`` acts with labels, they count half.

        The population's means are first carried to the person's centre, which needs no labels.
        """
        from pyriemann.geometry.geodesic import geodesic_riemann
        from pyriemann.geometry.mean import mean_logeuclid

        learned, covariances = copy.copy(self), self.features(epochs)
        learned.centres = [*self.centres, mean_logeuclid(covariances)]
        carry = matrix_power(mean_logeuclid(np.stack(learned.centres)), 0.5) @ matrix_power(self.centre, -0.5)
        learned.means = carry @ self.population @ carry.T
        if labels is not None:
            learned.own = [*self.own, self._class_means(covariances, labels)]
        if learned.own:
            share = len(learned.own) / (len(learned.own) + self.patience)
            own = [mean_logeuclid(means) for means in np.stack(learned.own, axis=1)]
            learned.means = np.stack([geodesic_riemann(*pair, share) for pair in zip(learned.means, own, strict=True)])
        return learned
