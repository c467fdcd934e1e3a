"""Cat and GKP states are sums of coherent states. A GKP state's sum is then squeezed.

Their terms may cancel, so they are held in the precision EXACT or a higher one.
"""

import math
from collections.abc import Sequence
from typing import Any

import gmpy2
import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model import gates
from sf_ubs._model.functionals.base import Parts
from sf_ubs._model.functionals.values import Values
from sf_ubs._model.inputs.base import Input
from sf_ubs._model.inputs.fock import VACUUM
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision, with_bits

_MOST_PEAKS = 500
# A sum that cancels further than this leaves too few of the digits of EXACT.
_SMALLEST_NORM = 1e-50


class CoherentSum(Input):
    """The normalised state Σ amplitude |α>."""

    photons = 0
    is_finite = False

    def __init__(self, alphas: Array, amplitudes: Array, precision: Precision) -> None:
        alphas, amplitudes = alphas[amplitudes != 0], amplitudes[amplitudes != 0]
        # The norm may cancel far, and must still have all the digits of `precision`.
        with with_bits(2 * precision.bits).working():
            halves = np.abs(alphas) ** 2 / 2
            exponents = np.outer(precision.conjugate(alphas), alphas) - halves[:, None] - halves
            norm = (precision.conjugate(amplitudes) @ precision.exp(exponents) @ amplitudes).real
        if norm < _SMALLEST_NORM:
            raise InvalidInputError(
                f"Its coherent states cancel, and leave the norm {float(norm):.3g}. An odd cat of "
                "amplitude 0 is no state; its limit is Fock(1)."
            )
        self._values = Values(alphas, amplitudes / gmpy2.sqrt(norm))

    @property
    def mean_photons(self) -> float:
        chances = np.abs(DOUBLE.array(self._values.amplitudes)) ** 2
        return float(np.average(np.abs(DOUBLE.array(self._values.alphas)) ** 2, weights=chances))

    def parts(self, together: Sequence[Input]) -> Parts:
        return self._values.parts


def cat(precision: Precision, a: Any, phi: Any, p: Any) -> list[Input]:
    """Prepare |α> + e^(iπp) |−α> for α = a e^(iφ)."""
    alpha = a * gates.phase(phi, precision)
    sign = gates.phase(gmpy2.const_pi() * (p % 2), precision)
    state = CoherentSum(precision.array([alpha, -alpha]), precision.array([1, sign]), precision)
    return [state if a else VACUUM]


def gkp(precision: Precision, theta: Any, phi: Any, epsilon: Any, ampl_cutoff: Any) -> list[Input]:
    """Prepare e^(−ε n̂) (cos ½θ |0> + e^(−iφ) sin ½θ |1>) with the Fock backend's peaks."""
    damping = gmpy2.tanh(epsilon)
    if not 0 < ampl_cutoff < 1:
        raise InvalidInputError(f"ampl_cutoff must be between 0 and 1, got {float(ampl_cutoff):g}.")
    reach = math.ceil(math.sqrt(-math.log(ampl_cutoff) / (4 * math.pi * damping)))
    if 4 * reach > _MOST_PEAKS:
        raise InvalidInputError(
            f"epsilon={float(epsilon):g} gives {4 * reach} peaks, and at most {_MOST_PEAKS} are "
            "summed. Raise epsilon or ampl_cutoff."
        )
    peaks = precision.array(np.arange(-2 * reach, 2 * reach + 2))
    half_angle = gates.phase(theta / 2, precision)
    qubit = precision.array([half_angle.real, half_angle.imag * gates.phase(-phi, precision)])
    envelope = precision.exp(-gmpy2.const_pi() / 2 * damping * peaks**2)
    spacing = gmpy2.sqrt(gmpy2.const_pi() / (2 * damping)) / gmpy2.cosh(epsilon)
    return [CoherentSum(spacing * peaks, np.tile(qubit, 2 * reach + 1) * envelope, precision)]
