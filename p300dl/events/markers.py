"""The few markers that the engine acts on, and our own dialect, which states them outright."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.core.options import number
from p300dl.core.recordings.acts import IDLE, MOST_CANDIDATES, as_prior
from p300dl.core.recordings.places import as_positions


class Malformed(ValueError):
    """A marker that cannot be understood. The engine reports it and goes on."""


@dataclass(frozen=True, eq=False)
class Marker:
    """``kind`` is act_start, flash, round_end, act_end, act_cancel, target or break.

    ``counted`` says that the dialect marks its own rounds. ``value`` is an act's id, a flash's round, or a target.
    ``names`` are those of an act's candidates, if it states them. ``has_rounds`` is false for an act whose
    flashes a planner picks. ``numbered_by`` names the sender while the ids are still its own. ``first_id`` is what a
    game of BCI Essentials calls its first object. The fields after it are as in ``Acts``.
    """

    kind: str
    value: int | None = None
    lit: tuple[int, ...] = ()
    n_candidates: int | None = None
    prior: np.ndarray | None = None
    counted: bool = False
    names: tuple[str, ...] = ()
    has_rounds: bool = True
    numbered_by: str = ""
    first_id: int | None = None
    positions: np.ndarray | None = None
    full_proof: bool = False
    stop_at: float | None = None
    chances: np.ndarray | None = None


def as_index(value: Any, name: str, below: int = 2**62, first: int = 0) -> int:
    """A whole number that counts from ``first``, as one that counts from 0."""
    value = value.item() if isinstance(value, np.generic) else value
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not is_number or not 0 <= value - first < below or value != int(value):
        raise Malformed(f"{name} must be a whole number from {first}" + f" to {first + below - 1}" * (below < 2**62))
    return int(value) - first


def first_id_of(lit: Collection[int], n_candidates: int) -> int | None:
    """0 or 1, if a flash's ids show where they count from: only then can there be an id 0, or an id ``n``."""
    return 0 if 0 in lit else 1 if n_candidates in lit else None


def own_marker(message: dict[str, Any], first_id: int = 0) -> Marker:
    kind = message.get("event")
    if kind == "act_start":
        return _act_start(message)
    if kind == "flash":
        lit = message.get("lit")
        lit = lit.tolist() if isinstance(lit, np.ndarray) else lit
        if not isinstance(lit, list | tuple):
            raise Malformed("lit must be a list of candidates")
        round_id = None if message.get("round") is None else as_index(message["round"], "round")
        ids = tuple(as_index(one, "lit", MOST_CANDIDATES, first_id) for one in lit)
        return Marker(kind, round_id, ids, counted=round_id is not None, chances=_chances(message.get("chances")))
    if kind == "target":
        target = message.get("target")
        return Marker(kind, IDLE if target == "none" else as_index(target, "target", first=first_id))
    if kind in ("round_end", "act_end", "act_cancel", "break"):
        return Marker(kind)
    raise Malformed("event must be act_start, flash, round_end, act_end, act_cancel, target or break")


def _act_start(message: dict[str, Any]) -> Marker:
    size = as_index(message.get("candidates"), "candidates", MOST_CANDIDATES + 1)
    if size == 0:
        raise Malformed("candidates must be 1 or more")
    act = None if message.get("act") is None else as_index(message["act"], "act")
    try:
        prior = as_prior(message.get("prior"), size)
        positions = None if message.get("positions") is None else as_positions(message["positions"], size)
    except (P300Error, OverflowError) as error:
        raise Malformed(str(error)) from None
    stop_at = message.get("stop_at")
    if stop_at is not None and not number(above=0, most=1).holds(stop_at):
        raise Malformed("stop_at must be a number above 0 and at most 1")
    names = message.get("names")
    if not isinstance(names, list | tuple) or len(names) != size:
        names = ()  # they bear on no decision, so they are never refused
    return Marker(
        "act_start",
        act,
        n_candidates=size,
        prior=prior,
        names=tuple(map(str, names)),
        has_rounds=message.get("rounds") is not False,
        positions=positions,
        full_proof=bool(message.get("full_proof")),
        stop_at=stop_at,
    )


def _chances(stated: Any) -> np.ndarray | None:
    if stated is None:
        return None
    try:
        chances = np.array(stated, float)
    except (TypeError, ValueError, OverflowError):
        chances = np.array(np.nan)
    if chances.ndim != 1 or np.isnan(chances).any():
        raise Malformed("chances must be a list of numbers, one per candidate")
    return chances
