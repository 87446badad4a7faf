"""Whether the weights that a run starts from were fitted on the acts that it is judged on."""

from pathlib import Path
from typing import Any

from p300dl.decoding.provenance import SEEN, count_seen
from p300dl.experiments.config.settings import RunSettings
from p300dl.experiments.data import Data
from p300dl.experiments.evaluation.protocols import Plan


def overlap(settings: RunSettings, data: Data, plan: Plan) -> tuple[dict[str, Any] | None, list[str]]:
    """``seen_by_start`` of ``metrics.json``, which is None where nothing is amiss, and notes.

    Its ``acts`` is None for weights that list no acts, but name this data set as theirs.
    """
    if data.start is None:
        return None, []
    source = str(settings.protocol.source if data.pretrained else settings.trainer.init_from)
    judged = {split.person.id: split.test for fold in plan.folds for split in fold.splits} or plan.final.population
    counts = {person: count_seen(data.start, acts) for person, acts in judged.items()}
    mark = {"source": source, "acts": sum(counts.values()), "of": sum(map(len, judged.values()))}
    if mark["acts"]:
        return mark | {"people": [person for person, count in counts.items() if count]}, []
    if data.start.get(SEEN):
        return None, []
    if data.start.get("dataset") == settings.dataset.title:
        return mark | {"acts": None, "people": []}, []
    return None, [f"{Path(source).name} does not list its training acts. Make sure that this test is not among them."]
