"""Calibration in the speller: copying a word, until the held-out check says that the model is good enough."""

from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.core.recordings.recording import Recording
from p300dl.decoding.calibrate import calibrate
from p300dl.decoding.calibration.check import describe
from p300dl.decoding.model import Model
from p300dl.online.recorder.recorder import Recorder
from p300dl.speller.display.views import ENTER_GOES_ON, PAUSE, Board, Page
from p300dl.speller.layouts.cells import Cell, Grid
from p300dl.speller.layouts.flashing import IN_ROUNDS, RANDOM, SINGLE, in_rounds, lit_matrix
from p300dl.speller.settings import FEWEST_CALIBRATION_ACTS
from p300dl.speller.stage.flasher import Flasher, max_planned_flashes
from p300dl.speller.stage.interface import TAIL_SECONDS, UserInterface
from p300dl.speller.writing.copy_task import text_of
from p300dl.speller.writing.draft import Draft

USABLE_ACCURACY = 0.7
"""The usual criterion for communicating with a speller. It must be promised with all the rounds."""
GOOD_ACCURACY = 0.9
"""Promised with a third of the rounds, it ends a calibration before the word does."""
_TRIES = 3
_DRAWS = 2000
_CENTRAL_CANDIDATES = 6
"""The central speller calibrates on this many symbols at a time. Among all of them, targets would be too rare."""


@dataclass(frozen=True, eq=False)
class CalibrationResult:
    """``model`` is None if the calibration is too poor to go on with. If it is ``good``, it need not go on."""

    summary: str
    model: Model | None = None
    good: bool = False


def expected_accuracy(auc: float, lit: np.ndarray) -> float:
    """How often an act of ``lit`` (flashes, candidates) is right, if logits are normal with this AUC.

    The classes' means are then ``√2 Φ⁻¹(AUC)`` deviations apart. Flashes are drawn independently, which real ones are
    not quite, so this errs on the high side.
    """
    random, separation = np.random.default_rng(0), np.sqrt(2) * NormalDist().inv_cdf(np.clip(auc, 1e-6, 1 - 1e-6))
    target = random.integers(lit.shape[1], size=_DRAWS)
    logits = separation * (lit.T[target] - 0.5) + random.standard_normal((_DRAWS, len(lit)))
    return float(np.mean((logits @ lit).argmax(axis=1) == target))


def longest_act(grid: Grid, flashing: str, n_rounds: int) -> np.ndarray:
    """bool, (flashes, candidates)."""
    flashes = in_rounds(grid, flashing, n_rounds, np.random.default_rng(0))
    return lit_matrix([flash.lit for flash in flashes], len(grid.cells))


def fit_and_check(recording: Recording, start: Model | None, lit: np.ndarray) -> CalibrationResult:
    """Calibrate on labelled acts. ``lit`` (flashes, candidates) is the longest act of the spelling to come."""
    try:
        model = calibrate(recording, start)
    except P300Error as error:  # as when lost or missing samples left too little to fit
        return CalibrationResult(str(error))
    if (check := model.about["check"])["auc"] is None:
        return CalibrationResult("Too few flashes had a usable signal.")
    accuracy, sure = expected_accuracy(check["auc"], lit), check["better_than_chance"]
    usable = sure and accuracy >= USABLE_ACCURACY
    good = usable and expected_accuracy(check["auc"], lit[: len(lit) // 3]) >= GOOD_ACCURACY
    # The check's own table ends at 15 rounds, and the result rests on as many as the speller will use.
    outlook = f" On this grid, an estimated {accuracy:.0%} of selections will be right." * sure
    summary = " ".join(describe(check | {"accuracy_by_rounds": {}})) + outlook
    return CalibrationResult(summary, model if usable else None, good)


class Calibration:
    """``by_keys`` says that someone is at the keyboard. If the person asked for it by EEG, no page waits for a key."""

    def __init__(self, ui: UserInterface, flasher: Flasher, *, by_keys: bool) -> None:
        self._ui, self._flasher, self._by_keys = ui, flasher, by_keys
        settings = self._settings = ui.settings
        self._grid, self._word = settings.calibration_grid, settings.calibration_word
        # Random groups are scattered over the screen, as the planner's will be.
        self._flashing = settings.pace.flashing if settings.pace.flashing in IN_ROUNDS else RANDOM

    def run(self, start: Model, *, ends_early: bool) -> CalibrationResult:
        """Copy the word, and again while all the acts so far are too poor to spell with."""
        ui, word, lit = self._ui, self._word, self._longest_act()
        n_most = _TRIES * len(word)
        for n_acts in range(1, n_most + 1):
            if (recorder := ui.link.session.recorder) is None:
                return CalibrationResult("It needs a recording, and the disk takes none. Make room on it.")
            board, word_ended = self._copy((n_acts - 1) % len(word)), n_acts % len(word) == 0
            if not (word_ended or (ends_early and n_acts >= FEWEST_CALIBRATION_ACTS)):
                continue
            view = Page(ui.prompts("checking")) if word_ended else replace(board, notice=ui.prompts("checking"))
            result = ui.compute(view, partial(_check_recorded, recorder, start, lit))
            if not (result.good or word_ended):
                continue
            ui.say(f"Calibration on {n_acts} symbols of {text_of(word) or 'the grid'}: {result.summary}")
            if result.model is not None:
                ui.ask(Page(ui.prompts("calibrated"), (result.summary,), ENTER_GOES_ON), by_keys=self._by_keys)
                break
            ui.say("Calibration is too poor to go on" + (", so far." if n_acts < n_most else "."))
            page = Page(ui.prompts("too poor"), (result.summary, ui.prompts("remedy")), ENTER_GOES_ON, urgent=True)
            ui.ask(page, by_keys=self._by_keys)
        return result

    def _longest_act(self) -> np.ndarray:
        """For planned flashes, rounds of random groups that take as long stand in."""
        lit = longest_act(self._grid, self._flashing, self._settings.pace.rounds)
        if self._settings.pace.flashing in IN_ROUNDS:
            return lit
        return np.resize(lit, (max_planned_flashes(self._grid, self._settings), lit.shape[1]))

    def _copy(self, position: int) -> Board:
        """One symbol, and once more if the signal was lost meanwhile."""
        word = self._word
        grid, target = self._grid, self._grid.cells.index(word[position])
        flashing, n_rounds = self._flashing, self._settings.calibration.calibration_rounds
        if self._settings.is_central:
            grid, target = self._few_beside(word[position])
            flashing, n_rounds = SINGLE, 2 * n_rounds  # a round of rows and columns has two targets
        title = self._ui.prompts("symbol", number=position + 1, count=len(word))
        copied = Draft(text_of(word[:position]))
        board = Board(title, grid, copied, text_of(word), wanted=target, keys=((PAUSE, "pause"),), calibrating=True)
        while True:
            self._flasher.get_ready(board)
            is_whole = self._flasher.show_target(board, flashing, n_rounds)
            self._ui.hold(board, TAIL_SECONDS)
            if is_whole:
                return board

    def _few_beside(self, target: Cell) -> tuple[Grid, int]:
        """The target among others that are drawn at random, of its own kind as far as there are any."""
        random, cells = self._flasher.random, self._grid.cells
        others = [cells[index] for index in random.permutation(len(cells)) if cells[index] != target]
        few = sorted(others, key=lambda cell: cell.kind != target.kind)[: _CENTRAL_CANDIDATES - 1]
        few.insert(place := int(random.integers(len(few) + 1)), target)
        return Grid.of(self._grid.name, [few]), place


def _check_recorded(recorder: Recorder, start: Model, lit: np.ndarray) -> CalibrationResult:
    try:
        recording = recorder.so_far()
    except P300Error as error:  # as on a full disk
        return CalibrationResult(str(error))
    return fit_and_check(recording, start, lit)
