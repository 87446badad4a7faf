"""Getting someone's attention: the call for help, the alarm for a lost signal, and the warnings on the screen."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from p300dl.core.errors import P300Error
from p300dl.decoding.signal_monitor import Event
from p300dl.speller.programs import Program
from p300dl.speller.sound.loudspeaker import ALARM, CHIME, Loudspeaker

log = logging.getLogger(__name__)

_PASSING_SECONDS = 30.0  # for a warning of something that happened once, which nothing will clear
_SECONDS_TO_NOTIFY = 10.0
"""A signal that is lost for this long runs ``--on-help``. A wireless headset drops for shorter times by itself."""
_SECONDS_TO_REPEAT = 300.0  # until a call or an alarm that nobody has answered runs it again
_SAID_OTHERWISE = ("signal_lost", "signal_back")
"""The speller has an alarm for these."""


class Alerts:
    """``on_help`` is the user's program, and ``who`` the name in what it is told.

    Attributes
    ----------
    calling, alarm
        Whether a call for help is on, heard or not; and the same for the alarm, until someone answers it.
    """

    def __init__(self, loudspeaker: Loudspeaker, on_help: Program | None, who: str, say: Callable[[str], None]) -> None:
        self._loudspeaker, self.on_help, self._who, self._say = loudspeaker, on_help, who, say
        self.calling = self.alarm = False
        self._now, self._is_lost, self._notify_at = 0.0, False, math.inf

    def call(self) -> None:
        if not self.calling:
            self.calling = True
            self._ring()
            self._say("Calling for help.")
            self._notify_again()

    def end_call(self) -> None:
        self.calling = False
        self._ring()
        self._say("The call for help has ended.")

    def answer(self) -> None:
        """Someone has come."""
        self.alarm = False
        if self.calling:
            self.end_call()
        self._ring()

    def watch(self, *, is_lost: bool, now: float) -> None:
        """Without a signal the person cannot call, so the speller does."""
        self._now, was_lost, self._is_lost = now, self._is_lost, is_lost
        if is_lost != was_lost:
            self.alarm = is_lost
            self._ring()
            self._say(
                "Alarm: the signal is lost, so the person cannot call for help." if is_lost else "The signal is back."
            )
            if is_lost and not self.calling:
                self._notify_at = now + _SECONDS_TO_NOTIFY
        if (self.calling or self.alarm) and now >= self._notify_at:
            self._notify_again()

    def _notify_again(self) -> None:
        self._notify_at = self._now + _SECONDS_TO_REPEAT
        self.notify("calls for help." if self.calling else "cannot call for help: the signal is lost.")

    def notify(self, why: str) -> None:
        """Reach beyond the room, if there is a way."""
        if self.on_help:
            self.on_help.start(f"{self._who} {why}\n")

    def _ring(self) -> None:
        self._loudspeaker.ring(CHIME if self.calling else ALARM if self.alarm else None)


class Warnings:
    """Those that stand on the screen."""

    def __init__(self) -> None:
        self._only: str | None = None
        self._standing: dict[tuple[str, object], tuple[str, float]] = {}

    def take(self, event: Event, now: float) -> None:
        """A warning of the engine's or the session's."""
        if event["reason"] in _SAID_OTHERWISE or self._only not in (None, event["reason"]):
            return
        key = (event["reason"], event.get("channel"))
        if event.get("cleared"):
            self._standing.pop(key, None)
            log.info("%s", event["message"])
        else:
            lasting = event["reason"] == "recording" or event.keys() & {"cleared", "channel", "shift"}
            self._standing[key] = (event["message"], math.inf if lasting else now + _PASSING_SECONDS)
            log.warning("%s", event["message"])

    def post(self, subject: str, message: str, *, logged: bool = True) -> None:
        """One of the speller's own. It stands until another of its subject replaces it, or an empty one."""
        key = ("speller", subject)
        if not message:
            self._standing.pop(key, None)
        elif self._standing.get(key) != (message, math.inf):
            self._standing[key] = (message, math.inf)
            if logged:
                log.warning("%s", message)

    @contextmanager
    def catching(self, subject: str) -> Iterator[None]:
        """For what may fail without ending the run, such as a write to a full disk. Success clears its warning."""
        try:
            yield
        except (P300Error, OSError) as error:
            self.post(subject, f"{subject}: {error}")
        else:
            self.post(subject, "")

    @contextmanager
    def of_channels_alone(self) -> Iterator[None]:
        """For an engine that listens meanwhile in the place of the usual one, whose warnings then return."""
        of_engine = dict(self._standing)
        self.forget_engine()
        of_engine = {key: value for key, value in of_engine.items() if key not in self._standing}
        self._only = "bad_channel"
        try:
            yield
        finally:
            self.forget_engine()
            self._standing, self._only = self._standing | of_engine, None

    def forget_engine(self) -> None:
        """A new engine will not clear the warnings of the last."""
        lasting = ("speller", "recording", "saving")
        self._standing = {key: value for key, value in self._standing.items() if key[0] in lasting}

    def at(self, now: float) -> tuple[str, ...]:
        return tuple(message for message, until in self._standing.values() if now < until)
