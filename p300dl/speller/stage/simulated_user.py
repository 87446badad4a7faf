"""A simulated person who watches the screen. It tries the loop, and proves no accuracy."""

import math

import numpy as np

from p300dl.datasets.simulator import HEADSETS, SimulatedPerson
from p300dl.online.sources import lsl
from p300dl.online.sources.source import SignalDescription, Source
from p300dl.speller.display.views import Board, View
from p300dl.speller.settings import SpellerSettings

_SFREQ = 256.0
_PACKETS = {"cap": 8, "muse": 12}
_LAPSE = 0.05  # the share of selections during which the person's mind wanders


class SimulatedUser(Source):
    """Looks at the candidate that each board wants and attends to it, and is the source of their own EEG.

    The signal depends on the seed and on what was shown when, never on how fast this runs.
    """

    def __init__(self, name: str, settings: SpellerSettings) -> None:
        traits, seed = settings.simulation, settings.simulation.seed or 0
        ch_names = HEADSETS[traits.headset]
        super().__init__(SignalDescription(name, _SFREQ, ch_names, simulated=True), settings.source)
        sides = min(traits.response, 1.0)  # with no response, the signal must tell nothing of what was lit
        self._eeg = SimulatedPerson(ch_names, _SFREQ, seed=seed, response=traits.response, side_response=sides)
        self._outlet = lsl.signal_outlet(name, _SFREQ, ch_names, simulated=True) if settings.run.outlet else None
        self._random, self._packet = np.random.default_rng([seed, 5]), _PACKETS[traits.headset]
        self._away, self._returns, self._is_central = traits.away, -math.inf, settings.is_central
        self._now: float | None = None
        self._flashing, self._attends = False, True

    def see(self, view: View, time: float) -> None:
        """Respond to ``view``, which appeared at ``time``."""
        self._now, was_flashing = time, self._flashing
        self._flashing = isinstance(view, Board) and view.flashing
        if not isinstance(view, Board):
            return
        if view.chosen and self._away and not view.resting:
            self._away, self._returns = 0.0, time + self._away
        if view.flashing and not was_flashing:
            self._attends = view.calibrating or view.resting or self._random.random() > _LAPSE
        if view.lit:
            target = view.wanted if self._attends and time >= self._returns else None
            self._eeg.look(None if self._is_central else view.grid.positions, target)
            self._eeg.flash(time, target in view.lit, lit=view.lit)

    def pull(self, timeout: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        if self._now is None:
            return self.nothing()
        samples, stamps = self._eeg.samples(self._now, self._packet)
        if self._outlet and len(stamps):
            self._outlet.push_chunk(samples, stamps.tolist())
        return self.take(samples), stamps

    @property
    def silence(self) -> float:
        return 0.0

    def close(self) -> None:
        self._outlet = None
