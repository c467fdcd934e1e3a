"""Take the final detectors off a program, so that the state before them can be computed."""

import strawberryfields as sf
from strawberryfields.program_utils import Command

from sf_ubs._errors import InvalidInputError
from sf_ubs._strawberryfields.operations import MEASUREMENTS


def without_final_detectors(circuit: list[Command]) -> tuple[list[Command], list[Command]]:
    """Return the commands that prepare the state, and the final measurements without `select`."""
    kept: list[Command] = []
    detectors: list[Command] = []
    used: set[int] = set()
    for command in reversed(circuit):
        op = command.op
        if type(op).__name__ in MEASUREMENTS and op.select is None:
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
    """Return a copy of `program` with these commands, and without its stored run options."""
    copied = object.__new__(sf.Program)
    vars(copied).update(vars(program), circuit=commands, run_options={})
    return copied
