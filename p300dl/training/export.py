"""From torch to the ONNX file, checked against torch."""

import copy
import json
import logging
import warnings
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, cast

import numpy as np
import onnx
import onnx.compose
import torch
from onnx import numpy_helper

from p300dl.core.errors import P300Error, first_line
from p300dl.core.signal.epochs import apply_matrix
from p300dl.decoding.model import Model
from p300dl.decoding.network import further_evidence, takes_acts
from p300dl.decoding.onnx import network as onnx_network
from p300dl.decoding.onnx.file import serialize
from p300dl.decoding.onnx.graph import input_matrix
from p300dl.decoding.onnx.graph_builder import GraphBuilder
from p300dl.decoding.saving import ModelFile
from p300dl.models.field import Field
from p300dl.models.member import Member
from p300dl.models.networks import Conv1D
from p300dl.training import merged_graphs
from p300dl.training.ensemble import Ensemble

TOLERANCE = 1e-4
_traced: dict[tuple, onnx.ModelProto] = {}


class _FurtherEvidence(torch.nn.Module):
    """A member's method as a module's ``forward``, which is what the exporter takes."""

    def __init__(self, member: Member) -> None:
        super().__init__()
        self.member = member

    def forward(
        self, epochs: torch.Tensor, lit: torch.Tensor, times: torch.Tensor, positions: torch.Tensor
    ) -> torch.Tensor:
        return self.member.further_evidence(epochs, lit, times, positions)


def _examples(shape: tuple[int, int], *, of_acts: bool) -> dict[str, tuple[torch.Tensor, dict[int, Any]]]:
    """By their names in the file: inputs to trace with, and their axes of any length."""
    n_flashes, n_candidates, free = 7, 5, torch.export.Dim.AUTO
    examples = {onnx_network.INPUT: (torch.zeros(n_flashes, *shape), {0: torch.export.Dim.DYNAMIC})}
    if of_acts:
        examples[onnx_network.LIT] = torch.zeros(n_flashes, n_candidates), {0: free, 1: torch.export.Dim.DYNAMIC}
        examples[onnx_network.TIMES] = torch.zeros(n_flashes), {0: free}
        examples[onnx_network.POSITIONS] = torch.zeros(n_candidates, 2), {0: free}
    return examples


def _trace(member: Member, shape: tuple[int, int], *, of_acts: bool) -> onnx.ModelProto:
    """The unoptimised graph with this member's weights. Tracing is slow, so it is done once for each architecture."""
    module = copy.deepcopy(_FurtherEvidence(member) if of_acts else member).eval()
    key = type(member.module), json.dumps(member.build_arguments, default=str), of_acts  # a notebook may reuse a name
    if member.build_arguments is None or key not in _traced:
        tensors, axes = zip(*_examples(shape, of_acts=of_acts).values(), strict=True)
        logging.getLogger("torch.onnx").setLevel(logging.ERROR)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the exporter's own deprecations; its result is checked against torch
                program = torch.onnx.export(
                    module,
                    tensors,
                    dynamic_shapes=axes,
                    dynamo=True,
                    opset_version=onnx_network.OPSET,
                    optimize=False,
                    verbose=False,
                )
        except Exception as error:  # the exporter raises whatever the module's own code does
            raise P300Error(
                f"{type(member.module).__name__} cannot be exported to ONNX ({first_line(error.__cause__ or error)}). "
                "Use operators that torch.onnx supports, no branch on the signal, and no loop over flashes."
            ) from error
        _traced[key] = program.model_proto  # type: ignore[union-attr]
    proto, weights = copy.deepcopy(_traced[key]), module.state_dict()
    for tensor in proto.graph.initializer:
        if tensor.name in weights:
            tensor.CopyFrom(numpy_helper.from_array(weights[tensor.name].numpy(), tensor.name))
    return proto


def _tidied(proto: onnx.ModelProto, prefix: str) -> onnx.GraphProto:
    from onnxscript import optimizer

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


def _traced_mean(members: list[Member], shape: tuple[int, int], *, of_acts: bool) -> GraphBuilder:
    """The members' mean logit or, with ``of_acts``, their mean further evidence."""
    graph, outputs = GraphBuilder(onnx_network.ACT_PREFIX if of_acts else onnx_network.PREFIX), []
    for index, member in enumerate(members):
        inner = _tidied(_trace(member, shape, of_acts=of_acts), f"{graph.prefix}{index}/")
        for source, own in zip(_examples(shape, of_acts=of_acts), inner.input, strict=True):
            graph.op("Identity", source, out=own.name)
        graph.nodes += inner.node
        graph.initializers += inner.initializer
        outputs.append(inner.output[0].name)
    result = onnx_network.EVIDENCE if of_acts else onnx_network.OUTPUT
    graph.op("Mul", graph.total(outputs), graph.number(1 / len(outputs)), out=result)
    if of_acts and members[0].has_memory:
        graph.nodes[-1].name = onnx_network.MEMORY
    return graph


@lru_cache(maxsize=2)  # the people of one fold share their ensemble
def to_onnx(ensemble: Ensemble, shape: tuple[int, int]) -> onnx_network.OnnxNetwork:
    """``shape`` is (channels, samples)."""
    members = ensemble.members
    modules = [member.module for member in members]
    if all(type(module) is Conv1D for module in modules):
        halves = [merged_graphs.merge_conv1d(cast(list[Conv1D], modules), shape)]
    elif all(map(merged_graphs.is_usual_eegnet, modules)):
        halves = [merged_graphs.merge_eegnet(modules, shape)]
    else:
        halves = [_traced_mean(members, shape, of_acts=False)]
    if members[0].field is not None:
        halves.append(merged_graphs.merge_fields([cast(Field, member.field) for member in members]))
    elif ensemble.takes_acts:
        halves.append(_traced_mean(members, shape, of_acts=True))
    nodes = [node for half in halves for node in half.nodes]
    initializers = [tensor for half in halves for tensor in half.initializers]
    return onnx_network.make_network(nodes, initializers, *shape)


def network_difference(ensemble: Ensemble, exported: onnx_network.OnnxNetwork, epochs: np.ndarray) -> float:
    """The largest difference between their logits and evidence, for one flash and for all of ``epochs``."""
    random, differences = np.random.default_rng(0), []
    for count, n_candidates in ((1, 2), (len(epochs), 9)):
        differences.append(_difference(exported(epochs[:count]), ensemble(epochs[:count])))
        if takes_acts(ensemble):
            lit = np.arange(n_candidates) % 3 == np.arange(count)[:, None] % 3
            act = epochs[:count], lit, random.uniform(0.1, 0.3, count).cumsum(), random.normal(size=(n_candidates, 2))
            differences.append(_difference(further_evidence(exported, *act), further_evidence(ensemble, *act)))
    return float(np.max(differences))


def _difference(found: np.ndarray, expected: np.ndarray) -> float:
    """Relative for values above 1."""
    return float(np.max(np.abs(found - expected) / np.maximum(1, np.abs(expected))))


def export_model(model: Model, path: Path) -> None:
    with ModelFile(path, lasting=False) as file:
        file.save(model, checked_onnx(model, path)[0])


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
    padded, exported, errors = apply_matrix(windows, matrix, spatial), model, []
    if isinstance(model.network, Ensemble):
        network = to_onnx(model.network, (len(spatial), model.frontend.n_times))
        exported = replace(model, network=network)
        errors.append(network_difference(model.network, network, model.prepare(padded)))
    serialized = serialize(exported)
    session, expected = onnx_network.open_session(serialized), model.logits(padded)
    for count in (1, len(windows)):
        feeds = {"eeg": windows[:count], "lit": np.ones((count, 1), np.float32)}
        errors.append(_difference(session.run(["logits"], feeds)[0], expected[:count]))
    if not np.max(errors) <= TOLERANCE:
        raise P300Error(
            f"{path} was not written: its logits differ from torch's by {np.max(errors):.2g}, more than {TOLERANCE}. "
            "Check that the network gives the same logit for a flash in any batch, and at every call."
        )
    return serialized, float(np.max(errors))
