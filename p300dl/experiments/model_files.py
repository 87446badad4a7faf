"""A run's checkpoint and ONNX files. They come after its results, which a failure here leaves whole."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.channels.matching import match_channels
from p300dl.core.errors import P300Error, first_line
from p300dl.core.signal.epochs import cut, fingerprints
from p300dl.core.signal.windows import gather_windows
from p300dl.core.storage.files import write_bytes, write_private
from p300dl.datasets.people import Signal
from p300dl.decoding.model import Model
from p300dl.decoding.onnx.network import OnnxNetwork
from p300dl.decoding.provenance import SEEN, with_seen
from p300dl.experiments.config.settings import RunSettings
from p300dl.experiments.data import Data
from p300dl.experiments.evaluation.protocols import Plan
from p300dl.experiments.evaluation.results import Outcome
from p300dl.experiments.outputs import subject_files
from p300dl.models.baselines import ShrinkageLDA
from p300dl.training.ensemble import Ensemble

log = logging.getLogger(__name__)


def shippable(model: Model) -> Model | None:
    """The model with a network that ONNX can hold; None for a baseline that is only for comparison."""
    if isinstance(model.network, ShrinkageLDA):
        return replace(
            model, network=Ensemble.of_lda(model.network, model.ch_names, model.frontend.n_times, model.frontend.rate)
        )
    return model if model.network is None or isinstance(model.network, Ensemble | OnnxNetwork) else None


def described(
    final: Model, outcomes: list[Outcome], data: Data, plan: Plan, metrics: dict[str, Any]
) -> tuple[Model, dict[str, Model]]:
    """The last fit, and each person's model as it was tested, with what each was fitted on in its ``about``."""
    inherited = {SEEN: (data.start or {}).get(SEEN, [])}
    if data.pretrained is None:
        about = {key: metrics[key] for key in ("simulated", "dataset", "model", "fitted_on")} | inherited
        everything = (act for acts in plan.final.population.values() for act in acts)
        final = replace(final, about=with_seen(final.about | about, everything))
    else:
        about = data.pretrained.about
    seen = {}
    for fold in plan.folds:
        of_fold = with_seen(about, chain(*fold.population.values()))  # once, since sketching an act reads its epochs
        for split in fold.splits:
            seen[split.person.id] = with_seen(of_fold, split.first(max(1, split.n_calibration)))
    personal = {}
    for person, model in ((outcome.person, outcome.model) for outcome in outcomes if outcome.model):
        own = {key: value for key, value in (model.about | seen[person.id]).items() if key != "fitted_on"}
        own["calibrated_on"] = person.id
        # Pooled sets may differ in their rates, and a person's file is for their own.
        signal = replace(person.signal, channels=model.signal.channels) if person.data_set and person.signal else None
        personal[person.id] = replace(model, about=own, signal=signal or model.signal)
    final, *others = _knowing_their_acts([final, *personal.values()], data)
    return final, dict(zip(personal, others, strict=True))


def _knowing_their_acts(models: list[Model], data: Data) -> list[Model]:
    """A fingerprint is of the channels in use, so a model of selected electrodes lists its acts as those give them."""
    caps = {signal.channels for signal in data.people.signals}
    renamed: dict[tuple[str, ...], dict[str, str]] = {model.signal.channels: {} for model in models}
    renamed = {channels: names for channels, names in renamed.items() if channels not in caps}
    for recording in chain(*data.sample) if renamed else ():
        whole = fingerprints(recording, data.people.signal.channels)
        for channels, names in renamed.items():
            names |= {whole[act]: name for act, name in fingerprints(recording, channels).items()}
    known = []
    for model in models:
        names, seen = renamed.get(model.signal.channels, {}), model.about.get(SEEN, [])
        added = {names[name] for name in seen if name in names}
        known.append(replace(model, about=model.about | {SEEN: sorted({*seen, *added})}) if added else model)
    return known


def _sample_windows(data: Data, model: Model) -> np.ndarray | None:
    """Some of the run's own signal, as the ONNX file takes it: (flashes, channels, input samples)."""
    recording = next((recording for data_set in data.sample for recording in data_set), None)
    if recording is None or Signal.of(recording, model.signal.channels) != model.signal:
        return None
    done = cut(recording, model.frontend, model.signal.channels)
    picks = match_channels(model.signal.channels, recording.ch_names, recording.source)
    rows = np.flatnonzero(done.kept)[:: max(1, int(done.kept.sum()) // 48)]
    if recording.ready_cut:
        return recording.data[rows][:, picks]
    window = model.frontend.window(recording.sfreq)
    return gather_windows(recording.data[picks], recording.acts.sample[rows], done.span[rows], window)


@dataclass
class ModelFiles:
    """``contents`` by path, each ONNX file's difference from torch, and why any are left out."""

    contents: dict[Path, bytes] = field(default_factory=dict)
    differences: dict[Path, float] = field(default_factory=dict)
    private: set[Path] = field(default_factory=set)
    failure: str | None = None
    omission: str | None = None


def prepare_models(
    folder: Path, settings: RunSettings, data: Data, final: Model, personal: dict[str, Model]
) -> Callable[[], ModelFiles]:
    """The work of making the files' contents, which another process can do."""
    paths = subject_files(data)
    models = {folder / "model.onnx": final} | {folder / paths[person]: model for person, model in personal.items()}
    models = {path: replace(model, idle_prior=settings.decision.idle_prior) for path, model in models.items()}
    windows = _sample_windows(data, final) if settings.export else None
    return partial(_serialize, models, windows, export=settings.export)


def _serialize(models: dict[Path, Model], windows: np.ndarray | None, *, export: bool) -> ModelFiles:
    """The first model is the last fit, whose signal ``windows`` are of."""
    from p300dl.training.checkpoint import serialize_checkpoint
    from p300dl.training.export import checked_onnx

    first, ready = next(iter(models)), {path: own for path, model in models.items() if (own := shippable(model))}
    if first not in ready:
        return ModelFiles(omission="this baseline is for comparison only.")
    final, files = ready[first], ModelFiles(omission=None if export else "export is false.")
    personal = [path for path, model in ready.items() if model.is_personal or path != first]
    files.private = {*personal, *(path.with_suffix(".ckpt") for path in personal)}
    try:
        if not isinstance(final.network, OnnxNetwork):
            files.contents[first.with_suffix(".ckpt")] = serialize_checkpoint(final)
        for path, model in ready.items() if export else ():
            signal = windows if model.signal == final.signal else None
            files.contents[path], files.differences[path] = checked_onnx(model, path, signal)
    except Exception as error:  # tracing, onnxruntime and a user's network each have errors of their own
        files.failure = str(error) if isinstance(error, P300Error) else f"{type(error).__name__}: {first_line(error)}."
    return files


def write_models(folder: Path, files: ModelFiles) -> dict[str, Any]:
    """Returns ``export`` of ``metrics.json``: whether ``model.onnx`` was ``written``, and else the ``reason``."""
    reason, differences = files.failure, []
    try:
        for path, content in files.contents.items():
            (write_private if path in files.private else write_bytes)(path, content)
            differences += [files.differences[path]] if path in files.differences else []
    except P300Error as error:
        reason = str(error)
    if reason:
        kept = "The results are complete" + ", and model.ckpt has the weights" * (folder / "model.ckpt").exists()
        what = "Not every person's ONNX file" if differences else "No ONNX file"
        log.warning("%s was written. %s %s. export=false skips this step.", what, reason, kept)
        return {"written": bool(differences), "reason": reason}
    if files.omission:
        return {"written": False, "reason": files.omission}
    return {"written": True, "largest_difference": max(differences)}
