"""Each Gaussian operation as its map T† a T = U a + V a† + d + noise, at ħ = 2."""

import math
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError

# A squeezer stronger than this has tanh r = 1 in double precision.
_MAX_SQUEEZING = 17.0


class Gate(NamedTuple):
    """A Gaussian map on a few modes. None stands for an exact zero.

    `noise` is <ξ ξ†> for the added operators ξ = (f, f†).
    """

    U: Array
    V: Array | None = None
    d: Array | None = None
    noise: Array | None = None

    def inverse(self) -> "Gate":
        """The inverse of a gate without noise."""
        U, V = self.U.conj().T, None if self.V is None else -self.V.T
        if self.d is None:
            return Gate(U, V)
        return Gate(U, V, -U @ self.d - (0 if V is None else V @ self.d.conj()))


def phase(angle: float) -> complex:
    """e^(i angle), exact where `angle` is the nearest double to a multiple of π/2.

    A swap written as BSgate(π/2) then leaves exactly nothing behind.
    """
    cosine, sine, rounding = math.cos(angle), math.sin(angle), min(math.ulp(angle), 2e-15)
    return complex(cosine * (abs(cosine) >= rounding), sine * (abs(sine) >= rounding))


def _hyperbolic(r: float) -> tuple[float, float]:
    if abs(r) > _MAX_SQUEEZING:
        raise InvalidInputError(
            f"Squeezing must be at most r = {_MAX_SQUEEZING:g} in double precision, got {r:g}. "
            "If that is in decibels, use r = dB · ln(10) / 20."
        )
    return math.cosh(r), math.sinh(r)


def identity() -> Gate:
    return Gate(np.ones((1, 1), complex))


def displacement(r: float, phi: float) -> Gate:
    return identity()._replace(d=np.array([r * phase(phi)]))


def rotation(phi: float) -> Gate:
    return Gate(np.array([[phase(phi)]]))


def squeezing(r: float, phi: float) -> Gate:
    cosh, sinh = _hyperbolic(r)
    return Gate(np.array([[cosh]], complex), np.array([[-phase(phi) * sinh]]))


def displaced_squeezing(amplitude: float, angle: float, r: float, phi: float) -> Gate:
    return squeezing(r, phi)._replace(d=displacement(amplitude, angle).d)


def quadratic_phase(s: float) -> Gate:
    """p → p + s x."""
    return Gate(np.array([[1 + 0.5j * s]]), np.array([[0.5j * s]]))


def beamsplitter(theta: float, phi: float) -> Gate:
    turn, twist = phase(theta), phase(phi)
    reflection = turn.imag * twist
    return Gate(np.array([[turn.real, -reflection.conjugate()], [reflection, turn.real]]))


def mach_zehnder(internal: float, external: float) -> Gate:
    half, outer = phase(internal / 2), phase(external)
    return Gate(
        1j * half * np.array([[half.imag * outer, half.real], [half.real * outer, -half.imag]])
    )


def symmetric_mach_zehnder(first: float, second: float) -> Gate:
    half = phase((first - second) / 2)
    matrix = np.array([[half.imag, half.real], [half.real, -half.imag]])
    return Gate(phase((first + second) / 2) * matrix)


def two_mode_squeezing(r: float, phi: float) -> Gate:
    cosh, sinh = _hyperbolic(r)
    pair = phase(phi) * sinh
    return Gate(np.array([[cosh, 0j], [0, cosh]]), np.array([[0, pair], [pair, 0]]))


def controlled_addition(s: float) -> Gate:
    """x₂ → x₂ + s x₁ and p₁ → p₁ − s p₂."""
    half = 0.5 * s + 0j
    return Gate(np.array([[1, -half], [half, 1]]), np.array([[0, half], [half, 0]]))


def controlled_phase(s: float) -> Gate:
    """p₁ → p₁ + s x₂ and p₂ → p₂ + s x₁."""
    half = 0.5j * s
    return Gate(np.array([[1, half], [half, 1]]), np.array([[0, half], [half, 0]]))


def loss(transmission: float, mean_photons: float = 0.0) -> Gate:
    """A beamsplitter whose other input is thermal."""
    if not 0 <= transmission <= 1:
        raise InvalidInputError(f"Transmission must be from 0 to 1, got {transmission}.")
    if mean_photons < 0:
        raise InvalidInputError(
            f"A thermal mean photon number must be 0 or more, got {mean_photons:g}."
        )
    lost = 1 - transmission
    noise = np.array([[lost * (1 + mean_photons), 0j], [0, lost * mean_photons]])
    return Gate(np.array([[math.sqrt(transmission)]], complex), noise=noise if lost else None)


def thermal(mean_photons: float) -> Gate:
    """Turns vacuum into a thermal state."""
    return loss(0.0, mean_photons) if mean_photons else identity()
