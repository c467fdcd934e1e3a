"""The witness, against density matrices that are transposed index by index."""

import itertools
import tracemalloc
from functools import reduce

import numpy as np
import pytest
import strawberryfields as sf
from circuits import fock_state_of, haar, program, random_steps, state_of, ubs_steps
from strawberryfields import ops

from sf_ubs import InvalidInputError, ResourceLimitError, moment_negativity, paper, ubs_program


def reference_matrix(dm, party, *, antinormal=False):
    """tr(ρ^PT f† g), for a density matrix with interleaved axes."""
    modes, size = dm.ndim // 2, len(dm)
    for mode in party:
        dm = dm.swapaxes(2 * mode, 2 * mode + 1)
    ladder = np.diag(np.sqrt(np.arange(1, size)), -1 if antinormal else 1)
    monomials = [chosen for k in range(3) for chosen in itertools.combinations(range(modes), k)]

    def entry(f, g):
        factors = [
            (ladder.T if mode in f else np.eye(size)) @ (ladder if mode in g else np.eye(size))
            for mode in range(modes)
        ]
        return reduce(lambda rest, factor: np.tensordot(factor.T, rest, 2), factors, dm)

    return np.array([[entry(f, g) for g in monomials] for f in monomials])


def witness_of(matrix):
    values = np.linalg.eigvalsh(matrix)
    return np.log2(1 - 2 * values[values < 0].sum())


def test_the_papers_twelve_modes():
    unitary = np.kron([[1, 1j], [1j, 1]], np.eye(6)) / np.sqrt(2)
    state = sf.Engine("ubs").run(ubs_program([1, 1, 0, 0, 0, 0] * 2, 3, unitary)).state
    assert paper.shchukin_vogel_matrix(state, range(6)).shape == (79, 79)
    for party in (range(6), range(6, 12), {5, 4, 3, 2, 1, 0}):
        assert moment_negativity(state, party) == pytest.approx(4.0812183544, abs=1e-10)


def test_three_displaced_modes_match_the_fock_backend():
    steps = random_steps(2, 3, strength=0.04)
    state, dm = state_of(3, *steps), fock_state_of(12, 3, *steps).dm()
    for party in ([1], [2, 0]):
        expected = reference_matrix(dm, party)
        np.testing.assert_allclose(paper.shchukin_vogel_matrix(state, party), expected, atol=1e-8)
        assert moment_negativity(state, party) == pytest.approx(witness_of(expected), abs=1e-8)


@pytest.mark.parametrize("heralded", [False, True])
def test_noisy_and_heralded_states_match_the_fock_backend(heralded):
    steps = random_steps(5, 2, lossy=True)
    if heralded:
        steps.append((ops.MeasureFock(select=1), 1))
    steps += [(ops.S2gate(0.1, 0.4), [0, 1]), (ops.LossChannel(0.9), 0)]
    state, expected = state_of(2, *steps), reference_matrix(fock_state_of(22, 2, *steps).dm(), [0])
    np.testing.assert_allclose(paper.shchukin_vogel_matrix(state, [0]), expected, atol=1e-9)
    assert witness_of(expected) > 0.01
    assert moment_negativity(state, 0) == pytest.approx(witness_of(expected), abs=1e-9)


@pytest.mark.parametrize("r", [1e-9, 0.5, 3.0])
def test_two_mode_squeezing(r):
    # The negative eigenvalue is sinh² r − sinh r cosh r, so that 2𝒩 + 1 = 2 − exp(−2r).
    value = moment_negativity(state_of(2, (ops.S2gate(r, 0.7), [0, 1])), [1])
    assert value == pytest.approx(np.log1p(-np.expm1(-2 * r)) / np.log(2), rel=1e-9)


def test_separable_states_give_exactly_zero():
    everyone, bright = list(range(6)), [(ops.Coherent(1e4, 0.3), 0), (ops.Fock(1), 1)]
    local = [*ubs_steps(3, 2), (ops.Fock(2), 3), (ops.S2gate(0.8), [3, 4]), (ops.Dgate(2.0), 5)]
    there_and_back = [
        (ops.Interferometer(haar(6)), everyone),
        (ops.Interferometer(haar(6, 5)), everyone),
        (ops.Interferometer((haar(6, 5) @ haar(6)).conj().T), everyone),
    ]
    classical = [(ops.Thermal(3.0), 0), (ops.Coherent(2.0), 4), there_and_back[0]]
    for steps in ([], local, local + there_and_back, classical, bright):
        assert moment_negativity(state_of(6, *steps), [0, 1, 2]) == 0


def test_antinormal_moments_detect_nothing():
    steps = [(ops.Fock(1), 0), (ops.S2gate(0.3), [0, 1])]
    dm = fock_state_of(25, 2, *steps).dm()
    assert np.linalg.eigvalsh(reference_matrix(dm, [0], antinormal=True)).min() > 0
    assert moment_negativity(state_of(2, *steps), [0]) > 0.1


def test_a_state_of_some_modes_is_their_marginal():
    steps = [(ops.S2gate(0.5), [0, 2]), (ops.BSgate(0.3), [2, 1])]
    marginal = sf.Engine("ubs").run(program(3, *steps), modes=[0, 2]).state
    lossy = state_of(2, (ops.S2gate(0.5), [0, 1]), (ops.LossChannel(np.cos(0.3) ** 2), 1))
    assert moment_negativity(marginal, [0]) == pytest.approx(moment_negativity(lossy, [0]), 1e-12)


def test_forty_photons_in_forty_modes_need_little_memory():
    state = state_of(40, *ubs_steps(40, 40))
    tracemalloc.start()
    matrix = paper.shchukin_vogel_matrix(state, range(20))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.25e9
    assert np.trace(matrix[1:41, 1:41]) == pytest.approx(40 * (1 + 3 * np.sinh(0.3454) ** 2), 1e-12)


def test_bad_parties_and_hopeless_jobs_are_refused():
    state = state_of(2, (ops.S2gate(0.5), [0, 1]))
    for party in ([], [0, 1], None, [2], [0, 0], [0.5]):
        with pytest.raises(InvalidInputError, match="modes"):
            moment_negativity(state, party)
    with pytest.raises(InvalidInputError, match="too bright"):
        shifts = (ops.Dgate(1e5), 0), (ops.Dgate(1e5), 1)
        moment_negativity(state_of(2, (ops.S2gate(0.5), [0, 1]), *shifts), [0])
    with pytest.raises(ResourceLimitError, match="max_memory"):
        moment_negativity(state_of(12, *ubs_steps(12, 4), max_memory=1e5), [0])
