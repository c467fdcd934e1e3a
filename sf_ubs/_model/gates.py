"""Each Gaussian operation is given as its map T† a T = U a + V a† + d + noise, at ħ = 2.

Every function takes the precision to work in, and then parameters that are real numbers of it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision

# A squeezer stronger than this has tanh r = 1 in double precision.
_MAX_SQUEEZING = 17.0


class Gate(NamedTuple):
    """A Gaussian map on a few modes. None stands for an exact zero.

    `noise` is [U, V*] for further modes that enter in vacuum, of shape (2, modes, further modes).
    """

    U: Array
    V: Array | None = None
    d: Array | None = None
    noise: Array | None = None

    def inverse(self, precision: Precision) -> "Gate":
        """Return the inverse of a gate that adds no noise."""
        U = precision.conjugate(self.U).T
        V = None if self.V is None else -self.V.T
        if self.d is None:
            return Gate(U, V)
        return Gate(U, V, -U @ self.d - (0 if V is None else V @ precision.conjugate(self.d)))


def phase(angle: Any, precision: Precision = DOUBLE) -> Any:
    """Return e^(i angle), exactly if `angle` is the nearest number to a multiple of π/2.

    A swap written as BSgate(π/2) then leaves exactly nothing behind.
    """
    cosine, sine = precision.functions.cos(angle), precision.functions.sin(angle)
    rounding = math.ldexp(min(math.ulp(angle), 2e-15), DOUBLE.bits - precision.bits)
    return cosine * int(abs(cosine) >= rounding) + 1j * (sine * int(abs(sine) >= rounding))


def is_right_angle(angle: Any) -> bool:
    """Tell whether `angle` is the nearest double to a multiple of π/2."""
    return not (phase(angle).real and phase(angle).imag)


def _hyperbolic(r: Any, precision: Precision) -> tuple[Any, Any]:
    if abs(r) > _MAX_SQUEEZING:
        raise InvalidInputError(
            f"Squeezing must be at most r = {_MAX_SQUEEZING:g} in double precision, got {r:g}. "
            "If that is in decibels, use r = dB · ln(10) / 20."
        )
    return precision.functions.cosh(r), precision.functions.sinh(r)


def shift(precision: Precision, amplitude: Any) -> Gate:
    """Return the gate a → a + `amplitude`, which may be complex."""
    return Gate(precision.array([[1]]), d=precision.array([amplitude]))


def displacement(precision: Precision, r: Any, phi: Any) -> Gate:
    return shift(precision, r * phase(phi, precision))


def position_shift(precision: Precision, x: Any) -> Gate:
    return shift(precision, x / 2)


def momentum_shift(precision: Precision, p: Any) -> Gate:
    return shift(precision, 0.5j * p)


def rotation(precision: Precision, phi: Any) -> Gate:
    return Gate(precision.array([[phase(phi, precision)]]))


def squeezing(precision: Precision, r: Any, phi: Any) -> Gate:
    cosh, sinh = _hyperbolic(r, precision)
    return Gate(precision.array([[cosh]]), precision.array([[-phase(phi, precision) * sinh]]))


def displaced_squeezing(precision: Precision, amplitude: Any, angle: Any, r: Any, phi: Any) -> Gate:
    return squeezing(precision, r, phi)._replace(d=displacement(precision, amplitude, angle).d)


def gkp_squeezing(precision: Precision, theta: Any, phi: Any, epsilon: Any, _: Any) -> Gate:
    """Return the squeezer that turns coherent states into the peaks of a GKP state."""
    if epsilon <= 0:
        raise InvalidInputError(f"epsilon must be positive, got {float(epsilon):g}.")
    functions = precision.functions
    return squeezing(precision, -functions.log(functions.tanh(epsilon)) / 2, 0.0)


def measured_squeezing(precision: Precision, r: Any, phi: Any, r_ancilla: Any, eta: Any) -> Gate:
    """Return measurement-based squeezing, averaged over its outcomes: a squeezer with added noise.

    The ancilla's finite squeezing adds noise to the squeezed quadrature, and the efficiency `eta`
    of its detector adds noise to the other.
    """
    if not 0 < eta <= 1:
        raise InvalidInputError(f"eta_anc must be above 0 and at most 1, got {float(eta):g}.")
    functions, turn = precision.functions, phase(phi / 2, precision) * (1j if r < 0 else 1)
    in_x = functions.sqrt(-functions.expm1(-2 * abs(r))) * functions.exp(-r_ancilla)
    in_p = functions.sqrt(functions.expm1(2 * abs(r)) * (1 - eta) / eta)
    columns = precision.array([[in_x * turn / 2, 1j * in_p * turn / 2]])
    noise = np.array((columns, precision.conjugate(columns)))
    return squeezing(precision, r, phi)._replace(noise=noise if r else None)


def quadratic_phase(precision: Precision, s: Any) -> Gate:
    """Return the gate p → p + s x."""
    return Gate(precision.array([[1 + 0.5j * s]]), precision.array([[0.5j * s]]))


def beamsplitter(precision: Precision, theta: Any, phi: Any) -> Gate:
    mixing, outer = phase(theta, precision), phase(phi, precision)
    cos, sin = mixing.real, mixing.imag
    return Gate(precision.array([[cos, sin * (outer - 2 * outer.real)], [sin * outer, cos]]))


def mach_zehnder(precision: Precision, internal: Any, external: Any) -> Gate:
    half, outer = phase(internal / 2, precision), phase(external, precision)
    matrix = precision.array([[half.imag * outer, half.real], [half.real * outer, -half.imag]])
    return Gate(matrix * (1j * half))


def symmetric_mach_zehnder(precision: Precision, first: Any, second: Any) -> Gate:
    half = phase((first - second) / 2, precision)
    matrix = precision.array([[half.imag, half.real], [half.real, -half.imag]])
    return Gate(matrix * phase((first + second) / 2, precision))


def two_mode_squeezing(precision: Precision, r: Any, phi: Any) -> Gate:
    cosh, sinh = _hyperbolic(r, precision)
    pair = phase(phi, precision) * sinh
    return Gate(precision.array([[cosh, 0], [0, cosh]]), precision.array([[0, pair], [pair, 0]]))


def controlled_addition(precision: Precision, s: Any) -> Gate:
    """Return the gate x₂ → x₂ + s x₁, p₁ → p₁ − s p₂."""
    half = 0.5 * s
    return Gate(precision.array([[1, -half], [half, 1]]), precision.array([[0, half], [half, 0]]))


def controlled_phase(precision: Precision, s: Any) -> Gate:
    """Return the gate p₁ → p₁ + s x₂, p₂ → p₂ + s x₁."""
    half = 0.5j * s
    return Gate(precision.array([[1, half], [half, 1]]), precision.array([[0, half], [half, 0]]))


def loss(precision: Precision, transmission: Any, mean_photons: Any = 0.0) -> Gate:
    """Return a beamsplitter whose other input is thermal, as one beam of a squeezed pair is."""
    if not 0 <= transmission <= 1:
        raise InvalidInputError(f"Transmission must be from 0 to 1, got {transmission}.")
    if mean_photons < 0:
        raise InvalidInputError(
            f"A thermal mean photon number must be 0 or more, got {mean_photons:g}."
        )
    sqrt = precision.functions.sqrt
    U = precision.array([[sqrt(transmission)]])
    if not (lost := 1 - transmission):
        return Gate(U)
    noise = [[[sqrt(lost * (1 + mean_photons)), 0]], [[0, sqrt(lost * mean_photons)]]]
    return Gate(U, noise=precision.array(noise)[:, :, : 2 if mean_photons else 1])


def mismatch(precision: Precision, overlap: Any) -> Gate:
    """Return a beamsplitter from the reference wavepacket of a mode to a new wavepacket."""
    kept, moved = precision.functions.sqrt(overlap), precision.functions.sqrt(1 - overlap)
    return Gate(precision.array([[kept, -moved], [moved, kept]]))


def thermal(precision: Precision, mean_photons: Any) -> Gate:
    """Return the channel that turns vacuum into a thermal state."""
    return loss(precision, 0.0, mean_photons) if mean_photons else Gate(precision.array([[1]]))
