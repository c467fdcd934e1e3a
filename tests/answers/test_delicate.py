"""Circuits on which double precision alone gives wrong numbers."""

import math
import pickle

import numpy as np
import pytest
from circuits import ops, state_of

import sf_ubs

SPLITTER = (ops.BSgate(), [0, 1])


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


def test_a_phase_scan_through_a_dark_port():
    for phase in 10.0 ** -np.arange(1, 17, 0.5):
        lossy = [(ops.Fock(1), 0), (ops.LossChannel(0.5), 0)]
        state = state_of(2, *lossy, SPLITTER, (ops.Rgate(phase), 0), SPLITTER)
        assert state.fock_prob([0, 0]) == close(0.5, 1e-13)
        assert state.fock_prob([0, 1]) == close(math.cos(phase / 2) ** 2 / 2, 1e-13)


def test_a_probability_behind_a_rare_click():
    source = [(ops.S2gate(1e-6), [1, 2]), (ops.BSgate(0.4), [1, 0])]
    after = [(ops.BSgate(np.pi / 4), [2, 1]), (ops.Sgate(2.7, 0.3), 1)]
    state = state_of(3, *source, (ops.MeasureThreshold(select=1), 0), *after)
    assert state.fock_prob([0, 1, 0]) == close(0.0011978556749, 1e-10)
    assert pickle.loads(pickle.dumps(state)).fock_prob([0, 1, 0]) == close(0.0011978556749, 1e-10)


def test_variances_behind_heralds():
    bright = [(ops.Coherent(1), 0), (ops.S2gate(5), [0, 1]), (ops.MeasureFock(select=3), 1)]
    # The signal holds 3 + k photons with weights x^k C(k + 3, 3) / k!, for x = 1 / cosh² r.
    k, x = np.arange(8), math.cosh(5) ** -2
    weights = np.array([x**n * math.comb(n + 3, 3) / math.factorial(n) for n in k])
    mean, square = weights @ k / weights.sum(), weights @ k**2 / weights.sum()
    assert state_of(2, *bright).mean_photon(0) == close((3 + mean, square - mean**2))
    assert square - mean**2 == close(0.000725937505)
    weak = state_of(2, (ops.S2gate(2e-3), [0, 1]), (ops.MeasureThreshold(select=1), 1))
    assert weak.mean_photon(0)[1] == close((math.sinh(2e-3) * math.cosh(2e-3)) ** 2)


def vanishing_photon(*between):
    mixers = [(ops.BSgate(*angles), [0, 1]) for angles in ((2, 0), (1, 1), (2.1, 0))]
    return [(ops.Fock(1), 0), *between, (ops.LossChannel(0.5), 1), *mixers]


def test_loss_on_an_empty_mode_takes_no_photon():
    state = state_of(2, *vanishing_photon())
    assert state.fock_prob([0, 0]) == 0
    assert state.is_pure
    with pytest.raises(sf_ubs.ImpossibleHeraldError):
        state_of(2, *vanishing_photon(), (ops.MeasureFock(select=[0, 0]), [0, 1]))


@pytest.mark.parametrize("tap", [1e-4, 1e-9, 1e-14, 1e-20])
def test_a_weak_tap_before_the_loss(tap):
    state = state_of(2, *vanishing_photon((ops.BSgate(tap), [0, 1])))
    assert state.fock_prob([0, 0]) == close(math.sin(tap) ** 2 / 2)


def test_a_nearly_dark_herald_leaves_a_normalised_state():
    photons = [(ops.Fock(1), 0), (ops.Fock(1), 1), (ops.BSgate(np.pi / 4 + 1e-9), [0, 1])]
    state = state_of(2, *photons, (ops.MeasureFock(select=1), 1))
    assert state.fock_prob([1, 0]) == close(1, 1e-10)
    assert state.all_fock_probs(cutoff=2)[1, 0] == close(1, 1e-10)
    assert state.mean_photon(0) == pytest.approx((1, 0), abs=1e-12)


def test_a_passive_channel_with_a_nearly_dark_row():
    channel = ops.PassiveChannel(np.array([[0.6, 0.8], [0.6e-9, 0.8e-9]]))
    squeezed = [(ops.Sgate(0.5), 0), (channel, [0, 1]), (ops.MeasureThreshold(select=1), 1)]
    tapped = [(ops.Sgate(0.5), 0), (ops.BSgate(-np.arctan(0.8 / 0.6)), [0, 1]), (ops.Vacuum(), 1)]
    tapped += [(ops.BSgate(1e-9), [0, 1]), squeezed[-1]]
    ours, expected = (state_of(2, *steps).all_fock_probs(cutoff=4) for steps in (squeezed, tapped))
    assert ours == pytest.approx(expected, abs=1e-12)


def test_a_circuit_too_long_to_fold_again_says_so(monkeypatch):
    monkeypatch.setattr("sf_ubs._model.record.MOST_REMEMBERED", 3)
    state = state_of(2, *vanishing_photon((ops.BSgate(1e-9), [0, 1])))
    assert state.fock_prob([1, 0]) + state.fock_prob([0, 1]) == close(1)
    with pytest.warns(UserWarning, match="fewer than nine right digits"):
        assert state.fock_prob([0, 0]) == close(5e-19, 1e-5)


def test_changing_a_matrix_later_changes_no_state():
    matrix = np.array([[0.6, 0.8], [-0.8, 0.6]], complex)
    steps = vanishing_photon((ops.BSgate(1e-9), [0, 1]))
    state = state_of(2, *steps, (ops.Interferometer(matrix), [0, 1]))
    matrix *= 0
    assert state.fock_prob([0, 0]) == close(5e-19)


def test_a_matrix_is_made_unitary_in_its_tiny_entries_too():
    """A weak tap takes one photon from the ket (−1, 1, 1), and so leaves (1, √2)."""
    U = np.array([[1j, 1e-17], [1e-17, 1]])
    steps = [(ops.Ket(np.array([-1, 1, 1]) / np.sqrt(3)), 1), (ops.Interferometer(U), [1, 0])]
    steps += [(ops.Sgate(1e-20), 1), (ops.BSgate(np.pi + 4e-10), [0, 1])]
    state = state_of(2, *steps, (ops.MeasureThreshold(select=1), 0))
    assert state.fock_prob([0, 0]) == pytest.approx(1 / 3, rel=1e-9)


def test_mixed_photons_that_cancel_behind_a_nearly_dark_herald():
    """The value is that of the property tests' reference."""
    weak, coherence = 1.2321493723923556e-10, 3.707146175131887e-10
    source = ops.DensityMatrix(np.array([[weak, coherence], [coherence, 0.9999999998767851]]))
    state = state_of(
        2,
        (source, 1),
        (source, 0),
        (ops.BSgate(0.7854460633974483, 0.0), [1, 0]),
        (sf_ubs.ops.Mismatch(0.9999999), 1),
        (ops.BSgate(np.pi, 0.0), [1, 0]),
        (ops.MeasureFock(select=1), 1),
        (ops.Interferometer(np.array([[1, 1], [1, -1]]) / np.sqrt(2)), [0, 1]),
        (ops.ThermalLossChannel(0.61, 1e-7), 0),
    )
    assert state.all_fock_probs(cutoff=3)[0, 1] == pytest.approx(0.49337613067561276, rel=1e-9)
