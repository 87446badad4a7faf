"""What a client may send, and the error that it gets for anything else."""

import json
from typing import Any, TypeGuard

import numpy as np

from p300dl.core.errors import first_line, hint
from p300dl.decoding.signal_monitor import Event
from p300dl.events.dialects import Dialects
from p300dl.events.markers import Marker
from p300dl.online.sources.source import SignalDescription

Message = dict[str, Any]

MARKERS = ("act_start", "flash", "round_end", "act_end", "act_cancel", "target", "break")
KINDS = (*MARKERS, "hello", "signal", "finish", "clock", "status", "next_flash", "calibrate")
MOST_BYTES = 2**20
MOST_HELD = 20_000
"""Markers that wait for a signal, or for a calibration."""
MOST_CHANNELS, MOST_SFREQ = 256, 5000
"""With both at their most, the engine's buffer is 0.7 GB."""
_LATEST_SECONDS = 1e11  # Unix time in seconds is below it, and in milliseconds above


class Refused(Exception):
    """A message that changes nothing. Its sender gets an error event."""

    def __init__(self, text: str, reason: str = "malformed") -> None:
        super().__init__(text)
        self.reason = reason


def error(reason: str, message: object) -> Event:
    return {"event": "error", "reason": reason, "message": str(message)}


def parse(raw: bytes | str) -> Message:
    if len(raw) > MOST_BYTES:
        raise Refused(
            f"The message has {len(raw)} bytes, and the most is {MOST_BYTES}. Send less at once.", "too_large"
        )
    try:
        message = json.loads(raw)
    except (ValueError, RecursionError) as fault:
        raise Refused(f"The message is not JSON ({first_line(fault)}). Send one JSON object a message.") from None
    if not isinstance(message, dict):
        raise Refused('A message must be one JSON object, such as {"event": "status"}.')
    if not isinstance(message.get("request"), str | int | None):
        raise Refused("request must be a text or a whole number.")
    return message


def kind_of(message: Message) -> str:
    if (kind := message.get("event")) not in KINDS:
        shown = kind[:40] if isinstance(kind, str) else None
        raise Refused(f"event is {shown!r}, but it must be one of {', '.join(KINDS)}.{hint(shown, KINDS)}")
    return str(kind)


def only(message: Message, *keys: str) -> Message:
    """Other fields are not passed on, so that they cannot fill the memory or the recording."""
    return {key: message[key] for key in keys if key in message}


def _is_number(value: Any) -> TypeGuard[float]:
    return type(value) in (int, float)


def seconds(message: Message, key: str = "time") -> float:
    value = message.get(key)
    if not _is_number(value) or not abs(value) < _LATEST_SECONDS:
        raise Refused(f"{message['event']} needs {key}, a number of seconds on your own clock.")
    return float(value)


def whole(message: Message, key: str, least: int, most: int) -> int | None:
    """An optional whole number."""
    value = message.get(key)
    if value is not None and (type(value) is not int or not least <= value <= most):
        raise Refused(f"{key} must be a whole number from {least} to {most}.")
    return value


def marker_of(message: Message) -> Marker:
    try:
        return Dialects().read(message)[0]
    except (ValueError, TypeError, RecursionError) as fault:
        raise Refused(f"In {message['event']}, {first_line(fault)}.") from None


def description_of(hello: Message) -> SignalDescription:
    sfreq, names = hello.get("sfreq"), hello.get("ch_names")
    if not _is_number(sfreq) or not 0 < sfreq <= MOST_SFREQ:
        raise Refused(f"hello needs sfreq, the signal's rate in Hz, above 0 and at most {MOST_SFREQ}.")
    if not isinstance(names, list) or not 1 <= len(names) <= MOST_CHANNELS:
        raise Refused(f"hello needs ch_names, a list of 1 to {MOST_CHANNELS} names, such as Cz.")
    if not all(isinstance(name, str) and name.strip() and name.isprintable() for name in names):
        raise Refused("Each of ch_names must be a name, such as Cz.")
    return SignalDescription("from the client", float(sfreq), tuple(names), simulated=hello.get("simulated") is True)


def signal_of(message: Message, n_channels: int) -> tuple[np.ndarray, np.ndarray]:
    """The samples (samples, channels), with NaN for null, and their stamps (samples,)."""
    try:
        samples, stamps = (np.array(message.get(key), float) for key in ("samples", "stamps"))
    except (ValueError, TypeError, OverflowError):
        raise Refused("samples must be rows of numbers, all of one length, and stamps a list of numbers.") from None
    if samples.shape == (0,):
        samples = samples.reshape(0, n_channels)
    if samples.ndim != 2 or samples.shape[1] != n_channels or stamps.shape != samples.shape[:1]:
        raise Refused(
            f"samples must be (samples, {n_channels} channels) with one stamp per sample, but they are "
            f"{samples.shape} and the stamps {stamps.shape}."
        )
    if not (np.abs(stamps) < _LATEST_SECONDS).all():
        raise Refused("Each of stamps must be a number of seconds on your own clock.")
    return samples, stamps
