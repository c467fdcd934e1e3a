"""The paper's power series alone, against Wick's theorem in 800 bits and closed forms."""

import numpy as np
import pytest
from one_method import CIRCUITS, close, only, simulated, state_and_reference
from references import balanced_beamsplitter_probability

from sf_ubs._errors import InvalidInputError
from sf_ubs._methods import power_series

alone = only(power_series.plan)


@pytest.mark.parametrize("name", CIRCUITS)
def test_probabilities(name):
    state, exact = state_and_reference(3, CIRCUITS[name])
    assert state.herald_prob == close(exact.herald_prob)
    for pattern in ([0, 0, 0], [2, 1, 0], [0, 3, 0], [1, 1, 0]):
        assert state.fock_prob(pattern) == close(exact.fock_prob(pattern))


def test_gaussian_light_needs_only_the_constant_term():
    state = simulated(2, [("S2gate", [0.5, 0], [0, 1])])
    assert state.fock_prob([3, 3]) == close(np.tanh(0.5) ** 6 / np.cosh(0.5) ** 2)


def test_bunched_photons():
    steps = [("Fock", [4], [0]), ("Fock", [3], [1]), ("BSgate", [np.pi / 4, 0], [0, 1])]
    assert simulated(2, steps).fock_prob([2, 5]) == close(
        balanced_beamsplitter_probability(4, 3, 2)
    )


def test_a_near_cancellation_in_high_precision():
    steps = [("Fock", [1], [0]), ("Fock", [1], [1]), ("BSgate", [np.pi / 4 + 1e-7, 0], [0, 1])]
    state, exact = state_and_reference(2, steps)
    assert state.fock_prob([1, 1]) == close(exact.fock_prob([1, 1]))


def test_groups_and_superpositions_are_refused():
    with pytest.raises(InvalidInputError, match="takes Fock and Gaussian inputs"):
        simulated(3, CIRCUITS["lossy"]).probabilities([2], modes=[(0, 1)])
    with pytest.raises(InvalidInputError, match="takes Fock and Gaussian inputs"):
        simulated(1, [("Catstate", [1.0], [0])]).fock_prob([2])
