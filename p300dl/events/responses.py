"""Telling a button press from a stimulus, by its place in the stimuli's rhythm."""

from dataclasses import dataclass

import numpy as np

RESPONSE_SECONDS = (0.1, 2.0)
"""A press answers the last stimulus that lies this long before it: nobody is faster, and hardly anybody slower."""
_FEWEST = 3
_SHARE = 0.75
_SLOWEST_USUAL_RESPONSE = 0.6  # seconds; where stimuli come faster, a press may answer any of several


@dataclass(frozen=True)
class Lags:
    """Seconds from the stimuli to the events that follow them, and between stimuli."""

    low: float
    median: float
    high: float
    interval: float

    @property
    def tells_target(self) -> bool:
        return self.median >= RESPONSE_SECONDS[0] and self.interval >= _SLOWEST_USUAL_RESPONSE

    def describe(self, stimulus: str) -> str:
        return (
            f"comes {self.low:.2f} to {self.high:.2f} s after {stimulus}, outside their rhythm of {self.interval:.2f} s"
        )


def lags_outside_rhythm(stimuli: np.ndarray, others: np.ndarray) -> Lags | None:
    """How ``others`` follow the stimuli, if they come sooner than any stimulus would; None if they keep the rhythm.

    Both are sorted times in seconds. A rare stimulus takes the place of a frequent one, and a press does not.
    """
    previous = np.searchsorted(stimuli, others, "right") - 1
    lags = (others - stimuli[previous])[previous >= 0] if len(stimuli) else others[:0]
    plain = np.delete(np.diff(stimuli), previous[(previous >= 0) & (previous < len(stimuli) - 1)])
    if min(len(lags), len(plain)) < _FEWEST or np.mean(lags < 0.9 * np.quantile(plain, 0.05)) < _SHARE:
        return None
    low, median, high = np.quantile(lags, [0.05, 0.5, 0.95]).tolist()
    return Lags(low, median, high, float(np.median(plain)))


def answered(stimuli: np.ndarray, presses: np.ndarray) -> np.ndarray:
    """bool, (stimuli,): those that a press answers. Both are sorted times in seconds."""
    soonest, latest = RESPONSE_SECONDS
    last = np.searchsorted(stimuli, presses - soonest, "right") - 1
    last, presses = last[last >= 0], presses[last >= 0]
    return np.isin(np.arange(len(stimuli)), last[presses - stimuli[last] <= latest])
