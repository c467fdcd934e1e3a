"""Run a circuit on the stock Fock backend, in its best case and around its faults.

Nothing here uses this package's gates or decompositions: a mistake in them would agree with itself.
"""

import copy
from typing import Any

import numpy as np
import strawberryfields as sf
from strawberryfields import ops
from strawberryfields.compilers import compiler_db
from strawberryfields.parameters import par_evaluate
from strawberryfields.program_utils import Command, RegRef
from thewalrus.decompositions import blochmessiah
from thewalrus.symplectic import sympmat

from sf_ubs._checks import Array
from sf_ubs._model.inputs.fock_sums import density_array
from sf_ubs._numerics.running.resources import entry_count
from sf_ubs._strawberryfields.programs import with_circuit

# The Fock backend holds this many copies of its state while it applies a gate.
_COPIES = 4


def most_photons(commands: list[Command]) -> int:
    """Return the largest photon number that is prepared or heralded in one mode."""
    values = [c.op.p[0] for c in commands if isinstance(c.op, ops.Fock)]
    values += [max(np.ravel(c.op.select)) for c in commands if isinstance(c.op, ops.MeasureFock)]
    return int(max(par_evaluate(values), default=0))


def _leading_fock_states(commands: list[Command]) -> tuple[dict[int, int], list[Command]]:
    """Return the photon numbers that are put in modes before any gate, and the other commands.

    Preparing one mode makes the Fock backend switch to a density matrix. Giving it all the photons
    as one ket keeps it pure, which is its best case.
    """
    photons, others = {}, []
    used: set[int] = set()
    for command in commands:
        modes = {register.ind for register in command.reg}
        if isinstance(command.op, ops.Fock | ops.Vacuum) and not modes & used:
            photons[command.reg[0].ind] = most_photons([command])
        else:
            others.append(command)
            used |= modes
    return photons, others


def needed_bytes(program: sf.Program, cutoff: int) -> float:
    """Estimate the memory that `run_on_fock` takes, for a ket or else for a density matrix."""
    _, commands = _leading_fock_states(program.circuit)
    mixing = (ops.Preparation, ops.Channel, type(ops.Del))
    is_mixed = any(isinstance(command.op, mixing) for command in commands)
    axes = len(program.reg_refs) * (2 if is_mixed else 1)
    return _COPIES * 16 * entry_count([cutoff] * axes)


def _symplectic(S: Array, registers: list[RegRef]) -> list[Command]:
    """Return the symplectic matrix S as interferometers and squeezers, by The Walrus's method."""
    modes = len(registers)
    omega = sympmat(modes)
    # The Walrus refuses a matrix typed to eight digits, so one Newton step makes S more symplectic.
    last, gains, first = blochmessiah((S + omega @ np.linalg.inv(S).T @ omega.T) / 2)
    before, after = (
        Command(ops.Interferometer(M[:modes, :modes] + 1j * M[modes:, :modes]), registers)
        for M in (first, last)
    )
    squeezers = [Command(ops.Sgate(r), q) for r, q in zip(-np.log(gains.diagonal()), registers)]
    return [before, *squeezers, after]


def _shifts(means: Array, registers: list[RegRef]) -> list[Command]:
    """Return the displacements by `means`, which are ordered (x₀, x₁, ..., p₀, p₁, ...)."""
    gates = [ops.Xgate] * len(registers) + [ops.Zgate] * len(registers)
    return [Command(gate(mean), q) for gate, mean, q in zip(gates, means, 2 * registers)]


def _around_decomposition_faults(command: Command) -> list[Command]:
    """Replace a command if Strawberry Fields decomposes it wrongly or not at all."""
    op, registers = command.op, list(command.reg)
    if isinstance(op, ops.MeasureHeterodyne):
        shift = ops.Dgate(-abs(op.select), np.angle(op.select))
        return [Command(shift, registers), Command(ops.MeasureFock(select=0), registers)]
    if isinstance(op, ops.Ggate):
        S, means = map(np.real, par_evaluate(op.p))
        if op.dagger:
            return _shifts(-means, registers) + _symplectic(np.linalg.inv(S), registers)
        return _symplectic(S, registers) + _shifts(means, registers)
    if isinstance(op, ops.Gaussian):
        thermal = [Command(ops.Thermal(max(mean, 0)), q) for mean, q in zip(op.nbar, registers)]
        return thermal + _symplectic(op.S, registers) + _shifts(op.p[1], registers)
    if isinstance(op, ops.GaussianTransform):
        unsqueezed = np.isclose(op.Sq, 1).sum() if op.active else 0
        if op.vacuum or unsqueezed > 1:
            return _symplectic(op.p[0].real, registers)
    if isinstance(op, ops.Interferometer) and op.mesh in ("triangular", "sun_compact"):
        op = ops.Interferometer(op.p[0], tol=op.tol)
    if isinstance(op, ops.BipartiteGraphEmbed) and op.identity:
        op = copy.copy(op)
        op.identity = False
    return [Command(op, registers)]


def _around_gate_faults(command: Command) -> list[Command]:
    """Replace a gate that the Fock backend gets wrong by equivalent ones that it gets right.

    That backend's MZgate is wrong when inverted or at phase 0. On a pure state, the backend also
    misplaces a two-mode gate whose second mode is 0.
    """
    op, registers = command.op, command.reg
    misplaced = len(registers) == 2 and registers[1].ind == 0
    if isinstance(op, ops.MZgate) and (misplaced or op.dagger or op.p[0] == 0):
        return [gate for part in op.decompose(registers) for gate in _around_gate_faults(part)]
    if isinstance(op, ops.BSgate | ops.S2gate) and misplaced:
        op = copy.copy(op)
        registers = registers[::-1]
        if isinstance(op, ops.BSgate):
            op.p = [-angle for angle in op.p]
    return [Command(op, registers)]


def _at_cutoff(command: Command, cutoff: int) -> Command:
    """Pad or cut a ket or density matrix to the cutoff, the only size the Fock backend takes."""
    if not isinstance(op := command.op, ops.Ket | ops.DensityMatrix):
        return command
    array = np.asarray(op.p[0])
    axes = len(command.reg)
    if isinstance(op, ops.DensityMatrix):
        array = density_array(array, axes)
        axes *= 2
    elif array.ndim != axes:
        array = array.reshape([round(array.size ** (1 / axes))] * axes)
    array = np.pad(array, [(0, max(cutoff - length, 0)) for length in array.shape])
    return Command(type(op)(array[(slice(cutoff),) * axes]), command.reg)


def run_on_fock(program: sf.Program, cutoff: int, args: Any) -> Any:
    """Return the Fock backend's state after `program`, with `args` for its free parameters."""
    photons, others = _leading_fock_states(program.circuit)
    modes = range(program.init_num_subsystems)
    ket = np.zeros([cutoff] * len(modes), complex)
    ket[tuple(photons.get(mode, 0) for mode in modes)] = 1
    commands = [Command(ops.Ket(ket), [program.reg_refs[mode] for mode in modes])]
    others = [part for command in others for part in _around_decomposition_faults(command)]
    for command in compiler_db["fock"]().decompose(others):
        commands += _around_gate_faults(_at_cutoff(command, cutoff))
    engine = sf.Engine("fock", backend_options={"cutoff_dim": cutoff})
    quiet = {"warn_connected": False}
    return engine.run(with_circuit(program, commands), args=args, compile_options=quiet).state
