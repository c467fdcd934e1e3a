"""What a gradient costs, in evaluations of the value and beside other ways to get it."""

import itertools
import json
import os
import subprocess
from pathlib import Path

import autograd
import numpy as np
import pennylane as qml
from timing import header, row, seconds, timed, verdict

from sf_ubs import pennylane as ubs

KINDS = ("ideal", "a real detector", "mismatch", "a cat", "a ket", "a homodyne herald")
MOST_VALUES = 6


def lossy_mesh(angles, kind):
    """The workload MESH, up to its last measurement. It has a beamsplitter for two angles."""
    for wire in range(3):
        if (wire, kind) == (0, "a cat"):
            ubs.CatState(0.8, 0.0, 1.0, wires=wire)
        elif (wire, kind) == (0, "a ket"):
            ubs.FockStateVector([0.6, 0.64, 0.48], wires=wire)
        else:
            ubs.FockState(1, wires=wire)
        if kind == "mismatch":
            ubs.Mismatch(0.9, wires=wire)
        ubs.Squeezing(0.2, 0.0, wires=wire)
    for k, wire in zip(range(0, len(angles), 2), itertools.cycle((0, 2, 4, 1, 3))):
        ubs.Beamsplitter(angles[k], angles[k + 1], wires=[wire, wire + 1])
    for wire in range(6):
        ubs.LossChannel(0.85, wires=wire)
    if kind == "a real detector":
        ubs.DetectorHerald([1], 0.8, 0.01, wires=5)
    elif kind == "a homodyne herald":
        ubs.HomodyneHerald(0.3, 0.4, wires=5)
    else:
        ubs.Herald([1], wires=5)


def costs(kind, count, measurement, cost=lambda result: result, differentiate=qml.grad):
    """The times of a value and of its derivatives, which are checked along one direction."""

    @qml.qnode(qml.device("strawberryfields.ubs", wires=6, cutoff_dim=4))
    def node(angles):
        lossy_mesh(angles, kind)
        return measurement()

    angles, direction = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, count))
    derivative = differentiate(lambda x: cost(node(x)))
    slopes, backwards = timed(lambda: derivative(qml.numpy.array(angles)))
    ahead, behind = (cost(node(angles + step * direction)) for step in (1e-7, -1e-7))
    assert np.allclose(slopes @ direction, (ahead - behind) / 2e-7, rtol=1e-5, atol=1e-7)
    return timed(lambda: node(angles))[1], backwards


def design_step():
    """The cost and its gradient in the tutorial on designing a cat."""

    def source(x):
        ubs.FockState(1, wires=0)
        ubs.Squeezing(x[0], 0.0, wires=0)
        ubs.Squeezing(x[1], 0.0, wires=1)
        ubs.Beamsplitter(x[2], 0.0, wires=[0, 1])
        ubs.LossChannel(0.99, wires=0)

    def rate(x):
        source(x)
        return qml.expval(ubs.DetectorProjector([2], 0.95, 0.0, wires=1))

    def fidelity(x):
        source(x)
        ubs.DetectorHerald([2], 0.95, 0.0, wires=1)
        return qml.expval(ubs.StateProjector(ubs.CatState(1.66, 0.0, 1.0, wires=0), wires=0))

    device = qml.device("strawberryfields.ubs", wires=2)
    rate, fidelity = qml.QNode(rate, device), qml.QNode(fidelity, device)
    both = autograd.value_and_grad(lambda x: -fidelity(x) - 0.01 * qml.math.log(rate(x)))
    return lambda: both(qml.numpy.array([-0.6, 0.2, 0.4]))


def beside_mrmustard():
    """MrMustard needs an older NumPy, so it runs in the Python that MRMUSTARD_PYTHON names."""
    if not (python := os.environ.get("MRMUSTARD_PYTHON")):
        print("\nSet MRMUSTARD_PYTHON to a Python that has mrmustard==0.7.3, to time it too.")
        return
    (cost, _), ours = timed(design_step())
    command = [python, Path(__file__).with_name("mrmustard_step.py"), str(float(cost))]
    cutoff, theirs = json.loads(subprocess.check_output(command).splitlines()[-1])
    header("Job", "sf-ubs", "Peer", "Its time", "Ratio", "Target")
    peer = f"MrMustard, cutoff {cutoff}"
    row("a step of the design", seconds(ours), peer, seconds(theirs), *verdict(theirs / ours, 10))


def main(only):
    def clicks():
        return qml.expval(ubs.ClickProjector([1, 0, 1], wires=range(3)))

    def table():
        return qml.probs(wires=range(3))

    def likelihood(probabilities):
        return qml.math.sum(qml.math.log(probabilities))

    rows = {
        f"MESH, {kind}, {count} angles": (MOST_VALUES, kind, count, clicks)
        for count in (60, 600)
        for kind in KINDS
    }
    for kind in ("ideal", "mismatch"):
        rows[f"MESH, {kind}, likelihood of 64 patterns"] = MOST_VALUES, kind, 60, table, likelihood
    rows["MESH, Jacobian of 64 patterns"] = None, "ideal", 60, table, qml.math.real, qml.jacobian
    header("Job", "Value", "Gradient", "In values", "At most")
    for name, (most, *arguments) in rows.items():
        if only in name:
            value, gradient = costs(*arguments)
            target = f"{most}{', missed' * (gradient > most * value)}" if most else ""
            row(name, seconds(value), seconds(gradient), f"{gradient / value:.1f}", target)
    if only in "a step of the design":
        beside_mrmustard()
