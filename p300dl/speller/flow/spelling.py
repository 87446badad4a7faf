"""The loop of selections: offer a grid, let the engine choose a cell, and do what it says."""

import logging
import math
from dataclasses import replace

import numpy as np

from p300dl.decoding.decision.rules import FULL
from p300dl.decoding.signal_monitor import Event
from p300dl.online.engine import Engine
from p300dl.speller.display.keys import CALIBRATE, EARLIER, GO_ON, LARGER, PAUSE, UNDO
from p300dl.speller.display.views import Board
from p300dl.speller.flow.editor import Editor
from p300dl.speller.flow.rest import Rest
from p300dl.speller.flow.sitting import Sitting
from p300dl.speller.flow.weak_response import FEWEST_MISFIRES, WeakResponse
from p300dl.speller.layouts.cells import Cell, Grid, Kind
from p300dl.speller.layouts.flashing import IN_ROUNDS
from p300dl.speller.stage.flasher import FEEDBACK_SHARE
from p300dl.speller.storage.daily_stats import Stats

log = logging.getLogger(__name__)

_ACTS_PER_COPIED_SYMBOL = 6
_SIMULATED_PATIENCE = 300.0  # seconds; a simulation without a window has nobody to wake it
_CONFIRMING_PRIOR = 0.5
_KEYS = ((PAUSE, "pause"), (CALIBRATE, "calibrate"), (LARGER, "larger cells"), (EARLIER, "earlier text"))
_INTERRUPTING_KEYS = (UNDO, LARGER, CALIBRATE)
_CORRECTIONS = (Kind.BACKSPACE, Kind.DELETE_WORD)


class Spelling:
    """``decisions`` stay valid whenever the loop is cut short."""

    def __init__(self, sitting: Sitting, editor: Editor) -> None:
        self._sitting, self._ui, self._flasher, self._editor = sitting, sitting.ui, sitting.flasher, editor
        self._prompts, self._say, self._weak = sitting.prompts, sitting.say, WeakResponse(sitting)
        self.decisions: list[Event] = []
        self._unconfirmed: Cell | None = None
        self._misfires: list[float] = []  # when each of those since the last selection began

    def run(self, engine: Engine) -> bool:
        """Until the text to copy is done or plainly out of reach; or, returning True, calibration is asked for."""
        ui = self._ui
        ui.pressed.clear()
        while not ui.take_key(CALIBRATE):
            self._obey_keys()
            board, prior = self._offer()
            if self._is_over(board):
                return False
            self._sitting.keep_day_model()
            began = ui.now
            self._flasher.get_ready(board)
            if not ui.pressed.isdisjoint(_INTERRUPTING_KEYS):
                continue
            flashed = ui.now
            full_proof = self._unconfirmed is not None
            decision = self._flasher.select(board, prior, full_proof=full_proof, until=_INTERRUPTING_KEYS)
            if decision is None:
                continue
            cell = self._take(board, decision, ui.now - flashed + self._sitting.settings.pace.between)
            engine.learn()
            self._misfires = [*self._misfires, began] if decision["rejected"] else []
            if cell and cell.kind == Kind.CALIBRATE:
                break
            if (self._is_unattended() or (cell and cell.kind == Kind.REST)) and not self._rest(engine):
                return False
        return True

    def _obey_keys(self) -> None:
        if self._ui.take_key(LARGER):
            self._sitting.toggle_large_cells()
            self._editor.to_first_page()
            self._unconfirmed, self._misfires = None, []
        if self._ui.take_key(UNDO):
            self._say("The switch takes back the last choice.")
            if self._unconfirmed is None:
                n_before = len(self._editor.draft.text)
                self._editor.undo()
                self._count(Stats(characters=len(self._editor.draft.text) - n_before, corrections=1))
            self._unconfirmed, self._misfires = None, []

    def _offer(self) -> tuple[Board, np.ndarray | None]:
        """The next board, and its prior (candidates,)."""
        grid, prior, wanted = self._editor.offer()
        if self._unconfirmed in grid.cells:
            others = np.full(len(grid.cells), 1 / len(grid.cells)) if prior is None else prior
            is_that_cell = np.array([cell == self._unconfirmed for cell in grid.cells])
            prior = (1 - _CONFIRMING_PRIOR) * others + _CONFIRMING_PRIOR * is_that_cell
        board = self._board(self._prompts("selection", number=len(self.decisions) + 1), grid)
        return replace(board, wanted=wanted), prior

    def _board(self, title: str, grid: Grid) -> Board:
        editor, notice = self._editor, self._editor.notice
        if self._unconfirmed:
            label = self._prompts("end call") if self._unconfirmed.is_help else self._unconfirmed.name
            notice = self._prompts("confirm", cell=label)
        elif self._misfires:
            notice = self._prompts("misfire")
        goal = editor.task.goal if editor.task else ""
        return Board(
            title, grid, editor.draft, goal, answer=editor.answer, spoken=editor.spoke, notice=notice, keys=_KEYS
        )

    def _is_over(self, board: Board) -> bool:
        """Only a text to copy ends by itself."""
        if (task := self._editor.task) is None:
            return False
        if board.wanted is None:
            done = replace(board, title=self._prompts("done"), keys=())
            # Without a window Enter comes at once, and would answer a call for help before it is heard.
            if self._sitting.settings.run.headless:
                self._ui.tick(done)
            else:
                self._ui.ask(done, GO_ON)
            return True
        if len(self.decisions) >= _ACTS_PER_COPIED_SYMBOL * (task.n_cells + 1):
            log.warning("The text was not copied within %d selections, so the speller stops.", len(self.decisions))
            return True
        return False

    def _take(self, board: Board, decision: Event, seconds: float) -> Cell | None:
        """Act on a decision, and show that. Returns the cell, if one was obeyed. A rejected act is a misfire."""
        ui, editor = self._ui, self._editor
        self.decisions.append(decision | {"misfire": decision["reason"]})
        if board.wanted is not None:
            ui.link.note({"event": "target", "target": board.wanted}, ui.now)
        ui.link.session.sync()
        self._say(f"Act {decision['act']}: {self._outcome(decision)}.")
        self._weak.see(decision)

        cell = None if decision["rejected"] else board.grid.cells[decision["choice"]]
        self._unconfirmed = cell if cell and self._needs_full_proof(cell) and decision["proof"] != FULL else None
        if self._unconfirmed:
            self._say(f"{self._unconfirmed.name} needs full proof, so it must be chosen again.")
            cell = None
        n_before = len(editor.draft.text)
        if cell:
            editor.apply(cell, decision["confidence"])
        self._count_try(decision, cell, seconds, len(editor.draft.text) - n_before)

        if decision["rejected"]:
            feedback = replace(self._board(board.title, board.grid), notice=self._prompts("misfire"))
        else:
            self._misfires = []
            feedback = replace(self._board(board.title, board.grid), chosen=(decision["choice"],))
        ui.hold(feedback, FEEDBACK_SHARE * self._sitting.settings.pace.between)
        return cell

    def _needs_full_proof(self, cell: Cell) -> bool:
        """For what does much harm if nobody chose it. During a calibration, the person cannot choose help."""
        return cell.kind in (Kind.CLEAR, Kind.SEND, Kind.CALIBRATE) or (cell.is_help and self._ui.alerts.calling)

    def _outcome(self, decision: Event) -> str:
        if self._sitting.settings.pace.flashing in IN_ROUNDS:
            length = f"{decision['rounds']} round{'s' * (decision['rounds'] != 1)}"
        else:
            length = f"{decision['flashes']} flash{'es' * (decision['flashes'] != 1)}"
        if decision["rejected"]:
            return f"misfire ({decision['reason'].replace('_', ' ')}) after {length}"
        return f"{decision['name']} ({decision['confidence']:.2f}) after {length}"

    def _count_try(self, decision: Event, cell: Cell | None, seconds: float, n_added: int) -> None:
        kind = cell.kind if cell else None
        grades = [channel.grade for channel in self._ui.link.qualities()] if self._sitting.profile else []
        stats = Stats(
            tries=1,
            seconds=seconds,
            characters=0 if kind == Kind.CLEAR else n_added,
            corrections=int(kind in _CORRECTIONS),
            rejected=int(decision["rejected"]),
            good_signal=grades.count("good") / max(len(grades), 1),
        )
        self._count(stats)

    def _count(self, stats: Stats) -> None:
        if self._sitting.profile:
            with self._ui.warnings.catching("The day's figures are not saved"):
                self._sitting.profile.daily_stats.add(stats)

    def _is_unattended(self) -> bool:
        if len(self._misfires) < FEWEST_MISFIRES or self._weak.is_trying:
            return False
        return self._ui.now - self._misfires[0] >= self._sitting.settings.seconds_to_rest

    def _rest(self, engine: Engine) -> bool:
        """Returns whether the person woke."""
        ui, editor, settings, began = self._ui, self._editor, self._sitting.settings, self._ui.now
        if self._misfires:
            self._say(f"Nothing was chosen for {began - self._misfires[0]:.0f} s: paused to rest.")
        else:
            self._say("Resting.")
        self._misfires, self._unconfirmed = [], None
        editor.to_first_page()
        listener = ui.link.session.new_engine(engine.model, rules=settings.planned_rules, check_unit=False)
        call = editor.task.call_due if editor.task and not ui.alerts.calling else None
        rest = Rest(self._sitting, self._board("", settings.layout.first), listener, self._weak, want_help=bool(call))
        woke = rest.run(settings.simulation.away + _SIMULATED_PATIENCE if ui.lockstep else math.inf)
        if call and editor.task and ui.alerts.calling:
            editor.task.chose(call)
        seconds = ui.now - began
        self._say(
            f"Awake after {seconds:.0f} s of rest." if woke else f"Still at rest after {seconds:.0f} s, so it stops."
        )
        return woke
