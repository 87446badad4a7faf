"""Reading and writing a decoder's ONNX file, without torch."""

import base64
import hashlib
import io
import json
from pathlib import Path

import numpy as np
import onnx
from onnx import numpy_helper

from p300dl.core.errors import P300Error, reading, require_format
from p300dl.core.storage.files import shipped
from p300dl.decoding.model import Model
from p300dl.decoding.onnx import migration, network, storage
from p300dl.decoding.onnx.graph import build_graph

_DESCRIPTION, _LEARNING, _CHECKSUM = "p300dl", "p300dl.learning", "p300dl.sha256"
_BLANK = "0" * 64  # the checksum is that of the whole file with this in its place


def serialize(model: Model) -> bytes:
    proto, archive = build_graph(model), io.BytesIO()
    np.savez(archive, allow_pickle=False, **storage.learning_arrays(model))
    metadata = {
        _DESCRIPTION: json.dumps(storage.describe(model)),
        _LEARNING: base64.b64encode(archive.getvalue()).decode(),
        _CHECKSUM: _BLANK,
    }
    onnx.helper.set_model_props(proto, metadata)
    blank = proto.SerializeToString()
    return _with_checksum(blank, _BLANK, hashlib.sha256(blank).hexdigest())


def _with_checksum(content: bytes, old: str, new: str) -> bytes:
    before, _, after = content.rpartition(old.encode())
    return before + new.encode() + after


def locate(path: str | Path) -> Path:
    """A path as given; or, where no such file exists, the shipped model that a name or its usual path stands for."""
    path = Path(path).expanduser()
    packaged = shipped("checkpoints") / f"{path.stem}{'.ckpt' if path.suffix == '.ckpt' else '.onnx'}"
    return packaged if not path.is_file() and str(path.parent) in (".", "checkpoints") and packaged.exists() else path


def load_model(model: "str | Path | Model") -> Model:
    """Open an ONNX file that p300dl wrote, in any release.

    Parameters
    ----------
    model
        The file, or the name of a pretrained model: ``"anycap"`` or ``"standard8"``. A loaded model is returned as it
        is.

    Returns
    -------
    Model
        It is opaque, and is for giving to the other functions. Its ``about`` is a dict of facts on how it was made.

    Raises
    ------
    P300Error
        If the file is damaged, is not p300dl's, or is from a later release.
    """
    if isinstance(model, Model):
        return model
    path = locate(model)
    if path.suffix == ".ckpt":
        raise P300Error(f"{path} is a checkpoint. Make an ONNX file of it first: p300dl export {path} -o model.onnx")
    with reading(path, "a p300dl model (.onnx)"):
        proto = onnx.load_model_from_string(content := path.read_bytes())
        metadata = {entry.key: entry.value for entry in proto.metadata_props}
        if _DESCRIPTION not in metadata:
            raise P300Error(f"{path} has no p300dl metadata. Give a file from p300dl train, export or calibrate.")
        description = json.loads(metadata[_DESCRIPTION])
        require_format(path, description.get("format"), storage.FORMAT)
        checksum = metadata.get(_CHECKSUM, None if description["format"] == 1 else _BLANK)
        if checksum is not None and hashlib.sha256(_with_checksum(content, checksum, _BLANK)).hexdigest() != checksum:
            raise P300Error(f"{path} is damaged or was edited: its checksum does not match. Copy or create it again.")
        if any(tensor.external_data for tensor in proto.graph.initializer):
            raise P300Error(f"{path} keeps weights in side files, which p300dl never writes. Export it again.")
        arrays = dict(np.load(io.BytesIO(base64.b64decode(metadata[_LEARNING])), allow_pickle=False))
        inner = [tensor for tensor in proto.graph.initializer if tensor.name.startswith(network.PREFIX)]
        arrays |= {
            tensor.name: numpy_helper.to_array(tensor)
            for tensor in proto.graph.initializer
            if not tensor.name.startswith(network.PREFIX)
        }
        nodes = [node for node in proto.graph.node if node.name.startswith(network.PREFIX)]
        shape = (len(arrays["whitening"]), arrays["latency"].shape[1])
        return migration.restore(description, arrays, network.make_network(nodes, inner, *shape) if nodes else None)
