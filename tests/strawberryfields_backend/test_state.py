"""The methods of BaseState, against the Fock backend."""

import numpy as np
import pytest
import references
import strawberryfields as sf
from circuits import fock_state_of, haar, ops, program, random_steps, state_of, ubs_steps

import sf_ubs

CUTOFF = 18
TAP = (ops.BSgate(0.4, 0.3), [1, 2])
CIRCUITS = {
    "pure": (2, random_steps(0, 2)),
    "lossy": (2, random_steps(1, 2, lossy=True)),
    "heralded": (3, [*random_steps(2, 3), TAP, (ops.MeasureFock(select=1), 2), (ops.Del, 2)]),
}


@pytest.fixture(
    scope="module", params=[(name, hbar) for name in CIRCUITS for hbar in (2, 0.7)][:5], ids=str
)
def states(request):
    name, hbar = request.param
    modes, steps = CIRCUITS[name]
    cutoff = CUTOFF if modes == 2 else 14
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sf, "hbar", hbar)
        return state_of(modes, *steps, cutoff_dim=cutoff), fock_state_of(cutoff, modes, *steps)


def near(expected, tolerance=2e-6):
    return pytest.approx(expected, abs=tolerance)


def test_arrays(states):
    ours, fock = states
    assert np.abs(ours.dm() - fock.dm())[:6, :6, :6, :6].max() < 1e-6
    assert ours.dm().shape == fock.dm().shape
    assert ours.all_fock_probs() == near(fock.all_fock_probs())
    assert ours.reduced_dm(1, cutoff=5) == near(fock.reduced_dm(1)[:5, :5])
    assert ours.reduced_dm([1, 0], cutoff=4) == near(ours.dm(cutoff=4).transpose(2, 3, 0, 1), 1e-14)
    assert ours.trace() == 1
    assert ours.trace(cutoff=3) == near(fock.all_fock_probs()[:3, :3].sum())
    if ours.is_pure:
        ket = ours.ket(cutoff=5)
        assert np.einsum("ab,cd->acbd", ket, ket.conj()) == near(fock.dm()[:5, :5, :5, :5])
    else:
        assert ours.ket() is None


def test_expectations(states):
    ours, fock = states
    assert ours.mean_photon(1) == near(fock.mean_photon(1), 1e-4)
    assert ours.number_expectation([0, 1]) == near(fock.number_expectation([0, 1]), 1e-3)
    for modes in ([0], [0, 1]):
        assert ours.parity_expectation(modes) == near(fock.parity_expectation(modes))
    assert ours.quad_expectation(0, 0.4) == near(fock.quad_expectation(0, 0.4), 1e-4)
    for create, annihilate in [
        ([1, 0], [0, 1]),
        ([0, 2], [1, 0]),
        ([1, 1], [2, 0]),
        ([0, 0], [0, 0]),
    ]:
        assert ours.moment(create, annihilate) == near(
            references.ladder_moment(fock.dm(), create, annihilate), 1e-4
        )


def test_quadratic_polynomial(states):
    ours, fock = states
    rng = np.random.default_rng(0)
    A, d, phi, size = rng.normal(size=(4, 4)), rng.normal(size=4), 0.3, fock.cutoff_dim
    lower = np.diag(np.sqrt(np.arange(1, size)), 1) * np.exp(-1j * phi) * np.sqrt(fock.hbar / 2)
    both = [np.kron(lower, np.eye(size)), np.kron(np.eye(size), lower)]
    r = np.array([a + a.conj().T for a in both] + [-1j * (a - a.conj().T) for a in both])
    operator = (
        (r @ np.tensordot(A + A.T, r, 1)).sum(axis=0)
        + np.tensordot(d, r, 1)
        + 0.5 * np.eye(size**2)
    )
    dm = fock.dm().transpose(0, 2, 1, 3).reshape(size**2, -1)
    mean = np.trace(dm @ operator).real
    expected = mean, np.trace(dm @ operator @ operator).real - mean**2
    assert ours.poly_quad_expectation(A + A.T, d, 0.5, phi) == pytest.approx(expected, rel=1e-4)


def test_phase_space(states):
    ours, fock = states
    x, p = np.linspace(-3, 3, 7), np.linspace(-2, 2.5, 5)
    assert ours.wigner(1, x, p) == near(fock.wigner(1, x, p), 1e-4)
    all_p = np.linspace(-9, 9, 181)
    assert ours.x_quad_values(0, x, x) == near(fock.x_quad_values(0, x, all_p), 1e-4)
    assert ours.fidelity_vacuum() == near(fock.fidelity_vacuum())
    assert ours.fidelity_coherent([0.3j, 0.5]) == near(fock.fidelity_coherent([0.3j, 0.5]))
    other = np.pad([0.6, 0.8j], (0, fock.cutoff_dim - 2))
    assert ours.fidelity(other, 0) == near((other.conj() @ fock.reduced_dm(0) @ other).real)


def test_quadratic_polynomial_has_the_stock_rotation():
    steps = [(ops.DisplacedSqueezed(0.5, 0.3, 0.2, 0.9), 0)]
    arguments = np.array([[1, 0.3], [0.3, -0.5]]), np.array([0.2, 0.7]), 0.1, 0.6
    expected = fock_state_of(30, 1, *steps).poly_quad_expectation(*arguments)
    assert state_of(1, *steps).poly_quad_expectation(*arguments) == near(expected)


def test_ket_has_the_fock_backends_phase_in_the_papers_layout():
    steps = ubs_steps(3, 2, r=0.1)
    expected = fock_state_of(14, 3, *steps).ket()[:4, :4, :4]
    assert state_of(3, *steps).ket(cutoff=4) == near(expected, 1e-12)


def test_arrays_entry_by_entry_when_the_recurrence_does_not_fit():
    steps = [
        *((ops.Fock(2), mode) for mode in range(4)),
        (ops.Interferometer(haar(4)), [0, 1, 2, 3]),
    ]
    roomy, tight = state_of(4, *steps), state_of(4, *steps, max_memory=4e5)
    assert tight.ket(cutoff=4) == near(roomy.ket(cutoff=4), 1e-14)
    assert tight.reduced_dm([2, 0], cutoff=2) == near(roomy.reduced_dm([2, 0], cutoff=2), 1e-14)


def test_no_entry_depends_on_the_cutoff():
    state = state_of(2, *random_steps(3, 2, lossy=True, strength=1))
    assert state.dm(cutoff=2) == near(state.dm(cutoff=7)[:2, :2, :2, :2], 1e-14)
    assert state.all_fock_probs(cutoff=1).item() == near(state.fock_prob([0, 0], cutoff=1), 1e-14)
    with pytest.raises(sf_ubs.InvalidInputError, match="cutoff"):
        state.dm()


def test_click_heralded_arrays_are_a_mixture_of_counted_ones():
    source = [(ops.S2gate(1e-4), [0, 1]), (ops.Sgate(0.2), 0)]
    clicked = state_of(2, *source, (ops.MeasureThreshold(select=1), 1))
    counted = [state_of(2, *source, (ops.MeasureFock(select=n), 1)) for n in (1, 2)]
    x = np.linspace(-1, 1, 3)
    asks = [
        lambda s: s.reduced_dm(0, cutoff=4),
        lambda s: s.wigner(0, x, x),
        lambda s: s.mean_photon(0)[0],
    ]
    asks += [
        lambda s: s.all_fock_probs(cutoff=4),
        lambda s: s.parity_expectation([0]),
        lambda s: s.total_photon_probs(4),
    ]
    assert not clicked.is_pure
    for ask in asks:
        expected = sum(state.herald_prob * ask(state) for state in counted) / clicked.herald_prob
        assert ask(clicked) == near(expected, 1e-10)


def test_few_modes_of_a_hundred_with_fifty_photons():
    state = state_of(100, *ubs_steps(100, 50), max_seconds=20)
    sinh_squared = np.sinh(0.3454) ** 2
    mean = np.abs(haar(100)[3]) ** 2 @ np.where(
        np.arange(100) < 50, 1 + 3 * sinh_squared, sinh_squared
    )
    assert state.mean_photon(3)[0] == pytest.approx(mean, rel=1e-12)
    diagonal = state.reduced_dm(3, cutoff=40).diagonal().real
    assert diagonal @ np.arange(40) == near(mean, 1e-9)
    assert state.parity_expectation([3]) == near(diagonal @ (-1) ** np.arange(40), 1e-10)
    assert state.wigner(3, [0], [0]).item() * 2 * np.pi == near(
        state.parity_expectation([3]), 1e-12
    )
    assert state.number_expectation([3, 60])[0] == near(
        state.moment(*[np.isin(range(100), [3, 60])] * 2).real
    )


def test_wigner_function_of_many_photons():
    assert state_of(1, (ops.Fock(101), 0)).wigner(0, [0], [0]).item() == near(
        -1 / (2 * np.pi), 1e-12
    )


def test_variances_of_bright_and_strongly_squeezed_light():
    bright = state_of(1, (ops.DisplacedSqueezed(1e7, 0, 6, 0), 0))
    assert bright.quad_expectation(0) == pytest.approx((2e7, np.exp(-12)), rel=1e-9, abs=0)
    assert state_of(1, (ops.Coherent(1e8), 0)).mean_photon(0) == pytest.approx(
        (1e16, 1e16), rel=1e-12
    )
    homodyne = state_of(2, (ops.Squeezed(1), 0), (ops.Coherent(1e7), 1), (ops.BSgate(), [0, 1]))
    difference = homodyne.poly_quad_expectation(np.diag([1, -1, 1, -1]) / 4)
    assert difference[1] == pytest.approx(1e14 * np.exp(-2), rel=1e-9)
    # The product is N²/4 for the total N, up to a share of 1e-14, and N has Poisson's variance.
    assert homodyne.number_expectation([0, 1]) == pytest.approx((1e28 / 4, 1e42 / 4), rel=1e-11)


def test_wigner_function_under_strong_squeezing():
    squeezed = state_of(1, (ops.Fock(1), 0), (ops.Sgate(7, 0.3), 0))
    assert squeezed.wigner(0, [0], [0]).item() == near(-1 / (2 * np.pi), 1e-9)
    with pytest.raises(sf_ubs.InvalidInputError, match="less squeezing"):
        state_of(1, (ops.Sgate(10), 0)).wigner(0, [0], [0])


def test_run_on_some_modes():
    steps = random_steps(4, 3)
    whole, some = state_of(3, *steps), sf.Engine("ubs").run(program(3, *steps), modes=[2, 0]).state
    assert list(some.mode_names.values()) == ["q[2]", "q[0]"]
    assert some.fock_prob([1, 0]) == pytest.approx(whole.fock_prob([0, 1], modes=[0, 2]))
    assert not some.is_pure


def test_symplectic_matrix():
    state = state_of(
        2, (ops.Fock(1), 0), (ops.Sgate(0.3, 0.2), 0), (ops.Interferometer(haar(2)), [0, 1])
    )
    U, V = haar(2) * [np.cosh(0.3), 1], haar(2) * [-np.exp(0.2j) * np.sinh(0.3), 0]
    assert state.symplectic == near(np.block([[U, V], [V.conj(), U.conj()]]), 1e-14)
    assert repr(state) == "<UBSState: num_modes=2, photons_in=1, squeezed, hbar=2>"
    with pytest.raises(sf_ubs.InvalidInputError, match="not unitary"):
        _ = state_of(1, (ops.LossChannel(0.5), 0)).symplectic


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s.fock_prob([1]), "length 2"),
        (lambda s: s.fock_prob([1, -1]), r"non-negative.*\[1, -1\]"),
        (lambda s: s.fock_prob([1, 0.5]), "whole"),
        (lambda s: s.fock_prob([1, 0], modes=[1, 1]), "repeated"),
        (lambda s: s.fock_prob([1], modes=[2]), "from 0 to 1"),
        (lambda s: s.fock_prob([1, 0], method="fast"), "'auto' or 'generating'"),
        (lambda s: s.fock_prob([1, 0], mode=[0]), "Unknown option 'mode'"),
        (lambda s: s.fock_probs([1, 0]), "rows of length 2"),
        (lambda s: s.fock_probs([[1, 0], [1]]), "rectangular"),
        (lambda s: s.click_prob([2, 0]), "0 or 1"),
        (lambda s: s.distribution(-1), "max_photons"),
        (lambda s: s.sample(5, detector="camera"), "'pnr' or 'threshold'"),
        (lambda s: s.sample(5, seed=-1), "seed"),
        (lambda s: s.sample(2.5), "shots"),
        (lambda s: s.sample(2, executor=4), "executor"),
        (lambda s: s.moment([1], [1, 0]), "create"),
        (lambda s: s.generating_function([0.1], [1, 0]), "each of 2 inputs"),
        (lambda s: s.fidelity_coherent([0]), "each of 2 modes"),
    ],
)
def test_bad_questions(ask, message):
    state = state_of(2, (ops.Fock(1), 0))
    with pytest.raises(sf_ubs.InvalidInputError, match=message):
        ask(state)
    assert state.fock_prob(n=[1, 0]) == 1
