"""Compute the means and the covariance matrix of the detectors' readings, given the heralds."""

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
    """Return the means and the covariance matrix of the readings.

    All counters are computed together, and so are all click detectors of Gaussian light. The other
    entries stay NaN until they are computed one by one.
    """
    means = np.full(len(readouts), np.nan)
    covariance = np.full((len(readouts),) * 2, np.nan)
    counters = [k for k, (detector, _) in enumerate(readouts) if is_counter(detector)]
    clicking = [k for k, (detector, _) in enumerate(readouts) if detector._click_bins]
    for chosen, together in ((counters, _of_counters), (clicking, _of_gaussian_clicks)):
        if chosen and (block := together(experiment, [readouts[k] for k in chosen], resources)):
            means[chosen], covariance[np.ix_(chosen, chosen)] = block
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
    """Return the means and covariances of counters, by <n̂_i n̂_j> = <:n̂_i n̂_j:> + δ_ij <n̂_i>."""
    light, readouts = detected(experiment, readouts)
    rows = light.modes
    starts = [*(readout.modes[0] for readout in readouts), rows]
    # The words are :n̂_i n̂_j: for i ≤ j, where the last n̂ is 1.
    numbers = np.append(np.arange(rows)[:, None] + [0, rows], [[2 * rows] * 2], axis=0)
    resources.require(f"All pairs of {rows} modes", 0, 200.0 * rows**2)
    first, second = np.triu_indices(rows + 1)
    words = np.hstack((numbers[first], numbers[second]))

    def by_detectors(values: Array) -> tuple[Array, Array]:
        matrix = np.empty((rows + 1, rows + 1), values.dtype)
        matrix[first, second] = matrix[second, first] = values
        matrix = np.add.reduceat(np.add.reduceat(matrix, starts), starts, 1)
        return matrix[-1, :-1], matrix[:-1, :-1]

    def calculation(trial: Trial, wanted: Array) -> Estimate:
        moments, errors, *_ = word_estimate(light, words, trial)
        means, products = by_detectors(moments)
        mean_errors, errors = by_detectors(errors + trial.precision.rounding * abs(moments))
        values = np.append(means, products - np.outer(means, means) + np.diag(means))
        errors = errors + product_errors(means[:, None], mean_errors[:, None], means, mean_errors)
        errors = np.append(mean_errors, errors + np.diag(mean_errors))
        sizes = certain_sizes(means, mean_errors) + 1e-15
        floors = LOG_ABSOLUTE_ERROR + np.log(np.append(sizes, 100 * np.outer(sizes, sizes) ** 0.5))
        return Estimate(values[wanted], errors[wanted], log_floor=floors[wanted])

    count = len(readouts)
    table = checked_values(calculation, count * (count + 1), resources).real.reshape(-1, count)
    dark = np.array([readout.detector.dark_counts for readout in readouts], float)
    covariance = (table[1:] + table[1:].T) / 2
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0) + dark)
    return np.maximum(table[0], 0) + dark, covariance


def _some_bins(readout: Readout, count: int) -> Readout:
    """Return the detector that `count` of a multiplexed detector's bins make up."""
    detector = readout.detector
    if (bins := detector._click_bins) in (0, count):
        return readout
    shares = {key: getattr(detector, key) * count / bins for key in ("efficiency", "dark_counts")}
    part = Multiplexed(count, **shares) if count > 1 else Threshold(**shares)
    return readout._replace(detector=part)


def _of_gaussian_clicks(
    experiment: Experiment, readouts: Sequence[Readout], resources: Resources
) -> tuple[Array, Array] | None:
    """Return the means and covariances of click detectors, or None unless the light is Gaussian."""
    light, singles = detected(experiment, [_some_bins(readout, 1) for readout in readouts])
    if not click_pairs.applies_to(light):
        return None
    logs, excess = click_pairs.log_darkness(light, [rows for _, rows in singles], resources)
    logs -= [readout.detector.dark_counts for readout in singles]
    bins = np.array([readout.detector._click_bins for readout in readouts], float)
    # Bright light has a tiny chance to stay dark, and can have a vast excess.
    larger = np.exp(logs + logs[:, None] + np.maximum(excess, 0))
    covariance = -np.sign(excess) * np.expm1(-np.abs(excess)) * larger * np.outer(bins, bins)
    means = 0 - bins * np.expm1(logs)
    np.fill_diagonal(covariance, means * np.exp(logs))
    for column in np.flatnonzero(bins > 1).tolist():
        covariance[column, column] = _of_one(experiment, readouts[column], resources)[1]
    return means, covariance


def _of_one(experiment: Experiment, readout: Readout, resources: Resources) -> tuple[float, float]:
    """Return the mean and the variance of a detector that has a highest reading."""
    if (bins := readout.detector._click_bins) > 2:
        # All bins are alike, so two of them give each one's variance and each pair's covariance.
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
    """Return the mean product of the readings of two detectors that are not both counters."""
    factor = math.prod(readout.detector._click_bins or 1 for readout in (one, other))
    if is_counter(one.detector):
        one, other = other, one
    one, other = _some_bins(one, 1), _some_bins(other, 1)
    readings = range(1, int(one.detector._highest) + 1)
    if not is_counter(other.detector):
        others = range(1, int(other.detector._highest) + 1)
        both = np.array(list(itertools.product(readings, others)), np.int64).reshape(-1, 2)
        logs = log_probabilities(experiment, [one, other], both, resources)
        return factor * float(np.exp(logs) @ both.prod(axis=1))
    photons = Factor(other.modes, 1, 1)
    product = {}
    for reading in readings:
        outcome = projector(one.modes, one.detector, reading)
        product[tuple(sorted((outcome, photons)))] = complex(reading * other.detector.efficiency)
        product[outcome,] = complex(reading * other.detector.dark_counts)
    return factor * float(expectations.means(experiment, [product], resources)[0].real)
