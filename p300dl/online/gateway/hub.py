"""The protocol: the clients around one signal, and what each of their messages does. It has no thread or socket."""

import logging
import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, first_line, listing
from p300dl.decoding.signal_monitor import Event, warning
from p300dl.events.markers import Marker
from p300dl.online.gateway import messages
from p300dl.online.gateway.messages import MOST_HELD, Message, Refused
from p300dl.online.gateway.player import Player
from p300dl.online.gateway.session import CalibratingSession
from p300dl.online.gateway.shown_act import ShownAct
from p300dl.online.sources.inlet import Inlet
from p300dl.online.sources.source import EegChannels

log = logging.getLogger(__name__)

Listener = Callable[[Event], None]
Call = Callable[[Callable[[], None]], None]
"""Runs a function in the hub's thread, and waits for it."""

PROTOCOL = 1
_TIMES_KEPT = 4096  # markers whose events may be still to come
_FAILED_WRITES = ("recording", "saving")  # the session warns of them, and the protocol has them as errors
_TAKEN_OVER = warning("taken_over", "Another window or program is now using the headset. Start again to take it back.")


@dataclass(eq=False)
class Client:
    """``send`` takes an event, and perhaps a delay in seconds. ``description`` tells a player who this is."""

    send: Callable[..., None]
    description: str = "a program"


class Hub(ABC):
    """Every client gets the events. The game is the client that started the last act. Call it from one thread.

    ``listener`` gets each event once, whoever is connected.
    """

    now = staticmethod(time.monotonic)
    """The clock that arrivals are read from, in any thread."""

    def __init__(self, player: Player, listener: Listener) -> None:
        self.player, self._listener = player, listener
        self._random = np.random.default_rng()
        self._clients: list[Client] = []
        self._session: CalibratingSession | None = None
        self._early: list[tuple[Any, float]] = []
        self._game: Client | None = None
        self._act: ShownAct | None = None
        self._was_accepted = False
        self._game_times: dict[float, float] = {}
        self._calibrating: tuple[Client | None, Message] = None, {}

    def feed(self, call: Call, stop: threading.Event) -> None:
        """Bring the signal, from another thread, until it is over or ``stop`` is set."""
        stop.wait()

    def join(self, client: Client) -> None:
        self._clients.append(client)
        if len(self._clients) > 1:
            log.info("Also connected: %s.", client.description)
            self._introduce()

    def leave(self, client: Client) -> None:
        """An act that the client left open is cancelled."""
        self._clients.remove(client)
        self._introduce()
        if client is self._game:
            self._end_act("act_cancel")
            self._game = None

    def _introduce(self) -> None:
        """Tell each client who else gets the player's signal and choices."""
        for client in self._clients:
            others = [other.description for other in self._clients if other is not client]
            text = f"Your signal and choices also go to {listing(others)}." if others else "Nobody else is connected."
            client.send(warning("other_clients", text) | {"others": others, "cleared": not others})

    def close(self) -> None:
        """Decide what is open, and write the files."""
        if self._session is None:
            return
        try:
            self._catch_up()
            self._publish_withheld()
            self.publish(self._session.finish())
        finally:
            session, self._session = self._session, None
            session.close()

    def receive(self, client: Client, raw: bytes | str, arrival: float) -> None:
        message: Message = {}
        try:
            message = messages.parse(raw)
            if (kind := messages.kind_of(message)) in messages.MARKERS:
                answer = self._on_marker(client, message, arrival)
            else:
                answer = getattr(self, f"_on_{kind}")(client, message, arrival)
        except Refused as refusal:
            answer = messages.error(refusal.reason, refusal)
        except P300Error as fault:  # such as a signal that does not suit the model
            log.warning("%s", fault)
            answer = messages.error("failed", fault)
        except Exception as fault:  # a fault of ours in one message must not cost the game and its recording
            log.exception("A message could not be dealt with: %s", first_line(fault))
            answer = messages.error("internal", f"The gateway failed on this message: {first_line(fault)}.")
        if answer and (answer["event"] != "ok" or "request" in message):
            client.send(_answering(message, answer))

    @abstractmethod
    def _take(self, client: Client, marker: Message, time: float, arrival: float | None) -> None:
        """Put a marker of the game's ``time`` on the signal's clock, and :meth:`_push` it now or soon.

        ``arrival`` is None for one that the hub made.
        """

    def _catch_up(self) -> None:  # noqa: B027
        """Push the markers that :meth:`_take` still holds."""

    def open(self, eeg: EegChannels, inlet: Inlet | None = None) -> None:
        """The signal has started. ``inlet`` is a stream of markers, beside those of the clients."""
        self._session = CalibratingSession(self.player, eeg, inlet)
        early, self._early = self._early, []
        for marker, signal_time in early:
            self._push(marker, signal_time)

    def _push(self, marker: Any, signal_time: float, game_time: float | None = None) -> None:
        if game_time is not None:
            self._game_times[signal_time] = game_time
            if len(self._game_times) > _TIMES_KEPT:
                del self._game_times[next(iter(self._game_times))]
        if self._session:
            self.publish(self._session.push_marker(marker, signal_time))
        else:
            self._early.append((marker, signal_time))

    def publish(self, events: list[Event]) -> None:
        for event in events:
            if self._act and event.get("act") == self._act.id:
                self._act.hear(event)
                if self._act.withholds(event):
                    continue
            if event["event"] in ("decision", "calibration"):  # a calibration starts a new engine
                self._was_accepted = event.get("rejected") is False
            elif event["event"] == "warning" and not event.get("cleared"):
                log.warning("%s", event["message"])
            self._broadcast(self._for_clients(event))

    def _broadcast(self, event: Event) -> None:
        asker, request = self._calibrating
        for client in self._clients:
            is_answer = client is asker and event["event"] == "calibration"
            client.send(_answering(request, event) if is_answer else event)
        self._listener(event)

    def _for_clients(self, event: Event) -> Event:
        if (signal_time := event.get("time")) in self._game_times:
            event = event | {"time": self._game_times[signal_time], "signal_time": signal_time}
        if event["event"] == "decision":
            return event | {"simulated": self._running().eeg.simulated}
        if event.get("reason") in _FAILED_WRITES and not event.get("cleared"):
            return event | {"event": "error", "cleared": False}
        return event

    def _on_marker(self, client: Client, message: Message, arrival: float) -> Event:
        marker, game_time = messages.marker_of(message), messages.seconds(message)
        if self.player.markers.first_id:
            raise Refused("A client's candidates count from 0. Start p300dl serve without --first-id 1.")
        if len(self._early) >= MOST_HELD:
            raise Refused(f"{MOST_HELD} markers are waiting for a signal that has not started.", "no_signal")
        if marker.kind == "act_start":
            return self._start_act(client, message, marker, game_time, arrival)
        if marker.kind == "act_cancel":
            if client is self._game:  # any other has nothing left to cancel
                self._end_act("act_cancel", game_time)
            return {"event": "ok"}
        if self._game not in (None, client):
            raise Refused("Another client started the last act. Send act_start to take over.", "not_playing")
        passed_on = messages.only(message, "event", "lit", "round", "target", "chances")
        if self._act and game_time >= self._act.started:
            passed_on |= self._act.follow(marker, game_time)
            if marker.kind == "act_end":
                self._publish_withheld()
        self._take(client, passed_on, game_time, arrival)
        return {"event": "ok"}

    def _start_act(self, client: Client, message: Message, marker: Marker, game_time: float, arrival: float) -> Event:
        following = self._act.id + 1 if self._act else 0
        act_id = following if marker.value is None else marker.value
        act = ShownAct(message, marker, act_id, self.player.rules, self._random, has_credit=self._was_accepted)
        if self._game and self._game is not client:
            self._end_act("act_cancel")
            self._game.send(_TAKEN_OVER)
        self._publish_withheld()
        self._game, self._act = client, act
        self._take(client, act.start, game_time, arrival)
        return {"event": "ok", "act": act.id}

    def _end_act(self, kind: str = "act_end", game_time: float = -math.inf) -> None:
        """End any open act, at ``game_time`` or at its latest marker, whichever is later."""
        if self._game and self._act and self._act.is_open:
            withheld = self._act.end()
            self.publish(withheld if kind == "act_end" else [])
            self._take(self._game, {"event": kind}, max(game_time, self._act.latest), None)
        self._catch_up()

    def _publish_withheld(self) -> None:
        if self._act:
            self.publish(self._act.end())

    def _on_next_flash(self, client: Client, message: Message, arrival: float) -> None:
        if self._act is None or client is not self._game:
            raise Refused("There is no act of yours to plan for. Send act_start first.", "not_playing")
        answer = self._act.next_flash(has_signal=not self._running().is_lost)
        delay = 0.0 if message.get("paced") is True else self._act.delay_of_answer()
        client.send(_answering(message, answer), delay)

    def _on_calibrate(self, client: Client, message: Message, arrival: float) -> None:
        n_acts, session = messages.whole(message, "acts", 1, MOST_HELD), self._running()
        if self._game not in (None, client) and self._act and self._act.is_open:
            raise Refused("Another client's act is under way.", "busy")
        self._catch_up()
        session.require_targets(n_acts)
        self._end_act()
        self._calibrating = client, message
        self.publish(session.request_calibration(n_acts))

    def _on_clock(self, client: Client, message: Message, arrival: float) -> Event:
        return {"event": "clock", "time": messages.seconds(message)}

    def _on_status(self, client: Client, message: Message, arrival: float) -> Event:
        known = self._session.status(with_quality=message.get("quality") is True) if self._session else {}
        unknown = {"simulated": False, "calibrated": False, "quality": []}
        return {"event": "status", "protocol": PROTOCOL, "signal": self._signal_state} | unknown | known

    def _on_hello(self, client: Client, message: Message, arrival: float) -> Event:
        raise Refused(f"The gateway has its own signal. To send {message['event']}, use --eeg client.", "has_signal")

    _on_signal = _on_finish = _on_hello

    @property
    def _signal_state(self) -> str:
        if self._session is None:
            return "waiting"
        return "lost" if self._session.is_lost else "live"

    def _running(self) -> CalibratingSession:
        if self._session is None:
            raise Refused(
                "The signal has not started. Check the headset or, with --eeg client, send hello.", "no_signal"
            )
        return self._session


def _answering(message: Message, answer: Event) -> Event:
    return answer | {"request": message["request"]} if "request" in message else answer
