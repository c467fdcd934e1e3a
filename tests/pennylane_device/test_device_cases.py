"""The device against the known answers in tests/cases, and against the backend."""

import numpy as np
import pennylane as qml
import pytest
from circuits import CASES, case_arguments, case_steps, state_of
from optics import qnode

from sf_ubs import pennylane as ubs

SAME_ARGUMENTS = {
    "Fock": ubs.FockState,
    "Coherent": ubs.CoherentState,
    "Squeezed": ubs.SqueezedState,
    "Thermal": ubs.ThermalState,
    "Dgate": ubs.Displacement,
    "Sgate": ubs.Squeezing,
    "Rgate": ubs.Rotation,
    "Pgate": ubs.QuadraticPhase,
    "BSgate": ubs.Beamsplitter,
    "S2gate": ubs.TwoModeSqueezing,
    "CXgate": ubs.ControlledAddition,
    "CZgate": ubs.ControlledPhase,
    "Interferometer": ubs.InterferometerUnitary,
    "LossChannel": ubs.LossChannel,
}


def mach_zehnder(internal, external, wires):
    for phase in (external, internal):
        ubs.Rotation(phase, wires=wires[0])
        ubs.Beamsplitter(np.pi / 4, np.pi / 2, wires=wires)


def thermal_loss(transmission, mean_photons, wires):
    ubs.ThermalState(mean_photons, wires="bath")
    ubs.Beamsplitter(np.arccos(np.sqrt(transmission)), 0, wires=[*wires, "bath"])


def passive_channel(matrix, wires):
    left, gains, right = np.linalg.svd(matrix)
    ubs.InterferometerUnitary(right, wires=wires)
    for gain, wire in zip(gains, wires):
        ubs.LossChannel(gain**2, wires=wire)
    ubs.InterferometerUnitary(left, wires=wires)


OPERATIONS = {
    **SAME_ARGUMENTS,
    "Fouriergate": lambda wires: ubs.Rotation(np.pi / 2, wires),
    "Xgate": lambda x, wires: ubs.Displacement(x / 2, 0, wires),
    "Zgate": lambda p, wires: ubs.Displacement(p / 2, np.pi / 2, wires),
    "MZgate": mach_zehnder,
    "ThermalLossChannel": thermal_loss,
    "PassiveChannel": passive_channel,
    "MeasureFock": lambda *pattern, wires: ubs.Herald(pattern, wires),
    "MeasureThreshold": lambda *pattern, wires: ubs.Herald(pattern, wires, detector="threshold"),
}
PROJECTORS = {"fock_prob": ubs.FockStateProjector, "click_prob": ubs.ClickProjector}


def apply(steps):
    for name, arguments, wires in steps:
        operation = OPERATIONS[name.removesuffix(".H")]
        values = case_arguments(arguments)
        # The cases leave out a phase of 0, as Strawberry Fields allows.
        values += [0] * (getattr(operation, "num_params", 0) - len(values))
        (qml.adjoint(operation) if name.endswith(".H") else operation)(*values, wires=wires)


def herald_probability(steps):
    """The product of each herald's probability, given those before it."""

    def circuit(index):
        name, pattern, wires = steps[index]
        apply(steps[:index])
        kind = "fock_prob" if name == "MeasureFock" else "click_prob"
        return qml.expval(PROJECTORS[kind](pattern, wires))

    heralds = [index for index, step in enumerate(steps) if step[0].startswith("Measure")]
    return np.prod([qnode(circuit)(index) for index in heralds])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_known_answers_and_the_backend(case):
    def circuit(check):
        apply(case["steps"])
        wires = check.get("modes") or range(case["modes"])
        return qml.expval(PROJECTORS[check["ask"]](check["pattern"], wires))

    state = state_of(case["modes"], *case_steps(case))
    for check in case["checks"]:
        if check["ask"] == "herald_prob":
            value, backend = herald_probability(case["steps"]), state.herald_prob
        else:
            value = qnode(circuit)(check)
            backend = getattr(state, check["ask"])(check["pattern"], modes=check.get("modes"))
        assert value == pytest.approx(check["value"], rel=check["rtol"], abs=0), check
        assert value == pytest.approx(backend, rel=1e-9, abs=0), check
