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
    """Double precision, and what every other precision must also offer."""

    bits = 53
    # The doubles that a compiled kernel needs for one real number, or 0 if none can hold it.
    limbs = 1
    dtype: Any = np.complex128
    number_bytes = 16
    # The module whose cos, cosh and sqrt take one real number of this precision.
    functions: ModuleType = math
    # The time of one multiply-add in an array, and in a kernel relative to a double's.
    operation_seconds, slower = 1e-8, 1.0

    def __reduce__(self) -> tuple[Any, ...]:
        return with_bits, (self.bits,)

    @property
    def is_compiled(self) -> bool:
        """Whether kernels take its arrays as they are."""
        return self.limbs == 1

    @property
    def rounding(self) -> Any:
        """The relative error of one operation."""
        return math.ldexp(1, -self.bits) if self.limbs else gmpy2.exp2(-self.bits)

    @property
    def smallest(self) -> float:
        """The size of what may be lost to underflow."""
        return 1e-305 if self.limbs else 0.0

    def higher(self, *, out_of_range: bool = False) -> "Precision":
        """The precision to try when this one's digits, or the range of its doubles, fell short."""
        if self.limbs and out_of_range:
            # Bits that are no whole number of doubles are never packed, and have any range.
            return with_bits(self.bits + 75)
        return with_bits(self.bits + DOUBLE.bits if 0 < self.limbs < MOST_LIMBS else 3 * self.bits)

    def working(self) -> AbstractContextManager[Any]:
        """The block in which to compute. Numbers may overflow there, so check the results."""
        return np.errstate(all="ignore")

    def array(self, values: ArrayLike | Sequence[complex | Fraction]) -> Array:
        """`values` in this precision. They may be of any other, or exact fractions."""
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
        """The complex logarithm; −inf for zero."""
        return np.log(array + 0j)

    def roots_of_unity(self, count: int) -> Array:
        return self.exp(2 * self.log(self.array([-1])) * np.arange(count) / count)

    # These are all that the arrays of `packed` can do outside a kernel.

    @property
    def unpacked_precision(self) -> "Precision":
        return self

    def unpacked(self, array: Array) -> Array:
        """`array` with operators."""
        return array

    def rounded(self, array: Array) -> Array:
        """`array` to a double's digits at least, for sizes and signs."""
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
        """Σ weight · row."""
        total = self.zeros((1, rows.shape[1]))
        self.add_rows(total, np.zeros(len(rows), int), weights, rows)
        return total[0]


def each(function: Callable[[Any], Any], array: ArrayLike) -> Array:
    return np.asarray(np.frompyfunc(function, 1, 1)(array), dtype=object)


def unrounded(values: Any) -> Array:
    """An array in which an integer keeps the digits that a double would lose."""
    array = np.asarray(values)
    may_be_whole = array.dtype.kind in "iu" or (array is not values and array.dtype.kind in "fc")
    return np.array(values, object) if may_be_whole and (np.abs(array) > 2**53).any() else array


class _Multiple(Precision):
    """Object arrays of gmpy2 numbers. Test them with `!= 0`: a complex zero counts as true."""

    dtype, functions = object, gmpy2

    def __init__(self, bits: int) -> None:
        limbs, rest = divmod(bits, DOUBLE.bits)
        self.bits, self.limbs = bits, limbs if limbs <= MOST_LIMBS and not rest else 0
        self.number_bytes = 160 + bits // 4
        self.operation_seconds = 4e-7 * (1 + bits / 1000)

    def working(self) -> AbstractContextManager[Any]:
        return gmpy2.context(precision=self.bits)

    def array(self, values: ArrayLike | Sequence[complex | Fraction]) -> Array:
        values = unrounded(values)
        plain = values if values.dtype == object else values.astype(complex).astype(object)
        return each(gmpy2.mpc, plain)

    def zeros(self, shape: Any) -> Array:
        return np.full(shape, gmpy2.mpc(0), object)

    def conjugate(self, array: Array) -> Array:
        return each(lambda number: gmpy2.mpc(number.real, -number.imag), array)

    def real(self, array: Array) -> Array:
        return each(lambda number: number.real, array)

    def sqrt(self, array: Array) -> Array:
        return each(gmpy2.sqrt, array)

    def exp(self, array: Array) -> Array:
        return each(gmpy2.exp, array)

    def log(self, array: Array) -> Array:
        return each(lambda number: gmpy2.log(gmpy2.mpc(number)), array)


DOUBLE = Precision()
_KNOWN = {DOUBLE.bits: DOUBLE}


def with_bits(bits: int) -> Precision:
    """The one precision with this many bits."""
    if bits not in _KNOWN:
        _KNOWN.setdefault(bits, _Multiple(bits))
    return _KNOWN[bits]


# Enough that a circuit folded in it counts as exact.
EXACT = with_bits(256)
