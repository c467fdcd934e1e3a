"""Exact unified boson sampling. Importing this registers the Strawberry Fields backend "ubs"."""

import importlib as _importlib
import typing as _typing

from sf_ubs import _hook
from sf_ubs._errors import ImpossibleHeraldError, InvalidInputError, ResourceLimitError, UBSError

if _typing.TYPE_CHECKING:
    from sf_ubs import detectors, kernels, ops, wavepackets
    from sf_ubs._distribution import Distribution
    from sf_ubs._files.samples import read_samples
    from sf_ubs._model.matrices import pad_transfer_matrix
    from sf_ubs._strawberryfields.compare import Comparison, compare
    from sf_ubs._strawberryfields.state import UBSState
    from sf_ubs._validation.report import Validation
    from sf_ubs._validation.validate import validate
    from sf_ubs.paper import moment_negativity, ubs_program

__version__ = "1.1.0"
__all__ = [
    "Comparison",
    "Distribution",
    "ImpossibleHeraldError",
    "InvalidInputError",
    "ResourceLimitError",
    "UBSError",
    "UBSState",
    "Validation",
    "compare",
    "detectors",
    "kernels",
    "moment_negativity",
    "ops",
    "pad_transfer_matrix",
    "read_samples",
    "ubs_program",
    "validate",
    "wavepackets",
]

# Everything heavy loads on first use, so that `sf-ubs --help` and cluster workers start quickly.
_SUBMODULES = ("detectors", "kernels", "ops", "paper", "pennylane", "plot", "wavepackets")
_HOMES = {
    "Comparison": "_strawberryfields.compare",
    "Distribution": "_distribution",
    "UBSState": "_strawberryfields.state",
    "Validation": "_validation.report",
    "compare": "_strawberryfields.compare",
    "moment_negativity": "paper",
    "pad_transfer_matrix": "_model.matrices",
    "read_samples": "_files.samples",
    "ubs_program": "paper",
    "validate": "_validation.validate",
}


def __getattr__(name: str) -> _typing.Any:
    if name in _SUBMODULES:
        return _importlib.import_module(f"sf_ubs.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'sf_ubs' has no attribute {name!r}")
    return getattr(_importlib.import_module(f"sf_ubs.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*__all__, "__version__"})


_hook.install()
