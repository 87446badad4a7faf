"""From torch to the ONNX file, checked against torch."""

import copy
import json
import logging
import warnings
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import cast

import numpy as np
import onnx
import onnx.compose
import torch
from onnx import helper, numpy_helper

from p300dl.core.errors import P300Error, first_line
from p300dl.core.signal.epochs import apply_matrix
from p300dl.core.storage.files import write_bytes
from p300dl.decoding.model import Model
from p300dl.decoding.onnx import network as onnx_network
from p300dl.decoding.onnx.file import check_destination, serialize
from p300dl.decoding.onnx.graph import input_matrix
from p300dl.models.factory import FlashNetwork
from p300dl.models.networks import Conv1D
from p300dl.training import merged_conv1d, merged_eegnet
from p300dl.training.ensemble import Ensemble

TOLERANCE = 1e-4
_traced: dict[tuple[type, str], onnx.ModelProto] = {}


def _trace(member: FlashNetwork, shape: tuple[int, int]) -> onnx.ModelProto:
    """The unoptimised graph, whose initializers keep torch's names. Tracing is slow, so it is done once per class."""
    key = type(member.module), json.dumps(member.build_arguments, default=str)  # a notebook may define a name anew
    if member.build_arguments is None or key not in _traced:
        logging.getLogger("torch.onnx").setLevel(logging.ERROR)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                program = torch.onnx.export(
                    copy.deepcopy(member).eval(),
                    (torch.zeros(3, *shape),),
                    input_names=["epochs"],
                    output_names=["logits"],
                    dynamic_shapes=({0: torch.export.Dim.DYNAMIC},),
                    dynamo=True,
                    opset_version=onnx_network.OPSET,
                    optimize=False,
                    verbose=False,
                )
        except Exception as error:  # the exporter raises whatever the module's own code does
            raise P300Error(
                f"{type(member.module).__name__} cannot be exported to ONNX ({first_line(error.__cause__ or error)}). "
                "Use operators that torch.onnx supports, and no branch that depends on the signal."
            ) from error
        _traced[key] = program.model_proto  # type: ignore[union-attr]
    return _traced[key]


def _member_graph(member: FlashNetwork, shape: tuple[int, int], prefix: str) -> onnx.GraphProto:
    from onnxscript import optimizer

    proto, weights = copy.deepcopy(_trace(member, shape)), member.state_dict()
    for tensor in proto.graph.initializer:
        if tensor.name in weights:
            tensor.CopyFrom(numpy_helper.from_array(weights[tensor.name].numpy(), tensor.name))
    try:
        graph = optimizer.optimize(copy.deepcopy(proto)).graph
    except Exception:  # it fails on some valid graphs, such as ATCNet's, which run well enough as they are
        graph = proto.graph
    for index, node in enumerate(graph.node):
        node.name = f"{node.op_type}_{index}"
    for item in (*graph.node, *graph.initializer):
        # The exporter notes source lines here, with the paths of the machine that it ran on.
        item.ClearField("metadata_props")
        item.ClearField("doc_string")
    return onnx.compose.add_prefix_graph(graph, prefix)


@lru_cache(maxsize=2)  # the people of one fold share their ensemble
def to_onnx(ensemble: Ensemble, shape: tuple[int, int]) -> onnx_network.OnnxNetwork:
    """``shape`` is (channels, samples)."""
    modules = [member.module for member in ensemble.members]
    if all(type(module) is Conv1D for module in modules):
        return merged_conv1d.merge(cast(list[Conv1D], modules), shape)
    if all(hasattr(module, "fused_pass") and module.is_usual for module in modules):
        return merged_eegnet.merge(modules, shape)
    nodes, initializers, outputs = [], [], []
    for index, member in enumerate(ensemble.members):
        prefix = f"{onnx_network.PREFIX}{index}/"
        graph = _member_graph(member, shape, prefix)
        nodes += [helper.make_node("Identity", [onnx_network.INPUT], [graph.input[0].name], f"{prefix}in"), *graph.node]
        initializers += graph.initializer
        outputs.append(graph.output[0].name)
    total, share = f"{onnx_network.PREFIX}total", f"{onnx_network.PREFIX}share"
    initializers.append(numpy_helper.from_array(np.array(1 / len(outputs), np.float32), share))
    nodes.append(helper.make_node("Sum", outputs, [total], total))
    nodes.append(helper.make_node("Mul", [total, share], [onnx_network.OUTPUT], f"{onnx_network.PREFIX}mean"))
    return onnx_network.make_network(nodes, initializers, *shape)


def export_model(model: Model, path: Path) -> None:
    check_destination(path)
    write_bytes(path, checked_onnx(model, path)[0])


def checked_onnx(model: Model, path: Path, windows: np.ndarray | None = None) -> tuple[bytes, float]:
    """The content for ``path``, unless it departs from torch on ``windows`` (flashes, channels, input samples) in µV.

    Without windows, noise of the model's own scale is used. The number is the largest difference between logits, which
    is relative for those above 1.
    """
    matrix, spatial = input_matrix(model), model.frontend.spatial(model.signal.channels)[0]
    if windows is None:
        gain = model.state.scaling.gain
        size = 1 / np.median(gain[gain > 0]) if gain.any() else 1
        windows = np.random.default_rng(0).normal(0, size, (7, len(model.signal.channels), len(matrix)))
    windows = windows.astype(np.float32)
    exported = model
    if isinstance(model.network, Ensemble):
        exported = replace(model, network=to_onnx(model.network, (len(spatial), model.frontend.n_times)))
    serialized = serialize(exported)
    session = onnx_network.open_session(serialized)
    expected = model.logits(apply_matrix(windows, matrix, spatial))
    errors = []
    for count in (1, len(windows)):
        logits = session.run(["logits"], {"eeg": windows[:count], "lit": np.ones((count, 1), np.float32)})[0]
        errors.append(np.max(np.abs(logits - expected[:count]) / np.maximum(1, np.abs(expected[:count]))))
    if not np.max(errors) <= TOLERANCE:
        raise P300Error(
            f"{path} was not written: its logits differ from torch's by {np.max(errors):.2g}, more than {TOLERANCE}. "
            "Check that the network gives the same logit for a flash in any batch, and at every call."
        )
    return serialized, float(np.max(errors))
