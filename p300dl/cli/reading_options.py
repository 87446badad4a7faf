"""The options of the commands that read a recording."""

import argparse
from contextlib import suppress
from pathlib import Path
from typing import Any

import p300dl
from p300dl.cli.flags import add_options, given_options
from p300dl.core.errors import P300Error
from p300dl.core.recordings.read_options import ReadOptions


def add_reading(parser: argparse.ArgumentParser) -> None:
    add_options(parser, ReadOptions, "what the file does not say, or says wrongly")


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of :func:`p300dl.read` whose flags were given."""
    return given_options(arguments, ReadOptions)


def read_for_model(path: str | Path, arguments: argparse.Namespace, model: Any, *, targets: bool = True) -> Any:
    """A model of a fixed cap gets its own channels, even those that a reader would leave out as not EEG."""
    from p300dl.decoding.inputs import for_channels

    options = reading_options(arguments)
    recording = p300dl.read(path, **options, targets=targets)
    if model is not None and not model.takes_any_channels and options.get("channels") is None:
        try:
            for_channels(model, recording.ch_names)
        except P300Error:
            with suppress(P300Error):  # then the model's own error says what is missing
                options["channels"] = list(model.signal.channels)
                return p300dl.read(path, **options, targets=targets)
    return recording
