"""From epochs to decisions, one act at a time. The online engine wraps this."""

import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.core.recordings.acts import IDLE, UNKNOWN
from p300dl.core.recordings.prior import log_prior
from p300dl.core.signal.epochs import Act
from p300dl.core.threads import one_thread
from p300dl.decoding.calibration.adaptation import is_dead, warm_up
from p300dl.decoding.calibration.freezing import frozen
from p300dl.decoding.decision.rejection import RateRejection
from p300dl.decoding.decision.rules import Adapting, Rules
from p300dl.decoding.learning import Learning
from p300dl.decoding.model import Model
from p300dl.decoding.running_act import RunningAct
from p300dl.decoding.signal_monitor import Event, SignalMonitor

log = logging.getLogger(__name__)

MOST_FLASHES = 5000
"""An act that has not ended by then is decided, so that memory stays bounded."""
# In a new person's first act, the noise is fitted anew each time the flashes have grown by this factor, which keeps the
# act's cost linear. A fit is taken up a few flashes after it began, before the next does, so that no flash waits.
_FIRST_WARM_UP, _WARM_UP_GROWTH, _WARM_UP_FLASHES = 12, 1.35, 3


def adapts(model: Model, adapting: Adapting) -> bool:
    """Whether decoding will adapt. A model that holds nothing to adapt stays frozen, which is said here."""
    if not adapting.adapt or not model.is_personal or model.statistics is not None:
        return adapting.adapt
    if adapting.state is not None or adapting.supervised:
        raise P300Error(
            "This model was written without EEG, so it has nothing to adapt. Leave --state and --supervised out, or "
            "calibrate again without --no-eeg."
        )
    log.warning("This model was written without EEG, so it has nothing to adapt, and stays frozen.")
    return False


class Decoder:
    """Call :meth:`start`, then :meth:`add` and :meth:`end_round`, then :meth:`finish`. Each act gives one decision.

    Learning runs in a thread between acts. Each act is scored by the model that has learned all earlier ones, so
    results never depend on how long that took. ``on_learned`` is called in that thread, with each newly proved model.
    """

    def __init__(
        self,
        model: Model,
        rules: Rules,
        *,
        adapt: bool = True,
        supervised: bool = False,
        on_learned: Callable[[Model], object] | None = None,
    ) -> None:
        self.rules, self._supervised, self._on_learned = rules, supervised, on_learned
        self.adapt = adapts(model, Adapting(adapt=adapt, supervised=supervised))
        if not self.adapt and not model.is_personal:
            log.warning(
                "This model knows nothing of the person, not even their scaling. Calibrate it, or let it adapt."
            )
        if rules.reject_rate and not any(act.judged for act in model.reference()):
            raise P300Error(
                "--reject needs held-out acts to set its threshold, and this model holds none. "
                "Calibrate it on labelled acts first."
            )
        self._frozen = model
        if model.statistics is not None and model.state.response.separation is None:
            model = frozen(model, model.statistics)  # a state of format 1 is not its statistics' own
        self._learned, self._credit = Learning(model, model), 0.0
        self._learned_before_act = self._learned
        self._monitor = SignalMonitor(model, follows=self.adapt)
        self._by_rate = RateRejection()
        self._worker = ThreadPoolExecutor(1, "p300dl-learning")
        self._learning: Future[Learning] | None = None
        self._act: RunningAct | None = None
        self._unlearned: RunningAct | None = None
        self._warming: Future[Model] | None = None
        self._warm_up_at = _FIRST_WARM_UP

    @property
    def model(self) -> Model:
        """The model with all that is proved, once it has learned what it was given."""
        return self._await_learning().proved if self.adapt else self._frozen

    @property
    def act(self) -> RunningAct:
        """The act under way, or else the last."""
        if self._act is None:
            raise RuntimeError("Call start() first.")
        return self._act

    @property
    def listening(self) -> bool:
        """Whether an act is under way and still undecided."""
        return self._act is not None and not self._act.decided

    def start(
        self,
        act: int,
        n_candidates: int,
        prior: np.ndarray | None = None,
        *,
        positions: np.ndarray | None = None,
        has_rounds: bool = True,
        full_proof: bool = False,
        stop_at: float | None = None,
    ) -> None:
        """The keywords are those of an ``act_start`` marker."""
        weights, rules = log_prior(prior, n_candidates), self.rules.for_act(stop_at)
        self._begin_learning()
        on_scored = self._monitor.see_flashes
        self._act = RunningAct(act, weights, rules, self._credit, on_scored, positions, has_rounds, full_proof)
        self._warming, self._warm_up_at = None, _FIRST_WARM_UP

    def add(
        self, padded: np.ndarray, lit: np.ndarray, time: float | None = None, chances: np.ndarray | None = None
    ) -> bool:
        """Take one flash: a padded epoch (channels, samples), what it lit (candidates,), its onset in seconds, and the
        chances with which it was drawn. One that lights no possible candidate counts for nothing, and gives False.
        """
        act = self.act
        if not (lit & act.possible).any():
            return False
        if act.model is None:
            self._learned_before_act = self._await_learning()
            act.use(self._learned.model if self.adapt else self._frozen, adaptive=self.adapt)
        act.add(padded, lit, time, chances)
        if self._is_new_person:
            self._warm_up(act)
        return True

    def posterior(self) -> Event:
        """The event for the flash that was added last."""
        return {"event": "posterior", "act": self.act.id, "logit": self.act.logits[-1], **_standing(self.act)}

    def end_flash(self) -> Event | None:
        """The decision, if the rules stop by flash and the last one settled the act."""
        return self._decide() if self._is_settled(self.act, round_ended=False) else None

    def end_round(self) -> Event | None:
        """The decision, if the rules now stop the act."""
        act = self.act
        act.end_round()
        if self._is_settled(act, round_ended=True):
            return self._decide()
        return self.finish() if act.rules.is_out_of_rounds(act.n_rounds) else None

    def finish(self) -> Event | None:
        """The act has run out. Returns its decision, unless that was already given."""
        if not self.listening:
            return None
        act = self.act
        if len(act) and self._is_new_person:
            act.use(warm_up(self._learned.model, act.as_act()), adaptive=True)
        act.test.end_draw()
        return self._decide()

    def cancel(self) -> None:
        """End the act with no choice. If it was already decided, its credit and what it taught are taken back."""
        act, self._unlearned = self.act, None
        if act.decided and len(act):
            undone = self._await_learning()
            self._learned, self._credit = self._learned_before_act, act.credit
            if self._on_learned and undone.n_proofs > self._learned.n_proofs:
                self._worker.submit(self._on_learned, self._learned.proved).result()
        act.decided = True

    def warnings(self) -> list[Event]:
        """The warnings that have arisen since the last call."""
        return self._monitor.drain()

    def tell_target(self, target: int) -> None:
        """The true target of the current or last act. It never bears on that act's decision."""
        if self._act is not None and (target == IDLE or 0 <= target < len(self._act.log_prior)):
            self._act.target = target

    def learn(self, *, now: bool = False) -> None:
        """Begin to learn from the last decided act, unless its target is still to come. ``now`` also waits for it."""
        awaits_target = self._supervised and self._unlearned is not None and self._unlearned.target == UNKNOWN
        if now or not awaits_target:
            self._begin_learning()
        if now:
            self._await_learning()

    @one_thread()
    def decide(self, act: Act) -> Event:
        """The decision on an act whose epochs are at hand. Its labels are not read."""
        self.start(
            act.id,
            len(act.possible),
            act.possible * (1 if act.prior is None else act.prior),
            positions=act.positions,
            has_rounds=act.has_rounds,
            full_proof=act.full_proof,
            stop_at=act.stop_at,
        )
        epochs = act.epochs
        for round_id in range(act.n_rounds):
            for flash in np.flatnonzero(act.round == round_id):
                time, chances = (None if column is None else column[flash] for column in (act.times, act.chances))
                if self.add(epochs[flash], act.lit[flash], time, chances) and (decision := self.end_flash()):
                    return decision
            if decision := self.end_round():
                return decision
        return self.finish() or {}

    @property
    def _is_new_person(self) -> bool:
        return self.adapt and not self._learned.model.is_personal

    def _warm_up(self, act: RunningAct) -> None:
        """In a new person's first act, fit the noise to the signal so far, and score that signal again."""
        if self._warming is not None and len(act) == self._warm_up_at + _WARM_UP_FLASHES:
            act.use(self._warming.result(), adaptive=True)
            self._warm_up_at = int(self._warm_up_at * _WARM_UP_GROWTH)
        if len(act) == self._warm_up_at:
            self._warming = self._worker.submit(warm_up, self._learned.model, act.as_act())

    def _is_settled(self, act: RunningAct, *, round_ended: bool) -> bool:
        rules = act.rules
        if act.model is None or not rules.may_stop(act.n_rounds, round_ended=round_ended):
            return False
        if self.adapt and not act.model.is_personal:  # a guess at the scaling gives no posterior to stop by
            return False
        return rules.is_sure(act.posterior.max()) and rules.is_proof_enough(act.proof, full_proof=act.full_proof)

    def _decide(self) -> Event:
        act = self.act
        act.decided, act.n_rounds = True, act.n_rounds + act.round_is_open
        reason, choice = self._reason(act), None
        if len(act):
            ranking = act.log_posterior if act.rules.choice == "posterior" else act.activations()
            choice, self._unlearned = int(ranking.argmax()), act
            self._credit = self.rules.credit_after(act.credit, act.log_wealth, rejected=reason is not None)
            if reason != "no_signal":
                self._monitor.see_proof(act.proof is not None and reason is None)
            if reason is None:
                self._monitor.see_choice(choice, act.log_prior)
        return {
            "event": "decision",
            "act": act.id,
            "choice": choice,
            "confidence": 0.0 if choice is None else float(act.posterior[choice]),
            "rounds": act.n_rounds,
            "flashes": len(act),
            "rejected": reason is not None,
            "reason": reason,
            **_standing(act),
            "logits": list(act.logits),
            "warnings": self._monitor.standing,
        }

    def _reason(self, act: RunningAct) -> str | None:
        """Why the choice is rejected, or None. Only the rules reject; the rest gives that a name."""
        if act.model is None or is_dead(act.epochs):
            return "no_signal"
        rules, proof = act.rules, act.proof
        if rules.accepts(proof, act.posterior.max(), full_proof=act.full_proof):
            is_least_sure = rules.reject_rate and self._by_rate.rejects(
                act.model.reference(), rules, act.log_posterior, act.activations(), act.n_rounds
            )
            return "low_confidence" if is_least_sure else None
        statistics = self._learned.model.statistics
        if proof is None and statistics is not None and statistics.unfamiliar:
            return "unfamiliar_signal"
        looks_idle = act.log_wealth <= 0 or act.idle > 0.5
        return "idle" if proof is None and looks_idle else "low_confidence"

    def _begin_learning(self) -> None:
        if self._unlearned is None:
            return
        running, self._unlearned = self._unlearned, None
        act = running.as_act().with_target(running.target if self._supervised else UNKNOWN)
        before, has_proof = self._await_learning(), running.proof is not None
        self._learning = self._worker.submit(self._learn, before, act, running.log_wealth, has_proof=has_proof)

    def _learn(self, before: Learning, act: Act, log_wealth: float, *, has_proof: bool) -> Learning:
        if not self.adapt:
            return before.following(act)
        after = before.adapting(act, log_wealth, has_proof=has_proof, full_wealth=self.rules.full_wealth)
        if self._on_learned and after.n_proofs > before.n_proofs:
            self._on_learned(after.proved)
        return after

    def _await_learning(self) -> Learning:
        if self._learning is not None:
            learning, self._learning, before = self._learning, None, self._learned
            self._learned = learning.result()
            if self._learned.n_restarts > before.n_restarts:
                self._monitor.see_restart()
            self._monitor.see_statistics(self._learned.proved.statistics)
        return self._learned


def _standing(act: RunningAct) -> Event:
    return {"idle": act.idle, "proof": act.proof, "log_wealth": act.log_wealth, "posterior": act.posterior.tolist()}
