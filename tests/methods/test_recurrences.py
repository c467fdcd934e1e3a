"""Whole arrays by the recurrences alone, against Wick's theorem in 800 bits and closed forms."""

import numpy as np
import pytest
from one_method import CIRCUITS, close, declined, only, simulated, state_and_reference
from references import balanced_beamsplitter_probability
from scipy.stats import binom

from sf_ubs._methods import recurrences

alone = only(recurrences.plan, also_for_heralds=False)


@pytest.mark.parametrize("name", CIRCUITS)
def test_density_matrices_and_tables(name):
    state, exact = state_and_reference(3, CIRCUITS[name])
    matrix = state.reduced_dm([0, 1], cutoff=3)
    for index in [(0, 0, 0, 0), (2, 0, 1, 1), (1, 2, 0, 1), (2, 2, 1, 1), (0, 1, 2, 0)]:
        assert matrix[index] == close(exact.element(index[::2], index[1::2], [0, 1]), 1e-15)
    table = state.all_fock_probs(cutoff=3)
    for pattern in [(0, 0, 0), (2, 1, 0), (1, 2, 0), (0, 1, 2)]:
        assert table[pattern] == close(exact.fock_prob(pattern), 1e-15)


def test_loss_makes_a_fock_state_binomial():
    state = simulated(1, [("Fock", [30], [0]), ("LossChannel", [0.6], [0])])
    assert state.all_fock_probs(cutoff=33) == close(binom.pmf(range(33), 30, 0.6), 1e-15)


def test_a_ket_whose_recurrence_loses_the_digits_of_a_double():
    steps = [("Fock", [18], [0]), ("Fock", [17], [1]), ("BSgate", [np.pi / 4, 0], [0, 1])]
    table = simulated(2, steps).all_fock_probs(cutoff=22)
    expected = [balanced_beamsplitter_probability(18, 17, out) for out in range(14, 22)]
    assert [table[out, 35 - out] for out in range(14, 22)] == close(expected)


def test_single_patterns_and_groups_are_declined():
    state = simulated(3, CIRCUITS["lossy"])
    with declined():
        state.fock_prob([1, 0, 1])
    with declined():
        state.probabilities([2], modes=[(0, 1)])
