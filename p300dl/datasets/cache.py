"""Epochs on disk, named by their content and memory-mapped, so that a corpus need not fit in memory."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.epochs import Cut, cut, flash_spans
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


def cached_cut(recording: Recording, frontend: FrontEnd, inputs: list[str]) -> Cut[StoredEpochs]:
    """Like :func:`cut`, with the epochs in the cache."""
    path = cache_folder() / "epochs" / f"{_key(recording, frontend, inputs)}.npy"
    try:
        np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError):
        done = cut(recording, frontend, inputs)
        with atomic(path, private=True) as partial, partial.open("wb") as file:
            np.save(file, done.epochs)
        span, kept, padded = done.span, done.kept, done.padded
    else:
        span, kept, padded = flash_spans(recording, frontend, inputs)
    with suppress(OSError):  # for what earlier releases cached; a folder that another user owns stays as it is
        path.parent.chmod(0o700)
    return Cut(StoredEpochs(str(path)), span, kept, padded)


def _key(recording: Recording, frontend: FrontEnd, inputs: list[str]) -> str:
    """A hash of all that the epochs depend on. Scaling, clipping and whitening come later, and are not in it."""
    linear = (frontend.highpass, frontend.lowpass, frontend.highpass_order, frontend.lowpass_order, frontend.reference)
    layout = (recording.sfreq, recording.ch_names, recording.breaks, recording.tmin, recording.onset_sfreq)
    times = frontend.padded_times.tolist()
    window = (frontend.window(recording.sfreq), times, frontend.zero_mean, recording.data.shape)
    digest = hashlib.sha256(repr((_LAYOUT, linear, layout, window, inputs, recording.data.dtype.str)).encode())
    digest.update(np.ascontiguousarray(recording.data).data)
    digest.update(np.ascontiguousarray(recording.acts.sample).data)
    return digest.hexdigest()[:32]
