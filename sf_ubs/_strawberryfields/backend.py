"""The "ubs" backend, which checks its options and executes one operation at a time."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import strawberryfields as sf
from strawberryfields import backends, compilers
from strawberryfields.parameters import ParameterError
from strawberryfields.program_utils import RegRef

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import ImpossibleHeraldError, InvalidInputError
from sf_ubs._model.wavepackets import squeezes_and_mixes
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.readings import reading_type
from sf_ubs._sampling.shots import Seeds
from sf_ubs._strawberryfields.apparatus import Apparatus
from sf_ubs._strawberryfields.compiler import UBSCompiler
from sf_ubs._strawberryfields.errors import UnboundParameterError, UnsupportedError, refuse_unknown
from sf_ubs._strawberryfields.expressions import evaluated
from sf_ubs._strawberryfields.measured_squeezing import single_shot
from sf_ubs._strawberryfields.operations import (
    GRAPHS,
    SUPPORTED,
    dark_counts_of,
    readouts_of_command,
    selected_readings,
    steps_of,
)
from sf_ubs._strawberryfields.primitives import Primitives
from sf_ubs._strawberryfields.state import UBSState

_RESOURCE_OPTIONS = ("max_seconds", "max_memory", "threads", "executor", "progress")
# Scripts for the Fock backend pass the last four, which change no answer there either.
_OPTIONS = ("seed", "cutoff_dim", *_RESOURCE_OPTIONS, "pure", "eval", "hbar", "batch_size")


# Backends share this until their first circuit, since `execute` changes only a copy.
_UNUSED = Apparatus(0, Seeds(None), Resources())


def _check_options(options: dict[str, Any]) -> None:
    refuse_unknown(options, _OPTIONS, "the 'ubs' backend")
    if options.get("batch_size"):
        raise InvalidInputError(
            f"The 'ubs' backend has no batches, so batch_size must be None, got "
            f"{_checks.show(options['batch_size'])}. Run the program once for each parameter value."
        )
    if options.get("hbar") not in (None, sf.hbar):
        warnings.warn(
            f"The backend option hbar={options['hbar']} has no effect, and ħ stays {sf.hbar}. "
            "Set sf.hbar before building the program.",
            stacklevel=2,
        )


class UBSBackend(Primitives):
    """A program that fails is undone, so the engine goes on from the one before it."""

    short_name = "ubs"
    compiler = "ubs"

    def __init__(self) -> None:
        super().__init__()
        self._supported["mixed_states"] = True
        self._initial_modes = 0
        self._options: dict[str, Any] = {}
        self._cutoff: int | None = None
        self._apparatus = _UNUSED
        self._checkpoint: Apparatus | None = None

    def begin_circuit(self, num_subsystems: int, **options: Any) -> None:
        _check_options(options)
        seed = _checks.seed_of(options.get("seed"))
        if (cutoff := options.get("cutoff_dim")) is not None:
            cutoff = _checks.whole_number(cutoff, "cutoff_dim", least=1)
        limits = _UNUSED.limits.with_options(
            **{name: options.get(name) for name in _RESOURCE_OPTIONS}
        )
        limits.require(f"A circuit of {num_subsystems} modes", 0, 128.0 * num_subsystems**2)
        # A reset carries on with the same stream, so that a loop of runs does not repeat its shots.
        seeds = self._apparatus.seeds if seed == self._options.get("seed") else Seeds(seed)
        self._initial_modes = num_subsystems
        self._options = options
        self._cutoff = cutoff
        self._apparatus = Apparatus(num_subsystems, seeds, limits)
        self._checkpoint = None

    def reset(self, pure: bool = True, **options: Any) -> None:
        self.begin_circuit(self._initial_modes, **(self._options | options))

    def get_cutoff_dim(self) -> int:
        if self._cutoff is None:
            raise InvalidInputError(
                "The 'ubs' backend has no cutoff unless the backend option cutoff_dim sets one."
            )
        return self._cutoff

    def get_modes(self) -> list[int]:
        return list(self._apparatus.modes)

    def is_vacuum(self, tol: float = 0.0, **options: Any) -> bool:
        return 1 - self.state().fidelity_vacuum() <= tol

    def state(self, modes: Any = None, **options: Any) -> UBSState:
        apparatus = self._apparatus
        self._checkpoint = None
        # After a deletion the stock backends count the remaining modes from 0.
        positions = _checks.mode_list(modes, len(apparatus.modes))
        register = [apparatus.modes[position] for position in positions]
        if apparatus.awaits_condensing:
            # Most runs that draw a long chain are made for their samples alone.
            state: Any = partial(apparatus.copy().state, positions, sf.hbar)
        else:
            state = apparatus.state(positions, sf.hbar)
        return UBSState._of(state, register, self._cutoff, apparatus.seeds.branch())

    def execute(self, op: Any, registers: Sequence[RegRef], shots: Any) -> Array | None:
        """Apply a compiled operation, and return the array of its readings if it has any."""
        if op.opens_program or self._checkpoint is None:
            self._checkpoint, self._apparatus = self._apparatus, self._apparatus.copy()
        try:
            self._apparatus.continue_after_shots()
            readings = self._dispatch(op, registers, shots)
            if op.closes_program:
                self._apparatus.measure()
        except BaseException as error:
            if isinstance(error, ImpossibleHeraldError):
                # An earlier random outcome may be the cause, and a retry must not draw it again.
                self._checkpoint.seeds = self._apparatus.seeds
            self._apparatus, self._checkpoint = self._checkpoint, None
            raise
        return readings

    def _dispatch(self, op: Any, registers: Sequence[RegRef], shots: Any) -> Array | None:
        name = type(op).__name__
        modes = [register.ind for register in registers]
        try:
            if SUPPORTED[name] == "measurement":
                return None if shots is None else self._measure(op, registers, shots)
            if name == "_Delete":
                self._apparatus.delete(modes)
            elif name == "_New_modes":
                self._apparatus.add_modes(len(modes))
            elif name in GRAPHS and self._apparatus.has_wavepackets(modes):
                raise squeezes_and_mixes()
            elif name == "MSgate" and not op.p[4]:
                self._squeeze_by_one_shot(op, modes, shots)
            else:
                for step in steps_of(op, self._parameters(op), modes):
                    self._apparatus.run(step)
        except InvalidInputError as error:
            raise InvalidInputError(f"{name} on modes {_checks.show(modes)}: {error}") from None
        return None

    def _squeeze_by_one_shot(self, op: Any, modes: list[int], shots: Any) -> None:
        """Run an `MSgate` whose ancilla's reading is drawn, and keep that reading."""
        if shots != 1:
            raise UnsupportedError(
                f"MSgate with avg=False feeds a reading forward, and needs shots=1, got {shots}. "
                "With avg=True the final samples have the same distribution."
            )
        if self._apparatus.has_wavepackets(modes):
            raise squeezes_and_mixes()
        (average,) = steps_of(op, self._parameters(op), modes)
        reading = single_shot(self._apparatus, average)
        self._apparatus.ancilla_readings += ((modes[0], reading),)

    @property
    def ancillae_samples_dict(self) -> dict[int, list[float]]:
        """For each mode, the readings of the ancillas of its `MSgate`s with `avg=False`."""
        readings: dict[int, list[float]] = {}
        for mode, reading in self._apparatus.ancilla_readings:
            readings.setdefault(mode, []).append(reading)
        return readings

    def _parameters(self, op: Any) -> list[Any]:
        """Evaluate the parameters of `op`, after drawing the outcomes on which they depend."""
        if op.measurement_deps:
            if self._apparatus.waiting:
                self._apparatus.measure()
            readings = self._apparatus.last_readings
            for register in op.measurement_deps:
                if register.ind in op.set_by_hand:
                    register.val = op.set_by_hand[register.ind]
                elif readings:
                    # The engine's own copy of these between programs confuses shots with modes.
                    register.val = readings.get(register.ind)
        try:
            return list(map(evaluated, op.p))
        except ParameterError as error:
            raise UnboundParameterError(
                f"{type(op).__name__}: {error} Give a free parameter as run(args={{name: value}}), "
                "and measure a mode before using its value."
            ) from None

    def _measure(self, op: Any, registers: Sequence[RegRef], shots: Any) -> Array:
        shots = _checks.whole_number(shots, "shots", least=1)
        register_of = {register.ind: register for register in registers}
        # A homodyne detector's angle may be a parameter or an earlier outcome.
        self._parameters(op)
        readouts = readouts_of_command(op, list(register_of))
        groups = [[register_of[mode] for mode in modes] for _, modes in readouts]
        detector = readouts[0].detector
        rates = dark_counts_of(op, len(readouts))
        if op.select is not None:
            outcomes = selected_readings(op, readouts)
            if shots > 1:
                raise UnsupportedError(
                    "Post-selection needs shots=1. Use state.sample for more shots."
                )
            self._apparatus.herald(groups, detector, outcomes)
            return np.broadcast_to(outcomes, (1, len(registers))).copy()
        memory = 16.0 * shots * len(registers)
        self._apparatus.limits.require(f"An array of {shots} shots", 0, memory)
        readings = np.zeros((len(registers), shots), reading_type(readouts))
        self._apparatus.detect(groups, detector, rates, readings)
        return readings.T


def register() -> None:
    """Add the backend to the tables of Strawberry Fields, which has no entry point for one."""
    backends.local_backends["ubs"] = UBSBackend
    compilers.compiler_db["ubs"] = UBSCompiler
