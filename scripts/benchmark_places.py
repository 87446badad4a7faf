"""What places and spacing add to the head: P300DL_DATA=DIR python scripts/benchmark_places.py [PART ...]

The parts are speller, guger, dense and speed. With --development, only acts that are never test acts are judged.
"""

import argparse
import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from benchmark_faults import dense_cap
from measuring import markdown, read_set

import p300dl
from p300dl.core.recordings.acts import grid_groups
from p300dl.core.recordings.places import grid_positions
from p300dl.core.signal.epochs import Act, cut_acts
from p300dl.datasets.people import People
from p300dl.decoding.calibration.population.pretraining import Subject, after_first_acts, blank_model, fit_population
from p300dl.decoding.calibration.response.head import HeadSettings
from p300dl.decoding.decoder import Decoder
from p300dl.decoding.inputs import model_for
from p300dl.decoding.likelihood import score_act
from p300dl.decoding.metrics import ScoredAct, accuracy, measure
from p300dl.decoding.model import Model
from p300dl.decoding.offline import score_acts
from p300dl.experiments.evaluation.statistics import interval

Change = Callable[[list[Act]], list[Act]]


def without_places(acts: list[Act]) -> list[Act]:
    return [replace(act, positions=None) for act in acts]


def with_another_signal(acts: list[Act]) -> list[Act]:
    """Each act with the epochs of the one before."""
    return [replace(act, store=acts[at - 1].store, rows=acts[at - 1].rows) for at, act in enumerate(acts)]


def adapting(model: Model, acts: list[Act], n_rounds: int, n_judged: int, n_streams: int) -> float:
    """No labels: streams that take ``n_rounds`` of each act, whose last acts are judged."""
    streams = ([act.rounds(at * n_rounds, (at + 1) * n_rounds) for act in acts] for at in range(n_streams))
    return accuracy([one["mix"] for stream in streams for one in score_acts(model, stream)[-n_judged:]])


def gain(ours: np.ndarray, theirs: np.ndarray) -> str:
    return "{:+.3f} ({:+.3f} to {:+.3f})".format(*interval(ours - theirs))


@cache
def speller_people(name: str) -> People:
    return p300dl.load_people(read_set(name, (6, 6)))


@cache
def population(fold: int, *, spacing: bool) -> Model:
    people = speller_people("speller-16-grid")
    blank = blank_model(people.frontend, people.signal, HeadSettings())
    blank = blank if spacing else replace(blank, learned=replace(blank.learned, spacing=(1.0,)))
    others = [Subject.of(one.acts, people.frontend) for at, one in enumerate(people.members) if at // 4 != fold]
    return fit_population(blank, others, lambda _: None)[0]


def speller(development: bool) -> None:
    """Four folds of four people, as in the transfer table, and the head alone."""
    amounts, n_judged = ((0, 1, 4), 4) if development else ((0, 1, 8), 8)
    rows: dict[str, tuple[str, bool, Change]] = {
        "Neither": ("speller-16-grid", False, without_places),
        "Spacing": ("speller-16-grid", True, without_places),
        "Places": ("speller-16-grid", False, list),
        "Both": ("speller-16-grid", True, list),
        "Spacing and wrong places": ("speller-16", True, list),
        "Both, with another act's signal": ("speller-16-grid", True, with_another_signal),
    }
    results = {}
    for label, (name, spacing, change) in rows.items():
        figures = []
        for at, person in enumerate(speller_people(name).members):
            start, acts = population(at // 4, spacing=spacing), person.acts[: 2 * n_judged]
            acts = change(acts[:n_judged]) + change(acts[n_judged:])
            if change is with_another_signal:  # the model must know the person, or it would be at chance anyway
                acts = person.acts[:n_judged] + acts[n_judged:]
            models = (after_first_acts(start, acts, n_acts)[0] for n_acts in amounts)
            frozen = [accuracy([score_act(model, act)["mix"] for act in acts[n_judged:]], 3) for model in models]
            adapts = spacing and change is not with_another_signal
            figures.append([*frozen, adapting(start, acts, 5, n_judged, 1) if adapts else np.nan])
        results[label] = np.array(figures)
    plain = results["Spacing"][:, :3].mean(axis=1)
    table = [[label, *own.mean(axis=0), gain(own[:, :3].mean(axis=1), plain)] for label, own in results.items()]
    header = ["The head uses", *(f"{n_acts} acts" for n_acts in amounts), "No labels, 5 rounds", "Against spacing"]
    markdown("speller-16-grid, accuracy at 3 rounds", header, table)


def sessions_of(recordings: list[p300dl.Recording]) -> list[tuple[Model, list[Act], list[Act]]]:
    """By person: anycap on their cap, and the acts of their two sessions."""
    people = []
    for pair in zip(recordings[::2], recordings[1::2], strict=True):
        start = model_for(p300dl.load_model("anycap"), pair[0])
        people.append((start, *(cut_acts(one, start.frontend, start.signal.channels) for one in pair)))
    return people


def after_calibration(start: Model, first: list[Act], second: list[Act], development: bool) -> list[ScoredAct]:
    """The second session after the first; or each act of the first after its others."""
    splits = [([*first[:at], *first[at + 1 :]], [act]) for at, act in enumerate(first)]
    scored = []
    for given, judged in splits if development else [(first, second)]:
        model = after_first_acts(start, [*given, *judged], len(given))[0]
        scored += [score_act(model, act)["mix"] for act in judged]
    return scored


def guger(development: bool) -> None:
    changes: dict[str, Change] = {
        "No places, spacing in flashes": lambda acts: [replace(act, positions=None, times=None) for act in acts],
        "No places": without_places,
        "Places": list,
    }
    people, table = sessions_of(read_set("guger-7", (6, 6))), []
    for label, change in changes.items():
        figures = []
        for start, *sessions in people:
            first, second = map(change, sessions)
            scored, stream = after_calibration(start, first, second, development), first + second * (not development)
            unlabelled = [adapting(start, stream, n_rounds, 5, 15 // n_rounds) for n_rounds in (2, 3)]
            figures.append([*unlabelled, accuracy(scored, 2), accuracy(scored, 3)])
        table.append([label, *np.mean(figures, axis=0), " ".join(f"{own:.2f}" for own in np.mean(figures, axis=1))])
    header = ["", "No labels, 2 rounds", "3 rounds", "Calibrated, 2 rounds", "3 rounds", "Mean, by person"]
    markdown("guger-7, from anycap", header, table)


def dense(development: bool) -> None:
    """guger-7 with further channels that hold nothing new."""
    recordings, table = read_set("guger-7", (6, 6)), []
    for n_channels, mixed in ((8, False), (64, False), (64, True)):
        figures = []
        for start, first, second in sessions_of([dense_cap(one, n_channels, mixed=mixed) for one in recordings]):
            scored = after_calibration(start, first, second, development)
            plain = [replace(act) for act in scored]  # a copy has only the logits
            figures.append([measure(plain)["auc"], accuracy(plain, 2), accuracy(scored, 2)])
        table.append([n_channels, "Mixtures" if mixed else "Noise" if n_channels > 8 else "", *np.mean(figures, 0)])
    markdown("Dense caps", ["Channels", "Added", "AUC", "2 rounds, no places", "With places"], table)


def speed(development: bool) -> None:
    """Processor time from an epoch to its posterior and its proof, while adapting."""
    first, second = read_set("guger-7", (6, 6))[:2]
    model, random, table = p300dl.calibrate(first, "anycap"), np.random.default_rng(0), []
    epochs = np.concatenate([act.epochs for act in cut_acts(second, model.frontend, model.signal.channels)])
    for size in (6, 19):
        groups, row = grid_groups(size, size), [size * size]
        for positions in (None, grid_positions(size, size)):
            seconds = []
            for act, own in enumerate(np.split(epochs[: 4 * 190], 4)):
                decoder = Decoder(model, p300dl.Rules())
                decoder.start(act, size * size, positions=positions)
                began = time.process_time()
                lit = np.concatenate([random.permutation(groups) for _ in range(len(own) // len(groups))])
                for flash, (epoch, group) in enumerate(zip(own, lit, strict=False)):
                    decoder.add(epoch, group, 0.175 * flash)
                    decoder.posterior()
                    if (flash + 1) % len(groups) == 0:
                        decoder.end_round()
                seconds.append((time.process_time() - began) / len(lit))
            row.append(1000 * np.median(seconds))
        table.append(row)
    markdown("Adapting, ms a flash", ["Candidates", "No places", "Places"], table)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speller, guger, dense, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--development", action="store_true")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in arguments.parts:
        parts[name](arguments.development)
