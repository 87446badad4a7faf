"""Columns of times: what their cells mean, and which of several is the clock."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from p300dl.core.text.table_form import CLOCK
from p300dl.formats.series.clock import TIME, is_even_clock, rises, unix_scale
from p300dl.formats.series.events import key_of

if TYPE_CHECKING:
    import pandas as pd

_SOME_MIDNIGHT = 1e9  # a time of day is put among Unix times, which are known to be in seconds
_UNNAMED = re.compile(r"(column|channel)\d+")


def seconds_of(cells: "Sequence[str] | pd.Series") -> np.ndarray:
    """Dates as Unix times, and numbers as they are. Other cells are NaN."""
    import pandas as pd

    text = pd.Series(cells, dtype=object).fillna("").astype(str).str.strip()
    if not text.head(50).str.contains(":").any():
        ungrouped = text.str.replace(r"[.,' \xa0\u202f](?=\d{3}(?:\D\d{3})*[.,]\d+$)", "", regex=True)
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
        if re.fullmatch(TIME, key_of(name)):
            return rises(values) or len(values) == 1
        return bool(unix_scale(values) and rises(values) and np.nanmax(values) > np.nanmin(values))

    clocks = [name for name, values in columns.items() if is_told(name, values)]
    clocks = clocks or [
        name for name, one in columns.items() if _UNNAMED.fullmatch(key_of(name)) and is_even_clock(one)
    ]
    steps = {name: np.diff(columns[name][np.isfinite(columns[name])]) for name in clocks}

    def rank(name: str) -> tuple:
        counts = len(steps[name]) > 0 and np.median(steps[name]) == 1 and not unix_scale(columns[name])
        is_coarse = 2 * np.count_nonzero(steps[name]) < max(map(np.count_nonzero, steps.values()))
        return not steps[name].any(), counts, is_coarse, name in dates

    return min(clocks, key=rank, default=None)
