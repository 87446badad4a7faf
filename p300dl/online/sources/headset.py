"""A signal from Lab Streaming Layer or from a BrainFlow board."""

import time
from collections.abc import Sequence

import numpy as np

from p300dl.core.channels.matching import channel_key, match_channels
from p300dl.core.channels.names import is_electrode
from p300dl.events.counter import LossFiller
from p300dl.online.options import SourceOptions
from p300dl.online.sources.board_inlet import BoardInlet
from p300dl.online.sources.inlet import Inlet
from p300dl.online.sources.source import Source

_SCREENING_SECONDS = 2.0  # enough to see a counter count, and a motion sensor stand still
_PATIENCE_SECONDS = 3.0  # after which a stream that has sent less is taken as it is


class Headset(Source):
    """A connected inlet's EEG. If the signal returns, its channels are found again by name, if all are there."""

    def __init__(self, inlet: Inlet | BoardInlet, options: SourceOptions, *, needed: Sequence[str] = ()) -> None:
        super().__init__(inlet.describe(options), options, needed=needed)
        self._inlet, self._losses = inlet, LossFiller(self.sfreq)
        self._held: list[tuple[np.ndarray, np.ndarray]] = []
        self._screening_ends = time.monotonic() + _PATIENCE_SECONDS

    def screen(self) -> bool:
        """Judge channels that are not named as electrodes by their first seconds. False while those are to come.

        No sample is lost: :meth:`pull` gives them afterwards.
        """
        if all(map(is_electrode, self.ch_names)):
            return True
        samples, stamps = self._inlet.pull()
        if len(stamps):
            self._held.append((samples, stamps))
        if sum(len(stamps) for _, stamps in self._held) < _SCREENING_SECONDS * self.sfreq:
            return time.monotonic() > self._screening_ends
        self._describe(self._description, np.concatenate([samples for samples, _ in self._held]))
        return True

    @property
    def silence(self) -> float:
        return self._inlet.silence

    @property
    def lost_for(self) -> float:
        return self._inlet.lost_for

    @property
    def ended(self) -> bool:
        return self._inlet.ended

    def close(self) -> None:
        self._inlet.close()

    def pull(self, timeout: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        samples, stamps = self._held.pop(0) if self._held else self._inlet.pull(timeout)
        if not len(stamps):
            if self._inlet.connect():
                self._follow()
            return self.nothing()
        if self._description.counter is None:
            return self.take(samples), stamps
        return self._losses.fill(self.take(samples), stamps, samples[:, self._description.counter])

    def _follow(self) -> None:
        description = self._inlet.describe(self._options)
        self._losses = LossFiller(description.sfreq)
        if description == self._description:
            return
        names = self._needed = self.ch_names
        self._describe(description)
        if set(map(channel_key, names)) <= set(map(channel_key, self.ch_names)):
            order = match_channels(names, self.ch_names, f"The stream {self.name}")
            self.ch_names, self._picks = names, [self._picks[at] for at in order]
