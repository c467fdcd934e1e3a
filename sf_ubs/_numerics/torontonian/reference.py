"""The torontonian's terms in NumPy, for small jobs and for any precision. Axis 0 is a batch."""

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra.matrices import adjoint
from sf_ubs._numerics.precision.arithmetic import Precision
from sf_ubs._numerics.running.resources import Resources


def real_matrix(A: Array, b: Array, Z: Array, precision: Precision) -> Array:
    """Return O with γ below it, ordered (x₀, p₀, x₁, p₁, ...), for the form (A, b, Z)."""
    overlap = Z @ adjoint(Z, precision)
    size = 2 * len(b)
    matrix = precision.zeros((size + 1, size))
    matrix[:-1:2, ::2], matrix[:-1:2, 1::2] = overlap + A, 1j * (A - overlap)
    matrix[1::2, ::2], matrix[1::2, 1::2] = 1j * (A + overlap), overlap - A
    matrix[-1, ::2], matrix[-1, 1::2] = b, 1j * b
    return precision.real(matrix)


def terms(
    matrix: Array, sizes: Array, excesses: Array, precision: Precision, resources: Resources
) -> tuple[Array, Array]:
    """Return the term of every set of groups, and its error in units of one rounding.

    The arguments are those of `click_sums`. The last group has the highest bit of a term's index.
    """
    matrix = precision.real(matrix)
    matrices, loops = matrix[None, :-1], matrix[None, -1]
    weights, rounded = precision.real(precision.array([1])), np.ones(1)
    for size, excess in zip(sizes[::-1].tolist(), precision.real(excesses)[::-1]):
        dropped = matrices[:, : -2 * size, : -2 * size], loops[:, : -2 * size], weights, rounded
        taken = matrices, loops, weights + weights * excess, rounded
        for _ in range(size):
            resources.stop_if_due()
            taken = _eliminated(*taken, precision)
        matrices, loops, weights, rounded = (
            np.stack(pair, axis=1).reshape(2 * len(pair[0]), *pair[0].shape[1:])
            for pair in zip(dropped, taken)
        )
    return precision.array(weights), np.abs(weights * rounded)


def _eliminated(
    matrices: Array, loops: Array, weights: Array, rounded: Array, precision: Precision
) -> tuple[Array, Array, Array, Array]:
    """Eliminate the last mode, and return the new values of the four arrays."""
    xx, xp, pp = 1 - matrices[:, -2, -2], matrices[:, -1, -2], 1 - matrices[:, -1, -1]
    determinant = xx * pp - xp * xp
    inverse = (np.stack((pp, xp, xp, xx), axis=1) / determinant[:, None]).reshape(-1, 2, 2)
    exponent = (loops[:, None, -2:] @ inverse @ loops[:, -2:, None])[:, 0, 0]
    pull = inverse @ matrices[:, -2:, :-2]
    return (
        matrices[:, :-2, :-2] + matrices[:, :-2, -2:] @ pull,
        loops[:, :-2] + (loops[:, None, -2:] @ pull)[:, 0],
        weights * precision.exp(exponent) / precision.sqrt(determinant),
        rounded + 1 / determinant + exponent,
    )
