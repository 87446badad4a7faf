"""All that is kept of a person's signal: sufficient statistics, whose size does not grow with the acts seen."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from p300dl.decoding.calibration.noise.scaling import ChannelStatistics
from p300dl.decoding.calibration.response.places import SideStatistics
from p300dl.decoding.calibration.response.spacing import SpacingStatistics


@dataclass(frozen=True, eq=False)
class SoftLabelledAct:
    """An act's contrasts under each candidate, which let its soft labels be revised as more is learned.

    ``z`` (candidates, channels, padded samples) is in µV, and ``n`` is (candidates,). ``log_prior`` (candidates,) is
    each one's log odds against nothing being attended, before the head's evidence. ``posterior`` (candidates,) adds up
    to the chance that something was.
    """

    z: np.ndarray
    n: np.ndarray
    log_prior: np.ndarray
    posterior: np.ndarray

    @cached_property
    def contrast(self) -> tuple[np.ndarray, float]:
        """The expected ``z`` (channels, padded samples), and its precision.

        Where labels disagree, their contrasts cancel, which must not count as evidence for a small template. Regressing
        on soft labels would scale ``n`` by their agreement, and EM not at all; the root lies between the two.
        """
        attended = max(float(self.posterior.sum()), 1e-9)
        agreement = float(self.posterior @ self.posterior) / attended**2
        return np.tensordot(self.posterior, self.z, 1), agreement**0.5 * float(self.posterior @ self.n)


@dataclass(frozen=True, eq=False)
class Noise:
    """The signal apart from the response, from ``n_flashes`` flashes.

    ``mean`` (channels, padded samples) is in µV, and ``share`` is the mean regressor that it includes. ``covariance``
    is that of flattened epochs behind the spatial ``filters`` (components, channels), which take µV.
    ``covered`` (shifts,) marks the latencies at which the epochs hold real samples, and ``failed`` (channels,) the
    electrodes that are out for now. ``bases`` keeps what models have worked out from all this.
    """

    channels: ChannelStatistics
    n_flashes: float
    mean: np.ndarray
    share: float
    filters: np.ndarray
    covariance: np.ndarray
    covered: np.ndarray
    failed: np.ndarray
    bases: dict = field(default_factory=dict, init=False, repr=False)


@dataclass(frozen=True, eq=False)
class Statistics:
    """One person.

    Attributes
    ----------
    z, n
        The contrast (channels, padded samples) in µV, and its precision, of the acts whose labels are settled.
    recent
        The latest acts without labels.
    alignment : (shifts, 2)
        The log prior of how ``z`` lies against the population's template.
    jump : (shifts, 2)
        The chance that the next act lies otherwise than ``z`` does. It adds up to less than 1.
    shift, inverted, gain
        How the signal has changed since it was first seen: in seconds, in polarity, and as a factor.
    unfamiliar
        The last act held another noise than ``noise``, which was not taken up.
    network_mean, network_variance
        Of the network's logits on this person.
    spacing
        How quickly their response recovers after a flash.
    sides
        Their side waves. None until they have had an act with places.
    """

    noise: Noise
    z: np.ndarray
    n: float
    recent: tuple[SoftLabelledAct, ...]
    alignment: np.ndarray
    jump: np.ndarray
    shift: float = 0.0
    inverted: bool = False
    gain: float = 1.0
    unfamiliar: bool = False
    network_mean: float = 0.0
    network_variance: float = 0.0
    spacing: SpacingStatistics = field(default_factory=SpacingStatistics)
    sides: SideStatistics | None = None

    @cached_property
    def contrast(self) -> tuple[np.ndarray, float]:
        """``z`` and ``n`` with the recent acts included."""
        parts = [(self.z, self.n), *(act.contrast for act in self.recent)]
        return np.sum([z for z, _ in parts], axis=0), sum(n for _, n in parts)

    def settled(self, factor: np.ndarray | float = 1.0) -> "Statistics":
        """With the recent acts' labels taken as they stand, and each channel's contrast times its ``factor``."""
        z, n = self.contrast
        sides = self.sides and replace(self.sides, z=factor * self.sides.z)
        return replace(self, z=factor * z, n=n, recent=(), sides=sides)

    def at_most(self, n: float) -> "Statistics":
        """With the settled acts forgotten as far as it takes to bring their precision down to ``n``."""
        if self.n <= n:
            return self
        share = n / self.n
        sides = self.sides and self.sides.scaled(share)
        return replace(self, z=share * self.z, n=n, spacing=self.spacing.scaled(share), sides=sides)

    def transformed(self, change: Callable[[np.ndarray], np.ndarray]) -> "Statistics":
        """With a linear ``change`` made to every waveform (..., channels, padded samples)."""
        noise = replace(self.noise, mean=change(self.noise.mean))
        recent = tuple(replace(act, z=change(act.z).astype(np.float32)) for act in self.recent)
        sides = self.sides and replace(self.sides, z=change(self.sides.z))
        return replace(self, noise=noise, z=change(self.z), recent=recent, sides=sides)
