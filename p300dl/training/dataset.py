"""A torch Dataset of acts, which come in masked batches."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch.utils.data import Dataset

from p300dl.core.recordings.acts import UNKNOWN
from p300dl.core.signal.epochs import Act
from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.calibration.noise.scaling import Scaling

Batch = dict[str, torch.Tensor]
_PADDING = {"label": UNKNOWN, "target": UNKNOWN, "prior": 1}  # the others are padded with 0
_MOST_VALUES_HELD = 2**24  # 64 MB. Past it, epochs stay on disk and are scaled batch by batch


def _is_planned(act: Act) -> bool:
    """Fixed and random orders light all candidates about as often. A planner keeps to the likely ones."""
    counts = act.lit[:, act.possible].sum(axis=0)
    return bool(len(counts) and counts.max() >= max(2 * counts.mean(), counts.mean() + 3))


@dataclass(frozen=True)
class Pieces:
    """The index of a whole batch: some ``flashes`` of each of ``acts``, with the epochs of ``signals`` if given."""

    acts: Sequence[int]
    flashes: Sequence[np.ndarray]
    signals: Sequence[np.ndarray] | None = None


class ActDataset(Dataset):
    """Each item is one act, as a dict of tensors.

    ``epochs`` (flashes, channels, samples) are scaled and whitened with the act's own person's values. ``lit`` is
    (flashes, candidates); ``round``, ``label`` (-1 if unknown) and ``mask`` are (flashes,); ``possible`` and
    ``prior`` (weights with a mean of 1) are (candidates,); ``target`` is negative if unknown. ``planned_share`` is 0,
    or the share of targets among the flashes that a planner chose, if it chose this act's. Batch them with
    :meth:`collate`.

    Parameters
    ----------
    acts
        Acts that :func:`load_people` has cut. :meth:`ActDataModule.from_people` builds its data sets from those.
    scalings
        For each act, its person's scaling.
    frontend
        The front end with which they were cut.
    """

    def __init__(self, acts: Sequence[Act], scalings: Sequence[Scaling], frontend: FrontEnd) -> None:
        self.acts, self.scalings, self.frontend = list(acts), list(scalings), frontend
        self._starts = np.cumsum([0, *map(len, self.acts)])

    def __len__(self) -> int:
        return len(self.acts)

    def __getitem__(self, index: int | Pieces) -> Batch:
        if isinstance(index, Pieces):
            return self._batch(index.acts, index.flashes, index.signals) if index.acts else {}
        index = range(len(self))[index]
        return {name: tensor[0] for name, tensor in self._batch([index], [self.flashes(index)]).items()}

    def flashes(self, index: int) -> np.ndarray:
        """An act's flashes, numbered through the whole data set."""
        return np.arange(self._starts[index], self._starts[index + 1])

    def _batch(
        self, acts: Sequence[int], flashes: Sequence[np.ndarray], signals: Sequence[np.ndarray] | None = None
    ) -> Batch:
        """Rounds count from 0 in each piece."""
        sizes = np.array([len(own) for own in flashes])
        mask = np.arange(sizes.max()) < sizes[:, None]
        width = max(1, *(self.acts[index].lit.shape[1] for index in acts))
        lit, possible = np.zeros((*mask.shape, width), np.float32), np.zeros((len(acts), width), bool)
        rounds, label = np.zeros(mask.shape, np.int64), np.full(mask.shape, UNKNOWN)
        prior = np.ones((len(acts), width), np.float32)
        for row, (index, own) in enumerate(zip(acts, flashes, strict=True)):
            act, own = self.acts[index], own - self._starts[index]
            lit[row, : len(own), : len(act.possible)], possible[row, : len(act.possible)] = act.lit[own], act.possible
            rounds[row, : len(own)], label[row, : len(own)] = act.round[own] - act.round[own[0]], act.label[own]
            if act.prior is not None and act.prior[act.possible].any():
                prior[row, : len(act.possible)] = act.prior / act.prior[act.possible].mean()
        real = self._epochs(np.concatenate(flashes if signals is None else signals))
        if mask.all():
            epochs = real.reshape(*mask.shape, *real.shape[1:])
        else:
            epochs = np.zeros((*mask.shape, *real.shape[1:]), np.float32)
            epochs[mask] = real
        arrays = {"epochs": epochs, "lit": lit, "round": rounds, "label": label, "mask": mask, "possible": possible}
        arrays |= {"target": np.array([self.acts[index].target for index in acts]), "prior": prior}
        arrays["planned_share"] = (self.planned[list(acts)] * self._planned_share).astype(np.float32)
        return {name: torch.from_numpy(array) for name, array in arrays.items()}

    @cached_property
    def planned(self) -> np.ndarray:
        """bool, (acts,): those whose flashes a planner chose from the earlier ones."""
        return np.array([_is_planned(act) for act in self.acts], bool)

    @cached_property
    def _planned_share(self) -> float:
        labels = [act.label[act.label >= 0] for act, planned in zip(self.acts, self.planned, strict=True) if planned]
        return (sum(map(np.sum, labels)) + 1) / (sum(map(len, labels)) + 3)  # a planner aims at one in three

    def _epochs(self, flashes: np.ndarray) -> np.ndarray:
        return self._scaled(flashes) if self._held is None else self._held[flashes]

    def hold(self) -> None:
        """Scale a small data set now, so that a loader's workers share the result instead of each making its own."""
        if len(self):
            _ = self._held

    @cached_property
    def _held(self) -> np.ndarray | None:
        n_values = self._starts[-1] * len(self.scalings[0].gain) * self.frontend.n_times
        return self._scaled(np.arange(self._starts[-1])) if n_values <= _MOST_VALUES_HELD else None

    def _scaled(self, flashes: np.ndarray) -> np.ndarray:
        epochs = np.empty((len(flashes), len(self.scalings[0].gain), self.frontend.n_times), np.float32)
        owners = np.searchsorted(self._starts, flashes, side="right") - 1
        for index in np.unique(owners):
            act, own = self.acts[index], owners == index
            padded = act.store[act.rows[flashes[own] - self._starts[index]]]
            epochs[own] = self.scalings[index].apply(self.frontend.crop(padded), self.frontend)
        return epochs

    @staticmethod
    def collate(items: Sequence[Batch]) -> Batch:
        """Make a batch, by padding acts to the most flashes and candidates among them.

        Parameters
        ----------
        items
            Items of the data set.

        Returns
        -------
        batch : dict of tensors
            The same keys, with the acts as a first axis. ``mask`` and ``possible`` mark what is real.
        """
        batch = {}
        for name in items[0] if items else ():
            tensors = [item[name] for item in items]
            shape = [max(sizes) for sizes in zip(*(tensor.shape for tensor in tensors), strict=True)]
            batch[name] = tensors[0].new_full((len(tensors), *shape), _PADDING.get(name, 0))
            for row, tensor in zip(batch[name], tensors, strict=True):
                row[tuple(map(slice, tensor.shape))] = tensor
        return batch
