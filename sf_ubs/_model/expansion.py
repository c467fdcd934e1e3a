"""States and effects that are finite sums in the Fock basis."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision


class Expansion(NamedTuple):
    """Σ weight |ket><bra| with a row for each term; or, without `bras`, the pure Σ weight |ket>.

    If `weights` are rounded, `refined` gives them in a higher precision.
    """

    kets: Array
    weights: Array
    bras: Array | None = None
    refined: Callable[[Precision], Array] | None = None

    @classmethod
    def of_count(cls, photons: int) -> "Expansion":
        return cls(np.array([[photons]]), np.ones(1))

    @property
    def pair_count(self) -> int:
        """The number of terms |ket><bra|."""
        return len(self.kets) ** (1 + (self.bras is None))

    def pairs(self) -> Array:
        """For each term |ket><bra|, the counts of y₀, y₀′, y₁, y₁′, ..."""
        kets, bras = (
            (self.kets[:, None], self.kets) if self.bras is None else (self.kets, self.bras)
        )
        return np.stack(np.broadcast_arrays(kets, bras), axis=-1).reshape(self.pair_count, -1)

    def weights_in(self, precision: Precision) -> Array:
        """Return the weights with all the digits of `precision`."""
        if self.refined is None or precision is DOUBLE:
            return precision.array(self.weights)
        return self.refined(precision)

    @property
    def log_smallest_weight(self) -> float:
        """The logarithm of the smallest weight of a term |ket><bra|; −inf if that underflows."""
        with DOUBLE.working():
            log = float(np.log(np.abs(DOUBLE.array(self.weights)).min()))
        return 2 * log if self.bras is None else log

    def pair_weights(self, precision: Precision) -> Array:
        weights = self.weights_in(precision)
        if self.bras is not None:
            return weights
        return np.outer(weights, precision.conjugate(weights)).ravel()


def all_combinations(blocks: Sequence[Array]) -> Array:
    """Each way to join one row of every block, with the first block running slowest."""
    if all(len(block) == 1 for block in blocks):
        return np.concatenate([np.zeros((1, 0), np.int64), *blocks], axis=1)
    choices = np.indices([len(block) for block in blocks if len(block) > 1])
    count, rows = math.prod(choices.shape[1:]), iter(choices)
    return np.hstack(
        [
            block[next(rows).ravel()] if len(block) > 1 else block.repeat(count, axis=0)
            for block in blocks
        ]
    )


def all_products(factors: Sequence[Array], precision: Precision) -> Array:
    """The weight of each of `all_combinations`."""
    return reduce(lambda left, right: np.outer(left, right).ravel(), factors, precision.array([1]))
