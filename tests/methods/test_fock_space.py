"""Dense inputs and many photons, against a large Fock space and against closed forms."""

import numpy as np
import pytest
from circuits import haar, ops, state_of
from one_method import close, simulated
from properties.dense_reference import Dense, wavefunctions
from references import balanced_beamsplitter_probability
from scipy.special import eval_laguerre
from scipy.stats import binom

GRID = np.linspace(-4, 4, 9)


def ket(*shape, seed=0):
    amplitudes = np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]
    return amplitudes / np.linalg.norm(amplitudes)


def mixture(size):
    return sum(np.outer(ket(size, seed=k), ket(size, seed=k).conj()) for k in range(3)) / 3


KETS = [("Ket", [ket(7)], [0]), ("Ket", [ket(6, seed=1)], [1])]
MIXED = [("DensityMatrix", [mixture(6)], [0]), ("Ket", [ket(4)], [1])]
SPLITTER = [("BSgate", [0.7, 0.3], [0, 1])]
LOSS = [("LossChannel", [0.8], [0]), ("LossChannel", [0.6], [1])]
ACTIVE = [("Sgate", [0.1, 0.4], [0]), ("Dgate", [0.2, 1.0], [1])]
CIRCUITS = {
    "joint ket": [("Ket", [ket(6, 7)], [0, 1]), *SPLITTER],
    "loss at the outputs": KETS + SPLITTER + LOSS,
    "loss at the inputs": KETS + LOSS + SPLITTER,
    "active": KETS + ACTIVE + SPLITTER + LOSS[:1],
    "active, with loss at the outputs": KETS + ACTIVE + SPLITTER + LOSS,
    "mixed": MIXED + SPLITTER + ACTIVE,
    "counted": [*KETS, *SPLITTER, *LOSS, ("MeasureFock", [2], [1])],
    "click": [*MIXED, *ACTIVE, *SPLITTER, ("MeasureThreshold", [1], [1])],
    "homodyne": [*MIXED, *SPLITTER, ("MeasureHomodyne", [0.3, 0.5], [1])],
    "grid states": [
        ("GKP", [[1.0, 0.3], 0.7], [0]),
        ("GKP", [[0.0, 0.0], 0.8], [1]),
        *SPLITTER,
        LOSS[0],
        ("MeasureHomodyne", [0.3, 0.5], [1]),
    ],
}


@pytest.mark.parametrize("name", CIRCUITS)
def test_arrays_moments_and_densities(name):
    state, F = simulated(2, CIRCUITS[name]), Dense(CIRCUITS[name]).F
    near = {"abs": 1e-10}
    matrix = np.einsum("abk,cdk->acbd", F[:8, :8], F[:8, :8].conj())
    assert state.dm(cutoff=8) == pytest.approx(matrix, **near)
    table = (abs(F) ** 2).sum(axis=2)
    assert state.all_fock_probs(cutoff=12) == pytest.approx(table[:12, :12], **near)
    n = np.arange(len(F))
    mean = table.sum(axis=1) @ n
    assert state.mean_photon(0) == pytest.approx((mean, table.sum(axis=1) @ n**2 - mean**2), **near)
    assert state.number_expectation([0, 1])[0] == pytest.approx(n @ table @ n, **near)
    assert state.parity_expectation([0]) == pytest.approx(table.sum(axis=1) @ (-1.0) ** n, **near)
    rows = F.reshape(len(F), -1)
    waves = np.array([wavefunctions(x) * np.exp(-0.4j * n) for x in GRID])
    assert state.marginal(0, GRID, 0.4) == pytest.approx((abs(waves @ rows) ** 2).sum(1), **near)
    # The Wigner function is the parity of the state that is moved to the origin.
    moved = Dense(
        [*CIRCUITS[name], ("Dgate", [-0.25, 0], [0]), ("Dgate", [0.15, np.pi / 2], [0])]
    ).F
    parity = (abs(moved) ** 2).sum(axis=(1, 2)) @ (-1.0) ** n
    assert state.wigner(0, [0.5, *GRID], [-0.3, *GRID])[0, 0] * 2 * np.pi == pytest.approx(
        parity, **near
    )


def test_a_hundred_photons_keep_their_digits():
    steps = (ops.Fock(50), 0), (ops.Fock(50), 1), (ops.BSgate(), [0, 1])
    table = state_of(2, *steps).all_fock_probs(cutoff=101)
    expected = [balanced_beamsplitter_probability(50, 50, out) for out in range(101)]
    assert np.fliplr(table).diagonal() == close(expected, 1e-15)
    lossy = state_of(1, (ops.Fock(100), 0), (ops.LossChannel(0.8), 0)).dm(cutoff=101)
    assert lossy == close(np.diag(binom.pmf(range(101), 100, 0.8)), 1e-15)


def test_strong_squeezing_of_a_long_ket_takes_more_digits():
    """The Wigner function of nearly |25> is squeezed with the state."""
    amplitudes = np.full(26, 1e-30)
    amplitudes[25] = 1
    state = state_of(1, (ops.Ket(amplitudes), 0), (ops.Sgate(0.8), 0))
    squares = (GRID * np.exp(0.8)) ** 2 + (GRID[:, None] * np.exp(-0.8)) ** 2
    expected = -np.exp(-squares / 2) * eval_laguerre(25, squares) / (2 * np.pi)
    assert state.wigner(0, GRID, GRID) == close(expected, 1e-13)
    plain = state_of(1, (ops.Fock(25), 0), (ops.Sgate(0.8), 0))
    patterns = np.arange(40)[:, None]
    assert state.all_fock_probs(cutoff=40) == close(plain.fock_probs(patterns), 1e-15)


def test_a_ket_of_four_modes_comes_back_through_the_inverse_interferometer():
    given, U, modes = ket(3, 2, 3, 2), haar(4), [0, 1, 2, 3]
    there = state_of(4, (ops.Ket(given), modes), (ops.Interferometer(U), modes)).ket(cutoff=7)
    back = state_of(4, (ops.Ket(there), modes), (ops.Interferometer(U.conj().T), modes))
    assert back.all_fock_probs(cutoff=3)[:, :2, :, :2] == close(abs(given) ** 2, 1e-14)


def test_the_moments_of_many_cats_add_up():
    """Even cats have no mean field, so a mode's mean is a weighted sum of theirs."""
    sizes, U = np.linspace(0.5, 2, 20), haar(20)
    cats = [(ops.Catstate(size), mode) for mode, size in enumerate(sizes)]
    state = state_of(20, *cats, (ops.Interferometer(U), list(range(20))))
    assert state.mean_photon(3)[0] == close(abs(U[3]) ** 2 @ (sizes**2 * np.tanh(sizes**2)))
