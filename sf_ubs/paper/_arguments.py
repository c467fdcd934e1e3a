"""Check and convert the arguments of the functions in `sf_ubs.paper`."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model import light
from sf_ubs._model.experiment import Experiment
from sf_ubs._state import state_of

LAYOUTS = ("saturated", "dilute")


def unitary_experiment_of(state: Any) -> Experiment:
    """Return the experiment of `state`, which must be one Gaussian unitary."""
    experiment = state_of(state).reference
    if not (light.is_unitary(experiment) and experiment.rows):
        raise InvalidInputError(
            f"This formula needs a unitary circuit, but {state!r} has loss, noise, a measurement "
            "or a discarded mode. Run its gates alone; state.fock_prob takes any circuit."
        )
    return experiment


def undisplaced_experiment_of(state: Any) -> Experiment:
    """Return the experiment of `state`, which must be unitary and undisplaced, as in the paper."""
    experiment = unitary_experiment_of(state)
    if experiment.d.any():
        raise InvalidInputError(
            "The paper's formula has no displacement, but this circuit displaces by "
            f"{_checks.show(experiment.d)}. Use state.fock_prob or state.generating_function."
        )
    return experiment


def input_photons(photons: ArrayLike, modes: int) -> Array:
    """Return each mode's photon number. An integer N means one in each of the first N modes."""
    counts = _checks.whole_array(photons, "photons")
    if counts.ndim:
        return _checks.pattern_of(counts, modes, "photons")
    if counts > modes:
        raise InvalidInputError(
            f"photons={counts} asks for one photon in each of {counts} modes, but the unitary has "
            f"{modes}. To put several in a mode, give a list with one number for each mode."
        )
    return (np.arange(modes) < counts).astype(np.int64)


def per_mode(value: ArrayLike, modes: int, name: str) -> Array:
    """Return one real number for each mode. A single number serves them all."""
    array = _checks.real_array(value, name)
    if array.shape not in ((), (modes,)):
        raise InvalidInputError(
            f"{name} must be one number, or one for each of {modes} modes, "
            f"got {_checks.show(value)} with shape {array.shape}."
        )
    return np.broadcast_to(array, modes)


def squeezing_parameters(decibels: ArrayLike, modes: int, name: str = "squeezing_db") -> Array:
    """Return each mode's squeezing parameter r = dB · ln 10 / 20, from its squeezing in dB."""
    return per_mode(decibels, modes, name) * math.log(10) / 20
