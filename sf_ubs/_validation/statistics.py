"""The tests of low order: means, pairs, the total and binned counts."""

import itertools

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._numerics.running.clock import Clock
from sf_ubs._validation import p_values, total_clicks
from sf_ubs._validation.predictions import Bin, Predictions
from sf_ubs._validation.report import Check

_READINGS_AT_ONCE = 2**20
# Where the table of all patterns is too large, binned counts come from tables of about this size.
_BLOCK_PATTERNS = 256
_USELESS_ERROR = 0.02
# Of the level of a mean's test.
_SHARE_OF_ABSURD = 0.01
# How a covariance moves the four chances of two click detectors.
_SIGNS = np.array([[1, -1], [-1, 1]])


def means(model: Predictions, readings: Array, labels: list[str]) -> Check:
    columns = range(len(labels))
    exact, variances = np.transpose([model.moments(column) for column in columns])
    chances = [model.distribution((column,)) for column in columns]
    clipped = [np.minimum(own, len(each) - 1).mean() for own, each in zip(readings.T, chances)]
    values = [np.arange(len(each)) for each in chances]
    found = p_values.of_sums(values, chances, np.array(clipped), len(readings))
    # That saw no reading beyond the last cell. Chebyshev's bound finds one that is absurd.
    excess = np.maximum(readings.max(axis=0) - exact, 1)
    absurd = np.where(excess > 1, len(readings) * (variances + 1e-15) / excess**2, 1)
    found = np.minimum(found / (1 - _SHARE_OF_ABSURD), absurd / _SHARE_OF_ABSURD).clip(max=1)
    return Check.of_each(labels, readings.mean(axis=0), exact, found)


def pairs(model: Predictions, readings: Array, labels: list[str]) -> Check:
    """A covariance is measured as the product of the deviations from the exact means."""
    centres, covariance = model.correlations
    first, second = np.triu_indices(len(labels), 1)
    singles = [model.distribution((column,)) for column in range(len(labels))]
    deviations = [np.arange(len(each)) - centre for each, centre in zip(singles, centres)]
    values, chances, clock = [], [], Clock(1)
    for done, (i, j) in enumerate(zip(first.tolist(), second.tolist()), 1):
        values.append(np.outer(deviations[i], deviations[j]))
        if model.highest[i] == model.highest[j] == 1:
            chances.append(np.outer(singles[i], singles[j]) + covariance[i, j] * _SIGNS)
        else:
            chances.append(model.joint_distribution((i,), (j,)))
            # The first pairs show early whether all can be afforded.
            left = clock.spent_beyond(0) * (len(first) / done - 1)
            model.resources.require(f"A table for each of {len(first)} pairs", left)
    clipped = _mean_products(readings, centres, np.array([len(each) - 1 for each in singles]))
    found = p_values.of_sums(values, chances, clipped[first, second], len(readings))
    measured = _mean_products(readings, centres, np.inf)
    names = [f"{one}, {other}" for one, other in itertools.combinations(labels, 2)]
    return Check.of_each(names, measured[first, second], covariance[first, second], found)


def slope(model: Predictions, readings: Array, labels: list[str]) -> Check | None:
    """Of the measured against the exact correlations, which sees a small change in all of them.

    It is None if there are no correlations.
    """
    centres, covariance = model.correlations
    variances = np.where(covariance.diagonal() > 1e-12, covariance.diagonal(), np.inf)
    weights = np.triu(covariance / np.outer(variances, variances), 1)
    if (exact := (weights * covariance).sum()) < 1e-12:
        return None
    # In this unit a typical shot adds about 1, as `of_sums` expects.
    unit = np.sqrt(exact)
    weights /= unit
    pieces = (some - centres for some in _pieces(readings))
    scores = np.concatenate([((own @ weights) * own).sum(axis=1) for own in pieces])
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
    for i, own in enumerate(deviations):
        values += own * sum(weights[i, j] * deviations[j] for j in range(i + 1, len(labels)))
    found = p_values.of_sums([values], [model.table], measured, len(readings))
    return Check.of_each(["all pairs"], measured / unit, np.ones(1), found)


def _pieces(readings: Array) -> list[Array]:
    return np.array_split(readings, 1 + readings.size // _READINGS_AT_ONCE)


def _mean_products(readings: Array, centres: Array, highest: Array | float) -> Array:
    total = np.zeros((len(centres),) * 2)
    for some in _pieces(readings):
        deviations = np.minimum(some, highest) - centres
        total += deviations.T @ deviations
    return total / len(readings)


def total(model: Predictions, readings: Array, labels: list[str]) -> Check:
    """Its mean is tested beside its shape, since a small shift shows there first."""
    totals, shots = readings.sum(axis=1), len(readings)
    try:
        chances = model.distribution(tuple(range(len(labels))))
    except ResourceLimitError as refusal:
        return _estimated_total(model, totals, refusal)
    counts = np.bincount(np.minimum(totals, len(chances) - 1), minlength=len(chances))
    values = np.arange(len(chances))
    of_mean = p_values.of_sums([values], [chances], np.array([counts @ values / shots]), shots)
    p_value = min(2 * min(of_mean.item(), p_values.of_counts(counts, chances)), 1.0)
    names = _cell_names(len(chances), model.highest.sum())
    return Check(names, counts / shots, chances, None, p_value)


def _estimated_total(model: Predictions, totals: Array, refusal: ResourceLimitError) -> Check:
    model.start()
    if (batches := total_clicks.estimates(model)) is None:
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
    return [*map(str, range(count - 1)), f"{count - 1}{'+' * bool(count <= highest)}"]


def binned(model: Predictions, readings: Array, labels: list[str]) -> Check:
    """The joint totals of the two halves of all detectors, or else of each of several blocks."""
    everything = tuple(range(len(labels)))
    try:
        return _binned(model, readings, labels, [everything])
    except ResourceLimitError:
        size = max(int(np.log(_BLOCK_PATTERNS) / np.log(min(model.highest.max(), 3) + 1)), 2)
        if size >= len(labels):
            raise
    model.start()
    blocks = np.array_split(everything, -(-len(labels) // size))
    return _binned(model, readings, labels, [tuple(block.tolist()) for block in blocks])


def _binned(model: Predictions, readings: Array, labels: list[str], blocks: list[Bin]) -> Check:
    names, measured, exact, found = [], [], [], []
    for block in blocks:
        halves = block[: len(block) // 2], block[len(block) // 2 :]
        chances = model.joint_distribution(*halves)
        totals = tuple(readings[:, own[0] : own[-1] + 1].sum(axis=1) for own in halves)
        cells = np.ravel_multi_index(totals, chances.shape, mode="clip")
        counts = np.bincount(cells, minlength=chances.size)
        sides = [
            [f"{name} in {_span(labels, own)}" for name in _cell_names(size, most)]
            for own, size in zip(halves, chances.shape)
            for most in [model.highest[list(own)].sum()]
        ]
        names += [f"{one}, {other}" for one, other in itertools.product(*sides)]
        measured.append(counts / len(readings))
        exact.append(chances.ravel())
        found.append(p_values.of_counts(counts, chances))
    p_value = min(len(found) * min(found), 1.0)
    return Check(names, np.concatenate(measured), np.concatenate(exact), None, p_value)


def _span(labels: list[str], members: Bin) -> str:
    return labels[members[0]] + f" to {labels[members[-1]]}" * (len(members) > 1)
