"""Where an electrode sits, from its name in the 10-20, 10-10 or 10-05 system (Oostenveld and Praamstra 2001)."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

ROWS = {
    "n": -5, "fp": -4, "afp": -3.5, "af": -3, "aff": -2.5, "f": -2, "ffc": -1.5, "fft": -1.5, "fc": -1, "ft": -1,
    "fcc": -0.5, "ftt": -0.5, "c": 0, "t": 0, "ccp": 0.5, "ttp": 0.5, "cp": 1, "tp": 1, "cpp": 1.5, "tpp": 1.5, "p": 2,
    "ppo": 2.5, "po": 3, "poo": 3.5, "o": 4, "oi": 4.5, "i": 5,
}  # fmt: skip
"""Tenths of the way from nasion to inion, counted from Cz."""
_TENTH = np.pi / 10
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8", "t1": "ft9", "t2": "ft10"}
_TYPOS = {"p07": "po7", "p08": "po8", "0z": "oz"}
_EARS = {"a1": "t9", "a2": "t10", "m1": "tp9", "m2": "tp10"}
_REFERENCE = r"(ref|le|ar|avg|av|car|a1a2|m1m2|[am][12]|lm|rm)"
_ELECTRODE = re.compile(rf"({'|'.join(ROWS)})(z|10|[1-9])(h?)")


@cache
def electrode(name: str) -> str | None:
    """The electrode that a channel's name stands for, in lower case: ``fz`` for ``FZ``, ``Fz..`` and ``EEG Fz-REF``."""
    key = re.sub(r"^(eeg|raw)[\s_.:-]*", "", str(name).strip().casefold())
    key = re.sub(r"\s*[(\[].*[)\]]$", "", key).strip(" ._")
    key = re.sub(rf"[\s_:-]+{_REFERENCE}$", "", key)
    key = (_OLD_NAMES | _TYPOS).get(key, key)
    return key if key in _EARS or _ELECTRODE.fullmatch(key) else None


def _direction(from_top: float, from_front: float) -> np.ndarray:
    return np.array([np.sin(from_top) * np.sin(from_front), np.sin(from_top) * np.cos(from_front), np.cos(from_top)])


def _position(key: str) -> np.ndarray:
    letters, number, half = _ELECTRODE.fullmatch(_EARS.get(key, key)).groups()  # type: ignore[union-attr]
    row = ROWS[letters]
    midline = _direction(abs(row) * _TENTH, np.pi * (row > 0))
    if number == "z":
        return midline
    steps = (int(number) + 1) // 2 - 0.5 * bool(half)  # tenths from the midline; the ring through Fpz and T7 is at 4
    if abs(row) >= 4 and steps <= 1:  # these rows run along a ring
        right = _direction(abs(row) * _TENTH, np.pi / 2 + np.sign(row) * (5 - steps) * _TENTH)
    else:
        ring = _direction(max(steps, 4) * _TENTH, np.pi / 2 + np.clip(row, -4, 4) * _TENTH)
        angle, share = np.arccos(midline @ ring), min(steps / 4, 1)
        right = (np.sin((1 - share) * angle) * midline + np.sin(share * angle) * ring) / np.sin(angle)
    return right * [-1 if int(number) % 2 else 1, 1, 1]


def positions(ch_names: Sequence[str]) -> np.ndarray:
    """(channels, 3) on the unit sphere: to the right, to the front, and up. A channel with no known place is NaN."""
    if any(re.fullmatch(r"a3[12]", str(name).casefold()) for name in ch_names):
        return np.full((len(ch_names), 3), np.nan)  # BioSemi counts its leads A1 to D32, and C3 is then no place
    return np.array([_position(key) if (key := electrode(name)) else [np.nan] * 3 for name in ch_names]).reshape(-1, 3)
