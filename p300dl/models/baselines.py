"""Classical classifiers. Each has ``fit(epochs, labels)`` and returns log-likelihood ratios when called.

Epochs are (flashes, channels, samples), scaled as for the networks.
"""

import copy
from typing import Self

import numpy as np

from p300dl.decoding.calibration.noise.covariance import block_toeplitz
from p300dl.decoding.calibration.noise.scaling import matrix_power


class ShrinkageLDA:
    """Linear discriminant analysis with Ledoit-Wolf shrinkage; with ``toeplitz``, of stationary noise."""

    def __init__(self, toeplitz: bool = False) -> None:
        self.toeplitz = toeplitz

    def fit(self, epochs: np.ndarray, labels: np.ndarray) -> Self:
        from sklearn.covariance import ledoit_wolf

        flat = epochs.reshape(len(epochs), -1).astype(float)
        means = np.stack([flat[labels == value].mean(axis=0) for value in (0, 1)])
        noise = ledoit_wolf(flat - means[labels], assume_centered=True)[0]
        if self.toeplitz:
            noise = block_toeplitz(noise, epochs.shape[1])
        self.weights = np.linalg.solve(noise + 1e-9 * np.eye(len(noise)), means[1] - means[0])
        self.bias = -float(means.mean(axis=0) @ self.weights)
        return self

    def __call__(self, epochs: np.ndarray) -> np.ndarray:
        return epochs.reshape(len(epochs), -1) @ self.weights + self.bias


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
        level, power = (
            sample.trace(axis1=1, axis2=2)[:, None, None] / size,
            (sample**2).mean(axis=(1, 2), keepdims=True),
        )
        share = np.minimum((power + level**2) / ((n_times + 1) * (power - level**2 / size) + 1e-30), 1)
        return (1 - share) * sample + (share * level + 1e-12) * np.eye(size)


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
            TangentSpace(metric="logeuclid" if len(epochs) > 5000 else "riemann"),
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

        return MDM(metric="logeuclid" if len(labels) > 5000 else "riemann").fit(covariances, labels).covmeans_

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
