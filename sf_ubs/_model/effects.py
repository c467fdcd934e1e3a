"""What one outcome of a photon detector does to the light that it sees.

An effect is the operator whose expectation value is the outcome's probability. On the Bargmann
variables a `Count` takes a derivative, and each power x^n̂ takes a Gaussian integral.
"""

from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from sf_ubs._checks import Array


class Count(NamedTuple):
    """Exactly this many photons in all."""

    photons: int

    @property
    def fewest_photons(self) -> int:
        """The smallest photon number that can give this outcome."""
        return self.photons

    def likelihood(self, photons: Array) -> Array:
        """The chance of this outcome for each photon number."""
        return (photons == self.photons).astype(float)

    def __str__(self) -> str:
        return str(self.photons)


class PowerSum(NamedTuple):
    """Σ weight · x^n̂ over `terms` (weight, x). The sum cancels, so give them as exact numbers."""

    terms: tuple[tuple[complex | Fraction, complex | Fraction], ...]
    fewest_photons: int = 0

    def likelihood(self, photons: Array) -> Array:
        return np.real(sum(complex(weight) * complex(x) ** photons for weight, x in self.terms))

    def __str__(self) -> str:
        return "click"


Effect: TypeAlias = Count | PowerSum


def power(x: complex) -> PowerSum:
    """The operator x^n̂."""
    return PowerSum(((1, x),))


TRACE = power(1)
PARITY = power(-1)
# The trace, less the projection on vacuum.
CLICK = PowerSum(((1, 1), (-1, 0)), fewest_photons=1)
