"""Remove a pair of variables (y, y′) from Gaussians: by an integral, or by giving them values.

Each way stands twice: in NumPy for any precision, and as a kernel for the packed ones.
"""

from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compilation import kernel, plain
from sf_ubs._numerics.precision import DOUBLE, Precision
from sf_ubs._numerics.wide import (
    exponential,
    inverse_root,
    leading,
    multiply_add,
    numbers,
    two_products,
)

# NumPy is slow for many small matrices, but a few need not wait for the compiler.
_UNCOMPILED_BATCH = 64


class Gaussians(NamedTuple):
    """Σ weight · exp(y A y / 2 + b y), where y = (y₀, y₀′, y₁, y₁′, ...), over axis 0."""

    A: Array
    b: Array
    weights: Array


def integrated(gaussians: Gaussians, x: Any, precision: Precision) -> Gaussians:
    """The integral over the last pair of variables that takes the trace with x^n̂."""
    A, b, weights = gaussians
    result = Gaussians(A[:, :-2, :-2], b[:, :-2], weights)
    if x == 0:
        return result
    x = precision.array([x])
    if precision.is_compiled and (precision is not DOUBLE or len(A) > _UNCOMPILED_BATCH):
        result = Gaussians(*(array.copy() for array in result))
        _integrate(plain(A), plain(b), x, *result)
        return result
    ket, bra, cross = x * A[:, -2, -2], x * A[:, -1, -1], 1 - x * A[:, -2, -1]
    determinant = cross * cross - ket * bra
    covariance = np.stack((bra, cross, cross, ket), axis=1) * (x / determinant)[:, None]
    covariance = covariance.reshape(-1, 2, 2)
    pull = A[:, :-2, -2:] @ covariance
    weights, loops = weights / precision.sqrt(determinant), result.b
    if (b[:, -2:] != 0).any():
        tail = b[:, -2:, None]
        weights = weights * precision.exp((tail * (covariance @ tail)).sum(axis=(1, 2)) / 2)
        loops = loops + (pull @ tail)[:, :, 0]
    return Gaussians(result.A + pull @ A[:, -2:, :-2], loops, weights)


@kernel
def _integrate(
    matrices: Array, loops: Array, power: Array, new_A: Array, new_b: Array, new_weights: Array
) -> None:
    A, b, x = numbers(matrices), numbers(loops), numbers(power)[0]
    rest, rest_loops, weights = numbers(new_A), numbers(new_b), numbers(new_weights)
    for k in range(len(A)):
        ket, bra, cross = x * A[k, -2, -2], x * A[k, -1, -1], 1.0 - x * A[k, -2, -1]
        root = inverse_root(two_products(cross, cross, -ket, bra))
        scale = x * root * root
        ket, bra, cross, first, second = ket * scale, bra * scale, cross * scale, b[k, -2], b[k, -1]
        weights[k] *= root
        if leading(first) != 0 or leading(second) != 0:
            exponent = two_products(first * first, bra, second * second, ket) * 0.5
            weights[k] *= exponential(multiply_add(first * second, cross, exponent))
        for i in range(rest.shape[1]):
            left = two_products(A[k, i, -2], bra, A[k, i, -1], cross)
            right = two_products(A[k, i, -2], cross, A[k, i, -1], ket)
            rest_loops[k, i] = two_products(left, first, right, second, b[k, i])
            for j in range(i + 1):
                entry = two_products(left, A[k, -2, j], right, A[k, -1, j], A[k, i, j])
                rest[k, i, j] = rest[k, j, i] = entry


def at_points(A: Array, b: Array, points: Array, precision: Precision) -> Gaussians:
    """One Gaussian times e^(−y y′/2), with each row of `points` for its first pair (y, y′).

    All the results have the same matrix, which is given once.
    """
    if precision is DOUBLE or not precision.is_compiled:
        squares = ((points @ A[:2, :2]) * points).sum(axis=1) - points[:, 0] * points[:, 1]
        weights = precision.exp(squares / 2 + points @ b[:2])
        return Gaussians(A[None, 2:, 2:], b[2:] + points @ A[:2, 2:], weights)
    loops, weights = precision.zeros((len(points), len(b) - 2)), precision.zeros(len(points))
    _evaluate(plain(A), plain(b), plain(points), loops, weights)
    return Gaussians(A[None, 2:, 2:], loops, weights)


@kernel
def _evaluate(matrix: Array, loops: Array, points: Array, new_b: Array, new_weights: Array) -> None:
    A, b, y = numbers(matrix), numbers(loops), numbers(points)
    for k in range(len(y)):
        first = two_products(y[k, 0], A[0, 0] * 0.5, y[k, 1], A[0, 1] - 0.5, b[0])
        second = multiply_add(y[k, 1], A[1, 1] * 0.5, b[1])
        numbers(new_weights)[k] = exponential(two_products(y[k, 0], first, y[k, 1], second))
        for i in range(2, len(b)):
            numbers(new_b)[k, i - 2] = two_products(y[k, 0], A[0, i], y[k, 1], A[1, i], b[i])
