"""The flags that every command that decodes shares."""

import argparse
from typing import Any

from p300dl.cli.flags import add_options, given_options, options_from
from p300dl.decoding.decision.rules import Adapting, Rules


def add_deciding(parser: argparse.ArgumentParser, *, supervised: bool = False) -> None:
    """The flags of :class:`Rules` and :class:`Adapting`. Only a live command has target markers to be supervised by."""
    add_options(parser, Rules, "deciding")
    add_options(parser, Adapting, "adapting", without=() if supervised else ("supervised",))


def deciding_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of ``decode`` or :class:`Engine` that those flags stand for."""
    return {"rules": options_from(arguments, Rules)} | given_options(arguments, Adapting)
