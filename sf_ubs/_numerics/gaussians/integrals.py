"""Remove a pair of variables (y, y′) from Gaussians: by an integral, or by giving them values.

The costly steps are written twice: in NumPy for any precision, and as a kernel for the packed ones.
"""

from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled import wide
from sf_ubs._numerics.compiled.compilation import kernel, plain
from sf_ubs._numerics.compiled.wide import leading, multiply_add, numbers, two_products
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision

# NumPy is slow for many small matrices, but a few need not wait for the compiler.
_UNCOMPILED_BATCH = 64
# A weight stays within e^(±this), so that a double holds it and the next factor too.
_LARGEST_LOG_WEIGHT = 200.0


class Gaussians(NamedTuple):
    """The sum of weight · exp(log + y A y / 2 + b y) over axis 0, for y = (y₀, y₀′, y₁, y₁′, ...).

    `logs` are whole numbers, and 0 unless a weight would be too large or too small without them.
    """

    A: Array
    b: Array
    weights: Array
    logs: Array

    def converted(self, precision: Precision) -> "Gaussians":
        """Return the same sum with its numbers in `precision`, which may be packed."""
        A, b, weights = map(precision.array, self[:3])
        return Gaussians(A, b, weights, self.logs)


def _times_exp(
    weights: Array, logs: Array, exponents: Array, precision: Precision
) -> tuple[Array, Array]:
    """Return the flattened weights and logs after a multiplication by e^`exponents`."""
    with DOUBLE.working():
        sizes = np.log(np.abs(DOUBLE.array(weights))) + DOUBLE.array(exponents).real
    shifts = np.where(np.isfinite(sizes) & (abs(sizes) > _LARGEST_LOG_WEIGHT), sizes.round(), 0)
    return (weights * precision.exp(exponents - shifts)).ravel(), (logs + shifts).ravel()


def _without_last_pair(
    gaussians: Gaussians, covariance: Array, determinant: Array, rescale: bool, precision: Precision
) -> Gaussians:
    """Integrate over the last pair, given the four entries of its covariance for each Gaussian.

    Without `rescale`, the pair must have no loops, and the logs stay as they are.
    """
    A, b, weights, logs = gaussians
    covariance = covariance.reshape(-1, 2, 2)
    pull = A[:, :-2, -2:] @ covariance
    weights = weights / precision.sqrt(determinant)
    loops, tail = b[:, :-2], b[:, -2:, None]
    if rescale:
        exponents = (tail * (covariance @ tail)).sum(axis=(1, 2)) / 2
        weights, logs = _times_exp(weights, logs, exponents, precision)
        loops = loops + (pull @ tail)[:, :, 0]
    return Gaussians(A[:, :-2, :-2] + pull @ A[:, -2:, :-2], loops, weights, logs)


def integrated(gaussians: Gaussians, x: Any, precision: Precision) -> Gaussians:
    """Remove the last pair, by summing the coefficients of (y y′)ⁿ with the weights n! xⁿ."""
    A, b, weights, logs = gaussians
    result = Gaussians(A[:, :-2, :-2], b[:, :-2], weights, logs)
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
    return _without_last_pair(gaussians, covariance, determinant, (b[:, -2:] != 0).any(), precision)


@kernel
def _integrate(
    old_A: Array, old_b: Array, power: Array, new_A: Array, new_b: Array, fronts: Array, logs: Array
) -> None:
    """Compute `integrated` into the last four arrays. `fronts` and `logs` start as the old ones."""
    A, b, x = numbers(old_A), numbers(old_b), numbers(power)[0]
    reduced, reduced_loops, weights = numbers(new_A), numbers(new_b), numbers(fronts)
    for k in range(len(A)):
        ket, bra, cross = x * A[k, -2, -2], x * A[k, -1, -1], 1.0 - x * A[k, -2, -1]
        root = wide.inverse_root(two_products(cross, cross, -ket, bra))
        scale = x * root * root
        ket, bra, cross = ket * scale, bra * scale, cross * scale
        first, second = b[k, -2], b[k, -1]
        weights[k] *= root
        if leading(first) != 0 or leading(second) != 0:
            exponent = two_products(first * first, bra, second * second, ket) * 0.5
            exponent = multiply_add(first * second, cross, exponent)
            size = np.log(abs(leading(weights[k])) + 1e-300) + leading(exponent).real
            shift = np.rint(size) if abs(size) > _LARGEST_LOG_WEIGHT else 0.0
            weights[k] *= wide.exponential(exponent - shift)
            logs[k] += shift
        for i in range(reduced.shape[1]):
            left = two_products(A[k, i, -2], bra, A[k, i, -1], cross)
            right = two_products(A[k, i, -2], cross, A[k, i, -1], ket)
            reduced_loops[k, i] = two_products(left, first, right, second, b[k, i])
            for j in range(i + 1):
                entry = two_products(left, A[k, -2, j], right, A[k, -1, j], A[k, i, j])
                reduced[k, i, j] = reduced[k, j, i] = entry


def at_origin(gaussians: Gaussians, precision: Precision) -> Gaussians:
    """Remove the last pair of variables, by an integral against exp(−y²/2 − y′²/2)."""
    A = gaussians.A
    ket, bra, cross = 1 + A[:, -2, -2], 1 + A[:, -1, -1], A[:, -2, -1]
    determinant = ket * bra - cross * cross
    covariance = np.stack((-bra, cross, cross, -ket), axis=1) / determinant[:, None]
    return _without_last_pair(gaussians, covariance, determinant, True, precision)


def between_coherent(
    gaussians: Gaussians, pairs: Array, weights: Array, precision: Precision
) -> Gaussians:
    """Set the last pair to each (y, y′) of `pairs`, times its weight · e^(−|y|²/2 − |y′|²/2)."""
    A, b, old_weights, logs = gaussians
    shifts = pairs @ A[:, -2:]
    exponents = ((b[:, None, -2:] + shifts[..., -2:] / 2) * pairs).sum(axis=2)
    exponents = exponents - (np.abs(pairs) ** 2).sum(axis=1) / 2
    return Gaussians(
        A[:, :-2, :-2].repeat(len(pairs), axis=0),
        (b[:, None, :-2] + shifts[..., :-2]).reshape(exponents.size, A.shape[1] - 2),
        *_times_exp(old_weights[:, None] * weights, logs[:, None], exponents, precision),
    )


def at_points(
    A: Array, b: Array, logs: Array, points: Array, precision: Precision
) -> tuple[Array, Array]:
    """Set the first pairs to each row of `points`, and multiply by e^(log − Σ y y′/2).

    Returns the loops of the other variables and the factor in front, for each Gaussian and point.
    """
    given = points.shape[1]
    if precision is DOUBLE or not precision.is_compiled:
        shifts = points @ A[:, :given]
        exponents = ((shifts[..., :given] / 2 + b[:, None, :given]) * points).sum(axis=2)
        exponents -= (points[:, ::2] * points[:, 1::2]).sum(axis=1) / 2
        return b[:, None, given:] + shifts[..., given:], precision.exp(exponents + logs[:, None])
    loops = precision.zeros((len(A), len(points), b.shape[1] - given))
    weights = precision.zeros(loops.shape[:2])
    _evaluate(plain(A), plain(b), plain(logs), plain(points), loops, weights)
    return loops, weights


@kernel
def _evaluate(
    matrices: Array, loops: Array, logs: Array, points: Array, new_b: Array, new_weights: Array
) -> None:
    A, b, y = numbers(matrices), numbers(loops), numbers(points)
    given = points.shape[1]
    for k in range(len(A)):
        for point in range(len(y)):
            exponent = 0.0 * b[k, 0] + logs[k]
            for i in range(b.shape[1]):
                shift = y[point, 0] * A[k, 0, i]
                for j in range(1, given):
                    shift = multiply_add(y[point, j], A[k, j, i], shift)
                if i < given:
                    slope = b[k, i] + 0.5 * shift - 0.25 * y[point, i ^ 1]
                    exponent = multiply_add(slope, y[point, i], exponent)
                else:
                    numbers(new_b)[k, point, i - given] = b[k, i] + shift
            numbers(new_weights)[k, point] = wide.exponential(exponent)
