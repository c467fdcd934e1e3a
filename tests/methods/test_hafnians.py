"""Loop hafnians alone, against Wick's theorem in 800 bits and closed forms."""

import math

import numpy as np
import pytest
from one_method import CIRCUITS, close, only, simulated, state_and_reference
from references import balanced_beamsplitter_probability

from sf_ubs._methods import hafnians

alone = only(hafnians.plan)


@pytest.mark.parametrize("name", CIRCUITS)
def test_counts_clicks_groups_and_elements(name):
    state, exact = state_and_reference(3, CIRCUITS[name])
    patterns = [[0, 0], [2, 1], [0, 3]]
    expected = [exact.fock_prob(pattern, [0, 1]) for pattern in patterns]
    assert state.herald_prob == close(exact.herald_prob)
    assert state.fock_probs(patterns, modes=[0, 1]) == close(expected)
    assert state.click_prob([1, 1], modes=[0, 1]) == close(exact.click_prob([1, 1], [0, 1]))
    assert state.probabilities([2], modes=[(0, 1)]) == close(exact.total_photon_prob(2, [0, 1]))
    assert state.reduced_dm([1], cutoff=3)[2, 0] == close(exact.element([2], [0], [1]), 1e-15)


def test_a_conserved_number_or_parity_gives_exact_zeros():
    assert not simulated(3, CIRCUITS["passive"]).fock_probs([[1, 1, 0], [2, 1, 1]]).any()
    assert not simulated(3, CIRCUITS["squeezed"]).fock_probs([[1, 1, 0], [2, 1, 1]]).any()


def test_bunched_photons_that_cancel_beyond_a_double():
    steps = [("Fock", [60], [0]), ("Fock", [50], [1]), ("BSgate", [np.pi / 4, 0], [0, 1])]
    expected = [balanced_beamsplitter_probability(60, 50, out) for out in (0, 31, 55)]
    assert simulated(2, steps).fock_probs([[0, 110], [31, 79], [55, 55]]) == close(expected)


def test_a_probability_below_the_range_of_a_double():
    state = simulated(1, [("Dgate", [1e-20, 0], [0])])
    assert state.probabilities([20], log=True) == close(40 * math.log(1e-20) - math.lgamma(21))
