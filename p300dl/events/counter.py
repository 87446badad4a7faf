"""The samples that a device's own counter shows to be lost. Time stamps alone can only show a loss that is long."""

import numpy as np

from p300dl.events.clock import HISTORY_SECONDS, LATEST_STAMP

_WHOLE_PACKETS = 0.9  # the least share of a counter's values that last for one usual number of samples
_USUAL_STEPS = 0.6  # the least share of its steps that are the usual one
_FEWEST_STEPS = 3
_LONGEST_LOSS_SECONDS = 2.0  # the stamps show a longer one plainly, and a short counter may have wrapped within it
_BORNE_OUT = 0.5  # the share of a loss by which the next stamp must be late


def counter_skips(counter: np.ndarray) -> tuple[np.ndarray, int]:
    """By how many samples it skips before each sample (samples,), and the number of samples in a packet.

    A counter may count samples or packets, go in twos, and wrap round. A column that does none of that skips nowhere.
    """
    skips = np.zeros(len(counter), int)
    if not (np.abs(counter) < LATEST_STAMP).all():
        return skips, 1
    starts = np.flatnonzero(np.diff(counter)) + 1
    if len(starts) < _FEWEST_STEPS:
        return skips, 1
    sizes, steps = np.diff(starts), counter[starts] - counter[starts - 1]
    packet, step = int(np.median(sizes)), np.median(steps)
    if step <= 0 or np.mean(sizes == packet) < _WHOLE_PACKETS or np.mean(steps == step) < _USUAL_STEPS:
        return skips, 1
    period = np.ptp(counter) + step
    skips[starts] = packet * np.rint((steps - step) % period / step).clip(0, 2**31)
    return skips, packet


def with_lost_samples(stamps: np.ndarray, counter: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Stamps (samples + lost,) in seconds, as if nothing had been lost; and the positions in them of those that came.

    A skip counts only if the stamps bear it out, since counters also start again, and have values of other meanings.
    """
    skips, packet = counter_skips(counter)
    lost, stamps, history = np.zeros_like(skips), stamps.copy(), round(HISTORY_SECONDS * sfreq)
    for at in np.flatnonzero((skips > 0) & (skips <= _LONGEST_LOSS_SECONDS * sfreq)).tolist():
        # The packet after a loss may have had its stamps spread back over the time of the lost ones.
        own = stamps[at : at + packet]
        counted_back = own[-1] - np.arange(len(own))[::-1] / sfreq
        past = slice(max(0, at - history), at + 1)
        delay = (np.append(stamps[past][:-1], counted_back[0]) - stamps[at]) * sfreq - np.cumsum(1 + lost[past])
        if delay[-1] - delay[:-1].min() >= _BORNE_OUT * skips[at]:
            lost[at], own[:] = skips[at], np.maximum(own, counted_back)
    positions = np.cumsum(1 + lost) - 1
    following = np.repeat(np.arange(len(stamps)), 1 + lost)
    return stamps[following] - (positions[following] - np.arange(len(following))) / sfreq, positions


class LossFiller:
    """Puts NaN in the place of a live signal's lost samples. Its clock then runs on, and no epoch spans a loss."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._stamps, self._counter = np.zeros(0), np.zeros(0)  # of the last seconds, and of the samples held back
        self._held: np.ndarray | None = None

    def fill(self, samples: np.ndarray, stamps: np.ndarray, counter: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``samples`` is (samples, channels). The packet after a loss is held back until it is whole."""
        samples = samples if self._held is None else np.concatenate([self._held, samples])
        stamps, counter = np.append(self._stamps, stamps), np.append(self._counter, counter)
        first, stop = len(stamps) - len(samples), len(stamps)
        skips, packet = counter_skips(counter)
        last_packet = max(first, stop - packet + 1)
        if skips[last_packet:].any():
            stop = last_packet + int(skips[last_packet:].argmax())
        kept = max(0, stop - round(HISTORY_SECONDS * self._sfreq))
        self._stamps, self._counter = stamps[kept:], counter[kept:]
        samples, self._held = np.split(samples, [stop - first])
        if not skips[first:stop].any():
            return samples, stamps[first:stop]
        all_stamps, positions = with_lost_samples(stamps[:stop], counter[:stop], self._sfreq)
        start = positions[first - 1] + 1 if first else 0
        filled = np.full((len(all_stamps) - start, samples.shape[1]), np.nan, samples.dtype)
        filled[positions[first:] - start] = samples
        return filled, all_stamps[start:]
