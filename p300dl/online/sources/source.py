"""What every live signal has in common: what it says of itself, its EEG channels, and how it is read."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from p300dl.core.channels.kinds import screen_channels
from p300dl.core.channels.matching import channel_key, match_channels, to_microvolts
from p300dl.online.options import SourceOptions

POLL_SECONDS = 0.02
"""A good wait for one :meth:`Source.pull`, and between two looks for a signal."""
SILENCE_SECONDS = 3.0
"""A signal that has been silent for longer counts as lost."""


@dataclass(frozen=True)
class SignalDescription:
    """What a signal says of itself. ``unit`` is None if it states none.

    ``ch_names`` name its columns, and ``not_eeg`` are the positions of those to which it gives another type.
    ``counter`` is the column in which the device counts samples or packets. A board's has no name, and comes last.
    """

    name: str
    sfreq: float
    ch_names: tuple[str, ...]
    unit: str | None = None
    simulated: bool = False
    not_eeg: tuple[int, ...] = ()
    counter: int | None = None


class EegChannels:
    """The EEG among a signal's columns. A recorder needs no more than this, so the signal may come from anywhere.

    ``needed`` are channels to keep whatever they look like, unless the options list the channels: those of a model.
    ``fills_losses`` says that a sample of NaN stands for one that the device's counter shows to be lost.
    """

    def __init__(
        self, description: SignalDescription, options: SourceOptions | None = None, *, needed: Sequence[str] = ()
    ) -> None:
        self._options, self._needed = options or SourceOptions(), needed
        self.simulated, self.unit_is_given = False, self._options.unit is not None
        self._describe(description)

    def _describe(self, description: SignalDescription, samples: np.ndarray | None = None) -> None:
        """Choose the channels: by the description, and by some ``samples`` (samples, all columns) if given."""
        options, source = self._options, f"The signal {description.name}"
        self._gain = to_microvolts(options.unit or description.unit or "uV")
        present = set(map(channel_key, options.ch_names or description.ch_names))
        kept = screen_channels(
            description.ch_names,
            source,
            data=None if samples is None else samples.T * self._gain,
            ch_names=options.ch_names,
            channels=options.channels or ["auto", *(name for name in self._needed if channel_key(name) in present)],
            declared=dict.fromkeys(description.not_eeg, "by type are not EEG"),
        )
        match_channels(kept.names, kept.names, source)  # refuses a name that is used twice
        self._description, self.name, self.sfreq = description, description.name, description.sfreq
        self.ch_names, self._picks = kept.names, list(kept.picks)
        self.fills_losses = description.counter is not None
        self.simulated |= description.simulated  # for good, since what is learned from now on rests on it

    @property
    def signature(self) -> tuple[float, tuple[str, ...], bool]:
        """What must stay the same throughout a recording or a calibration."""
        return self.sfreq, self.ch_names, self.simulated

    def take(self, samples: np.ndarray) -> np.ndarray:
        """From (samples, all columns) in the signal's unit to float32 (samples, EEG channels) in µV."""
        with np.errstate(over="ignore"):
            return (samples[:, self._picks] * self._gain).astype(np.float32)

    def nothing(self) -> tuple[np.ndarray, np.ndarray]:
        """No samples, and no stamps."""
        return np.zeros((0, len(self.ch_names)), np.float32), np.zeros(0)


class Source(EegChannels, ABC):
    """A live signal, which may drop and return. It is read from one thread, and closed by ``with``.

    If it returns with another rate or other channels, ``sfreq`` and ``ch_names`` follow before its samples come.
    """

    @abstractmethod
    def pull(self, timeout: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """What has arrived: float32 (samples, channels) in µV, and its stamps in seconds on LSL's local clock.

        With a timeout, it waits that long for one sample. Stamps may be those of arrival: the engine and the recorder
        recover the sample clock from them.
        """

    @property
    @abstractmethod
    def silence(self) -> float:
        """The seconds for which nothing had arrived at the last pull."""

    @property
    def lost_for(self) -> float:
        """The seconds since its sender went away; 0 while that is there."""
        return 0.0

    @property
    def ended(self) -> bool:
        """Whether it can never return, as a file that has been played."""
        return False

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
