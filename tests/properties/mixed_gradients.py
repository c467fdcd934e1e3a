"""Mixed circuits on the PennyLane device, with difference quotients as their exact slopes."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import autograd.numpy
import gmpy2
import mixed_circuits as draw
import pennylane as qml
from exact_reference import Moved, MovedAmplitude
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


def stacked(nested):
    """Nested lists as one array, which autograd follows if it follows an entry."""
    if not isinstance(nested, list):
        return nested
    return autograd.numpy.stack(list(map(stacked, nested)))


def queue(name, arguments, wires):
    """Put a step into the circuit that PennyLane is recording."""
    if name == "InWavepacket":
        return ubs.InWavepacket(queue(*arguments[0], wires), stacked(arguments[1]))
    if name == "Measure":
        return with_detector(ubs.DetectorHerald, *arguments, wires)
    if name == "GKP":
        angles, epsilon, smallest_peak = arguments
        return ubs.GKPState(*angles, epsilon, wires=wires, ampl_cutoff=smallest_peak)
    if name in IDEAL_HERALDS:
        return ubs.Herald(arguments, wires=wires, detector=IDEAL_HERALDS[name])
    if name.endswith(".H"):
        return qml.adjoint(queue(name.removesuffix(".H"), arguments, wires))
    values = map(stacked, arguments)
    return OPERATORS[name](*values, wires=wires)


def entries(nested, path):
    """Each number of nested lists, as a complex amplitude and the path that leads to it."""
    if not isinstance(nested, list):
        return [(complex(nested), path)]
    return [entry for k, part in enumerate(nested) for entry in entries(part, (*path, k))]


def step_parameters(name, arguments, path):
    """Each parameter of one step, whose `arguments` stand at the end of `path`."""
    if name == "InWavepacket":
        return step_parameters(*arguments[0], (*path, 0, 1)) + entries(arguments[1], (*path, 1))
    if name == "Ket":
        return entries(arguments[0], (*path, 0))
    if name == "GKP":
        (theta, phi), epsilon, _ = arguments
        return [(theta, (*path, 0, 0)), (phi, (*path, 0, 1)), (epsilon, (*path, 1))]
    values = enumerate(arguments)
    if name == "Measure":
        path, values = (*path, 0, 1), arguments[0][1].items()
    return [(value, (*path, key)) for key, value in values if isinstance(value, float)]


def parameters(steps):
    """Each parameter, as its value and the path of indices that leads to it in `steps`."""
    for place, (name, arguments, _) in enumerate(steps):
        yield from step_parameters(name, arguments, (place, 1))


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
    target = rng.choice(
        [("Catstate", draw.cat(rng)), ("Ket", [draw.unit_vector(rng, (3,)).tolist()])]
    )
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
        Measurement(
            lambda: qml.expval(ubs.StateProjector(queue(*target, modes[:1]), wires=modes[0])),
            lambda exact: exact.overlap(
                MixedReference(1, [(*target, [0])], exact.accuracy, exact.nudge), modes[:1], [0]
            ),
        ),
    ]
    return rng.choices(choices, [2, 1, 2, 3, 3, 2])[0]


def measured(modes, steps, make):
    """The device's result."""

    def circuit():
        for step in steps:
            queue(*step)
        return make()

    options = {"threads": 1, "progress": False, "max_seconds": 60}
    return qml.QNode(circuit, qml.device("strawberryfields.ubs", wires=modes, **options))()


def device_result(rng, state, reference):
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
    if not choices:
        return None
    (make, result), (value, path) = measurement(rng, state), rng.choice(choices)
    result = functools.cache(result)
    # An amplitude is moved along the real axis.
    rest = 1j * value.imag if isinstance(value, complex) else 0.0

    def slope():
        def cost(parameter):
            return measured(state.num_modes, replaced(steps, path, parameter + rest), make)

        return qml.grad(cost)(qml.numpy.array(value.real))

    def quotient(exact):
        step = gmpy2.exp2(-exact.accuracy) * (-1 if 0.5 < value.real <= 1 else 1)
        number = Moved(value.real, step)
        moved = replaced(
            steps,
            path,
            MovedAmplitude(number, value.imag) if isinstance(value, complex) else number,
        )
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
