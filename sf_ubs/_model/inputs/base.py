"""This class says what every input must define."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence

from sf_ubs._model.functionals.base import Parts


class Input(ABC):
    """The state of one mode before the Gaussian map, or that mode's share of a state of several.

    Attributes:
        photons: The most photons that it can hold, or 0 if they have no bound.
        is_finite: Whether its photons have a bound.
        is_number_state: Whether it holds exactly `photons` photons.
    """

    photons: int
    is_finite = True
    is_number_state = False

    @property
    def mean_photons(self) -> float:
        """The mean photon number, as roughly as an estimate of cost needs it."""
        return self.photons

    @property
    def joint_state(self) -> Hashable:
        """A label that this input shares with those that it is entangled with, or None."""
        return None

    @abstractmethod
    def parts(self, together: Sequence["Input"]) -> Parts:
        """Return the functional of `together`: this input alone, or shares of its joint state."""

    def copied(self) -> "Input":
        """Return the same state for a second experiment that is independent of this one."""
        return self
