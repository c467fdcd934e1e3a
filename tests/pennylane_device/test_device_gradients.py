"""The backward pass against central differences and closed forms."""

import numpy as np
import pennylane as qml
import pytest
from benchmarks.gradient import jobs
from circuits import haar
from optics import (
    SMALL_POINT,
    assert_gradient,
    central_differences,
    flat,
    jacobian,
    qnode,
    small_circuit,
)

from sf_ubs import UBSError
from sf_ubs import pennylane as ubs

QUADRATIC = np.random.default_rng(1).normal(size=(5, 5)) / 3


def every_gate(x):
    ubs.FockState(1, wires=0)
    ubs.FockState(2, wires=1)
    ubs.DisplacedSqueezedState(x[0], x[1], x[2], x[3], wires=2)
    ubs.Squeezing(x[4], x[5], wires=0)
    ubs.Beamsplitter(x[6], x[7], wires=[0, 1])
    ubs.TwoModeSqueezing(x[8], x[9], wires=[2, 1])
    ubs.Displacement(x[10], x[11], wires=1)
    ubs.QuadraticPhase(x[12], wires=2)
    ubs.ControlledAddition(x[13], wires=[0, 2])
    ubs.Rotation(x[14], wires=0)
    ubs.ControlledPhase(x[15], wires=[1, 0])


def every_measurement():
    number, x = ubs.NumberOperator(0), ubs.QuadX(0)
    return (
        qml.probs(wires=[1, 0]),
        qml.expval(ubs.FockStateProjector([2], wires=1)),
        qml.var(ubs.ClickProjector([1, 1], wires=[0, 1])),
        qml.expval(ubs.ClickProjector([0, 1], wires=[0, 1])),
        qml.var(ubs.TensorN([0, 1]) / 10),
        qml.var(ubs.PolyXP(QUADRATIC, wires=[1, 0])),
        qml.expval(ubs.QuadOperator(0.4, wires=1) @ x),
        qml.var(number - 2 * ubs.ClickProjector([1], wires=0) + x),
        qml.expval(ubs.FockStateProjector([1], wires=0) @ ubs.QuadP(1)),
    )


@pytest.mark.parametrize("ending", ["pure", "lossy", "counted herald", "click herald"])
def test_every_gate_and_measurement(ending):
    def circuit(x):
        every_gate(x)
        if ending != "pure":
            ubs.LossChannel(0.8 + x[16] / 4, wires=1)
            ubs.Squeezing(x[17], 0.3, wires=1)
            ubs.Beamsplitter(0.5, x[18], wires=[1, 2])
        if "herald" in ending:
            ubs.Herald([1], wires=2, detector="pnr" if "counted" in ending else "threshold")
        return every_measurement()

    node = qnode(circuit, cutoff_dim=3)
    rng = np.random.default_rng(2)
    x, directions = rng.uniform(-0.4, 0.4, 19), rng.normal(size=(2, 19))
    # Random directions test every parameter at the price of a few runs.
    expected = central_differences(lambda s: node(x + s @ directions), [0, 0], step=2e-6)
    np.testing.assert_allclose(jacobian(node, x) @ directions.T, expected, rtol=1e-7, atol=1e-7)


def test_all_parameters_at_zero():
    def circuit(x):
        every_gate(x)
        ubs.Beamsplitter(0.6, 0.2, wires=[0, 1])
        ubs.Displacement(0.3, 0.4, wires=0)
        return qml.probs(wires=[0, 1]), qml.var(ubs.QuadX(0) + ubs.QuadP(2))

    assert_gradient(qnode(circuit, cutoff_dim=3), np.zeros(16))


def test_a_gate_at_zero_couples_independent_modes():
    def circuit(x):
        ubs.CoherentState(0.7, 0.1, wires=0)
        ubs.CoherentState(0.5, 0.9, wires=1)
        ubs.SqueezedState(0.3, 0.0, wires=2)
        ubs.Beamsplitter(x[0], 0.3, wires=[0, 1])
        ubs.TwoModeSqueezing(x[1], 0.2, wires=[0, 1])
        ubs.Herald([1], wires=1)
        ubs.Rotation(x[2], wires=2)
        return qml.probs(wires=[0, 2]), qml.expval(ubs.QuadX(0) @ ubs.QuadX(2) ** 2)

    assert_gradient(qnode(circuit, cutoff_dim=3), [0, 0, 0.3])


def test_equal_squeezings_and_a_lossless_pair_source():
    def circuit(x):
        ubs.TwoModeSqueezing(x[0], x[1], wires=[0, 2])
        ubs.Squeezing(x[2], 0.0, wires=2)
        ubs.Herald([2], wires=2)
        ubs.Squeezing(x[3], 0.0, wires=0)
        ubs.Squeezing(x[4], 0.0, wires=1)
        ubs.Beamsplitter(x[5], 0.0, wires=[0, 1])
        return qml.probs(wires=[0, 1]), qml.var(ubs.NumberOperator(0))

    assert_gradient(qnode(circuit, cutoff_dim=4), [0.3, 0.1, 0.0, 0.3, 0.3, np.pi / 4])


def test_zero_probability_and_full_transmission():
    def circuit(x):
        ubs.FockState(1, wires=0)
        ubs.FockState(1, wires=1)
        ubs.Beamsplitter(x[0], 0.0, wires=[0, 1])
        ubs.LossChannel(x[1], wires=0)
        return qml.probs(wires=[0, 1])

    # The photons bunch. P(2, 0) = T²/2, P(1, 0) = T (1 − T) and P(0, 0) = (1 − T)²/2.
    expected = np.zeros((3, 3, 2))
    expected[2, 0, 1], expected[1, 0, 1] = 1, -1
    found = jacobian(qnode(circuit, cutoff_dim=3), [np.pi / 4, 1.0])
    np.testing.assert_allclose(found, expected.reshape(9, 2), atol=1e-14)


def test_zero_transmission():
    def circuit(x, observable):
        ubs.FockState(2, wires=0)
        ubs.LossChannel(x[0], wires=0)
        ubs.CoherentState(0.5, 0.0, wires=1)
        ubs.LossChannel(x[1], wires=1)
        return [qml.expval(each) for each in observable]

    node = qnode(circuit)
    smooth = ubs.NumberOperator(0), ubs.ClickProjector([1], 0), ubs.FockStateProjector([1], 1)
    found = jacobian(lambda x: node(x, smooth), [0, 0])
    np.testing.assert_allclose(found, [[2, 0], [2, 0], [0, 0.25]], atol=1e-12)
    with pytest.raises(UBSError, match="no finite limit at 0"):
        jacobian(lambda x: node(x, [ubs.QuadX(1)]), [0, 0])


@pytest.mark.parametrize("detector", ["pnr", "threshold"])
def test_a_rare_herald(detector):
    def circuit(x):
        ubs.TwoModeSqueezing(x[0], 0.4, wires=[0, 1])
        ubs.LossChannel(x[1], wires=1)
        ubs.Herald([1], wires=1, detector=detector)
        ubs.LossChannel(x[2], wires=0)
        return qml.expval(ubs.FockStateProjector([1], 0)), qml.expval(
            ubs.FockStateProjector([2], 0)
        )

    # One pair in 1e12 runs. A second pair comes with the relative weight r² · factor.
    r, seen, kept = 1e-6, 0.7, 0.9
    factor, slope = (2 * (1 - seen), -2) if detector == "pnr" else (2 - seen, -1)
    one, two = jacobian(qnode(circuit), [r, seen, kept])
    np.testing.assert_allclose(one, [2 * r * factor * kept * (1 - 2 * kept), 0, 1], atol=2e-8)
    expected = r * kept * np.array([2 * factor * kept, r * slope * kept, 2 * r * factor])
    np.testing.assert_allclose(two, expected, rtol=1e-8)


def test_a_herald_in_a_dark_port():
    def circuit(x):
        ubs.SqueezedState(x[0], 0.2, wires=0)
        ubs.Beamsplitter(x[1], 0.0, wires=[0, 1])
        ubs.Beamsplitter(1e-6 - 0.7, 0.0, wires=[0, 1])
        ubs.Herald([1], wires=1)
        return qml.expval(ubs.NumberOperator(0))

    # Subtracting one photon from squeezed vacuum leaves 1 + 3 sinh² r.
    found = jacobian(qnode(circuit), [0.5, 0.7])
    np.testing.assert_allclose(found[0, 0], 3 * np.sinh(1.0), rtol=1e-9)
    assert abs(found[0, 1]) < 1e-4


def test_a_tiny_probability_keeps_its_relative_accuracy():
    def circuit(x):
        for pair in range(3):
            ubs.TwoModeSqueezing(x[pair], 0.0, wires=[pair, pair + 3])
        return qml.expval(ubs.ClickProjector([1] * 6, wires=range(6)))

    r = np.array([1e-6, 2e-6, 3e-6])
    expected = np.prod(np.tanh(r) ** 2) * 4 / np.sinh(2 * r)
    np.testing.assert_allclose(jacobian(qnode(circuit), r)[0], expected, rtol=1e-9)


def test_preparations_and_a_wire_used_again():
    def circuit(x):
        ubs.ThermalState(x[0], wires=0)
        ubs.CoherentState(x[1], x[2], wires=1)
        ubs.Beamsplitter(x[3], 0.2, wires=[0, 1])
        ubs.Herald([1], wires=0)
        ubs.Beamsplitter(x[4], 0.1, wires=[0, 1])
        ubs.SqueezedState(x[5], x[6], wires=1)
        qml.adjoint(ubs.Beamsplitter(x[7], 0.4, wires=[0, 1]))
        return qml.probs(wires=[0, 1]), qml.var(ubs.QuadP(1))

    assert_gradient(qnode(circuit, cutoff_dim=3), np.linspace(0.3, 0.8, 8))


def test_a_thermal_state_without_photons():
    def circuit(x):
        ubs.ThermalState(x[0], wires=0)
        return qml.probs(wires=0)

    np.testing.assert_allclose(jacobian(qnode(circuit, cutoff_dim=3), [0]), [[-1], [1], [0]])


@pytest.mark.parametrize("excess", [0.0, 0.3])
def test_a_gaussian_state(excess):
    mixing = np.kron(np.eye(2), [[0.8, 0.6], [-0.6, 0.8]])

    def circuit(x):
        stretches = qml.math.exp(qml.math.concatenate([x[:2], -x[:2]]))
        V = mixing @ qml.math.diag(stretches * (0.5 + excess * x[2])) @ mixing.T
        ubs.GaussianState(V, x[3:], wires=[1, 0])
        ubs.FockState(1, wires=2)
        ubs.Beamsplitter(0.5, 0.2, wires=[0, 2])
        return qml.probs(wires=[0, 1]), qml.var(ubs.QuadX(0) + ubs.QuadP(1))

    assert_gradient(qnode(circuit, cutoff_dim=2, hbar=1), [0.3, -0.2, 0.5, 0.1, 0.2, -0.3, 0.4])


def test_each_entry_of_a_unitary():
    def circuit(x):
        ubs.FockState(1, wires=0)
        ubs.SqueezedState(0.4, 0.0, wires=1)
        ubs.Displacement(0.3, 0.5, wires=2)
        ubs.InterferometerUnitary((x[:9] + 1j * x[9:]).reshape(3, 3), wires=[2, 0, 1])
        ubs.Herald([1], wires=2)
        return qml.probs(wires=[0, 1])

    node, x = qnode(circuit, cutoff_dim=2), np.append(haar(3).real, haar(3).imag)
    expected = central_differences(node, x, step=2e-7)
    np.testing.assert_allclose(jacobian(node, x), expected, atol=1e-7)


def test_parameters_of_observables():
    def circuit(x):
        ubs.FockState(1, wires=0)
        ubs.DisplacedSqueezedState(0.4, 0.3, x[0], 0.5, wires=1)
        ubs.Beamsplitter(0.7, 0.1, wires=[0, 1])
        turned = ubs.QuadOperator(x[1], wires=0)
        mixed = ubs.FockStateProjector([1], wires=0) * x[2] + turned**2 @ ubs.NumberOperator(1)
        weighted = qml.Hamiltonian([x[3], 0.5], [ubs.NumberOperator(0), turned])
        polynomial = ubs.PolyXP(x[4:].reshape(3, 3), wires=1)
        return [
            kind(obs) for kind in (qml.expval, qml.var) for obs in (mixed, weighted, polynomial)
        ]

    assert_gradient(qnode(circuit), np.linspace(-0.5, 0.7, 13))


def test_moments_stay_cheap_with_many_photons():
    def circuit(x):
        ubs.FockState(300, wires=0)
        ubs.FockState(200, wires=1)
        ubs.Beamsplitter(x[0], 0.0, wires=[0, 1])
        return qml.expval(ubs.NumberOperator(0)), qml.var(ubs.NumberOperator(0))

    expected = [[-100 * np.sin(0.6)], [(2 * 300 * 200 + 500) * np.sin(1.2) / 2]]
    np.testing.assert_allclose(jacobian(qnode(circuit, max_seconds=1), [0.3]), expected, rtol=1e-11)


def test_vector_products_and_numerical_methods_agree_with_the_jacobian():
    expected = central_differences(qnode(small_circuit, cutoff_dim=2), SMALL_POINT)
    for options in ({}, {"device_vjp": True}, {"diff_method": "finite-diff"}):
        found = jacobian(qnode(small_circuit, cutoff_dim=2, **options), SMALL_POINT)
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_broadcast_gradients():
    def circuit(r):
        ubs.Squeezing(r, 0.0, wires=0)
        return qml.expval(ubs.NumberOperator(0))

    r = np.array([0.0, 0.2, 0.5])
    np.testing.assert_allclose(jacobian(qnode(circuit), r), np.diag(np.sinh(2 * r)), atol=1e-13)


def test_constants_marked_as_trainable_are_left_alone():
    def circuit(x):
        ubs.FockState(qml.numpy.array(1), wires=0)
        ubs.LossChannel(x[0], wires=0)
        return qml.expval(ubs.FockStateProjector(qml.numpy.array([1]), wires=0))

    np.testing.assert_allclose(jacobian(qnode(circuit), [0.4]), [[1]])


def test_one_run_and_one_backward_pass_for_any_number_of_parameters():
    node = qnode(small_circuit, cutoff_dim=2)
    with qml.Tracker(node.device) as tracker:
        found = qml.grad(lambda x: flat(node(x)).sum())(qml.numpy.array(SMALL_POINT))
    assert tracker.totals["simulations"] == tracker.totals["vjps"] == 1
    expected = central_differences(node, SMALL_POINT).sum(axis=0)
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_the_benchmark_computes_one_gradient_twice():
    ours, differences = (job() for job in jobs())
    assert ours.shape == (144,)
    np.testing.assert_allclose(ours, differences, atol=1e-5 * np.abs(ours).max())


def test_one_entry_of_probs_is_differentiated_alone(monkeypatch):
    def circuit(r):
        for wire in range(8):
            ubs.Squeezing(r, 0.0, wires=wire)
        return qml.probs(wires=range(8))

    monkeypatch.delattr("sf_ubs.pennylane._derivatives.Derivatives.jacobians")
    slope = qml.grad(lambda r: qnode(circuit, cutoff_dim=3)(r)[0])(qml.numpy.array(0.3))
    assert slope == pytest.approx(-8 * np.tanh(0.3) / np.cosh(0.3) ** 8)
