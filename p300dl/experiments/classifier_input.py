"""From what scikit-learn hands a classifier (arrays, ``mne.Epochs``, labels, act columns) to epochs and acts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from p300dl.core.channels.matching import amplitude, match_channels
from p300dl.core.errors import P300Error, listing, require
from p300dl.core.recordings.acts import Acts
from p300dl.formats.memory import from_mne

_TYPICAL_MICROVOLTS = 10.0
_MOST_TARGET_SHARE = 0.4  # a class this rare is the target, whatever its name
_FLASHES_PER_BLOCK = 120  # as in an act of ten rounds
_FEWEST_BLOCKS = 6  # two for each network of the default ensemble to hold out


@dataclass(frozen=True)
class Epochs:
    """``data`` is (epochs, channels, samples), in any unit. Only ``mne.Epochs`` have ``metadata``."""

    data: np.ndarray
    ch_names: tuple[str, ...]
    sfreq: float
    tmin: float
    metadata: Any = None

    def picked(self, ch_names: Sequence[str]) -> "Epochs":
        picks = match_channels(ch_names, self.ch_names, "X")
        return replace(self, data=self.data[:, picks], ch_names=tuple(ch_names))


def _mne_parts(X: Any) -> list[Any]:
    """``X`` as a list of ``mne.Epochs``, which is how cross-validation hands over a part of one; or none."""
    import mne

    parts = list(X) if isinstance(X, list | tuple) else [X]
    return parts if parts and all(isinstance(part, mne.BaseEpochs) for part in parts) else []


def read_mne(X: Any) -> Epochs | None:
    """None unless ``X`` is ``mne.Epochs``. Unlike :func:`from_mne`, it needs no events that name flashes."""
    if not (parts := _mne_parts(X)):
        return None
    import pandas as pd

    first = parts[0]
    picks = [index for index, kind in enumerate(first.get_channel_types()) if kind == "eeg"]
    if not picks:
        raise P300Error("X has no channel of type EEG. Set the types with MNE's set_channel_types.")
    data = np.concatenate([part.get_data(picks=picks, verbose="error") for part in parts])
    data[:, [first.ch_names[pick] in first.info["bads"] for pick in picks]] = 0
    metadata = None if first.metadata is None else pd.concat([part.metadata for part in parts], ignore_index=True)
    names = tuple(first.ch_names[pick] for pick in picks)
    return Epochs(read_array(data), names, float(first.info["sfreq"]), float(first.tmin), metadata)


def read_array(X: Any) -> np.ndarray:
    data = check_array(X, dtype=np.float64, allow_nd=True, input_name="X")
    if data.ndim != 3 or not data.size:
        raise P300Error(f"X has the shape {data.shape}. Reshape your data to (epochs, channels, samples).")
    return data


def read_labels(y: Any, count: int, given: Sequence[float] | None) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
    """The classes, their priors (``given``, or their shares), the index of the target's, and 1 for each target."""
    check_classification_targets(y := column_or_1d(y, warn=True))
    classes, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
    require(len(y) == count, "The length of y", len(y), f"that of X, {count}")
    if len(classes) != 2:
        found = "one class" if len(classes) == 1 else f"the classes {listing(classes)}"
        raise P300Error(f"Only binary classification is supported, and y has {found}. Give target or non-target.")
    priors = np.asarray(counts if given is None else given, float)
    require(priors.shape == (2,) and (priors > 0).all(), "priors", given, "two numbers above 0")
    target = int(classes.tolist() == [0, 1] or counts[0] > _MOST_TARGET_SHARE * count)
    return classes, priors / priors.sum(), target, (codes == target).astype(int)


def microvolt_factor(data: np.ndarray) -> float:
    """The power of 1,000 that gives the signal the size of EEG in µV."""
    size = amplitude(data)
    return 1e3 ** round(math.log10(_TYPICAL_MICROVOLTS / size) / 3) if size else 1.0


def labelled_by_events(X: Any) -> tuple[Epochs, np.ndarray, Acts | None]:
    """``mne.Epochs`` that bring their own labels, in their events' names or their metadata."""
    parts = _mne_parts(X)
    if len(parts) != 1:
        raise P300Error("P300Classifier requires y to be passed, but the target y is None. Give a label per epoch.")
    recording = from_mne(parts[0], unit="V")
    known = recording.acts.label >= 0
    epochs = Epochs(recording.data[known].astype(float), recording.ch_names, recording.sfreq, recording.tmin)
    acts = recording.acts.take(known)
    return epochs, acts.label.astype(int), None if acts.estimated else acts


def arrange(epochs: Epochs, label: np.ndarray, acts: Any, lit: Any, rounds: Any) -> tuple[np.ndarray, Acts]:
    """An order of the epochs in which each act's are together, and their table. ``label`` is 1 for a target."""
    columns = {} if epochs.metadata is None else {str(key).strip().lower(): key for key in epochs.metadata}
    require(acts is not None or (lit is None and rounds is None), "acts", acts, "given along with lit or rounds")
    # Epochs are laid end to end, since their true onsets are unknown.
    sample = np.arange(len(label)) * epochs.data.shape[2]
    if acts is None and "act" in columns:
        acts = epochs.metadata[columns["act"]]
        if "lit" in columns:
            order = np.argsort(_numbered(acts, len(label)), kind="stable")
            return order, _relabelled(_table_of(epochs.metadata.iloc[order]), sample, label[order])
    if isinstance(acts, Acts):
        require(len(acts) == len(label), "The length of acts", len(acts), f"that of X, {len(label)}")
        return np.arange(len(label)), _relabelled(acts, sample, label)
    act = _blocks(label) if acts is None else _numbered(acts, len(label))
    lit = np.zeros((len(label), 0), bool) if lit is None else np.asarray(lit, bool)
    rounds = np.full(len(label), -1) if rounds is None else np.asarray(rounds)
    require(lit.ndim == 2 and len(lit) == len(label), "The shape of lit", lit.shape, "(epochs, candidates)")
    require(rounds.shape == label.shape, "The shape of rounds", rounds.shape, "(epochs,)")
    order = np.lexsort((rounds, act))
    return order, Acts.build(sample=sample, act=act[order], lit=lit[order], round=rounds[order], label=label[order])


def _numbered(ids: Any, count: int) -> np.ndarray:
    ids = np.asarray(ids)
    require(ids.shape == (count,), "The shape of acts", ids.shape, "(epochs,), with each epoch's act")
    return np.unique(ids, return_inverse=True)[1]


def _blocks(label: np.ndarray) -> np.ndarray:
    """Stand-ins for acts: stretches of the epochs, taken class by class so that each holds both."""
    count = min(max(_FEWEST_BLOCKS, len(label) // _FLASHES_PER_BLOCK), *np.bincount(label))
    block = np.zeros(len(label), int)
    for rows in (label == 0, label == 1):
        block[rows] = np.arange(rows.sum()) * count // rows.sum()
    return block


def _table_of(metadata: Any) -> Acts:
    """Metadata with the act table's columns, read as a file's would be."""
    import mne

    info = mne.create_info(["Cz"], 100.0, "eeg")
    carrier = mne.EpochsArray(np.zeros((len(metadata), 1, 2)), info, metadata=metadata, verbose="error")
    return from_mne(carrier, unit="V").acts


def _relabelled(acts: Acts, sample: np.ndarray, label: np.ndarray) -> Acts:
    """The targets follow from ``y`` alone, so that a permutation test or a control sees no true label."""
    return Acts.build(sample=sample, act=acts.act, lit=acts.lit, round=acts.round, label=label, priors=acts.priors)
