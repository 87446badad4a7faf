"""Saying what is wrong with a person's signal or choices: once when it starts, and once when it ends."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from p300dl.core.recordings.acts import UNKNOWN
from p300dl.core.signal.epochs import Act
from p300dl.decoding.calibration.adaptation import follow, is_dead
from p300dl.decoding.calibration.response.statistics import Statistics
from p300dl.decoding.model import Model

Event = dict[str, Any]
_CHANNEL_FLASHES = 30  # the memory of a channel's average; longer than the epochs that one blink spoils
# Each pair is the level that raises a warning and the one that clears it. The gap keeps a warning from flickering.
_REPLACED, _SHIFT_SECONDS, _GAIN = (0.55, 0.01), (0.04, 0.025), (1.7, 1.35)
_ON_OFF = (0.5, 0.5)
_MOST_UNPROVED = 5  # acts in a row. Someone whose acts are proved four times in five meets that once in 3,000 acts
_FEWEST_REPEATS, _LEAST_LIKELY_REPEATS = 4, 1e-3  # of one choice: so many, and so unlikely by the acts' priors


def warning(reason: str, message: str) -> Event:
    return {"event": "warning", "reason": reason, "message": message}


class SignalMonitor:
    """``follows`` says whether the model adapts to the changes, or only suffers them."""

    def __init__(self, model: Model, *, follows: bool) -> None:
        self._ch_names, self._replaced = model.ch_names, np.zeros(len(model.ch_names))
        self._remedy = "The model follows it." if follows else "Let the model adapt to it, or calibrate again."
        self._standing: dict[tuple[str, str], str] = {}
        self._events: list[Event] = []
        self._n_unproved = 0
        self._last_choice: tuple[int, int] | None = None
        self._n_in_a_row, self._log_chance_of_repeats = 0, 0.0

    @property
    def standing(self) -> list[str]:
        return list(self._standing.values())

    def drain(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def _set(
        self, key: tuple[str, str], level: float, bounds: tuple[float, float], texts: tuple[str, str], **facts: Any
    ) -> None:
        cleared = key in self._standing
        if cleared and level < bounds[1]:
            del self._standing[key]
        elif not cleared and level > bounds[0]:
            self._standing[key] = texts[0]
        else:
            return
        self._events.append(warning(key[0], texts[cleared]) | {"cleared": cleared} | facts)

    def see_proof(self, has_proof: bool) -> None:
        self._n_unproved = 0 if has_proof else self._n_unproved + 1
        texts = (
            f"The last {_MOST_UNPROVED} acts gave no proved choice. If the person is trying, check the "
            "electrodes, allow more flashes, or calibrate again.",
            "Choices are proved again.",
        )
        self._set(("no_response", ""), self._n_unproved >= _MOST_UNPROVED, _ON_OFF, texts)

    def see_choice(self, choice: int, log_prior: np.ndarray) -> None:
        """An accepted choice. The proof shows that its flashes stood out, which attention is not the only cause of."""
        is_repeat, self._last_choice = self._last_choice == (choice, len(log_prior)), (choice, len(log_prior))
        self._n_in_a_row = self._n_in_a_row + 1 if is_repeat else 1
        self._log_chance_of_repeats = self._log_chance_of_repeats + log_prior[choice] if is_repeat else 0.0
        is_unlikely = self._log_chance_of_repeats < np.log(_LEAST_LIKELY_REPEATS)
        texts = (
            f"Candidate {choice} wins act after act. If that is not meant, it may simply look, sound or feel different "
            "from the others, or lie where the eyes rest. Swap it with another to find out.",
            "Another candidate has won.",
        )
        level = self._n_in_a_row >= _FEWEST_REPEATS and is_unlikely
        self._set(("same_choice", ""), level, _ON_OFF, texts, choice=choice)

    def see_restart(self) -> None:
        message = (
            "What the model had learned no longer fitted this person, while a fresh start did, so it has started "
            "again from the latest acts. If choices stay poor, calibrate again."
        )
        self._events.append(warning("model_reset", message))

    def see_flashes(self, replaced: np.ndarray) -> None:
        """``replaced`` (flashes, channels) says how far each channel had to be repaired."""
        for row in replaced:
            self._replaced += (row - self._replaced) / _CHANNEL_FLASHES
            for index in range(len(row)) if self._standing else np.flatnonzero(self._replaced > _REPLACED[0]):
                name = self._ch_names[index]
                texts = (
                    f"The channel {name} is noisy, flat or railed, so the others stand in for it. Check its electrode.",
                    f"The channel {name} is good again.",
                )
                self._set(("bad_channel", name), self._replaced[index], _REPLACED, texts, channel=name)

    def see_statistics(self, statistics: Statistics | None) -> None:
        if statistics is None:
            return
        shift, gain = statistics.shift, statistics.gain
        texts = (
            f"Responses come about {abs(shift) * 1000:.0f} ms {'later' if shift > 0 else 'earlier'} than they did. "
            f"Check the screen and the markers' timing. {self._remedy}",
            "Responses come at their usual time again.",
        )
        self._set(("latency_shift", ""), abs(shift), _SHIFT_SECONDS, texts, shift=shift)
        texts = (
            f"The signal is upside down. Check the reference and the leads. {self._remedy}",
            "The signal is upright again.",
        )
        self._set(("polarity", ""), statistics.inverted, _ON_OFF, texts)
        texts = (
            f"The signal is {gain:.2g} times its usual size. Check the amplifier's gain. {self._remedy}",
            "The signal has its usual size again.",
        )
        self._set(("gain", ""), max(gain, 1 / gain), _GAIN, texts, gain=gain)
        texts = (
            "The channels no longer go together as they did, so choices may be rejected. Check that "
            "the cap has not slipped and that no leads are swapped, or calibrate again.",
            "The channels go together as the model expects again.",
        )
        self._set(("other_noise", ""), statistics.unfamiliar, _ON_OFF, texts)


def signal_warnings(model: Model, acts: Sequence[Act], *, follows: bool = False) -> list[str]:
    """What a decoder would say of these acts' signal, in order. Labels are not used."""
    monitor, tracked, found = SignalMonitor(model, follows=follows), model, []
    for act in acts:
        monitor.see_flashes(model.state.scaling.clean(act.epochs, model.frontend)[1])
        if tracked.has_fitted_head and not is_dead(act.epochs):
            tracked = follow(tracked, act.with_target(UNKNOWN))[0]
            monitor.see_statistics(tracked.statistics)
        found += [f"In act {act.id}: {event['message']}" for event in monitor.drain()]
    return found
