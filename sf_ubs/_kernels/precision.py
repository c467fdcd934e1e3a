"""Arithmetic that works alike on complex128 arrays and on arrays of multiple-precision numbers."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import gmpy2
import numpy as np

from sf_ubs._checks import Array

DOUBLE_BITS = 53
# One multiply-add of multiple-precision complex numbers in a NumPy object array.
PRECISE_SECONDS = 6e-7


def working_bits(bits: int) -> AbstractContextManager[Any]:
    """Compute with `bits` bits inside this block. Doubles may overflow: callers check for it."""
    if bits == DOUBLE_BITS:
        return np.errstate(all="ignore")
    return gmpy2.context(precision=bits)


def _each(function: Callable[[Any], Any], array: Any) -> Array:
    return np.asarray(np.frompyfunc(function, 1, 1)(array), dtype=object)


def converted(array: Any, bits: int) -> Array:
    """`array` in the complex number type for `bits`."""
    array = np.asarray(array, complex)
    return array if bits == DOUBLE_BITS else _each(gmpy2.mpc, array.astype(object))


def bits_of(array: Array) -> int:
    """The precision in which arithmetic on `array` is done."""
    return gmpy2.get_context().precision if array.dtype == object else DOUBLE_BITS


def conjugate(array: Array) -> Array:
    if array.dtype != object:
        return array.conj()
    return _each(lambda number: gmpy2.mpc(number.real, -number.imag), array)


def square_root(array: Array) -> Array:
    return _each(gmpy2.sqrt, array) if array.dtype == object else np.sqrt(array)


def exponential(array: Array) -> Array:
    return _each(gmpy2.exp, array) if array.dtype == object else np.exp(array)


def logarithm(array: Array) -> Array:
    """The complex logarithm in double precision, which holds any magnitude; −inf for zero."""
    if array.dtype != object:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(array.astype(complex, copy=False))
    with gmpy2.context(precision=64):
        return _each(lambda number: complex(gmpy2.log(gmpy2.mpc(number))), array).astype(complex)


def roots_of_unity(count: int, bits: int) -> Array:
    if bits == DOUBLE_BITS:
        return np.exp(2j * np.pi * np.arange(count) / count)
    return _each(lambda power: gmpy2.root_of_unity(count, power), np.arange(count).astype(object))
