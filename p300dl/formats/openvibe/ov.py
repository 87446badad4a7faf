"""OpenViBE's ``.ov`` files: a signal and the stimulations. Other streams, which may name the person, are skipped."""

import heapq
import logging
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error, reading
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.events.streams import channel_names, recording_from_streams
from p300dl.formats.guards import MOST_CHANNELS
from p300dl.formats.openvibe.ebml import Damaged, child, children, every, top_nodes, unsigned
from p300dl.formats.subjects import identified

log = logging.getLogger(__name__)

MOST_NODE_BYTES = 2**28

_EBML_HEADER, _FILE_HEADER, _CHUNK = 0x0A45DFA3, 0xF59505AB3684C8D8, 0x2E60AD1887A29BDF
_COMPRESSION, _STREAM_TYPE = 0x40358769166380D1, 0x732EC1D1FE904087
_STREAM, _START_TIME, _CONTENT = 0x30A56D8AB9C12238, 0x093E6A0AC5A9467B, 0x8D4B0BE87051265C
_SIGNAL_TYPE, _STIMULATION_TYPE = 0x5BA36127195FEAE1, 0x6F752DD0082A321E
_HEADER, _SIGNAL, _RATE, _SHAPE = 0x002B395F108ADFAE, 0x007855DE3748D375, 0x00141C430C37006B, 0x0072F5607ED2CBED
_DIMENSION, _SIZE, _LABEL = 0x0000E3C03A7D5141, 0x001302F736D8438A, 0x00153E40190227E0
_BUFFER, _MATRIX, _VALUES = 0x00CF210102375310, 0x0012066308FBC165, 0x00B18C10427D098C
_SET, _STIMULATION, _CODE, _DATE = 0x006DEABE7FC05A20, 0x0016EAC629FBCAA1, 0x006FA5DB4BAC31E9, 0x00B866D814DA5374


@dataclass
class _Signal:
    """``values`` grows by float32 rows of samples; ``starts`` has the time of each chunk of ``length`` samples."""

    sfreq: float
    names: list[str]
    length: int
    values: bytearray = field(default_factory=bytearray)
    starts: list[float] = field(default_factory=list)


@dataclass
class _Streams:
    types: list[int]
    signals: dict[int, _Signal] = field(default_factory=dict)
    stimulations: dict[int, list[tuple[float, int]]] = field(default_factory=dict)


def read(path: Path, options: ReadOptions) -> Recording:
    with reading(path, "an OpenViBE stream file"), np.errstate(over="ignore", invalid="ignore"):
        streams = _read_streams(path, options.gain())
    filled = [index for index, signal in streams.signals.items() if signal.starts]
    if not filled:
        raise P300Error(f"{path} holds no signal. Connect a signal to the stream writer, and record again.")
    index = _chosen(path, "--eeg", options.eeg, filled)[0]
    if options.eeg is None and len(filled) > 1:
        log.warning("%s holds the signal streams %s. The first is read; choose another with --eeg.", path, filled)
    signal = streams.signals[index]
    sfreq = options.sfreq or signal.sfreq
    lists = [streams.stimulations[at] for at in _chosen(path, "--markers", options.markers, [*streams.stimulations])]
    recording = recording_from_streams(
        np.frombuffer(signal.values, np.float32).reshape(-1, len(signal.names)).T,
        (np.array(signal.starts)[:, None] + np.arange(signal.length) / signal.sfreq).ravel(),
        _merged(lists),
        sfreq=sfreq,
        ch_names=channel_names(signal.names),
        source=str(path),
        options=options,
    )
    return identified(recording, path)


def _chosen(path: Path, option: str, name: str | None, indices: list[int]) -> list[int]:
    """Streams have no names, so they go by their numbers."""
    chosen = [index for index in indices if name is None or str(name) == str(index)]
    if name is not None and not chosen:
        raise P300Error(f"{option} is {name!r}, but such streams in {path} are numbered {indices}. Give one of these.")
    return chosen


def _merged(lists: list[list[tuple[float, int]]]) -> list[tuple[float, int]]:
    """Several streams by date, each in its own order: that order, not the dates, groups the codes of a flash."""
    distinct = [one for at, one in enumerate(lists) if one not in lists[:at]]
    return list(heapq.merge(*distinct, key=lambda stimulation: stimulation[0]))


def _read_streams(path: Path, gain: float) -> _Streams:
    with path.open("rb") as file:
        nodes = top_nodes(file, MOST_NODE_BYTES)
        identifier, header = next(nodes, (0, b""))
        if identifier == _EBML_HEADER:
            identifier, header = next(nodes, (0, b""))
        if identifier != _FILE_HEADER:
            raise Damaged("it does not start with OpenViBE's file header")
        if unsigned(child(header, _COMPRESSION)):
            raise P300Error(f"{path} is compressed, which OpenViBE's own writer never does. Write it again without.")
        streams, whole = _Streams([unsigned(kind) for kind in every(header, _STREAM_TYPE)]), file.tell()
        try:
            for identifier, payload in nodes:
                if identifier == _CHUNK:
                    _read_chunk(dict(children(payload)), streams, gain)
                whole = file.tell()
        except Damaged as error:
            if not any(signal.starts for signal in streams.signals.values()):
                raise
            lost = path.stat().st_size - whole
            log.warning("%s is damaged or cut off (%s). Its last %s bytes are left unread.", path, error, f"{lost:,}")
    return streams


def _seconds(payload: bytes) -> float:
    return unsigned(payload) / 2**32


def _read_chunk(chunk: dict[int, bytes], streams: _Streams, gain: float) -> None:
    index, content = unsigned(chunk.get(_STREAM, b"")), chunk.get(_CONTENT, b"")
    if index >= len(streams.types):
        raise Damaged(f"a chunk belongs to stream {index}, which the header does not list")
    if streams.types[index] == _STIMULATION_TYPE:
        for buffer in every(content, _BUFFER):
            for stimulation in every(child(buffer, _SET), _STIMULATION):
                parts = dict(children(stimulation))
                entry = (_seconds(parts.get(_DATE, b"")), unsigned(parts.get(_CODE, b"")))
                streams.stimulations.setdefault(index, []).append(entry)
    elif streams.types[index] == _SIGNAL_TYPE:
        for identifier, payload in children(content):
            if identifier == _HEADER:
                new = _signal_header(payload)
                old = streams.signals.setdefault(index, new)
                if (old.sfreq, old.names, old.length) != (new.sfreq, new.names, new.length):
                    raise Damaged("the signal changes its layout")
            elif identifier == _BUFFER:
                values, signal = child(payload, _MATRIX, _VALUES), streams.signals.get(index)
                if signal is None or len(values) != 8 * len(signal.names) * signal.length:
                    raise Damaged("a chunk of signal does not fit its header")
                signal.starts.append(_seconds(chunk.get(_START_TIME, b"")))
                block = np.frombuffer(values, "<f8").reshape(-1, signal.length).T * gain
                signal.values += block.astype(np.float32).tobytes()


def _signal_header(header: bytes) -> _Signal:
    dimensions = every(child(header, _SHAPE), _DIMENSION)
    sizes = [unsigned(child(dimension, _SIZE)) for dimension in dimensions]
    rate = unsigned(child(header, _SIGNAL, _RATE))
    if len(sizes) != 2 or not (rate and sizes[1] and 0 < sizes[0] <= MOST_CHANNELS):
        raise Damaged(f"the signal has the shape {sizes[:4]} at {rate} Hz; up to {MOST_CHANNELS} channels are read")
    names = [label.decode(errors="replace") for label in every(dimensions[0], _LABEL)]
    return _Signal(float(rate), (names + [""] * sizes[0])[: sizes[0]], sizes[1])
