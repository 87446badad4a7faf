"""A network as a piece of ONNX graph, run by onnxruntime."""

from functools import cached_property
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper

PREFIX = "network/"
INPUT, OUTPUT = f"{PREFIX}epochs", f"{PREFIX}logits"
ACT_PREFIX = f"{PREFIX}act/"
"""Starts the names in the half of a network of acts that gives ``EVIDENCE``. That half reads no value of the other."""
LIT, TIMES, POSITIONS, EVIDENCE = (f"{ACT_PREFIX}{name}" for name in ("lit", "times", "positions", "evidence"))
MEMORY = f"{ACT_PREFIX}memory"
"""The name of the node that gives ``EVIDENCE``, if that may depend on earlier flashes."""
_ACT_INPUTS: dict[str, list] = {LIT: ["flashes", "candidates"], TIMES: ["flashes"], POSITIONS: ["candidates", 2]}
OPSET, IR_VERSION = 18, 9  # old enough for the runtimes of game engines and browsers
PLAIN_OPSET = 15  # for a graph without a network: the newest that every release of Unity documents
_BATCH = 64  # onnxruntime keeps the memory of its largest batch for good


def open_session(serialized: bytes) -> Any:
    """One thread: it is the fastest for single flashes, and gives the same numbers on any count of cores."""
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    return onnxruntime.InferenceSession(serialized, options, providers=["CPUExecutionProvider"])


class OnnxNetwork:
    """A serialized model from ``INPUT`` (flashes, channels, samples) to ``OUTPUT`` (flashes,).

    A network of acts also gives the further ``EVIDENCE`` (flashes, candidates), from ``INPUT`` and its ``act_inputs``.
    Every name in it starts with ``PREFIX``, which is how it is found again inside a whole decoder's graph.
    """

    def __init__(self, serialized: bytes) -> None:
        self.serialized = serialized

    @cached_property
    def _graph(self) -> Any:
        return onnx.load_model_from_string(self.serialized).graph

    @cached_property
    def act_inputs(self) -> list[str]:
        """Those of ``LIT``, ``TIMES`` and ``POSITIONS`` that it reads."""
        return [value.name for value in self._graph.input if value.name in _ACT_INPUTS]

    @cached_property
    def takes_acts(self) -> bool:
        return any(value.name == EVIDENCE for value in self._graph.output)

    @cached_property
    def has_memory(self) -> bool:
        return any(node.name == MEMORY for node in self._graph.node)

    def half(self, *, of_acts: bool) -> tuple[list, list]:
        """The nodes and the initializers that give ``EVIDENCE``, or else those that give ``OUTPUT``."""
        nodes = [node for node in self._graph.node if node.name.startswith(ACT_PREFIX) == of_acts]
        return nodes, [tensor for tensor in self._graph.initializer if tensor.name.startswith(ACT_PREFIX) == of_acts]

    def _open_half(self, *, of_acts: bool) -> Any:
        """A session of its own for each half, since onnxruntime runs every node whichever output is asked for."""
        _, n_channels, n_times = (axis.dim_value for axis in self._graph.input[0].type.tensor_type.shape.dim)
        return open_session(make_network(*self.half(of_acts=of_acts), n_channels, n_times).serialized)

    @cached_property
    def _flash_session(self) -> Any:
        return self._open_half(of_acts=False)

    @cached_property
    def _act_session(self) -> Any:
        return self._open_half(of_acts=True)

    def __call__(self, epochs: np.ndarray) -> np.ndarray:
        if len(epochs) > _BATCH:
            return np.concatenate([self(epochs[start : start + _BATCH]) for start in range(0, len(epochs), _BATCH)])
        return self._flash_session.run(None, {INPUT: np.ascontiguousarray(epochs, np.float32)})[0]

    def further_evidence(
        self, epochs: np.ndarray, lit: np.ndarray, times: np.ndarray, positions: np.ndarray
    ) -> np.ndarray:
        given = {INPUT: epochs, LIT: lit, TIMES: times, POSITIONS: positions}
        feeds = {name: np.ascontiguousarray(given[name], np.float32) for name in (INPUT, *self.act_inputs)}
        return self._act_session.run(None, feeds)[0]

    def __reduce__(self) -> tuple:
        return OnnxNetwork, (self.serialized,)


def make_model(
    nodes: list, inputs: dict[str, list], outputs: dict[str, list], initializers: list, opset: int = OPSET
) -> Any:
    ends = [
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name, shape in side.items()]
        for side in (inputs, outputs)
    ]
    graph = helper.make_graph(nodes, "p300dl", ends[0], ends[1], initializer=initializers)
    return helper.make_model(
        graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=IR_VERSION, producer_name="p300dl"
    )


def make_network(nodes: list, initializers: list, n_channels: int, n_times: int) -> OnnxNetwork:
    """The nodes tell which inputs and outputs it has."""
    read = {name for node in nodes for name in node.input}
    made = {name for node in nodes for name in node.output}
    inputs: dict[str, list] = {INPUT: ["flashes", n_channels, n_times]}
    inputs |= {name: shape for name, shape in _ACT_INPUTS.items() if name in read}
    shapes = {OUTPUT: ["flashes"], EVIDENCE: ["flashes", "candidates"]}
    outputs = {name: shape for name, shape in shapes.items() if name in made}
    return OnnxNetwork(make_model(nodes, inputs, outputs, initializers).SerializeToString())
