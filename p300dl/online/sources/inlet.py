"""Reading one Lab Streaming Layer stream, which may appear late, drop and return."""

import logging
import socket
import time
from contextlib import suppress
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.online.options import SourceOptions
from p300dl.online.sources import lsl
from p300dl.online.sources.source import POLL_SECONDS, SignalDescription

log = logging.getLogger(__name__)

_ANSWER_SECONDS = 0.6  # by then every stream has answered, so one can be taken to be the only one
LEAST_WAIT_SECONDS = 2 * _ANSWER_SECONDS
_FORGET_SECONDS = 3.0  # a closed stream is still listed for this long
_LOOK_SECONDS = 0.2  # between two looks at the listed streams, which a caller may ask for in every frame
_QUIET_SECONDS = 1.0  # an open stream that has sent nothing for this long may have been started anew
_SAME_CLOCK_SECONDS = 0.1  # the most that a measured correction errs by
_NEAR_UNIX_TIME = 86_400.0
_MOST_SAMPLES = 8192


class Inlet:
    """One stream, opened when it appears and again whenever it returns. Its stamps are moved to the local clock.

    ``name`` is its name or source id; without one, it must be the only stream of its kind. With ``one_headset``,
    streams of one name must be told apart by source id, and only the one that dropped is taken back. ``silence`` is the
    seconds for which nothing had arrived at the last pull: the time that the caller has spent since does not count.

    A search for streams holds about five of LSL's 32 ports, and a stream that finds none free may never be seen. So an
    inlet shares the search of the one it is ``beside``.
    """

    ended = False  # any stream may return

    def __init__(
        self, name: str | None, *, signal: bool, beside: "Inlet | None" = None, one_headset: bool = False
    ) -> None:
        self.name, self.signal, self._one_headset = name, signal, one_headset
        self._resolver: Any = (
            beside._resolver if beside else lsl.pylsl().ContinuousResolver(forget_after=_FORGET_SECONDS)
        )
        self._inlet: Any = None
        self._correction, self._same_clock, self._unix_time = 0.0, False, False
        self.info: Any = None
        self._made = self._heard = time.monotonic()
        self.silence, self._lost_at, self._next_look = 0.0, 0.0, self._made + _ANSWER_SECONDS

    @property
    def connected(self) -> bool:
        return self._inlet is not None

    @property
    def lost_for(self) -> float:
        """The seconds since the stream closed; 0 while it is open, and before it ever was."""
        return 0.0 if self.connected or self.info is None else time.monotonic() - self._lost_at

    def offered(self) -> list[Any]:
        """The streams to choose from. One that returns must be of the type that it had."""
        streams = self._resolver.results() if self._resolver else []
        if self.info is not None:
            same = [info for info in streams if info.type() == self.info.type()]
            return [info for info in same if not self._one_headset or info.source_id() == self.info.source_id()]
        if self.name is None:
            streams = [info for info in streams if not info.name().startswith(lsl.SIMULATED_PERSON)]
        if self._one_headset and (chosen := lsl.choose(streams, self.name, signal=True)):
            twins = sorted(
                {info.source_id() for info in filter(lsl.is_signal, streams) if info.name() == chosen.name()}
            )
            if len(twins) > 1 and self.name not in twins:
                raise P300Error(
                    f"Several streams are named {chosen.name()}. Give one's source id with --eeg: {listing(twins)}."
                )
        return streams

    def connect(self) -> bool:
        """Whether a stream was newly opened."""
        now = time.monotonic()
        if now < self._next_look or (self.connected and now - self._heard < _QUIET_SECONDS):
            return False
        self._next_look = now + _LOOK_SECONDS
        found = lsl.choose(self.offered(), self.name, signal=self.signal)
        if found is None:
            return False
        # Trying a closed stream that is still listed would hold the caller up for seconds.
        if self.info is not None and found.uid() == self.info.uid() and self.lost_for < _FORGET_SECONDS + 1:
            return False
        inlet = lsl.pylsl().StreamInlet(found, recover=False, as_numpy=True)
        try:
            info = inlet.info(timeout=2)
            self._correction = inlet.time_correction(timeout=5)
            inlet.open_stream(timeout=2)
        except RuntimeError:  # it went away again, or does not answer yet
            return False
        self._inlet, self.info, self._heard = inlet, info, time.monotonic()
        # On one machine a correction is all error of measurement, which would move flashes by a sample now and then.
        here = info.hostname() == socket.gethostname()
        self._same_clock = here and abs(self._correction) < _SAME_CLOCK_SECONDS
        self.name = self.name or info.name()
        return True

    def wait(self, seconds: float) -> None:
        """Open the stream, within ``seconds`` of this inlet's making."""
        while not (self.connected or self.connect()):
            if time.monotonic() > self._made + max(seconds, LEAST_WAIT_SECONDS):
                raise self.absence(seconds)
            time.sleep(POLL_SECONDS)

    def describe(self, options: SourceOptions) -> SignalDescription:
        return lsl.describe(self.info, named=options.ch_names is not None)

    def close(self) -> None:
        self._inlet = self._resolver = None

    def pull(self, timeout: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """What has arrived: (samples, channels) and their stamps. With a timeout, it waits for one sample."""
        samples, stamps = self._take(timeout)
        if not len(stamps):
            self.silence = time.monotonic() - self._heard
            return samples, stamps
        self.silence, self._heard = 0.0, time.monotonic()
        return samples, stamps + self._offset(stamps[-1])

    def _take(self, timeout: float) -> tuple[np.ndarray, np.ndarray]:
        if self._inlet is None:
            time.sleep(timeout)
        else:
            try:
                return self._inlet.pull_chunk(timeout, _MOST_SAMPLES if self.signal else 256, min_samples=1)
            except RuntimeError:  # the stream is lost; the resolver finds it again if it returns
                self._inlet, self._lost_at = None, time.monotonic()
        return np.zeros((0, 0)), np.zeros(0)

    def pull_markers(self, timeout: float = 0.0) -> list[tuple[float, str | float]]:
        """All that has arrived, as (time, marker)."""
        markers: list[tuple[float, str | float]] = []
        while True:
            samples, stamps = self.pull(0.0 if markers else timeout)
            if not len(stamps):
                return markers
            for stamp, value in zip(stamps.tolist(), samples[:, 0].tolist(), strict=True):
                markers.append((stamp, value.decode(errors="replace") if isinstance(value, bytes) else value))

    def _offset(self, stamp: float) -> float:
        """From the stream's clock to ours. muse-lsl and BlueMuse stamp in Unix time, which LSL does not correct."""
        if abs(stamp - time.time()) < _NEAR_UNIX_TIME:
            if not self._unix_time:
                log.info("The stream %s is stamped in Unix time, which is moved to LSL's clock.", self.name)
                self._unix_time = True
            return lsl.unix_to_local()
        if self._same_clock:
            return 0.0
        with suppress(RuntimeError):  # while LSL measures it anew, the last one serves
            self._correction = self._inlet.time_correction(timeout=0)
        return self._correction

    def absence(self, seconds: float) -> P300Error:
        """The error of a stream that never appeared."""
        kind, option = ("EEG", "--eeg") if self.signal else ("marker", "--markers")
        board = " For a headset without an LSL program, use --board." * self.signal
        seen = listing(f"{info.name()} ({info.type()})" for info in self.offered() if info.type() != lsl.RESULTS_TYPE)
        return P300Error(
            f"No {kind} stream{f' named {self.name}' if self.name else ''} appeared within {seconds:g} s (found: "
            f"{seen or 'none'}). Start it, or name it with {option}.{board} Without an amplifier, try "
            "p300dl speller --simulate or p300dl replay RECORDING."
        )
