"""The one table of preparations, gates and channels, under both hosts' names."""

import math
from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import Any, Literal, NamedTuple

import numpy as np

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._model import gates, matrices
from sf_ubs._model.gates import Gate
from sf_ubs._model.inputs import VACUUM, Fock, FockSum, Input, coherent_sums, fock_sums
from sf_ubs._numerics.precision.arithmetic import DOUBLE, EXACT, Precision


class Parameter(Enum):
    """The kinds of parameter. The kind decides how one is checked, and how it is differentiated."""

    ANGLE = auto()
    SQUEEZING = auto()
    # One in which the gate's matrices are linear.
    LINEAR = auto()
    # The same, for a quadrature in units of √(ħ/2).
    QUADRATURE = auto()
    TRANSMISSION = auto()
    OVERLAP = auto()
    MEAN_PHOTONS = auto()
    PHOTONS = auto()
    UNITARY = auto()
    SYMPLECTIC = auto()
    CONTRACTION = auto()
    COVARIANCE = auto()
    MEANS = auto()
    KET = auto()
    DENSITY_MATRIX = auto()


_MATRIX_CHECKS = {
    Parameter.UNITARY: matrices.unitary,
    Parameter.SYMPLECTIC: matrices.symplectic,
    Parameter.CONTRACTION: matrices.contraction,
    Parameter.COVARIANCE: matrices.covariance,
}
_STATES = {Parameter.KET: fock_sums.ket, Parameter.DENSITY_MATRIX: fock_sums.density_matrix}
# The power of ħ/2 in a parameter's unit.
_UNITS = {Parameter.QUADRATURE: 0.5, Parameter.MEANS: 0.5, Parameter.COVARIANCE: 1}


def unit_of(parameter: Parameter, hbar: float) -> float:
    """What a value at this ħ is divided by, to give the value at ħ = 2."""
    return (hbar / 2) ** _UNITS[parameter] if parameter in _UNITS else 1.0


def _checked(parameter: Parameter, value: Any, modes: int, hbar: float, tolerance: float) -> Any:
    if parameter in _STATES:
        return _STATES[parameter](value, modes)
    if parameter is Parameter.PHOTONS:
        return _checks.whole_number(value, "The photon number")
    if parameter is Parameter.OVERLAP:
        return _checks.share(value, "The overlap")
    if parameter in _MATRIX_CHECKS:
        value = _MATRIX_CHECKS[parameter](value, tolerance)
    elif parameter is Parameter.MEANS:
        value = _checks.real_array(value, "The displacement")
    else:
        value = _checks.real_number(value, "Each parameter")
    return value / unit_of(parameter, hbar) if parameter in _UNITS else value


def vacuum(*_: Any) -> Input:
    """The input of a preparation that is a gate on vacuum."""
    return VACUUM


class Operation(NamedTuple):
    """A preparation puts `input(*values)` in its modes. Then `gate(precision, *values)` acts.

    `name` is Strawberry Fields' name for it, and `pennylane_name` PennyLane's if it has one.
    """

    name: str
    pennylane_name: str | None
    kind: Literal["preparation", "gate", "channel"]
    parameters: tuple[Parameter, ...]
    gate: Callable[..., Gate] | None
    input: Callable[..., Input | list[Input]] | None = None

    def step(
        self,
        values: Sequence[Any],
        modes: Sequence[int],
        *,
        hbar: float = 2.0,
        tolerance: float = matrices.TOLERANCE,
        inverse: bool = False,
    ) -> "Step":
        """This operation with the user's values, whose matrices may be off by `tolerance`."""
        pairs = zip(self.parameters, values, strict=True)
        checked = tuple(_checked(kind, value, len(modes), hbar, tolerance) for kind, value in pairs)
        return Step(self, checked, tuple(modes), inverse)


class Step(NamedTuple):
    """An operation or its inverse on some modes, with checked values at ħ = 2.

    `wavepacket` holds the amplitudes of the one in which it acts, if that is not the reference.
    """

    operation: Operation
    values: tuple[Any, ...]
    modes: tuple[int, ...]
    inverse: bool = False
    wavepacket: Array | None = None

    def values_in(self, precision: Precision) -> list[Any]:
        """The values, with each double as the number of `precision` that it stands for."""
        values = list(self.values)
        for index, kind in enumerate(() if precision is DOUBLE else self.operation.parameters):
            if isinstance(value := values[index], float):
                values[index] = precision.real(precision.array([value]))[0]
                if kind is Parameter.ANGLE and 0 in ((turn := gates.phase(value)).real, turn.imag):
                    quarter = precision.functions.acos(0 * values[index])
                    values[index] = round(2 * value / math.pi) * quarter
        return values

    def gate(self, precision: Precision = DOUBLE) -> Gate | None:
        if self.operation.gate is None:
            return None
        gate = self.operation.gate(precision, *self.values_in(precision))
        return gate.inverse(precision) if self.inverse else gate

    def inputs(self, precision: Precision = DOUBLE) -> list[Input]:
        """What a preparation puts in each of its modes, with at least the digits of EXACT."""
        prepare = self.operation.input
        found: Input | list[Input]
        assert prepare is not None
        if prepare in (coherent_sums.cat, coherent_sums.gkp):
            precision = precision if precision.bits > EXACT.bits else EXACT
            with precision.working():
                found = prepare(precision, *self.values_in(precision))
        else:
            found = prepare(*self.values)
        return found if isinstance(found, list) else [found] * len(self.modes)

    @property
    def has_matrix(self) -> bool:
        return not _MATRIX_CHECKS.keys().isdisjoint(self.operation.parameters)

    @property
    def entries(self) -> int:
        """The numbers that its matrices hold."""
        return sum(value.size for value in self.values if isinstance(value, np.ndarray))


def _table() -> list[Operation]:
    angle, squeezing, linear = Parameter.ANGLE, Parameter.SQUEEZING, Parameter.LINEAR
    preparations: list[tuple[Any, ...]] = [
        ("Vacuum", None, (), None, vacuum),
        ("Fock", "FockState", (Parameter.PHOTONS,), None, Fock),
        ("Coherent", "CoherentState", (linear, angle), gates.displacement, vacuum),
        ("Squeezed", "SqueezedState", (squeezing, angle), gates.squeezing, vacuum),
        (
            "DisplacedSqueezed",
            "DisplacedSqueezedState",
            (linear, angle, squeezing, angle),
            gates.displaced_squeezing,
            vacuum,
        ),
        ("Thermal", "ThermalState", (Parameter.MEAN_PHOTONS,), gates.thermal, vacuum),
        (
            "Gaussian",
            "GaussianState",
            (Parameter.COVARIANCE, Parameter.MEANS),
            matrices.gaussian_state,
            vacuum,
        ),
        ("Ket", "FockStateVector", (Parameter.KET,), None, FockSum.inputs),
        ("DensityMatrix", "FockDensityMatrix", (Parameter.DENSITY_MATRIX,), None, FockSum.inputs),
        ("Catstate", "CatState", (linear, angle, linear), None, coherent_sums.cat),
        (
            "GKP",
            None,
            (angle, angle, linear, linear),
            coherent_sums.gkp_squeezing,
            coherent_sums.gkp,
        ),
    ]
    unitaries = [
        ("Dgate", "Displacement", (linear, angle), gates.displacement),
        ("Xgate", None, (Parameter.QUADRATURE,), gates.position_shift),
        ("Zgate", None, (Parameter.QUADRATURE,), gates.momentum_shift),
        ("Sgate", "Squeezing", (squeezing, angle), gates.squeezing),
        ("Rgate", "Rotation", (angle,), gates.rotation),
        ("Fouriergate", None, (angle,), gates.rotation),
        ("Pgate", "QuadraticPhase", (linear,), gates.quadratic_phase),
        ("BSgate", "Beamsplitter", (angle, angle), gates.beamsplitter),
        ("MZgate", "MachZehnder", (angle, angle), gates.mach_zehnder),
        ("sMZgate", "SymmetricMachZehnder", (angle, angle), gates.symmetric_mach_zehnder),
        ("S2gate", "TwoModeSqueezing", (squeezing, angle), gates.two_mode_squeezing),
        ("CXgate", "ControlledAddition", (linear,), gates.controlled_addition),
        ("CZgate", "ControlledPhase", (linear,), gates.controlled_phase),
        ("Ggate", None, (Parameter.SYMPLECTIC, Parameter.MEANS), matrices.gaussian_unitary),
        ("Interferometer", "InterferometerUnitary", (Parameter.UNITARY,), matrices.interferometer),
        ("GaussianTransform", None, (Parameter.SYMPLECTIC,), matrices.gaussian_unitary),
    ]
    channels = [
        ("LossChannel", "LossChannel", (Parameter.TRANSMISSION,), gates.loss),
        (
            "ThermalLossChannel",
            "ThermalLossChannel",
            (Parameter.TRANSMISSION, Parameter.MEAN_PHOTONS),
            gates.loss,
        ),
        ("PassiveChannel", "PassiveChannel", (Parameter.CONTRACTION,), matrices.passive_channel),
        ("Mismatch", "Mismatch", (Parameter.OVERLAP,), gates.mismatch),
    ]
    kinds: Any = {"preparation": preparations, "gate": unitaries, "channel": channels}
    return [
        Operation(row[0], row[1], kind, *row[2:]) for kind, rows in kinds.items() for row in rows
    ]


OPERATIONS = {operation.name: operation for operation in _table()}
