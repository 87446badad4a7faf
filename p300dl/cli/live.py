"""Commands on a live signal. A function's docstring is its command's help."""

import json
from argparse import Namespace
from contextlib import closing, suppress
from typing import Any

import p300dl
from p300dl.cli.flags import add_command
from p300dl.cli.options import add_deciding, deciding_options
from p300dl.cli.reading_options import add_reading, reading_options
from p300dl.cli.signal_options import add_board, add_signal, source_options
from p300dl.core.errors import P300Error


def add_commands(subparsers: Any) -> None:
    sub = add_command(subparsers, online, "MODEL")
    sub.add_argument("--supervised", action="store_true", help="with --adapt, also learn from target markers")
    sub.add_argument("--outlet", default="p300dl", metavar="NAME", help="the stream to publish on")
    sub.add_argument("--wait", type=float, default=30.0, metavar="SECONDS", help="for the streams to appear")
    sub.add_argument("--timeout", type=float, metavar="SECONDS", help="end after this long without signal")
    sub.add_argument("--acts", type=int, metavar="N", help="end after N decisions")
    sub.add_argument("--decisions-only", action="store_true", help="print no running posteriors")
    sub.add_argument("--json", action="store_true", help="the output is JSON lines in any case")
    add_deciding(sub)
    add_signal(sub)
    add_board(sub)

    sub = add_command(subparsers, replay, "RECORDING")
    sub.add_argument("--speed", type=float, default=1.0, help="times real time")
    sub.add_argument("--name", default="p300dl-replay", help="of the signal stream; markers go to NAME-markers")
    sub.add_argument("--wait", type=float, default=10.0, metavar="SECONDS", help="for a listener, before playing")
    add_reading(sub)

    sub = add_command(subparsers, record)
    sub.add_argument("-o", "--output", metavar="FILE.npz", help="it must not exist")
    sub.add_argument("--recover", metavar="FILE.journal", help="rebuild a recording that was cut short, and end")
    sub.add_argument("--events", metavar="MAP.yaml", help="with --recover, what markers in no known dialect mean")
    sub.add_argument("--subject", default="1", metavar="ID", help="who is recorded")
    sub.add_argument("--session", metavar="ID", help="the date and time by default")
    sub.add_argument("--wait", type=float, default=30.0, metavar="SECONDS", help="for the signal to appear")
    sub.add_argument("--duration", type=float, metavar="SECONDS", help="end after this much signal")
    sub.add_argument("--timeout", type=float, metavar="SECONDS", help="end after this long without signal")
    add_signal(sub)
    add_board(sub)


def online(arguments: Namespace) -> None:
    """decode a headset or LSL stream by the markers on LSL, printing events as JSON lines"""
    names = ("markers", "outlet", "wait", "timeout", "supervised", "grid", "first_id", "display_latency")
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    events = p300dl.run_online(arguments.model, **given, **source_options(arguments), **deciding_options(arguments))
    n_decisions = 0
    with suppress(KeyboardInterrupt), closing(events):  # Ctrl-C is the ordinary way to end
        for event in events:
            if event["event"] != "posterior" or not arguments.decisions_only:
                print(json.dumps(event), flush=True)
            n_decisions += event["event"] == "decision"
            if arguments.acts is not None and n_decisions >= arguments.acts:
                break


def replay(arguments: Namespace) -> None:
    """play a recording as Lab Streaming Layer streams"""
    recording = p300dl.read(arguments.recording, **reading_options(arguments))
    p300dl.replay(recording, speed=arguments.speed, name=arguments.name, wait=arguments.wait)


def record(arguments: Namespace) -> None:
    """record a headset or LSL stream, and the markers on LSL, to NY with an act table"""
    if arguments.recover is not None:
        stated = {name: getattr(arguments, name) for name in ("grid", "events", "first_id")}
        print(p300dl.recover(arguments.recover, arguments.output, **stated))
    elif arguments.output is None:
        raise P300Error("Name the recording with -o FILE.npz, or rebuild one with --recover FILE.journal.")
    elif arguments.events is not None:
        raise P300Error("--events belongs to --recover. Record without it: markers in no known dialect are kept.")
    else:
        given = {name: value for name, value in vars(arguments).items() if value is not None and name != "command"}
        print(p300dl.record(**given))
