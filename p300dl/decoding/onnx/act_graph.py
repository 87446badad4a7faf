"""The part of the ONNX graph that judges an act: from logits to ``posterior`` and ``idle``.

It mirrors a frozen :class:`ActLikelihood`. Flashes that light no candidate count for nothing.
"""

import numpy as np
import onnx

from p300dl.decoding.calibration.response import places
from p300dl.decoding.calibration.response.head import TAIL
from p300dl.decoding.decision.posterior import MOST_LIT_SHARE
from p300dl.decoding.decision.response import KNOWN_OFFSET, Response
from p300dl.decoding.model import Model
from p300dl.decoding.network import USUAL_INTERVAL
from p300dl.decoding.onnx import network
from p300dl.decoding.onnx.graph_builder import GraphBuilder, Value

_LOOK_BACK = 64
"""Flashes among which a candidate's last one is sought: its recovery, with room for those that light none."""
_FAR = 1e6  # stands for infinity, in squared units of a layout's extent


def act_outputs(
    graph: GraphBuilder, model: Model, epochs: Value, logits: Value, distance: Value | None
) -> dict[str, list]:
    """Add the outputs ``posterior`` and ``idle``. Returns the shapes of the optional inputs that they read."""
    op, response = graph.op, model.state.response
    counted = graph.reduce("Max", "lit", 1)
    if response.separation is None:
        scores, evidence = _plain_scores(graph, logits, counted)
    else:
        scores = evidence = _spaced_scores(graph, response, logits, counted)
    further, optional = _further_scores(graph, model, epochs, distance, counted)
    op("Softmax", graph.total([scores, *further]), out="posterior")
    # ``odds / (odds + likelihood ratio)``. A ratio that overflows rightly gives 0.
    odds = graph.constant("idle_odds", model.idle_prior / (1 - model.idle_prior))
    ratio = graph.reduce("Mean", op("Exp", evidence), 0)
    op("Div", odds, op("Max", odds, 1e-30) + ratio, out="idle")
    return optional


def _plain_scores(graph: GraphBuilder, logits: Value, counted: Value) -> tuple[Value, Value]:
    """The summed logits, and each candidate's evidence against idleness, as ``evidence_of_target`` has it."""
    op, reduce, lit = graph.op, graph.reduce, graph.value("lit")
    sums, n_lit = logits @ lit, reduce("Mean", reduce("Sum", lit, 0, keep=False), 0)
    share = op("Min", n_lit / _count(graph, counted), MOST_LIT_SHARE)
    rise = share / (graph.number(1) - (share + share))
    return sums, sums + op("Min", reduce("Mean", sums, 0), 0) * rise


def _count(graph: GraphBuilder, counted: Value) -> Value:
    """(1,): the flashes that count, and at least 1."""
    return graph.op("Max", graph.reduce("Sum", counted, 0, keep=False), 1)


def _place_in_act(graph: GraphBuilder, counted: Value) -> Value:
    """(flashes, 1): 1 for the first flash that counts, and so on."""
    return graph.op("CumSum", counted, graph.whole(0))


def _distances(graph: GraphBuilder, counted: Value, longest: int) -> Value:
    """(flashes, candidates), as :func:`distances` gives them: a running maximum finds each one's last flash."""
    op, axes, lit = graph.op, graph.axes, graph.value("lit")
    place = _place_in_act(graph, counted) + longest  # far from 0, which stands for never
    image = op("Unsqueeze", lit * place, axes(0, 1))
    latest = op("MaxPool", image, kernel_shape=[_LOOK_BACK, 1], pads=[_LOOK_BACK - 1, 0, 0, 0])
    delayed = op("Pad", op("Squeeze", latest, axes(0, 1)), axes(1, 0, 0, 0))
    before = op("Slice", delayed, axes(0), axes(-1), axes(0))
    return op("Cast", lit * op("Min", place - before, longest) + 0.5, to=onnx.TensorProto.INT32)


def _spaced_scores(graph: GraphBuilder, response: Response, logits: Value, counted: Value) -> Value:
    """The scores of :class:`Response`, which are also the evidence against idleness."""
    reduce, separation = graph.reduce, float(response.separation or 0)
    table = graph.constant("regressors", np.array([0, *response.spacing]) - response.share)
    regressor = graph.op("Gather", table, _distances(graph, counted, len(response.spacing))) * counted
    centred = logits + (0.5 - response.share) * separation
    total = reduce("Sum", regressor, 0, keep=False)
    mean = total / (reduce("Sum", counted, 0, keep=False) + KNOWN_OFFSET)
    z = centred @ regressor - mean * (centred @ counted)
    n = reduce("SumSquare", regressor, 0, keep=False) - mean * total
    return z - n * (separation / 2)


def _further_scores(
    graph: GraphBuilder, model: Model, epochs: Value, distance: Value | None, counted: Value
) -> tuple[list[Value], dict[str, list]]:
    """The weighted terms (candidates,) of the side waves and of a network of acts, and the optional inputs.

    An optional input is one with a default, which stands for its being unknown. It is broadcast to the act's size.
    """
    op, sides, terms, optional = graph.op, model.state.sides, {}, {}
    own = model.network if isinstance(model.network, network.OnnxNetwork) and model.network.takes_acts else None
    wanted = own.act_inputs if own else []
    if sides is not None or network.POSITIONS in wanted:
        optional["positions"] = ["places", 2]
        zeros = op("Transpose", graph.reduce("Max", "lit", 0)) * 0
        positions = graph.constant("positions", np.zeros((1, 2))) + zeros
    if network.POSITIONS in wanted:
        op("Identity", positions, out=network.POSITIONS)
    if network.LIT in wanted:
        op("Identity", "lit", out=network.LIT)
    if network.TIMES in wanted:
        optional["times"] = ["onsets"]
        _network_times(graph, counted)
    if own:
        graph.include(own, of_acts=True)
        terms["network"] = graph.reduce("Sum", graph.value(network.EVIDENCE) * counted, 0, keep=False)
    if sides is not None and distance is not None:
        steps, has_places = _in_steps(graph, positions)
        terms["head"] = _side_scores(graph, sides, steps, epochs, distance, counted)
        odds = _field_odds(graph, sides, steps, counted)
        terms = {part: _if_field_holds(graph, term, odds, has_places) for part, term in terms.items()}
    return [term * graph.value(f"weight_{part}") for part, term in terms.items()], optional


def _network_times(graph: GraphBuilder, counted: Value) -> None:
    """As :func:`network_times`. Times that are all the same, as the default is, are unknown."""
    place = graph.op("Squeeze", _place_in_act(graph, counted), graph.axes(1))
    given = graph.constant("times", np.zeros(1))
    since_first = given - graph.reduce("Min", given, 0)
    are_known = graph.op("Greater", graph.reduce("Max", since_first, 0), 0)
    graph.op("Where", are_known, since_first, (place - 1) * USUAL_INTERVAL, out=network.TIMES)


def _offsets(graph: GraphBuilder, positions: Value) -> tuple[Value, Value, Value]:
    """(cells, candidates): x, y and the squared distance of each cell from each candidate."""
    columns = (graph.op("Gather", positions, graph.axes(axis), axis=1) for axis in (0, 1))
    x, y = (column - graph.op("Transpose", column) for column in columns)
    return x, y, x * x + y * y


def _in_steps(graph: GraphBuilder, positions: Value) -> tuple[Value, Value]:
    """As :func:`places.in_steps`, and whether the places differ at all."""
    op, reduce = graph.op, graph.reduce
    centred = positions - reduce("Mean", positions, 0)
    extent = reduce("Max", reduce("Max", op("Abs", centred), 0, keep=False), 0)
    unit = centred / op("Max", extent, 1e-30)
    squared = _offsets(graph, unit)[2]
    apart = op("Where", op("Greater", squared, places.SAME_PLACE**2), squared, _FAR)
    step = reduce("Mean", op("Sqrt", reduce("Min", apart, 1)), 0)
    return unit / step, op("Greater", extent, 0)


def _side_scores(
    graph: GraphBuilder, sides: places.FrozenSides, steps: Value, epochs: Value, distance: Value, counted: Value
) -> Value:
    """(candidates,): :func:`places.place_regressors`, :meth:`places.SideSums.contrast` and the likelihood ratio.

    Arrays are (side waves, flashes, candidates). The regressions are taken out of the flashes here, not of their sums.
    """
    op, reduce, axes, lit = graph.op, graph.reduce, graph.axes, graph.value("lit")
    x, y, squared = _offsets(graph, steps)
    inverse = op("Reciprocal", op("Max", squared, 1))
    root = op("Sqrt", inverse)
    sideways = inverse * op("Sqrt", root)
    fields = (op("Min", squared, 1) * (inverse * root), x * sideways, y * sideways)
    regressors = op("Concat", *(op("Unsqueeze", lit @ own, axes(0)) for own in fields), axis=0)

    weight = counted * (TAIL + 1) / (op("Unsqueeze", distance, axes(1)) + TAIL)
    total = reduce("Sum", weight, 0) + 1e-6
    regressors = regressors - reduce("Sum", regressors * weight, 1) / total
    lit = lit - reduce("Sum", lit * weight, 0) / total
    weighted_lit = lit * weight
    slope = reduce("Sum", regressors * weighted_lit, 1) / (reduce("Sum", lit * weighted_lit, 0) + places.LIT_RIDGE)
    residual = (regressors - slope * lit) * weight

    scores = op("Flatten", epochs) @ graph.constant("side_weights", sides.weights)
    observed = op("Unsqueeze", op("Transpose", scores), axes(2))
    gram = graph.constant("side_gram", sides.gram)
    expected = op("Transpose", gram @ op("Transpose", regressors, perm=[1, 0, 2]), perm=[1, 0, 2])
    return op("ReduceSum", residual * (observed - expected * 0.5), axes(0, 1), keepdims=0)


def _field_odds(graph: GraphBuilder, sides: places.FrozenSides, steps: Value, counted: Value) -> Value:
    """(1,), as :attr:`places.RunningSides.odds`."""
    op, reduce, lit = graph.op, graph.reduce, graph.value("lit")
    weights = lit / op("Max", reduce("Sum", lit, 1), 1)
    mean = weights @ steps
    variance = weights @ (steps * steps) - mean * mean
    is_narrow = op("Less", reduce("Min", variance, 1), places.LINE_WIDTH)
    is_long = op("Greater", reduce("Max", variance, 1), places.LINE_WIDTH)
    lines = op("Cast", op("And", is_narrow, is_long), to=onnx.TensorProto.FLOAT)
    others = graph.number(1) - reduce("Sum", lines, 0, keep=False) / _count(graph, counted)
    return graph.constant("side_odds", sides.odds) - others * places.DOUBT


def _if_field_holds(graph: GraphBuilder, evidence: Value, odds: Value, has_places: Value) -> Value:
    """As :func:`places.if_field_holds`, up to a constant. Without places, the evidence stands as it is."""
    op = graph.op
    relative = evidence - graph.reduce("Max", evidence, 0)
    total = relative - op("Log", graph.reduce("Mean", op("Exp", relative), 0)) + odds
    # A softplus that cannot overflow in any runtime.
    mixed = op("Relu", total) + op("Softplus", op("Neg", op("Abs", total)))
    return op("Where", has_places, mixed, evidence)
