"""From epochs to decisions, one act at a time. The online engine wraps this."""

import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.core.recordings.acts import IDLE, UNKNOWN
from p300dl.core.recordings.prior import log_prior
from p300dl.core.signal.epochs import Act
from p300dl.decoding.calibration.adaptation import adapt, follow, is_dead, warm_up
from p300dl.decoding.calibration.freezing import frozen
from p300dl.decoding.decision.posterior import idle_chance, softmax
from p300dl.decoding.decision.rules import Rules
from p300dl.decoding.likelihood import ActLikelihood
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import resume_state, save_state
from p300dl.decoding.refusal import Refusals, is_doubtful
from p300dl.decoding.running_act import RunningAct
from p300dl.decoding.signal_monitor import Event as Event
from p300dl.decoding.signal_monitor import SignalMonitor

log = logging.getLogger(__name__)

MOST_FLASHES = 5000
"""An act that has not ended by then is decided, so that memory stays bounded."""
# In a new person's first act, the noise is fitted anew each time the flashes have grown by this factor, which keeps the
# act's cost linear. A fit is taken up a few flashes after it began, so that no flash waits for it.
_FIRST_WARM_UP, _WARM_UP_GROWTH, _WARM_UP_FLASHES = 12, 1.35, 3


class Decoder:
    """Call :meth:`start`, then :meth:`add` and :meth:`end_round`, then :meth:`finish`. Each act gives one decision.

    Learning runs in a thread between acts. Each act is scored by the model that has learned all earlier ones, so
    results never depend on how long that took.
    """

    def __init__(
        self,
        model: Model,
        rules: Rules,
        *,
        adapt: bool = False,
        supervised: bool = False,
        state: str | Path | None = None,
    ) -> None:
        if not adapt and (state is not None or supervised):
            raise P300Error("--state and --supervised belong to adaptation. Add --adapt.")
        if adapt and model.is_personal and model.statistics is None:
            raise P300Error(
                "This model was written without EEG, so it has nothing to adapt. Leave --adapt out, or calibrate "
                "again without --no-eeg."
            )
        self._origin, self._state_path = model, None if state is None else Path(state).expanduser()
        self._model = resume_state(model, self._state_path) if self._state_path else model
        self.rules, self._adapt, self._supervised = rules, adapt, supervised
        if not adapt and not model.is_personal:
            log.warning("This model knows nothing of the person, not even their scaling. Calibrate it, or add --adapt.")
        if rules.reject_rate and not any(act.judged for act in self._model.reference()):
            raise P300Error(
                "--reject needs held-out acts to set its threshold, and this model holds none. "
                "Calibrate it on labelled acts first."
            )
        # A frozen model decodes as it is, while a copy follows the signal so that changes can be named.
        self._tracked = self._model
        if self._model.statistics is not None and self._model.state.response.separation is None:
            self._tracked = frozen(
                self._model, self._model.statistics
            )  # a state of format 1 is not its statistics' own
            self._model = self._tracked if adapt else self._model
        self._monitor = SignalMonitor(model, follows=adapt)
        self._worker = ThreadPoolExecutor(1, "p300dl-learning")
        self._learning: Future | None = None
        self._act: RunningAct | None = None
        self._unlearned: RunningAct | None = None
        self._refusals = Refusals(rules, adapt=adapt)

    @property
    def model(self) -> Model:
        """The model, once it has learned what it was given."""
        if self._learning is not None:
            learning, self._learning = self._learning, None
            self._tracked = learning.result()
            self._model = self._tracked if self._adapt else self._model
            self._monitor.see_statistics(self._tracked.statistics)
        return self._model

    @property
    def listening(self) -> bool:
        """Whether an act is under way and still undecided."""
        return self._act is not None and not self._act.decided

    def start(self, act: int, n_candidates: int, prior: np.ndarray | None = None) -> None:
        weights = log_prior(prior, n_candidates)
        self._begin_learning()
        self._act = RunningAct(act, weights, next_warm_up=_FIRST_WARM_UP)

    def add(self, padded: np.ndarray, lit: np.ndarray) -> Event:
        """Score one flash: a padded epoch (channels, samples) and what it lit (candidates,). Returns the posterior."""
        act = self._running()
        self._score(act, padded[None], lit[None])
        if self._adapt and not self._model.is_personal:
            self._warm_up(act)
        return {"event": "posterior", "act": act.id, "logit": act.logits[-1], **self._posterior(act)}

    def _score(self, act: RunningAct, padded: np.ndarray, lit: np.ndarray) -> None:
        if act.likelihood is None:
            act.likelihood = ActLikelihood(self.model, lit.shape[1], adaptive=self._adapt)
        flashes = act.likelihood.add(padded, lit)
        self._monitor.see_flashes(flashes.replaced)
        act.round_is_open = True
        act.epochs += list(padded)
        act.lit += list(lit)
        act.rounds += [act.n_rounds] * len(lit)
        act.logits += flashes.logits.tolist()
        act.distances += flashes.distance.tolist()

    def end_flash(self) -> Event | None:
        """The decision, if the rules stop by flash and the last one settled the act."""
        act = self._running()
        due = self.rules.stop_by == "flash" and max(act.n_rounds, 1) >= self.rules.min_rounds
        return self.finish() if due and self._is_settled(act) else None

    def end_round(self) -> Event | None:
        """The decision, if the rules now stop the act."""
        act = self._running()
        act.n_rounds, act.round_is_open = act.n_rounds + 1, False
        settled = act.n_rounds >= self.rules.min_rounds and self._is_settled(act)
        return self.finish() if settled or self.rules.is_out_of_rounds(act.n_rounds) else None

    def finish(self) -> Event | None:
        """The decision, unless it was already given."""
        if not self.listening:
            return None
        act = self._running()
        act.decided = True
        act.n_rounds += act.round_is_open
        choice = None
        if act.logits:
            ranking = act.log_posterior if self.rules.choice == "posterior" else act.activations()
            choice, self._unlearned = int(ranking.argmax()), act
        reason, chances = self._refusals.reason(act, self._model, self._tracked.statistics), self._posterior(act)
        return {
            "event": "decision",
            "act": act.id,
            "choice": choice,
            "confidence": 0.0 if choice is None else chances["posterior"][choice],
            "rounds": act.n_rounds,
            "rejected": reason is not None,
            "reason": reason,
            **chances,
            "logits": list(act.logits),
            "warnings": self._monitor.standing,
        }

    def warnings(self) -> list[Event]:
        """The warnings about the signal that have arisen since the last call."""
        return self._monitor.drain()

    def tell_target(self, target: int) -> None:
        """The true target of the current or last act. It never bears on that act's decision."""
        if self._act is not None and (target == IDLE or 0 <= target < len(self._act.log_prior)):
            self._act.target = target

    def learn(self, *, now: bool = False) -> None:
        """Begin to learn from the last decided act, unless its target is still to come. ``now`` also waits for it."""
        act = self._unlearned
        if now or not (self._supervised and act is not None and act.target == UNKNOWN):
            self._begin_learning()
        if now:
            _ = self.model

    def run(self, act: Act | None) -> Event:
        """Feed the started act from epochs that are at hand, and return its decision."""
        if act is not None:
            epochs = act.epochs
            by_round = self.rules.stop_by == "round" and (self.model.is_personal or not self._adapt)
            for round_id in range(act.n_rounds):
                flashes = np.flatnonzero((act.round == round_id) & act.lit.any(axis=1))
                if by_round and len(flashes):
                    self._score(self._running(), epochs[flashes], act.lit[flashes])
                for flash in () if by_round else flashes:
                    self.add(epochs[flash], act.lit[flash])
                    if decision := self.end_flash():
                        return decision
                if decision := self.end_round():
                    return decision
        return self.finish() or {}

    def _begin_learning(self) -> None:
        running, self._unlearned = self._unlearned, None
        if running is None:
            return
        _ = self.model
        act, learn = running.as_act(), self._adapted if self._adapt else self._followed
        self._learning = self._in_background(learn, act.with_target(running.target) if self._supervised else act)

    def _in_background(self, learn: Callable[[Model, Act], Model], act: Act) -> Future:
        def work(model: Model) -> Model:
            model = learn(model, act)
            _ = model.statistics and model.template  # made here, it does not hold up the next flash
            return model

        return self._worker.submit(work, self._tracked)

    def _adapted(self, model: Model, act: Act) -> Model:
        model = adapt(model, act)
        if self._state_path:
            save_state(model, self._origin, self._state_path)
        return model

    @staticmethod
    def _followed(model: Model, act: Act) -> Model:
        can_follow = model.statistics is not None and model.state.head is not None and not is_dead(act.epochs)
        return follow(model, act)[0] if can_follow else model

    def _running(self) -> RunningAct:
        if self._act is None:
            raise RuntimeError("Call start() first.")
        return self._act

    def _posterior(self, act: RunningAct) -> Event:
        idle = idle_chance(act.evidence, self.rules.idle_prior)
        return {"idle": float(idle), "posterior": softmax(act.log_posterior).tolist()}

    def _is_settled(self, act: RunningAct) -> bool:
        if self.rules.stop_at is None or act.likelihood is None:
            return False
        unscaled = self._adapt and not act.likelihood.model.is_personal
        return not (
            unscaled or is_doubtful(act.evidence, self._model, self._tracked.statistics)
        ) and self.rules.is_settled(act.log_posterior, act.evidence)

    def _warm_up(self, act: RunningAct) -> None:
        """In a new person's first act, fit the noise to the signal so far, and score that signal again."""
        count = len(act.logits)
        if act.warming is not None and count >= act.warming[0]:
            act.likelihood = ActLikelihood(act.warming[1].result(), len(act.log_prior), adaptive=True)
            flashes, act.warming = act.likelihood.add(np.stack(act.epochs), np.stack(act.lit)), None
            act.logits, act.distances = flashes.logits.tolist(), flashes.distance.tolist()
        if act.warming is None and count >= act.next_warm_up:
            act.warming = count + _WARM_UP_FLASHES, self._in_background(warm_up, act.as_act())
            act.next_warm_up = int(count * _WARM_UP_GROWTH)
