"""Arithmetic that works alike in double and in multiple precision.

Whoever computes is handed a `Precision`, which makes the arrays and applies the functions that
NumPy lacks for them. Sums and products of those arrays must be taken inside its `working()` block.
Up to four doubles' worth of bits, the kernels repack the numbers and run compiled.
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

MOST_LIMBS = 4


class Precision:
    """Double precision, and the base class of every other precision."""

    bits = 53
    # A compiled kernel needs this many doubles for one real number. It is 0 if none can hold it.
    limbs = 1
    # This tells whether kernels take the arrays as they are.
    is_compiled = True
    dtype: Any = np.complex128
    number_bytes = 16
    # This module's cos, cosh and sqrt take one real number of this precision.
    functions: ModuleType = math
    # One multiply-add in an array takes this long.
    operation_seconds = 1e-8
    # A kernel is this many times slower than with doubles.
    slower = 1.0

    def __reduce__(self) -> tuple[Any, ...]:
        return with_bits, (self.bits,)

    @property
    def rounding(self) -> Any:
        """The relative error of one operation."""
        return math.ldexp(1, -self.bits) if self.limbs else gmpy2.exp2(-self.bits)

    @property
    def smallest(self) -> float:
        """The size below which a number may be lost to underflow."""
        return 1e-305 if self.limbs else 0.0

    def job_name(self, job: str) -> str:
        """Return the name that an error message gives to `job` when it runs in this precision."""
        return job if self is DOUBLE else f"{job} in high precision"

    def higher(self, *, out_of_range: bool = False) -> "Precision":
        """Return the precision to try when this one's digits, or its range, fell short."""
        if self.limbs and out_of_range:
            # Bits that are no whole number of doubles are never packed, and have any range.
            return with_bits(self.bits + 75)
        return with_bits(self.bits + DOUBLE.bits if 0 < self.limbs < MOST_LIMBS else 3 * self.bits)

    def working(self) -> AbstractContextManager[Any]:
        """Return the context to compute in. Numbers may overflow there, so check the results."""
        return np.errstate(all="ignore")

    def array(self, values: ArrayLike | Sequence[complex | Fraction]) -> Array:
        """Convert `values`, which may be of any precision or exact fractions, to this one."""
        return np.asarray(values, self.dtype)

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
        """Return the complex logarithm, which is −inf for zero."""
        return np.log(array + 0j)

    def roots_of_unity(self, count: int) -> Array:
        return self.exp(2 * self.log(self.array([-1])) * np.arange(count) / count)

    # Outside a kernel, the arrays of `packed.py` support only the methods below.

    @property
    def unpacked_precision(self) -> "Precision":
        return self

    def unpacked(self, array: Array) -> Array:
        """Return `array` as numbers that have arithmetic operators."""
        return array

    def rounded(self, array: Array) -> Array:
        """Return `array` to a double's digits at least, which is enough for sizes and signs."""
        return array

    def is_nonzero(self, array: Array) -> Array:
        return array != 0

    def product(self, left: Array, right: Array) -> Array:
        return left * right

    def add_rows(self, totals: Array, targets: Array, weights: Array, rows: Array) -> None:
        """Add each of `rows`, times its weight, to its target among the rows of `totals`."""
        terms = weights[:, None] * rows
        if len(totals) > 1:
            np.add.at(totals, targets, terms)
        elif len(terms) == 1:
            totals += terms
        else:
            # NumPy adds in pairs, which is more accurate, only along the last axis.
            totals += np.ascontiguousarray(terms.T).sum(axis=1)

    def weighted_sum(self, weights: Array, rows: Array) -> Array:
        """Return Σ weight · row."""
        total = self.zeros((1, rows.shape[1]))
        self.add_rows(total, np.zeros(len(rows), int), weights, rows)
        return total[0]


def elementwise(function: Callable[[Any], Any], array: ArrayLike) -> Array:
    return np.asarray(np.frompyfunc(function, 1, 1)(array), dtype=object)


def unrounded(values: Any) -> Array:
    """Return `values` as an array in which an integer keeps the digits that a double would lose."""
    array = np.asarray(values)
    may_be_whole = array.dtype.kind in "iu" or (array is not values and array.dtype.kind in "fc")
    return np.array(values, object) if may_be_whole and (np.abs(array) > 2**53).any() else array


class _Multiple(Precision):
    """A precision of gmpy2 numbers. Test them with `!= 0`, since a complex zero counts as true."""

    is_compiled = False
    dtype = object
    functions = gmpy2

    def __init__(self, bits: int) -> None:
        limbs, spare_bits = divmod(bits, DOUBLE.bits)
        self.bits = bits
        self.limbs = limbs if limbs <= MOST_LIMBS and not spare_bits else 0
        self.number_bytes = 160 + bits // 4
        self.operation_seconds = 4e-7 * (1 + bits / 1000)

    def working(self) -> AbstractContextManager[Any]:
        return gmpy2.context(precision=self.bits)

    def array(self, values: ArrayLike | Sequence[complex | Fraction]) -> Array:
        values = unrounded(values)
        plain = values if values.dtype == object else values.astype(complex).astype(object)
        return elementwise(gmpy2.mpc, plain)

    def zeros(self, shape: Any) -> Array:
        return np.full(shape, gmpy2.mpc(0), object)

    def conjugate(self, array: Array) -> Array:
        return elementwise(lambda number: gmpy2.mpc(number.real, -number.imag), array)

    def real(self, array: Array) -> Array:
        return elementwise(lambda number: number.real, array)

    def sqrt(self, array: Array) -> Array:
        return elementwise(gmpy2.sqrt, array)

    def exp(self, array: Array) -> Array:
        return elementwise(gmpy2.exp, array)

    def log(self, array: Array) -> Array:
        return elementwise(lambda number: gmpy2.log(gmpy2.mpc(number)), array)


DOUBLE = Precision()
_KNOWN = {DOUBLE.bits: DOUBLE}


def with_bits(bits: int) -> Precision:
    """Return the precision with this many bits, which is the same object on every call."""
    if bits not in _KNOWN:
        _KNOWN.setdefault(bits, _Multiple(bits))
    return _KNOWN[bits]


# What is computed with this many bits counts as exact.
EXACT = with_bits(256)
