"""The torontonian's terms in NumPy, for small jobs and for any precision. Axis 0 is a batch."""

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra.matrices import adjoint
from sf_ubs._numerics.precision.arithmetic import Precision
from sf_ubs._numerics.running.resources import Resources


def real_matrix(A: Array, b: Array, Z: Array, precision: Precision) -> Array:
    """O, and below it γ, for the Bargmann form (A, b, Z), ordered (x₀, p₀, x₁, p₁, ...)."""
    overlap, size = Z @ adjoint(Z, precision), 2 * len(b)
    matrix = precision.zeros((size + 1, size))
    matrix[:-1:2, ::2], matrix[:-1:2, 1::2] = overlap + A, 1j * (A - overlap)
    matrix[1::2, ::2], matrix[1::2, 1::2] = 1j * (A + overlap), overlap - A
    matrix[-1, ::2], matrix[-1, 1::2] = b, 1j * b
    return precision.real(matrix)


def terms(
    matrix: Array, sizes: Array, boosts: Array, precision: Precision, resources: Resources
) -> tuple[Array, Array]:
    """The term of every set of groups, the last one's bit highest, and how far each is rounded."""
    matrix = precision.real(matrix)
    state = matrix[None, :-1], matrix[None, -1], precision.real(precision.array([1])), np.ones(1)
    for size, boost in zip(sizes[::-1].tolist(), precision.real(boosts)[::-1]):
        rest, loops, weights, rounded = state
        dropped = rest[:, : -2 * size, : -2 * size], loops[:, : -2 * size], weights, rounded
        state = rest, loops, weights + weights * boost, rounded
        for _ in range(size):
            resources.stop_if_due()
            state = _eliminated(*state, precision)
        rest, loops, weights, rounded = (
            np.stack(pair, axis=1).reshape(2 * len(pair[0]), *pair[0].shape[1:])
            for pair in zip(dropped, state)
        )
        state = rest, loops, weights, rounded
    return precision.array(state[2]), np.abs(state[2] * state[3])


def _eliminated(
    rest: Array, loops: Array, weights: Array, rounded: Array, precision: Precision
) -> tuple[Array, Array, Array, Array]:
    """What remains without the last mode."""
    xx, xp, pp = 1 - rest[:, -2, -2], rest[:, -1, -2], 1 - rest[:, -1, -1]
    determinant = xx * pp - xp * xp
    inverse = (np.stack((pp, xp, xp, xx), axis=1) / determinant[:, None]).reshape(-1, 2, 2)
    exponent = (loops[:, None, -2:] @ inverse @ loops[:, -2:, None])[:, 0, 0]
    pull = inverse @ rest[:, -2:, :-2]
    return (
        rest[:, :-2, :-2] + rest[:, :-2, -2:] @ pull,
        loops[:, :-2] + (loops[:, None, -2:] @ pull)[:, 0],
        weights * precision.exp(exponent) / precision.sqrt(determinant),
        rounded + 1 / determinant + exponent,
    )
