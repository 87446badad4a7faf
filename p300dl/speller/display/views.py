"""What the speller shows, the keys that answer it, and the interface of a screen, with or without a window."""

import time
from dataclasses import dataclass, field
from typing import Protocol

from p300dl.core.errors import P300Error
from p300dl.online.quality import Quality
from p300dl.online.sources import lsl
from p300dl.speller.layouts.cells import Grid
from p300dl.speller.layouts.flashing import Group
from p300dl.speller.writing.draft import Draft

GO_ON, ACCEPT, PAUSE, QUIT, CALIBRATE, SKIP, LARGER = "return", "y", "p", "escape", "c", "s", "l"
EARLIER, LATER = "page up", "page down"
"""What the carer's keys do. Each value is also the key's name in SDL."""
CALL, UNDO = "call", "undo"
"""What a switch does."""

KeyHints = tuple[tuple[str, str], ...]
"""The keys that a view names, beside Esc: each with the name of its prompt."""
ENTER_GOES_ON: KeyHints = ((GO_ON, "go on"),)


@dataclass(frozen=True)
class Status:
    """What holds whichever view is shown.

    ``calling`` is a call for help, and ``alarm`` one for a lost signal. ``warnings`` are those that stand. ``scroll``
    is how many panels of text lie between the one that is shown and the last.
    """

    simulated: bool = False
    calling: bool = False
    alarm: bool = False
    warnings: tuple[str, ...] = ()
    scroll: int = 0


@dataclass(frozen=True)
class Page:
    """Words, and perhaps the channels' quality."""

    title: str
    paragraphs: tuple[str, ...] = ()
    keys: KeyHints = ()
    channels: tuple[Quality, ...] = ()
    urgent: bool = False
    status: Status = field(default_factory=Status)


@dataclass(frozen=True)
class Board:
    """A grid, under the text to copy and the text so far.

    Attributes
    ----------
    lit, cue, chosen
        The candidates that flash; the one that is marked to be looked at; and those marked as chosen.
    captions
        At rest, the dots that do something, each with its word.
    offered
        A candidate that is shown before the flashes, so that someone who cannot look around knows of it.
    wanted
        The candidate that the task calls for, if there is a task. Only a simulated person is told.
    answer, spoken, notice
        Of the last selection: what it said without writing, such as yes; whether it spoke the text; and a remark.
    """

    title: str
    grid: Grid
    draft: Draft = field(default_factory=Draft)
    goal: str = ""
    lit: Group = ()
    cue: int | None = None
    chosen: Group = ()
    offered: int | None = None
    captions: tuple[tuple[int, str], ...] = ()
    wanted: int | None = None
    answer: str = ""
    spoken: bool = False
    notice: str = ""
    keys: KeyHints = ()
    flashing: bool = False
    calibrating: bool = False
    resting: bool = False
    status: Status = field(default_factory=Status)


View = Page | Board


class Screen(Protocol):
    rate: float
    """Frames a second."""

    def flip(self, view: View) -> float:
        """Show one frame, and return when it appeared, on LSL's clock."""

    def keys(self, awaited: str | None) -> set[str]:
        """The keys pressed since the last call. Closing the window is ``QUIT``."""

    def copy(self, text: str) -> None:
        """Put it on the clipboard."""

    def close(self) -> None: ...


class Headless:
    """Shows nothing, and presses whichever key is awaited.

    With a ``speed``, its frames come that many times as fast as a screen's, or slower on a busy machine, but their
    times keep the pace of a perfect screen. Without one, they are the true times.
    """

    rate = 60.0

    def __init__(self, speed: float | None = None) -> None:
        self._speed, self._frames = speed, 0
        self._start = lsl.local_clock()

    def flip(self, view: View) -> float:
        self._frames += 1
        elapsed = self._frames / self.rate
        if (early := self._start + elapsed / (self._speed or 1) - lsl.local_clock()) > 0:
            time.sleep(early)
        elif self._speed is None:
            self._start -= early
        return self._start + elapsed

    def keys(self, awaited: str | None) -> set[str]:
        return {awaited} if awaited else set()

    def copy(self, text: str) -> None:
        raise P300Error("Nothing was copied: without a window there is no clipboard.")

    def close(self) -> None:
        pass
