"""The raw samples around each flash, and the front end's matrices applied to them. Files and the engine share this."""

import numpy as np

from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.frontend import FrontEnd

LARGEST_MICROVOLTS = 1e12
"""A sample beyond this is damage, like NaN: its square would overflow float32."""


def usable(samples: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    return (np.abs(samples) < LARGEST_MICROVOLTS).all(axis=axis)


def apply_matrix(windows: np.ndarray, matrix: np.ndarray, spatial: np.ndarray) -> np.ndarray:
    """(flashes, inputs, samples) to float32 padded epochs. Float64 inside, so that an offset costs no precision."""
    flat = windows.reshape(-1, windows.shape[-1]).astype(np.float64, copy=False) @ matrix
    return (spatial @ flat.reshape(*windows.shape[:-1], -1)).astype(np.float32)


def unbroken_spans(recording: Recording, onsets: np.ndarray, window: tuple[int, int]) -> np.ndarray:
    """(flashes, 2): the samples [start, stop) of each onset's window, as far as its piece of the signal reaches."""
    (before, after), edges = window, np.unique([0, *recording.breaks, recording.data.shape[1]])
    piece = np.searchsorted(edges, onsets, side="right")
    return np.column_stack([np.maximum(onsets - before, edges[piece - 1]), np.minimum(onsets + after, edges[piece])])


def raw_spans(recording: Recording, frontend: FrontEnd, picks: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The samples [start, stop) that each flash may use, (flashes, 2), and whether it is usable, (flashes,).

    A window ends at a break or at missing samples, and is padded from there. A flash is unusable if samples are
    missing at or after its onset.
    """
    onsets = recording.acts.sample
    start, stop = unbroken_spans(recording, onsets, frontend.window(recording.sfreq)).T
    holes = np.concatenate([[-1], np.flatnonzero(~usable(recording.data[picks], axis=0))])
    last_hole = holes[np.searchsorted(holes, stop) - 1]
    return np.stack([np.maximum(start, last_hole + 1), stop], axis=1), last_hole < onsets


def gather_windows(signal: np.ndarray, onsets: np.ndarray, span: np.ndarray, window: tuple[int, int]) -> np.ndarray:
    """(flashes, channels, samples) from (channels, samples), holding the edge value outside each span."""
    before, after = window
    windows = np.empty((len(onsets), len(signal), before + after))
    for out, first, (start, stop) in zip(windows, (onsets - before).tolist(), span.tolist(), strict=True):
        out[:, start - first : stop - first] = signal[:, start:stop]
        if stop - start < before + after:
            out[:, : start - first] = signal[:, start, None]
            out[:, stop - first :] = signal[:, stop - 1, None]
    return windows
