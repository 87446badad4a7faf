"""Telling someone who is trying, with a weak response, from someone who has looked away; and telling the carer."""

import math
from collections import deque

from p300dl.decoding.signal_monitor import Event
from p300dl.speller.stage.interface import UserInterface

_RECENT_TRIES = 6
FEWEST_MISFIRES = 2  # one may be a moment's thought
_SIGN_OF_TRYING = math.log(3)
"""In nats of wealth, pooled over tries that all failed. It only puts off a rest, so far less than proof will do."""
_ADVICE = (
    "The response is weak, or absent: {} of the last {} tries chose nothing. If the person is trying, check the "
    "electrodes, try fewer, larger cells (L, or --large-cells), and calibrate on them (C, or --calibrate). If they "
    "cannot move their eyes, try --flashing central."
)


class WeakResponse:
    """It accepts no choice, and learns nothing: that is for the engine's proof alone."""

    def __init__(self, ui: UserInterface) -> None:
        self._ui = ui
        self._rejected: deque[bool] = deque(maxlen=_RECENT_TRIES)
        self._failed_wealth: deque[float] = deque(maxlen=_RECENT_TRIES)
        self._has_read_well = self._is_advising = False

    @property
    def is_trying(self) -> bool:
        """Whether the last two tries, though they chose nothing, show a response between them."""
        return sum(list(self._failed_wealth)[-FEWEST_MISFIRES:]) >= _SIGN_OF_TRYING

    def see(self, decision: Event) -> None:
        self._rejected.append(decision["rejected"])
        if decision["rejected"]:
            self._failed_wealth.append(decision["log_wealth"])
        else:
            self._failed_wealth.clear()
        reads_well = len(self._rejected) >= 3 and not any(list(self._rejected)[-3:])
        self._has_read_well |= reads_well
        # Someone who was read well and now chooses nothing has more likely looked away.
        is_failing = sum(self._rejected) >= FEWEST_MISFIRES and decision["rejected"]
        if is_failing and (self.is_trying or not self._has_read_well):
            self._advise()
        elif reads_well:
            self._is_advising = False
            self._ui.warnings.post("weak", "")

    def see_at_rest(self, decision: Event) -> None:
        """Hours of rest give chance many tries, so only a long run of near misses counts."""
        if decision["rejected"]:
            self._rejected.append(True)
            self._failed_wealth.append(decision["log_wealth"])
            if sum(self._failed_wealth) >= self._ui.settings.rules.full_wealth:
                self._advise()

    def _advise(self) -> None:
        if not self._is_advising:
            self._is_advising = True
            self._ui.say(_ADVICE.format(sum(self._rejected), len(self._rejected)))
            self._ui.warnings.post("weak", self._ui.prompts("weak"), logged=False)
