"""The detector that resolves the photon number."""

import math
from dataclasses import dataclass

import numpy as np

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._model.detectors.base import Detector
from sf_ubs._model.functionals.photon_effects import PhotonEffect, count, listed


@dataclass(frozen=True, kw_only=True, repr=False)
class Counting(Detector):
    """Reads the number of photons. With its defaults it is the detector named "pnr".

    Args:
        efficiency: The chance that a photon is registered.
        dark_counts: The mean of a Poisson number of false photons in a shot, which are added after
            the efficiency.
        saturation: The largest reading, which more photons give too. None has no largest.

    Raises:
        InvalidInputError: A value is out of its range.

    Examples:
        >>> laser.all_probabilities(detector=Counting(efficiency=0.5, saturation=2)).round(4)
        array([0.6065, 0.3033, 0.0902])
    """

    _name = "pnr"
    saturation: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.saturation is not None:
            most = _checks.whole_number(self.saturation, "saturation", least=1)
            object.__setattr__(self, "saturation", most)

    @property
    def _highest(self) -> float:
        return self.saturation or math.inf

    def _effect(self, reading: int) -> PhotonEffect:
        return listed([0] * reading, 1) if reading == self.saturation else count(reading)

    def _read(self, photons: Array, generator: np.random.Generator) -> Array:
        return np.minimum(photons, self.saturation) if self.saturation else photons
