"""Turn a file into a Strawberry Fields program, and that into its state and detectors."""

import argparse
import difflib
import inspect
import math
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import strawberryfields as sf
from strawberryfields import ops
from strawberryfields.program_utils import Command

from sf_ubs import _checks
from sf_ubs._cli.detectors import Detectors, chosen_readouts
from sf_ubs._errors import ImpossibleHeraldError, InvalidInputError, ResourceLimitError
from sf_ubs._files.blackbird import read_blackbird
from sf_ubs._files.messages import Place, located, note
from sf_ubs._files.script import MOST_MODES, OPTIONS, Script, Statement, modes_used
from sf_ubs._files.text import read_text
from sf_ubs._files.xir import parameter_value, read_xir
from sf_ubs._model.detectors.base import AnyDetector
from sf_ubs._model.readouts import PNR, Readout
from sf_ubs._state import state_of
from sf_ubs._strawberryfields.compiler import unsupported_operation
from sf_ubs._strawberryfields.extra_operations import Mismatch
from sf_ubs._strawberryfields.operations import MEASUREMENTS, SUPPORTED, dark_counts_of
from sf_ubs._strawberryfields.programs import with_circuit, without_final_detectors
from sf_ubs._strawberryfields.state import UBSState

# Every mode is in the register from the start, so a new one only has to be empty.
_ALIASES = {
    "Del": "_Delete",
    "Fourier": "Fouriergate",
    "New": "Vacuum",
    "Vac": "Vacuum",
    "_New_modes": "Vacuum",
}
# Strawberry Fields has these as objects, with their arguments already given.
_SHORTHANDS = {
    "MeasureX": ("MeasureHomodyne", [0.0]),
    "MeasureP": ("MeasureHomodyne", [math.pi / 2]),
    "MeasureHD": ("MeasureHeterodyne", []),
}
_PYTHON_ONLY = {
    "InWavepacket": "Use Mismatch, or build the circuit in Python",
    "Measure": "Use --detector, or a LossChannel before MeasureFock or MeasureThreshold",
}
_signature = cache(inspect.signature)


@dataclass(frozen=True)
class ProgramFile:
    """This is a program with its files, its target's options, and the line of each command."""

    program: sf.Program
    files: list[Path]
    options: dict[str, Any]
    places: dict[Command, Place]

    def whole_option(self, name: str) -> int | None:
        with located(Place(self.files[0])):
            value = self.options.get(name)
            return None if value is None else _checks.whole_number(value, name, least=1)


def load(arguments: argparse.Namespace) -> ProgramFile:
    """Return the program that FILE and `--param` describe."""
    return load_all([arguments.file], arguments.param)[0]


def load_all(paths: list[Path], assignments: list[tuple[str, str]]) -> list[ProgramFile]:
    """Return programs that share the `--param` flags, and refuse a flag that none of them uses."""
    values: dict[str, Any] = {}
    for name, value in assignments:
        if name in values:
            raise InvalidInputError(f"--param {name} is given twice. Give each parameter once.")
        values[name] = parameter_value(name, value)
    scripts = [_read(path, values) for path in paths]
    if unused := sorted(set(values).difference(*(script.parameters for script in scripts))):
        raise Place(paths[0]).error(
            f"the program has no parameter {unused[0]}. Check its --param flags."
        )
    return list(map(_program, paths, scripts))


def _program(path: Path, script: Script) -> ProgramFile:
    """Build the program of a script, with notes on a target or options that have no effect."""
    if not script.statements:
        raise Place(path).error("the program is empty: it has no operations.")
    for statement in script.statements:
        for mode in statement.modes:
            if not isinstance(mode, int) or not 0 <= mode < MOST_MODES:
                raise statement.place.error(
                    f"modes must be from 0 to {MOST_MODES - 1}, got {mode}."
                )
    program = sf.Program(1 + max(modes_used(script.statements), default=0))
    places: dict[Command, Place] = {}
    with program.context:
        for statement in script.statements:
            _append(statement)
            places |= dict.fromkeys(program.circuit[len(places) :], statement.place)
    if script.target not in (None, "ubs"):
        note(
            f"this program targets {script.target}. It is simulated locally, with no loss or "
            "noise but what the file holds."
        )
    if ignored := [name for name in script.options if name not in OPTIONS]:
        hbar = f" Here hbar is {sf.hbar:g}." if "hbar" in ignored else ""
        note(
            f"{path}: ignoring the option{'s' * (len(ignored) > 1)} "
            f"{', '.join(ignored)}. Only {' and '.join(OPTIONS)} are used.{hbar}"
        )
    return ProgramFile(program, script.files, script.options, places)


def _read(path: Path, values: dict[str, Any]) -> Script:
    text = read_text(path)
    suffix = path.suffix.lower()
    # Without a known suffix the content decides: only XIR ends its lines with a semicolon.
    ends = [line.split("#")[0].split("//")[0].rstrip()[-1:] for line in text.split("\n")]
    is_xir = suffix == ".xir" or (suffix != ".xbb" and ";" in ends)
    return (read_xir if is_xir else read_blackbird)(path, text, values)


def _append(statement: Statement) -> None:
    """Append the operation of a statement to the program that is being built."""
    if statement.name in _SHORTHANDS:
        name, first = _SHORTHANDS[statement.name]
        statement = statement._replace(name=name, arguments=[*first, *statement.arguments])
    with located(statement.place):
        op_class = _operation_class(statement.name)
    with located(statement.place, f"{statement.name}: "):
        op = _operation(op_class, statement)
        modes = statement.modes
        if op_class is ops.Vacuum:
            op = ops.All(op)
        elif op.ns not in (None, len(modes)):
            raise ValueError(f"needs {op.ns} mode{'s' * (op.ns != 1)}, got {_checks.show(modes)}.")
        op | modes


def _operation_class(name: str) -> type:
    name = _ALIASES.get(name, name)
    stock = getattr(ops, name, None)
    if name in _PYTHON_ONLY:
        raise InvalidInputError(
            f"a file cannot hold the arguments of {name}. {_PYTHON_ONLY[name]}."
        )
    if name in SUPPORTED:
        return Mismatch if name == "Mismatch" else getattr(ops, name)
    if isinstance(stock, ops.Operation):
        raise unsupported_operation(type(stock).__name__)
    if isinstance(stock, type) and issubclass(stock, ops.Operation):
        raise unsupported_operation(name)
    known = {word.lower(): word for word in (*SUPPORTED, *_SHORTHANDS) if word[0] != "_"}
    close = difflib.get_close_matches(name.lower(), known, 1)
    advice = f"Did you mean {known[close[0]]}?" if close else "Use Strawberry Fields' names."
    raise InvalidInputError(f"unknown operation {name}. {advice}")


def _operation(op_class: type, statement: Statement) -> Any:
    """Build an operation, with the arrays of the statement in the shapes that it takes."""

    def converted(value: Any) -> Any:
        if issubclass(op_class, ops.MeasureFock | ops.MeasureThreshold):
            return np.ravel(value).tolist()
        if op_class in (ops.Ket, ops.GKP) and np.ndim(value) == 2 and 1 in np.shape(value):
            # Every array in Blackbird has two axes.
            return _checks.finite_array(value, "Each value").ravel()
        return _checks.finite_array(value, "Each value") if isinstance(value, list) else value

    arguments = [converted(value) for value in statement.arguments]
    # `sf.save` writes out the angle that this gate does not take.
    if op_class is ops.Fouriergate and arguments == [math.pi / 2]:
        arguments = []
    keywords = {key: converted(value) for key, value in statement.keywords.items()}
    signature = _signature(op_class)
    try:
        signature.bind(*arguments, **keywords)
    except TypeError as error:
        raise ValueError(f"{error}. Its form is {statement.name}{signature}.") from None
    op = op_class(*arguments, **keywords)
    if statement.inverse and not isinstance(op, ops.Gate):
        raise ValueError("'inv' is for gates such as Sgate. Write out the inverse instead.")
    return op.H if statement.inverse else op


def simulate(source: ProgramFile, arguments: argparse.Namespace) -> Detectors:
    """Return the detectors to report, on the state that reaches them."""
    _refuse_random_outcomes(source)
    commands, final = without_final_detectors(source.program.circuit)
    try:
        state = _state(source, commands, arguments)
    except ImpossibleHeraldError as error:
        heralds = [step for step in commands if getattr(step.op, "select", None) is not None]
        *others, place = dict.fromkeys(source.places[herald] for herald in heralds)
        lines = _checks.show([other.line for other in others])
        also = f" The earlier heralds are on lines {lines}." if others else ""
        raise place.error(f"{error}{also}") from None
    present = [register.ind for register in source.program.register]
    of_file: dict[int, AnyDetector] = {}
    for command in final:
        with located(source.places[command]):
            rates = dark_counts_of(command.op, len(command.reg))
            ideal: Any = MEASUREMENTS[type(command.op).__name__](command.op)
        for register, rate in zip(command.reg, rates):
            of_file[register.ind] = replace(ideal, dark_counts=rate) if rate else ideal
    if not final:
        last = {register.ind: command.op for command in commands for register in command.reg}
        unmeasured = [mode for mode in present if not isinstance(last.get(mode), ops.Measurement)]
        of_file = dict.fromkeys(unmeasured, PNR)
    if any(sorted(command.reg, key=lambda r: r.ind) != list(command.reg) for command in final):
        note(f"outcomes are in ascending order of mode: {', '.join(map(str, sorted(of_file)))}.")
    chosen = chosen_readouts(of_file, arguments)
    readouts = [Readout(detector, tuple(map(present.index, modes))) for detector, modes in chosen]
    return Detectors(
        state=state_of(state), groups=[modes for _, modes in chosen], readouts=readouts
    )


def _refuse_random_outcomes(source: ProgramFile) -> None:
    """Refuse a mode that is used after a measurement without `select`."""
    measured: dict[int, Place] = {}
    for command in source.program.circuit:
        for register in command.reg:
            if register.ind in measured:
                raise source.places[command].error(
                    f"mode {register.ind} is used after its measurement on line "
                    f"{measured[register.ind].line}, whose outcome is random. Give that "
                    'measurement select=..., use another mode, or run sf.Engine("ubs") in Python.'
                )
            if isinstance(command.op, ops.Measurement) and command.op.select is None:
                measured[register.ind] = source.places[command]


def _state(source: ProgramFile, commands: list[Command], arguments: argparse.Namespace) -> UBSState:
    """Run the commands as the engine does, but one at a time, so that an error has its line."""
    backend = sf.backends.load_backend("ubs")
    count = source.program.init_num_subsystems
    try:
        backend.begin_circuit(
            count,
            max_seconds=arguments.max_seconds,
            max_memory=arguments.max_memory,
            threads=arguments.threads,
        )
    except ResourceLimitError as error:
        used = {mode.ind: at for command, at in source.places.items() for mode in command.reg}
        if len(used) == count:
            raise
        raise used[count - 1].error(
            f"mode {count - 1} brings in every lower mode, used or not. Number the modes from 0 "
            f"without gaps. {error}"
        ) from None
    compiled = with_circuit(source.program, commands).compile(compiler="ubs")
    for written, command in zip(commands, compiled.circuit):
        try:
            command.op.apply(command.reg, backend)
        except InvalidInputError as error:
            raise source.places[written].error(str(error)) from None
    return backend.state()
