"""Eight complex numbers in vector registers, as a Numba value with `+`, `-` and `*`.

The compiler does not vectorise the kernels' short complex loops by itself. In memory a value is
eight real parts followed by eight imaginary parts. LLVM splits the vectors on narrower processors.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sf_ubs._checks import Array
from sf_ubs._numerics.compilation import kernel

LANES = 8
BLOCK = 2 * LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="ComplexLanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _PAIR)


_LANES = _LanesType()


def _parts(builder: Any, value: Any) -> list[Any]:
    return [builder.extract_value(value, part) for part in (0, 1)]


def _joined(builder: Any, real: Any, imaginary: Any) -> Any:
    return builder.insert_value(builder.insert_value(_PAIR(ir.Undefined), real, 0), imaginary, 1)


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    first = builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())
    return [first, builder.gep(first, [_INDEX(1)])]


def _spread(builder: Any, number: Any) -> Any:
    vector = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, LANES)([0] * LANES))


def _fused(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    shape = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.fmuladd.v{LANES}f64")
    return builder.call(function, [left, right, addend])


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """The value held in `array[start : start + BLOCK]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        return _joined(builder, *(builder.load(at, align=8, typ=_VECTOR) for at in addresses))

    return _LANES(array, types.int64), emit


@intrinsic
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """Write `value` to `array[start : start + BLOCK]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        addresses = _addresses(context, builder, signature, arguments)
        for part, at in zip(_parts(builder, arguments[2]), addresses):
            builder.store(part, at, align=8)

    return types.void(array, types.int64, value), emit


@intrinsic
def lane(typing: Any, array: Any, position: Any) -> Any:
    """The one complex number whose real part is `array[position]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = context.make_complex(builder, types.complex128)
        number.real, number.imag = (
            builder.load(builder.bitcast(at, ir.DoubleType().as_pointer()), typ=ir.DoubleType())
            for at in _addresses(context, builder, signature, arguments)
        )
        return number._getvalue()

    return types.complex128(array, types.int64), emit


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """`number` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _joined(builder, *(_spread(builder, x) for x in _parts(builder, arguments[0])))

    return _LANES(types.complex128), emit


@intrinsic
def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend` in four fused operations."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (a, b), (c, d), (real, imaginary) = (_parts(builder, value) for value in arguments)
        real = _fused(builder, builder.fneg(b), d, _fused(builder, a, c, real))
        return _joined(builder, real, _fused(builder, b, c, _fused(builder, a, d, imaginary)))

    return _LANES(left, right, addend), emit


def _define(operation: Any, emit: Callable[..., tuple[Any, Any]]) -> None:
    @type_callable(operation)
    def result_type(typing: Any) -> Any:
        return lambda left, right: _LANES if left == right == _LANES else None

    @lower_builtin(operation, _LanesType, _LanesType)
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = (_parts(builder, value) for value in arguments)
        return _joined(builder, *emit(builder, *left, *right))


_define(operator.add, lambda builder, a, b, c, d: (builder.fadd(a, c), builder.fadd(b, d)))
_define(operator.sub, lambda builder, a, b, c, d: (builder.fsub(a, c), builder.fsub(b, d)))
_define(
    operator.mul,
    lambda builder, a, b, c, d: (
        _fused(builder, builder.fneg(b), d, builder.fmul(a, c)),
        _fused(builder, b, c, builder.fmul(a, d)),
    ),
)


@kernel
def position(index: int) -> int:
    """Where the real part of entry `index` of a row stands."""
    return index + (index & -LANES)


@kernel
def aligned(memory: Array) -> Array:
    """`memory` from its first cache-line boundary on; it loses fewer than LANES entries."""
    return memory[(-np.int64(memory.ctypes.data) >> 3) & (LANES - 1) :]
