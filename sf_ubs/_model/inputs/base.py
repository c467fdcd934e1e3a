"""What every input must say about itself."""

from abc import ABC, abstractmethod


class Input(ABC):
    """The pure state of one mode before the Gaussian map.

    On the mode's Bargmann variable it acts as a polynomial of derivatives.
    """

    @property
    @abstractmethod
    def amplitudes(self) -> dict[int, complex]:
        """The amplitude of each photon number that has one. Their squares sum to 1."""
