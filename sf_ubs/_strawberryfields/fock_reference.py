"""Run a circuit on the stock Fock backend, in its best case and around its faults.

Nothing here uses this package's gates or decompositions: a mistake in them would agree with itself.
"""

import copy
from typing import Any

import numpy as np
import strawberryfields as sf
from strawberryfields import ops
from strawberryfields.compilers import compiler_db
from strawberryfields.program_utils import Command, RegRef
from thewalrus.decompositions import blochmessiah
from thewalrus.symplectic import sympmat

from sf_ubs._checks import Array
from sf_ubs._model.inputs.fock_sums import density_array
from sf_ubs._numerics.running.resources import entry_count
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


def _symplectic(S: Array, registers: list[RegRef]) -> list[Command]:
    """Interferometers and squeezers, by The Walrus's decomposition."""
    modes = len(registers)
    omega = sympmat(modes)
    # One step of Newton's iteration, because The Walrus refuses a matrix typed to eight digits.
    last, gains, first = blochmessiah((S + omega @ np.linalg.inv(S).T @ omega.T) / 2)
    before, after = (
        Command(ops.Interferometer(M[:modes, :modes] + 1j * M[modes:, :modes]), registers)
        for M in (first, last)
    )
    squeezers = [
        Command(ops.Sgate(-np.log(gain)), q) for gain, q in zip(gains.diagonal(), registers)
    ]
    return [before, *squeezers, after]


def _shifts(means: Array, registers: list[RegRef]) -> list[Command]:
    gates = [ops.Xgate] * len(registers) + [ops.Zgate] * len(registers)
    return [Command(gate(mean), q) for gate, mean, q in zip(gates, means, 2 * registers)]


def _around_decomposition_faults(command: Command) -> list[Command]:
    """The user's own command, unless Strawberry Fields decomposes it wrongly or not at all."""
    op, registers = command.op, list(command.reg)
    if isinstance(op, ops.MeasureHeterodyne):
        shift = ops.Dgate(-abs(op.select), np.angle(op.select))
        return [Command(shift, registers), Command(ops.MeasureFock(select=0), registers)]
    if isinstance(op, ops.Ggate):
        S, means = map(np.real, sf.parameters.par_evaluate(op.p))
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
    """The same in gates that the Fock backend gets right.

    Its own MZgate is wrong when inverted or at phase 0, and on a pure state it misplaces a two-mode
    gate whose second mode is 0.
    """
    op, registers = command.op, command.reg
    misplaced = len(registers) == 2 and registers[1].ind == 0
    if isinstance(op, ops.MZgate) and (misplaced or op.dagger or op.p[0] == 0):
        return [each for step in op.decompose(registers) for each in _around_gate_faults(step)]
    if isinstance(op, ops.BSgate | ops.S2gate) and misplaced:
        op, registers = copy.copy(op), registers[::-1]
        if isinstance(op, ops.BSgate):
            op.p = [-angle for angle in op.p]
    return [Command(op, registers)]


def _at_cutoff(command: Command, cutoff: int) -> Command:
    """The Fock backend takes a ket or a density matrix only in its own size."""
    if not isinstance(op := command.op, ops.Ket | ops.DensityMatrix):
        return command
    array, axes = np.asarray(op.p[0]), len(command.reg)
    if isinstance(op, ops.DensityMatrix):
        array, axes = density_array(array, axes), 2 * axes
    elif array.ndim != axes:
        array = array.reshape([round(array.size ** (1 / axes))] * axes)
    array = np.pad(array, [(0, max(cutoff - length, 0)) for length in array.shape])
    return Command(type(op)(array[(slice(cutoff),) * axes]), command.reg)


def run_on_fock(program: sf.Program, circuit: list[Command], cutoff: int, args: Any) -> Any:
    photons, rest = _leading_fock_states(circuit)
    modes = range(program.init_num_subsystems)
    ket = np.zeros([cutoff] * len(modes), complex)
    ket[tuple(photons.get(mode, 0) for mode in modes)] = 1
    commands = [Command(ops.Ket(ket), [program.reg_refs[mode] for mode in modes])]
    rest = [each for command in rest for each in _around_decomposition_faults(command)]
    for command in compiler_db["fock"]().decompose(rest):
        commands += _around_gate_faults(_at_cutoff(command, cutoff))
    engine = sf.Engine("fock", backend_options={"cutoff_dim": cutoff})
    quiet = {"warn_connected": False}
    return engine.run(with_circuit(program, commands), args=args, compile_options=quiet).state
