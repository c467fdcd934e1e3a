"""Apply a step to the wavepackets of its modes, each of which is a row of the Gaussian map.

Preparations, squeezers, displacements and thermal noise act in one wavepacket: the reference,
unless the step names another. Passive gates and loss act on all alike.
"""

from collections.abc import Hashable, Iterator, Sequence
from enum import Enum, auto
from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.gates import Gate
from sf_ubs._model.gaussian_map import GaussianMap
from sf_ubs._model.operations import OPERATIONS, Parameter, Step
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision

SQUEEZERS_AND_SHIFTS = ("Sgate", "S2gate", "Pgate", "Dgate", "Xgate", "Zgate")


def acts_in_one_wavepacket(name: str) -> bool:
    is_preparation = name in OPERATIONS and OPERATIONS[name].input is not None
    return is_preparation or name in SQUEEZERS_AND_SHIFTS


class Role(Enum):
    """The part that one gate plays in a step."""

    # This is the step's own gate.
    MAIN = auto()
    # This is what a passive gate or loss does to another wavepacket.
    OTHERS = auto()
    # These change the basis, so that the step acts in a superposition of wavepackets.
    INTO_WAVEPACKET = auto()
    OUT_OF_WAVEPACKET = auto()


def fold_step(gaussian_map: GaussianMap, step: Step) -> None:
    """Apply one step to the map, in each wavepacket on which it acts."""
    for gate, rows, _ in gates_of(gaussian_map, step):
        gaussian_map.apply(gate, rows)


def gates_of(gaussian_map: GaussianMap, step: Step) -> Iterator[tuple[Gate, Sequence[Any], Role]]:
    """Prepare the step's inputs in the map, and yield its gates with the names of their rows."""
    precision = gaussian_map.precision
    modes = step.modes
    gate = None if step.operation.gate is None else step.gate(precision)
    if gate is not None and step.operation is OPERATIONS["Mismatch"]:
        unmatched = gaussian_map.row_name(modes[0], gaussian_map.new_label())
        yield gate, [modes[0], unmatched], Role.MAIN
        return
    if gate is not None and len(gate.U) != len(modes):
        raise InvalidInputError(
            f"The matrix is for {len(gate.U)} modes, but it has {len(modes)} wires. "
            "Give one wire for each mode."
        )
    labels = [0] if step.wavepacket is None else np.flatnonzero(step.wavepacket).tolist()
    # A step in a superposition of wavepackets acts in the first, between two changes of basis.
    basis = None if step.wavepacket is None else _basis_change(step.wavepacket[labels], precision)

    def across_wavepackets(change: Gate, role: Role) -> Iterator[tuple[Gate, Sequence[Any], Role]]:
        for mode in modes:
            yield change, [gaussian_map.row_name(mode, label) for label in labels], role

    if step.operation.input is not None:
        for mode, state in zip(modes, step.inputs(precision)):
            gaussian_map.discard_others(mode)
            if labels[0]:
                gaussian_map.prepare(mode)
            gaussian_map.prepare(mode, state, labels[0])
    elif basis is not None:
        yield from across_wavepackets(basis.inverse(precision), Role.OUT_OF_WAVEPACKET)
    elif others := dict.fromkeys(k for mode in modes for k in gaussian_map.labels(mode)):
        assert gate is not None
        passive = on_other_wavepackets(step, gate, precision)
        if passive is not None and (gaussian_map.is_trainable or not _is_identity(passive)):
            for label in others:
                yield passive, _rows(gaussian_map, modes, label), Role.OTHERS
    if gate is not None:
        yield gate, _rows(gaussian_map, modes, labels[0]) if labels[0] else modes, Role.MAIN
    if basis is not None:
        yield from across_wavepackets(basis, Role.INTO_WAVEPACKET)


def _is_identity(passive: Gate) -> bool:
    return passive.noise is None and bool((np.eye(len(passive.U)) == passive.U).all())


def _rows(gaussian_map: GaussianMap, modes: tuple[int, ...], label: int) -> list[Hashable]:
    return [gaussian_map.row_name(mode, label) for mode in modes]


def _basis_change(amplitudes: Array, precision: Precision) -> Gate | None:
    """Return a reflection that takes the first wavepacket to the nonzero `amplitudes`."""
    if len(amplitudes) == 1 and amplitudes[0] == 1:
        return None
    u = precision.array(amplitudes)
    u = u / precision.sqrt(np.abs(u[None]) ** 2 @ np.ones(len(u)))
    phase = u[0] / abs(u[0])
    normal = np.append(u[0] + phase, u[1:])
    mirror = np.outer(normal, precision.conjugate(normal)) / (1 + abs(u[0]))
    unitary = phase * (mirror - np.eye(len(u)))
    unitary[:, 0] = u
    return Gate(unitary)


def on_other_wavepackets(step: Step, gate: Gate, precision: Precision) -> Gate | None:
    """Return what a step does outside the reference wavepacket, or None if it does nothing."""
    if step.operation.name in SQUEEZERS_AND_SHIFTS:
        return None
    if gate.V is not None and (gate.V != 0).any():
        U = DOUBLE.array(gate.U)
        if np.allclose(U, U.conj().T, 0, 1e-12) and np.linalg.eigvalsh(U)[0] > 0:
            return None
        raise squeezes_and_mixes()
    if Parameter.MEAN_PHOTONS in step.operation.parameters:
        # Thermal noise enters only the reference wavepacket, so the others see a cold channel.
        cold = list(step.values)
        cold[step.operation.parameters.index(Parameter.MEAN_PHOTONS)] = 0.0
        return step._replace(values=tuple(cold)).gate(precision)
    return Gate(gate.U, noise=gate.noise)


def squeezes_and_mixes() -> InvalidInputError:
    return InvalidInputError(
        "It both squeezes and mixes or turns its modes, so it has no one meaning for their light "
        "outside the reference wavepacket. Write it as squeezers, which act in the reference, and "
        "passive gates, which act on all wavepackets."
    )
