"""The options that choose and describe a signal and its markers."""

import argparse
from dataclasses import fields
from typing import Any

from p300dl.cli.flags import add_options
from p300dl.cli.options import grid, names
from p300dl.online.options import SourceOptions


def add_signal(parser: argparse.ArgumentParser) -> Any:
    """The options that describe a signal and its markers, live or in a file."""
    group = parser.add_argument_group("what the signal does not say of itself")
    group.add_argument("--unit", help="V, mV, uV or nV, if the stated unit is wrong")
    group.add_argument("--ch-names", type=names, metavar="A,B,...", help="names of the channels, in order")
    group.add_argument("--channels", type=names, metavar="A,B,...", help="the channels to use: names, 2-9, auto,-NAME")
    group.add_argument("--eeg", metavar="NAME", help="the signal stream, if there are several")
    group.add_argument("--markers", metavar="NAME", help="the marker stream, if there are several")
    group.add_argument("--grid", type=grid, metavar="6x6", help="rows and columns of an OpenViBE speller")
    group.add_argument("--first-id", type=int, choices=(0, 1), help="what the markers call the first candidate")
    group.add_argument("--display-latency", type=float, metavar="SECONDS", help="from a marker to the screen")
    return group


class _Setting(argparse.Action):
    """Collects ``KEY=VALUE`` in a dict."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, text: Any, option: str | None = None) -> None:
        key, equals, value = text.partition("=")
        if not equals:
            raise argparse.ArgumentError(self, "write it as KEY=VALUE, such as timeout=30")
        setattr(namespace, self.dest, (getattr(namespace, self.dest, None) or {}) | {key.strip(): value})


def add_source(parser: argparse.ArgumentParser) -> None:
    """The flags of ``SourceOptions``."""
    section: Any = parser.add_argument_group("the signal")
    add_options(section, SourceOptions)
    section.add_argument(
        "--board-option", action=_Setting, dest="board_options", metavar="KEY=VALUE", help="another BrainFlow input"
    )


def add_board(parser: argparse.ArgumentParser) -> None:
    """The options of a live command that read a board in place of an LSL stream."""
    add = parser.add_argument_group("a headset through BrainFlow, in place of --eeg").add_argument
    add("--board", metavar="NAME", help="such as muse_2, unicorn, cyton, ganglion or synthetic")
    add("--board-port", metavar="PORT", help="its dongle's serial port, such as COM3 or /dev/ttyUSB0")
    add("--board-address", metavar="ADDRESS", help="its Bluetooth address, IP[:PORT] or serial number")
    add("--board-option", action=_Setting, dest="board_options", metavar="KEY=VALUE", help="another BrainFlow input")


def source_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of ``SourceOptions`` that were given."""
    given = {field.name: getattr(arguments, field.name, None) for field in fields(SourceOptions)}
    return {name: value for name, value in given.items() if value is not None}
