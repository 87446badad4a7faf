"""Fitting a model's input to a recording."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from p300dl.core.channels.matching import match_channels
from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.calibration.population.any_cap import on_cap
from p300dl.decoding.model import Model
from p300dl.formats.registry import read


def as_recording(recording: str | Path | Recording, *, targets: bool = True) -> Recording:
    return recording if isinstance(recording, Recording) else read(recording, targets=targets)


def for_channels(
    model: Model, ch_names: Sequence[str], source: str = "The signal", frontend: FrontEnd | None = None
) -> Model:
    """The model as it reads a signal with these channels. Its ``signal.channels`` are those to give it.

    A model that takes any channels also takes ``frontend``: its own, narrowed to ready-cut epochs.
    """
    if model.takes_any_channels:
        return on_cap(replace(model, frontend=frontend or model.frontend), ch_names, source)
    match_channels(model.signal.channels, ch_names, source)
    return model


def model_for(model: Model, recording: Recording) -> Model:
    """The model for this recording's channels."""
    if not model.takes_any_channels:
        return for_channels(model, recording.ch_names, recording.source)
    return for_channels(model, recording.ch_names, recording.source, narrowed(model.frontend, recording))


def narrowed(frontend: FrontEnd, recording: Recording) -> FrontEnd:
    if not recording.ready_cut:
        return frontend
    return frontend.fitted_to_epochs(recording.sfreq, recording.tmin, recording.data.shape[2])
