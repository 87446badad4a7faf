"""The speller's options, in groups. Each is a flag of ``p300dl speller`` and a keyword of :func:`p300dl.spell`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error
from p300dl.core.options import Must, Options, comma_separated, number, one_of, option, whole
from p300dl.core.recordings.read_options import parse_grid
from p300dl.decoding.decision.rules import Rules
from p300dl.online.options import MarkerOptions
from p300dl.speller.layouts.flashing import FLASHING, PLANNER

NO_LANGUAGE = "none"
_ROUNDS = whole(2, 30)
_SECONDS = number(least=0)
_TEXT = Must(lambda value: isinstance(value, str), "a string")


def _as_in(group: type[Options], name: str) -> Any:
    """An option that another group declares."""
    declared = group.__dataclass_fields__[name]
    return field(default=declared.default, metadata=declared.metadata)


def _milliseconds(least: float) -> Must:
    return Must(number(least=least, most=1000).holds, f"from {least} to 1000 milliseconds")


@dataclass(frozen=True, kw_only=True)
class RunOptions(Options):
    """Who is spelling, and what the run leaves."""

    profile: str | Path | None = option(
        None, "keep a person's model, words, text and settings; best for daily use", metavar="NAME"
    )
    forget: Sequence[str] = option(
        (), "put these options of the profile back to their defaults", metavar="A,B,...", parse=comma_separated
    )
    output: str | Path | None = option(
        None, "for the recordings and models (a new folder here, or in the profile)", metavar="DIR"
    )
    subject: str | None = option(None, "who is recorded", metavar="ID")
    copy: str | None = option(None, "copy this text and end, instead of spelling freely", metavar="TEXT")
    headless: bool = option(False, "no window: every question is answered")
    outlet: bool = option(False, "publish the markers on LSL, where the local network can tell the text from them")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.forget and self.profile is None:
            raise P300Error("--forget names settings of a profile. Add --profile.")


@dataclass(frozen=True, kw_only=True)
class WritingOptions(Options):
    """Writing and speaking."""

    layout: str | Path | None = option(None, "a text file of your own, in any script; or full", metavar="FILE")
    grid: tuple[int, int] | None = option(None, "6x6 or 3x3; any with --symbols", metavar="6x6", parse=parse_grid)
    symbols: str | Sequence[str] | None = option(
        None, "your own characters, or WORDS,BETWEEN,COMMAS; _ is space and < backspace", metavar="ABC"
    )
    large_cells: bool | None = option(None, "fewer, larger cells: a group is chosen first, and then one of its cells")
    commands: bool = option(True, "add cells for help and speech where they lack; --no-commands is for experiments")
    language: str | Path | None = option(
        "en", "of the prediction, the cells and the voice: a code such as de, a language model, or none", metavar="CODE"
    )
    completions: bool = option(True, "suggest words, where the layout has cells for them")
    voice: str | None = option(None, "one of the system's voices, by name or language; or none", metavar="NAME")
    on_send: str | None = option(None, "the send cell gives it the text on standard input", _TEXT, metavar="COMMAND")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.layout is not None and self.is_plain_grid:
            raise P300Error("--layout has cells of its own, so it cannot go with --grid or --symbols. Leave one out.")

    @property
    def is_plain_grid(self) -> bool:
        return (self.grid, self.symbols) != (None, None)

    @property
    def has_language(self) -> bool:
        return self.language not in (None, NO_LANGUAGE)


@dataclass(frozen=True, kw_only=True)
class AloneOptions(Options):
    """Leaving the person alone."""

    on_help: str | None = option(
        None, "run it on a call for help, a lost signal or a failure", _TEXT, metavar="COMMAND"
    )
    switch_help: str | None = option(None, "this key calls for help, such as space or f1", _TEXT, metavar="KEY")
    switch_undo: str | None = option(
        None, "this key takes back the last choice; if it also calls, hold it to call", _TEXT, metavar="KEY"
    )
    auto_start: bool | None = option(None, "start without a key, once the warning was accepted in this profile")


@dataclass(frozen=True, kw_only=True)
class PaceOptions(Options):
    """Flashing, deciding and resting."""

    flashing: str = option(PLANNER, "central is for someone who cannot move their eyes", one_of(FLASHING))
    flash_ms: float = option(170.0, "how long a flash lasts", _milliseconds(10), metavar="MS")
    gap_ms: float = option(30.0, "between flashes", _milliseconds(0), metavar="MS")
    between: float = option(3.0, "to find the next symbol", number(least=1.5, most=60), metavar="SECONDS")
    pause_after: float = option(45.0, "rest after this long without a choice; 0 for never", _SECONDS, metavar="SECONDS")
    rounds: int = option(15, "the most for one selection", _ROUNDS, metavar="N")
    stop_at: float = option(0.95, "how sure a choice must be", number(above=0, most=1), metavar="P")
    false_choice: float = _as_in(Rules, "false_choice")
    display_latency: float = _as_in(MarkerOptions, "display_latency")


@dataclass(frozen=True, kw_only=True)
class CalibrationOptions(Options):
    """The model to start from."""

    model: str | Path | None = option(None, "in place of the profile's, or of anycap", metavar="MODEL.onnx")
    calibrate: bool | None = option(None, "first, and only until it is good enough")
    calibration: str | None = option(None, "first calibrate on the whole of this word", metavar="WORD")
    calibration_rounds: int = option(10, "for each of its symbols", _ROUNDS, metavar="N")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.calibrate is False and self.calibration is not None:
            raise P300Error("--calibration gives a word to calibrate on, and --no-calibrate forbids it. Leave one out.")


@dataclass(frozen=True, kw_only=True)
class SimulationOptions(Options):
    """Without hardware."""

    simulate: bool = option(False, "a simulated person spells")
    headset: str = option("cap", "what they wear", one_of(("cap", "muse")))
    response: float = option(
        1.0, "of their response to the wanted symbol; 0 turns it off", number(least=0, most=100), metavar="GAIN"
    )
    away: float = option(
        0.0, "they attend to nothing this long, after the first selection", _SECONDS, metavar="SECONDS"
    )
    then: Sequence[str] = option(
        (), "cells that they choose after the text, such as speak,rest,help", metavar="A,B,...", parse=comma_separated
    )
    speed: float = option(
        50.0, "real time, at most, with --headless", Must(lambda speed: speed > 0, "above 0"), metavar="TIMES"
    )
    seed: int | None = option(None, "of the person and the flashes' order", whole(0), metavar="N")

    def __post_init__(self) -> None:
        super().__post_init__()
        traits = ("headset", "response", "away", "then")
        given = [name for name in traits if getattr(self, name) not in (getattr(SimulationOptions, name), [])]
        if given and not self.simulate:
            raise P300Error(f"--{given[0]} describes the simulated person. Add --simulate.")
