"""The speller's command. The function's docstring is its help."""

from argparse import SUPPRESS, ArgumentTypeError, BooleanOptionalAction, Namespace
from functools import partial
from typing import Any

import p300dl
from p300dl.cli.flags import add_command
from p300dl.cli.options import grid, names
from p300dl.cli.signal_options import add_board


def _pixels(text: str) -> tuple[int, int]:
    try:
        return grid(text)
    except ArgumentTypeError:
        raise ArgumentTypeError("write it as WIDTHxHEIGHT, such as 1280x800") from None


def _colours(text: str) -> dict[str, str]:
    pairs = [pair.partition("=") for pair in names(text)]
    if not all(equals for _, equals, _ in pairs):
        raise ArgumentTypeError("write it as PART=COLOUR,..., such as lit=yellow,background=#000000")
    return {part.strip(): colour.strip() for part, _, colour in pairs}


def add_commands(subparsers: Any) -> None:
    sub = add_command(subparsers, speller)
    sub.argument_default = SUPPRESS  # the defaults are those of p300dl.spell
    sub.epilog = "Where two defaults are given, the second holds with --profile or --layout."
    add = sub.add_argument
    add("--profile", metavar="NAME", help="keep a person's model, words, text and settings; best for daily use")
    add("--forget", type=names, metavar="A,B,...", help="put these options of the profile back to their defaults")
    add("-o", "--output", metavar="DIR", help="for the recordings and models (a new folder here, or in the profile)")
    add("--subject", metavar="ID", help="who is recorded")
    add("--copy", metavar="TEXT", help="copy this text and end, instead of spelling freely")

    add = sub.add_argument_group("writing and speaking").add_argument
    add("--layout", metavar="FILE", help="full (a new profile's), or a text file of your own, in any script")
    add("--grid", type=grid, metavar="6x6", help="6x6 or 3x3; any with --symbols")
    add("--symbols", metavar="ABC", help="your own characters, or WORDS,BETWEEN,COMMAS; _ is space and < backspace")
    add("--language", metavar="CODE", help="predict the text: a code such as de, or a language model (none; en)")
    add("--completions", action=BooleanOptionalAction, help="suggest words, where the layout has cells for them (yes)")
    add("--voice", metavar="NAME", help="one of the system's voices, by name or language; none for silence")

    add = sub.add_argument_group("flashing and resting").add_argument
    add("--flashing", metavar="HOW", help="rows_columns, single, random or planner (rows_columns; planner)")
    add("--flash-ms", type=float, metavar="MS", help="how long a flash lasts (170)")
    add("--gap-ms", type=float, metavar="MS", help="between flashes (30)")
    add("--between", type=float, metavar="SECONDS", help="to find the next symbol (3.6; 3)")
    add(
        "--pause-after", type=float, metavar="SECONDS", help="rest once nobody has attended this long (45); 0 for never"
    )

    add = sub.add_argument_group("the screen").add_argument
    add("--theme", metavar="NAME", help="dark (the default), warm, light or contrast")
    parts = "background, cell, symbol, lit, text or cue"
    add("--colours", "--colors", type=_colours, metavar="PART=COLOUR,...", help=f"for {parts}")
    add("--contrast", type=float, metavar="SHARE", help="of symbols and flashes, from 0 to 1 (0.5)")
    add("--size", type=float, metavar="SHARE", help="of the grid, from 0.4 to 1 (1)")
    add("--text-size", type=float, metavar="TIMES", help="of the written text, from 0.6 to 2 (1)")
    add("--font", metavar="FILE", help="a font's file or name")
    add("--window", type=_pixels, metavar="1280x800", help="its size in pixels")
    add("--fullscreen", action=BooleanOptionalAction)
    add("--display-latency", type=float, metavar="SECONDS", help="from the flip to the light, if you measured it")
    add("--headless", action="store_true", help="no window: markers are sent, and every question is answered")

    add = sub.add_argument_group("calibrating and deciding").add_argument
    add("--model", metavar="MODEL.onnx", help="a personal model, or anycap, to start at once; any other is calibrated")
    add("--calibrate", action=BooleanOptionalAction, help="first, and only until it is good enough; or start at once")
    add("--calibration", metavar="WORD", help="to copy for calibration (TRAIN)")
    add("--calibration-rounds", type=int, metavar="N", help="for each of its symbols (10)")
    add("--rounds", type=int, metavar="N", help="the most for one selection (15)")
    add("--stop-at", type=float, metavar="P", help="decide once a posterior reaches P (0.95)")

    add = sub.add_argument_group("the signal").add_argument
    add("--eeg", metavar="NAME", help="the stream's name or source id, if there are several")
    add("--ch-names", type=names, metavar="A,B,...", help="names for all of its channels, in order")
    add("--channels", type=names, metavar="A,B,...", help="the channels to use: names, 2-9, auto,-NAME")
    add("--unit", help="V, mV, uV or nV, if the stated unit is wrong")
    add("--wait", type=float, metavar="SECONDS", help="for the stream to appear (30)")
    add_board(sub)

    add = sub.add_argument_group("without hardware").add_argument
    add("--simulate", action="store_true", help="a simulated person spells")
    add("--headset", metavar="NAME", help="what they wear: cap (the default) or muse")
    add("--response", type=float, metavar="GAIN", help="of their response to the wanted symbol (1); 0 turns it off")
    add("--away", type=float, metavar="SECONDS", help="they attend to nothing this long, after the first selection")
    add("--then", type=names, metavar="A,B,...", help="cells that they choose after the text, such as speak,rest,help")
    add("--speed", type=float, metavar="TIMES", help="real time, at most, with --headless (50)")
    add("--seed", type=int, metavar="N", help="of the person and the flashes' order")


def speller(arguments: Namespace) -> None:
    """write and speak by EEG, or watch a simulated person do so"""
    options = {name: value for name, value in vars(arguments).items() if name != "command"}
    print(p300dl.spell(say=partial(print, flush=True), **options).text)
