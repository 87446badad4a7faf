"""The speller's end of the live session: it passes on the signal and the markers between frames."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.decoding.saving import ModelFile
from p300dl.decoding.signal_monitor import Event
from p300dl.online import quality
from p300dl.online.engine import Engine
from p300dl.online.options import MarkerOptions
from p300dl.online.recorder.recorder import Recorder
from p300dl.online.session import LiveSession
from p300dl.online.sources.source import EegChannels, Source

_MOST_LAG = 5.0  # seconds from a stream's first stamps to LSL's clock; with more, it is on another clock


class Link:
    """``find_source`` returns the signal once it is found, and never waits.

    ``outlet`` is an LSL outlet that gets the markers too, if the user asked for one.
    """

    def __init__(self, find_source: Callable[[], Source | None], markers: MarkerOptions, outlet: Any = None) -> None:
        self.find_source, self._marker_options, self._outlet = find_source, markers, outlet
        self._session: LiveSession | None = None
        self._markers: list[tuple[float, str]] = []

    def connect(self, source: Source, files: Sequence[ModelFile]) -> LiveSession:
        """What is learned goes to the ``files``. The caller closes the session."""
        self._session = LiveSession(source, self._marker_options, files=files)
        return self._session

    @property
    def session(self) -> LiveSession:
        assert self._session is not None
        return self._session

    @property
    def is_simulated(self) -> bool:
        return self._session is not None and self._session.eeg.simulated

    @property
    def recorders(self) -> list[Recorder]:
        """Those of spelling, which know the models that they began with."""
        return [recorder for recorder in self._session.recorders if recorder.models] if self._session else []

    @property
    def is_lost(self) -> bool:
        return self._session is None or self._session.is_lost

    def send(self, marker: dict[str, Any], when: float) -> None:
        """The engine gets it at the next poll, so that its work never delays a flip."""
        self._markers.append((when, json.dumps(marker)))
        if self._outlet:
            self._outlet.push_sample([self._markers[-1][1]], when)

    def record(self, marker: dict[str, Any], when: float) -> None:
        """A marker for the recording alone, which the engine never sees."""
        self.session.record_marker(json.dumps(marker), when)

    def poll(self, now: float) -> list[Event]:
        """Pass on what has arrived, and return the engine's events."""
        if self._session is None:
            return []
        arrival, markers, self._markers = self._session.pull(), self._markers, []
        if len(arrival.stamps) and self._session.seconds < quality.SECONDS:
            _check_clock(self._session.eeg, arrival.stamps, now)
        return self._session.take(arrival._replace(markers=markers))

    def flush_markers(self) -> None:
        """Pass on those that are still waiting, before the engine or the recording changes."""
        markers, self._markers = self._markers, []
        for when, marker in markers:
            self.session.push_marker(marker, when)

    @contextmanager
    def diverted(self, engine: Engine) -> Iterator[None]:
        """Meanwhile, the signal and the markers reach this engine alone."""
        self.flush_markers()
        with self.session.diverted(engine):
            try:
                yield
            finally:
                self.flush_markers()

    def recent(self) -> np.ndarray | None:
        """The last seconds of signal (channels, samples), once there are enough to judge."""
        if self._session is None:
            return None
        samples = self._session.recent(quality.SECONDS)[0]
        return samples.T if len(samples) >= int(quality.SECONDS * self._session.eeg.sfreq) else None

    def qualities(self) -> Iterator[quality.Quality]:
        """Each channel's, as far as they are asked for. There are none until there is enough signal."""
        if (recent := self.recent()) is not None:
            for name, samples in zip(self.session.eeg.ch_names, recent, strict=True):
                yield quality.judge_channel(name, samples, self.session.eeg.sfreq)


def _check_clock(eeg: EegChannels, stamps: np.ndarray, now: float) -> None:
    # A long chunk was waiting to be fetched, and may be the first of several.
    if abs(stamps[-1] - now) > _MOST_LAG + len(stamps) / eeg.sfreq:
        raise P300Error(
            f"The stream {eeg.name} is stamped {stamps[-1]:.3f} s when LSL's clock says {now:.3f} s, so flashes cannot "
            "be found in it. Have it stamp in seconds, on LSL's clock or in Unix time."
        )
