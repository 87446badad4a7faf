"""A speller whose events are channels of the signal, as in bigP3BCI's EDF files.

Beside ``EEG_Fz`` and so on, they have BCI2000's states, and a channel for each symbol, named like ``H_2_2`` after its
row and column, which is 1 while a flash lights it. ``StimulusCode`` is no group there: it may merely count flashes.
"""

import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.recordings.acts import UNKNOWN, Acts, as_calibration, runs
from p300dl.core.recordings.estimate import estimate_acts
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.events.event_map import mapped_acts
from p300dl.events.flash_table import no_flashes, reconciled
from p300dl.events.grouping import rounds_from_groups
from p300dl.events.triggers import acts_from_phase, onsets_of

log = logging.getLogger(__name__)

_BEGIN, _TYPE, _CODE, _PHASE, _TARGET = (
    "StimulusBegin",
    "StimulusType",
    "StimulusCode",
    "PhaseInSequence",
    "CurrentTarget",
)
_EEG = "EEG_"
_SYMBOL = re.compile(r"(.*)_(\d{1,2})_(\d{1,2})")
_FILE_NAME = re.compile(r"([A-Z]\d?_\d+)_SE(\d+)_(.+)_(Train|Test)\d+")
_SAMPLES_AT_ONCE = 2**15


def has_states(raw: Any) -> bool:
    return {_BEGIN, _TYPE} <= set(raw.ch_names)


def eeg_names(names: list[str]) -> dict[str, str]:
    """The electrode of each channel that is marked as EEG. The others hold symbols, states or eye tracking."""
    return {name: name.removeprefix(_EEG).replace("FP", "Fp") for name in names if name.startswith(_EEG)}


def acts_from_states(raw: Any, source: str, options: ReadOptions) -> Acts:
    """A flash begins where ``StimulusBegin`` rises, and an act is a stretch in which ``PhaseInSequence`` is 2."""
    sfreq, begin = raw.info["sfreq"], raw.get_data([_BEGIN])[0]
    gain = 1e6 if np.abs(begin).max() < 1e-3 and _declares_volts(raw) else 1.0
    sample = onsets_of(begin * gain > 0.5)
    if not len(sample):
        log.warning("%s: no flash was found, since its channel %s never rises.", source, _BEGIN)
        return no_flashes()
    cells = {(int(found[2]), int(found[3])): found for found in map(_SYMBOL.fullmatch, raw.ch_names) if found}
    places = sorted(cells)
    states = [name for name in (_TYPE, _CODE, _TARGET) if name in raw.ch_names]
    values = np.round(gain * _at(raw, [*states, *(cells[place][0] for place in places)], sample)).astype(int)
    state, lit = dict(zip(states, values, strict=False)), values[len(states) :].T > 0
    if _CODE in state and (options.codes or options.events is not None):
        return mapped_acts(zip(sample.tolist(), state[_CODE].tolist(), strict=True), sfreq, source, options)
    # Free spelling calls every flash a non-target.
    label = np.where(state[_TYPE].any(), state[_TYPE] > 0, UNKNOWN)
    if not lit.any():
        return estimate_acts(sample, label, sfreq, source)
    phase = np.round(gain * raw.get_data([_PHASE])[0]) if _PHASE in raw.ch_names else np.zeros(0)
    act = acts_from_phase(phase, sample, sfreq)
    # CurrentTarget counts from 1 along the rows.
    width = max(column for _, column in places)
    by_number = {(row - 1) * width + column: index for index, (row, column) in enumerate(places)}
    target, offered, priors = np.full(len(sample), UNKNOWN), lit.any(axis=0), {}
    for rows in runs(act):
        if options.targets and _TARGET in state:
            target[rows] = by_number.get(int(np.median(state[_TARGET][rows])), UNKNOWN)
        if (lit[rows].any(axis=0) != offered).any():  # the speller stopped early, or chose its own flashes
            priors[int(act[rows.start])] = offered / offered.sum()
    return reconciled(
        source,
        sample=sample,
        act=act,
        round=rounds_from_groups(lit, act),
        lit=lit,
        target=target,
        label=np.where(options.targets, label, UNKNOWN),
        priors=priors,
        candidates=tuple(cells[place][1] for place in places),
        positions=[(column - 1, row - 1) for row, column in places],
    )


def _declares_volts(raw: Any) -> bool:
    """MNE turns states into volts if the file calls them µV."""
    return getattr(raw, "_orig_units", {}).get(_BEGIN, "").endswith("V")


def _at(raw: Any, names: list[str], sample: np.ndarray) -> np.ndarray:
    """(channels, flashes), read piece by piece, since these channels are several times as many as the EEG's."""
    pieces = [sample[part] for part in runs(sample // _SAMPLES_AT_ONCE)]
    picks = [raw.ch_names.index(name) for name in names]
    return np.hstack([raw.get_data(picks, int(own[0]), int(own[-1]) + 1)[:, own - own[0]] for own in pieces])


def as_in_data_set(recording: Recording, path: Path) -> Recording:
    """With the person, session and condition of a name such as ``A_01_SE001_CB_Train01``, whose acts calibrate."""
    if not (found := _FILE_NAME.match(path.stem)):
        return recording
    acts = as_calibration(recording.acts) if found[4] == "Train" else recording.acts
    return replace(recording, subject=found[1], session=str(int(found[2])), condition=found[3], acts=acts)
