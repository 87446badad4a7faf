"""Continuous signal in whatever MNE opens: FIF, EDF, BDF, GDF, BrainVision, EEGLAB and others."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.channels.kinds import is_asked_for
from p300dl.core.channels.matching import to_microvolts
from p300dl.core.errors import P300Error, collected_warnings
from p300dl.core.recordings.acts import Acts
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.events.epoch_acts import EpochEvents, epoch_acts
from p300dl.events.flash_table import no_flashes
from p300dl.events.marker_acts import acts_from_markers
from p300dl.events.triggers import events_of_triggers
from p300dl.formats.guards import require_plausible_size
from p300dl.formats.mne import bids, speller_states
from p300dl.formats.mne.common import apply_projectors, eeg_picks, identity, reading_with_mne
from p300dl.formats.mne.events import (
    annotated,
    edf_record_starts,
    given_events,
    place_in_records,
    segment_events,
    trigger_picks,
    without_amplifier_state,
)
from p300dl.formats.mne.probe import content_of
from p300dl.formats.series.event_list import MNE_EVENTS, SignalTiming

log = logging.getLogger(__name__)

TimedEvents = Sequence[tuple[int, Any]]
"""Samples from the signal's start, each with a code or a text."""

_KINDS = {
    ".edf": "EDF",
    ".bdf": "BDF",
    ".gdf": "GDF",
    ".vhdr": "BrainVision (.vhdr, .vmrk and .eeg)",
    ".set": "an EEGLAB set",
}
_VALUES_AT_ONCE = 2**22  # MNE hands out float64, so a whole file at once would treble the memory


def recognise(path: Path) -> bool:
    return not path.name.lower().endswith((".fif", ".fif.gz", ".set")) or content_of(path) == "raw"


def read(path: Path, options: ReadOptions) -> Recording:
    import mne

    events = None
    if str(options.events).lower().endswith(MNE_EVENTS):
        with reading_with_mne(listed := Path(str(options.events)).expanduser(), "MNE's events"):
            events, options = mne.read_events(listed), replace(options, events=None)
    with reading_with_mne(path, _KINDS.get(path.suffix.lower(), "a raw recording of MNE")):
        return from_raw(_open(path), options, str(path), path, events)


def timing(path: Path, options: ReadOptions) -> SignalTiming:
    """Annotations may be mere remarks, so they count as triggers only if asked for."""
    with reading_with_mne(path, "a raw recording of MNE"):
        raw = _open(path)
        lines = trigger_picks(raw.info, None, str(path))
        events = _coded(raw, raw.get_data(lines), lines, str(path), options) if lines else []
        if not events and options.events_from == "trigger":
            events = _annotations(raw, path, str(path))[0]
    triggers = sorted({at for at, _ in events})
    return SignalTiming(str(path), raw.n_times, raw.info["sfreq"], triggers=triggers, cropped=raw.first_time)


def _open(path: Path) -> Any:
    import mne

    ending = path.suffix.lower()
    # A gzip stream cannot be read piece by piece.
    keywords = {"infer_types": True} if ending in (".edf", ".bdf") else {"preload": ending == ".gz"}
    try:
        raw = mne.io.read_raw(path, **keywords)
    except Exception as error:
        if "infer_types" not in keywords or not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        raw = mne.io.read_raw(path, **keywords, encoding="latin1")
    bids.apply_channels(path, raw.info)
    return raw


def signal_of(
    raw: Any, options: ReadOptions, source: str, path: Path | None = None, lines: Sequence[int] = ()
) -> tuple[Recording, np.ndarray, TimedEvents]:
    """The signal without flashes, the channels at ``lines`` (channels, samples), and the annotations."""
    sfreq = float(raw.info["sfreq"])
    picks, has_states = eeg_picks(raw.info, source, options.channels), speller_states.has_states(raw)
    electrodes = speller_states.eeg_names(raw.ch_names) if has_states else {}
    if electrodes:
        picks = [at for at in picks if (name := raw.ch_names[at]) in electrodes or is_asked_for(name, options.channels)]
    names = [raw.ch_names[pick] for pick in picks]
    if path is not None:  # the signal may lie in a file of its own
        require_plausible_size(Path(raw.filenames[0] or path), 4 * len(picks) * int(raw.n_times))
    data, triggers = _load(raw, picks, _gains(raw, names, path, options), list(lines))
    apply_projectors(data, raw.info, picks, source)
    notes, breaks = _annotations(raw, path, source)
    signal = Recording(
        data,
        sfreq,
        tuple(electrodes.get(name, name) for name in names),
        no_flashes(),
        breaks=tuple(sorted({at for at in breaks if 0 < at < data.shape[1]})),
        source=source,
        bads=tuple(electrodes.get(name, name) for name in raw.info["bads"]),
        **identity(path, raw.info),
    )
    return signal, triggers, notes


def from_raw(
    raw: Any, options: ReadOptions, source: str, path: Path | None = None, events: np.ndarray | None = None
) -> Recording:
    """An ``mne.io.Raw``, opened from ``path`` if any, as a recording. MNE's ``events`` replace its own."""
    lines = trigger_picks(raw.info, options.markers, source)
    signal, triggers, notes = signal_of(raw, options, source, path, lines)
    if events is not None:
        with collected_warnings():  # of triggers that are not used
            own = [*notes, *_coded(raw, triggers, lines, source, replace(options, markers=""))]
        return replace(signal, acts=_acts(given_events(events, own, raw, source), [], raw, source, options))
    if speller_states.has_states(raw):
        recording = replace(signal, acts=speller_states.acts_from_states(raw, source, options))
        return speller_states.as_in_data_set(recording, path) if path else recording
    if path and options.markers is None and (rows := bids.event_rows(path, signal.sfreq)):
        listed = [(at, bids.event_text(cells)) for at, _, cells in rows]
        return replace(signal, acts=_acts(listed, rows, raw, source, options))
    if segments := segment_events(notes, int(raw.n_times), signal.sfreq):
        return _as_epochs(signal, segments, options)
    coded = _coded(raw, triggers, lines, source, options)
    if options.markers is None:
        noted = set(notes)
        coded = [*notes, *(event for event in coded if (event[0], str(event[1])) not in noted)]
    return replace(signal, acts=_acts(coded, [], raw, source, options))


def _as_epochs(signal: Recording, segments: EpochEvents, options: ReadOptions) -> Recording:
    acts, rows = epoch_acts(segments, signal.source, options)
    data = signal.data.reshape(len(signal.ch_names), -1, segments.length).swapaxes(0, 1)
    tmin = -segments.sample[0] / signal.sfreq
    return replace(signal, data=data[rows] if len(rows) else data, acts=acts, breaks=(), tmin=float(tmin))


def _coded(raw: Any, triggers: np.ndarray, lines: list[int], source: str, options: ReadOptions) -> TimedEvents:
    """The events in ``triggers`` (channels, samples), which are the channels at ``lines``."""
    if any(str(file).lower().endswith(".bdf") for file in raw.filenames):
        triggers = without_amplifier_state(triggers)
    return events_of_triggers(triggers, [raw.ch_names[line] for line in lines], raw.info["sfreq"], source, options)


def _acts(events: TimedEvents, rows: bids.Rows, raw: Any, source: str, options: ReadOptions) -> Acts:
    events = events_within(events, raw.n_times, source)
    stated = None
    if options.events is None and not options.codes:
        stated = bids.stated_acts([row for row in rows if 0 <= row[0] < raw.n_times], source, options.targets)
    return acts_from_markers(events, float(raw.info["sfreq"]), source, options) if stated is None else stated


def _gains(raw: Any, names: list[str], path: Path | None, options: ReadOptions) -> np.ndarray:
    """The factors from MNE's numbers to µV. A stated unit is that of the stored numbers, so MNE's scaling is undone."""
    if options.unit is None:
        return np.full(len(names), 1e6)
    ending = path.suffix.lower() if path else ""
    if ending == ".gdf":  # MNE does not publish the factors that it took from the file's units
        volts = dict(zip(raw.ch_names, raw._raw_extras[0]["units"], strict=True))
        return np.array([options.gain() / volts[name] for name in names])
    declared = getattr(raw, "_orig_units", None) if ending in _KINDS else None
    units = ["uV" if ending == ".set" else (declared or {}).get(name, "V") for name in names]
    return np.array([options.gain() * 1e6 / to_microvolts(unit if unit.endswith("V") else "V") for unit in units])


def _load(raw: Any, picks: list[int], gains: np.ndarray, lines: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The signal in µV and the trigger channels, each (channels, samples)."""
    data, triggers = np.empty((len(picks), raw.n_times), np.float32), np.empty((len(lines), raw.n_times))
    step = max(1, _VALUES_AT_ONCE // len(raw.ch_names))
    wanted, place = np.unique([*picks, *lines], return_inverse=True)  # a trigger may have the type EEG
    for start in range(0, raw.n_times, step):
        piece = raw.get_data(wanted, start, min(start + step, raw.n_times))[place]
        data[:, start : start + step] = piece[: len(picks)] * gains[:, None]
        triggers[:, start : start + step] = piece[len(picks) :]
    return data, triggers


def _annotations(raw: Any, path: Path | None, source: str) -> tuple[TimedEvents, list[int]]:
    import mne

    sfreq = raw.info["sfreq"]
    starts = edf_record_starts(path) if path and path.suffix.lower() in (".edf", ".bdf") else None
    if starts is None:
        return annotated(raw.annotations, raw.annotations.onset * sfreq - raw.first_samp, sfreq, source)
    notes = mne.read_annotations(path, encoding="latin1")
    position, gaps = place_in_records(notes.onset, starts, raw.n_times, sfreq)
    events, breaks = annotated(notes, position, sfreq, source)
    return events, breaks + gaps


def events_within(events: TimedEvents, n_samples: int, source: str) -> TimedEvents:
    """The events inside the signal, in time order."""
    inside = sorted((event for event in events if 0 <= event[0] < n_samples), key=lambda event: event[0])
    if events and not inside:
        samples = [at for at, _ in events]
        raise P300Error(
            f"{source}: its events run from sample {min(samples)} to {max(samples)}, the signal from 0 to "
            f"{n_samples - 1}. Check that they belong together and share a clock."
        )
    if len(inside) < len(events):
        log.warning("%s: left out %d events that lie outside the signal.", source, len(events) - len(inside))
    return inside
