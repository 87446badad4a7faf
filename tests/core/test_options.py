import argparse
import math
from dataclasses import dataclass

import pytest

from p300dl import P300Error
from p300dl.cli.flags import add_options, given_options, options_from
from p300dl.core.options import Options, number, one_of, option, refuse_unknown, whole


def pair(text):
    if "x" not in text:
        raise ValueError("write it as 6x6")
    return tuple(map(int, text.split("x")))


@dataclass(frozen=True)
class Example(Options):
    stop_at: float | None = option(None, "stop at this posterior", number(above=0, most=1), metavar="P")
    max_rounds: int = option(3, "use 100% of N rounds", whole(1), flag="--rounds")
    stop_by: str = option("round", "when to stop", one_of(["round", "flash"]))
    adapt: bool = option(True, "learn")
    quiet: bool = option(False, "say nothing")
    grid: tuple[int, int] | None = option(None, "rows and columns", parse=pair)
    hidden: int = option(0, "only for Python", flag=False)


@pytest.fixture
def parser():
    parser = argparse.ArgumentParser()
    add_options(parser, Example)
    return parser


def test_flags_give_typed_values(parser):
    words = ["--stop-at", "0.9", "--rounds", "5", "--no-adapt", "--quiet", "--grid", "2x3"]
    expected = Example(stop_at=0.9, max_rounds=5, adapt=False, quiet=True, grid=(2, 3))
    assert options_from(parser.parse_args(words), Example) == expected


def test_only_what_was_typed_counts_as_given(parser):
    assert given_options(parser.parse_args(["--adapt"]), Example) == {"adapt": True}


def test_help_has_defaults_and_choices_and_no_hidden_option(parser):
    shown = " ".join(parser.format_help().split())
    assert "use 100% of N rounds (default: 3)" in shown and "{round,flash}" in shown and "hidden" not in shown


def test_a_parser_of_text_explains_itself(parser, capsys):
    with pytest.raises(SystemExit):
        parser.parse_args(["--grid", "6"])
    assert "write it as 6x6" in capsys.readouterr().err


@pytest.mark.parametrize("value", [0, 1.5, math.nan, "0.9", True])
def test_a_number_outside_its_bounds_names_the_keyword_and_the_flag(value):
    with pytest.raises(P300Error, match=r"stop_at \(--stop-at\) is .* above 0 and at most 1"):
        Example(stop_at=value)


@pytest.mark.parametrize("value", [0, 2.5, None, True])
def test_a_count_must_be_whole(value):
    with pytest.raises(P300Error, match=r"max_rounds \(--rounds\) .* a whole number, 1 or more"):
        Example(max_rounds=value)


def test_a_misspelt_choice_gets_a_hint():
    with pytest.raises(P300Error, match="Did you mean flash"):
        Example(stop_by="flsah")


def test_options_of_a_config_are_named_by_their_key():
    class InConfig(Example):
        section = "protocol"

    with pytest.raises(P300Error, match=r"^protocol\.max_rounds is 0"):
        InConfig(max_rounds=0)


def test_a_group_takes_its_keywords_and_the_rest_is_refused():
    keywords = {"max_rounds": 2, "stop_t": 0.9}
    assert Example.take(keywords).max_rounds == 2
    with pytest.raises(P300Error, match="no option stop_t. Did you mean stop_at"):
        refuse_unknown(keywords, Example)
