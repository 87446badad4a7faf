"""Calibrating a person: the fit, held-out scores, and all that follows from those."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from p300dl.core.recordings.acts import IDLE
from p300dl.core.signal.epochs import Act
from p300dl.core.threads import one_thread
from p300dl.decoding.calibration.check import check_calibration
from p300dl.decoding.calibration.fit import Fit, as_population, fit, for_new_sitting
from p300dl.decoding.calibration.freezing import frozen
from p300dl.decoding.calibration.fusion import UNCHECKED_TEMPERATURE, Fusion
from p300dl.decoding.calibration.held_out import fit_fusion, fused
from p300dl.decoding.calibration.noise.scaling import quiet_level
from p300dl.decoding.calibration.response.places import has_placed_target, side_contrast
from p300dl.decoding.calibration.response.soft_labels import contrasts
from p300dl.decoding.decision.rejection import redrawn
from p300dl.decoding.likelihood import Parts, has_further_scores, part_responses, score_parts
from p300dl.decoding.metrics import ScoredAct
from p300dl.decoding.model import Model, Network
from p300dl.decoding.provenance import with_seen

_FEWEST_FOR_THRESHOLDS = 4  # labelled acts from which a person's own thresholds of rejection replace the population's
_STRETCHES = 4  # the parts in time that are held out where acts are fewer than that
_STEADY_GAIN = 1.45  # recordings whose amplitudes differ by less are taken as they are


@dataclass(frozen=True, eq=False)
class CalibratedPerson:
    """The person's model, and their labelled acts as parts of it that were not fitted on them score them."""

    model: Model
    held_out: list[tuple[Act, Parts]]


def has_both_classes(acts: Sequence[Act]) -> bool:
    return all(any((act.label == value).any() for act in acts) for value in (0, 1))


def _at_one_gain(acts: Sequence[Act]) -> list[Act]:
    """Acts of several recordings at the gain of the last one, which is the likeliest to come next."""
    sources = list(dict.fromkeys(act.source for act in acts))
    if len(sources) < 2:
        return list(acts)
    samples = ([act.epochs[::4] for act in acts if act.source == source] for source in sources)
    levels = dict(zip(sources, (np.median(quiet_level(np.concatenate(own))) for own in samples), strict=True))

    def adjusted(act: Act) -> Act:
        gain = levels[sources[-1]] / levels[act.source] if levels[act.source] > 0 else 1.0
        if gain == 0 or 1 / _STEADY_GAIN < gain < _STEADY_GAIN:
            return act
        return replace(act, store=act.epochs * np.float32(gain), rows=np.arange(len(act)))

    return [adjusted(act) for act in acts]


def _held_out_head(done: Fit, index: int, act: Act, n_stretches: int) -> np.ndarray:
    """(flashes,): the head's scores of a labelled act, each stretch of it by a template that was fitted without it."""
    model, person = done.model, done.model.person
    (total, n_total), share = person.contrast, person.noise.share
    centred, weight = done.centred[index], done.weights[index]
    regressor = replace(model.recovery, stretch=1.0).of_labels(act) - share  # as it was when the act was added
    known = weight * (act.label >= 0)
    (whole,), (n_whole,) = contrasts(regressor, known, centred)
    flashes, scores = np.arange(len(act)), np.zeros(len(act))
    for held in np.array_split(flashes, min(n_stretches, len(act))):
        (rest,), (n_rest,) = contrasts(regressor, known * ~np.isin(flashes, held), centred)
        n = max(n_total - float(n_whole - n_rest), 0.0)
        template = model.template_space.posterior(total - whole + rest, n, person.alignment)
        weights, separation = template.frozen()
        linear = np.tensordot(centred[held], template.pattern(weights))
        scores[held] = weight[held] * (linear - (0.5 - share) * separation)
    return scores


def _without_sides_of(done: Fit, index: int, act: Act) -> Model:
    """The model with side waves that were fitted without this act."""
    model, fitted = done.model, done.model.person.sides
    if fitted is None or not has_placed_target(act):
        return model
    z, n = side_contrast(act, done.weights[index] * (act.label >= 0), done.centred[index])
    sides = model.side_waves_of(fitted.plus(-z, -n)).frozen(model.state.scaling.mixing)
    return replace(model, state=replace(model.state, sides=sides))


def _held_out_parts(
    done: Fit, acts: Sequence[Act], unseen: Mapping[int, Network] | None, *, whole: bool
) -> dict[int, Parts]:
    """By position, the labelled acts that no part was fitted on. Only ``whole`` parts have more than their logits."""
    model, responses, parts = done.model, part_responses(done.model), {}
    labelled = [index for index, act in enumerate(acts) if act.labelled and act.target != IDLE]
    for index in labelled if unseen is None else [index for index in labelled if index in unseen]:
        act, network = acts[index], model.network if unseen is None else unseen[index]
        logits = done.logits[index] if unseen is None else unseen[index](model.prepare(act.epochs))
        head_scores = _held_out_head(done, index, act, 1 if len(labelled) >= _STRETCHES else _STRETCHES)
        by_network = ScoredAct.of(act, logits.astype(float) - model.state.midpoint[0], responses[0])
        parts[index] = by_network, ScoredAct.of(act, head_scores, responses[1])
        if whole and has_further_scores(model, act):
            further = score_parts(replace(_without_sides_of(done, index, act), network=network), act)
            for part, own in zip(parts[index], further, strict=True):
                part.further_scores.update(own.further_scores)
    return parts


@one_thread()
def calibrated(start: Model, acts: Sequence[Act], unseen: Mapping[int, Network] | None = None) -> CalibratedPerson:
    """Fit a person, from the population each time.

    What the population cannot say about the temperature and the thresholds comes from held-out scores. If the network
    was trained on these acts, ``unseen`` gives, by position, the member that was not.
    """
    adjusted, fits_fusion = _at_one_gain(acts), start.prior is None or unseen is not None
    done = fit(as_population(start), adjusted)
    model, parts = done.model, _held_out_parts(done, adjusted, unseen, whole=fits_fusion)
    can_judge = has_both_classes([acts[index] for index in parts])
    if fits_fusion:
        weights, temperature = model.fusion.at(model.state.information)
        if can_judge:
            weights, temperature = fit_fusion(list(parts.values()), weights)
        elif start.prior is None and model.network is not None:
            temperature = UNCHECKED_TEMPERATURE
        model = frozen(replace(model, fusion=Fusion.constant(weights, temperature)), model.person)
    scored = [fused(own, model.state.weights) for own in parts.values()]
    if can_judge and (start.prior is None or sum(act.target >= 0 for act in acts) >= _FEWEST_FOR_THRESHOLDS):
        model = replace(model, held_out=((model.state.information, redrawn(scored)),))
    about = with_seen(start.about, acts) | {"check": check_calibration(done, scored)}
    held_out = [(acts[index], own) for index, own in parts.items()]
    return CalibratedPerson(replace(for_new_sitting(model), about=about), held_out)
