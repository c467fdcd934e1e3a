"""Sample light that is a mixture of coherent states: draw the amplitudes, then Poisson counts."""

import math

import numpy as np

from sf_ubs._model import light
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.base import Drawn, Sampler

# NumPy's Poisson sampler stops near 2^63.
_BRIGHTEST = 1e16


class ClassicalSampler(Sampler):
    """A sampler for coherent and thermal light, whose P function is a Gaussian of covariance Γ."""

    def cost(self, resources: Resources) -> float:
        is_gaussian = not (self.subsystem.occupied.any() or self.subsystem.heralds)
        return 1e-7 * self.subsystem.rows if is_gaussian else math.inf

    def prepare(self, resources: Resources) -> bool:
        to_parts = np.kron([[0.5, 0.5], [-0.5j, 0.5j]], np.eye(self.subsystem.rows))
        covariance = (to_parts @ light.covariance(self.subsystem) @ to_parts.conj().T).real
        values, vectors = np.linalg.eigh(covariance)
        self._root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        brightest = values[-1] + np.abs(self.subsystem.d).max() ** 2
        return bool(values[0] >= -min(1e-14 * values[-1], 1e-9) and brightest < _BRIGHTEST)

    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        real, imaginary = np.hsplit(generator.normal(size=(shots, len(self._root))) @ self._root, 2)
        return Drawn(generator.poisson(np.abs(self.subsystem.d + real + 1j * imaginary) ** 2))
