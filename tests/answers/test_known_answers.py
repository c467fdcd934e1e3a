"""Circuits with known answers, from closed forms, published values and an independent method."""

import pytest
from circuits import CASES, case_steps, state_of

# The power series takes minutes for 200 photons.
TOO_LARGE_FOR_SERIES = {"200 photons on a beamsplitter"}


@pytest.mark.parametrize("method", ["auto", "generating"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_known_answers(case, method):
    if method == "generating" and case["name"] in TOO_LARGE_FOR_SERIES:
        pytest.skip("covered at 20 photons in test_probabilities")
    state = state_of(case["modes"], *case_steps(case))
    for check in case["checks"]:
        if check["ask"] == "herald_prob":
            value = state.herald_prob
        else:
            ask = getattr(state, check["ask"])
            value = ask(check["pattern"], modes=check.get("modes"), method=method)
        assert value == pytest.approx(check["value"], rel=check["rtol"], abs=0), check
