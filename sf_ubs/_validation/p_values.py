"""The result of a test, and p-values that, unlike the normal law, hold for rare events too."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from sf_ubs._checks import Array

# Chances that come from a subtraction are not known below this.
_SMALLEST_CHANCE = 1e-15
# Outcomes are pooled until they are expected this often.
_POOLED_SHOTS = 5
_CELLS_AT_ONCE = 2**20
_WORST_SHOWN = 3


class Check(NamedTuple):
    """The result of one test. `Validation` describes the fields."""

    labels: list[str]
    measured: Array
    exact: Array
    p_values: Array | None
    p_value: float
    errors: Array | None = None

    @classmethod
    def of_each(cls, labels: list[str], measured: Array, exact: Array, p_values: Array) -> "Check":
        """Return the result of a test whose entries have separate p-values."""
        return cls(labels, measured, exact, p_values, bonferroni(p_values))

    def worst_entries(self, shots: int) -> list[int]:
        """Return the entries that fit least, by their p-values and then by their deviations."""
        spread = np.sqrt(np.abs(self.exact) + 1 / shots)
        keys = [-np.abs(self.exact), -(np.abs(self.measured - self.exact) / spread).round(9)]
        if self.p_values is not None:
            keys.append(self.p_values)
        return np.lexsort(keys)[:_WORST_SHOWN].tolist()


def bonferroni(p_values: Sequence[float] | Array) -> float:
    """Join the p-values of several tests, which need not be independent, into one."""
    return min(len(p_values) * float(np.min(p_values)), 1.0)


def of_sums(values: Sequence[Array], chances: Sequence[Array], means: Array, shots: int) -> Array:
    """Test each `means[k]`, two-sided, as the mean of draws from `values[k]` with `chances[k]`."""
    sizes = np.array([outcomes.size for outcomes in values])
    p_values = np.empty(len(values))
    for size in np.unique(sizes).tolist():
        alike = np.flatnonzero(sizes == size)
        pieces = min(1 + len(alike) * size // _CELLS_AT_ONCE, len(alike))
        for batch in np.array_split(alike, pieces):
            batch_values = np.array([values[k].ravel() for k in batch], float)
            batch_chances = np.array([chances[k].ravel() for k in batch], float)
            p_values[batch] = _saddlepoint(batch_values, batch_chances, means[batch], shots)
    return p_values


def _saddlepoint(values: Array, chances: Array, means: Array, shots: int) -> Array:
    """Return Barndorff-Nielsen's tail for each row, with Daniels' correction for discrete sums."""
    chances = np.maximum(chances, _SMALLEST_CHANCE / chances.shape[1])
    chances /= chances.sum(axis=1, keepdims=True)
    expected = (chances * values).sum(axis=1)
    values = (values - expected[:, None]) * np.where(means < expected, -1, 1)[:, None]
    # A sum of few events moves in steps of the gap between its two likeliest values.
    likeliest = np.take_along_axis(values, np.argsort(chances, axis=1)[:, -2:], axis=1)
    step = np.maximum(np.ptp(likeliest, axis=1), 1)
    target = np.abs(means - expected) - step / (2 * shots)
    top = values.max(axis=1)
    below_top = values - top[:, None]
    # Bisection finds the slope s for which the chances times exp(s · value) have the target mean.
    low, high = np.log([[1e-12], [1e3]]) - np.log(step)
    for _ in range(40):
        slope = np.exp(middle := (low + high) / 2)
        tilted = chances * np.exp(slope[:, None] * below_top)
        norm = tilted.sum(axis=1)
        is_short = (tilted * values).sum(axis=1) < target * norm
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    rate = np.maximum(shots * (slope * (target - top) - np.log(norm)), 1e-300)
    spread = (tilted * (values - target[:, None]) ** 2).sum(axis=1) / norm
    w = np.sqrt(2 * rate)
    u = 2 / step * np.sinh(slope * step / 2) * np.sqrt(shots * spread)
    # The formula is 0/0 at the mean, where the normal law serves.
    z = w + np.where(w > 0.1, np.log(np.maximum(u / w, 1e-300)) / np.maximum(w, 0.1), 0)
    return np.where(target > 0, np.minimum(2 * np.minimum(special.ndtr(-z), np.exp(-rate)), 1), 1)


def of_mean_without_distribution(draws: Array, mean: float, least_variance: float) -> float | None:
    """Test a mean by Student's t with Hall's skew correction. Return None if that is unreliable."""
    shots = len(draws)
    deviations = draws - draws.mean()
    variance = max(float(deviations.var()), least_variance)
    skew = (deviations**3).mean() / variance**1.5 / np.sqrt(shots)
    if shots < 500 or abs(skew) > 0.3:
        return None
    t = (draws.mean() - mean) * np.sqrt(shots / variance)
    corrected = t + skew * (2 * t**2 + 1) / 6 + skew**2 * t**3 / 27
    # The smaller of the two is the cautious one.
    return float(2 * special.ndtr(-min(abs(t), abs(corrected))))


def of_counts(counts: Array, chances: Array) -> float:
    """Return the p-value of a histogram, from the χ² of its cells' normal scores.

    Given the cells before it, each count is binomial. So the scores are exact and independent.
    """
    order = np.argsort(chances, axis=None, kind="stable")
    counts, chances = counts.ravel()[order], np.maximum(chances.ravel()[order], _SMALLEST_CHANCE)
    # The rarest outcomes keep two cells, since one shot there can say more than all the rest.
    expected = np.cumsum(chances) * counts.sum()
    pools = np.searchsorted([1e-5, 0.1], expected) + expected // _POOLED_SHOTS
    starts = np.flatnonzero(np.diff(pools, prepend=-1))
    counts, chances = np.add.reduceat(counts, starts), np.add.reduceat(chances, starts)
    if len(counts) < 2:
        return 1.0
    shots_left, chance_left = (np.cumsum(cells[::-1])[:0:-1] for cells in (counts, chances))
    law = stats.binom(shots_left, chances[:-1] / chance_left)
    counts = counts[:-1]
    half = law.pmf(counts) / 2
    scores = special.ndtri(np.minimum(law.cdf(counts - 1), law.sf(counts)) + half)
    return float(stats.chi2.sf(scores @ scores, len(scores)))


def of_counts_against_estimate(counts: Array, batches: Array) -> float | None:
    """Return a histogram's p-value by Hotelling's T². Each row of `batches` estimates its chances.

    The result is None if the shots are too few for two cells of 25.
    """
    shots = int(counts.sum())
    cumulative = np.cumsum(batches.mean(axis=0))
    cells = min(shots // 50, 8)
    ends = np.unique(np.argmax(cumulative[:, None] * cells >= np.arange(1, cells), axis=0))
    ends = ends[shots * (1 - cumulative[ends]) >= 25]
    if not len(ends):
        return None
    below = cumulative[ends]
    of_shots = np.minimum.outer(below, below) - np.outer(below, below)
    covariance = of_shots / shots + np.cov(batches.cumsum(axis=1)[:, ends].T) / len(batches)
    difference = counts.cumsum()[ends] / shots - below
    squared = difference @ np.linalg.solve(covariance, difference)
    freedom = len(batches) - len(ends)
    return float(stats.f.sf(squared * freedom / len(ends) / (len(batches) - 1), len(ends), freedom))
