"""Any P300 data set of MOABB, through the optional extra ``moabb``. MOABB downloads and caches the files itself."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from p300dl.core.channels.matching import amplitude_fault
from p300dl.core.channels.signals import typical_amplitude
from p300dl.core.errors import P300Error, first_line, hint, import_extra, listing
from p300dl.core.recordings.acts import UNKNOWN, Acts
from p300dl.core.recordings.estimate import acts_from_pauses
from p300dl.core.recordings.labels import class_of
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.datasets.selection import Selection
from p300dl.events.grouping import rounds_from_stimuli
from p300dl.events.triggers import onsets_of
from p300dl.formats.mne.raw import from_raw
from p300dl.formats.registry import as_stated, checked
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


def moabb_recordings(name: str, subjects: Sequence[object] = (), **options: Any) -> Iterator[Recording]:
    """One recording for each run of the set, such as ``BNCI2014_009``.

    ``subjects`` are ids or ranges; none means all. ``options`` are those of :func:`p300dl.read`.
    """
    dataset, stated, selection = _dataset(name), ReadOptions(**options), Selection(subjects or ())
    selection.check_people(map(str, dataset.subject_list))
    for subject in (one for one in dataset.subject_list if selection.has_person(str(one))):
        try:
            sessions = dataset.get_data(subjects=[subject])[subject]
        except Exception as error:  # each set has a downloader and a parser of its own
            raise P300Error(
                f"MOABB could not load subject {subject} of {name} ({first_line(error)}). Check the network, or put "
                "the files in MOABB's folder (MNE_DATA)."
            ) from error
        for session, runs in sessions.items():
            for run, raw in runs.items():
                recording = _run(dataset, raw, run, f"MOABB's {name}, subject {subject}, {session}/{run}", stated)
                if stated.unit is None:
                    recording = _in_microvolts(recording, name)
                recording = replace(recording, subject=str(subject), session=str(session))
                yield checked(as_stated(recording, stated), stated)


def _in_microvolts(recording: Recording, name: str) -> Recording:
    """MOABB hands BI2013a's stored numbers to MNE as volts, where it scales those of its sister sets from µV.

    It has done so with other sets too. The two units are a million apart, so the amplitude leaves no doubt.
    """
    amplitude = typical_amplitude(recording.data, recording.sfreq)
    if not amplitude_fault(amplitude) or amplitude_fault(amplitude / 1e6):
        return recording
    log.warning("MOABB gives %s as volts, but the numbers can only be µV, and are read as such.", name)
    return replace(recording, data=recording.data / np.float32(1e6))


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


def _run(dataset: Any, raw: Any, run: str, source: str, options: ReadOptions) -> Recording:
    # MOABB annotates each flash at the start of its epoch, which may lie before the flash.
    sfreq, notes = raw.info["sfreq"], raw.annotations
    sample = np.round(notes.onset * sfreq).astype(int) - raw.first_samp - int(dataset.interval[0] * sfreq)
    events = [(at, text) for at, text in zip(sample.tolist(), notes.description, strict=True) if class_of(text) >= 0]
    acts = _acts_with_stimuli(type(dataset).__name__, raw, events, source)
    if acts is None:
        return from_raw(raw, options, source, events=events)
    calibration = tuple(np.unique(acts.act).tolist()) if run.endswith("train") else ()
    return replace(from_raw(raw, options, source, events=()), acts=replace(acts, calibration=calibration))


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
