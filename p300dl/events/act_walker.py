"""From markers to acts and rounds. Files and the live engine both go through this walker, so they cannot disagree."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from p300dl.core.recordings.acts import UNKNOWN, are_chances
from p300dl.events.grouping import Round
from p300dl.events.markers import Marker


@dataclass(eq=False)
class MarkedAct:
    """An act as its markers have told it so far. ``prior`` is (candidates,), and 0 where one is not offered."""

    id: int
    prior: np.ndarray
    names: tuple[str, ...] = ()
    has_rounds: bool = True
    positions: np.ndarray | None = None
    full_proof: bool = False
    stop_at: float | None = None
    first_id: int | None = None
    target: int = UNKNOWN
    is_open: bool = True
    is_cancelled: bool = False
    n_flashes: int = 0
    n_rounds: int = 0

    @property
    def size(self) -> int:
        return len(self.prior)


class Step(NamedTuple):
    """What a marker meant for ``act``. ``kind`` is act_start, flash, round_end, act_end, act_cancel or target.

    A flash has ``lit``, bool (candidates,), its number in the act, its round and, if it was planned, ``chances``.
    """

    kind: str
    act: MarkedAct
    lit: np.ndarray = np.zeros(0, bool)
    flash: int = 0
    round: int = 0
    chances: np.ndarray | None = None


class Stray(Exception):
    """A marker that fits no act. It changes nothing."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason, self.detail = reason, detail


class ActWalker:
    """Takes markers in time order, and says what each means. It keeps only the latest act, as ``act``."""

    def __init__(self) -> None:
        self.act: MarkedAct | None = None
        self._started, self._rounds_are_marked = -math.inf, False
        self._round, self._stated_round = Round(0), -1

    def forget_time(self) -> None:
        """The clock was reset, so a marker from before the act's start is no longer late."""
        self._started = -math.inf

    def take(self, marker: Marker, time: float) -> list[Step]:
        """The steps that a marker brings about, in order. Raises :class:`Stray` for one that fits no act."""
        if marker.kind == "flash":
            return self._flash(marker, time)
        if time < self._started:
            raise Stray("late_marker", f"this {marker.kind} belongs before the current act")
        if marker.kind == "act_start":
            return self._start(marker, time)
        if marker.kind == "act_end":
            return self.end_act()
        if marker.kind == "act_cancel":
            return self.end_act(cancel=True)
        if marker.kind == "round_end":
            self._rounds_are_marked = True
            return self._end_round() if self.act and self.act.has_rounds else []
        return self._target(marker.value) if marker.kind == "target" else []

    def end_act(self, *, cancel: bool = False) -> list[Step]:
        if self.act is None or not self.act.is_open:
            return []
        self.act.is_open, self.act.is_cancelled = False, cancel
        return [Step("act_cancel" if cancel else "act_end", self.act)]

    def _start(self, marker: Marker, time: float) -> list[Step]:
        steps, size = self.end_act(), marker.n_candidates or 1
        following = self.act.id + 1 if self.act else 0
        prior = np.full(size, 1 / size) if marker.prior is None else marker.prior
        act_id = following if marker.value is None else marker.value
        self.act = MarkedAct(
            act_id, prior, marker.names, marker.has_rounds, marker.positions, marker.full_proof, marker.stop_at
        )
        self._started, self._stated_round = time, -1
        self._round = Round(int(np.count_nonzero(prior)))
        return [*steps, Step("act_start", self.act)]

    def _target(self, target: int | None) -> list[Step]:
        if self.act is None or target is None or target >= self.act.size:
            raise Stray("malformed_marker", f"target {target} fits no act")
        is_new, self.act.target = self.act.target != target, target
        return [Step("target", self.act)] if is_new else []

    def _end_round(self) -> list[Step]:
        if self.act is None or not self.act.is_open or not self._round.n_flashes:
            return []
        self.act.n_rounds += 1
        self._round = Round(self._round.n_candidates)
        return [Step("round_end", self.act)]

    def _flash(self, marker: Marker, time: float) -> list[Step]:
        steps: list[Step] = []
        size = self.act.size if self.act and self.act.is_open else None
        if time >= self._started and marker.n_candidates not in (None, size):
            # These dialects state the size in every flash, so a lost start marker costs nothing.
            steps += self._start(
                Marker("act_start", n_candidates=marker.n_candidates, positions=marker.positions), time
            )
        act = self.act
        if time < self._started or act is None or not act.is_open:
            raise Stray("outside_act", "it belongs to no open act; send act_start first")
        if max(marker.lit, default=0) >= act.size:
            remedy = "; ids count from 0, unless you give --first-id 1" * (max(marker.lit) == act.size)
            raise Stray("malformed_marker", f"it lights {max(marker.lit)} of {act.size} candidates{remedy}")
        lit = np.zeros(act.size, bool)
        lit[list(marker.lit)] = True
        if marker.chances is not None and not (len(marker.chances) == act.size and are_chances(marker.chances, lit)):
            raise Stray("malformed_marker", f"chances must be {act.size} numbers from 0 to 1, above 0 for those lit")
        if act.has_rounds and marker.value is not None and marker.value > self._stated_round:
            steps += self._end_round()
            self._stated_round = marker.value
        steps.append(Step("flash", act, lit, act.n_flashes, act.n_rounds, marker.chances))
        act.n_flashes, act.first_id = act.n_flashes + 1, marker.first_id
        self._round.n_flashes += 1
        return steps + self._end_round() if self._completes_round(act, marker, lit) else steps

    def _completes_round(self, act: MarkedAct, marker: Marker, lit: np.ndarray) -> bool:
        if not act.has_rounds:  # as count_rounds counts them in a recording
            return self._round.n_flashes == self._round.n_candidates
        return not (marker.counted or self._rounds_are_marked) and self._round.completed_by(lit[act.prior > 0])
