"""A signal on Lab Streaming Layer."""

import time
from collections.abc import Sequence

import numpy as np

from p300dl.core.channels.devices import COUNTER
from p300dl.core.channels.matching import channel_key, match_channels
from p300dl.core.channels.names import is_electrode
from p300dl.events.counter import LossFiller
from p300dl.online.options import SourceOptions
from p300dl.online.sources import lsl
from p300dl.online.sources.inlet import Inlet
from p300dl.online.sources.source import Source

_SCREENING_SECONDS = 2.0  # enough to see a counter count, and a motion sensor stand still
_PATIENCE_SECONDS = 3.0  # after which a stream that has sent less is taken as it is


class LslSource(Source):
    """A connected inlet's EEG. If the stream returns, its channels are found again by name, if all are there."""

    def __init__(self, inlet: Inlet, options: SourceOptions, *, needed: Sequence[str] = ()) -> None:
        self.inlet = inlet
        self._description = lsl.describe(inlet.info, named=options.ch_names is not None)
        super().__init__(self._description, options, needed=needed)
        self._watch_counter()
        self._held: list[tuple[np.ndarray, np.ndarray]] = []
        self._screening_ends = time.monotonic() + _PATIENCE_SECONDS

    def screen(self) -> bool:
        """Judge channels that are not named as electrodes by their first seconds. False while those are to come.

        No sample is lost: :meth:`pull` gives them afterwards.
        """
        if all(map(is_electrode, self.ch_names)):
            return True
        if len((chunk := self.inlet.pull())[1]):
            self._held.append(chunk)
        if sum(len(stamps) for _, stamps in self._held) < _SCREENING_SECONDS * self.sfreq:
            return time.monotonic() > self._screening_ends
        self._describe(self._description, np.concatenate([samples for samples, _ in self._held]))
        return True

    @property
    def silence(self) -> float:
        return self.inlet.silence

    @property
    def lost_for(self) -> float:
        return self.inlet.lost_for

    def close(self) -> None:
        self.inlet.close()

    def pull(self, timeout: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        samples, stamps = self._held.pop(0) if self._held else self.inlet.pull(timeout)
        if len(stamps) and self.fills_losses:
            return self._losses.fill(self.take(samples), stamps, samples[:, self._description.ch_names.index(COUNTER)])
        if len(stamps):
            return self.take(samples), stamps
        if self.inlet.connect():
            self._follow()
            self._watch_counter()
        return self.nothing()

    def _watch_counter(self) -> None:
        self._losses, self.fills_losses = LossFiller(self._description.sfreq), COUNTER in self._description.ch_names

    def _follow(self) -> None:
        description = lsl.describe(self.inlet.info, named=self._options.ch_names is not None)
        if description == self._description:
            return
        names, self._description = self.ch_names, description
        self._needed = names
        self._describe(description)
        if set(map(channel_key, names)) <= set(map(channel_key, self.ch_names)):
            order = match_channels(names, self.ch_names, f"The stream {self.name}")
            self.ch_names, self._picks = names, [self._picks[at] for at in order]
