"""Designing a state: fidelities with a target, grid states, and trainable amplitudes."""

import numpy as np
import pennylane as qml
import pytest
import strawberryfields as sf
from optics import assert_gradient, jacobian, qnode

from sf_ubs import InvalidInputError, UBSError
from sf_ubs import pennylane as ubs


def odd_cat(size, wire=0):
    return ubs.StateProjector(ubs.CatState(size, 0.0, 1.0, wires=wire), wires=wire)


def test_a_squeezed_photon_has_the_closed_form_of_its_fidelity_with_an_odd_cat():
    def circuit(x):
        ubs.FockState(1, wires=0)
        ubs.Squeezing(-x[0], 0.0, wires=0)
        return qml.expval(odd_cat(x[1]))

    def closed_form(x):
        r, a = x
        decay = qml.numpy.exp(a**2 * qml.numpy.tanh(r))
        return a**2 * decay / (qml.numpy.cosh(r) ** 3 * qml.numpy.sinh(a**2))

    for point in ([0.313, 1.0], [0.0, 0.5], [0.9, 2.0]):
        assert qnode(circuit)(point) == pytest.approx(closed_form(point), rel=1e-12)
        expected = qml.grad(closed_form)(qml.numpy.array(point))
        np.testing.assert_allclose(jacobian(qnode(circuit), point)[0], expected, rtol=1e-9)


def test_the_fidelity_with_a_ket_of_two_wires_follows_their_order():
    ket = np.array([[0, 0.6], [0.8j, 0]])

    def circuit(wires):
        ubs.FockState(1, wires="a")
        ubs.ThermalState(0.3, wires="c")
        return qml.expval(ubs.StateProjector(ket, wires=wires))

    node = qnode(circuit, ["a", "b", "c"])
    assert [node(["a", "b"]), node(["b", "a"])] == pytest.approx([0.64, 0.36])


def test_projectors_add_multiply_and_stand_beside_other_measurements():
    def circuit(x):
        ubs.FockStateVector([0.6, 0.8], wires=0)
        ubs.CoherentState(x[0], 0.0, wires=1)
        photon = ubs.StateProjector([0, 1], wires=0)
        return (
            qml.expval(ubs.QuadX(1)),
            qml.expval(qml.s_prod(x[1], photon @ ubs.NumberOperator(1)) + ubs.NumberOperator(0)),
            qml.var(ubs.StateProjector([0, 1], wires=0)),
        )

    assert qnode(circuit)([0.5, 3.0]) == pytest.approx([1.0, 3 * 0.64 * 0.25 + 0.64, 0.64 * 0.36])
    assert_gradient(qnode(circuit), [0.5, 3.0])


def test_a_grid_state_is_that_of_the_fock_backend():
    program = sf.Program(1)
    with program.context as q:
        sf.ops.GKP([0.7, 0.4], epsilon=0.4) | q[0]
    ket = sf.Engine("fock", backend_options={"cutoff_dim": 50}).run(program).state.ket()

    def circuit():
        ubs.GKPState(0.7, 0.4, 0.4, wires=0)
        return qml.expval(ubs.StateProjector(ket / np.linalg.norm(ket), wires=0))

    assert qnode(circuit)() == pytest.approx(1, abs=1e-10)


def test_a_grid_state_trains_as_an_input_and_as_a_target():
    def circuit(x):
        ubs.GKPState(x[0], x[1], x[2], wires=0)
        ubs.LossChannel(0.9, wires=0)
        return qml.expval(ubs.StateProjector(ubs.GKPState(x[3], 0.0, x[4], wires=0), wires=0))

    assert_gradient(qnode(circuit), [0.7, 0.4, 0.35, 0.0, 0.3])


def test_a_vanishing_entry_of_a_ket_has_a_slope():
    """The mean of x in the normalised (c₀, c₁) is 2 c₀ c₁."""

    def circuit(x):
        ubs.FockStateVector(x, wires=0)
        return qml.expval(ubs.QuadX(0))

    np.testing.assert_allclose(jacobian(qnode(circuit), [1.0, 0.0]), [[0, 2]], atol=1e-14)


def test_the_amplitudes_of_a_wavepacket_give_the_slope_of_the_dip():
    """Two photons of overlap cos t coincide with the probability sin² t / 2."""

    def circuit(x):
        ubs.FockState(1, wires=0)
        amplitudes = qml.math.stack([qml.math.cos(x[0]), qml.math.sin(x[0])])
        ubs.InWavepacket(ubs.FockState(1, wires=1), amplitudes)
        ubs.Beamsplitter(np.pi / 4, 0.0, wires=[0, 1])
        return qml.expval(ubs.FockStateProjector([1, 1], wires=[0, 1]))

    for angle in (0.0, 0.4, np.pi / 2):
        expected = np.sin(2 * angle) / 2
        assert jacobian(qnode(circuit), [angle])[0, 0] == pytest.approx(expected, abs=1e-13)


def test_a_likelihood_over_a_table_has_the_gradient_of_its_differences():
    counts = np.arange(27.0)

    def circuit(x):
        ubs.FockState(1, wires=0)
        ubs.Mismatch(x[0], wires=0)
        ubs.TwoModeSqueezing(x[1], 0.0, wires=[1, 2])
        ubs.Beamsplitter(x[2], 0.3, wires=[0, 1])
        ubs.Beamsplitter(0.5, 0.1, wires=[1, 2])
        for wire in range(3):
            ubs.LossChannel(x[3], wires=wire)
        return qml.probs(wires=range(3))

    node = qnode(circuit, cutoff_dim=3, device_vjp=True)
    assert_gradient(lambda x: qml.math.dot(qml.math.log(node(x)), counts), [0.9, 0.6, 0.7, 0.8])


@pytest.mark.parametrize(
    "state",
    [
        [0.6, 0.7],
        ubs.CatState,
        ubs.ThermalState(0.1, wires=0),
        ubs.FockStateVector([[1]], wires=[0, 1]),
    ],
)
def test_a_target_must_be_one_pure_state_of_the_wires(state):
    with pytest.raises(InvalidInputError):
        qnode(lambda: qml.expval(ubs.StateProjector(state, wires=0)))()


@pytest.mark.parametrize(
    ("measurement", "shots", "advice"),
    [
        (lambda: qml.expval(odd_cat(1.0)), 10, "shots=None"),
        (lambda: qml.var(odd_cat(1.0) + ubs.QuadX(0)), None, "apart"),
        (lambda: qml.expval(odd_cat(1.0) @ ubs.QuadX(0)), None, "apart"),
    ],
)
def test_what_no_swap_test_measures_is_refused(measurement, shots, advice):
    with pytest.raises(UBSError, match=advice):
        qnode(measurement, shots=shots)()


def test_an_input_cannot_be_the_target_too():
    def circuit():
        cat = ubs.CatState(1.0, 0.0, 1.0, wires=0)
        ubs.LossChannel(0.9, wires=0)
        return qml.expval(ubs.StateProjector(cat, wires=0))

    with pytest.raises(InvalidInputError, match="may be an input too"):
        qnode(circuit)()


def test_a_numerical_derivative_may_shift_a_ket_far():
    def circuit(ket):
        ubs.FockStateVector(ket, wires=0)
        return qml.expval(ubs.NumberOperator(0))

    options = {"diff_method": "finite-diff", "gradient_kwargs": {"h": 0.1}}
    node = qml.QNode(circuit, qml.device("strawberryfields.ubs"), **options)
    expected = [(0.64 / 1.13 - 0.64) / 0.1, (0.81 / 1.17 - 0.64) / 0.1]
    assert qml.grad(node)(qml.numpy.array([0.6, 0.8])) == pytest.approx(expected)
