"""Operators at many points alone, against Wick's theorem in 800 bits and closed forms."""

import numpy as np
import pytest
from one_method import CIRCUITS, close, simulated, state_and_reference
from properties.dense_reference import cat, wavefunctions
from scipy.special import eval_laguerre

from sf_ubs._answers import phase_space
from sf_ubs._methods import points, quadrature
from sf_ubs._numerics.running.resources import Resources

X, P = np.array([-1.5, 0, 0.7]), np.array([0.2, 2])


@pytest.fixture(autouse=True)
def alone(monkeypatch):
    monkeypatch.setattr(quadrature, "wigner_plan", lambda *_: None)
    monkeypatch.setattr(phase_space, "_separable_plan", lambda *_: None)


@pytest.mark.parametrize("name", CIRCUITS)
def test_wigner_functions(name, monkeypatch):
    # The six points then come in a full piece and a short one.
    monkeypatch.setattr(points, "_VALUES_AT_ONCE", 4)
    state, exact = state_and_reference(3, CIRCUITS[name])
    expected = np.array([[exact.wigner(1, x, p) for x in X] for p in P])
    assert state.wigner(1, X, P) == close(expected, 1e-12)


def test_a_fock_state_whose_terms_cancel_beyond_a_double():
    squares = (3 * X) ** 2 + (3 * P[:, None]) ** 2
    expected = np.exp(-squares / 2) * eval_laguerre(40, squares) / (2 * np.pi)
    assert simulated(1, [("Fock", [40], [0])]).wigner(0, 3 * X, 3 * P) == close(expected, 1e-12)


def test_bright_light_does_not_overflow():
    state = simulated(1, [("Dgate", [100, 0], [0])])
    expected = np.exp(-(X**2 + P[:, None] ** 2) / 2) / (2 * np.pi)
    assert state.wigner(0, 200 + X, P) == close(expected)


def test_the_quadrature_density_of_an_odd_cat():
    amplitudes = cat(1.2, 0, 1) * np.exp(-0.4j * np.arange(40))
    expected = np.abs(amplitudes @ wavefunctions(X)) ** 2 / np.vdot(amplitudes, amplitudes).real
    experiment = simulated(1, [("Catstate", [1.2, 0, 1], [0])])._state.whole
    assert phase_space.quadrature_densities(experiment, 0.4, X, Resources()) == close(
        expected, 1e-12
    )
