"""A recording under way. It grows in a journal that survives a crash, and becomes NY files when it ends."""

import logging
import os
import shlex
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.channels.matching import amplitude_fault
from p300dl.core.channels.signals import typical_amplitude
from p300dl.core.errors import P300Error
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.core.storage.files import unwritable, write_private
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import serialize
from p300dl.events.streams import recording_from_streams
from p300dl.formats.ny.npz import write_ny
from p300dl.formats.ny.tagged import companions
from p300dl.online.options import MarkerOptions, RecordingOptions
from p300dl.online.recorder.journal import Journal, read_journal, sync
from p300dl.online.sources.source import EegChannels

log = logging.getLogger(__name__)

_numbering = threading.Lock()  # a gateway's clients may start their recordings at once


def command_line(*arguments: object) -> str:
    """A p300dl command, quoted for the user's shell."""
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["p300dl", *map(str, arguments)])


def refuse_existing(path: Path, option: str = "-o") -> None:
    if taken := [file for file in companions(path) if os.path.lexists(file)]:
        raise P300Error(f"{taken[0]} exists, and a recording is never overwritten. Choose another name with {option}.")
    if os.path.lexists(journal := path.with_suffix(".journal")):
        raise P300Error(
            f"{journal} exists, and is never overwritten: that recording is under way, or was cut short. Choose "
            f"another name with {option}, or rebuild it with: {command_line('record', '--recover', journal)}"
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

    Attributes
    ----------
    path
        The ``wanted_path`` or, if that is taken, the first free one of ``NAME-2.npz`` and so on.
    models
        The files of the model that decoding started from, and of each that a calibration put in its place.
    recovery
        The command that rebuilds the recording after a crash.
    """

    def __init__(self, path: Path, eeg: EegChannels, options: RecordingOptions, markers: MarkerOptions) -> None:
        self.wanted_path = path
        self.options = replace(options, session=options.session or time.strftime("%Y%m%d-%H%M%S"))
        self.models: list[Path] = []
        self.n_samples = self.n_markers = 0
        with _numbering:
            (self.path,) = free_paths(path.parent, path.name)
            self._journal_path = self.path.with_suffix(".journal")
            self._journal = self._start_journal(eeg, markers)
        self.recovery = command_line("record", "--recover", self._journal_path)
        self.model_name = f"{self.path.stem}.start.onnx"

    def _start_journal(self, eeg: EegChannels, markers: MarkerOptions) -> Journal:
        header = {
            "to_rebuild": command_line("record", "--recover", self._journal_path.name),
            "sfreq": eeg.sfreq,
            "ch_names": eeg.ch_names,
            "simulated": eeg.simulated,
            "fills_losses": eeg.fills_losses,
            "subject": self.options.subject,
            "session": self.options.session,
            "grid": markers.grid,
            "first_id": markers.first_id,
            "display_latency": markers.display_latency,
        }
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            return Journal(self._journal_path, header)
        except OSError as error:
            raise unwritable(self.path, error) from error

    def add_signal(self, samples: np.ndarray, stamps: np.ndarray) -> None:
        """``samples`` is (samples, channels) in µV. Even if it is empty, this raises once the disk has failed."""
        if len(stamps):
            self.n_samples += len(stamps)
            self._journal.add_signal(samples, stamps)
        with self._kept_on_failure():
            self._journal.check()

    def add_marker(self, marker: Any, time: float) -> None:
        self.n_markers += 1
        self._journal.add_marker(time, marker)

    def keep_model(self, model: Model) -> Path:
        """Under ``model_name``, so that ``decode`` can repeat the recording's choices."""
        (path,) = free_paths(self.path.parent, self.model_name)
        write_private(path, serialize(model))
        self.models.append(path)
        return path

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
                self._discard()
                return
            try:
                recording = rebuild(self._journal_path, self.path)
            except P300Error:  # the markers are at fault, unless this fails too
                write_recording(rebuild(self._journal_path, self.path, markers=False), self.path)
                self.recovery += " -o NEW.npz"
                raise
            write_recording(recording, self.path)
        if self.n_markers and not len(recording.acts):
            log.warning(
                "The markers make no flash, so the journal is kept. Say what they mean with: %s --events MAP.yaml "
                "-o NEW.npz", self.recovery,
            )  # fmt: skip
        else:
            self._journal_path.unlink()

    def abandon(self) -> None:
        """Stop after a failure, and leave the journal as it is. One without signal would only block its name."""
        with suppress(OSError):
            self._journal.close()
        if not self.n_samples:
            with suppress(OSError):
                self._discard()

    def _discard(self) -> None:
        for path in (self._journal_path, *self.models):
            path.unlink(missing_ok=True)

    @contextmanager
    def _kept_on_failure(self) -> Iterator[None]:
        try:
            yield
        except (OSError, P300Error) as error:
            cause = f"The disk takes no more ({error.strerror}): make room." if isinstance(error, OSError) else error
            raise P300Error(
                f"{cause} What was recorded is safe in {self._journal_path}. Rebuild it with: {self.recovery}"
            ) from error


def rebuild(journal: Path, path: Path, *, markers: bool = True, **stated: Any) -> Recording:
    """``stated`` are read options, which stand in place of the journal's own unless they are None."""
    contents = read_journal(journal)
    header = contents.header
    if not len(contents.stamps):
        raise P300Error(f"{journal} holds no signal: the recording ended before any arrived. Delete it.")
    kept = {name: header.get(name) for name in ("grid", "first_id")}
    options = {name: value for name, value in [*kept.items(), *stated.items()] if value is not None}
    data, stamps, counter = contents.data, contents.stamps, None
    if header.get("fills_losses") and (is_lost := np.isnan(data).all(axis=0)).any():
        counter = np.flatnonzero(~is_lost)
        data, stamps = data[:, counter], stamps[counter]
    recording = recording_from_streams(
        data,
        stamps,
        contents.markers if markers else [],
        sfreq=header["sfreq"],
        ch_names=header["ch_names"],
        source=str(path),
        options=ReadOptions(**options),
        counter=counter,
    )
    recording = replace(recording, subject=header["subject"], session=header["session"], simulated=header["simulated"])
    alone = np.diff(recording.acts.sample, prepend=-1) > 0
    if not alone.all():
        log.warning("%s: left out %d flashes that share the sample of another, as NY cannot.", path, (~alone).sum())
        recording = replace(recording, acts=recording.acts.take(alone))
    return recording.delayed(header["display_latency"])


def write_recording(recording: Recording, path: Path) -> None:
    """Write the NY files, and see that they are on the disk."""
    write_ny(recording, path)
    for file in companions(path):
        sync(file)
    with suppress(OSError):  # some network drives refuse
        sync(path.parent)
    acts, seconds = recording.acts, recording.data.shape[1] / recording.sfreq
    log.info(
        "Wrote %s: %.1f s of %ssignal, with %d flashes in %d acts.",
        path, seconds, "simulated " * recording.simulated, len(acts), len(acts.slices()),
    )  # fmt: skip
    if fault := amplitude_fault(typical_amplitude(recording.data, recording.sfreq)):
        log.warning("%s: %s", path, fault)
