"""Finding the signal among a MATLAB file's variables, and what the variables beside it say of it."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error, hint, listing
from p300dl.events.streams import MOST_SFREQ
from p300dl.formats.matlab.variables import Variables
from p300dl.formats.series.assembly import Series
from p300dl.formats.series.columns import has_key

FEWEST_SAMPLES = 32
RATE = r"fs(ample)?|sf|sr|srate|sfreq|rate|sampl(e|ing)(rate|freq(uency)?)(hz|numericvalue)?"
_NAMES = r"(ch|chan|channel|electrode|sensor)s?(names?|labels?)?(value)?|clab|labels?|names"
_UNIT = re.compile(r"[uµμmn]?V|(micro|milli)?volts?", re.IGNORECASE)
_MOST_LOOKUPS = 200_000
_SIGNAL = r"(raw)?(eeg)?(data|signals?|samples)?|x|y|cnt|trials?|epochs?"


@dataclass(frozen=True)
class Run:
    """A signal, and by their names the other variables: those of its own struct first, and none of another run's."""

    name: str
    signal: np.ndarray
    others: Variables

    @property
    def sfreq(self) -> float | None:
        names = self.find(RATE, lambda one: is_numeric(one) and one.size == 1 and 1 < one.item() <= MOST_SFREQ)
        return float(self.others[names[0]].item()) if names else None

    @property
    def unit(self) -> str | None:
        names = self.find(r"y?units?", lambda one: one.size == 1 and _UNIT.fullmatch(str(one.item())))
        return str(self.others[names[0]].item()) if names else None

    def channel_names(self, n_channels: int) -> list[str]:
        """The names, if a variable holds that many."""
        names = self.find(_NAMES, lambda one: not is_numeric(one) and one.size == len(np.unique(one)) == n_channels)
        return [str(one).strip() for one in self.others[names[0]].ravel()] if names else []

    def series(self, path: Path, signal: np.ndarray, names: Sequence[str]) -> Series:
        """Its ``signal``, turned to (..., channels, samples), with the unit and the rate that the file states."""
        with np.errstate(over="ignore", invalid="ignore"):
            signal = np.array(signal, np.float32, order="C")
        loaded = list(range(len(names)))
        units = dict.fromkeys(loaded, unit) if (unit := self.unit) else {}
        return Series(path=path, names=list(names), signal=signal, loaded=loaded, units=units, sfreq=self.sfreq)

    def find(self, pattern: str, fits: Callable[[np.ndarray], object]) -> list[str]:
        """The variables that ``fit``, and whose own name, or that with its struct's, has this key."""

        def is_named(name: str) -> bool:
            with_struct = "".join(_without_indices(name).split(".")[-2:])
            return has_key(leaf(name), pattern) or has_key(with_struct, pattern)

        return [name for name, one in self.others.items() if is_named(name) and fits(one)]

    def stated(self, stated: str, option: str, path: Path) -> str:
        if found := _called(self.others, stated):
            return found[0]
        raise P300Error(f"{option} is {stated!r}, but {path} has {inventory(self.others)}.{hint(stated, self.others)}")


def _without_indices(name: str) -> str:
    return re.sub(r"\(\d+\)", "", name)


def leaf(name: str) -> str:
    return _without_indices(name).rsplit(".", 1)[-1]


def is_numeric(array: np.ndarray) -> bool:
    return array.dtype.kind in "biuf"


def inventory(variables: Variables) -> str:
    """The variables with their shapes, the largest first."""

    def shown(array: np.ndarray) -> str:
        return "text" if not is_numeric(array) else "×".join(map(str, array.shape)) or f"{float(array):g}"

    largest = sorted(variables, key=lambda name: -variables[name].size)
    return listing((f"{name} ({shown(variables[name])})" for name in largest), 24) or "no arrays of numbers"


def _called(variables: Variables, stated: str) -> list[str]:
    """The variables that a user's name may mean: in full, without indices, or without their structs."""
    if stated in variables:
        return [stated]
    for short in (_without_indices, leaf, lambda name: leaf(name).lower()):
        if found := [name for name in variables if short(name) in (stated, stated.lower())]:
            return found
    return []


def find_runs(variables: Variables, pattern: str, stated: str | None, path: Path) -> list[Run]:
    """The variable ``stated``, or those that match a layout's ``pattern``, or else the largest and its namesakes."""
    arrays = {name: one for name, one in variables.items() if is_numeric(one) and 0 < one.ndim <= 3}
    arrays = {name: one for name, one in arrays.items() if one.size >= FEWEST_SAMPLES}
    if stated is not None:
        names = _called(arrays, stated)
    elif pattern:
        names = [name for name in arrays if re.fullmatch(pattern, name)]
    else:
        names = _likeliest(arrays, path)
    if not names:
        what = f"no signal named {stated}" if stated else "no signal"
        raise P300Error(f"{path} has {what}. It holds {inventory(variables)}. Name the signal's variable with --eeg.")
    names.sort(key=lambda name: "test" in name.lower())  # version 7.3 does not keep the order of variables
    own: dict[str, Variables] = {name: {} for name in names}
    shared: Variables = {}
    owners = _owners(names)
    for other in sorted(variables.keys() - own.keys(), key=lambda other: (other.count("."), other)):
        owner = next((owners[place] for place in (*_scopes(other), _index(other)) if place in owners), None)
        (shared if owner is None else own[owner])[other] = variables[other]
    if len(names) * len(shared) > _MOST_LOOKUPS:
        raise P300Error(f"{path} has {len(names):,} signals among {len(shared):,} variables. Choose one with --eeg.")
    return [Run(name, arrays[name], own[name] | shared) for name in names]


def _scopes(name: str) -> list[str]:
    """The structs that hold a variable, the nearest first."""
    parts = name.split(".")
    return [".".join(parts[:length]) for length in range(len(parts) - 1, 0, -1)]


def _owners(names: list[str]) -> dict[str, str]:
    """Each run by the struct and by the index that it alone has, as ``data.trial(2)`` goes with ``data.time(2)``."""
    places = [(place, name) for name in names for place in (_index(name), *_scopes(name)[:1]) if place]
    uses = Counter(place for place, _ in places)
    return {place: name for place, name in places if uses[place] == 1}


def _index(name: str) -> str:
    return "".join(re.findall(r"\(\d+\)", name))


def _likeliest(arrays: Variables, path: Path) -> list[str]:
    """The only large array that varies, or the only one of those with a usual name; and its namesakes."""
    lively = {name: one for name, one in arrays.items() if _varies(one)}
    if not lively:
        return []
    largest = max(one.size for one in lively.values())
    large = [name for name, one in lively.items() if 20 * one.size >= largest]
    matrices = [name for name in large if lively[name].ndim > 1] or large
    named = [name for name in matrices if has_key(leaf(name), _SIGNAL)] or matrices
    # One of the same shape is another version of the signal, such as a filtered one, unless it is EEGLAB's sources.
    shapes = {lively[name].shape for name in named}
    named += [
        name for name in matrices if name not in named and lively[name].shape in shapes and leaf(name) != "icaact"
    ]
    if len(set(map(leaf, named))) > 1:
        raise P300Error(
            f"{path} holds several signals: {inventory({name: lively[name] for name in named})}. Choose one, as in "
            f"--eeg {named[0]} or dataset.eeg."
        )
    return named


def _varies(array: np.ndarray) -> bool:
    """Whether the array goes up and down, as no clock and no line of markers does."""
    stretch = np.moveaxis(array, int(np.argmax(array.shape)), 0)
    stretch = stretch[max(0, len(stretch) // 2 - 128) :][:256].astype(float)
    return bool(np.max(np.mean(stretch[1:] < stretch[:-1], axis=0), initial=0) > 0.15)
