"""How a step acts on the wavepackets of its modes, each of which is a row of the Gaussian map.

Preparations, squeezers, displacements and thermal noise act in one wavepacket: the reference,
unless the step names another. Passive gates and loss act on all alike.
"""

from collections.abc import Hashable

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.gates import Gate
from sf_ubs._model.gaussian_map import GaussianMap
from sf_ubs._model.operations import OPERATIONS, Parameter, Step
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision

_MISMATCH = OPERATIONS["Mismatch"]
SQUEEZERS_AND_SHIFTS = ("Sgate", "S2gate", "Pgate", "Dgate", "Xgate", "Zgate")


def acts_in_one_wavepacket(name: str) -> bool:
    return name in SQUEEZERS_AND_SHIFTS or (
        name in OPERATIONS and OPERATIONS[name].input is not None
    )


def fold_step(gaussian_map: GaussianMap, step: Step) -> None:
    """Bring a map past one step."""
    precision, modes = gaussian_map.precision, step.modes
    gate = None if step.operation.gate is None else step.gate(precision)
    if gate is not None and step.operation is _MISMATCH:
        private = gaussian_map.row_name(modes[0], gaussian_map.new_label())
        gaussian_map.apply(gate, [modes[0], private])
        return
    if gate is not None and len(gate.U) != len(modes):
        raise InvalidInputError(
            f"The matrix is for {len(gate.U)} modes, but it has {len(modes)} wires. "
            "Give one wire for each mode."
        )
    labels = [0] if step.wavepacket is None else np.flatnonzero(step.wavepacket).tolist()
    turn = None if step.wavepacket is None else _turn(step.wavepacket[labels], precision)
    if step.operation.input is not None:
        for mode, state in zip(modes, step.inputs(precision)):
            gaussian_map.discard_others(mode)
            if labels[0]:
                gaussian_map.prepare(mode)
            gaussian_map.prepare(mode, state, labels[0])
    elif turn is not None:
        _apply_across(gaussian_map, turn.inverse(precision), modes, labels)
    elif others := dict.fromkeys(k for mode in modes for k in gaussian_map.labels(mode)):
        assert gate is not None
        if (passive := _on_other_wavepackets(step, gate, precision)) is not None:
            for label in others:
                gaussian_map.apply(passive, _rows(gaussian_map, modes, label))
    if gate is not None:
        gaussian_map.apply(gate, _rows(gaussian_map, modes, labels[0]) if labels[0] else modes)
    if turn is not None:
        _apply_across(gaussian_map, turn, modes, labels)


def _rows(gaussian_map: GaussianMap, modes: tuple[int, ...], label: int) -> list[Hashable]:
    return [gaussian_map.row_name(mode, label) for mode in modes]


def _apply_across(
    gaussian_map: GaussianMap, gate: Gate, modes: tuple[int, ...], labels: list[int]
) -> None:
    for mode in modes:
        gaussian_map.apply(gate, [gaussian_map.row_name(mode, label) for label in labels])


def _turn(amplitudes: Array, precision: Precision) -> Gate | None:
    """A reflection that takes the first wavepacket to `amplitudes`, none of which is 0."""
    if len(amplitudes) == 1 and amplitudes[0] == 1:
        return None
    u = precision.array(amplitudes)
    u = u / precision.sqrt(np.abs(u[None]) ** 2 @ np.ones(len(u)))
    normal, phase = u.copy(), u[0] / abs(u[0])
    normal[0] += phase
    unitary = phase * (
        np.outer(normal, precision.conjugate(normal)) / (1 + abs(u[0])) - np.eye(len(u))
    )
    unitary[:, 0] = u
    return Gate(unitary)


def _on_other_wavepackets(step: Step, gate: Gate, precision: Precision) -> Gate | None:
    """What a gate or channel does outside the reference wavepacket; None for nothing."""
    if gate.V is not None and (gate.V != 0).any():
        U = DOUBLE.array(gate.U)
        is_squeezer = np.allclose(U, U.conj().T, 0, 1e-12) and np.linalg.eigvalsh(U)[0] > 0
        if is_squeezer or (len(U) == 1 and not step.has_matrix):
            return None
        raise squeezes_and_mixes()
    if Parameter.MEAN_PHOTONS in step.operation.parameters:
        pairs = zip(step.operation.parameters, step.values)
        cold = tuple(0.0 if kind is Parameter.MEAN_PHOTONS else value for kind, value in pairs)
        return step._replace(values=cold).gate(precision)
    is_identity = gate.noise is None and (np.eye(len(gate.U)) == gate.U).all()
    return None if is_identity else Gate(gate.U, noise=gate.noise)


def squeezes_and_mixes() -> InvalidInputError:
    return InvalidInputError(
        "It both squeezes and mixes or turns its modes, so it has no one meaning for their light "
        "outside the reference wavepacket. Write it as squeezers, which act in the reference, and "
        "passive gates, which act on all wavepackets."
    )
