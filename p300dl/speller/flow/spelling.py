"""The loop of selections: offer a grid, let the engine choose a cell, and do what it says."""

import logging
from dataclasses import replace

import numpy as np

from p300dl.decoding.decision.rules import FULL
from p300dl.decoding.signal_monitor import Event
from p300dl.online.engine import Engine
from p300dl.speller.display.views import CALIBRATE, EARLIER, LARGER, PAUSE, UNDO, Board
from p300dl.speller.flow.editor import Editor
from p300dl.speller.flow.rest import Rest
from p300dl.speller.flow.weak_response import FEWEST_MISFIRES, WeakResponse
from p300dl.speller.layouts.cells import Cell, Grid, Kind
from p300dl.speller.layouts.flashing import IN_ROUNDS
from p300dl.speller.stage.flasher import FEEDBACK_SHARE, Flasher
from p300dl.speller.stage.interface import UserInterface
from p300dl.speller.storage.daily_stats import Stats
from p300dl.speller.storage.profile import Profile

log = logging.getLogger(__name__)

_ACTS_PER_COPIED_SYMBOL = 6
_CONFIRMING_PRIOR = 0.5
_KEYS = ((PAUSE, "pause"), (CALIBRATE, "calibrate"), (LARGER, "larger cells"), (EARLIER, "earlier text"))
_INTERRUPTING_KEYS = (UNDO, LARGER, CALIBRATE)
_CORRECTIONS = (Kind.BACKSPACE, Kind.DELETE_WORD)


def save_settings(ui: UserInterface, profile: Profile | None, **changed: object) -> None:
    if profile:
        with ui.warnings.catching("The settings are not saved"):
            profile.save(ui.settings, **changed)


def keep_day_model(ui: UserInterface, profile: Profile | None) -> None:
    if profile:
        with ui.warnings.catching("The last day's model is not kept"):
            profile.keep_day_model()


class Spelling:
    """``decisions`` stay valid whenever the loop is cut short."""

    def __init__(self, ui: UserInterface, flasher: Flasher, editor: Editor, profile: Profile | None) -> None:
        self._ui, self._flasher, self._editor, self._profile = ui, flasher, editor, profile
        self._pace, self._weak = ui.settings.pace, WeakResponse(ui)
        self.decisions: list[Event] = []
        self._unconfirmed: Cell | None = None
        self._misfires: list[float] = []  # when each of those since the last selection began

    def run(self, engine: Engine) -> bool:
        """Until the text to copy is done or plainly out of reach; or, returning True, calibration is asked for."""
        ui = self._ui
        ui.pressed.clear()
        while not ui.take_key(CALIBRATE):
            self._handle_keys()
            board, prior = self._offer()
            if self._is_over(board):
                return False
            keep_day_model(ui, self._profile)
            began = ui.now
            self._flasher.get_ready(board)
            if not ui.pressed.isdisjoint(_INTERRUPTING_KEYS):
                continue
            flashed = ui.now
            full_proof = self._unconfirmed is not None
            decision = self._flasher.select(board, prior, full_proof=full_proof, until=_INTERRUPTING_KEYS)
            if decision is None:
                continue
            self._misfires = [*self._misfires, began] if decision["rejected"] else []
            cell = self._take(board, decision, ui.now - flashed + self._pace.between)
            engine.learn()
            if cell and cell.kind == Kind.CALIBRATE:
                break
            if (self._is_unattended() or (cell and cell.kind == Kind.REST)) and not self._rest(engine):
                return False
        return True

    def _handle_keys(self) -> None:
        ui, editor = self._ui, self._editor
        if ui.take_key(LARGER):
            large = not ui.settings.writing.large_cells
            ui.settings = replace(ui.settings, writing=replace(ui.settings.writing, large_cells=large))
            ui.say("Fewer, larger cells from now on." if large else "The usual cells from now on.")
            save_settings(ui, self._profile, large_cells=large)
            editor.to_first_page()
            self._unconfirmed, self._misfires = None, []
        if ui.take_key(UNDO):
            ui.say("The switch takes back the last choice.")
            if self._unconfirmed is None:
                n_before = len(editor.draft.text)
                editor.undo()
                self._count(Stats(characters=len(editor.draft.text) - n_before, corrections=1))
            self._unconfirmed, self._misfires = None, []

    def _offer(self) -> tuple[Board, np.ndarray | None]:
        """The next board, and its prior (candidates,)."""
        grid, prior, wanted = self._editor.offer()
        if self._unconfirmed in grid.cells:
            others = np.full(len(grid.cells), 1 / len(grid.cells)) if prior is None else prior
            is_that_cell = np.array([cell == self._unconfirmed for cell in grid.cells])
            prior = (1 - _CONFIRMING_PRIOR) * others + _CONFIRMING_PRIOR * is_that_cell
        board = self._board(self._ui.prompts("selection", number=len(self.decisions) + 1), grid)
        return replace(board, wanted=wanted), prior

    def _board(self, title: str, grid: Grid) -> Board:
        editor, notice = self._editor, self._editor.notice
        if self._unconfirmed:
            label = self._ui.prompts("end call") if self._unconfirmed.is_help else self._unconfirmed.name
            notice = self._ui.prompts("confirm", cell=label)
        elif self._misfires:
            notice = self._ui.prompts("misfire")
        goal = editor.task.goal if editor.task else ""
        return Board(
            title, grid, editor.draft, goal, answer=editor.answer, spoken=editor.spoke, notice=notice, keys=_KEYS
        )

    def _is_over(self, board: Board) -> bool:
        """Only a text to copy ends by itself."""
        if (task := self._editor.task) is None:
            return False
        if board.wanted is None:
            done = replace(board, title=self._ui.prompts("done"), keys=())
            # Without a window Enter comes at once, and would answer a call for help before it is heard.
            if self._ui.settings.run.headless:
                self._ui.tick(done)
            else:
                self._ui.ask(done)
            return True
        if len(self.decisions) >= _ACTS_PER_COPIED_SYMBOL * (task.n_cells + 1):
            log.warning("The text was not copied within %d selections, so the speller stops.", len(self.decisions))
            return True
        return False

    def _take(self, board: Board, decision: Event, seconds: float) -> Cell | None:
        """Act on a decision, and show that. Returns the cell, if one was applied. A rejected act is a misfire."""
        ui, editor = self._ui, self._editor
        self.decisions.append(decision | {"misfire": decision["reason"]})
        if board.wanted is not None:
            ui.link.record({"event": "target", "target": board.wanted}, ui.now)
        ui.link.session.sync()
        ui.say(f"Act {decision['act']}: {self._outcome(decision)}.")
        self._weak.see(decision)

        cell = None if decision["rejected"] else board.grid.cells[decision["choice"]]
        self._unconfirmed = cell if cell and self._needs_full_proof(cell) and decision["proof"] != FULL else None
        if self._unconfirmed:
            ui.say(f"{self._unconfirmed.name} needs full proof, so it must be chosen again.")
            cell = None
        n_before = len(editor.draft.text)
        if cell:
            editor.apply(cell, decision["confidence"])
        self._count_try(decision, cell, seconds, len(editor.draft.text) - n_before)

        chosen = () if decision["rejected"] else (decision["choice"],)
        ui.hold(replace(self._board(board.title, board.grid), chosen=chosen), FEEDBACK_SHARE * self._pace.between)
        return cell

    def _needs_full_proof(self, cell: Cell) -> bool:
        """For what does much harm if nobody chose it. During a calibration, the person cannot choose help."""
        return cell.kind in (Kind.CLEAR, Kind.SEND, Kind.CALIBRATE) or (cell.is_help and self._ui.alerts.calling)

    def _outcome(self, decision: Event) -> str:
        if self._pace.flashing in IN_ROUNDS:
            length = f"{decision['rounds']} round{'s' * (decision['rounds'] != 1)}"
        else:
            length = f"{decision['flashes']} flash{'es' * (decision['flashes'] != 1)}"
        if decision["rejected"]:
            return f"misfire ({decision['reason'].replace('_', ' ')}) after {length}"
        return f"{decision['name']} ({decision['confidence']:.2f}) after {length}"

    def _count_try(self, decision: Event, cell: Cell | None, seconds: float, n_added: int) -> None:
        kind = cell.kind if cell else None
        grades = [channel.grade for channel in self._ui.link.qualities()] if self._profile else []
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
        if self._profile:
            with self._ui.warnings.catching("The day's figures are not saved"):
                self._profile.daily_stats.add(stats)

    def _is_unattended(self) -> bool:
        if not self._pace.pause_after or len(self._misfires) < FEWEST_MISFIRES or self._weak.is_trying:
            return False
        return self._ui.now - self._misfires[0] >= self._pace.pause_after

    def _rest(self, engine: Engine) -> bool:
        """Returns whether the person woke."""
        ui, editor = self._ui, self._editor
        if self._misfires:
            ui.say(f"Nothing was chosen for {ui.now - self._misfires[0]:.0f} s: paused to rest.")
        else:
            ui.say("Resting.")
        self._unconfirmed, self._misfires = None, []
        editor.to_first_page()
        board = self._board("", ui.settings.layout.first)
        return Rest(ui, self._flasher, self._weak, editor.task).run(board, engine.model)
