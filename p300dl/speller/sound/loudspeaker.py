"""Speech, the call for help and the alarm. Whatever is missing for them, the speller says so and goes on."""

import logging
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, first_line, import_extra

log = logging.getLogger(__name__)

SILENT = "none"
_RATE = 44_100
CHIME = (880.0, 660.0, 880.0, 660.0, 0.0, 0.0)
"""The call for help, in Hz: two falling pairs and a silence, over and over."""
ALARM = (1040.0, 0.0, 1040.0, 0.0, 1040.0, 0.0, 0.0, 0.0)
"""For a lost signal: three even beeps, so that a carer can tell the two apart."""
_NOTE_SECONDS = 0.4
_SYNTHESIS_SECONDS = 60.0
_POLL_SECONDS = 0.05

Tune = tuple[float, ...]


def _samples(tune: Tune) -> np.ndarray:
    """int16 (samples,): one turn of it."""
    times = np.arange(round(_NOTE_SECONDS * _RATE)) / _RATE
    envelope = np.minimum(1, 100 * np.minimum(times, times[::-1]))  # 10 ms at each end, or it clicks
    notes = [envelope * (np.sin(2 * np.pi * pitch * times) + np.sin(6 * np.pi * pitch * times) / 3) for pitch in tune]
    return (np.concatenate(notes) * np.iinfo(np.int16).max).astype(np.int16)


@contextmanager
def _without_stderr() -> Iterator[None]:
    """ALSA prints a screenful when it finds no device."""
    kept, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 2)
    try:
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)
        os.close(nowhere)


class Loudspeaker:
    """``voice`` is a name or a language, empty for the system's own, or ``none``.

    Attributes
    ----------
    problem
        Why something cannot be heard, or nothing.
    """

    def __init__(self, voice: str = "") -> None:
        self._voice, self.problem = voice, ""
        self._mixer: Any = None
        self._ringing: Any = None
        self._speaker, self._stopped = ThreadPoolExecutor(1), threading.Event()

    def open(self) -> None:
        """Open the sound device and try the voice, so that a carer learns of a problem before leaving the room."""
        try:
            pygame = import_extra("pygame", "speller", "Sound")
            with _without_stderr():
                pygame.mixer.init(_RATE, -16, 1, allowedchanges=0)
        except P300Error as error:
            return self._fail(f"Speech and the call for help will not be heard. {error}")
        except (RuntimeError, NotImplementedError) as error:
            return self._fail(f"No sound device ({first_line(error)}): speech and the call for help will not be heard.")
        self._mixer = pygame.mixer
        if self._voice != SILENT:
            self._synthesized("1")

    @property
    def speaks(self) -> bool:
        return bool(self._mixer) and self._voice != SILENT and not self.problem

    def say(self, words: str) -> None:
        """Returns at once. The words are spoken after any that are still waiting."""
        if self._mixer and self._voice != SILENT and words.strip():
            self._speaker.submit(self._speak, words)

    def ring(self, tune: Tune | None) -> None:
        """Play it over and over, in place of any other. None is silence."""
        if self._ringing:
            self._ringing.stop()
        self._ringing = None
        if tune and self._mixer:
            self._ringing = self._mixer.Sound(buffer=_samples(tune).tobytes())
            self._ringing.play(loops=-1)
        elif tune and sys.stderr and sys.stderr.isatty():
            print("\a", end="", file=sys.stderr, flush=True)

    def finish(self) -> None:
        """Wait until all that was said has been spoken, and a tune has had one turn."""
        self._speaker.shutdown()
        if self._ringing:
            self._stopped.wait(self._ringing.get_length())

    def close(self) -> None:
        self._stopped.set()
        self._speaker.shutdown(cancel_futures=True)
        if self._mixer:
            self._mixer.quit()

    def _speak(self, words: str) -> None:
        if (speech := self._synthesized(words)) and not self._stopped.is_set():
            speech.play()
            while speech.get_num_channels() and not self._stopped.wait(_POLL_SECONDS):
                pass

    def _synthesized(self, words: str) -> Any:
        try:
            with tempfile.TemporaryDirectory() as folder:
                file = Path(folder, "speech.wav")
                self._run_voice(words, file)
                speech = self._mixer.Sound(file)
        except subprocess.TimeoutExpired:
            return self._fail("Nothing is spoken. The voice did not answer.")
        except (P300Error, OSError, RuntimeError) as error:  # the last is pygame's
            return self._fail(f"Nothing is spoken. {first_line(error)}.")
        self.problem = ""
        return speech

    def _run_voice(self, words: str, file: Path) -> None:
        command = [sys.executable, "-X", "utf8", "-P", "-m", "p300dl.speller.sound.voice", str(file), self._voice]
        done = subprocess.run(
            command, input=words.encode(), capture_output=True, timeout=_SYNTHESIS_SECONDS, env=_environment()
        )
        if done.returncode:
            last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise P300Error(last_words or "The voice has crashed")

    def _fail(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("%s", problem)
        self.problem = problem


def _environment() -> dict[str, str]:
    """In which this very package is found, even if it is not installed."""
    places = (os.environ.get("PYTHONPATH"), str(Path(__file__).resolve().parents[3]))
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, places))}
