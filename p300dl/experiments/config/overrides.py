"""Hydra's overrides, with paths taken as people type them."""

import itertools
import os
import re
from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob
from hydra.errors import HydraException

from p300dl.core.errors import P300Error, first_line
from p300dl.core.storage.files import shipped

_SWEPT_PATHS = ("dataset.path", "protocol.source", "trainer.init_from")
_PATHS = (*_SWEPT_PATHS, "output_dir", "dataset.url", "dataset.events", "hydra.sweep.dir")


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (shipped("configs") / group).glob("*.yaml"))


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets, braces and quoted values."""
    parts, depth = [""], 0
    for token in re.findall(r"""(?<![^,\[:\s])(?:'[^']*'|"[^"]*")|.""", text, re.DOTALL):
        depth += (token in "[{") - (token in "]}")
        if token == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += token
    return parts


def _exists(path: str) -> bool:
    return os.path.exists(os.path.expanduser(path))  # noqa: PTH110, PTH111  # Path's raises on a name that is too long


def _quoted_path(value: str) -> str:
    if value == "null" or value.startswith(("'", '"', "${", "{")):
        return value
    return "'" + re.sub(r"(\\*)('|$)", lambda found: found[1] * 2 + ("\\'" if found[2] else ""), value) + "'"


def quoted(override: str) -> str:
    """Hydra's grammar has no room for the brackets, accents or Windows backslashes of a path."""
    key, _, value = override.partition("=")
    if key.lstrip("+") not in _PATHS:
        return override
    if key_of(key) == "dataset.path" and re.fullmatch(r"\[.*\]", value) and not _exists(value):
        return f"{key}=[{','.join(_quoted_path(item.strip()) for item in _split(value[1:-1]) if item.strip())}]"
    return f"{key}={_quoted_path(value)}"


def parse(overrides: Sequence[str]) -> list[Any]:
    for override in overrides:
        if not isinstance(override, str):
            raise P300Error(
                f"An override is text, such as 'model=conv1d', not a {type(override).__name__}. Give data in memory as "
                "recordings=[...]."
            )
        if "=" not in override and not override.startswith("~"):
            raise P300Error(
                f"{override!r} is not an override. Write key=value, such as dataset=files dataset.path=DIR."
            )
    try:
        return OverridesParser.create().parse_overrides([quoted(override) for override in overrides])
    except HydraException as error:
        culprit = getattr(error, "override", " ".join(overrides))
        raise P300Error(
            f"{culprit!r} cannot be parsed ({first_line(error)}). Quote the value: key=\"'text'\"."
        ) from error


def _alternatives(text: str) -> list[str]:
    key, _, value = text.partition("=")
    if key_of(key) in _SWEPT_PATHS and not _exists(value):
        return [f"{key}={path}" for path in _split(value)]
    (override,) = parse([text])
    if not override.is_sweep_override():
        return [text]
    if key_of(key).startswith(("hydra.", "hydra/")):
        raise P300Error(f"{text} lists several values, but all jobs share Hydra's own options. Give one.")
    if isinstance(pattern := override.value(), Glob):
        return [f"{key}={name}" for name in pattern.filter(choices(key_of(key))) if name != "custom"]
    if not override.is_discrete_sweep():
        raise P300Error(f"{text} is a continuous range, which -m cannot list. Use p300dl sweep, or range(a,b,step).")
    return [f"{key}={value}" for value in override.sweep_string_iterator()]


def expand(overrides: Sequence[str]) -> list[list[str]]:
    """Hydra's sweep syntax (``a,b``, ``choice``, ``range`` and ``glob``) as plain lists of overrides."""
    return [list(combination) for combination in itertools.product(*map(_alternatives, overrides))]
