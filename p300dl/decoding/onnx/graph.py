"""The ONNX graph of a whole decoder: raw windows in, posterior out. It mirrors :meth:`Model.read`.

For one flash, a node costs more than its arithmetic. So a person's constants are combined with each other first: they
keep their names in the file, and a runtime folds them once, when it loads the graph.
"""

import numpy as np
import onnx

from p300dl.decoding.calibration.noise import repair
from p300dl.decoding.calibration.noise.scaling import Scaling
from p300dl.decoding.calibration.response.head import TAIL
from p300dl.decoding.model import Model
from p300dl.decoding.onnx import network
from p300dl.decoding.onnx.act_graph import act_outputs, network_nodes
from p300dl.decoding.onnx.graph_builder import GraphBuilder


def input_matrix(model: Model) -> np.ndarray:
    """(input samples, padded samples) for the signal that the model is set to."""
    signal = model.signal
    if signal.n_samples is None:
        return model.frontend.raw_matrix(signal.sfreq)
    return model.frontend.epoch_matrix(signal.sfreq, signal.tmin, signal.n_samples, "The model's input")


def build_graph(model: Model) -> onnx.ModelProto:
    graph = GraphBuilder(opset=network.PLAIN_OPSET if model.network is None else network.OPSET)
    matrix = input_matrix(model)
    epochs = _epochs(graph, model, matrix)
    logits, distance = _logits(graph, model, epochs)
    optional = act_outputs(graph, model, epochs, logits, distance)
    return network.make_model(
        graph.nodes,
        {"eeg": ["flashes", len(model.signal.channels), len(matrix)], "lit": ["flashes", "candidates"], **optional},
        {"logits": ["flashes"], "posterior": ["candidates"], "idle": [1]},
        graph.initializers,
        graph.opset,
    )


def _epochs(graph: GraphBuilder, model: Model, matrix: np.ndarray) -> str:
    op, constant, frontend, scaling = graph.op, graph.constant, model.frontend, model.state.scaling
    values = "eeg"
    if model.signal.n_samples is None:
        # The matrix ignores an offset, but in float32 a large one would drown the signal.
        values = op("Sub", values, graph.reduce("Mean", values, 2))
    values = op("MatMul", values, constant("front_end", matrix))
    if frontend.reference:
        values = op("MatMul", constant("reference", frontend.spatial(model.signal.channels)[0]), values)
    values = op("Sub", graph.clip(values, "microvolts", frontend.clip_microvolts), constant("offset", scaling.offset))
    values = graph.clip(op("Mul", values, constant("scaling", scaling.gain)), "deviations", frontend.clip)
    whitening = constant("whitening", scaling.whitening)
    repairs = scaling.repairs and repair.n_repairs(len(scaling.gain))
    values = (
        _repaired(graph, scaling, whitening, values, matrix.shape[1]) if repairs else op("MatMul", whitening, values)
    )
    values = graph.clip(values, "whitened", frontend.last_clip)
    return op("MatMul", values, constant("latency", model.shift), out=network.INPUT)


def _repaired(graph: GraphBuilder, scaling: Scaling, whitening: str, scaled: str, n_samples: int) -> str:
    """The steps of :func:`p300dl.decoding.calibration.noise.repair.repair`, under the same names.

    Powers are sums over the samples here, not means, which saves nodes. Every flash pays for them: an ``If`` could
    spare the healthy ones, but Unity cannot import it.
    """
    op, constant, number, reduce, n_channels = graph.op, graph.constant, graph.number, graph.reduce, len(scaling.gain)
    usual, n_others = (scaling.whitening @ scaling.whitening).diagonal()[:, None], n_channels - 1
    spread = reduce("SumSquare", op("Sub", scaled, reduce("Mean", scaled, 2)), 2)
    # HardSigmoid is alpha * x + beta, clipped to [0, 1].
    flat = op("HardSigmoid", spread, alpha=-1 / (n_samples * repair.FLAT), beta=1.0)
    flat = op("Mul", flat, constant("alive", scaling.gain > 0))
    head_start = op("Add", op("Mul", flat, number(n_samples * repair.FLAT_FIRST)), number(n_samples))
    precision, diagonal = op("MatMul", whitening, whitening), constant("precision_diagonal", usual)
    floor, unused = constant("precision_floor", repair.FLOOR * usual), constant("ties", repair.tie_breaks(n_channels))
    quietest, loudest = (number(n_samples * n_others * level) for level in (1, repair.LOUDEST_BACKGROUND))
    residual = op("MatMul", precision, scaled)
    for steps_left in reversed(range(repair.n_repairs(n_channels))):
        power = op("Div", reduce("SumSquare", residual, 2), op("Add", diagonal, floor))
        rank = op("Mul", op("Add", power, head_start), unused)
        is_picked = op("Equal", rank, reduce("Max", rank, 1))
        pick = op("Cast", is_picked, to=onnx.TensorProto.FLOAT)
        row = op("Transpose", pick, perm=[0, 2, 1])
        own, total = op("MatMul", row, power), op("ReduceSum", op("Mul", scaled, residual), graph.axes(1, 2))
        others = op("Clip", op("Sub", total, own), quietest, loudest)
        share = op("HardSigmoid", op("Div", own, others), alpha=n_others / repair.NOISY, beta=-1.0)
        share = op("Max", op("MatMul", row, flat), share)
        column = op("MatMul", precision, pick)
        step = op("Mul", column, op("Div", share, op("MatMul", row, diagonal)))
        residual = op("Sub", residual, op("MatMul", step, op("MatMul", row, residual)))
        if steps_left:
            precision = op("Sub", precision, op("MatMul", step, op("Transpose", column, perm=[0, 2, 1])))
            diagonal, unused = op("Sub", diagonal, op("Mul", step, column)), op("Where", is_picked, number(0), unused)
    return op("MatMul", constant("colouring", np.linalg.inv(scaling.whitening)), residual)


def _logits(graph: GraphBuilder, model: Model, epochs: str) -> tuple[str, str]:
    """The logits, and the head's distances if there is a head."""
    op, constant, state, distance = graph.op, graph.constant, model.state, ""
    temperature, terms, shifts = constant("temperature", state.temperature), [], []

    def weight(index: int, part: str) -> str:
        share = op("Div", constant(f"mix_{part}", state.mix[index]), temperature, out=f"weight_{part}")
        shifts.append(op("Mul", constant(f"midpoint_{part}", state.midpoint[index]), share))
        return share

    if model.network is not None:
        if not isinstance(model.network, network.OnnxNetwork):
            raise TypeError("Export the network to ONNX before saving the model.")
        graph.nodes += network_nodes(model.network, of_acts=False)
        graph.initializers += onnx.load_model_from_string(model.network.serialized).graph.initializer
        terms.append(op("Mul", network.OUTPUT, weight(0, "network")))
    if (head := state.head) is not None:
        if head.components is not None:
            epochs = op("MatMul", constant("head_components", head.components), epochs)
        residual = op("Sub", op("Flatten", epochs), constant("head_centre", head.centre))
        white = op("MatMul", residual, constant("head_metric", head.metric))
        distance = graph.reduce("SumSquare", white, 1, keep=False)
        gain = op("Mul", weight(1, "head"), graph.number(TAIL + 1))
        linear = op("MatMul", residual, op("Mul", constant("head_weights", head.weights), gain))
        terms.append(op("Div", linear, op("Add", distance, graph.number(TAIL))))
    return op("Sub", graph.total(terms), graph.total(shifts), out="logits"), distance
