"""Run a circuit on the stock Fock backend, in its best case and around its faults."""

import copy
from typing import Any

import numpy as np
import strawberryfields as sf
from strawberryfields import ops
from strawberryfields.compilers import compiler_db
from strawberryfields.program_utils import Command

from sf_ubs._model import matrices
from sf_ubs._numerics.decompositions import bloch_messiah
from sf_ubs._numerics.resources import entry_count
from sf_ubs._strawberryfields.operations import OPERATIONS
from sf_ubs._strawberryfields.programs import with_circuit

# The Fock backend holds this many copies of its state while it applies a gate.
_COPIES = 4


def photon_numbers(commands: list[Command]) -> list[int]:
    values = [c.op.p[0] for c in commands if isinstance(c.op, ops.Fock)]
    values += [max(np.ravel(c.op.select)) for c in commands if isinstance(c.op, ops.MeasureFock)]
    return [int(value) for value in sf.parameters.par_evaluate(values)]


def _leading_fock_states(commands: list[Command]) -> tuple[dict[int, int], list[Command]]:
    """The photons put in unused modes, and the other commands.

    Preparing one mode makes the Fock backend switch to a density matrix. Giving it all the photons
    as one ket keeps it pure, which is its best case.
    """
    photons, rest, used = {}, [], set[int]()
    for command in commands:
        modes = {register.ind for register in command.reg}
        if isinstance(command.op, ops.Fock | ops.Vacuum) and not modes & used:
            photons[command.reg[0].ind] = max(photon_numbers([command]), default=0)
        else:
            rest.append(command)
            used |= modes
    return photons, rest


def needed_bytes(program: sf.Program, circuit: list[Command], cutoff: int) -> float:
    mixing = (ops.Preparation, ops.Channel, type(ops.Del))
    mixed = any(isinstance(command.op, mixing) for command in _leading_fock_states(circuit)[1])
    axes = len(program.reg_refs) * (2 if mixed else 1)
    return _COPIES * 16 * entry_count([cutoff] * axes)


def _factored(command: Command) -> list[Command]:
    """A matrix operation as interferometers and squeezers: the stock decompositions have faults."""
    op, registers = command.op, command.reg
    if not isinstance(op, ops.Decomposition | ops.Ggate):
        return [command]
    build = OPERATIONS[type(op).__name__].build
    assert build is not None
    gate, commands = build(op, *op.p), []
    if isinstance(op, ops.Gaussian):
        commands = [Command(ops.Thermal(max(mean, 0)), q) for mean, q in zip(op.nbar, registers)]
        gate = matrices.symplectic(op.S)._replace(d=gate.d)
    gate = gate.inverse() if getattr(op, "dagger", False) else gate
    L, r, R = bloch_messiah(gate.U, 0 * gate.U if gate.V is None else gate.V)
    commands.append(Command(ops.Interferometer(R), registers))
    commands += [Command(ops.Sgate(-size), q) for size, q in zip(r, registers)]
    commands.append(Command(ops.Interferometer(L), registers))
    shifts = zip([] if gate.d is None else gate.d, registers)
    return commands + [Command(ops.Dgate(abs(d), np.angle(d)), q) for d, q in shifts]


def _around_fock_faults(commands: list[Command]) -> list[Command]:
    """The same circuit in gates that the Fock backend gets right.

    Its own MZgate is wrong when inverted or at phase 0, and on a pure state it misplaces a two-mode
    gate whose second mode is 0.
    """
    compiler = compiler_db["fock"]()
    compiler.decompositions = {**compiler.decompositions, "MZgate": {}}
    result = []
    for command in compiler.decompose([part for c in commands for part in _factored(c)]):
        if isinstance(command.op, ops.BSgate | ops.S2gate) and command.reg[1].ind == 0:
            mirrored = copy.copy(command.op)
            if isinstance(mirrored, ops.BSgate):
                mirrored.p = [-angle for angle in mirrored.p]
            command = Command(mirrored, command.reg[::-1])
        result.append(command)
    return result


def run_on_fock(program: sf.Program, circuit: list[Command], cutoff: int, args: Any) -> Any:
    photons, rest = _leading_fock_states(circuit)
    modes = range(program.init_num_subsystems)
    ket = np.zeros([cutoff] * len(modes), complex)
    ket[tuple(photons.get(mode, 0) for mode in modes)] = 1
    commands = [Command(ops.Ket(ket), [program.reg_refs[mode] for mode in modes])]
    commands += _around_fock_faults(rest)
    engine = sf.Engine("fock", backend_options={"cutoff_dim": cutoff})
    quiet = {"warn_connected": False}
    return engine.run(with_circuit(program, commands), args=args, compile_options=quiet).state
