"""Apply two ladder operations to each of some products, in all possible ways.

A pattern holds the ket indices and then the bra indices of some variables. Operation v lowers entry
v, with the weight √entry. On a click it is instead the derivative of 1 − :exp(−a†a): in a or a†,
which raises the opposite entry and leaves a counted mode. The last operation does nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sf_ubs._checks import Array


class Moves(NamedTuple):
    """For each move: its product, its two operations, and the pattern and weight that result."""

    products: Array
    first: Array
    second: Array
    patterns: Array
    weights: Array

    def summed(self, values: Array, weights: csr_array) -> Array:
        """For each output, a symmetric matrix over the operations, from the patterns' values."""
        size = self.patterns.shape[1] + 1
        places = self.products, self.first * size + self.second
        by_product = csr_array((self.weights * values, places), (weights.shape[1], size**2))
        upper = (weights @ by_product).toarray().reshape(-1, size, size)
        return upper + np.triu(upper, 1).swapaxes(1, 2)


def moves_of(patterns: Array, clicks: Array) -> Moves:
    """Every move with a weight; `clicks` marks the variables that are threshold detectors."""
    size = patterns.shape[1]
    opposite = np.append(np.roll(np.arange(size), size // 2), size)
    direction = np.append(np.where(np.tile(clicks, 2), 1, -1), 0)
    shifts = np.zeros((size + 1, size + 1), np.int64)
    shifts[np.arange(size + 1), np.where(direction > 0, opposite, np.arange(size + 1))] = direction
    amounts = np.where(direction < 0, np.pad(patterns, ((0, 0), (0, 1))), 1).astype(float)

    useful = np.flatnonzero(amounts.any(axis=0))
    first, second = (useful[indices] for indices in np.triu_indices(len(useful)))
    same, opposed = first == second, opposite[first] == second
    squares = amounts[:, first] * (amounts[:, second] + same * direction[first])
    one_click = (direction[first] > 0) & (same | opposed)
    weights = np.sqrt(squares) * np.where(one_click, -1, 1)
    shift = (shifts[first] + shifts[second])[:, :size]

    # The mixed derivative of a click is |0><0| − |1><1|: add the vacuum.
    vacuum = np.flatnonzero(one_click & opposed)
    first, second = np.append(first, first[vacuum]), np.append(second, second[vacuum])
    weights = np.hstack((weights, -weights[:, vacuum]))
    shift = np.pad(shift, ((0, len(vacuum)), (0, 0)))

    products, pairs = np.nonzero(weights)
    return Moves(
        products,
        first[pairs],
        second[pairs],
        patterns[products] + shift[pairs],
        weights[products, pairs],
    )
