"""Commands and their flags, made from functions and from the declarations of their options."""

import argparse
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import Field, fields
from typing import Any, TypeVar, get_args, get_type_hints

from p300dl.core.options import Options

Command = Callable[[argparse.Namespace], None]
_Options = TypeVar("_Options", bound=Options)


def add_command(subparsers: Any, command: Command, *positionals: str) -> argparse.ArgumentParser:
    """The function's name and docstring are the command's. A positional that ends in ? or + is optional or repeats."""
    sub = subparsers.add_parser(command.__name__, help=command.__doc__, description=command.__doc__, allow_abbrev=False)
    sub.set_defaults(command=command)
    for name in positionals:
        bare = name.rstrip("?+")
        sub.add_argument(bare.lower(), metavar=bare, nargs=name.removeprefix(bare) or None)
    return sub


def add_options(
    parser: argparse.ArgumentParser, group: type[Options], title: str | None = None, *, without: Collection[str] = ()
) -> None:
    """Add a flag for each of the group's options, except those named in ``without``."""
    section = parser.add_argument_group(title) if title else parser
    annotations = get_type_hints(group)
    for one in fields(group):
        if one.name not in without and (flag := group.flag(one.name)):
            section.add_argument(flag, dest=one.name, default=argparse.SUPPRESS, **_flag(one, annotations[one.name]))


def given_options(arguments: argparse.Namespace, *groups: type[Options]) -> dict[str, Any]:
    """The options of these groups whose flags were given, as keywords."""
    names = [one.name for group in groups for one in fields(group) if group.flag(one.name)]
    return {name: getattr(arguments, name) for name in names if hasattr(arguments, name)}


def options_from(arguments: argparse.Namespace, group: type[_Options]) -> _Options:
    return group(**given_options(arguments, group))


class _Setting(argparse.Action):
    """Collects ``KEY=VALUE`` in a dict."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, text: Any, option: str | None = None) -> None:
        key, equals, value = text.partition("=")
        if not equals:
            raise argparse.ArgumentError(self, "write it as KEY=VALUE, such as timeout=30")
        setattr(namespace, self.dest, getattr(namespace, self.dest, {}) | {key.strip(): value})


_REPEATED = {Sequence[str]: "append", Mapping[str, Any] | None: _Setting}
"""A field of one of these types that has no ``parse`` gets a flag that may be repeated, with this action."""


def _flag(one: Field, annotation: Any) -> dict[str, Any]:
    """The keywords of ``add_argument`` for one field."""
    declared, types = one.metadata["option"], get_args(annotation) or (annotation,)
    text = declared.help.replace("%", "%%")
    if bool in types and declared.parse is None:
        # A switch that is off gets --name. Any other gets --no-name too.
        return {"help": text, "action": "store_true" if one.default is False else argparse.BooleanOptionalAction}
    if annotation in _REPEATED and declared.parse is None:
        return {"help": f"{text}; may be repeated", "metavar": declared.metavar, "action": _REPEATED[annotation]}
    if isinstance(one.default, int | float | str) and one.default != "":
        text += " (default: " + str(one.default).replace("%", "%%") + ")"
    choices = declared.must.choices if declared.must else ()
    metavar = declared.metavar or ("{" + ",".join(choices) + "}" if choices else None)
    parse = (
        _explaining(declared.parse) if declared.parse else next((kind for kind in (float, int) if kind in types), str)
    )
    return {"help": text, "metavar": metavar, "type": parse}


def _explaining(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """argparse hides the message of a ValueError."""

    def parsed(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parsed
