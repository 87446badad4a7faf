"""The figures of docs/speller-trials.md and docs/muse.md. P300DL_DATA is the folder of real recordings.

python scripts/benchmark_speller.py grids          3x3 against 6x6, estimated from real Muse single-flash scores
python scripts/benchmark_speller.py calibration [SHUFFLES]    when real and shuffled calibrations end, and may go on
python scripts/benchmark_speller.py waking [HOURS]            false wakes, and the time to wake, on real logits
python scripts/benchmark_speller.py simulation [RUNS [HEADSET [RESPONSE]]]    the plain loop, seed by seed
python scripts/benchmark_speller.py everyday [RUNS [AWAY]]    a new profile's loop; AWAY is in seconds
python scripts/benchmark_speller.py screenshots               the pictures in docs/figures
"""

import logging
import math
import os
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import p300dl
from p300dl.core.signal.epochs import cut_acts
from p300dl.decoding.metrics import auc, bits
from p300dl.decoding.model import Model
from p300dl.speller import rest
from p300dl.speller.calibration import expected_accuracy, judge, longest_act
from p300dl.speller.flow import ANY_CAP
from p300dl.speller.layout import Layout
from p300dl.speller.settings import FEWEST_CALIBRATION_ACTS, Settings

DATA = Path(os.environ.get("P300DL_DATA", "data"))
FLASH_SECONDS = 0.2
PAUSE_SECONDS = 4.6  # the decision's second, the feedback, and getting ready
REST_ROUND_SECONDS = 8 * FLASH_SECONDS  # six dots, and two flashes' time in the dark
LAG_SECONDS = 1.0  # until a flash is scored
SENTENCES = ("Please open the window.", "My left arm is cold.", "When will Maria come?", "I slept well, thank you.")
SIMULATED: dict[str, Any] = {"simulate": True, "headless": True, "speed": math.inf}


def act(side: int, n_rounds: int) -> np.ndarray:
    """(flashes, candidates) of a square grid's rows and columns."""
    return longest_act(Layout.of((side, side)).first, "rows_columns", n_rounds)


def joined(runs: list[p300dl.Recording]) -> p300dl.Recording:
    """A session's runs end to end, each as one act of labelled flashes."""
    starts = np.cumsum([0, *(run.data.shape[1] for run in runs[:-1])]).tolist()
    placed = list(zip(starts, runs, strict=True))
    sample = np.concatenate([start + run.acts.sample for start, run in placed])
    acts = p300dl.Acts.build(
        sample=sample,
        act=np.repeat(np.arange(len(runs)), [len(run.acts) for run in runs]),
        lit=np.zeros((len(sample), 0)),
        label=np.concatenate([run.acts.label for run in runs]),
    )
    breaks = tuple(start + edge for start, run in placed for edge in (0, *run.breaks))
    return replace(runs[0], data=np.hstack([run.data for run in runs]), acts=acts, breaks=breaks[1:])


def grids() -> None:
    sessions = sorted(folder for folder in DATA.glob("muse/*/*") if folder.is_dir())
    recordings = (joined([p300dl.read(file) for file in sorted(one.glob("*.csv"))]) for one in sessions)
    # Not from anycap, which has seen these people.
    aucs = [p300dl.calibrate(recording).about["check"]["auc"] for recording in recordings]
    names = [f"{one.parent.name} {one.name}, AUC {area:.2f}" for one, area in zip(sessions, aucs, strict=True)]
    print("Estimated right selections, and bits a minute")
    print("| Grid | Rounds | Seconds |", " | ".join(names), "|")
    for side in (3, 6):
        for n_rounds in (5, 10, 15, 30):
            lit = act(side, n_rounds)
            seconds = len(lit) * FLASH_SECONDS + PAUSE_SECONDS
            right = [expected_accuracy(area, lit) for area in aucs]
            cells = [f"{one:.0%}, {60 * bits(one, side**2) / seconds:.1f}" for one in right]
            print(f"| {side}×{side} | {n_rounds} | {seconds:.0f} |", " | ".join(cells), "|")


def shuffled(recording: p300dl.Recording, random: np.random.Generator) -> p300dl.Recording:
    """Each round's groups, and so its labels, in another order than the person saw."""
    acts = recording.acts
    order = np.lexsort((random.random(len(acts)), acts.round, acts.act))
    return replace(recording, acts=replace(acts, lit=acts.lit[order], label=acts.label[order]))


def calibrated(recording: p300dl.Recording, start: Model) -> tuple[int, Model | None]:
    """As the speller does it: the acts that were needed, and the model unless it is too poor."""
    slices = recording.acts.slices()
    for n_acts in range(FEWEST_CALIBRATION_ACTS, len(slices) + 1):
        so_far = recording.acts.take(np.arange(len(recording.acts)) < slices[n_acts - 1].stop)
        if (verdict := judge(replace(recording, acts=so_far), start, act(6, 15))).good:
            break
    return n_acts, verdict.model


def calibration(shuffles: str = "5") -> None:
    """Each file's five acts, cut to the speller's ten rounds. The person's other file shows what spelling gives."""
    start, random = p300dl.load_model(ANY_CAP), np.random.default_rng(0)
    files, n_false = sorted(DATA.glob("guger-7/*.npz")), 0
    for index, file in enumerate(files):
        whole = p300dl.read(file)
        recording = replace(whole, acts=whole.acts.take(whole.acts.round < 10))
        n_acts, model = calibrated(recording, start)
        later = (
            f"{p300dl.evaluate(model, files[index ^ 1])['mean']['accuracy']:.0%} right later" if model else "too poor"
        )
        print(f"{file.stem}: {n_acts} symbols, {later}.")
        n_false += sum(calibrated(shuffled(recording, random), start)[1] is not None for _ in range(int(shuffles)))
    print(f"Shuffled calibrations that passed: {n_false} of {int(shuffles) * len(files)}.")


def held_out_logits() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """For each person of speller-16: the logits of targets and of the others, in order, after calibration on half."""
    for file in sorted(DATA.glob("speller-16/*.fif")):
        recording = p300dl.read(file)
        half = len(recording.acts.slices()) // 2
        model = p300dl.calibrate(recording, acts=half)  # not from anycap, which has seen these people
        later = cut_acts(recording, model.frontend, model.signal.channels)[half:]
        logits, label = (
            np.concatenate(part) for part in zip(*((model.logits(a.epochs), a.label) for a in later), strict=True)
        )
        yield recording.subject, logits[label == 1], logits[label == 0]


def wakes(targets: np.ndarray, others: np.ndarray, attended: Any, seconds: float, seed: int) -> np.ndarray:
    """The time that each waking took. ``attended(cued)`` is the dot that gets a target's logit, or None.

    The others' logits are played in their recorded order, so that drifts and bursts of noise stay as they were.
    """
    random, sequence, now, times = np.random.default_rng(seed), rest.WakeSequence(), 0.0, [0.0]
    n_dots, first, n_rounds = len(rest.DOTS.cells), 0, 0
    while now < seconds:
        logits = random.permutation(others.take(range(first, first + n_dots), mode="wrap"))
        first = (first + n_dots) % len(others) if random.random() > 0.01 else random.integers(len(others))
        if (dot := attended(sequence.cued)) is not None:
            logits[dot] = targets[random.integers(len(targets))]
        step = sequence.step
        sequence.observe(logits)
        now, n_rounds = now + REST_ROUND_SECONDS, n_rounds + 1
        if sequence.step != step or n_rounds == rest.ROUNDS_AN_ACT:
            now, n_rounds = now + LAG_SECONDS * (1 + (sequence.step != step)) + rest.FINDING_SECONDS, 0
        if sequence.awake:
            sequence = rest.WakeSequence()
            times.append(now)
    return np.diff(times)


def waking(hours: str = "20") -> None:
    seconds, false, medians = 3600 * float(hours), Counter[str](), []
    gazes = {"attending to nothing": None, "staring at the first dot": rest.SEQUENCE[0]}
    for seed, (name, targets, others) in enumerate(held_out_logits()):
        for gaze, dot in gazes.items():
            false[gaze] += len(wakes(targets, others, lambda _, dot=dot: dot, seconds, seed))
        times = wakes(targets, others, lambda cued: cued, 3600, seed)
        medians.append(np.median(times))
        area = auc(np.concatenate([targets, others]), np.arange(len(targets) + len(others)) < len(targets))
        print(f"{name}, AUC {area:.2f}: wakes in {medians[-1]:.0f} s, 90% in {np.quantile(times, 0.9):.0f} s.")
    print(f"Median: {np.median(medians):.0f} s. False wakes in {float(hours) * len(medians):g} hours: {dict(false)}")


def same_offline(done: Any, rules: p300dl.Rules) -> bool:
    again = p300dl.decode(done.folder / "calibrated.onnx", done.folder / "spelling.npz", adapt=True, rules=rules)
    return all(
        [one[key] for one in again] == [one[key] for one in done.decisions] for key in ("choice", "reason", "rounds")
    )


def simulation(runs: str = "30", headset: str = "cap", response: str = "1") -> None:
    counts, options = Counter[str](), SIMULATED | {"headset": headset, "response": float(response)}
    for seed in range(int(runs)):
        with tempfile.TemporaryDirectory() as folder:
            try:
                done = p300dl.spell(copy="BRAIN", seed=seed, output=folder, **options)
            except p300dl.P300Error as error:
                print(f"Seed {seed}: {error}")
                counts["stopped"] += 1
                continue
            counts.update(tally(done), spelled=done.text == "BRAIN", same_offline=same_offline(done, Settings().rules))
    print(f"{runs} simulated people:", dict(counts))


def tally(done: Any) -> dict[str, int]:
    names = [one["name"] for one in done.decisions if not one["misfire"]]
    return {
        "acts": len(done.decisions),
        "flashes": sum(len(one["logits"]) for one in done.decisions),
        "misfires": len(done.decisions) - len(names),
        "backspaces": names.count("<"),
    }


def everyday(runs: str = "8", away: str = "0") -> None:
    """Each person's first sentence, with no calibration. The minutes are those recorded, which leave out any rest."""
    counts: Counter[str] = Counter()
    for seed in range(int(runs)):
        lines: list[str] = []
        with tempfile.TemporaryDirectory() as folder:
            text = SENTENCES[seed % len(SENTENCES)]
            done = p300dl.spell(
                profile=Path(folder), copy=text, seed=seed, away=float(away), say=lines.append, **SIMULATED
            )
            recording, rules = p300dl.read(done.folder / "spelling.npz"), Settings.of({"layout": "full"}).rules
            seconds = round(recording.data.shape[1] / recording.sfreq)
            counts.update(tally(done), spelled=done.text == text.upper(), same_offline=same_offline(done, rules))
        counts.update(characters=len(done.text), seconds=seconds)
        print(f"Seed {seed}: {done.text!r} in {seconds} s.", *(line for line in lines if " rest" in line))
    print(f"{runs} simulated people:", dict(counts), f"{60 * counts['characters'] / counts['seconds']:.1f} a minute")


def screenshots() -> None:
    """Views of simulated runs, as the window draws them."""
    import pygame

    from p300dl.speller import session
    from p300dl.speller.canvas import Canvas
    from p300dl.speller.painter import Painter
    from p300dl.speller.screen import Board, Headless, View
    from p300dl.speller.typesetter import Typesetter

    boards: list[Board] = []

    class Watched(Headless):
        def flip(self, view: View) -> float:
            if isinstance(view, Board) and view.lit:
                boards.append(view)
            return super().flip(view)

    session.Headless = Watched  # type: ignore[misc]
    with tempfile.TemporaryDirectory() as folder:
        text, then = "Good morning. Could you open the window?", ["I am thirsty", "rest"]
        p300dl.spell(layout="full", copy=text, then=then, response=3, voice="none", output=folder, **SIMULATED)
    pictures = {
        "speller": ("dark", lambda board: board.draft.text.endswith("THE W") and len(board.lit) > 3),
        "speller-phrases": ("light", lambda board: board.grid.name == "phrases"),
        "speller-rest": ("warm", lambda board: board.resting and board.chosen and board.cue in board.lit),
    }
    for name, (theme, fits) in pictures.items():
        board, surface = next(filter(fits, boards)), pygame.Surface((1120, 700))
        board = replace(board, goal="", status=replace(board.status, warnings=()))
        Painter(Canvas(pygame, surface, Typesetter(pygame)), Settings(theme=theme).appearance).paint(board)
        pygame.image.save(surface, Path(__file__).parents[1] / "docs" / "figures" / f"{name}.png")


if __name__ == "__main__":
    logging.getLogger("p300dl").setLevel(logging.ERROR)
    parts: dict[str, Any] = {
        part.__name__: part for part in (grids, calibration, waking, simulation, everyday, screenshots)
    }
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
