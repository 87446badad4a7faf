"""The words on the screen that are no cells. A layout's file may replace any of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

ENGLISH = {
    # Cells that the speller adds to a layout
    "help": "help",
    "end call": "end call",
    "speak": "speak",
    "send": "send",
    "commands": "commands",
    "wake": "wake",
    # What the keys do
    "go on": "go on",
    "quit": "quit",
    "pause": "pause",
    "calibrate": "calibrate",
    "earlier text": "earlier text",
    "accept": "I have read this, and want to go on",
    "skip": "skip it, and start at once",
    "larger cells": "fewer, larger cells",
    "answer": "answer",
    # The signal
    "looking": "Looking for the signal",
    "start the headset": "Switch the headset on, and start its Lab Streaming Layer app if it needs one.",
    "quality": "Signal quality",
    "adjust": "Adjust the electrodes until they are good.",
    "good": "good",
    "fair": "fair",
    "poor": "poor",
    "no signal": "Waiting for the signal",
    "check the headset": "Check the headset, its battery and its app.",
    "signal lost": "THE SIGNAL IS LOST",
    # The warning
    "warning": "Warning: photosensitive epilepsy",
    "seizures": (
        "The symbols will flash several times a second. Flashing light can bring on a seizure in people with "
        "photosensitive epilepsy, even if they have never had one."
    ),
    "when to stop": (
        "Do not go on if you or a relative have had seizures, or if someone who has can see the screen. Stop at once "
        "if you feel dizzy or unwell, twitch, or your sight changes. Esc stops the flashing at any moment."
    ),
    # Calibration
    "calibration": "Calibration",
    "task": "You will copy {word}. Each symbol is marked first.",
    "symbol": "Calibration: symbol {number} of {count}",
    "checking": "Checking",
    "calibrated": "Calibrated",
    "too poor": "Calibration is too poor to go on",
    "remedy": "Refit the electrodes, keep still, and count every flash of the symbol. Larger cells help too.",
    # Spelling
    "spelling": "Spelling",
    "how": "Keep still, look at one symbol, and count silently each time it lights up.",
    "how central": "Keep still, watch the middle of the screen, and count silently each time your symbol appears.",
    "how to undo": "Choose the backspace to take back your last choice.",
    "how to rest": "To rest, just stop counting. A row of dots lets you wake the speller, or call for help.",
    "new person": "The speller learns your signal as you write, so the first symbols take longer.",
    "selection": "Spelling: selection {number}",
    "misfire": "Nothing was chosen. Try again.",
    "confirm": "To confirm, choose “{cell}” again.",
    "weak": (
        "The response is too weak to read. If the person is trying: check the electrodes, press L for fewer, "
        "larger cells, and then press C to calibrate."
    ),
    "copied": "The text is on the clipboard.",
    "sending": "Sending the text.",
    "calling": "CALLING FOR HELP",
    "paused": "Paused",
    "done": "Done",
    "stopping": "Stopping",
    # Rest
    "resting": "Resting",
    "how to wake": "Count each time “{wake}” or “{help}” lights up.",
    "once more": "Once more: count “{cell}”.",
    "awake": "Awake",
}


@dataclass(frozen=True)
class Prompts:
    """``own`` are those that replace the English ones."""

    own: Mapping[str, str] = field(default_factory=dict)

    def __call__(self, name: str, **values: object) -> str:
        text = self.own.get(name, ENGLISH[name])
        # Not str.format, which fails on a stray brace in a user's prompt.
        for key, value in values.items():
            text = text.replace(f"{{{key}}}", str(value))
        return text
