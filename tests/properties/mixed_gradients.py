"""Mixed circuits on the PennyLane device, with difference quotients as their exact slopes."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import gmpy2
import mixed_circuits as draw
import numpy as np
import pennylane as qml
from exact_reference import Moved
from mixed_questions import MOMENT, Question, pattern, some_modes
from mixed_reference import CLICKER, COUNTER, MixedReference

from sf_ubs import detectors
from sf_ubs import pennylane as ubs

# Besides 1e-9 of itself, a slope may be off by this much of the result, or by this much.
OF_RESULT, ABSOLUTE = 1e-11, 1e-14
OPERATORS = {
    "Fock": ubs.FockState,
    "Ket": ubs.FockStateVector,
    "DensityMatrix": ubs.FockDensityMatrix,
    "Catstate": ubs.CatState,
    "Coherent": ubs.CoherentState,
    "Squeezed": ubs.SqueezedState,
    "DisplacedSqueezed": ubs.DisplacedSqueezedState,
    "Thermal": ubs.ThermalState,
    "Gaussian": ubs.GaussianState,
    "Dgate": ubs.Displacement,
    "Sgate": ubs.Squeezing,
    "Pgate": ubs.QuadraticPhase,
    "Rgate": ubs.Rotation,
    "BSgate": ubs.Beamsplitter,
    "MZgate": ubs.MachZehnder,
    "sMZgate": ubs.SymmetricMachZehnder,
    "S2gate": ubs.TwoModeSqueezing,
    "CXgate": ubs.ControlledAddition,
    "CZgate": ubs.ControlledPhase,
    "Interferometer": ubs.InterferometerUnitary,
    "LossChannel": ubs.LossChannel,
    "ThermalLossChannel": ubs.ThermalLossChannel,
    "Mismatch": ubs.Mismatch,
    "MeasureHomodyne": ubs.HomodyneHerald,
}
IDEAL_HERALDS = {
    "MeasureFock": "pnr",
    "MeasureThreshold": "threshold",
    "MeasureHeterodyne": "heterodyne",
}


def with_detector(operator, detector, reading, wires):
    """A `DetectorHerald` or a `DetectorProjector`, for one detector that sees all the wires."""
    kind, options = detector[0], dict(detector[1])
    flaws = options.pop("efficiency", 1.0), options.pop("dark_counts", 0.0)
    ideal = getattr(detectors, kind)(**options)
    return operator([reading], *flaws, wires=wires, detector=ideal, together=True)


def queue(name, arguments, wires):
    """Put a step into the circuit that PennyLane is recording."""
    if name == "InWavepacket":
        return ubs.InWavepacket(queue(*arguments[0], wires), arguments[1])
    if name == "Measure":
        return with_detector(ubs.DetectorHerald, *arguments, wires)
    if name in IDEAL_HERALDS:
        return ubs.Herald(arguments, wires=wires, detector=IDEAL_HERALDS[name])
    if name.endswith(".H"):
        return qml.adjoint(queue(name.removesuffix(".H"), arguments, wires))
    values = [np.array(value) if isinstance(value, list) else value for value in arguments]
    return OPERATORS[name](*values, wires=wires)


def parameters(steps):
    """Each real parameter, as its value and the path of indices that leads to it in `steps`."""
    for place, (name, arguments, _) in enumerate(steps):
        if name == "InWavepacket":
            path, values = (place, 1, 0, 1), enumerate(arguments[0][1])
        elif name == "Measure":
            path, values = (place, 1, 0, 1), arguments[0][1].items()
        else:
            path, values = (place, 1), enumerate(arguments)
        yield from ((value, (*path, key)) for key, value in values if isinstance(value, float))


def replaced(nested, path, value):
    """A copy of nested lists and dictionaries, with `value` at the end of `path`."""
    if not path:
        return value
    copy = dict(nested) if isinstance(nested, dict) else list(nested)
    copy[path[0]] = replaced(nested[path[0]], path[1:], value)
    return copy


class Measurement(NamedTuple):
    """Makes a measurement of PennyLane, and takes its value from a reference."""

    make: Callable
    exact: Callable


def measurement(rng, state):
    modes, phi, detector = some_modes(rng, state, 2), draw.angle(rng), draw.detector(rng)
    counts, reading = pattern(rng, len(modes)), draw.reading(rng, detector)
    clicks, moment = [min(count, 1) for count in counts], rng.randrange(2)
    statistic = (qml.expval, qml.var)[moment]
    choices = [
        Measurement(
            lambda: qml.expval(ubs.FockStateProjector(counts, wires=modes)),
            lambda exact: exact.probability(counts, modes, [COUNTER] * len(modes)),
        ),
        Measurement(
            lambda: qml.expval(ubs.ClickProjector(clicks, wires=modes)),
            lambda exact: exact.probability(clicks, modes, [CLICKER] * len(modes)),
        ),
        Measurement(
            lambda: qml.expval(with_detector(ubs.DetectorProjector, detector, reading, modes)),
            lambda exact: exact.probability([reading], [modes], [detector]),
        ),
        Measurement(
            lambda: statistic(ubs.TensorN(wires=modes)),
            lambda exact: exact.number_expectation(modes)[moment],
        ),
        Measurement(
            lambda: statistic(ubs.QuadOperator(phi, wires=modes[0])),
            lambda exact: exact.quad_expectation(modes[0], phi)[moment],
        ),
    ]
    return rng.choices(choices, [2, 1, 2, 3, 3])[0]


def measured(modes, steps, make):
    """The device's result."""

    def circuit():
        for step in steps:
            queue(*step)
        return make()

    options = {"threads": 1, "progress": False, "max_seconds": 60}
    return qml.QNode(circuit, qml.device("strawberryfields.ubs", wires=modes, **options))()


def is_on_device(steps):
    """PennyLane has no GKP state."""
    return "GKP" not in repr(steps)


def device_result(rng, state, reference):
    if not is_on_device(reference.steps):
        return None
    make, exact = measurement(rng, state)
    return Question(
        f"{make()} on the device",
        lambda: measured(state.num_modes, reference.steps, make),
        exact,
        MOMENT,
    )


def gradient(rng, state, reference, at_zero=False):
    """The slope in one parameter. That of a transmission is one-sided at 0 and at 1."""
    steps = reference.steps
    choices = [(value, path) for value, path in parameters(steps) if not (at_zero and value)]
    if not choices or not is_on_device(steps):
        return None
    (make, result), (value, path) = measurement(rng, state), rng.choice(choices)
    result = functools.cache(result)

    def slope():
        def cost(parameter):
            return measured(state.num_modes, replaced(steps, path, parameter), make)

        return qml.grad(cost)(qml.numpy.array(value))

    def quotient(exact):
        step = gmpy2.exp2(-exact.accuracy) * (-1 if 0.5 < value <= 1 else 1)
        moved = replaced(steps, path, Moved(value, step))
        there = MixedReference(state.num_modes, moved, exact.accuracy, exact.nudge)
        return (result(there) - result(exact)) / step

    return Question(
        f"slope of {make()} in steps{''.join(f'[{key!r}]' for key in path)}",
        slope,
        quotient,
        lambda exact: max(OF_RESULT * abs(result(exact)), ABSOLUTE),
        # The quotient of a square root at 0 is about 2^(accuracy / 2).
        is_refused=lambda exact: value == 0 and abs(quotient(exact)) > 2 ** (exact.accuracy / 4),
    )


def gradient_at_zero(rng, state, reference):
    return gradient(rng, state, reference, at_zero=True)


DEVICE_QUESTIONS = [device_result, gradient, gradient_at_zero]
