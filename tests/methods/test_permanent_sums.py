"""Counts over groups as sums of permanents alone, against 800 bits and closed forms."""

import pytest
from circuits import haar, state_of
from one_method import close, declined, only, simulated, state_and_reference

from sf_ubs import ops
from sf_ubs._methods import permanent_sums

alone = only(permanent_sums.plan, also_for_heralds=False)
PHOTONS = [("Fock", [2], [0]), ("Fock", [1], [1]), ("Fock", [1], [2])]
PASSIVE = [*PHOTONS, ("Interferometer", [haar(4)], [0, 1, 2, 3])]


@pytest.mark.parametrize(
    "extra",
    [[], [("LossChannel", [0.6], [0]), ("LossChannel", [0.9], [2])], [("MeasureFock", [1], [3])]],
    ids=["a mode that is not read", "loss", "a herald"],
)
def test_a_group_is_the_sum_over_its_patterns(extra):
    state, exact = state_and_reference(4, PASSIVE + extra)
    readings = [[2, 1], [3, 0], [1, 2]]
    expected = [
        sum(exact.fock_prob([k, total - k, last], [0, 1, 2]) for k in range(total + 1))
        for total, last in readings
    ]
    assert state.probabilities(readings, modes=[(0, 1), 2]) == close(expected)


@pytest.mark.parametrize("mismatch", [0.6, 1e-5])
def test_the_hong_ou_mandel_dip_down_to_its_last_digits(mismatch):
    late = ops.InWavepacket(ops.Fock(1), [(1 - mismatch**2) ** 0.5, mismatch])
    state = state_of(2, (ops.Fock(1), 0), (late, 1), (ops.BSgate(), [0, 1]))
    assert state.fock_prob([1, 1]) == close(mismatch**2 / 2)


def test_squeezing_clicks_and_single_modes_are_declined():
    with declined():
        simulated(4, [*PASSIVE, ("Sgate", [0.1, 0], [0])]).probabilities([2], modes=[(0, 1)])
    state = simulated(4, PASSIVE)
    with declined():
        state.probabilities([1, 1], modes=[(0, 1), 2], detector="threshold")
    with declined():
        state.fock_prob([1, 1, 1, 1])
