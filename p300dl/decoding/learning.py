"""What a decoder has learned, how much of that is proved, and the way back for a model that has gone wrong."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from p300dl.core.recordings.prior import log_prior
from p300dl.core.signal.epochs import Act
from p300dl.core.threads import one_thread
from p300dl.decoding.bettor import bettor_of
from p300dl.decoding.calibration.adaptation import adapt, follow, has_template, is_dead, under_own_noise, warm_up
from p300dl.decoding.calibration.fit import RECENT_ACTS, as_population
from p300dl.decoding.decision.proof import whole_act_test
from p300dl.decoding.model import Model

_WEALTH_TO_DISCARD = float(np.log(1e4))
"""What it takes to give up a proved template or its noise. An hour of idle acts can reach full proof by chance."""


@dataclass(frozen=True, eq=False)
class Learning:
    """One state of learning. Each method returns the next.

    Attributes
    ----------
    model
        It decodes the next act.
    proved
        The same without the acts that were learned on credit, until ``pooled``, their log wealth, adds up to full
        proof. It is what is saved, and what ``model`` goes back to if that wealth is lost instead.
    outbid, missed
        The log wealth that the population's model has won on the latest acts beyond what ``model`` did, and those acts.
    n_proofs, n_restarts
        How often ``proved`` has gained acts, and how often it has started again from the population.
    """

    model: Model
    proved: Model
    pooled: float = 0.0
    outbid: float = 0.0
    missed: tuple[Act, ...] = ()
    n_proofs: int = 0
    n_restarts: int = 0

    def following(self, act: Act) -> "Learning":
        """For a frozen decoder: the copy that only follows the signal, so that changes can be named."""
        model = self.model
        if not model.has_fitted_head or is_dead(act.epochs):
            return self
        followed = follow(model, act)[0]
        return Learning(followed, followed)

    @one_thread()
    def adapting(self, act: Act, log_wealth: float, *, has_proof: bool, full_wealth: float) -> "Learning":
        """After an act that ``model`` decoded, and on which it won ``log_wealth``."""
        if is_dead(act.epochs):
            return self
        pooled, teaches = self.pooled + log_wealth, has_proof or log_wealth > 0
        if act.labelled or (teaches and pooled >= max(full_wealth, _WEALTH_TO_DISCARD)):
            return self._proving(adapt(self.model, act))
        proved = adapt(self.proved, act, attended=False)
        if teaches and pooled >= full_wealth and not _meets_other_noise(proved):
            return self._proving(adapt(self.model, act))
        if pooled <= 0 or (self.model is self.proved and not teaches):
            after = replace(self, model=proved, proved=proved, pooled=0.0)
        else:
            after = replace(self, model=adapt(self.model, act, attended=teaches), proved=proved, pooled=pooled)
        if has_proof or not has_template(proved):
            return replace(after, outbid=0.0, missed=())
        return after._doubting(act, log_wealth, full_wealth)

    def _doubting(self, act: Act, log_wealth: float, full_wealth: float) -> "Learning":
        """An unproved act means an idle person or a wrong model. It is the model, if another one can prove the act."""
        model = self.proved
        if _meets_other_noise(model) and (renewed := _wealth(under_own_noise(model, act), act)) >= full_wealth:
            return replace(self, model=adapt(model, act), pooled=renewed)
        outbid = self.outbid + _wealth(warm_up(as_population(model), act), act) - max(log_wealth, 0)
        if outbid <= 0:
            return replace(self, outbid=0.0, missed=())
        missed = (*self.missed, act)[-RECENT_ACTS:]
        if outbid < max(_WEALTH_TO_DISCARD, full_wealth):
            return replace(self, outbid=outbid, missed=missed)
        restarted = reduce(adapt, missed, as_population(model))
        return replace(self._proving(restarted), n_restarts=self.n_restarts + 1)

    def _proving(self, model: Model) -> "Learning":
        return Learning(model, model, n_proofs=self.n_proofs + 1, n_restarts=self.n_restarts)


def _meets_other_noise(model: Model) -> bool:
    return has_template(model) and model.person.unfamiliar


def _wealth(model: Model, act: Act) -> float:
    """The log wealth that this model would have won on an act that is over."""
    prior = log_prior(act.possible if act.prior is None else act.prior, len(act.possible))
    bettor = bettor_of(model, prior, adaptive=True)
    bettor.see(model.read(act.epochs, adaptive=True))
    test = whole_act_test(act.lit, act.round, act.chances, has_rounds=act.has_rounds)
    test.settle(bettor)
    return test.log_wealth
