"""Options that several commands share, and what they stand for."""

import argparse
import re
from typing import Any

from p300dl.cli.flags import add_options, given_options, options_from
from p300dl.decoding.decision.rules import Adapting, Rules


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def grid(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"(\d+)[x×](\d+)", text.lower())):
        raise argparse.ArgumentTypeError("write it as ROWSxCOLUMNS, such as 6x6")
    return int(found[1]), int(found[2])


def add_deciding(parser: argparse.ArgumentParser, *, supervised: bool = False) -> None:
    """The flags of :class:`Rules` and :class:`Adapting`. Only a live command has target markers to be supervised by."""
    add_options(parser, Rules, "deciding")
    add_options(parser, Adapting, "adapting", without=() if supervised else ("supervised",))


def deciding_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of ``decode`` or :class:`Engine` that those flags stand for."""
    adapting = options_from(arguments, Adapting)
    given = given_options(arguments, Adapting)
    return {"rules": options_from(arguments, Rules), "adapt": adapting.adapt, "state": adapting.state} | given
