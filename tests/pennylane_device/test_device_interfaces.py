"""PyTorch and JAX give the gradients that central differences give."""

import numpy as np
import pennylane as qml
import pytest
from circuits import haar
from optics import SMALL_POINT, central_differences, flat, qnode, small_circuit

from sf_ubs import UBSError
from sf_ubs import pennylane as ubs


def with_arrays(x):
    """A trainable unitary, polynomial and coefficient."""
    ubs.FockState(1, wires=0)
    ubs.SqueezedState(0.3, 0.0, wires=1)
    U = qml.math.exp(1j * x[:2]) * qml.math.convert_like(haar(2), x)
    ubs.InterferometerUnitary(U, wires=[0, 1])
    return qml.var(qml.s_prod(x[2], ubs.NumberOperator(0)) + ubs.PolyXP(x[3:], wires=1))


def with_a_batch(x):
    ubs.Squeezing(x, 0.0, wires=0)
    return qml.expval(ubs.FockStateProjector([2], wires=0))


def in_a_laboratory(x):
    """A mismatch, a real detector, a homodyne herald, and a cat as both input and target."""
    ubs.CatState(x[0], 0.2, 1.0, wires=0)
    ubs.FockState(1, wires=1)
    ubs.Mismatch(x[1], wires=1)
    ubs.Beamsplitter(0.6, 0.1, wires=[0, 1])
    ubs.Beamsplitter(0.4, 0.3, wires=[0, 2])
    ubs.DetectorHerald([1], x[2], x[3], wires=1)
    ubs.HomodyneHerald(x[4], x[5], wires=2)
    return qml.expval(ubs.StateProjector(ubs.CatState(x[6], 0.0, 1.0, wires=0), wires=0))


def with_amplitudes(x):
    """A ket, a wavepacket and a grid state, with a ket as the target."""
    amplitudes = qml.math.exp(1j * x[:2]) * qml.math.convert_like(np.array([0.6, 0.8]), x)
    ubs.FockStateVector(amplitudes, wires=0)
    wavepacket = qml.math.stack([qml.math.cos(x[3]), qml.math.sin(x[3])])
    ubs.InWavepacket(ubs.CoherentState(x[2], 0.0, wires=1), wavepacket)
    ubs.GKPState(x[4], 0.3, 0.6, wires=2, ampl_cutoff=1e-2)
    ubs.Beamsplitter(0.6, 0.1, wires=[0, 1])
    ubs.Beamsplitter(0.4, 0.3, wires=[0, 2])
    return qml.expval(ubs.StateProjector(amplitudes**2 / np.sqrt(0.6**4 + 0.8**4), wires=0))


CIRCUITS = [
    (in_a_laboratory, [0.9, 0.8, 0.7, 0.05, 0.3, 0.4, 0.8]),
    (with_amplitudes, [0.1, 0.9, 0.5, 0.4, 0.7]),
    (small_circuit, SMALL_POINT),
    (with_arrays, [0.1, 0.9, 0.5, 0.2, -0.4, 0.3]),
    (with_a_batch, [0.2, 0.5]),
]
each_circuit = pytest.mark.parametrize(
    ("circuit", "point"), CIRCUITS, ids=[circuit.__name__ for circuit, _ in CIRCUITS]
)


@pytest.fixture
def jax():
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", True)
    return jax


@each_circuit
@pytest.mark.parametrize("device_vjp", [False, True])
def test_torch(circuit, point, device_vjp):
    torch = pytest.importorskip("torch")
    node = qnode(circuit, cutoff_dim=3, device_vjp=device_vjp)
    x = torch.tensor(point, dtype=torch.float64)
    found = torch.autograd.functional.jacobian(lambda x: flat(node(x)), x)
    expected = central_differences(qnode(circuit, cutoff_dim=3), point)
    np.testing.assert_allclose(found, expected, atol=1e-8)


@each_circuit
@pytest.mark.parametrize("mode", ["eager", "device_vjp", "jit"])
def test_jax(jax, circuit, point, mode):
    node = qnode(circuit, cutoff_dim=3, device_vjp=mode == "device_vjp")
    differentiate = jax.jacobian(lambda x: flat(node(x)))
    found = (jax.jit(differentiate) if mode == "jit" else differentiate)(jax.numpy.array(point))
    expected = central_differences(qnode(circuit, cutoff_dim=3), point)
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("diff_method", ["best", "finite-diff", None])
def test_jit_knows_the_size_of_probs(jax, diff_method):
    node = qnode(small_circuit, cutoff_dim=3, diff_method=diff_method)
    found = jax.jit(node)(jax.numpy.array(SMALL_POINT))
    np.testing.assert_allclose(flat(found), flat(node(SMALL_POINT)))


def test_jit_with_traced_photon_numbers_and_with_shots(jax):
    def circuit(photons, transmission, pattern):
        ubs.FockState(photons, wires=0)
        ubs.LossChannel(transmission, wires=0)
        return qml.expval(ubs.FockStateProjector(pattern, wires=0))

    def shots(photons):
        ubs.FockState(photons, wires=0)
        return qml.sample(), qml.sample(ubs.NumberOperator(0))

    gradient = jax.jit(jax.grad(qnode(circuit), argnums=1))
    assert gradient(3, 0.5, jax.numpy.array([3])) == pytest.approx(0.75)
    rows, numbers = jax.jit(qnode(shots, 2, shots=3))(11)
    assert (rows.tolist(), numbers.tolist()) == ([[11, 0]] * 3, [11] * 3)


def test_vmap(jax):
    node, r = qnode(with_a_batch), np.array([0.2, 0.5])
    np.testing.assert_allclose(jax.vmap(node)(r), np.tanh(r) ** 2 / np.cosh(r) / 2)
    expected = np.diag(central_differences(node, r))
    np.testing.assert_allclose(jax.vmap(jax.grad(node))(r), expected, atol=1e-8)


def test_jit_refuses_counts(jax):
    def circuit(r):
        ubs.Squeezing(r, 0.0, wires=0)
        return qml.counts(all_outcomes=True)

    with pytest.raises(UBSError, match=r"Use qml\.sample"):
        jax.jit(qnode(circuit, 1, shots=5, cutoff_dim=2))(0.3)


def test_torch_runs_with_shots_and_refuses_only_their_derivative():
    torch = pytest.importorskip("torch")

    def circuit(transmission):
        ubs.FockState(2, wires=0)
        ubs.LossChannel(transmission, wires=0)
        return qml.expval(ubs.NumberOperator(0))

    mean = qnode(circuit, shots=10)(torch.tensor(1.0, requires_grad=True))
    assert mean.item() == 2
    with pytest.raises(UBSError, match="shots=None"):
        mean.backward()


@pytest.mark.parametrize(
    "options", [{}, {"device_vjp": True}, {"diff_method": "finite-diff"}], ids=str
)
class TestSecondDerivatives:
    @pytest.fixture
    def node(self, options):
        def circuit(r, a=0.0):
            ubs.Displacement(a, 0.0, wires=0)
            ubs.Squeezing(r, 0.0, wires=0)
            return qml.expval(ubs.NumberOperator(0))

        return qnode(circuit, **options)

    def test_jax(self, jax, node):
        for second in (
            jax.hessian(node),
            jax.grad(jax.grad(node)),
            jax.jit(jax.hessian(node)),
            jax.grad(lambda a: jax.grad(node)(0.3, a)),
            jax.hessian(lambda r: jax.vmap(node)(r * np.ones(2))),
        ):
            with pytest.raises(UBSError, match="first derivatives only"):
                second(0.3)

    def test_autograd_in_two_arguments(self, node):
        r = qml.numpy.array(0.3)
        with pytest.raises(UBSError, match="first derivatives only"):
            qml.grad(lambda a: qml.grad(lambda r: node(r, a))(r))(r)

    def test_torch(self, node):
        torch = pytest.importorskip("torch")
        functional, r = torch.autograd.functional, torch.tensor(0.3, dtype=torch.float64)
        for second in (functional.hessian, functional.jvp, functional.hvp):
            with pytest.raises(UBSError, match="first derivatives only"):
                second(node, r)
        assert functional.jacobian(node, r).item() == pytest.approx(np.sinh(0.6), abs=1e-6)


def test_the_second_derivative_that_the_error_advises():
    node = qnode(with_a_batch, diff_method="finite-diff").update(
        max_diff=2, gradient_kwargs={"h": 1e-4, "approx_order": 2, "strategy": "center"}
    )
    assert qml.grad(qml.grad(node))(qml.numpy.array(0.0)) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("interface", ["torch", "jax"])
def test_the_tolerance_of_a_unitary_follows_its_precision(interface):
    library = pytest.importorskip(interface)

    @qnode
    def node(U):
        ubs.FockState(1, wires=0)
        ubs.InterferometerUnitary(U, wires=range(3))
        return qml.expval(ubs.NumberOperator(0))

    U = haar(3) * (1 + 5e-6)
    with pytest.raises(UBSError, match="not unitary"):
        node(U)
    single = qml.math.asarray(U.astype(np.complex64), like=interface)
    assert float(node(single)) == pytest.approx(abs(haar(3)[0, 0]) ** 2, abs=1e-6)
    if interface == "torch":
        found = library.autograd.functional.jacobian(node, single).conj().resolve_conj()
    else:
        with library.enable_x64(False):
            found = library.grad(node)(single)
    np.testing.assert_allclose(found, qml.grad(node)(qml.numpy.array(haar(3))), atol=1e-5)
