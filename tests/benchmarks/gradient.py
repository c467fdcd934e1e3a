"""The gradient of one probability of a 12-mode mesh with 4 photons, in its 144 parameters."""

import timeit
from collections.abc import Callable

import numpy as np
import pennylane as qml

from sf_ubs.pennylane import Beamsplitter, FockState, FockStateProjector, Rotation

MODES = 12
PHOTON_MODES = (0, 3, 6, 9)
PATTERN = (0, 1, 0, 0, 1, 0, 0, 1, 0, 0, 1, 0)


def mesh(parameters):
    """A rectangular mesh of 66 beamsplitters after 12 phases."""
    values = iter(parameters)
    for mode in PHOTON_MODES:
        FockState(1, wires=mode)
    for mode in range(MODES):
        Rotation(next(values), wires=mode)
    for layer in range(MODES):
        for mode in range(layer % 2, MODES - 1, 2):
            Beamsplitter(next(values), next(values), wires=[mode, mode + 1])
    return qml.expval(FockStateProjector(PATTERN, wires=range(MODES)))


def jobs() -> tuple[Callable, Callable]:
    """Two calls that return the gradient: by the device's backward pass, and by `finite-diff`."""
    device = qml.device("strawberryfields.ubs", wires=MODES)
    parameters = qml.numpy.array(np.random.default_rng(0).uniform(0, 2 * np.pi, MODES**2))
    ours, differences = (
        qml.grad(qml.QNode(mesh, device, interface="autograd", diff_method=method))
        for method in ("device", "finite-diff")
    )
    return lambda: ours(parameters), lambda: differences(parameters)


if __name__ == "__main__":
    fast, slow = (min(timeit.repeat(job, number=1, repeat=5)) for job in jobs())
    print(f"device {fast:.3f} s, finite-diff {slow:.3f} s: {slow / fast:.0f} times faster")
