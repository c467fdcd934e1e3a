"""What a model predicts for whole shots, and for the total readings of bins of detectors."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln
from scipy.stats import binom

from sf_ubs._answers.correlations import correlations
from sf_ubs._answers.probabilities import all_probabilities, log_probabilities
from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._methods import click_pairs
from sf_ubs._model.detectors.counting import Counting
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.light import covariance
from sf_ubs._model.readouts import Readout, highest_readings, is_counter
from sf_ubs._model.subsystems import detected
from sf_ubs._numerics.algebra.decompositions import takagi
from sf_ubs._numerics.running.resources import Resources, entry_count

# A bin is a set of detectors whose readings are added, given by their columns in the shots.
Bin = tuple[int, ...]
# The last cell of a distribution stands for its total or more, with a chance below this.
_TAIL = 1e-4
# Rounding leaves about 1e-32 of an outcome that vanishes by interference.
_LOG_IMPOSSIBLE = math.log(1e-25)
_SMALLEST_TABULATED = 1e-290
# These numbers size the phase-space estimate.
_BATCHES = 50
_LONGEST_SECONDS = 10.0
_MOST_DRAWS = 500_000


class Predictions:
    """An experiment with its detectors, which remembers what it has calculated for the tests."""

    def __init__(self, whole: Experiment, readouts: Sequence[Readout], limits: Resources) -> None:
        self.whole = whole
        self.readouts = readouts
        self.limits = limits
        self.highest = highest_readings(readouts)
        self._moments: dict[int, tuple[float, float]] = {}
        self._distributions: dict[Bin, Array] = {}
        self.start()

    def start(self) -> None:
        """Restart the clock, so that the next test has the whole time limit."""
        self.resources = self.limits.started()

    @cached_property
    def table(self) -> Array | None:
        """Return the probabilities of all patterns, or None if they are endless or too costly."""
        if np.isinf(self.highest).any():
            return None
        sizes = [int(highest) + 1 for highest in self.highest]
        try:
            return all_probabilities(self.whole, self.readouts, sizes, self.limits.started())
        except ResourceLimitError:
            return None

    @cached_property
    def correlations(self) -> tuple[Array, Array]:
        return correlations(self.whole, self.readouts, self.resources)

    def moments(self, column: int) -> tuple[float, float]:
        """Return one detector's mean and variance, which cost less than `correlations`."""
        if column not in self._moments:
            mean, variance = correlations(self.whole, [self.readouts[column]], self.resources)
            self._moments[column] = mean.item(), variance.item()
        return self._moments[column]

    def distribution(self, members: Bin) -> Array:
        """Return the distribution of a bin's total. The last cell holds all larger totals too."""
        if members in self._distributions:
            return self._distributions[members]
        highest = self.highest[list(members)]
        most = highest.sum()
        # Short ranges of readings are listed in full. Others start near the mean, and then grow.
        if highest.max() <= 8 or self.table is not None:
            size = int(most) + 1
        else:
            means, variances = zip(*map(self.moments, members))
            size = int(min(np.sum(means) + 4 * math.sqrt(np.sum(variances)) + 2, most + 1))
        while (chances := self._joint([members], [size])).sum() < 1 - _TAIL and size <= most:
            size = int(min(size + size // 3 + 1, most + 1))
        if size <= most:
            kept = chances[: 1 + np.argmax(chances.cumsum() >= 1 - _TAIL)]
            chances = np.append(kept, max(1 - kept.sum(), 0))
        self._distributions[members] = chances
        return chances

    def joint_distribution(self, one: Bin, other: Bin) -> Array:
        """Return the joint distribution of two bins' totals, on the cells of `distribution`."""
        first, second = self.distribution(one), self.distribution(other)
        table = np.zeros((len(first), len(second)))
        table[:-1, :-1] = self._joint([one, other], [len(first) - 1, len(second) - 1])
        table[:-1, -1] = first[:-1] - table[:-1].sum(axis=1)
        table[-1] = second - table.sum(axis=0)
        return np.maximum(table, 0)

    def _joint(self, bins: Sequence[Bin], sizes: Sequence[int]) -> Array:
        """Return the joint probabilities of the bins' totals, for the totals below `sizes`."""
        columns = [column for members in bins for column in members]
        bin_indices: Sequence[int] = [index for index, members in enumerate(bins) for _ in members]
        if 0 in sizes:
            return np.zeros(sizes)
        if self.table is not None:
            table = np.einsum(self.table, range(self.table.ndim), columns)
        else:
            light, moved = detected(self.whole, [self.readouts[k] for k in columns])
            readouts, bin_indices = zip(*_with_counters_joined(moved, bin_indices))
            shape = [
                int(min(readout.detector._highest + 1, sizes[index]))
                for readout, index in zip(readouts, bin_indices)
            ]
            self.resources.require(f"A table of {len(shape)} detectors", 1e-6 * entry_count(shape))
            table = all_probabilities(light, readouts, shape, self.resources)
        totals = np.zeros((len(bins), *table.shape), np.int32)
        for index, readings in zip(bin_indices, np.indices(table.shape, sparse=True)):
            totals[index] += readings
        cells = np.ravel_multi_index(tuple(totals), np.add(sizes, 1), mode="clip").ravel()
        sums = np.bincount(cells, table.ravel(), math.prod(size + 1 for size in sizes))
        return sums.reshape(np.add(sizes, 1))[tuple(map(slice, sizes))]

    def log_probabilities(self, readings: Array) -> Array:
        """Return ln P of each shot, which is −inf for an impossible one."""
        totals = readings.sum(axis=1)
        if self.table is not None and self.table[self.table > 0].min() > _SMALLEST_TABULATED:
            with np.errstate(divide="ignore"):
                logs = np.log(self.table)[tuple(readings.T)]
        else:
            # If the brightest shot is too costly, no time goes into the others.
            brightest = totals.argmax()
            try:
                log_probabilities(self.whole, self.readouts, readings[[brightest]], self._tenth())
            except ResourceLimitError:
                raise ResourceLimitError(
                    f"Shot {brightest} alone, with a total of {totals.max()}, is past max_memory "
                    "or a tenth of max_seconds. Test fewer detectors, or raise those options."
                ) from None
            logs = log_probabilities(self.whole, self.readouts, readings, self.resources)
        # Among many detectors every pattern is rare, so P is multiplied by the number of patterns
        # with the same total before it is judged.
        width = readings.shape[1]
        log_patterns = gammaln(totals + width) - gammaln(totals + 1) - gammaln(width)
        return np.where(logs + log_patterns < _LOG_IMPOSSIBLE, -np.inf, logs)

    def plainly_impossible(self, readings: Array) -> Array:
        """Tell which shots hold a reading that is impossible whatever the other detectors show."""
        impossible = np.zeros(len(readings), bool)
        resources = self._tenth()
        for readout, column in zip(self.readouts, readings.T):
            with contextlib.suppress(ResourceLimitError):
                logs = log_probabilities(self.whole, [readout], column[:, None], resources)
                impossible |= logs < _LOG_IMPOSSIBLE
        return impossible

    def _tenth(self) -> Resources:
        """Return resources with a tenth of the time limit, which runs from now."""
        return self.limits.with_options(max_seconds=self.limits.max_seconds / 10).started()


def _with_counters_joined(
    readouts: list[Readout], bin_indices: Sequence[int]
) -> Iterator[tuple[Readout, int]]:
    """Yield lossless readouts, for light that has had its losses, each with the index of its bin.

    A bin's counters are one detector on all their rows, which costs little however many they are.
    """
    for index in dict.fromkeys(bin_indices):
        members = [readout for readout, k in zip(readouts, bin_indices) if k == index]
        if counters := [readout for readout in members if is_counter(readout.detector)]:
            dark_counts = sum(counter.detector.dark_counts for counter in counters)
            rows = tuple(row for counter in counters for row in counter.modes)
            yield Readout(Counting(dark_counts=dark_counts), rows), index
        for detector, rows in members:
            if not is_counter(detector):
                yield Readout(replace(detector, efficiency=1.0), rows), index


def estimated_click_totals(model: Predictions) -> Array | None:
    """Return The Walrus's phase-space estimates of the distribution of clicks, one in each row.

    They need undisplaced Gaussian light, a click detector on each of its modes, and equal dark
    counts. For any other model the result is None.
    """
    light, readouts = detected(model.whole, model.readouts)
    modes = len(readouts)
    dark = {detector.dark_counts for detector, _ in readouts}
    if len(dark) != 1 or any(detector._click_bins != 1 for detector, _ in readouts):
        return None
    if not click_pairs.applies_to(light) or light.modes > modes or light.d.any():
        return None
    # Beyond this squeezing a draw has no third moment, and the batches' spread hides the error.
    if np.linalg.eigvalsh(covariance(light))[0] < -1 / 3:
        return None
    from thewalrus.grouped_click_probabilities import grouped_click_probabilities

    # Write <a_j† a_i> = T T† and <a_i a_j> = T diag(coherences) Tᵀ, for independent sources.
    photons, sources = np.linalg.eigh(covariance(light)[:modes, :modes])
    occupied = photons >= 1e-12 * photons.max()
    roots = np.sqrt(np.maximum(photons[occupied], 1e-100))
    sources = sources[:, occupied]
    inverse = sources.conj().T / roots[:, None]
    coherences, mixing = takagi(inverse @ covariance(light)[:modes, modes:] @ inverse.T)
    transfer = np.ascontiguousarray(sources * roots @ mixing)

    seconds = 6e-8 * (modes + 8) ** 2
    affordable = min(model.limits.max_seconds / 2, _LONGEST_SECONDS) / seconds
    draws = int(np.clip(affordable, 20 * _BATCHES, _MOST_DRAWS)) // _BATCHES
    model.resources.require("The phase-space estimate", seconds * draws * _BATCHES)
    batches = [
        grouped_click_probabilities(np.ones(len(roots)), coherences, transfer, draws, 1, seed)[0]
        for seed in range(_BATCHES)
    ]
    # Each detector without a click may still have a dark count.
    clicks = np.arange(modes + 1)[:, None]
    return batches @ binom.pmf(clicks.T - clicks, modes - clicks, -np.expm1(-dark.pop()))
