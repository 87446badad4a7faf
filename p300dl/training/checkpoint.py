"""``model.ckpt``: a whole model as tensors and plain types, so that it loads with ``weights_only=True``."""

import io
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from p300dl.core.channels.matching import channel_key
from p300dl.core.errors import P300Error, listing, reading, require, require_format
from p300dl.core.storage.files import plain, write_bytes, write_private
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.model import Model
from p300dl.decoding.network import further_evidence, takes_acts
from p300dl.decoding.onnx import migration, storage
from p300dl.decoding.onnx.file import load_model, locate
from p300dl.decoding.saving import ModelFile
from p300dl.models.factory import build_network, require_network
from p300dl.training.ensemble import Ensemble
from p300dl.training.export import export_model

FORMAT = storage.FORMAT


def save_checkpoint(model: Model, path: Path) -> None:
    (write_private if model.is_personal else write_bytes)(path, serialize_checkpoint(model))


def serialize_checkpoint(model: Model) -> bytes:
    members = model.network.members if isinstance(model.network, Ensemble) else []
    arrays = storage.state_arrays(model.state) | storage.learning_arrays(model)
    content = {
        "format": FORMAT,
        "decoder": storage.describe(model),
        "arrays": {name: torch.tensor(np.array(array)) for name, array in arrays.items()},
        "network": plain(members[0].build_arguments[0]) if members and members[0].build_arguments else None,
        "members": len(members),
        "knows_channels": True,  # without it, the network is built as the first release built it: without chs_info
        "probe": _probe(model).tolist() if members else None,
        "state_dict": dict(torch.nn.ModuleList(members).state_dict()),
    }
    torch.save(content, file := io.BytesIO())
    return file.getvalue()


def load_tensors(path: Path) -> Any:
    """A file of ``torch.save``, without ever running code from it."""
    try:
        return torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # torch's own message advises turning weights_only off
        raise ValueError("it is damaged, or holds more than tensors and plain values") from error


def load_checkpoint(path: Path) -> Model:
    if path.suffix.lower() == ".onnx":
        raise P300Error(
            f"{path} cannot be read as a p300dl checkpoint: it is already exported. Give a run's model.ckpt, or set "
            "this file to another rate with p300dl calibrate on a recording at that rate."
        )
    with reading(path, "a p300dl checkpoint (model.ckpt)"):
        content = load_tensors(path)
        if not isinstance(content, dict) or "decoder" not in content:
            raise P300Error(f"{path} is not a p300dl checkpoint. Give the model.ckpt from a run's output folder.")
        require_format(path, content["format"], FORMAT)
        model = migration.restore(
            content["decoder"], {name: value.numpy() for name, value in content["arrays"].items()}, None
        )
        if content["network"] is None:
            return model
        require_network(content["network"]["_target_"], path)
        shape = (model.ch_names, model.frontend.n_times, model.frontend.rate)
        spec = content["network"] | ({} if content.get("knows_channels") else {"_shape_only_": True})
        spec |= {"_no_names_in_calls_": True} if content["format"] <= 2 else {}
        members = [build_network(spec, *shape).eval() for _ in range(content["members"])]
        torch.nn.ModuleList(members).load_state_dict(content["state_dict"])
        model = replace(model, network=Ensemble(members))
        probe = _probe(model)
        if len(probe) != len(content["probe"]) or not np.allclose(probe, content["probe"], rtol=1e-3, atol=1e-3):
            raise P300Error(
                f"{path} was trained with another version of {content['network']['_target_']}, which gave other "
                "logits. Restore that code, train again, or use the model.onnx of its run."
            )
        return model


def _probe(model: Model) -> np.ndarray:
    """The network's outputs for fixed epochs. Weights alone do not show that its class was edited since."""
    shape = (4, len(model.ch_names), model.frontend.n_times)
    assert model.network is not None
    epochs = np.sin(np.arange(np.prod(shape)) ** 2).reshape(shape)
    logits = model.network(epochs) - model.state.midpoint[0]
    if not takes_acts(model.network):
        return logits
    cells = np.arange(len(epochs))
    evidence = further_evidence(model.network, epochs, np.eye(len(cells)), None, np.stack(divmod(cells, 2), axis=1))
    return np.concatenate([logits, evidence.ravel()])


def export(
    checkpoint: str | Path, path: str | Path, *, sfreq: float | None = None, ch_names: Sequence[str] | None = None
) -> Path:
    """Write a checkpoint, or a model for any cap, as one ONNX file.

    Parameters
    ----------
    checkpoint
        A run's ``model.ckpt``; or ``"anycap"``, or another model that takes any channels.
    path
        The file to write.
    sfreq
        Make the file take continuous raw signal at this rate, in Hz.
    ch_names
        For a model that takes any channels: those of the cap that the file is for, in order.

    Returns
    -------
    Path
        The file.
    """
    path, source = Path(path).expanduser(), locate(checkpoint)
    ModelFile(path, lasting=False).close()  # a bad place fails before any work
    any_cap = source.suffix.lower() == ".onnx" and source.is_file() and load_model(source).takes_any_channels
    model = load_model(source) if any_cap else load_checkpoint(source)
    if any_cap and not ch_names:
        raise P300Error(f"{checkpoint} takes any cap. Name your cap's channels, in order, with --ch-names Fz,Cz,Pz.")
    if ch_names and not model.takes_any_channels:
        raise P300Error(
            f"--ch-names is for anycap. {checkpoint} has channels of its own: {listing(model.ch_names, 32)}."
        )
    if ch_names:
        require(
            len(set(map(channel_key, ch_names))) == len(ch_names), "--ch-names", ch_names, "a list of different names"
        )
        model = for_channels(model, ch_names, "--ch-names")
    export_model(model if sfreq is None else model.for_raw(sfreq), path)
    return path
