"""The pages before anything flashes: find the signal, check it, warn, and say what comes next."""

import logging
import math
from dataclasses import replace

import numpy as np

from p300dl.core.channels.matching import amplitude, amplitude_fault
from p300dl.core.errors import P300Error
from p300dl.online.sources.source import Source
from p300dl.speller.display.keys import ACCEPT, CALIBRATE, GO_ON, SKIP
from p300dl.speller.display.views import Page
from p300dl.speller.flow.sitting import READING_SECONDS, Sitting
from p300dl.speller.layouts.cells import Kind
from p300dl.speller.layouts.prompts import ENGLISH
from p300dl.speller.writing.copy_task import text_of

log = logging.getLogger(__name__)

_SECONDS_TO_ALARM = 60.0  # for a start without a key that finds no signal


class Opening:
    """With ``auto_start``, and the warning accepted on an earlier day, each page is shown for a while and goes on."""

    def __init__(self, sitting: Sitting) -> None:
        self._sitting, self._ui, self._prompts, self._say = sitting, sitting.ui, sitting.prompts, sitting.say
        settings, profile = sitting.settings, sitting.profile
        self.by_keys = not (settings.alone.auto_start and profile and profile.has_accepted(settings))
        if not self.by_keys:
            self._ui.watched_from = self._ui.now + _SECONDS_TO_ALARM
        elif settings.alone.auto_start:
            log.info("Accept the warning for these flashes once. From the next start on, no key is needed.")

    def find_signal(self) -> Source:
        page = Page(self._prompts("looking"), (self._prompts("start the headset"),))
        while (source := self._ui.link.connect()) is None:
            self._ui.tick(page)
        self._say(f"Stream: {source.name}, {source.sfreq:g} Hz{', simulated' * source.simulated}.")
        return source

    def check_signal(self, source: Source) -> None:
        """Show each channel's quality until the user is content."""
        ui, about = self._ui, (f"{source.name}, {source.sfreq:g} Hz. {self._prompts('adjust')}",)
        deadline = math.inf if self.by_keys else ui.now + READING_SECONDS
        while True:
            self._sitting.flasher.await_signal()
            if (recent := ui.link.recent()) is None:
                ui.tick(Page(self._prompts("looking"), about))
                continue
            self._check_unit(source, recent)
            channels = tuple(ui.link.qualities())
            page = Page(self._prompts("quality"), about, ((GO_ON, "go on"),), channels)
            if GO_ON in ui.tick(page, GO_ON if self.by_keys else None) or ui.now > deadline:
                break
        self._say("Signal: " + "; ".join(f"{channel.name} {channel}" for channel in channels) + ".")

    @staticmethod
    def _check_unit(source: Source, recent: np.ndarray) -> None:
        if not source.unit_is_given and (fault := amplitude_fault(amplitude(np.nan_to_num(recent)[None]))):
            raise P300Error(f"The stream {source.name}: {fault}")

    def warn(self) -> None:
        sitting, prompts = self._sitting, self._prompts
        unseen = " Without a window, nothing is shown." if sitting.settings.run.headless else ""
        self._say(f"Warning: {ENGLISH['seizures']}{unseen}")
        page = Page(prompts("warning"), (prompts("seizures"), prompts("when to stop")), urgent=True)
        if self.by_keys:
            self._ui.ask(replace(page, keys=((ACCEPT, "accept"),)), ACCEPT)
            if sitting.profile:
                sitting.profile.accept(sitting.settings)
                sitting.save_profile()
        else:
            self._say("Starting without a key: the warning was accepted before.")
            self._ui.hold(page, READING_SECONDS)
        self._ui.watched_from = self._ui.now

    def announce_calibration(self, *, by_keys: bool) -> bool:
        """Whether to go on with it."""
        word = text_of(self._sitting.settings.calibration_word) or "…"
        page = Page(self._prompts("calibration"), (self._prompts("task", word=word), self._sitting.how))
        return self._goes_on(page, SKIP, "skip", by_keys=by_keys)

    def announce_spelling(self, *, knows_person: bool) -> bool:
        """Whether to go on with it, and not to calibrate first."""
        settings = self._sitting.settings
        applies = {
            "how to undo": any(settings.layout.cells(Kind.BACKSPACE)),
            "how to rest": settings.pace.pause_after > 0,
            "new person": not knows_person,
        }
        tips = [self._prompts(name) for name in applies if applies[name]]
        page = Page(self._prompts("spelling"), (self._sitting.how, *tips))
        return self._goes_on(page, CALIBRATE, "calibrate", by_keys=self.by_keys)

    def _goes_on(self, page: Page, other_key: str, its_prompt: str, *, by_keys: bool) -> bool:
        if not by_keys:
            self._ui.hold(page, READING_SECONDS)
            return True
        page = replace(page, keys=((GO_ON, "go on"), (other_key, its_prompt)))
        return self._ui.ask(page, GO_ON, other_key) == GO_ON
