"""The pages before anything flashes: find the signal, check it, warn, and say what comes next."""

from collections.abc import Callable
from functools import partial

import numpy as np

from p300dl.core.channels.matching import amplitude, amplitude_fault
from p300dl.core.errors import P300Error
from p300dl.online.quality import judge_channel
from p300dl.online.sources.source import Source
from p300dl.speller.copying import text_of
from p300dl.speller.flasher import GO_ON_HINT, Flasher
from p300dl.speller.layout import Kind
from p300dl.speller.screen import ACCEPT, CALIBRATE, GO_ON, SKIP, Page
from p300dl.speller.settings import Settings

EPILEPSY = (
    "The symbols will flash several times a second. Flashing light can bring on a seizure in people with "
    "photosensitive epilepsy, even if they have never had one.",
    "Do not go on if you or a relative have had seizures, or if someone who has can see the screen. Stop at once if "
    "you feel dizzy or unwell, twitch, or your sight changes. Esc stops the flashing at any moment.",
)
_HOW = "Keep still, look at one symbol, and count silently each time it lights up."
_UNCALIBRATED = (
    "The speller learns your signal as you write, so the first symbols take longer. Calibration is optional."
)
_READING_SECONDS = 6.0


class Opening:
    """``say`` takes a line of progress."""

    def __init__(self, flasher: Flasher, settings: Settings, say: Callable[[str], None]) -> None:
        self._flasher, self._stage, self._settings, self._say = flasher, flasher.stage, settings, say

    def find_signal(self) -> Source:
        stage, board = self._stage, self._settings.board
        page = Page("Looking for an EEG stream", ("Start your amplifier's Lab Streaming Layer app now.",))
        page = Page(f"Looking for the {board}", ("Switch the headset on now.",)) if board else page
        while (source := stage.link.connect()) is None:
            stage.glance(page)
        self._say(f"Stream: {source.name}, {source.sfreq:g} Hz{', simulated' * source.simulated}.")
        return source

    def check_signal(self, source: Source) -> None:
        """Show each channel's quality until the user is content."""
        stage, about = self._stage, f"{source.name}, {source.sfreq:g} Hz. Adjust the electrodes until they are good."
        while True:
            self._flasher.await_signal()
            if (recent := stage.link.recent()) is None:
                stage.glance(Page("Listening", (about,)))
                continue
            if self._settings.unit is None and (fault := amplitude_fault(amplitude(np.nan_to_num(recent)[None]))):
                raise P300Error(f"The stream {source.name}: {fault}")
            channels = tuple(map(partial(judge_channel, sfreq=source.sfreq), source.ch_names, recent))
            if GO_ON in stage.glance(Page("Signal quality", (about,), GO_ON_HINT, channels), GO_ON):
                break
        self._say("Signal: " + "; ".join(f"{channel.name} {channel}" for channel in channels) + ".")

    def warn(self) -> None:
        hint = "Y: I have read this, and want to go on      Esc: quit"
        self._say(f"Warning: {EPILEPSY[0]}" + " Without a window, nothing is shown." * self._settings.headless)
        self._stage.ask(Page("Warning: photosensitive epilepsy", EPILEPSY, hint, alarm=True), ACCEPT)

    def announce_calibration(self, *, by_keys: bool) -> bool:
        """Whether to go on with it."""
        task = f"You will copy {text_of(self._settings.calibration_word) or 'some cells'}. Each symbol is marked first."
        if not by_keys:
            self._stage.hold(Page("Calibration", (task, _HOW)), _READING_SECONDS)
            return True
        hint = "Enter: go on      S: skip it, and start at once      Esc: quit"
        return self._stage.ask(Page("Calibration", (task, _HOW), hint), GO_ON, SKIP) == GO_ON

    def announce_spelling(self, *, knows_person: bool) -> bool:
        """Whether to go on with it, and not to calibrate first."""
        layout = self._settings.pages
        paragraphs = (
            _HOW,
            "Choose the backspace to take back your last choice." * any(layout.cells(Kind.BACKSPACE)),
            "To rest, just look away. Three dots will wake the speller again."
            * (self._settings.seconds_to_pause < np.inf),
            _UNCALIBRATED * (not knows_person),
        )
        page = Page("Spelling", tuple(filter(None, paragraphs)), "Enter: go on      C: calibrate first      Esc: quit")
        return self._stage.ask(page, GO_ON, CALIBRATE) == GO_ON
