"""Commands on finished runs. A function's docstring is its command's help."""

import json
import logging
from argparse import Namespace
from pathlib import Path
from typing import Any

import p300dl
from p300dl.cli.flags import add_command

log = logging.getLogger(__name__)


def add_commands(subparsers: Any) -> None:
    sub = add_command(subparsers, compare, "RUN+")
    sub.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        help="also write report.html, figures, and tables in Markdown, CSV and LaTeX here",
    )
    sub.epilog = "Write a run as LABEL=FOLDER to name it. Runs with one label that differ in their seed form one group."
    sub.add_argument(
        "--test",
        nargs=2,
        action="append",
        metavar="ROW",
        help="test only this pair of rows; give it once for each pair",
    )
    sub.add_argument(
        "--measure",
        action="append",
        metavar="NAME",
        help="test only this: auc, or the accuracy after 1, 3, 5 or all rounds",
    )
    sub.add_argument("--json", action="store_true")


def _label_and_folder(run: str) -> tuple[str, str]:
    """Either may hold an equals sign, as in ``lr=0.1=runs/a``, so the longest folder that exists is taken."""
    parts = run.split("=")
    splits = [("=".join(parts[:index]), "=".join(parts[index:])) for index in range(len(parts))]
    return next((split for split in splits if Path(split[1]).expanduser().exists()), splits[-1])


def compare(arguments: Namespace) -> None:
    """set runs side by side, over their seeds, with paired tests over people"""
    from p300dl.experiments.console import say, show_table
    from p300dl.experiments.report.paper import paper_tables

    runs: dict[str, list[str]] = {}
    for run in arguments.run:
        label, folder = _label_and_folder(run)
        runs.setdefault(label, []).append(folder)
    result = p300dl.compare(runs, arguments.output, tests=arguments.test, measures=arguments.measure)
    for warning in result["warnings"]:
        log.warning(warning)
    if arguments.json:
        print(json.dumps(result))
        return
    for table in paper_tables(result):
        show_table(table.header, table.rows)
        say(table.caption)
    print(
        f"The report is {Path(arguments.output, 'report.html')}, and the tables for a paper are in "
        f"{Path(arguments.output, 'tables')}"
        if arguments.output
        else "Add -o DIR for a report with plots, and these tables in Markdown, CSV and LaTeX."
    )
