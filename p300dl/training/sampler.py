"""Which pieces of which acts make each batch, and the DataLoader that fetches them."""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from p300dl.core.errors import P300Error
from p300dl.core.recordings.acts import runs
from p300dl.training.dataset import ActDataset, Batch, Piece

_REDRAW_REACH = 8  # acts on each side, within which the signal has not drifted far


class PieceSampler(DistributedSampler):
    """Batches for one of ``world`` processes. Each act goes to exactly one process, and all take as many steps.

    With ``piece_rounds``, acts are cut into pieces of that many rounds. With a ``seed``, they are shuffled anew for
    every epoch. A batch depends only on the seed and the epoch, which is what lets a resumed run repeat an unbroken
    one. Being a ``DistributedSampler`` keeps Lightning from sharing the batches out once more.
    """

    dataset: ActDataset

    def __init__(
        self,
        dataset: ActDataset,
        batch_size: int,
        *,
        rank: int = 0,
        world: int = 1,
        piece_rounds: int | None = None,
        seed: int | None = None,
        redraw: float = 0.0,
    ) -> None:
        super().__init__(dataset, world, rank, shuffle=seed is not None, seed=seed or 0)
        self.redraw = redraw
        # Lightning makes a fit's first iterator before it calls set_epoch, and workers fetch from it at once.
        self.current_epoch: Callable[[], int] | None = None
        shards = [
            [piece for index in range(own, len(dataset), world) for piece in self._cut(index, piece_rounds)]
            for own in range(world)
        ]
        self.pieces = shards[rank]
        self.steps = -(-max(map(len, shards)) // batch_size)
        if self.shuffle:
            if len(dataset) < world:
                raise P300Error(f"{len(dataset)} training acts cannot feed {world} devices. Lower trainer.devices.")
            self.steps = min(self.steps, *map(len, shards))

    def _cut(self, index: int, piece_rounds: int | None) -> list[Piece]:
        act = self.dataset.acts[index]
        flashes = np.arange(len(act))
        # A prior holds only from an act's start, and a planner's later flashes follow from its earlier ones.
        if not piece_rounds or act.prior is not None or self.dataset.planned[index]:
            return [Piece(index, flashes)]
        return [Piece(index, flashes[rows]) for rows in runs(act.round // piece_rounds)]

    def __len__(self) -> int:
        return self.steps

    def __iter__(self) -> Iterator[list[Piece]]:
        random = np.random.default_rng([self.seed, self.current_epoch() if self.current_epoch else self.epoch])
        order = random.permutation(len(self.pieces)) if self.shuffle else np.arange(len(self.pieces))
        for positions in np.array_split(order, self.steps) if self.steps else ():
            yield [self._redrawn(self.pieces[position], random) for position in positions]

    def _redrawn(self, piece: Piece, random: np.random.Generator) -> Piece:
        """For a share of the pieces: flashes with the same labels, drawn from nearby acts of the same recording."""
        acts, act = self.dataset.acts, self.dataset.acts[piece.act]
        if not self.redraw or not act.labelled or random.random() >= self.redraw:
            return piece
        reach = range(len(acts))[max(0, piece.act - _REDRAW_REACH) : piece.act + _REDRAW_REACH + 1]
        near = [index for index in reach if acts[index].store is act.store]
        pool = np.array([(index, flash) for index in near for flash in range(len(acts[index]))])
        labels, wanted = np.concatenate([acts[index].label for index in near]), act.label[piece.flashes]
        drawn = np.zeros((len(wanted), 2), int)
        for value in np.unique(wanted):
            drawn[wanted == value] = random.choice(pool[labels == value], (wanted == value).sum())
        return piece._replace(redrawn=drawn)


class PieceBatches(Dataset):
    """Its index is a list of pieces, as :class:`PieceSampler` yields them, and its item is their batch."""

    def __init__(self, acts: ActDataset) -> None:
        self.acts = acts

    def __getitem__(self, pieces: list[Piece]) -> Batch:
        return self.acts.batch(pieces)


def piece_loader(sampler: PieceSampler, num_workers: int = 0) -> DataLoader:
    options = loader_options(sampler.dataset, num_workers)
    return DataLoader(PieceBatches(sampler.dataset), batch_size=None, sampler=sampler, collate_fn=dict, **options)


def loader_options(dataset: ActDataset, num_workers: int) -> dict[str, Any]:
    # With a generator of its own, a loader leaves the random numbers of dropout and augmentation alone.
    options = {"generator": torch.Generator(), "num_workers": num_workers}
    if not num_workers:
        return options
    _ = dataset.held  # scaled now, the workers share the epochs instead of each making its own
    # In a job's process, the default context is joblib's, under which torch's workers cannot start.
    context = "fork" if sys.platform == "linux" else "spawn"
    return options | {"persistent_workers": True, "multiprocessing_context": context}
