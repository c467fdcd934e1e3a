"""Quadrature of the characteristic function alone, against Wick's theorem and closed forms."""

import numpy as np
import pytest
from circuits import haar, ops, state_of, ubs_steps
from one_method import CIRCUITS, close, declined, only, simulated, state_and_reference
from scipy.special import eval_laguerre
from scipy.stats import binom

from sf_ubs._methods import hafnians, listing, quadrature

alone = only(quadrature.plan)


@pytest.mark.parametrize("name", CIRCUITS)
def test_counts_clicks_parities_and_elements(name):
    state, exact = state_and_reference(3, CIRCUITS[name])
    assert state.herald_prob == close(exact.herald_prob)
    assert state.fock_prob([2], modes=[1]) == close(exact.fock_prob([2], [1]))
    assert state.click_prob([1], modes=[0]) == close(exact.click_prob([1], [0]))
    assert state.parity_expectation([0]) == close(exact.parity_expectation([0]))
    expected = [[exact.element([ket], [bra], [1]) for bra in range(3)] for ket in range(3)]
    assert state.reduced_dm([1], cutoff=3) == close(np.array(expected), 1e-13)


def test_two_modes_together():
    state, exact = state_and_reference(3, CIRCUITS["lossy"])
    assert state.reduced_dm([0, 1], cutoff=3)[2, 0, 0, 1] == close(
        exact.element([2, 0], [0, 1], [0, 1])
    )
    assert state.click_prob([1, 1], modes=[0, 1]) == close(exact.click_prob([1, 1], [0, 1]))
    assert state.parity_expectation([0, 1]) == close(exact.parity_expectation([0, 1]))


def test_sixty_photons_behind_a_splitter_are_binomial():
    state = simulated(2, [("Fock", [60], [0]), ("BSgate", [0.7, 0], [0, 1])])
    expected = binom.pmf([30, 35], 60, np.cos(0.7) ** 2)
    assert state.fock_probs([[30], [35]], modes=[0]) == close(expected)


def test_the_wigner_function_of_a_displaced_fock_state():
    experiment = simulated(1, [("Fock", [40], [0]), ("Dgate", [0.5, 1], [0])])._state.whole
    alphas = np.array([0, 0.3 - 1j, 4j, 6.5])
    squares = 4 * np.abs(alphas - 0.5 * np.exp(1j)) ** 2
    expected = np.exp(-squares / 2) * eval_laguerre(40, squares)
    assert quadrature.wigner_plan(experiment, alphas).run() == close(expected, 1e-13)


@pytest.mark.parametrize(
    ("modes", "steps", "pattern"),
    [
        (1, [("Fock", [1], [0]), ("Sgate", [1e-6, 0], [0])], [5]),
        (4, [("Fock", [1], [0]), ("Interferometer", [haar(4)], [0, 1, 2, 3])], [1, 0, 0, 0]),
        (1, [("Catstate", [1.0], [0])], [2]),
    ],
    ids=["a tiny result", "four modes", "a superposition"],
)
def test_what_is_declined(modes, steps, pattern):
    state = simulated(modes, steps)
    with declined():
        state.fock_prob(pattern)


def test_quadrature_agrees_with_hafnians(monkeypatch):
    steps = [*ubs_steps(9, 5, 0.8), (ops.Dgate(0.4, 1), 2), (ops.MeasureFock(select=1), 8)]

    def answers():
        state = state_of(9, *steps)
        return [
            state.herald_prob,
            state.fock_prob([2], modes=[2]),
            state.click_prob([1], modes=[2]),
        ]

    monkeypatch.setattr(listing, "METHODS", [hafnians.plan])
    expected = answers()
    monkeypatch.setattr(listing, "METHODS", [quadrature.plan])
    assert answers() == close(expected)
