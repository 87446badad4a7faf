"""Getting someone's attention: the call for help, the alarm for a lost signal, and the warnings on the screen."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from p300dl.core.errors import P300Error
from p300dl.decoding.signal_monitor import Event
from p300dl.speller.programs import Program
from p300dl.speller.sound.loudspeaker import ALARM, CHIME, Loudspeaker
from p300dl.speller.stage.link import Link

log = logging.getLogger(__name__)

_PASSING_SECONDS = 30.0  # for a warning of something that happened once, which nothing will clear
_CHECK_SECONDS = 5.0
_USELESS_SECONDS = 20.0
"""A signal whose every channel has been poor for this long counts as lost, as when the cap has come off."""
_SECONDS_TO_NOTIFY = 10.0
"""A signal that is lost for this long runs ``--on-help``. A wireless headset drops for shorter times by itself."""
_SECONDS_TO_REPEAT = 300.0  # until a call or an alarm that nobody has answered runs it again
_OF_THE_ALARM = ("signal_lost", "signal_back")  # reasons of warnings that the alarm stands in for
_OF_THE_DISK = ("recording", "saving")  # and of those that hold whichever engine is listening


class Alerts:
    """``on_help`` is the user's program, and ``who`` the name in what it is told.

    Attributes
    ----------
    calling, alarm
        Whether a call for help is on, heard or not; and the same for the alarm, until someone answers it.
    armed_from
        The time from which a lost signal sounds the alarm. Until then, someone is still setting the speller up.
    """

    def __init__(self, loudspeaker: Loudspeaker, on_help: Program | None, who: str, say: Callable[[str], None]) -> None:
        self._loudspeaker, self._on_help, self._who, self._say = loudspeaker, on_help, who, say
        self.calling = self.alarm = self._is_lost = False
        self.armed_from = self._notify_at = math.inf
        self._now = self._last_checked = self._last_useful = 0.0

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

    def watch(self, link: Link, now: float) -> None:
        """Without a signal the person cannot call, so the speller does."""
        self._now = now
        is_lost = self._lacks_signal(link)
        if is_lost != self._is_lost:
            self.alarm = self._is_lost = is_lost
            self._ring()
            self._say(
                "Alarm: the signal is lost, so the person cannot call for help." if is_lost else "The signal is back."
            )
            if is_lost and not self.calling:
                self._notify_at = now + _SECONDS_TO_NOTIFY
        if (self.calling or self.alarm) and now >= self._notify_at:
            self._notify_again()

    def _lacks_signal(self, link: Link) -> bool:
        if self._now < self.armed_from:
            self._last_useful = self._now
            return False
        if self._now - self._last_checked >= _CHECK_SECONDS:
            self._last_checked = self._now
            if any(channel.grade != "poor" for channel in link.qualities()):
                self._last_useful = self._now
        return link.is_lost or self._last_checked - self._last_useful >= _USELESS_SECONDS

    def notify(self, why: str) -> None:
        """Run ``--on-help``, if there is one."""
        if self._on_help:
            self._on_help.start(f"{self._who} {why}\n")

    def _notify_again(self) -> None:
        self._notify_at = self._now + _SECONDS_TO_REPEAT
        self.notify("calls for help." if self.calling else "cannot call for help: the signal is lost.")

    def _ring(self) -> None:
        self._loudspeaker.ring(CHIME if self.calling else ALARM if self.alarm else None)


class Warnings:
    """Those that stand on the screen."""

    def __init__(self) -> None:
        self._lasting: dict[str, str] = {}  # by subject; the threads of the user's programs post to it too
        self._of_engine: dict[tuple[str, object], tuple[str, float]] = {}  # by reason and channel, with when each ends
        self._only: str | None = None

    def at(self, now: float) -> tuple[str, ...]:
        of_engine = [message for message, until in self._of_engine.values() if now < until]
        return tuple(filter(None, [*of_engine, *self._lasting.values()]))

    def post(self, subject: str, message: str, *, logged: bool = True) -> None:
        """It stands until another of its subject replaces it, or an empty one."""
        if logged and message and message != self._lasting.get(subject):
            log.warning("%s", message)
        self._lasting[subject] = message

    @contextmanager
    def catching(self, subject: str) -> Iterator[None]:
        """For what may fail without ending the run, such as a write to a full disk. Success clears its warning."""
        try:
            yield
        except (P300Error, OSError) as error:
            self.post(subject, f"{subject}: {error}")
        else:
            self.post(subject, "")

    def take(self, event: Event, now: float) -> None:
        """A warning of the engine's or the live session's."""
        reason, message, is_cleared = event["reason"], event["message"], event.get("cleared")
        if reason in _OF_THE_DISK:
            self.post(reason, "" if is_cleared else message, logged=False)
        elif reason in _OF_THE_ALARM or self._only not in (None, reason):
            return
        elif is_cleared:
            self._of_engine.pop((reason, event.get("channel")), None)
        else:
            until = math.inf if event.keys() & {"cleared", "channel", "shift"} else now + _PASSING_SECONDS
            self._of_engine[reason, event.get("channel")] = message, until
        log.log(logging.INFO if is_cleared else logging.WARNING, "%s", message)

    def forget_engine(self) -> None:
        """A new engine will not clear the warnings of the last."""
        self._of_engine = {}

    @contextmanager
    def of_channels_alone(self) -> Iterator[None]:
        """For an engine that listens meanwhile in the place of the usual one, whose warnings then return."""
        before, self._of_engine, self._only = self._of_engine, {}, "bad_channel"
        try:
            yield
        finally:
            self._of_engine, self._only = before, None
