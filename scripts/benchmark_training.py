"""The main job on real recordings: P300DL_DATA=DIR python scripts/benchmark_training.py [PART ...]

The parts are networks, rvd, bi2012, held_out and braindecode, which print their tables of docs/benchmarks.md.
braindecode=ATCNet,conv1d prints those rows alone.
"""

import contextlib
import io
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

from measuring import ROOT, data, files, markdown
from threadpoolctl import threadpool_limits

import p300dl
from p300dl.core.signal.epochs import Act
from p300dl.datasets.people import People
from p300dl.decoding.calibration.population.pretraining import blank_model
from p300dl.decoding.metrics import ScoredAct, mean, measure, over_people
from p300dl.experiments.config.compose import check, compose
from p300dl.experiments.data import Data
from p300dl.experiments.evaluation.estimators import ClassicalEstimator, NetworkEstimator
from p300dl.experiments.evaluation.folds import Job
from p300dl.experiments.evaluation.pipelines import Fitted, train_person
from p300dl.experiments.evaluation.protocols import Fold
from p300dl.experiments.evaluation.splits import Split
from p300dl.experiments.parallel.executor import Executor
from p300dl.experiments.preflight import preflight
from p300dl.formats.registry import find_recordings

SCRATCH = tempfile.TemporaryDirectory()
HEADER = ["Run", "AUC", "3 rounds", "5 rounds", "All rounds"]
BRAINDECODE = (
    "EEGNet",
    "EEGInceptionERP",
    "ShallowFBCSPNet",
    "Deep4Net",
    "ATCNet",
    "EEGTCNet",
    "EEGITNet",
    "SCCNet",
)


def methods(*overrides: str) -> dict:
    with contextlib.redirect_stdout(io.StringIO()):
        return p300dl.train(*overrides, f"output_dir={SCRATCH.name}/out").metrics["mean"]["methods"]


def row(name: str, own: dict) -> list:
    return [name, own["auc"], own["accuracy_by_rounds"]["3"], own["accuracy_by_rounds"]["5"], own["accuracy"]]


def networks() -> None:
    table = []
    for model in ("eegnet", "conv1d", "transformer", "mlp"):
        own = methods(*files("guger-7"), "protocol=within_subject", f"model={model}")
        table += [row(f"{model} alone", own["network"]), row(f"{model} with the head", own["mix"])]
    table += [row(name, own[name]) for name in ("head", "lda", "toeplitz_lda")]
    shuffled = methods(*files("guger-7"), "protocol=within_subject", "model=conv1d", "protocol.shuffle_targets=true")
    markdown(
        "guger-7, 5 acts to 5 acts", HEADER, [*table, row("conv1d with the head, targets shuffled", shuffled["mix"])]
    )


def rvd() -> None:
    sys.path.append(str(ROOT / "tests"))
    from support import row_flashes, write_meta, write_rvd

    (folder := Path(SCRATCH.name, "rvd")).mkdir()
    sessions = [p300dl.read(file) for file in find_recordings(data("guger-7"))]
    people = zip(sessions[::2], sessions[1::2], strict=True)
    write_meta(folder, {own[0].subject: write_rvd(folder, own[0].subject, row_flashes(own)) for own in people})
    options = ("dataset=rvd", f"dataset.path={folder}", "model=eegnet", "logger=none")
    table = [row(name, own) for name, own in methods(*options).items()]
    table.append(row("mix, targets shuffled", methods(*options, "protocol.shuffle_targets=true")["mix"]))
    markdown("The row flashes of guger-7 in the Raccoons vs Demons layout", HEADER, table)


def bi2012() -> None:
    markdown("bi2012, estimated", HEADER, [row(name, own) for name, own in methods(*files("bi2012")).items()])


def held_out() -> None:
    """Each act of a speller file, or each run of a Muse session, is judged by the default model of all the others."""
    table = []
    for name, ending in (("openvibe", "gdf"), ("bci2000", "dat")):
        whole = p300dl.read(data(name) / f"speller.{ending}")
        table.append([f"speller.{ending}", *_each_held_out(p300dl.load_people(whole), lambda act: act.id)])
    for session in sorted(data("muse").glob("subject1/session*")):
        table.append(
            [f"Muse, subject 1, {session.name}", *_each_held_out(p300dl.load_people(session), lambda act: act.source)]
        )
    markdown(
        "AUC with one part held out", ["Recording", "Parts", "The model", "Network", "Head", "LDA", "Toeplitz"], table
    )


def _each_held_out(people: People, part_of: Callable[[Act], object]) -> list:
    (person,), settings = people.members, check(compose(["logger=none", "baselines=[lda,toeplitz_lda]"]))
    loaded, jobs = Data(people, [], None, []), []
    for index, part in enumerate(dict.fromkeys(map(part_of, person.acts))):
        test, others = ([act for act in person.acts if (part_of(act) == part) == side] for side in (True, False))
        fold = Fold(f"part-{index}", {}, [Split(person, others, len(others), test)])
        jobs.append(Job.of(settings, loaded, fold, Path(tempfile.mkdtemp(dir=SCRATCH.name))))
    with Executor(settings, len(jobs)) as executor:
        outputs = [result.outcomes[0].outputs for result in executor.run(jobs, lambda result: None)]
    return [len(jobs), *(mean([measure(own[method])["auc"] for own in outputs]) for method in outputs[0])]


def braindecode(*only: str) -> None:
    """One network a person and no head, trained on the first session and tested on the second."""
    rows = {name: ("model=custom", f"model._target_=braindecode.models.{name}") for name in BRAINDECODE}
    rows |= {name: (f"model={name}",) for name in ("eegnet", "conv1d", "toeplitz_lda")}
    rows = {name: own for name, own in rows.items() if name in only or not only}
    header = ["Model", "Input", "Parameters", "CPU seconds a fit", "AUC", "Accuracy at 5 rounds"]
    with threadpool_limits(1):
        markdown("guger-7, 5 acts to 5 acts", header, ([name, *_alone(*own)] for name, own in rows.items()))


def _alone(*overrides: str) -> list:
    import torch

    torch.set_num_threads(1)
    first = p300dl.read(find_recordings(data("guger-7"))[0])
    settings = check(preflight(compose([*overrides, "head=none"]), overrides, lambda: [first])[0])
    people, frontend = p300dl.load_people(data("guger-7"), settings.frontend), settings.frontend
    blank, figures, seconds = blank_model(frontend, people.signal, settings.head), [], []
    for person in people.members:
        estimator = NetworkEstimator(settings, frontend, blank.ch_names, Path(tempfile.mkdtemp(dir=SCRATCH.name)))
        estimator = ClassicalEstimator(settings.spec, frontend) if settings.classical else estimator
        start = time.process_time()
        model = train_person(Fitted(blank), person.acts[:5], estimator, 1, person.id).model
        seconds.append(time.process_time() - start)
        figures.append(measure([ScoredAct.of(act, model.logits(act.epochs)) for act in person.acts[5:]]))
    network, own = model.network, over_people(figures)
    size = network.weights.size + 1 if settings.classical else sum(map(torch.numel, network.members[0].parameters()))
    factor = settings.model.get("_upsample_", 1)
    shape = f"{factor * frontend.n_times} at {factor * frontend.rate:g} Hz"
    return [shape, f"{size:,}", f"{median(seconds):.1f}", own["auc"], own["accuracy_by_rounds"]["5"]]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (networks, rvd, bi2012, held_out, braindecode)}
    for argument in sys.argv[1:] or parts:
        name, _, chosen = argument.partition("=")
        parts[name](*filter(None, chosen.split(",")))
