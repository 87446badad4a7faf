"""Timing by frames: the display's real refresh rate, and a steady pace where it has no vertical sync."""

import time
from collections.abc import Callable

import numpy as np

_PROBE_FRAMES = 24
_USUAL_RATE = 60.0
_REFRESH_RATES = (20.0, 600.0)
_SPIN_SECONDS = 0.001  # sleeping overshoots by about this much


class Pacer:
    """Flips a display once a frame. ``stated_rate`` is what the system says of it in Hz, or 0.

    A display may claim vertical sync that it lacks, so this is measured: only with it does a delay before each flip
    leave the frames as long as they were. Without it, frames are paced by the clock.
    """

    def __init__(
        self,
        flip: Callable[[], object],
        stated_rate: float,
        clock: Callable[[], float],
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._flip, self._clock, self._sleep = flip, clock, sleep
        prompt = self._frame_length(0.0)
        self.vsync = 1 / _REFRESH_RATES[1] < prompt < 1 / _REFRESH_RATES[0]
        self.vsync = self.vsync and abs(self._frame_length(prompt / 4) - prompt) < prompt / 10
        stated = stated_rate if _REFRESH_RATES[0] < stated_rate < _REFRESH_RATES[1] else _USUAL_RATE
        self.rate = 1 / prompt if self.vsync else float(stated)
        self._due = clock()

    def _frame_length(self, delay: float) -> float:
        times = []
        for _ in range(_PROBE_FRAMES):
            self._sleep(delay)
            self._flip()
            times.append(self._clock())
        return float(np.median(np.diff(times)))

    def flip(self) -> float:
        """Show the next frame, and return the time just after the flip."""
        if not self.vsync:
            # After a stall, the pace starts anew: hurrying to catch up would shorten the next flash.
            self._due = max(self._due + 1 / self.rate, self._clock())
            self._sleep(max(0.0, self._due - self._clock() - _SPIN_SECONDS))
            while self._clock() < self._due:
                pass
        self._flip()
        return self._clock()


def flash_frames(flash_ms: float, gap_ms: float, rate: float) -> tuple[int, int]:
    """The frames for which a group is lit, and those that follow in the dark. A gap is never rounded away."""
    lit = max(1, round(flash_ms * rate / 1000))
    return lit, max(1, round((flash_ms + gap_ms) * rate / 1000) - lit) if gap_ms else 0
