"""The ``p300dl`` command. Each subcommand imports what it needs when it runs, so decoding never loads torch."""

import argparse
import io
import logging
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from p300dl import __version__
from p300dl.cli import decoding, live, models, recordings, runs, serve, speller
from p300dl.core.errors import P300Error

_MOST_WARNINGS = 5


class _Messages(logging.Handler):
    """Our own messages on standard error. A warning that recurs for file after file is only shown a few times."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: dict[object, set[str]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        text, seen = record.getMessage(), self._seen.setdefault(record.msg, set())
        if record.levelno == logging.WARNING:
            if text in seen or len(seen) > _MOST_WARNINGS:
                return
            seen.add(text)
            text = f"Warning: {text}" if len(seen) <= _MOST_WARNINGS else "Warning: more like the above are not shown."
        with suppress(OSError):  # the terminal may have been closed, and files must still be written
            print(text, file=sys.stderr, flush=True)


def build_parser() -> argparse.ArgumentParser:
    """Of the commands that are not configured by Hydra."""
    parser = argparse.ArgumentParser("p300dl", description="Train, judge and ship P300 selections.")
    parser.add_argument("--version", action="version", version=f"p300dl {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    subparsers.add_parser("train", help="train, judge and export a model")
    subparsers.add_parser("sweep", help="search hyperparameters with Optuna")
    for group in (models, decoding, runs, recordings, live, serve, speller):
        group.add_commands(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    argv = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows console or pipe may lack µ
    log, handler = logging.getLogger("p300dl"), _Messages()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            if not sys.warnoptions:
                warnings.simplefilter("ignore")
            if argv[:1] in (["train"], ["sweep"]):
                from p300dl.cli.training import train_or_sweep

                train_or_sweep(argv[0], argv[1:])
            else:
                arguments = build_parser().parse_args(argv)
                arguments.command(arguments)
    except BrokenPipeError:  # the reader has all that it wants, as head does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (P300Error, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        resumable = argv[:1] in (["train"], ["sweep"])
        print("Stopped." + " The same command with the same output_dir goes on from here." * resumable, file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, before)
        log.removeHandler(handler)
        log.propagate = True
    return 0
