"""The speller's figures in docs/benchmarks.md. P300DL_DATA is the folder of real recordings.

python scripts/benchmark_speller.py grids                     3x3 against 6x6, estimated from real Muse scores
python scripts/benchmark_speller.py calibration [SHUFFLES]    when real and shuffled calibrations end, and may go on
python scripts/benchmark_speller.py writing [FLASHING [SENTENCES]]        characters a minute, on real logits
python scripts/benchmark_speller.py waking [HOURS]                        the time to wake, and false wakes, likewise
python scripts/benchmark_speller.py everyday [RUNS [OPTION=VALUE ...]]    simulated people's first sentence
python scripts/benchmark_speller.py idle [RUNS [OPTION=VALUE ...]]        an hour each of people with no response
"""

import ast
import logging
import math
import os
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from benchmark_planner import dealt, sentences
from closed_loop import Person, engine_accepts

import p300dl
from p300dl.decoding.metrics import bits
from p300dl.decoding.model import Model
from p300dl.speller import session
from p300dl.speller.display.views import QUIT, Headless
from p300dl.speller.flow import rest
from p300dl.speller.flow.calibration import expected_accuracy, fit_and_check, longest_act
from p300dl.speller.flow.procedure import ANY_CAP
from p300dl.speller.layouts.cells import Grid, Kind, Layout
from p300dl.speller.settings import FEWEST_CALIBRATION_ACTS, SpellerSettings
from p300dl.speller.stage.flasher import OFFER_SECONDS, max_planned_flashes, offered_one_by_one
from p300dl.speller.writing.cell_prior import CellPrior
from p300dl.speller.writing.copy_task import CopyTask, cells_for
from p300dl.speller.writing.draft import Draft

DATA = Path(os.environ.get("P300DL_DATA", "data"))
FLASH_SECONDS = 0.2
PAUSE_SECONDS = 4.6  # the decision's second, the feedback, and getting ready
CENTRAL_FLASH_SECONDS = 0.35  # 21 frames at 60 Hz
LAG_SECONDS = 1.0  # until a flash is scored
HOUR = 3600
DEFAULTS = SpellerSettings.of({})
EVENTS = {"wakes": "Awake", "calls": "Calling"}  # by the start of the speller's line
SENTENCES = ("Please open the window.", "My left arm is cold.", "When will Maria come?", "I slept well, thank you.")
SIMULATED: dict[str, Any] = {"simulate": True, "headless": True, "speed": math.inf, "voice": "none"}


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
        if (result := fit_and_check(replace(recording, acts=so_far), start, act(6, 15))).good:
            break
    return n_acts, result.model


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


def select(
    person: Person, grid: Grid, prior: np.ndarray | None, target: int | None, *, central: bool, resting: bool = False
) -> tuple[int | None, float, float]:
    """One act: the choice if it is accepted, its confidence, and the seconds.

    It is planned as the speller plans it, but neither given up early nor extended.
    """
    one_by_one, flash_seconds = central or resting, CENTRAL_FLASH_SECONDS if central else FLASH_SECONDS
    planner = p300dl.Planner(
        len(grid.cells),
        prior,
        max_lit=1 if one_by_one else 6,
        seed=person.random,
        positions=None if one_by_one else grid.positions,
        max_flashes=max_planned_flashes(grid, DEFAULTS),
    )
    accepted = engine_accepts(person, planner, target, delay=round(LAG_SECONDS / flash_seconds), full_proof=resting)
    choice = int(planner.posterior.argmax())
    return choice if accepted else None, planner.posterior[choice], planner.n_flashes * flash_seconds


def written(person: Person, text: str, settings: SpellerSettings, language: p300dl.Language) -> Counter[str]:
    """One sentence on the full layout, with every pause, misfire and correction. It is given up as --copy is."""
    layout, central = settings.layout, settings.is_central
    task, cell_prior = CopyTask(cells_for(layout, text, "")), CellPrior(language, one_by_one=central)
    draft, page, counts = Draft(), layout.first, Counter[str]()
    while counts["acts"] < 6 * len(text):
        grid, prior = cell_prior.offer(layout, page, draft)
        if (target := task.wanted(layout, grid, draft)) is None:
            break
        choice, confidence, seconds = select(person, grid, prior, target, central=central)
        seconds += settings.pace.between + OFFER_SECONDS * len(offered_one_by_one(grid)) * central
        counts.update(acts=1, misfires=choice is None, right=choice == target, seconds=seconds)
        if choice is not None:
            cell, before = grid.cells[choice], draft
            draft, page = draft.after(cell), layout.grid(cell.name) if cell.kind == Kind.PAGE else layout.first
            cell_prior.chose(cell, confidence, before, draft)
    n_right = max(length for length in range(len(text) + 1) if draft.text.startswith(text[:length]))
    return counts + Counter(characters=n_right, finished=draft.text == text)


def writing(flashing: str = "central", each: str = "3") -> None:
    """Each person of speller-16 answers with their real logits. The language model knows none of their words."""
    settings, rates, total = SpellerSettings.of({"flashing": flashing}), [], Counter[str]()
    for person, texts in dealt(sentences("test"), int(each)):
        language = p300dl.Language()
        counts = sum((written(person, text, settings, language) for text in texts), Counter[str]())
        rates.append(60 * counts["characters"] / counts["seconds"])
        total += counts
    print(f"{flashing}: {np.mean(rates):.1f} characters a minute; by person:", np.sort(rates).round(1), dict(total))


def rested(person: Person, word: str | None, seconds: float, *, central: bool) -> list[tuple[str, float]]:
    """Each word that was chosen twice within so long a rest, and the time that it took. None attends to nothing."""
    steps, now, last, found = rest.TwoStepChoice(), 0.0, 0.0, []
    while now < seconds:
        target = steps.dots.get(word) if word else None
        choice, _, spent = select(person, rest.DOTS, None, target, central=central, resting=True)
        now += spent + rest.FINDING_SECONDS
        if chosen := steps.take({"rejected": choice is None, "choice": choice}):
            found.append((chosen, now - last))
            last = now
    return found


def waking(hours: str = "2") -> None:
    people = [person for person, _ in dealt(list(SENTENCES), 1)]
    for central in (False, True):
        medians = [np.median([time for _, time in rested(one, rest.WAKE, 600, central=central)]) for one in people]
        print(
            f"Seconds to wake{', central' * central}: median {np.median(medians):.0f}; by person:",
            np.sort(medians).round(),
        )
    false = Counter(word for one in people for word, _ in rested(one, None, HOUR * float(hours), central=False))
    print(f"In {float(hours) * len(people):g} hours of attending to nothing: {dict(false) or 'no wake and no call'}")


def given(options: tuple[str, ...]) -> dict[str, Any]:
    """Keywords of ``spell``, from words such as away=600 or flashing=central."""
    pairs = (option.split("=") for option in options)
    return {name: value if value.islower() else ast.literal_eval(value) for name, value in pairs}


def same_offline(done: Any, rules: p300dl.Rules) -> bool:
    again = p300dl.decode(done.folder / "calibrated.onnx", done.folder / "spelling.npz", rules=rules)
    return all([one[key] for one in again] == [one[key] for one in done.decisions] for key in ("choice", "reason"))


def tally(done: Any) -> dict[str, int]:
    names = [one["name"] for one in done.decisions if not one["misfire"]]
    misfires = len(done.decisions) - len(names)
    return {"acts": len(done.decisions), "misfires": misfires, "backspaces": names.count("<")}


def everyday(runs: str = "8", *options: str) -> None:
    """Each person's first sentence, with no calibration. The minutes are those recorded, which leave out any rest."""
    counts: Counter[str] = Counter()
    for seed in range(int(runs)):
        lines: list[str] = []
        with tempfile.TemporaryDirectory() as folder:
            text = SENTENCES[seed % len(SENTENCES)]
            done = p300dl.spell(
                profile=Path(folder), copy=text, seed=seed, say=lines.append, **SIMULATED, **given(options)
            )
            recording, rules = (
                p300dl.read(done.folder / "spelling.npz"),
                SpellerSettings.of(SIMULATED | given(options)).rules,
            )
            seconds = round(recording.data.shape[1] / recording.sfreq)
            counts.update(tally(done), spelled=done.text == text.upper(), same_offline=same_offline(done, rules))
        counts.update(characters=len(done.text), seconds=seconds)
        print(f"Seed {seed}: {done.text!r} in {seconds} s.", *(line for line in lines if " rest" in line), flush=True)
    print(f"{runs} simulated people:", dict(counts), f"{60 * counts['characters'] / counts['seconds']:.1f} a minute")


def idle(runs: str = "4", *options: str) -> None:
    """All that is written counts, even if it is taken back."""
    counts: Counter[str] = Counter()
    frames: list[int] = []

    class ForAnHour(Headless):
        def keys(self, awaited: str | None) -> set[str]:
            frames[-1] += 1
            return {QUIT} if frames[-1] > HOUR * self.rate else super().keys(awaited)

    session.Headless = ForAnHour  # type: ignore[misc]
    for seed in range(int(runs)):
        lines: list[str] = []
        frames.append(0)
        with tempfile.TemporaryDirectory() as folder:
            keywords = SIMULATED | {"response": 0, "away": HOUR, "copy": " ".join(SENTENCES)} | given(options)
            done = p300dl.spell(profile=Path(folder), seed=seed, say=lines.append, **keywords)
        chosen = [one["name"] for one in done.decisions if not one["misfire"]]
        events = {name: sum(line.startswith(start) for line in lines) for name, start in EVENTS.items()}
        counts.update(events, acts=len(done.decisions), chosen=len(chosen), characters=sum(map(len, chosen)))
        print(f"Seed {seed}: {len(done.decisions)} acts, chose {chosen}, {events}", flush=True)
    print(f"{sum(frames) / Headless.rate / HOUR:.1f} hours of simulated people with no response:", dict(counts))


if __name__ == "__main__":
    logging.getLogger("p300dl").setLevel(logging.ERROR)
    parts: dict[str, Any] = {part.__name__: part for part in (grids, calibration, writing, waking, everyday, idle)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
