"""The "ubs" compiler. It decomposes nothing, and hands each operation to the backend whole.

The stock `apply` skips a gate whose first parameter is 0, and negates that parameter to invert one.
That is wrong for several gates, and it has no way to pass a matrix.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, ClassVar

from strawberryfields import TDMProgram
from strawberryfields.compilers import Compiler, compiler_db
from strawberryfields.program_utils import Command, RegRef

from sf_ubs._strawberryfields.errors import UnsupportedError
from sf_ubs._strawberryfields.operations import OPERATIONS

_OTHER_BACKENDS = ("fock", "gaussian", "bosonic")


class _Direct:
    """Mixed into the class of each compiled operation."""

    # Time-domain programs rebuild their operations, so each of those stands alone.
    opens_program = False
    closes_program = True

    def apply(self, reg: Sequence[RegRef], backend: Any, **options: Any) -> Any:
        if backend.short_name != "ubs":
            return super().apply(reg, backend, **options)  # type: ignore[misc]
        return backend.execute(self, reg, options.get("shots", 1))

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
    """A copy of `op` that goes straight to this backend."""
    return _rebuilt(type(op), vars(op))


class _Registers(dict[int, RegRef]):
    """The engine copies the last run's samples to registers by shot, and so asks for too many."""

    def __missing__(self, index: int) -> RegRef:
        return RegRef(index)


def unsupported_operation(name: str) -> UnsupportedError:
    hosts = (
        host
        for host in _OTHER_BACKENDS
        if name in compiler_db[host].primitives or name in compiler_db[host].decompositions
    )
    advice = next((f"Use the {host!r} backend." for host in hosts), "No stock backend has it.")
    return UnsupportedError(
        f"The operation {name} cannot be used with the 'ubs' backend, which takes Fock and "
        f"Gaussian states, Gaussian gates and channels, and photon detectors. {advice}"
    )


class UBSCompiler(Compiler):
    short_name = "ubs"
    interactive = True
    primitives: ClassVar[set[str]] = set(OPERATIONS)
    decompositions: ClassVar[dict[str, Any]] = {}
    _commands: Sequence[Command] = ()

    def decompose(self, seq: Sequence[Command]) -> Sequence[Command]:
        for command in seq:
            if type(command.op).__name__ not in OPERATIONS:
                raise unsupported_operation(type(command.op).__name__)
        # Between this step and the next, the host builds a graph of the commands, only to merge
        # gates and to warn of unconnected modes. Neither matters here, so it gets none.
        self._commands = seq
        return []

    def compile(self, seq: Sequence[Command], registers: Sequence[RegRef]) -> Sequence[Command]:
        commands = [Command(direct(command.op), command.reg) for command in seq or self._commands]
        for index, command in enumerate(commands):
            command.op.opens_program = index == 0
            command.op.closes_program = index == len(commands) - 1
        return commands

    def update_params(self, program: Any, device: Any) -> None:
        if not isinstance(program, TDMProgram):
            program.reg_refs = _Registers(program.reg_refs)
            return
        for command in program.circuit:
            op = command.op
            if (
                getattr(op, "dagger", False)
                or getattr(op, "select", None)
                or getattr(op, "dark_counts", None)
            ):
                raise UnsupportedError(
                    f"Unrolling a time-domain program drops `.H`, `select` and `dark_counts`, so "
                    f"{op} would run wrongly. Write the loop out in an ordinary sf.Program."
                )
