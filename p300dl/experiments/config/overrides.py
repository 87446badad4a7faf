"""Overrides as people type them, put into Hydra's grammar."""

import os
import re
from collections.abc import Sequence

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException

from p300dl.core.errors import P300Error, first_line

_SWEPT_PATHS = ("dataset.path", "protocol.source", "trainer.init_from")
_PATHS = (
    *_SWEPT_PATHS,
    "output_dir",
    "dataset.url",
    "dataset.events",
    "hydra.sweep.dir",
    "hydra.launcher.submitit_folder",
)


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


def _quoted_value(key: str, value: str) -> str:
    if key == "dataset.path" and re.fullmatch(r"\[.*\]", value) and not _exists(value):
        entries = [entry.strip() for entry in _split(value[1:-1]) if entry.strip()]
        return f"[{','.join(map(_quoted_path, entries))}]"
    return _quoted_path(value)


def quoted(override: str, *, is_multirun: bool = False) -> str:
    """Hydra's grammar has no room for the brackets, accents or Windows backslashes of a path.

    In a multirun, a comma parts two paths, unless the whole is a path that exists.
    """
    left, _, value = override.partition("=")
    key = left.lstrip("+")
    if key.startswith("sweep.space.") and value.startswith("["):  # Hydra cannot merge a list into a space's mapping
        return f"++{key}={{choices:{value}}}"
    if key not in _PATHS:
        return override
    values = _split(value) if is_multirun and key in _SWEPT_PATHS and not _exists(value) else [value]
    return f"{left}={','.join(_quoted_value(key, one) for one in values)}"


def parse(overrides: Sequence[str], *, is_multirun: bool = False) -> list[Override]:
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
        return OverridesParser.create().parse_overrides([quoted(one, is_multirun=is_multirun) for one in overrides])
    except HydraException as error:
        culprit = getattr(error, "override", " ".join(overrides))
        raise P300Error(
            f"{culprit!r} cannot be parsed ({first_line(error)}). Quote the value: key=\"'text'\"."
        ) from error


def require_single_values(overrides: Sequence[str], command: str = "train") -> None:
    for override, parsed in zip(overrides, parse(overrides), strict=True):
        if parsed.is_sweep_override():
            key, values = key_of(override), override.partition("=")[2]
            search = f"To search them, give '+sweep.space.{key}=[{values}]' in its place"
            remedy = search if command == "sweep" else "Add -m to run each"
            raise P300Error(f"{override} lists several values. {remedy}. A list is written [a,b].")
