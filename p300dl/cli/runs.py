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
    sub.add_argument("--json", action="store_true")


def compare(arguments: Namespace) -> None:
    """set runs side by side, over their seeds, with paired tests over people"""
    from p300dl.experiments.console import say, show_table
    from p300dl.experiments.report.paper import paper_tables

    result = p300dl.compare(arguments.run, arguments.output)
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
