"""What a chosen cell does: to the text, to the page on the screen, and beyond the speller."""

import numpy as np

from p300dl.speller.language.predictor import Language
from p300dl.speller.language.text import BACKSPACE
from p300dl.speller.layouts.cells import Cell, Grid, Kind, Layout
from p300dl.speller.programs import Program
from p300dl.speller.stage.interface import UserInterface
from p300dl.speller.storage.saved_text import SavedText
from p300dl.speller.writing.cell_prior import CellPrior
from p300dl.speller.writing.copy_task import CopyTask


class Editor:
    """``on_send`` is the user's program.

    Attributes
    ----------
    draft
        The text. It stays valid whenever the run is cut short.
    task
        What is to be chosen, if there is a text to copy or a simulated person.
    answer, spoke, notice
        Of the last cell: what it said without writing; whether it spoke the text; and a remark on what it did.
    is_saved
        Whether the text is on the disk as it is.
    """

    def __init__(
        self, ui: UserInterface, saved_text: SavedText, language: Language | None, on_send: Program | None
    ) -> None:
        self._ui, self._saved_text, self._on_send = ui, saved_text, on_send
        settings = ui.settings
        self.task = CopyTask(settings.goal, settings.afterwards) if settings.goal or settings.afterwards else None
        self.draft = self.task.started(saved_text.draft) if self.task else saved_text.draft
        self._prior = CellPrior(language, one_by_one=settings.is_central)
        self._prior.learn(self.draft.text)
        self._grid = self._layout.first
        self.answer, self.spoke, self.notice, self.is_saved = "", False, "", True

    @property
    def _layout(self) -> Layout:
        return self._ui.settings.layout

    def to_first_page(self) -> None:
        self._grid = self._layout.first

    def offer(self) -> tuple[Grid, np.ndarray | None, int | None]:
        """The page with its suggestions, its prior (candidates,), and the candidate that the task calls for."""
        grid, prior = self._prior.offer(self._layout, self._grid, self.draft)
        return grid, prior, self.task.wanted(self._layout, grid, self.draft) if self.task else None

    def apply(self, cell: Cell, confidence: float) -> None:
        ui, before = self._ui, self.draft
        ends_call = cell.is_help and ui.alerts.calling
        self.draft = before if ends_call else before.after(cell)
        self.answer, self.spoke, self.notice = "", False, ""
        is_unwritten = cell.kind == Kind.PHRASE and self.draft is before
        if cell.kind == Kind.CLEAR or is_unwritten:
            self._saved_text.archive(cell.name if is_unwritten else before.text)
        self.save()
        self._prior.chose(cell, confidence, before, self.draft)
        if self.task:
            self.task.chose(cell, edited=self.draft.earlier != before.earlier)

        ui.scroll = ui.scroll + 1 if cell.kind == Kind.SCROLL else 0
        if cell.kind != Kind.SCROLL:
            self._grid = self._layout.grid(cell.name) if cell.kind == Kind.PAGE else self._layout.first
        if ends_call:
            ui.alerts.end_call()
        elif cell.is_help:
            ui.alerts.call()
        elif cell.kind == Kind.SAY or is_unwritten:
            self._speak(cell.name)
            self.answer = cell.name
        elif cell.kind in (Kind.SPEAK, Kind.PHRASE):
            self._speak(before.to_speak if cell.kind == Kind.SPEAK else cell.name)
            self.spoke = True
        elif cell.kind in (Kind.SEND, Kind.COPY) and self.draft.text.strip():
            self._pass_on(cell.kind, self.draft.text.strip())

    def undo(self) -> None:
        """Take back the opening of a page, or else the last edit."""
        if self._grid is self._layout.first:
            self.apply(Cell.of(BACKSPACE), confidence=1.0)
        self.to_first_page()

    def save(self) -> bool:
        """Returns whether that worked."""
        self.is_saved = False
        with self._ui.warnings.catching("The text is not saved"):
            self._saved_text.save(self.draft)
            self.is_saved = True
        return self.is_saved

    def _speak(self, words: str) -> None:
        loudspeaker = self._ui.loudspeaker
        loudspeaker.say(words)
        if words:
            self._ui.say(f"Said: {words}" if loudspeaker.speaks else f"Said, but not aloud: {words}")

    def _pass_on(self, kind: Kind, text: str) -> None:
        if kind == Kind.SEND and self._on_send:
            self._on_send.start(f"{text}\n")
            self.notice = self._ui.prompts("sending")
            self._ui.say("Sending the text.")
        elif kind == Kind.COPY:
            with self._ui.warnings.catching("The clipboard"):
                self._ui.screen.copy(text)
                self.notice = self._ui.prompts("copied")
                self._ui.say("Copied the text to the clipboard.")
