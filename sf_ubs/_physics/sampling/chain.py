"""Sample mode by mode from exact marginals. Any herald works, however rare."""

import itertools
import math

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._kernels.tables import walk_seconds
from sf_ubs._physics.characteristic import quadrature_seconds
from sf_ubs._physics.experiment import Experiment
from sf_ubs._physics.probabilities import log_probabilities
from sf_ubs._physics.sampling.base import Drawn, mean_photons
from sf_ubs._resources import Resources

_CALL_SECONDS = 5e-4


class ChainSampler:
    """Shots that begin alike share their probabilities."""

    def __init__(self, part: Experiment, clicks: Array, shots: int) -> None:
        self._part, self._clicks = part, clicks
        means = mean_photons(part)[: part.modes]
        growth = np.where(clicks, np.log1p(means / (1 + means)), np.log1p(means))
        fixed = np.array([*part.photons, *(herald.photons for herald in part.heralds)])
        states = math.exp(min(growth.sum() + np.log1p(fixed).sum(), 200))
        pairs = int(np.count_nonzero(fixed) + np.minimum(means, 1)[~clicks].sum()) + 1
        probability = float(walk_seconds(2 * states, pairs, 1, False, bool(part.d.any())))
        if part.rows <= 3:
            probability = min(
                probability, 0.05 + quadrature_seconds(part, int(means.sum()) + 2, 10)
            )
        tries = np.where(clicks, 2, means + 2)
        distinct = math.exp(
            min(np.log1p(np.where(clicks, 1, 2 + 4 * means)).sum(), math.log(shots))
        )
        calls = 2 * tries.sum() + part.modes * min(distinct, 2.0 ** min(clicks.sum(), 60))
        self.seconds = (3 * distinct * tries.max() * probability + calls * _CALL_SECONDS) / shots

    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        uniforms = generator.random((self._part.modes, shots))
        counts, refusal = np.zeros((shots, self._part.modes), np.int64), None
        # The logarithm of the probability of each shot's counts so far.
        logs = np.zeros(shots)
        for mode, left in enumerate(uniforms):
            pending = np.arange(len(counts))
            for count in itertools.count():
                if not len(pending):
                    break
                counts[pending, mode] = count
                found, error = self._logs(counts[pending, : mode + 1], resources)
                if error is not None:
                    counts, pending, refusal = (
                        counts[: pending[len(found)]],
                        pending[: len(found)],
                        error,
                    )
                left[pending] -= np.exp(found - logs[pending])
                done = (left[pending] < 0) | (self._clicks[mode] and count == 1)
                logs[pending[done]], pending = found[done], pending[~done]
        return Drawn(counts, refusal)

    def _logs(
        self, patterns: Array, resources: Resources
    ) -> tuple[Array, ResourceLimitError | None]:
        """The log probabilities of `patterns`, up to the first that alone is past the limits."""
        modes = patterns.shape[1]
        distinct, where = np.unique(patterns, axis=0, return_inverse=True)
        try:
            logs = log_probabilities(
                self._part, distinct, range(modes), resources, clicks=self._clicks[:modes]
            )
        except ResourceLimitError as refusal:
            if len(distinct) == 1:
                return np.zeros(0), refusal
        else:
            return logs[where.ravel()], None
        first, error = self._logs(patterns[: len(patterns) // 2], resources)
        if error is not None:
            return first, error
        second, error = self._logs(patterns[len(patterns) // 2 :], resources)
        return np.concatenate((first, second)), error
