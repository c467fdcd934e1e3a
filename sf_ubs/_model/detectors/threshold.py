"""The detector that only tells light from none."""

import math
from dataclasses import dataclass

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.detectors.base import Detector
from sf_ubs._model.detectors.counting import Counting
from sf_ubs._model.effects import CLICK, Count, Effect


@dataclass(frozen=True, kw_only=True)
class Threshold(Detector):
    """Reads 1 for any photon, true or false, and else 0. `dark_counts` is as for `Counting`."""

    name = "threshold"
    highest_reading = 1
    dark_counts: float = 0.0

    def effects(self, reading: int) -> list[tuple[float, Effect]]:
        if not reading:
            return [(-self.dark_counts, Count(0))]
        if not self.dark_counts:
            return [(0.0, CLICK)]
        return [(0.0, CLICK), (math.log(-math.expm1(-self.dark_counts)), Count(0))]

    def read(self, photons: Array, generator: np.random.Generator) -> Array:
        return np.minimum(Counting(dark_counts=self.dark_counts).read(photons, generator), 1)

    @property
    def ideal(self) -> Detector:
        return Threshold()
