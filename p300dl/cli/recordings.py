"""Commands on recordings and data sets. A function's docstring is its command's help."""

import json
import sys
from argparse import Namespace
from typing import Any

import p300dl
from p300dl.cli import wording
from p300dl.cli.flags import add_command
from p300dl.cli.reading_options import add_reading, reading_options
from p300dl.core.errors import P300Error

_TREATMENTS = {
    "drop_empty": "drop samples that are all zero or hold NaN",
    "decimate": "low-pass and decimate to at most 256 Hz",
    "join_runs": "join the runs of one person, session and condition",
    "corpus_names": "name files subject_NN_session_NN, in a folder for each condition",
}


def add_commands(subparsers: Any) -> None:
    sub = add_command(subparsers, inspect, "RECORDING")
    sub.add_argument("--json", action="store_true", help="one object for each recording, on a line")
    sub.add_argument("--plot", metavar="FILE", help="draw the averages to a .png, .svg or .pdf file")
    add_reading(sub)

    sub = add_command(subparsers, convert, "SOURCE", "DESTINATION")
    sub.add_argument("--to", choices=["ny", "csv", "sheet"], help="for a folder; a file's ending says it (ny)")
    group = sub.add_argument_group("the treatments of the FII BCI Corpus")
    for name, text in _TREATMENTS.items():
        group.add_argument(f"--{name.replace('_', '-')}", action="store_true", help=text)
    group.add_argument("--corpus", action="store_true", help="all four")
    add_reading(sub)

    add_command(subparsers, datasets).add_argument("--json", action="store_true")


def inspect(arguments: Namespace) -> None:
    """say what a recording, or each in a folder, holds and what is wrong with it"""
    from p300dl.tools.conversion.convert import every_recording

    options = reading_options(arguments)
    files = every_recording(arguments.recording, options.get("format"))
    if len(files) == 1:
        report = p300dl.inspect(files[0], plot=arguments.plot, **options)
        print(json.dumps(report) if arguments.json else wording.inspection(report))
        return
    if arguments.plot:
        raise P300Error(f"--plot draws one recording, and {arguments.recording} holds {len(files)}. Give one of them.")
    n_failed = 0
    for file in files:
        try:
            report = p300dl.inspect(file, **options)
        except (P300Error, OSError) as error:
            report, n_failed = {"source": str(file), "error": str(error)}, n_failed + 1
        print(json.dumps(report) if arguments.json else wording.inspection_line(report), flush=True)
    if n_failed:
        raise P300Error(f"{n_failed} of the {len(files)} files in {arguments.recording} cannot be read.")


def convert(arguments: Namespace) -> None:
    """write a recording, or a folder of them, as NY with an act table (.npz), corpus CSV or Muse sheet (.xlsx)"""
    treatments = {name: arguments.corpus or getattr(arguments, name) for name in _TREATMENTS}
    done = p300dl.convert(
        arguments.source, arguments.destination, to=arguments.to, **treatments, **reading_options(arguments)
    )
    for path in done.written:
        print(wording.printable(f"Wrote {path}"))
    for file, reason in done.failed.items():
        print(wording.printable(reason if str(file) in reason else f"{file}: {reason}"), file=sys.stderr)
    if done.failed:
        raise P300Error(f"{len(done.failed)} not converted, for the reasons above; {len(done.written)} written.")


def datasets(arguments: Namespace) -> None:
    """list the named data sets, and the formats that can be read"""
    listed = p300dl.list_datasets()
    print(json.dumps(listed) if arguments.json else wording.catalogue(listed))
