"""Markers in three dialects, turned into the few that the engine acts on. ``docs/online.md`` lists them."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from p300dl.core.errors import require
from p300dl.core.recordings.places import grid_positions
from p300dl.core.recordings.read_options import FlashOptions
from p300dl.events.essentials import Essentials
from p300dl.events.markers import Malformed, Marker, as_index, first_id_of, own_marker
from p300dl.events.openvibe_codes import DEFAULT_GRID, OpenVibeCodes

_MOST_GROUPS = 255  # OpenViBE has no more labels

Timed = tuple[int | None, Any]
"""A stored marker's sample, or None where there is no signal, and the marker as it was sent."""


def unwrapped(raw: Any) -> Any:
    """A marker as a dict, text or a whole number, out of the one-channel sample or the digits that it came in."""
    if isinstance(raw, list | tuple | np.ndarray) and getattr(raw, "shape", None) != () and len(raw):
        raw = raw[0]
    if isinstance(raw, bytes):
        raw = raw.decode(errors="replace")
    if isinstance(raw, str):
        raw = raw.strip()
        return int(raw) if raw.isdecimal() and len(raw) < 12 else raw
    raw = raw.item() if isinstance(raw, np.generic) else raw
    return int(raw) if isinstance(raw, float) and raw.is_integer() else raw


class Dialects:
    """Reads any of the dialects, marker by marker.

    OpenViBE and BCI Essentials show how they number things only in the course of a round. So pass each marker from
    :meth:`read` through :meth:`resolved` before acting on it, if possible once :meth:`must_wait` is false.

    ``grid`` is the (rows, columns) of an OpenViBE speller, and gives places to any other act that fills it and states
    none. ``first_id`` is 0 or 1, for what the first candidate is called in the other dialects. Without it, ours count
    from 0, and BCI Essentials' are judged by their ids.
    """

    def __init__(self, grid: tuple[int, int] | None = None, first_id: int | None = None) -> None:
        FlashOptions(grid=grid, first_id=first_id)
        require(grid is None or sum(grid) <= _MOST_GROUPS, "--grid", grid, "rows and columns, such as 6x6")
        self._openvibe, self._essentials = OpenVibeCodes(grid or DEFAULT_GRID), Essentials(first_id)
        self._grid = grid
        self._senders: dict[str, OpenVibeCodes | Essentials] = {
            sender.NAME: sender for sender in (self._openvibe, self._essentials)
        }
        self._first_id, self._size = first_id or 0, 0
        self._own_first_ids: set[int | None] = set()

    @property
    def own_count_from_one(self) -> bool:
        """Whether flashes in our dialect have lit the id that is one too high, and never id 0."""
        return self._own_first_ids - {None} == {1}

    def read(self, raw: Any) -> list[Marker]:
        raw = unwrapped(raw)
        if isinstance(raw, int | float):
            markers = self._openvibe.read(as_index(raw, "a code"))
            return [_in_grid(marker, self._grid or DEFAULT_GRID) for marker in markers]
        if isinstance(raw, str) and raw.startswith("{"):
            try:
                raw = json.loads(raw)
            except (json.JSONDecodeError, RecursionError):
                raise Malformed("it is not valid JSON") from None
        if not isinstance(raw, dict):
            markers = self._essentials.read(raw if isinstance(raw, str) else "")
            return [_in_grid(marker, self._grid) for marker in markers]
        marker = own_marker(raw, self._first_id)
        self._size = marker.n_candidates or self._size
        self._own_first_ids.add(first_id_of(marker.lit, self._size))
        return [_in_grid(marker, self._grid)]

    def must_wait(self, marker: Marker) -> bool:
        """Whether markers that are still to come will tell what this one's ids mean."""
        return bool(marker.numbered_by) and not self._senders[marker.numbered_by].is_settled

    def resolved(self, marker: Marker) -> list[Marker]:
        """The marker with its candidates counted from 0, or none if it says nothing. It may raise ``Malformed``."""
        return self._senders[marker.numbered_by].resolved(marker) if marker.numbered_by else [marker]

    def doubts(self) -> list[str]:
        """What had to be assumed since the last call, with the remedy."""
        found = []
        for sender in self._senders.values():
            found += sender.doubts
            sender.doubts = []
        return found


def _in_grid(marker: Marker, grid: tuple[int, int] | None) -> Marker:
    """With the grid's places, if its act fills the grid and states none. One column stands for objects anywhere."""
    if grid is None or min(grid) < 2 or marker.positions is not None or marker.n_candidates != grid[0] * grid[1]:
        return marker
    return replace(marker, positions=grid_positions(*grid))
