"""Results in which rounding, or the step of a numerical derivative, could do harm."""

import numpy as np
import pennylane as qml
import pytest
from optics import assert_gradient, flat, jacobian, qnode

from sf_ubs import pennylane as ubs
from sf_ubs.pennylane import NumberOperator as N


@pytest.mark.parametrize("a", [3.0, 99.0, 1e4, 1e8, 1e12])
def test_variances_of_bright_light(a):
    @qnode
    def node(x):
        ubs.Squeezing(x[1], 0.0, wires=0)
        ubs.Displacement(x[0], 0.0, wires=1)
        ubs.Beamsplitter(np.pi / 4, 0.0, wires=[0, 1])
        ubs.Displacement(x[0], 0.3, wires=2)
        return qml.var(N(2) * x[1]), qml.var(N(0) - N(1)), qml.var(ubs.QuadX(2)), qml.expval(N(2))

    homodyne = a**2 / np.e + np.sinh(0.5) ** 2
    np.testing.assert_allclose(flat(node([a, 0.5])), [a**2 / 4, homodyne, 1, a**2], rtol=1e-9)
    slopes = [[a / 2, a**2], [2 * a / np.e, np.sinh(1) - 2 * a**2 / np.e], [0, 0], [2 * a, 0]]
    np.testing.assert_allclose(jacobian(node, [a, 0.5]), slopes, rtol=1e-7, atol=1e-9)


def test_moving_the_displacement_changes_nothing(monkeypatch):
    @qnode
    def node(x):
        ubs.FockState(1, wires=0)
        ubs.Displacement(x[0], 0.4, wires=0)
        ubs.TwoModeSqueezing(x[1], 0.2, wires=[1, 2])
        ubs.Beamsplitter(0.6, x[2], wires=[0, 1])
        ubs.LossChannel(x[2], wires=1)
        ubs.Beamsplitter(0.3, 0.1, wires=[1, 2])
        ubs.Herald([1], wires=2)
        mixed = ubs.QuadOperator(x[1], 0) ** 2 + ubs.ClickProjector([1], 1) * x[0]
        return qml.var(ubs.TensorN([0, 1])), qml.var(mixed)

    point = [0.5, 0.3, 0.8]
    expected = node(point)
    monkeypatch.setattr("sf_ubs._gradients.variances._BRIGHT", 0)
    np.testing.assert_allclose(node(point), expected, rtol=1e-11)
    assert_gradient(node, point)


def test_a_variance_whose_terms_cancel():
    @qnode
    def node(r, scale):
        ubs.TwoModeSqueezing(r, 0.0, wires=[0, 1])
        return qml.var(scale * (N(0) - N(1)))

    assert node(1.0, 0.0) == 0
    for scale in (1e-9, 1.0, 1e9):
        assert node(1.0, scale) < 1e-12 * scale**2
        assert node(10.0, scale) < 1e-12 * scale**2


@pytest.mark.parametrize("scale", [0.1, 1 / 3, np.pi, 1e-20])
def test_one_key_for_one_eigenvalue(scale):
    def circuit():
        ubs.FockState(6, wires=0)
        ubs.Beamsplitter(0.9, 0.0, wires=[0, 1])
        ubs.Beamsplitter(0.7, 0.0, wires=[1, 2])
        total = N(0) + N(1) + N(2)
        return qml.counts(scale * total), qml.counts(scale * total**3), qml.counts(total / 10)

    first, cubed, tenths = qnode(circuit, shots=300, seed=0)()
    assert list(first) == pytest.approx([6 * scale], rel=1e-14, abs=0)
    assert list(cubed) == pytest.approx([216 * scale], rel=1e-14, abs=0)
    assert tenths == {0.6: 300}


def with_a_unitary(x):
    ubs.FockState(1, wires=0)
    cos, sin = qml.math.cos(x[0]), qml.math.sin(x[0])
    ubs.InterferometerUnitary(qml.numpy.array([[cos, -sin], [sin, cos]]), wires=[0, 1])
    return qml.expval(N(0))


def with_a_gaussian_state(x):
    ubs.GaussianState(2 * np.eye(2) + x[0], x[0] * np.ones(2), wires=0)
    return qml.expval(N(0))


@pytest.mark.parametrize("circuit", [with_a_unitary, with_a_gaussian_state])
def test_numerical_derivatives_in_arrays(circuit):
    exact = jacobian(qnode(circuit), [0.6])
    found = jacobian(qnode(circuit, diff_method="finite-diff"), [0.6])
    np.testing.assert_allclose(found, exact, atol=1e-6)
    options = {"num_directions": 200, "sampler_rng": 0}
    estimate = jacobian(qnode(circuit, diff_method="spsa").update(gradient_kwargs=options), [0.6])
    np.testing.assert_allclose(estimate, exact, rtol=0.3)
