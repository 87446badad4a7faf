"""The speller's commands. A function's docstring is its help."""

from argparse import SUPPRESS, Namespace
from functools import partial
from typing import Any

import p300dl
from p300dl.cli.flags import add_command, add_options, given_options
from p300dl.online.options import SourceOptions
from p300dl.speller.display.appearance import Appearance, parse_colours
from p300dl.speller.options import (
    AloneOptions,
    CalibrationOptions,
    PaceOptions,
    RunOptions,
    SimulationOptions,
    WritingOptions,
)

_SECTIONS = {
    RunOptions: None,
    WritingOptions: "writing and speaking",
    AloneOptions: "leaving the person alone",
    PaceOptions: "flashing, deciding and resting",
    Appearance: "the screen",
    CalibrationOptions: "the model",
    SimulationOptions: "without hardware",
    SourceOptions: "the signal",
}


def add_commands(subparsers: Any) -> None:
    sub = add_command(subparsers, speller)
    for group, title in _SECTIONS.items():
        add_options(sub, group, title)
    sub.add_argument("-o", dest="output", default=SUPPRESS, metavar="DIR", help="short for --output")
    sub.add_argument("--colors", dest="colours", type=parse_colours, default=SUPPRESS, help=SUPPRESS)

    sub = add_command(subparsers, profile, "NAME")
    sub.add_argument("--plot", metavar="FILE", help="for the picture (progress.png, in the profile's folder)")
    sub.add_argument("--go-back", metavar="DAY", help="use the model as that day left it, such as 2026-03-14")


def speller(arguments: Namespace) -> None:
    """write and speak by EEG, or watch a simulated person do so"""
    options = given_options(arguments, *_SECTIONS)
    print(p300dl.spell(say=partial(print, flush=True), **options).text)


def profile(arguments: Namespace) -> None:
    """show how spelling has gone in a profile, day by day, or go back to an earlier day's model"""
    from p300dl.speller.storage.progress import go_back, show_progress

    if arguments.go_back is not None:
        print(go_back(arguments.name, arguments.go_back))
    else:
        print(show_progress(arguments.name, arguments.plot))
