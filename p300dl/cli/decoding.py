"""Commands that decode recordings. A function's docstring is its command's help."""

import json
import logging
from argparse import Namespace
from typing import Any

import p300dl
from p300dl.cli.flags import add_command, add_options, given_options
from p300dl.cli.options import add_deciding, deciding_options
from p300dl.cli.reading_options import add_reading, read_for_model
from p300dl.decoding.decision.rules import Adapting
from p300dl.online.options import PlaybackOptions

log = logging.getLogger(__name__)


def add_commands(subparsers: Any) -> None:
    sub = add_command(subparsers, decode, "MODEL", "RECORDING")
    sub.add_argument("--json", action="store_true", help="one line per act")
    add_options(sub, PlaybackOptions)
    add_deciding(sub)
    add_reading(sub)

    sub = add_command(subparsers, evaluate, "MODEL", "PATH")
    sub.add_argument("--json", action="store_true", help="in the layout of metrics.json")
    add_options(sub, Adapting, without=("supervised", "state"))
    add_reading(sub)


def _warn_of(facts: dict[str, Any]) -> None:
    if facts["simulated"]:
        log.warning("The data is simulated.")
    if facts["estimated"]:
        log.warning("Selections are estimated: the file does not say what its flashes lit, so the groups are invented.")


def decode(arguments: Namespace) -> None:
    """choose a candidate for each act of a recording"""
    model = p300dl.load_model(arguments.model)
    recording = read_for_model(arguments.recording, arguments, model, targets=False)
    options = given_options(arguments, PlaybackOptions) | deciding_options(arguments)
    decisions = p300dl.decode(model, recording, **options)
    _warn_of(recording.summary())
    if arguments.json:
        print("\n".join(map(json.dumps, decisions)))
        return
    from p300dl.experiments.console import show_table

    keys = ("act", "choice", "name", "confidence", "idle", "proof", "rounds", "reason")
    show_table([*keys[:-1], "rejected as"], [[decision[key] for key in keys] for decision in decisions])


def evaluate(arguments: Namespace) -> None:
    """judge a model on labelled recordings"""
    from p300dl.formats.registry import find_recordings

    model = p300dl.load_model(arguments.model)
    recordings = (read_for_model(file, arguments, model) for file in find_recordings(arguments.path))
    metrics = p300dl.evaluate(model, recordings, **given_options(arguments, Adapting))
    _warn_of(metrics)
    if arguments.json:
        print(json.dumps(metrics))
        return
    from p300dl.experiments.console import show_table
    from p300dl.experiments.report.summary import people_table

    table = people_table(metrics)
    show_table(table.header, table.rows)
