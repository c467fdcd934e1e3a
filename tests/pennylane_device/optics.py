"""QNodes and references that the device's tests share."""

import numpy as np
import pennylane as qml
import pytest

from sf_ubs import pennylane as ubs

needs_stock_operators = pytest.mark.skipif(
    not hasattr(qml, "Squeezing"), reason="this PennyLane has no continuous-variable operators"
)


def qnode(function, wires=None, *, diff_method="best", device_vjp=False, shots=None, **options):
    device = qml.device("strawberryfields.ubs", wires=wires, **options)
    node = qml.QNode(function, device, diff_method=diff_method, device_vjp=device_vjp)
    return node if shots is None else qml.set_shots(node, shots=shots)


def flat(results):
    """All the results of a QNode in one vector, in any interface."""
    results = results if isinstance(results, tuple | list) else [results]
    return qml.math.concatenate([qml.math.reshape(result, (-1,)) for result in results])


def jacobian(node, x):
    return qml.jacobian(lambda x: flat(node(x)))(qml.numpy.array(x, dtype=float))


def central_differences(node, x, step=1e-5):
    x = np.array(x, float)
    shifts = step * np.eye(len(x))
    return np.array([flat(node(x + h)) - flat(node(x - h)) for h in shifts]).T / (2 * step)


def assert_gradient(node, x):
    expected = central_differences(node, x)
    assert np.abs(expected).max() > 1e-3
    np.testing.assert_allclose(jacobian(node, x), expected, rtol=1e-7, atol=1e-7)


def small_circuit(x):
    """Loss and a herald, with a table, a mean and a variance as results."""
    ubs.FockState(1, wires="a")
    ubs.TwoModeSqueezing(x[0], 0.3, wires=["b", "c"])
    ubs.Beamsplitter(x[1], 0.2, wires=["a", "b"])
    ubs.LossChannel(x[2], wires="c")
    ubs.Herald([1], wires="c")
    return (
        qml.probs(wires=["b", "a"]),
        qml.expval(ubs.NumberOperator("a") + 0.5 * ubs.ClickProjector([1], wires="b")),
        qml.var(ubs.QuadX("b")),
    )


SMALL_POINT = [0.4, 0.7, 0.8]
