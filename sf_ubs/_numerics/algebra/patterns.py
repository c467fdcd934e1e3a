"""List patterns of photons in one order, and multiply the polynomials whose terms they are.

Patterns are ordered by their total, and then in descending order. So the patterns of one total are,
without their first entry, all those of the other modes up to that total, in the same order.
"""

import math
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled.compilation import kernel

# Tables of up to this many entries are kept for the next call.
_LARGEST_KEPT = 2**22


def pattern_count(total: int, modes: int) -> int:
    """Count the patterns with at most `total` photons in these modes."""
    return math.comb(total + modes, modes)


def kept_if_small(function: Callable[..., Any]) -> Any:
    """Remember the small results of a function whose first arguments are a total and the modes."""
    remembering = lru_cache(maxsize=32)(function)

    @wraps(function)
    def chosen(total: int, modes: int, *others: Any) -> Any:
        is_small = pattern_count(total, modes) * modes <= _LARGEST_KEPT
        return (remembering if is_small else function)(total, modes, *others)

    return chosen


def _with_first(totals: range, others: Array) -> Array:
    """List the patterns of these totals, given a long enough list for all modes but the first."""
    ends = [pattern_count(photons, others.shape[1]) for photons in range(totals.stop)]
    of_others = np.arange(totals.stop, dtype=others.dtype).repeat(np.diff(ends, prepend=0))
    # With each mode's counts side by side in memory, this copies long runs.
    count = sum(ends[total] for total in totals)
    patterns = np.empty((count, 1 + others.shape[1]), others.dtype, order="F")
    start = 0
    for total in totals:
        block = patterns[start : start + ends[total]]
        block[:, 0], block[:, 1:] = total - of_others[: len(block)], others[: len(block)]
        start += len(block)
    return patterns


@kept_if_small
def _up_to(total: int, modes: int) -> Array:
    """List the patterns with at most `total` photons, in the narrowest type of integer."""
    patterns = np.zeros((1, 0), np.min_scalar_type(-total - 1))
    for _ in range(modes):
        patterns = _with_first(range(total + 1), patterns)
    return patterns


def patterns_up_to(total: int, modes: int) -> Array:
    """List the patterns with at most `total` photons."""
    return _up_to(total, modes).astype(np.int64)


def ways_to_share(total: int, modes: int, dtype: Any = np.int64) -> Array:
    """List the patterns with exactly `total` photons."""
    return _with_first(range(total, total + 1), _up_to(total, modes - 1)).astype(dtype, copy=False)


def _counts_below(patterns: Array, fewer_modes: int) -> Array:
    """Count for each entry the patterns of it and the later modes that have a lower total.

    With `fewer_modes` = 1, count those that have the same total.
    """
    modes = patterns.shape[1]
    counts = np.empty(patterns.shape, np.int64, order="F")
    tails = np.zeros(len(patterns), np.int64)
    for later in range(1, modes + 1):
        tails += patterns[:, -later]
        table = [
            math.comb(tail + later - 1, later - fewer_modes) for tail in range(tails.max() + 1)
        ]
        counts[:, -later] = np.take(table, tails)
    return counts


def places_of(patterns: Array) -> Array:
    """Return the place of each pattern in the list of `patterns_up_to`."""
    return _counts_below(patterns, 0).sum(axis=1)


@kept_if_small
def _raised(total: int, modes: int) -> Array:
    """Return for each pattern up to `total` its own place, and that with one more in each mode."""
    steps = _counts_below(_up_to(total, modes), 1)
    places = np.empty((len(steps), 1 + modes), np.int32)
    places[:, 0], places[:, 1:] = np.arange(len(steps)), steps
    return np.cumsum(places, axis=1, out=places)


class Polynomials:
    """Polynomials in some variables up to a degree, as coefficients in the order of patterns.

    They serve as well for polynomials of one degree in one more variable, which comes first.
    """

    def __init__(self, variables: int, degree: int) -> None:
        self._raised = _raised(max(degree - 1, 0), variables)

    def times_linear(self, coefficients: Array, weights: Array) -> Array:
        """Multiply by weights[0] + Σ weights[1 + j] · x_j, which raises the degree by one."""
        product = np.zeros(self._raised[len(coefficients) - 1, -1] + 1, complex)
        _times_linear(coefficients, weights, self._raised, product)
        return product


@kernel
def _times_linear(coefficients: Array, weights: Array, raised: Array, product: Array) -> None:
    for place in range(len(coefficients)):
        coefficient = coefficients[place]
        if coefficient != 0:
            for variable in range(len(weights)):
                product[raised[place, variable]] += weights[variable] * coefficient
