"""Each method against the others, and the choice between them."""

import numpy as np
import pytest
from circuits import ops, random_steps, state_of, ubs_steps

from sf_ubs._methods import cumulants, hafnians, listing, quadrature, recurrences
from sf_ubs._numerics.running.choice import Plan, by_cheapest
from sf_ubs._numerics.running.resources import Resources


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=0)


def test_quadrature_agrees_with_hafnians(monkeypatch):
    steps = [*ubs_steps(9, 5, 0.8), (ops.Dgate(0.4, 1), 2), (ops.MeasureFock(select=1), 8)]

    def answers():
        state = state_of(9, *steps)
        return [
            state.herald_prob,
            state.fock_prob([2], modes=[2]),
            state.click_prob([1], modes=[2]),
        ]

    monkeypatch.setattr(listing, "METHODS", [hafnians.plan])
    expected = answers()
    monkeypatch.setattr(listing, "METHODS", [quadrature.plan])
    assert answers() == close(expected)


@pytest.mark.parametrize(
    ("method", "ask"),
    [
        (recurrences, lambda state: state.dm(cutoff=3)),
        (recurrences, lambda state: state.all_fock_probs(cutoff=4)),
        (quadrature, lambda state: state.dm(cutoff=3)),
        (quadrature, lambda state: state.all_fock_probs(cutoff=4)),
        (quadrature, lambda state: state.parity_expectation([0, 1])),
        (quadrature, lambda state: state.click_prob([1, 1])),
        (cumulants, lambda state: state.moment([2, 1], [0, 3])),
    ],
)
def test_each_method_alone_agrees_with_hafnians(method, ask, monkeypatch):
    state, found = state_of(2, *random_steps(3, 2, lossy=True, strength=0.5)), []
    for each in (hafnians, method):
        monkeypatch.setattr(listing, "METHODS", [each.plan])
        found.append(ask(state))
    np.testing.assert_allclose(*found, rtol=1e-10, atol=1e-14)


def test_the_cheapest_plan_that_fits_and_is_accurate_answers():
    plans = [
        Plan(3.0, lambda: "slow"),
        None,
        Plan(0.1, lambda: "too large", memory=1e12),
        Plan(0.2, lambda: None),
        Plan(0.3, lambda: "needs setting up", set_up_seconds=1.0),
        Plan(1.0, lambda: "best"),
    ]
    assert by_cheapest(plans, Resources()) == "best"
