"""The options of the commands that read a recording."""

import argparse
import re
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import p300dl
from p300dl.cli.options import names
from p300dl.cli.signal_options import add_signal
from p300dl.core.errors import P300Error
from p300dl.core.recordings.read_options import ReadOptions


def _codes(text: str) -> dict[str, list[int]]:
    codes: dict[str, list[int]] = {}
    for entry in names(text):
        if not (found := re.fullmatch(r"([\w-]+)[=:](-?\d+)", entry)):
            raise argparse.ArgumentTypeError("write it as target=2,nontarget=1")
        codes.setdefault(found[1], []).append(int(found[2]))
    return codes


def add_reading(parser: argparse.ArgumentParser) -> None:
    """The options of :func:`p300dl.read`."""
    group = add_signal(parser)
    group.add_argument("--format", metavar="NAME", help="if the file's ending and content do not tell it")
    group.add_argument("--sfreq", type=float, metavar="HZ", help="the sampling rate, if the file does not state it")
    group.add_argument("--codes", type=_codes, metavar="target=2,nontarget=1", help="in place of the file's code table")
    group.add_argument("--events", metavar="FILE", help="an event map (.yaml), or a table of the events' times (.csv)")
    group.add_argument(
        "--events-from", metavar="ORIGIN", help="what that table's times count from: start, trigger, clock or seconds"
    )
    group.add_argument("--time", metavar="NAME", help="the column or variable of time stamps, or none")


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {one.name: getattr(arguments, one.name) for one in fields(ReadOptions) if hasattr(arguments, one.name)}


def read_for_model(path: str | Path, arguments: argparse.Namespace, model: Any, *, targets: bool = True) -> Any:
    """A model of a fixed cap gets its own channels, even those that a reader would leave out as not EEG."""
    options = reading_options(arguments)
    recording = p300dl.read(path, **options, targets=targets)
    if model is not None and not model.takes_any_channels and options.get("channels") is None:
        try:
            model.for_channels(recording.ch_names)
        except P300Error:
            with suppress(P300Error):  # then the model's own error says what is missing
                options["channels"] = list(model.signal.channels)
                return p300dl.read(path, **options, targets=targets)
    return recording
