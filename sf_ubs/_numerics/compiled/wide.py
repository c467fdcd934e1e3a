"""Numbers of one to four doubles, alone or on vector lanes, as Numba values with `+ - * /`.

A kernel that is written with these is compiled once for each number type that it is given. In
NumPy, a complex number of k doubles is a string of bytes: its real limbs, then its imaginary ones.
The functions that have a body serve a kernel that runs uncompiled, on numbers of gmpy2.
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
    register_model,
    type_callable,
)

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled import limbs
from sf_ubs._numerics.compiled.limbs import Limbs

INDEX = ir.IntType(32)


class Wide(types.Type):
    """`lanes` real or complex numbers of `limbs` doubles each."""

    def __init__(self, limbs: int, lanes: int, is_complex: bool) -> None:
        self.limbs, self.lanes, self.is_complex = limbs, lanes, is_complex
        super().__init__(name=f"Wide({limbs}, {lanes}, {is_complex})")

    @property
    def limb_type(self) -> Any:
        return ir.VectorType(ir.DoubleType(), self.lanes) if self.lanes > 1 else ir.DoubleType()

    def can_convert_from(self, context: Any, other: Any) -> Any:
        fits = isinstance(other, Wide | types.Number) and widest(self, other) == self
        return Conversion.safe if fits else None


@register_model(Wide)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Wide) -> None:
        count = kind.limbs * (1 + kind.is_complex)
        super().__init__(manager, kind, ir.ArrayType(kind.limb_type, count))


def number_type(limbs: int, lanes: int, is_complex: bool) -> Any:
    """Numba's own type where it has one."""
    if limbs > 1 or lanes > 1:
        return Wide(limbs, lanes, is_complex)
    return types.complex128 if is_complex else types.float64


def shape_of(kind: Any) -> tuple[int, int, bool]:
    """The arguments of `number_type` for any type of number."""
    if isinstance(kind, Wide):
        return kind.limbs, kind.lanes, kind.is_complex
    return 1, 1, isinstance(kind, types.Complex)


def widest(*kinds: Any) -> Any:
    return number_type(*map(max, zip(*map(shape_of, kinds))))


def parts(context: Any, builder: Any, kind: Any, value: Any, lanes: int) -> tuple[Limbs, Limbs]:
    """The limbs of the real and of the imaginary part, with a single number spread over `lanes`."""
    count, own_lanes, is_complex = shape_of(kind)
    if not isinstance(kind, Wide):
        value = context.cast(builder, value, kind, number_type(1, 1, is_complex))
    found = [value]
    if isinstance(kind, Wide) or is_complex:
        found = [builder.extract_value(value, index) for index in range(count * (1 + is_complex))]
    if own_lanes < lanes:
        empty, first = (
            ir.VectorType(ir.DoubleType(), lanes)(None),
            ir.VectorType(INDEX, lanes)(None),
        )
        vectors = (builder.insert_element(empty, limb, INDEX(0)) for limb in found)
        found = [builder.shuffle_vector(vector, vector, first) for vector in vectors]
    return found[:count], found[count:]


def joined(context: Any, builder: Any, kind: Any, real: Limbs, imaginary: Limbs = ()) -> Any:
    """The value of this type with these limbs. Missing limbs are zero."""
    if kind == types.float64:
        return real[0]
    value = context.get_value_type(kind)(None)
    for start, own in ((0, real), (shape_of(kind)[0], imaginary)):
        for index, limb in enumerate(own, start):
            value = builder.insert_value(value, limb, index)
    return value


@lower_cast(types.Number, Wide)
@lower_cast(Wide, Wide)
def _widened(context: Any, builder: Any, source: Any, target: Wide, value: Any) -> Any:
    return joined(context, builder, target, *parts(context, builder, source, value, target.lanes))


def _arithmetic(*signs: int) -> Callable[..., Any]:
    """The code for Σ sign · argument, where the sign 0 multiplies an argument by the next."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Sequence[Any]) -> Any:
        count, lanes, is_complex = shape_of(signature.return_type)
        values = (parts(context, builder, *pair, lanes) for pair in zip(signature.args, arguments))
        addends: tuple[list[Limbs], list[Limbs]] = [], []
        products: tuple[list[Any], list[Any]] = [], []
        for sign in signs:
            a, b = next(values)
            if sign:
                for own, part in zip(addends, (a, b)):
                    own.append(part if sign > 0 else limbs.negated(builder, part))
                continue
            c, d = next(values)
            products[0].extend(((a, c), (limbs.negated(builder, b), d)))
            products[1].extend(((a, d), (b, c)))
        sums = [limbs.sum_of_products(builder, count, *pair) for pair in zip(addends, products)]
        return joined(context, builder, signature.return_type, *sums[: 1 + is_complex])

    return emit


def _define(operations: Sequence[Any], *signs: int) -> None:
    def result_type(*kinds: Any) -> Any:
        are_numbers = all(isinstance(kind, Wide | types.Number) for kind in kinds)
        return widest(*kinds) if are_numbers and any(isinstance(k, Wide) for k in kinds) else None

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
    """`left * right + addend`, rounded once."""
    return widest(left, right, addend)(left, right, addend), _arithmetic(0, 1)


@intrinsic
def two_products(typing: Any, a: Any, b: Any, c: Any, d: Any, addend: Any = None) -> Any:
    """`a * b + c * d`, plus any `addend`, rounded once."""
    if isinstance(addend, Wide | types.Number):
        return widest(a, b, c, d, addend)(a, b, c, d, addend), _arithmetic(0, 0, 1)
    return widest(a, b, c, d)(a, b, c, d, types.Omitted(None)), _arithmetic(0, 0)


def _rearranged(
    result: Callable[[int, int, bool], Any], pick: Callable[[Any, Limbs, Limbs], Sequence[Limbs]]
) -> Any:
    """A function that only moves limbs: `pick` takes the builder and both parts."""

    @intrinsic
    def function(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            own = parts(context, builder, value, arguments[0], 1)
            return joined(context, builder, signature.return_type, *pick(builder, *own))

        return result(*shape_of(value))(value), emit

    return function


_real = _rearranged(lambda k, lanes, _: number_type(k, lanes, False), lambda _, a, b: [a])
_imaginary = _rearranged(lambda k, lanes, _: number_type(k, lanes, False), lambda _, a, b: [b])
_conjugated = _rearranged(number_type, lambda builder, a, b: [a, limbs.negated(builder, b)])
_leading = _rearranged(
    lambda _, *rest: number_type(1, *rest),
    lambda builder, *both: [limbs.rounded(builder, part) for part in both],
)
_one = _rearranged(lambda k, *_: number_type(k, 1, False), lambda *_: [[ir.DoubleType()(1.0)]])
# Of a real number, to a double's digits.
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
    """Gives a function of one number the body `compiled`(its type) in a kernel."""

    def register(function: Any) -> Any:
        options = {"error_model": "numpy", "forceinline": True}
        overload(function, jit_options=options, strict=False)(compiled)
        return function

    return register


@intrinsic
def _reinterpreted(typing: Any, array: Any) -> Any:
    result = array.copy(dtype=number_type(array.dtype.count // 16, 1, True))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return retyped(context, builder, array, result, arguments[0])

    return result(array), emit


def retyped(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    """An array whose memory is read as another type of number. Its shape does not change."""
    old, new = context.make_array(source)(context, builder, value), context.make_array(target)
    view = new(context, builder)
    for name in ("meminfo", "parent", "nitems", "itemsize", "shape", "strides"):
        setattr(view, name, getattr(old, name))
    view.data = builder.bitcast(old.data, view.data.type)
    context.nrt.incref(builder, source, value)
    return view._getvalue()


@_compiled_as(
    lambda array: (
        (lambda array: _reinterpreted(array))
        if isinstance(array.dtype, types.CharSeq)
        else (lambda array: array)
    )
)
def numbers(array: Array) -> Array:
    """The array with numbers for its entries, where it has bytes."""
    return array


@_compiled_as(lambda value: lambda value: _leading(value))
def leading(value: Any) -> Any:
    """The number to about a double's digits."""
    return value


@_compiled_as(lambda value: lambda value: _conjugated(value))
def conjugated(value: Any) -> Any:
    return gmpy2.mpc(value.real, -value.imag)


@_compiled_as(lambda value: lambda value: math.log(value))
def rough_log(value: Any) -> Any:
    """The logarithm of a positive `leading` number."""
    return float(gmpy2.log(value))


@_compiled_as(lambda value: lambda value: math.exp(value))
def rough_exp(value: Any) -> Any:
    """e^`value` in the range of a `leading` number."""
    return gmpy2.exp(value)


@_compiled_as(lambda value: lambda value: _one(value))
def one_like(value: Any) -> Any:
    """The real number 1, with as many digits as `value`."""
    return gmpy2.mpfr(1)


def _limb_count(value: Any) -> Any:
    count = shape_of(value)[0]
    return lambda value: count


@_compiled_as(_limb_count)
def limb_count(value: Any) -> int:
    raise NotImplementedError("Only a compiled number has limbs.")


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
    """1/√`value`."""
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


def _exp_minus_one(value: Any, size: Any) -> Any:
    def exp_minus_one(value: Any, size: float) -> Any:
        halvings = max(math.frexp(size)[1] + 6, 0)
        small = value * math.ldexp(1.0, -halvings)
        # Horner's rule on n! times the series, whose coefficients n!/j! are then whole numbers.
        total, factor = small, one_like(small)
        for order in range(1 + 6 * limb_count(value), 1, -1):
            factor = factor * order
            total = (total + factor) * small
        total = total * inverse_root(factor * factor)
        for _ in range(halvings):
            total = total * (total + 2.0)
        return total

    return exp_minus_one


@_compiled_as(_exp_minus_one)
def exp_minus_one(value: Any, size: float) -> Any:
    """e^`value` − 1, which keeps its digits near 0. `size` is at least |`value`| in every lane."""
    return gmpy2.expm1(value)


def _exponential(value: Any) -> Any:
    def exponential(value: Any) -> Any:
        # The sum with 1 would lose a small result, so that is taken as the reciprocal of a large.
        size = abs(leading(value))
        if leading(value).real < -1:
            return 1.0 / (exp_minus_one(-value, size) + 1.0)
        return exp_minus_one(value, size) + 1.0

    return exponential if isinstance(value, Wide) else lambda value: np.exp(value)


@_compiled_as(_exponential)
def exponential(value: Any) -> Any:
    return gmpy2.exp(value)
