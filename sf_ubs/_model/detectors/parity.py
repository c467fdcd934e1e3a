"""The photon parity (−1)^n̂, in the form of a detector so that an observable can hold it."""

from dataclasses import dataclass

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.detectors.base import Detector
from sf_ubs._model.functionals.photon_effects import PARITY, PhotonEffect


@dataclass(frozen=True, kw_only=True, repr=False)
class SwapParity(Detector):
    """The parity of the difference of two states' modes, as the effect of the one reading 0.

    Its mean is the overlap of those states, so it lies between 0 and 1 as a probability does.
    """

    _name = "parity"
    _highest = 0

    def _effect(self, reading: int) -> PhotonEffect:
        return PARITY

    def _read(self, photons: Array, generator: np.random.Generator) -> Array:
        raise NotImplementedError
