"""A signal's time stamps: which column holds them, what they are in seconds, and where they jump."""

import logging
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from p300dl.core.errors import listing
from p300dl.core.text.table_form import CLOCK
from p300dl.events.clock import LATEST_STAMP, measure_rate, unspread
from p300dl.events.counter import counter_skips
from p300dl.events.stamps import place_markers
from p300dl.formats.series.columns import has_key, key_of

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)

TIME = r"t|(lsl|unix|board|original|sample|elapsed)?time.*|.*timestamps?|sec(ond)?s?|ms|date(time)?"
"""The keys of columns that may hold time stamps."""
COUNTER = r"(sample|packet|package)?(counter|cnt|index)|adcsequence"
LOWEST_RATE = 16.0
"""In Hz. A slower signal cannot show a P300."""
USUAL_RATES = (100, 120, 125, 128, 160, 200, 220, 240, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048)
_UNIX_SECONDS = (3e8, 5e9)  # the years 1979 to 2128
_TIME_UNITS = (1, 1e3, 1e6, 1e9)  # in a second
_SOME_MIDNIGHT = 1e9  # a time of day is put among Unix times, which are known to be in seconds
_UNNAMED = re.compile(r"(column|channel)\d+")


def seconds_of(cells: "Sequence[str] | pd.Series") -> np.ndarray:
    """Dates as Unix times, and numbers as they are. Other cells are NaN."""
    import pandas as pd

    text = pd.Series(cells, dtype=object).fillna("").astype(str).str.normalize("NFKC").str.strip()
    if not text.head(50).str.contains(":").any():
        ungrouped = text.str.replace(r"[.,' ](?=\d{3}(?:\D\d{3})*[.,]\d+$)", "", regex=True)
        plain = ungrouped.str.replace(",", ".").str.replace("−", "-")
        return np.nan_to_num(
            pd.to_numeric(plain, errors="coerce").to_numpy(float), nan=np.nan, posinf=np.nan, neginf=np.nan
        )
    text = text.str.replace(",", ".")
    if text.head(50).str.contains(" days ").any():  # pandas' own durations
        return pd.to_timedelta(text, errors="coerce").dt.total_seconds().to_numpy(float)
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    if dates.notna().any():
        return (dates.dt.tz_localize(None).to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")
    # Other dates may have the day or the month first, so only their time counts.
    hours, minutes, seconds = text.str.extract(CLOCK).astype(float).to_numpy().T
    return _SOME_MIDNIGHT + 3600 * np.nan_to_num(hours) + 60 * minutes + seconds


def likeliest_clock(columns: Mapping[str, np.ndarray], dates: Sequence[str] = ()) -> str | None:
    """The column of time stamps, by the first values of each. ``dates`` are those that were written as dates.

    A column that rises may be one if its name says so or if it holds Unix time; failing those, if it has no name and
    rises evenly. The finest wins. Among equals, numbers go before dates, and both before a mere count.
    """

    def is_told(name: str, values: np.ndarray) -> bool:
        if has_key(name, TIME):
            return rises(values) or len(values) == 1
        return bool(unix_scale(values) and rises(values) and np.nanmax(values) > np.nanmin(values))

    clocks = [name for name, values in columns.items() if is_told(name, values)]
    if not clocks:
        clocks = [name for name in columns if _UNNAMED.fullmatch(key_of(name)) and _rises_evenly(columns[name])]
    steps = {name: np.diff(columns[name][np.isfinite(columns[name])]) for name in clocks}

    def rank(name: str) -> tuple:
        counts = len(steps[name]) > 0 and np.median(steps[name]) == 1 and not unix_scale(columns[name])
        is_coarse = 2 * np.count_nonzero(steps[name]) < max(map(np.count_nonzero, steps.values()))
        return not steps[name].any(), counts, is_coarse, name in dates

    return min(clocks, key=rank, default=None)


def rises(values: np.ndarray) -> bool:
    """Whether the first values of a column may be times. Stamps of arrival repeat, and step back a little."""
    values = values[np.isfinite(values)]
    half = len(values) // 2
    return bool(
        half and np.mean(values[half : 2 * half] >= values[:half]) > 0.9 and np.mean(np.diff(values) >= 0) > 0.8
    )


def _rises_evenly(values: np.ndarray) -> bool:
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


def in_seconds(stamps: np.ndarray | None, name: str) -> tuple[np.ndarray | None, float | None]:
    """The stamps in seconds and the rate that they give, or None if there are none or they merely count."""
    if stamps is None or len(known := stamps[np.abs(stamps) < LATEST_STAMP]) < 2:
        return None, None
    scale = unix_scale(known)
    if scale is None and (unit := re.search(r"(?<![a-z])(ms|msec|millis\w*|s|secs?|seconds)\W*$", name, re.IGNORECASE)):
        scale = 1e3 if unit[1].lower().startswith("m") else 1
    if scale is None:
        lag = max(1, min(1024, len(known) // 2))
        step = float(np.median(known[lag:] - known[:-lag])) / lag
        if step == 1 and (known == np.round(known)).all():
            return None, None
        scale = next((one for one in _TIME_UNITS if step / one <= 1 / LOWEST_RATE), 1)
    seconds = filled(stamps) / scale
    return seconds, measure_rate(seconds)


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
