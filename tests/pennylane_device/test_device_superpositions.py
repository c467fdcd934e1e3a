"""Kets, cats, homodyne heralds and quadrature shots."""

import numpy as np
import pennylane as qml
import pytest
from circuits import ops, state_of
from scipy.stats import gamma, kstest

import sf_ubs.pennylane as ubs

KET = np.array([0.6, 0, 0.8j])


@pytest.mark.parametrize("hbar", [2.0, 0.5])
@pytest.mark.parametrize(
    "source", [ubs.FockStateVector, ubs.FockDensityMatrix, qml.FockStateVector]
)
def test_values_and_gradients(source, hbar):
    @qml.qnode(qml.device("strawberryfields.ubs", wires=2, hbar=hbar))
    def circuit(x):
        ubs.CatState(x[0], x[1], x[2], wires=0)
        source(np.outer(KET, KET.conj()) if source is ubs.FockDensityMatrix else KET, wires=1)
        ubs.Beamsplitter(x[3], 0.2, wires=[0, 1])
        ubs.HomodyneHerald(x[4], x[5] * (hbar / 2) ** 0.5, wires=1)
        return qml.expval(ubs.FockStateProjector([1], wires=0))

    def backend(x):
        steps = (ops.Catstate(*x[:3]), 0), (ops.Ket(KET), 1), (ops.BSgate(x[3], 0.2), [0, 1])
        return state_of(2, *steps, (ops.MeasureHomodyne(*x[4:]), 1)).fock_prob([1], modes=[0])

    x = np.array([0.9, 0.3, 1.0, 0.7, 0.0, 0.4])
    slopes = [(backend(x + step) - backend(x - step)) / 2e-5 for step in 1e-5 * np.eye(6)]
    assert circuit(x) == pytest.approx(backend(x))
    assert qml.grad(circuit)(qml.numpy.array(x)) == pytest.approx(slopes, abs=1e-8)


def test_a_density_matrix_has_no_derivative():
    @qml.qnode(qml.device("strawberryfields.ubs"))
    def circuit(matrix):
        ubs.FockDensityMatrix(matrix, wires=0)
        return qml.expval(ubs.NumberOperator(0))

    with pytest.raises(qml.exceptions.DeviceError, match="FockDensityMatrix"):
        qml.grad(circuit)(qml.numpy.diag([0.6, 0.4]))


def results(measurements, shots, hbar=2.0):
    gates = [ubs.FockState(1, 0), ubs.Displacement(0.5, 0.4, 1), ubs.Beamsplitter(0.6, 0.0, [0, 1])]
    tape = qml.tape.QuantumScript(gates, measurements, shots=shots)
    return qml.execute([tape], qml.device("strawberryfields.ubs", seed=0, hbar=hbar))[0]


def test_quadrature_shots_have_the_exact_means():
    observables = [
        ubs.QuadX(0),
        ubs.QuadP(0),
        ubs.QuadOperator(2.5, 1),
        ubs.QuadX(0) @ ubs.QuadP(1),
        ubs.QuadP(0) @ ubs.QuadP(0) @ ubs.QuadP(0) + 2,
        ubs.QuadX(0) + 2 * ubs.QuadP(0),
        ubs.NumberOperator(0) @ ubs.QuadX(1),
        ubs.NumberOperator(0),
    ]
    means, variances = (
        np.array(results(list(map(kind, observables)), None, 0.8)) for kind in (qml.expval, qml.var)
    )
    samples = np.array(results(list(map(qml.sample, observables)), 2000, 0.8))
    assert (abs(samples.mean(axis=1) - means) < 4 * np.sqrt(variances / 2000)).all()
    assert samples.var(axis=1) == pytest.approx(variances, rel=0.4)


def test_commuting_quadratures_share_their_shots():
    x, y, minus = results(
        [qml.sample(o) for o in (ubs.QuadX(0), ubs.QuadX(1), ubs.QuadOperator(np.pi, 0))], 2000
    )
    assert minus == pytest.approx(-x)
    assert kstest((x * np.cos(0.6) + y * np.sin(0.6)) ** 2 / 2, gamma(1.5).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("measurement", "message"),
    [
        (qml.expval(ubs.QuadX(0) + ubs.NumberOperator(0)), "Measure its terms apart"),
        (qml.expval(ubs.QuadX(0) @ ubs.QuadX(0) + ubs.QuadP(0)), "Measure its terms apart"),
        (qml.counts(ubs.QuadX(0)), "continuous"),
    ],
)
def test_what_shots_cannot_measure(measurement, message):
    with pytest.raises(qml.exceptions.DeviceError, match=message):
        results([measurement], 10)


def test_a_slope_where_a_gate_first_joins_a_ket_to_other_light():
    @qml.qnode(qml.device("strawberryfields.ubs", wires=2))
    def photons(theta):
        qml.CoherentState(1, 0, wires=0)
        ubs.FockStateVector(np.array([0.6, 0.8]), wires=1)
        qml.Beamsplitter(theta, 0, wires=[0, 1])
        return qml.expval(qml.NumberOperator(0))

    assert qml.grad(photons)(qml.numpy.array(0.0)) == pytest.approx(-0.96, rel=1e-9)


@pytest.mark.parametrize("size", [1e-12, 1e-9, 1e-6, 1e-5, 1e-4])
def test_a_slope_in_a_tiny_cat_behind_a_click(size):
    """The mean is 2/3 + a⁴/8 for a small amplitude a."""

    @qml.qnode(qml.device("strawberryfields.ubs", wires=2))
    def photons(a):
        ubs.CatState(a, 0, 0, wires=0)
        qml.Beamsplitter(np.pi / 4, 0, wires=[0, 1])
        ubs.Herald([1], wires=1, detector="threshold")
        return qml.expval(qml.NumberOperator(0))

    assert qml.grad(photons)(qml.numpy.array(size)) == pytest.approx(size**3 / 2, abs=1e-11)
