"""Find the likeliest outcomes without listing them all.

Outcomes grow one detector at a time. None is likelier than its beginning, so the likeliest
beginning that was given up bounds every outcome that was not found.
"""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sf_ubs._answers.probabilities import log_probabilities
from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.readouts import Readout
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import progress_bar

# What is left of a sum of probabilities is known well above this, so the search ends here.
RAREST_LISTED = 1e-10
# The most beginnings that the thorough pass keeps, for each outcome asked for.
_WIDTH_PER_OUTCOME = 200
# Probabilities that differ by less than this fraction are ties.
_TIE = 1e-9
# A search cannot be estimated in advance, so it gets less time than one calculation does.
_DEFAULT_SECONDS = 60.0


class Likeliest(NamedTuple):
    """The outcomes found, likeliest first, and a bound on the probability of any other."""

    patterns: Array
    probabilities: Array
    unlisted_at_most: float
    certain: bool

    @property
    def left_out(self) -> float:
        return max(1 - float(self.probabilities.sum()), 0.0)


class _Scene(NamedTuple):
    experiment: Experiment
    readouts: Sequence[Readout]
    resources: Resources

    def probabilities(self, beginnings: Array) -> Array:
        """Of the readings of the first detectors alone."""
        readouts = self.readouts[: beginnings.shape[1]]
        return np.exp(log_probabilities(self.experiment, readouts, beginnings, self.resources))


class _Budget:
    """The search's time. Its slowest step is free, since that may be the kernels' compilation."""

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._start = self._last = time.monotonic()
        self._slowest = 0.0

    def require(self, seconds: float = 0.0) -> None:
        now = time.monotonic()
        self._last, self._slowest = now, max(self._slowest, now - self._last)
        if now - self._start - self._slowest + seconds > self._limit:
            raise ResourceLimitError(
                "The search for the likeliest outcomes would pass the limit max_seconds="
                f"{self._limit:.3g}. Ask for one pattern, draw samples without a plot, or raise "
                "that option."
            )


def likeliest(
    experiment: Experiment,
    readouts: Sequence[Readout],
    top: int,
    max_seconds: float | None,
    resources: Resources,
) -> Likeliest:
    """A narrow pass finds good outcomes; a wide one then looks only for better ones."""
    scene, budget = (
        _Scene(experiment, readouts, resources),
        _Budget(max_seconds or _DEFAULT_SECONDS),
    )
    found = _search(scene, top, top, RAREST_LISTED, budget)
    if found.certain:
        return found
    values = found.probabilities
    floor = values[-1] * (1 - _TIE) if len(values) == top else RAREST_LISTED
    try:
        wide = _search(scene, top, _WIDTH_PER_OUTCOME * max(top, 10), floor, budget)
    except ResourceLimitError:
        return found
    return wide if len(wide.probabilities) >= len(values) else found


def _search(scene: _Scene, top: int, width: int, floor: float, budget: _Budget) -> Likeliest:
    patterns, values, bound = np.zeros((1, 0), np.int64), np.ones(1), 0.0
    seconds = [0.0]
    with progress_bar(len(scene.readouts), "mode", scene.resources) as bar:
        for modes_left in range(len(scene.readouts), 0, -1):
            # Give up as soon as the pace is too slow. One slow mode may only have been compiling.
            budget.require(modes_left * min(seconds[-3:]))
            start, kept = time.monotonic(), top if modes_left == 1 else width
            patterns, values, given_up = _extended(scene, patterns, values, kept, floor, budget)
            bound = max(bound, given_up)
            seconds.append(time.monotonic() - start)
            bar.update()
    needed = values[-1] if len(values) == top else RAREST_LISTED
    return Likeliest(patterns, values, bound, bool(bound <= needed * (1 + _TIE)))


def _extended(
    scene: _Scene, parents: Array, totals: Array, width: int, floor: float, budget: _Budget
) -> tuple[Array, Array, float]:
    """The `width` likeliest patterns one detector longer, and a bound on all the others."""
    highest = scene.readouts[parents.shape[1]].detector._highest
    patterns, values = np.zeros((0, parents.shape[1] + 1), np.int64), np.zeros(0)
    remaining, given_up, start = totals.copy(), 0.0, 0
    while len(alive := np.flatnonzero(remaining > floor)):
        budget.require()
        # Bright light goes in growing steps; a step too far is costly when counts are low.
        counts = np.arange(start, int(min(start + start // 8, highest)) + 1)
        children = np.column_stack(
            (parents[alive].repeat(len(counts), axis=0), np.tile(counts, len(alive)))
        )
        own = scene.probabilities(children)
        remaining[alive] -= own.reshape(len(alive), -1).sum(axis=1)
        start += len(counts)
        if start > highest:
            remaining[alive] = 0
        patterns, values = np.vstack((patterns, children)), np.concatenate((values, own))
        order = _likeliest_first(patterns, values)
        kept = order[values[order] > floor][:width]
        given_up = max(given_up, np.delete(values, kept).max(initial=0))
        patterns, values = patterns[kept], values[kept]
        if len(values) == width:
            floor = max(floor, values[-1] * (1 - _TIE))
    return patterns, values, float(max(given_up, remaining.max(initial=0)))


def _likeliest_first(patterns: Array, values: Array) -> Array:
    """Ties go by pattern, so that rounding error does not decide the order."""
    with np.errstate(divide="ignore"):
        return np.lexsort((*patterns.T[::-1], -np.round(np.log(values) / _TIE)))
