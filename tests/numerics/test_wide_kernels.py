"""The compiled kernels in one to four doubles, against mpmath."""

import itertools
import math

import gmpy2
import mpmath
import numpy as np
import pytest
import references
from circuits import haar
from thewalrus import quantum
from thewalrus.random import random_covariance

import sf_ubs
from sf_ubs import kernels
from sf_ubs._numerics.hafnian.dispatch import loop_hafnians
from sf_ubs._numerics.hafnian.polynomial import fill_polynomial, polynomial_cost
from sf_ubs._numerics.permanent.dispatch import repeated_permanents
from sf_ubs._numerics.precision.arithmetic import EXACT, with_bits
from sf_ubs._numerics.precision.packed import packed_precision
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.torontonian import dispatch

PRECISIONS = {limbs: packed_precision(with_bits(53 * limbs)) for limbs in (1, 2, 3, 4)}
each_width = pytest.mark.parametrize("precision", PRECISIONS.values(), ids=PRECISIONS)


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(90):
        yield


def click_sum(matrix, precision):
    sizes, excesses = np.ones(len(matrix) // 2, int), precision.zeros(len(matrix) // 2)
    return dispatch.click_sums(precision.array(matrix), sizes, excesses, 0, precision, Resources())


def complex_normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def exact(array):
    return np.vectorize(mpmath.mpc, [object])(array)


def distance(packed, expected, precision):
    """Return the distance of `expected` from the sum of one packed number's doubles."""
    real, imaginary = np.reshape(packed, 1).view(float).reshape(2, precision.limbs).tolist()
    return abs(mpmath.mpc(mpmath.fsum(real), mpmath.fsum(imaginary)) - expected)


def torontonian(matrix, loops):
    """Return the loop torontonian by its definition, for the order (x, p, x, p, ...)."""
    modes, total = len(matrix) // 2, 0
    for chosen in itertools.product((False, True), repeat=modes):
        rows, term = np.flatnonzero(np.repeat(chosen, 2)), 1
        if len(rows):
            block = mpmath.eye(len(rows)) - mpmath.matrix(matrix[np.ix_(rows, rows)].tolist())
            gamma = mpmath.matrix(loops[rows].tolist())
            exponent = (gamma.T * mpmath.lu_solve(block, gamma))[0] if loops.any() else 0
            term = mpmath.exp(exponent) / mpmath.sqrt(mpmath.det(block))
        total += (-1) ** (modes - sum(chosen)) * term
    return total


@each_width
def test_loop_hafnians_have_the_digits_of_their_doubles(precision):
    repeats = np.array([3, 1, 0, 4, 2, 1])
    matrix, loops = complex_normal(0, 6, 6), complex_normal(1, 6)
    matrix = matrix + matrix.T
    rows = np.arange(6).repeat(repeats)
    expected = references.loop_hafnian(exact(matrix[np.ix_(rows, rows)]), exact(loops[rows]))
    expected /= mpmath.sqrt(math.prod(map(math.factorial, repeats)))
    arrays = precision.array(matrix[None]), precision.array(loops[None])
    value = loop_hafnians(*arrays, repeats[None], precision, Resources())
    assert distance(value, expected, precision) < 1e3 * precision.rounding * abs(expected)


@each_width
def test_permanents_have_the_digits_of_their_doubles(precision):
    repeats = np.array([3, 1, 4, 2])
    matrix = complex_normal(2, 4, 10)
    expected = references.permanent(exact(matrix.repeat(repeats, axis=0)))
    value = repeated_permanents(precision.array(matrix[None]), repeats, precision, Resources())
    assert distance(value, expected, precision) < 1e3 * precision.rounding * abs(expected)


@each_width
@pytest.mark.parametrize(("strength", "shift"), [(0.8, 0), (1e-3, 0), (0.3, 0.5), (1e-4, 1e-2)])
def test_click_sums_stay_within_their_stated_error(precision, strength, shift):
    generator = np.random.default_rng(precision.limbs)
    matrix, loops = generator.normal(size=(12, 12)), shift * generator.normal(size=12)
    matrix = (matrix + matrix.T) * strength / np.linalg.norm(matrix + matrix.T, 2)
    found = click_sum(np.vstack((matrix, loops)), precision)
    assert distance(found.values, torontonian(matrix, loops), precision) < found.errors[0]
    assert found.errors[0] < 1e4 * precision.rounding


@pytest.mark.parametrize("counts", [[1], [3], [1, 1, 1, 1], [1, 2, 2], [1, 1, 3]])
def test_the_polynomial_of_a_loop_hafnian(counts):
    counts = np.array([0, *counts])
    matrix = complex_normal(3, 2 * len(counts), 2 * len(counts))
    degree = 2 * counts.sum()
    matrix = matrix + matrix.T
    rows = np.arange(2 * len(counts)).repeat(counts.repeat(2))
    found = np.zeros(degree + 1, complex)
    scratch = np.empty(int(polynomial_cost(counts, degree)[1]))
    noise = fill_polynomial(matrix, counts, found, scratch)
    for z in (0, 0.5, -1j, 2 + 1j):
        loops = (matrix[0] + z * matrix[1])[rows]
        expected = references.loop_hafnian(matrix[np.ix_(rows, rows)], loops)
        value = np.polyval(found[::-1], z) * math.prod(map(math.factorial, counts))
        assert value == pytest.approx(expected, rel=1e-11)
    assert noise < 1e-13 * np.abs(found).sum()


def in_either_basis(matrix, gamma):
    """Return the loop torontonian as in The Walrus, where mode j has the rows j and j + n."""
    modes, total = len(matrix) // 2, 0
    for chosen in itertools.product((False, True), repeat=modes):
        rows = np.flatnonzero(chosen * 2)
        block = np.eye(len(rows)) - matrix[np.ix_(rows, rows)]
        exponent = gamma[rows] @ np.linalg.inv(block) @ gamma[rows].conj() / 2
        total += (-1) ** (modes - sum(chosen)) * np.exp(exponent) / np.linalg.det(block) ** 0.5
    return total.real


@pytest.mark.parametrize("modes", [1, 3, 6])
def test_torontonians_of_real_and_of_complex_matrices(modes):
    np.random.seed(modes)
    covariance, g = random_covariance(modes), 0.3 * complex_normal(4, modes)
    ladder = np.eye(2 * modes) - np.linalg.inv(quantum.Qmat(covariance))
    real = np.eye(2 * modes) - 2 * np.linalg.inv(covariance + np.eye(2 * modes))
    for matrix, gamma in ((ladder, np.append(g, g.conj())), (real, np.append(g.real, g.imag))):
        expected = [in_either_basis(matrix, loops) for loops in (0 * gamma, gamma)]
        found = kernels.torontonian(matrix), kernels.loop_torontonian(matrix, gamma)
        assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("modes", "weakest"), [(4, 1e-30), (12, 1e-2), (14, 1e-3)])
def test_the_torontonian_of_weak_thermal_modes_keeps_its_digits(modes, weakest):
    entries = weakest * np.arange(1, modes + 1)
    expected = np.prod(entries / (1 - entries))
    found = kernels.torontonian(np.diag(np.tile(entries, 2)))
    assert found == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("limbs", [1, 2, 3])
@pytest.mark.parametrize(("diagonal", "shared"), [(2**-7, 2**-7), (0, 2**-11), (0.75, 2**-8)])
def test_the_errors_of_equal_modes_are_not_underrated(limbs, diagonal, shared):
    """In thermal light that is split evenly, every set of k modes has the same term."""
    modes = 18
    precision = PRECISIONS[limbs]
    matrix = np.kron(diagonal * np.eye(modes) + shared, np.eye(2))
    complement = 1 - mpmath.mpf(diagonal)
    terms = (
        (-1) ** k * math.comb(modes, k) / (complement ** (k - 1) * (complement - k * shared))
        for k in range(modes + 1)
    )
    expected = mpmath.fsum(terms)
    found = click_sum(np.pad(matrix, ((0, 1), (0, 0))), precision)
    assert distance(found.values, expected, precision) < 2 * found.errors[0]


def test_torontonians_of_nothing_and_of_vacuum():
    assert kernels.torontonian(np.zeros((0, 0))) == 1
    assert kernels.torontonian(np.diag([0.5, 0] * 40)) == 0


@pytest.mark.parametrize(
    ("matrix", "gamma", "message"),
    [
        (np.eye(3) / 2, np.zeros(3), "two rows for each mode"),
        (np.eye(2) / 2, np.zeros(4), "two rows for each mode"),
        (np.eye(2), np.zeros(2), "positive definite"),
        ([[0, 0.1], [0.2, 0]], np.zeros(2), "A is off by"),
        (np.zeros((2, 2)), [30, 30], "overflows .* gamma is 30"),
        (np.eye(2) / 2, [1j, 1j], "gamma is off by"),
    ],
)
def test_bad_torontonians(matrix, gamma, message):
    with pytest.raises(sf_ubs.InvalidInputError, match=message):
        kernels.loop_torontonian(matrix, gamma)


@pytest.mark.parametrize("copies", [4, 16, 45])
def test_a_permanent_uses_its_repeated_rows(copies):
    (a, b), (c, d) = exact(haar(2))
    terms = (
        math.comb(copies, k) ** 2 * (a * d) ** k * (b * c) ** (copies - k)
        for k in range(copies + 1)
    )
    expected = complex(math.factorial(copies) ** 2 * mpmath.fsum(terms))
    matrix = np.random.default_rng(0).permutation(np.kron(haar(2), np.ones((copies, copies))))
    assert kernels.permanent(matrix, max_seconds=1) == pytest.approx(expected, rel=1e-10)


def test_repeated_permanents_at_the_ends_of_the_range():
    assert kernels.permanent(np.ones((200, 200)) / 200) == pytest.approx(
        math.factorial(200) / 200**200, rel=1e-10, abs=0
    )
    assert kernels.permanent(np.kron([[1, 1], [1, -1]], np.ones((5, 5)))) == 0


@pytest.mark.parametrize(
    "values", [[2**60 + 1], [2**63 + 1, -1], [0.5, 2**55 + 1], np.array([2**62 + 1])]
)
def test_large_integers_keep_their_digits(values):
    with EXACT.working():
        assert [number.real for number in EXACT.array(values)] == [
            gmpy2.mpfr(v) for v in np.array(values, object)
        ]
