"""What outlasts a signal or a connection: the player's model, its files, and the options of each session."""

import logging
import os
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from p300dl.core.errors import P300Error, require
from p300dl.decoding.decision.rules import Adapting, Rules
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.model import Model
from p300dl.decoding.saving import ModelFile, StateFile, starting_model
from p300dl.online.gateway.options import KeepingOptions
from p300dl.online.gateway.session import CalibratingSession
from p300dl.online.options import MarkerOptions, RecordingOptions, SourceOptions
from p300dl.online.recorder.recorder import refuse_existing
from p300dl.online.sources.inlet import Inlet
from p300dl.online.sources.source import EegChannels

log = logging.getLogger(__name__)


@dataclass(kw_only=True)
class Player:
    """Entering it checks and locks the files, before any signal is there. Leaving it raises if a model is unsaved."""

    model: Model
    source: SourceOptions = field(default_factory=SourceOptions)
    markers: MarkerOptions = field(default_factory=MarkerOptions)
    rules: Rules = field(default_factory=Rules)
    adapting: Adapting = field(default_factory=Adapting)
    keeping: KeepingOptions = field(default_factory=KeepingOptions)
    recording: RecordingOptions = field(default_factory=RecordingOptions)
    _files: list[ModelFile] = field(default_factory=list, init=False)

    def __enter__(self) -> Self:
        state, save_model = self.adapting.state, self.keeping.save_model
        if state and save_model and Path(state).expanduser().resolve() == save_model.resolve():
            raise P300Error("--state and --save-model name the same file. Give each a name of its own.")
        if self.keeping.record:
            _check_recording(self.keeping.record)
        with ExitStack() as stack:
            if state:
                self._files.append(stack.enter_context(StateFile(state)))
            if save_model:
                self._files.append(stack.enter_context(ModelFile(save_model, "--save-model")))
                self._files[-1].admit()
            self._open_files = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._open_files.close()

    @property
    def needed(self) -> tuple[str, ...]:
        """The channels to keep, whatever they look like: those of the model, or of the file that it goes on from."""
        models = [self.model, *(file.model for file in self._files if file.model)]
        return next((tuple(model.signal.channels) for model in models if model.signal.channels), ())

    def model_for(self, eeg: EegChannels) -> Model:
        """The one to start from. Raises if it does not suit this signal, or if a file must not learn from it."""
        name = f"The signal {eeg.name}"
        model = starting_model(for_channels(self.model, eeg.ch_names, name), self._files, simulated=eeg.simulated)
        for_channels(model, eeg.ch_names, name).for_raw(eeg.sfreq)
        return model

    def new_session(self, eeg: EegChannels, inlet: Inlet | None = None) -> CalibratingSession:
        model = self.model_for(eeg)
        session = CalibratingSession(
            eeg, model, self.markers, subject=self.recording.subject, inlet=inlet, files=self._files
        )
        with ExitStack() as stack:
            stack.push(session)  # closed only if it cannot start
            if self.keeping.record and (recorder := session.start_recording(self.keeping.record, self.recording)):
                log.info("Recording to %s. After a crash: %s", recorder.path, recorder.recovery)
            session.start_decoding(
                model, rules=self.rules, adapt=self.adapting.adapt, supervised=self.adapting.supervised
            )
            stack.pop_all()
        return session


def _check_recording(path: Path) -> None:
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    require(folder.is_dir() and os.access(folder, os.W_OK), "--record", str(path), "in a folder open to writing")
    refuse_existing(path, "--record")
