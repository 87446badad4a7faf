"""The signal and markers of the acts that had a target, kept in memory for a calibration."""

import io
import json
import logging
import math
import time as wall_clock
import zipfile
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.core.storage.files import write_private
from p300dl.events.stamps import CLOCK_RESET_SECONDS
from p300dl.events.streams import recording_from_streams
from p300dl.online.gateway.messages import MOST_HELD, Message
from p300dl.online.sources.source import EegChannels

log = logging.getLogger(__name__)

Chunk = tuple[np.ndarray, np.ndarray]
"""Samples (samples, channels) in µV, and their stamps (samples,) in seconds."""

MOST_SECONDS = 600
"""Of signal. Older acts give way, so that a game which always sends targets needs no more memory as it goes on."""
_BLOCK_SECONDS = 4  # signal is kept or dropped in blocks, so that small chunks cost no time
_RECENT_SECONDS = 30  # as late as the engine takes a marker
_MARGIN_SECONDS = 5  # around an act's flashes: their windows, and the stamps that place them
_PRACTICE_SECONDS = 3600  # later, the headset has probably been taken off, and a calibration should start anew
_LONG_AGO = -1e6  # before any clock's times, in seconds: where the acts of an earlier session are put


@dataclass
class _Act:
    markers: list[tuple[float, Message]] = field(default_factory=list)
    first_flash: float = math.inf
    last_flash: float = -math.inf
    has_target: bool = False
    ending: str | None = None
    """act_end or act_cancel, once it has come."""
    is_practice: bool = False
    """It was played for a calibration that has not yet been fitted."""

    @property
    def is_labelled(self) -> bool:
        return self.has_target and self.ending != "act_cancel" and self.first_flash <= self.last_flash


class CalibrationSet:
    """Markers may come before or after their signal. The newest act is kept too, since its target may yet come."""

    def __init__(self, eeg: EegChannels) -> None:
        self._sfreq, self._ch_names, self.signature = eeg.sfreq, eeg.ch_names, eeg.signature
        self._acts: deque[_Act] = deque()
        self._blocks: list[Chunk] = []
        self._chunks: list[Chunk] = []
        self._breaks: deque[tuple[float, Message]] = deque(maxlen=MOST_HELD)
        self._n_samples = 0  # in the chunks
        self.newest = -math.inf
        """The latest stamp."""

    def __len__(self) -> int:
        return sum(act.is_labelled for act in self._acts)

    @property
    def last_flash(self) -> float:
        return max((act.last_flash for act in self._acts), default=-math.inf)

    def add_marker(self, marker: Message, time: float) -> None:
        kind = marker["event"]
        if kind == "break":
            self._breaks.append((time, marker))
            return
        if kind == "act_start":
            if self._acts and not self._acts[-1].is_labelled:
                self._acts.pop()
            self._acts.append(_Act(is_practice=marker.get("practice") is True))
        if not self._acts:
            return
        act = self._acts[-1]
        act.markers.append((time, marker))
        if kind == "flash":
            act.first_flash, act.last_flash = min(act.first_flash, time), max(act.last_flash, time)
        elif kind == "target":
            act.has_target = marker["target"] != "none"
        elif kind in ("act_end", "act_cancel"):
            act.ending = act.ending or kind
        if sum(len(act.markers) for act in self._acts) > MOST_HELD:
            self._acts.popleft()

    def is_reset_by(self, stamps: np.ndarray) -> bool:
        return bool((stamps[:1] < self.newest - CLOCK_RESET_SECONDS).any())

    def add_signal(self, samples: np.ndarray, stamps: np.ndarray) -> None:
        self.newest = float(stamps[-1])
        self._chunks.append((samples, stamps))
        self._n_samples += len(stamps)
        if self._n_samples >= _BLOCK_SECONDS * self._sfreq:
            self._blocks.append(self._joined(self._chunks))
            self._chunks, self._n_samples = [], 0
            self._prune()

    def end_practice(self) -> None:
        for act in self._acts:
            act.is_practice = False

    def suspend(self, path: Path) -> None:
        """Write the acts of an unfinished calibration, if there are any."""
        acts = [act for act in self._acts if act.is_labelled and act.is_practice and act.ending == "act_end"]
        samples, stamps = self._joined(self._covering(acts, [*self._blocks, *self._chunks]))
        if not len(stamps):
            return
        shift = _LONG_AGO - stamps[-1]
        markers = [(time + shift, marker) for act in acts for time, marker in act.markers]
        content = io.BytesIO()
        signature = json.dumps(self.signature)
        np.savez(content, signal=signature, markers=json.dumps(markers), samples=samples, stamps=stamps + shift)
        write_private(path, content.getvalue())
        log.info("The unfinished calibration is kept in %s. It can go on within an hour.", path)

    def resume(self, path: Path) -> None:
        """Take the acts that :meth:`suspend` wrote, if they are recent and of the same signal, and delete the file."""
        try:
            with np.load(io.BytesIO(path.read_bytes())) as kept:
                signal, markers, block = kept["signal"], kept["markers"], (kept["samples"], kept["stamps"])
            is_recent = wall_clock.time() - path.stat().st_mtime < _PRACTICE_SECONDS
            path.unlink()
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return  # the calibration then starts again
        if is_recent and str(signal) == json.dumps(self.signature):
            self._blocks.append(block)
            for time, marker in json.loads(str(markers)):
                self.add_marker(marker, time)

    def recording(self, n_acts: int | None = None) -> Recording:
        """The last ``n_acts`` acts with a target, or all of them."""
        acts = [act for act in self._acts if act.is_labelled][-(n_acts or 0) :]
        samples, stamps = self._joined(self._covering(acts, [*self._blocks, *self._chunks]))
        if not len(stamps):
            raise P300Error("No signal came during the acts that have a target. Check the headset, and repeat them.")
        # Ids are left out, as a game that was restarted may use them twice.
        markers = [(time, marker | {"act": None}) for act in acts for time, marker in act.markers]
        return recording_from_streams(
            samples.T, stamps, [*markers, *self._breaks], sfreq=self._sfreq, ch_names=self._ch_names,
            source="The calibration", options=ReadOptions(),
        )  # fmt: skip

    def _prune(self) -> None:
        while True:
            self._blocks = self._covering(list(self._acts), self._blocks, self.newest - _RECENT_SECONDS)
            if sum(len(stamps) for _, stamps in self._blocks) <= MOST_SECONDS * self._sfreq:
                return
            if self._acts:
                self._acts.popleft()
            else:  # stamps that stand still keep all of it recent
                del self._blocks[0]

    @staticmethod
    def _covering(acts: list[_Act], chunks: list[Chunk], since: float = math.inf) -> list[Chunk]:
        """The chunks that reach into one of the acts, or past ``since``."""
        starts = np.array([*(act.first_flash - _MARGIN_SECONDS for act in acts), since])
        ends = np.array([*(act.last_flash + _MARGIN_SECONDS for act in acts), math.inf])
        return [chunk for chunk in chunks if ((chunk[1][-1] >= starts) & (chunk[1][0] <= ends)).any()]

    def _joined(self, chunks: list[Chunk]) -> Chunk:
        if not chunks:
            return np.zeros((0, len(self._ch_names)), np.float32), np.zeros(0)
        return np.concatenate([samples for samples, _ in chunks]), np.concatenate([stamps for _, stamps in chunks])
