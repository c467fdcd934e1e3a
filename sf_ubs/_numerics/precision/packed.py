"""Arrays of numbers of two, three or four doubles, as the compiled kernels take them."""

from contextlib import AbstractContextManager
from functools import cache, reduce
from typing import Any

import gmpy2
import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled.compilation import kernel, plain
from sf_ubs._numerics.compiled.wide import numbers
from sf_ubs._numerics.precision import arithmetic
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision, with_bits

# A job that takes less than this in gmpy2 is worth neither packing nor a wait for the compiler.
_WORTH_PACKING_SECONDS = 4e-3
# With each number of limbs, a kernel is this many times slower than with doubles.
_SLOWER = {2: 10.0, 3: 36.0, 4: 90.0}


class Packed(Precision):
    """A precision whose arrays have no operators, but can be indexed and given to kernels."""

    def __init__(self, limbs: int) -> None:
        self.limbs = limbs
        self.bits = DOUBLE.bits * limbs
        self.number_bytes = 16 * limbs
        # NumPy copies strings of bytes far faster than records.
        self.dtype = np.dtype(f"S{self.number_bytes}")
        self.slower = _SLOWER[limbs]
        self.operation_seconds = 1.5e-9 * self.slower

    @property
    def unpacked_precision(self) -> Precision:
        return with_bits(self.bits)

    def __reduce__(self) -> tuple[Any, ...]:
        return packed_precision, (self.unpacked_precision,)

    def working(self) -> AbstractContextManager[Any]:
        return self.unpacked_precision.working()

    def array(self, values: Any) -> Array:
        values = arithmetic.unrounded(values)
        if values.dtype == self.dtype:
            return values
        parts = np.zeros((*values.shape, 2, self.limbs))
        is_long = values.dtype == object
        # With more bits than any number here has, the remainders are exact.
        with gmpy2.context(precision=8 * self.bits):
            remainder = arithmetic.elementwise(gmpy2.mpc, values) if is_long else values
            for limb in range(self.limbs):
                nearest = remainder.astype(complex)
                parts[..., limb] = np.stack((nearest.real, nearest.imag), axis=-1)
                if not is_long:
                    break
                remainder = remainder - nearest.astype(object)
        return parts.reshape(*values.shape, 2 * self.limbs).view(self.dtype)[..., 0]

    def unpacked(self, array: Array) -> Array:
        limbs = self._limbs(array)
        with self.working():
            total = self.unpacked_precision.array(limbs[..., -1])
            for limb in reversed(range(self.limbs - 1)):
                total = total + limbs[..., limb].astype(object)
        return total

    def _limbs(self, array: Array) -> Array:
        parts = plain(array[..., None]).view(float).reshape(*array.shape, 2, self.limbs)
        return np.ascontiguousarray(parts.swapaxes(-1, -2)).view(complex)[..., 0]

    def rounded(self, array: Array) -> Array:
        return self._limbs(array).sum(axis=-1)

    def is_nonzero(self, array: Array) -> Array:
        flags = plain(array[..., None]).view(float) != 0
        return reduce(np.logical_or, np.moveaxis(flags, -1, 0))

    def product(self, left: Array, right: Array) -> Array:
        left, right = np.broadcast_arrays(self.array(left), self.array(right))
        result = self.zeros(left.shape)
        _multiply(plain(left.flatten()), plain(right.flatten()), result.reshape(-1))
        return result

    def add_rows(self, totals: Array, targets: Array, weights: Array, rows: Array) -> None:
        _add_rows(totals, plain(targets), plain(self.array(weights)), plain(rows))


@cache
def packed_precision(precision: Precision) -> Precision:
    """Return the precision in which kernels hold such numbers, or else `precision` itself."""
    can_be_packed = precision.limbs > 1 and not precision.is_compiled
    return Packed(precision.limbs) if can_be_packed else precision


def worth_packing(precision: Precision, seconds: float) -> Precision:
    """Return the precision in which to run a job that would take `seconds` without packing."""
    return packed_precision(precision) if seconds > _WORTH_PACKING_SECONDS else precision


@kernel
def _multiply(left: Array, right: Array, result: Array) -> None:
    x, y, product = numbers(left), numbers(right), numbers(result)
    for index in range(len(product)):
        product[index] = x[index] * y[index]


@kernel
def _add_rows(totals: Array, targets: Array, weights: Array, rows: Array) -> None:
    sums, factors, terms = numbers(totals), numbers(weights), numbers(rows)
    for row in range(len(terms)):
        for column in range(terms.shape[1]):
            sums[targets[row], column] += factors[row] * terms[row, column]
