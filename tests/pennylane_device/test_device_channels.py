"""Mach-Zehnder gates, thermal loss and lossy interferometers."""

import numpy as np
import pennylane as qml
import pytest
import strawberryfields as sf
from circuits import haar
from optics import assert_gradient, flat, jacobian, qnode
from strawberryfields import ops

from sf_ubs import InvalidInputError, UBSError
from sf_ubs import pennylane as ubs

UNITARY = haar(2, 1)
LOSSY = UNITARY @ np.diag([0.9, 0.6]) @ haar(2, 2)
# Ours, Strawberry Fields', the parameters and the wires.
CASES = {
    "MachZehnder": (ubs.MachZehnder, ops.MZgate, (0.7, -0.4), [1, 0]),
    "SymmetricMachZehnder": (ubs.SymmetricMachZehnder, ops.sMZgate, (0.7, -0.4), [1, 0]),
    "ThermalLossChannel": (ubs.ThermalLossChannel, ops.ThermalLossChannel, (0.7, 0.4), [1]),
    "PassiveChannel": (ubs.PassiveChannel, ops.PassiveChannel, (LOSSY,), [1, 0]),
}
GATES, CHANNELS = list(CASES)[:2], list(CASES)[2:]


def around(operation, photons=1, herald=False):
    """A QNode whose results depend on every phase of `operation(x)`."""

    def circuit(x):
        ubs.FockState(photons, wires=0)
        ubs.DisplacedSqueezedState(0.4, 0.3, 0.2, 0.9, wires=1)
        ubs.Beamsplitter(0.5, 0.2, wires=[0, 1])
        operation(x)
        ubs.Displacement(0.3, 1.1, wires=0)
        ubs.Beamsplitter(0.6, 0.4, wires=[0, 1])
        if herald:
            ubs.Herald([1], wires=1, detector="threshold")
        return qml.probs(wires=[0, 1]), qml.expval(ubs.QuadX(0)), qml.var(ubs.NumberOperator(0))

    return qnode(circuit, 2, cutoff_dim=3)


def applied(name):
    ours, _, _, wires = CASES[name]
    return lambda x: ours(*x, wires=wires)


@pytest.mark.parametrize(("backend", "photons"), [("ubs", 1), ("gaussian", 0)])
@pytest.mark.parametrize("name", CASES)
def test_values_are_those_of_the_engine(name, backend, photons):
    _, theirs, values, wires = CASES[name]
    program = sf.Program(3)
    with program.context as q:
        if photons:
            ops.Fock(photons) | q[0]
        ops.DisplacedSqueezed(0.4, 0.3, 0.2, 0.9) | q[1]
        ops.BSgate(0.5, 0.2) | q[:2]
        # The Gaussian backend's compiler does not know sMZgate.
        op, registers = theirs(*values), [q[wire] for wire in wires]
        if backend == "gaussian" and name in GATES:
            for command in op.decompose(registers):
                command.op | command.reg
        elif backend == "gaussian" and name == "ThermalLossChannel":
            # That backend's own channel adds its noise to every mode.
            ops.Thermal(values[1]) | q[2]
            ops.BSgate(np.arccos(np.sqrt(values[0]))) | (*registers, q[2])
        else:
            op | registers
        ops.Dgate(0.3, 1.1) | q[0]
        ops.BSgate(0.6, 0.4) | q[:2]
    state = sf.Engine(backend).run(program, modes=[0, 1]).state
    table = [state.fock_prob(list(pattern), cutoff=5) for pattern in np.ndindex(3, 3)]
    expected = [*table, state.quad_expectation(0)[0], state.mean_photon(0)[1]]
    np.testing.assert_allclose(flat(around(applied(name), photons)(values)), expected, atol=1e-12)


@pytest.mark.parametrize("name", GATES)
def test_the_adjoint_undoes_a_gate(name):
    gate, values = applied(name), CASES[name][2]
    nothing, once = flat(around(lambda x: None)(values)), flat(around(gate)(values))
    for operation, expected in [
        (lambda x: (gate(x), qml.adjoint(gate)(x)), nothing),
        (lambda x: (qml.adjoint(gate(x)), gate(x)), nothing),
        (lambda x: (gate(x), qml.adjoint(gate, lazy=False)(x)), nothing),
        (qml.adjoint(qml.adjoint(gate)), once),
    ]:
        np.testing.assert_allclose(flat(around(operation)(values)), expected, atol=1e-12)
    assert_gradient(around(qml.adjoint(gate)), values)


@pytest.mark.parametrize("name", CHANNELS)
def test_a_channel_has_no_adjoint(name):
    with pytest.raises(UBSError, match=f"{name} has no inverse"):
        around(qml.adjoint(applied(name)))(CASES[name][2])


@pytest.mark.parametrize(
    ("name", "inverse"), [*((name, False) for name in CASES), *((name, True) for name in GATES)]
)
def test_each_parameter_broadcasts(name, inverse):
    values = CASES[name][2]
    node = around(qml.adjoint(applied(name)) if inverse else applied(name))
    for place, value in enumerate(values):
        batch = np.array([value, value / 2, 0 * value])
        together, *apart = (
            node([*values[:place], each, *values[place + 1 :]]) for each in (batch, *batch)
        )
        for found, expected in zip(together, zip(*apart), strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-13)


@pytest.mark.parametrize("herald", [False, True])
@pytest.mark.parametrize(
    ("name", "point"),
    [
        *((name, point) for name in GATES for point in ([0.7, -0.4], [0, 0], [np.pi, 0])),
        ("ThermalLossChannel", [0.7, 0.4]),
    ],
)
def test_gradients(name, point, herald):
    assert_gradient(around(applied(name), herald=herald), point)


def assert_inward_gradient(node, x, signs):
    """Central differences would leave the allowed range, so these go to one side."""
    x, steps = np.array(x, float), 1e-5 * np.array(signs)
    changes = [
        4 * flat(node(x + h)) - flat(node(x + 2 * h)) - 3 * flat(node(x)) for h in np.diag(steps)
    ]
    expected = np.transpose(changes) / (2 * steps)
    assert np.abs(expected).max() > 1e-3
    np.testing.assert_allclose(jacobian(node, x), expected, atol=1e-7)


@pytest.mark.parametrize("herald", [False, True])
@pytest.mark.parametrize("point", [[1, 0.4], [0.7, 0], [1, 0]])
def test_thermal_loss_gradients_at_the_ends_of_their_ranges(point, herald):
    assert_inward_gradient(around(applied("ThermalLossChannel"), herald=herald), point, [-1, 1])


@pytest.mark.parametrize("herald", [False, True])
@pytest.mark.parametrize(
    "matrix",
    [LOSSY, 0.8 * UNITARY, np.full((2, 2), 0.4), np.zeros((2, 2))],
    ids=["lossy", "equal losses", "singular", "zero"],
)
def test_gradient_in_each_entry_of_a_passive_channel(matrix, herald):
    node = around(
        lambda x: ubs.PassiveChannel((x[:4] + 1j * x[4:]).reshape(2, 2), [1, 0]), 1, herald
    )
    assert_gradient(node, np.ravel([matrix.real, matrix.imag]))


@pytest.mark.parametrize("herald", [False, True])
def test_gradient_of_a_passive_channel_without_loss(herald):
    node = around(lambda x: ubs.PassiveChannel(UNITARY * x, [1, 0]), herald=herald)
    assert_inward_gradient(node, [1, 1], [-1, -1])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("ThermalLossChannel", (1.1, 0.4)),
        ("ThermalLossChannel", (0.7, -0.1)),
        ("PassiveChannel", (1.1 * UNITARY,)),
        ("PassiveChannel", (np.eye(3),)),
    ],
)
def test_bad_values_name_their_operator(name, values):
    with pytest.raises(InvalidInputError, match=f"{name} on wires"):
        around(applied(name))(values)


@pytest.mark.parametrize("shift", [0.0, 1.3])
def test_the_slope_of_a_variance_at_a_transmission_of_zero(shift):
    """The mean grows as √T there. The variance of x is 1 + T (e^(−2r) − 1)."""

    @qml.qnode(qml.device("strawberryfields.ubs", wires=1))
    def variance(transmission):
        ubs.DisplacedSqueezedState(1.0, 0.0, 0.3, 0.0, wires=0)
        ubs.LossChannel(transmission, wires=0)
        ubs.Displacement(shift, 0.0, wires=0)
        return qml.var(ubs.QuadX(0))

    assert qml.grad(variance)(qml.numpy.array(0.0)) == pytest.approx(np.expm1(-0.6), rel=1e-9)
