"""Ready-cut epochs of MNE (``-epo.fif``) and EEGLAB (``.set``). MNE's may carry the act table's columns as metadata."""

import json
import logging
from collections import Counter
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.options import comma_separated
from p300dl.core.recordings.acts import Acts, runs
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.core.storage.files import plain
from p300dl.events.epoch_acts import EpochEvent, EpochEvents, dropped_flashes, epoch_acts, events_by_epoch, is_clock
from p300dl.events.event_rules import event_keys
from p300dl.formats.mne.common import apply_projectors, eeg_picks, identity, reading_with_mne
from p300dl.formats.mne.probe import content_of, eeglab_fields
from p300dl.formats.ny.act_table import COLUMNS, OPTIONAL_COLUMNS, parse_acts, parse_id
from p300dl.formats.series.columns import event_value

log = logging.getLogger(__name__)

_FIELDS_FROM_MNE = ("type", "latency", "duration", "epoch")  # of the events that eeglabio writes


def recognise(path: Path) -> bool:
    return content_of(path) == "epochs"


def read(path: Path, options: ReadOptions) -> Recording:
    import mne

    if path.suffix.lower() != ".set":
        with reading_with_mne(path, "MNE epochs (-epo.fif)"):
            epochs = mne.read_epochs(path, preload=True)
        return from_epochs(epochs, options, str(path), path)
    with reading_with_mne(path, "EEGLAB epochs (.set)"):
        # MNE would name an epoch after all the events in it, and P300 epochs overlap several flashes.
        events = _eeglab_events(path)
        unnamed = [[epoch, 0, 1] for epoch in range(len(events.sample))]
        epochs = mne.read_epochs_eeglab(path, np.array(unnamed), {"epoch": 1})
    return from_epochs(epochs, options, str(path), path, events)


def from_epochs(
    epochs: Any, options: ReadOptions, source: str, path: Path | None = None, eeglab: EpochEvents | None = None
) -> Recording:
    """``mne.Epochs`` as a recording. ``eeglab`` are the events of EEGLAB's epochs, which are stored in µV."""
    picks = eeg_picks(epochs.info, source, options.channels)
    signal = epochs.get_data(picks=picks, verbose="error")  # first, since loading drops rejected epochs
    signal *= options.gain() * (1e6 if eeglab else 1) if options.unit else 1e6
    data = signal.astype(np.float32)
    apply_projectors(data, epochs.info, picks, source)
    metadata = {} if epochs.metadata is None else {str(key).strip().lower(): v for key, v in epochs.metadata.items()}
    events = eeglab or _mne_events(epochs, _event_texts(epochs, metadata, source, options))
    if "lit" in metadata and options.events is None and options.markers is None:
        acts, rows = _acts_of_metadata(metadata, events, source, options)
    else:
        acts, rows = epoch_acts(events, source, options)
    if metadata and not len(acts):
        log.warning(
            "%s has the metadata %s. To take the events from one, add --markers NAME.", source, listing(metadata)
        )
    return Recording(
        data[rows] if len(rows) else data,
        float(epochs.info["sfreq"]),
        tuple(epochs.ch_names[pick] for pick in picks),
        acts,
        tmin=float(epochs.tmin),
        onset_sfreq=events.sfreq,
        source=source,
        bads=tuple(epochs.info["bads"]),
        **identity(path, epochs.info),
    )


def _mne_events(epochs: Any, texts: list[str]) -> EpochEvents:
    # Events keep counting at the rate of the raw signal when epochs are decimated.
    sfreq = float(np.ravel(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]))[0])
    sample, length = epochs.events[:, 0].astype(np.int64), round(len(epochs.times) * sfreq / epochs.info["sfreq"])
    found = EpochEvents([EpochEvent(epoch, 0, text) for epoch, text in enumerate(texts)], sample, length, sfreq)
    # The drop log has an entry for each event that was ever given, and the selection says which are left.
    selection = epochs.selection[np.argsort(sample, kind="stable")]
    bounds = np.array([-1, *selection, len(epochs.drop_log)])
    if (np.diff(bounds) <= 0).any():
        return found
    ignored_before = np.cumsum([0, *(reasons == ("IGNORED",) for reasons in epochs.drop_log)])
    n_ignored = ignored_before[bounds[1:]] - ignored_before[bounds[:-1] + 1]
    n_rejected = np.diff(bounds) - 1 - n_ignored
    if not is_clock(sample, length, sfreq):
        return replace(found, n_rejected=n_rejected[:-1])
    return replace(found, dropped=dropped_flashes(np.sort(sample), n_rejected, n_ignored, sfreq))


def _event_texts(epochs: Any, metadata: dict[str, Any], source: str, options: ReadOptions) -> list[str]:
    """What each epoch is: its event, or its cells in the columns of metadata that ``--markers`` names."""
    if options.markers is None:
        texts = {code: _event_text(name, code, options) for name, code in epochs.event_id.items()}
        return [texts[code] for code in epochs.events[:, 2]]
    columns = []
    for name in comma_separated(options.markers.lower()):
        if name not in metadata:
            raise P300Error(
                f"--markers is {name!r}, but the metadata of {source} has {listing(metadata) or 'nothing'}."
            )
        values = [event_value(cell) for cell in metadata[name]]
        is_truth = set(values) == {0, 1} and not options.codes
        columns.append([("NonTarget", "Target")[int(one)] if is_truth else str(one) for one in values])
    return ["/".join(cells) for cells in zip(*columns, strict=True)]


def _event_text(name: str, code: int, options: ReadOptions) -> str:
    """A stated map may use an event's name or its code, unless the name holds a number: MNE renumbers those."""
    is_stated = options.events is not None or bool(options.codes)
    return f"{name}/{code}" if is_stated and not any(map(str.isdecimal, event_keys(name))) else name


def _acts_of_metadata(
    metadata: dict[str, Any], events: EpochEvents, source: str, options: ReadOptions
) -> tuple[Acts, np.ndarray]:
    """The acts, and each flash's epoch. Epochs that were sorted otherwise go back into their acts and rounds."""
    if "act" not in metadata:
        raise P300Error(f"{source}: the metadata has {listing(metadata)} but no act. Add the column act.")
    columns = {key: metadata[key].tolist() for key in (*COLUMNS, *OPTIONAL_COLUMNS) if key in metadata}
    rows = [
        (f"{source}, epoch {epoch}", {key: _cell(key, cells[epoch]) for key, cells in columns.items()})
        for epoch in range(len(events.sample))
    ]
    order = np.argsort(events.sample, kind="stable")
    act = np.array([parse_id(row["act"], "act", place) for place, row in rows])
    timed = is_clock(events.sample, events.length, events.sfreq)
    if len(runs(act[order])) > len(np.unique(act)):
        rounds = np.array([parse_id(row.get("round"), "round", place, optional=True) for place, row in rows])
        order, timed = np.lexsort((events.sample, rounds, act)), False
    sample = events.sample[order] if timed else np.arange(len(order)) * events.length
    acts = parse_acts([rows[epoch] for epoch in order], sample, None, source, targets=options.targets, timed=timed)
    return acts, order


def _cell(column: str, value: Any) -> Any:
    if not isinstance(value, list | tuple | np.ndarray):
        return value
    return json.dumps(plain(value)) if column in ("names", "positions") else " ".join(map(str, value))


def _eeglab_events(path: Path) -> EpochEvents:
    fields = eeglab_fields(path, "event", "urevent", "times", "trials", "pnts", "xmin", "srate")
    n_epochs, length, sfreq = int(fields["trials"]), int(fields["pnts"]), float(fields["srate"])
    zero = int(np.clip(-round(fields["xmin"] * sfreq), 0, length - 1))
    kinds, latencies, links = (_field(fields.get("event"), name) for name in ("type", "latency", "urevent"))
    samples = [int(np.clip(round(latency) - 1, 0, n_epochs * length - 1)) for latency in latencies]
    listed = list(zip(samples, map(str, kinds), strict=True))
    if not {"urevent", "times"} & set(fields) and tuple(fields.get("event", ())) == _FIELDS_FROM_MNE:
        listed = _without_annotations(listed, np.array(latencies) % length == (zero + 1) % length, path)
    events = events_by_epoch(listed, zero, length, sfreq)
    end_to_end = EpochEvents(events, zero + length * np.arange(n_epochs), length, sfreq)
    # The continuous signal's events are kept as urevent, and tell the true times and what was rejected.
    original_kinds, original_samples = (_field(fields.get("urevent"), name) for name in ("type", "latency"))
    linked = {
        at // length: int(link) - 1
        for at, link in zip(samples, links, strict=False)
        if abs(at % length - zero) <= 1 and np.size(link) == 1 and 1 <= link <= len(original_samples)
    }
    own = [linked[epoch] for epoch in range(n_epochs) if epoch in linked]
    if len(set(own)) < n_epochs:
        return end_to_end
    sample = np.round(np.array(original_samples, float)).astype(np.int64) - 1
    kind = np.array(list(map(str, original_kinds)))
    return replace(end_to_end, sample=sample[own], dropped=np.setdiff1d(sample[np.isin(kind, kind[own])], sample[own]))


def _without_annotations(events: list[tuple[int, str]], at_zero: np.ndarray, path: Path) -> list[tuple[int, str]]:
    """MNE's export adds the continuous signal's annotations at their old times, which fall anywhere in its epochs."""
    own = list(dict.fromkeys(compress(events, at_zero)))
    if {text for _, text in own}.isdisjoint(text for _, text in compress(events, ~at_zero)):
        return events
    # One that falls on a time zero cannot be told from that epoch's own event.
    uses = Counter(at for at, _ in own)
    kinds = {text for at, text in own if uses[at] == 1}
    own = [(at, text) for at, text in own if text in kinds]
    uses = Counter(at for at, _ in own)
    if n_unclear := sum(count > 1 for count in uses.values()):
        log.warning(
            "%s: left out %d epochs, on whose time zero MNE's export put another flash's annotation. To keep them, "
            "call set_annotations(None) before exporting, or save the epochs as FIF.",
            *(path, n_unclear),
        )
    return [(at, text) for at, text in own if uses[at] == 1]


def _field(structs: Any, name: str) -> list[Any]:
    """One field of an array of structs, which may be empty or hold just one."""
    values = structs.get(name, []) if isinstance(structs, dict) else []
    return list(values) if isinstance(values, list | np.ndarray) else [values]
