"""Hafnians of all principal submatrices, built up one pair of indices at a time."""

import numpy as np

from sf_ubs._checks import Array


class Minors:
    """Tables with one entry for each set of `2 * pairs` indices of a symmetric matrix.

    Attributes:
        hafnians: For each number of pairs, the table of the matrix's own hafnians.
    """

    def __init__(self, matrix: Array) -> None:
        size = len(matrix)
        masks = np.arange(2**size)
        members, self._place = np.bitwise_count(masks), np.zeros(2**size, np.intp)
        self._entries: dict[int, Array] = {}
        self._remainders: dict[int, Array] = {}
        self.hafnians = [np.ones(1, complex)]
        for pairs in range(1, size // 2 + 1):
            sets = masks[members == 2 * pairs]
            self._place[sets] = np.arange(len(sets))
            indices = np.nonzero(sets[:, None] >> np.arange(size) & 1)[1].reshape(len(sets), -1)
            i, j = (indices[:, side] for side in np.triu_indices(2 * pairs, 1))
            self._entries[pairs] = i * size + j
            self._remainders[pairs] = self._place[sets[:, None] - (1 << i) - (1 << j)]
            # Each matching is reached once for each of its pairs.
            self.hafnians.append(self.add_pair(self.hafnians[-1], matrix, pairs) / pairs)

    def hafnian(self, indices: tuple[int, ...]) -> complex:
        """The hafnian of the submatrix on an even number of indices."""
        place = self._place[sum(1 << index for index in indices)]
        return complex(self.hafnians[len(indices) // 2][place])

    def add_pair(self, table: Array, weights: Array, pairs: int) -> Array:
        """Σ_{i<j in Z} weights[i, j] · table[Z without i and j], for each Z of `pairs` pairs."""
        return np.einsum(
            "zp,zp->z", weights.take(self._entries[pairs]), table.take(self._remainders[pairs])
        )
