"""Epochs on disk, named by their content and memory-mapped, so that a corpus need not fit in memory."""

import hashlib
import os
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.epochs import Cut, cut
from p300dl.core.signal.frontend import FrontEnd
from p300dl.core.storage.files import atomic, cache_folder

_LAYOUT = 1  # raise it whenever the same settings would give other epochs


@lru_cache(maxsize=32)
def _mapped(path: str) -> np.ndarray:
    # Few maps stay open: each holds a file descriptor, and its touched pages count as resident memory.
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except FileNotFoundError:
        raise P300Error(
            f"{path}: the cached epochs are gone. Run the command again; on a cluster, set P300DL_CACHE to a folder "
            "that every node sees."
        ) from None


@dataclass(frozen=True)
class StoredEpochs:
    """Stands for an array in the cache. Only the path travels to a worker."""

    path: str

    def __getitem__(self, rows: Any) -> np.ndarray:
        return np.asarray(_mapped(self.path)[rows])


def cached_cut(recording: Recording, frontend: FrontEnd, inputs: list[str]) -> tuple[StoredEpochs, Cut]:
    """Like :func:`cut`, through the cache. The returned ``Cut`` holds no epochs."""
    recording.require_p300()
    # Scaling, clipping and whitening come later, so runs that differ only in those share their epochs.
    linear = (frontend.highpass, frontend.lowpass, frontend.highpass_order, frontend.lowpass_order, frontend.reference)
    layout = (recording.sfreq, recording.ch_names, recording.breaks, recording.tmin, recording.onset_sfreq)
    window = (
        frontend.window(recording.sfreq),
        frontend.padded_times.tolist(),
        frontend.zero_mean,
        recording.data.shape,
    )
    digest = hashlib.sha256(repr((_LAYOUT, linear, layout, window, inputs, recording.data.dtype.str)).encode())
    digest.update(np.ascontiguousarray(recording.data).data)
    digest.update(np.ascontiguousarray(recording.acts.sample).data)
    stem = cache_folder() / "epochs" / digest.hexdigest()[:32]
    epochs_path, flashes_path = stem.with_suffix(".npy"), stem.with_suffix(".flashes.npy")
    try:
        flashes = np.load(flashes_path, allow_pickle=False)
        np.load(epochs_path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError):
        done = cut(recording, frontend, inputs)
        flashes = np.column_stack([done.span, done.kept, done.padded])
        for path, array in ((epochs_path, done.epochs), (flashes_path, flashes)):
            with atomic(path, private=True) as partial, partial.open("wb") as file:
                np.save(file, array)
    with suppress(OSError):  # for what earlier releases cached; a folder that another user owns stays as it is
        stem.parent.chmod(0o700)
    return StoredEpochs(os.fspath(epochs_path)), Cut(np.empty(0), flashes[:, :2], flashes[:, 2] > 0, flashes[:, 3] > 0)
