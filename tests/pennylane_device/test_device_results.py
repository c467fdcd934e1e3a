"""Exact and sampled measurements, and the PennyLane features around them."""

import subprocess
import sys
from functools import reduce

import numpy as np
import pennylane as qml
import pytest
from circuits import haar
from optics import assert_gradient, flat, needs_stock_operators, qnode
from scipy.sparse.linalg import expm_multiply
from scipy.stats import chisquare, poisson

from sf_ubs import pennylane as ubs


def test_found_by_entry_point_without_strawberry_fields():
    script = (
        "import sys, pennylane as qml;"
        "print(qml.device('strawberryfields.ubs', wires=2).name, 'strawberryfields' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["strawberryfields.ubs", "False"], done.stderr


@pytest.mark.parametrize("hbar", [2, 0.7])
def test_observables_against_truncated_matrices(hbar):
    cutoff = 16
    one, a = np.eye(cutoff), np.diag(np.sqrt(np.arange(1, cutoff)), 1)
    first, second, ket = np.kron(a, one), np.kron(one, a), np.kron(one[1], one[0])
    for half in (
        0.05 * np.exp(-0.4j) * first @ first,
        0.3 * np.exp(0.7j) * second.T,
        0.6 * np.exp(0.3j) * first @ second.T,
    ):
        ket = expm_multiply(half - half.conj().T, ket)
    x, p, n = np.sqrt(hbar / 2) * (a + a.T), np.sqrt(hbar / 2) * 1j * (a.T - a), a.T @ a
    click, single = np.diag(np.arange(cutoff) > 0), np.diag(np.arange(cutoff) == 1)
    q = np.random.default_rng(0).normal(size=(5, 5))
    r = [np.kron(*pair) for pair in ((one, one), (one, x), (one, p), (x, one), (p, one))]
    pairs = [
        (ubs.NumberOperator(1), np.kron(one, n)),
        (ubs.TensorN([0, 1]), np.kron(n, n)),
        (ubs.QuadX(0), np.kron(x, one)),
        (ubs.QuadP(1), np.kron(one, p)),
        (ubs.QuadOperator(0.3, 0), np.kron(np.cos(0.3) * x + np.sin(0.3) * p, one)),
        (ubs.PolyXP(q[0], [1, 0]), np.tensordot(q[0], r, 1)),
        (
            ubs.PolyXP(q, [1, 0]),
            sum(left @ right for left, right in zip(r, np.tensordot((q + q.T) / 2, r, 1))),
        ),
        (ubs.FockStateProjector([1], 1), np.kron(one, single)),
        (ubs.ClickProjector([1, 1], [0, 1]), np.kron(click, click)),
        (ubs.NumberOperator(0) ** 2 @ ubs.QuadP(1), np.kron(n @ n, p)),
        (ubs.QuadX(0) @ ubs.QuadP(0) + ubs.QuadP(0) @ ubs.QuadX(0), np.kron(x @ p + p @ x, one)),
        (qml.Identity(0), np.kron(one, one)),
    ]
    weights = np.linspace(-1, 1, len(pairs))
    total = reduce(qml.sum, (qml.s_prod(w, obs) for w, (obs, _) in zip(weights, pairs)))
    pairs.append((total, sum(w * matrix for w, (_, matrix) in zip(weights, pairs))))

    def circuit():
        ubs.FockState(1, 0)
        ubs.Squeezing(0.1, 0.4, 0)
        ubs.Displacement(0.3, 0.7, 1)
        ubs.Beamsplitter(0.6, 0.3, [0, 1])
        return [kind(obs) for obs, _ in pairs for kind in (qml.expval, qml.var)]

    means = np.array([np.vdot(ket, matrix @ ket).real for _, matrix in pairs])
    squares = np.array([np.linalg.norm(matrix @ ket) ** 2 for _, matrix in pairs])
    expected = np.stack((means, squares - means**2), axis=1).ravel()
    np.testing.assert_allclose(qnode(circuit, hbar=hbar)(), expected, rtol=1e-7, atol=1e-9)


def test_probs_follow_the_order_asked_and_are_not_renormalised():
    def circuit():
        ubs.CoherentState(1.5, 0.0, wires="bright")
        ubs.FockState(1, wires=-3)
        return qml.probs(wires=[-3, "bright"]), qml.probs(), qml.probs(wires="unused")

    bright, photon, vacuum = poisson.pmf(range(3), 2.25), [0, 1, 0], [1, 0, 0]
    pair, everything, unused = qnode(circuit, ["bright", "unused", -3], cutoff_dim=3)()
    np.testing.assert_allclose(pair, np.kron(photon, bright))
    np.testing.assert_allclose(everything, np.kron(np.kron(bright, vacuum), photon))
    np.testing.assert_allclose(unused, vacuum)


def test_samples_and_counts_above_one_and_above_nine():
    def circuit():
        ubs.FockState(12, wires="a")
        ubs.Beamsplitter(np.pi / 4, 0.0, wires=["a", "b"])
        number = ubs.NumberOperator("a")
        return (
            qml.sample(wires=["b", "a"]),
            qml.counts(wires=["b", "a"]),
            qml.sample(number),
            qml.counts(number),
            qml.probs(wires="a"),
            qml.expval(2 * number + ubs.FockStateProjector([6], "b")),
            qml.var(ubs.TensorN(["a", "b"])),
        )

    node = qnode(circuit, shots=5000, seed=0, cutoff_dim=7)
    rows, counts, numbers, number_counts, frequencies, mean, variance = node()
    b, a = rows.T
    assert (a + b == 12).all()
    np.testing.assert_array_equal(numbers, a, strict=True)
    assert counts == {(12 - n, n): (a == n).sum() for n in set(a)}
    assert min(counts[1, 11], counts[11, 1]) > 0
    assert number_counts == {n: (a == n).sum() for n in set(a)}
    np.testing.assert_allclose(frequencies, np.bincount(a)[:7] / 5000)
    assert (mean, variance) == pytest.approx((np.mean(2 * a + (b == 6)), np.var(a * b)))


def test_heralded_samples_follow_the_closed_form():
    def circuit():
        ubs.TwoModeSqueezing(0.9, 0.0, wires=[0, 1])
        ubs.Herald(1, wires=1, detector="threshold")
        return qml.sample()

    signal, idler = qnode(circuit, 2, shots=4000, seed=3)().T
    ratio = np.tanh(0.9) ** 2
    expected = np.append((1 - ratio) * ratio ** np.arange(5), ratio**5)
    assert signal.min() == 1
    assert not idler.any()
    assert chisquare(np.bincount(np.minimum(signal, 6))[1:], 4000 * expected).pvalue > 1e-3


def test_all_outcomes_keeps_those_beyond_the_cutoff():
    def circuit():
        ubs.FockState(5, wires=0)
        return qml.counts(wires=0, all_outcomes=True)

    assert qnode(circuit, shots=7, cutoff_dim=2)() == {(0,): 0, (1,): 0, (5,): 7}


def coherent_samples(amplitude):
    ubs.CoherentState(amplitude, 0.0, wires=0)
    return qml.sample(wires=0), qml.expval(ubs.NumberOperator(0)), qml.counts(wires=0)


def test_a_seed_fixes_a_sequence_of_different_runs():
    first, second = (qnode(coherent_samples, shots=30, seed=0) for _ in range(2))
    runs = [first(2.0)[0], first(2.0)[0]]
    assert (runs[0] != runs[1]).any()
    np.testing.assert_array_equal(runs, [second(2.0)[0], second(2.0)[0]])


def test_shot_vectors_with_broadcasting():
    results = qnode(coherent_samples, shots=[5, (20, 2)], seed=1)(np.array([0.0, 3.0]))
    assert [rows.shape for rows, _, _ in results] == [(2, 5, 1), (2, 20, 1), (2, 20, 1)]
    assert (results[1][0] != results[2][0]).any()
    for rows, means, counts in results:
        np.testing.assert_allclose(means, rows.mean(axis=(1, 2)))
        assert counts[0] == {(0,): rows.shape[1]}


def test_broadcasting_over_photons_unitaries_and_heralds():
    def circuit(photons, unitary, pattern):
        ubs.FockState(photons, wires=0)
        ubs.InterferometerUnitary(unitary, wires=[0, 1, 2])
        ubs.Herald(pattern, wires=2)
        return qml.probs(wires=[0, 1])

    node = qnode(circuit, cutoff_dim=3)
    batch = np.array([2, 3]), np.array([haar(3, 0), haar(3, 1)]), np.array([[0], [1]])
    np.testing.assert_allclose(node(*batch), [node(*each) for each in zip(*batch)])


def test_adjoints_undo_gates():
    def gates():
        ubs.Squeezing(0.3, 0.2, 0)
        ubs.Displacement(0.3, 0.2, 1)
        ubs.TwoModeSqueezing(0.2, 0.5, [0, 1])
        ubs.QuadraticPhase(0.4, 0)
        ubs.InterferometerUnitary(haar(2), [1, 0])
        ubs.ControlledAddition(0.2, [0, 1])
        qml.pow(ubs.Rotation(0.7, 1), 2)
        qml.Barrier([0, 1])
        qml.Identity(0)
        ubs.ControlledPhase(0.3, [0, 1])

    def circuit():
        ubs.FockState(2, 0)
        gates()
        qml.adjoint(gates)()
        return qml.expval(ubs.FockStateProjector([2, 0], [0, 1]))

    assert qnode(circuit)() == pytest.approx(1, abs=1e-12)


def test_drawing():
    def circuit(r):
        ubs.FockState(11, wires="a")
        ubs.TwoModeSqueezing(r, 0.0, wires=["a", "b"])
        ubs.LossChannel(0.9, wires="b")
        ubs.Herald([1], wires="b")
        return qml.expval(ubs.FockStateProjector([12], wires="a"))

    for level in ("user", "device"):
        drawing = qml.draw(qnode(circuit), level=level)(0.5)
        for text in ("|11⟩", "S(0.50,0.00)", "Loss(0.90)", "Herald(1)", "<|12⟩⟨12|>"):
            assert text in drawing


def test_the_tracker_counts_runs_and_shots():
    node = qnode(coherent_samples, shots=10, seed=0)
    with qml.Tracker(node.device) as tracker:
        node(np.array([1.0, 2.0]))
    assert (tracker.totals["batches"], tracker.totals["simulations"]) == (1, 2)
    assert tracker.totals["shots"] == 10 * tracker.totals["executions"]


def test_a_tracker_does_not_change_a_gradient():
    def circuit(x):
        ubs.CoherentState(x[0], 0.0, wires=0)
        twice = qml.sum(qml.s_prod(2.0, ubs.QuadX(0)), qml.s_prod(3.0, ubs.QuadX(0)))
        return qml.expval(twice), qml.expval(ubs.QuadOperator(x[1], 0))

    node = qnode(circuit)
    with qml.Tracker(node.device):
        assert_gradient(node, [0.4, 0.6])


def test_tapes_run_on_the_device_directly():
    tape = qml.tape.QuantumScript(
        [ubs.FockState(1, 0), ubs.Squeezing(0.3, 0.1, 0)],
        [qml.expval(ubs.NumberOperator(0))],
        trainable_params=[1],
    )
    device = qml.device("strawberryfields.ubs")
    value, derivative = device.execute_and_compute_derivatives(tape)
    assert (value, derivative) == pytest.approx((1 + 3 * np.sinh(0.3) ** 2, 3 * np.sinh(0.6)))
    assert device.compute_vjp(tape, 2.0) == pytest.approx((6 * np.sinh(0.6),))


@needs_stock_operators
def test_stock_operators_give_the_same_results():
    def circuit(library):
        library.GaussianState(np.diag([2.0, 0.8]), np.array([0.1, 0.2]), wires=[0])
        library.FockState(1, wires=1)
        library.DisplacedSqueezedState(0.1, 0.2, 0.3, 0.4, wires=2)
        library.InterferometerUnitary(haar(2), wires=[1, 0])
        qml.adjoint(library.QuadraticPhase(0.3, wires=2))
        library.Beamsplitter(np.array([0.4, 0.5]), 0.5, wires=[2, 1])
        return (
            qml.expval(library.TensorN(wires=[0, 1])),
            qml.var(library.NumberOperator(0) + 2 * library.QuadOperator(0.3, wires=1)),
            qml.expval(library.FockStateProjector(np.array([1, 0]), wires=[2, 0])),
            qml.var(library.PolyXP(np.eye(3), wires=2)),
        )

    np.testing.assert_array_equal(flat(qnode(circuit)(qml)), flat(qnode(circuit)(ubs)))


@needs_stock_operators
def test_stock_templates_against_the_gaussian_device():
    def circuit(x):
        qml.SqueezingEmbedding(x[:3], wires=range(3))
        qml.DisplacementEmbedding(x[3:6], wires=range(3))
        qml.Interferometer(x[6:9], x[9:12], x[12:], wires=range(3))
        return qml.var(qml.NumberOperator(1))

    x = np.linspace(0.1, 0.8, 15)
    reference = qml.QNode(circuit, qml.device("default.gaussian", wires=3))
    assert qnode(circuit, 3)(x) == pytest.approx(reference(x), rel=1e-10)
    assert_gradient(qnode(circuit, 3), x)


def test_seeds_as_other_devices_take_them():
    def circuit():
        ubs.CoherentState(2.0, 0.0, wires=0)
        return qml.sample(wires=0)

    def draw(seed):
        np.random.seed(1)
        return qnode(circuit, shots=20, seed=seed)().tolist()

    assert draw("global") == draw(None)
    first, again, other = (draw(np.random.default_rng(seed)) for seed in (0, 0, 1))
    assert first == again != other


@needs_stock_operators
@pytest.mark.filterwarnings("ignore:.*'id'")
def test_id():
    def circuit():
        assert ubs.Displacement(2.0, 0.0, wires=0, id="pump")._id == "pump"
        ubs.Herald([0], wires=1, id="dark")
        return qml.expval(ubs.NumberOperator(0, id="n"))

    assert qnode(circuit)() == pytest.approx(4)
