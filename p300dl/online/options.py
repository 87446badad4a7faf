"""The options of the live commands, in groups."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from p300dl.core.errors import P300Error
from p300dl.core.options import Must, Options, comma_separated, number, option, whole
from p300dl.core.recordings.read_options import ChannelOptions, FlashOptions
from p300dl.events.dialects import Dialects

_SECONDS_OR_FOREVER = Must(lambda value: value == math.inf or number(above=0).holds(value), "above 0 seconds")
_NO_SECONDS_OR_MORE = Must(lambda value: value == 0 or _SECONDS_OR_FOREVER.holds(value), "0 seconds or more")


@dataclass(frozen=True, kw_only=True)
class SourceOptions(ChannelOptions):
    """Which live signal to read, and what it does not say of itself."""

    eeg: str | None = option(None, "the LSL stream's name or source id, if there are several", metavar="NAME")
    board: str | None = option(
        None, "a headset through BrainFlow, in place of --eeg: muse_2, unicorn, cyton, synthetic, ...", metavar="NAME"
    )
    board_port: str | None = option(None, "its dongle's serial port, such as COM3 or /dev/ttyUSB0", metavar="PORT")
    board_address: str | None = option(None, "its Bluetooth address, IP[:PORT] or serial number", metavar="ADDRESS")
    board_options: Mapping[str, Any] | None = option(
        None, "another of BrainFlow's inputs", metavar="KEY=VALUE", flag="--board-option"
    )
    wait: float = option(30.0, "for the signal to appear", _NO_SECONDS_OR_MORE, metavar="SECONDS")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.board is not None and self.eeg is not None:
            raise P300Error("--eeg names an LSL stream and --board a BrainFlow board. Give one of them.")
        if self.board is None and (self.board_port or self.board_address or self.board_options):
            raise P300Error("--board-port, --board-address and --board-option describe a board. Name it with --board.")


@dataclass(frozen=True, kw_only=True)
class MarkerOptions(FlashOptions):
    """Where markers come from, and what they do not say of their flashes."""

    markers: str | None = option(None, "the LSL stream of markers, if there are several", metavar="NAME")
    display_latency: float = field(default=0.0, metadata=FlashOptions.__dataclass_fields__["display_latency"].metadata)

    def __post_init__(self) -> None:
        super().__post_init__()
        Dialects(self.grid, self.first_id)  # a grid that it refuses must fail now, and not when a recording ends


@dataclass(frozen=True, kw_only=True)
class RecordingOptions(Options):
    """Whose recording it is."""

    subject: str = option("1", "who is recorded", metavar="ID")
    session: str | None = option(None, "the date and time by default", metavar="ID")


@dataclass(frozen=True, kw_only=True)
class EndOptions(Options):
    """When a live command ends by itself."""

    timeout: float | None = option(None, "end after this long without signal", _SECONDS_OR_FOREVER, metavar="SECONDS")
    duration: float | None = option(None, "end after this much signal", _SECONDS_OR_FOREVER, metavar="SECONDS")


@dataclass(frozen=True, kw_only=True)
class PrintingOptions(Options):
    """Which events a live command prints, as JSON lines."""

    json: bool = option(False, "print the events")
    decisions_only: bool = option(False, "print them without the running posteriors")
    acts: int | None = option(None, "end after N decisions", whole(1), metavar="N")


@dataclass(frozen=True, kw_only=True)
class ReplayOptions(Options):
    """How a recording is played on LSL."""

    speed: float = option(1.0, "times real time", number(above=0))
    name: str = option("p300dl-replay", "of the signal stream; markers go to NAME-markers")
    wait: float = option(10.0, "for a listener, before playing", _NO_SECONDS_OR_MORE, metavar="SECONDS")


def _weights(text: str) -> list[float]:
    return [float(weight) for weight in comma_separated(text)]


@dataclass(frozen=True, kw_only=True)
class PlaybackOptions(Options):
    """How ``decode`` plays a recording."""

    prior: Any = option(None, "a weight for each candidate, as 2,1,1,0", metavar="W,W,...", parse=_weights)
    chunk: int = option(256, "samples fed to the engine at a time", whole(1), metavar="N")
