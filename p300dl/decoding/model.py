"""A decoder's contents: front end, network, priors, and the state that belongs to one person."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from p300dl.core.signal.frontend import FrontEnd
from p300dl.datasets.people import Signal
from p300dl.decoding.calibration.fusion import Fusion, calibration_scale
from p300dl.decoding.calibration.noise.scaling import Scaling
from p300dl.decoding.calibration.population.averages import Average
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.calibration.population.prior import Prior
from p300dl.decoding.calibration.response.alignment import latencies, latency_prior
from p300dl.decoding.calibration.response.head import Head, HeadSettings, student_weight
from p300dl.decoding.calibration.response.places import FrozenSides, SideStatistics
from p300dl.decoding.calibration.response.side_waves import SideBases, SideWaves
from p300dl.decoding.calibration.response.spacing import Recovery
from p300dl.decoding.calibration.response.statistics import Noise, Statistics
from p300dl.decoding.calibration.response.template import TemplatePosterior, TemplateSpace, diagonalise
from p300dl.decoding.decision.response import Response
from p300dl.decoding.decision.rules import Rules
from p300dl.decoding.metrics import ScoredAct

Network = Callable[[np.ndarray], np.ndarray]
"""float32 epochs (flashes, channels, samples), scaled and whitened, to logits (flashes,)."""


@dataclass(frozen=True, eq=False)
class State:
    """The frozen decoder. ``logit = (scores - midpoint) @ mix / temperature``, over (network, head).

    It has ``sides`` if the person has had acts with places.
    """

    scaling: Scaling
    latency: float
    head: Head | None
    midpoint: np.ndarray
    mix: np.ndarray
    temperature: float
    information: float = 0.0
    polarity: float = 1.0
    response: Response = field(default_factory=Response)
    sides: FrozenSides | None = None

    @property
    def weights(self) -> np.ndarray:
        """Of the network and the head, with the temperature."""
        return self.mix / self.temperature


class Flashes(NamedTuple):
    """Flashes as a frozen model reads them.

    ``epochs`` are whitened and at the person's latency, as the network and the head take them. ``replaced`` (flashes,
    channels) says how far each channel was repaired. ``scores`` (flashes, 2) are the network's and the head's, about
    their midpoints. A model that adapts adds the ``features`` (flashes, shifts, components) in its template's basis.
    None of these depends on what was lit.
    """

    epochs: np.ndarray
    replaced: np.ndarray
    scores: np.ndarray
    distance: np.ndarray
    logits: np.ndarray
    features: np.ndarray | None

    @property
    def weight(self) -> np.ndarray:
        """(flashes,): how much each counts, by the head's ``distance``."""
        return student_weight(self.distance).astype(np.float32)

    def take(self, flashes: Any) -> "Flashes":
        return Flashes._make(None if column is None else column[flashes] for column in self)


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What an ONNX file holds. Its fields are internal; use it through the public functions.

    ``state`` decodes, and is made from the person's ``statistics`` under the ``prior``. ``population`` is kept by a
    model that can make its prior anew for any cap. ``held_out`` holds scored acts that the model was not fitted on, by
    amount of calibration; rejection thresholds come from them.
    """

    frontend: FrontEnd
    signal: Signal
    state: State
    fusion: Fusion
    network: Network | None = None
    prior: Prior | None = None
    settings: HeadSettings = field(default_factory=HeadSettings)
    learned: Hyperparameters = field(default_factory=Hyperparameters)
    statistics: Statistics | None = None
    is_personal: bool = False
    population: tuple[Average, ...] = ()
    held_out: tuple[tuple[float, list[ScoredAct]], ...] = ()
    about: dict[str, Any] = field(default_factory=dict)
    idle_prior: float = Rules.idle_prior

    def __repr__(self) -> str:
        channels = "any cap" if self.takes_any_channels else ", ".join(self.signal.channels)
        about = {key: value for key, value in self.about.items() if key not in ("seen_acts", "check")}
        return f"<p300dl model for {channels} at {self.signal.sfreq:g} Hz: {about}>"

    @property
    def ch_names(self) -> list[str]:
        """The channels after re-referencing."""
        return self.frontend.spatial(self.signal.channels)[1]

    @property
    def takes_any_channels(self) -> bool:
        return bool(self.population)

    @property
    def has_fitted_head(self) -> bool:
        """Whether it has a head and the statistics behind that, so that the template can be integrated out."""
        return self.statistics is not None and self.state.head is not None

    @property
    def person(self) -> Statistics:
        """The statistics, of a model that is known to have them. The template and the side waves follow from them."""
        assert self.statistics is not None
        return self.statistics

    def with_statistics(self, **changes: Any) -> "Model":
        """The state stays as it is, until the model is frozen again."""
        return replace(self, statistics=replace(self.person, **changes))

    @cached_property
    def shift(self) -> np.ndarray:
        return (self.state.polarity * self.frontend.shift(self.state.latency)).astype(np.float32)

    @property
    def latency_prior(self) -> np.ndarray:
        """(shifts, 2): the log prior over alignments. Without a population, there is nothing to be late against."""
        spread, same_setup = (self.settings.latency_spread, self.prior.same_setup) if self.prior else (0.0, 1.0)
        return latency_prior(latencies(self.frontend)[0], spread, same_setup)

    def prior_for(self, noise: Noise) -> Prior:
        """Where the epochs are too short to be shifted, the template's prior takes over the doubt about the latency."""
        prior = self.prior or Prior.vague(len(noise.mean), self.frontend.n_times)
        if noise.covered.all():
            return prior
        chances = np.exp(self.latency_prior[:, 0]) * ~noise.covered
        return prior.with_doubt(latencies(self.frontend)[0] * self.frontend.rate, chances)

    @property
    def template_space(self) -> TemplateSpace:
        """It takes milliseconds to make, and stays the same until the noise or the population changes."""
        noise, key = self.person.noise, (self.prior, self.frontend, self.learned, self.settings)
        if key not in noise.bases:
            prior, separability = self.prior_for(noise), self.settings.separability
            noise.bases[key] = diagonalise(noise, prior, self.frontend, self.learned, separability)
        return TemplateSpace(noise, noise.bases[key], self.frontend, self.learned)

    @cached_property
    def template(self) -> TemplatePosterior:
        return self.template_space.posterior(*self.person.contrast, self.person.alignment)

    def side_waves_of(self, sides: SideStatistics) -> SideWaves:
        """Under the person's noise, and at their alignment."""
        noise, key = self.person.noise, (SideBases, self.prior, self.frontend, self.learned, self.settings)
        if key not in noise.bases:
            noise.bases[key] = SideBases.of(self.template_space, self.prior_for(noise))
        return SideWaves.of(self.template, noise.bases[key], sides)

    @cached_property
    def side_waves(self) -> SideWaves:
        """They are the population's until the person has had acts with places."""
        return self.side_waves_of(self.person.sides or SideStatistics.blank(*self.person.z.shape))

    @cached_property
    def network_separation(self) -> float:
        """The mean of the network's logits for targets less that for others, found without labels.

        A calibrated log-likelihood ratio has that difference as its variance within each class.
        """
        weights, temperature = self.fusion.at(self.person.contrast[1])
        gain, share = weights.sum() / temperature, self.person.noise.share
        variance = gain**2 * self.person.network_variance
        return 2 * variance / (1 + np.sqrt(1 + 4 * share * (1 - share) * variance)) / gain

    @cached_property
    def recovery(self) -> Recovery:
        """The size of a target's response by the time since the last one."""
        return self.person.spacing.recovery(self.learned.spacing)

    def prepare(self, padded: np.ndarray) -> np.ndarray:
        """Padded epochs in µV to what the network and the head take, (flashes, channels, samples)."""
        return self.state.scaling.apply(padded, self.frontend) @ self.shift

    def read(self, padded: np.ndarray, *, adaptive: bool = False) -> Flashes:
        whitened, replaced = self.state.scaling.clean(padded, self.frontend)
        epochs, features = whitened @ self.shift, None
        scores, distance = self.score_prepared(epochs)
        if adaptive and self.has_fitted_head:
            centred = self.state.scaling.mixing @ whitened - self.person.noise.mean
            features = self.template.space.features(centred).swapaxes(0, 1)
        return Flashes(epochs, replaced, scores, distance, self.combine(scores), features)

    def score_prepared(self, epochs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scores, distance = np.zeros((len(epochs), 2)), np.ones(len(epochs))
        if self.network is not None:
            scores[:, 0] = self.network(epochs)
        if self.state.head is not None:
            scores[:, 1], distance = self.state.head.score(epochs)
        return scores - self.state.midpoint, distance

    def combine(self, scores: np.ndarray) -> np.ndarray:
        return scores @ self.state.mix / self.state.temperature

    def logits(self, padded: np.ndarray) -> np.ndarray:
        return self.read(padded).logits

    def reference(self) -> list[ScoredAct]:
        """The held-out acts whose amount of calibration is nearest to this state's."""
        if not self.held_out:
            return []
        here = calibration_scale(self.state.information)
        return min(self.held_out, key=lambda entry: abs(calibration_scale(entry[0]) - here))[1]

    def for_raw(self, sfreq: float) -> "Model":
        """The same model, for continuous signal at any rate."""
        self.frontend.raw_matrix(sfreq)
        return replace(self, signal=Signal(self.signal.channels, float(sfreq)))
