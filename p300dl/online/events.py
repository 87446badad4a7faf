"""The events that say what went wrong."""

from dataclasses import dataclass

from p300dl.decoding.signal_monitor import Event
from p300dl.decoding.signal_monitor import warning as warning


@dataclass(frozen=True)
class Skip:
    """Why a marker cannot be used."""

    reason: str
    detail: str

    def event(self, act: int | None, time: float | None) -> Event:
        message = f"Skipped a marker: {self.detail}."
        return {"event": "skipped", "act": act, "time": time, "reason": self.reason, "message": message}
