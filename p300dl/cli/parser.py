"""The commands that are not configured by Hydra."""

import argparse

from p300dl import __version__
from p300dl.cli import decoding, live, models, recordings, runs, serve, speller


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("p300dl", description="Train, judge and ship P300 selections.")
    parser.add_argument("--version", action="version", version=f"p300dl {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    subparsers.add_parser("train", help="train, judge and export a model")
    subparsers.add_parser("sweep", help="search hyperparameters with Optuna")
    for group in (models, decoding, runs, recordings, live, serve, speller):
        group.add_commands(subparsers)
    return parser
