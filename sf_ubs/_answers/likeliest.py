"""Find the likeliest outcomes without listing them all.

Outcomes grow one detector at a time. None is likelier than its beginning, so the likeliest
beginning that was given up bounds every outcome that was not found.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sf_ubs._answers.probabilities import log_probabilities
from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.functionals.derivatives import all_combinations
from sf_ubs._model.readouts import Readout
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import progress_bar

# What is left of a sum of probabilities is known well above this, so the search ends here.
RAREST_LISTED = 1e-10
# The wide pass keeps at most this many beginnings for each outcome that is asked for.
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


@dataclass
class _Search:
    """A search for the likeliest outcomes, whose passes share one `limit` of seconds."""

    experiment: Experiment
    readouts: Sequence[Readout]
    limit: float
    resources: Resources

    def __post_init__(self) -> None:
        self._start = self._last = time.monotonic()
        self._slowest = 0.0

    def _require(self, seconds: float = 0.0) -> None:
        """Refuse to pass the limit. The slowest step is free, since it may compile kernels."""
        now = time.monotonic()
        self._slowest = max(self._slowest, now - self._last)
        self._last = now
        if now - self._start - self._slowest + seconds > self.limit:
            raise ResourceLimitError(
                "The search for the likeliest outcomes would pass the limit max_seconds="
                f"{self.limit:.3g}. Ask for one pattern, draw samples without a plot, or raise "
                "that option."
            )

    def run(self, top: int, width: int, floor: float) -> Likeliest:
        """Find `top` outcomes in one pass, which keeps `width` beginnings likelier than `floor`."""
        patterns, values = np.zeros((1, 0), np.int64), np.ones(1)
        bound = 0.0
        seconds = [0.0]
        with progress_bar(len(self.readouts), "mode", self.resources) as bar:
            for modes_left in range(len(self.readouts), 0, -1):
                # Give up once the pace is too slow. One slow mode may only have been compiling.
                self._require(modes_left * min(seconds[-3:]))
                start = time.monotonic()
                kept = top if modes_left == 1 else width
                patterns, values, given_up = self._extended(patterns, values, kept, floor)
                bound = max(bound, given_up)
                seconds.append(time.monotonic() - start)
                bar.update()
        needed = values[-1] if len(values) == top else RAREST_LISTED
        return Likeliest(patterns, values, bound, bool(bound <= needed * (1 + _TIE)))

    def _extended(
        self, parents: Array, totals: Array, width: int, floor: float
    ) -> tuple[Array, Array, float]:
        """Extend the `parents`, whose probabilities are `totals`, by the next detector's readings.

        Return the `width` likeliest children, their probabilities, and a bound on any other's.
        """
        readouts = self.readouts[: parents.shape[1] + 1]
        highest = readouts[-1].detector._highest
        patterns, values = np.zeros((0, len(readouts)), np.int64), np.zeros(0)
        remaining = totals.copy()
        given_up, start = 0.0, 0
        while len(alive := np.flatnonzero(remaining > floor)):
            self._require()
            # Bright light goes in growing steps; a step too far is costly when counts are low.
            counts = np.arange(start, int(min(start + start // 8, highest)) + 1)
            children = all_combinations([parents[alive], counts[:, None]])
            chances = np.exp(log_probabilities(self.experiment, readouts, children, self.resources))
            remaining[alive] -= chances.reshape(len(alive), -1).sum(axis=1)
            start += len(counts)
            if start > highest:
                remaining[alive] = 0
            patterns, values = np.vstack((patterns, children)), np.concatenate((values, chances))
            # Ties go by pattern, so that rounding error does not decide the order.
            with np.errstate(divide="ignore"):
                order = np.lexsort((*patterns.T[::-1], -np.round(np.log(values) / _TIE)))
            kept = order[values[order] > floor][:width]
            given_up = max(given_up, np.delete(values, kept).max(initial=0))
            patterns, values = patterns[kept], values[kept]
            if len(values) == width:
                floor = max(floor, values[-1] * (1 - _TIE))
        return patterns, values, float(max(given_up, remaining.max(initial=0)))


def likeliest(
    experiment: Experiment,
    readouts: Sequence[Readout],
    top: int,
    max_seconds: float | None,
    resources: Resources,
) -> Likeliest:
    """Find the `top` likeliest outcomes by a narrow pass, and any better ones by a wide pass."""
    search = _Search(experiment, readouts, max_seconds or _DEFAULT_SECONDS, resources)
    narrow = search.run(top, top, RAREST_LISTED)
    if narrow.certain:
        return narrow
    values = narrow.probabilities
    floor = values[-1] * (1 - _TIE) if len(values) == top else RAREST_LISTED
    try:
        wide = search.run(top, _WIDTH_PER_OUTCOME * max(top, 10), floor)
    except ResourceLimitError:
        return narrow
    return wide if len(wide.probabilities) >= len(values) else narrow
