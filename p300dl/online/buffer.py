"""The recent signal with its time stamps, and the window of a flash in it."""

from dataclasses import dataclass

import numpy as np

from p300dl.core.signal.epochs import gather_windows, usable
from p300dl.events.clock import HISTORY_SECONDS, SampleClock

_MOST_BREAKS = 4096
_SLACK = 1.25  # the true rate may be below the nominal one
_SCAN_SECONDS = 2 * HISTORY_SECONDS  # a flash's history, and that of any gap in it


@dataclass(frozen=True)
class Skip:
    """Why a marker cannot be used."""

    reason: str
    detail: str


@dataclass(frozen=True)
class FlashWindow:
    """A flash's ``signal``, and its ``onset`` in seconds by the count of samples, which is how a recording tells it."""

    signal: np.ndarray
    onset: float


class SignalBuffer:
    """Keeps at least the last ``seconds`` of signal. What a flash gets never depends on how the signal was chunked."""

    def __init__(self, n_channels: int, sfreq: float, window: tuple[int, int], seconds: float) -> None:
        self.sfreq, self.window = sfreq, window
        self.capacity = round(seconds * sfreq) + sum(window)
        self._signal = np.zeros((n_channels, 2 * self.capacity))
        self._stamps, self._ordered = np.zeros((2, 2 * self.capacity))
        self._size = self._n_appended = 0
        self._dropped_any = False
        self._breaks: list[float] = []

    def __len__(self) -> int:
        return self._size

    @property
    def span(self) -> tuple[float, float]:
        return float(self._ordered[0]), float(self._ordered[self._size - 1])

    def clear(self) -> None:
        self._size, self._dropped_any, self._breaks = 0, False, []

    def append(self, signal: np.ndarray, stamps: np.ndarray) -> None:
        """``signal`` is (channels, samples), with at most ``capacity`` samples."""
        if self._size + len(stamps) > len(self._stamps):
            for array in (self._signal, self._stamps, self._ordered):
                array[..., : self.capacity] = array[..., self._size - self.capacity : self._size]
            self._size, self._dropped_any = self.capacity, True
            self._breaks = [time for time in self._breaks if time >= self._ordered[0]]
        new = slice(self._size, self._size + len(stamps))
        self._signal[:, new], self._stamps[new] = signal, stamps
        floor = self._ordered[self._size - 1] if self._size else -np.inf
        self._ordered[new] = np.maximum(np.maximum.accumulate(stamps), floor)  # jittery stamps can step back
        self._size, self._n_appended = new.stop, self._n_appended + len(stamps)

    def add_break(self, time: float) -> None:
        """A new piece of signal starts at ``time``."""
        self._breaks = [*self._breaks[-_MOST_BREAKS:], time]

    def cut(self, time: float, *, final: bool = False) -> FlashWindow | Skip | None:
        """The window (channels, samples) of a flash at ``time``; None while it is still to come, unless ``final``."""
        if not self._size:
            return Skip("no_signal", "no signal has arrived") if final else None
        before, after = self.window
        period, (oldest, newest) = 1 / self.sfreq, self.span
        piece_start = max((edge for edge in self._breaks if edge <= time + period / 2), default=-np.inf)
        piece_end = min((edge for edge in self._breaks if edge > time + period / 2), default=np.inf)
        complete = final or newest + 1.5 * period > piece_end
        if not complete and newest < time + (after - 3) * period * 0.95:
            return None
        near = int(self._ordered[: self._size].searchsorted(time - period / 2))
        if not complete and near + after > self._size:
            return None
        outside = Skip(
            "outside_signal",
            f"the marker is at {time:.3f} s, the signal held runs from {oldest:.3f} to {newest:.3f} s",
        )
        if near == self._size or (self._dropped_any and near < before):
            return outside
        origin = max(0, near - before - round(_SCAN_SECONDS * self.sfreq))
        clock = SampleClock(self._stamps[origin : self._size], self.sfreq, final=complete)
        onset, first, last, reach = (origin + position for position in clock.place(time))
        if not complete and max(onset + after, reach + 1) > origin + clock.settled:
            return None
        if not first <= onset < last:
            return Skip("lost_samples", "it falls where there is no signal") if near else outside
        start, stop = max(first, onset - before), min(self._size, onset + after)
        if piece_start > time - (before + 1) * period * _SLACK:
            start = max(start, min(onset, origin + _sample_after(piece_start, clock)))
        if piece_end < time + (after + 1) * period * _SLACK:
            stop = min(stop, origin + _sample_after(piece_end, clock))
        if stop <= onset:
            return outside
        if last < stop:
            return Skip("lost_samples", "samples were lost during its epoch")
        if len(holes := start + np.flatnonzero(~usable(self._signal[:, start:stop], axis=0))):
            if holes[-1] >= onset and np.isnan(self._signal[:, holes[-1]]).all():  # as a source marks counted losses
                return Skip("lost_samples", "samples were lost during its epoch")
            if holes[-1] >= onset:
                return Skip("not_finite", "its epoch holds NaN or infinite samples")
            start = holes[-1] + 1
        signal = gather_windows(self._signal, np.array([onset]), np.array([[start, stop]]), self.window)[0]
        return FlashWindow(signal, (self._n_appended - self._size + onset) * period)


def _sample_after(edge: float, clock: SampleClock) -> int:
    """The first sample after a break."""
    sample, first, last, _ = clock.place(edge)
    return min(max(sample, first), last)
