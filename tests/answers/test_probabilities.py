import itertools
import math

import mpmath
import numpy as np
import pytest
import references
from circuits import fock_state_of, haar, ops, random_steps, state_of, ubs_steps
from scipy.stats import binom, poisson

import sf_ubs


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_both_methods_match_the_fock_backend(seed, lossy):
    modes = 2 if lossy else 3
    steps = random_steps(seed, modes, lossy=lossy, displaced=seed % 2)
    state, table = state_of(modes, *steps), fock_state_of(20, modes, *steps).all_fock_probs()
    patterns, values, left_out = state.distribution(3)
    assert values == pytest.approx(table[tuple(patterns.T)], abs=1e-9)
    assert left_out == pytest.approx(table[np.indices(table.shape).sum(axis=0) > 3].sum(), abs=1e-8)
    for pattern, value in list(zip(patterns, values))[::2]:
        assert state.fock_prob(pattern) == close(value, 1e-12)
        assert state.fock_prob(pattern, method="generating") == close(value, 1e-10)
    marginal = table.sum(axis=tuple(range(2, modes))).T
    clicks = np.add.reduceat(np.add.reduceat(marginal, [0, 1]), [0, 1], axis=1)
    for pattern, method in itertools.product([(0, 1), (1, 1)], ["auto", "generating"]):
        assert state.fock_prob(pattern, modes=[1, 0], method=method) == pytest.approx(
            marginal[pattern], abs=1e-8
        )
        assert state.click_prob(pattern, modes=[1, 0], method=method) == pytest.approx(
            clicks[pattern], abs=1e-8
        )
    totals = np.bincount(np.indices(table.shape).sum(axis=0).ravel(), table.ravel())
    assert state.total_photon_probs(5) == pytest.approx(totals[:6], abs=1e-9)


@pytest.mark.parametrize(
    ("modes", "photons", "transmission", "value"),
    [
        (6, 3, 1, 4.6309678195e-4),
        (30, 15, 1, 1.1979323978e-13),
        (12, 6, 0.8, 1.9272672926e-5),
        (16, 8, 0.8, 3.2301226095e-7),
    ],
)
def test_standard_workload(modes, photons, transmission, value):
    pattern = np.arange(modes) < photons + 2 * (transmission == 1)
    assert state_of(modes, *ubs_steps(modes, photons, transmission)).fock_prob(pattern) == close(
        value
    )


def test_the_papers_layout_gives_a_permanent_and_exact_zeros():
    state = state_of(40, *ubs_steps(40, 20), max_seconds=0.05)
    expected = abs(sf_ubs.kernels.permanent(haar(40)[:20, :20])) ** 2 / math.cosh(0.3454) ** 80
    assert state.fock_prob(np.arange(40) < 20) == close(expected)
    assert state.fock_prob(np.arange(40) < 18) == state.fock_prob(np.arange(40) < 21) == 0


@pytest.mark.parametrize("extra", [2, 4])
def test_the_papers_layout_with_pairs_added(extra):
    """A squeezer and its inverse leave the same state, but hide the structure."""
    photons = 14 - extra // 2
    steps, pattern = ubs_steps(20, photons), np.arange(20) < photons + extra
    hidden = [*steps, (ops.Sgate(0.1), 0), (ops.Sgate(0.1).H, 0)]
    quick = state_of(20, *steps, max_seconds=1e-3).fock_prob(pattern)
    assert quick == close(state_of(20, *hidden).fock_prob(pattern))


def test_the_full_matrix_d_matters():
    fourier = np.fft.fft(np.eye(3), norm="ortho")
    steps = [*((ops.Fock(1), mode) for mode in range(3)), (ops.Interferometer(fourier), [0, 1, 2])]
    state = state_of(3, *steps, (ops.Sgate(0.5), 0))
    assert state.fock_prob([1, 0, 0], method="generating") == close(0.0496463962, 2e-9)


@pytest.mark.parametrize("lossy", [False, True])
def test_generating_function_sums_the_inputs(lossy):
    gates, x = random_steps(1, 2, lossy=lossy)[2:], np.array([0.1, -0.15 + 0.05j])
    total = sum(
        np.prod(x ** np.array(n))
        * state_of(2, (ops.Fock(n[0]), 0), (ops.Fock(n[1]), 1), *gates).fock_prob([2, 1])
        for n in itertools.product(range(13), repeat=2)
    )
    state = state_of(2, (ops.Fock(1), 0), *gates)
    assert state.generating_function(x, [2, 1]) == close(total, 1e-8)
    assert isinstance(state.generating_function([0.5, 0], [0, 0]), float)
    with pytest.raises(sf_ubs.InvalidInputError, match="diverges"):
        state.generating_function([500, 500], [0, 0])


@pytest.mark.parametrize(
    ("first", "second", "out"), [(30, 30, 30), (60, 45, 50), (100, 100, 100), (100, 100, 0)]
)
def test_bunched_interference_keeps_its_digits(first, second, out):
    state = state_of(2, (ops.Fock(first), 0), (ops.Fock(second), 1), (ops.BSgate(), [0, 1]))
    expected = references.balanced_beamsplitter_probability(first, second, out)
    assert state.fock_prob([out, first + second - out]) == close(expected)


def test_power_series_with_bunched_photons():
    state = state_of(2, (ops.Fock(20), 0), (ops.BSgate(), [0, 1]))
    assert state.fock_prob([8, 12], method="generating") == close(binom.pmf(8, 20, 0.5))


@pytest.mark.parametrize(
    ("photons", "amplitude", "out"), [(40, 3.0, 45), (150, 5.0, 170), (2, 45.0, 2000)]
)
def test_displaced_number_states(photons, amplitude, out):
    with mpmath.workdps(60):
        x = mpmath.mpf(amplitude) ** 2
        laguerre = mpmath.laguerre(photons, out - photons, x)
        expected = (
            mpmath.factorial(photons)
            / mpmath.factorial(out)
            * x ** (out - photons)
            * mpmath.exp(-x)
            * laguerre**2
        )
    state = state_of(1, (ops.Fock(photons), 0), (ops.Dgate(amplitude, 0.7), 0))
    assert state.fock_prob([out]) == close(float(expected))
    assert state.all_fock_probs(cutoff=out + 1)[out] == close(float(expected))


def test_bright_and_lossy():
    lossy = state_of(1, (ops.Fock(200), 0), (ops.LossChannel(0.3), 0))
    assert lossy.fock_probs([[0], [60], [200], [201]]) == close(
        binom.pmf([0, 60, 200, 201], 200, 0.3)
    )
    assert state_of(1, (ops.Thermal(900), 0)).fock_prob([900]) == close((900 / 901) ** 900 / 901)
    bright = state_of(2, (ops.Coherent(30), 0), (ops.BSgate(), [0, 1]), (ops.LossChannel(0.5), 1))
    assert bright.fock_prob([450, 200]) == close(poisson.pmf(450, 450) * poisson.pmf(200, 225))
    assert bright.click_prob([1, 1]) == close(1)
    assert bright.total_photon_probs(700)[675] == close(poisson.pmf(675, 675))


def test_weak_effects_are_not_rounded_to_zero():
    tapped = state_of(2, (ops.Fock(1), 0), (ops.BSgate(1e-9), [0, 1]))
    assert tapped.fock_prob([0], modes=[0]) == close(1e-18)
    assert tapped.click_prob([1], modes=[1]) == close(1e-18)
    pairs = state_of(2, (ops.S2gate(1e-9), [0, 1]), (ops.LossChannel(0.5), 0))
    assert pairs.fock_probs([[1, 1], [0, 1], [1, 2]]) == close([5e-19, 5e-19, 5e-37])
    assert pairs.mean_photon(0)[0] == close(5e-19)


def test_a_nearly_dark_outcome_of_a_mixed_state():
    steps = [(ops.Fock(1), 0), (ops.Fock(1), 1), (ops.BSgate(np.pi / 4 + 1e-6), [0, 1])]
    state = state_of(2, *steps, (ops.LossChannel(0.8), 0), (ops.LossChannel(0.8), 1))
    assert state.fock_prob([1, 1]) == close(0.64 * math.sin(2e-6) ** 2, 1e-8)


def test_a_probability_below_the_range_of_doubles_is_announced():
    with pytest.warns(UserWarning, match="1e-391"):
        assert state_of(1, (ops.Coherent(30), 0)).fock_prob([0]) == 0


@pytest.mark.parametrize("transmission", [1, 0.7])
def test_weak_entangled_clicks(transmission):
    state = state_of(6, *ubs_steps(6, 0, transmission, r=1e-5))
    assert state.click_prob([1] * 6) == close(state.fock_prob([1] * 6), 1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_click_probabilities_sum_to_one(seed):
    state = state_of(4, *random_steps(seed, 4, lossy=True, strength=0.6))
    values = [state.click_prob(pattern) for pattern in itertools.product((0, 1), repeat=4)]
    assert min(values) >= 0
    assert sum(values) == close(1, 1e-11)


def test_two_modes_of_a_hundred_with_many_photons():
    """For passive light, the factorial moments of one mode are elementary symmetric polynomials."""
    photons = 36
    state = state_of(100, *ubs_steps(100, photons, r=0), max_seconds=20)
    symmetric = np.poly(-(np.abs(haar(100)[7, :photons]) ** 2))
    expected = sum(
        (-1) ** (k - 1) * k * math.factorial(k) * symmetric[k] for k in range(photons + 1)
    )
    assert state.fock_prob([1], modes=[7]) == close(expected)
    assert state.reduced_dm(7, cutoff=3)[1, 1].real == close(expected)
    # For two modes they are the coefficients of ∏ (1 + (s u + v)(t u* + v*) z), over the photons.
    series = np.zeros((photons + 1,) * 3, complex)
    series[0, 0, 0] = 1
    for u, v in haar(100)[[7, 50], :photons].T:
        once = v * series + u * np.roll(series, 1, axis=1)
        series += np.roll(v.conj() * once + u.conj() * np.roll(once, 1, axis=2), 1, axis=0)
    terms = {
        (k, n - k): (-1) ** n * math.factorial(k) * math.factorial(n - k) * series[n, k, k].real
        for n in range(photons + 1)
        for k in range(n + 1)
    }
    assert state.click_prob([0, 0], modes=[7, 50]) == close(sum(terms.values()))
    one_and_none = sum(-k * term for (k, _), term in terms.items())
    assert state.fock_prob([1, 0], modes=[7, 50]) == close(one_and_none)


def test_totals_of_many_squeezed_photons():
    state = state_of(60, *ubs_steps(60, 30))
    single = [
        state_of(1, (ops.Fock(n), 0), (ops.Sgate(0.3454), 0)).all_fock_probs(cutoff=61)
        for n in (0, 1)
    ]
    expected = np.eye(1, 61)[0]
    for mode in range(60):
        expected = np.convolve(expected, single[mode < 30])[:61]
    assert state.total_photon_probs(60) == close(expected)


def test_a_thousand_modes():
    rng = np.random.default_rng(0)
    unitary = np.linalg.qr(rng.normal(size=(1000, 1000, 2)) @ [1, 1j])[0]
    photons = [(ops.Fock(1), mode) for mode in range(10)]
    state = state_of(1000, *photons, (ops.Interferometer(unitary), list(range(1000))))
    assert state.fock_prob(np.arange(1000) < 10) == close(
        abs(references.permanent(unitary[:10, :10])) ** 2
    )


def test_large_jobs_are_refused_at_once_and_the_limit_can_be_raised():
    with pytest.raises(sf_ubs.ResourceLimitError, match=r"estimated to take .* s .* GB"):
        state_of(80, *ubs_steps(80, 40, 0.8)).fock_prob(np.arange(80) < 40)
    pattern = np.arange(12) < 6
    limited = state_of(12, *ubs_steps(12, 6, 0.8), max_seconds=1e-6)
    with pytest.raises(sf_ubs.ResourceLimitError, match="max_seconds=1e-06"):
        limited.fock_prob(pattern)
    assert state_of(12, *ubs_steps(12, 6, 0.8), max_seconds=float("inf")).fock_prob(pattern) > 0
    with pytest.raises(sf_ubs.ResourceLimitError):
        state_of(1, (ops.Coherent(1000), 0), max_seconds=1).fock_prob([10**6])
    for ask in (
        lambda s: s.dm(cutoff=10),
        lambda s: s.distribution(100),
        lambda s: s.fock_prob([10**9] * 12),
    ):
        with pytest.raises(sf_ubs.ResourceLimitError):
            ask(state_of(12, *ubs_steps(12, 6, 0.8)))
