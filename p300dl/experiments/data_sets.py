"""From a dataset's config to the recordings of each of its data sets."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import permutations
from pathlib import Path
from typing import Any

from p300dl.core.channels.kinds import plain_names
from p300dl.core.errors import P300Error, listing, require
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.datasets.identity import short_names
from p300dl.datasets.published.catalogue import SETS
from p300dl.datasets.published.moabb import moabb_recordings
from p300dl.datasets.published.named import named_recordings
from p300dl.datasets.selection import Selection, is_condition
from p300dl.datasets.simulator import simulate
from p300dl.experiments.config.settings import DatasetSettings
from p300dl.formats.registry import as_stated, find_recordings, read

InMemory = Recording | Iterable[Recording] | Mapping[str, Recording | Iterable[Recording]]
Memory = dict[str, list[Recording]]
"""Recordings in memory, by data set."""


def as_memory(given: InMemory) -> Memory:
    def listed(value: Any) -> list[Recording]:
        items = list(value) if isinstance(value, list | tuple | Iterator) else [value]
        for item in items:
            expected = "a Recording, a list of them, or such lists by name. Make one with read, from_mne or from_arrays"
            require(isinstance(item, Recording), "recordings", type(item).__name__, expected)
        require(items, "recordings", items, "one recording or more")
        return items

    if isinstance(given, Mapping) and given:
        return {str(name): listed(own) for name, own in given.items()}
    return {"": listed(given)}


def as_list(value: list[str] | str | None) -> list[str]:
    return [value] if isinstance(value, str) else value or []


@dataclass(frozen=True)
class DataSet:
    """The chosen recordings of one set, read anew each time that it is iterated."""

    settings: DatasetSettings
    selection: Selection
    memory: Sequence[Recording] = ()

    def __iter__(self) -> Iterator[Recording]:
        """With a ``test_condition``, that condition is everyone's last session."""
        conditions, tested = as_list(self.settings.condition), self.settings.test_condition
        conditions = [*conditions, tested] if tested and conditions else conditions
        for recording in self._read(replace(self.selection, conditions=conditions)):
            side = "test" if tested and is_condition(recording.condition, tested) else "calibration"
            yield replace(recording, session=f"{side} {recording.condition}") if tested else recording

    def _read(self, selection: Selection) -> Iterator[Recording]:
        dataset, path = self.settings, self.settings.path
        if dataset.name in SETS and not isinstance(path, list):
            return named_recordings(SETS[dataset.name], selection, path=path, url=dataset.url, **dataset.reading)
        if dataset.name == "moabb":
            require(dataset.code, "dataset.code", dataset.code, "a data set of MOABB, such as BNCI2014_009")
            return selection.apply(moabb_recordings(str(dataset.code), selection.subjects, **dataset.reading))
        if dataset.name in ("demo", "memory"):
            return selection.apply(map(self._with_channels, self._without_files()))
        if path is None:
            raise P300Error(
                f"dataset={dataset.name} needs dataset.path=FILE_OR_FOLDER. dataset=demo runs without data."
            )
        only, places = "ny" if dataset.name == "ny" else dataset.format, path if isinstance(path, list) else [path]
        files = [file for place in places for file in find_recordings(str(place), only)]
        return selection.apply(read(file, **dataset.reading) for file in files)

    def _without_files(self) -> Iterable[Recording]:
        dataset = self.settings
        if dataset.name == "demo":
            options = {"n_acts": dataset.n_acts, "n_rounds": dataset.n_rounds, "strength": dataset.strength}
            return (simulate(person, **options) for person in range(dataset.n_people))  # type: ignore[arg-type]
        if not self.memory:
            raise P300Error(
                "dataset=memory stands for recordings that Python passed in. Give them again, as "
                "p300dl.train(recordings=...), or use dataset=files."
            )
        return self.memory

    def _with_channels(self, recording: Recording) -> Recording:
        """Plain names are picked later. Positions and the like are a reader's to resolve."""
        channels = self.settings.channels
        return (
            as_stated(recording, ReadOptions(channels=channels))
            if channels and not plain_names(channels)
            else recording
        )


def named_or_path(dataset: DatasetSettings, place: str) -> DatasetSettings:
    is_published = place in SETS and not Path(place).exists()
    return replace(dataset, name=place, path=None) if is_published else replace(dataset, path=place)


def _are_files_of_one_folder(entries: list) -> bool:
    files = {Path(entry).expanduser().absolute() for entry in entries if isinstance(entry, str)}
    return len(files) == len(entries) and all(map(Path.is_file, files)) and len({file.parent for file in files}) == 1


def parts_of(dataset: DatasetSettings) -> dict[str, DatasetSettings]:
    """Each entry of ``dataset.path`` with the options that hold for it, under the name that its people get."""
    if not isinstance(dataset.path, list) or _are_files_of_one_folder(dataset.path):
        return {"": dataset}
    parts, blank = [], DatasetSettings()
    for entry in dataset.path:
        if isinstance(entry, str):
            parts.append(named_or_path(dataset, entry))
        else:
            own = {one.name: getattr(entry, one.name) for one in fields(entry)}
            stated = {key: value for key, value in own.items() if key == "path" or value != getattr(blank, key)}
            parts.append(replace(dataset, **stated))
    places = [
        Path(str(part.path)).expanduser().resolve().parts if part.path else (part.code or part.name,) for part in parts
    ]
    if twice := {Path(*inner) for outer, inner in permutations(places, 2) if inner[: len(outer)] == outer}:
        raise P300Error(
            f"dataset.path lists {listing(sorted(twice))} twice, by itself or within a folder. List it once."
        )
    return dict(zip(short_names(places) if len(parts) > 1 else [""], parts, strict=True))


def selection_of(dataset: DatasetSettings) -> Selection:
    return Selection(as_list(dataset.subjects), dataset.exclude)


def data_sets(dataset: DatasetSettings, memory: Memory | None = None) -> dict[str, DataSet]:
    parts = dict.fromkeys(memory, dataset) if memory else parts_of(dataset)
    sets = {}
    for name, selection in selection_of(dataset).by_set(list(parts)).items():
        has_its_own = selection_of(parts[name]) != selection_of(dataset)
        own = selection_of(parts[name]) if has_its_own else selection
        sets[name] = DataSet(parts[name], own, (memory or {}).get(name, ()))
    return sets
