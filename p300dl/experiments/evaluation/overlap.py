"""Whether what a run starts from was fitted on the acts, or the people, that it is judged on."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from p300dl.core.signal.epochs import Act, fingerprints
from p300dl.decoding.onnx.file import load_model
from p300dl.decoding.provenance import SEEN, seen_among
from p300dl.experiments.config.settings import RunSettings
from p300dl.experiments.data import Data
from p300dl.experiments.evaluation.protocols import Plan

_SOURCE_OF_CONSTANTS = "anycap"


def overlap(settings: RunSettings, data: Data, plan: Plan) -> tuple[dict[str, Any] | None, list[str]]:
    """``seen_by_start`` of ``metrics.json``, which is None where nothing is amiss, and notes.

    Its ``acts`` is None for weights that list no acts, but name this data set as theirs.
    """
    judged: dict[str, list[Act]] = {}
    for split in plan.splits:
        judged.setdefault(split.person.id, []).extend(split.test)
    judged = judged or plan.final.population
    if data.start is None:
        return _seen_by_constants(data, judged), []
    source = str(settings.protocol.source if data.pretrained else settings.trainer.init_from)
    counts = {person: len(seen_among(data.start, acts)) for person, acts in judged.items()}
    mark = {"source": source, "acts": sum(counts.values()), "of": sum(map(len, judged.values()))}
    if mark["acts"]:
        return mark | {"people": [person for person, count in counts.items() if count]}, []
    if not data.start.get(SEEN) and data.start.get("dataset") == settings.dataset.title:
        return mark | {"acts": None, "people": []}, []
    caution = f"{Path(source).name} does not list its training acts. Make sure that this test is not among them."
    return _seen_by_constants(data, judged), [] if data.start.get(SEEN) else [caution]


def _seen_by_constants(data: Data, judged: dict[str, list[Act]]) -> dict[str, Any] | None:
    """The personal head's default constants are those that ``anycap`` learned, so every run starts from its people."""
    seen = set(load_model(_SOURCE_OF_CONSTANTS).about.get(SEEN, ()))
    sources = {act.source for person in data.people.members for act in person.acts if act.fingerprint in seen}
    # A fingerprint is of the channels in use. The constants' people are ready-cut epochs, which are quick to read.
    is_narrowed = data.people.left_out or data.pretrained or any(one.settings.channels for one in data.sample)
    if is_narrowed and any(signal.n_samples for signal in data.people.signals):
        for data_set in data.sample:
            for recording in replace(data_set, settings=replace(data_set.settings, channels=None)):
                if seen & set(fingerprints(recording).values()):
                    sources.add(recording.source)
    known = {person.id for person in data.people.members if any(act.source in sources for act in person.acts)}
    if not (people := [person for person in judged if person in known]):
        return None
    n_acts, n_all = sum(len(judged[person]) for person in people), sum(map(len, judged.values()))
    return {"source": _SOURCE_OF_CONSTANTS, "constants": True, "acts": n_acts, "of": n_all, "people": people}
