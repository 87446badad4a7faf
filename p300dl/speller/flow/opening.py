"""The pages before anything flashes: find the signal, check it, warn, and say what comes next.

Unless someone is there to answer ``by_keys``, each page is shown for a while and goes on.
"""

import math

import numpy as np

from p300dl.core.channels.matching import amplitude, amplitude_fault
from p300dl.core.errors import P300Error
from p300dl.online.sources.source import Source
from p300dl.speller.display.views import ACCEPT, CALIBRATE, ENTER_GOES_ON, GO_ON, SKIP, Page
from p300dl.speller.layouts.cells import Kind
from p300dl.speller.layouts.prompts import ENGLISH
from p300dl.speller.stage.interface import READING_SECONDS, UserInterface
from p300dl.speller.writing.copy_task import text_of


def find_signal(ui: UserInterface) -> Source:
    while (source := ui.link.find_source()) is None:
        ui.tick(Page(ui.prompts("looking"), (ui.prompts("start the headset"),)))
    ui.say(f"Stream: {source.name}, {source.sfreq:g} Hz{', simulated' * source.simulated}.")
    return source


def check_signal(ui: UserInterface, source: Source, *, by_keys: bool) -> None:
    """Show each channel's quality until the user is content."""
    about = (f"{source.name}, {source.sfreq:g} Hz. {ui.prompts('adjust')}",)
    deadline = math.inf if by_keys else ui.now + READING_SECONDS
    while True:
        ui.await_signal()
        if (recent := ui.link.recent()) is None:
            ui.tick(Page(ui.prompts("looking"), about))
            continue
        if not source.unit_is_given and (fault := amplitude_fault(amplitude(np.nan_to_num(recent)[None]))):
            raise P300Error(f"The stream {source.name}: {fault}")
        channels = tuple(ui.link.qualities())
        page = Page(ui.prompts("quality"), about, ENTER_GOES_ON, channels)
        if GO_ON in ui.tick(page, GO_ON if by_keys else None) or ui.now > deadline:
            break
    ui.say("Signal: " + "; ".join(f"{channel.name} {channel}" for channel in channels) + ".")


def warn_of_seizures(ui: UserInterface, *, by_keys: bool) -> None:
    """Returns once the warning is accepted."""
    unseen = " Without a window, nothing is shown." if ui.settings.run.headless else ""
    ui.say(f"Warning: {ENGLISH['seizures']}{unseen}")
    if not by_keys:
        ui.say("Starting without a key: the warning was accepted before.")
    paragraphs = ui.prompts("seizures"), ui.prompts("when to stop")
    ui.ask(Page(ui.prompts("warning"), paragraphs, ((ACCEPT, "accept"),), urgent=True), by_keys=by_keys)


def announce_calibration(ui: UserInterface, *, by_keys: bool) -> bool:
    """Whether to go on with it."""
    task = ui.prompts("task", word=text_of(ui.settings.calibration_word) or "…")
    page = Page(ui.prompts("calibration"), (task, _instruction(ui)), (*ENTER_GOES_ON, (SKIP, "skip")))
    return ui.ask(page, by_keys=by_keys) == GO_ON


def announce_spelling(ui: UserInterface, *, knows_person: bool, by_keys: bool) -> bool:
    """Whether to go on with it, and not to calibrate first."""
    applies = {
        "how to undo": any(ui.settings.layout.cells(Kind.BACKSPACE)),
        "how to rest": ui.settings.pace.pause_after > 0,
        "new person": not knows_person,
    }
    tips = [ui.prompts(name) for name in applies if applies[name]]
    page = Page(ui.prompts("spelling"), (_instruction(ui), *tips), (*ENTER_GOES_ON, (CALIBRATE, "calibrate")))
    return ui.ask(page, by_keys=by_keys) == GO_ON


def _instruction(ui: UserInterface) -> str:
    return ui.prompts("how central" if ui.settings.is_central else "how")
