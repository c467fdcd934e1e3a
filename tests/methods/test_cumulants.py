"""Moments from cumulants alone, against Wick's theorem in 800 bits and closed forms."""

import math

import numpy as np
import pytest
from one_method import CIRCUITS, close, declined, only, simulated, state_and_reference

from sf_ubs._methods import cumulants

alone = only(cumulants.plan, also_for_heralds=False)
UNHERALDED = [name for name in CIRCUITS if "herald" not in name]


@pytest.mark.parametrize("name", UNHERALDED)
def test_the_series(name):
    state, exact = state_and_reference(3, CIRCUITS[name])
    for orders in [([2, 1, 0], [0, 3, 0]), ([1, 1, 1], [1, 1, 1]), ([0, 0, 1], [2, 0, 0])]:
        assert state.moment(*orders) == close(exact.moment(*orders), 1e-15)


@pytest.mark.parametrize("name", UNHERALDED)
def test_words_of_four_operators(name):
    state, exact = state_and_reference(3, CIRCUITS[name])
    words = np.random.default_rng(0).integers(7, size=(12, 4))
    orders = [np.bincount(word, minlength=7) for word in words]
    expected = [exact.moment(order[3:6], order[:3]) for order in orders]
    source = cumulants.cumulants(state._state.whole)
    assert cumulants.word_moments(source, words) == close(expected, 1e-13)


def test_the_variance_of_a_quadratic_observable():
    state, exact = state_and_reference(3, CIRCUITS["lossy"])
    rng = np.random.default_rng(1)
    A, d = rng.normal(size=(6, 6)), rng.normal(size=6)
    expected = exact.poly_quad_expectation(A + A.T, d, 0.5, 0.0)
    assert state.poly_quad_expectation(A + A.T, d, 0.5) == close(expected)


def test_factorial_moments_of_a_thousand_lossy_photons():
    state = simulated(1, [("Fock", [1000], [0]), ("LossChannel", [0.3], [0])])
    assert state.moment([6], [6]) == close(math.perm(1000, 6) * 0.3**6)


def test_the_variance_of_bright_light_does_not_cancel():
    state = simulated(1, [("Fock", [2], [0]), ("Dgate", [1e7, 0], [0])])
    assert state.mean_photon(0) == close((1e14 + 2, 5e14))


def test_heralds_and_probabilities_are_declined():
    with declined():
        simulated(3, CIRCUITS["counted herald"]).moment([3, 0, 0], [0, 3, 0])
    with declined():
        simulated(3, CIRCUITS["lossy"]).fock_prob([1, 0, 1])
