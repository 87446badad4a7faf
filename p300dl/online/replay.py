"""Playing a recording as LSL streams."""

import json
import logging
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.options import refuse_unknown
from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.frontend import interpolation
from p300dl.decoding.inputs import as_recording
from p300dl.online.options import ReplayOptions
from p300dl.online.playback import chunks, markers_of
from p300dl.online.sources import lsl

log = logging.getLogger(__name__)

_PACE_SECONDS = 0.02  # of real time between two chunks
_LONGEST_CHUNK_SECONDS = 0.5  # of signal, at any speed


def as_continuous(recording: Recording) -> Recording:
    """Ready-cut epochs laid end to end, each a piece of its own. The engine filters them again, as raw signal."""
    _, n_channels, n_samples = recording.data.shape
    factor = int(np.ceil(64 / recording.sfreq))  # room for a model's low-pass
    lead = max(0, round(recording.tmin * recording.sfreq))
    positions = np.arange(-lead * factor, n_samples * factor) / factor
    pieces = recording.data @ interpolation(n_samples, positions).astype(np.float32)
    starts = np.arange(len(pieces)) * len(positions)
    onsets = starts + max(0, round(-recording.tmin * recording.sfreq * factor))
    return replace(
        recording,
        data=pieces.swapaxes(0, 1).reshape(n_channels, -1),
        sfreq=recording.sfreq * factor,
        tmin=0.0,
        acts=replace(recording.acts, sample=onsets),
        breaks=tuple(starts[1:].tolist()),
        onset_sfreq=None,
    )


def replay(recording: str | Path | Recording, **options: Any) -> None:
    """Play a recording as LSL streams, whose time stamps keep the recording's own pace.

    Any program on the local network can read those streams.

    Parameters
    ----------
    recording
        A file or a recording.
    **options
        ``speed`` (1) is how many times as fast as it was recorded. ``name`` (``p300dl-replay``) is that of the signal's
        stream; our own markers go out as ``NAME-markers``. ``wait`` (10) is the seconds to wait for a listener, after
        which it plays anyway. Played faster than recorded, it waits as long again at the end, for a listener that has
        fallen behind.
    """
    playing = ReplayOptions.take(options)
    refuse_unknown(options, ReplayOptions)
    recording = as_recording(recording)
    if recording.ready_cut:
        log.warning(
            "%s holds ready-cut epochs: they are sent end to end, and decode differently live.", recording.source
        )
        recording = as_continuous(recording)
    markers = markers_of(recording, targets=True) if recording.acts.lit.any() else []
    markers.append((recording.data.shape[1], {"event": "break"}))
    sfreq, speed, name = recording.sfreq, playing.speed, playing.name
    signal = lsl.signal_outlet(name, sfreq, recording.ch_names, simulated=recording.simulated)
    marks = lsl.string_outlet(f"{name}-markers", "Markers")
    _wait_until(lambda: signal.have_consumers() and marks.have_consumers(), playing.wait)

    source = f"simulated {recording.source}" if recording.simulated else recording.source
    log.info("Playing %s at %g times its speed, as the LSL stream %s on the local network.", source, speed, name)
    start, chunk_seconds = lsl.local_clock(), min(speed * _PACE_SECONDS, _LONGEST_CHUNK_SECONDS)
    for samples, due in chunks(recording, markers, max(1, round(sfreq * chunk_seconds))):
        for sample, marker in due:
            marks.push_sample([json.dumps(marker)], start + sample / sfreq)
        time.sleep(max(0.0, start + samples.stop / sfreq / speed - lsl.local_clock()))
        stamps = start + np.arange(samples.start, samples.stop) / sfreq
        signal.push_chunk(np.ascontiguousarray(recording.data[:, samples].T, np.float32), stamps.tolist())
    # Closing an outlet discards what its listeners have not yet taken.
    _wait_until(lambda: not signal.have_consumers(), max(playing.wait, 1) if speed > 1 else 1)


def _wait_until(is_done: Callable[[], bool], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not is_done() and time.monotonic() < deadline:
        time.sleep(_PACE_SECONDS)
