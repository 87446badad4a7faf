"""Ready-cut epochs of MNE (``-epo.fif``) and EEGLAB (``.set``). MNE's may carry the act table's columns as metadata."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.acts import Acts
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.events.event_map import mapped_acts
from p300dl.events.event_rules import event_keys
from p300dl.formats.mne.common import eeg_picks, identity, reading_with_mne
from p300dl.formats.mne.probe import content_of, eeglab_fields
from p300dl.formats.ny.act_table import parse_acts


def recognise(path: Path) -> bool:
    return content_of(path) == "epochs"


def read(path: Path, options: ReadOptions) -> Recording:
    import mne

    if path.suffix.lower() == ".set":
        with reading_with_mne(path, "EEGLAB epochs (.set)"):
            events, names = _eeglab_events(path)
            codes = dict(zip(names, range(len(names)), strict=True))
            epochs = mne.read_epochs_eeglab(path, events, codes)
        return from_epochs(epochs, options, str(path), path, stored_microvolts=1.0)
    with reading_with_mne(path, "MNE epochs (-epo.fif)"):
        epochs = mne.read_epochs(path, preload=True)
    return from_epochs(epochs, options, str(path), path)


def from_epochs(
    epochs: Any, options: ReadOptions, source: str, path: Path | None = None, stored_microvolts: float = 1e6
) -> Recording:
    """``mne.Epochs`` as a recording. ``stored_microvolts`` is what MNE took one of the file's numbers for."""
    picks = eeg_picks(epochs.info, source, options.channels)
    signal = epochs.get_data(picks=picks, verbose="error")  # first, since loading drops rejected epochs
    order = np.argsort(epochs.events[:, 0], kind="stable")
    sample = epochs.events[order, 0].astype(np.int64)
    # Events keep counting at the rate of the raw signal when epochs are decimated.
    onset_sfreq = float(np.ravel(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]))[0])
    metadata = {} if epochs.metadata is None else {str(key).strip().lower(): v for key, v in epochs.metadata.items()}
    if "lit" in metadata and options.events is None:
        acts = _acts_of_metadata(metadata, order, sample, source, options)
    else:
        texts = {code: _event_text(name, code, options) for name, code in epochs.event_id.items()}
        events = zip(sample.tolist(), map(texts.get, epochs.events[order, 2]), strict=True)
        acts = mapped_acts(events, onset_sfreq, source, options)
        order = order[np.searchsorted(sample, acts.sample)]
    is_end_to_end = np.all(np.diff(sample) == signal.shape[2])
    acts = replace(acts, timed=not is_end_to_end)
    signal *= options.gain() * 1e6 / stored_microvolts if options.unit else 1e6
    data, names = signal.astype(np.float32)[order], [epochs.ch_names[pick] for pick in picks]
    return Recording(
        data,
        float(epochs.info["sfreq"]),
        tuple(names),
        acts,
        tmin=float(epochs.tmin),
        onset_sfreq=onset_sfreq,
        source=source,
        bads=tuple(epochs.info["bads"]),
        **identity(path, epochs.info),
    )


def _event_text(name: str, code: int, options: ReadOptions) -> str:
    """A stated map may use an event's name or its code, unless the name is a number: MNE renumbers those."""
    is_stated = options.events is not None or bool(options.codes)
    return f"{name}/{code}" if is_stated and not any(map(str.isdecimal, event_keys(name))) else name


def _acts_of_metadata(
    metadata: dict[str, Any], order: np.ndarray, sample: np.ndarray, source: str, options: ReadOptions
) -> Acts:
    if "act" not in metadata:
        raise P300Error(f"{source}: the metadata has {listing(metadata)} but no act. Add the column act.")
    columns: dict[str, list] = {
        key: metadata[key].tolist() for key in ("act", "round", "lit", "target", "prior") if key in metadata
    }
    rows = [(f"{source}, epoch {row}", {key: _cell(cells[row]) for key, cells in columns.items()}) for row in order]
    return parse_acts(rows, sample, None, source, targets=options.targets)


def _cell(value: Any) -> Any:
    return " ".join(map(str, value)) if isinstance(value, list | tuple | np.ndarray) else value


def _eeglab_events(path: Path) -> tuple[np.ndarray, list[str]]:
    """Each epoch's event at time zero, and the names by code.

    MNE would name an epoch after all the events in it, and P300 epochs overlap several flashes.
    """
    fields = eeglab_fields(path, "event", "trials", "pnts", "xmin", "srate")
    zeros = np.arange(int(fields["trials"])) * int(fields["pnts"]) - round(fields["xmin"] * fields["srate"])
    at_zero: list[list[str]] = [[] for _ in zeros]
    for kind, latency, epoch in zip(*(fields["event"][key] for key in ("type", "latency", "epoch")), strict=True):
        if abs(latency - 1 - zeros[int(epoch) - 1]) <= 1:
            at_zero[int(epoch) - 1].append(str(kind))
    names, codes = np.unique(["/".join(kinds) or "no event" for kinds in at_zero], return_inverse=True)
    return np.column_stack([zeros - zeros[0], np.zeros_like(zeros), codes]), names.tolist()
