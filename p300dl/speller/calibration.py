"""Calibration in the speller: copying a word, until the held-out check says that the model is good enough."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import cycle, islice
from statistics import NormalDist

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.core.recordings.recording import Recording
from p300dl.decoding.calibrate import calibrate
from p300dl.decoding.calibration.check import describe
from p300dl.decoding.model import Model
from p300dl.online.recorder.record import Recorder
from p300dl.speller.copying import text_of
from p300dl.speller.draft import Draft
from p300dl.speller.flasher import GO_ON_HINT, Flasher
from p300dl.speller.flashing import PLANNER, in_rounds, lit_matrix
from p300dl.speller.layout import Grid
from p300dl.speller.screen import GO_ON, Board, Page
from p300dl.speller.settings import FEWEST_CALIBRATION_ACTS, Settings
from p300dl.speller.stage import TAIL_SECONDS

USABLE_ACCURACY = 0.7
"""The usual criterion for communicating with a speller. It must be promised with all the rounds."""
GOOD_ACCURACY = 0.9
"""Promised with a third of the rounds, it ends a calibration before the word does."""
REMEDY = (
    "Refit the electrodes, keep still, and count every flash of the symbol. A smaller grid or more rounds help too."
)
_TRIES = 3
_DRAWS = 2000
_READING_SECONDS = 6.0


@dataclass(frozen=True, eq=False)
class Verdict:
    """``model`` is None if the calibration is too poor to go on with. If it is ``good``, it need not go on."""

    model: Model | None
    good: bool
    words: str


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
    return lit_matrix(
        [one.lit for one in in_rounds(grid, flashing, n_rounds, np.random.default_rng(0))], len(grid.cells)
    )


def judge(recording: Recording, start: Model | None, lit: np.ndarray) -> Verdict:
    """Calibrate on labelled acts. ``lit`` (flashes, candidates) is the longest act of the spelling to come."""
    try:
        model = calibrate(recording, start, relabel=False)  # the speller itself set the targets
    except P300Error as error:  # as when lost or missing samples left too little to fit
        return Verdict(None, False, str(error))
    if (check := model.about["check"])["auc"] is None:
        return Verdict(None, False, "Too few flashes had a usable signal.")
    accuracy, sure = expected_accuracy(check["auc"], lit), check["better_than_chance"]
    usable = sure and accuracy >= USABLE_ACCURACY
    good = usable and expected_accuracy(check["auc"], lit[: len(lit) // 3]) >= GOOD_ACCURACY
    # The check's own table ends at 15 rounds, and the verdict rests on as many as the speller will use.
    outlook = f" On this grid, an estimated {accuracy:.0%} of selections will be right." * sure
    return Verdict(model if usable else None, good, " ".join(describe(check | {"accuracy_by_rounds": {}})) + outlook)


class Calibration:
    """``by_keys`` says that someone is at the keyboard. If the person asked for it by EEG, no page waits for a key."""

    def __init__(self, flasher: Flasher, settings: Settings, say: Callable[[str], None], *, by_keys: bool) -> None:
        self._flasher, self._stage, self._settings, self._say = flasher, flasher.stage, settings, say
        self._by_keys, self._grid = by_keys, settings.pages.first.suggesting(())
        # Random groups are scattered over the screen, as the planner's will be.
        self._flashing = "random" if settings.flashing == PLANNER else settings.flashing

    def run(self, recorder: Recorder, start: Model, *, ends_early: bool) -> Verdict:
        """Copy the word, and again while all the acts so far are too poor to spell with."""
        word, lit = self._settings.calibration_word, longest_act(self._grid, self._flashing, self._settings.rounds)
        n_most = _TRIES * len(word)
        for n_acts, position in enumerate(islice(cycle(range(len(word))), n_most), 1):
            board, word_ended = self._copy(position, ends_early), position == len(word) - 1
            if not (word_ended or (ends_early and n_acts >= FEWEST_CALIBRATION_ACTS)):
                continue
            view = Page("Calibrating") if word_ended else replace(board, notice="Checking")
            verdict = self._stage.work(view, lambda: judge(recorder.so_far(), start, lit))
            if verdict.good or word_ended:
                self._say(f"Calibration on {n_acts} symbols of {text_of(word)}: {verdict.words}")
                if verdict.model is not None:
                    self._tell(Page("Calibrated", (verdict.words,), GO_ON_HINT))
                    break
                self._too_poor(verdict, again=n_acts < n_most)
        return verdict

    def _copy(self, position: int, ends_early: bool) -> Board:
        """One symbol, and once more if the signal was lost meanwhile."""
        settings, flasher = self._settings, self._flasher
        word = settings.calibration_word
        title = f"Calibration: symbol {position + 1} of {'at most ' * ends_early}{len(word)}"
        target = self._grid.cells.index(word[position])
        board = Board(
            title, self._grid, Draft(text_of(word[:position])), text_of(word), wanted=target, calibrating=True
        )
        while True:
            flasher.get_ready(board)
            flashes = in_rounds(self._grid, self._flashing, settings.calibration_rounds, flasher.random)
            whole = flasher.flash(board, flashes, target=target)
            self._stage.hold(board, TAIL_SECONDS)
            if whole:
                return board

    def _too_poor(self, verdict: Verdict, *, again: bool) -> None:
        self._say("Calibration is too poor to go on" + (", so far." if again else "."))
        hint = "Enter: copy the word again, for more data      Esc: quit" if again else GO_ON_HINT
        self._tell(Page("Calibration is too poor to go on", (verdict.words, REMEDY), hint, alarm=True))

    def _tell(self, page: Page) -> None:
        if self._by_keys:
            self._stage.ask(page, GO_ON)
        else:
            self._stage.hold(replace(page, hint="Esc: quit"), _READING_SECONDS)
