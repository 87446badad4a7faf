"""Judging a model on labelled recordings, without torch."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error
from p300dl.core.recordings.acts import UNKNOWN
from p300dl.core.signal.epochs import Act, cut_acts
from p300dl.core.storage.files import plain
from p300dl.datasets.copies import describe_copies, find_copies
from p300dl.datasets.identity import Origin, identify
from p300dl.datasets.people import seconds_per_round
from p300dl.decoding.calibration.adaptation import adapt as adapt_model
from p300dl.decoding.calibration.adaptation import warm_up
from p300dl.decoding.calibration.fit import offers_choice
from p300dl.decoding.decision.rules import Adapting, Rules, acceptance, replay
from p300dl.decoding.decoder import Decoder, adapts
from p300dl.decoding.inputs import model_for
from p300dl.decoding.likelihood import score_act
from p300dl.decoding.metrics import ScoredAct, measure, over_people
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import load_model
from p300dl.decoding.provenance import seen_among
from p300dl.decoding.signal_monitor import signal_warnings
from p300dl.formats.registry import Sources, read_all

log = logging.getLogger(__name__)

METRICS_FORMAT = 1


def score_acts(
    model: Model, acts: Sequence[Act], rules: Rules | None = None, *, adapt: bool = True
) -> list[dict[str, ScoredAct]]:
    """One person's acts, in order, as :func:`score_act` scores them with the model that a decoder has by then.

    No label is read, and each act is used whole. ``rules.replay`` then gives the decisions under any rules.
    """
    rules = rules or Rules()
    by_flash = rules.stop_by == "flash"
    if not adapts(model, Adapting(adapt=adapt)):
        return [score_act(model, act, by_flash=by_flash) for act in acts]
    decoder, scored = Decoder(model, replace(rules, stop_at=None, max_rounds=None, reject_rate=0.0)), []
    for act in acts:
        if not offers_choice(act):  # with nothing to choose, only the noise can be learned
            current = decoder.model
            scored.append(score_act(warm_up(current, act), act))
            decoder = Decoder(adapt_model(current, act.with_target(UNKNOWN), attended=False), decoder.rules)
            continue
        decoder.decide(replace(act, stop_at=None))
        assert decoder.act.model is not None
        scored.append(score_act(decoder.act.model, act, adaptive=True, by_flash=by_flash))
        scored[-1]["mix"].wealth_history.update(decoder.act.test.history)
    return scored


@dataclass
class _Part:
    """One recording's acts, and the model for its channels."""

    source: str
    origin: Origin
    model: Model
    acts: list[Act]
    seconds_per_round: float | None


def evaluate(model: str | Path | Model, recordings: Sources, *, adapt: bool = True) -> dict[str, Any]:
    """Judge a model on labelled recordings.

    Acts that the model was fitted on are left out, unless there are no others. So is a second copy of an act.

    Parameters
    ----------
    model
        ``"anycap"``, ``"standard8"``, an ONNX file from p300dl, or a loaded model.
    recordings
        A file, a folder or a recording, or several.
    adapt
        Adapt within each recording, as :func:`decode` does, without its labels. False freezes the model.

    Returns
    -------
    dict
        ``mean`` and ``subjects`` have the figures of a run's ``metrics.json``. ``seen_acts`` is the number of these
        acts that the model was fitted on, ``copied_acts`` that of the copies, and ``warnings`` has sentences on those
        and on what was wrong with the signal.
    """
    loaded, name = load_model(model), recordings if isinstance(recordings, str | Path) else "The recordings"
    adapt, parts = adapts(loaded, Adapting(adapt=adapt)), []
    flags = {"format": METRICS_FORMAT, "simulated": False, "estimated": False, "adapted": adapt}
    for recording in read_all(recordings):
        own = model_for(loaded, recording)
        acts = cut_acts(recording, own.frontend, own.signal.channels)
        parts.append(_Part(recording.source, Origin.of(recording), own, acts, seconds_per_round(recording, acts)))
        flags["simulated"] |= recording.simulated
        flags["estimated"] |= recording.acts.estimated
    counts, warnings = _leave_out_repeats(parts, loaded)

    scored: dict[str, list[list[ScoredAct]]] = {}
    pace = {}
    for (_, person), part in zip(identify([part.origin for part in parts]), parts, strict=True):
        if part.acts:
            scored.setdefault(person, []).append([one["mix"] for one in score_acts(part.model, part.acts, adapt=adapt)])
            pace[person] = part.seconds_per_round
            warnings += [f"{part.source}: {text}" for text in signal_warnings(part.model, part.acts, follows=adapt)]
    subjects = {person: _figures(sittings, pace[person]) for person, sittings in scored.items()}
    if not any(figures["n_flashes"] for figures in subjects.values()):
        raise P300Error(f"{name}: no flash has a label, so nothing can be judged. Use p300dl decode instead.")
    for sentence in warnings:
        log.warning("%s", sentence)
    figures = {"mean": over_people(list(subjects.values())), "subjects": subjects}
    return plain(flags | figures | counts | {"warnings": warnings})


def _leave_out_repeats(parts: list[_Part], model: Model) -> tuple[dict[str, int], list[str]]:
    """Take copies out of ``parts``, and the model's own acts if others have labels. Returns counts and sentences."""
    copies, sentences = find_copies([part.acts for part in parts]), []
    given = [act for part in parts for act in part.acts]
    distinct = [act for act in given if act not in copies]
    fitted_on = {copies.get(act, act) for act in seen_among(model.about, given)}
    left_out, how_many = set(copies), f"{len(fitted_on)} of these {len(distinct)} acts were seen in fitting the model"
    if fitted_on and any(act.labelled and act not in fitted_on for act in distinct):
        sentences.append(f"{how_many}, and are left out.")
        left_out |= fitted_on
    elif fitted_on:
        sentences.append(f"{how_many}, so the figures are too high and are no test. Evaluate on another recording.")
    for part in parts:
        if sentence := describe_copies(part.acts, copies):
            sentences.append(sentence)
        part.acts = [act for act in part.acts if act not in left_out]
    return {"seen_acts": len(fitted_on), "copied_acts": len(copies)}, sentences


def _figures(sittings: list[list[ScoredAct]], pace: float | None) -> dict[str, Any]:
    """Each recording starts without credit, as in ``decode``."""
    outcomes = [outcome for acts in sittings for outcome in replay(acts, Rules())]
    return measure([act for acts in sittings for act in acts], pace) | acceptance(outcomes)
