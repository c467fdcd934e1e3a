"""The reference itself, against closed forms and against cases from another method."""

import math

import numpy as np
import pytest
from circuits import CASES, case_arguments
from delicate_circuits import delicate_circuit
from exact_reference import Reference

PHOTON = ("Fock", [1], [0])
BALANCED = ("BSgate", [math.pi / 4, 0.0], [0, 1])


def exactly(value):
    return pytest.approx(value, rel=1e-14, abs=1e-200)


@pytest.mark.parametrize(
    "name", ["every gate", "thermal noise", "lossy chip as one matrix", "mode replaced mid-circuit"]
)
def test_known_answers(name):
    case = next(case for case in CASES if case["name"] == name)
    steps = [(op, case_arguments(arguments), modes) for op, arguments, modes in case["steps"]]
    exact = Reference(case["modes"], steps)
    for check in case["checks"]:
        value = getattr(exact, check["ask"])(check["pattern"], check.get("modes"))
        assert value == pytest.approx(check["value"], rel=check["rtol"], abs=0)


def test_a_lossy_photon_near_a_dark_fringe():
    phi = 3e-8
    steps = [PHOTON, ("LossChannel", [0.5], [0]), BALANCED, ("Rgate", [phi], [0]), BALANCED]
    exact = Reference(2, steps)
    assert exact.fock_prob([0, 0]) == exactly(0.5)
    assert exact.click_prob([1], [0]) == exactly(math.sin(phi / 2) ** 2 / 2)
    assert exact.fock_prob([1, 1]) == exactly(0)
    assert exact.impurity() == exactly(0.5)


def test_a_right_angle_is_exact_and_half_of_it_is_not():
    swap = [PHOTON, ("BSgate", [math.pi / 2, 0.0], [0, 1])]
    assert Reference(2, swap).fock_prob([1, 0]) == exactly(0)
    assert 1e-33 < Reference(2, swap, nudge=1).fock_prob([1, 0]) < 1e-29
    pair = Reference(2, [PHOTON, ("Fock", [1], [1]), BALANCED])
    assert pair.fock_prob([1, 1]) == exactly(math.cos(math.pi / 2) ** 2)


def test_a_click_on_a_weak_pair_source():
    r = 1e-6
    exact = Reference(2, [("S2gate", [r, 0.3], [0, 1]), ("MeasureThreshold", [1], [1])])
    ratio = math.tanh(r) ** 2
    assert exact.herald_prob == exactly(ratio)
    assert exact.fock_prob([2, 0]) == exactly((1 - ratio) * ratio)
    assert exact.impurity() == exactly(2 * ratio / (1 + ratio))
    assert exact.number_expectation([0]) == exactly((1 / (1 - ratio), ratio / (1 - ratio) ** 2))


def test_a_displaced_photon():
    alpha = 0.7 * np.exp(0.4j)
    exact = Reference(1, [PHOTON, ("Dgate", [0.7, 0.4], [0])])
    assert exact.impurity() == exactly(0)
    assert exact.moment([0], [2]) == exactly(alpha**2)
    assert exact.element([1], [0]) == exactly(-0.51 * alpha * math.exp(-0.49))
    assert exact.quad_expectation(0, 0.4) == exactly((1.4, 3))
    assert exact.wigner(0, 2 * alpha.real, 2 * alpha.imag) == exactly(-1 / (2 * math.pi))
    assert exact.fidelity_coherent([alpha + 1]) == exactly(math.exp(-1))
    # x² + p² = 4n + 2.
    mean, variance = exact.poly_quad_expectation(np.eye(2) / 4, [0, 0], -0.5, 0.2)
    assert (mean, variance) == exactly((1.49, 3 * 0.49))


def test_the_generating_function_of_loss():
    exact = Reference(1, [PHOTON, ("LossChannel", [0.25], [0])])
    assert exact.generating_function([-0.5], [1]) == exactly(-0.125 / 1.375**2)


def test_matrices_stand_for_physical_ones():
    typed = [[0.70710678, -0.70710678], [0.70710678, 0.70710678]]
    too_large = (np.array(typed) * (1 + 1e-8)).tolist()
    for step in ("Interferometer", [typed], [0, 1]), ("PassiveChannel", [too_large], [0, 1]):
        assert Reference(2, [PHOTON, ("Fock", [1], [1]), step]).fock_prob([1, 1]) == exactly(0)
    too_narrow = [[4.0, 0.0], [0.0, 0.25 - 1e-16]]
    assert Reference(1, [("Gaussian", [too_narrow, [0, 0]], [0])]).impurity() == exactly(0)


def test_a_circuit_can_be_pasted_back():
    for circuit in map(delicate_circuit, range(100)):
        assert eval(repr(circuit), {}) == circuit
