"""Homodyne and heterodyne shots, against their exact densities."""

import numpy as np
import pytest
import strawberryfields as sf
from circuits import ops, program, state_of
from scipy.integrate import cumulative_trapezoid
from scipy.stats import expon, gamma, kstest, norm

import sf_ubs
from sf_ubs.detectors import Homodyne, Threshold


def run(modes, *steps, shots=1, seed=0):
    return sf.Engine("ubs", backend_options={"seed": seed}).run(program(modes, *steps), shots=shots)


def fits(samples, cumulative):
    return kstest(samples, cumulative).pvalue > 1e-3


@pytest.mark.parametrize("hbar", [2, 0.5])
def test_a_squeezed_photon(hbar, monkeypatch):
    monkeypatch.setattr(sf, "hbar", hbar)
    for measure, r in ((ops.MeasureX, -0.8), (ops.MeasureP, 0.8)):
        x = run(1, (ops.Fock(1), 0), (ops.Sgate(0.8), 0), (measure, 0), shots=20_000).samples
        assert x.shape == (20_000, 1) and x.dtype == float
        assert fits(x.ravel() ** 2 / hbar / np.exp(2 * r), gamma(1.5).cdf)
    state = state_of(1, (ops.Coherent(0.5), 0), (ops.MeasureHomodyne(0, select=0.3), 0))
    assert state.herald_prob == pytest.approx(norm.pdf(0.3, (hbar / 2) ** 0.5, (hbar / 2) ** 0.5))


def test_heterodyne_shots_follow_husimis_function():
    alphas = run(
        1, (ops.Fock(3), 0), (ops.Dgate(1, 0.5), 0), (ops.MeasureHD, 0), shots=5000
    ).samples
    assert fits(abs(alphas.ravel() - np.exp(0.5j)) ** 2, gamma(4).cdf)
    thermal = state_of(1, (ops.Thermal(2), 0)).sample(5000, detector="heterodyne", seed=1)
    assert fits(abs(thermal.ravel()) ** 2, expon(scale=3).cdf)


@pytest.mark.parametrize("source", [ops.Catstate(3.0, 0.2, 1), ops.GKP(epsilon=0.2), ops.Fock(12)])
def test_samples_of_a_heralded_state_follow_its_quadrature_densities(source):
    herald = (sf_ubs.ops.Measure(Threshold(efficiency=0.8), select=1), 1)
    state = state_of(2, (source, 0), (ops.BSgate(0.2), [0, 1]), herald)
    grid = np.linspace(-17, 17, 341)
    for phi, density in ((0, state.x_quad_values), (np.pi / 2, state.p_quad_values)):
        table = cumulative_trapezoid(density(0, grid, grid), grid, initial=0)
        samples = state.sample(3000, modes=[0], detector=Homodyne(phi), seed=3).ravel()
        assert fits(samples, lambda x, table=table: np.interp(x, grid, table))


def test_several_detectors_are_correlated():
    split = [(ops.Fock(1), 0), (ops.BSgate(), [0, 1])]
    x, y = run(2, *split, (ops.MeasureX, 0), (ops.MeasureX, 1), shots=3000).samples.T
    assert fits((x + y) ** 2 / 4, gamma(1.5).cdf) and fits((x - y) / 2**0.5, norm.cdf)
    n, x = run(2, *split, (ops.MeasureFock(), 0), (ops.MeasureX, 1), shots=4000).samples.T
    assert fits(x[n == 1], norm.cdf) and fits(x[n == 0] ** 2 / 2, gamma(1.5).cdf)


def test_gaussian_shots_given_a_quadrature():
    state = state_of(2, (ops.S2gate(0.8), [0, 1]), (ops.MeasureHomodyne(0, select=1.5), 1))
    expected = norm(1.5 * np.tanh(1.6), np.cosh(1.6) ** -0.5)
    assert fits(state.sample(4000, modes=[0], detector="homodyne", seed=0).ravel(), expected.cdf)


@pytest.mark.parametrize("seed", range(3))
def test_a_shot_collapses_the_state(seed):
    steps = [
        (ops.Catstate(1.0), 0),
        (ops.Fock(1), 1),
        (ops.BSgate(0.6), [0, 1]),
        (ops.BSgate(), [1, 2]),
    ]
    result = run(3, *steps, (ops.MeasureP, 1), (ops.MeasureHD, 2), seed=seed)
    p, alpha = result.samples[0]
    heralds = (ops.MeasureHomodyne(np.pi / 2, p.real), 1), (ops.MeasureHeterodyne(alpha), 2)
    assert result.state.fidelity(state_of(3, *steps, *heralds)) == pytest.approx(1)


def test_feed_forward_teleports_a_photon():
    with (prog := sf.Program(3)).context as q:
        ops.Fock(1) | q[0]
        ops.Squeezed(-5) | q[1]
        ops.Squeezed(5) | q[2]
        ops.BSgate() | (q[1], q[2])
        ops.BSgate() | (q[0], q[1])
        ops.MeasureX | q[0]
        ops.MeasureP | q[1]
        ops.Xgate(2**0.5 * q[0].par) | q[2]
        ops.Zgate(2**0.5 * q[1].par) | q[2]
    engine = sf.Engine("ubs", backend_options={"seed": 4})
    assert engine.run(prog).state.fock_prob([1], modes=[2]) > 0.999


def test_an_outcome_can_set_the_next_angle():
    with (prog := sf.Program(2)).context as q:
        ops.DisplacedSqueezed(0.5, 0, 9) | q[0]
        ops.Coherent(1e4) | q[1]
        ops.MeasureX | q[0]
        ops.MeasureHomodyne(q[0].par) | q[1]
    angle, x = sf.Engine("ubs", backend_options={"seed": 0}).run(prog).samples[0]
    assert x == pytest.approx(2e4 * np.cos(angle), abs=5)


def test_bad_input():
    photon = state_of(2, (ops.Fock(1), 0))
    with pytest.raises(sf_ubs.ImpossibleHeraldError):
        state_of(1, (ops.Fock(1), 0), (ops.MeasureHomodyne(0, select=0), 0))
    with pytest.raises(sf_ubs.InvalidInputError, match="select"):
        state_of(1, (ops.MeasureHomodyne(0, select=1j), 0))
    with pytest.raises(sf_ubs.InvalidInputError, match="continuous readings"):
        photon.probabilities([0, 0], detector="homodyne")
    with pytest.raises(sf_ubs.InvalidInputError, match="reads one mode"):
        photon.sample(1, modes=[[0, 1]], detector="homodyne")


def test_bright_light_and_far_outcomes():
    bright = state_of(1, (ops.Fock(1), 0), (ops.Dgate(1e5), 0))
    assert fits(
        (bright.sample(2000, detector="homodyne", seed=0).ravel() - 2e5) ** 2 / 2, gamma(1.5).cdf
    )
    far = state_of(2, (ops.Fock(1), 0), (ops.Squeezed(3), 1), (ops.MeasureHomodyne(0, select=5), 1))
    assert far.fock_prob([1, 0]) == pytest.approx(1)


def test_densities_are_exact_on_any_grid(monkeypatch):
    monkeypatch.setattr(sf, "hbar", 1)
    state = state_of(1, (ops.Fock(2), 0), (ops.Dgate(0.5, 1), 0))
    grid = np.linspace(-3, 3, 7)

    def density(phi):
        x = grid - 0.5 * np.sqrt(2) * np.cos(1 - phi)
        return pytest.approx((2 * x**2 - 1) ** 2 * np.exp(-(x**2)) / (2 * np.sqrt(np.pi)), rel=1e-9)

    assert state.x_quad_values(0, grid, [0.0]) == density(0)
    assert state.p_quad_values(0, [0.0], grid) == density(np.pi / 2)
    assert state.marginal(0, grid, 0.3) == density(0.3)
