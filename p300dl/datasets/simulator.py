"""Simulated EEG: a whole recorded game, or a person who answers flashes as they come. Never for accuracy claims."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from p300dl.core.channels import electrodes
from p300dl.core.channels.matching import channel_key
from p300dl.core.errors import require
from p300dl.core.recordings.acts import Acts
from p300dl.core.recordings.recording import Recording
from p300dl.formats.rvd import CHANNELS

_POSITIONS = np.array([(0, 0), (-4, -5), (0, -4.5), (4, -5), (-3, -7.5), (3, -7.5), (-2.5, -9.5), (2.5, -9.5)])  # cm
_SECONDS_PER_FLASH = 0.2
_PAUSE = 3.2

# Electrodes in cm right of and in front of Cz.
_CAP = {
    "Fz": (0, 5), "Cz": (0, 0), "P3": (-4, -5), "Pz": (0, -4.5), "P4": (4, -5), "PO7": (-5, -8), "Oz": (0, -9.5),
    "PO8": (5, -8),
}  # fmt: skip
_HEADBAND = {"TP9": (-6.5, -3), "AF7": (-4, 8), "AF8": (4, 8), "TP10": (6.5, -3)}
HEADSETS = {"cap": tuple(_CAP), "muse": (*_HEADBAND, "Right AUX")}
_CM_PER_RADIAN = 6.3  # from Cz, which puts Oz and Fz about where the tables above have them
_OPEN_INPUT_MICROVOLTS = 80.0
_BLOCK_SECONDS = 64
_RESPONSE_SECONDS = 0.8
_SPACING_SECONDS, _SPACING_FACTORS = (0.19, 0.38, 0.75, 1.3), (0.53, 0.76, 0.88, 1.0)
"""A target's response by the time since the last one: the factors that a fit to real spellers gave, smoothed."""
_SIGHT = 1.3  # cells from the gaze, over which a lit cell's visual response falls to 1 / e


def simulate(
    person: int = 0, *, seed: int = 0, n_acts: int = 15, n_rounds: int = 10, sfreq: float = 250.0, strength: float = 1.0
) -> Recording:
    """Make a recording of one simulated person: five calibration acts over 5 objects, then game acts over 5 to 7.

    The signal has 1/f noise, alpha, blinks and overlapping responses. It is for trying things out, never for claims of
    accuracy.

    Parameters
    ----------
    person
        Which person, from 0. People differ in amplitude, latency and topography.
    seed
        Another seed gives another session of the same person.
    n_acts, n_rounds
        The number of acts, and of rounds in each.
    sfreq
        The sampling rate in Hz.
    strength
        Scales the response to targets. At 1, five acts alone give a flash AUC near 0.85.

    Returns
    -------
    Recording
        Eight channels, marked as simulated. Person 0 is the subject ``simulated-1``.
    """
    require(n_acts >= 1, "dataset.n_acts", n_acts, "1 or more")
    require(n_rounds >= 1, "dataset.n_rounds", n_rounds, "1 or more")
    # A person's traits stay the same for any seed and length, as across real sessions.
    traits, random = np.random.default_rng(person), np.random.default_rng([seed, person, 1])
    flashes, clock = [], _PAUSE
    for act in range(n_acts):
        n_objects = 5 if act < 5 else int(random.integers(5, 8))
        target = int(random.integers(n_objects))
        for round_id in range(n_rounds):
            for lit in random.permutation(n_objects):
                flashes.append((round(clock * sfreq), act, round_id, lit, target))
                clock += _SECONDS_PER_FLASH
        clock += _PAUSE
    sample, act_ids, rounds, objects, targets = np.array(flashes).T
    signal = background(traits, random, _POSITIONS, round(clock * sfreq), sfreq)
    signal += random.normal(0, 200, (len(CHANNELS), 1))
    responses = Responses(traits, _POSITIONS, sfreq, strength)
    for onset, is_target in zip(sample, objects == targets, strict=True):
        response = responses.draw(random, is_target)
        signal[:, onset : onset + response.shape[1]] += response
    acts = Acts.build(
        sample=sample,
        act=act_ids,
        round=rounds,
        lit=objects[:, None] == np.arange(7),
        target=targets,
        calibration=tuple(range(min(5, n_acts))),
    )
    name = f"simulated-{person + 1}"
    return Recording(signal.astype(np.float32), sfreq, CHANNELS, acts, subject=name, simulated=True, source=name)


def _field(positions: np.ndarray, centre: tuple[float, float] | np.ndarray, spread: float) -> np.ndarray:
    """(channels, 1): how strongly each electrode sees a source."""
    return np.exp(-((positions - centre) ** 2).sum(axis=1, keepdims=True) / (2 * spread**2))


def background(
    traits: np.random.Generator, random: np.random.Generator, positions: np.ndarray, n_samples: int, sfreq: float
) -> np.ndarray:
    """(channels, samples) of 1/f noise, alpha and blinks in µV. ``positions`` are cm right of and in front of Cz."""
    frequencies = np.fft.rfftfreq(n_samples, 1 / sfreq)

    def noise(n_sources: int, spectrum: np.ndarray) -> np.ndarray:
        sources = np.fft.irfft(np.fft.rfft(random.standard_normal((n_sources, n_samples))) * spectrum, n_samples)
        return sources / sources.std()

    pink = np.maximum(frequencies, 0.3) ** -0.5
    fields = np.hstack([_field(positions, traits.uniform((-7, -11), (7, 3)), 4.0) for _ in range(16)])
    signal = 6.0 * fields @ noise(16, pink) + 4.0 * noise(len(positions), pink)
    alpha = noise(1, np.exp(-((frequencies - traits.uniform(9, 11.5)) ** 2)))
    signal += traits.uniform(3, 9) * _field(positions, (0, -9), 4.0) * alpha
    blink = np.hanning(round(0.35 * sfreq))
    for start in random.integers(n_samples - len(blink), size=round(n_samples / sfreq / 6)):
        signal[:, start : start + len(blink)] += random.uniform(60, 140) * _field(positions, (0, 9), 7.0) * blink
    return signal


class Responses:
    """One person's responses to flashes. ``strength`` scales what a target adds."""

    def __init__(self, traits: np.random.Generator, positions: np.ndarray, sfreq: float, strength: float) -> None:
        self._times = np.arange(round(_RESPONSE_SECONDS * sfreq)) / sfreq
        self._amplitude, self._delay = strength * traits.lognormal(0, 0.2), traits.normal(0, 0.025)
        self._visual = _field(positions, traits.normal((0, -9), 1.0), 3.5)
        self._parietal = _field(positions, traits.normal((0, -3), 1.3), 5.0)
        self._evoked = 2.0 * self._wave(self._visual, 0.1, 0.02) - 2.5 * self._wave(self._visual, 0.17, 0.025)

    def _wave(self, field: np.ndarray, peak: float, width: float) -> np.ndarray:
        return field * np.exp(-((self._times - peak) ** 2) / (2 * width**2))

    def draw(self, random: np.random.Generator, is_target: bool, gain: float = 1.0) -> np.ndarray:
        """(channels, samples) in µV, from the flash on. ``gain`` scales what a target adds."""
        if not is_target:
            return self._evoked
        p300 = 12.5 * self._wave(self._parietal, 0.36 + self._delay + random.normal(0, 0.025), 0.065)
        n200 = 8.0 * self._wave(self._visual, 0.22 + self._delay, 0.03)
        return self._evoked + gain * self._amplitude * random.lognormal(0, 0.25) * (p300 - n200)


class SideResponses:
    """What the visual cortex adds for lit cells away from the gaze. Signs and latencies are those of real spellers."""

    def __init__(self, traits: np.random.Generator, positions: np.ndarray, sfreq: float, strength: float) -> None:
        times = np.arange(round(_RESPONSE_SECONDS * sfreq)) / sfreq - traits.normal(0, 0.01)
        left, middle, right = (_field(positions, traits.normal(_CAP[name], 0.5), 2.5) for name in ("PO7", "Oz", "PO8"))
        early, late, rebound = (np.exp(-(((times - peak) / 0.035) ** 2) / 2) for peak in (0.17, 0.21, 0.33))
        waves = [-1.2 * (left + right) * late, 2.0 * (left - right) * late, middle * (1.8 * rebound - 3.5 * early)]
        self._waves = strength * traits.lognormal(0, 0.2) * np.array(waves)

    def to(self, offsets: np.ndarray) -> np.ndarray:
        """(channels, samples) in µV, for lit cells at ``offsets`` (cells, 2), in cells right of and below the gaze."""
        distance = np.linalg.norm(offsets, axis=1)
        away = distance > 0
        sizes = np.exp((1 - distance[away]) / _SIGHT)
        sideways = sizes @ (offsets[away] / distance[away, None])
        return np.tensordot([sizes.sum(), *sideways], self._waves, 1)


def _scalp_positions(ch_names: Sequence[str]) -> dict[int, tuple[float, float]]:
    """By channel number, for the names that are places on the scalp: cm right of and in front of Cz."""
    known: dict[str, tuple[float, float]] = {channel_key(name): place for name, place in (_CAP | _HEADBAND).items()}
    keys = [channel_key(name) for name in ch_names]
    for key, (x, y, z) in zip(keys, electrodes.positions(ch_names), strict=True):
        if math.isfinite(z):
            distance, angle = _CM_PER_RADIAN * math.atan2(math.hypot(x, y), z), math.atan2(y, x)
            known.setdefault(key, (distance * math.cos(angle), distance * math.sin(angle)))
    return {number: known[key] for number, key in enumerate(keys) if key in known}


class SimulatedPerson:
    """Turns flashes into EEG, with no clock or stream of its own, and in constant memory.

    The signal depends on the seed and on what was flashed when, never on the pieces in which it is fetched.

    Parameters
    ----------
    ch_names
        10-05 names. Any other is an input that nothing is connected to, and carries noise alone.
    seed
        Which person this is.
    response
        Scales what a target adds to a flash's response. At 0, attending changes nothing.
    side_response
        Scales the response to where a flash fell from the gaze. At 0, they are someone who cannot move their eyes.
    start
        The time of the first sample in seconds. By default it is the first time that either method is given.
    """

    def __init__(
        self,
        ch_names: Sequence[str] = HEADSETS["cap"],
        sfreq: float = 256.0,
        *,
        seed: int = 0,
        response: float = 1.0,
        side_response: float = 1.0,
        start: float | None = None,
    ) -> None:
        positions = _scalp_positions(ch_names)
        require(positions, "The simulated person's channels", list(ch_names), "10-20 names, such as Cz and Pz")
        self.ch_names, self.sfreq, self.n_samples = tuple(ch_names), sfreq, 0
        self._seed, self._start, self._last_target = seed, start, -math.inf
        self._on_scalp, self._positions = list(positions), np.array(list(positions.values()), float)
        self._noise, self._trials = np.random.default_rng([seed, 1]), np.random.default_rng([seed, 4])
        self._responses = Responses(np.random.default_rng([seed, 2]), self._positions, sfreq, response)
        self._sides = SideResponses(np.random.default_rng([seed, 5]), self._positions, sfreq, side_response)
        self._offsets: np.ndarray | None = None
        self._ahead = np.zeros((len(ch_names), 0))

    def look(self, positions: ArrayLike | None, candidate: int | None) -> None:
        """Rest the eyes on one of the candidates at ``positions`` (candidates, 2). With None for either, look away.

        Looking is not attending: the side responses come whether or not any flash is a target.
        """
        self._offsets = None
        if positions is not None and candidate is not None and candidate >= 0:
            offsets = np.asarray(positions, float) - np.asarray(positions, float)[candidate]
            distances = np.linalg.norm(offsets, axis=1)
            self._offsets = offsets / distances[distances > 0].min(initial=np.inf)

    def flash(self, time: float, is_target: bool, lit: Sequence[int] = ()) -> None:
        """Respond to a flash of the candidates ``lit``. For a person who attends to nothing, no flash is a target.

        A target soon after another gives a weaker response. Of a flash that is told late, the part of the response
        that was already fetched is lost.
        """
        gain = float(np.interp(time - self._last_target, _SPACING_SECONDS, _SPACING_FACTORS))
        self._last_target = time if is_target else self._last_target
        response, onset = self._responses.draw(self._trials, is_target, gain), self._offset(time)
        if self._offsets is not None:
            response = response + self._sides.to(self._offsets[list(lit)])
        response, onset = response[:, max(0, -onset) :], max(0, onset)
        self._prepare(onset + response.shape[1])
        self._ahead[self._on_scalp, onset : onset + response.shape[1]] += response

    def samples(self, until: float, packet: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The signal since the last call, in whole packets: (samples, channels) in µV, and stamps (samples,)."""
        count = max(0, self._offset(until)) // packet * packet
        self._prepare(count)
        signal, self._ahead = self._ahead[:, :count], self._ahead[:, count:]
        stamps = (self._start or 0.0) + (self.n_samples + np.arange(count)) / self.sfreq
        self.n_samples += count
        return np.ascontiguousarray(signal.T, np.float32), stamps

    def _offset(self, time: float) -> int:
        """Samples from the next one to be fetched."""
        self._start = time if self._start is None else self._start
        return round((time - self._start) * self.sfreq) - self.n_samples

    def _prepare(self, count: int) -> None:
        n_samples = round(_BLOCK_SECONDS * self.sfreq)
        while self._ahead.shape[1] < count:
            block = self._noise.normal(0, _OPEN_INPUT_MICROVOLTS, (len(self.ch_names), n_samples))
            traits = np.random.default_rng([self._seed, 3])
            block[self._on_scalp] = background(traits, self._noise, self._positions, n_samples, self.sfreq)
            self._ahead = np.hstack([self._ahead, block])
