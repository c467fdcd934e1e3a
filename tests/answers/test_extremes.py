"""Tiny amplitudes, zeros, vast weights and bright light, against closed forms."""

import math

import numpy as np
import pytest
from circuits import state_of
from scipy.stats import binomtest, poisson

import sf_ubs
from sf_ubs import ops
from sf_ubs.detectors import Counting, Response

SPLITTER = (ops.BSgate(), [0, 1])
SHARED_PHOTON = (ops.Fock(1), 0), SPLITTER


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize("a, b", [(1, 1e-10), (1e-4, 1e-9), (2, 1e-14)])
def test_an_odd_cat_near_its_zero(a, b):
    state = state_of(1, (ops.Catstate(a, 0, 1), 0), (ops.Dgate(b), 0))
    assert state.fock_prob([0]) == close(
        math.exp(-b * b) * math.sinh(a * b) ** 2 / math.sinh(a * a)
    )


@pytest.mark.parametrize("a, x", [(1, 1e-10), (1e-4, 1e-9)])
def test_a_homodyne_herald_near_the_zero_of_an_odd_cat(a, x):
    state = state_of(2, (ops.Catstate(a, 0, 1), 0), (ops.MeasureHomodyne(0, select=x), 0))
    wavefunction = 2 * math.exp(-x * x / 4 - a * a) * math.sinh(a * x) / (2 * math.pi) ** 0.25
    assert state.herald_prob == close(wavefunction**2 / (-2 * math.expm1(-2 * a * a)))


def test_a_very_large_cat():
    assert state_of(1, (ops.Catstate(300), 0)).fidelity_coherent([300]) == close(0.5)


def test_a_small_overlap_of_two_states_keeps_its_digits():
    cat, laser = (state_of(1, (op, 0)) for op in (ops.Catstate(1.5, 0, 1), ops.Coherent(1e-7)))
    assert laser.fidelity(cat) == close(math.sinh(1.5e-7) ** 2 / math.sinh(2.25))


def test_the_variance_of_two_tiny_cats():
    """Each holds three photons with the chance a⁴/6, and else one."""
    cats = [(ops.Catstate(1e-9, 0, 1), mode) for mode in (0, 1)]
    means, covariance = state_of(2, *cats, SPLITTER).correlations(modes=[[0, 1]])
    assert means == close([2])
    # The variance is a difference of two numbers near 4, and has their absolute error.
    assert covariance[0, 0] == pytest.approx(4e-36 / 3, abs=1e-13)


def test_the_variance_of_a_ket_with_a_tiny_amplitude():
    assert state_of(1, (ops.Ket([(1 - 1e-14) ** 0.5, 1e-7]), 0)).mean_photon(0)[1] == close(1e-14)


@pytest.mark.parametrize(
    "dark, reading", [(400, 2), (745, 2), (760, 2), (5000, 2), (1e-100, 3), (1e-200, 3)]
)
def test_a_herald_with_very_many_or_very_few_dark_counts(dark, reading):
    """The photon stayed with the odds Poisson(reading) : Poisson(reading − 1)."""
    herald = ops.Measure(Counting(dark_counts=dark), select=reading)
    state, stayed = state_of(2, *SHARED_PHOTON, (herald, 1)), dark / (dark + reading)
    assert state.fock_prob([1, 0]) == close(stayed)
    assert state.purity([0]) == close(stayed**2 + (1 - stayed) ** 2)
    assert state.mean_photon(0)[0] == pytest.approx(stayed, rel=1e-9, abs=1e-30)
    assert binomtest(state.sample(2000, seed=0)[:, 0].sum(), 2000, stayed).pvalue > 1e-3


def test_other_detectors_with_very_many_dark_counts():
    for detector in Counting(dark_counts=800, saturation=3), Response(np.eye(4), dark_counts=800):
        state = state_of(2, *SHARED_PHOTON, (ops.Measure(detector, select=2), 1))
        assert state.fock_prob([1, 0]) == close(800 / 802)
        logs = state_of(2, *SHARED_PHOTON).probabilities(
            [[1], [2]], modes=[0], detector=detector, log=True
        )
        assert logs == close(poisson.logpmf([1, 2], 800) + np.log((1 + np.array([1, 2]) / 800) / 2))


def test_an_array_behind_a_heterodyne_herald_on_a_tiny_cat():
    state = state_of(
        2,
        (ops.Catstate(1e-8, 0, 1), 0),
        (ops.Squeezed(0.7, 2.06), 1),
        (ops.BSgate(1e-6, 1e-7), [1, 0]),
        (ops.MeasureHeterodyne(select=0.13 + 0.765j), 0),
    )
    assert state.all_fock_probs(cutoff=2)[0, 0] == close(0.79670545999, 1e-10)


@pytest.mark.parametrize("amplitude", [1e3, 1e5])
def test_a_homodyne_herald_on_very_bright_light(amplitude):
    """What is left is D(β) (x |0> + |1>), where x is the reading less its mean."""
    beta, x = amplitude / math.sqrt(2), 0.5
    bright = (ops.Fock(1), 0), (ops.Dgate(amplitude), 0), SPLITTER
    state = state_of(2, *bright, (ops.MeasureHomodyne(0, select=2 * beta + x), 1))
    assert state.mean_photon(0)[0] == close(beta**2 + (2 * beta * x + 1) / (1 + x * x))
    assert state.click_prob([1], modes=[0]) == close(1)


def test_a_square_density_matrix_is_read_in_the_only_order_that_makes_it_a_state():
    ket = np.array([1, 0, 0, 4e-4]) / math.hypot(1, 4e-4)
    usual = np.outer(ket, ket)
    reshaped = usual.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
    for matrix in usual, reshaped:
        state = state_of(2, (ops.DensityMatrix(matrix), [0, 1]))
        assert state.fock_prob([0, 1]) == 0
        assert state.fock_prob([1, 1]) == close(ket[3] ** 2)


def test_a_square_density_matrix_that_is_a_state_in_both_orders_is_refused():
    matrix = np.diag([0.9999, 0, 0, 0.0])
    matrix[0, 3] = matrix[3, 0] = 1e-4
    with pytest.raises(sf_ubs.InvalidInputError, match="a state in two ways"):
        state_of(2, (ops.DensityMatrix(matrix), [0, 1]))


def test_the_covariance_that_vanishes_by_symmetry_in_a_gkp_state():
    cov = state_of(1, (ops.GKP(epsilon=0.1), 0)).cov()
    assert abs(cov[0, 1]) < 1e-14 * math.sqrt(cov[0, 0] * cov[1, 1])


@pytest.mark.parametrize(
    "steps, ket",
    [
        ([*SHARED_PHOTON, (ops.MeasureThreshold(select=1), 1)], [1, 0]),
        ([(ops.Fock(1), 0), (ops.LossChannel(0), 0)], [1, 0]),
        ([(ops.DensityMatrix(np.outer([0.6, 0.8j], [0.6, -0.8j])), 0)], [0.6, 0.8]),
        ([(ops.Ket(np.outer([0.6, 0.8], [0.8, 0.6])), [0, 1]), (ops.Vacuum(), 1)], [0.6, 0.8]),
    ],
)
def test_a_state_can_be_pure_although_something_went_unseen(steps, ket):
    state = state_of(2, *steps)
    assert state.is_pure
    assert abs(state.ket(cutoff=2)[:, 0]) == pytest.approx(ket, abs=1e-12)


def test_a_nearly_pure_state_is_not_pure():
    assert not state_of(1, (ops.Fock(1), 0), (ops.LossChannel(1 - 1e-14), 0)).is_pure


def test_a_group_keeps_its_relative_accuracy_when_one_of_its_modes_is_dark():
    """Two of the cat's photons are seen only if it holds three, which has the chance a⁴/6."""
    state = state_of(2, (ops.Catstate(1e-6, 0, 1), 1))
    table = state.all_probabilities(modes=[[0, 1]], detector=Counting(efficiency=1e-8), cutoff=3)
    assert table[2] == close(3e-16 * (1 - 1e-8) * 1e-24 / 6)


def test_a_mean_that_vanishes_beside_a_bright_one():
    state = state_of(1, (ops.Catstate(1.2), 0), (ops.Dgate(1e4), 0))
    assert state.means() == pytest.approx([2e4, 0], rel=1e-15, abs=1e-14)
