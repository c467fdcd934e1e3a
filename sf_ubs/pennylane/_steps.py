"""Turn PennyLane's operations into steps and heralds of the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operation
from pennylane.ops import Exp, Pow

from sf_ubs import _checks
from sf_ubs._model import operations
from sf_ubs._model.operations import Step
from sf_ubs._model.record import Detection
from sf_ubs.pennylane import _operations, _preparations
from sf_ubs.pennylane._errors import UnsupportedError, naming
from sf_ubs.pennylane._heralds import DetectorHerald, Herald
from sf_ubs.pennylane._operations import WithArrays
from sf_ubs.pennylane._readouts import detector_and_readings
from sf_ubs.pennylane._unpacked import is_shifted, packed, tolerance_of

# Rows are found by name, so that PennyLane's own operations find their row too.
ROWS = {row.pennylane_name: row for row in operations.OPERATIONS.values() if row.pennylane_name}
_HERALDS = {"Herald": Herald, "DetectorHerald": DetectorHerald}
CLASSES: dict[str, Any] = {
    name: getattr(_preparations if row.input else _operations, name) for name, row in ROWS.items()
} | _HERALDS

_NOT_GAUSSIAN = "It is not Gaussian: use FockState or Herald for non-Gaussian light"
_ADVICE = {
    **dict.fromkeys(("Kerr", "CrossKerr", "CubicPhase"), _NOT_GAUSSIAN),
    "MidMeasureMP": "Use Herald to post-select a wire in mid-circuit",
}


class WithAmplitudes(WithArrays):
    """An operation in another wavepacket, whose amplitudes are trained as a last parameter."""

    def __init__(self, *data: Any, wires: Any, operation: str, options: Any, **others: Any) -> None:
        self.hyperparameters.update(operation=operation, options=options)
        super().__init__(*data, wires=wires, **others)
        self.name = f"{operation}InWavepacket"

    @property
    def ndim_params(self) -> tuple[int, ...]:
        plain = CLASSES[self.hyperparameters["operation"]].ndim_params
        return (*plain, 1) if isinstance(plain, tuple) else super().ndim_params

    def plain(self) -> Operation:
        """Return the operation in the reference wavepacket."""
        name, options = self.hyperparameters["operation"], dict(self.hyperparameters["options"])
        with qml.QueuingManager.stop_recording():
            return CLASSES[name](*self.data[:-1], wires=self.wires, **options)

    @property
    def has_adjoint(self) -> bool:
        return bool(self.plain().has_adjoint)

    def adjoint(self) -> Operation:
        with qml.QueuingManager.stop_recording():
            data = self.plain().adjoint().data
        return WithAmplitudes(*data, self.data[-1], wires=self.wires, **self.hyperparameters)


def refusal(op: Any) -> UnsupportedError:
    advice = _ADVICE.get(op.name, "Its wires are modes of light: use default.qubit for qubit gates")
    if isinstance(op, Pow) and not op.has_matrix:
        advice = "Scale the gate's first parameter, or repeat the gate or its qml.adjoint"
    elif isinstance(op, Exp) and not op.has_matrix:
        advice = "Write the gate itself: qml.evolve(NumberOperator(0), t) is Rotation(-t, 0)"
    return UnsupportedError(
        f"{op.name} is not supported on strawberryfields.ubs. {advice}. The operations in "
        f"sf_ubs.pennylane are {', '.join(CLASSES)} and HomodyneHerald."
    )


def event_of(op: Any, mode_of: Mapping[Any, int], hbar: float) -> Step | Detection:
    tolerance = tolerance_of(op)
    may_be_shifted = is_shifted(op)
    op = packed(op)
    if may_be_shifted and (op.name == "FockStateVector" or isinstance(op, WithAmplitudes)):
        # A shifted vector of amplitudes stands for the nearest unit vector.
        op.data = (*op.data[:-1], op.data[-1] / np.linalg.norm(op.data[-1]))
    if isinstance(op, WithAmplitudes):
        with naming(op):
            _checks.unit_vector(op.data[-1], "amplitudes")
        # The model normalises them, and so its derivative is in the amplitudes as they were given.
        amplitudes = np.array(op.data[-1], complex, ndmin=1)
        return event_of(op.plain(), mode_of, hbar)._replace(wavepacket=amplitudes)  # type: ignore[call-arg]
    if op.name not in CLASSES:
        raise refusal(op)
    modes = [mode_of[wire] for wire in op.wires]
    with naming(op):
        if op.name in _HERALDS:
            detector, readings = detector_and_readings(op)
            return Detection(tuple(modes), readings, detector, hbar)
        cutoff = [op.hyperparameters["ampl_cutoff"]] if op.name == "GKPState" else []
        step = ROWS[op.name].step([*op.data, *cutoff], modes, hbar=hbar, tolerance=tolerance)
    wavepacket = op.hyperparameters.get("wavepacket")
    return step if wavepacket is None else step._replace(wavepacket=np.array(wavepacket))
