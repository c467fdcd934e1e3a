"""One table lists the preparations, gates and channels, under both hosts' names."""

import math
from collections.abc import Callable, Sequence
from enum import Enum, auto
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._model import gates, matrices
from sf_ubs._model.gates import Gate
from sf_ubs._model.inputs import coherent_sums, fock, fock_sums
from sf_ubs._model.inputs.base import Input
from sf_ubs._numerics.precision.arithmetic import DOUBLE, EXACT, Precision


class Parameter(Enum):
    """The kinds of parameter. The kind decides how one is checked, and how it is differentiated."""

    ANGLE = auto()
    SQUEEZING = auto()
    # The gate's matrices are linear in such a parameter.
    LINEAR = auto()
    # This is a linear parameter too, given in units of √(ħ/2).
    QUADRATURE = auto()
    # This is any other real number, on which the gate depends smoothly.
    REAL = auto()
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
# The unit of each of these parameters is this power of ħ/2.
_UNITS = {Parameter.QUADRATURE: 0.5, Parameter.MEANS: 0.5, Parameter.COVARIANCE: 1}


def unit_of(parameter: Parameter, hbar: float) -> float:
    """Return what a value at this ħ must be divided by, to give the value at ħ = 2."""
    return (hbar / 2) ** _UNITS[parameter] if parameter in _UNITS else 1.0


def _checked(parameter: Parameter, value: Any, modes: int, hbar: float, tolerance: float) -> Any:
    """Return the user's value in the form that a step holds, or refuse it."""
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


def _vacuum(*_: Any) -> list[Input]:
    """Return the input of a preparation that is a gate on vacuum."""
    return [fock.VACUUM]


class Operation(NamedTuple):
    """A kind of preparation, gate or channel.

    Attributes:
        name, pennylane_name: Its name in Strawberry Fields, and in PennyLane if it has one there.
        gate: The function that makes its Gaussian map from a precision and the parameters' values.
        input: For a preparation, the function that makes the inputs on which the gate acts. It
            takes the arguments of `gate`, and returns an input for each mode or one for all.
    """

    name: str
    pennylane_name: str | None
    kind: Literal["preparation", "gate", "channel"]
    parameters: tuple[Parameter, ...]
    gate: Callable[..., Gate] | None
    input: Callable[..., Sequence[Input]] | None = None

    @property
    def has_own_input(self) -> bool:
        """Whether it is a preparation that does not start from vacuum."""
        return self.input not in (None, _vacuum)

    def step(
        self,
        values: Sequence[Any],
        modes: Sequence[int],
        *,
        hbar: float = 2.0,
        tolerance: float = matrices.TOLERANCE,
        inverse: bool = False,
    ) -> "Step":
        """Make a step with the user's values, whose matrices may be off by `tolerance`."""
        pairs = zip(self.parameters, values, strict=True)
        checked = tuple(_checked(*pair, len(modes), hbar, tolerance) for pair in pairs)
        return Step(self, checked, tuple(modes), inverse)


class Step(NamedTuple):
    """An operation or its inverse on some modes, with checked values at ħ = 2.

    `wavepacket` holds the amplitudes of the wavepacket in which it acts, or None for the reference.
    """

    operation: Operation
    values: tuple[Any, ...]
    modes: tuple[int, ...]
    inverse: bool = False
    wavepacket: Array | None = None

    def values_in(self, precision: Precision) -> list[Any]:
        """Return the values, with each double as the number of `precision` that it stands for."""
        values = list(self.values)
        if precision is DOUBLE:
            return values
        for index, (parameter, value) in enumerate(zip(self.operation.parameters, self.values)):
            if isinstance(value, float | Fraction):
                values[index] = precision.real(precision.array([value]))[0]
                if parameter is Parameter.ANGLE and gates.is_right_angle(value):
                    right_angle = precision.functions.acos(0 * values[index])
                    values[index] = round(2 * value / math.pi) * right_angle
        return values

    def gate(self, precision: Precision = DOUBLE) -> Gate:
        """Return the Gaussian map of a step whose operation has one."""
        assert self.operation.gate is not None
        gate = self.operation.gate(precision, *self.values_in(precision))
        return gate.inverse(precision) if self.inverse else gate

    def inputs(self, precision: Precision = DOUBLE) -> list[Input]:
        """List what a preparation puts in each of its modes, with at least the digits of EXACT."""
        prepare = self.operation.input
        if prepare is None or prepare is _vacuum:
            return [fock.VACUUM] * len(self.modes) if prepare else []
        if prepare is fock.number_state:
            return list(prepare(precision, *self.values)) * len(self.modes)
        precision = precision if precision.bits > EXACT.bits else EXACT
        with precision.working():
            inputs = list(prepare(precision, *self.values_in(precision)))
        return inputs * (len(self.modes) // len(inputs))

    @property
    def entries(self) -> int:
        """The number of entries in the matrices of this step."""
        return sum(value.size for value in self.values if isinstance(value, np.ndarray))


_ANGLE, _SQUEEZING, _LINEAR = Parameter.ANGLE, Parameter.SQUEEZING, Parameter.LINEAR
_REAL, _TRANSMISSION, _MEAN_PHOTONS = Parameter.REAL, Parameter.TRANSMISSION, Parameter.MEAN_PHOTONS
# Each row holds the two names, the kinds of the parameters, the gate and any input.
_TABLE: dict[Any, list[tuple[Any, ...]]] = {
    "preparation": [
        ("Vacuum", None, (), None, _vacuum),
        ("Fock", "FockState", (Parameter.PHOTONS,), None, fock.number_state),
        ("Coherent", "CoherentState", (_LINEAR, _ANGLE), gates.displacement, _vacuum),
        ("Squeezed", "SqueezedState", (_SQUEEZING, _ANGLE), gates.squeezing, _vacuum),
        (
            "DisplacedSqueezed",
            "DisplacedSqueezedState",
            (_LINEAR, _ANGLE, _SQUEEZING, _ANGLE),
            gates.displaced_squeezing,
            _vacuum,
        ),
        ("Thermal", "ThermalState", (_MEAN_PHOTONS,), gates.thermal, _vacuum),
        (
            "Gaussian",
            "GaussianState",
            (Parameter.COVARIANCE, Parameter.MEANS),
            matrices.gaussian_state,
            _vacuum,
        ),
        ("Ket", "FockStateVector", (Parameter.KET,), None, fock_sums.shares),
        ("DensityMatrix", "FockDensityMatrix", (Parameter.DENSITY_MATRIX,), None, fock_sums.shares),
        ("Catstate", "CatState", (_LINEAR, _ANGLE, _LINEAR), None, coherent_sums.cat),
        ("GKP", "GKPState", (_ANGLE, _ANGLE, _REAL, _REAL), gates.gkp_squeezing, coherent_sums.gkp),
    ],
    "gate": [
        ("Dgate", "Displacement", (_LINEAR, _ANGLE), gates.displacement),
        ("Xgate", None, (Parameter.QUADRATURE,), gates.position_shift),
        ("Zgate", None, (Parameter.QUADRATURE,), gates.momentum_shift),
        ("Sgate", "Squeezing", (_SQUEEZING, _ANGLE), gates.squeezing),
        ("Rgate", "Rotation", (_ANGLE,), gates.rotation),
        ("Fouriergate", None, (_ANGLE,), gates.rotation),
        ("Pgate", "QuadraticPhase", (_LINEAR,), gates.quadratic_phase),
        ("BSgate", "Beamsplitter", (_ANGLE, _ANGLE), gates.beamsplitter),
        ("MZgate", "MachZehnder", (_ANGLE, _ANGLE), gates.mach_zehnder),
        ("sMZgate", "SymmetricMachZehnder", (_ANGLE, _ANGLE), gates.symmetric_mach_zehnder),
        ("S2gate", "TwoModeSqueezing", (_SQUEEZING, _ANGLE), gates.two_mode_squeezing),
        ("CXgate", "ControlledAddition", (_LINEAR,), gates.controlled_addition),
        ("CZgate", "ControlledPhase", (_LINEAR,), gates.controlled_phase),
        ("Ggate", None, (Parameter.SYMPLECTIC, Parameter.MEANS), matrices.gaussian_unitary),
        ("Interferometer", "InterferometerUnitary", (Parameter.UNITARY,), matrices.interferometer),
        ("GaussianTransform", None, (Parameter.SYMPLECTIC,), matrices.gaussian_unitary),
    ],
    "channel": [
        ("LossChannel", "LossChannel", (_TRANSMISSION,), gates.loss),
        ("ThermalLossChannel", "ThermalLossChannel", (_TRANSMISSION, _MEAN_PHOTONS), gates.loss),
        ("PassiveChannel", "PassiveChannel", (Parameter.CONTRACTION,), matrices.passive_channel),
        ("MSgate", None, (_SQUEEZING, _ANGLE, _SQUEEZING, _REAL), gates.measured_squeezing),
        ("Mismatch", "Mismatch", (Parameter.OVERLAP,), gates.mismatch),
    ],
}
OPERATIONS = {
    row[0]: Operation(row[0], row[1], kind, *row[2:])
    for kind, rows in _TABLE.items()
    for row in rows
}
