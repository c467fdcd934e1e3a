"""The immutable description of an experiment: inputs, one Gaussian map, heralds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.functionals.base import Functional
from sf_ubs._model.inputs.base import Input
from sf_ubs._model.remembering import Remembering
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import Version
from sf_ubs._numerics.running.resources import Resources

# A group holds the rows that one detector sees together.
Group: TypeAlias = tuple[int, ...]


class Herald(NamedTuple):
    """The effect of the reading that is required of a detector, which sees `size` rows."""

    effect: Functional
    size: int = 1


class Origin(Protocol):
    """The source of an experiment, which can make it again with other rounding errors."""

    def remade(self, rounded: "Experiment", version: Version, resources: Resources) -> "Experiment":
        """Return the disturbed or the exact version of `rounded`."""


@dataclass(frozen=True, eq=False)
class Experiment(Remembering):
    """Outputs ξ = (a, a†) that equal `transfer` a_in + `noise` b + conjugate terms + (d, d*).

    The rows are the open modes, followed by the rows of each herald.

    Attributes:
        transfer: [U, V*], of shape (2, rows, inputs).
        d: The displacement of each row.
        noise: [U, V*] for the modes b that loss lets in, which are all in vacuum.
        inputs: The state of each input.
        squeezed_with: A label for each input. Two inputs were squeezed together only if their
            labels are equal.
        ports: The mode through which each input entered.
        heralds: The readings that are required of the rows after the open ones.
        precision: The precision of the three arrays.
        origin: What can make this experiment again, or None if it counts as exact.
    """

    transfer: Array
    d: Array
    noise: Array
    inputs: tuple[Input, ...]
    squeezed_with: Array
    ports: Array
    heralds: tuple[Herald, ...] = ()
    precision: Precision = DOUBLE
    origin: Origin | None = None

    @property
    def U(self) -> Array:
        return self.transfer[0]

    @property
    def V(self) -> Array:
        return self.precision.conjugate(self.transfer[1])

    @property
    def rows(self) -> int:
        return len(self.d)

    @cached_property
    def modes(self) -> int:
        """The number of open modes."""
        return self.rows - sum(herald.size for herald in self.heralds)

    @cached_property
    def herald_rows(self) -> list[tuple[Group, Any]]:
        """The rows and the effect of each herald."""
        rows = iter(range(self.modes, self.rows))
        return [(tuple(next(rows) for _ in range(size)), effect) for effect, size in self.heralds]

    @cached_property
    def photons(self) -> Array:
        """The most photons that each input can hold, or 0 for an input that has no such bound."""
        return np.array([state.photons for state in self.inputs], np.int64)

    @cached_property
    def definite_photons(self) -> Array | None:
        """The photon number of each input, or None if any input has no definite one."""
        return self.photons if all(state.is_number_state for state in self.inputs) else None

    @cached_property
    def occupied(self) -> Array:
        """For each input, whether it is anything but vacuum."""
        return (self.photons > 0) | np.array([not state.is_finite for state in self.inputs], bool)
