"""What a model predicts for the totals of the readings in bins of detectors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sf_ubs._answers.correlations import correlations
from sf_ubs._answers.probabilities import all_probabilities
from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model.detectors import Counting, Readout, highest_reading, is_counter
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.subsystems import detected
from sf_ubs._numerics.running.resources import Resources, entry_count

# The columns of some detectors.
Bin = tuple[int, ...]
# The last cell of a distribution stands for its total or more, with a chance below this.
_TAIL = 1e-4


class Predictions:
    """One model with its detectors. `start` gives each test the whole of the limits."""

    def __init__(self, whole: Experiment, readouts: Sequence[Readout], limits: Resources) -> None:
        self.whole, self.readouts, self.limits = whole, readouts, limits
        self.highest = np.array([highest_reading(each.detector) for each in readouts], float)
        self._moments: dict[int, tuple[float, float]] = {}
        self._distributions: dict[Bin, Array] = {}
        self.start()

    def start(self) -> None:
        self.resources = self.limits.started()

    @cached_property
    def table(self) -> Array | None:
        """The probabilities of all patterns, if they have an end and are affordable."""
        if np.isinf(self.highest).any():
            return None
        sizes = [int(each) + 1 for each in self.highest]
        try:
            return all_probabilities(self.whole, self.readouts, sizes, self.limits.started())
        except ResourceLimitError:
            return None

    @cached_property
    def correlations(self) -> tuple[Array, Array]:
        return correlations(self.whole, self.readouts, self.resources)

    def moments(self, column: int) -> tuple[float, float]:
        """One detector's mean and variance, which may be affordable when the pairs are not."""
        if column not in self._moments:
            mean, variance = correlations(self.whole, [self.readouts[column]], self.resources)
            self._moments[column] = mean.item(), variance.item()
        return self._moments[column]

    def distribution(self, members: Bin) -> Array:
        """Of the total in one bin. The last cell holds all larger totals too."""
        if members not in self._distributions:
            self._distributions[members] = self._distribution(members)
        return self._distributions[members]

    def _distribution(self, members: Bin) -> Array:
        most = self.highest[list(members)].sum()
        if self.highest[list(members)].max() <= 8 or self.table is not None:
            size = int(most) + 1
        else:
            means, variances = zip(*map(self.moments, members))
            size = int(min(np.sum(means) + 4 * math.sqrt(np.sum(variances)) + 2, most + 1))
        while (chances := self._joint([members], [size])).sum() < 1 - _TAIL and size <= most:
            size = int(min(size + size // 3 + 1, most + 1))
        if size > most:
            return chances
        kept = chances[: 1 + np.argmax(chances.cumsum() >= 1 - _TAIL)]
        return np.append(kept, max(1 - kept.sum(), 0))

    def joint_distribution(self, one: Bin, other: Bin) -> Array:
        """Of the totals in two bins, with the cells of their own distributions."""
        first, second = self.distribution(one), self.distribution(other)
        table = np.zeros((len(first), len(second)))
        table[:-1, :-1] = self._joint([one, other], [len(first) - 1, len(second) - 1])
        table[:-1, -1] = first[:-1] - table[:-1].sum(axis=1)
        table[-1] = second - table.sum(axis=0)
        return np.maximum(table, 0)

    def _joint(self, bins: Sequence[Bin], sizes: Sequence[int]) -> Array:
        """P(totals) for the totals below `sizes`."""
        columns = [column for members in bins for column in members]
        owners = [index for index, members in enumerate(bins) for _ in members]
        if not min(sizes):
            return np.zeros(sizes)
        if self.table is not None:
            table = np.einsum(self.table, range(self.table.ndim), columns)
        else:
            light, readouts = detected(self.whole, [self.readouts[k] for k in columns])
            readouts, owners = _with_counters_joined(readouts, owners)
            shape = [
                int(min(highest_reading(each.detector) + 1, sizes[owner]))
                for each, owner in zip(readouts, owners)
            ]
            self.resources.require(f"A table of {len(shape)} detectors", 1e-6 * entry_count(shape))
            table = all_probabilities(light, readouts, shape, self.resources)
        totals = np.zeros((len(bins), *table.shape), np.int32)
        for owner, readings in zip(owners, np.indices(table.shape, sparse=True)):
            totals[owner] += readings
        cells = np.ravel_multi_index(tuple(totals), np.add(sizes, 1), mode="clip").ravel()
        sums = np.bincount(cells, table.ravel(), math.prod(size + 1 for size in sizes))
        return sums.reshape(np.add(sizes, 1))[tuple(map(slice, sizes))]


def _with_counters_joined(
    readouts: list[Readout], owners: list[int]
) -> tuple[list[Readout], list[int]]:
    """Readouts for light that has had its losses, and the bin of each.

    A bin's counters are one detector on all their rows, which costs little however many they are.
    """
    joined: list[tuple[Readout, int]] = []
    for owner in dict.fromkeys(owners):
        own = [each for each, its_bin in zip(readouts, owners) if its_bin == owner]
        if counters := [each for each in own if is_counter(each.detector)]:
            counter = Counting(dark_counts=sum(each.detector.dark_counts for each in counters))
            rows = tuple(row for each in counters for row in each.modes)
            joined.append((Readout(counter, rows), owner))
        joined += [
            (each._replace(detector=replace(each.detector, efficiency=1.0)), owner)
            for each in own
            if not is_counter(each.detector)
        ]
    return [each for each, _ in joined], [owner for _, owner in joined]
