"""The means and the covariance matrix of the detectors' readings, given the heralds."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from sf_ubs._answers import expectations
from sf_ubs._answers.moments import word_estimate
from sf_ubs._answers.probabilities import all_probabilities, log_probabilities
from sf_ubs._checks import Array
from sf_ubs._methods import click_pairs
from sf_ubs._model.detectors.multiplexed import Multiplexed
from sf_ubs._model.detectors.threshold import Threshold
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.observables.factors import Factor, projector
from sf_ubs._model.readouts import Readout, is_counter
from sf_ubs._model.subsystems import detected
from sf_ubs._numerics.precision.error_control import (
    LOG_ABSOLUTE_ERROR,
    Estimate,
    Trial,
    certain_sizes,
    checked_values,
    product_errors,
)
from sf_ubs._numerics.running.choice import QUESTION_SECONDS
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import with_progress


def correlations(
    experiment: Experiment, readouts: Sequence[Readout], resources: Resources
) -> tuple[Array, Array]:
    """Counters go together, and so do click detectors of Gaussian light. The rest go in pairs."""
    means, covariance = np.full(len(readouts), np.nan), np.full((len(readouts),) * 2, np.nan)
    for belongs, together in (
        (is_counter, _of_counters),
        (lambda detector: detector._click_bins, _of_gaussian_clicks),
    ):
        chosen = [column for column, each in enumerate(readouts) if belongs(each.detector)]
        if chosen and (found := together(experiment, [readouts[k] for k in chosen], resources)):
            means[chosen], covariance[np.ix_(chosen, chosen)] = found
    pending = np.argwhere(np.triu(np.isnan(covariance), 1)).tolist()
    seconds = QUESTION_SECONDS * len(pending)
    resources.require(f"{len(pending)} pairs of detectors", seconds)
    for column in np.flatnonzero(np.isnan(means)).tolist():
        means[column], covariance[column, column] = _of_one(experiment, readouts[column], resources)
    for i, j in with_progress(pending, lambda _: 1, len(pending), 10 * seconds, resources, "pair"):
        product = _mean_product(experiment, readouts[i], readouts[j], resources)
        covariance[i, j] = covariance[j, i] = product - means[i] * means[j]
    return means, covariance


def _of_counters(
    experiment: Experiment, readouts: Sequence[Readout], resources: Resources
) -> tuple[Array, Array]:
    light, readouts = detected(experiment, readouts)
    rows, starts = light.modes, [each.modes[0] for each in readouts]
    # :n̂_i n̂_j: for i ≤ j, where the last n̂ is 1.
    numbers = np.append(np.arange(rows)[:, None] + [0, rows], [[2 * rows] * 2], axis=0)
    resources.require(f"All pairs of {rows} modes", 0, 200.0 * rows**2)
    first, second = np.triu_indices(rows + 1)
    words = np.hstack((numbers[first], numbers[second]))

    def by_detectors(values: Array) -> tuple[Array, Array]:
        matrix = np.empty((rows + 1, rows + 1), values.dtype)
        matrix[first, second] = matrix[second, first] = values
        matrix = np.add.reduceat(np.add.reduceat(matrix, [*starts, rows]), [*starts, rows], 1)
        return matrix[-1, :-1], matrix[:-1, :-1]

    def calculation(trial: Trial, wanted: Array) -> Estimate:
        found = word_estimate(light, words, trial)
        means, products = by_detectors(found.values)
        slips, errors = by_detectors(found.errors + trial.precision.rounding * abs(found.values))
        values = np.append(means, products - np.outer(means, means) + np.diag(means))
        errors = errors + product_errors(means[:, None], slips[:, None], means, slips)
        errors = np.append(slips, errors + np.diag(slips))
        sizes = certain_sizes(means, slips) + 1e-15
        floors = LOG_ABSOLUTE_ERROR + np.log(np.append(sizes, 100 * np.outer(sizes, sizes) ** 0.5))
        return Estimate(values[wanted], errors[wanted], log_floor=floors[wanted])

    count = len(readouts)
    found = checked_values(calculation, count * (count + 1), resources).real.reshape(-1, count)
    dark = np.array([each.detector.dark_counts for each in readouts], float)
    covariance = (found[1:] + found[1:].T) / 2
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0) + dark)
    return np.maximum(found[0], 0) + dark, covariance


def _some_bins(readout: Readout, count: int) -> Readout:
    """The detector that `count` of a multiplexed detector's bins are."""
    detector = readout.detector
    if (bins := detector._click_bins) in (0, count):
        return readout
    shares = {
        "efficiency": detector.efficiency * count / bins,
        "dark_counts": detector.dark_counts * count / bins,
    }
    return readout._replace(
        detector=Multiplexed(count, **shares) if count > 1 else Threshold(**shares)
    )


def _of_gaussian_clicks(
    experiment: Experiment, readouts: Sequence[Readout], resources: Resources
) -> tuple[Array, Array] | None:
    light, singles = detected(experiment, [_some_bins(each, 1) for each in readouts])
    if not click_pairs.applies_to(light):
        return None
    logs, excess = click_pairs.log_darkness(light, [each.modes for each in singles], resources)
    logs -= [each.detector.dark_counts for each in singles]
    bins = np.array([each.detector._click_bins for each in readouts], float)
    # Bright light has a tiny chance to stay dark, and can have a vast excess.
    larger = np.exp(logs + logs[:, None] + np.maximum(excess, 0))
    covariance = -np.sign(excess) * np.expm1(-np.abs(excess)) * larger * np.outer(bins, bins)
    means = 0 - bins * np.expm1(logs)
    np.fill_diagonal(covariance, means * np.exp(logs))
    for column in np.flatnonzero(bins > 1).tolist():
        covariance[column, column] = _of_one(experiment, readouts[column], resources)[1]
    return means, covariance


def _of_one(experiment: Experiment, readout: Readout, resources: Resources) -> tuple[float, float]:
    """The mean and the variance of a detector whose readings have an end."""
    if (bins := readout.detector._click_bins) > 2:
        mean, variance = _of_one(experiment, _some_bins(readout, 2), resources)
        single = mean / 2 * (1 - mean / 2)
        return bins * mean / 2, bins * single + bins * (bins - 1) * (variance / 2 - single)
    readings = np.arange(int(readout.detector._highest) + 1)
    chances = all_probabilities(experiment, [readout], [len(readings)], resources)
    mean = float(chances @ readings)
    return mean, float(chances @ (readings - mean) ** 2)


def _mean_product(
    experiment: Experiment, one: Readout, other: Readout, resources: Resources
) -> float:
    """The mean of the product of two readings, of which one at least has an end."""
    factor = math.prod(each.detector._click_bins or 1 for each in (one, other))
    if is_counter(one.detector):
        one, other = other, one
    one, other = _some_bins(one, 1), _some_bins(other, 1)
    readings = range(1, int(one.detector._highest) + 1)
    if not is_counter(other.detector):
        others = range(1, int(other.detector._highest) + 1)
        both = np.array(list(itertools.product(readings, others)), np.int64).reshape(-1, 2)
        logs = log_probabilities(experiment, [one, other], both, resources)
        return factor * float(np.exp(logs) @ both.prod(axis=1))
    photons, product = Factor(other.modes, 1, 1), {}
    for reading in readings:
        outcome = projector(one.modes, one.detector, reading)
        product[tuple(sorted((outcome, photons)))] = complex(reading * other.detector.efficiency)
        product[outcome,] = complex(reading * other.detector.dark_counts)
    return factor * float(expectations.means(experiment, [product], resources)[0].real)
