"""The planner and the language prior against rows and columns: a SIMULATION on real held-out logits.

    python scripts/benchmark_planner.py [PART ...] [--language NAME] [--tuning]

docs/benchmarks.md has the method and the figures.
"""

import argparse
import logging
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from closed_loop import (
    DELAY,
    RULES,
    SYMBOLS,
    Person,
    Selection,
    engine_accepts,
    fixed,
    planned,
    proved,
    replayed,
    write,
)
from measuring import data, markdown

import p300dl
from p300dl.core.signal.epochs import cut_acts
from p300dl.core.threads import one_thread
from p300dl.decoding.decision.planner import Planner
from p300dl.decoding.metrics import ScoredAct
from p300dl.speller.language.predictor import Language

CALIBRATION_ACTS = 8
N_SUGGESTIONS = 6
RANDOM_LENGTH = 8
IDLE_ACTS = 8
EVEN = np.full(len(SYMBOLS), 1 / len(SYMBOLS))
COLUMNS = ["Flashes a letter", "Accuracy", "Lowest accuracy", "Right letters a minute"]

Letters = list[tuple[np.ndarray, int]]
"""Each letter's prior and its cell."""


def sentences(name: str) -> list[str]:
    lines = (Path(__file__).parent / "sentences" / f"{name}.txt").read_text(encoding="utf-8").splitlines()
    return [line.upper() for line in lines if not line.startswith("#")]


@cache
def held_out() -> list[list[ScoredAct]]:
    """Each person's later acts, scored by a model of their first acts alone: the shipped ones have seen them."""
    people = []
    for path in sorted(data("speller-16").glob("*.fif")):
        model = p300dl.calibrate(recording := p300dl.read(path), acts=CALIBRATION_ACTS)
        acts = cut_acts(recording, model.frontend, model.signal.channels)[CALIBRATION_ACTS:]
        people.append([ScoredAct.of(act, model.logits(act.epochs), model.state.response) for act in acts])
    return people


def dealt(texts: list, each: int) -> list[tuple[Person, list]]:
    """Every person, with the next ``each`` texts in turn. All rows of a table get the same deal and seeds."""
    return [
        (Person(acts, seed), [texts[(seed * each + offset) % len(texts)] for offset in range(each)])
        for seed, acts in enumerate(held_out())
    ]


def letters(text: str, language: Language | None) -> Letters:
    cells = [SYMBOLS.index(character) for character in text.replace(" ", "_")]
    return [(language.predict(text[:end], SYMBOLS).prior if language else EVEN, cell) for end, cell in enumerate(cells)]


def spell(select: Callable[..., Selection], texts: list[Letters], each: int) -> np.ndarray:
    """(people, 3): flashes a letter, accuracy and right letters a minute. An error costs a letter and a backspace."""
    figures = []
    for person, own in dealt(texts, each):
        made = [select(person, prior, target) for text in own for prior, target in text]
        flashes, accuracy, seconds = np.mean([(one.flashes, one.right, one.seconds) for one in made], axis=0)
        figures.append((flashes, accuracy, (2 * accuracy - 1) * 60 / seconds))
    return np.array(figures)


def table(title: str, rows: dict[str, np.ndarray]) -> None:
    lines = [
        [
            name,
            f"{own[:, 0].mean():.1f}",
            f"{own[:, 1].mean():.3f}",
            f"{own[:, 1].min():.2f}",
            f"{own[:, 2].mean():.1f}",
        ]
        for name, own in rows.items()
    ]
    markdown(title, ["", *COLUMNS], lines)


def ratios(rows: dict[str, np.ndarray], baselines: list[str]) -> None:
    """With 95% intervals from resampled people. Constants were chosen on people 1, 3, 5 and so on."""
    n_people = len(rows[baselines[0]])
    draws, lines = np.random.default_rng(0).integers(n_people, size=(2000, n_people)), []
    for name, column in (("Planner", 0), ("Planner and language", 2), ("Planner and language, on random strings", 2)):
        cells = [f"{name}: {'flashes' if column == 0 else 'rate'}"]
        for baseline in baselines:
            own, other = rows[name][:, column], rows[baseline][:, column]
            low, high = np.percentile(own[draws].mean(axis=1) / other[draws].mean(axis=1), [2.5, 97.5])
            cells += [
                f"{own.mean() / other.mean():.2f} ({low:.2f} to {high:.2f})",
                f"{own[1::2].mean() / other[1::2].mean():.2f}",
            ]
        lines.append(cells)
    markdown("Ratios", ["", *(name for one in baselines for name in (f"To: {one}", "Even-numbered people"))], lines)


def loop(texts: list[str], options: argparse.Namespace) -> None:
    language, random, each = Language(), np.random.default_rng(0), options.sentences
    plain, informed = ([letters(text, source) for text in texts] for source in (None, language))
    codes = ["".join(random.choice(list(SYMBOLS[:-1]), RANDOM_LENGTH)) for _ in range(200)]
    misled = [[(prior, int(random.integers(len(SYMBOLS) - 1))) for prior, _ in text] for text in informed]
    by_flash = partial(fixed, by_flash=True, shuffled=False)
    rows = {
        "Rows and columns, shuffled": spell(fixed, plain, each),
        "Rows before columns": spell(partial(fixed, shuffled=False), plain, each),
        "The same, stopping by flash": spell(by_flash, plain, each),
        "The same, with language": spell(by_flash, informed, each),
        "Planner and language, without proof": spell(planned, informed, each),
        "Planner": spell(proved, plain, each),
        "Planner and language": spell(proved, informed, each),
        "The same, with neighbours apart": spell(partial(proved, apart=True), informed, each),
        "Planner and language, on random strings": spell(proved, [letters(code, language) for code in codes], each),
        "The same, on random symbols amid sentences": spell(proved, misled, max(each // 2, 1)),
    }
    table("SIMULATED on real logits", rows)
    ratios(rows, list(rows)[:2])


def idle(texts: list[str], options: argparse.Namespace) -> None:
    """The person attends to nothing, while the language prior expects the letters of a sentence."""
    language, rows = Language(), []
    informed = [letters(text, language) for text in texts]
    for title, credit in (
        ("Without credit", 0.0),
        ("With all the credit", RULES.credit_after(np.inf, 0, rejected=False)),
    ):
        accepted = []
        for person, (text,) in dealt(informed, 1):
            for prior, _ in text[:IDLE_ACTS]:
                person.credit = credit
                accepted.append(engine_accepts(person, Planner(len(prior), prior, seed=person.random), None))
        rows.append([title, f"{sum(accepted)} of {len(accepted)}"])
    markdown("SIMULATED on real non-target logits", ["An idle act", "Accepted"], rows)


def replay(texts: list[str], options: argparse.Namespace) -> None:
    plain, informed = ([letters(text, source) for text in texts] for source in (None, Language()))
    rows = {
        f"{name}: {kind}": spell(partial(select, by_flash=by_flash), own, options.sentences)
        for name, by_flash, own in (
            ("By round", False, plain),
            ("By flash", True, plain),
            ("By flash, with language", True, informed),
        )
        for kind, select in (("real acts", replayed), ("simulated", fixed))
    }
    table("Rows and columns: real acts replayed, beside their simulation", rows)


def writing(texts: list[str], options: argparse.Namespace) -> None:
    rows = []
    for name in ["en", *options.language]:
        for n_suggestions in (0, N_SUGGESTIONS) if name == "en" else (N_SUGGESTIONS,):
            language, figures = Language(name), []
            for person, own in dealt(texts, options.sentences):
                done = [write(person, language, text, n_suggestions) for text in own]
                right, made = sum(count for count, _ in done), [one for _, selections in done for one in selections]
                rate, accuracy = 60 * right / sum(one.seconds for one in made), np.mean([one.right for one in made])
                figures.append((rate, accuracy, len(made) / max(right, 1), right / sum(map(len, own))))
            (rate, accuracy, effort, finished), rates = np.mean(figures, axis=0), np.array(figures)[:, 0]
            spread = f"{rates.min():.1f} to {rates.max():.1f}"
            rows.append(
                [name, n_suggestions, f"{rate:.1f}", spread, f"{accuracy:.3f}", f"{effort:.2f}", f"{finished:.3f}"]
            )
    header = ["Language", "Suggestions", "Characters a minute", "Range of people", "Accuracy", "Selections a character"]
    markdown("SIMULATED on real logits, with every correction", [*header, "Share written"], rows)


def language(texts: list[str], options: argparse.Namespace) -> None:
    rows = []
    for name in ["en", *options.language]:
        model, bits, seconds = Language(name), [], []
        for text in texts:
            for end, character in enumerate(text.replace(" ", "_")):
                start = time.process_time()
                prior = model.predict(text[:end], SYMBOLS).prior
                seconds.append(time.process_time() - start)
                bits.append(-np.log2(prior[SYMBOLS.index(character)]))
        rows.append([name, f"{np.mean(bits):.2f}", *(f"{1000 * one:.1f}" for one in np.percentile(seconds, [50, 99]))])
    markdown("The prior alone", ["Language", "Bits a letter", "Median ms", "99th percentile, ms"], rows)


def speed(texts: list[str], options: argparse.Namespace) -> None:
    random, rows = np.random.default_rng(0), []
    for n_candidates in (36, 100):
        seconds = []
        for _ in range(20):
            planner = Planner(n_candidates, positions=[divmod(cell, 10) for cell in range(n_candidates)], seed=random)
            for flash in range(100):
                start = time.process_time()
                planner.next_flash()
                if flash >= DELAY:
                    planner.observe(flash - DELAY, random.normal(-1, 1.5))
                seconds.append(time.process_time() - start)
        rows.append([n_candidates, *(f"{1000 * one:.2f}" for one in np.percentile(seconds, [50, 99]))])
    markdown("Planning and observing one flash", ["Candidates", "Median ms", "99th percentile, ms"], rows)


@one_thread()
def main() -> None:
    parts = {part.__name__: part for part in (speed, language, loop, idle, replay, writing)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--language", action="append", default=[], help="a language model to set beside the default")
    parser.add_argument("--sentences", type=int, default=6, help="how many each person spells")
    parser.add_argument("--tuning", action="store_true", help="use the sentences that are there to be tuned on")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}")
    logging.getLogger("p300dl").setLevel(logging.ERROR)  # calibration names each label that it doubts
    for name in options.parts or parts:
        parts[name](sentences("tuning" if options.tuning else "test"), options)


if __name__ == "__main__":
    main()
