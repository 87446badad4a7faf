"""Resting. To wake the speller or call for help, the person chooses that word's dot, and again once it has moved."""

import math
from dataclasses import replace

from p300dl.decoding.signal_monitor import Event
from p300dl.online.engine import Engine
from p300dl.speller.display.keys import CALIBRATE, GO_ON, LARGER, PAUSE, UNDO
from p300dl.speller.display.views import Board
from p300dl.speller.flow.sitting import Sitting
from p300dl.speller.flow.weak_response import WeakResponse
from p300dl.speller.layouts.cells import Cell, Grid, Kind

DOTS = Grid.of("rest", [[Cell(Kind.CHARACTER, digit) for digit in "123456"]])
"""The central speller shows them as these digits. Words would not be alike enough."""
WAKE, HELP = "wake", "help"
STEPS = {WAKE: (0, 3), HELP: (5, 2)}
"""Each needs two choices with full proof. The second dot is far from the first, so a resting gaze cannot take both."""
FINDING_SECONDS = 2.0
"""Before each act, to find the dot."""
TRIES_TO_CONFIRM = 2
_ENDING_KEYS = (GO_ON, UNDO, CALIBRATE, LARGER, PAUSE)


class TwoStepChoice:
    """The two steps. ``chosen`` is the word whose first dot was chosen, if any."""

    def __init__(self) -> None:
        self.chosen: str | None = None
        self._n_tries = 0

    @property
    def dots(self) -> dict[str, int]:
        """Where the words are now."""
        if self.chosen:
            return {self.chosen: STEPS[self.chosen][1]}
        return {word: steps[0] for word, steps in STEPS.items()}

    def take(self, decision: Event) -> str | None:
        """The word, once it has been chosen twice."""
        dot = None if decision["rejected"] else decision["choice"]
        word = next((word for word, own in self.dots.items() if own == dot), None)
        if self.chosen is None:
            self.chosen, self._n_tries = word, 0
            return None
        self._n_tries += 1
        if dot is not None or self._n_tries >= TRIES_TO_CONFIRM:
            self.chosen = None
        return word


class Rest:
    """One rest. Only ``engine`` hears the signal meanwhile, so hours of rest are not recorded and change no model.

    That engine should adapt, and be dropped afterwards: it then follows a signal that drifts, and gets to know a
    person who was still new. A simulated person is told whether they ``want_help``.
    """

    def __init__(self, sitting: Sitting, board: Board, engine: Engine, weak: WeakResponse, *, want_help: bool) -> None:
        self._sitting, self._ui, self._prompts = sitting, sitting.ui, sitting.prompts
        self._engine, self._weak, self._want_help = engine, weak, want_help
        keys = ((GO_ON, "wake"), (PAUSE, "pause"))
        self._board = replace(board, title=self._prompts("resting"), grid=DOTS, goal="", keys=keys, resting=True)

    def run(self, most_seconds: float = math.inf) -> bool:
        """Until the person wakes or a key is pressed; False if ``most_seconds`` pass first."""
        ui = self._ui
        ui.pressed.clear()
        # Of an absent response, the engine can say nothing true. A bad channel it still can name.
        with ui.warnings.of_channels_alone(), ui.link.diverted(self._engine):
            woke = self._await_waking(ui.now + most_seconds)
        if ui.take_key(PAUSE):
            self._sitting.flasher.pause(self._board)
        ui.pressed -= {GO_ON, UNDO}
        return woke

    def _await_waking(self, deadline: float) -> bool:
        ui, flasher, steps = self._ui, self._sitting.flasher, TwoStepChoice()
        while ui.pressed.isdisjoint(_ENDING_KEYS):
            if ui.now > deadline:
                return False
            board = self._asking(steps)
            flasher.await_signal()
            ui.hold(replace(board, cue=board.wanted if steps.chosen else None), FINDING_SECONDS)
            if (decision := flasher.select(board, None, full_proof=True, until=_ENDING_KEYS)) is None:
                continue
            self._weak.see_at_rest(decision)
            word = steps.take(decision)
            if word == HELP:
                ui.alerts.call()
            elif word == WAKE:
                awake = replace(board, title=self._prompts("awake"), chosen=(decision["choice"],), notice="")
                ui.hold(awake, FINDING_SECONDS / 2)
                break
        return True

    def _asking(self, steps: TwoStepChoice) -> Board:
        dots, prompts = steps.dots, self._prompts
        captions = {dot: prompts(word) for word, dot in dots.items()}
        named = {
            word: DOTS.names[dot] if self._sitting.settings.is_central else prompts(word) for word, dot in dots.items()
        }
        notice = prompts("once more", cell=named[steps.chosen]) if steps.chosen else prompts("how to wake", **named)
        word = HELP if self._want_help and not self._ui.alerts.calling else WAKE
        wanted = dots[steps.chosen or word]
        return replace(self._board, captions=tuple(captions.items()), notice=notice, wanted=wanted)
