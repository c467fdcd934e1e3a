"""The recurrence of `walks` in NumPy, for arrays of any number type.

It serves high precision, and jobs too small to be worth compiling for. Axis 0 is a batch.
"""

import math
from functools import cache

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.resources import Resources


@cache
def _matchings(size: int) -> Array:
    """Each index's partner, itself for a loop, in every matching."""
    if not size:
        return np.zeros((1, 0), int)
    found, last = (
        [np.pad(_matchings(size - 1), ((0, 0), (0, 1)), constant_values=size - 1)],
        size - 1,
    )
    for partner in range(last):
        others = np.delete(np.arange(last), partner)[_matchings(size - 2)]
        found.append(np.insert(others, [partner, size - 2], [last, partner], axis=1))
    return np.vstack(found)


def by_definition(matrices: Array, loops: Array, repeats: Array) -> Array:
    """lhaf(A repeated, loops b) / √repeats! as the sum over matchings, for very few indices."""
    indices = np.arange(len(repeats)).repeat(repeats)
    rows = np.arange(len(indices))
    # Each pair counts at its lower index.
    weights = np.where(rows[:, None] < rows, matrices[:, indices[:, None], indices], 1)
    weights = np.where(rows[:, None] == rows, loops[:, indices, None], weights)
    total = weights[:, rows, _matchings(len(rows))].prod(axis=2).sum(axis=1)
    return total / math.sqrt(math.prod(map(math.factorial, repeats.tolist())))


def shared_series(matrices: Array, loops: Array, order: int) -> Array:
    """f[0], ..., f[order] when all pairs share one variable."""
    size = matrices.shape[-1]
    swap = np.arange(size) ^ 1
    onward = matrices[:, swap]
    series = np.ones((len(matrices), order + 1), matrices.dtype)
    # cycles[k] is (k + 1) times the coefficient of x^(k + 1) in the logarithm.
    cycles = np.empty((len(matrices), order), matrices.dtype)
    power, path = onward, loops[:, None, :]
    for degree in range(order):
        open_walks = (path[:, 0] * loops[:, swap]).sum(axis=1)
        cycles[:, degree] = (np.trace(power, axis1=1, axis2=2) + (degree + 1) * open_walks) / 2
        products = cycles[:, : degree + 1] * series[:, degree::-1]
        series[:, degree + 1] = products.sum(axis=1) / (degree + 1)
        power, path = power @ onward, path @ onward
    return series


def walk_table(
    matrices: Array, loops: Array, counts: Array, head: int, resources: Resources
) -> Array:
    """The table f of `walks`, flat, with pair 0 running fastest."""
    batch, pairs = len(matrices), len(counts)
    digit_of = np.maximum(np.arange(pairs) - max(head - 1, 0), 0)
    sizes = counts[max(head - 1, 0) :] + 1
    strides = np.cumprod(np.concatenate(([1], sizes)))
    table = np.ones((batch, strides[-1]), matrices.dtype)
    if head:
        front = slice(2 * head)
        table[:, : sizes[0]] = shared_series(matrices[:, front, front], loops[:, front], counts[0])
    has_loops = bool((loops != 0).any())
    for last in range(head, pairs):
        below, size = strides[digit_of[last]], 2 * last + 2
        states = np.arange(below * counts[last])
        digits = states[:, None] // strides[: digit_of[last] + 1] % sizes[: digit_of[last] + 1]
        # With loops, a last column collects the weight of stopping for the jump.
        rows = matrices[:, None, :size, :size]
        if has_loops:
            rows = np.concatenate((rows, loops[:, None, :size, None]), axis=3)
        weights = np.empty((batch, 1 + has_loops, len(states), size), matrices.dtype)
        # States with the same number of pairs do not depend on each other.
        totals = digits.sum(axis=1)
        for wave in np.split(
            np.argsort(totals, kind="stable"), np.cumsum(np.bincount(totals))[:-1]
        ):
            new = (table[:, None, wave, None] * rows[:, :, 2 * last, None]).repeat(1 + has_loops, 1)
            for pair in range(last + 1):
                resources.stop_if_due()
                held = np.flatnonzero(digits[wave, digit_of[pair]])
                earlier = weights[
                    :, :, wave[held] - strides[digit_of[pair]], 2 * pair : 2 * pair + 2
                ]
                new[:, :, held] += earlier[..., ::-1] @ rows[:, :, 2 * pair : 2 * pair + 2]
            if has_loops:
                new[:, 1, :, :size] += new[:, 0, :, size:] * loops[:, None, :size]
            weights[:, :, wave] = new[..., :size]
            layers = (wave // below + 1).astype(matrices.dtype)
            table[:, wave + below] = new[:, -1, :, size - 1] / layers
    return table
