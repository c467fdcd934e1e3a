"""Arithmetic that works alike in double, extended and multiple precision.

Whoever computes is handed a `Precision`, which makes the arrays and applies the functions that
NumPy lacks for them. Sums and products of those arrays must be taken inside its `working()` block.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from fractions import Fraction
from types import ModuleType
from typing import Any

import gmpy2
import numpy as np
from numpy.typing import ArrayLike

from sf_ubs._checks import Array


class Precision:
    """Complex numbers of a type that NumPy has."""

    # The module whose cos, cosh and sqrt take one real number of this precision.
    functions: ModuleType = math
    # The time of one multiply-add in an array.
    operation_seconds = 1e-8

    def __init__(self, dtype: type[np.complexfloating]) -> None:
        self.dtype: type = dtype
        self.bits = np.finfo(dtype).nmant + 1
        self.number_bytes = np.dtype(dtype).itemsize

    def __reduce__(self) -> tuple[Any, ...]:
        return with_bits, (self.bits,)

    @property
    def rounding(self) -> Any:
        """The relative error of one operation."""
        return np.abs(self.array([0.5]) ** self.bits)[0]

    def higher(self) -> "Precision":
        """The precision to try when this one was not enough."""
        return with_bits(_EXTENDED.bits if self.bits < _EXTENDED.bits else max(192, 3 * self.bits))

    def working(self) -> AbstractContextManager[Any]:
        """The block in which to compute. Numbers may overflow there, so check the results."""
        return np.errstate(all="ignore")

    def array(self, values: ArrayLike | Sequence[complex | Fraction]) -> Array:
        """`values` in this precision. They may be of any other, or exact fractions."""
        values = np.asarray(values)
        if values.dtype != object or self is DOUBLE:
            return np.asarray(values, self.dtype)
        with EXACT.working():
            exact = EXACT.array(values)
            parts = (_each(lambda number: str(number.real), exact * turn) for turn in (1, -1j))
            real, imaginary = (part.astype(str).astype(np.longdouble) for part in parts)
        return real + 1j * imaginary

    def zeros(self, shape: Any) -> Array:
        return np.zeros(shape, self.dtype)

    def conjugate(self, array: Array) -> Array:
        return array.conj()

    def real(self, array: Array) -> Array:
        return array.real

    def sqrt(self, array: Array) -> Array:
        return np.sqrt(array)

    def exp(self, array: Array) -> Array:
        return np.exp(array)

    def log(self, array: Array) -> Array:
        """The complex logarithm; −inf for zero."""
        return np.log(array + 0j)

    def roots_of_unity(self, count: int) -> Array:
        return self.exp(2 * self.log(self.array([-1])) * np.arange(count) / count)


def _each(function: Callable[[Any], Any], array: ArrayLike) -> Array:
    return np.asarray(np.frompyfunc(function, 1, 1)(array), dtype=object)


class _Multiple(Precision):
    """Object arrays of gmpy2 numbers. Test them with `!= 0`: a complex zero counts as true."""

    functions = gmpy2

    def __init__(self, bits: int) -> None:
        self.dtype, self.bits = object, bits
        self.number_bytes = 160 + bits // 4
        self.operation_seconds = 4e-7 * (1 + bits / 1000)

    def working(self) -> AbstractContextManager[Any]:
        return gmpy2.context(precision=self.bits)

    def array(self, values: ArrayLike | Sequence[complex | Fraction]) -> Array:
        values = np.asarray(values)
        plain = values if values.dtype == object else values.astype(complex).astype(object)
        return _each(gmpy2.mpc, plain)

    def zeros(self, shape: Any) -> Array:
        return np.full(shape, gmpy2.mpc(0), object)

    def conjugate(self, array: Array) -> Array:
        return _each(lambda number: gmpy2.mpc(number.real, -number.imag), array)

    def real(self, array: Array) -> Array:
        return _each(lambda number: number.real, array)

    def sqrt(self, array: Array) -> Array:
        return _each(gmpy2.sqrt, array)

    def exp(self, array: Array) -> Array:
        return _each(gmpy2.exp, array)

    def log(self, array: Array) -> Array:
        return _each(lambda number: gmpy2.log(gmpy2.mpc(number)), array)


DOUBLE = Precision(np.complex128)
# The platform's long double: 64 bits on x86 Linux, and on some others no more than a double.
_EXTENDED = Precision(np.clongdouble)
_KNOWN = {_EXTENDED.bits: _EXTENDED, DOUBLE.bits: DOUBLE}


def with_bits(bits: int) -> Precision:
    """The one precision with this many bits."""
    if bits not in _KNOWN:
        _KNOWN.setdefault(bits, _Multiple(bits))
    return _KNOWN[bits]


# Enough that a circuit folded in it counts as exact.
EXACT = with_bits(256)
