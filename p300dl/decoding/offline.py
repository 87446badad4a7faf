"""Judging a model on labelled recordings, without torch."""

import logging
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error
from p300dl.core.signal.epochs import cut_acts
from p300dl.core.storage.files import plain
from p300dl.datasets.identity import Origin, identify
from p300dl.datasets.people import seconds_per_round
from p300dl.decoding.inputs import model_for
from p300dl.decoding.likelihood import score_act
from p300dl.decoding.metrics import ScoredAct, average, measure
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import load_model
from p300dl.decoding.provenance import count_seen
from p300dl.decoding.signal_monitor import signal_warnings
from p300dl.formats.registry import Sources, read_all

log = logging.getLogger(__name__)

METRICS_FORMAT = 1


def evaluate(model: str | Path | Model, recordings: Sources) -> dict[str, Any]:
    """Judge a frozen model on labelled recordings.

    Parameters
    ----------
    model
        ``"anycap"``, ``"standard8"``, an ONNX file from p300dl, or a loaded model.
    recordings
        A file, a folder or a recording, or several.

    Returns
    -------
    dict
        ``mean`` and ``subjects`` have the figures of a run's ``metrics.json``. ``seen_acts`` is the number of these
        acts that the model was fitted on, and ``warnings`` has sentences on those and on what was wrong with the
        signal.
    """
    loaded, name = load_model(model), recordings if isinstance(recordings, str | Path) else "The recordings"
    origins, results, warnings = [], [], []
    n_seen, simulated, estimated = 0, False, False
    for recording in read_all(recordings):
        own = model_for(loaded, recording)
        acts = cut_acts(recording, own.frontend, own.signal.channels)
        origins.append(Origin.of(recording))
        results.append(([score_act(own, act)["mix"] for act in acts], seconds_per_round(recording, acts)))
        warnings += [f"{recording.source}: {sentence}" for sentence in signal_warnings(own, acts)]
        n_seen += count_seen(own.about, acts)
        simulated, estimated = simulated or recording.simulated, estimated or recording.acts.estimated
    scored: dict[str, list[ScoredAct]] = {}
    pace = {}
    for (_, person), (own_acts, seconds) in zip(identify(origins), results, strict=True):
        pace[person] = seconds
        scored.setdefault(person, []).extend(own_acts)
    subjects = {person: measure(acts, pace[person]) for person, acts in scored.items()}
    if not any(figures["n_flashes"] for figures in subjects.values()):
        raise P300Error(f"{name}: no flash has a label, so nothing can be judged. Use p300dl decode instead.")
    if n_seen:
        warnings.insert(
            0,
            f"{n_seen} of these {sum(map(len, scored.values()))} acts were seen in fitting the model, so the figures "
            "are too high and are no test. Evaluate on another recording.",
        )
    for sentence in warnings:
        log.warning("%s", sentence)
    flags = {"format": METRICS_FORMAT, "simulated": simulated, "estimated": estimated}
    figures = {"mean": average(list(subjects.values())), "subjects": subjects}
    return plain(flags | figures | {"seen_acts": n_seen, "warnings": warnings})
