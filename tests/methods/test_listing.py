"""The listed methods agree with each other, and the cheapest that can answer does."""

import numpy as np
import pytest
from circuits import ops, random_steps, state_of

from sf_ubs._methods import cumulants, hafnians, listing, quadrature, recurrences
from sf_ubs._numerics.running.choice import Plan, by_cheapest
from sf_ubs._numerics.running.resources import Resources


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
    for listed in (hafnians, method):
        monkeypatch.setattr(listing, "METHODS", [listed.plan])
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


def test_a_method_that_declines_after_running_hands_over(monkeypatch):
    def gives_up(*_):
        return Plan(0.0, lambda: None)

    monkeypatch.setattr(listing, "METHODS", [lambda *_: None, gives_up, hafnians.plan])
    assert state_of(1, (ops.Dgate(1.0), 0)).fock_prob([2]) == pytest.approx(np.exp(-1) / 2)
