"""The input of a definite photon number."""

from collections.abc import Sequence
from dataclasses import dataclass

from sf_ubs._model.functionals.base import Parts
from sf_ubs._model.functionals.derivatives import Derivatives
from sf_ubs._model.inputs.base import Input
from sf_ubs._numerics.precision.arithmetic import Precision


@dataclass(frozen=True)
class Fock(Input):
    """The number state |photons>."""

    photons: int
    is_number_state = True

    def parts(self, together: Sequence[Input]) -> Parts:
        return Parts(Derivatives.of_count(self.photons))


VACUUM = Fock(0)


def number_state(_: Precision, photons: int) -> list[Input]:
    return [Fock(photons)]
