"""A torch Dataset of acts, which come in masked batches."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.utils.data import Dataset

from p300dl.core.recordings.acts import UNKNOWN
from p300dl.core.signal.epochs import Act
from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.calibration.noise.scaling import Scaling
from p300dl.decoding.network import network_positions, network_times
from p300dl.models.factory import channel_positions

Batch = dict[str, torch.Tensor]
BATCH_KEYS = (
    "epochs", "lit", "mask", "label", "round", "times", "possible", "prior", "positions", "channel_positions",
    "target", "planned_share", "person", "session",
)  # fmt: skip
_PADDING = {"label": UNKNOWN, "target": UNKNOWN, "prior": 1}  # the others are padded with 0
_MOST_VALUES_HELD = 2**24  # 64 MB. Past it, epochs stay on disk and are scaled batch by batch


def _is_planned(act: Act) -> bool:
    """Fixed and random orders light all candidates about as often. A planner keeps to the likely ones."""
    counts = act.lit[:, act.possible].sum(axis=0)
    return bool(len(counts) and counts.max() >= max(2 * counts.mean(), counts.mean() + 3))


class Piece(NamedTuple):
    """Some ``flashes`` of an ``act``. ``redrawn`` has, for each, the act and the flash whose epoch stands in for it."""

    act: int
    flashes: np.ndarray
    redrawn: np.ndarray | None = None


class ActOrigin(NamedTuple):
    """Where an act is from. People count from 0, and so do each person's sessions."""

    person: int
    session: int
    ch_names: Sequence[str] | None = None


class Numbering:
    """Numbers people and their sessions as they come. Data sets that share one agree on who is who."""

    def __init__(self) -> None:
        self._sessions: dict[Scaling, list[str]] = {}

    def origin(self, act: Act, scaling: Scaling, ch_names: Sequence[str] | None = None) -> ActOrigin:
        """A person is known by their scaling."""
        sessions = self._sessions.setdefault(scaling, [])
        if act.session not in sessions:
            sessions.append(act.session)
        return ActOrigin(list(self._sessions).index(scaling), sessions.index(act.session), ch_names)


class ActDataset(Dataset):
    """Each item is one act, as a dict of tensors. Batch them with :meth:`collate`.

    ``epochs`` (flashes, channels, samples) are scaled and whitened with the act's own person's values. ``lit`` is
    (flashes, candidates). ``round``, ``label`` (-1 if unknown), ``mask`` and ``times`` (seconds since the first flash)
    are (flashes,). ``possible`` and ``prior`` (weights with a mean of 1) are (candidates,). ``positions`` (candidates,
    2) and ``channel_positions`` (channels, 3) are zero where unknown. ``target`` is negative if unknown, and ``person``
    and ``session`` count from 0. ``planned_share`` is 0, or the share of targets among the flashes that a planner
    chose, if it chose this act's.

    Parameters
    ----------
    acts
        Acts that :func:`load_people` has cut. :meth:`ActDataModule.from_people` builds its data sets from those.
    scalings
        For each act, its person's scaling.
    frontend
        The front end with which they were cut.
    origins
        For each act, its person, session and channels. By default, acts of one scaling are of one person.
    """

    def __init__(
        self,
        acts: Sequence[Act],
        scalings: Sequence[Scaling],
        frontend: FrontEnd,
        *,
        origins: Sequence[ActOrigin] | None = None,
    ) -> None:
        self.acts, self.scalings, self.frontend = list(acts), list(scalings), frontend
        self.origins = list(origins or map(Numbering().origin, self.acts, self.scalings))
        self._whole_acts: dict[int, dict[str, np.ndarray]] = {}

    def __len__(self) -> int:
        return len(self.acts)

    def __getitem__(self, index: int) -> Batch:
        index = range(len(self))[index]
        whole = self.batch([Piece(index, np.arange(len(self.acts[index])))])
        return {name: tensor[0] for name, tensor in whole.items()}

    def batch(self, pieces: Sequence[Piece]) -> Batch:
        """Like a batch of acts. Rounds and times count from 0 in each piece."""
        return self.collate([self._arrays(piece) for piece in pieces])

    def _arrays(self, piece: Piece) -> dict[str, np.ndarray]:
        act, flashes = self.acts[piece.act], piece.flashes
        if piece.redrawn is None:
            epochs = self._epochs(piece.act, flashes)
        else:
            epochs = np.concatenate([self._epochs(index, [flash]) for index, flash in piece.redrawn])
        lit = act.lit[flashes] if len(act.possible) else np.zeros((len(flashes), 1))
        arrays = {
            "epochs": epochs,
            "lit": lit.astype(np.float32),
            "mask": np.ones(len(flashes), bool),
            "label": act.label[flashes].astype(np.int64),
            "round": (act.round[flashes] - act.round[flashes[0]]).astype(np.int64),
            "times": network_times(None if act.times is None else act.times[flashes], len(flashes)),
        }
        if piece.act not in self._whole_acts:
            self._whole_acts[piece.act] = self._of_whole_act(piece.act)
        return arrays | self._whole_acts[piece.act]

    def _of_whole_act(self, index: int) -> dict[str, np.ndarray]:
        act, origin = self.acts[index], self.origins[index]
        possible = act.possible if len(act.possible) else np.zeros(1, bool)  # an axis of 0 would break the softmax
        prior = np.ones(len(possible))
        if act.prior is not None and act.prior[possible].any():
            prior = act.prior / act.prior[possible].mean()
        ch_names = origin.ch_names or [""] * len(self.scalings[index].gain)
        return {
            "possible": possible,
            "prior": prior.astype(np.float32),
            "positions": network_positions(act.positions, len(possible)),
            "channel_positions": channel_positions(ch_names).numpy(),
            "target": np.array(act.target, np.int64),
            "planned_share": np.array(self.planned[index] * self._planned_share, np.float32),
            "person": np.array(origin.person, np.int64),
            "session": np.array(origin.session, np.int64),
        }

    @cached_property
    def planned(self) -> np.ndarray:
        """bool, (acts,): those whose flashes a planner chose from the earlier ones."""
        return np.array([_is_planned(act) for act in self.acts], bool)

    @cached_property
    def _planned_share(self) -> float:
        labels = [act.label[act.label >= 0] for act, planned in zip(self.acts, self.planned, strict=True) if planned]
        return (sum(map(np.sum, labels)) + 1) / (sum(map(len, labels)) + 3)  # a planner aims at one in three

    def _epochs(self, index: int, flashes: np.ndarray | list[int]) -> np.ndarray:
        return self._scaled(index, flashes) if self.held is None else self.held[index][flashes]

    @cached_property
    def held(self) -> list[np.ndarray] | None:
        """Every act's scaled epochs, if the data set is small enough to keep them in memory."""
        n_signals = sum(len(act) * len(self.scalings[index].gain) for index, act in enumerate(self.acts))
        if n_signals * self.frontend.n_times > _MOST_VALUES_HELD:
            return None
        return [self._scaled(index, np.arange(len(act))) for index, act in enumerate(self.acts)]

    def _scaled(self, index: int, flashes: np.ndarray | list[int]) -> np.ndarray:
        act = self.acts[index]
        epochs = self.frontend.crop(act.store[act.rows[flashes]])
        return self.scalings[index].apply(epochs, self.frontend).astype(np.float32, copy=False)

    @staticmethod
    def collate(items: Sequence[Mapping[str, Any]]) -> Batch:
        """Make a batch, by padding acts to the most flashes, candidates and channels among them.

        Parameters
        ----------
        items
            Items of the data set.

        Returns
        -------
        batch : dict of tensors
            The same keys, with the acts as a first axis. ``mask`` and ``possible`` mark what is real.
        """
        names = items[0] if items else ()
        return {name: _stacked([np.asarray(item[name]) for item in items], _PADDING.get(name, 0)) for name in names}


def _stacked(arrays: list[np.ndarray], padding: int) -> torch.Tensor:
    shapes = {array.shape for array in arrays}
    if len(shapes) == 1:
        return torch.from_numpy(np.array(arrays))
    stacked = np.full((len(arrays), *np.max(list(shapes), axis=0)), padding, arrays[0].dtype)
    for row, array in zip(stacked, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return torch.from_numpy(stacked)
