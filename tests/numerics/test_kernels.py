import math

import mpmath
import numpy as np
import pytest
import references

import sf_ubs
from sf_ubs import kernels
from sf_ubs._numerics.hafnian.dispatch import loop_hafnians
from sf_ubs._numerics.precision.arithmetic import with_bits
from sf_ubs._numerics.running.resources import Resources


def random_matrix(size, seed=0, symmetric=True):
    matrix = np.random.default_rng(seed).normal(size=(size, size, 2)) @ [1, 1j]
    return matrix + matrix.T if symmetric else matrix


def close(expected, rel=1e-12):
    return pytest.approx(complex(expected), rel=rel, abs=0)


@pytest.mark.parametrize("size", [*range(13), 15, 18])
def test_hafnians_match_their_definition(size):
    matrix = random_matrix(size, size)
    assert kernels.hafnian(matrix) == close(references.loop_hafnian(matrix))
    assert kernels.loop_hafnian(matrix) == close(references.loop_hafnian(matrix, matrix.diagonal()))


@pytest.mark.parametrize("size", range(14))
def test_permanent_matches_its_definition(size):
    matrix = random_matrix(size, size, symmetric=False)
    assert kernels.permanent(matrix) == close(references.permanent(matrix))


def test_large_sizes_match_closed_forms():
    vector = np.exp(1j * np.arange(32)) * np.linspace(0.5, 2, 32)
    matchings = math.prod(range(1, 32, 2))
    assert kernels.hafnian(np.outer(vector, vector)) == close(matchings * vector.prod())
    involutions = sum(math.comb(28, 2 * k) * math.prod(range(1, 2 * k, 2)) for k in range(15))
    assert kernels.loop_hafnian(np.ones((28, 28))) == close(involutions)
    assert kernels.permanent(np.ones((22, 22))) == close(math.factorial(22), 1e-11)


@pytest.mark.parametrize("function", [kernels.hafnian, kernels.loop_hafnian])
def test_a_small_memory_budget_splits_the_job_and_keeps_the_value(function):
    matrix = random_matrix(28)
    assert function(matrix, max_memory=1e6) == close(function(matrix), 1e-11)


def test_bad_scaling_loses_nothing():
    matrix = np.ones((8, 8))
    matrix[0, 1] = matrix[1, 0] = 1e6
    assert kernels.hafnian(matrix) == 15_000_090
    assert kernels.hafnian(np.full((8, 8), 1e-30)) == close(105e-120)
    scale = 10.0 ** np.tile([-100, 100], 6)
    matrix = random_matrix(12)
    assert kernels.hafnian(matrix * np.outer(scale, scale)) == close(kernels.hafnian(matrix))


@pytest.mark.parametrize("size", [8, 20])
def test_nearly_triangular_permanent(size):
    matrix = np.triu(np.ones((size, size)), 1) + 1e-6 * np.eye(size)
    assert kernels.permanent(matrix) == close(1e-6**size, 1e-9)
    assert kernels.permanent(np.triu(matrix, 1)) == 0


def test_permanent_with_repeated_rows():
    matrix = np.array([[1, 1], [1, -1]]).repeat([12, 12], axis=0).repeat([2, 22], axis=1)
    probability = references.balanced_beamsplitter_probability(12, 12, 2)
    factorials = math.prod(map(math.factorial, [12, 12, 2, 22]))
    assert kernels.permanent(matrix / np.sqrt(2)) ** 2 == close(probability * factorials, 1e-10)


def test_structure_makes_large_matrices_cheap():
    block, edges = random_matrix(10), random_matrix(18, symmetric=False)
    assert kernels.hafnian(np.kron(np.eye(12), block), max_seconds=1) == close(
        kernels.hafnian(block) ** 12
    )
    bipartite = np.block([[0 * edges, edges], [edges.T, 0 * edges]])
    assert kernels.hafnian(bipartite, max_seconds=0.01) == close(kernels.permanent(edges), 1e-10)


@pytest.mark.parametrize("bits", [53, 192])
@pytest.mark.parametrize("seed", range(12))
def test_repeated_indices_match_the_expanded_matrix(seed, bits):
    rng = np.random.default_rng(seed)
    matrix, loops = random_matrix(5, seed), random_matrix(5, seed)[0] * (seed % 2)
    repeats = rng.multinomial(rng.integers(1, 15), rng.dirichlet(np.ones(5)))
    indices = np.repeat(np.arange(5), repeats)
    with mpmath.workdps(40):
        rows = [[mpmath.mpc(entry) for entry in row] for row in matrix[np.ix_(indices, indices)]]
        expected = references.loop_hafnian(rows, [mpmath.mpc(entry) for entry in loops[indices]])
    precision = with_bits(bits)
    with precision.working():
        arrays = (precision.array(array[None]) for array in (matrix, loops))
        value = loop_hafnians(*arrays, repeats[None], precision, Resources())[0, 0]
    assert complex(value) * math.sqrt(math.prod(map(math.factorial, repeats))) == close(expected)


@pytest.mark.parametrize(
    ("function", "matrix", "message"),
    [
        (kernels.hafnian, [[0, 1], [2, 0]], "symmetric"),
        (kernels.hafnian, [[0, np.nan], [np.nan, 0]], "finite"),
        (kernels.permanent, np.ones((2, 3)), "square"),
        (kernels.permanent, "matrix", "number"),
        (kernels.hafnian, np.full((4, 4), 1e200), "overflows"),
    ],
)
def test_bad_matrices(function, matrix, message):
    with pytest.raises(sf_ubs.InvalidInputError, match=message):
        function(matrix)


@pytest.mark.parametrize("size", [100, 2200])
@pytest.mark.parametrize("function", [kernels.hafnian, kernels.permanent])
def test_hopeless_jobs_are_refused_with_an_estimate(function, size):
    with pytest.raises(sf_ubs.ResourceLimitError, match=r"estimated to take .* max_seconds=600"):
        function(np.ones((size, size)) + np.eye(size))
