"""The moments of Fock coefficients: a variable that multiplies the form lowers its derivative.

If L takes the coefficient of the pattern k, then L[y_i G] is √k_i times that of k − e_i. The
lowered coefficients are read from a table, computed one by one, or found by going back through the
hafnian's walks.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.gaussians.hermite import hermite_table
from sf_ubs._numerics.hafnian.backwards import BackwardWalks
from sf_ubs._numerics.hafnian.dispatch import loop_hafnians, rough_seconds
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.running.choice import Plan, by_cheapest
from sf_ubs._numerics.running.resources import Resources, entry_count

# This takes a batch of A and b, and a row of weights over the patterns for each. It returns what
# `BackwardWalks.sums` does.
Lowering: TypeAlias = Callable[[Array, Array, Array], tuple[Array, Array]]

# Permanents and other structure make large hafnians about this much cheaper than their estimate.
_GAIN_FROM_STRUCTURE = 20


class CoefficientSums(NamedTuple):
    """Weighted sums of the coefficients of some Gaussians.

    Attributes:
        patterns: The orders of the derivatives of each term.
        outputs: The sum that each term belongs to, of `sum_count` in all.
        columns: The column of each pair (y, y′), or None if the Gaussians are kets.
    """

    patterns: Array
    outputs: Array
    sum_count: int
    columns: Array | None


def cheapest_lowering(
    sums: CoefficientSums,
    gaussians: float,
    has_loops: bool,
    precision: Precision,
    resources: Resources,
) -> Lowering:
    """Choose the way to the moments of `sums`, for this many Gaussians."""
    patterns, columns = sums.patterns, sums.columns
    if columns is None:
        walks = BackwardWalks(patterns[:, :0], patterns, np.zeros(0, int), *sums[1:3])
    else:
        paired = np.minimum(patterns[:, ::2], patterns[:, 1::2])
        walks = BackwardWalks(paired, patterns - paired.repeat(2, axis=1), columns, *sums[1:3])
    seconds, memory = walks.cost(gaussians, has_loops, precision)
    job = precision.job_name("The gradient")
    plans: list[Plan[Lowering]] = [
        Plan(seconds, lambda: partial(walks.sums, precision=precision), memory, job=job)
    ]
    # A total over a group has no lowered pattern, since its ket and its bra must agree.
    if columns is None or 2 * len(columns) == patterns.shape[1]:
        plans += _listing_plans(sums, gaussians, has_loops, precision, resources)
    return by_cheapest(plans, resources)


def _listing_plans(
    sums: CoefficientSums,
    gaussians: float,
    has_loops: bool,
    precision: Precision,
    resources: Resources,
) -> list[Plan[Lowering]]:
    """Plan to list the lowered coefficients: from a whole table, or as a hafnian each."""
    patterns, size = sums.patterns, sums.patterns.shape[1]
    shape = (patterns.max(axis=0) + 1).tolist()

    def from_table(A: Array, b: Array, weights: Array) -> tuple[Array, Array]:
        tables = (hermite_table(*gaussian, shape, precision) for gaussian in zip(A, b))
        return lowered_in(tables, sums, weights, precision)

    def one_by_one(A: Array, b: Array, weights: Array) -> tuple[Array, Array]:
        def lowered(term: Array, first: Array, second: Array) -> Array:
            steps = np.eye(size + 1, size, -1, np.int64)
            distinct, where = distinct_rows(patterns[term] - steps[first] - steps[second])
            return loop_hafnians(A, b, distinct, precision, resources)[:, where]

        return _from_list(lowered, sums, weights, precision)

    lowerings = ((patterns > 0).sum(axis=1) + 1) ** 2 / 2
    listing = 1e-4 + 5e-8 * lowerings.sum()
    memory = 8.0 * (size + 8) * lowerings.sum()
    per_entry = size * precision.operation_seconds
    tables = gaussians * (entry_count(shape) * per_entry + 1e-5 * sum(shape) + listing)
    hafnians = rough_seconds(patterns, gaussians, has_loops, precision) @ lowerings / 2
    hafnians /= _GAIN_FROM_STRUCTURE if hafnians > 1 else 1
    return [
        Plan(
            tables,
            lambda: from_table,
            memory + 3 * entry_count(shape) * precision.number_bytes,
            job="The gradient",
        ),
        Plan(hafnians + listing * size, lambda: one_by_one, memory),
    ]


def lowered_in(
    tables: Iterable[Array], sums: CoefficientSums, weights: Array, precision: Precision
) -> tuple[Array, Array]:
    """Return what a `Lowering` does, given a table of all the coefficients of each Gaussian."""
    shape = (sums.patterns.max(axis=0) + 1).tolist()
    strides = np.array([0, *(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))])

    def lowered(term: Array, first: Array, second: Array) -> Array:
        places = (sums.patterns @ strides[1:])[term] - strides[first] - strides[second]
        return np.stack([table.ravel()[places] for table in tables])

    return _from_list(lowered, sums, weights, precision)


def _from_list(
    lowered: Callable[..., Array], sums: CoefficientSums, weights: Array, precision: Precision
) -> tuple[Array, Array]:
    """Sum the coefficients that `lowered` gives for each term and each pair of entries of ỹ."""
    orders = np.pad(sums.patterns, ((0, 0), (1, 0)), constant_values=1)
    size = orders.shape[1]
    first, second = np.triu_indices(size)
    squares = orders[:, first] * (orders[:, second] - ((first == second) & (first > 0)))
    term, pair = np.nonzero(squares)
    roots = np.arange(squares.max() + 1)
    roots = precision.array(
        precision.unpacked_precision.sqrt(precision.unpacked_precision.array(roots))
    )
    values = precision.product(lowered(term, first[pair], second[pair]), weights[:, term])
    targets = sums.outputs[term] * len(first) + pair
    upper = precision.zeros((sums.sum_count * len(first), len(weights)))
    if precision is DOUBLE:
        upper += (
            csr_array(
                (roots[squares[term, pair]], (targets, np.arange(len(term)))),
                (len(upper), len(term)),
            )
            @ values.T
        )
    else:
        precision.add_rows(upper, targets, roots[squares[term, pair]], values.T)
    pair_at = np.zeros((size, size), int)
    pair_at[first, second] = pair_at[second, first] = np.arange(len(first))
    return upper.T.reshape(len(weights), sums.sum_count, -1)[:, :, pair_at], values[:, pair == 0]
