"""What goes wrong: the error that a user can remedy, helpers to word it, and warnings that are held back."""

import difflib
import importlib
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType


class P300Error(Exception):
    """Bad input or a bad option. The message names the file or option, the cause and the remedy."""


def require(holds: object, option: str, value: object, expected: str) -> None:
    """Refuse an option's value unless ``holds`` is true."""
    if not holds:
        raise P300Error(f"{option} is {value!r}, but it must be {expected}.")


def require_choice(option: str, value: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if value not in choices:
        raise P300Error(f"{option} is {value!r}, but it must be one of {', '.join(choices)}.{hint(value, choices)}")


def hint(value: object, choices: Iterable[str]) -> str:
    """A "Did you mean" sentence with a leading space, or nothing."""
    close = difflib.get_close_matches(str(value), list(choices), n=1)
    return f" Did you mean {close[0]}?" if close else ""


def listing(items: Iterable[object], most: int = 10) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def first_line(error: BaseException) -> str:
    lines = str(error).strip().splitlines()
    return lines[0].rstrip(".")[:300] if lines else type(error).__name__


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a third-party parser raises on a damaged file into an error that names the file."""
    if not path.is_file():
        raise P300Error(f"{path}: no such file. Give the path of {kind}.")
    try:
        yield
    except P300Error:
        raise
    except Exception as error:  # parsers raise nearly every type on truncated input
        raise P300Error(
            f"{path} cannot be read as {kind} ({first_line(error)}). "
            "It may be truncated or of another kind: copy or create it again."
        ) from error


def require_format(path: Path | str, found: object, newest: int) -> None:
    """Refuse a stored format that a later release wrote."""
    if not isinstance(found, int) or isinstance(found, bool) or not 1 <= found <= newest:
        raise P300Error(f"{path} has format version {found!r}; this p300dl reads up to {newest}. Upgrade p300dl.")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module of an optional extra, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise P300Error(
            f'{purpose} needs the extra "{extra}" ({first_line(error)}). In your clone of p300dl, run: '
            f'pip install ".[{extra}]"'
        ) from error


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The messages of the warnings within the block, which are then not shown."""
    messages: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(record.getMessage())

    logger = logging.getLogger("p300dl")
    handlers, propagate, level = logger.handlers, logger.propagate, logger.level
    logger.handlers, logger.propagate = [Collector(logging.WARNING)], False
    logger.setLevel(logging.WARNING)
    try:
        yield messages
    finally:
        logger.handlers, logger.propagate = handlers, propagate
        logger.setLevel(level)


def says_no_flashes(message: str) -> bool:
    """Whether a reader's warning is that it found no flashes, with its advice."""
    return "no flash was found" in message
