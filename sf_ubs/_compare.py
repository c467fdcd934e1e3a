"""Run a program here and on the stock Fock backend, and set the answers side by side."""

import copy
import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import strawberryfields as sf
from strawberryfields import ops
from strawberryfields.compilers import compiler_db
from strawberryfields.program_utils import CircuitError, Command

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError, ResourceLimitError
from sf_ubs._resources import Resources

# The Fock backend holds this many copies of its state while it applies a gate.
_FOCK_COPIES = 4


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """What `compare` found. Printing it gives the table.

    Attributes:
        cutoff_dim: The Fock backend's cutoff.
        max_error: The largest difference between the two backends' probabilities.
        fock_trace: The Fock backend's trace; 1 minus this is what it lost to its cutoff.
        ubs_time: Seconds from the engine to the array of probabilities, on this backend.
        fock_time: The same on the Fock backend.
        ubs_probs: Our probabilities, one axis for each mode.
        fock_probs: The Fock backend's.
        skipped: Why the Fock backend did not run, or None. What is then unknown is None too.
    """

    cutoff_dim: int
    max_error: float | None = None
    fock_trace: float | None = None
    ubs_time: float | None = None
    fock_time: float | None = None
    ubs_probs: Array | None = field(default=None, repr=False, compare=False)
    fock_probs: Array | None = field(default=None, repr=False, compare=False)
    skipped: str | None = None

    def __str__(self) -> str:
        lost = None if self.fock_trace is None else max(1 - self.fock_trace, 0)
        rows = [
            ("largest difference", self.max_error, "{:.2e}"),
            ("probability lost to the Fock cutoff", lost, "{:.2e}"),
            ("time, ubs", self.ubs_time, "{:.3g} s"),
            ("time, fock", self.fock_time, "{:.3g} s"),
        ]
        lines = [f"ubs against fock at cutoff {self.cutoff_dim}"]
        lines += [
            f"  {name:<37}{style.format(value)}" for name, value, style in rows if value is not None
        ]
        return "\n".join(lines + ([f"  {self.skipped}"] if self.skipped else []))


def compare(
    program: sf.Program,
    cutoff_dim: int,
    *,
    args: dict[str, Any] | None = None,
    max_memory: float | None = None,
    show: bool = True,
) -> Comparison:
    """Compare every probability below `cutoff_dim` with the Fock backend's, and print a table.

    Final measurements without `select` are left out, so the states before them are compared.

    Args:
        program: The circuit.
        cutoff_dim: The Fock backend's cutoff.
        args: Values for the program's free parameters.
        max_memory: The bytes that either backend may use (default 2e9). If the Fock backend would
            need more, it is not started, and the table says so.
        show: Whether to print the table.
    """
    cutoff = _checks.whole_number(cutoff_dim, "cutoff_dim", least=1)
    limit = Resources().with_options(max_memory=max_memory).max_memory
    if not isinstance(program, sf.Program) or isinstance(program, sf.TDMProgram):
        raise InvalidInputError(
            f"program must be an ordinary sf.Program, got {_checks.show(program)}."
        )
    commands = without_final_detectors(program.circuit)[0]
    result = _comparison(program, commands, cutoff, args, limit)
    if show:
        print(result)
    return result


def without_final_detectors(circuit: list[Command]) -> tuple[list[Command], list[Command]]:
    """The commands that prepare the state, and the final measurements that have no `select`."""
    kept: list[Command] = []
    detectors: list[Command] = []
    used: set[int] = set()
    for command in reversed(circuit):
        op = command.op
        if isinstance(op, ops.MeasureFock | ops.MeasureThreshold) and op.select is None:
            if used.intersection(register.ind for register in command.reg):
                raise InvalidInputError(
                    f"'{command}' has a random outcome that the circuit goes on from, so there is "
                    "no one distribution. Give it select=..., or draw samples instead."
                )
            detectors.append(command)
        else:
            kept.append(command)
        used.update(register.ind for register in command.get_dependencies())
    return kept[::-1], detectors[::-1]


def with_circuit(program: sf.Program, commands: list[Command]) -> sf.Program:
    """A program on the same registers and parameters, without stored run options."""
    twin = object.__new__(sf.Program)
    vars(twin).update(vars(program), circuit=commands, run_options={})
    return twin


def _comparison(
    program: sf.Program, commands: list[Command], cutoff: int, args: Any, limit: float
) -> Comparison:
    start = time.perf_counter()
    engine = sf.Engine("ubs", backend_options={"max_memory": limit})
    state = engine.run(with_circuit(program, commands), args=args).state
    built = time.perf_counter() - start
    leading, rest = _leading_fock_states(commands)
    mixing = (ops.Preparation, ops.Channel, type(ops.Del))
    axes = len(program.reg_refs) * (2 if any(isinstance(c.op, mixing) for c in rest) else 1)
    needed = _FOCK_COPIES * 16 * math.exp(min(axes * math.log(cutoff), 600))
    if needed > limit:
        return Comparison(
            cutoff_dim=cutoff,
            skipped="The Fock backend would not fit in memory: it needs about "
            f"{needed / 1e9:.3g} GB, and max_memory is {limit / 1e9:.3g} GB. Lower the cutoff, "
            "or raise max_memory.",
        )
    start = time.perf_counter()
    try:
        ours = state.all_fock_probs(cutoff=cutoff)
    except ResourceLimitError as refusal:
        return Comparison(cutoff_dim=cutoff, skipped=str(refusal))
    found = {
        "cutoff_dim": cutoff,
        "ubs_time": built + time.perf_counter() - start,
        "ubs_probs": ours,
    }

    largest = max([*leading.values(), *_photon_numbers(rest)], default=0)
    if largest >= cutoff:
        return Comparison(
            **found,
            skipped=f"The Fock backend cannot hold {largest} photons. Raise the cutoff above that.",
        )
    start = time.perf_counter()
    try:
        fock = _fock_state(program, leading, rest, cutoff, args)
    except (CircuitError, NotImplementedError, ZeroDivisionError, ValueError) as refusal:
        return Comparison(**found, skipped=f"The Fock backend cannot run this program: {refusal}")
    theirs = fock.all_fock_probs()
    return Comparison(
        **found,
        fock_time=time.perf_counter() - start,
        fock_probs=theirs,
        fock_trace=float(fock.trace()),
        max_error=float(np.abs(ours - theirs).max()),
    )


def _photon_numbers(commands: list[Command]) -> list[int]:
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
            photons[command.reg[0].ind] = max(_photon_numbers([command]), default=0)
        else:
            rest.append(command)
            used |= modes
    return photons, rest


def _around_fock_faults(commands: list[Command]) -> list[Command]:
    """The same circuit in gates that the Fock backend gets right.

    Its own MZgate is wrong when inverted or at phase 0, and on a pure state it misplaces a two-mode
    gate whose second mode is 0.
    """
    compiler = compiler_db["fock"]()
    compiler.decompositions = {**compiler.decompositions, "MZgate": {}}
    result = []
    for command in compiler.decompose(commands):
        if isinstance(command.op, ops.BSgate | ops.S2gate) and command.reg[1].ind == 0:
            mirrored = copy.copy(command.op)
            if isinstance(mirrored, ops.BSgate):
                mirrored.p = [-angle for angle in mirrored.p]
            command = Command(mirrored, command.reg[::-1])
        result.append(command)
    return result


def _fock_state(
    program: sf.Program, photons: dict[int, int], rest: list[Command], cutoff: int, args: Any
) -> Any:
    modes = range(program.init_num_subsystems)
    ket = np.zeros([cutoff] * len(modes), complex)
    ket[tuple(photons.get(mode, 0) for mode in modes)] = 1
    commands = [Command(ops.Ket(ket), [program.reg_refs[mode] for mode in modes])]
    commands += _around_fock_faults(rest)
    engine = sf.Engine("fock", backend_options={"cutoff_dim": cutoff})
    quiet = {"warn_connected": False}
    return engine.run(with_circuit(program, commands), args=args, compile_options=quiet).state
