"""The recurrence of `walks` and `group_walks` in NumPy, for arrays of any number type.

It serves high precision, very large groups, and jobs too small to be worth compiling for.
Axis 0 is a batch.
"""

import math
from functools import cache

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.running.resources import Resources


@cache
def _matchings(size: int) -> Array:
    """Return a row for every matching, with each index's partner. A loop is its own partner."""
    if not size:
        return np.zeros((1, 0), int)
    last = size - 1
    matchings = [np.pad(_matchings(last), ((0, 0), (0, 1)), constant_values=last)]
    for partner in range(last):
        others = np.delete(np.arange(last), partner)[_matchings(size - 2)]
        matchings.append(np.insert(others, [partner, size - 2], [last, partner], axis=1))
    return np.vstack(matchings)


def by_definition(matrices: Array, loops: Array, repeats: Array) -> Array:
    """Return lhaf(A repeated, loops b) / √repeats! as a sum over matchings, for few indices."""
    indices = np.arange(len(repeats)).repeat(repeats)
    rows = np.arange(len(indices))
    # Each pair counts at its lower index.
    weights = np.where(rows[:, None] < rows, matrices[:, indices[:, None], indices], 1)
    weights = np.where(rows[:, None] == rows, loops[:, indices, None], weights)
    total = weights[:, rows, _matchings(len(rows))].prod(axis=2).sum(axis=1)
    return total / math.sqrt(math.prod(map(math.factorial, repeats.tolist())))


def shared_series(matrices: Array, loops: Array, order: int) -> Array:
    """Return f[0], ..., f[order] when all pairs share one variable, from the traces of powers."""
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
    matrices: Array, loops: Array, counts: Array, sizes: Array, resources: Resources
) -> Array:
    """Return the flat table f of `group_walks` for groups of `sizes` pairs, group 0 fastest."""
    batch = len(matrices)
    strides, ends = np.cumprod([1, *(counts + 1)]), 2 * np.cumsum(sizes)
    table = np.ones((batch, strides[-1]), matrices.dtype)
    has_loops = bool((loops != 0).any())
    spans = [slice(end - 2 * size, end) for end, size in zip(ends, sizes)]
    for last, size in enumerate(ends):
        below = strides[last]
        firsts = np.arange(spans[last].start, size, 2)
        states = np.arange(below * counts[last])
        digits = states[:, None] // strides[: last + 1] % (counts[: last + 1] + 1)
        # With loops, a last column collects the weight of stopping for the jump.
        rows = matrices[:, :size, :size]
        if has_loops:
            rows = np.concatenate((rows, loops[:, :size, None]), axis=2)
        onward = rows[:, np.arange(size) ^ 1]
        totals = digits.sum(axis=1)
        weights, earlier = rows[:0], states[:0]
        # The states with the same number of pairs depend only on those with one pair fewer.
        wave_ends = np.cumsum(np.bincount(totals))[:-1]
        for wave in np.split(np.argsort(totals, kind="stable"), wave_ends):
            new = table[:, None, wave, None, None] * rows[:, None, None, firsts]
            new = new.repeat(2 if has_loops else 1, axis=1)
            for group, span in enumerate(spans[: last + 1]):
                resources.stop_if_due()
                if len(held := np.flatnonzero(digits[wave, group])):
                    places = np.searchsorted(earlier, wave[held] - strides[group])
                    sources = weights[:, :, places, :, span]
                    onwards = sources.reshape(batch, -1, sources.shape[-1]) @ onward[:, span]
                    new[:, :, held] += onwards.reshape(*sources.shape[:-1], -1)
            if has_loops:
                new[:, 1, :, :, :size] += new[:, 0, :, :, size:] * loops[:, None, None, :size]
            weights, earlier = new, wave
            closed = new[:, -1][:, :, np.arange(len(firsts)), firsts + 1].sum(axis=2)
            table[:, wave + below] = closed / (wave // below + 1).astype(matrices.dtype)
    return table
