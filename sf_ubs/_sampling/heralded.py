"""Sample behind any herald, at a cost that does not depend on how rare it is."""

import numpy as np

from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.resources import Resources
from sf_ubs._sampling.base import Drawn
from sf_ubs._sampling.chain import Marginal
from sf_ubs._sampling.heterodyne import HeterodyneSampler, fixed_counts, heterodyne_seconds


class HeraldedSampler:
    """Draws the photon number behind each click first, which leaves a pure state to follow."""

    def __init__(self, part: Experiment) -> None:
        self._part, self._detectors = part, part.select(range(part.modes, part.rows), ())
        self.seconds = heterodyne_seconds(part)

    def prepare(self, resources: Resources) -> bool:
        self._sampler = HeterodyneSampler(self._part)
        return self._sampler.core.is_accurate(fixed_counts(self._part), resources)

    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        fixed, refusal = np.tile(fixed_counts(self._part), (shots, 1)), None
        clicks = np.array([herald.click for herald in self._part.heralds], bool)
        if clicks.any():
            logs, refusal = Marginal(self._detectors, clicks, resources).logs(
                fixed[:, : len(clicks)]
            )
            fixed = fixed[: len(logs)]
            for detector in np.flatnonzero(clicks).tolist():
                marginal = Marginal(
                    self._detectors, clicks & (np.arange(len(clicks)) > detector), resources
                )
                fixed, error = marginal.resolve(fixed, logs, detector, generator.random(shots))
                refusal = error or refusal
        counts, error = self._sampler.draw(fixed, generator, resources)
        return Drawn(counts, error or refusal)
