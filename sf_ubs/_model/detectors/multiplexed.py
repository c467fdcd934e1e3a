"""The detector that splits its light over several click detectors."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.detectors.base import Detector
from sf_ubs._model.functionals.photon_effects import PhotonEffect, count

_LARGEST_WEIGHT = 10**250


@dataclass(frozen=True, repr=False)
class Multiplexed(Detector):
    """Splits the light evenly over click detectors, and reads how many of them click.

    Args:
        bins: The number of click detectors.
        efficiency: The chance that a photon is registered.
        dark_counts: The mean of a Poisson number of false photons in a shot, in all bins together.

    Raises:
        InvalidInputError: A value is out of its range.

    Examples:
        >>> laser.all_probabilities(detector=Multiplexed(2)).round(4)
        array([0.3679, 0.4773, 0.1548])
    """

    _name = "multiplexed"
    bins: int

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "bins", _checks.whole_number(self.bins, "bins", least=1))

    @property
    def _needs_photons(self) -> bool:
        return not self.dark_counts

    @property
    def _click_bins(self) -> int:
        return self.bins

    _highest = _click_bins

    def _effect(self, reading: int) -> PhotonEffect:
        # Sum, by inclusion and exclusion, the chances that all photons fall into j given bins.
        if (ways := math.comb(self.bins, reading)) * 2**reading > _LARGEST_WEIGHT:
            raise InvalidInputError(
                f"The reading {reading} of {self.bins} bins is a sum whose terms overflow a "
                "double. Ask for lower readings, draw samples, or describe the detector by a "
                "Response."
            )
        terms = (
            (Fraction(ways * (-1) ** (reading - j) * math.comb(reading, j)), Fraction(j, self.bins))
            for j in range(reading, -1, -1)
        )
        return PhotonEffect((), tuple(terms), reading) if reading else count(0)

    def _read(self, photons: Array, generator: np.random.Generator) -> Array:
        clicks = np.minimum(photons, 1)
        left = photons - 1
        for clicked in range(1, self.bins):
            if not len(open_shots := np.flatnonzero(left > 0)):
                break
            # This many more photons arrive until one finds a bin that has not clicked.
            left[open_shots] -= generator.geometric(1 - clicked / self.bins, len(open_shots))
            clicks[open_shots] += left[open_shots] >= 0
        return clicks
