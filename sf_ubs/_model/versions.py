"""The disturbed and the exact version of an experiment show what its rounding costs."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, NamedTuple, ParamSpec

import numpy as np

from sf_ubs._model.experiment import Experiment
from sf_ubs._model.remembering import remembered
from sf_ubs._numerics.precision.arithmetic import DOUBLE, EXACT, Precision
from sf_ubs._numerics.precision.error_control import DISTURBANCE, Trial, Version
from sf_ubs._numerics.running.resources import Resources

_Arguments = ParamSpec("_Arguments")
# The disturbed version is at hand, so no limit matters for it.
_NO_WORK = Resources()


class _Derivation(NamedTuple):
    """The origin of an experiment that `function` made from the experiments in `arguments`."""

    function: Callable[..., Experiment]
    arguments: tuple[Any, ...]

    def remade(self, rounded: Experiment, version: Version, resources: Resources) -> Experiment:
        arguments = (
            _version(value, version, resources) if isinstance(value, Experiment) else value
            for value in self.arguments
        )
        return self.function(*arguments)


def derivation(function: Callable[_Arguments, Experiment]) -> Callable[_Arguments, Experiment]:
    """Mark a function that makes an experiment from others, so that all versions follow it."""

    @wraps(function)
    def with_origin(*arguments: Any) -> Experiment:
        result = function(*arguments)  # type: ignore[call-arg]
        if any(isinstance(value, Experiment) and value.origin for value in arguments):
            return replace(result, origin=_Derivation(with_origin, arguments))
        return result

    return with_origin  # type: ignore[return-value]


@remembered
def _version(experiment: Experiment, version: Version, resources: Resources) -> Experiment:
    if experiment.origin is not None:
        return experiment.origin.remade(experiment, version, resources)
    is_rounded = version is Version.EXACT and experiment.precision is DOUBLE
    return converted(experiment, EXACT) if is_rounded else experiment


def disturbed(experiment: Experiment) -> Experiment:
    """Return the experiment with errors like its rounding errors, but far larger."""
    return _version(experiment, Version.DISTURBED, _NO_WORK)


@remembered
def has_kept_digits(experiment: Experiment) -> bool:
    """Tell whether no entry of the map has a larger error than a few roundings of 1 give."""
    changes = np.abs(disturbed(experiment).transfer - experiment.transfer)
    return bool(changes.max(initial=0) < 30 * DISTURBANCE)


def exact(experiment: Experiment, resources: Resources) -> Experiment:
    """Return the experiment without the rounding errors of double precision."""
    with EXACT.working():
        return _version(experiment, Version.EXACT, resources)


def converted(experiment: Experiment, precision: Precision) -> Experiment:
    """Return the same numbers in another precision, as an experiment that counts as exact."""
    transfer, d, noise = map(precision.array, (experiment.transfer, experiment.d, experiment.noise))
    return replace(
        experiment, transfer=transfer, d=d, noise=noise, precision=precision, origin=None
    )


def as_tried(experiment: Experiment, trial: Trial) -> Experiment:
    """Return the version that `trial` computes from, for inputs of definite photon numbers."""
    if trial.version is Version.EXACT:
        experiment = exact(experiment, trial.resources)
    elif trial.version is Version.DISTURBED and trial.is_second_run:
        experiment = disturbed(experiment)
    if experiment.precision is not trial.precision:
        experiment = converted(experiment, trial.precision)
    if not trial.is_second_run:
        return experiment
    # Fock states and vacuum have no phase, so these phases change only the rounding.
    transfer, noise = (
        array * trial.phases(array.shape[2]) for array in (experiment.transfer, experiment.noise)
    )
    return replace(experiment, transfer=transfer, noise=noise, origin=None)
