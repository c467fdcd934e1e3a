"""The torontonian's terms in NumPy, for small jobs and for any precision. Axis 0 is a batch."""

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.linear_algebra import adjoint
from sf_ubs._numerics.precision import Precision
from sf_ubs._numerics.resources import Resources


def real_matrix(A: Array, b: Array, Z: Array, precision: Precision) -> Array:
    """O, and below it γ, for the Bargmann form (A, b, Z), ordered (x₀, p₀, x₁, p₁, ...)."""
    overlap, size = Z @ adjoint(Z, precision), 2 * len(b)
    matrix = precision.zeros((size + 1, size))
    matrix[:-1:2, ::2], matrix[:-1:2, 1::2] = overlap + A, 1j * (A - overlap)
    matrix[1::2, ::2], matrix[1::2, 1::2] = 1j * (A + overlap), overlap - A
    matrix[-1, ::2], matrix[-1, 1::2] = b, 1j * b
    return precision.real(matrix)


def terms(matrix: Array, precision: Precision, resources: Resources) -> tuple[Array, Array]:
    """The term of every set of modes, the last mode's bit highest, and how far each is rounded."""
    matrix = precision.real(matrix)
    rest, loops = matrix[None, :-1], matrix[None, -1]
    weights, rounded = precision.real(precision.array([1])), np.ones(1)
    while rest.size:
        resources.stop_if_due()
        xx, xp, pp = 1 - rest[:, -2, -2], rest[:, -1, -2], 1 - rest[:, -1, -1]
        determinant = xx * pp - xp * xp
        inverse = (np.stack((pp, xp, xp, xx), axis=1) / determinant[:, None]).reshape(-1, 2, 2)
        exponent = (loops[:, None, -2:] @ inverse @ loops[:, -2:, None])[:, 0, 0]
        pull = inverse @ rest[:, -2:, :-2]
        dropped = rest[:, :-2, :-2], loops[:, :-2], weights, rounded
        eliminated = (
            dropped[0] + rest[:, :-2, -2:] @ pull,
            dropped[1] + (loops[:, None, -2:] @ pull)[:, 0],
            weights * precision.exp(exponent) / precision.sqrt(determinant),
            rounded + 1 / determinant + exponent,
        )
        rest, loops, weights, rounded = (
            np.stack(pair, axis=1).reshape(2 * len(weights), *pair[0].shape[1:])
            for pair in zip(dropped, eliminated)
        )
    return precision.array(weights), np.abs(weights * rounded)
