"""Transfer and decisions on real recordings: P300DL_DATA=DIR python scripts/benchmark_transfer.py [PART ...]

The parts are speller, guger and children. Further arguments such as seed=1 change the config.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import files, markdown

from p300dl.decoding.metrics import accuracy, mean, measure
from p300dl.experiments.config.compose import check, compose
from p300dl.experiments.data import load_data
from p300dl.experiments.evaluation.folds import Job
from p300dl.experiments.evaluation.protocols import make_plan
from p300dl.experiments.evaluation.results import Outcome, Outputs
from p300dl.experiments.evaluation.statistics import interval, paired
from p300dl.experiments.parallel.executor import Executor

WORK = Path(tempfile.mkdtemp())
BASELINES = "baselines=[lda,toeplitz_lda,xdawn_ts]"
OVERRIDES = [word for word in sys.argv[1:] if "=" in word]


def outcomes(name: str, *overrides: str) -> list[Outcome]:
    """Runs on one data set share their folds' networks."""
    common = ("experiment=transfer", "protocol=cross_subject", "protocol.curve=[]", *OVERRIDES)
    settings = check(compose([*files(name), *common, *overrides]))
    loaded = load_data(settings)
    plan = make_plan(settings, loaded)
    jobs = [
        Job.of(settings, loaded, fold, WORK / name, curve=plan.curve, baselines=plan.baselines) for fold in plan.folds
    ]
    with Executor(settings, len(jobs)) as executor:
        return [outcome for result in executor.run(jobs, lambda result: None) for outcome in result.outcomes]


def table(title: str, by_calibration: dict[str, list[Outputs]], n_rounds: int) -> None:
    """Each method's AUC and accuracy. The last two columns are for its choices at a posterior of 0.95."""
    rows = []
    for label, people in by_calibration.items():
        ours = [accuracy(outputs["mix"], n_rounds) for outputs in people]
        for method in people[0]:
            scored = [outputs[method] for outputs in people]
            own, area = [accuracy(acts, n_rounds) for acts in scored], mean([measure(acts)["auc"] for acts in scored])
            p = None if method == "mix" else paired(ours, own)["p"]
            acts = [act for acts in scored for act in acts]
            right = np.concatenate([act.correct(n_rounds) for act in acts])
            sure = np.concatenate([act.posteriors(n_rounds).max(axis=1) >= 0.95 for act in acts])
            rows.append([label, method, area, *interval(own), p, mean(right[sure]), mean(sure[right])])
    header = ["Calibration", "Method", "AUC", "Accuracy", "From", "To", "p against the model"]
    markdown(f"{title}, {n_rounds} rounds", [*header, "Right, of the sure", "Sure, of the right"], rows)


def calibrated(name: str, amounts: list[int], n_rounds: int, *protocol: str) -> None:
    counts = (f"protocol.calibration_acts={amounts[-1]}", f"protocol.curve={amounts}")
    people = outcomes(name, *protocol, *counts, "protocol.adapt=false", BASELINES)
    table(name, {f"{count} acts": [one.by_calibration[count] for one in people] for count in amounts}, n_rounds)


def speller() -> None:
    calibrated("speller-16-grid", [0, 1, 8], 3, "protocol.test_acts=8")
    adapting = ("protocol.calibration_acts=0", "protocol.adapt=true", "protocol.rounds=5", "baselines=[lda]")
    people = outcomes("speller-16-grid", "protocol.test_acts=8", *adapting)
    table("speller-16-grid", {"None, adapting": [one.outputs for one in people]}, 5)


def guger() -> None:
    calibrated("guger-7", [1, 5], 3, "dataset.grid=[6,6]", "protocol.folds=all", "protocol.test_acts=5")


def children() -> None:
    people = outcomes("guess-the-number-21", "protocol.folds=all", "protocol.calibration_acts=0")
    rows = []
    for method in people[0].outputs:
        figures = [measure(one.outputs[method]) for one in people]
        rows.append([method, mean([own["auc"] for own in figures]), round(sum(own["accuracy"] for own in figures))])
    markdown("guess-the-number-21, no calibration", ["Method", "AUC", "Digits right of 21"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speller, guger, children)}
    for name in [word for word in sys.argv[1:] if word not in OVERRIDES] or parts:
        parts[name]()
