"""The states that enter the Gaussian map. Each kind has a file, and a row in `OPERATIONS`."""

from sf_ubs._model.inputs.base import Input
from sf_ubs._model.inputs.fock import VACUUM, Fock

__all__ = ["VACUUM", "Fock", "Input"]
