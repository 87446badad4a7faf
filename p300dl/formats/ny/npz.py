"""NY files (a ``.npz`` and a ``.yml``), with our optional ``.acts.tsv`` beside them."""

import math
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error, listing, reading
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.formats.guards import require_plausible_size
from p300dl.formats.ny.header import read_header
from p300dl.formats.ny.tagged import assemble, companions, write_tagged

_KIND = "an NY signal (.npz)"


def read(path: Path, options: ReadOptions) -> Recording:
    with reading(path, _KIND):
        data, stim = _read_arrays(path)
    _, header_path, _ = companions(path)
    header = read_header(header_path, options.sfreq)
    # Names for every column mend a header that lacks one.
    if options.ch_names and len(header.ch_names) != len(data) == len(options.ch_names):
        header = replace(header, ch_names=tuple(options.ch_names))
    if len(data) != len(header.ch_names):
        raise P300Error(
            f"{path} has {len(data)} channels of signal but {len(header.ch_names)} channel names in "
            f"{header_path.name}, so they cannot be paired. List every column there, or get a corrected release."
        )
    data *= np.float32(options.gain())
    return assemble(path, data, stim, header, options)


def _read_arrays(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The signal as float32 (channels, samples), and the tags (samples,)."""
    with zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy").lower(): name for name in archive.namelist()}
        signal = members.get("data") or members.get("x")
        if signal is None or "stim" not in members:
            raise P300Error(f"{path} holds the arrays {listing(members)}, but an NY file has data and stim.")
        (shape, n_bytes), (stim_shape, stim_bytes) = (_declared(archive, name) for name in (signal, members["stim"]))
        if len(shape) != 2 or not shape[1] or shape[0] != math.prod(stim_shape):
            raise P300Error(
                f"{path} has data of shape {shape} and {math.prod(stim_shape)} stim values. NY stores "
                "(samples, channels) and one stim value per sample."
            )
        require_plausible_size(path, n_bytes + stim_bytes)
        data, stim = (_load(archive, name) for name in (signal, members["stim"]))
    with np.errstate(over="ignore", invalid="ignore"):
        return np.ascontiguousarray(data.T, np.float32), stim.ravel()


def _declared(archive: zipfile.ZipFile, name: str) -> tuple[tuple[int, ...], int]:
    """An array's shape and size in bytes, from its header alone."""
    with archive.open(name) as file:
        first = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(file)
    if dtype.kind not in "fiub":
        raise ValueError(f"{name} holds {dtype}, not numbers")
    return shape, math.prod(shape) * dtype.itemsize


def _load(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def write_ny(recording: Recording, path: str | Path) -> Path:
    """Write a continuous recording as NY with an act table. No existing file is overwritten.

    Parameters
    ----------
    recording
        What to write.
    path
        It must end in ``.npz``. The header (``.yml``) and the act table (``.acts.tsv``) go beside it.

    Returns
    -------
    Path
        The ``.npz`` file.
    """
    path = Path(path)
    if path.suffix != ".npz":
        raise P300Error(f"{path}: the name of an NY file must end in .npz.")

    def write_signal(partial: Path, tags: np.ndarray) -> None:
        with partial.open("wb") as file:
            np.savez(file, data=np.asfortranarray(recording.data.T, np.float32), stim=tags)

    return write_tagged(recording, path, write_signal)


write = write_ny
