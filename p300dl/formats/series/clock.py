"""The sampling rate and the breaks of a signal, from what its file, its device, its stamps and its counter say."""

import logging
import re
from dataclasses import dataclass

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.events.clock import LATEST_STAMP, RATE_TOLERANCE, can_follow, measure_rate, unspread
from p300dl.events.counter import counter_skips
from p300dl.events.stamps import place_markers

log = logging.getLogger(__name__)

TIME = r"t|(lsl|unix|board|original|sample|elapsed)?time.*|.*timestamps?|sec(ond)?s?|ms|date(time)?"
"""The keys of columns that may hold time stamps."""
COUNTER = r"(sample|packet|package)?(counter|cnt|index)|adcsequence"
_LOWEST_RATE = 16.0
AGREEMENT = 0.1
"""Rates that differ by a larger share are not one clock's."""
USUAL_RATES = (100, 120, 125, 128, 160, 200, 220, 240, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048)
_DRIFT = 0.01  # of a headset's clock, or of a rate that is measured from stamps of arrival
_FEWEST_STAMPS = 512  # fewer may be a burst or two, and cannot contradict a rate
_UNIX_SECONDS = (3e8, 5e9)  # the years 1979 to 2128
_TIME_UNITS = (1, 1e3, 1e6, 1e9)  # in a second


@dataclass(frozen=True)
class Rates:
    """The rates that the user gave, the file states, and its ``device`` usually has, or always if ``fixed``."""

    user: float | None = None
    stated: float | None = None
    usual: float | None = None
    device: str = ""
    fixed: bool = False


def rises(values: np.ndarray) -> bool:
    """Whether the first values of a column may be times. Stamps of arrival repeat, and step back a little."""
    values = values[np.isfinite(values)]
    half = len(values) // 2
    return bool(
        half and np.mean(values[half : 2 * half] >= values[:half]) > 0.9 and np.mean(np.diff(values) >= 0) > 0.8
    )


def is_even_clock(values: np.ndarray) -> bool:
    """Whether the first values of a column without a name are times. A drifting electrode rises too, but unevenly."""
    steps = np.diff(values.astype(float))
    if len(steps) < 8 or not (steps >= 0).all() or not values[-1] > values[0]:
        return False
    usual = np.median(steps)
    return bool(values[0] > _UNIX_SECONDS[0] or (0 < usual != 1 and np.ptp(np.quantile(steps, (0.05, 0.95))) <= usual))


def unix_scale(values: np.ndarray) -> float | None:
    """How many of these numbers make a second, if they are Unix times in s, ms, µs or ns."""
    typical = np.median(known) if len(known := values[np.isfinite(values)]) else 0
    return next((scale for scale in _TIME_UNITS if _UNIX_SECONDS[0] < typical / scale < _UNIX_SECONDS[1]), None)


def in_seconds(stamps: np.ndarray, name: str) -> tuple[np.ndarray | None, float | None]:
    """The stamps in seconds and the rate that they give, or None if they merely count the samples."""
    known = stamps[np.abs(stamps) < LATEST_STAMP]
    if len(known) < 2:
        return None, None
    scale = unix_scale(known)
    if scale is None and (unit := re.search(r"(?<![a-z])(ms|msec|millis\w*|s|secs?|seconds)\W*$", name, re.IGNORECASE)):
        scale = 1e3 if unit[1].lower().startswith("m") else 1
    if scale is None:
        lag = max(1, min(1024, len(known) // 2))
        step = float(np.median(known[lag:] - known[:-lag])) / lag
        if step == 1 and (known == np.round(known)).all():
            return None, None
        scale = next((one for one in _TIME_UNITS if step / one <= 1 / _LOWEST_RATE), 1)
    seconds = filled(stamps) / scale
    return seconds, measure_rate(seconds)


def settle_rate(rates: Rates, seconds: np.ndarray | None, measured: float | None, source: str) -> float | None:
    """The rate to use, or None if nothing tells it."""
    known = rates.user or rates.stated or rates.usual
    if seconds is None or measured is None:
        if known and not (rates.user or rates.stated or rates.fixed):
            log.warning(
                "%s states no rate, so it is taken as the %s's %g Hz. See --sfreq.", source, rates.device, known
            )
        return known
    is_stated = bool(rates.user or rates.stated)
    if known and abs(measured / known - 1) < (RATE_TOLERANCE if is_stated else AGREEMENT):
        return known
    if known and measured >= _LOWEST_RATE and len(seconds) < _FEWEST_STAMPS:
        return known
    if is_stated:
        log.warning("%s: its stamps give %.4g Hz, and not the stated %g Hz, which is used.", source, measured, known)
        return known
    if measured < _LOWEST_RATE:
        raise P300Error(
            f"{source} has one row every {1 / measured:.3g} s, which is too seldom for a P300: most samples were not "
            "saved. Record every sample (in Mind Monitor, set the recording interval to Constant)."
        )
    if rates.fixed:
        raise P300Error(
            f"{source}: its time stamps give {measured:.4g} Hz, but a {rates.device} samples at {known:g}. If the "
            "signal was resampled, or the stamps are wrong, state the true rate with --sfreq or dataset.sfreq."
        )
    nearest = min(USUAL_RATES, key=lambda rate: abs(rate - measured))
    is_counted = np.nanmedian(np.abs(np.diff(seconds[:10_000]) * measured - 1)) < 1e-3
    return float(nearest) if abs(measured / nearest - 1) < _DRIFT and not is_counted else measured


def at_rate(seconds: np.ndarray, measured: float | None, sfreq: float) -> np.ndarray:
    """The stamps as they are, if the sample clock can follow them. Others are scaled, to still show where they jump."""
    return seconds if not measured or can_follow(measured, sfreq) else seconds * (measured / sfreq)


def counter_breaks(counter: np.ndarray, source: str) -> tuple[int, ...]:
    """The samples before which a counter skips, in a signal that has no stamps."""
    breaks = np.flatnonzero(counter_skips(counter)[0])
    if len(breaks):
        log.warning("%s: its counter skips at the samples %s. No epoch crosses a gap.", source, listing(breaks, 5))
    return tuple(breaks.tolist())


def filled(times: np.ndarray) -> np.ndarray:
    """With those that are missing or damaged put between their neighbours."""
    known = np.abs(times) < LATEST_STAMP
    return times if known.all() else np.interp(np.arange(len(times)), np.flatnonzero(known), times[known])


def find_breaks(
    times: np.ndarray, sfreq: float, source: str, least_lost: int = 1, counter: np.ndarray | None = None
) -> tuple[int, ...]:
    """The rows that follow a jump in ``times`` (seconds), forwards by ``least_lost`` samples or more, or far back.

    A loss that the device's ``counter`` shows is a break, however small the jump.
    """
    if not (np.abs(times) < LATEST_STAMP).any():
        return ()
    times = filled(times)
    steps = np.diff(times)
    moving = np.abs(steps[steps != 0])
    if len(steps) > sfreq and len(moving) < 2 * len(steps) / sfreq:
        log.warning(
            "%s: its times are rounded to a second or more, as a spreadsheet does on saving. The samples are taken as "
            "consecutive at %g Hz, so a short dropout would go unseen. Use the original file if you have it.",
            source,
            sfreq,
        )
        breaks = np.flatnonzero(np.abs(steps) > 1.5 * moving.min(initial=np.inf)) + 1
    else:
        _, breaks = place_markers(times, np.zeros(0), sfreq, counter)
        steps = np.diff(unspread(times, sfreq))
        is_counted = counter is not None and counter_skips(counter)[0][breaks] > 0
        breaks = breaks[is_counted | (np.abs(steps[breaks - 1]) * sfreq > least_lost + 0.5)]
    if len(breaks):
        jumps = (f"{steps[row - 1]:+.3f} s at sample {row}" for row in breaks)
        log.warning("%s: time jumps by %s. No epoch crosses a jump.", source, listing(jumps, 3))
    return tuple(breaks.tolist())
