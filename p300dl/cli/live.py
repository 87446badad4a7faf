"""Commands on a live signal. A function's docstring is its command's help."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import p300dl
from p300dl.cli.flags import add_command, add_options, given_options, options_from
from p300dl.cli.options import add_deciding, deciding_options
from p300dl.cli.reading_options import add_reading, reading_options
from p300dl.core.errors import P300Error
from p300dl.online.options import (
    EndOptions,
    MarkerOptions,
    PrintingOptions,
    RecordingOptions,
    ReplayOptions,
    SourceOptions,
)


def add_commands(subparsers: Any) -> None:
    add_online_flags(add_command(subparsers, online, "MODEL"))

    sub = add_command(subparsers, replay, "RECORDING")
    add_options(sub, ReplayOptions)
    add_reading(sub)

    sub = add_command(subparsers, record)
    sub.add_argument("-o", "--output", metavar="FILE.npz", help="it must not exist")
    sub.add_argument("--recover", metavar="FILE.journal", help="rebuild a recording that was cut short, and end")
    sub.add_argument("--events", metavar="MAP.yaml", help="with --recover, what markers in no known dialect mean")
    add_options(sub, RecordingOptions)
    add_options(sub, EndOptions)
    add_options(sub, SourceOptions, "the signal")
    add_options(sub, MarkerOptions, "the markers")


def add_online_flags(sub: ArgumentParser) -> None:
    """Those of ``online``, which ``serve`` takes too."""
    sub.add_argument(
        "--outlet", metavar="NAME", help="publish the events on LSL, where the local network can read them"
    )
    sub.add_argument("--no-outlet", dest="outlet", action="store_const", const=None, help="the default")
    add_options(sub, PrintingOptions)
    add_options(sub, EndOptions)
    add_deciding(sub, supervised=True)
    add_options(sub, SourceOptions, "the signal")
    add_options(sub, MarkerOptions, "the markers on LSL")


def online(arguments: Namespace) -> None:
    """decode a headset or LSL stream by the markers on LSL, printing events as JSON lines"""
    printing = options_from(arguments, PrintingOptions)
    options = given_options(arguments, SourceOptions, MarkerOptions, EndOptions) | deciding_options(arguments)
    events = p300dl.run_online(arguments.model, outlet=arguments.outlet, **options)
    show = event_printer(replace(printing, json=True), events.close)
    with suppress(KeyboardInterrupt), closing(events):  # Ctrl-C is the ordinary way to end
        for event in events:
            show(event)


def event_printer(printing: PrintingOptions, stop: Callable[[], None]) -> Callable[[dict[str, Any]], None]:
    """A function that prints an event if the flags ask for it, and calls ``stop`` once ``--acts`` is reached."""
    n_decisions = 0

    def show(event: dict[str, Any]) -> None:
        nonlocal n_decisions
        is_printed = event["event"] != "posterior" if printing.decisions_only else printing.json
        if is_printed:
            print(json.dumps(event), flush=True)
        n_decisions += event["event"] == "decision"
        if n_decisions == printing.acts:
            stop()

    return show


def replay(arguments: Namespace) -> None:
    """play a recording as Lab Streaming Layer streams, which the local network can read"""
    recording = p300dl.read(arguments.recording, **reading_options(arguments))
    p300dl.replay(recording, **given_options(arguments, ReplayOptions))


def record(arguments: Namespace) -> None:
    """record a headset or LSL stream, and the markers on LSL, to NY with an act table"""
    if arguments.recover is not None:
        markers = options_from(arguments, MarkerOptions)
        stated: dict[str, Any] = {"grid": markers.grid, "first_id": markers.first_id, "events": arguments.events}
        print(p300dl.recover(arguments.recover, arguments.output, **stated))
    elif arguments.output is None:
        raise P300Error("Name the recording with -o FILE.npz, or rebuild one with --recover FILE.journal.")
    elif arguments.events is not None:
        raise P300Error("--events belongs to --recover. Record without it: markers in no known dialect are kept.")
    else:
        options = given_options(arguments, SourceOptions, MarkerOptions, RecordingOptions, EndOptions)
        print(p300dl.record(arguments.output, **options))
