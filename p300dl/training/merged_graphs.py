"""Ensembles of our own networks as ONNX graphs, with the members as groups of each layer.

They have a fifth of the nodes that tracing each member gives, all of which Unity runs, and take no seconds to make.
"""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import onnx
import torch
from onnx import numpy_helper
from torch import nn

from p300dl.decoding.onnx import network
from p300dl.decoding.onnx.graph_builder import GraphBuilder
from p300dl.models.factory import build_network
from p300dl.models.field import FALL_OFFS, LEAST_LENGTH, NO_DISTANCE, SHAPE_SIZE, Field
from p300dl.models.layers import ELU
from p300dl.models.member import Member
from p300dl.models.networks import Conv1D


def merge_conv1d(members: list[Conv1D], shape: tuple[int, int]) -> GraphBuilder:
    """Members become groups of one convolution, and so do their hidden layers. ``shape`` is (channels, samples)."""
    graph, count = GraphBuilder(network.PREFIX), len(members)
    op, constant = graph.op, graph.constant
    layers = [[layer for layer in member.deep if isinstance(layer, nn.Conv1d | nn.Linear)] for member in members]
    *hidden, last = zip(*layers, strict=True)
    values, n_inputs = graph.value(network.INPUT), shape[0]
    for depth, own in enumerate(hidden):
        weight = _joined(own, "weight")
        weight = weight.reshape(len(weight), n_inputs, -1)
        padding, stride = (own[0].padding, own[0].stride) if isinstance(own[0], nn.Conv1d) else ((0,), (1,))
        parameters = constant(f"weight_{depth}", weight), constant(f"bias_{depth}", _joined(own, "bias"))
        values = op("Conv", values, *parameters, group=count if depth else 1, pads=padding * 2, strides=stride)
        # GELU, in the order of steps that onnxruntime makes one node of.
        values = values * (op("Erf", values / math.sqrt(2)) + 1) * 0.5
        n_inputs = len(weight) // count
    paths = tuple(member.linear for member in members)
    deep = op("Flatten", values) @ constant("output", _joined(last, "weight").ravel() / count)
    linear = op("Flatten", network.INPUT) @ constant("linear", _joined(paths, "weight").mean(0))
    op("Sum", deep, linear, constant("bias", _joined((*last, *paths), "bias").sum() / count), out=network.OUTPUT)
    return graph


def _joined(layers: Sequence[nn.Module], name: str) -> np.ndarray:
    return np.concatenate([layer.get_parameter(name).detach().numpy() for layer in layers])


def split_conv1d(
    merged: network.OnnxNetwork, ch_names: Sequence[str], n_times: int, sfreq: float
) -> list[Member] | None:
    """The inverse of :func:`merge_conv1d`, or None for another graph.

    Merging averaged the members' linear paths and last biases, so each gets that average. Their mean logit is the same.
    """
    tensors = onnx.load_model_from_string(merged.serialized).graph.initializer
    arrays = {tensor.name.removeprefix(network.PREFIX): numpy_helper.to_array(tensor) for tensor in tensors}
    if not {"weight_0", "weight_1", "weight_2", "output", "linear", "bias"} <= arrays.keys():
        return None
    n_filters, filters, width = arrays["weight_1"].shape
    count = n_filters // filters
    sizes = {"filters": filters, "width": width, "hidden": len(arrays["weight_2"]) // count}
    members = []
    for index in range(count):
        member = build_network({"_target_": "p300dl.models.networks.Conv1D", **sizes}, ch_names, n_times, sfreq)
        module = cast(Conv1D, member.module)
        *hidden, last = (layer for layer in module.deep if isinstance(layer, nn.Conv1d | nn.Linear))
        for depth, layer in enumerate(hidden):
            _fill(layer, *(np.split(arrays[f"{name}_{depth}"], count)[index] for name in ("weight", "bias")))
        _fill(last, count * np.split(arrays["output"], count)[index], np.zeros(1))
        _fill(module.linear, arrays["linear"], arrays["bias"])
        members.append(member.eval())
    return members


def _fill(layer: nn.Module, weight: np.ndarray, bias: np.ndarray) -> None:
    for name, values in (("weight", weight), ("bias", bias)):
        parameter = layer.get_parameter(name)
        parameter.data.copy_(torch.tensor(values).view_as(parameter))


def is_usual_eegnet(module: Any) -> bool:
    """Whether :func:`merge_eegnet` holds: ELUs, average pools, and one plain logit. A subclass may do anything."""
    if f"{type(module).__module__}.{type(module).__name__}" != "p300dl.models.spatial_first.SpatialFirstEEGNet":
        return False  # by name, since importing braindecode takes seconds
    n_times = _length_after(module.conv_temporal, module.n_times) // module.pool_1.kernel_size[1]
    n_times = _length_after(module.conv_separable_depth, n_times) // module.pool_2.kernel_size[1]
    last = module.final_layer[0]
    kinds = [type(layer) for layer in (module.elu_1, module.elu_2, module.pool_1, module.pool_2, last)]
    return kinds == [ELU, ELU, nn.AvgPool2d, nn.AvgPool2d, nn.Conv2d] and last.weight.shape == (
        1,
        module.F2,
        1,
        n_times,
    )


def merge_eegnet(members: Sequence[Any], shape: tuple[int, int]) -> GraphBuilder:
    """Each block folds into one convolution. The members have one architecture."""
    graph, first = GraphBuilder(network.PREFIX), members[0]
    op, constant = graph.op, graph.constant

    def block(name: str, values: str, folded: list[tuple[np.ndarray, np.ndarray]], padding: int, groups: int) -> str:
        weight, bias = (np.concatenate(parts) for parts in zip(*folded, strict=True))
        parameters = constant(f"{name}_weight", weight), constant(f"{name}_bias", bias)
        return op("Elu", op("Conv", values, *parameters, group=groups, pads=[padding, padding]))

    temporal, separable = first.conv_temporal, first.conv_separable_depth
    values = block("spatiotemporal", network.INPUT, list(map(_first_block, members)), temporal.padding[1], 1)
    if (pool := first.pool_1.kernel_size[1]) > 1:
        values = op("AveragePool", values, kernel_shape=[pool], strides=[pool])
    values = block("separable", values, list(map(_second_block, members)), separable.padding[1], len(members))

    # The last pool folds into the output layer, by spreading each weight over the samples that it averages.
    n_times, pool = _length_after(separable, _length_after(temporal, shape[1]) // pool), first.pool_2.kernel_size[1]
    lasts = [member.final_layer[0] for member in members]
    output = np.concatenate([_array(last.weight)[0, :, 0] for last in lasts]).repeat(pool, axis=1) / pool / len(members)
    output = np.pad(output, ((0, 0), (0, n_times - output.shape[1])))
    offset = constant("bias", np.mean([_array(last.bias) for last in lasts], axis=0))
    # A matrix of one column, since Unity misreads a vector that a bias follows.
    logits = op("Flatten", values) @ constant("output", output.reshape(-1, 1)) + offset
    op("Squeeze", logits, graph.axes(1), out=network.OUTPUT)
    return graph


def _length_after(convolution: Any, n_times: int) -> int:
    return n_times + 2 * convolution.padding[1] - convolution.kernel_size[1] + 1


def _array(tensor: Any) -> np.ndarray:
    return tensor.detach().double().numpy()


def _affine(norm: Any) -> tuple[np.ndarray, np.ndarray]:
    """A trained batch norm's gain and offset."""
    gain = _array(norm.weight) / np.sqrt(_array(norm.running_var) + norm.eps)
    return gain, _array(norm.bias) - gain * _array(norm.running_mean)


def _first_block(member: Any) -> tuple[np.ndarray, np.ndarray]:
    """The weight (filters, channels, taps) and bias of all that comes before the first ELU."""
    (inner_gain, inner_offset), (gain, offset) = _affine(member.bnorm_temporal), _affine(member.bnorm_1)
    temporal = (inner_gain[:, None] * _array(member.conv_temporal.weight)[:, 0, 0]).repeat(member.D, axis=0)
    spatial = gain[:, None] * _array(member.conv_spatial.weight)[:, 0, :, 0]
    return spatial[:, :, None] * temporal[:, None], offset + inner_offset.repeat(member.D) * spatial.sum(1)


def _second_block(member: Any) -> tuple[np.ndarray, np.ndarray]:
    gain, offset = _affine(member.bnorm_2)
    mixing = gain[:, None] * _array(member.conv_separable_point.weight)[:, :, 0, 0]
    return mixing[:, :, None] * _array(member.conv_separable_depth.weight)[:, 0, 0], offset


def merge_fields(fields: Sequence[Field]) -> GraphBuilder:
    """The steps of :meth:`Field.forward` for one act, under the same names. The members' layers become one matrix."""
    graph = GraphBuilder(network.ACT_PREFIX)
    op, reduce = graph.op, graph.reduce
    cells, candidates = (op("Unsqueeze", network.POSITIONS, graph.axes(axis)) for axis in (0, 1))
    offsets = cells - candidates
    squares = reduce("SumSquare", offsets, 2)
    of_pairs = op("Where", op("Greater", squares, 0), squares, NO_DISTANCE)
    pitch = reduce("Min", reduce("Min", of_pairs, 0), 1)
    squares = op("Max", squares / pitch, 1)
    direction = offsets / op("Sqrt", pitch * squares)
    x, y = (direction @ graph.constant(f"pick_{axis}", np.eye(2)[:, [axis]]) for axis in (0, 1))
    xx, yy = x * x, y * y
    harmonics = op("Concat", xx + yy, x, y, xx - yy, x * y, axis=2)
    shapes = op("Concat", *(harmonics * op("Pow", squares, power) for power in FALL_OFFS), axis=2)
    shapes = shapes - reduce("Mean", shapes, 1)
    shapes = shapes / op("Max", op("Sqrt", reduce("SumSquare", shapes, 1)), LEAST_LENGTH)

    filters = np.mean([_array(field.weights.weight @ field.features.weight).T for field in fields], axis=0)
    amplitudes = op("Flatten", network.INPUT) @ graph.constant("filters", SHAPE_SIZE * filters)
    evidence = reduce("Sum", (graph.value(network.LIT) @ shapes) * amplitudes, 2, keep=False)
    op("Transpose", evidence, perm=[1, 0], out=network.EVIDENCE)
    return graph
