"""Split an operator's trainable arrays into real scalars, and put them together again.

PennyLane's interfaces to Autograd, PyTorch and JAX take a device's derivatives only in real
scalars. A value is traced if one of those libraries is following it in order to differentiate.
"""

import copy
import math
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters

from sf_ubs._model.matrices import TOLERANCE

# A matrix of 32-bit numbers may be this far from unitary.
_SINGLE_TOLERANCE = 1e-4
# A matrix may be this far from unitary once a numerical derivative has shifted an entry.
_SHIFTED_TOLERANCE = 1e-2


class Origin(NamedTuple):
    """An origin says where a real scalar stood in the operator before that was split.

    Attributes:
        index_in_data: The number of the operator's parameter.
        entry: The position in that parameter's flattened array.
        imaginary: Whether the scalar is the imaginary part of that entry.
    """

    index_in_data: int
    entry: int = 0
    imaginary: bool = False


class _Split(NamedTuple):
    """This says how an array is split into real scalars.

    Attributes:
        shape: The shape of the array.
        parts: 1 for a real array, or 2 for a complex one, whose real parts all come first.
    """

    shape: tuple[int, ...]
    parts: int


class Unpacked(Operator):
    """This operator stands in for one whose traced arrays have been split into real scalars.

    `template` is the original operator with zeros for its parameters. `layout` says how each
    parameter is split, and holds None for one that is left whole. `tolerance` is how far the
    operator's matrix may be from a valid one.
    """

    grad_method = "F"

    def __init__(
        self,
        *data: Any,
        wires: Any,
        template: Operator,
        layout: tuple[_Split | None, ...],
        tolerance: float,
    ) -> None:
        self.hyperparameters.update(template=template, layout=layout, tolerance=tolerance)
        super().__init__(*data, wires=wires)
        # PennyLane would parse a name with brackets as that of a symbolic operator.
        self.name = f"Unpacked{template.name}"

    def queue(self, context: Any = None) -> Operator:
        """Keep the stand-in out of any circuit that PennyLane is recording."""
        return self

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: Any = None
    ) -> str:
        return base_label or self.hyperparameters["template"].name


def is_traced(value: Any) -> bool:
    """Tell whether an interface is tracing `value`.

    A plain PennyLane tensor is not traced, even if it is marked with `requires_grad`.
    """
    return not isinstance(value, np.ndarray | float | int) and qml.math.requires_grad(value)


def tolerance_of(op: Any) -> float:
    """Return how far the matrix of `op` may be from a valid one, given its precision."""
    if isinstance(op, Unpacked):
        return op.hyperparameters["tolerance"]
    matrices = (value for value in op.data if getattr(value, "ndim", 0) == 2)
    has_32_bits = any(str(matrix.dtype).endswith(("float32", "complex64")) for matrix in matrices)
    return _SINGLE_TOLERANCE if has_32_bits else TOLERANCE


def is_shifted(op: Any) -> bool:
    """Tell whether a numerical derivative may have shifted the entries of the arrays of `op`."""
    return tolerance_of(op) == _SHIFTED_TOLERANCE


def shiftable(op: Any) -> Any:
    """Return `op` with a tolerance that lets a numerical derivative shift its matrix entries."""
    if isinstance(op, Unpacked):
        op = copy.copy(op)
        op._hyperparameters = {**op.hyperparameters, "tolerance": _SHIFTED_TOLERANCE}
    return op


def _split(value: Any) -> _Split | None:
    """Return how `value` must be split, or None if it is not traced or is one real number."""
    if not is_traced(value):
        return None
    split = _Split(tuple(value.shape), 2 if "complex" in str(value.dtype) else 1)
    return None if split == ((), 1) else split


def unpacked(op: Any) -> Any:
    """Return `op` with its traced parameters as real scalars, and the others in NumPy.

    A sum or product of operators always becomes an `Unpacked`. A `qml.Tracker` would otherwise
    simplify it in place, which renumbers the parameters of the circuit.
    """
    layout = tuple(map(_split, op.data))
    data = []
    for value, split in zip(op.data, layout):
        if split is None:
            is_kept = is_traced(value) or qml.math.get_interface(value) == "numpy"
            data.append(value if is_kept else qml.math.unwrap([value])[0])
            continue
        parts = (qml.math.real(value), qml.math.imag(value)) if split.parts == 2 else (value,)
        for part in parts:
            data.extend(qml.math.reshape(part, (-1,)))
    if not any(layout) and not op.arithmetic_depth:
        unchanged = all(new is old for new, old in zip(data, op.data))
        return op if unchanged else bind_new_parameters(op, data)
    template = bind_new_parameters(op, [np.zeros(qml.math.shape(value)) for value in op.data])
    return Unpacked(
        *data, wires=op.wires, template=template, layout=layout, tolerance=tolerance_of(op)
    )


def origins(op: Any) -> list[Origin]:
    """Return the origin of each entry of `op.data`."""
    layout = op.hyperparameters["layout"] if isinstance(op, Unpacked) else [None] * len(op.data)
    return [
        Origin(index, entry, bool(part))
        for index, split in enumerate(layout)
        for part in range(split.parts if split else 1)
        for entry in range(math.prod(split.shape) if split else 1)
    ]


def packed(op: Any) -> Any:
    """Return the operator that `op` stands for, with its arrays put together again."""
    if not isinstance(op, Unpacked):
        return op
    data = iter(op.data)
    values = []
    for split in op.hyperparameters["layout"]:
        if split is None:
            values.append(next(data))
            continue
        parts = np.array([next(data) for _ in range(split.parts * math.prod(split.shape))])
        parts = parts.reshape(split.parts, *split.shape)
        values.append(parts[0] + 1j * parts[1] if split.parts == 2 else parts[0])
    with qml.QueuingManager.stop_recording():
        return bind_new_parameters(op.hyperparameters["template"], values)
