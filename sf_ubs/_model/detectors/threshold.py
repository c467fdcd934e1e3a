"""The detector that only tells light from none."""

from dataclasses import dataclass

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.detectors.base import Detector
from sf_ubs._model.functionals.photon_effects import CLICK, PhotonEffect, count


@dataclass(frozen=True, kw_only=True, repr=False)
class Threshold(Detector):
    """Reads 1 for any photon, and else 0. With its defaults it is the detector named "threshold".

    Args:
        efficiency: The chance that a photon is registered.
        dark_counts: The mean of a Poisson number of false photons in a shot. Vacuum then clicks
            with the chance 1 − exp(−dark_counts).

    Raises:
        InvalidInputError: A value is out of its range.

    Examples:
        >>> laser.all_probabilities(detector=Threshold(efficiency=0.5, dark_counts=0.01)).round(4)
        array([0.6005, 0.3995])
    """

    _name = "threshold"
    _highest = _click_bins = 1

    def _effect(self, reading: int) -> PhotonEffect:
        return CLICK if reading else count(0)

    def _read(self, photons: Array, generator: np.random.Generator) -> Array:
        return np.minimum(photons, 1)
