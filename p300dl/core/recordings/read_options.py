"""What a user can state about a file, where the file does not say it or says it wrongly."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.channels.matching import to_microvolts
from p300dl.core.errors import require
from p300dl.core.recordings.labels import Codes


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of :func:`p300dl.read`, which explains them. Each is also a flag, and a key under ``dataset``."""

    format: str | None = None
    unit: str | None = None
    sfreq: float | None = None
    ch_names: Sequence[str] | None = None
    codes: Codes | None = None
    events: str | Path | Mapping[str, Any] | None = None
    grid: tuple[int, int] | None = None
    display_latency: float | None = None
    eeg: str | None = None
    markers: str | None = None
    targets: bool = True
    channels: Sequence[str] | None = None
    time: str | None = None
    events_from: str | float | None = None
    first_id: int | None = None

    def __post_init__(self) -> None:
        self.gain()
        for name, (is_valid, expected) in _EXPECTED.items():
            value = getattr(self, name)
            require(value is None or is_valid(value), f"The option {name}", value, expected)
        for option in ("ch_names", "channels"):
            if (names := getattr(self, option)) is not None:
                object.__setattr__(self, option, tuple(str(name).strip() for name in names))
        if self.events_from is not None and self.events_from not in _ORIGINS:
            object.__setattr__(self, "events_from", float(self.events_from))
        if self.grid is not None:
            object.__setattr__(self, "grid", tuple(map(int, self.grid)))

    def gain(self, stored: str = "uV") -> float:
        """The factor to µV of numbers that the format keeps in the unit ``stored``."""
        return to_microvolts(self.unit or stored)


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence | np.ndarray) and not isinstance(value, str) and len(value) > 0


def _are_names(value: Any) -> bool:
    return _is_list(value) and all(str(name).strip() for name in value)


def _are_whole(value: Any) -> bool:
    return all(isinstance(one, Integral) for one in (value if _is_list(value) else [value]))


def _is_origin(value: Any) -> bool:
    is_seconds = re.fullmatch(r"[+-]?\d+\.?\d*(e[+-]?\d\d?)?", str(value))
    return isinstance(value, str | Real) and (value in _ORIGINS or bool(is_seconds))


_ORIGINS = ("start", "trigger", "clock")
_EXPECTED = {
    "events_from": (_is_origin, "start, trigger, clock, or the second of the signal at which the events' times are 0"),
    "first_id": (lambda first: isinstance(first, Integral) and first in (0, 1), "0 or 1"),
    "sfreq": (lambda rate: isinstance(rate, Real) and 0 < float(rate) < math.inf, "a rate in Hz, such as 256"),
    "ch_names": (_are_names, "a list of names, such as [Fz, Cz, Pz]"),
    "channels": (_are_names, "a list of names or positions, such as [Fz, Cz, Pz], [2-9] or [auto, -Fp1]"),
    "codes": (
        lambda codes: isinstance(codes, Mapping) and all(map(_are_whole, codes.values())),
        "classes with their codes, such as {target: 2, nontarget: [1, 3]}",
    ),
    "events": (lambda events: isinstance(events, str | Path | Mapping), "an event map, its YAML file, or a table"),
    "grid": (
        lambda grid: _is_list(grid) and len(grid) == 2 and _are_whole(grid) and min(grid) >= 1,
        "rows and columns, such as [6, 6]",
    ),
    "display_latency": (lambda time: isinstance(time, Real) and abs(float(time)) <= 2, "in seconds, such as 0.04"),
}
