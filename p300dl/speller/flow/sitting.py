"""What all the parts of a run's flow share."""

from collections.abc import Callable
from dataclasses import dataclass

from p300dl.speller.layouts.prompts import Prompts
from p300dl.speller.settings import SpellerSettings
from p300dl.speller.stage.flasher import Flasher
from p300dl.speller.stage.interface import UserInterface
from p300dl.speller.storage.profile import Profile

READING_SECONDS = 6.0
"""For a page that waits for no key."""


@dataclass
class Sitting:
    """``say`` takes a line of progress. ``settings`` change only when the carer asks for other cells."""

    settings: SpellerSettings
    ui: UserInterface
    flasher: Flasher
    profile: Profile | None
    say: Callable[[str], None]

    @property
    def prompts(self) -> Prompts:
        return self.settings.prompts

    @property
    def how(self) -> str:
        """The person's task, in a sentence."""
        return self.prompts("how central" if self.settings.is_central else "how")

    def save_profile(self) -> None:
        if self.profile:
            with self.ui.warnings.catching("The settings are not saved"):
                self.profile.save(self.settings)

    def keep_day_model(self) -> None:
        if self.profile:
            with self.ui.warnings.catching("The last day's model is not kept"):
                self.profile.keep_day_model()

    def toggle_large_cells(self) -> None:
        large = not self.settings.writing.large_cells
        self.settings = self.flasher.settings = self.settings.with_large_cells(large)
        self.say("Fewer, larger cells from now on." if large else "The usual cells from now on.")
        if self.profile:
            self.profile.remember(large_cells=large)
            self.save_profile()
