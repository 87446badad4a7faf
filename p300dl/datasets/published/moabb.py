"""Any P300 data set of MOABB, through the optional extra ``moabb``. MOABB downloads and caches the files itself."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, collected_warnings, first_line, hint, import_extra, listing, reading
from p300dl.core.recordings.acts import UNKNOWN, Acts, as_calibration
from p300dl.core.recordings.estimate import acts_from_pauses
from p300dl.core.recordings.labels import class_of
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.datasets.published.moabb_stimuli import STIMULI
from p300dl.datasets.published.reading import read_each, with_checked_unit
from p300dl.datasets.selection import Selection
from p300dl.events.grouping import rounds_from_stimuli
from p300dl.events.marker_acts import acts_from_markers
from p300dl.events.triggers import onsets_of
from p300dl.formats.mne.raw import signal_of
from p300dl.formats.registry import as_stated
from p300dl.formats.series.stimuli import Speller, stimulus_acts

log = logging.getLogger(__name__)

TRAINABLE = (
    "BI2012", "BI2013a", "BI2014a", "BI2014b", "BI2015a", "BI2015b", "Cattan2019_VR", "Chailloux2020",
    "GuttmannFlury2025_P300", "Huebner2017", "Huebner2018", "Lee2024_AC", "Lee2024_BS", "Lee2024_DL", "Lee2024_EL",
    "Lee2024_TV", "RomaniBF2025ERP", "Speier2017",
)  # fmt: skip
"""The sets of visual selection that MOABB lists as CC BY or CC0, so that a model trained on them may be passed on."""

# The trigger channels in which MOABB keeps stimulus ids, raised by 2.
_STIMULUS_CHANNELS = ("Flash stim", "Flash")
# The 6 × 6 spellers among those sets, and whether their ids begin with the columns. The others show one
# stimulus at a time.
_SPELLERS = {"BNCI2014_008": False, "BNCI2014_009": False, "BNCI2015_003": True}
# MOABB's loaders of these drop the groups, and cut Cattan2019's acts into single rounds. Our readers open their files.
_READ_BY_US = ("BI2014a", "Cattan2019_VR", "Mainsah2025_")


def moabb_recordings(name: str, subjects: Sequence[object] = (), **options: Any) -> Iterator[Recording]:
    """One recording for each run of the set, such as ``BNCI2014_009``.

    ``subjects`` are ids or ranges; none means all. ``options`` are those of :func:`p300dl.read`.
    """
    dataset, selection = _dataset(name), Selection(subjects or ())
    selection.check_people(map(str, dataset.subject_list))
    for subject in (one for one in dataset.subject_list if selection.has_person(str(one))):
        if type(dataset).__name__.startswith(_READ_BY_US):
            recordings = read_each(_files(dataset, subject, "*"), name, options)
        else:
            recordings = _runs(dataset, subject, ReadOptions(**options))
        yield from (replace(recording, subject=str(subject)) for recording in recordings)


@contextmanager
def _loading(dataset: Any, subject: int) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each set has a downloader and a parser of its own
        raise P300Error(
            f"MOABB could not load subject {subject} of {type(dataset).__name__} ({first_line(error)}). Check the "
            "network, or put the files in MOABB's folder (MNE_DATA)."
        ) from error


def _files(dataset: Any, subject: int, pattern: str) -> list[Path]:
    """A person's files whose names match, downloaded if need be. MOABB names files or folders, one or several."""
    with _loading(dataset, subject):
        named = dataset.data_path(subject)
    places = [Path(place) for place in (named if isinstance(named, list) else [named])]
    files = [file for place in places for file in (sorted(place.rglob("*")) if place.is_dir() else [place])]
    return [file for file in files if file.is_file() and file.match(pattern.format(subject=subject))]


def _runs(dataset: Any, subject: int, stated: ReadOptions) -> Iterator[Recording]:
    name = type(dataset).__name__
    with _loading(dataset, subject):
        sessions = dataset.get_data(subjects=[subject])[subject]
    stored = list(_stored_acts(dataset, subject))
    for session, runs in sessions.items():
        for run, raw in runs.items():
            source = f"MOABB's {name}, subject {subject}, {session}/{run}"
            recording = replace(_run(dataset, raw, run, stored, source, stated), session=str(session))
            yield with_checked_unit(as_stated(recording, stated), name, stated)


def _stored_acts(dataset: Any, subject: int) -> Iterator[Acts]:
    """The acts of each of a person's files, for a set whose files say what each flash lit."""
    name = type(dataset).__name__
    listed = next((entry for start, entry in STIMULI.items() if name.startswith(start)), None)
    if listed is None:
        return
    pattern, read_acts = listed
    for file in _files(dataset, subject, pattern):
        try:
            # A file may hold more than MOABB loads of it, and faults there are of no concern.
            with reading(file, "a list of stimuli"), collected_warnings():
                acts = read_acts(file)
        except P300Error as error:
            log.warning("%s", error)
        else:
            yield acts


def _dataset(name: str) -> Any:
    datasets = import_extra("moabb.datasets", "moabb", "dataset=moabb")
    classes = {key: kind for key, kind in vars(datasets).items() if hasattr(kind, "get_data")}
    found = [kind for key, kind in classes.items() if key.casefold() == str(name).casefold().replace("-", "_")]
    if not found:
        raise P300Error(
            f"MOABB has no data set {name}. Give a class's name, such as BNCI2014_009.{hint(name, classes)}"
        )
    dataset = found[0]()
    if dataset.paradigm != "p300":
        raise P300Error(f"MOABB's {name} has the paradigm {dataset.paradigm}, and p300dl is a P300 tool.")
    if {0, 1} - set(map(class_of, dataset.event_id)):
        raise P300Error(f"MOABB's {name} has the events {listing(dataset.event_id)}, not Target and NonTarget.")
    return dataset


def _run(dataset: Any, raw: Any, run: str, stored: list[Acts], source: str, options: ReadOptions) -> Recording:
    # MOABB annotates each flash at the start of its epoch, which may lie before the flash.
    sfreq, notes = raw.info["sfreq"], raw.annotations
    sample = np.round(notes.onset * sfreq).astype(int) - raw.first_samp - int(dataset.interval[0] * sfreq)
    events = [(at, text) for at, text in zip(sample.tolist(), notes.description, strict=True) if class_of(text) >= 0]
    acts = _matching(stored, events, raw.first_samp)
    if acts is None and stored:
        log.warning("%s: its flashes fit none of the lists of stimuli, so its selections are estimated.", source)
    if acts is None:
        acts = _acts_with_stimuli(type(dataset).__name__, raw, events, source)
    if acts is None:
        acts = acts_from_markers(events, sfreq, source, options)
    elif run.endswith("train"):
        acts = as_calibration(acts)
    return replace(signal_of(raw, options, source)[0], acts=acts)


def _matching(stored: list[Acts], events: list[tuple[int, str]], first_sample: int) -> Acts | None:
    """The acts of the file that a run came from: its flashes have the run's labels, and its times if it has any."""
    sample = np.array([at for at, _ in events], int)
    label = np.array([class_of(text) for _, text in events])
    for acts in stored:
        rows = np.arange(len(acts))
        if acts.timed:
            rows = np.flatnonzero(np.isin(acts.sample, sample + first_sample))
        if len(rows) and np.array_equal(acts.label[rows], label):
            return replace(acts.take(rows), sample=sample, timed=True)
    return None


def _acts_with_stimuli(name: str, raw: Any, events: list[tuple[int, str]], source: str) -> Acts | None:
    """None where MOABB keeps no stimulus ids, or where they do not explain the labels."""
    channel = next((one for one in _STIMULUS_CHANNELS if one in raw.ch_names), None)
    if channel is None:
        return None
    ids, labels = raw.get_data(channel)[0].astype(int), {at: class_of(text) for at, text in events}
    sample, sfreq = onsets_of(ids), raw.info["sfreq"]
    label = np.array([labels.get(at, UNKNOWN) for at in sample.tolist()], int)
    if name in _SPELLERS:
        return stimulus_acts(sample, ids[sample] - 2, label, Speller((6, 6), _SPELLERS[name]), sfreq, source)
    shown, stimulus = np.unique(ids[sample], return_inverse=True)
    act, lit = acts_from_pauses(sample, sfreq), np.eye(len(shown), dtype=bool)[stimulus]
    acts = Acts.build(sample=sample, act=act, round=rounds_from_stimuli(stimulus, act), lit=lit, label=label)
    return acts if 2 * (acts.target >= 0).sum() > len(acts) else None
