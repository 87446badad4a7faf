"""Continuous signal in whatever MNE opens: FIF, EDF, BDF, GDF, BrainVision, EEGLAB and others."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.channels.kinds import is_asked_for
from p300dl.core.channels.matching import to_microvolts
from p300dl.core.errors import collected_warnings
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.events.epoch_acts import EpochEvents, epoch_acts
from p300dl.events.flash_table import no_flashes
from p300dl.events.marker_acts import acts_from_markers
from p300dl.formats.guards import events_within, require_plausible_size
from p300dl.formats.mne import bids, speller_states
from p300dl.formats.mne.common import apply_projectors, eeg_picks, identity, reading_with_mne
from p300dl.formats.mne.events import (
    TimedEvents,
    annotations_of,
    given_events,
    segment_events,
    trigger_picks,
    triggers_of,
)
from p300dl.formats.mne.probe import content_of
from p300dl.formats.series.event_list import MNE_EVENTS, SignalTiming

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


def read_signal(path: Path, options: ReadOptions) -> tuple[Recording, SignalTiming]:
    """For listed events. Annotations may be mere remarks, so they count as triggers only if asked for."""
    with reading_with_mne(path, _KINDS.get(path.suffix.lower(), "a raw recording of MNE")):
        raw = _open(path)
        signal, notes = signal_of(raw, options, str(path), path)
        events = _all_triggers(raw, trigger_picks(raw.info, None, str(path)), str(path), options)
    if segments := segment_events(notes, int(raw.n_times), signal.sfreq):
        signal = _as_epochs(signal, segments, options)
    elif speller_states.has_states(raw):
        signal = speller_states.as_in_data_set(signal, path)
    if not events and options.events_from == "trigger":
        events = [*notes]
    triggers = sorted({at for at, _ in events})
    return signal, SignalTiming(str(path), raw.n_times, signal.sfreq, triggers=triggers, cropped=raw.first_time)


def _all_triggers(raw: Any, lines: list[int], source: str, options: ReadOptions) -> TimedEvents:
    """Where they are not the flashes, no line has to be chosen, and nobody needs to hear of their faults."""
    with collected_warnings():
        return triggers_of(raw, lines, source, replace(options, markers=""))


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
    raw: Any, options: ReadOptions, source: str, path: Path | None = None
) -> tuple[Recording, list[tuple[int, str]]]:
    """The signal without flashes, and the annotations that are events."""
    sfreq = float(raw.info["sfreq"])
    picks = eeg_picks(raw.info, source, options.channels)
    electrodes = speller_states.eeg_names(raw.ch_names) if speller_states.has_states(raw) else {}
    if electrodes:
        picks = [at for at in picks if (name := raw.ch_names[at]) in electrodes or is_asked_for(name, options.channels)]
    names = [raw.ch_names[pick] for pick in picks]
    if path is not None:  # the signal may lie in a file of its own
        require_plausible_size(Path(raw.filenames[0] or path), 4 * len(picks) * int(raw.n_times))
    data = _load(raw, picks, _gains(raw, names, path, options))
    apply_projectors(data, raw.info, picks, source)
    notes, breaks = annotations_of(raw, path, source)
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
    return signal, notes


def from_raw(
    raw: Any, options: ReadOptions, source: str, path: Path | None = None, events: np.ndarray | None = None
) -> Recording:
    """An ``mne.io.Raw``, opened from ``path`` if any, as a recording. MNE's ``events`` replace its own."""
    lines = trigger_picks(raw.info, options.markers, source)
    signal, notes = signal_of(raw, options, source, path)
    rows: bids.Rows = []
    if events is not None:
        timed = given_events(events, [*notes, *_all_triggers(raw, lines, source, options)], raw, source)
    elif speller_states.has_states(raw):
        recording = replace(signal, acts=speller_states.acts_from_states(raw, source, options))
        return speller_states.as_in_data_set(recording, path) if path else recording
    elif path and options.markers is None and (rows := bids.event_rows(path, signal.sfreq)):
        timed = [(at, bids.event_text(cells)) for at, _, cells in rows]
    elif segments := segment_events(notes, int(raw.n_times), signal.sfreq):
        return _as_epochs(signal, segments, options)
    else:
        timed = triggers_of(raw, lines, source, options)
        if options.markers is None:
            noted = set(notes)
            timed = [*notes, *((at, code) for at, code in timed if (at, str(code)) not in noted)]
    timed = events_within(timed, raw.n_times, source)
    stated = bids.stated_acts(rows, raw.n_times, source, options)
    return replace(signal, acts=stated or acts_from_markers(timed, signal.sfreq, source, options))


def _as_epochs(signal: Recording, segments: EpochEvents, options: ReadOptions) -> Recording:
    acts, rows = epoch_acts(segments, signal.source, options)
    data = signal.data.reshape(len(signal.ch_names), -1, segments.length).swapaxes(0, 1)
    tmin = -segments.sample[0] / signal.sfreq
    return replace(signal, data=data[rows] if len(rows) else data, acts=acts, breaks=(), tmin=float(tmin))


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


def _load(raw: Any, picks: list[int], gains: np.ndarray) -> np.ndarray:
    """(channels, samples) in µV."""
    data = np.empty((len(picks), raw.n_times), np.float32)
    step = max(1, _VALUES_AT_ONCE // len(raw.ch_names))
    for start in range(0, raw.n_times, step):
        data[:, start : start + step] = raw.get_data(picks, start, min(start + step, raw.n_times)) * gains[:, None]
    return data
