"""These classes say what every detector must define, and what all photon detectors share."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.functionals.base import Functional
from sf_ubs._model.functionals.photon_effects import PhotonEffect


class AnyDetector(ABC):
    """A detector of photons or quadratures. Subclasses are public, so its members are private.

    Attributes:
        _name: The name of its kind in reports.
        _reading_type: The type of one reading.
        _counts_photons: Whether it sees the photons of all wavepackets, in one mode or several.
            If not, it beats one mode's reference wavepacket with a local oscillator.
    """

    _name: ClassVar[str]
    _reading_type: ClassVar[type]
    _counts_photons: ClassVar[bool]

    @abstractmethod
    def _checked_readings(self, given: Any, count: int, name: str) -> Array:
        """Return the user's readings of `count` such detectors, or refuse the argument `name`."""

    @abstractmethod
    def _herald(self, reading: Any, hbar: float) -> tuple[dict[str, Any], Functional]:
        """Return the operations before the detector, as names with values, and the effect."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Detector(AnyDetector):
    """A photon detector, whose reading is 0, 1, 2, ...

    A subclass describes what it does with the photons that it registers, true or false.

    Attributes:
        _highest: Its largest reading.
        _needs_photons: Whether a reading k is known to take k registered photons at least.
        _click_bins: The number of equal click detectors whose clicks it adds up, or else 0.
    """

    _reading_type = np.int64
    _counts_photons = True
    _highest: ClassVar[Any] = math.inf
    _needs_photons: ClassVar[Any] = False
    _click_bins: ClassVar[Any] = 0

    efficiency: float = 1.0
    dark_counts: float = 0.0

    def __post_init__(self) -> None:
        # A difference quotient passes fractions, since its step is too small for a double.
        if not isinstance(self.efficiency, Fraction):
            object.__setattr__(self, "efficiency", _checks.share(self.efficiency, "efficiency"))
        if not isinstance(self.dark_counts, Fraction):
            mean = _checks.real_number(self.dark_counts, "dark_counts")
            if not 0 <= mean <= 1e15:
                raise InvalidInputError(
                    f"dark_counts must be 0 or more, and at most 1e15, got {mean:g}. It is the "
                    "mean number of false photons in a shot: the dark count rate times the length "
                    "of the detection window."
                )
            object.__setattr__(self, "dark_counts", mean)

    def __repr__(self) -> str:
        fields = self.__dataclass_fields__
        given = (
            f"{name}={_checks.show(getattr(self, name))}"
            for name in sorted(fields, key=lambda name: name in Detector.__dataclass_fields__)
            if name[0] != "_" and getattr(self, name) != fields[name].default
        )
        return f"{type(self).__name__}({', '.join(given)})"

    @abstractmethod
    def _effect(self, reading: int) -> PhotonEffect:
        """Return the operator of a reading on the registered photons."""

    @abstractmethod
    def _read(self, photons: Array, generator: np.random.Generator) -> Array:
        """Draw a reading for each number of registered photons."""

    def _checked_readings(self, given: Any, count: int, name: str) -> Array:
        readings = _checks.pattern_of(given, count, name)
        if (readings > self._highest).any():
            span = f"0 {'or' if self._highest == 1 else 'to'} {self._highest}"
            described = "" if self._name == "threshold" else f" as {self}"
            raise InvalidInputError(
                f"A {self._name} detector gives {span}{described}, but {name} is "
                f"{_checks.show(given)}. Use a number-resolving measurement for larger counts."
            )
        return readings

    def _herald(self, reading: int, hbar: float) -> tuple[dict[str, Any], Functional]:
        loss = {} if self.efficiency == 1 else {"LossChannel": self.efficiency}
        return loss, effect_of(self, reading)


@lru_cache(maxsize=4096)
def effect_of(detector: Detector, reading: int) -> PhotonEffect:
    """Return the operator of a reading on the light that is left after the detector's loss."""
    effect = detector._effect(reading)
    return effect.with_dark_counts(Fraction(mean)) if (mean := detector.dark_counts) else effect


def read(detector: Detector, photons: Array, generator: np.random.Generator) -> Array:
    """Draw a reading for each number of photons that is left after the detector's loss."""
    if detector.dark_counts:
        photons = photons + generator.poisson(detector.dark_counts, photons.shape)
    return detector._read(photons, generator)
