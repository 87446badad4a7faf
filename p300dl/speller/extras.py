"""Importing pygame, which the window and the loudspeaker share."""

import os
from typing import Any

from p300dl.core.errors import import_extra


def load_pygame(purpose: str) -> Any:
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    return import_extra("pygame", "speller", purpose)
