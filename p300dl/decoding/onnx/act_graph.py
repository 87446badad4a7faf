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
from p300dl.decoding.onnx.graph_builder import GraphBuilder

_LOOK_BACK = (
    64  # flashes among which a candidate's last one is sought: its recovery, with room for those that light none
)
_FAR = 1e6  # stands for infinity, in squared units of a layout's extent


def act_outputs(graph: GraphBuilder, model: Model, epochs: str, logits: str, distance: str) -> dict[str, list]:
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
    op("Div", odds, op("Add", op("Max", odds, graph.number(1e-30)), ratio), out="idle")
    return optional


def _plain_scores(graph: GraphBuilder, logits: str, counted: str) -> tuple[str, str]:
    """The summed logits, and each candidate's evidence against idleness, as ``evidence_of_target`` has it."""
    op, number, reduce = graph.op, graph.number, graph.reduce
    sums, n_lit = op("MatMul", logits, "lit"), reduce("Mean", reduce("Sum", "lit", 0, keep=False), 0)
    share = op("Min", op("Div", n_lit, _count(graph, counted)), number(MOST_LIT_SHARE))
    rise = op("Div", share, op("Sub", number(1), op("Add", share, share)))
    return sums, op("Add", sums, op("Mul", op("Min", reduce("Mean", sums, 0), number(0)), rise))


def _count(graph: GraphBuilder, counted: str) -> str:
    """(1,): the flashes that count, and at least 1."""
    return graph.op("Max", graph.reduce("Sum", counted, 0, keep=False), graph.number(1))


def _place_in_act(graph: GraphBuilder, counted: str) -> str:
    """(flashes, 1): 1 for the first flash that counts, and so on."""
    return graph.op("CumSum", counted, graph.whole(0))


def _distances(graph: GraphBuilder, counted: str, longest: int) -> str:
    """(flashes, candidates), as :func:`distances` gives them: a running maximum finds each one's last flash."""
    op, number = graph.op, graph.number
    place = op("Add", _place_in_act(graph, counted), number(longest))  # far from 0, which stands for never
    image = op("Unsqueeze", op("Mul", "lit", place), graph.axes(0, 1))
    latest = op("MaxPool", image, kernel_shape=[_LOOK_BACK, 1], pads=[_LOOK_BACK - 1, 0, 0, 0])
    delayed = op("Pad", op("Squeeze", latest, graph.axes(0, 1)), graph.axes(1, 0, 0, 0))
    before = op("Slice", delayed, graph.axes(0), graph.axes(-1), graph.axes(0))
    distance = op("Mul", "lit", op("Min", op("Sub", place, before), number(longest)))
    return op("Cast", op("Add", distance, number(0.5)), to=onnx.TensorProto.INT32)


def _spaced_scores(graph: GraphBuilder, response: Response, logits: str, counted: str) -> str:
    """The scores of :class:`Response`, which are also the evidence against idleness."""
    op, number, reduce = graph.op, graph.number, graph.reduce
    separation = float(response.separation or 0)
    table = graph.constant("regressors", np.array([0, *response.spacing]) - response.share)
    regressor = op("Mul", op("Gather", table, _distances(graph, counted, len(response.spacing))), counted)
    centred = op("Add", logits, number((0.5 - response.share) * separation))
    total = reduce("Sum", regressor, 0, keep=False)
    mean = op("Div", total, op("Add", reduce("Sum", counted, 0, keep=False), number(KNOWN_OFFSET)))
    z = op("Sub", op("MatMul", centred, regressor), op("Mul", mean, op("MatMul", centred, counted)))
    n = op("Sub", reduce("SumSquare", regressor, 0, keep=False), op("Mul", mean, total))
    return op("Sub", z, op("Mul", n, number(separation / 2)))


def _further_scores(
    graph: GraphBuilder, model: Model, epochs: str, distance: str, counted: str
) -> tuple[list[str], dict[str, list]]:
    """The weighted terms (candidates,) of the side waves and of a network of acts, and the optional inputs.

    An optional input is one with a default, which stands for its being unknown. It is broadcast to the act's size.
    """
    op, sides, terms, optional = graph.op, model.state.sides, {}, {}
    own = model.network if isinstance(model.network, network.OnnxNetwork) and model.network.takes_acts else None
    wanted = own.act_inputs if own else []
    if sides is not None or network.POSITIONS in wanted:
        optional["positions"] = ["places", 2]
        zeros = op("Mul", op("Transpose", graph.reduce("Max", "lit", 0)), graph.number(0))
        positions = op("Add", graph.constant("positions", np.zeros((1, 2))), zeros)
    if network.POSITIONS in wanted:
        op("Identity", positions, out=network.POSITIONS)
    if network.LIT in wanted:
        op("Identity", "lit", out=network.LIT)
    if network.TIMES in wanted:
        optional["times"] = ["onsets"]
        _network_times(graph, counted)
    if own:
        graph.nodes += network_nodes(own, of_acts=True)
        terms["network"] = graph.reduce("Sum", op("Mul", network.EVIDENCE, counted), 0, keep=False)
    if sides is not None:
        steps, has_places = _in_steps(graph, positions)
        terms["head"] = _side_scores(graph, sides, steps, epochs, distance, counted)
        odds = _field_odds(graph, sides, steps, counted)
        terms = {part: _if_field_holds(graph, term, odds, has_places) for part, term in terms.items()}
    return [op("Mul", term, f"weight_{part}") for part, term in terms.items()], optional


def network_nodes(own: network.OnnxNetwork, *, of_acts: bool) -> list:
    """The nodes of the network's half for acts, or of its other half. A node must follow those that it reads."""
    nodes = onnx.load_model_from_string(own.serialized).graph.node
    return [node for node in nodes if node.name.startswith(network.ACT_PREFIX) == of_acts]


def _network_times(graph: GraphBuilder, counted: str) -> None:
    """As :func:`network_times`. Times that are all the same, as the default is, are unknown."""
    op, number = graph.op, graph.number
    place = op("Squeeze", _place_in_act(graph, counted), graph.axes(1))
    usual = op("Mul", op("Sub", place, number(1)), number(USUAL_INTERVAL))
    given = graph.constant("times", np.zeros(1))
    since_first = op("Sub", given, graph.reduce("Min", given, 0))
    are_known = op("Greater", graph.reduce("Max", since_first, 0), number(0))
    op("Where", are_known, since_first, usual, out=network.TIMES)


def _offsets(graph: GraphBuilder, positions: str) -> tuple[str, str, str]:
    """(cells, candidates): x, y and the squared distance of each cell from each candidate."""
    op = graph.op
    columns = (op("Gather", positions, graph.axes(axis), axis=1) for axis in (0, 1))
    x, y = (op("Sub", column, op("Transpose", column)) for column in columns)
    return x, y, op("Add", op("Mul", x, x), op("Mul", y, y))


def _in_steps(graph: GraphBuilder, positions: str) -> tuple[str, str]:
    """As :func:`places.in_steps`, and whether the places differ at all."""
    op, number, reduce = graph.op, graph.number, graph.reduce
    centred = op("Sub", positions, reduce("Mean", positions, 0))
    extent = reduce("Max", reduce("Max", op("Abs", centred), 0, keep=False), 0)
    unit = op("Div", centred, op("Max", extent, number(1e-30)))
    squared = _offsets(graph, unit)[2]
    apart = op("Where", op("Greater", squared, number(places.SAME_PLACE**2)), squared, number(_FAR))
    step = reduce("Mean", op("Sqrt", reduce("Min", apart, 1)), 0)
    return op("Div", unit, step), op("Greater", extent, number(0))


def _side_scores(
    graph: GraphBuilder, sides: places.FrozenSides, steps: str, epochs: str, distance: str, counted: str
) -> str:
    """(candidates,): :func:`places.place_regressors`, :meth:`places.SideSums.contrast` and the likelihood ratio.

    Arrays are (side waves, flashes, candidates). The regressions are taken out of the flashes here, not of their sums.
    """
    op, number, reduce = graph.op, graph.number, graph.reduce
    x, y, squared = _offsets(graph, steps)
    inverse = op("Reciprocal", op("Max", squared, number(1)))
    root = op("Sqrt", inverse)
    sideways = op("Mul", inverse, op("Sqrt", root))
    near = op("Mul", op("Min", squared, number(1)), op("Mul", inverse, root))
    fields = (near, op("Mul", x, sideways), op("Mul", y, sideways))
    regressors = op("Concat", *(op("Unsqueeze", op("MatMul", "lit", own), graph.axes(0)) for own in fields), axis=0)

    softened = op("Add", op("Unsqueeze", distance, graph.axes(1)), number(TAIL))
    weight = op("Div", op("Mul", counted, number(TAIL + 1)), softened)
    total = op("Add", reduce("Sum", weight, 0), number(1e-6))

    def centred(values: str, flashes: int) -> str:
        return op("Sub", values, op("Div", reduce("Sum", op("Mul", values, weight), flashes), total))

    regressors, lit = centred(regressors, 1), centred("lit", 0)
    weighted_lit = op("Mul", lit, weight)
    with_lit = reduce("Sum", op("Mul", regressors, weighted_lit), 1)
    slope = op("Div", with_lit, op("Add", reduce("Sum", op("Mul", lit, weighted_lit), 0), number(places.LIT_RIDGE)))
    residual = op("Mul", op("Sub", regressors, op("Mul", slope, lit)), weight)

    scores = op("MatMul", op("Flatten", epochs), graph.constant("side_weights", sides.weights))
    observed = op("Unsqueeze", op("Transpose", scores), graph.axes(2))
    gram = graph.constant("side_gram", sides.gram)
    expected = op("Transpose", op("MatMul", gram, op("Transpose", regressors, perm=[1, 0, 2])), perm=[1, 0, 2])
    terms = op("Mul", residual, op("Sub", observed, op("Mul", expected, number(0.5))))
    return op("ReduceSum", terms, graph.axes(0, 1), keepdims=0)


def _field_odds(graph: GraphBuilder, sides: places.FrozenSides, steps: str, counted: str) -> str:
    """(1,), as :attr:`places.RunningSides.odds`."""
    op, number, reduce = graph.op, graph.number, graph.reduce
    weights = op("Div", "lit", op("Max", reduce("Sum", "lit", 1), number(1)))
    mean = op("MatMul", weights, steps)
    variance = op("Sub", op("MatMul", weights, op("Mul", steps, steps)), op("Mul", mean, mean))
    is_narrow = op("Less", reduce("Min", variance, 1), number(places.LINE_WIDTH))
    is_long = op("Greater", reduce("Max", variance, 1), number(places.LINE_WIDTH))
    lines = op("Cast", op("And", is_narrow, is_long), to=onnx.TensorProto.FLOAT)
    others = op("Sub", number(1), op("Div", reduce("Sum", lines, 0, keep=False), _count(graph, counted)))
    return op("Sub", graph.constant("side_odds", sides.odds), op("Mul", others, number(places.DOUBT)))


def _if_field_holds(graph: GraphBuilder, evidence: str, odds: str, has_places: str) -> str:
    """As :func:`places.if_field_holds`, up to a constant. Without places, the evidence stands as it is."""
    op = graph.op
    relative = op("Sub", evidence, graph.reduce("Max", evidence, 0))
    total = op("Add", op("Sub", relative, op("Log", graph.reduce("Mean", op("Exp", relative), 0))), odds)
    # A softplus that cannot overflow in any runtime.
    mixed = op("Add", op("Relu", total), op("Softplus", op("Neg", op("Abs", total))))
    return op("Where", has_places, mixed, evidence)
