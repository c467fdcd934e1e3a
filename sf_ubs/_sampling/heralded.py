"""Sample behind any herald, at a cost that does not depend on how rare it is."""

import math
from collections.abc import Sequence

import numpy as np

from sf_ubs._model.detectors import Counting, Detector, Threshold
from sf_ubs._model.effects import CLICK, Count
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.resources import Resources
from sf_ubs._sampling.base import Drawn, asks_for_clicks
from sf_ubs._sampling.chain import Marginal
from sf_ubs._sampling.heterodyne import HeterodyneSampler, fixed_counts, heterodyne_seconds


class HeraldedSampler:
    """Draws the photon number behind each click first, which leaves a pure state to follow."""

    def __init__(self, subsystem: Experiment, detectors: Sequence[Detector]) -> None:
        self._clicks = asks_for_clicks(detectors)
        self._subsystem, self._detectors = (
            subsystem,
            subsystem.select(range(subsystem.modes, subsystem.rows), ()),
        )
        self._ideal = [
            Threshold() if each.effect == CLICK else Counting() for each in subsystem.heralds
        ]
        known = all(
            size == 1 and (isinstance(effect, Count) or effect == CLICK)
            for effect, size in subsystem.heralds
        )
        self.seconds = (
            heterodyne_seconds(subsystem, self._clicks)
            if known and subsystem.has_fock_inputs
            else math.inf
        )

    def prepare(self, resources: Resources) -> bool:
        self._sampler = HeterodyneSampler(self._subsystem, self._clicks)
        twin = HeterodyneSampler(self._subsystem.disturbed(), self._clicks).core
        return self._sampler.core.is_accurate(twin, fixed_counts(self._subsystem), resources)

    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        fixed, refusal = np.tile(fixed_counts(self._subsystem), (shots, 1)), None
        detectors = list(self._ideal)
        clicks = [row for row, detector in enumerate(detectors) if detector == Threshold()]
        if clicks:
            marginal = Marginal(self._detectors, detectors, resources)
            logs, refusal = marginal.logs(fixed[:, : len(detectors)])
            fixed = fixed[: len(logs)]
        for row in clicks:
            detectors[row] = Counting()
            marginal = Marginal(self._detectors, detectors, resources)
            fixed, error = marginal.resolve(fixed, logs, row, generator.random(shots))
            refusal = error or refusal
        counts, error = self._sampler.draw(fixed, generator, resources)
        return Drawn(counts, error or refusal)
