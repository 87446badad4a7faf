"""From a config's plain values to the dataclasses of its options, by their type annotations."""

import dataclasses
import math
import types
import typing
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from p300dl.core.errors import P300Error, first_line, hint, listing

_A_LIST = "a list, such as [a,b]"
_EXPECTED = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
_LISTS = (list, tuple, Sequence)


@cache
def _kinds(group: Any) -> dict[str, Any]:
    annotations = typing.get_type_hints(group)
    return {one.name: annotations[one.name] for one in dataclasses.fields(group)}


def build(group: Any, values: dict[str, Any], prefix: str = "") -> Any:
    """The dataclass ``group`` from a config's section. Where it has ``arguments``, those collect the other keys."""
    kinds = _kinds(group)
    own = {key: _convert(value, kinds[key], prefix + key) for key, value in values.items() if key in kinds}
    others = {key: value for key, value in values.items() if key not in kinds}
    if "arguments" in kinds:  # they go to the class that the group builds, and preflight checks them
        own["arguments"] = own.get("arguments", {}) | others
    elif others:
        key = next(iter(others))
        raise P300Error(f"{prefix}{key} is not an option.{hint(key, kinds)} The options here are {listing(kinds, 30)}.")
    try:
        return group(**own)
    except TypeError as error:
        raise P300Error(f"The config is incomplete ({first_line(error)}). Start from a run's config.yaml.") from error


def _convert(value: Any, annotation: Any, key: str) -> Any:
    is_union = typing.get_origin(annotation) in (types.UnionType, typing.Union)
    alternatives = typing.get_args(annotation) if is_union else (annotation,)
    is_number = isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
    for alternative in alternatives:
        kind = typing.get_origin(alternative) or alternative
        if isinstance(value, dict) and dataclasses.is_dataclass(kind):
            return build(kind, value, f"{key}.")
        if isinstance(value, list) and kind in _LISTS:
            items = [_convert(item, typing.get_args(alternative)[0], key) for item in value]
            return tuple(items) if kind is tuple else items
        if is_number and (kind in (float, str) or (kind is int and value == int(value))):
            return kind(value)
        if kind is Any or (kind in (bool, str, dict, Mapping, types.NoneType) and isinstance(value, kind)):
            return value
    first = typing.get_origin(alternatives[0]) or alternatives[0]
    expected = _A_LIST if first in _LISTS else _EXPECTED.get(first, "a mapping, such as {a:1}")
    raise P300Error(f"{key} is {value!r}, but it must be {expected}.")
