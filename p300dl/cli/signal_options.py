"""The flags that choose and describe a live signal."""

import argparse
from typing import Any

from p300dl.cli.flags import add_options, given_options
from p300dl.online.options import SourceOptions


def add_source(parser: argparse.ArgumentParser) -> None:
    add_options(parser, SourceOptions, "the signal")


def source_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return given_options(arguments, SourceOptions)
