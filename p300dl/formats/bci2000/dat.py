"""BCI2000 ``.dat`` files: a text header, then each sample's channels followed by its packed states."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error, reading
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.events.streams import channel_names
from p300dl.formats.bci2000.acts import acts_of
from p300dl.formats.bci2000.header import DatHeader, StateBits, first_line, read_header
from p300dl.formats.subjects import identified

log = logging.getLogger(__name__)

_STATES = ("StimulusCode", "StimulusType", "StimulusBegin", "PhaseInSequence", "SpellerMenu")
_BLOCK_BYTES = 2**22
_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?"
_HERTZ = {"": 1.0, "Hz": 1.0, "kHz": 1e3}
_MICROVOLTS = {"": 1.0, "muV": 1.0, "uV": 1.0, "µV": 1.0, "nV": 1e-3, "mV": 1e3, "V": 1e6}


def recognise(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return {"headerlen", "sourcech"} <= first_line(file.read(1024)).keys()
    except OSError:
        return False


def read(path: Path, options: ReadOptions) -> Recording:
    with reading(path, "a BCI2000 recording"):
        header = read_header(path)
        sfreq = options.sfreq or _quantity(header.value("SamplingRate"), _HERTZ)
        if sfreq is None:
            raise P300Error(f"{path} has the SamplingRate {header.value('SamplingRate')!r}. State it with --sfreq.")
        data, states = _read_samples(path, header, options)
        acts = acts_of(states, header, sfreq, str(path), options)
        names = (header.values("ChannelNames") + [""] * header.n_channels)[: header.n_channels]
        recording = Recording(data, sfreq, tuple(channel_names(names)), acts, source=str(path))
    # BCI2000 names its files <subject>S<session>R<run>. The header's name is not passed on: it may be a real one.
    found = re.fullmatch(r"(.+)S([0-9]{3})R[0-9]+", path.stem)
    return replace(recording, subject=found[1], session=str(int(found[2]))) if found else identified(recording, path)


def _quantity(text: str, units: dict[str, float]) -> float | None:
    found = re.fullmatch(_NUMBER + r"(\S*)", text[:100])
    return float(found[1]) * units[found[2]] if found and found[2] in units else None


def _calibration(path: Path, header: DatHeader, name: str, default: float, units: dict[str, float]) -> np.ndarray:
    """(channels,) of a list with one number for each."""
    values = [_quantity(text, units) for text in header.values(name)[: header.n_channels]]
    values += [None] * (header.n_channels - len(values))
    if missing := values.count(None):
        log.warning("%s: %s gives no number for %d channels, so %g is taken.", path, name, missing, default)
    return np.array([default if value is None else value for value in values])


def _read_samples(path: Path, header: DatHeader, options: ReadOptions) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The signal (channels, samples) in µV, and the states of a stimulus task."""
    layout = np.dtype([("signal", header.dtype, (header.n_channels,)), ("states", "u1", (header.n_state_bytes,))])
    n_samples, rest = divmod(path.stat().st_size - header.n_bytes, layout.itemsize)
    if not n_samples:
        raise P300Error(f"{path} holds a header and no signal. The run was stopped at once: record it again.")
    if rest:
        log.warning("%s ends within a sample, so it is cut off. The %d whole samples are read.", path, n_samples)
    offset = _calibration(path, header, "SourceChOffset", 0.0, {"": 1.0})
    # A stated unit replaces the gains' own.
    units = dict.fromkeys(_MICROVOLTS, 1.0) if options.unit else _MICROVOLTS
    gain = _calibration(path, header, "SourceChGain", 1.0, units) * options.gain()
    data = np.empty((header.n_channels, n_samples), np.float32)
    states = {name: np.zeros(n_samples, np.uint32 if name == "StimulusCode" else np.uint8) for name in _STATES}
    step = max(1, _BLOCK_BYTES // layout.itemsize)
    with path.open("rb") as file, np.errstate(over="ignore", invalid="ignore"):
        file.seek(header.n_bytes)
        for start in range(0, n_samples, step):
            block = np.fromfile(file, layout, min(step, n_samples - start))
            data[:, start : start + step] = ((block["signal"] - offset) * gain).T
            for name, values in states.items():
                if state := header.states.get(name.lower()):
                    values[start : start + step] = _unpack(block["states"], state, name)
    return data, states


def _unpack(packed: np.ndarray, state: StateBits, name: str) -> np.ndarray:
    """(samples,) from (samples, bytes). A state may start at any bit, and run over several bytes."""
    first, shift = divmod(state.first_bit, 8)
    if state.n_bits > 32 or state.first_bit + state.n_bits > 8 * packed.shape[1]:
        raise ValueError(f"the state {name} is over 32 bits long, or lies outside the state vector")
    value = np.zeros(len(packed), np.int64)
    for byte in range((shift + state.n_bits + 7) // 8):
        value |= packed[:, first + byte].astype(np.int64) << 8 * byte
    return (value >> shift) & ((1 << state.n_bits) - 1)
