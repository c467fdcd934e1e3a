"""Each of the paper's formulas against a route that does not share its method."""

import itertools
import math

import numpy as np
import pytest
import strawberryfields as sf
from circuits import fock_state_of, haar, random_steps, state_of, ubs_steps
from references import ladder_moment, loop_hafnian, permanent
from scipy.linalg import expm
from strawberryfields import ops

from sf_ubs import InvalidInputError, ResourceLimitError, paper

EXPANSIONS = [paper.expansion_probability, paper.faa_di_bruno_probability]


def photons_then(photons, *steps):
    return [(ops.Fock(n), mode) for mode, n in enumerate(photons)] + list(steps)


def general_gates(r, seed=0):
    """Mixing on both sides of the squeezers, so that S is a full matrix."""
    modes = list(range(len(r)))
    return [
        (ops.Interferometer(haar(len(r), seed)), modes),
        *((ops.Sgate(value), mode) for mode, value in enumerate(r)),
        (ops.Interferometer(haar(len(r), seed + 1)), modes),
    ]


def linear_coefficient(function, count, points=6, radius=0.02):
    """The coefficient of x₁x₂...x_count, by Cauchy's formula."""
    roots = np.exp(2j * np.pi * np.arange(points) / points)
    grid = radius * np.array(list(itertools.product(roots, repeat=count)))
    return np.mean([function(x) / x.prod() for x in grid])


def hafnian_for(G, pattern):
    indices = np.repeat(np.arange(len(G)), np.tile(pattern, 2))
    return loop_hafnian(G[np.ix_(indices, indices)]) / math.prod(map(math.factorial, pattern))


@pytest.mark.parametrize(
    "r",
    [
        (0.9, 0.5, 0.3, 0.1),
        (0.4, 0.4, 0.4, 0.4),
        (0.7, 0.7, 0, 0),
        (0.5, 0, 0, 0),
        (0, 0, 0, 0),
        (2.0, 0.3 + 1e-9, 0.3, 1e-9),
    ],
)
def test_bloch_messiah_factors_rebuild_the_circuit(r):
    state = state_of(4, *general_gates(r), (ops.Dgate(0.3, 0.2), 1))
    L, squeezings, R, d = paper.bloch_messiah(state)
    np.testing.assert_allclose(squeezings, r, atol=1e-13)
    np.testing.assert_allclose(d, [0, 0.3 * np.exp(0.2j), 0, 0], atol=1e-15)
    for factor in (L, R):
        np.testing.assert_allclose(factor @ factor.conj().T, np.eye(4), atol=1e-12)
    rebuilt = state_of(
        4,
        (ops.Interferometer(R), [0, 1, 2, 3]),
        *((ops.Sgate(value), mode) for mode, value in enumerate(squeezings)),
        (ops.Interferometer(L), [0, 1, 2, 3]),
    )
    np.testing.assert_allclose(rebuilt.symplectic, state.symplectic, atol=1e-12)


def test_changing_a_factor_leaves_the_state_alone():
    state = state_of(2, (ops.Fock(1), 0), (ops.BSgate(0.4), [0, 1]))
    for array in (*paper.bloch_messiah(state), *paper.normal_form(state)[:4]):
        array[...] = 7
    assert state.fock_prob([1, 0]) == pytest.approx(np.cos(0.4) ** 2, abs=1e-14)


@pytest.mark.parametrize("displaced", [False, True])
def test_normal_form_is_the_operator_of_the_fock_backend(displaced):
    gates = random_steps(3, 2, displaced=displaced)[2:]
    B, C, S, b, c = paper.normal_form(state_of(2, *gates))
    # Each factor only raises, keeps or lowers the photon number, so truncation spares low entries.
    size, lower = 6, np.diag(np.sqrt(np.arange(1, 6)), 1)
    a = np.array([np.kron(lower, np.eye(size)), np.kron(np.eye(size), lower)])
    up = a.transpose(0, 2, 1)
    values, vectors = np.linalg.eig(C)
    log_C = vectors * np.log(values) @ np.linalg.inv(vectors)

    def quadratic(left, matrix, right):
        return np.einsum("iab,ij,jbc->ac", left, matrix, right)

    T = c * (
        expm(quadratic(up, B / 2, up) + np.tensordot(b[:2], up, 1))
        @ expm(quadratic(up, log_C, a))
        @ expm(quadratic(a, S / 2, a) + np.tensordot(b[2:], a, 1))
    )
    inputs = [(0, 0), (1, 0), (1, 1), (0, 3)]
    ours = np.array([T.reshape([size] * 4)[:4, :4, i, j] for i, j in inputs])
    kets = np.array([fock_state_of(24, 2, *photons_then(n, *gates)).ket()[:4, :4] for n in inputs])
    phase = kets[0, 0, 0] / ours[0, 0, 0]
    np.testing.assert_allclose(ours * phase / abs(phase), kets, atol=1e-9)


def test_equation_1_holds_for_the_heisenberg_blocks_with_the_sign_of_V_reversed():
    state = state_of(3, *general_gates((0.6, 0.3, 0.1)))
    U, V = state.symplectic[:3, :3], -state.symplectic[:3, 3:]
    inverse, form = np.linalg.inv(U.conj().T), paper.normal_form(state)
    np.testing.assert_allclose(-inverse @ V.T, form.B, atol=1e-14)
    np.testing.assert_allclose(inverse, form.C, atol=1e-14)
    np.testing.assert_allclose(V.conj().T @ inverse, form.S, atol=1e-14)
    assert form.c == pytest.approx(abs(np.linalg.det(U)) ** -0.5, abs=1e-14)
    # T a T† has the blocks of the inverse matrix, and those give another operator.
    other = np.linalg.inv(state.symplectic)[:3, :3]
    assert np.abs(np.abs(np.linalg.inv(other.conj().T)) - np.abs(form.C)).max() > 0.1


@pytest.mark.parametrize("x", [(0.1, -0.08), (0.1j, 0.05 - 0.04j), (0, 0)])
def test_G_and_D_sum_the_probabilities_of_all_inputs(x):
    gates, pattern = general_gates((0.3, 0.1)), (2, 1)
    state = state_of(2, *gates)
    G, D = paper.generating_matrices(state, x)
    value = hafnian_for(G, pattern) / abs(np.linalg.det(state.symplectic[:2, :2]))
    value /= np.sqrt(np.linalg.det(D))
    # |<m|T|n>|² for every n at once, by running the inverse circuit on m.
    inverse = [
        (op.H if isinstance(op, ops.Gate) else ops.Interferometer(op.p[0].conj().T), where)
        for op, where in gates[::-1]
    ]
    probabilities = fock_state_of(30, 2, *photons_then(pattern, *inverse)).all_fock_probs()
    assert value == pytest.approx(np.polynomial.polynomial.polyval2d(*x, probabilities), abs=1e-13)
    assert value == pytest.approx(state.generating_function(x, pattern), abs=1e-13)


def test_D_is_diagonal_only_in_the_papers_layout():
    x = np.array([0.2, 0.5, 0.7])
    _, D = paper.generating_matrices(state_of(3, *ubs_steps(3, 2, r=0.4)), x)
    np.testing.assert_allclose(D, np.diag(1 - (x * np.tanh(0.4)) ** 2), atol=1e-15)
    _, D = paper.generating_matrices(state_of(3, *general_gates((0.8, 0.3, 0))), x)
    assert np.abs(D - np.diag(D.diagonal())).max() > 1e-3


@pytest.mark.parametrize("photons", [(1, 1, 1), (1, 0, 1), (2, 1, 1), (0, 0, 0), (0, 4, 0)])
def test_expansions_match_the_fock_backend(photons):
    # Gates on the ket keep the total photon number, except the squeezers, whose entries are exact.
    steps = photons_then(photons, *general_gates((0.5, 0.2, 0.35)))
    state, expected = state_of(3, *steps), fock_state_of(7, 3, *steps).all_fock_probs()
    for pattern in [(0, 0, 0), (1, 0, 0), (1, 1, 0), (1, 1, 1), (2, 0, 1), (1, 2, 1), (0, 2, 3)]:
        for expansion in EXPANSIONS:
            assert expansion(state, pattern) == pytest.approx(expected[pattern], abs=1e-14)


@pytest.mark.parametrize("expansion", EXPANSIONS)
def test_expansions_match_the_closed_form_for_six_photons(expansion):
    state = state_of(7, *photons_then([1] * 6, *general_gates(np.linspace(0.1, 0.9, 7))))
    pattern = [1, 1, 0, 1, 1, 1, 1]
    assert expansion(state, pattern) == pytest.approx(state.fock_prob(pattern), rel=1e-11)


@pytest.mark.parametrize("expansion", EXPANSIONS)
def test_the_diagonal_of_D_suffices_only_in_the_papers_layout(expansion):
    in_layout, pattern = state_of(5, *ubs_steps(5, 4)), [1, 0, 1, 1, 1]
    printed = expansion(in_layout, pattern, diagonal_only=True)
    assert printed == pytest.approx(in_layout.fock_prob(pattern), rel=1e-12)

    fourier = ops.Interferometer(np.fft.fft(np.eye(3)) / np.sqrt(3))
    steps = photons_then((1, 1, 1), (fourier, [0, 1, 2]), (ops.Sgate(0.5), 0))
    other, expected = state_of(3, *steps), fock_state_of(5, 3, *steps).fock_prob([1, 0, 0])
    assert expected == pytest.approx(0.0496463962, abs=1e-10)
    assert expansion(other, [1, 0, 0]) == pytest.approx(expected, abs=1e-14)
    assert expansion(other, [1, 0, 0], diagonal_only=True) == pytest.approx(0.0165487987, abs=1e-10)


def test_diagonal_only_is_equations_2_and_3_as_printed():
    state = state_of(4, *photons_then([1] * 4, *general_gates((0.9, 0.6, 0.2, 0))))
    U, V = state.symplectic[:4, :4], -state.symplectic[:4, 4:]
    inverse, pattern = np.linalg.inv(U), (1, 0, 1, 0)

    def printed(x):
        X = np.diag(x)
        D = np.diag(np.eye(4) - X @ (inverse @ V).conj() @ X @ (inverse @ V).T)
        inner = inverse.T @ np.diag(x / D) @ (inverse @ V).conj().T @ X @ inverse
        A = -V.conj() @ inverse + (inner + inner.T) / 2
        inner = inverse.conj().T @ np.diag(x / D) @ (inverse @ V).T @ X @ inverse.conj()
        A_star = -V @ inverse.conj() + (inner + inner.T) / 2
        B = inverse.conj().T @ np.diag(x / D) @ inverse
        G = np.block([[A_star, B], [B.T, A]])
        return hafnian_for(G, pattern) / abs(np.linalg.det(U)) / np.sqrt(D.prod())

    expected = linear_coefficient(printed, 4, radius=0.04)
    assert abs(expected - state.fock_prob(pattern)) > 1e-4
    for expansion in EXPANSIONS:
        assert expansion(state, pattern, diagonal_only=True) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("size", [2, 3, 4])
@pytest.mark.parametrize("diagonal_only", [False, True])
def test_hafnian_identity_is_the_derivative(size, diagonal_only):
    parts = np.random.default_rng(size).uniform(-0.5, 0.5, size=(2, size, size, 2)) @ [1, 1j]
    S, R = parts + parts.transpose(0, 2, 1)

    def function(x):
        D = np.eye(size) - np.diag(x) @ S @ np.diag(x) @ R
        return (D.diagonal().prod() if diagonal_only else np.linalg.det(D)) ** -0.5

    value = paper.hafnian_identity(S, R, diagonal_only=diagonal_only)
    assert value == pytest.approx(linear_coefficient(function, size), abs=1e-8)


@pytest.mark.parametrize("photons", [(1, 1, 1), (2, 0, 1), (0, 0, 0)])
def test_the_limit_without_squeezing(photons):
    steps = photons_then(photons, (ops.Interferometer(haar(3)), [0, 1, 2]))
    state, expected = state_of(3, *steps), fock_state_of(4, 3, *steps).all_fock_probs()
    for pattern in [(0, 0, 0), (1, 1, 1), (0, 3, 0), (1, 0, 2), (1, 1, 0)]:
        value = paper.scattershot_probability(photons, haar(3), pattern)
        assert value == pytest.approx(expected[pattern], abs=1e-14)
        assert value == pytest.approx(paper.expansion_probability(state, pattern), abs=1e-14)


def test_the_limit_without_photons():
    decibels = np.array([3.0, -5.0, 0.0])
    steps = [(ops.Sgate(r), mode) for mode, r in enumerate(decibels * np.log(10) / 20)]
    steps.append((ops.Interferometer(haar(3)), [0, 1, 2]))
    state, expected = state_of(3, *steps), fock_state_of(7, 3, *steps).all_fock_probs()
    for pattern in [(0, 0, 0), (1, 1, 0), (1, 1, 1), (0, 4, 0), (3, 1, 2)]:
        value = paper.gaussian_probability(decibels, haar(3), pattern)
        assert value == pytest.approx(expected[pattern], abs=1e-14)
        assert value == pytest.approx(paper.expansion_probability(state, pattern), abs=1e-14)


def test_in_the_papers_layout_N_to_N_is_a_damped_permanent():
    state, rows = state_of(6, *ubs_steps(6, 4, r=0.5)), [0, 2, 3, 5]
    expected = abs(permanent(haar(6)[rows, :4])) ** 2 / np.cosh(0.5) ** (6 + 2 * 4)
    for expansion in EXPANSIONS:
        assert expansion(state, [1, 0, 1, 1, 0, 1]) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("heralded", [False, True])
def test_moments_in_both_orders_match_ladder_operators(heralded):
    steps = random_steps(5, 2, lossy=True)
    if heralded:
        steps += [(ops.MeasureFock(select=1), 1), (ops.BSgate(0.5, 0.3), [0, 1])]
    state, dm = state_of(2, *steps), fock_state_of(22, 2, *steps).dm()
    lower = np.diag(np.sqrt(np.arange(1, 22)), 1)
    for create, annihilate in [((0, 0), (0, 0)), ((1, 0), (0, 2)), ((2, 1), (3, 1))]:
        normal = paper.moment(state, create, annihilate)
        assert normal == pytest.approx(ladder_moment(dm, create, annihilate), abs=1e-8)
        first, second = (
            np.linalg.matrix_power(lower, down) @ np.linalg.matrix_power(lower.T, up)
            for up, down in zip(create, annihilate)
        )
        antinormal = paper.moment(state, create, annihilate, order="antinormal")
        assert antinormal == pytest.approx(np.einsum("abcd,ba,dc", dm, first, second), abs=1e-8)


def test_antinormal_moments_are_equation_6():
    state = state_of(2, *photons_then((1, 1), *general_gates((0.5, 0.2))))
    gain = abs(np.linalg.det(state.symplectic[:2, :2]))

    def equation_6(x):
        G, D = paper.generating_matrices(state, x)
        G = G - np.roll(np.eye(4), 2, axis=1)
        # Over ξ = (a†, a): the derivatives in y pick the word a₀ a₀ a₀† a₁†.
        word = np.ix_(*[[2, 2, 0, 1]] * 2)
        front = gain * np.sqrt(np.linalg.det(G) * np.linalg.det(D))
        return loop_hafnian(-np.linalg.inv(G)[word]) / front

    value = paper.moment(state, [1, 1], [2, 0], order="antinormal")
    assert value == pytest.approx(linear_coefficient(equation_6, 2, points=12), abs=1e-10)


def test_a_high_antinormal_moment_of_a_fock_state():
    value = paper.moment(state_of(1, (ops.Fock(7), 0)), [30], [30], order="antinormal")
    assert value == pytest.approx(math.perm(37, 30), rel=1e-12)


def test_bad_input_is_refused():
    plain, lossy = state_of(2, *ubs_steps(2, 1)), state_of(2, *ubs_steps(2, 1, 0.5))
    displaced, bunched = state_of(1, (ops.Dgate(0.1), 0)), state_of(1, (ops.Fock(2), 0))
    stock = sf.Engine("gaussian").run(sf.Program(1)).state
    for message, call in {
        "'ubs' backend": lambda: paper.bloch_messiah(stock),
        "unitary circuit": lambda: paper.normal_form(lossy),
        "no displacement": lambda: paper.expansion_probability(displaced, [1]),
        "one entry for each": lambda: paper.generating_matrices(plain, [0.1]),
        "pole": lambda: paper.generating_matrices(plain, [1 / np.tanh(0.3454), 0]),
        "length 2": lambda: paper.faa_di_bruno_probability(plain, [1]),
        "as printed": lambda: paper.expansion_probability(bunched, [2], diagonal_only=True),
        "True or False": lambda: paper.expansion_probability(plain, [1, 0], diagonal_only="no"),
        "one shape": lambda: paper.hafnian_identity(np.eye(2), np.eye(4)),
        "Scale S": lambda: paper.hafnian_identity(*np.full((2, 2, 2), 1e200)),
        "not unitary": lambda: paper.scattershot_probability(1, np.ones((2, 2)), [1, 0]),
        "order must be": lambda: paper.moment(plain, [1, 0], [1, 0], order="symmetric"),
        "overflows": lambda: paper.moment(bunched, [200], [200], order="antinormal"),
    }.items():
        with pytest.raises(InvalidInputError, match=message):
            call()


def test_large_jobs_are_refused_before_they_start():
    state, ones = state_of(40, *ubs_steps(40, 30)), np.ones(40, int)
    for call in (
        lambda: paper.expansion_probability(state, ones),
        lambda: paper.faa_di_bruno_probability(state, 1000 * ones),
        lambda: paper.moment(state, ones, ones, order="antinormal"),
        lambda: paper.gaussian_probability(3, [[1]], [10**6]),
    ):
        with pytest.raises(ResourceLimitError, match="estimated"):
            call()
