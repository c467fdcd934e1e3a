"""The reference of mixed circuits, against closed forms and against two other methods."""

import math

import numpy as np
import pytest
from circuits import LABORATORY_CASES, case_arguments
from dense_reference import Dense
from mixed_circuits import mixed_circuit
from mixed_reference import CLICKER, COUNTER, MixedReference

PHOTON = ("Fock", [1], [0])
BALANCED = ("BSgate", [math.pi / 4, 0.0], [0, 1])


def exactly(value):
    return pytest.approx(value, rel=1e-14, abs=1e-100)


def floats(values):
    return np.array(values, float)


def plain_step(name, arguments, modes):
    """A step of a case, with its arrays and complex numbers decoded."""
    if name == "InWavepacket":
        inner = plain_step(*arguments[0], modes)[:2]
        return name, [inner, *case_arguments(arguments[1:])], modes
    return name, case_arguments(arguments), modes


@pytest.mark.parametrize("case", LABORATORY_CASES, ids=lambda case: case["name"])
def test_known_answers(case):
    exact = MixedReference(case["modes"], [plain_step(*step) for step in case["steps"]], 50)
    for check in case["checks"][:1] + case["checks"][-2:]:
        if check["ask"] == "herald_prob":
            value = exact.herald_prob
        else:
            value = exact.probability(check["pattern"], check["modes"], check["detector"])
        assert float(value) == pytest.approx(check["value"], rel=check["rtol"], abs=1e-14)


def test_a_gkp_state_and_a_ket_against_dense_matrices():
    inputs = [("GKP", [[0.7, 0.4], 0.9, 1e-12], [0]), ("Ket", [[0.6, 0.8j]], [1])]
    steps = [*inputs, ("BSgate", [0.5, 0.3], [0, 1])]
    exact = MixedReference(2, steps, 50)
    dense = Dense([(inputs[0][0], inputs[0][1][:2], [0]), *steps[1:]])
    for ours, theirs in zip(exact.means_and_cov, dense.means_and_cov()):
        assert floats(ours) == pytest.approx(theirs, abs=1e-9)
    element = exact.elements([((2, 0), (0, 1))], [0, 1]).item()
    assert complex(element) == pytest.approx(dense.dm(3)[2, 0, 0, 1], abs=1e-9)
    assert float(exact.wigner(1, 0.3, -0.6)) == pytest.approx(dense.wigner(1, 0.3, -0.6), abs=1e-9)


@pytest.mark.parametrize(("a", "b"), [(1.0, 1e-10), (1e-4, 1e-9), (1e-12, 0.5)])
def test_a_displaced_odd_cat_near_its_node(a, b):
    exact = MixedReference(1, [("Catstate", [a, 0.0, 1.0], [0]), ("Dgate", [b, 0.0], [0])])
    empty = math.exp(-(b**2)) * math.sinh(a * b) ** 2 / math.sinh(a**2)
    assert float(exact.probability([0], [0], [COUNTER])) == exactly(empty)
    assert float(exact.fidelity_coherent([0.0])) == exactly(empty)
    assert float(exact.number_expectation([0])[0]) == exactly(a**2 / math.tanh(a**2) + b**2)
    assert float(exact.purity([0])) == exactly(1)


@pytest.mark.parametrize("dark", [1e-30, 1.5, 760.0])
def test_a_herald_with_dark_counts(dark):
    herald = ("Measure", [("Counting", {"dark_counts": dark}), 2], [1])
    exact = MixedReference(2, [PHOTON, BALANCED, herald])
    assert float(exact.probability([1], [0], [CLICKER])) == exactly(dark / (dark + 2))
    assert float(exact.purity([0])) == exactly((dark**2 + 4) / (dark + 2) ** 2)


def test_the_dip_of_mismatched_photons():
    steps = [PHOTON, ("Fock", [1], [1]), ("Mismatch", [0.8], [0]), BALANCED]
    means, products, covariance = MixedReference(2, steps).reading_moments([0, 1], [COUNTER] * 2)
    assert floats(means) == exactly([1, 1])
    assert float(products[0, 1]) == exactly(0.1)
    assert floats(covariance[0]) == exactly([0.9, -0.9])


def test_a_displaced_photon():
    alpha = 0.7 * np.exp(0.4j)
    exact = MixedReference(1, [PHOTON, ("Dgate", [0.7, 0.4], [0])])
    assert complex(exact.moment([0], [2])) == exactly(alpha**2)
    assert complex(*exact.elements([([1], [0])], [0])) == exactly(-0.51 * alpha * math.exp(-0.49))
    assert floats(exact.quad_expectation(0, 0.4)) == exactly([1.4, 3])
    assert float(exact.wigner(0, 2 * alpha.real, 2 * alpha.imag)) == exactly(-1 / (2 * math.pi))
    assert float(exact.parity_expectation([0])) == exactly((4 * 0.49 - 1) * math.exp(-0.98))
    assert float(exact.fidelity([0, 1], [0])) == exactly(0.51**2 * math.exp(-0.49))
    # x² + p² = 4n + 2.
    number = exact.poly_quad_expectation(np.eye(2) / 4, [0, 0], -0.5, 0.2)
    assert floats(number) == exactly([1.49, 3 * 0.49])


def test_a_circuit_can_be_pasted_back():
    for circuit in map(mixed_circuit, range(100)):
        assert eval(repr(circuit), {}) == circuit
