"""The sample clock behind time stamps that were taken on arrival: in packets, in bursts, and sometimes late.

A sample's *delay* is its stamp, in sample periods, minus its position. Delivery only ever adds to it, so the clock is
the line under the delays (Moon, Skelly and Towsley 1999, "Estimation and removal of clock skew from network delay
measurements"). Late samples rise above that line and come back to it. After a loss, the delay stays up.

Every answer rests on a few seconds of stamps around its sample. So a file and a live stream get the same one, however
the stream was chunked and wherever its listener began.
"""

from typing import NamedTuple

import numpy as np

HISTORY_SECONDS = 4.0
"""The past that an answer rests on: enough for several bursts, and too short for drift to bend the line."""
CLOCK_RESET_SECONDS = 1.0
"""Stamps that step back by more than this come from a clock that started again."""
LATEST_STAMP = 1e19
"""Unix time in nanoseconds is below it. What is above is damage."""
RATE_TOLERANCE = 0.02
"""The share by which a signal's rate may differ from the stated one unremarked: 250 Hz for 256 is a little more."""
_USUAL_SFREQ = 256.0  # stands in for the rate while that is being measured
_AHEAD_SECONDS = 0.4  # well within a flash's epoch, so that placing it delays no decision
_CATCH_UP_SECONDS = 2.0  # how long late samples have to catch up, before they count as following a loss
_LONGEST_BURST_SECONDS = 20.0  # it bounds the work on stamps that stand still
_STEADY_SECONDS = 2.5  # the least signal that can show a rate other than the stated one
_STEADY_SHARE = 0.9  # of its seconds must show that rate, so that scattered losses do not pass for one
_NEARLY_ALL = 0.9  # with packets of two, half the steps are long; more than this, and the rate is wrong
_LONG_STEP = 1.5  # in periods, as are the next six
_BURST_STEP = 0.5  # samples closer than this arrived together
_SPREAD_STEP = 1.1  # spreading a packet's stamps less than this moves none of them much
_LEAST_LOSS = 0.5
_EXACT = 1e-3  # above the rounding of Unix time in float64
_NEARLY_WHOLE = 0.05
_ON_TIME = 0.9  # under one period, which is how late a packet's last sample but one is
_PACKET_SIZES = (3, 64)  # of those whose stamps are seen to be spread
_FEWEST_CHUNKS = 3  # one or two odd steps may be losses
_MOST_SKEW = 0.05  # a steeper line may follow the samples of one burst, or a few late packets, and not a clock
_MOST_SLOWING = 0.25  # but a line may rise by this much, if it rests on at least ...
_SLOWING_SECONDS = 1.0
_WHITE_QUARTILES = (0.45, 0.78)  # the lower ones of the size of unit white noise's first and second differences
_SCATTER_WIDTH = 6  # deviations, from the earliest stamp to the latest
_BLOCK_SECONDS = 0.5  # the promptest sample of each such block shows how well the line is known
_BLOCK_QUANTILE = 0.8  # a high one, since the line touches the promptest samples of two blocks
_LATENESS_WIDTH = 2.5  # times the usual lateness: how late all of two seconds' packets may be by chance
_WANDER_SHARE = 0.7  # of a packet's length or the worst lateness, so that one lost packet still shows
_MOST_WANDER_SECONDS = 0.03  # too little to shift a P300


class Placement(NamedTuple):
    """The sample of a time, which is of use if it lies in the stretch ``[first, last)`` between two gaps.

    The answer rests on no sample from ``reach`` on.
    """

    sample: int
    first: int
    last: int
    reach: int


class SampleClock:
    """The clock behind the stamps (samples,) of one run, in seconds. Unless they are ``final``, more are to come.

    Attributes
    ----------
    rate
        The samples that come in a second.
    gaps
        The positions that follow lost samples.
    settled
        The first position at which later stamps must still tell late from lost; if there is none, their count.
    """

    def __init__(self, stamps: np.ndarray, sfreq: float, *, final: bool = True) -> None:
        self.rate = arrival_rate(stamps, sfreq)
        self.stamps = unspread(stamps, self.rate)
        self.arrived = np.maximum.accumulate(self.stamps)  # jittery stamps can step back
        self.gaps, self.settled = self._find_gaps(final)

    def first_after(self, time: float) -> int:
        """The first sample to have arrived at or after a time; their count, if there is none."""
        return int(self.arrived.searchsorted(time - 0.5 / self.rate))

    def place(self, time: float) -> Placement:
        near = min(self.first_after(time), len(self.stamps) - 1)
        piece = int(self.gaps.searchsorted(near, side="right"))
        first = int(self.gaps[piece - 1]) if piece else 0
        last = int(self.gaps[piece]) if piece < len(self.gaps) else len(self.stamps)
        start = max(first, near - round(HISTORY_SECONDS * self.rate))
        stop = min(last, _arrived_within(self.arrived, near, _AHEAD_SECONDS, self.rate))
        return Placement(start + _locate(self.stamps[start:stop] - time, self.rate), first, last, stop)

    def _find_gaps(self, final: bool) -> tuple[np.ndarray, int]:
        stamps, rate = self.stamps, self.rate
        steps = np.diff(stamps) * rate
        long = np.flatnonzero(steps > _LONG_STEP) + 1
        if not len(long) or len(long) > _NEARLY_ALL * len(steps) > 10:  # the latter are not stamps at this rate
            return long, len(stamps)
        delay = (stamps - stamps[0]) * rate - np.arange(len(stamps))
        history, catch_up = round(HISTORY_SECONDS * rate) + 1, round(_CATCH_UP_SECONDS * rate) + 1
        lasting = long[_least_ahead(delay, catch_up)[long] - delay[long - 1] > _LEAST_LOSS]
        gaps = [0]
        for at in lasting.tolist():
            stop = max(at + catch_up, _arrived_within(self.arrived, at, _CATCH_UP_SECONDS, rate))
            past, ahead = delay[max(gaps[-1], at - history) : at], delay[at:stop]
            floor = _floor(past, len(past), rate)
            if (slope := (floor[-1] - floor[0]) / len(floor)) > _MOST_SKEW:
                ahead = ahead - slope * np.arange(len(ahead))
            rise = ahead.min() - floor[-1]
            # A loss makes most of its rise at one step. A sender that slowly falls behind does not.
            if min(rise, 2 * (steps[at - 1] - 1)) <= _wander(past, past - floor, rate):
                continue
            if stop >= len(stamps):
                if not final:
                    return np.array(gaps[1:], int), at
                if rise <= (past - floor).max() + _LEAST_LOSS:  # the stamps end within a burst
                    continue
            least_to_come = np.minimum.accumulate(ahead[::-1])[::-1]
            if rise > _wander(ahead, ahead - least_to_come, rate):
                gaps.append(at)
        return np.array(gaps[1:], int), len(stamps)


def arrival_rate(stamps: np.ndarray, sfreq: float) -> float:
    """The stated rate, unless samples come steadily slower or faster than that, second after second."""
    if len(stamps) < max(_STEADY_SECONDS * sfreq, 3):
        return sfreq
    if abs((stamps[-1] - stamps[0]) * sfreq / (len(stamps) - 1) - 1) <= RATE_TOLERANCE:
        return sfreq
    steps = np.diff(stamps) * sfreq
    if (np.abs(steps - steps.round()) < _NEARLY_WHOLE).all() and steps.min() > _BURST_STEP:
        return sfreq  # stamps that count whole periods are late by lost samples alone
    ends = _last_of_bursts(stamps, 1 / sfreq)
    later = ends.searchsorted(ends + sfreq)
    starts, stops = ends[later < len(ends)], ends[later[later < len(ends)]]
    if not len(starts):
        return sfreq
    periods = (stamps[stops] - stamps[starts]) * sfreq / (stops - starts)
    short, usual, long = np.quantile(periods, (1 - _STEADY_SHARE, 0.5, _STEADY_SHARE))
    is_steady = short > 1 + RATE_TOLERANCE or long < 1 - RATE_TOLERANCE
    return float(sfreq / usual) if is_steady and usual > 0 and can_follow(sfreq / usual, sfreq) else sfreq


def can_follow(rate: float, sfreq: float) -> bool:
    """Whether steps at this rate can pass for a clock's where ``sfreq`` is stated, and not for bursts or losses."""
    return _BURST_STEP < sfreq / rate < _LONG_STEP


def unspread(stamps: np.ndarray, sfreq: float) -> np.ndarray:
    """The stamps, with those that were spread evenly since the last arrival counted back from their packet's last.

    BrainFlow stamps a Muse so. That hides a lost packet, and stamps the next one before it was taken.
    """
    steps = np.diff(stamps) * sfreq
    if not (steps > _SPREAD_STEP).any():
        return stamps
    edges = np.concatenate([[0], np.flatnonzero(np.abs(np.diff(steps)) > 2 * _EXACT) + 1, [len(steps)]])
    sizes, (fewest, most) = np.diff(edges), _PACKET_SIZES
    is_spread = (steps[edges[:-1]] > _SPREAD_STEP) & (sizes >= fewest) & (sizes <= most)
    if not is_spread.any():
        return stamps
    sizes[0] += 1  # no step leads to the first sample, which may be of the same packet as the next
    last = np.repeat(edges[1:], sizes)
    counted_back = stamps[last] - (last - np.arange(len(stamps))) / sfreq
    return np.where(np.repeat(is_spread, sizes), counted_back, stamps)


def _arrived_within(arrived: np.ndarray, at: int, seconds: float, sfreq: float) -> int:
    """The end of the samples that arrived within some seconds of this one. So a burst is never cut."""
    stop = int(arrived.searchsorted(arrived[at] + seconds))
    return max(at + 1, min(stop, at + round(_LONGEST_BURST_SECONDS * sfreq)))


def _locate(offsets: np.ndarray, sfreq: float) -> int:
    """The sample that was taken at time zero, by the stamps (samples,) of a stretch without gaps, in seconds."""
    delay = offsets * sfreq - np.arange(len(offsets))
    slope, intercept, residuals = _least_squares(delay)
    if np.ptp(residuals) > _ON_TIME or slope < _BURST_STEP - 1:
        floor = _floor(delay, -delay.min(), sfreq)
        lateness = delay - floor
        # Stamps that scatter from sample to sample are not those of packets, and their middle is the clock.
        on_time = lateness <= _ON_TIME + _SCATTER_WIDTH * _scatter(delay)
        if not on_time.all() or abs(slope) > _MOST_SKEW:
            slope, intercept = (floor[-1] - floor[0]) / (len(floor) - 1), floor[0] + lateness[on_time].mean()
    return round(-intercept / (1 + slope))


def _scatter(delay: np.ndarray) -> float:
    """The deviation of white noise in the delays. Within packets, their first or second differences are zero."""
    if len(delay) < 3:
        return 0.0
    quartiles = (np.partition(np.abs(np.diff(delay, order)), len(delay) // 4)[len(delay) // 4] for order in (1, 2))
    return float(min(own / usual for own, usual in zip(quartiles, _WHITE_QUARTILES, strict=True)))


def _least_squares(delay: np.ndarray) -> tuple[float, float, np.ndarray]:
    """The slope, intercept and residuals of a line through the delays."""
    middle, mean = (len(delay) - 1) / 2, float(delay.mean())
    index = np.arange(len(delay)) - middle
    slope = float(index @ delay / (index @ index)) if len(delay) > 1 else 0.0
    return slope, mean - slope * middle, delay - mean - slope * index


def _floor(delay: np.ndarray, at: float, sfreq: float) -> np.ndarray:
    """A line under the delays, (samples,): the one nearest to them all, or the level one if that is higher ``at``.

    The nearest is the edge of their lower convex hull that spans the middle. Tangents are drawn in turn from one half
    to the other until they meet, which takes a few turns.
    """
    index, half, least = np.arange(len(delay)), len(delay) // 2, delay.min()
    if half:
        left = int(delay[:half].argmin())
        for _ in range(half):
            right = half + int(((delay[half:] - delay[left]) / (index[half:] - left)).argmin())
            slopes = (delay[right] - delay[:half]) / (right - index[:half])
            if slopes[left] >= slopes.max() - 1e-9:
                break
            left = int(slopes.argmax())
        slope, steepest = slopes[left], _MOST_SLOWING if len(delay) >= _SLOWING_SECONDS * sfreq else _MOST_SKEW
        if -_MOST_SKEW <= slope <= steepest and delay[left] + slope * (at - left) >= least:
            return delay[left] + slope * (index - left)
    return np.full(len(delay), least)


def _wander(delay: np.ndarray, lateness: np.ndarray, sfreq: float) -> float:
    """By how many periods the least delay may rise without a loss, where samples are as late as these."""
    changes = np.diff(delay)
    of_arrivals = lateness[np.append(changes > _BURST_STEP - 1, True)]
    of_promptest = np.minimum.reduceat(lateness, np.arange(0, len(delay), max(1, round(_BLOCK_SECONDS * sfreq))))
    usual = _LATENESS_WIDTH * min(np.median(of_arrivals), np.quantile(of_promptest, _BLOCK_QUANTILE))
    # LSL stamps a chunk's last sample and counts back. So steps are exact within a chunk, and odd between two.
    n_odd, n_exact = ((np.abs(changes - changes.round()) > _EXACT).sum(), (np.abs(changes) <= _EXACT).sum())
    chunk = len(delay) / n_odd if _FEWEST_CHUNKS <= n_odd <= n_exact else 0.0
    of_a_packet = min(_WANDER_SHARE * max(lateness.max(), chunk), _MOST_WANDER_SECONDS * sfreq)
    return _LEAST_LOSS + max(usual, of_a_packet)


def _least_ahead(values: np.ndarray, length: int) -> np.ndarray:
    """The least of each value and the ``length - 1`` that follow it."""
    least, covered = values.copy(), 1
    while covered < min(length, len(values)):
        shift = min(covered, length - covered)
        least[:-shift] = np.minimum(least[:-shift], least[shift:])
        covered += shift
    return least


def burst_seconds(stamps: np.ndarray, sfreq: float) -> float:
    """The usual length of signal that is stamped at one time: one period, if each sample has a stamp of its own."""
    return float(np.median(np.diff(_last_of_bursts(stamps, 1 / sfreq), prepend=-1))) / sfreq


def _last_of_bursts(stamps: np.ndarray, period: float) -> np.ndarray:
    return np.flatnonzero(np.append(np.abs(np.diff(stamps)) >= _BURST_STEP * period, True))


def measure_rate(stamps: np.ndarray) -> float | None:
    """Samples per unit of time, unmoved by bursts, rounding and gaps; a whole number where the stamps allow one."""
    stamps = stamps[np.abs(stamps) < LATEST_STAMP]
    if len(stamps) < 2 or not (period := _rough_period(stamps)) > 0:
        return None
    # The unit of time is not known yet, so gaps are sought as if the rate were a usual one.
    scaled = (stamps - stamps[0]) / (period * _USUAL_SFREQ)
    resets = np.flatnonzero(np.diff(scaled) < -CLOCK_RESET_SECONDS) + 1
    runs = zip([0, *resets], np.split(scaled, resets), strict=True)
    starts = np.concatenate([start + np.append(0, SampleClock(run, _USUAL_SFREQ).gaps) for start, run in runs])
    last = _last_of_bursts(stamps, period)
    slope, residuals, _ = _common_slope(last, scaled[last], starts)
    if len(on_time := last[residuals <= np.median(residuals)]) > 2 * len(starts) + 2:
        last = on_time
    slope, residuals, spread = _common_slope(last, scaled[last], starts)
    if not slope > 0:
        return None
    rate = 1 / (slope * period * _USUAL_SFREQ)
    doubt = 1e-5 + 2 * float(np.std(residuals)) / spread  # a slope is as unsure as the stamps, over the time they span
    return float(round(rate)) if abs(rate - round(rate)) <= min(doubt, 0.01) * rate else float(f"{rate:.7g}")


def _common_slope(index: np.ndarray, times: np.ndarray, starts: np.ndarray) -> tuple[float, np.ndarray, float]:
    """The slope of parallel lines through the pieces that begin at ``starts``, the residuals, and the times' spread."""
    piece = np.unique(starts.searchsorted(index, side="right"), return_inverse=True)[1]
    index, times = (one - (np.bincount(piece, one) / np.bincount(piece))[piece] for one in (index, times))
    slope = float(index @ times) / (float(index @ index) or 1.0)
    return slope, times - slope * index, float(np.std(times))


def _rough_period(stamps: np.ndarray) -> float:
    """Medians over many samples pass over rounding and gaps. The first, whose span may cut bursts, only finds them."""
    lag = min(1024, max(1, len(stamps) // 4))
    last = _last_of_bursts(stamps, float(np.median(stamps[lag:] - stamps[:-lag])) / lag)
    lag = max(1, min(len(last) // 8, 128 * len(last) // len(stamps)))
    spans = (stamps[last[lag:]] - stamps[last[:-lag]]) / (last[lag:] - last[:-lag])
    return float(np.median(spans)) if len(spans) else 0.0
