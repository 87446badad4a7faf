"""Saving a model so that a person's is never lost. Every command that writes one goes through :class:`ModelFile`."""

import hashlib
import json
import logging
import os
import re
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np

from p300dl.core.errors import P300Error, require
from p300dl.core.storage.files import plain, take_lock, write_bytes, write_private
from p300dl.decoding.anonymous import without_person
from p300dl.decoding.model import Model
from p300dl.decoding.onnx import storage
from p300dl.decoding.onnx.file import load_model, serialize

log = logging.getLogger(__name__)

MOST_EARLIER_FILES = 10
"""Of one model, so that daily use cannot fill a disk. The oldest is deleted first."""
_ORIGIN = "adapted_from"  # in a model's ``about``: the fingerprint of the model that its first sitting started from


def save_model(model: Model, path: str | Path, *, eeg: bool = True) -> Path:
    """Write a model as one self-contained ONNX file, which appears whole or not at all.

    A person's file is readable by its owner alone. If it is replaced, the file before stays beside it, as
    ``NAME.before-1.onnx`` and so on, up to the last ten.

    Parameters
    ----------
    model
        A result of :func:`calibrate`, :func:`load_model`, :func:`to_model` or :func:`pretrain`.
    path
        The file to write.
    eeg
        A person's file holds their name, the targets of their calibration, and averages and covariances of their EEG,
        from which adaptation goes on. False leaves all that out, for shipping in a game. That file gives the same
        posteriors, but cannot adapt.

    Returns
    -------
    Path
        The file.

    Raises
    ------
    P300Error
        If a person's model would replace a population's, a simulated one a real person's, or a calibration that is no
        better than chance any better one. The file is then left as it is.
    """
    require(isinstance(model, Model), "model", type(model).__name__, "a result of calibrate or load_model")
    with ModelFile(path, lasting=False) as file:
        file.save(model if eeg else without_person(model))
    return Path(path).expanduser()


class ModelFile:
    """The place of one model. Make it before any work is done, so that a bad place fails first, and close it after.

    Parameters
    ----------
    option
        The flag that named the file, for messages.
    lasting
        Keep other programs from writing the file until :meth:`close`. Otherwise it only gives way to one that does.

    Attributes
    ----------
    model
        What the file holds now, if anything.
    earlier
        Where the file before the last replacement is kept.
    fault
        Why the last :meth:`keep` failed, if it did.
    """

    def __init__(self, path: str | Path, option: str = "-o", *, lasting: bool = True) -> None:
        self.path, self._option = Path(path).expanduser(), option
        self._check_name()
        if self.path.is_symlink():
            self.path = self.path.resolve()
        self.earlier: Path | None = None
        self.fault: P300Error | None = None
        self._unsaved: Model | None = None
        self._origin: dict[str, str] = {}
        self._has_written, self._writing = False, threading.RLock()
        with ExitStack() as stack:
            self._take_lock(stack, lasting)
            self.model, self._version = self._read(), _version(self.path)
            self._lock = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the file. A model that could not be kept is tried once more, and that failure is raised."""
        with self._lock:
            unsaved, self._unsaved = self._unsaved, None
            if unsaved is not None:
                self.save(unsaved)

    def admit(self, *, simulated: bool = False) -> None:
        """Refuse now a person's model that :meth:`save` would refuse later."""
        if self.model is None:
            return
        if not self.model.is_personal and _ORIGIN not in self.model.about:
            raise self._refusal("is a population's model, and a person's would replace it")
        if simulated and self._holds_real_person():
            raise self._refusal("is a real person's model, and a simulated one would replace it")

    def resume(self, start: Model, *, simulated: bool | None = None) -> Model | None:
        """The person's model in the file, if a sitting that was to start from ``start`` should go on from it.

        ``simulated`` says what the signal is, where that is known.
        """
        self.admit(simulated=bool(simulated))
        fingerprint = _fingerprint(start)
        self._origin = {_ORIGIN: fingerprint}
        held = self._person_for(start, simulated)
        if held is None or not start.is_personal or fingerprint in (held.about.get(_ORIGIN), _fingerprint(held)):
            return held
        self._check_calibration(start)
        return None  # the user named another personal model

    def save(self, model: Model, content: bytes | None = None) -> None:
        """Write it now, or raise. ``content`` is the serialized model, if the caller has made that."""
        with self._writing:
            if self._version != _version(self.path):  # somebody has put another file there
                self.model, self._version, self._has_written = self._read(), _version(self.path), False
            if model.is_personal:
                self.admit(simulated=is_simulated(model))
                self._check_calibration(model)
            model = replace(model, about=model.about | self._origin)
            content = content or serialize(model)
            # What this sitting saved an act ago is not worth keeping, unless a new calibration replaces it.
            if self._person and not (self._has_written and _same_calibration(model, self._person)):
                self._keep_earlier(content)
            (write_private if model.is_personal else write_bytes)(self.path, content)
            self.model, self._version, self._has_written = model, _version(self.path), True
            self._unsaved = self.fault = None
            for old in earlier_files(self.path)[:-MOST_EARLIER_FILES]:
                with suppress(OSError):
                    old.unlink()

    def keep(self, model: Model) -> bool:
        """Save, for a program that must go on if the disk is full. Returns whether it worked. Any thread may call."""
        with self._writing:
            try:
                self.save(model)
            except P300Error as fault:
                self._unsaved, self.fault = model, fault
            return self.fault is None

    def _check_name(self) -> None:
        if self.path.suffix.lower() != ".onnx" or self.path.is_dir():
            raise P300Error(
                f"{self.path}: a model's file name must end in .onnx, so that it can never replace a recording."
            )

    def _take_lock(self, stack: ExitStack, lasting: bool) -> None:
        lock = self.path.resolve().with_name(f".{self.path.name}.lock")
        in_use = f"{self.path} is in use by another p300dl. End that one, or choose another name for {self._option}."
        try:
            if lasting or lock.exists():
                lock.parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context(take_lock(lock, in_use, reentrant=True))
        except OSError as error:
            raise self._refusal(f"cannot be written ({error.strerror})") from error

    def _read(self) -> Model | None:
        if not os.path.lexists(self.path) or (self.path.is_file() and self.path.stat().st_size == 0):
            return None
        try:
            return load_model(self.path.absolute())
        except P300Error as error:
            raise P300Error(
                f"{self._option}: {error} The file was left as it is: move it, or choose another name."
            ) from None

    def _refusal(self, cause: str) -> P300Error:
        return P300Error(f"{self.path} {cause}. It was left as it is. Choose another name for {self._option}.")

    @property
    def _person(self) -> Model | None:
        """What the file holds, if that is a person's model."""
        return self.model if self.model is not None and self.model.is_personal else None

    def _holds_real_person(self) -> bool:
        return self._person is not None and not is_simulated(self._person)

    def _person_for(self, start: Model, simulated: bool | None) -> Model | None:
        if simulated is False and self._person and is_simulated(self._person) and not is_simulated(start):
            log.warning("%s holds a simulated person's model, so a real person does not go on from it.", self.path)
            return None
        return self._person

    def _check_calibration(self, model: Model) -> None:
        held = self._person
        if held is None or not _is_at_chance(model):
            return
        has_learned_since = _ORIGIN in held.about and not _same_calibration(model, held)
        if has_learned_since or not _is_at_chance(held):
            raise P300Error(
                f"The calibration is no better than chance, so {self.path} was left as it is. Check the electrodes and "
                "the markers, make sure that the person attends to the target, and record more acts."
            )

    def _keep_earlier(self, replacement: bytes) -> None:
        try:
            content, times = self.path.read_bytes(), self.path.stat()
        except OSError as error:
            raise self._refusal(f"cannot be read ({error.strerror})") from error
        if content == replacement:
            return
        kept = earlier_files(self.path)
        is_kept = kept and kept[-1].read_bytes() == content  # a write failed after that copy, or it was put back
        self.earlier = kept[-1] if is_kept else self._write_earlier(content, times, kept)
        log.info("The model that was in %s is kept as %s.", self.path, self.earlier)

    def _write_earlier(self, content: bytes, times: os.stat_result, kept: Sequence[Path]) -> Path:
        number = _number(self.path, kept[-1]) + 1 if kept else 1
        earlier = self.path.with_stem(f"{self.path.stem}.before-{number}")
        try:
            write_private(earlier, content)
        except P300Error as error:
            raise P300Error(f"{self.path} was not replaced, since no copy of it could be kept: {error}") from error
        with suppress(OSError):
            os.utime(earlier, ns=(times.st_atime_ns, times.st_mtime_ns))
        return earlier


class StateFile(ModelFile):
    """The file of ``--state``. It may have any name, and belongs to the model that its first sitting started from."""

    def __init__(self, path: str | Path) -> None:
        super().__init__(path, "--state")

    def _check_name(self) -> None:
        require(not self.path.is_dir(), "--state", str(self.path), "a file's name")

    def _read(self) -> Model | None:
        model = super()._read()
        if model is not None and _ORIGIN not in model.about:
            raise self._refusal("is a model, and not a state")
        return model

    def resume(self, start: Model, *, simulated: bool | None = None) -> Model | None:
        """A new file is written at once. A simulation may go on from a real person's state, but saves nothing."""
        self._origin = {_ORIGIN: _fingerprint(start)}
        if self.model is None:
            self.save(as_simulated(start) if simulated else start)
        elif self.model.about[_ORIGIN] != self._origin[_ORIGIN]:
            raise P300Error(
                f"--state: {self.path} is not a state of this model. Give the model that it was made with, or another "
                "name for --state. The file was left as it is."
            )
        if simulated and self._holds_real_person():
            log.warning("%s is not marked as simulated, so what this simulation learns is not saved in it.", self.path)
        return self._person_for(start, simulated)

    def save(self, model: Model, content: bytes | None = None) -> None:
        if not (is_simulated(model) and self._holds_real_person()):
            super().save(model, content)


def starting_model(start: Model, files: Sequence[ModelFile], *, simulated: bool | None = None) -> Model:
    """The model of the first of the files that has one to go on from, or else ``start``, which is for one cap.

    If the signal is ``simulated``, the model is marked so, and all that is learned from it keeps the mark.
    """
    resumed = [(file.path, file.resume(start, simulated=simulated)) for file in files]
    path, model = next(((path, model) for path, model in resumed if model is not None), (None, start))
    if path is not None:
        log.info("Going on from the model in %s.", path)
    return as_simulated(model) if simulated else model


def earlier_files(path: Path) -> list[Path]:
    """The files that ``path`` has replaced and that are still kept, oldest first. Each has its own time of writing."""
    numbered = {_number(path, file): file for file in path.parent.glob("*.before-*") if file.is_file()}
    return [numbered[number] for number in sorted(numbered) if number]


def _version(path: Path) -> tuple[int, int] | None:
    """It changes whenever the file does."""
    with suppress(OSError):
        facts = path.stat()
        return facts.st_mtime_ns, facts.st_size
    return None


def _number(path: Path, earlier: Path) -> int:
    """3 for ``me.before-3.onnx`` beside ``me.onnx``, and 0 for a file of another name."""
    found = re.fullmatch(rf"{re.escape(path.stem)}\.before-([1-9]\d*){re.escape(path.suffix)}", earlier.name)
    return int(found[1]) if found else 0


def is_simulated(model: Model) -> bool:
    return bool(model.about.get("simulated"))


def as_simulated(model: Model) -> Model:
    return model if is_simulated(model) else replace(model, about=model.about | {"simulated": True})


def _is_at_chance(model: Model) -> bool:
    return (model.about.get("check") or {}).get("better_than_chance") is False


def _same_calibration(model: Model, other: Model) -> bool:
    return plain(model.about.get("check")) == plain(other.about.get("check"))


def _fingerprint(model: Model) -> str:
    if not model.is_personal and model.about.get("model") == "anycap":  # its state on a cap is computed anew each time
        return hashlib.sha256(json.dumps(["anycap", model.signal.channels]).encode()).hexdigest()[:16]
    digest = hashlib.sha256()
    for array in storage.state_arrays(model.state).values():
        digest.update(np.asarray(array, np.float32).tobytes())
    return digest.hexdigest()[:16]
