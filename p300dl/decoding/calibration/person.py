"""Calibrating a person: the fit, lapses, held-out scores, and all that follows from those."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from p300dl.core.recordings.acts import IDLE
from p300dl.core.signal.epochs import Act
from p300dl.core.threads import one_thread
from p300dl.decoding.calibration.check import check_calibration
from p300dl.decoding.calibration.fit import SURE, Fit, as_population, fit, for_new_sitting
from p300dl.decoding.calibration.freezing import frozen
from p300dl.decoding.calibration.fusion import Fusion
from p300dl.decoding.calibration.held_out import Parts, fit_fusion, fused
from p300dl.decoding.calibration.noise.scaling import quiet_level
from p300dl.decoding.calibration.response.alignment import latencies
from p300dl.decoding.calibration.response.soft_labels import contrasts, label_regressor
from p300dl.decoding.decision.rejection import redrawn
from p300dl.decoding.likelihood import part_responses
from p300dl.decoding.metrics import ScoredAct
from p300dl.decoding.model import Model
from p300dl.decoding.provenance import with_seen

log = logging.getLogger(__name__)

FEWEST_TO_DOUBT = 4
"""Labelled acts from which the others can overrule one's label, and give the person thresholds of their own."""
_STRETCHES = 4  # the parts in time that are held out where acts are fewer than that
_LAPSE = 0.05  # the share of labelled acts in which a person attends to another candidate than the stated target
_UNCHECKED_TEMPERATURE = 1.5  # for a network that no held-out act can judge
_STEADY_GAIN = 1.45  # recordings whose amplitudes differ by less are taken as they are


@dataclass(frozen=True, eq=False)
class Calibration:
    """``acts`` have their lapses corrected, which ``relabelled`` describes. ``held_out`` keep the file's labels."""

    model: Model
    acts: list[Act]
    relabelled: list[str]
    held_out: list[tuple[Act, Parts]]


def has_both_classes(acts: Sequence[Act]) -> bool:
    return all(any((act.label == value).any() for act in acts) for value in (0, 1))


def _at_one_gain(acts: Sequence[Act]) -> list[Act]:
    """Acts of several recordings at the gain of the last one, which is the likeliest to come next."""
    sources = list(dict.fromkeys(act.source for act in acts))
    if len(sources) < 2:
        return list(acts)
    levels = {
        source: np.median(quiet_level(np.concatenate([act.epochs[::4] for act in acts if act.source == source])))
        for source in sources
    }
    gains = {source: levels[sources[-1]] / level if level > 0 else 1.0 for source, level in levels.items()}
    return [
        act
        if 1 / _STEADY_GAIN < gains[act.source] < _STEADY_GAIN or not gains[act.source]
        else replace(act, store=act.epochs * np.float32(gains[act.source]), rows=np.arange(len(act)))
        for act in acts
    ]


def _held_out_head(done: Fit, acts: Sequence[Act]) -> dict[int, np.ndarray]:
    """By position, the head's scores of each labelled act, from a template that was fitted without those flashes."""
    model, statistics = done.model, done.model.statistics
    assert statistics is not None
    space, (total, n_total), share = model.template.space, statistics.contrast, statistics.noise.share
    labelled = [index for index, act in enumerate(acts) if act.labelled and act.target != IDLE]
    scores = {}
    for index in labelled:
        act, centred = acts[index], done.centred[index]
        regressor, known = label_regressor(act, model.learned.spacing) - share, done.weights[index] * (act.label >= 0)
        (whole,), (n_whole,) = contrasts(regressor, known, centred)
        scores[index] = np.zeros(len(act))
        for held in np.array_split(
            np.arange(len(act)), 1 if len(labelled) >= _STRETCHES else min(_STRETCHES, len(act))
        ):
            (rest,), (n_rest,) = contrasts(regressor, known * ~np.isin(np.arange(len(act)), held), centred)
            z = space.features((total - whole + rest)[None])[:, 0]
            template = space.posterior(z, max(n_total - float(n_whole - n_rest), 0.0), statistics.alignment)
            weights, separation = template.frozen()
            in_time = (space.basis.filters @ weights).reshape(-1, model.frontend.n_times)
            pattern = statistics.noise.filters.T @ in_time @ latencies(model.frontend)[1][template.best[0]].T
            linear = centred[held].reshape(len(held), -1) @ pattern.ravel().astype(np.float32)
            scores[index][held] = done.weights[index][held] * (linear - (0.5 - share) * separation)
    return scores


def _lapses(done: Fit, acts: Sequence[Act], scores: Mapping[int, np.ndarray]) -> dict[int, int]:
    """By position, the candidate that was plainly attended in place of an act's stated target.

    People do watch the wrong symbol. A label is only overruled by a head that bears out most of the others.
    """
    judged = [index for index in scores if acts[index].target >= 0 and acts[index].lit.any(axis=1).all()]
    if not done.model.settings.relabel or len(judged) < FEWEST_TO_DOUBT:
        return {}
    lapses, borne_out = {}, 0
    for index in judged:
        act = acts[index]
        sums = np.where(act.possible, scores[index] @ act.lit, -np.inf)
        borne_out += sums.argmax() == act.target
        # Twice the odds against a lapse to that one candidate, since a long act's flashes are not independent.
        if sums.max() > SURE and sums.max() - sums[act.target] > 2 * np.log(act.possible.sum() / _LAPSE):
            lapses[index] = int(sums.argmax())
    return lapses if 2 * borne_out >= len(judged) else {}


def _fit_with_lapses(start: Model, acts: Sequence[Act]) -> tuple[Fit, dict[int, np.ndarray], dict[int, int]]:
    done = fit(as_population(start), acts)
    scores = _held_out_head(done, acts)
    if lapses := _lapses(done, acts, scores):
        acts = _corrected(acts, lapses)
        done = fit(as_population(start), acts)
        scores = _held_out_head(done, acts)
    return done, scores, lapses


def _corrected(acts: Sequence[Act], lapses: Mapping[int, int]) -> list[Act]:
    return [act.with_target(lapses[index]) if index in lapses else act for index, act in enumerate(acts)]


def _replacements(acts: Sequence[Act], lapses: Mapping[int, int]) -> list[str]:
    return [
        f"{acts[index].source}, act {acts[index].id}: the target {acts[index].target} is replaced by {target} in "
        "fitting, since the person's other acts plainly contradict it."
        for index, target in lapses.items()
    ]


@one_thread()
def without_lapses(blank: Model, acts: Sequence[Act]) -> tuple[list[Act], list[str]]:
    """Training acts, with the targets that the person's other acts contradict set right, and what was replaced."""
    if not blank.settings.relabel or sum(act.target >= 0 for act in acts) < FEWEST_TO_DOUBT:
        return list(acts), []
    alone = replace(blank, network=None, prior=None, fusion=Fusion.constant((0, 1)))
    corrected: list[Act] = []
    sentences: list[str] = []
    for part in np.array_split(np.arange(len(acts)), 1 + sum(map(len, acts)) // (2 * blank.settings.memory_flashes)):
        own = [acts[index] for index in part]
        done = fit(as_population(alone), own) if own else None
        lapses = _lapses(done, own, _held_out_head(done, own)) if done else {}
        corrected, sentences = corrected + _corrected(own, lapses), sentences + _replacements(own, lapses)
    return corrected, sentences


@one_thread()
def calibrated(start: Model, acts: Sequence[Act], unseen: Mapping[int, np.ndarray] | None = None) -> Calibration:
    """Fit a person, from the population each time.

    What the population cannot say about the temperature and the thresholds comes from held-out scores, under the
    file's own labels. If the network was trained on these acts, ``unseen`` gives its logits, by position, from members
    that were not.
    """
    done, head_scores, lapses = _fit_with_lapses(start, _at_one_gain(acts))
    model, corrected = done.model, _corrected(acts, lapses)
    assert model.statistics is not None
    responses, parts = part_responses(model), {}
    for index in head_scores if unseen is None else [index for index in head_scores if index in unseen]:
        network = (done.logits if unseen is None else unseen)[index].astype(float) - model.state.midpoint[0]
        scores = (network, head_scores[index])
        parts[index] = tuple(ScoredAct.of(acts[index], *pair) for pair in zip(scores, responses, strict=True))
    can_judge = has_both_classes([acts[index] for index in parts])
    if start.prior is None or unseen is not None:
        weights, temperature = model.fusion.at(model.state.information)
        if can_judge:
            weights, temperature = fit_fusion(list(parts.values()), weights)  # type: ignore[arg-type]
        elif start.prior is None and model.network is not None:
            temperature = _UNCHECKED_TEMPERATURE
        model = frozen(replace(model, fusion=Fusion.constant(weights, temperature)), model.statistics)
    weights = model.state.mix / model.state.temperature
    if can_judge and (start.prior is None or sum(act.target >= 0 for act in acts) >= FEWEST_TO_DOUBT):
        reference = redrawn([fused(own, weights) for own in parts.values()])  # type: ignore[arg-type]
        model = replace(model, held_out=((model.state.information, reference),))
    stated = [(acts[index], own) for index, own in parts.items()]
    check = check_calibration(done, [fused(own, weights) for _, own in stated])  # type: ignore[arg-type]
    model = replace(for_new_sitting(model), about=with_seen(start.about, acts) | {"check": check})
    return Calibration(model, corrected, _replacements(acts, lapses), stated)  # type: ignore[arg-type]
