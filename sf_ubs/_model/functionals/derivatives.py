"""Fock states act as derivatives: |n> takes the n-th derivative in its variable, over √n!."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision


class Derivatives(NamedTuple):
    """The operator Σ weight |ket><bra|, or without `bras` the pure state Σ weight |ket>.

    The arrays have a row for each term. If `weights` are rounded, `precise_weights` gives them in
    any precision.
    """

    kets: Array
    weights: Array
    bras: Array | None = None
    precise_weights: Callable[[Precision], Array] | None = None

    @classmethod
    def of_count(cls, photons: int) -> "Derivatives":
        return cls(np.array([[photons]]), np.ones(1))

    @property
    def is_pure(self) -> bool:
        return self.bras is None

    @property
    def pair_count(self) -> int:
        """The number of terms |ket><bra|."""
        return len(self.kets) ** 2 if self.is_pure else len(self.kets)

    def pairs(self) -> Array:
        """Return the orders in y₀, y₀′, y₁, y₁′, ... of each term |ket><bra|."""
        sides = (self.kets[:, None], self.kets) if self.bras is None else (self.kets, self.bras)
        return np.stack(np.broadcast_arrays(*sides), axis=-1).reshape(self.pair_count, -1)

    def weights_in(self, precision: Precision) -> Array:
        """Return the weights with all the digits of `precision`."""
        if self.precise_weights is None or precision is DOUBLE:
            return precision.array(self.weights)
        return self.precise_weights(precision)

    def pair_weights(self, precision: Precision) -> Array:
        """Return the weight of each term |ket><bra|."""
        weights = self.weights_in(precision)
        return np.outer(weights, precision.conjugate(weights)).ravel() if self.is_pure else weights


class JointDerivatives:
    """The product of several sums of derivatives, each in variables of its own."""

    def __init__(self, factors: Sequence[Derivatives]) -> None:
        self.factors = factors
        self.pair_count = float(min(math.prod(factor.pair_count for factor in factors), 10**100))
        self.is_pure = all(factor.is_pure for factor in factors)

    @cached_property
    def kets(self) -> Array:
        """The photon numbers of each term of the ket, of shape (terms, variables)."""
        return all_combinations([factor.kets for factor in self.factors])

    @cached_property
    def most_photons(self) -> Array:
        """The highest photon number of each variable."""
        return all_combinations([factor.kets.max(axis=0)[None] for factor in self.factors])[0]

    @cached_property
    def pairs(self) -> Array:
        """The orders in y₀, y₀′, y₁, y₁′, ... of each term |ket><bra|."""
        if self.pair_count == 1:
            return self.kets.repeat(2, axis=1)
        return all_combinations([factor.pairs() for factor in self.factors])

    def amplitudes(self, precision: Precision) -> Array:
        """Return the amplitude of each row of `kets`."""
        return self._products(Derivatives.weights_in, precision)

    def pair_weights(self, precision: Precision) -> Array:
        """Return the weight of each row of `pairs`."""
        return self._products(Derivatives.pair_weights, precision)

    def _products(self, weights_of: Callable[..., Array], precision: Precision) -> Array:
        sums = (weights_of(factor, precision) for factor in self.factors if factor.pair_count > 1)
        return reduce(lambda left, right: np.outer(left, right).ravel(), sums, precision.array([1]))


def root_factorials(orders: Array, precision: Precision) -> Array:
    """Return √(k₀! k₁! ...) for each row of `orders`."""
    roots = precision.sqrt(precision.array(np.maximum(np.arange(orders.max(initial=0) + 1), 1)))
    return np.cumprod(roots)[orders].prod(axis=1)


def all_combinations(blocks: Sequence[Array]) -> Array:
    """List each way to join one row of every block, with the first block running slowest."""
    if all(len(block) == 1 for block in blocks):
        return np.concatenate([np.zeros((1, 0), np.int64), *blocks], axis=1)
    choices = np.indices([len(block) for block in blocks if len(block) > 1])
    count = math.prod(choices.shape[1:])
    rows = iter(choices.reshape(len(choices), count))
    return np.hstack(
        [block[next(rows)] if len(block) > 1 else block.repeat(count, axis=0) for block in blocks]
    )
