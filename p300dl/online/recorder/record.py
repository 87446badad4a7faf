"""Recording a live signal and its markers to NY with an act table, through a journal that survives a crash."""

import logging
import os
import shlex
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, listing, require
from p300dl.core.recordings.recording import Recording, require_display_latency
from p300dl.events.markers import Dialects
from p300dl.formats.ny.npz import companions
from p300dl.online.recorder.journal import Journal
from p300dl.online.recorder.listening import listen
from p300dl.online.recorder.rebuild import rebuild, save
from p300dl.online.sources.inlet import Inlet
from p300dl.online.sources.search import open_source
from p300dl.online.sources.source import EegChannels, SourceOptions

log = logging.getLogger(__name__)


def command_line(*arguments: object) -> str:
    """A p300dl command, quoted for the user's shell."""
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["p300dl", *map(str, arguments)])


def _signal_path(path: str | Path) -> Path:
    path = Path(path).expanduser()
    if path.is_dir():
        raise P300Error(f"{path} is a folder. Give the recording a name, such as {path / 'session.npz'}.")
    require(path.suffix in ("", ".npz"), "-o", str(path), "the name of an NY file, which ends in .npz")
    return path.with_suffix(".npz")


def refuse_existing(path: Path) -> None:
    if taken := [file for file in companions(path) if os.path.lexists(file)]:
        raise P300Error(f"{taken[0]} exists, and a recording is never overwritten. Choose another name with -o.")
    if os.path.lexists(journal := path.with_suffix(".journal")):
        raise P300Error(
            f"{journal} exists, and is never overwritten: that recording is under way, or was cut short. Choose "
            f"another name with -o, or rebuild it with: {command_line('record', '--recover', journal)}"
        )


def free_paths(folder: Path, *names: str) -> list[Path]:
    """With these names or, if any is taken, all with the first number that is free, as ``spelling-2.npz``."""

    def is_taken(path: Path) -> bool:
        # The journal comes first: a recorder that is closing deletes it only once the others are there.
        files = (path.with_suffix(".journal"), *companions(path)) if path.suffix == ".npz" else (path,)
        return any(map(os.path.lexists, files))

    paths, number = [folder / name for name in names], 1
    while any(map(is_taken, paths)):
        number += 1
        paths = [(folder / name).with_stem(f"{Path(name).stem}-{number}") for name in names]
    return paths


class Recorder:
    """Takes signal and markers, and leaves NY files on closing, for whatever reason that comes.

    Its journal is deleted only once those files are safely on the disk and hold its flashes.
    """

    def __init__(
        self,
        path: Path,
        eeg: EegChannels,
        *,
        subject: str,
        session: str | None = None,
        grid: tuple[int, int] | None = None,
        first_id: int | None = None,
        display_latency: float = 0.0,
    ) -> None:
        refuse_existing(path)
        self.path, self._journal_path = path, path.with_suffix(".journal")
        self.recovery = command_line("record", "--recover", self._journal_path)
        self.n_samples = self.n_markers = 0
        header = {
            "to_rebuild": command_line("record", "--recover", self._journal_path.name),
            "sfreq": eeg.sfreq,
            "ch_names": eeg.ch_names,
            "simulated": eeg.simulated,
            "subject": subject,
            "session": session or time.strftime("%Y%m%d-%H%M%S"),
            "grid": grid,
            "first_id": first_id,
            "display_latency": display_latency,
        }
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._journal = Journal(self._journal_path, header)
        except OSError as error:
            raise P300Error(f"{path} cannot be written ({error.strerror}). Choose another place with -o.") from error

    def add(self, samples: np.ndarray, stamps: np.ndarray, markers: Sequence[tuple[float, Any]]) -> None:
        """``samples`` is (samples, channels) in µV, and ``markers`` are (time, marker)."""
        self.add_markers(markers)
        if len(stamps):
            self.n_samples += len(stamps)
            self._journal.add_signal(samples, stamps)
        with self._kept_on_failure():
            self._journal.check()

    def add_markers(self, markers: Sequence[tuple[float, Any]]) -> None:
        self.n_markers += len(markers)
        for stamp, marker in markers:
            self._journal.add_marker(stamp, marker)

    def flush(self) -> None:
        """Wait until all that was added is on the disk."""
        with self._kept_on_failure():
            self._journal.flush()

    def so_far(self) -> Recording:
        self.flush()
        with self._kept_on_failure(), self._journal.at_rest():
            return rebuild(self._journal_path, self.path)

    def close(self, *, needs_markers: bool = False) -> None:
        """A recording without signal leaves no file; nor, with ``needs_markers``, does one without markers."""
        with self._kept_on_failure():
            self._journal.close()
            if not self.n_samples or (needs_markers and not self.n_markers):
                self._journal_path.unlink()
                return
            try:
                recording = rebuild(self._journal_path, self.path)
            except P300Error:  # the markers are at fault, unless this fails too
                save(rebuild(self._journal_path, self.path, markers=False), self.path)
                self.recovery += " -o NEW.npz"
                raise
            save(recording, self.path)
        if self.n_markers and not len(recording.acts):
            log.warning(
                "The markers make no flash, so the journal is kept. Say what they mean with: %s --events MAP.yaml "
                "-o NEW.npz", self.recovery,
            )  # fmt: skip
        else:
            self._journal_path.unlink()

    @contextmanager
    def _kept_on_failure(self) -> Iterator[None]:
        try:
            yield
        except (OSError, P300Error) as error:
            cause = f"The disk takes no more ({error.strerror}): make room." if isinstance(error, OSError) else error
            raise P300Error(
                f"{cause} What was recorded is safe in {self._journal_path}. Rebuild it with: {self.recovery}"
            ) from error


def recover(
    journal: str | Path,
    output: str | Path | None = None,
    *,
    grid: tuple[int, int] | None = None,
    events: str | Path | None = None,
    first_id: int | None = None,
) -> Path:
    """Rebuild the NY files of a recording that was cut short.

    Parameters
    ----------
    journal
        The ``.journal`` file that the recording left. It stays as it is.
    output
        The ``.npz`` file to write. By default, it goes beside the journal.
    grid
        Corrects the rows and columns of an OpenViBE speller.
    events
        A map for markers in no known dialect, as for :func:`read`.
    first_id
        0 or 1, for what the markers call the first candidate.

    Returns
    -------
    Path
        The ``.npz`` file.
    """
    journal = Path(journal).expanduser()
    if journal.is_dir():
        found = listing(sorted(map(str, journal.glob("*.journal")))) or "it holds none"
        raise P300Error(f"{journal} is a folder. Give --recover one journal ({found}).")
    if journal.suffix in ("", ".npz") and journal.with_suffix(".journal").is_file():
        journal = journal.with_suffix(".journal")
    path = _signal_path(output or journal.with_suffix(".npz"))
    save(rebuild(journal, path, grid=grid, events=events, first_id=first_id), path)
    return path


def record(
    output: str | Path,
    *,
    eeg: str | None = None,
    board: str | None = None,
    board_port: str | None = None,
    board_address: str | None = None,
    board_options: Mapping[str, Any] | None = None,
    markers: str | None = None,
    ch_names: Sequence[str] | None = None,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
    grid: tuple[int, int] | None = None,
    first_id: int | None = None,
    display_latency: float = 0.0,
    subject: str = "1",
    session: str | None = None,
    wait: float = 30.0,
    duration: float | None = None,
    timeout: float | None = None,
) -> Path:
    """Record a signal and its markers, in any dialect, as NY with an act table.

    It ends on Ctrl-C, or by ``duration`` or ``timeout``. After a crash, :func:`recover` rebuilds the files.

    Parameters
    ----------
    output
        The ``.npz`` file, which must not exist.
    eeg, board, board_port, board_address, board_options, markers, ch_names, channels, unit
        The signal and the markers, as for :func:`run_online`.
    grid, first_id, display_latency
        As for :class:`Engine`.
    subject, session
        Who is recorded, and when. The session is the date and time by default.
    wait
        The seconds within which the signal must appear. The markers may come at any time, or never.
    duration
        End after this many seconds of signal.
    timeout
        End after this many seconds without signal. By default, it ends when the signal has been gone for 8 s and no
        marker stream is open.

    Returns
    -------
    Path
        The ``.npz`` file.
    """
    path = _signal_path(output)
    refuse_existing(path)
    for option, seconds in (("--duration", duration), ("--timeout", timeout)):
        require(seconds is None or seconds > 0, option, seconds, "above 0 seconds")
    require_display_latency(display_latency)
    Dialects(grid or (6, 6), first_id)  # a bad grid must fail now, not when the recording ends
    options = SourceOptions(
        eeg=eeg, board=board, board_port=board_port, board_address=board_address, board_options=board_options,
        ch_names=ch_names, channels=channels, unit=unit,
    )  # fmt: skip
    marks = Inlet(markers, signal=False)
    with open_source(options, wait, beside=marks, screen=False) as signal:
        recorder = Recorder(
            path,
            signal,
            subject=subject,
            session=session,
            grid=grid,
            first_id=first_id,
            display_latency=display_latency,
        )
        try:
            log.info("Recording %s at %g Hz to %s. Ctrl-C ends it.", signal.name, signal.sfreq, path)
            log.info("After a crash, rebuild it with: %s", recorder.recovery)
            listen(signal, marks, recorder.add, duration=duration, timeout=timeout)
        finally:
            recorder.close()
    if not recorder.n_samples:
        raise P300Error(f"{signal.name} sent no signal, so nothing was recorded. Check the amplifier.")
    if not recorder.n_markers:
        log.warning("No marker arrived, so the recording has no flashes. Name their stream with --markers.")
    return path
