"""The input of a definite photon number."""

from dataclasses import dataclass

from sf_ubs._model.inputs.base import Input


@dataclass(frozen=True)
class Fock(Input):
    """The number state |photons>."""

    photons: int

    @property
    def amplitudes(self) -> dict[int, complex]:
        return {self.photons: 1}


VACUUM = Fock(0)
