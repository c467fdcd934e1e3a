"""The "ubs" compiler. It decomposes nothing, and hands each operation to the backend whole.

The stock `apply` skips a gate whose first parameter is 0, and negates that parameter to invert one.
That is wrong for several gates. The stock `apply` also has no way to pass a matrix.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, ClassVar

import numpy as np
from strawberryfields import TDMProgram, ops
from strawberryfields.compilers import Compiler, compiler_db
from strawberryfields.program_utils import Command, MergeFailure, RegRef

from sf_ubs._strawberryfields.errors import UnsupportedError
from sf_ubs._strawberryfields.operations import SUPPORTED

# The stock `merge` adds first parameters, which is right for these gates. Elsewhere it drops weak
# losses, multiplies graphs, and adds the matrices of `Ggate`.
_ADDITIVE = (ops.Dgate, ops.Xgate, ops.Zgate, ops.Sgate, ops.Rgate, ops.Pgate)


class _Direct:
    """This mixin makes a compiled operation go to the backend whole, past the stock `apply`."""

    # An operation that was rebuilt after compiling counts as a whole program.
    opens_program = False
    closes_program = True
    # This keeps each `q[mode].val` that the user has set, since the engine may overwrite it.
    set_by_hand: Mapping[int, Any] = {}

    def apply(self, reg: Sequence[RegRef], backend: Any, **options: Any) -> Any:
        if backend.short_name != "ubs":
            return super().apply(reg, backend, **options)  # type: ignore[misc]
        return backend.execute(self, reg, options.get("shots", 1))

    def merge(self: Any, other: Any) -> Any:
        if not isinstance(self, _ADDITIVE) or not all(
            isinstance(value, int | float) for value in (*self.p, *other.p)
        ):
            raise MergeFailure("Only one-mode gates with numbers for parameters are merged.")
        return ops.Gate.merge(self, other)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self).__bases__[1], vars(self))


@cache
def _direct_class(stock: type) -> type:
    return stock if issubclass(stock, _Direct) else type(stock.__name__, (_Direct, stock), {})


def _rebuilt(stock: type, attributes: dict[str, Any]) -> Any:
    op: Any = object.__new__(_direct_class(stock))
    vars(op).update(attributes)
    return op


def direct(op: Any) -> Any:
    """Return a copy of `op` that goes straight to this backend."""
    return _rebuilt(type(op), vars(op))


class _Registers(dict[int, RegRef]):
    """These registers accept any index, since the engine copies samples to them by shot."""

    def __missing__(self, index: int) -> RegRef:
        return RegRef(index)


class _TimeDomainProgram(TDMProgram):
    """A compiled time-domain program, which rebuilds its operations when the engine unrolls it."""

    def unroll(self, shots: int = 1) -> None:
        super().unroll(shots)
        _mark_ends(self.circuit)

    def space_unroll(self, shots: int = 1) -> None:
        super().space_unroll(shots)
        _mark_ends(self.circuit)


def _mark_ends(commands: Sequence[Command]) -> None:
    """Tell each operation whether it is the first or the last, so that measurements can wait."""
    for index, command in enumerate(commands):
        command.op.opens_program, command.op.closes_program = index == 0, index == len(commands) - 1


def unsupported_operation(name: str) -> UnsupportedError:
    """Return the error for the operation `name`, with a stock backend that has it."""
    stock = (compiler_db[backend] for backend in ("fock", "gaussian", "bosonic"))
    backend = next((c.short_name for c in stock if name in {*c.primitives, *c.decompositions}), "")
    advice = f"Use the {backend!r} backend." if backend else "No stock backend has it."
    if backend == "fock":
        advice += (
            " To go on there from a 'ubs' state, give both engines the same cutoff_dim, and start "
            "with ops.Ket(state), or ops.DensityMatrix(state) for a mixed one."
        )
    return UnsupportedError(
        f"The operation {name} cannot be used with the 'ubs' backend, which takes any "
        f"preparation and detector, but only Gaussian gates and channels. {advice}"
    )


def _merged(commands: list[Command]) -> list[Command]:
    """Merge neighbouring gates. The stock optimiser also reorders, and so moves heralds."""
    kept: dict[int, Command] = {}
    # For each mode, this lists the keys of the kept commands that act on it.
    history: dict[int, list[int]] = defaultdict(list)
    for index, command in enumerate(commands):
        if command.reg and (earlier := history[command.reg[0].ind]):
            with suppress(MergeFailure):
                op = kept[earlier[-1]].op.merge(command.op)
                del kept[earlier.pop()]
                if op is None:
                    continue
                command = Command(op, command.reg)
        kept[index] = command
        for register in command.reg:
            history[register.ind].append(index)
    return list(kept.values())


def _is_set_by_hand(value: Any) -> bool:
    """Tell whether the user set this value. A run leaves rows of readings, which may be stale."""
    is_row = isinstance(value, np.ndarray) and value.ndim == 1
    return value is not None and not is_row


class UBSCompiler(Compiler):
    short_name = "ubs"
    interactive = True
    primitives: ClassVar[set[str]] = set(SUPPORTED)
    decompositions: ClassVar[dict[str, Any]] = {}
    _commands: Sequence[Command] = ()

    def decompose(self, seq: Sequence[Command]) -> Sequence[Command]:
        for command in seq:
            if type(command.op).__name__ not in SUPPORTED:
                raise unsupported_operation(type(command.op).__name__)
        # Between this step and the next, the host builds a graph of the commands, only to merge
        # gates and to warn of unconnected modes. It gets none, so it cannot change them.
        self._commands = seq
        return ()

    def compile(self, seq: Sequence[Command], registers: Sequence[RegRef]) -> Sequence[Command]:
        commands = [Command(direct(command.op), command.reg) for command in seq or self._commands]
        # The only sign of `optimize=True` is that the host made a list of the empty tuple.
        if seq == []:
            commands = _merged(commands)
        measured: set[RegRef] = set()
        _mark_ends(commands)
        for command in commands:
            op = command.op
            if op.measurement_deps:
                earlier = op.measurement_deps - measured
                op.set_by_hand = {q.ind: q.val for q in earlier if _is_set_by_hand(q.val)}
            if isinstance(op, ops.Measurement):
                measured.update(command.reg)
        return commands

    def update_params(self, program: Any, device: Any) -> None:
        """Adjust or refuse the compiled program. The host calls this last, when it compiles."""
        if not isinstance(program, TDMProgram):
            program.reg_refs = _Registers(program.reg_refs)
            return
        if type(program) is TDMProgram:
            program.__class__ = _TimeDomainProgram
        for command in program.circuit:
            op = command.op
            if (
                getattr(op, "dagger", False)
                or getattr(op, "select", None) is not None
                or getattr(op, "dark_counts", None)
                or type(op).__name__ in ("Measure", "InWavepacket")
            ):
                raise UnsupportedError(
                    f"Unrolling a time-domain program drops `.H`, `select`, `dark_counts`, "
                    f"detectors and wavepackets, so {op} would run wrongly. Write the loop out in "
                    "an ordinary sf.Program."
                )
