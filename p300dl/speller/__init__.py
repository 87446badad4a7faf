"""The speller: a client of the engine, with a window and a simulated person."""

import os

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")  # its greeting would be mixed with the text on stdout
