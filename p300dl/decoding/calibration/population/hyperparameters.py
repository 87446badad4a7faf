"""The personal model's learned constants. ``docs/personal-model.md`` shows where each stands in the equations."""

from dataclasses import dataclass

BETWEEN_LABS = 0.008
"""What a shipped model adds to the vague variance: a population of mostly one lab cannot teach how much labs differ."""


@dataclass(frozen=True)
class Hyperparameters:
    """The defaults are those that ``anycap`` learned. While they are being trained, the fields hold tensors."""

    # The weights of the noise covariance's estimates, in the order of ``noise_estimates``, at four flashes for each
    # value of an epoch; and the powers of that ratio with which they change.
    noise_weights: tuple[float, ...] = (0.034, 1.6, 0.9, 0.074, 0.11)
    noise_powers: tuple[float, ...] = (2.2, 0.22, -1.0, -1.5, -0.87)
    # The template's prior: the share of the population's mean that is expected, and the parts of its covariance.
    mean_gain: float = 0.65
    population_variance: float = 0.3
    amplitude_variance: float = 0.22
    # The vague part: its variance where the population is known, what is added where it is not, the time over which
    # it is smooth, and the peak and width of its envelope, all three in seconds.
    vague_variance: float = 0.003
    unknown_variance: float = 0.07
    vague_seconds: float = 0.037
    vague_peak: float = 0.33
    vague_width: float = 0.16
    # How much of the prior's variance returns in every act, since no two acts have quite the same response.
    act_variance: float = 0.00014
    # The size of the response to a candidate that was last lit 1 to 7 times 188 ms ago, or longer.
    spacing: tuple[float, ...] = (0.47, 0.69, 0.75, 0.88, 0.93, 0.96, 1.03)
    # The evidence is multiplied by 1 + strength × separation.
    strength: float = 0.13
    # A frozen filter allows for the template's uncertainty as it would after this many target flashes.
    frozen_targets: float = 0.71


SIDE_CONSTANTS = Hyperparameters(
    mean_gain=0.8,
    population_variance=0.5,
    amplitude_variance=0.3,
    vague_variance=0.0005,
    unknown_variance=0.003,
    vague_seconds=0.03,
    vague_peak=0.22,
    vague_width=0.1,
    frozen_targets=50,
)
"""The side waves' prior. They are visual responses: smaller, earlier and briefer than a target's.

These are not trained, since halving or doubling any of the variances changes accuracy by less than its noise.
"""
