"""The headsets and boards whose signal does not describe itself. File readers and live streams share this table."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

from p300dl.core.errors import listing

log = logging.getLogger(__name__)

COUNTER = "Counter"
"""What a stream calls the channel in which its device counts samples or packets."""
_UNNAMED = re.compile(r"((ch|chan|channel|column)[ _]?)?\d*", re.IGNORECASE)


@dataclass(frozen=True)
class Device:
    """What is known of a device beforehand.

    Attributes
    ----------
    sfreq
        Its usual rate in Hz, for a file that states none.
    eeg
        Its EEG channels in order: electrodes where the device fixes them, and otherwise ``Channel 1`` and so on.
    stream
        A pattern for the start of the name or source id of its LSL stream, in any case.
    before, after
        The other channels that its stream may send before and after the EEG.
    unit
        That of the numbers which it sends.
    """

    title: str
    sfreq: float
    eeg: tuple[str, ...]
    stream: str = ""
    before: tuple[str, ...] = ()
    after: tuple[str, ...] = ()
    unit: str = "uV"

    def columns(self, n_channels: int) -> tuple[str, ...] | None:
        """The names of a stream of that many channels, or None if the device sends no such stream."""
        layouts = (self.eeg, self.before + self.eeg + self.after)
        return next((names for names in layouts if len(names) == n_channels), None)


def numbered(n_channels: int) -> tuple[str, ...]:
    """Names for channels whose electrodes may be anywhere."""
    return tuple(f"Channel {number}" for number in range(1, n_channels + 1))


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


_MOTION = tuple(f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ")
_EMOTIV_BEFORE, _EMOTIV_AFTER = _names("Timestamp Counter Interpolate"), _names("HardwareMarker Markers")
_OPENBCI = r"obci_eeg|openbci"

DEVICES = {
    "unicorn": Device("Unicorn", 250, _names("Fz C3 Cz C4 Pz PO7 Oz PO8"), r"UN-\d{4}\.|unicorn",
                      after=(*_MOTION, COUNTER, "Battery", "Validity")),
    "cyton": Device("OpenBCI Cyton", 250, numbered(8), _OPENBCI),
    "cyton_daisy": Device("OpenBCI Cyton with Daisy", 125, numbered(16), _OPENBCI),
    "ganglion": Device("OpenBCI Ganglion", 200, numbered(4), _OPENBCI),
    "muse": Device("Muse", 256, _names("TP9 AF7 AF8 TP10"), r"muse|bluemuse", after=("Right AUX",)),
    "epoc": Device("Emotiv EPOC", 128, _names("AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4"),
                   r"EmotivDataStream-EEG", _EMOTIV_BEFORE, _EMOTIV_AFTER),
    "insight": Device("Emotiv Insight", 128, _names("AF3 T7 Pz T8 AF4"),
                      r"EmotivDataStream-EEG", _EMOTIV_BEFORE, _EMOTIV_AFTER),
    "dsi_7": Device("DSI-7", 300, numbered(7), r"WS-|DSI", after=("TRG",)),
    "dsi_24": Device("DSI-24", 300, numbered(24), r"WS-|DSI", after=("TRG",)),
    "crown": Device("Neurosity Crown", 256, _names("CP3 C3 F5 PO3 PO4 F6 C4 CP4"), r"crown-"),
}  # fmt: skip


def device_of_stream(name: str, kind: str, n_channels: int, sfreq: float, source_id: str = "") -> Device | None:
    """The device behind an LSL stream, by its name or source id and its count of channels. ``kind`` is its type."""
    fitting = [device for device in DEVICES.values() if device.columns(n_channels)]
    for device in fitting:
        if any(re.match(device.stream, text, re.IGNORECASE) for text in (name, source_id)):
            return device
    # The user names a Unicorn's stream, but no other device sends 17 channels of type Data at its rate.
    unicorn = DEVICES["unicorn"]
    is_unicorn = unicorn in fitting and n_channels > len(unicorn.eeg) and sfreq == unicorn.sfreq
    return unicorn if is_unicorn and kind.lower() == "data" else None


def named_by_device(names: Sequence[str], device: Device | None, source: str) -> list[str]:
    """The device's own names for channels that have none, or only numbers. Other names stay."""
    known = device.columns(len(names)) if device else None
    if not device or not known or not all(_UNNAMED.fullmatch(name.strip()) for name in names):
        return list(names)
    if known != numbered(len(names)):
        first = known.index(device.eeg[0]) + 1
        log.warning(
            "%s names no channels, but looks like that of the %s, whose channels %d to %d are EEG: %s. If the "
            "electrodes were elsewhere, name them with --ch-names.",
            source,
            device.title,
            first,
            first + len(device.eeg) - 1,
            listing(device.eeg, 16),
        )
    return list(known)
