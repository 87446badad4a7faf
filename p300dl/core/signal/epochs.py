"""Cutting a recording into epochs, act by act."""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from p300dl.core.channels.matching import match_channels
from p300dl.core.errors import P300Error
from p300dl.core.recordings.acts import UNKNOWN, Acts, count_rounds, has_rounds, rows_of
from p300dl.core.recordings.estimate import interleaved
from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.frontend import FrontEnd
from p300dl.core.signal.windows import apply_matrix, gather_windows, raw_spans, usable
from p300dl.core.threads import one_thread

log = logging.getLogger(__name__)

_USUAL_PACE = 0.2  # seconds between flashes, by which epochs without times are taken to overlap across a split
_FLASHES_AT_ONCE = 12  # raw windows in float64 are many times the size of their epochs
_FINGERPRINT_FLASHES = 8  # enough values that two acts never share them, even with one coarse channel


class Rows(Protocol):
    """An array, or a file that stands for one."""

    def __getitem__(self, rows: Any, /) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Act:
    """One act's usable flashes. Epochs stay in ``store`` until they are asked for.

    Attributes
    ----------
    rows, round, label, sample : int, (flashes,)
        Rows of ``store``; rounds numbered from 0; 1, 0 or -1 (unknown); onsets.
    span : int, (flashes, 2)
        The raw samples [start, stop) that each epoch was made from.
    lit : bool, (flashes, candidates)
    possible : bool, (candidates,)
        The candidates that this act offered.
    prior : float, (candidates,), optional
        Their weights before any signal, such as a language model's. None is uniform.
    fingerprint
        See :func:`fingerprints`. Empty for an act that came from no recording.
    positions : float, (candidates, 2), optional
        The candidates' places, x to the right and y down. Those of candidates that are not possible mean nothing.
    times : float, (flashes,), optional
        Seconds since the act's first flash. None where the recording's samples are no clock.
    chances : float, (flashes, candidates), optional
        Each candidate's chance of being lit by that flash, given the flashes before. None unless it was planned.
    full_proof, stop_at
        Whether the act demanded full proof of attention, and the posterior at which it asked to be stopped.
    has_rounds
        False where ``round`` merely counts off the flashes.
    """

    store: Rows
    rows: np.ndarray
    lit: np.ndarray
    round: np.ndarray
    label: np.ndarray
    sample: np.ndarray
    span: np.ndarray
    possible: np.ndarray
    target: int = UNKNOWN
    id: int = 0
    session: str = "1"
    source: str = ""
    calibration: bool = False
    prior: np.ndarray | None = None
    fingerprint: str = ""
    positions: np.ndarray | None = None
    times: np.ndarray | None = None
    chances: np.ndarray | None = None
    full_proof: bool = False
    stop_at: float | None = None
    has_rounds: bool = True

    @classmethod
    def of(cls, epochs: np.ndarray, lit: np.ndarray, rounds: np.ndarray, **rest: Any) -> "Act":
        """An unlabelled act whose epochs are in memory."""
        rows = np.arange(len(epochs))
        rest.setdefault("possible", lit.any(axis=0))
        return cls(epochs, rows, lit, rounds, np.full(len(rows), UNKNOWN), rows, np.stack([rows, rows + 1], 1), **rest)

    @property
    def epochs(self) -> np.ndarray:
        """float32, (flashes, channels, padded samples), in µV."""
        return self.store[self.rows]

    @property
    def n_rounds(self) -> int:
        return int(self.round.max(initial=-1)) + 1

    @property
    def labelled(self) -> bool:
        return bool((self.label >= 0).any())

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, flashes: Any) -> "Act":
        columns = ("rows", "lit", "round", "label", "sample", "span", "times", "chances")
        return replace(self, **rows_of(self, columns, flashes))

    def rounds(self, start: int, stop: int) -> "Act":
        """Rounds [start, stop) as an act of their own."""
        part = self.take((self.round >= start) & (self.round < stop))
        return replace(part, round=part.round - start)

    def with_target(self, target: int) -> "Act":
        """The act relabelled. ``UNKNOWN`` hides its labels."""
        if target == UNKNOWN:
            return replace(self, target=target, label=np.full(len(self), UNKNOWN))
        return replace(self, target=target, label=self.lit[:, target].astype(int) if target >= 0 else 0 * self.label)


@dataclass(frozen=True)
class _SomeChannels:
    store: Rows
    picks: tuple[int, ...]

    def __getitem__(self, rows: Any) -> np.ndarray:
        return np.take(self.store[rows], self.picks, axis=-2)


def on_channels(acts: Sequence[Act], picks: Sequence[int]) -> list[Act]:
    """The acts with only these of their epochs' channels, in the order that the epochs have them."""
    return [replace(act, store=_SomeChannels(act.store, tuple(sorted(picks)))) for act in acts]


_Store = TypeVar("_Store", bound=Rows)


@dataclass(frozen=True)
class Cut(Generic[_Store]):
    """Padded epochs of every flash (zero where unusable), and what :func:`flash_spans` says of them."""

    epochs: _Store
    span: np.ndarray
    kept: np.ndarray
    padded: np.ndarray


@one_thread()
def cut(recording: Recording, frontend: FrontEnd, inputs: Sequence[str]) -> Cut[np.ndarray]:
    """Apply the front end to every flash. ``inputs`` are matched by name."""
    span, kept, padded = flash_spans(recording, frontend, inputs)
    picks = match_channels(inputs, recording.ch_names, recording.source)
    spatial, _ = frontend.spatial(inputs)
    if recording.ready_cut:
        matrix = frontend.epoch_matrix(recording.sfreq, recording.tmin, recording.data.shape[2], recording.source)
    else:
        matrix, signal = frontend.raw_matrix(recording.sfreq), np.ascontiguousarray(recording.data[picks])
    epochs = np.zeros((len(kept), len(spatial), len(frontend.padded_times)), np.float32)
    for rows in np.array_split(np.flatnonzero(kept), max(1, int(kept.sum()) // _FLASHES_AT_ONCE)):
        if recording.ready_cut:
            windows = recording.data[rows][:, picks]
        else:
            windows = gather_windows(signal, recording.acts.sample[rows], span[rows], frontend.window(recording.sfreq))
        epochs[rows] = apply_matrix(windows, matrix, spatial)
    return Cut(epochs, span, kept, padded)


def flash_spans(
    recording: Recording, frontend: FrontEnd, inputs: Sequence[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each flash's raw samples [start, stop), (flashes, 2); whether it is usable; and whether it must be padded."""
    recording.require_p300()
    if not len(recording.acts):
        raise P300Error(
            f"{recording.source} gives no epochs: it has no flashes. Say which of its events are flashes, with "
            "dataset.events or --events; p300dl inspect lists them."
        )
    picks = match_channels(inputs, recording.ch_names, recording.source)
    if recording.ready_cut:
        span, kept = _ready_cut_spans(recording), usable(recording.data[:, picks], axis=(1, 2))
        padded = np.zeros(len(kept), bool)
    else:
        span, kept = raw_spans(recording, frontend, picks)
        padded = kept & (span[:, 1] - span[:, 0] < sum(frontend.window(recording.sfreq)))
    if not kept.any():
        raise P300Error(
            f"{recording.source} gives no epochs: all {len(kept)} of its flashes touch NaN or infinite samples. If "
            "one channel is at fault, leave it out with dataset.channels=[...]."
        )
    return span, kept, padded


def _ready_cut_spans(recording: Recording) -> np.ndarray:
    rate, places = recording.onset_sfreq or recording.sfreq, _assumed_places(recording.acts)
    onsets = recording.acts.sample if places is None else np.round(places * _USUAL_PACE * rate).astype(int)
    seconds = recording.tmin + np.array([0, recording.data.shape[2] / recording.sfreq])
    return onsets[:, None] + np.round(seconds * rate).astype(int)


def _assumed_places(acts: Acts) -> np.ndarray | None:
    """Each flash's place in time, where neither a clock nor acts tell it."""
    return interleaved(acts.label) if acts.is_oddball and not acts.timed else None


def fingerprints(recording: Recording, inputs: Sequence[str] | None = None) -> dict[int, str]:
    """By act id, a hash of the raw signal at the act's first onsets, by which a model knows acts that it has seen.

    It does not depend on the file's name or format, the order of the channels, the labels or the front end.
    Given a model's ``inputs``, it does not depend on which other channels were read either.
    """
    picks = slice(None) if inputs is None else match_channels(inputs, recording.ch_names, recording.source)
    found = {}
    for rows in recording.acts.slices():
        first = slice(rows.start, min(rows.stop, rows.start + _FINGERPRINT_FLASHES))
        data = recording.data
        values = data[first, :, -1].T if recording.ready_cut else data[:, recording.acts.sample[first]]
        digest = hashlib.sha256(np.sort(values[picks].astype("<f4"), axis=None).tobytes())
        found[int(recording.acts.act[rows.start])] = digest.hexdigest()[:12]
    return found


def group_acts(
    acts: Acts,
    store: Rows,
    span: np.ndarray,
    kept: np.ndarray,
    *,
    session: str,
    source: str,
    fingerprints: dict[int, str] | None = None,
    times: np.ndarray | None = None,
) -> list[Act]:
    """One :class:`Act` for each act that has a usable flash and was not cancelled. ``times`` are all the onsets'."""
    if not kept.all():
        log.warning("%s: dropped %d of %d flashes, whose signal holds NaN.", source, (~kept).sum(), len(kept))
    order = np.arange(len(acts)) if (places := _assumed_places(acts)) is None else places.argsort()
    acts, span, kept = replace(acts, label=acts.label[order]), span[order], kept[order]
    grouped = []
    for rows in acts.slices():
        act_id, target, offered = int(acts.act[rows.start]), int(acts.target[rows.start]), acts.offered(rows)
        if target >= 0 and act_id in acts.priors and not offered[target]:
            log.warning("%s: the prior of act %d rules out its target, so it counts only as flashes.", source, act_id)
            target = UNKNOWN
        act = Act(
            store,
            rows=order[rows],
            lit=acts.lit[rows],
            round=count_rounds(acts.round[rows], int(offered.sum())),
            label=acts.label[rows],
            sample=acts.sample[rows],
            span=span[rows],
            possible=offered,
            target=target,
            id=act_id,
            session=session,
            source=source,
            calibration=act_id in acts.calibration,
            prior=acts.prior_of(rows),
            fingerprint=(fingerprints or {}).get(act_id, ""),
            positions=acts.positions_of(rows),
            times=None if times is None else times[rows] - times[rows.start],
            chances=acts.chances_of(rows),
            full_proof=act_id in acts.full_proof,
            stop_at=acts.stop_at.get(act_id),
            has_rounds=has_rounds(acts.round[rows]),
        )
        if kept[rows].any() and act_id not in acts.cancelled:
            grouped.append(act.take(kept[rows]))
    return grouped


def cut_acts(recording: Recording, frontend: FrontEnd, inputs: Sequence[str]) -> list[Act]:
    return acts_of_cut(cut(recording, frontend, inputs), recording, inputs)


def acts_of_cut(done: Cut, recording: Recording, inputs: Sequence[str]) -> list[Act]:
    return group_acts(
        recording.acts,
        done.epochs,
        done.span,
        done.kept,
        session=recording.session,
        source=recording.source,
        fingerprints=fingerprints(recording, inputs),
        times=recording.flash_times,
    )


def purge(acts: list[Act], others: list[Act]) -> list[Act]:
    """``acts`` without the flashes that share a raw sample with an epoch of ``others``."""
    purged = []
    for act in acts:
        clear = np.ones(len(act), bool)
        for other in others:
            if other.source == act.source and len(other):
                clear &= (act.span[:, 1] <= other.span[:, 0].min()) | (act.span[:, 0] >= other.span[:, 1].max())
        if clear.any():
            purged.append(act if clear.all() else act.take(clear))
    return purged
