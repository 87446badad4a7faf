"""Which pieces of which acts make each batch, and the DataLoader that fetches them."""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch.utils.data import DataLoader, DistributedSampler

from p300dl.core.errors import P300Error
from p300dl.core.recordings.acts import runs
from p300dl.training.dataset import ActDataset, Batch, Pieces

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
            [(index, piece) for index in range(own, len(dataset), world) for piece in self._cut(index, piece_rounds)]
            for own in range(world)
        ]
        self.pieces = shards[rank]
        self.steps = -(-max(map(len, shards)) // batch_size)
        if self.shuffle:
            if len(dataset) < world:
                raise P300Error(f"{len(dataset)} training acts cannot feed {world} devices. Lower trainer.devices.")
            self.steps = min(self.steps, *map(len, shards))

    def _cut(self, index: int, piece_rounds: int | None) -> list[np.ndarray]:
        flashes, act = self.dataset.flashes(index), self.dataset.acts[index]
        # A prior holds only from an act's start, and a planner's later flashes follow from its earlier ones.
        if not piece_rounds or act.prior is not None or self.dataset.planned[index]:
            return [flashes]
        return [flashes[rows] for rows in runs(act.round // piece_rounds)]

    def __len__(self) -> int:
        return self.steps

    def __iter__(self) -> Iterator[Pieces]:
        random = np.random.default_rng([self.seed, self.current_epoch() if self.current_epoch else self.epoch])
        order = random.permutation(len(self.pieces)) if self.shuffle else np.arange(len(self.pieces))
        for positions in np.array_split(order, self.steps) if self.steps else ():
            pieces = [self.pieces[position] for position in positions]
            signals = [self._redrawn(index, flashes, random) for index, flashes in pieces] if self.redraw else None
            yield Pieces([index for index, _ in pieces], [flashes for _, flashes in pieces], signals)

    def _redrawn(self, index: int, flashes: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """For a share of the pieces: flashes with the same labels, drawn from nearby acts of the same recording."""
        acts = self.dataset.acts
        if not acts[index].labelled or random.random() >= self.redraw:
            return flashes
        reach = range(len(acts))[max(0, index - _REDRAW_REACH) : index + _REDRAW_REACH + 1]
        near = [at for at in reach if acts[at].store is acts[index].store]
        pool = np.concatenate([self.dataset.flashes(at) for at in near])
        labels = np.concatenate([acts[at].label for at in near])
        wanted, drawn = labels[np.searchsorted(pool, flashes)], flashes.copy()
        for value in np.unique(wanted):
            drawn[wanted == value] = random.choice(pool[labels == value], (wanted == value).sum())
        return drawn


def piece_loader(sampler: PieceSampler, num_workers: int = 0) -> DataLoader:
    """The data set builds each batch in one go, which is faster than collating acts."""
    options = loader_options(sampler.dataset, num_workers)
    return DataLoader(sampler.dataset, batch_size=None, sampler=sampler, collate_fn=_as_it_is, **options)


def loader_options(dataset: ActDataset, num_workers: int) -> dict[str, Any]:
    # With a generator of its own, a loader leaves the random numbers of dropout and augmentation alone.
    options = {"generator": torch.Generator(), "num_workers": num_workers}
    if not num_workers:
        return options
    dataset.hold()
    # In a job's process, the default context is joblib's, under which torch's workers cannot start.
    context = "fork" if sys.platform == "linux" else "spawn"
    return options | {"persistent_workers": True, "multiprocessing_context": context}


def _as_it_is(batch: Any) -> Batch:
    return batch
