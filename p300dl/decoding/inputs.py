"""Fitting a model's input to a recording."""

from pathlib import Path

from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.model import Model
from p300dl.formats.registry import read


def as_recording(recording: str | Path | Recording, *, targets: bool = True) -> Recording:
    return recording if isinstance(recording, Recording) else read(recording, targets=targets)


def model_for(model: Model, recording: Recording) -> Model:
    """The model for this recording's channels. One that takes any channels is given no motion sensor."""
    if not model.takes_any_channels:
        return model.for_channels(recording.ch_names, recording.source)
    return model.for_channels(recording.eeg_names, recording.source, narrowed(model.frontend, recording))


def narrowed(frontend: FrontEnd, recording: Recording) -> FrontEnd:
    if not recording.ready_cut:
        return frontend
    return frontend.fitted_to_epochs(recording.sfreq, recording.tmin, recording.data.shape[2])
