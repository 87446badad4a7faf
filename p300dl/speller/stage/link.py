"""The speller's end of the live session: it finds the signal, and hands over markers between frames."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.decoding.saving import ModelFile
from p300dl.decoding.signal_monitor import Event
from p300dl.online import quality
from p300dl.online.engine import Engine
from p300dl.online.options import MarkerOptions, SourceOptions
from p300dl.online.session import LiveSession
from p300dl.online.sources.search import Search
from p300dl.online.sources.source import Source

_MOST_LAG = 5.0


class Link:
    """``outlet`` is an LSL outlet that gets the markers too, if the user asked for one."""

    def __init__(self, markers: MarkerOptions, outlet: Any = None) -> None:
        self._marker_options, self._outlet = markers, outlet
        self.source: Source | None = None
        self._files: list[ModelFile] = []
        self._session: LiveSession | None = None
        self._search: Search | None = None
        self._markers: list[tuple[float, str]] = []

    def close(self) -> None:
        if self._search:
            self._search.close()

    def use(self, source: Source) -> None:
        self.source = source
        self._session = LiveSession(source, self._marker_options, files=self._files)

    def search(self, options: SourceOptions, needed: Sequence[str]) -> None:
        """``needed`` are a model's channels, to be kept whatever they look like."""
        self._search = Search(options, needed=needed, one_headset=True)

    def connect(self) -> Source | None:
        """The signal, once it is found."""
        if self.source is None and self._search and (source := self._search.poll()):
            self.use(source)
        return self.source

    @property
    def session(self) -> LiveSession:
        assert self._session is not None
        return self._session

    @contextmanager
    def saving_to(self, files: Iterable[ModelFile]) -> Iterator[None]:
        """What is learned meanwhile goes to these files. At the end, it raises if any write has failed for good."""
        with ExitStack() as stack:
            self._files += map(stack.enter_context, files)
            with self.session:
                yield

    @property
    def is_lost(self) -> bool:
        return self._session is None or self._session.is_lost

    def send(self, marker: dict[str, Any], when: float) -> None:
        """The engine gets it at the next poll, so that its work never delays a flip."""
        self._markers.append((when, json.dumps(marker)))
        if self._outlet:
            self._outlet.push_sample([self._markers[-1][1]], when)

    def note(self, marker: dict[str, Any], when: float) -> None:
        """A marker for the recording alone, which the engine never sees."""
        self.session.record_marker(json.dumps(marker), when)

    def poll(self, now: float) -> list[Event]:
        """Pass on what has arrived, and return the engine's events."""
        if self._session is None:
            return []
        arrival, markers, self._markers = self._session.pull(), self._markers, []
        if len(arrival.stamps) and self._session.seconds < quality.SECONDS:
            _check_clock(self._session.eeg.name, arrival.stamps, now, self._session.eeg.sfreq)
        return self._session.take(arrival._replace(markers=markers))

    def flush_markers(self) -> None:
        """The markers that are still waiting, before the engine or the recording changes."""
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


def _check_clock(name: str, stamps: np.ndarray, now: float, sfreq: float) -> None:
    # A long chunk was waiting to be fetched, and may be the first of several.
    if abs(stamps[-1] - now) > _MOST_LAG + len(stamps) / sfreq:
        raise P300Error(
            f"The stream {name} is stamped {stamps[-1]:.3f} s when LSL's clock says {now:.3f} s, so flashes cannot be "
            "found in it. Have it stamp in seconds, on LSL's clock or in Unix time."
        )
