"""Putting one act on the screen, in the documented markers."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.decoding.decision.planner import Planner, within_reach
from p300dl.decoding.decision.posterior import idle_chance
from p300dl.decoding.signal_monitor import Event
from p300dl.speller.display.frames import flash_frames
from p300dl.speller.display.views import PAUSE, Board
from p300dl.speller.layouts.cells import Grid, Kind
from p300dl.speller.layouts.flashing import IN_ROUNDS, MOST_FLASHES_A_SECOND, Flash, FlashLimit, in_rounds, round_span
from p300dl.speller.settings import SpellerSettings
from p300dl.speller.stage.interface import Quit, UserInterface

FEEDBACK_SHARE, _LEAD_SHARE = 5 / 18, 3 / 18
"""Of the time between selections: showing the last choice, and waiting once the cue is gone."""
OFFER_SECONDS = 0.8
"""For reading each suggestion or phrase, where they can only be shown one at a time."""
_MOST_LIT = 6
_USUAL_ROUND = 12  # flashes, on 6 × 6
_CENTRAL_GAP_SECONDS = 0.1  # so that one symbol is seen to go before the next comes
_CENTRE = (0,)  # the one place at which the central speller flashes
_DECISION_SECONDS = 8.0
_EXTENSION = 3
"""A planned act may take this many times its usual length, for as long as its bets on attention are ahead."""
_HOPELESS = 3.0
"""An act is given up once the evidence of any target is this much below the least likely candidate's log prior."""


class Flasher:
    """``frames`` are those for which the last flash was lit, and those that followed in the dark."""

    def __init__(self, ui: UserInterface) -> None:
        self._ui, self._pace, simulation = ui, ui.settings.pace, ui.settings.simulation
        self._is_central = ui.settings.is_central
        self.random = np.random.default_rng((simulation.seed or 0) if simulation.simulate else simulation.seed)
        self._asked_frames = self.frames = flash_frames(self._pace.flash_ms, self._pace.gap_ms, ui.screen.rate)
        self._limit = FlashLimit()

    def get_ready(self, board: Board) -> None:
        """The pause before an act, in which a wanted candidate is cued. P makes it last until Enter is pressed."""
        ui, between = self._ui, self._pace.between
        while True:
            ui.await_signal()
            cue_seconds = between * (1 - FEEDBACK_SHARE - _LEAD_SHARE)
            offered = offered_one_by_one(board.grid) if self._is_central else []
            for candidate in offered:
                ui.hold(replace(board, offered=candidate), OFFER_SECONDS)
            ui.hold(replace(board, cue=board.wanted), cue_seconds)
            ui.hold(board, between * _LEAD_SHARE)
            if not ui.take_key(PAUSE):
                return
            ui.pause(board)

    def select(
        self, board: Board, prior: np.ndarray | None, *, full_proof: bool = False, until: Collection[str] = ()
    ) -> Event | None:
        """Flash until the engine decides, or the time runs out. ``prior`` is (candidates,); None is an even one.

        There is no decision if the signal is lost, or one of the keys ``until`` is pressed.
        """
        pace, grid = self._pace, board.grid
        start: dict[str, Any] = {"full_proof": True} if full_proof else {}
        if pace.flashing in IN_ROUNDS and not board.resting:
            flashes, span = in_rounds(grid, pace.flashing, pace.rounds, self.random), round_span(grid, pace.flashing)
            start |= {} if prior is None else {"prior": within_reach(prior, pace.stop_at).tolist()}
        else:
            planner = self._planner(board, prior)
            flashes, span = self._planned(planner), MOST_FLASHES_A_SECOND * (planner.rest + 1)
            start |= {"prior": planner.prior.tolist(), "rounds": False}
        self._start(board, start)
        is_whole = False
        try:
            is_whole = self._flash(board, flashes, span, until)
        finally:
            self._ui.send({"event": "act_end" if is_whole else "act_cancel"})
        return self._await_decision(board) if is_whole else None

    def show_target(self, board: Board, flashing: str, n_rounds: int) -> bool:
        """An act of calibration, whose target is the board's. Returns whether the signal lasted."""
        self._start(board, {})
        self._ui.send({"event": "target", "target": board.wanted})
        flashes = in_rounds(board.grid, flashing, n_rounds, self.random)
        try:
            return self._flash(board, flashes, round_span(board.grid, flashing))
        finally:
            self._ui.send({"event": "act_end"})

    def _planner(self, board: Board, prior: np.ndarray | None) -> Planner:
        grid, one_by_one = board.grid, self._is_central or board.resting
        return Planner(
            len(grid.cells),
            prior,
            stop_at=self._pace.stop_at,
            max_lit=1 if one_by_one else _MOST_LIT,
            seed=self.random,
            positions=None if one_by_one else grid.positions,
            max_flashes=max_planned_flashes(grid, self._ui.settings),
            flash_seconds=sum(self._asked_frames) / (self._ui.screen.rate + 1),
        )

    def _planned(self, planner: Planner) -> Iterator[Flash]:
        """Someone who looked away, or was still making up their mind, is better served by a new act.

        Someone with a weak response is better served by a longer one. The proof holds whenever an act ends.
        """
        scores, log_wealth = self._ui.scores, 0.0
        limit = idle_chance(np.log(planner.prior.min()) - _HOPELESS, self._ui.settings.rules.idle_prior)
        while planner.n_flashes < planner.max_flashes * (_EXTENSION if log_wealth > 0 else 1):
            while scores:
                score = scores.pop(0)
                log_wealth = score.get("log_wealth", log_wealth)
                if score.get("idle", 0.0) > limit and log_wealth < 0:
                    return
                planner.observe(score["flash"], score.get("logit", 0.0), score.get("posterior"))
            yield Flash(tuple(planner.next_flash()), planner.chances)

    def _start(self, board: Board, start: dict[str, Any]) -> None:
        ui, grid = self._ui, board.grid
        ui.decision = None
        ui.scores.clear()
        # Eyes may rest on a dot for hours, so a rest takes no hint from where they are.
        places = {} if self._is_central or board.resting else {"positions": grid.positions}
        ui.send({"event": "act_start", "candidates": len(grid.cells), "names": grid.names, **places, **start})

    def _flash(self, board: Board, flashes: Iterable[Flash], span: int, until: Collection[str] = ()) -> bool:
        """Up to a decision. Returns False if a lost signal or a key cut it short. ``span`` is as for the pace."""
        ui, dark = self._ui, replace(board, flashing=True)
        lit_frames, dark_frames = self.frames = self._paced(MOST_FLASHES_A_SECOND if self._is_central else span)
        for flash in flashes:
            places = _CENTRE if self._is_central else flash.lit
            # The pace already keeps the limit, unless frames come faster than they did when they were measured.
            while ui.now < self._limit.free_at(places):
                ui.show(dark, 1)
            onset, _ = ui.show(replace(dark, lit=flash.lit), lit_frames, marker=flash.marker)
            self._limit.flashed(places, onset)
            if not ui.decision:
                ui.show(dark, dark_frames)
            if ui.decision:
                return True
            if ui.link.is_lost or not ui.pressed.isdisjoint(until):
                return False
            if flash.ends_round:
                ui.send({"event": "round_end"})
        return True

    def _paced(self, span: int) -> tuple[int, int]:
        """The lit and the dark frames, slowed so that ``span`` flashes take over a second.

        Within that many, a place may flash four times. All flashes are slowed alike: a wait that depended on what is
        lit would show in the signal, and pass for attention.
        """
        (lit, dark), rate = self._asked_frames, self._ui.screen.rate
        total = max(lit + dark, math.ceil((rate + 1) / span))
        if self._is_central:  # the spare time is better spent on reading
            lit = max(lit, total - max(dark, round(_CENTRAL_GAP_SECONDS * rate)))
        return lit, total - lit

    def _await_decision(self, board: Board) -> Event:
        ui = self._ui
        deadline = ui.now + _DECISION_SECONDS
        while ui.decision is None:
            if ui.now > deadline:
                raise P300Error(
                    f"No decision came within {_DECISION_SECONDS:g} s, because the signal's time stamps lag that far "
                    "behind the screen's. Restart the amplifier's stream, and go on with the same --profile or --model."
                )
            try:
                ui.tick(board)
            except Quit:
                ui.send({"event": "act_cancel"})
                raise
        return ui.decision


def max_planned_flashes(grid: Grid, settings: SpellerSettings) -> int:
    """The flashes of ``--rounds`` rounds of rows and columns, or more.

    Proof takes no fewer on a small grid than on the usual one, and larger cells are for someone who needs many more.
    """
    per_round = max(len(grid.places) + max(grid.places), _USUAL_ROUND)
    return settings.pace.rounds * per_round * (_EXTENSION if settings.writing.large_cells else 1)


def offered_one_by_one(grid: Grid) -> list[int]:
    return [index for index, cell in enumerate(grid.cells) if cell.kind in (Kind.SUGGESTION, Kind.PHRASE)]
