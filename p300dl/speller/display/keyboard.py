"""The carer's keys, and the person's switch."""

from collections.abc import Callable

import pygame

from p300dl.core.errors import P300Error
from p300dl.speller.display.views import ACCEPT, CALIBRATE, CALL, EARLIER, GO_ON, LARGER, LATER, PAUSE, QUIT, SKIP, UNDO

HOLD_SECONDS = 1.5
"""One switch for both undoes when it is let go, and calls once it has been held this long."""

_LABELS = {GO_ON: "Enter", QUIT: "Esc", EARLIER: "Page Up", LATER: "Page Down"}
_LAST_ASCII = 127


class Keyboard:
    """Turns pygame's events into the speller's actions. ``switch_help`` and ``switch_undo`` are keys' names."""

    def __init__(self, clock: Callable[[], float], switch_help: str | None, switch_undo: str | None) -> None:
        self._clock = clock
        carers = (GO_ON, ACCEPT, PAUSE, QUIT, CALIBRATE, SKIP, LARGER, EARLIER, LATER)
        self._actions = {pygame.key.key_code(name): name for name in carers} | {pygame.K_KP_ENTER: GO_ON}
        self._call, self._undo = self._switch(switch_help, "--switch-help"), self._switch(switch_undo, "--switch-undo")
        self.labels = {name: _LABELS.get(name, name.upper()) for name in carers}
        if pygame.K_RETURN in (self._call, self._undo):  # as many switches are wired
            if pygame.K_SPACE in (self._call, self._undo):
                self._actions[pygame.K_TAB], self.labels[GO_ON] = GO_ON, "Tab"
            else:
                self._actions[pygame.K_SPACE], self.labels[GO_ON] = GO_ON, "Space"
        for key in filter(None, (self._call, self._undo)):
            self._actions.pop(key, None)
        self._held_since: float | None = None

    def _switch(self, name: str | None, flag: str) -> int | None:
        if name is None:
            return None
        try:
            key = pygame.key.key_code(GO_ON if name.lower() == "enter" else name)
        except ValueError:
            raise P300Error(f"{flag} is {name!r}, but no key has that name. Give one such as space, f1 or 1.") from None
        if self._actions.get(key) in (QUIT, ACCEPT):
            raise P300Error(f"{flag} is {name!r}, but the carer needs that key. Give the switch another.")
        return key

    def pressed(self) -> set[str]:
        """The actions since the last call. Closing the window is ``QUIT``."""
        actions: set[str | None] = set()
        for event in pygame.event.get():
            if event.type == pygame.QUIT:
                actions.add(QUIT)
            elif event.type == pygame.KEYDOWN:
                actions.add(self._down(self._key_of(event)))
            elif event.type == pygame.KEYUP and self._key_of(event) == self._undo and self._held_since is not None:
                self._held_since = None
                actions.add(UNDO)
        if self._held_since is not None and self._clock() - self._held_since >= HOLD_SECONDS:
            self._held_since = None
            actions.add(CALL)
        return {action for action in actions if action}

    def _down(self, key: int) -> str | None:
        if key == self._call == self._undo:
            self._held_since = self._clock()
            return None
        return CALL if key == self._call else UNDO if key == self._undo else self._actions.get(key)

    def _key_of(self, event: pygame.Event) -> int:
        """Under a Russian or Greek layout, a letter's key counts as the Latin letter that is also printed on it."""
        is_foreign = not 0 < event.key <= _LAST_ASCII and event.key not in (self._call, self._undo)
        if is_foreign and pygame.KSCAN_A <= event.scancode <= pygame.KSCAN_Z:
            return pygame.K_a + event.scancode - pygame.KSCAN_A
        return event.key
