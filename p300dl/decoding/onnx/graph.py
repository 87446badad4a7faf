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
from p300dl.decoding.onnx.act_graph import act_outputs
from p300dl.decoding.onnx.graph_builder import GraphBuilder, Value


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


def _epochs(graph: GraphBuilder, model: Model, matrix: np.ndarray) -> Value:
    constant, frontend, scaling = graph.constant, model.frontend, model.state.scaling
    values = graph.value("eeg")
    if model.signal.n_samples is None:
        # The matrix ignores an offset, but in float32 a large one would drown the signal.
        values = values - graph.reduce("Mean", values, 2)
    values = values @ constant("front_end", matrix)
    if frontend.reference:
        values = constant("reference", frontend.spatial(model.signal.channels)[0]) @ values
    values = graph.clip(values, "microvolts", frontend.clip_microvolts) - constant("offset", scaling.offset)
    scaled = graph.clip(values * constant("scaling", scaling.gain), "deviations", frontend.clip)
    whitening = constant("whitening", scaling.whitening)
    repairs = scaling.repairs and repair.n_repairs(len(scaling.gain))
    whitened = _repaired(graph, scaling, whitening, scaled, matrix.shape[1]) if repairs else whitening @ scaled
    whitened = graph.clip(whitened, "whitened", frontend.last_clip)
    return graph.op("MatMul", whitened, constant("latency", model.shift), out=network.INPUT)


def _repaired(graph: GraphBuilder, scaling: Scaling, whitening: Value, scaled: Value, n_samples: int) -> Value:
    """The steps of :func:`p300dl.decoding.calibration.noise.repair.repair`, under the same names.

    Powers are sums over the samples here, not means, which saves nodes. Every flash pays for them: an ``If`` could
    spare the healthy ones, but Unity cannot import it.
    """
    op, constant, reduce, n_channels = graph.op, graph.constant, graph.reduce, len(scaling.gain)
    usual, n_others = (scaling.whitening @ scaling.whitening).diagonal()[:, None], n_channels - 1
    spread = reduce("SumSquare", scaled - reduce("Mean", scaled, 2), 2)
    # HardSigmoid is alpha * x + beta, clipped to [0, 1].
    flat = op("HardSigmoid", spread, alpha=-1 / (n_samples * repair.FLAT), beta=1.0)
    flat = flat * constant("alive", scaling.gain > 0)
    head_start = flat * (n_samples * repair.FLAT_FIRST) + n_samples
    precision, diagonal = whitening @ whitening, constant("precision_diagonal", usual)
    floor, unused = constant("precision_floor", repair.FLOOR * usual), constant("ties", repair.tie_breaks(n_channels))
    residual, quietest = precision @ scaled, n_samples * n_others
    for steps_left in reversed(range(repair.n_repairs(n_channels))):
        power = reduce("SumSquare", residual, 2) / (diagonal + floor)
        rank = (power + head_start) * unused
        is_picked = op("Equal", rank, reduce("Max", rank, 1))
        pick = op("Cast", is_picked, to=onnx.TensorProto.FLOAT)
        row = op("Transpose", pick, perm=[0, 2, 1])
        own, total = row @ power, op("ReduceSum", scaled * residual, graph.axes(1, 2))
        others = op("Clip", total - own, quietest, quietest * repair.LOUDEST_BACKGROUND)
        share = op("Max", row @ flat, op("HardSigmoid", own / others, alpha=n_others / repair.NOISY, beta=-1.0))
        column = precision @ pick
        step = column * (share / (row @ diagonal))
        residual = residual - step @ (row @ residual)
        if steps_left:
            precision = precision - step @ op("Transpose", column, perm=[0, 2, 1])
            diagonal, unused = diagonal - step * column, op("Where", is_picked, 0, unused)
    return constant("colouring", np.linalg.inv(scaling.whitening)) @ residual


def _logits(graph: GraphBuilder, model: Model, epochs: Value) -> tuple[Value, Value | None]:
    """The logits, and the head's distances if there is a head."""
    op, constant, state, distance = graph.op, graph.constant, model.state, None
    temperature, terms, shifts = constant("temperature", state.temperature), [], []

    def weight(index: int, part: str) -> Value:
        share = op("Div", constant(f"mix_{part}", state.mix[index]), temperature, out=f"weight_{part}")
        shifts.append(constant(f"midpoint_{part}", state.midpoint[index]) * share)
        return share

    if model.network is not None:
        if not isinstance(model.network, network.OnnxNetwork):
            raise TypeError("Export the network to ONNX before saving the model.")
        graph.include(model.network, of_acts=False)
        terms.append(graph.value(network.OUTPUT) * weight(0, "network"))
    if (head := state.head) is not None:
        if head.components is not None:
            epochs = constant("head_components", head.components) @ epochs
        residual = op("Flatten", epochs) - constant("head_centre", head.centre)
        distance = graph.reduce("SumSquare", residual @ constant("head_metric", head.metric), 1, keep=False)
        weights = constant("head_weights", head.weights) * (weight(1, "head") * (TAIL + 1))
        terms.append(residual @ weights / (distance + TAIL))
    return op("Sub", graph.total(terms), graph.total(shifts), out="logits"), distance
