"""XDF files, as LabRecorder writes them: the EEG stream, and the marker stream that holds the flashes."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.channels.devices import COUNTER, device_of_stream, named_by_device
from p300dl.core.channels.kinds import is_asked_for
from p300dl.core.channels.names import is_eeg, is_trigger
from p300dl.core.errors import P300Error, hint, listing, reading
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.events.clock import HISTORY_SECONDS, LATEST_STAMP, can_follow, measure_rate
from p300dl.events.marker_acts import likeliest_source, marks_break, spot_flashes
from p300dl.events.stamps import NOWHERE, place_markers
from p300dl.events.streams import channel_names, declared_as_eeg, recording_from_streams
from p300dl.events.triggers import events_of_triggers
from p300dl.formats.series.event_list import SignalTiming
from p300dl.formats.subjects import identified
from p300dl.formats.xdf.chunks import whole_chunks

log = logging.getLogger(__name__)

_ECHO = "pythonresponse"  # BCI Essentials repeats marker text in this stream
_MOST_WRONG_RATE = 8  # times; stamps that are further from the stated rate are not in seconds


@dataclass(frozen=True, eq=False)
class _Stream:
    """``values`` is an array (samples, channels), or a list of lists of text. ``channels`` describes each column."""

    name: str
    kind: str
    source_id: str
    sfreq: float
    channels: list[dict[str, str]]
    values: Any
    stamps: np.ndarray

    @property
    def is_signal(self) -> bool:
        return isinstance(self.values, np.ndarray) and bool(self.channels) and "marker" not in self.kind

    def markers(self) -> list[tuple[float, Any]]:
        """The first channel. Of a sampled trigger line, which rests at 0, only the changes."""
        if not isinstance(self.values, np.ndarray):
            return [(time, row[0]) for time, row in zip(self.stamps.tolist(), self.values, strict=True)]
        codes, kept = self.values[:, 0], self.values[:, 0] != 0
        if self.sfreq and not kept.all():
            kept[1:] &= codes[1:] != codes[:-1]
        return list(zip(self.stamps[kept].tolist(), codes[kept].tolist(), strict=True))


def read(path: Path, options: ReadOptions) -> Recording:
    signal, others, sfreq = _streams(path, options)
    names = _names(path, signal)
    triggers = _triggers(path, signal, names, signal.values, options)
    markers, triggers = _events(path, others, triggers, signal.name, options)
    return _recording(path, signal, names, sfreq, options, markers, triggers)


def read_signal(path: Path, options: ReadOptions) -> tuple[Recording, SignalTiming]:
    """For listed events. Markers may be mere remarks, so they count as triggers only if asked for."""
    signal, others, sfreq = _streams(path, options)
    names, stamped = _names(path, signal), np.abs(signal.stamps) < LATEST_STAMP
    stamps, of_any_line = signal.stamps[stamped], replace(options, markers="")
    samples = [at for at, _ in _triggers(path, signal, names, signal.values[stamped], of_any_line)]
    if not samples and options.events_from == "trigger":
        times = np.array([time for time, _ in _markers(path, others, options)], float)
        samples = place_markers(stamps, times[np.abs(times) < LATEST_STAMP], sfreq)[0].tolist()
    timing = SignalTiming(str(path), len(stamps), sfreq, stamps, sorted(set(samples) - {NOWHERE}))
    texts = (marker for stream in others if not isinstance(stream.values, np.ndarray) for marker in stream.markers())
    breaks = [(time, text) for time, text in texts if marks_break(text)]
    return _recording(path, signal, names, sfreq, options, breaks), timing


def _recording(
    path: Path,
    signal: _Stream,
    names: list[str],
    sfreq: float,
    options: ReadOptions,
    markers: Sequence[tuple[float, Any]],
    triggers: Sequence[tuple[int, Any]] = (),
) -> Recording:
    keep, values = _eeg_channels(path, signal, names, options), signal.values
    # A clock's or counter's unit is no voltage, and nobody needs to hear that.
    units = [signal.channels[at]["unit"] if is_eeg(names[at]) else "" for at in np.flatnonzero(keep)]
    with np.errstate(over="ignore", invalid="ignore"):
        data = (values if keep.all() else values[:, keep]).astype(np.float32, copy=False).T
        data *= _gains(path, units, options)[:, None]
    recording = recording_from_streams(
        data,
        signal.stamps,
        markers,
        sfreq=sfreq,
        ch_names=list(compress(names, keep)),
        source=str(path),
        options=options,
        triggers=triggers,
        counter=values[:, names.index(COUNTER)].astype(float) if COUNTER in names else None,
    )
    return identified(recording, path)


def _streams(path: Path, options: ReadOptions) -> tuple[_Stream, list[_Stream], float]:
    """The signal with its parts joined, the other streams, and the signal's rate."""
    with reading(path, "an XDF file"):
        streams = _load(path)
    parts = _signal_parts(path, streams, options.eeg)
    signal = parts[0]
    if len(parts) > 1:
        values = np.concatenate([part.values for part in parts])
        signal = replace(signal, values=values, stamps=np.concatenate([part.stamps for part in parts]))
    return signal, [stream for stream in streams if stream not in parts], options.sfreq or _rate(path, parts[0])


def _rate(path: Path, signal: _Stream) -> float:
    """The stated rate, unless the stamps give one so far from it that no marker could be placed."""
    stated, seconds = signal.sfreq, float(signal.stamps[-1] - signal.stamps[0])
    is_measurable = stated > 0 and HISTORY_SECONDS < seconds < LATEST_STAMP
    if not is_measurable or can_follow(len(signal.stamps) / seconds, stated):
        return stated
    rate = measure_rate(signal.stamps)
    if not rate or can_follow(rate, stated) or not 1 / _MOST_WRONG_RATE <= rate / stated <= _MOST_WRONG_RATE:
        return stated
    log.warning("%s states %g Hz, but its stamps give %g Hz, which is used. See --sfreq.", path, stated, rate)
    return rate


def _names(path: Path, signal: _Stream) -> list[str]:
    names = channel_names([channel["label"] for channel in signal.channels])
    device = device_of_stream(signal.name, signal.kind, len(names), signal.sfreq, signal.source_id)
    return named_by_device(names, device, f"{path}: the stream {signal.name}")


def _triggers(
    path: Path, signal: _Stream, names: list[str], values: np.ndarray, options: ReadOptions
) -> list[tuple[int, Any]]:
    """The events in the trigger channels of ``values`` (samples, channels)."""
    lines = [at for at, name in enumerate(names) if is_trigger(name) or is_trigger(signal.channels[at]["type"])]
    sfreq = options.sfreq or signal.sfreq or 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        return events_of_triggers(values[:, lines].T, [names[at] for at in lines], sfreq, str(path), options)


def _load(path: Path) -> list[_Stream]:
    """The streams that hold samples, on the recorder's clock."""
    import pyxdf

    def passed_on(record: logging.LogRecord) -> bool:
        # Its mere warnings are about segments, which it does not work out unless it removes jitter.
        if record.levelno >= logging.ERROR:
            log.warning("%s: %s", path, record.getMessage())
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(passed_on)
    try:
        with whole_chunks(path) as file, np.errstate(all="ignore"):
            # Its removal of jitter would spread a loss of up to 500 samples over the whole recording.
            streams = pyxdf.load_xdf(file, dejitter_timestamps=False)[0]
    finally:
        logger.removeFilter(passed_on)
    return [_stream(stream) for stream in streams if len(stream["time_stamps"]) and len(stream["time_series"][0])]


def _nodes(node: Any, *path: str) -> list[Any]:
    """The elements at a path in pyxdf's form of XML, where any level may be missing."""
    found = [node]
    for key in path:
        found = (found[0].get(key) or []) if found and isinstance(found[0], dict) else []
    return found


def _text(node: Any, key: str) -> str:
    return next((text.strip() for text in _nodes(node, key) if isinstance(text, str)), "")


def _stream(stream: dict[str, Any]) -> _Stream:
    info, width = stream["info"], len(stream["time_series"][0])
    described = (_nodes(info, "desc", "channels", "channel") + [None] * width)[:width]
    return _Stream(
        _text(info, "name"),
        _text(info, "type").lower(),
        _text(info, "source_id"),
        float(_text(info, "nominal_srate")),
        [{key: _text(channel, key) for key in ("label", "unit", "type")} for channel in described],
        stream["time_series"],
        stream["time_stamps"],
    )


def _named(path: Path, streams: list[_Stream], option: str, name: str) -> list[_Stream]:
    names = list(dict.fromkeys(stream.name for stream in streams))
    found = [one for one in streams if one.name == name] or [one for one in streams if one.name.lower() == name.lower()]
    if not found:
        raise P300Error(
            f"{option} is {name!r}, but the streams of {path} that could serve are: {listing(names) or 'none'}. "
            f"Empty ones are left out.{hint(name, names)}"
        )
    return found


def _signal_parts(path: Path, streams: list[_Stream], name: str | None) -> list[_Stream]:
    """The EEG stream: in several parts, in time order, if its source was started again."""
    if name is not None:
        found = _named(path, [one for one in streams if isinstance(one.values, np.ndarray)], "--eeg", str(name))
    else:
        signals = [stream for stream in streams if stream.is_signal]
        found = [one for one in signals if one.kind == "eeg"] or [one for one in signals if one.sfreq > 0]
    if not found:
        present = listing(stream.name for stream in streams) or "none"
        raise P300Error(f"{path} holds no signal. Its streams with samples: {present}. Record the EEG stream too.")
    found.sort(key=lambda stream: stream.stamps[0])
    for first, second in pairwise(found):
        if (first.name, first.sfreq, first.channels) != (second.name, second.sfreq, second.channels):
            names = listing(stream.name for stream in found)
            raise P300Error(f"{path} holds several signals: {names}. Choose one by name with --eeg or dataset.eeg.")
        if second.stamps[0] < first.stamps[-1]:
            raise P300Error(f"{path} holds two signals named {first.name} at one time. Record them under two names.")
    return found


def _eeg_channels(path: Path, signal: _Stream, names: list[str], options: ReadOptions) -> np.ndarray:
    """(channels,): those that the stream calls EEG, or the user asks for. Names and signal are judged later."""
    keep = declared_as_eeg([channel["type"] for channel in signal.channels])
    keep |= [is_asked_for(name, options.channels) for name in names]
    if not keep.all():
        log.warning("%s: left out %s, which by type are not EEG.", path, listing(np.array(names)[~keep]))
    return keep


def _gains(path: Path, units: list[str], options: ReadOptions) -> np.ndarray:
    gains = {}
    for unit in dict.fromkeys(units):
        try:
            gains[unit] = options.gain(unit or "uV")
        except P300Error:
            log.warning("%s: the unit %r is unknown, and taken as µV. State another with --unit.", path, unit)
            gains[unit] = 1.0
    return np.array([gains[unit] for unit in units], np.float32)


@np.errstate(over="ignore", invalid="ignore")
def _events(
    path: Path, streams: list[_Stream], triggers: list[tuple[int, Any]], signal: str, options: ReadOptions
) -> tuple[list[tuple[float, Any]], list[tuple[int, Any]]]:
    """Either markers or the signal's own triggers: these if that stream is named, or if only they hold flashes."""
    if triggers and options.markers == signal:
        return [], triggers
    markers = _markers(path, streams, options)
    if triggers and options.markers is None:
        in_markers, in_triggers = (
            spot_flashes([raw for _, raw in events], str(path), options)[0] for events in (markers, triggers)
        )
        if not markers or (in_triggers and not in_markers):
            return [], triggers
    return markers, []


def _markers(path: Path, streams: list[_Stream], options: ReadOptions) -> list[tuple[float, Any]]:
    """The named stream, or else the one that most surely holds flashes. Streams of one name count as one."""
    if options.markers is not None:
        streams = _named(path, streams, "--markers", str(options.markers))
    else:
        streams = [one for one in streams if not (one.is_signal and one.sfreq) and one.name.lower() != _ECHO]
    by_name: dict[str, list[tuple[float, Any]]] = defaultdict(list)
    for stream in sorted(streams, key=lambda stream: stream.stamps[0]):
        by_name[stream.name] += stream.markers()
    return by_name[likeliest_source(by_name, str(path), options) or ""]
