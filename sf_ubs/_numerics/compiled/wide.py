"""Numbers of one to four doubles, alone or on vector lanes, as Numba values with `+ - * /`.

A kernel that is written with these is compiled once for each number type that it is given. In
NumPy, a complex number of k doubles is a string of bytes: its real limbs, then its imaginary ones.
A function under `_compiled_as` also has a Python body, for kernels that run uncompiled in gmpy2.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import gmpy2
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    overload,
    overload_attribute,
    register_jitable,
    register_model,
    type_callable,
)

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled import limbs
from sf_ubs._numerics.compiled.limbs import Limbs

INDEX = ir.IntType(32)
_INLINE = {"error_model": "numpy", "forceinline": True}


def limb_type(lanes: int) -> Any:
    return ir.VectorType(ir.DoubleType(), lanes) if lanes > 1 else ir.DoubleType()


class Wide(types.Type):
    """The Numba type of `lanes` real or complex numbers of `limbs` doubles each."""

    def __init__(self, limbs: int, lanes: int, is_complex: bool) -> None:
        self.limbs, self.lanes, self.is_complex = limbs, lanes, is_complex
        super().__init__(name=f"Wide({limbs}, {lanes}, {is_complex})")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        fits = isinstance(other, Wide | types.Number) and widest(self, other) == self
        return Conversion.safe if fits else None


@register_model(Wide)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, dtype: Wide) -> None:
        count = dtype.limbs * (1 + dtype.is_complex)
        super().__init__(manager, dtype, ir.ArrayType(limb_type(dtype.lanes), count))


def number_type(limbs: int, lanes: int, is_complex: bool) -> Any:
    """Return the Numba type of such numbers, which is a built-in one where that exists."""
    if limbs > 1 or lanes > 1:
        return Wide(limbs, lanes, is_complex)
    return types.complex128 if is_complex else types.float64


def shape_of(dtype: Any) -> tuple[int, int, bool]:
    """Return the limbs and the lanes of any type of number, and whether it is complex."""
    if isinstance(dtype, Wide):
        return dtype.limbs, dtype.lanes, dtype.is_complex
    return 1, 1, isinstance(dtype, types.Complex)


def widest(*dtypes: Any) -> Any:
    return number_type(*map(max, zip(*map(shape_of, dtypes))))


def parts(context: Any, builder: Any, dtype: Any, value: Any, lanes: int) -> tuple[Limbs, Limbs]:
    """Return the real and the imaginary limbs of `value`. A single number fills all `lanes`."""
    count, given_lanes, is_complex = shape_of(dtype)
    if not isinstance(dtype, Wide):
        value = context.cast(builder, value, dtype, number_type(1, 1, is_complex))
    pieces = [value]
    if isinstance(dtype, Wide) or is_complex:
        pieces = [builder.extract_value(value, index) for index in range(count * (1 + is_complex))]
    if given_lanes < lanes:
        first_lane = ir.VectorType(INDEX, lanes)(None)
        vectors = (builder.insert_element(limb_type(lanes)(None), x, INDEX(0)) for x in pieces)
        pieces = [builder.shuffle_vector(vector, vector, first_lane) for vector in vectors]
    return pieces[:count], pieces[count:]


def joined(context: Any, builder: Any, dtype: Any, real: Limbs, imaginary: Limbs = ()) -> Any:
    """Return the number of type `dtype` that has these limbs. Missing limbs are zero."""
    if dtype == types.float64:
        return real[0]
    value = context.get_value_type(dtype)(None)
    for start, part in ((0, real), (shape_of(dtype)[0], imaginary)):
        for index, limb in enumerate(part, start):
            value = builder.insert_value(value, limb, index)
    return value


@lower_cast(types.Number, Wide)
@lower_cast(Wide, Wide)
def _widened(context: Any, builder: Any, source: Any, target: Wide, value: Any) -> Any:
    return joined(context, builder, target, *parts(context, builder, source, value, target.lanes))


def _arithmetic(*signs: int) -> Callable[..., Any]:
    """Return an emitter of Σ sign · argument. The sign 0 multiplies an argument by the next."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Sequence[Any]) -> Any:
        count, lanes, is_complex = shape_of(signature.return_type)
        values = (parts(context, builder, *pair, lanes) for pair in zip(signature.args, arguments))
        addends: tuple[list[Limbs], list[Limbs]] = [], []
        products: tuple[list[Any], list[Any]] = [], []
        for sign in signs:
            a, b = next(values)
            if sign:
                for terms, part in zip(addends, (a, b)):
                    terms.append(part if sign > 0 else limbs.negated(builder, part))
                continue
            c, d = next(values)
            products[0].extend(((a, c), (limbs.negated(builder, b), d)))
            products[1].extend(((a, d), (b, c)))
        sums = [limbs.sum_of_products(builder, count, *pair) for pair in zip(addends, products)]
        return joined(context, builder, signature.return_type, *sums[: 1 + is_complex])

    return emit


def _define(operations: Sequence[Any], *signs: int) -> None:
    """Teach Numba these operators on `Wide` numbers, as the `_arithmetic` of `signs`."""

    def result_type(*dtypes: Any) -> Any:
        are_numbers = all(isinstance(dtype, Wide | types.Number) for dtype in dtypes)
        return widest(*dtypes) if are_numbers and any(isinstance(k, Wide) for k in dtypes) else None

    for operation in operations:
        if signs == (-1,):
            type_callable(operation)(lambda _: lambda value: result_type(value))
            lower_builtin(operation, Wide)(_arithmetic(*signs))
            continue
        type_callable(operation)(lambda _: lambda left, right: result_type(left, right))
        for pair in ((Wide, Wide), (Wide, types.Number), (types.Number, Wide)):
            lower_builtin(operation, *pair)(_arithmetic(*signs))


_define((operator.add, operator.iadd), 1, 1)
_define((operator.sub, operator.isub), 1, -1)
_define((operator.mul, operator.imul), 0)
_define((operator.neg,), -1)


@intrinsic
def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """Return `left * right + addend`, rounded once."""
    return widest(left, right, addend)(left, right, addend), _arithmetic(0, 1)


@intrinsic
def two_products(typing: Any, a: Any, b: Any, c: Any, d: Any, addend: Any = None) -> Any:
    """Return `a * b + c * d`, plus any `addend`, rounded once."""
    if isinstance(addend, Wide | types.Number):
        return widest(a, b, c, d, addend)(a, b, c, d, addend), _arithmetic(0, 0, 1)
    return widest(a, b, c, d)(a, b, c, d, types.Omitted(None)), _arithmetic(0, 0)


def _rearranged(
    result: Callable[[int, int, bool], Any], pick: Callable[[Any, Limbs, Limbs], Sequence[Limbs]]
) -> Any:
    """Make a compiled function of one number, whose result has the limbs that `pick` gives.

    `result` turns the argument's `shape_of` into the result's type. `pick` takes the builder and
    the argument's real and imaginary limbs.
    """

    @intrinsic
    def function(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            given = parts(context, builder, value, arguments[0], 1)
            return joined(context, builder, signature.return_type, *pick(builder, *given))

        return result(*shape_of(value))(value), emit

    return function


_real = _rearranged(lambda k, lanes, _: number_type(k, lanes, False), lambda _, a, b: [a])
_imaginary = _rearranged(lambda k, lanes, _: number_type(k, lanes, False), lambda _, a, b: [b])
_conjugated = _rearranged(number_type, lambda builder, a, b: [a, limbs.negated(builder, b)])
_leading = _rearranged(
    lambda _, *shape: number_type(1, *shape),
    lambda builder, *both: [limbs.rounded(builder, part) for part in both],
)
_one = _rearranged(lambda k, *_: number_type(k, 1, False), lambda *_: [[ir.DoubleType()(1.0)]])
# These give the square root and the reciprocal of a real number, to a double's digits.
rough_root = _rearranged(
    lambda _, lanes, __: number_type(1, lanes, False),
    lambda builder, a, _: [[limbs.call(builder, "sqrt", a[0])]],
)
rough_reciprocal = _rearranged(
    lambda _, lanes, __: number_type(1, lanes, False),
    lambda builder, a, _: [[builder.fdiv(a[0].type(1.0), a[0])]],
)
overload_attribute(Wide, "real")(lambda value: lambda value: _real(value))
overload_attribute(Wide, "imag")(lambda value: lambda value: _imaginary(value))


def _compiled_as(compiled: Callable[..., Any]) -> Callable[[Any], Any]:
    """Make kernels replace the decorated function by what `compiled` returns for its types."""

    def register(function: Any) -> Any:
        overload(function, jit_options=_INLINE, strict=False)(compiled)
        return function

    return register


def retyped(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit a view of the first argument, an array, with the same shape and the result's type."""
    old = context.make_array(signature.args[0])(context, builder, arguments[0])
    view = context.make_array(signature.return_type)(context, builder)
    for name in ("meminfo", "parent", "nitems", "itemsize", "shape", "strides"):
        setattr(view, name, getattr(old, name))
    view.data = builder.bitcast(old.data, view.data.type)
    context.nrt.incref(builder, signature.args[0], arguments[0])
    return view._getvalue()


@intrinsic
def _reinterpreted(typing: Any, array: Any) -> Any:
    return array.copy(dtype=number_type(array.dtype.count // 16, 1, True))(array), retyped


@_compiled_as(
    lambda array: (
        (lambda array: _reinterpreted(array))
        if isinstance(array.dtype, types.CharSeq)
        else (lambda array: array)
    )
)
def numbers(array: Array) -> Array:
    """Return `array` with its strings of bytes, if it has any, viewed as `Wide` numbers."""
    return array


@_compiled_as(lambda value: lambda value: _leading(value))
def leading(value: Any) -> Any:
    """Return `value` to about a double's digits."""
    return value


@_compiled_as(lambda value: lambda value: _conjugated(value))
def conjugated(value: Any) -> Any:
    return gmpy2.mpc(value.real, -value.imag)


@_compiled_as(lambda value: lambda value: math.log(value))
def rough_log(value: Any) -> Any:
    """Return the logarithm of a positive number that `leading` has rounded."""
    return float(gmpy2.log(value))


@_compiled_as(lambda value: lambda value: math.exp(value))
def rough_exp(value: Any) -> Any:
    """Return e^`value` as the type of number that `leading` gives."""
    return gmpy2.exp(value)


@_compiled_as(lambda value: lambda value: _one(value))
def one_like(value: Any) -> Any:
    """Return the real number 1, with as many digits as `value`."""
    return gmpy2.mpfr(1)


@intrinsic
def limb_count(typing: Any, value: Any) -> Any:
    count = shape_of(value)[0]
    return types.int64(value), lambda context, *_: context.get_constant(types.int64, count)


def _rough_inverse_root(value: Any) -> Any:
    if shape_of(value)[2]:
        return lambda value: 1 / np.sqrt(leading(value))
    return lambda value: rough_reciprocal(rough_root(value))


@_compiled_as(_rough_inverse_root)
def rough_inverse_root(value: Any) -> Any:
    return gmpy2.sqrt(value) ** -1


def _inverse_root(value: Any) -> Any:
    def inverse_root(value: Any) -> Any:
        # Each of Newton's steps with this rough slope gains one limb.
        rough = rough_inverse_root(value)
        root = 0.0 * value + rough
        for _ in range(limb_count(value) - 1):
            root = multiply_add(multiply_add(-value, root * root, 1.0), 0.5 * rough, root)
        return root

    return inverse_root if shape_of(value)[0] > 1 else lambda value: rough_inverse_root(value)


@_compiled_as(_inverse_root)
def inverse_root(value: Any) -> Any:
    """Return 1/√`value`."""
    return rough_inverse_root(value)


@overload(operator.truediv, jit_options={"error_model": "numpy"})
def _quotient(top: Any, bottom: Any) -> Any:
    def quotient(top: Any, bottom: Any) -> Any:
        rough = 1 / leading(bottom)
        result = top * rough + 0.0 * bottom
        for _ in range(limb_count(result) - 1):
            result = multiply_add(multiply_add(-bottom, result, top), rough, result)
        return result

    return quotient if isinstance(top, Wide) or isinstance(bottom, Wide) else None


@register_jitable(**_INLINE)
def exp_minus_one(value: Any, size: float) -> Any:
    """Return e^`value` − 1, accurate near 0 too. `size` is at least |`value`| in every lane."""
    halvings = max(math.frexp(size)[1] + 6, 0)
    small = value * math.ldexp(1.0, -halvings)
    # Horner's rule sums n! times the series, whose coefficients n!/j! are then whole numbers.
    total, factor = small, one_like(small)
    for order in range(1 + 6 * limb_count(value), 1, -1):
        factor = factor * order
        total = (total + factor) * small
    total = total * inverse_root(factor * factor)
    for _ in range(halvings):
        total = total * (total + 2.0)
    return total


def _exponential(value: Any) -> Any:
    def exponential(value: Any) -> Any:
        # Adding 1 would lose a small result, so that is taken as the reciprocal of a large one.
        size = abs(leading(value))
        if leading(value).real < -1:
            return 1.0 / (exp_minus_one(-value, size) + 1.0)
        return exp_minus_one(value, size) + 1.0

    return exponential if isinstance(value, Wide) else lambda value: np.exp(value)


@_compiled_as(_exponential)
def exponential(value: Any) -> Any:
    return gmpy2.exp(value)
