"""The one table of supported operations, and how each becomes a step of the physics."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pennylane.ops import Exp, Pow

from sf_ubs import _checks
from sf_ubs._errors import InvalidInputError
from sf_ubs._gradients import families
from sf_ubs._gradients.families import ANGLE, HYPERBOLIC, LINEAR, Family, shifted
from sf_ubs._gradients.recording import Step
from sf_ubs._model import gates, matrices
from sf_ubs._model.experiment import Herald
from sf_ubs.pennylane import _operations as ops
from sf_ubs.pennylane._errors import UnsupportedError, naming
from sf_ubs.pennylane._unpacked import packed, tolerance_of


class Rule(NamedTuple):
    """Our class for an operation, and its gate. A preparation applies that to vacuum."""

    operation: Any
    family: Family | None = None
    prepares: bool = False


_DISPLACEMENT = shifted(gates.displacement, LINEAR, ANGLE)
_SQUEEZING = shifted(gates.squeezing, HYPERBOLIC, ANGLE)
_DISPLACED_SQUEEZING = shifted(gates.displaced_squeezing, LINEAR, ANGLE, HYPERBOLIC, ANGLE)

# By name, so that PennyLane's own operations find their rule too.
OPERATIONS = {
    rule.operation.__name__: rule
    for rule in (
        Rule(ops.FockState, prepares=True),
        Rule(ops.CoherentState, _DISPLACEMENT, prepares=True),
        Rule(ops.SqueezedState, _SQUEEZING, prepares=True),
        Rule(ops.DisplacedSqueezedState, _DISPLACED_SQUEEZING, prepares=True),
        Rule(ops.ThermalState, families.THERMAL, prepares=True),
        Rule(ops.GaussianState, prepares=True),
        Rule(ops.Rotation, shifted(gates.rotation, ANGLE)),
        Rule(ops.Displacement, _DISPLACEMENT),
        Rule(ops.Squeezing, _SQUEEZING),
        Rule(ops.QuadraticPhase, shifted(gates.quadratic_phase, LINEAR)),
        Rule(ops.Beamsplitter, shifted(gates.beamsplitter, ANGLE, ANGLE)),
        Rule(ops.TwoModeSqueezing, shifted(gates.two_mode_squeezing, HYPERBOLIC, ANGLE)),
        Rule(ops.ControlledAddition, shifted(gates.controlled_addition, LINEAR)),
        Rule(ops.ControlledPhase, shifted(gates.controlled_phase, LINEAR)),
        Rule(ops.InterferometerUnitary, families.INTERFEROMETER),
        Rule(ops.LossChannel, families.LOSS),
        Rule(ops.Herald),
    )
}

_NOT_GAUSSIAN = "It is not Gaussian: use FockState or Herald for non-Gaussian light"
_NOT_A_NUMBER_STATE = "Prepare each wire with FockState or a Gaussian state, or herald the state"
_ADVICE = {
    **dict.fromkeys(("Kerr", "CrossKerr", "CubicPhase"), _NOT_GAUSSIAN),
    **dict.fromkeys(("FockStateVector", "FockDensityMatrix", "CatState"), _NOT_A_NUMBER_STATE),
    "MidMeasureMP": "Use Herald to post-select a wire in mid-circuit",
}


def refusal(op: Any) -> UnsupportedError:
    advice = _ADVICE.get(op.name, "Its wires are modes of light: use default.qubit for qubit gates")
    if isinstance(op, Pow) and not op.has_matrix:
        advice = "Scale the gate's first parameter, or repeat the gate or its qml.adjoint"
    elif isinstance(op, Exp) and not op.has_matrix:
        advice = "Write the gate itself: qml.evolve(NumberOperator(0), t) is Rotation(-t, 0)"
    return UnsupportedError(
        f"{op.name} is not supported on strawberryfields.ubs. {advice}. The operations in "
        f"sf_ubs.pennylane are {', '.join(OPERATIONS)}."
    )


def step_of(op: Any, mode_of: Mapping[Any, int], hbar: float) -> Step:
    op, tolerance = packed(op), tolerance_of(op)
    if op.name not in OPERATIONS:
        raise refusal(op)
    rule, modes = OPERATIONS[op.name], [mode_of[wire] for wire in op.wires]
    with naming(op):
        if rule.operation is ops.FockState:
            return Step(modes, photons=_checks.whole_number(op.data[0], "The photon number"))
        if rule.operation is ops.Herald:
            click = op.hyperparameters["detector"] == "threshold"
            check = _checks.click_pattern_of if click else _checks.pattern_of
            counts = check(op.data[0], len(modes)).tolist()
            return Step(modes, heralds=[Herald(count, click and count > 0) for count in counts])
        values = [
            _checks.finite_array(value, "Each parameter")
            if dimensions
            else _checks.real_number(value, "Each parameter")
            for value, dimensions in zip(op.data, rule.operation.ndim_params)
        ]
        if rule.operation is ops.InterferometerUnitary:
            values = [matrices.unitary(values[0], tolerance)]
        elif rule.operation is ops.GaussianState and tolerance > matrices.TOLERANCE:
            values[0] = _checks.symmetric_matrix(values[0], "The covariance matrix", tolerance)
        family = rule.family or families.gaussian_state(hbar)
        gate = family.build(*values)
        if len(gate.U) != len(modes):
            raise InvalidInputError(
                f"The matrix is for {len(gate.U)} modes, but it has {len(modes)} wires. "
                "Give one wire for each mode."
            )
    return Step(modes, 0 if rule.prepares else None, gate, family, values)
