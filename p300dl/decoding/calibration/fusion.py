"""The weights with which the network's score and the head's become one log-likelihood ratio."""

from dataclasses import dataclass

import numpy as np

UNCHECKED_TEMPERATURE = 1.5
"""For a model that no held-out act can judge. It errs on the side of doubt."""
_FIRST_FLASHES = 10  # keeps the logarithm of no calibration finite, at about a third of an act


def calibration_scale(information: np.ndarray | float) -> np.ndarray:
    """The axis along which amounts of calibration are compared."""
    return np.log(_FIRST_FLASHES + information)


@dataclass(frozen=True, eq=False)
class Fusion:
    """The weights (network, head) and temperature that suited held-out data, by the amount of calibration.

    ``information`` (knots,) counts calibration in flashes' worth of label variance: about 25 for 30 target flashes.
    """

    information: np.ndarray
    weights: np.ndarray
    temperature: np.ndarray

    @classmethod
    def constant(cls, weights: tuple[float, float] | np.ndarray, temperature: float = 1.0) -> "Fusion":
        return cls(np.zeros(1), np.array([weights], float), np.array([temperature], float))

    def at(self, information: float) -> tuple[np.ndarray, float]:
        knots, where = calibration_scale(self.information), calibration_scale(information)
        weights = np.array([np.interp(where, knots, column) for column in self.weights.T])
        return weights, float(np.interp(where, knots, self.temperature))
