"""What every live signal has in common: the options that choose it, its EEG channels, and how it is read."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from p300dl.core.channels.kinds import screen_channels
from p300dl.core.channels.matching import channel_key, match_channels, to_microvolts
from p300dl.core.errors import P300Error

SILENCE_SECONDS = 3.0
"""A signal that has been silent for longer counts as lost."""


@dataclass(frozen=True, kw_only=True)
class SourceOptions:
    """Which live signal to read, and what it does not say of itself. Each is also a flag.

    Attributes
    ----------
    eeg
        The name or source id of an LSL stream. Without it or a board, the only signal on LSL is read.
    board
        A board of BrainFlow's, such as ``cyton``.
    board_port, board_address
        Its serial port; and its Bluetooth address, IP address or serial number.
    board_options
        Further fields of BrainFlow's ``BrainFlowInputParams``.
    ch_names
        Names in place of the signal's own: for all channels, or for the EEG channels alone.
    channels
        The channels to use, as :func:`p300dl.read` takes them.
    unit
        That of the numbers sent: V, mV, uV or nV.
    """

    eeg: str | None = None
    board: str | None = None
    board_port: str | None = None
    board_address: str | None = None
    board_options: Mapping[str, Any] | None = None
    ch_names: Sequence[str] | None = None
    channels: Sequence[str] | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        to_microvolts(self.unit or "uV")
        if self.board is not None and self.eeg is not None:
            raise P300Error("--eeg names an LSL stream and --board a BrainFlow board. Give one of them.")
        if self.board is None and (self.board_port or self.board_address or self.board_options):
            raise P300Error("--board-port, --board-address and --board-option describe a board. Name it with --board.")


@dataclass(frozen=True)
class Layout:
    """What a signal says of itself. ``unit`` is None if it states none.

    ``ch_names`` are all its columns, and ``not_eeg`` the positions of those to which it gives another type.
    """

    name: str
    sfreq: float
    ch_names: tuple[str, ...]
    unit: str | None = None
    simulated: bool = False
    not_eeg: tuple[int, ...] = ()


class EegChannels:
    """The EEG among a signal's columns. A recorder needs no more than this, so the signal may come from anywhere.

    ``needed`` are channels to keep whatever they look like, unless the options list the channels: those of a model.
    """

    def __init__(self, layout: Layout, options: SourceOptions | None = None, *, needed: Sequence[str] = ()) -> None:
        self._options, self._needed = options or SourceOptions(), needed
        self.simulated = layout.simulated
        self._describe(layout)

    def _describe(self, layout: Layout, samples: np.ndarray | None = None) -> None:
        """Choose the channels: by what the layout says, and by some ``samples`` (samples, all columns) if given."""
        options, source = self._options, f"The signal {layout.name}"
        self._gain = to_microvolts(options.unit or layout.unit or "uV")
        present = set(map(channel_key, options.ch_names or layout.ch_names))
        kept = screen_channels(
            layout.ch_names,
            source,
            data=None if samples is None else samples.T * self._gain,
            ch_names=options.ch_names,
            channels=options.channels or ["auto", *(name for name in self._needed if channel_key(name) in present)],
            declared=dict.fromkeys(layout.not_eeg, "by type are not EEG"),
        )
        match_channels(kept.names, kept.names, source)  # refuses a name that is used twice
        self.name, self.sfreq, self.ch_names, self._picks = layout.name, layout.sfreq, kept.names, list(kept.picks)

    def take(self, samples: np.ndarray) -> np.ndarray:
        """From (samples, all columns) in the signal's unit to float32 (samples, EEG channels) in µV."""
        with np.errstate(over="ignore"):
            return (samples[:, self._picks] * self._gain).astype(np.float32)


class Source(EegChannels, ABC):
    """A live signal, which may drop and return. It is read from one thread, and closed by ``with``."""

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

    def _nothing(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros((0, len(self.ch_names)), np.float32), np.zeros(0)
