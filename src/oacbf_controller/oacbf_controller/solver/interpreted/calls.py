"""Calls a problem's CasADi functions on batches of NumPy rows."""

from typing import Any

import casadi as ca
import numpy as np


class Calls:
    """`calls(name, *arguments)` gives each output as (batch, size). Arguments broadcast.

    A function that takes the parameters gets those in `parameters`.
    """

    def __init__(self, functions: dict[str, ca.Function]) -> None:
        self._functions = functions
        self._buffers: dict[tuple[str, int], Any] = {}
        self.parameters = np.zeros(0)

    def __call__(self, name: str, *arguments: Any) -> list[np.ndarray]:
        function = self._functions[name]
        given = (*arguments, self.parameters)[: function.n_in()]
        shaped = [np.reshape(a, (-1, function.numel_in(i))) for i, a in enumerate(given)]
        sizes = [len(argument) for argument in shaped]
        batch = min(sizes) and max(sizes)
        if batch == 0:
            return [np.zeros((0, function.numel_out(i))) for i in range(function.n_out())]
        if (name, batch) not in self._buffers:
            if len(self._buffers) > 200:
                self._buffers.clear()
            self._buffers[name, batch] = _bind(function, batch)
        inputs, outputs, evaluate, _ = self._buffers[name, batch]
        for room, argument in zip(inputs, shaped, strict=True):
            room[...] = argument
        evaluate()
        return [output.copy() for output in outputs]

    def one(self, name: str, *arguments: Any) -> np.ndarray:
        """The first output for a single set of arguments."""
        return np.asarray(self(name, *arguments)[0][0])


def _bind(function: ca.Function, batch: int) -> tuple[Any, ...]:
    mapped = function.map(batch)
    buffer, evaluate = mapped.buffer()
    inputs = [np.zeros((batch, function.numel_in(i))) for i in range(function.n_in())]
    outputs = [np.zeros((batch, function.numel_out(i))) for i in range(function.n_out())]
    for i, array in enumerate(inputs):
        buffer.set_arg(i, array.reshape(-1).data)
    for i, array in enumerate(outputs):
        buffer.set_res(i, array.reshape(-1).data)
    return inputs, outputs, evaluate, (buffer, mapped)
