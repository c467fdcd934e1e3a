"""Sample mode by mode from exact marginals. This suits few modes, and bright light that clicks."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sf_ubs._answers.probabilities import log_probabilities
from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._methods.quadrature import quadrature_seconds
from sf_ubs._model import light
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.readouts import PNR, THRESHOLD, Readout
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.hafnian.tables import walk_seconds
from sf_ubs._numerics.running.choice import QUESTION_SECONDS
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.base import Drawn, Sampler
from sf_ubs._sampling.heterodyne.sampler import fixed_counts

_CALL_SECONDS = 2 * QUESTION_SECONDS
_SORTING_SECONDS = 1e-6
# Alternating sums often need more than double precision, which is slower by about this much.
_CLICK_FACTOR = 50

# This is `marginal_logs`, or a function like it, with every argument given but the patterns.
Marginal = Callable[[Array], tuple[Array, ResourceLimitError | None]]


def marginal_logs(
    experiment: Experiment, readouts: Sequence[Readout], resources: Resources, patterns: Array
) -> tuple[Array, ResourceLimitError | None]:
    """Return ln P of each pattern's first columns, up to a pattern that is refused, and why."""
    distinct, where = distinct_rows(patterns[:, : len(readouts)])
    try:
        return log_probabilities(experiment, readouts, distinct, resources)[where], None
    except ResourceLimitError as refusal:
        if len(distinct) == 1:
            return np.zeros(0), refusal
    first, error = marginal_logs(experiment, readouts, resources, patterns[: len(patterns) // 2])
    if error is not None:
        return first, error
    second, error = marginal_logs(experiment, readouts, resources, patterns[len(patterns) // 2 :])
    return np.concatenate((first, second)), error


def draw_column(
    marginal: Marginal, counts: Array, logs: Array, mode: int, highest: float, uniforms: Array
) -> Drawn:
    """Draw each shot's count in `mode`, from 0 to `highest`, in place.

    `logs` holds the log probability of what is known of each shot, and is kept up to date.
    """
    covered = np.zeros(len(counts))
    pending = np.arange(len(counts))
    refusal = None
    # Rounding may leave the sum of all the chances just short of 1.
    uniforms = np.minimum(uniforms, 1 - 1e-11)
    count = 0
    while len(pending):
        counts[pending, mode] = count
        joint_logs, error = marginal(counts[pending])
        if error is not None:
            refusal = error
            counts, pending = counts[: pending[len(joint_logs)]], pending[: len(joint_logs)]
        covered[pending] += np.exp(joint_logs - logs[pending])
        done = (covered[pending] > uniforms[pending]) | (count == highest)
        logs[pending[done]] = joint_logs[done]
        pending = pending[~done]
        count += 1
    return Drawn(counts, refusal)


class ChainSampler(Sampler):
    """A sampler in which shots that begin alike share their probabilities."""

    def cost(self, resources: Resources) -> float:
        subsystem, clicks, shots = self.subsystem, self.clicks, self.shots
        means = light.mean_photons(subsystem)[: subsystem.modes]
        fixed = fixed_counts(subsystem)
        growth = np.log1p(np.where(clicks, means / (1 + means), means))
        states = math.exp(min(growth.sum() + np.log1p(fixed).sum(), 200))
        pairs = int(np.count_nonzero(fixed) + np.minimum(means, 1)[~clicks].sum()) + 1
        pattern_seconds = float(walk_seconds(2 * states, pairs, 1, bool(subsystem.d.any())))
        click_heralds = sum(herald.effect.is_sum_of_powers for herald in subsystem.heralds)
        if click_heralds or clicks.sum() > 6:
            pattern_seconds = _CLICK_FACTOR * pattern_seconds + _CALL_SECONDS * click_heralds
        if subsystem.rows <= 3:
            on_grid = 0.05 + quadrature_seconds(subsystem, int(means.sum()) + 2, 10)
            pattern_seconds = min(pattern_seconds, on_grid)
        tries = np.where(clicks, 2, means + 2)
        outcomes = np.log1p(np.where(clicks, 1, 2 + 4 * means)).sum()
        distinct = math.exp(min(outcomes, math.log(shots)))
        calls = 3 * tries.sum() + subsystem.modes * min(distinct, 2.0 ** min(clicks.sum(), 60))
        shared = 3 * distinct * tries.max() * pattern_seconds + calls * _CALL_SECONDS
        return shared / shots + _SORTING_SECONDS * tries.sum()

    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        counts = np.zeros((shots, self.subsystem.modes), np.int64)
        logs = np.zeros(shots)
        refusal = None
        readouts = []
        for mode, uniforms in enumerate(generator.random((self.subsystem.modes, shots))):
            readouts.append(Readout(THRESHOLD if self.clicks[mode] else PNR, (mode,)))
            marginal = partial(marginal_logs, self.subsystem, readouts, resources)
            highest = readouts[mode].detector._highest
            counts, error = draw_column(marginal, counts, logs, mode, highest, uniforms)
            refusal = error or refusal
        return Drawn(counts, refusal)
