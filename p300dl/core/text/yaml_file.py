"""A user's YAML file, within limits on its size, nesting and aliases."""

from pathlib import Path
from typing import Any

import yaml

from p300dl.core.errors import P300Error
from p300dl.core.text.files import read_text

MOST_BYTES = 2**21
MOST_DEPTH = 32
MOST_VALUES = 250_000
LONGEST_VALUE = 2**16

# libyaml's loaders are ten times faster, but not every build of PyYAML has them.
_TYPED = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_LITERAL = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def read_yaml(path: Path, *, literal: bool = False) -> Any:
    """The file's content. With ``literal`` every value stays text: YAML would make 010 a number and No a truth."""
    text = read_text(path, MOST_BYTES)
    try:
        if fault := _excess(text):
            raise P300Error(f"{path} {fault}, far more than any real file. Check that it is the right one.")
        return yaml.load(text, Loader=_LITERAL if literal else _TYPED)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise P300Error(f"{path}{line}: this is not valid YAML ({error.problem}). Correct or restore it.") from None


def _excess(text: str) -> str | None:
    """The limit that the text passes, if any, found without building its values. An alias counts as all it repeats."""
    total = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, Loader=_LITERAL):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, total))
            sizes[event.anchor] = MOST_VALUES  # until it closes, an alias to it would repeat without end
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = total - before
        elif isinstance(event, yaml.AliasEvent):
            total += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.ScalarEvent):
            total += 1
            if len(event.value) > LONGEST_VALUE:
                return f"has a value of over {LONGEST_VALUE:,} characters"
        if len(opened) > MOST_DEPTH:
            return f"is nested over {MOST_DEPTH} levels deep"
        if total > MOST_VALUES:
            return f"holds over {MOST_VALUES:,} values, with its aliases written out"
    return None
