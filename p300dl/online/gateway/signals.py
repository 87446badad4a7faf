"""The three kinds of hub: for a signal from the client, from a headset, and from a simulated person."""

import logging
import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from p300dl.core.recordings.acts import MOST_CANDIDATES
from p300dl.datasets.simulator import HEADSETS, SimulatedPerson
from p300dl.decoding.decoder import Event
from p300dl.events.markers import Marker
from p300dl.online.events import warning
from p300dl.online.gateway import messages
from p300dl.online.gateway.clock import ClockMatch
from p300dl.online.gateway.hub import Client, Hub
from p300dl.online.gateway.messages import Message, Refused
from p300dl.online.gateway.settings import Settings
from p300dl.online.sources import lsl
from p300dl.online.sources.source import EegChannels, Layout

log = logging.getLogger(__name__)

Listener = Callable[[Event], None]

_EARLY_SECONDS = 0.2  # a flash is placed this long before its window is complete, so that holding it delays nothing
_SIMULATED_SFREQ = 256.0
_SIMULATED_DELAY_SECONDS = 0.1  # as of a wireless headset: a marker that is this late still gets its whole response
_LONGEST_LEAP_SECONDS = 10.0  # a simulated pause is cut to this, so that no marker costs hours of signal


class ClientHub(Hub):
    """One connection, which sends its own signal on its markers' clock."""

    _n_columns = 0

    def _take(self, client: Client, marker: Message, time: float, arrival: float | None) -> None:
        self._push(marker, time)

    def _on_hello(self, client: Client, message: Message, arrival: float) -> Event:
        layout = messages.layout_of(message)
        eeg = EegChannels(layout, self.settings.source, needed=self.settings.needed)
        if self._session:  # a hello that cannot be served must not end the signal before it
            self.settings.model.for_channels(eeg.ch_names, f"The signal {eeg.name}").for_raw(eeg.sfreq)
            self.close()
            self._act = None
        self._n_columns = len(layout.ch_names)
        self._open(eeg)
        return {"event": "ok"}

    def _on_signal(self, client: Client, message: Message, arrival: float) -> Event:
        session = self._running()
        samples, stamps = messages.signal_of(message, self._n_columns)
        session.push_signal(session.eeg.take(samples), stamps)
        return {"event": "ok"}

    def _on_finish(self, client: Client, message: Message, arrival: float) -> Event:
        session = self._running()
        self._end_act()
        session.finish()
        return {"event": "ok"}


class _Held(NamedTuple):
    until: float
    clock: ClockMatch
    marker: Message
    time: float


class HeadsetHub(Hub):
    """A signal on LSL's clock. A flash is placed on it a little late, when more is known of the game's clock."""

    now = staticmethod(lsl.local_clock)

    def __init__(self, settings: Settings, listener: Listener = lambda event: None) -> None:
        super().__init__(settings, listener)
        self._clocks: WeakKeyDictionary[Client, ClockMatch] = WeakKeyDictionary()
        self._held: deque[_Held] = deque()

    def open(self, eeg: EegChannels) -> None:
        self._open(eeg)

    def feed(
        self, samples: np.ndarray, stamps: np.ndarray, markers: Sequence[tuple[float, Any]] = (), *, lost: bool = False
    ) -> None:
        """What was pulled from the headset, even if that is nothing, and from a stream of markers."""
        session = self._running()
        self._release(self.now())
        for stamp, marker in markers:
            self._push(marker, stamp)
        session.push_signal(samples, stamps)
        if lost != (self._signal_state == "lost"):
            self._signal_state = "lost" if lost else "live"
            reason, verb = ("signal_lost", "has stopped; waiting for it") if lost else ("signal_back", "is back")
            self.publish([warning(reason, f"The signal {session.eeg.name} {verb}.")])
        if lost:
            session.flush()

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

    def __init__(
        self, settings: Settings, listener: Listener = lambda event: None, *, seed: int = 0, response: float = 1.0
    ) -> None:
        super().__init__(settings, listener)
        ch_names = tuple(settings.source.ch_names or settings.needed or HEADSETS["cap"])
        self._person = SimulatedPerson(ch_names, _SIMULATED_SFREQ, seed=seed, response=response, start=0.0)
        self._random, self._attends = np.random.default_rng(seed), -1
        self._offsets: WeakKeyDictionary[Client, float] = WeakKeyDictionary()
        self._ahead = _LONGEST_LEAP_SECONDS - self.now()  # there is signal from the start
        layout = Layout("of the simulated person", _SIMULATED_SFREQ, ch_names, simulated=True)
        self._open(EegChannels(layout, settings.source, needed=settings.needed))

    def tick(self) -> None:
        """Make the signal up to now."""
        now, made = self.now() + self._ahead, self._person.n_samples / _SIMULATED_SFREQ
        self._ahead -= max(0.0, now - made - 2 * _LONGEST_LEAP_SECONDS)  # as after a computer's sleep
        samples, stamps = self._person.samples(self.now() + self._ahead - _SIMULATED_DELAY_SECONDS)
        self._running().push_signal(self._running().eeg.take(samples), stamps)

    def _start_act(self, client: Client, message: Message, marker: Marker, game_time: float, arrival: float) -> Event:
        size = marker.n_candidates or MOST_CANDIDATES
        attend = -1 if message.get("attend") == "none" else messages.whole(message, "attend", 0, size - 1)
        answer = super()._start_act(client, message, marker, game_time, arrival)
        self._attends = int(self._random.choice(size, p=marker.prior)) if attend is None else attend
        return answer | {"attend": "none" if self._attends < 0 else self._attends}

    def _take(self, client: Client, marker: Message, time: float, arrival: float | None) -> None:
        now, made = self.now() + self._ahead, self._person.n_samples / _SIMULATED_SFREQ
        placed = time + self._offsets.get(client, math.inf)
        if not made <= placed <= now + _LONGEST_LEAP_SECONDS:
            placed = now + _LONGEST_LEAP_SECONDS if now < placed < math.inf else now
            self._offsets[client] = placed - time
        self._ahead += max(0.0, placed - now)
        if marker["event"] == "target":
            self._attends = -1 if marker["target"] == "none" else marker["target"]
        elif marker["event"] == "flash":
            self._person.flash(placed + self.settings.display_latency, self._attends in marker["lit"])
        self._push(marker, placed, time)
        self.tick()
