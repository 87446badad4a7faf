"""The events and breaks of an ``mne.io.Raw``, from its annotations and trigger channels."""

import logging
import re
from typing import Any

import numpy as np

from p300dl.core.channels.kinds import is_trigger
from p300dl.events.triggers import as_codes

log = logging.getLogger(__name__)

_BREAK = re.compile(r"(bad[ _])?boundary|edge\b.*|new segment.*|bad_acq_skip", re.IGNORECASE)
_SUMS_OF_TRIGGER_LINES = ("STI101", "STI 014")


def annotated(notes: Any, position: np.ndarray, sfreq: float, source: str) -> tuple[list[tuple[int, str]], list[int]]:
    """The (sample, text) of the ``mne.Annotations`` that are events, and the samples at which the signal breaks.

    ``position`` is each one's onset in samples, not yet rounded; NaN where there is no signal.
    """
    events, breaks, n_bad = [], [], 0
    for at, seconds, text in zip(position.tolist(), notes.duration, map(str, notes.description), strict=True):
        if np.isnan(at):
            continue
        if _BREAK.fullmatch(text):
            breaks.append(round(at + 0.25))  # EEGLAB puts a boundary half a sample before the new piece
            if text.lower() == "bad_acq_skip":
                breaks.append(round(at + seconds * sfreq))
        elif text.lower().startswith("bad"):
            n_bad += 1
        else:
            events.append((round(at), text))
    if n_bad:
        log.warning(
            "%s: %d stretches are marked bad. Their flashes are kept, since clipping limits the harm.", source, n_bad
        )
    return events, breaks


def trigger_picks(info: Any) -> list[int]:
    """The trigger channels, by type or by name. Where one sums up the others, that alone."""
    kinds = zip(info.ch_names, info.get_channel_types(), strict=True)
    names = [name for name, kind in kinds if kind == "stim" or is_trigger(name)]
    return [
        info.ch_names.index(name) for name in [name for name in _SUMS_OF_TRIGGER_LINES if name in names][:1] or names
    ]


def without_amplifier_state(lines: np.ndarray) -> np.ndarray:
    """BioSemi's top byte is the amplifier's own state, and its trigger inputs that are not connected stay high."""
    codes = np.array([as_codes(line) for line in lines]).reshape(lines.shape).astype(np.int64)
    return codes & 0xFFFF & ~(np.bitwise_and.reduce(codes, axis=1, keepdims=True) & 0xFF00)
