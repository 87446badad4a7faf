"""Options that several commands share, and what they stand for."""

import argparse
import re
from typing import Any

import p300dl


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def grid(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"(\d+)[x×](\d+)", text.lower())):
        raise argparse.ArgumentTypeError("write it as ROWSxCOLUMNS, such as 6x6")
    return int(found[1]), int(found[2])


def add_deciding(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("deciding").add_argument
    add("--rounds", "--max-rounds", type=int, metavar="N", help="use at most each act's first N rounds")
    add("--stop-at", type=float, metavar="P", help="decide once a posterior reaches P")
    add("--stop-by", default="round", choices=["round", "flash"], help="when to test --stop-at")
    add("--min-rounds", type=int, default=1, metavar="N", help="never stop before N rounds")
    add("--reject", type=float, default=0.0, metavar="RATE", help="also reject the least confident share of acts")
    add("--reject-by", default="posterior", metavar="SCORE", help="the confidence score for --reject")
    add("--idle-prior", type=float, metavar="P", help="chance that an act has no target (0.3); 0 turns it off")
    add("--choice", default="posterior", choices=["posterior", "probability_sum"])
    add("--adapt", action="store_true", help="learn from each act, without labels")
    add("--state", metavar="FILE", help="keep what --adapt learns here, and go on from it")


def deciding_options(arguments: argparse.Namespace) -> dict[str, Any]:
    idle = {} if arguments.idle_prior is None else {"idle_prior": arguments.idle_prior}
    rules = p300dl.Rules(
        stop_at=arguments.stop_at,
        stop_by=arguments.stop_by,
        min_rounds=arguments.min_rounds,
        max_rounds=arguments.rounds,
        reject_rate=arguments.reject,
        reject_by=arguments.reject_by,
        choice=arguments.choice,
        **idle,
    )
    return {"rules": rules, "adapt": arguments.adapt, "state": arguments.state}
