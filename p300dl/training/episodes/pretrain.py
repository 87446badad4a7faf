"""A model for any cap, from data sets of different montages, rates and epoch lengths."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from p300dl.core.channels.electrodes import positions
from p300dl.core.errors import P300Error, require
from p300dl.core.signal.epochs import on_channels
from p300dl.core.signal.frontend import FrontEnd
from p300dl.datasets.people import Signal, load_people
from p300dl.decoding.calibration.person import has_both_classes
from p300dl.decoding.calibration.population.any_cap import with_default_state
from p300dl.decoding.calibration.population.averages import Average, prior_for
from p300dl.decoding.calibration.population.hyperparameters import BETWEEN_LABS, Hyperparameters
from p300dl.decoding.calibration.population.pretraining import Subject, after_first_acts, average_of, blank_model
from p300dl.decoding.calibration.response.head import HeadSettings
from p300dl.decoding.likelihood import score_act
from p300dl.decoding.metrics import ScoredAct
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import load_model, locate
from p300dl.decoding.provenance import with_seen
from p300dl.formats.registry import Sources
from p300dl.training.checkpoint import load_checkpoint
from p300dl.training.episodes.episode import Episodes, HeldOutPerson
from p300dl.training.episodes.fit import EpisodeModule, fit_episodes

log = logging.getLogger(__name__)

FRONTEND = FrontEnd(lowpass=20.0, rate=25.6, tmin=2 / 25.6, tmax=17 / 25.6, max_latency=5 / 25.6)
"""15 samples from 78 ms on, which follow the latency. At a lower rate, shifts between samples would lose the N200."""
SETTINGS = HeadSettings(latency_spread=0.07)
_SAME_SETUP_ELSEWHERE = 0.2  # another lab's markers are seldom as late as the population's
ROUND_NUMBERS = Hyperparameters(
    noise_weights=(0.1, 1, 1, 0.1, 0.1), noise_powers=(2, 0, -1, -1, -1), mean_gain=0.8, population_variance=0.3,
    amplitude_variance=0.2, vague_variance=0.005, unknown_variance=0.05, vague_seconds=0.04, vague_peak=0.35,
    vague_width=0.2, act_variance=0.002, spacing=(0.5, 0.6, 0.7, 0.8, 0.9, 1, 1), strength=0.1, frozen_targets=1,
)  # fmt: skip
"""Where training starts."""
_GRAPH = Signal(("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8"), 256.0)  # what the file's own graph takes
_MOST_PEOPLE, _MOST_OTHERS = 240, 40  # in the file, and behind one episode's prior; these keep the cost linear
_OTHER_LABS = 3  # versions of each person: on their own cap, and on parts of it under a distorted prior
_STRETCH, _FEWEST_CHANNELS = 0.18, 4  # labs' waves differ in speed by about this share
_REFERENCE_PEOPLE, _REFERENCE_ACTS = 24, (0, 1, 4)


@dataclass(frozen=True, eq=False)
class Lab:
    """People of one data set on one cap."""

    name: str
    blank: Model
    subjects: list[Subject]


def load_lab(name: str, recordings: Sources) -> Lab:
    people = load_people(recordings, FRONTEND)
    blank = blank_model(people.frontend, people.signal, SETTINGS)
    subjects = [Subject.of(person.acts, blank.frontend) for person in people.members if has_both_classes(person.acts)]
    if not subjects:
        raise P300Error(
            f"{name} has no person with both target and non-target flashes. Check its labels, or leave it out."
        )
    return Lab(name, replace(blank, about={"simulated": people.simulated}), subjects)


def _placed(person: Average, weight: float) -> Average | None:
    """The person on those of their channels that have a known place."""
    kept = np.flatnonzero(np.isfinite(positions(person.ch_names)[:, 0])).tolist()
    if not kept:
        return None
    return replace(
        person,
        ch_names=tuple(person.ch_names[index] for index in kept),
        template=person.template[kept],
        deviation=person.deviation[kept],
        covariance=person.covariance[np.ix_(kept, kept)],
        weight=weight,
        sides=None if person.sides is None else person.sides[:, kept],
    )


def _spread(items: Sequence, most: int) -> list:
    return [items[at] for at in np.linspace(0, len(items) - 1, min(len(items), most)).astype(int)]


def _in_another_lab(person: HeldOutPerson, random: np.random.Generator) -> HeldOutPerson:
    """The person on a part of their cap, with a prior whose waves are faster or slower than theirs."""
    blank, order = person.blank, random.permutation(len(person.blank.ch_names))
    picks = tuple(sorted(order[: random.integers(min(_FEWEST_CHANNELS, len(order)), len(order) + 1)]))
    signal = replace(blank.signal, channels=tuple(blank.ch_names[pick] for pick in picks))
    acts = on_channels(person.acts, picks)
    stretch = np.exp(_STRETCH * random.standard_normal())
    others = [replace(other, times=other.times * stretch) for other in person.others]
    return replace(person, blank=blank_model(blank.frontend, signal, blank.settings), acts=acts, others=others)


def _references(people: Sequence[HeldOutPerson], learned: Hyperparameters) -> tuple[tuple[float, list[ScoredAct]], ...]:
    """Acts of people whom the prior did not know, by amount of calibration, for the thresholds of ``--reject``."""
    information, judged = defaultdict(list), defaultdict[int, list[ScoredAct]](list)
    for person in _spread(people, _REFERENCE_PEOPLE):
        start = replace(person.start(), learned=learned)
        for n_acts in _REFERENCE_ACTS:
            if trial := after_first_acts(start, person.acts, n_acts):
                model, later = trial
                scored = [score_act(model, act)["mix"] for act in later]
                information[n_acts].append(model.state.information)
                judged[n_acts] += [act for act in scored if act.judged]
    return tuple((float(np.mean(information[n_acts])), acts) for n_acts, acts in judged.items())


def _trained(groups: list[list[HeldOutPerson]], n_episodes: int, seed: int, start: Model | None) -> Hyperparameters:
    """``BETWEEN_LABS`` is not learned: it is taken out of the constants for the fit, and added after it."""
    initial = ROUND_NUMBERS
    if start is not None:
        initial = replace(start.learned, vague_variance=start.learned.vague_variance - BETWEEN_LABS)
    random, module = np.random.default_rng(seed), EpisodeModule(initial)
    groups = [own + [_in_another_lab(one, random) for one in own for _ in range(_OTHER_LABS - 1)] for own in groups]
    if n_episodes:
        fit_episodes(module, Episodes(groups, n_episodes, seed))
    learned = module.head.hyperparameters()
    return replace(learned, vague_variance=learned.vague_variance + BETWEEN_LABS)


def fit_any_cap(labs: Sequence[Lab], n_episodes: int, seed: int = 0, start: Model | None = None) -> Model:
    """``start`` gives its people and its constants, which are then trained further."""
    # A large data set counts for more than a small one, but not by its size: labs differ more than people do.
    averages = {
        one: _placed(average_of(one, lab.blank), len(lab.subjects) ** -0.5) for lab in labs for one in lab.subjects
    }
    everyone = [*(start.population if start else ()), *filter(None, averages.values())]
    if not everyone:
        raise P300Error("No channel of these data sets has a known place on the scalp. Name them, as in Fz,Cz,Pz.")

    def held_out(lab: Lab, subject: Subject) -> HeldOutPerson:
        others = [one for one in everyone if one is not averages[subject]]
        return HeldOutPerson(lab.blank, subject.acts, _spread(others, _MOST_OTHERS), _SAME_SETUP_ELSEWHERE)

    groups = [[held_out(lab, subject) for subject in lab.subjects] for lab in labs]
    people = [person for group in groups for person in group]
    learned, earlier = _trained(groups, n_episodes, seed, start), start.about if start else {}
    about = with_seen(earlier, (act for person in people for act in person.acts)) | {
        "model": "anycap",
        "fitted_on": [*earlier.get("fitted_on", ()), *(lab.name for lab in labs)],
        "simulated": earlier.get("simulated", False) or any(lab.blank.about["simulated"] for lab in labs),
    }
    blank, population = blank_model(FRONTEND, _GRAPH, SETTINGS), tuple(_spread(everyone, _MOST_PEOPLE))
    model = replace(blank, learned=learned, about=about, held_out=_references(people, learned))
    prior = prior_for(population, _GRAPH.channels, FRONTEND.times, _SAME_SETUP_ELSEWHERE)
    return replace(with_default_state(model, population, prior), population=population)


def load_any_cap(name: str | Path) -> Model:
    model = load_checkpoint(locate(name)) if Path(name).suffix == ".ckpt" else load_model(name)
    if not model.takes_any_channels:
        raise P300Error(f"{name} is a model of one cap. Start from anycap, or from a file of p300dl pretrain.")
    return model


def pretrain(
    data_sets: Mapping[str, Sources], *, init_from: str | Path | None = None, episodes: int = 1500, seed: int = 0
) -> Model:
    """Train a model for any cap, as ``anycap`` was. Save it with :func:`save_model`.

    Parameters
    ----------
    data_sets
        By name, each set's folder or recordings. The sets may differ in their caps, rates and epoch lengths. Channels
        with no known place on the scalp train the constants, and add nothing to the prior.
    init_from
        ``"anycap"``, or another such model or its checkpoint, to fine-tune: its people stay in the prior.
    episodes
        Steps of training, each on one person who is new to the prior.
    seed
        Of the episodes.

    Returns
    -------
    Model
        A population's model that takes any channels.
    """
    require(isinstance(data_sets, Mapping) and data_sets, "data_sets", data_sets, "a mapping from names to recordings")
    require(episodes >= 0, "--episodes", episodes, "0 or more")
    start = None if init_from is None else load_any_cap(init_from)
    labs = []
    for name, recordings in data_sets.items():
        labs.append(load_lab(name, recordings))
        log.info("%s: %d people on %d channels.", name, len(labs[-1].subjects), len(labs[-1].blank.ch_names))
    return fit_any_cap(labs, episodes, seed, start)
