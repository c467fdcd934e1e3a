"""Turn the cotangent of a gate's matrices into the derivatives in its parameters.

A cotangent is a `Gate` with a leading axis of outputs: an output changes by the real part of
Σ cotangent · change, entry by entry. Its `noise` belongs to the noise's covariance <ξ ξ†>, which
unlike the noise's amplitude is smooth where the noise vanishes.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model import matrices
from sf_ubs._model.gates import Gate
from sf_ubs._model.operations import Parameter, Step

# A rule returns the derivatives, given the cotangent, the step and the index of the parameter.
_Rule = Callable[[Any, Step, int], Array]


def _gate_at(step: Step, index: int, value: float) -> Gate:
    """Return the step's gate with one value replaced, and with its noise as a covariance."""
    gate = step._replace(values=(*step.values[:index], value, *step.values[index + 1 :])).gate()
    if gate.noise is None:
        return gate
    amplitudes = gate.noise.reshape(2 * len(gate.U), -1)
    return gate._replace(noise=amplitudes @ amplitudes.conj().T)


def _difference(cotangent: Any, step: Step, index: int, above: float, below: float) -> Array:
    """Return the outputs' first-order change when a value of the gate goes from below to above."""
    pairs = zip(cotangent, _gate_at(step, index, above), _gate_at(step, index, below))
    changes = (
        weights.reshape(len(weights), -1) @ (high - low).ravel()
        for weights, high, low in pairs
        if high is not None and low is not None
    )
    return sum(changes, np.zeros(len(cotangent.U)))


def _shift_rule(shift: float, divisor: float) -> _Rule:
    """Return the rule for gates G with the derivative [G(θ + shift) − G(θ − shift)] / divisor."""

    def rule(cotangent: Any, step: Step, index: int) -> Array:
        value = step.values[index]
        return _difference(cotangent, step, index, value + shift, value - shift) / divisor

    return rule


def _linear(cotangent: Any, step: Step, index: int) -> Array:
    return _difference(cotangent, step, index, 2.0, 1.0)


def _transmission(cotangent: Any, step: Step, index: int) -> Array:
    """Differentiate in T, given that U is √T and the noise is proportional to 1 − T."""
    noise = _gate_at(step, index, 0.0).noise
    of_noise = (cotangent.noise * noise).sum(axis=(1, 2))
    return cotangent.U[:, 0, 0] / (2 * math.sqrt(step.values[index])) - of_noise


def _unitary(cotangent: Any, step: Step, index: int) -> Array:
    """Differentiate along unitary matrices only, since a matrix stands for the nearest one."""
    U = step.values[index]
    return (cotangent.U - (U @ cotangent.U.swapaxes(1, 2) @ U).conj()) / 2


def _contraction(cotangent: Any, step: Step, index: int) -> Array:
    """Differentiate in the matrix T, given that U is T and the noise is 1 − T T†."""
    modes = len(step.modes)
    return cotangent.U - 2 * cotangent.noise[:, :modes, :modes] @ step.values[index].conj()


def _covariance(cotangent: Any, step: Step, _: int) -> Array:
    ladder = matrices.to_ladder(len(step.modes))
    slope = (ladder.T @ cotangent.noise @ ladder.conj()).real
    return (slope + slope.swapaxes(1, 2)) / 2


def _means(cotangent: Any, step: Step, _: int) -> Array:
    return cotangent.d @ matrices.to_ladder(len(step.modes))[: len(step.modes)]


RULES: dict[Parameter, _Rule] = {
    Parameter.ANGLE: _shift_rule(math.pi / 2, 2.0),
    Parameter.SQUEEZING: _shift_rule(1.0, 2 * math.sinh(1.0)),
    Parameter.LINEAR: _linear,
    Parameter.MEAN_PHOTONS: _linear,
    Parameter.TRANSMISSION: _transmission,
    Parameter.UNITARY: _unitary,
    Parameter.CONTRACTION: _contraction,
    Parameter.COVARIANCE: _covariance,
    Parameter.MEANS: _means,
}
# These parameters can change the noise, even at values for which the gate adds none.
NOISY = {
    Parameter.MEAN_PHOTONS,
    Parameter.TRANSMISSION,
    Parameter.CONTRACTION,
    Parameter.COVARIANCE,
}
