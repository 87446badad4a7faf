"""What a user can state about a file, where the file does not say it or says it wrongly."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Self

import numpy as np

from p300dl.core.channels.matching import to_microvolts
from p300dl.core.options import Must, Options, comma_separated, number, option, refuse_unknown, whole
from p300dl.core.recordings.labels import Codes

_ORIGINS = ("start", "trigger", "clock")


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence | np.ndarray) and not isinstance(value, str) and len(value) > 0


def _are_names(value: Any) -> bool:
    return _is_list(value) and all(str(name).strip() for name in value)


def _is_grid(value: Any) -> bool:
    return _is_list(value) and len(value) == 2 and all(map(whole(1).holds, value))


def _are_codes(value: Any) -> bool:
    if not isinstance(value, Mapping):
        return False
    events = [event for own in value.values() for event in (own if _is_list(own) else [own])]
    return all(isinstance(event, Integral | str) and str(event).strip() for event in events)


def _is_origin(value: Any) -> bool:
    is_seconds = re.fullmatch(r"[+-]?\d+\.?\d*(e[+-]?\d\d?)?", str(value))
    return isinstance(value, str | Real) and (value in _ORIGINS or bool(is_seconds))


def parse_grid(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"(\d+)[x×](\d+)", text.lower())):
        raise ValueError("write it as ROWSxCOLUMNS, such as 6x6")
    return int(found[1]), int(found[2])


def _parse_codes(text: str) -> dict[str, list[int | str]]:
    codes: dict[str, list[int | str]] = {}
    for entry in comma_separated(text):
        if not (found := re.fullmatch(r"([\w-]+) *[=:] *(.+)", entry)):
            raise ValueError("write it as target=2,nontarget=1 or target=rare,nontarget=frequent")
        is_number = re.fullmatch(r"-?[0-9]{1,15}", found[2])
        codes.setdefault(found[1], []).append(int(found[2]) if is_number else found[2])
    return codes


@dataclass(frozen=True, kw_only=True)
class FlashOptions(Options):
    """What the markers of a file or a live stream do not say of their flashes."""

    grid: tuple[int, int] | None = option(
        None,
        "rows and columns of the candidates, which are numbered along the rows from the top left",
        Must(_is_grid, "rows and columns, such as [6, 6]"),
        metavar="6x6",
        parse=parse_grid,
    )
    first_id: int | None = option(
        None,
        "what the markers call the first candidate, where their ids do not show it",
        Must(whole(0, 1).holds, "0 or 1"),
        metavar="{0,1}",
    )
    display_latency: float | None = option(
        None,
        "from a marker to the flash on the screen",
        Must(number(least=-2, most=2).holds, "in seconds, such as 0.04"),
        metavar="SECONDS",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.grid is not None:
            object.__setattr__(self, "grid", tuple(map(int, self.grid)))


@dataclass(frozen=True, kw_only=True)
class ChannelOptions(Options):
    """What the channels of a file or a live stream do not say of themselves."""

    unit: str | None = option(None, "V, mV, uV or nV, if the stated unit is wrong")
    ch_names: Sequence[str] | None = option(
        None,
        "names in order, for all channels or for the EEG channels alone",
        Must(_are_names, "a list of names, such as [Fz, Cz, Pz]"),
        metavar="A,B,...",
        parse=comma_separated,
    )
    channels: Sequence[str] | None = option(
        None,
        "the channels to use: names, positions such as 2-9, all, auto,NAME or auto,-NAME",
        Must(_are_names, "a list of names or positions, such as [Fz, Cz, Pz], [2-9] or [auto, -Fp1]"),
        metavar="A,B,...",
        parse=comma_separated,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.gain()
        for name in ("ch_names", "channels"):
            if (names := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(str(one).strip() for one in names))

    def gain(self, stored: str = "uV") -> float:
        """The factor to µV of numbers that the format keeps in the unit ``stored``."""
        return to_microvolts(self.unit or stored)


@dataclass(frozen=True, kw_only=True)
class ReadOptions(FlashOptions, ChannelOptions):
    """The keywords of :func:`p300dl.read`. Each is also a flag, and a key under ``dataset``."""

    format: str | None = option(None, "the format, if the file's ending and content do not tell it", metavar="NAME")
    sfreq: float | None = option(
        None,
        "the sampling rate, if the file does not state it",
        Must(number(above=0).holds, "a rate in Hz, such as 256"),
        metavar="HZ",
    )
    eeg: str | None = option(None, "the stream or variable of the signal, if there are several", metavar="NAME")
    markers: str | None = option(None, "the stream, channel, column or variable of the events", metavar="NAME")
    time: str | None = option(None, "the column or variable of the signal's time stamps, or none", metavar="NAME")
    codes: Codes | None = option(
        None,
        "the events of each class, as numbers or words",
        Must(_are_codes, "classes with their events, such as {target: 2, nontarget: [1, 3]}"),
        metavar="target=2,nontarget=1",
        parse=_parse_codes,
    )
    events: str | Path | Mapping[str, Any] | None = option(
        None,
        "an event map (.yaml), or a table of the events' times (.csv, or MNE's -eve.fif)",
        Must(lambda events: isinstance(events, str | Path | Mapping), "an event map, its YAML file, or a table"),
        metavar="FILE",
    )
    events_time: str | None = option(None, "that table's column of times, if it has several", metavar="NAME")
    events_unit: str | None = option(
        None,
        "the unit of those times, if the column's name does not tell it",
        Must(lambda unit: unit in ("s", "ms", "samples"), "s, ms or samples"),
        metavar="{s,ms,samples}",
    )
    events_column: str | None = option(
        None, "that table's column of codes or classes, if it has several", metavar="NAME"
    )
    events_from: str | float | None = option(
        None,
        "what those times count from: start, trigger, clock, or a second of the signal",
        Must(_is_origin, "start, trigger, clock, or the second of the signal at which the events' times are 0"),
        metavar="ORIGIN",
        parse=str,
    )
    positions: str | Path | Sequence[Sequence[float]] | np.ndarray | None = option(
        None,
        "a table of the candidates' places, with the columns x and y",
        Must(lambda places: isinstance(places, str | Path) or _is_list(places), "a table's path, or a list of [x, y]"),
        metavar="FILE",
    )
    keep_bad: bool = option(False, "keep the signal of channels that are marked bad, which is otherwise set to zero")
    targets: bool = option(
        True, "read the targets and labels; without them, decoding cannot depend on them", flag=False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.events_from is not None and self.events_from not in _ORIGINS:
            object.__setattr__(self, "events_from", float(self.events_from))

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> Self:
        """From the keywords of a public function, all of which must be these options."""
        rest = dict(keywords)
        options = cls.take(rest)
        refuse_unknown(rest, cls)
        return options
