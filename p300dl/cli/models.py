"""Commands that make models. A function's docstring is its command's help."""

import json
import logging
from argparse import Namespace
from pathlib import Path
from typing import Any

import p300dl
from p300dl.cli.flags import add_command
from p300dl.cli.reading_options import add_reading, read_for_model
from p300dl.core.options import comma_separated

log = logging.getLogger(__name__)

_WITH_EEG = (
    "The file holds averages and covariances of this person's EEG, their name, and the targets that they attended to. "
    "To ship it in a game, leave those out with --no-eeg."
)
_WITHOUT_EEG = "The file holds the decoder's weights, and no EEG, name or targets. It cannot adapt."


def add_commands(subparsers: Any) -> None:
    sub = add_command(subparsers, export, "CHECKPOINT")
    sub.add_argument("-o", "--output", required=True, metavar="MODEL.onnx")
    sub.add_argument("--sfreq", type=float, metavar="HZ", help="take continuous raw signal at this rate")
    sub.add_argument(
        "--ch-names", type=comma_separated, metavar="A,B,...", help="for anycap: your cap's channels, in order"
    )

    sub = add_command(subparsers, pretrain, "DATASET+")
    sub.add_argument("-o", "--output", required=True, metavar="MODEL.onnx")
    sub.add_argument("--init-from", metavar="MODEL", help="anycap, or another such model, to fine-tune")
    sub.add_argument("--episodes", type=int, default=1500, metavar="N", help="steps of training")
    sub.add_argument("--seed", type=int, default=0, metavar="N")

    sub = add_command(subparsers, calibrate, "MODEL?", "RECORDING+")
    sub.add_argument("-o", "--output", required=True, metavar="PERSONAL.onnx")
    sub.add_argument("--acts", type=int, metavar="N", help="use the first N acts (default: all)")
    sub.add_argument("--no-eeg", action="store_true", help="store no EEG, name or targets; such a file cannot adapt")
    sub.add_argument("--pool", action="store_true", help="take recordings marked as of different people as one's")
    sub.add_argument("--allow-leak", action="store_true", help="go on although a channel gives the label away")
    sub.add_argument("--json", action="store_true", help="print the check of the calibration as one object")
    add_reading(sub)


def export(arguments: Namespace) -> None:
    """write a checkpoint as one ONNX file"""
    from p300dl.models.targets import import_from

    import_from(Path.cwd())
    path = p300dl.export(arguments.checkpoint, arguments.output, sfreq=arguments.sfreq, ch_names=arguments.ch_names)
    print(f"Wrote {path}")


def pretrain(arguments: Namespace) -> None:
    """train a model for any cap, as anycap was, on folders of recordings that may each have another cap"""
    from p300dl.decoding.saving import ModelFile

    ModelFile(arguments.output, lasting=False).close()  # a bad place must fail before the training
    names = [Path(path).resolve().name for path in arguments.dataset]
    data_sets = dict(zip(names if len(set(names)) == len(names) else arguments.dataset, arguments.dataset, strict=True))
    model = p300dl.pretrain(data_sets, init_from=arguments.init_from, episodes=arguments.episodes, seed=arguments.seed)
    print(f"Wrote {p300dl.save_model(model, arguments.output)}{', from simulated data' * model.about['simulated']}")


def _is_recording(word: str) -> bool:
    """Whether the first of several arguments is a recording, and not the model."""
    from p300dl.decoding.onnx.file import locate
    from p300dl.formats.known import FORMATS

    path = locate(word)
    return path.is_dir() or any(one.matches(path) for one in FORMATS.values())


def calibrate(arguments: Namespace) -> None:
    """fit a model to one person's recordings; without MODEL, a head from this person alone"""
    from p300dl.decoding.anonymous import without_person
    from p300dl.decoding.saving import ModelFile
    from p300dl.formats.registry import find_recordings

    name, paths = arguments.model, arguments.recording
    if name is not None and _is_recording(name):
        name, paths = None, [name, *paths]
    with ModelFile(arguments.output, lasting=False) as output:
        output.admit()
        start = None if name is None else p300dl.load_model(name)
        files = [file for path in paths for file in (find_recordings(path) if Path(path).is_dir() else [path])]
        recordings = [read_for_model(file, arguments, start) for file in files]
        options = {"acts": arguments.acts, "pool": arguments.pool, "allow_leak": arguments.allow_leak}
        model = p300dl.calibrate(recordings, start, **options)
        findings = _warn_of_faults(model.about["check"])
        output.save(without_person(model) if arguments.no_eeg else model)

    n_acts, simulated, latency = model.about["calibration_acts"], model.about["simulated"], model.state.latency
    if arguments.json:
        facts = {"path": str(output.path), "calibration_acts": n_acts, "latency": latency, "simulated": simulated}
        facts |= {"holds_eeg": not arguments.no_eeg, "earlier": output.earlier and str(output.earlier)}
        print(json.dumps(model.about["check"] | facts))
        return
    acts = f"{n_acts} {'simulated ' if simulated else ''}{'act' if n_acts == 1 else 'acts'}"
    print(f"Wrote {output.path}: calibrated on {acts}, with a latency of {1000 * latency:+.0f} ms.")
    print(*findings, _WITHOUT_EEG if arguments.no_eeg else _WITH_EEG, sep="\n")


def _warn_of_faults(check: dict[str, Any]) -> list[str]:
    """Log the warnings of a calibration's check, and return its other sentences."""
    from p300dl.decoding.calibration.check import describe

    findings = []
    for sentence in describe(check):
        if sentence.startswith("Warning: "):
            log.warning("%s", sentence.removeprefix("Warning: "))
        else:
            findings.append(sentence)
    return findings
