"""One person's signal and markers, on one clock: decoding them, recording them, and calibrating on them."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.core.storage.files import plain
from p300dl.decoding.calibrate import calibrate
from p300dl.decoding.calibration.check import describe
from p300dl.decoding.decoder import Event
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import save_model, save_state
from p300dl.online import quality
from p300dl.online.gateway.calibration_set import CalibrationSet
from p300dl.online.gateway.messages import Refused, error
from p300dl.online.gateway.settings import Settings, naming
from p300dl.online.sources.source import EegChannels

log = logging.getLogger(__name__)

_LEAD_SECONDS = 10  # of signal for a new engine: a window reaches back before its flash
_SPARE_SECONDS = 0.05  # for stamps that jitter
_LONGEST_WAIT_SECONDS = 3600  # a flash further ahead is on another clock, and its signal never comes
MOST_HELD = 20_000


class _Request(NamedTuple):
    """A calibration that waits for the signal to reach ``due``."""

    due: float
    n_acts: int | None


class Session:
    """Gives its events to ``publish``. Markers that follow a request to calibrate are decoded by the new model."""

    def __init__(self, settings: Settings, eeg: EegChannels, publish: Callable[[list[Event]], None]) -> None:
        self._settings, self.eeg, self._publish = settings, eeg, publish
        self._origin = settings.model.for_channels(eeg.ch_names, f"The signal {eeg.name}")
        self._engine = settings.engine(self._origin, eeg)
        self._saved = self._engine.model
        self._is_calibrated = "calibration_acts" in self._saved.about  # asking the engine would wait for its learning
        self._recorder = settings.recorder(eeg)
        if self._recorder:
            log.info("Recording to %s. After a crash: %s", self._recorder.path, self._recorder.recovery)
        self._set = CalibrationSet(eeg)
        self._request: _Request | None = None
        self._held: list[tuple[Any, float]] = []
        self.window_seconds = settings.display_latency + self._origin.frontend.window(eeg.sfreq)[1] / eeg.sfreq
        """From a flash's marker to the last sample that scoring it needs."""

    def push_marker(self, marker: Any, time: float) -> None:
        """A game's marker as a dict, or one from LSL as it came."""
        if self._request and len(self._held) >= MOST_HELD:
            self._calibrate()
        if self._request:
            self._held.append((marker, time))
            return
        if self._recorder:
            self._recorder.add_markers([(time, marker)])
        if isinstance(marker, dict):
            self._set.add_marker(marker, time)
        self._publish(self._engine.push_marker(marker, time))

    def push_signal(self, samples: np.ndarray, stamps: np.ndarray) -> None:
        """``samples`` is float32 (samples, channels) in µV, as the recording keeps them."""
        if self._request and self._set.is_reset_by(stamps):
            self._calibrate()
        if self._request and (due := stamps >= self._request.due).any():
            split = int(due.argmax()) + 1
            self._push_signal(samples[:split], stamps[:split])
            self._calibrate()
            samples, stamps = samples[split:], stamps[split:]
        self._push_signal(samples, stamps)

    def _push_signal(self, samples: np.ndarray, stamps: np.ndarray) -> None:
        if not len(stamps):
            return
        if self._recorder:
            try:
                self._recorder.add(samples, stamps, [])
            except P300Error as fault:  # a full disk ends the recording, and not the game
                self._recorder = None
                self._report("recording", fault)
        self._set.add_signal(samples, stamps)
        self._publish(self._engine.push_signal(samples, stamps))

    def flush(self) -> None:
        """Stop waiting for a signal that has dropped."""
        self._publish(self._engine.flush())
        if self._request:
            self._calibrate()

    def finish(self) -> None:
        """Decide what is open with the signal that there is."""
        if self._request:
            self._calibrate()
        self._publish(self._engine.finish())

    def close(self) -> None:
        try:
            self.finish()
            self._save()
        finally:
            if self._recorder:
                self._recorder.close()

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

    def request_calibration(self, n_acts: int | None) -> None:
        """Its event comes once the last flash has its signal."""
        due = self._set.last_flash + self.window_seconds + _SPARE_SECONDS
        self._request = _Request(due, n_acts)
        if math.isfinite(self._set.newest) and not 0 < due - self._set.newest < _LONGEST_WAIT_SECONDS:
            self._calibrate()

    def _calibrate(self) -> None:
        assert self._request
        n_acts, self._request = self._request.n_acts, None
        self._publish(self._engine.finish())
        event: Event = {"event": "calibration", "accepted": False, "check": None, "simulated": self.eeg.simulated}
        try:
            recording = replace(self._set.recording(n_acts), subject=self._settings.subject)
            recording = replace(recording, simulated=self.eeg.simulated).delayed(self._settings.display_latency)
            model = calibrate(recording, self._origin)
            check = model.about["check"]
            event |= {"check": plain(check), "message": " ".join(describe(check))}
            if check["better_than_chance"]:
                self._use(model)
                event["accepted"] = True
            else:
                event["message"] += " The model stays as it was."
        except (P300Error, np.linalg.LinAlgError) as fault:
            event["message"] = str(fault)
        log.info("Calibration: %s", event["message"])
        self._save()
        self._publish([event])
        held, self._held = self._held, []
        for marker, time in held:
            self.push_marker(marker, time)

    def _use(self, model: Model) -> None:
        if self._settings.state:  # the engine goes on from its state, as it will after a restart
            save_state(model, self._origin, self._settings.state)
        self._engine = self._settings.engine(self._origin if self._settings.state else model, self.eeg)
        self._engine.push_signal(*self._set.recent(_LEAD_SECONDS))
        self._is_calibrated = True

    def _save(self) -> None:
        """Only a model that has learned something is written."""
        if self._settings.save_model and self._engine.model is not self._saved:
            try:
                with naming("--save-model"):
                    path = save_model(self._engine.model.for_raw(self.eeg.sfreq), self._settings.save_model)
                log.info("Wrote %s.", path)
                self._saved = self._engine.model
            except P300Error as fault:
                self._report("saving", fault)

    def _report(self, reason: str, fault: P300Error) -> None:
        log.error("Error: %s", fault)
        self._publish([error(reason, fault)])

    def status(self, *, with_quality: bool) -> Event:
        return {
            "sfreq": self.eeg.sfreq,
            "ch_names": list(self._origin.signal.channels),
            "simulated": self.eeg.simulated,
            "calibrated": self._is_calibrated,
            "labelled_acts": len(self._set),
            "recording": self._recorder is not None,
            "quality": self._quality() if with_quality else [],
        }

    def _quality(self) -> list[dict[str, Any]]:
        samples = self._set.recent(quality.SECONDS)[0]
        if len(samples) < self.eeg.sfreq:
            return []
        named = zip(self.eeg.ch_names, samples.T, strict=True)
        judged = [quality.judge_channel(name, own, self.eeg.sfreq) for name, own in named]
        return [vars(one) | {"trace": one.trace.round(1).tolist()} for one in judged]
