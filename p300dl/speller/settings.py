"""All the options of one run, checked together, and what follows from them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, get_type_hints

from p300dl.core.errors import P300Error, require
from p300dl.core.options import refuse_unknown
from p300dl.decoding.decision.rules import Rules
from p300dl.online.options import SourceOptions
from p300dl.speller.display.appearance import Appearance
from p300dl.speller.language.text import language_code
from p300dl.speller.layouts.cells import TYPING, Cell, Grid, Kind, Layout
from p300dl.speller.layouts.file import FULL, read_layout, shipped_layout
from p300dl.speller.layouts.flashing import CENTRAL, IN_ROUNDS
from p300dl.speller.layouts.larger import with_larger_cells
from p300dl.speller.layouts.prompts import Prompts
from p300dl.speller.options import (
    AloneOptions,
    CalibrationOptions,
    PaceOptions,
    RunOptions,
    SimulationOptions,
    WritingOptions,
)
from p300dl.speller.writing.copy_task import cell_named, cells_for

FEWEST_CALIBRATION_ACTS = 3
_CALIBRATION_WORD, _SIMULATED_TEXT = "TRAIN", "BRAIN"  # both built-in grids can spell them
_GOLDEN_SECTION = 0.618  # steps of this share visit all parts of a list evenly


@dataclass(frozen=True)
class SpellerSettings:
    run: RunOptions
    writing: WritingOptions
    alone: AloneOptions
    pace: PaceOptions
    appearance: Appearance
    calibration: CalibrationOptions
    source: SourceOptions
    simulation: SimulationOptions

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "SpellerSettings":
        """From the keywords of :func:`p300dl.spell`."""
        keywords = dict(options)
        groups = [group.take(keywords) for group in GROUPS]
        refuse_unknown(keywords, *GROUPS)
        return cls(*groups)

    def __post_init__(self) -> None:
        if self.simulation.simulate and (self.source.eeg or self.source.board):
            other = "--eeg" if self.source.eeg else "--board"
            raise P300Error(f"--simulate makes its own stream, and {other} names another. Leave one of them out.")
        if self.run.profile is None and self.alone.auto_start:
            raise P300Error("--auto-start needs a profile, in which the warning was accepted. Add --profile.")
        if self.run.profile is not None and not self.writing.commands:
            raise P300Error("--no-commands would leave the person no way to call for help. Use it without --profile.")
        enough = len(self.calibration_word) >= FEWEST_CALIBRATION_ACTS
        expected = f"{FEWEST_CALIBRATION_ACTS} symbols or more, so that it can be judged"
        require(enough, "--calibration", self.calibration.calibration, expected)
        _ = self.goal, self.afterwards  # whatever is wrong with them must fail now

    @property
    def language_code(self) -> str | None:
        return language_code(self.writing.language)

    @property
    def is_central(self) -> bool:
        return self.pace.flashing == CENTRAL

    @cached_property
    def given_layout(self) -> Layout:
        """As its file or the options have it."""
        writing = self.writing
        if not writing.is_plain_grid:
            is_shipped = writing.layout is None or writing.layout == FULL
            return shipped_layout(self.language_code) if is_shipped else read_layout(str(writing.layout))
        layout = Layout.of(writing.grid, writing.symbols)
        if writing.symbols is not None:
            return layout
        return layout.with_room_for((self.run.copy or "") + (self.calibration.calibration or ""))

    @cached_property
    def prompts(self) -> Prompts:
        return Prompts({**shipped_layout(self.language_code).prompts, **self.given_layout.prompts})

    @cached_property
    def _completed_layout(self) -> Layout:
        """With the cells that this run needs, and without those that would do nothing."""
        writing, layout, prompts = self.writing, self.given_layout, self.prompts
        if not (writing.has_language and writing.completions):
            layout = layout.without(Kind.SUGGESTION)
        if writing.commands and writing.is_plain_grid:
            layout = layout.with_command(Cell(Kind.SPEAK, prompts("speak")))
        layout = layout.with_command(Cell(Kind.SEND, prompts("send"))) if writing.on_send else layout.without(Kind.SEND)
        return layout.with_help(prompts("help")) if writing.commands else layout

    @cached_property
    def layout(self) -> Layout:
        """As it is on the screen."""
        if self.writing.large_cells:
            return with_larger_cells(self._completed_layout, self.prompts("commands"))
        return self._completed_layout

    @cached_property
    def calibration_grid(self) -> Grid:
        """The first page; with its letters, if a word was given."""
        layout = self.layout if self.calibration.calibration is None else self._completed_layout
        return layout.first.suggesting(())

    @cached_property
    def calibration_word(self) -> tuple[Cell, ...]:
        page = replace(self.layout, grids=(self.calibration_grid,))
        if self.calibration.calibration is not None:
            return cells_for(page, self.calibration.calibration, "--calibration")
        return _default_word(page, _CALIBRATION_WORD, set(Kind))

    @cached_property
    def goal(self) -> tuple[Cell, ...]:
        """What is copied after calibration; empty for free spelling. A simulated person always has a text in mind."""
        if self.run.copy is not None:
            return cells_for(self._completed_layout, self.run.copy, "--copy")
        return _default_word(self._completed_layout, _SIMULATED_TEXT, set(TYPING)) if self.simulation.simulate else ()

    @cached_property
    def afterwards(self) -> tuple[Cell, ...]:
        return tuple(cell_named(self._completed_layout, name, "--then") for name in self.simulation.then)

    @property
    def planned_rules(self) -> Rules:
        """For acts without rounds, which the speller itself ends when they take too long."""
        return Rules(stop_at=self.pace.stop_at, stop_by="flash", false_choice=self.pace.false_choice)

    @property
    def rules(self) -> Rules:
        if self.pace.flashing in IN_ROUNDS:
            return replace(self.planned_rules, stop_by="round", max_rounds=self.pace.rounds)
        return self.planned_rules


GROUPS = tuple(get_type_hints(SpellerSettings).values())
KEYWORDS = tuple(one.name for group in GROUPS for one in fields(group))


def _default_word(layout: Layout, word: str, kinds: set[Kind]) -> tuple[Cell, ...]:
    """The word; or, where the layout cannot spell it, as many cells of these kinds from all over the first page."""
    try:
        if len(cells := cells_for(layout, word, "The default word")) == len(word):
            return cells
    except P300Error:
        pass
    usable = [cell for cell in layout.first.cells if cell.kind in kinds]
    # What the person will mostly look at.
    for preferred in ((Kind.CHARACTER,), (Kind.WORD, Kind.PHRASE, Kind.PAGE)):
        if found := [cell for cell in usable if cell.kind in preferred]:
            usable = found
            break
    return tuple(usable[int(step * _GOLDEN_SECTION % 1 * len(usable))] for step in range(len(word)) if usable)
