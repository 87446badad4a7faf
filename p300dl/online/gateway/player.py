"""What outlasts a signal or a connection: the player's model, its files, and the options of each session."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from p300dl.core.errors import P300Error, require
from p300dl.decoding.decision.rules import Adapting, Rules
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.model import Model
from p300dl.decoding.saving import ModelFile, StateFile, starting_model
from p300dl.online.gateway.options import KeepingOptions, SimulatedPlayerOptions
from p300dl.online.options import EndOptions, MarkerOptions, SourceOptions
from p300dl.online.recorder.recorder import refuse_existing
from p300dl.online.sources.source import EegChannels


@dataclass(kw_only=True)
class Player:
    """Making one refuses the options that belong to another kind of signal."""

    model: Model
    source: SourceOptions = field(default_factory=SourceOptions)
    simulated: SimulatedPlayerOptions = field(default_factory=SimulatedPlayerOptions)
    markers: MarkerOptions = field(default_factory=MarkerOptions)
    rules: Rules = field(default_factory=Rules)
    adapting: Adapting = field(default_factory=Adapting)
    keeping: KeepingOptions = field(default_factory=KeepingOptions)
    end: EndOptions = field(default_factory=EndOptions)
    files: list[ModelFile] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        source, markers = self.source, self.markers
        if self.simulated.simulate and (source.eeg or source.board or source.unit):
            raise P300Error("--simulate makes its own signal. Leave out --eeg, --board and --unit.")
        if (self.simulated.simulate or self.sends_signal) and (markers.markers or self.end != EndOptions()):
            raise P300Error(
                "--markers, --timeout and --duration belong to a signal from LSL or a board. Leave them out."
            )
        if markers.first_id and not markers.markers:
            raise P300Error("--first-id belongs to --markers. A game on the WebSocket counts its candidates from 0.")

    @contextmanager
    def holding_files(self) -> Iterator[None]:
        """Check and lock the files, before any signal is there. At the end, this raises if a model is unsaved."""
        state, save_model = self.adapting.state, self.keeping.save_model
        if state and save_model and Path(state).expanduser().resolve() == save_model.resolve():
            raise P300Error("--state and --save-model name the same file. Give each a name of its own.")
        if self.keeping.record:
            _check_recording(self.keeping.record)
        with ExitStack() as stack:
            if state:
                self.files.append(stack.enter_context(StateFile(state)))
            if save_model:
                self.files.append(stack.enter_context(ModelFile(save_model, "--save-model")))
                self.files[-1].admit()
            yield

    @property
    def sends_signal(self) -> bool:
        """Whether each client sends a signal of its own."""
        return self.source.eeg == "client"

    @property
    def needed(self) -> tuple[str, ...]:
        """The channels to keep, whatever they look like: those of the model, or of the file that it goes on from."""
        models = [self.model, *(file.model for file in self.files if file.model)]
        return next((tuple(model.signal.channels) for model in models if model.signal.channels), ())

    def model_for(self, eeg: EegChannels) -> Model:
        """The one to start from. Raises if it does not suit this signal, or if a file must not learn from it."""
        name = f"The signal {eeg.name}"
        model = starting_model(for_channels(self.model, eeg.ch_names, name), self.files, simulated=eeg.simulated)
        for_channels(model, eeg.ch_names, name).for_raw(eeg.sfreq)
        return model


def _check_recording(path: Path) -> None:
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    require(folder.is_dir() and os.access(folder, os.W_OK), "--record", str(path), "in a folder open to writing")
    refuse_existing(path, "--record")
