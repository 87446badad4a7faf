"""Raccoons vs Demons: one HDF5 file per person, and the game's targets in ``meta.csv``.

The layout is that of its authors' loaders, in MOABB 1.1 and in A. Samokhina's thesis. They read a round's parts by
position, give the onsets in ms and the signal in volts, and find the target of game act ``i`` in column ``i``.
"""

import logging
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, listing, reading
from p300dl.core.recordings.acts import MOST_CANDIDATES, UNKNOWN, Acts
from p300dl.core.recordings.evident_unit import in_evident_unit
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.core.text.tables import is_missing, read_table, whole_number

log = logging.getLogger(__name__)

SFREQ = 500.0
UNIT = "V"
CHANNELS = ("Cz", "P3", "Pz", "P4", "PO3", "PO4", "O1", "O2")


def read(path: Path, options: ReadOptions) -> Recording:
    """Each round is a piece of its own, since nothing shows that rounds follow each other without a gap."""
    import h5py

    ch_names = tuple(options.ch_names or CHANNELS)
    game_targets = _game_targets(path)
    pieces: list[np.ndarray] = []
    flashes: list[tuple[int, int, int, int, int]] = []
    calibration, unlabelled, length = [], [], 0
    with reading(path, "a Raccoons vs Demons recording (.hdf5)"), h5py.File(path, "r") as file:
        if "p300dataset" not in file:
            raise _unexpected(path, f"it has the groups {listing(file) or 'none'} and no p300dataset")
        members = list(file["p300dataset"].values())
        if not members or any(key not in member.attrs for member in members for key in ("id", "is_train")):
            raise _unexpected(path, "p300dataset should hold acts with the attributes id and is_train")
        for act, member in enumerate(sorted(members, key=_order)):
            rounds = [_round(record, len(ch_names), path, act) for record in _parts(member)]
            if _attribute(member, "is_train"):
                calibration.append(act)
                target = int(_attribute(member, "target"))
            else:
                target = game_targets.get(act - len(calibration), UNKNOWN)
            if not any(target in stimuli for _, _, stimuli in rounds):
                target = UNKNOWN
                unlabelled.append(act)
            for round_id, (eeg, onsets, stimuli) in enumerate(rounds):
                flashes += [(length + at, act, round_id, lit, target) for at, lit in zip(onsets, stimuli, strict=True)]
                pieces.append(eeg * np.float32(options.gain(UNIT)))
                length += eeg.shape[1]
    if not flashes:
        raise _unexpected(path, "it holds no flashes")
    if unlabelled:
        log.warning("%s: acts %s have no target among their objects, and stay unlabelled.", path, listing(unlabelled))
    sample, act_ids, round_ids, objects, targets = np.array(flashes).T
    acts = Acts.build(
        sample=sample,
        act=act_ids,
        round=round_ids,
        target=targets if options.targets else None,
        calibration=tuple(calibration),
        lit=objects[:, None] == np.arange(objects.max() + 1),
    )
    breaks = tuple(np.cumsum([piece.shape[1] for piece in pieces[:-1]]).tolist())
    data = np.concatenate(pieces, axis=1)
    recording = Recording(data, SFREQ, ch_names, acts, breaks, subject=path.stem, source=str(path))
    return recording if options.unit else in_evident_unit(recording, "Raccoons vs Demons")


def _order(act: Any) -> tuple[bool, int]:
    """Calibration comes first. The game's ids may go on from its ids, or count anew."""
    return not _attribute(act, "is_train"), int(_attribute(act, "id"))


def _unexpected(path: Path, finding: str) -> P300Error:
    return P300Error(f"{path} is not in the Raccoons vs Demons layout: {finding}. See docs/formats.md for the layout.")


def _attribute(member: Any, name: str) -> Any:
    return np.ravel(member.attrs.get(name, UNKNOWN))[0]


def _parts(node: Any) -> list[Any]:
    """The members of a group or the rows of a data set, by position."""
    if hasattr(node, "keys"):
        names = list(node)
        return [node[name] for name in (sorted(names, key=int) if all(map(str.isdecimal, names)) else names)]
    return list(node[()] if hasattr(node, "attrs") else node)  # h5py reads a data set far faster whole than by rows


def _round(record: Any, n_channels: int, path: Path, act: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    parts = _parts(record) if hasattr(record, "__len__") else []
    if len(parts) != 3:
        raise _unexpected(path, f"a round of act {act} has {len(parts)} parts instead of signal, onsets and objects")
    eeg, starts, stimuli = (np.asarray(part) for part in parts)
    if eeg.dtype == object:
        eeg = np.stack(list(eeg))
    if eeg.ndim != 2 or len(eeg) != n_channels:
        raise _unexpected(path, f"a round of act {act} has signal of shape {eeg.shape} for {n_channels} channel names")
    if starts.ndim != 1 or starts.shape != stimuli.shape:
        raise _unexpected(path, f"a round of act {act} has {starts.size} onsets for {stimuli.size} objects")
    flashed = np.isfinite(starts) & (starts >= 0) & (stimuli >= 0)  # shorter rounds may be padded, as the signal is
    onsets, stimuli = np.round(starts[flashed] * (SFREQ / 1000)).astype(int), stimuli[flashed]
    n_samples = int(np.flatnonzero(~np.isnan(eeg).all(axis=0)).max(initial=-1)) + 1
    if (stimuli >= MOST_CANDIDATES).any() or (stimuli % 1).any():
        raise _unexpected(path, f"act {act} has the object ids {listing(stimuli)}")
    if n_samples == 0:
        # A round without signal: keep its flashes, so that they are counted as dropped.
        n_samples = eeg.shape[1]
    if (onsets >= n_samples).any():
        raise _unexpected(path, f"act {act} has an onset at {onsets.max() * 2} ms in a round of {n_samples * 2} ms")
    order = np.argsort(onsets, kind="stable")
    return eeg[:, :n_samples].astype(np.float32), onsets[order], stimuli[order].astype(int)


def _game_targets(path: Path) -> dict[int, int]:
    """The target of each game act, by its position among the game acts."""
    table = path.with_name("meta.csv")
    if not table.exists():
        return {}
    rows = [
        (line, row)
        for line, row in read_table(table, ["filename"])
        if PureWindowsPath(row["filename"]).name.lower() in (path.name.lower(), path.stem.lower())
    ]
    if any(row != rows[0][1] for _, row in rows):
        raise P300Error(
            f"{table} has different rows for {path.name}, on lines {listing(n for n, _ in rows)}. Keep one."
        )
    targets = {}
    for line, row in rows[:1]:
        for column, cell in row.items():
            if (position := whole_number(column)) is None or is_missing(cell):
                continue
            if (target := whole_number(cell)) is None:
                raise P300Error(f"{table}, line {line}: column {column} is {cell!r}. Write an object's id, or nothing.")
            targets[position] = target
    return targets
