"""The flashes of a recording, grouped into rounds and acts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.places import as_positions
from p300dl.core.recordings.prior import log_prior

UNKNOWN = -1
"""An unknown target or label, or a flash outside any round."""
IDLE = -2
"""The target of an act in which the person attended to nothing."""
MOST_CANDIDATES = 4096
_ROUNDING = 1e-6  # by which a sum of chances may pass 1
USUAL_ROUND = 12
"""The flashes in a round of a 6 × 6 grid: its rows and its columns."""

_PER_FLASH = ("sample", "act", "round", "lit", "target", "label", "chances")
ACT_MARKS = ("calibration", "full_proof", "cancelled")
"""The fields of :class:`Acts` that list the ids of some acts."""


@dataclass(frozen=True, eq=False)
class Acts:
    """One row per flash, in time order. Ids count from 0.

    Attributes
    ----------
    sample, act, round : int, (flashes,)
        The onset, the act's id, and the round within the act (-1 where flashes form no rounds).
    lit : bool, (flashes, candidates)
        What each flash lit. A row without any candidate means that this is unknown.
    target : int, (flashes,)
        The attended candidate; -1 if unknown, -2 if the person attended to nothing.
    label : int, (flashes,)
        1 for a target flash, 0 for a non-target, -1 if unknown.
    candidates
        Their names, if any.
    estimated
        The groups in ``lit`` are invented, so selection accuracy is an estimate.
    calibration
        Ids of the acts that the recording itself marks as calibration.
    priors : {act id: float, (candidates,)}
        The candidates' chances before any signal, and 0 for those that the act did not offer. An act that is not
        listed offered the candidates that it lit, all alike.
    names : {act id: names}
        The candidates' names in the acts that do not use ``candidates``, such as those that offer words.
    positions : float, (candidates, 2), optional
        The candidates' places on the screen, x to the right and y down, in any one unit.
    act_positions : {act id: float, (candidates, 2)}
        The places in the acts that do not use ``positions``.
    chances : float, (flashes, candidates), optional
        Each candidate's chance of being lit by a planned flash, given the flashes before. NaN in other flashes.
    full_proof, cancelled
        Ids of the acts that demanded full proof of attention, and of those that ended with ``act_cancel``.
    stop_at : {act id: float}
        The posterior at which an act asked to be stopped, after any flash.
    timed
        Whether ``sample`` is a clock. For ready-cut epochs it may only number them.
    """

    sample: np.ndarray
    act: np.ndarray
    round: np.ndarray
    lit: np.ndarray
    target: np.ndarray
    label: np.ndarray
    candidates: tuple[str, ...] = ()
    estimated: bool = False
    calibration: tuple[int, ...] = ()
    priors: dict[int, np.ndarray] = field(default_factory=dict)
    names: dict[int, tuple[str, ...]] = field(default_factory=dict)
    positions: np.ndarray | None = None
    act_positions: dict[int, np.ndarray] = field(default_factory=dict)
    chances: np.ndarray | None = None
    full_proof: tuple[int, ...] = ()
    cancelled: tuple[int, ...] = ()
    stop_at: dict[int, float] = field(default_factory=dict)
    timed: bool = True

    @classmethod
    def build(
        cls, *, sample: Any, act: Any, lit: Any, round: Any = None, target: Any = None, label: Any = None, **rest: Any
    ) -> "Acts":
        """Make the table from its columns, and check them against each other.

        Parameters
        ----------
        sample, act, lit, round, target
            The columns, as the class describes them. One that is left out is unknown.
        label
            Needed only where it cannot be derived from ``lit`` and ``target``.
        **rest
            The class's other fields, such as ``candidates``, ``priors``, ``names`` and ``positions``.

        Returns
        -------
        Acts
            The checked table.
        """
        sample, lit = np.asarray(sample, np.int64), np.asarray(lit, bool)
        act, round, target, label = (
            np.full(len(sample), UNKNOWN) if column is None else np.array(column, np.int64)
            for column in (act, round, target, label)
        )
        if lit.ndim != 2 or any(len(column) != len(sample) for column in (act, round, target, label, lit)):
            raise P300Error("Acts need one row per flash in every column, and lit as (flashes, candidates).")
        if (np.diff(sample) < 0).any():
            raise P300Error("the flashes are not in time order. Sort them by sample.")
        acts = cls(sample, act, round, lit, target, label.astype(np.int8), **rest | _checked_fields(lit, rest))
        slices = acts.slices()
        ids, counts = np.unique([act[rows.start] for rows in slices], return_counts=True)
        if (counts > 1).any():
            raise P300Error(f"act {ids[counts > 1][0]} is interrupted by another act. Give each act an id of its own.")
        for rows in slices:
            acts._settle(rows)
        return acts

    @classmethod
    def joined(cls, parts: Sequence["Acts"], starts: Sequence[int], ids: Sequence[int] | None = None) -> "Acts":
        """The acts of runs laid end to end, each of which begins at its sample in ``starts``.

        The acts get the new ``ids``, or else count from 0.
        """
        width = max(part.lit.shape[1] for part in parts)
        stated = {part.candidates for part in parts} - {()}
        shared = stated.pop() if [len(names) for names in stated] == [width] else ()
        acts = [(part, rows) for part in parts for rows in part.slices()]
        ids = range(len(acts)) if ids is None else ids
        marks: dict[str, Any] = dict.fromkeys(ACT_MARKS, ())
        priors, names, stop_at, places = {}, {}, {}, {}
        for new, (part, rows) in zip(ids, acts, strict=True):
            old, missing = int(part.act[rows.start]), width - part.lit.shape[1]
            for mark in ACT_MARKS:
                if old in getattr(part, mark):
                    marks[mark] += (new,)
            if old in part.stop_at:
                stop_at[new] = part.stop_at[old]
            if old in part.priors:
                priors[new] = np.pad(part.priors[old], (0, missing))
            if (own := part.names_of(rows)) and own != shared:
                names[new] = own + ("",) * missing
            if (positions := part.positions_of(rows)) is not None:  # those not offered repeat the last place
                places[new] = np.pad(positions, ((0, missing), (0, 0)), mode="edge")
        has_one_screen = len(places) == len(acts) and len({own.tobytes() for own in places.values()}) == 1

        def stacked(tables: list[np.ndarray]) -> np.ndarray:
            return np.concatenate([np.pad(table, ((0, 0), (0, width - table.shape[1]))) for table in tables])

        chances = [np.full(part.lit.shape, np.nan) if part.chances is None else part.chances for part in parts]
        return cls(
            sample=np.concatenate([part.sample + start for part, start in zip(parts, starts, strict=False)]),
            act=np.repeat(np.array(ids, int), np.array([rows.stop - rows.start for _, rows in acts], int)),
            round=np.concatenate([part.round for part in parts]),
            lit=stacked([part.lit for part in parts]),
            target=np.concatenate([part.target for part in parts]),
            label=np.concatenate([part.label for part in parts]),
            candidates=shared,
            estimated=any(part.estimated for part in parts),
            priors=priors,
            names=names,
            positions=places[ids[0]] if has_one_screen else None,
            act_positions={} if has_one_screen else places,
            chances=stacked(chances) if any(part.chances is not None for part in parts) else None,
            stop_at=stop_at,
            timed=all(part.timed for part in parts),
            **marks,
        )

    def _settle(self, rows: slice) -> None:
        """Give all of an act's flashes its one target, and the labels that follow from it."""
        name, lit, label = f"act {self.act[rows.start]}", self.lit[rows], self.label[rows]
        targets = np.setdiff1d(self.target[rows], [UNKNOWN])
        if len(targets) > 1:
            raise P300Error(f"{name} has the targets {listing(targets)}, but an act has one. Correct its rows.")
        grouped = lit.any(axis=1)
        if len(targets) == 0:
            checked = grouped & (label >= 0)
            if not (label[checked] == 1).any():
                return
            targets = np.flatnonzero((lit[checked] == (label[checked, None] == 1)).all(axis=0))
            if len(targets) != 1:
                return
        target = self.target[rows] = int(targets[0])
        if target == IDLE:
            implied, grouped = np.zeros(len(label), np.int8), np.ones(len(label), bool)
        elif not grouped.any():
            return
        elif not 0 <= target < lit.shape[1] or not (lit[:, target].any() or self.offered(rows)[target]):
            raise P300Error(f"{name} never lights its target {target}. Ids count from 0; write n/a if it is unknown.")
        else:
            implied = lit[:, target].astype(np.int8)
        wrong = grouped & (label >= 0) & (label != implied)
        if wrong.any():
            rounds = np.unique(self.round[rows][wrong])
            where = f" in rounds {listing(rounds)}" if rounds[0] >= 0 else ""
            raise P300Error(
                f"the labels of {name} contradict its lit and target columns{where} ({wrong.sum()} flashes, the first "
                f"at sample {self.sample[rows][wrong][0]}). Correct the labels or the table."
            )
        label[grouped] = implied[grouped]

    def __len__(self) -> int:
        return len(self.sample)

    @property
    def is_oddball(self) -> bool:
        """Whether the flashes serve no selection, so that the acts are mere blocks by which to split the data."""
        return self.estimated and not self.lit.any() and bool((self.round == UNKNOWN).all())

    def slices(self) -> list[slice]:
        """Find the rows of each act.

        Returns
        -------
        list of slice
            One for each act, in time order.
        """
        return runs(self.act)

    def offered(self, rows: slice) -> np.ndarray:
        """bool, (candidates,): those that the act of these rows offered, whether it lit them or not."""
        prior = self.priors.get(int(self.act[rows.start]))
        return np.asarray(self.lit[rows].any(axis=0)) if prior is None else prior > 0

    def prior_of(self, rows: slice) -> np.ndarray | None:
        """(candidates,): the prior of the act of these rows, or None where all that it offered are alike."""
        prior = self.priors.get(int(self.act[rows.start]))
        return None if prior is None or is_even(prior) else prior

    def names_of(self, rows: slice) -> tuple[str, ...]:
        """The candidates' names in the act of these rows, or none."""
        return self.names.get(int(self.act[rows.start]), self.candidates)

    def positions_of(self, rows: slice) -> np.ndarray | None:
        """(candidates, 2): the places in the act of these rows, or None."""
        return self.act_positions.get(int(self.act[rows.start]), self.positions)

    def chances_of(self, rows: slice) -> np.ndarray | None:
        """(flashes, candidates): the chances of these flashes, or None unless all of them were planned."""
        return None if self.chances is None or np.isnan(self.chances[rows]).any() else self.chances[rows]

    def take(self, rows: Any) -> "Acts":
        """Keep some of the flashes.

        Parameters
        ----------
        rows
            A slice, indices, or a mask of the shape (flashes,).

        Returns
        -------
        Acts
            Those flashes alone.
        """
        return replace(self, **rows_of(self, _PER_FLASH, rows))


def as_calibration(acts: Acts, rows: slice | np.ndarray = slice(None)) -> Acts:
    """With the acts of these flashes, or else all acts, marked as the calibration."""
    return replace(acts, calibration=tuple(np.unique(acts.act[rows]).tolist()))


def rows_of(table: Any, columns: Sequence[str], rows: Any) -> dict[str, Any]:
    """Some rows of each of those columns that the table has."""
    return {name: column[rows] for name in columns if (column := getattr(table, name)) is not None}


def _checked_fields(lit: np.ndarray, fields: dict[str, Any]) -> dict[str, Any]:
    """The optional fields of :class:`Acts` that must fit the candidates."""
    width = lit.shape[1]
    checked: dict[str, Any] = {}
    for name, check in (("priors", as_prior), ("names", _as_names), ("act_positions", as_positions)):
        checked[name] = {}
        for act, value in (fields.get(name) or {}).items():
            try:
                checked[name][int(act)] = check(value, width)
            except P300Error as error:
                raise P300Error(f"act {act}: {error}") from None
    if not all(0 < posterior <= 1 for posterior in fields.get("stop_at", {}).values()):
        raise P300Error("stop_at must be above 0 and at most 1.")
    if fields.get("positions") is not None:
        checked["positions"] = as_positions(fields["positions"], width)
    if fields.get("chances") is not None:
        checked["chances"] = chances = np.array(fields["chances"], float)
        if chances.shape != lit.shape or not are_chances(chances, lit):
            raise P300Error("chances must hold a number from 0 to 1 for each candidate, above 0 for those lit.")
    return checked


def _as_names(names: Sequence[str], n_candidates: int) -> tuple[str, ...]:
    if len(names) != n_candidates:
        raise P300Error(f"it must have {n_candidates} names, one per candidate. Correct its names.")
    return tuple(names)


def are_chances(chances: np.ndarray, lit: np.ndarray) -> bool:
    """Whether a draw with these chances could have lit just these candidates. NaN says nothing."""
    return not ((chances < 0) | (chances > 1 + _ROUNDING) | (lit & (chances == 0))).any()


def as_prior(weights: Any, n_candidates: int) -> np.ndarray:
    """(candidates,): weights as chances. Those that sum to 1 stay as they are, so that storing changes no digit."""
    chances = np.exp(log_prior(weights, n_candidates))
    is_normalised = weights is not None and np.allclose(np.asarray(weights, float), chances, rtol=1e-12, atol=0)
    return np.array(weights, float) if is_normalised else chances


def is_even(prior: np.ndarray) -> bool:
    """Whether a prior makes no difference between the candidates that it allows."""
    return bool(np.ptp(prior[prior > 0]) == 0)


def runs(values: np.ndarray) -> list[slice]:
    """Slices over which consecutive values are equal."""
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    return [slice(start, stop) for start, stop in pairwise(edges) if stop > start]


def renumbered(ids: np.ndarray) -> np.ndarray:
    """The ids as 0, 1, 2... in their own order."""
    return np.unique(ids, return_inverse=True)[1]


def grid_groups(n_rows: int, n_columns: int) -> np.ndarray:
    """bool, (rows and then columns, candidates): what each line of a grid lights. Candidates count along the rows."""
    row, column = np.divmod(np.arange(n_rows * n_columns), n_columns)
    return np.concatenate([np.arange(n_rows)[:, None] == row, np.arange(n_columns)[:, None] == column])


def count_rounds(rounds: np.ndarray, n_offered: int) -> np.ndarray:
    """Number one act's rounds 0, 1, 2... Without rounds, as many flashes as it offers candidates count as one."""
    if not has_rounds(rounds):
        return np.arange(len(rounds)) // (n_offered or USUAL_ROUND)
    if (rounds >= 0).all():
        return np.concatenate([[0], np.cumsum(rounds[1:] != rounds[:-1])])
    return _with_unknown_rounds(rounds)


def has_rounds(rounds: np.ndarray) -> bool:
    """Whether most of an act's flashes state their round."""
    return bool(2 * np.count_nonzero(rounds >= 0) > len(rounds))


def _with_unknown_rounds(rounds: np.ndarray) -> np.ndarray:
    """A flash of unknown round joins the round that surrounds it, or else the one before it until that is full."""
    known, filled = np.flatnonzero(rounds >= 0), rounds.copy()
    spans = [slice(known[part.start], known[part.stop - 1] + 1) for part in runs(rounds[known])]
    for span in spans:
        filled[span] = rounds[span.start]
    size = max(span.stop - span.start for span in spans)
    starts, count, current = np.zeros(len(rounds), int), 0, UNKNOWN
    for flash, stated in enumerate(filled.tolist()):
        is_another = UNKNOWN not in (stated, current) and stated != current
        if is_another or (count >= size and (stated == UNKNOWN or current == UNKNOWN)):
            starts[flash], count, current = 1, 0, UNKNOWN
        count, current = count + 1, max(stated, current)
    return np.cumsum(starts)
