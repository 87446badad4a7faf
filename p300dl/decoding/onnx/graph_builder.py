"""Writing an ONNX graph node by node."""

from collections.abc import Sequence
from functools import reduce as fold
from typing import Any

import numpy as np
from onnx import helper, numpy_helper

from p300dl.decoding.onnx.network import OPSET, OnnxNetwork

_AXES_AS_INPUT = 18  # the opset from which every reduction takes its axes as an input; ReduceSum always does


class Value(str):
    """The name of a value in a graph. Arithmetic on it adds nodes, so that a graph is written as its formulas are."""

    graph: "GraphBuilder"

    def __add__(self, other: Any) -> "Value":
        return self.graph.op("Add", self, other)

    def __sub__(self, other: Any) -> "Value":
        return self.graph.op("Sub", self, other)

    def __mul__(self, other: Any) -> "Value":
        return self.graph.op("Mul", self, other)

    def __truediv__(self, other: Any) -> "Value":
        return self.graph.op("Div", self, other)

    def __matmul__(self, other: Any) -> "Value":
        return self.graph.op("MatMul", self, other)


class GraphBuilder:
    """Each method returns the value that it made. Every name starts with ``prefix``."""

    def __init__(self, prefix: str = "", opset: int = OPSET) -> None:
        self.prefix, self.opset = prefix, opset
        self._shared: dict[str, Value] = {}
        self.nodes: list[Any] = []
        self.initializers: list[Any] = []

    def value(self, name: str) -> Value:
        """One that exists already, such as an input."""
        value = Value(name)
        value.graph = self
        return value

    def constant(self, name: str, value: Any, dtype: type = np.float32) -> Value:
        self.initializers.append(numpy_helper.from_array(np.asarray(value, dtype), self.prefix + name))
        return self.value(self.prefix + name)

    def op(self, kind: str, *inputs: str | float, out: str | None = None, **attributes: Any) -> Value:
        """A number among the ``inputs`` becomes a float32 constant."""
        name = f"{self.prefix}{kind.lower()}_{len(self.nodes)}"
        names = [one if isinstance(one, str) else self.number(one) for one in inputs]
        self.nodes.append(helper.make_node(kind, names, [out or name], name=name, **attributes))
        return self.value(out or name)

    def _once(self, name: str, value: Any, dtype: type) -> Value:
        if name not in self._shared:
            self._shared[name] = self.constant(name, value, dtype)
        return self._shared[name]

    def number(self, value: float) -> Value:
        return self._once(f"number_{value:.9g}", value, np.float32)

    def whole(self, value: int) -> Value:
        return self._once(f"whole_{value}", value, np.int64)

    def axes(self, *axes: int) -> Value:
        return self._once(f"axes_{'_'.join(map(str, axes))}", axes, np.int64)

    def reduce(self, kind: str, values: str, axis: int, *, keep: bool = True) -> Value:
        if kind == "Sum" or self.opset >= _AXES_AS_INPUT:
            return self.op(f"Reduce{kind}", values, self.axes(axis), keepdims=int(keep))
        return self.op(f"Reduce{kind}", values, axes=[axis], keepdims=int(keep))

    def total(self, terms: Sequence[str]) -> str:
        """A chain of ``Add``, since Unity reads a ``Sum`` of one input as twice that input."""
        return fold(lambda first, second: self.op("Add", first, second), terms)

    def clip(self, values: Value, name: str, limit: float | None) -> Value:
        if limit is None:
            return values
        return self.op("Clip", values, self.constant(f"{name}_low", -limit), self.constant(f"{name}_high", limit))

    def include(self, network: OnnxNetwork, *, of_acts: bool) -> None:
        """One half of a network. What it reads must have been made before."""
        nodes, initializers = network.half(of_acts=of_acts)
        self.nodes += nodes
        self.initializers += initializers
