"""Matching channels by name, and their units."""

from collections.abc import Sequence

import numpy as np

from p300dl.core.arrays import median
from p300dl.core.channels.electrodes import electrode
from p300dl.core.errors import P300Error, listing

_MICROVOLTS = {
    "v": 1e6, "volt": 1e6, "mv": 1e3, "millivolt": 1e3, "uv": 1.0, "microvolt": 1.0, "nv": 1e-3, "nanovolt": 1e-3,
}  # fmt: skip
_TYPICAL_MICROVOLTS = (0.1, 5e3)
EEG_MICROVOLTS = (1.0, 500.0)
"""The usual deviations of EEG. They span less than a factor of 1000, so that one unit at most can fit."""
FLAT_MICROVOLTS = 1e-4
"""A channel that varies less than this is dead or railed. It is absolute: real channels may be badly scaled."""
RAIL_MICROVOLTS = 500.0
"""A channel that stands still this far from zero is at its amplifier's limit, and not dead."""


def channel_key(name: str) -> str:
    return str(name).strip().casefold()


def match_channels(wanted: Sequence[str], present: Sequence[str], source: str) -> list[int]:
    """The position of each wanted channel among those present, by its name or else by the electrode that it names."""
    keys, electrodes = [channel_key(name) for name in present], [electrode(name) for name in present]

    def find(name: str) -> list[int]:
        same = [index for index, key in enumerate(keys) if key == channel_key(name)]
        return same or [index for index, own in enumerate(electrodes) if own and own == electrode(name)]

    found = [find(name) for name in wanted]
    if missing := [name for name, places in zip(wanted, found, strict=True) if not places]:
        raise P300Error(
            f"{source} lacks the channels {listing(missing)}; it has {listing(present, 32)}. Rename them if they are "
            "there under other names. Otherwise train for the channels that you have (dataset.channels=[...]), or "
            "calibrate without a model. The model anycap takes any channels."
        )
    if twice := [name for name, places in zip(wanted, found, strict=True) if len(places) > 1]:
        raise P300Error(f"{source} has several channels named {listing(twice)}. Give each a name of its own.")
    return [places[0] for places in found]


def to_microvolts(unit: str) -> float:
    """The factor from a unit's name to µV."""
    key = str(unit).strip().lower().replace("µ", "u").replace("μ", "u").removesuffix("s")
    if key not in _MICROVOLTS:
        raise P300Error(f"The unit {unit!r} is unknown. Use V, mV, uV or nV.")
    return _MICROVOLTS[key]


def amplitude(segments: np.ndarray) -> float:
    """The typical deviation of (segments, channels, samples), unmoved by offsets, transients and flat channels."""
    segments = segments[:: max(1, len(segments) // 200)]
    deviations = 1.48 * median(np.abs(segments - median(segments, -1)[..., None]), -1)
    live = deviations[deviations > 0]
    # A board's accelerometers, in g and without a name, can outnumber its electrodes.
    like_eeg = live[(live >= EEG_MICROVOLTS[0]) & (live <= EEG_MICROVOLTS[1])]
    return float(np.median(like_eeg if 3 * len(like_eeg) >= len(live) else live)) if len(live) else 0.0


def amplitude_fault(microvolts: float) -> str | None:
    """Why a deviation cannot be EEG in µV, if it cannot."""
    if microvolts == 0 or _TYPICAL_MICROVOLTS[0] <= microvolts <= _TYPICAL_MICROVOLTS[1]:
        return None
    return (
        f"its typical amplitude is {microvolts:.3g} µV, where EEG has about 2 to 100, so its unit is probably wrong. "
        "State the unit of the stored numbers (V, mV, uV or nV) with dataset.unit or --unit."
    )
