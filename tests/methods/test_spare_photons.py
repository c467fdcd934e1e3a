"""Clicks as sums over the spare photons alone, against Wick's theorem in 800 bits."""

import pytest
from circuits import haar
from one_method import close, declined, only, simulated, state_and_reference

from sf_ubs._methods import spare_photons
from sf_ubs.detectors import Threshold

alone = only(spare_photons.plan, also_for_heralds=False)
PHOTONS = [("Fock", [2], [0]), ("Fock", [1], [1]), ("Fock", [1], [2])]
PASSIVE = [*PHOTONS, ("Interferometer", [haar(4)], [0, 1, 2, 3])]


@pytest.mark.parametrize("transmission", [1, 0.6, 1 - 1e-9, 1e-9])
def test_a_spare_photon_is_bunched_or_lost(transmission):
    state, exact = state_and_reference(4, [*PASSIVE, ("LossChannel", [transmission], [0])])
    assert state.click_prob([1, 1, 0, 1]) == close(exact.click_prob([1, 1, 0, 1]))


def test_a_mode_that_is_not_read():
    state, exact = state_and_reference(4, PASSIVE)
    assert state.click_prob([1, 1, 1], modes=[0, 1, 3]) == close(
        exact.click_prob([1, 1, 1], [0, 1, 3])
    )


def test_a_counted_herald():
    state, exact = state_and_reference(4, [*PASSIVE, ("MeasureFock", [1], [3])])
    assert state.click_prob([1, 0, 1], modes=[0, 1, 2]) == close(exact.click_prob([1, 0, 1, 0]))


def test_squeezing_dark_counts_and_groups_are_declined():
    with declined():
        simulated(4, [*PASSIVE, ("Sgate", [0.1, 0], [0])]).click_prob([1, 1, 0, 1])
    state = simulated(4, PASSIVE)
    with declined():
        state.probabilities([1, 1, 0, 1], detector=Threshold(dark_counts=0.1))
    with declined():
        state.probabilities([1, 1, 1], modes=[(0, 1), 2, 3], detector="threshold")
