"""The tests, on `readings` of shape (shots, detectors) whose columns are named by `labels`."""

import itertools
import math

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._numerics.running.clock import Clock
from sf_ubs._validation import p_values
from sf_ubs._validation.p_values import Check, bonferroni
from sf_ubs._validation.predictions import Bin, Predictions, estimated_click_totals

_READINGS_AT_ONCE = 2**20
# Where the table of all patterns is too large, binned counts come from tables of about this size.
_BLOCK_PATTERNS = 256
_USELESS_ERROR = 0.02
# The test of a mean spends this share of its level on absurdly large readings.
_SHARE_OF_ABSURD = 0.01
# A covariance moves the four joint chances of two click detectors with these signs.
_SIGNS = np.array([[1, -1], [-1, 1]])


def means(model: Predictions, readings: Array, labels: list[str]) -> Check:
    """Test each detector's mean reading, and whether its largest reading is absurd."""
    columns = range(len(labels))
    exact, variances = np.transpose([model.moments(column) for column in columns])
    chances = [model.distribution((column,)) for column in columns]
    clipped = [np.minimum(readings[:, k], len(chances[k]) - 1).mean() for k in columns]
    values = [np.arange(len(cells)) for cells in chances]
    of_means = p_values.of_sums(values, chances, np.array(clipped), len(readings))
    # Clipping hides how far a reading lies beyond the last cell, so Chebyshev's bound tests that.
    excess = np.maximum(readings.max(axis=0) - exact, 1)
    absurd = np.where(excess > 1, len(readings) * (variances + 1e-15) / excess**2, 1)
    joined = np.minimum(of_means / (1 - _SHARE_OF_ABSURD), absurd / _SHARE_OF_ABSURD).clip(max=1)
    return Check.of_each(labels, readings.mean(axis=0), exact, joined)


def pairs(model: Predictions, readings: Array, labels: list[str]) -> Check:
    """Test each pair's covariance, measured as the mean product of deviations from exact means."""
    centres, covariance = model.correlations
    first, second = np.triu_indices(len(labels), 1)
    singles = [model.distribution((column,)) for column in range(len(labels))]
    deviations = [np.arange(len(cells)) - centre for cells, centre in zip(singles, centres)]
    values, chances = [], []
    clock = Clock(1)
    for done, (i, j) in enumerate(zip(first.tolist(), second.tolist()), 1):
        values.append(np.outer(deviations[i], deviations[j]))
        if model.highest[i] == model.highest[j] == 1:
            chances.append(np.outer(singles[i], singles[j]) + covariance[i, j] * _SIGNS)
        else:
            chances.append(model.joint_distribution((i,), (j,)))
            # The first pairs show early whether all can be afforded.
            left = clock.spent_beyond(0) * (len(first) / done - 1)
            model.resources.require(f"A table for each of {len(first)} pairs", left)
    clipped = _mean_products(readings, centres, np.array([len(cells) - 1 for cells in singles]))
    of_pairs = p_values.of_sums(values, chances, clipped[first, second], len(readings))
    measured = _mean_products(readings, centres, np.inf)
    names = [f"{one}, {other}" for one, other in itertools.combinations(labels, 2)]
    return Check.of_each(names, measured[first, second], covariance[first, second], of_pairs)


def slope(model: Predictions, readings: Array, labels: list[str]) -> Check | None:
    """Test the slope of the measured correlations against the exact ones, if the model has any.

    This test sees a small change in all of the correlations at once.
    """
    centres, covariance = model.correlations
    variances = np.where(covariance.diagonal() > 1e-12, covariance.diagonal(), np.inf)
    weights = np.triu(covariance / np.outer(variances, variances), 1)
    if (exact := (weights * covariance).sum()) < 1e-12:
        return None
    # In this unit a typical shot adds about 1, as `of_sums` expects.
    unit = np.sqrt(exact)
    weights /= unit
    centred = (piece - centres for piece in _pieces(readings))
    scores = np.concatenate([((piece @ weights) * piece).sum(axis=1) for piece in centred])
    measured = np.array([scores.mean()])
    if model.table is None:
        # Coincidences that are too rare to have been seen add to the variance all the same.
        least = 1 + (weights**2 * np.abs(covariance)).sum()
        if (p_value := p_values.of_mean_without_distribution(scores, unit, least)) is None:
            raise ResourceLimitError("Without a table of all patterns, it takes more shots.")
        return Check.of_each(["all pairs"], measured / unit, np.ones(1), np.array([p_value]))
    grids: tuple[Array, ...] = np.indices(model.table.shape, sparse=True)
    deviations = [grid - centre for grid, centre in zip(grids, centres)]
    values = np.zeros(model.table.shape)
    for i, deviation in enumerate(deviations):
        values += deviation * sum(weights[i, j] * deviations[j] for j in range(i + 1, len(labels)))
    of_slope = p_values.of_sums([values], [model.table], measured, len(readings))
    return Check.of_each(["all pairs"], measured / unit, np.ones(1), of_slope)


def _pieces(readings: Array) -> list[Array]:
    return np.array_split(readings, 1 + readings.size // _READINGS_AT_ONCE)


def _mean_products(readings: Array, centres: Array, highest: Array | float) -> Array:
    """Return the mean products of deviations from `centres`, for readings cut at `highest`."""
    total = np.zeros((len(centres),) * 2)
    for piece in _pieces(readings):
        deviations = np.minimum(piece, highest) - centres
        total += deviations.T @ deviations
    return total / len(readings)


def total(model: Predictions, readings: Array, labels: list[str]) -> Check:
    """Test the histogram of the shots' totals, and their mean, where a small shift shows first."""
    totals = readings.sum(axis=1)
    shots = len(readings)
    try:
        chances = model.distribution(tuple(range(len(labels))))
    except ResourceLimitError as refusal:
        return _estimated_total(model, totals, refusal)
    counts = np.bincount(np.minimum(totals, len(chances) - 1), minlength=len(chances))
    values = np.arange(len(chances))
    of_mean = p_values.of_sums([values], [chances], np.array([counts @ values / shots]), shots)
    p_value = bonferroni([of_mean.item(), p_values.of_counts(counts, chances)])
    names = _cell_names(len(chances), model.highest.sum())
    return Check(names, counts / shots, chances, None, p_value)


def _estimated_total(model: Predictions, totals: Array, refusal: ResourceLimitError) -> Check:
    """Test the totals against a phase-space estimate, after the exact values met `refusal`."""
    model.start()
    if (batches := estimated_click_totals(model)) is None:
        raise refusal
    errors = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
    if not errors.max() < _USELESS_ERROR:
        raise ResourceLimitError(f"{refusal} The phase-space estimate does not converge either.")
    counts = np.bincount(totals, minlength=batches.shape[1])
    if (p_value := p_values.of_counts_against_estimate(counts, batches)) is None:
        raise ResourceLimitError(f"{refusal} The shots are too few for the phase-space estimate.")
    names = _cell_names(len(counts), 0)
    return Check(names, counts / len(totals), batches.mean(axis=0), None, p_value, errors)


def _cell_names(count: int, highest: float) -> list[str]:
    """Name the cells 0, 1, ..., with a "+" on the last if totals up to `highest` lie beyond it."""
    return [*map(str, range(count - 1)), f"{count - 1}+" if count <= highest else str(count - 1)]


def binned(model: Predictions, readings: Array, labels: list[str]) -> Check:
    """Test the joint totals of the two halves of all detectors, or else of each of a few blocks."""
    everything = tuple(range(len(labels)))
    try:
        return _binned(model, readings, labels, [everything])
    except ResourceLimitError:
        size = max(int(np.log(_BLOCK_PATTERNS) / np.log(min(model.highest.max(), 3) + 1)), 2)
        if size >= len(labels):
            raise
    model.start()
    blocks = np.array_split(everything, math.ceil(len(labels) / size))
    return _binned(model, readings, labels, [tuple(block.tolist()) for block in blocks])


def _binned(model: Predictions, readings: Array, labels: list[str], blocks: list[Bin]) -> Check:
    names, measured, exact, of_blocks = [], [], [], []
    for block in blocks:
        halves = block[: len(block) // 2], block[len(block) // 2 :]
        chances = model.joint_distribution(*halves)
        totals = tuple(readings[:, half[0] : half[-1] + 1].sum(axis=1) for half in halves)
        cells = np.ravel_multi_index(totals, chances.shape, mode="clip")
        counts = np.bincount(cells, minlength=chances.size)
        sides = []
        for half, size in zip(halves, chances.shape):
            span = f"{labels[half[0]]} to {labels[half[-1]]}" if len(half) > 1 else labels[half[0]]
            highest = model.highest[list(half)].sum()
            sides.append([f"{name} in {span}" for name in _cell_names(size, highest)])
        names += [", ".join(pair) for pair in itertools.product(*sides)]
        measured.append(counts / len(readings))
        exact.append(chances.ravel())
        of_blocks.append(p_values.of_counts(counts, chances))
    p_value = bonferroni(of_blocks)
    return Check(names, np.concatenate(measured), np.concatenate(exact), None, p_value)


def likelihood(table: Array, logs: Array) -> Check:
    """Test the mean of the shots' ln P, which should be minus the entropy of `table`."""
    chances = table[table > 0]
    values = np.log(chances)
    measured = np.array([logs.mean()])
    of_mean = p_values.of_sums([values], [chances], measured, len(logs))
    return Check.of_each(["mean of ln P"], measured, np.array([chances @ values]), of_mean)
