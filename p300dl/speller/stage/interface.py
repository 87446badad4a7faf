"""The frame loop: it holds a view on the screen while the signal, the engine and the keys are attended to."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, TypeVar

from p300dl.core.errors import P300Error
from p300dl.decoding.signal_monitor import Event
from p300dl.speller.display.views import (
    CALL,
    EARLIER,
    ENTER_GOES_ON,
    GO_ON,
    LATER,
    QUIT,
    Board,
    Page,
    Screen,
    Status,
    View,
)
from p300dl.speller.programs import Program
from p300dl.speller.settings import SpellerSettings
from p300dl.speller.sound.loudspeaker import Loudspeaker
from p300dl.speller.stage.alerts import Alerts, Warnings
from p300dl.speller.stage.link import Link
from p300dl.speller.stage.simulated_user import SimulatedUser

TAIL_SECONDS = 1.2
"""After a flash, its window of signal has arrived by then."""
READING_SECONDS = 6.0
"""For a page that waits for no key."""
_TICK_SECONDS = 0.2
_Result = TypeVar("_Result")


class Quit(Exception):
    """The user pressed Escape or closed the window."""


class UserInterface:
    """The screen, the keys and the sound of one run. ``say`` takes a line of progress.

    Attributes
    ----------
    settings
        They change only when the carer asks for other cells.
    lockstep
        Without a window, a simulated ``user`` runs in lockstep: time stands still while something is computed.
    now
        When the last frame appeared, on LSL's clock.
    decision, scores
        The engine's last decision, and its events for single flashes, which whoever flashes takes away.
    pressed
        The keys that were pressed, until whoever acts on one takes it away.
    scroll
        As in :class:`Status`.
    n_frames, n_dropped
        The frames shown during flashing, and those that the screen missed between them.
    n_skipped
        The markers that the engine could not use.
    """

    def __init__(
        self,
        settings: SpellerSettings,
        screen: Screen,
        link: Link,
        loudspeaker: Loudspeaker,
        warnings: Warnings,
        say: Callable[[str], None],
        *,
        on_help: Program | None = None,
        user: SimulatedUser | None = None,
    ) -> None:
        self.settings, self.prompts, self.say = settings, settings.prompts, say
        self.screen, self.link, self.loudspeaker, self.warnings = screen, link, loudspeaker, warnings
        self.alerts = Alerts(loudspeaker, on_help, settings.run.subject or "The person at the speller", say)
        self._user, self.lockstep = user, user is not None and settings.run.headless
        self.now = screen.flip(Page("", status=Status(simulated=user is not None)))
        self.decision: Event | None = None
        self.scores: list[Event] = []
        self.pressed: set[str] = set()
        self.scroll = self.n_frames = self.n_dropped = self.n_skipped = 0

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
                self._stop(view)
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
        warnings = tuple(filter(None, (*self.warnings.at(self.now), self.loudspeaker.problem)))
        return Status(self.link.is_simulated, self.alerts.calling, self.alerts.alarm, warnings, self.scroll)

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
        """Show a view for a moment, and return the keys that were pressed."""
        return self.show(view, round(_TICK_SECONDS * self.screen.rate), awaited=awaited)[1]

    def hold(self, view: View, seconds: float) -> None:
        for _ in range(round(seconds / _TICK_SECONDS)):
            self.tick(view)

    def ask(self, view: View, *, by_keys: bool = True) -> str:
        """Wait for one of the keys that the view names, or for Enter if it names none, and return it.

        Unless someone is there to answer ``by_keys``, the view stays for a while, and the first key counts as pressed.
        """
        keys = [key for key, _ in view.keys] or [GO_ON]
        if not by_keys:
            self.hold(replace(view, keys=()), READING_SECONDS)
            return keys[0]
        self.show(view, 1)  # a key that was pressed before the view appeared does not count
        while not (answers := self.tick(view, keys[0]).intersection(keys)):
            pass
        self.pressed.clear()
        return min(answers)

    def pause(self, board: Board) -> None:
        self.ask(replace(board, title=self.prompts("paused"), notice="", keys=ENTER_GOES_ON))

    def await_signal(self) -> None:
        """With a window, for as long as it takes."""
        wait = max(self.settings.source.wait, 2)
        deadline = self.now + wait
        while self.link.is_lost:
            if self.settings.run.headless and self.now > deadline:
                name = self.link.session.eeg.name
                raise P300Error(f"The stream {name} sent nothing for {wait:g} s. Check the amplifier.")
            self.tick(Page(self.prompts("no signal"), (self.prompts("check the headset"),), urgent=True))

    def compute(self, view: View, task: Callable[[], _Result]) -> _Result:
        """Do something slow, while the window answers and the recording goes on."""
        if self.lockstep:
            return task()
        with ThreadPoolExecutor(1) as pool:
            result = pool.submit(task)
            while not result.done():
                self.tick(view)
            return result.result()

    def _stop(self, view: View) -> None:
        """Take the grid away at once, but wait for the signal that the last flashes need."""
        page = Page(self.prompts("stopping"), status=view.status)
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
        self.alerts.watch(self.link, self.now)
