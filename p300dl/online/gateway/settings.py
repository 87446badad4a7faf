"""What a gateway decodes with, and the files that it keeps."""

import os
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error, require
from p300dl.core.recordings.recording import require_display_latency
from p300dl.core.storage.files import require_ours
from p300dl.decoding.decision.rules import Rules
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.file import check_destination, load_model
from p300dl.events.markers import Dialects
from p300dl.online.engine import Engine
from p300dl.online.recorder.record import Recorder, free_paths, refuse_existing
from p300dl.online.sources.source import EegChannels, SourceOptions

_numbering = threading.Lock()  # clients that send their own signal may start their recordings at once


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The flags of ``p300dl serve``. They are checked at once, since an engine is only made when a signal appears."""

    model: Model
    source: SourceOptions = field(default_factory=SourceOptions)
    rules: Rules = field(default_factory=Rules)
    adapt: bool = False
    supervised: bool = False
    state: Path | None = None
    display_latency: float = 0.0
    grid: tuple[int, int] = (6, 6)
    first_id: int | None = None
    record: Path | None = None
    subject: str = "1"
    session: str | None = None
    save_model: Path | None = None

    def __post_init__(self) -> None:
        require_display_latency(self.display_latency)
        Dialects(self.grid, self.first_id)
        if not self.adapt and (self.state or self.supervised):
            raise P300Error("--state and --supervised belong to adaptation. Add --adapt.")
        for option, path in (("--state", self.state), ("--save-model", self.save_model), ("--record", self.record)):
            if path:
                folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
                require(
                    folder.is_dir() and os.access(folder, os.W_OK), option, str(path), "in a folder open to writing"
                )
        if self.state:
            require_ours(self.state, _is_state, "Move it, or choose another name for --state.")
        if self.save_model:
            with naming("--save-model"):
                check_destination(self.save_model, personal=True)
            if self.state and self.state.resolve() == self.save_model.resolve():
                raise P300Error("--state and --save-model name the same file. Give each a name of its own.")
        if self.record:
            require(self.record.suffix == ".npz", "--record", str(self.record), "an NY file's name, which ends in .npz")
            with naming("--record"):
                refuse_existing(self.record)

    @property
    def needed(self) -> Sequence[str]:
        """The channels to keep, whatever they look like."""
        return self.model.signal.channels

    def engine(self, model: Model, eeg: EegChannels) -> Engine:
        """With a state, ``model`` must be the one that the state started from."""
        names = ("rules", "adapt", "supervised", "state", "display_latency", "grid", "first_id")
        options: dict[str, Any] = {name: getattr(self, name) for name in names}
        return Engine(model, sfreq=eeg.sfreq, ch_names=eeg.ch_names, check_unit=self.source.unit is None, **options)

    def recorder(self, eeg: EegChannels) -> Recorder | None:
        """A recorder of the first free name among NAME.npz, NAME-2.npz, and so on."""
        if self.record is None:
            return None
        with _numbering:
            (path,) = free_paths(self.record.parent, self.record.name)
            return Recorder(
                path, eeg, subject=self.subject, session=self.session, grid=self.grid, first_id=self.first_id,
                display_latency=self.display_latency,
            )  # fmt: skip


@contextmanager
def naming(option: str) -> Iterator[None]:
    """The writers' advice is about ``-o``, which this command does not have."""
    try:
        yield
    except P300Error as error:
        raise P300Error(re.sub(r"(for|with) -o\b", f"for {option}", str(error))) from None


def _is_state(path: Path) -> bool:
    return not path.stat().st_size or "adapted_from" in load_model(path).about
