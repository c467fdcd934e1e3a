"""The chances that groups and pairs of groups stay dark, against 800 bits and closed forms."""

import itertools

import numpy as np
import pytest
from one_method import (
    CIRCUITS,
    DISPLACEMENT,
    LOSS,
    MIXING,
    SQUEEZING,
    close,
    simulated,
    state_and_reference,
)

from sf_ubs._methods import click_pairs
from sf_ubs._numerics.running.resources import Resources


def log_darkness(state, groups):
    return click_pairs.log_darkness(state._state.whole, groups, Resources())


@pytest.mark.parametrize("groups", [[(0,), (1,), (2,)], [(1,), (2, 0)]])
@pytest.mark.parametrize("extra", [[], DISPLACEMENT, DISPLACEMENT + LOSS])
def test_groups_of_any_size(extra, groups):
    state, exact = state_and_reference(3, SQUEEZING + MIXING + extra)

    def log_dark(modes):
        return np.log(exact.fock_prob([0] * len(modes), modes))

    logs, excess = log_darkness(state, groups)
    assert logs == close([log_dark(group) for group in groups])
    for i, j in itertools.permutations(range(len(groups)), 2):
        assert excess[i, j] == close(log_dark(groups[i] + groups[j]) - logs[i] - logs[j])


@pytest.mark.parametrize("r", [1e-12, 1e-4, 5.0])
def test_weak_and_bright_pairs_keep_their_digits(r):
    logs, excess = log_darkness(simulated(2, [("S2gate", [r, 0.4], [0, 1])]), [(0,), (1,)])
    expected = np.log1p(np.sinh(r) ** 2)
    assert logs == close([-expected] * 2)
    assert excess[0, 1] == close(expected)


def test_coherent_light_has_no_correlations():
    state = simulated(2, [("Dgate", [30, 0], [0]), ("BSgate", [0.3, 1], [0, 1])])
    logs, excess = log_darkness(state, [(0,), (1,)])
    assert logs == close([-900 * np.cos(0.3) ** 2, -900 * np.sin(0.3) ** 2])
    assert not excess.any()


@pytest.mark.parametrize("steps", [CIRCUITS["passive"], [*SQUEEZING, ("MeasureFock", [1], [2])]])
def test_photons_and_heralds_are_declined(steps):
    assert not click_pairs.applies_to(simulated(3, steps)._state.whole)
