"""The user's own programs, which the speller runs for ``--on-help`` and ``--on-send``."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from p300dl.core.errors import P300Error

_MOST_SECONDS = 120
_AT_ONCE = 4  # so that a program which hangs does not hold up the next call for help


def _split(command: str) -> list[str]:
    """As a shell would. Windows has backslashes in its paths, so there they escape nothing."""
    words = (
        shlex.split(command) if os.name == "posix" else [word.strip('"') for word in shlex.split(command, posix=False)]
    )
    return [os.path.expanduser(word) for word in words]  # noqa: PTH111, since Path would rewrite a URL


def with_whole_paths(command: str) -> str:
    """The command as it holds from any working folder: each word that names a file here gets its whole path."""
    try:
        words = _split(command)
    except ValueError:
        return command
    whole = [str(Path(word).absolute()) if os.path.isfile(word) else word for word in words]  # noqa: PTH113
    if words and Path(words[0]).name == words[0]:  # a bare program is looked for on PATH
        whole[0] = words[0]
    return command if whole == words else (shlex.join if os.name == "posix" else subprocess.list2cmdline)(whole)


class Program:
    """A command line from the option ``flag``. It gets a text on its standard input, and no shell ever sees either.

    After each run, and in that run's thread, ``report`` gets what went wrong; or an empty string, if it worked.
    """

    def __init__(self, command: str, flag: str, report: Callable[[str], None]) -> None:
        self._flag, self._report = flag, report
        try:
            self._words = _split(command)
        except ValueError as error:
            raise P300Error(f"{flag} is {command!r}, which cannot be split into words ({error}).") from None
        if not self._words:
            raise P300Error(f"{flag} is empty. Give a program, and any arguments.")
        self._threads = ThreadPoolExecutor(_AT_ONCE)

    def check(self, *, strict: bool) -> None:
        """A program that is missing is an error if ``strict``, and else is reported."""
        if not shutil.which(self._words[0]):
            problem = f"{self._flag}: there is no program {self._words[0]}. Give its whole path."
            if strict:
                raise P300Error(problem)
            self._report(problem)

    def start(self, text: str) -> None:
        """Returns at once."""
        self._threads.submit(lambda: self._report(self._run(text)))

    def close(self) -> None:
        """Wait for the runs that were started."""
        self._threads.shutdown()

    def _run(self, text: str) -> str:
        try:
            done = subprocess.run(self._words, input=text.encode(), stdout=subprocess.DEVNULL, timeout=_MOST_SECONDS)
        except subprocess.TimeoutExpired:
            return f"{self._flag} did not end within {_MOST_SECONDS} s, and was stopped."
        except OSError as error:
            return f"{self._flag} could not be run ({error.strerror})."
        return f"{self._flag} failed, with status {done.returncode}." if done.returncode else ""
