"""Writing an ONNX graph node by node."""

from functools import reduce as fold
from typing import Any

import numpy as np
from onnx import helper, numpy_helper

from p300dl.decoding.onnx.network import OPSET

_AXES_AS_INPUT = 18  # the opset from which every reduction takes its axes as an input; ReduceSum always does


class GraphBuilder:
    """Each method returns the name of the value that it made. Every name starts with ``prefix``."""

    def __init__(self, prefix: str = "", opset: int = OPSET) -> None:
        self.prefix, self.opset = prefix, opset
        self._shared: dict[str, str] = {}
        self.nodes: list[Any] = []
        self.initializers: list[Any] = []

    def constant(self, name: str, value: Any, dtype: type = np.float32) -> str:
        self.initializers.append(numpy_helper.from_array(np.asarray(value, dtype), self.prefix + name))
        return self.prefix + name

    def op(self, kind: str, *inputs: str, out: str | None = None, **attributes: Any) -> str:
        name = f"{self.prefix}{kind.lower()}_{len(self.nodes)}"
        self.nodes.append(helper.make_node(kind, inputs, [out or name], name=name, **attributes))
        return out or name

    def _once(self, name: str, value: Any, dtype: type) -> str:
        if name not in self._shared:
            self._shared[name] = self.constant(name, value, dtype)
        return self._shared[name]

    def number(self, value: float) -> str:
        return self._once(f"number_{value:.9g}", value, np.float32)

    def whole(self, value: int) -> str:
        return self._once(f"whole_{value}", value, np.int64)

    def axes(self, *axes: int) -> str:
        return self._once(f"axes_{'_'.join(map(str, axes))}", axes, np.int64)

    def reduce(self, kind: str, values: str, axis: int, *, keep: bool = True) -> str:
        if kind == "Sum" or self.opset >= _AXES_AS_INPUT:
            return self.op(f"Reduce{kind}", values, self.axes(axis), keepdims=int(keep))
        return self.op(f"Reduce{kind}", values, axes=[axis], keepdims=int(keep))

    def total(self, terms: list[str]) -> str:
        """A chain of ``Add``, since Unity reads a ``Sum`` of one input as twice that input."""
        return fold(lambda first, second: self.op("Add", first, second), terms)

    def clip(self, values: str, name: str, limit: float | None) -> str:
        if limit is None:
            return values
        return self.op("Clip", values, self.constant(f"{name}_low", -limit), self.constant(f"{name}_high", limit))
