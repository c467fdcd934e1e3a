"""Polynomials in a few variables, as arrays of their coefficients in any precision.

With n variables and the degree D, nothing here takes more than O(D^(n + 1)).
"""

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.precision.arithmetic import Precision


def _trimmed(polynomial: Array) -> Array:
    ends = np.argwhere(polynomial != 0).max(axis=0, initial=0) + 1
    return polynomial[tuple(map(slice, ends))]


def _derivative(polynomial: Array, axis: int) -> Array:
    nonconstant = polynomial.swapaxes(axis, -1)[..., 1:]
    return (nonconstant * np.arange(1, 1 + nonconstant.shape[-1])).swapaxes(axis, -1)


def smoothed(polynomial: Array, matrix: Array) -> Array:
    """Return exp(∂ `matrix` ∂ / 2) applied to the polynomial."""
    for i, j in np.argwhere(np.triu(matrix != 0)).tolist():
        term, polynomial = polynomial, polynomial.copy()
        order = 0
        while (term := _derivative(_derivative(term, i), j)).size:
            order += 1
            term = term * (matrix[i, j] / (order * (1 + (i == j))))
            polynomial[tuple(map(slice, term.shape))] += term
    return polynomial


def _replaced(polynomial: Array, axis: int, line: Array, precision: Precision) -> Array:
    """Substitute Σ line[k] x_k + line[−1] for the variable of `axis`, by Horner's rule."""
    used = np.flatnonzero(line != 0).tolist()
    result = precision.zeros([1] * polynomial.ndim)
    for power in reversed(range(polynomial.shape[axis])):
        coefficient = _trimmed(polynomial.take([power], axis))
        grown = np.add(result.shape, np.isin(np.arange(result.ndim), used))
        total = precision.zeros(np.maximum(grown, coefficient.shape))
        total[tuple(map(slice, coefficient.shape))] = coefficient
        filled = np.nonzero(result != 0)
        for raised in used:
            places = tuple(powers + (k == raised) for k, powers in enumerate(filled))
            total[places] += result[filled] * line[raised]
        result = total
    return _trimmed(result)


def substituted(polynomial: Array, lines: Array, precision: Precision) -> Array:
    """Return the polynomial in z that results when variable i is set to `lines[i]` · (z, 1).

    Exchanging one variable at a time keeps the number of axes that are long from growing.
    """
    old, new = len(lines), lines.shape[1] - 1
    # Row i writes old variable i in the present basis, over the columns (old, new, 1).
    tableau = np.hstack((precision.zeros((old, old)), lines))
    exchanges = []
    waiting = np.argsort(np.negative(polynomial.shape), kind="stable").tolist()
    polynomial = polynomial.reshape(*polynomial.shape, *[1] * new)
    free = list(range(old, old + new))
    while waiting and free:
        sizes = np.abs(tableau[np.ix_(waiting, free)]).astype(float)
        if not sizes.any():
            break
        # The longest axis goes first, unless its pivot is far smaller than another's.
        row = waiting.pop(int(np.argmax(sizes.max(axis=1) > 1e-6 * sizes.max())))
        column = free.pop(int(np.argmax(np.abs(tableau[row, free]))))
        exchanges.append((row, line := tableau[row].copy()))
        solved = -line / line[column]
        solved[row], solved[column] = 1 / line[column], -1
        tableau[waiting] += np.outer(tableau[waiting, column], solved)
    for row, line in (*((row, tableau[row]) for row in waiting[::-1]), *exchanges[::-1]):
        polynomial = _replaced(polynomial, row, line, precision)
    return polynomial.reshape(polynomial.shape[old:])
