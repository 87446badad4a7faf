"""The flags that choose and describe a live signal. One of them repeats, which a declaration cannot say."""

import argparse
from dataclasses import fields
from typing import Any

from p300dl.cli.flags import add_options
from p300dl.online.options import SourceOptions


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


def source_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of ``SourceOptions`` that were given."""
    given = {field.name: getattr(arguments, field.name, None) for field in fields(SourceOptions)}
    return {name: value for name, value in given.items() if value is not None}
