"""Resting. To wake the speller or call for help, the person chooses that word's dot, and again once it has moved."""

import math
from dataclasses import replace

from p300dl.decoding.model import Model
from p300dl.decoding.signal_monitor import Event
from p300dl.speller.display.views import CALIBRATE, GO_ON, LARGER, PAUSE, UNDO, Board
from p300dl.speller.flow.weak_response import WeakResponse
from p300dl.speller.layouts.cells import Cell, Grid, Kind
from p300dl.speller.stage.flasher import Flasher
from p300dl.speller.stage.interface import UserInterface
from p300dl.speller.writing.copy_task import CopyTask

DOTS = Grid.of("rest", [[Cell(Kind.CHARACTER, digit) for digit in "123456"]])
"""The central speller shows them as these digits. Words would not be alike enough."""
WAKE, HELP = "wake", "help"
STEPS = {WAKE: (0, 3), HELP: (5, 2)}
"""Each needs two choices with full proof. The second dot is far from the first, so a resting gaze cannot take both."""
FINDING_SECONDS = 2.0
"""Before each act, to find the dot."""
TRIES_TO_CONFIRM = 2
_SIMULATED_PATIENCE = 300.0  # seconds; a simulation without a window has nobody to wake it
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
    """A simulated person calls for help from a rest if that is what their ``task`` has next, and else wakes."""

    def __init__(self, ui: UserInterface, flasher: Flasher, weak: WeakResponse, task: CopyTask | None) -> None:
        self._ui, self._flasher, self._weak, self._task = ui, flasher, weak, task

    def run(self, board: Board, model: Model) -> bool:
        """Until the person wakes or a key is pressed. Returns False if a simulation gives up first.

        Only an engine of its own hears the signal meanwhile, so hours of rest are not recorded and change no model.
        That engine adapts, so it follows a signal that drifts, and gets to know a person who was still new.
        """
        ui, began = self._ui, self._ui.now
        keys = (GO_ON, "wake"), (PAUSE, "pause")
        board = replace(board, title=ui.prompts("resting"), grid=DOTS, goal="", keys=keys, resting=True)
        engine = ui.link.session.new_engine(model, rules=ui.settings.planned_rules, check_unit=False)
        ui.pressed.clear()
        # Of an absent response, the engine can say nothing true. A bad channel it still can name.
        with ui.warnings.of_channels_alone(), ui.link.diverted(engine):
            woke = self._await_waking(board)
        # A break within the recording's gap says that it is meant, and that no samples were lost.
        ui.link.record({"event": "break"}, (began + ui.now) / 2)
        if ui.take_key(PAUSE):
            ui.pause(board)
        ui.pressed -= {GO_ON, UNDO}
        took = f"{ui.now - began:.0f} s"
        ui.say(f"Awake after {took} of rest." if woke else f"Still at rest after {took}, so it stops.")
        return woke

    def _await_waking(self, resting: Board) -> bool:
        ui, steps = self._ui, TwoStepChoice()
        deadline = ui.now + ui.settings.simulation.away + _SIMULATED_PATIENCE if ui.lockstep else math.inf
        while ui.pressed.isdisjoint(_ENDING_KEYS):
            if ui.now > deadline:
                return False
            board = self._captioned(resting, steps)
            ui.await_signal()
            ui.hold(replace(board, cue=board.wanted if steps.chosen else None), FINDING_SECONDS)
            if (decision := self._flasher.select(board, None, full_proof=True, until=_ENDING_KEYS)) is None:
                continue
            self._weak.see_at_rest(decision)
            word = steps.take(decision)
            if word == HELP:
                ui.alerts.call()
                if self._task and self._task.call_due:
                    self._task.chose(self._task.call_due)
            elif word == WAKE:
                awake = replace(board, title=ui.prompts("awake"), chosen=(decision["choice"],), notice="")
                ui.hold(awake, FINDING_SECONDS / 2)
                break
        return True

    def _captioned(self, board: Board, steps: TwoStepChoice) -> Board:
        ui, dots = self._ui, steps.dots
        captions = tuple((dot, ui.prompts(word)) for word, dot in dots.items())
        named = {word: DOTS.names[dot] if ui.settings.is_central else ui.prompts(word) for word, dot in dots.items()}
        if steps.chosen:
            wanted, notice = steps.chosen, ui.prompts("once more", cell=named[steps.chosen])
        else:
            wants_help = self._task and self._task.call_due and not ui.alerts.calling
            wanted, notice = HELP if wants_help else WAKE, ui.prompts("how to wake", **named)
        return replace(board, captions=captions, notice=notice, wanted=dots[wanted])
