"""Telling the decoder each step of an act, and the events that come of it."""

from p300dl.core.recordings.acts import IDLE, UNKNOWN
from p300dl.decoding.decoder import MOST_FLASHES, Decoder
from p300dl.decoding.signal_monitor import Event, warning
from p300dl.events.act_walker import ActWalker, MarkedAct, Step, Stray
from p300dl.events.essentials import prediction
from p300dl.events.markers import Marker
from p300dl.online.buffer import FlashWindow, Skip


class ActEvents:
    """Takes markers in time order. Each method returns the events that it brought about."""

    def __init__(self, decoder: Decoder) -> None:
        self.walker, self._decoder = ActWalker(), decoder
        self._choice: int | None = None

    def take(self, marker: Marker, time: float, epoch: FlashWindow | Skip | None = None) -> list[Event]:
        """For a flash, ``epoch`` holds its padded epoch (channels, samples), or says why it has none."""
        try:
            steps = self.walker.take(marker, time)
        except Stray as stray:
            return [self.skipped(Skip(stray.reason, stray.detail), time)]
        return [event for step in steps for event in self._step(step, time, epoch)]

    def end_act(self, time: float | None) -> list[Event]:
        return [event for step in self.walker.end_act() for event in self._step(step, time, None)]

    def skipped(self, skip: Skip, time: float | None) -> Event:
        act, message = self.walker.act, f"Skipped a marker: {skip.detail}."
        act_id = act.id if act and act.is_open else None
        return {"event": "skipped", "act": act_id, "time": time, "reason": skip.reason, "message": message}

    def _step(self, step: Step, time: float | None, epoch: FlashWindow | Skip | None) -> list[Event]:
        act, decoder = step.act, self._decoder
        if step.kind == "act_start":
            decoder.start(
                act.id,
                act.size,
                act.prior,
                positions=act.positions,
                has_rounds=act.has_rounds,
                full_proof=act.full_proof,
                stop_at=act.stop_at,
            )
            return []
        if step.kind == "act_cancel":
            decoder.cancel()
            return [{"event": "cancelled", "act": act.id, "time": time}]
        if step.kind == "target":
            decoder.tell_target(act.target)
            return [] if decoder.listening or act.is_cancelled else self._feedback(act)
        if not decoder.listening:  # such as flashes that were in flight when the act was decided
            return []
        if step.kind == "flash":
            return self._flash(step, time, epoch)
        return self._decided(act, decoder.end_round() if step.kind == "round_end" else decoder.finish(), time)

    def _flash(self, step: Step, time: float | None, epoch: FlashWindow | Skip | None) -> list[Event]:
        events: list[Event] = []
        if isinstance(epoch, Skip):
            events.append(self.skipped(epoch, time) | {"flash": step.flash})
        elif epoch is not None and self._decoder.add(epoch.signal, step.lit, epoch.onset, step.chances):
            events.append(self._decoder.posterior() | {"flash": step.flash, "time": time})
            events += self._decided(step.act, self._decoder.end_flash(), time)
        if self._decoder.listening and step.flash + 1 >= MOST_FLASHES:
            events.append(warning("endless_act", f"Act {step.act.id} reached {MOST_FLASHES} flashes, and was decided."))
            events += self._decided(step.act, self._decoder.finish(), time)
        return events

    def _decided(self, act: MarkedAct, decision: Event | None, time: float | None) -> list[Event]:
        if decision is None:
            return []
        self._choice = decision["choice"]
        decision = named(decision, act.names) | {"time": time}
        # A game selects whatever is predicted, so it hears nothing of a training trial or a rejected one.
        if act.first_id is not None and act.target == UNKNOWN and not decision["rejected"]:
            decision["prediction"] = prediction(decision["choice"] + act.first_id, decision["posterior"])
        return [*self._decoder.warnings(), decision, *self._feedback(act)]

    def _feedback(self, act: MarkedAct) -> list[Event]:
        if act.target == UNKNOWN:
            return []
        target = "none" if act.target == IDLE else act.target
        return [{"event": "feedback", "act": act.id, "target": target, "correct": self._choice == act.target}]


def named(decision: Event, names: tuple[str, ...]) -> Event:
    """The decision with its choice's name and all the candidates' names, if they have any."""
    if not names:
        return decision
    return decision | {"name": None if decision["choice"] is None else names[decision["choice"]], "names": list(names)}
