"""The markers of BCI Essentials for Unity, and the predictions that its games expect.

Its objects count from 0 in releases before March 2025, and from 1 since. Nothing in a marker says which.
"""

from collections.abc import Sequence
from dataclasses import replace

from p300dl.core.recordings.acts import MOST_CANDIDATES
from p300dl.events.markers import Malformed, Marker, first_id_of

_BORDERS = ("trial started", "trial ends")
_COMMANDS = ("training complete", "train classifier", "update classifier", "done with all rs")


class Essentials:
    """Reads ``p300,<mode>,<objects>,<target>,<id>,...``. An act starts at its first flash, which tells its size."""

    NAME = "BCI Essentials"

    def __init__(self, first_id: int | None) -> None:
        self.is_settled = first_id is not None
        self.doubts: list[str] = []
        self._first_id, self._has_doubted = first_id, False
        self._has_trials, self._is_in_trial, self._target = False, False, -1

    def read(self, text: str) -> list[Marker]:
        lowered = text.lower()
        if lowered in _BORDERS:
            self.is_settled |= self._is_in_trial  # a whole trial has shown all that it will
            self._has_trials, self._is_in_trial = True, False
            return [Marker("act_end")]
        if lowered.startswith(_COMMANDS):
            return []
        size, target, lit = _fields(lowered)
        if self._first_id is None:
            self._first_id = 0 if target == 0 else first_id_of(lit, size)
            self.is_settled |= self._first_id is not None
        # Where nothing marks the trials, only another target shows that an act is over.
        starts = not self._is_in_trial if self._has_trials else target != self._target
        self._is_in_trial, self._target = True, target
        markers = [Marker("act_start", n_candidates=size)] if starts else []
        markers.append(Marker("flash", None, lit, size, numbered_by=self.NAME))
        if target >= 0:
            markers.append(Marker("target", target, n_candidates=size, numbered_by=self.NAME))
        return markers

    def resolved(self, marker: Marker) -> list[Marker]:
        if self._first_id is None and not self._has_doubted:
            self._has_doubted = True
            self.doubts.append(
                "BCI Essentials counts objects from 1 since March 2025, and from 0 before. No flash lit a first or a "
                "last object to tell which, so they are taken to count from 0. State it with --first-id 0 or 1."
            )
        first, size = self._first_id or 0, marker.n_candidates or 0
        if marker.value is not None:  # a target beyond the objects is how older games say that there is none
            return [Marker("target", marker.value - first)] if 0 <= marker.value - first < size else []
        if not all(first <= one < first + size for one in marker.lit):
            raise Malformed(f"its ids must run from {first} to {first + size - 1}, as stated or as those before it did")
        return [replace(marker, lit=tuple(one - first for one in marker.lit), numbered_by="", first_id=first)]


def _fields(text: str) -> tuple[int, int, tuple[int, ...]]:
    fields = [field.strip() for field in text.rstrip(",").split(",")]
    if fields[0] != "p300":
        raise Malformed("it is in no known dialect")
    try:
        size, target, *lit = (int(field) for field in fields[2:])
    except ValueError:
        raise Malformed("expected p300,<mode>,<objects>,<target>,<id>,...") from None
    if not 0 < size <= MOST_CANDIDATES or not all(0 <= one <= size for one in lit):
        raise Malformed(f"it must light ids of its {size} objects")
    return size, target, tuple(lit)


def prediction(label: int, posterior: Sequence[float]) -> str:
    """A choice as games read it, such as ``2:[0.1000 0.9000]``. Their pattern allows no exponent and no comma."""
    return f"{label}:[{' '.join(f'{chance:.4f}' for chance in posterior)}]"
