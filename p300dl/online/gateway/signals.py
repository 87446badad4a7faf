"""The three kinds of hub: for a signal from the client, from a headset, and from a simulated person."""

import logging
import math
import threading
from collections import deque
from contextlib import ExitStack, closing
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from p300dl.core.recordings.acts import IDLE, MOST_CANDIDATES
from p300dl.datasets.simulator import HEADSETS, SimulatedPerson
from p300dl.decoding.signal_monitor import Event
from p300dl.events.markers import Marker
from p300dl.online.gateway import messages
from p300dl.online.gateway.clock import ClockMatch
from p300dl.online.gateway.hub import Call, Client, Hub, Listener
from p300dl.online.gateway.messages import Message, Refused
from p300dl.online.gateway.player import Player
from p300dl.online.session import Arrival
from p300dl.online.sources import lsl
from p300dl.online.sources.inlet import Inlet
from p300dl.online.sources.search import Search
from p300dl.online.sources.source import POLL_SECONDS, EegChannels, SignalDescription

log = logging.getLogger(__name__)

_EARLY_SECONDS = 0.2  # a flash is placed this long before its window is complete, so that holding it delays nothing
_SIMULATED_SFREQ = 256.0
_SIMULATED_DELAY_SECONDS = 0.1  # as of a wireless headset: a marker that is this late still gets its whole response
_LONGEST_LEAP_SECONDS = 10.0  # a simulated pause is cut to this, so that no marker costs hours of signal


def new_hub(player: Player, listener: Listener) -> Hub:
    if player.simulated.simulate:
        return SimulatedHub(player, listener)
    return ClientHub(player, listener) if player.sends_signal else HeadsetHub(player, listener)


class ClientHub(Hub):
    """One connection, which sends its own signal on its markers' clock."""

    _n_columns = 0

    def _take(self, client: Client, marker: Message, time: float, arrival: float | None) -> None:
        self._push(marker, time)

    def _on_hello(self, client: Client, message: Message, arrival: float) -> Event:
        description = messages.description_of(message)
        eeg = EegChannels(description, self.player.source, needed=self.player.needed)
        if self._session:
            self.player.model_for(eeg)  # a hello that cannot be served must not end the signal before it
            self.close()
            self._act = None
        self._n_columns = len(description.ch_names)
        self.open(eeg)
        return {"event": "ok"}

    def _on_signal(self, client: Client, message: Message, arrival: float) -> Event:
        session = self._running()
        samples, stamps = messages.signal_of(message, self._n_columns)
        self.publish(session.push_signal(session.eeg.take(samples), stamps))
        return {"event": "ok"}

    def _on_finish(self, client: Client, message: Message, arrival: float) -> Event:
        session = self._running()
        self._end_act()
        self.publish(session.finish())
        return {"event": "ok"}


class _Held(NamedTuple):
    until: float
    clock: ClockMatch
    marker: Message
    time: float


class HeadsetHub(Hub):
    """A signal on LSL's clock. A flash is placed on it a little late, when more is known of the game's clock."""

    now = staticmethod(lsl.local_clock)

    def __init__(self, player: Player, listener: Listener) -> None:
        super().__init__(player, listener)
        self._clocks: WeakKeyDictionary[Client, ClockMatch] = WeakKeyDictionary()
        self._held: deque[_Held] = deque()

    def feed(self, call: Call, stop: threading.Event) -> None:
        with ExitStack() as stack:
            name = self.player.markers.markers
            inlet = None if name is None else stack.enter_context(closing(Inlet(name, signal=False)))
            search = stack.enter_context(closing(Search(self.player.source, needed=self.player.needed, beside=inlet)))
            log.info("Waiting up to %g s for the signal.", self.player.source.wait)
            while not (source := search.poll()):
                if stop.wait(POLL_SECONDS):
                    return
            call(partial(self.open, source, inlet))
            log.info("Listening to %s at %g Hz: %s.", source.name, source.sfreq, ", ".join(source.ch_names))
            session = self._running()
            while not (stop.is_set() or session.is_over(self.player.end)):
                call(partial(self.pass_on, session.pull(POLL_SECONDS)))

    def pass_on(self, arrival: Arrival) -> None:
        """What was pulled from the headset, even if that is nothing."""
        self._release(self.now())
        self.publish(self._running().take(arrival))

    def _take(self, client: Client, marker: Message, time: float, arrival: float | None) -> None:
        clock, until = self._clocks.setdefault(client, ClockMatch()), -math.inf
        if arrival is not None:
            clock.notice(time, arrival)
            if self._session and marker["event"] in ("act_start", "flash"):
                until = min(arrival, clock.estimate(time)) + self._session.window_seconds - _EARLY_SECONDS
        self._held.append(_Held(until, clock, marker, time))
        self._release(self.now())

    def _catch_up(self) -> None:
        self._release(math.inf)

    def _release(self, now: float) -> None:
        while self._held and self._held[0].until <= now:
            _, clock, marker, time = self._held.popleft()
            self._push(marker, clock.place(time), time)

    def _on_clock(self, client: Client, message: Message, arrival: float) -> Event:
        round_trip = None if message.get("round_trip") is None else messages.seconds(message, "round_trip")
        if round_trip is not None and round_trip < 0:
            raise Refused("round_trip must be 0 seconds or more.")
        self._clocks.setdefault(client, ClockMatch()).tell(messages.seconds(message), arrival, round_trip)
        return super()._on_clock(client, message, arrival)


class SimulatedHub(Hub):
    """A simulated person, who attends to an act's target, else to its ``attend``, else to a candidate of their own.

    Their clock follows the game's: it runs in real time, leaps ahead for a marker that is early, and takes one that
    is late as a pause in the game. So every flash gets its response, at any pace and on a machine of any speed.
    """

    def __init__(self, player: Player, listener: Listener) -> None:
        super().__init__(player, listener)
        options, ch_names = player.simulated, tuple(player.source.ch_names or player.needed or HEADSETS["cap"])
        self._person = SimulatedPerson(
            ch_names, _SIMULATED_SFREQ, seed=options.seed, response=options.response, start=0.0
        )
        self._random, self._attends = np.random.default_rng(options.seed), IDLE
        self._positions: np.ndarray | None = None
        self._offsets: WeakKeyDictionary[Client, float] = WeakKeyDictionary()
        self._ahead = _LONGEST_LEAP_SECONDS - self.now()  # there is signal from the start
        description = SignalDescription("of the simulated person", _SIMULATED_SFREQ, ch_names, simulated=True)
        self.open(EegChannels(description, player.source, needed=player.needed))

    @property
    def _now(self) -> float:
        """On the person's clock."""
        return self.now() + self._ahead

    @property
    def _made(self) -> float:
        """Where their signal ends."""
        return self._person.n_samples / _SIMULATED_SFREQ

    def feed(self, call: Call, stop: threading.Event) -> None:
        while not stop.wait(POLL_SECONDS):
            call(self._make_signal)

    def _make_signal(self) -> None:
        self._ahead -= max(0.0, self._now - self._made - 2 * _LONGEST_LEAP_SECONDS)  # as after a computer's sleep
        samples, stamps = self._person.samples(self._now - _SIMULATED_DELAY_SECONDS)
        session = self._running()
        self.publish(session.push_signal(session.eeg.take(samples), stamps))

    def _start_act(self, client: Client, message: Message, marker: Marker, game_time: float, arrival: float) -> Event:
        size = marker.n_candidates or MOST_CANDIDATES
        attend = IDLE if message.get("attend") == "none" else messages.whole(message, "attend", 0, size - 1)
        answer = super()._start_act(client, message, marker, game_time, arrival)
        self._positions = marker.positions
        self._attend(int(self._random.choice(size, p=marker.prior)) if attend is None else attend)
        return answer | {"attend": "none" if self._attends == IDLE else self._attends}

    def _take(self, client: Client, marker: Message, time: float, arrival: float | None) -> None:
        placed = self._place(client, time)
        is_current = not self._act or time >= self._act.started  # a late marker's candidates are an earlier act's
        if marker["event"] == "target" and is_current:
            self._attend(IDLE if marker["target"] == "none" else int(marker["target"]))
        elif marker["event"] == "flash" and is_current:
            lit = [int(candidate) for candidate in marker["lit"]]
            self._person.flash(placed + self.player.markers.display_latency, self._attends in lit, lit)
        self._push(marker, placed, time)
        self._make_signal()

    def _attend(self, candidate: int) -> None:
        self._attends = candidate
        self._person.look(self._positions, candidate)

    def _place(self, client: Client, time: float) -> float:
        """A time of the game's on the person's clock, which leaps there if it is behind."""
        now, placed = self._now, time + self._offsets.get(client, math.inf)
        if not self._made <= placed <= now + _LONGEST_LEAP_SECONDS:
            is_leap = now < placed < math.inf
            placed = now + _LONGEST_LEAP_SECONDS if is_leap else now
            self._offsets[client] = placed - time
        self._ahead += max(0.0, placed - now)
        return placed
