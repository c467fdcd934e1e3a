"""The detector that resolves the photon number."""

import math
from dataclasses import dataclass

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.detectors.base import Detector
from sf_ubs._model.effects import Count, Effect


@dataclass(frozen=True, kw_only=True)
class Counting(Detector):
    """Reads the photons, and a Poisson number of false ones whose mean is `dark_counts`."""

    name = "pnr"
    dark_counts: float = 0.0

    def effects(self, reading: int) -> list[tuple[float, Effect]]:
        if not (rate := self.dark_counts):
            return [(0.0, Count(reading))]
        return [
            (dark * math.log(rate) - rate - math.lgamma(dark + 1), Count(reading - dark))
            for dark in range(reading + 1)
        ]

    def read(self, photons: Array, generator: np.random.Generator) -> Array:
        if not self.dark_counts:
            return photons
        return photons + generator.poisson(self.dark_counts, photons.shape)

    @property
    def ideal(self) -> Detector:
        return Counting()
