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
_LARGEST_KEPT = 2**20


def pattern_count(total: int, modes: int) -> int:
    """Count the patterns with at most `total` photons in these modes."""
    return math.comb(total + modes, modes)


def kept_if_small(function: Callable[..., Any]) -> Any:
    """Remember the small results of a function whose first arguments are a total and the modes."""
    remembering = lru_cache(maxsize=64)(function)

    @wraps(function)
    def chosen(total: int, modes: int, *others: Any) -> Any:
        is_small = pattern_count(total, modes) * modes <= _LARGEST_KEPT
        return (remembering if is_small else function)(total, modes, *others)

    return chosen


def _with_first(total: int, others: Array) -> Array:
    """Return the patterns of one total, given those of all modes but the first up to it or more."""
    others = others[: pattern_count(total, others.shape[1])]
    counts = [pattern_count(photons, others.shape[1]) for photons in range(total + 1)]
    first = np.arange(total, -1, -1, dtype=others.dtype).repeat(np.diff(counts, prepend=0))
    return np.column_stack((first, others))


@kept_if_small
def _up_to(total: int, modes: int) -> Array:
    """List the patterns with at most `total` photons, in the narrowest type of integer."""
    patterns = np.zeros((1, 0), np.min_scalar_type(-total - 1))
    for _ in range(modes):
        patterns = np.concatenate([_with_first(photons, patterns) for photons in range(total + 1)])
    return patterns


def patterns_up_to(total: int, modes: int) -> Array:
    """List the patterns with at most `total` photons."""
    if modes == 1:
        return np.arange(total + 1)[:, None]
    return np.asarray(_up_to(total, modes).astype(np.int64))


def ways_to_share(total: int, modes: int) -> Array:
    """List the patterns with exactly `total` photons."""
    return _with_first(total, patterns_up_to(total, modes - 1))


def _counts_below(patterns: Array, fewer_modes: int) -> Array:
    """Count for each entry the patterns of it and the later modes that have a lower total.

    With `fewer_modes` = 1, count those that have the same total.
    """
    modes = patterns.shape[1]
    tails = np.cumsum(patterns[:, ::-1], axis=1, dtype=np.int32)[:, ::-1]
    totals = range(tails.max(initial=0) + 1)
    table = [[math.comb(t + k - 1, k - fewer_modes) for t in totals] for k in range(modes, 0, -1)]
    return np.array(table, np.int64).reshape(modes, len(totals))[np.arange(modes), tails]


def places_of(patterns: Array) -> Array:
    """Return the place of each pattern in the list of `patterns_up_to`."""
    return _counts_below(patterns, 0).sum(axis=1)


@kept_if_small
def _raised(total: int, modes: int) -> Array:
    """Return for each pattern up to `total` its own place, and that with one more in each mode."""
    steps = _counts_below(_up_to(total, modes), 1)
    return np.cumsum(np.column_stack((np.arange(len(steps)), steps)), axis=1, dtype=np.int32)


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
