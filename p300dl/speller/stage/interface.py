"""The frame loop: it holds a view on the screen while the signal, the engine and the keys are attended to."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, TypeVar

from p300dl.decoding.signal_monitor import Event
from p300dl.speller.display.keys import CALL, EARLIER, GO_ON, LATER, QUIT
from p300dl.speller.display.views import Board, Page, Screen, Status, View
from p300dl.speller.layouts.prompts import Prompts
from p300dl.speller.sound.loudspeaker import Loudspeaker
from p300dl.speller.stage.alerts import Alerts, Warnings
from p300dl.speller.stage.link import Link
from p300dl.speller.stage.simulated_user import SimulatedUser

TAIL_SECONDS = 1.2
"""After a flash, its window of signal has arrived by then."""
_TICK_SECONDS = 0.2
_CHECK_SECONDS = 5.0
_USELESS_SECONDS = 20.0
"""A signal whose every channel has been poor for this long counts as lost, as when the cap has come off."""
_Result = TypeVar("_Result")


class Quit(Exception):
    """The user pressed Escape or closed the window."""


class UserInterface:
    """Without a window, a simulated ``user`` runs in lockstep: time stands still while something is computed.

    Attributes
    ----------
    now
        When the last frame appeared, on LSL's clock.
    decision, scores
        The engine's last decision, and its events for single flashes, which whoever flashes takes away.
    pressed
        The keys that were pressed, until whoever acts on one takes it away.
    watched_from
        The time from which a lost signal sounds the alarm. Until then, someone is still setting the speller up.
    scroll
        As in :class:`Status`.
    n_frames, n_dropped
        The frames shown during flashing, and those that the screen missed between them.
    n_skipped
        The markers that the engine could not use.
    """

    def __init__(
        self,
        screen: Screen,
        link: Link,
        loudspeaker: Loudspeaker,
        alerts: Alerts,
        warnings: Warnings,
        prompts: Prompts,
        *,
        user: SimulatedUser | None = None,
        lockstep: bool = False,
    ) -> None:
        self.screen, self.link, self.loudspeaker, self.alerts = screen, link, loudspeaker, alerts
        self.warnings, self._prompts, self._user, self.lockstep = warnings, prompts, user, lockstep
        self.now = screen.flip(Page("", status=Status(simulated=user is not None)))
        self.decision: Event | None = None
        self.scores: list[Event] = []
        self.pressed: set[str] = set()
        self.watched_from = math.inf
        self.scroll = self.n_frames = self.n_dropped = self.n_skipped = 0
        self._checked = self._last_useful = self.now

    def show(
        self, view: View, frames: int, *, marker: dict[str, Any] | None = None, awaited: str | None = None
    ) -> tuple[float, set[str]]:
        """Hold a view. Returns its first flip's time, which ``marker`` is stamped with, and the keys pressed."""
        view, onset, keys = replace(view, status=self._status()), self.now, set[str]()
        for frame in range(frames):
            keys |= self.screen.keys(awaited)
            if CALL in keys:
                self.alerts.call()
            if QUIT in keys:
                self._finish_windows(view)
                raise Quit
            before, self.now = self.now, self.screen.flip(view)
            if isinstance(view, Board) and view.flashing:
                self.n_frames += 1
                self.n_dropped += max(0, round((self.now - before) * self.screen.rate) - 1)
            if frame == 0:
                onset = self.now
                if marker:
                    self.send(marker)
                self._poll(view)
        return onset, self._handled(keys)

    def _status(self) -> Status:
        simulated = bool(self.link.source and self.link.source.simulated)
        warnings = tuple(filter(None, (*self.warnings.at(self.now), self.loudspeaker.problem)))
        return Status(simulated, self.alerts.calling, self.alerts.alarm, warnings, self.scroll)

    def _handled(self, keys: set[str]) -> set[str]:
        """Act on the keys that mean the same in every view, and leave the others in ``pressed``."""
        if GO_ON in keys and (self.alerts.calling or self.alerts.alarm):  # whoever comes answers, and nothing else
            self.alerts.answer()
            keys.remove(GO_ON)
        self.scroll = max(0, self.scroll + (EARLIER in keys) - (LATER in keys))
        self.pressed |= keys
        return keys

    def take_key(self, key: str) -> bool:
        """Whether it was pressed since it was last taken."""
        was_pressed = key in self.pressed
        self.pressed.discard(key)
        return was_pressed

    def send(self, marker: dict[str, Any]) -> None:
        self.link.send(marker, self.now)

    def tick(self, view: View, awaited: str | None = None) -> set[str]:
        return self.show(view, round(_TICK_SECONDS * self.screen.rate), awaited=awaited)[1]

    def hold(self, view: View, seconds: float) -> None:
        for _ in range(round(seconds / _TICK_SECONDS)):
            self.tick(view)

    def ask(self, view: View, key: str, *others: str) -> str:
        """Wait for one of these keys, and return it. One that was pressed before the view appeared does not count."""
        self.show(view, 1)
        while not (answers := self.tick(view, key) & {key, *others}):
            pass
        self.pressed.clear()
        return min(answers)

    def compute(self, view: View, task: Callable[[], _Result]) -> _Result:
        """Do something slow, while the window answers and the recording goes on."""
        if self.lockstep:
            return task()
        with ThreadPoolExecutor(1) as pool:
            result = pool.submit(task)
            while not result.done():
                self.tick(view)
            return result.result()

    def _finish_windows(self, view: View) -> None:
        """Take the grid away at once, but wait for the signal that the last flashes need."""
        page = Page(self._prompts("stopping"), status=view.status)
        for _ in range(round(TAIL_SECONDS * self.screen.rate) if isinstance(view, Board) else 1):
            self.now = self.screen.flip(page)
        self._poll(page)

    def _poll(self, view: View) -> None:
        """Just after a flip, when most of the frame is left."""
        if self._user:
            self._user.see(view, self.now)
        for event in self.link.poll(self.now):
            self.n_skipped += event["event"] == "skipped"
            if event["event"] == "decision":
                self.decision = event
            elif event["event"] == "warning":
                self.warnings.take(event, self.now)
            elif "flash" in event:
                self.scores.append(event)
        self._watch_signal()

    def _watch_signal(self) -> None:
        if self.now < self.watched_from:
            self._last_useful = self.now
            self.alerts.watch(is_lost=False, now=self.now)
            return
        if self.now - self._checked >= _CHECK_SECONDS:
            self._checked = self.now
            if any(channel.grade != "poor" for channel in self.link.qualities()):
                self._last_useful = self.now
        is_useless = self._checked - self._last_useful >= _USELESS_SECONDS
        self.alerts.watch(is_lost=self.link.is_lost or is_useless, now=self.now)
