"""A live session that can be calibrated while it runs, on the acts that had a target."""

import logging
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.storage.files import plain
from p300dl.decoding.calibrate import calibrate
from p300dl.decoding.calibration.check import Check, describe
from p300dl.decoding.signal_monitor import Event
from p300dl.online import quality
from p300dl.online.gateway.calibration_set import CalibrationSet
from p300dl.online.gateway.messages import MOST_HELD, Refused
from p300dl.online.gateway.player import Player
from p300dl.online.session import Arrival, LiveSession
from p300dl.online.sources.inlet import Inlet
from p300dl.online.sources.source import EegChannels

log = logging.getLogger(__name__)

_SPARE_SECONDS = 0.05  # for stamps that jitter
_LONGEST_WAIT_SECONDS = 3600  # a flash further ahead is on another clock, and its signal never comes
_ROUNDS_TOLD = "5"  # about as many as a choice takes


class _Request(NamedTuple):
    """A calibration that waits for the signal to reach ``due``."""

    due: float
    n_acts: int | None


class CalibratingSession(LiveSession):
    """It records and decodes from the start. Each calibration begins with the model that the session began with.

    Markers that follow a calibration's request are decoded by the new model. A calibration that is unfinished at
    :meth:`close` is kept beside the first of the player's files, for the next session.
    """

    def __init__(self, player: Player, eeg: EegChannels, inlet: Inlet | None = None) -> None:
        files, keeping, adapting = player.files, player.keeping, player.adapting
        super().__init__(eeg, player.markers, inlet=inlet, files=files)
        self._origin, self._subject = player.model_for(eeg), keeping.subject
        self._is_calibrated = "calibration_acts" in self._origin.about  # asking the engine would wait for its learning
        self._unfinished = files[0].path.with_name(f".{files[0].path.name}.practice") if files else None
        self._set = CalibrationSet(eeg)
        if self._unfinished:
            self._set.resume(self._unfinished)
        self._request: _Request | None = None
        self._held: list[tuple[Any, float]] = []
        try:
            if keeping.record and (recorder := self.start_recording(keeping.record, keeping)):
                log.info("Recording to %s. After a crash: %s", recorder.path, recorder.recovery)
            self.start_decoding(self._origin, rules=player.rules, adapt=adapting.adapt, supervised=adapting.supervised)
        except BaseException:
            self.close()
            raise

    @property
    def window_seconds(self) -> float:
        """From a flash's marker to the last sample that scoring it needs."""
        return self._marker_options.display_latency + self._origin.frontend.window(self.eeg.sfreq)[1] / self.eeg.sfreq

    def close(self) -> None:
        try:
            super().close()
        finally:  # a recording that has failed raises here, and must not cost the player their practice too
            if self._unfinished:
                self._set.suspend(self._unfinished)

    def take(self, arrival: Arrival) -> list[Event]:
        if self._set.signature != self.eeg.signature:  # the source has returned as another signal
            self._set = CalibrationSet(self.eeg)
        return super().take(arrival)

    def push_marker(self, marker: Any, time: float) -> list[Event]:
        """A game's marker as a dict, or one from LSL as it came."""
        if self._request:
            self._held.append((marker, time))
            return self._calibrate() if len(self._held) >= MOST_HELD else []
        if isinstance(marker, dict):
            self._set.add_marker(marker, time)
        return super().push_marker(marker, time)

    def push_signal(self, samples: np.ndarray, stamps: np.ndarray) -> list[Event]:
        events = []
        if self._set.is_reset_by(stamps):  # the old times would be taken for new ones
            events, self._set = self._calibrate(), CalibrationSet(self.eeg)
        if self._request and (due := stamps >= self._request.due).any():
            split = int(due.argmax()) + 1
            events += self._push_signal(samples[:split], stamps[:split]) + self._calibrate()
            samples, stamps = samples[split:], stamps[split:]
        return events + self._push_signal(samples, stamps)

    def _push_signal(self, samples: np.ndarray, stamps: np.ndarray) -> list[Event]:
        if len(stamps):
            self._set.add_signal(samples, stamps)
        return super().push_signal(samples, stamps)

    def flush(self) -> list[Event]:
        return super().flush() + self._calibrate()

    def finish(self) -> list[Event]:
        return self._calibrate() + super().finish()

    def require_targets(self, n_acts: int | None) -> None:
        """Refuse a calibration that cannot be requested now."""
        if self._request:
            raise Refused("A calibration is under way. Wait for its event.", "busy")
        if len(self._set) < (n_acts or 1):
            raise Refused(
                f"{len(self._set)} acts with a target are held, which is too few to calibrate on"
                f"{f' {n_acts}' if n_acts else ''}. Send a target marker in each act first.",
                "no_targets",
            )

    def request_calibration(self, n_acts: int | None) -> list[Event]:
        """Its event comes once the last flash has its signal."""
        due = self._set.last_flash + self.window_seconds + _SPARE_SECONDS
        self._request = _Request(due, n_acts)
        must_wait = not math.isfinite(self._set.newest) or 0 < due - self._set.newest < _LONGEST_WAIT_SECONDS
        return [] if must_wait else self._calibrate()

    def _calibrate(self) -> list[Event]:
        """Carry out the request, if there is one."""
        request, self._request = self._request, None
        if request is None:
            return []
        events = super().finish()
        event = {"event": "calibration", "accepted": False, "saved": None, "check": None}
        try:
            outcome = self._fit(request.n_acts)
        except (P300Error, np.linalg.LinAlgError) as fault:
            log.warning("Calibration: %s", fault)
            outcome = {"message": "Nothing could be learned from this signal. Check the headset, and calibrate again."}
        events.append(event | outcome | {"simulated": self.eeg.simulated})
        held, self._held = self._held, []
        for marker, time in held:
            events += self.push_marker(marker, time)
        return events

    def _fit(self, n_acts: int | None) -> Event:
        recording = replace(self._set.recording(n_acts), subject=self._subject, simulated=self.eeg.simulated)
        self._set.end_practice()
        model = calibrate(recording.delayed(self._marker_options.display_latency), self._origin)
        check, saved = model.about["check"], None
        log.info("Calibration: %s", " ".join(describe(check)))
        if accepted := bool(check["better_than_chance"]):
            is_written, self._is_calibrated = self.use_model(model), True
            saved = is_written if self._files else None
        return {"accepted": accepted, "saved": saved, "check": plain(check), "message": _for_a_player(check, saved)}

    def status(self, *, with_quality: bool) -> Event:
        return {
            "sfreq": self.eeg.sfreq,
            "ch_names": list(self._origin.signal.channels),
            "simulated": self.eeg.simulated,
            "calibrated": self._is_calibrated,
            "labelled_acts": len(self._set),
            "recording": self.recorder is not None,
            "quality": self._quality() if with_quality else [],
        }

    def _quality(self) -> list[dict[str, Any]]:
        samples, _ = self.recent(quality.SECONDS)
        if len(samples) < self.eeg.sfreq or samples.shape[1] != len(self.eeg.ch_names):
            return []
        named = zip(self.eeg.ch_names, samples.T, strict=True)
        judged = [quality.judge_channel(name, own, self.eeg.sfreq) for name, own in named]
        return [vars(one) | {"trace": one.trace.round(1).tolist()} for one in judged]


def _for_a_player(check: Check, saved: bool | None) -> str:
    if check["better_than_chance"]:
        text = "Your response was found."
        if right := check["accuracy_by_rounds"].get(_ROUNDS_TOLD):
            text += f" After {_ROUNDS_TOLD} flashes of each, about {right:.0%} of your choices should be right."
    else:
        text = (
            "Your response to the flashes could not be found, so nothing was changed. See that the headset sits well, "
            "count each flash of what you are asked to look at, and calibrate again."
        )
    if check["bad_channels"]:
        text += f" Check the electrodes at {listing(check['bad_channels'])}."
    if saved is False:
        text += " You can play, but the model could not be saved, and may be lost when the gateway ends."
    return text
