"""The detectors that beat the reference wavepacket with a local oscillator."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.detectors.base import AnyDetector
from sf_ubs._model.functionals.base import Functional
from sf_ubs._model.functionals.photon_effects import listed
from sf_ubs._model.functionals.position import Position
from sf_ubs._model.operations import OPERATIONS, Step


class QuadratureDetector(AnyDetector):
    """A detector that mixes its mode with `_vacuum_modes` empty ones, and reads x on them all."""

    _counts_photons = False
    _reading_type: ClassVar[type] = float
    _vacuum_modes: ClassVar[int] = 0

    @abstractmethod
    def _optics(self, modes: list[int]) -> list[Step]:
        """Return the lossless passive gates on `modes`: the measured mode, then the empty ones."""

    @abstractmethod
    def _read(self, positions: Array, hbar: float) -> Array:
        """Return the reading of each shot, given a row with the x of those modes at ħ = 2."""

    @lru_cache(maxsize=64)  # noqa: B019
    def _log_volume(self, hbar: float) -> float:
        """Return the logarithm of the range of readings that a unit cube of the x covers."""
        first, *others = self._read(np.eye(1 + self._vacuum_modes), hbar).tolist()
        return math.log(abs((first.conjugate() * others[0]).imag if others else first))

    def _checked_readings(self, given: Any, count: int, name: str) -> Array:
        check = _checks.real_array if self._reading_type is float else _checks.finite_array
        readings: Array = check(given, name).astype(self._reading_type).ravel()
        if len(readings) != count:
            raise InvalidInputError(f"{name} must have length {count}, got {_checks.show(given)}.")
        return readings


@dataclass(frozen=True)
class Homodyne(QuadratureDetector):
    """Reads the quadrature x cos φ + p sin φ. With φ = 0 it is the detector named "homodyne".

    It serves `sample` and `ops.Measure`, on one mode.

    Args:
        phi: The angle φ.

    Raises:
        InvalidInputError: `phi` is not a real number.

    Examples:
        >>> print(f"{laser.sample(10_000, detector=Homodyne(0.0), seed=0).mean():.1f}")
        2.0
    """

    _name = "homodyne"
    phi: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "phi", _checks.real_number(self.phi, "phi"))

    def _herald(self, reading: float, hbar: float) -> tuple[dict[str, Any], Functional]:
        return {"Rgate": -self.phi, "Xgate": -reading / math.sqrt(hbar / 2)}, Position(hbar)

    def _optics(self, modes: list[int]) -> list[Step]:
        return [OPERATIONS["Rgate"].step([-self.phi], modes)] if self.phi else []

    def _read(self, positions: Array, hbar: float) -> Array:
        return positions[:, 0] * math.sqrt(hbar / 2)


@dataclass(frozen=True)
class Heterodyne(QuadratureDetector):
    """Reads the complex amplitude α of a coherent state. It is the detector named "heterodyne".

    It serves `sample` and `ops.Measure`, on one mode.

    Examples:
        >>> print(f"{laser.sample(10_000, detector=Heterodyne(), seed=0).mean().real:.1f}")
        1.0
    """

    _name = "heterodyne"
    _reading_type = complex
    _vacuum_modes = 1

    def _herald(self, reading: complex, hbar: float) -> tuple[dict[str, Any], Functional]:
        # Once α is moved to 0, the effect |α><α|/π is a multiple of the projector on vacuum.
        shifts = {"Xgate": -2 * reading.real, "Zgate": -2 * reading.imag}
        return shifts, listed([Fraction(1 / math.pi)])

    def _optics(self, modes: list[int]) -> list[Step]:
        return [OPERATIONS["BSgate"].step([math.pi / 4, -math.pi / 2], modes)]

    def _read(self, positions: Array, hbar: float) -> Array:
        return (positions[:, 0] + 1j * positions[:, 1]) * math.sqrt(0.5)
