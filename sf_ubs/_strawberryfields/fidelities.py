"""Compute the fidelity with whatever the user gives as a state."""

from typing import Any

import numpy as np
from strawberryfields.backends import BaseFockState, BaseGaussianState, BaseState

from sf_ubs import _checks
from sf_ubs._answers import overlaps
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.circuit import Circuit
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.operations import OPERATIONS
from sf_ubs._numerics.running.resources import Resources


def fidelity(experiment: Experiment, other: Any, hbar: float, resources: Resources) -> float:
    """Return the fidelity with an experiment, stock state, array, or (means, cov) at `hbar`."""
    modes = experiment.modes
    if isinstance(other, BaseGaussianState):
        other, hbar = (other.means(), other.cov()), other.hbar
    if isinstance(other, list | tuple) and [getattr(part, "ndim", 0) for part in other] == [1, 2]:
        other_modes = range(len(other[0]) // 2)
        step = OPERATIONS["Gaussian"].step(other[::-1], other_modes, hbar=hbar)
        other = Circuit(0).run(step).experiment(other_modes)
    count = other.modes if isinstance(other, Experiment) else getattr(other, "num_modes", modes)
    if count != modes:
        raise InvalidInputError(
            f"other_state has {count} modes, but {modes} are asked about. Name as many in mode."
        )
    if isinstance(other, Experiment):
        return overlaps.fidelity(experiment, other, resources)
    if isinstance(other, BaseFockState):
        other = other.data
    elif isinstance(other, BaseState):
        raise InvalidInputError(
            f"other_state cannot be a {type(other).__name__}. Pass its dm(cutoff=...) instead."
        )
    array = _checks.finite_array(other, "other_state")
    if array.size and modes and array.ndim == modes:
        return overlaps.with_ket(experiment, array, resources)
    if array.size and modes and array.ndim == 2 * modes and array.shape[::2] == array.shape[1::2]:
        adjoint = array.transpose(np.arange(array.ndim) ^ 1).conj()
        if np.allclose(array, adjoint, 0, 1e-6):
            return overlaps.with_density_matrix(experiment, array, resources)
    raise InvalidInputError(
        f"other_state must be a list of Fock amplitudes with an axis for each of {modes} modes, a "
        f"Hermitian density matrix with two, or a state; got shape {array.shape}."
    )
