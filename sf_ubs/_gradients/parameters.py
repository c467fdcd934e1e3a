"""Turn the cotangent of a gate's matrices into the derivatives in the parameters of its step.

A cotangent is a `Gate` with a leading axis of outputs: an output changes by the real part of
Σ cotangent · change, entry by entry. Its `noise` belongs to the noise's covariance <ξ ξ†>, which
unlike the noise's amplitude is smooth where the noise vanishes.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._gradients.slots import WAVEPACKET, kind_of
from sf_ubs._model import matrices
from sf_ubs._model.gates import Gate
from sf_ubs._model.operations import Parameter, Step
from sf_ubs._model.wavepackets import Role, on_other_wavepackets
from sf_ubs._numerics.precision.arithmetic import DOUBLE, EXACT, Precision, with_bits

# A rule returns the derivatives of the outputs, given the cotangent of one gate.
Rule: TypeAlias = Callable[[Any], Array]

# For these kinds the derivative of a gate G is exactly [G(θ + shift) − G(θ − shift)] / divisor.
_SHIFTS = {Parameter.ANGLE: (math.pi / 2, 2.0), Parameter.SQUEEZING: (1.0, 2 * math.sinh(1.0))}
_LINEAR = (Parameter.LINEAR, Parameter.QUADRATURE, Parameter.MEAN_PHOTONS)
# These parameters can change the noise, even at values for which the gate adds none.
_NOISY = (
    Parameter.MEAN_PHOTONS,
    Parameter.TRANSMISSION,
    Parameter.CONTRACTION,
    Parameter.COVARIANCE,
)
# In this precision, a step of this size gives a state's numbers a slope that is exact to a double.
_PRECISE, _TINY_STEP = with_bits(2 * EXACT.bits), 2.0**-200


def changes_noise(step: Step, indices: list[int]) -> bool:
    """Tell whether any of these values of a step can change the noise of its gate."""
    return any(k != WAVEPACKET and step.operation.parameters[k] in _NOISY for k in indices)


def rule_for(step: Step, index: int, gate: Gate, role: Role) -> Rule | None:
    """Return the rule for one value of a step, or None if its `gate` does not depend on that."""
    if (index == WAVEPACKET) != (role in (Role.INTO_WAVEPACKET, Role.OUT_OF_WAVEPACKET)):
        return None
    if index == WAVEPACKET:
        return partial(_amplitudes, gate.U, role is Role.INTO_WAVEPACKET)
    kind, value = step.operation.parameters[index], step.values[index]

    def gate_at(moved: Any, precision: Precision = DOUBLE) -> Gate:
        changed = step._replace(values=(*step.values[:index], moved, *step.values[index + 1 :]))
        whole = changed.gate(precision)
        part = on_other_wavepackets(changed, whole, precision) if role is Role.OTHERS else whole
        if part is None or part.noise is None:
            return part or Gate(np.eye(len(whole.U)))
        amplitudes = part.noise.reshape(2 * len(part.U), -1)
        return part._replace(noise=amplitudes @ amplitudes.conj().T)

    if kind in _SHIFTS:
        shift, divisor = _SHIFTS[kind]
        return _along(gate_at(value + shift), gate_at(value - shift), divisor)
    if kind in _LINEAR:
        return _along(gate_at(2.0), gate_at(1.0), 1.0)
    if kind is Parameter.TRANSMISSION:
        # U is √T, and the noise is proportional to 1 − T.
        noise: Any = gate_at(0.0).noise
        return _along(Gate(0.5 / gate.U, noise=0 * noise), Gate(0 * gate.U, noise=noise), 1.0)
    if kind in (Parameter.OVERLAP, Parameter.REAL):
        with _PRECISE.working():
            here = step.values_in(_PRECISE)[index]
            return _along(gate_at(here + _TINY_STEP, _PRECISE), gate_at(here, _PRECISE), _TINY_STEP)
    return partial(_MATRIX_RULES[kind], value, len(step.modes))


def _along(high: Gate, low: Gate, divisor: float) -> Rule:
    """Return the rule for a parameter in which the gate's derivative is (high − low) / divisor."""
    changes = [
        (part, DOUBLE.array((above - below) / divisor).ravel())
        for part, (above, below) in enumerate(zip(high, low))
        if above is not None and below is not None
    ]

    def rule(cotangent: Any) -> Array:
        terms = (cotangent[part].reshape(-1, len(change)) @ change for part, change in changes)
        return reduce(np.add, terms)

    return rule


def _amplitudes(U: Array, is_forwards: bool, cotangent: Any) -> Array:
    """Differentiate in the amplitudes u of a wavepacket, from the gate R whose first column is u.

    Any R serves, so let it change to (1 + X) R with X = du u† − u du† − (u† du) u u†.
    """
    u = U[:, 0] if is_forwards else U[0].conj()
    of_X = cotangent.U @ U.T if is_forwards else -U.T @ cotangent.U
    return of_X @ u.conj() - (u @ of_X).conj() - np.outer(u @ of_X @ u.conj(), u.conj())


def at_unit_length(slopes: Array, vector: Array) -> Array:
    """Turn the slopes in a unit vector into those in the `vector` before it was normalised."""
    length = np.linalg.norm(vector)
    unit = vector.ravel() / length
    return (slopes - np.outer((slopes @ unit).real, unit.conj())) / length


def is_in_input(owner: Any, index: int) -> bool:
    """Tell whether a value changes an input that is a sum of coherent states."""
    kind = kind_of(owner, index)
    return kind not in (None, Parameter.KET) and owner.operation.has_own_input


def input_changes(step: Step, index: int) -> Array | None:
    """Return the derivatives of the numbers of a cat or a GKP state, in one of its values.

    Give None where the state changes its kind, as a cat of amplitude 0 does.
    """
    with _PRECISE.working():
        values = step.values_in(_PRECISE)
        moved = (*values[:index], values[index] + _TINY_STEP, *values[index + 1 :])
        states = (step._replace(values=tuple(v)).inputs(_PRECISE)[0] for v in (values, moved))
        eliminations = (state.parts([state]).elimination for state in states)
        here, there = (getattr(elimination, "numbers", None) for elimination in eliminations)
        if here is None or there is None or here.shape != there.shape:
            return None
        return (there - here) / _TINY_STEP


def _unitary(U: Array, _: int, cotangent: Any) -> Array:
    """Differentiate along unitary matrices only, since a matrix stands for the nearest one."""
    return (cotangent.U - (U @ cotangent.U.swapaxes(1, 2) @ U).conj()) / 2


def _contraction(T: Array, modes: int, cotangent: Any) -> Array:
    """Differentiate in the matrix T, given that U is T and the noise is 1 − T T†."""
    return cotangent.U - 2 * cotangent.noise[:, :modes, :modes] @ T.conj()


def _covariance(_: Array, modes: int, cotangent: Any) -> Array:
    """Differentiate in a prepared covariance matrix, which is the noise of its gate."""
    ladder = matrices.to_ladder(modes)
    slope = (ladder.T @ cotangent.noise @ ladder.conj()).real
    return (slope + slope.swapaxes(1, 2)) / 2


def _means(_: Array, modes: int, cotangent: Any) -> Array:
    """Differentiate in prepared means, which are the displacement of their gate."""
    return cotangent.d @ matrices.to_ladder(modes)[:modes]


_MATRIX_RULES = {
    Parameter.UNITARY: _unitary,
    Parameter.CONTRACTION: _contraction,
    Parameter.COVARIANCE: _covariance,
    Parameter.MEANS: _means,
}
