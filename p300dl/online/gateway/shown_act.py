"""The act that a game is showing, which is about a second ahead of the one that the engine is scoring."""

import time
from collections import deque
from typing import NamedTuple

import numpy as np

from p300dl.core.errors import P300Error, first_line
from p300dl.decoding.decision.planner import Planner
from p300dl.decoding.decision.rules import Rules
from p300dl.decoding.decoder import MOST_FLASHES
from p300dl.decoding.signal_monitor import Event
from p300dl.events.markers import Marker
from p300dl.online.gateway.messages import Message, Refused, only, seconds, whole

MOST_PLANNED = 1024
"""Candidates. The planner's time for a flash grows with their square."""
_PACE_MARGIN = 1.1  # a flash appears up to a frame after its answer
_TIMES_FOR_FULL_PROOF = 2
"""The planner's usual limit on flashes, times this. A new player's first act must show both their response and its
proof, and a rejected act teaches nothing. With the usual limit, simulated players got no move in their first tries."""
_PLANNER_OPTIONS = ("stop_at", "max_lit", "max_flashes", "positions", "seed")
_START_FIELDS = ("event", "candidates", "prior", "rounds", "positions", "full_proof", "stop_at", "practice")


class _Planned(NamedTuple):
    number: int
    lit: set[int]
    chances: list[float]


class ShownAct:
    """It plans the flashes, if asked to. When they are enough, and what is chosen, is for the engine alone to say.

    ``start`` is its ``act_start`` as the engine and the recording get it: with an id, and what the planner assumes.
    ``started`` and ``latest`` are the times of that and of its latest marker, on the game's clock. ``has_credit`` says
    that the last decision was accepted.
    """

    def __init__(
        self,
        message: Message,
        marker: Marker,
        act_id: int,
        rules: Rules,
        random: np.random.Generator,
        *,
        has_credit: bool,
    ) -> None:
        self.id, self.size, self.is_open = act_id, marker.n_candidates or 1, True
        self.started = self.latest = seconds(message)
        self.start = only(message, *_START_FIELDS) | {"act": act_id}
        if marker.names:
            self.start["names"] = list(marker.names)
        self._planner: Planner | None = None
        self._unshown: deque[_Planned] = deque()
        self._in_flight: dict[int, int] = {}  # from a flash's number in the act to its number in the plan
        self._n_shown, self._is_decided = 0, False
        self._decides_at_once = rules.stop_at is not None and rules.stop_by == "flash"
        self._withheld: list[Event] = []
        self._next_answer = 0.0
        if (options := message.get("planner")) not in (None, False):
            stop_at = marker.stop_at or rules.stop_at
            defaults = {"seed": random} | ({"stop_at": stop_at} if stop_at else {})
            given = {} if options is True else options
            planner = self._planner = self._new_planner(marker.prior, defaults, given)
            if (marker.full_proof or not has_credit) and not given.get("max_flashes"):
                planner.max_flashes *= _TIMES_FOR_FULL_PROOF
            self.start |= {"prior": planner.prior.tolist(), "rounds": False, "stop_at": planner.stop_at}

    def _new_planner(self, prior: np.ndarray | None, defaults: Message, options: object) -> Planner:
        if not isinstance(options, dict) or not set(options) <= set(_PLANNER_OPTIONS):
            raise Refused(f"planner must be true, or an object with any of {', '.join(_PLANNER_OPTIONS)}.")
        if self.size > MOST_PLANNED:
            raise Refused(f"The planner takes at most {MOST_PLANNED} candidates. Flash in rounds of your own.")
        whole(options, "max_flashes", 1, MOST_FLASHES)
        try:
            return Planner(self.size, prior, **defaults | options)
        except (P300Error, ValueError, TypeError, OverflowError) as fault:
            raise Refused(f"In planner, {first_line(fault)}.") from None

    def next_flash(self, *, has_signal: bool) -> Event:
        """It lights nothing once the flashing should end."""
        if (planner := self._planner) is None:
            raise Refused('This act has no planner. Send act_start with "planner": true.')
        answer = {"event": "next_flash", "act": self.id, "lit": [], "least_seconds": planner.least_seconds}
        is_spent = planner.n_flashes >= min(planner.max_flashes, MOST_FLASHES)
        if self._is_decided or is_spent or not self.is_open or not has_signal:
            return answer
        flash = planner.next_marker()
        self._unshown.append(_Planned(planner.n_flashes - 1, set(flash["lit"]), flash["chances"]))
        return answer | {"lit": flash["lit"]}

    def delay_of_answer(self) -> float:
        """In seconds, for a client that does not pace itself by ``least_seconds``.

        Of two candidates, one may be drawn twice running, which at a game's usual pace would flash it too fast.
        """
        if self._planner is None or self._planner.rest:
            return 0.0
        now = time.monotonic()
        due = max(now, self._next_answer)
        self._next_answer = due + _PACE_MARGIN * self._planner.least_seconds
        return due - now

    def follow(self, marker: Marker, game_time: float) -> Message:
        """Take a marker of the game's. Returns the fields to add to it."""
        named = {"flash": marker.lit, "target": (marker.value or 0,)}.get(marker.kind, ())
        if max(named, default=0) >= self.size:
            raise Refused(f"This {marker.kind} names candidate {max(named)}, but they count from 0 to {self.size - 1}.")
        self.latest = max(self.latest, game_time)
        if marker.kind != "flash" or self._planner is None:
            return {}
        chances = self._chances_of(set(marker.lit))
        self._n_shown += 1
        return {"chances": chances}

    def _chances_of(self, lit: set[int]) -> list[float]:
        """Planned flashes that were passed over count as lost. One of the game's own proves nothing."""
        if all(planned.lit != lit for planned in self._unshown):
            return [float(candidate in lit) for candidate in range(self.size)]
        while (planned := self._unshown.popleft()).lit != lit:
            pass
        self._in_flight[self._n_shown] = planned.number
        return planned.chances

    def end(self) -> list[Event]:
        """Returns the events that were withheld."""
        withheld, self._withheld, self.is_open = self._withheld, [], False
        return withheld

    def withholds(self, event: Event) -> bool:
        """A planned act's decision waits for the act's end, so that nobody hears of one that the player cancels."""
        is_early = self._planner is not None and self.is_open and not self._decides_at_once
        if is_withheld := is_early and event["event"] in ("decision", "feedback"):
            self._withheld.append(event)
        return is_withheld

    def hear(self, event: Event) -> None:
        """Take an event of the engine's about this act."""
        if event["event"] == "decision":
            self._is_decided = True
        elif event["event"] == "posterior" and self._planner and event["flash"] in self._in_flight:
            fits = len(event["posterior"]) == self.size  # a game may give two acts one id
            number = self._in_flight.pop(event["flash"])
            self._planner.observe(number, event["logit"], event["posterior"] if fits else None)
