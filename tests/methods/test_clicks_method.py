"""Torontonians alone, against Gaussian overlaps in 800 bits and closed forms."""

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
    declined,
    only,
    simulated,
    state_and_reference,
)

from sf_ubs._methods import clicks, hafnians
from sf_ubs.detectors import Threshold

alone = only(clicks.plan)
GAUSSIAN = {
    "pure": SQUEEZING + MIXING,
    "displaced and lossy": SQUEEZING + DISPLACEMENT + MIXING + LOSS,
    "weak": [("Sgate", [1e-5, 0], [0]), ("Sgate", [2e-5, 1], [1]), *MIXING],
}


@pytest.mark.parametrize("name", GAUSSIAN)
def test_single_patterns(name):
    state, exact = state_and_reference(3, GAUSSIAN[name])
    for pattern in ([1, 0, 0], [0, 1, 1], [1, 1, 1]):
        assert state.click_prob(pattern) == close(exact.click_prob(pattern))


def test_all_patterns_at_once(monkeypatch):
    monkeypatch.delattr(hafnians, "doubled_formula")
    state, exact = state_and_reference(3, GAUSSIAN["displaced and lossy"])
    expected = [exact.click_prob(pattern) for pattern in itertools.product((0, 1), repeat=3)]
    assert state.all_probabilities(detector="threshold").ravel() == close(expected)


def test_a_click_as_a_herald():
    state, exact = state_and_reference(3, [*GAUSSIAN["pure"], ("MeasureThreshold", [1], [2])])
    assert state.click_prob([1, 0], modes=[0, 1]) == close(exact.click_prob([1, 0], [0, 1]))


def test_a_group_with_loss_and_dark_counts():
    state = simulated(2, [("S2gate", [0.6, 0], [0, 1])])
    detector = Threshold(efficiency=0.7, dark_counts=0.1)
    dark = np.exp(-0.1) / (np.cosh(0.6) ** 2 - 0.3**2 * np.sinh(0.6) ** 2)
    assert state.probabilities([1], modes=[(0, 1)], detector=detector) == close(1 - dark)


def test_photons_put_in_or_counted_are_declined():
    with declined():
        simulated(3, CIRCUITS["squeezed"]).click_prob([1, 1, 0])
    with declined():
        simulated(3, GAUSSIAN["pure"]).fock_prob([1, 1, 0])
