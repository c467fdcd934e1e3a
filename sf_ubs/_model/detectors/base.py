"""What every photon detector must say about itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.effects import Effect


class Detector(ABC):
    """Turns the photons that reach it into a reading, 0, 1, 2, ... It must be hashable."""

    name: ClassVar[str]
    highest_reading: ClassVar[float] = math.inf

    @abstractmethod
    def effects(self, reading: int) -> list[tuple[float, Effect]]:
        """The reading's operator as Σ e^log_weight · effect, over pairs (log_weight, effect)."""

    @abstractmethod
    def read(self, photons: Array, generator: np.random.Generator) -> Array:
        """A reading for each photon number."""

    @property
    @abstractmethod
    def ideal(self) -> "Detector":
        """A detector without randomness, whose readings `read` may take for photon numbers."""

    def effect(self, reading: int) -> Effect:
        """The operator of a reading that has only one cause, as a herald needs it."""
        (log_weight, effect), *others = self.effects(reading)
        if log_weight or others:
            raise InvalidInputError(f"{self} cannot herald: its reading {reading} is a mixture.")
        return effect

    def on(self, modes: Iterable[int]) -> list["Readout"]:
        """One such detector on each of `modes`."""
        return [Readout(self, (mode,)) for mode in modes]

    def checked(self, readings: ArrayLike, count: int, name: str = "pattern") -> Array:
        """`readings` as one for each of `count` such detectors, if they can give them."""
        array = _checks.pattern_of(readings, count, name)
        if (array > self.highest_reading).any():
            raise InvalidInputError(
                f"A {self.name} detector gives 0 {'or' if self.highest_reading == 1 else 'to'} "
                f"{self.highest_reading}, but {name} is {_checks.show(readings)}. Use a "
                "number-resolving measurement for larger counts."
            )
        return array


class Readout(NamedTuple):
    """A detector, and the group of modes that it sees together."""

    detector: Detector
    modes: tuple[int, ...]
