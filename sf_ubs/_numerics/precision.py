"""Arithmetic that works alike in double, extended and multiple precision.

A precision is named by its bits. Multiple precision is an object array of gmpy2 numbers.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import gmpy2
import numpy as np

from sf_ubs._checks import Array

DOUBLE_BITS = 53
# The platform's long double: 64 bits on x86 Linux, and on some others no more than a double.
_EXTENDED_BITS = np.finfo(np.longdouble).nmant + 1
_NATIVE_TYPES = {_EXTENDED_BITS: np.clongdouble, DOUBLE_BITS: np.complex128}


def next_bits(bits: int) -> int:
    """The precision to try when `bits` was not enough."""
    return _EXTENDED_BITS if bits < _EXTENDED_BITS else max(192, 3 * bits)


def operation_seconds(bits: int) -> float:
    """The time of one complex multiply-add in a NumPy array."""
    return 1e-8 if bits in _NATIVE_TYPES else 4e-7 * (1 + bits / 1000)


def number_bytes(bits: int) -> int:
    return np.dtype(_NATIVE_TYPES[bits]).itemsize if bits in _NATIVE_TYPES else 160 + bits // 4


def working_bits(bits: int) -> AbstractContextManager[Any]:
    """Compute with `bits` bits inside this block. Native types may overflow: callers check."""
    return np.errstate(all="ignore") if bits in _NATIVE_TYPES else gmpy2.context(precision=bits)


def _each(function: Callable[[Any], Any], array: Any) -> Array:
    return np.asarray(np.frompyfunc(function, 1, 1)(array), dtype=object)


def converted(array: Any, bits: int) -> Array:
    """`array` in the complex number type for `bits`."""
    if bits in _NATIVE_TYPES:
        return np.asarray(array, _NATIVE_TYPES[bits])
    return _each(gmpy2.mpc, np.asarray(array, complex).astype(object))


def bits_of(array: Array) -> int:
    """The precision in which arithmetic on `array` is done."""
    if array.dtype == object:
        return gmpy2.get_context().precision
    return _EXTENDED_BITS if array.dtype == np.clongdouble else DOUBLE_BITS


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
            return np.log(array + 0j).astype(complex, copy=False)
    with gmpy2.context(precision=64):
        return _each(lambda number: complex(gmpy2.log(gmpy2.mpc(number))), array).astype(complex)


def roots_of_unity(count: int, bits: int) -> Array:
    if bits in _NATIVE_TYPES:
        return np.exp(2 * np.log(converted(-1, bits)) * np.arange(count) / count)
    return _each(lambda power: gmpy2.root_of_unity(count, power), np.arange(count).astype(object))
