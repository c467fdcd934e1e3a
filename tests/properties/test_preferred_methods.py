"""The mixed circuits again, with the methods for large inputs preferred even for these small ones.

For a longer run, give this file the arguments of test_mixed_properties.py.
"""

from dataclasses import replace

import pytest
import test_mixed_properties
from mixed_circuits import mixed_circuit
from mixed_questions import QUESTIONS

from sf_ubs._answers import finite_matrix, thinning
from sf_ubs._methods import (
    coherent_kets,
    finite_kets,
    fock_space,
    hermite_series,
    listing,
    photon_by_photon,
)


def preferred(method):
    """The same method, which claims to cost nothing unless it is really costly."""

    def plan(*arguments):
        offer = method(*arguments)
        return replace(offer, seconds=0.0) if offer and offer.seconds < 0.1 else offer

    return plan


def prefer(patch):
    methods = [photon_by_photon, finite_kets, coherent_kets, fock_space]
    patch.setattr(listing, "METHODS", [*(preferred(m.plan) for m in methods), *listing.METHODS])
    patch.setattr(hermite_series, "plan", preferred(hermite_series.plan))
    for module, name in [
        (thinning, "_FEW_TERMS"),
        (photon_by_photon, "FEWEST_PATTERNS"),
        (finite_kets, "_FEWEST_TERMS"),
        (coherent_kets, "_LEAST_WORK"),
        (fock_space, "_SMALL_TABLE"),
        (finite_matrix, "_MANY_TERMS"),
    ]:
        patch.setattr(module, name, 1)


def test_answers_are_exact(monkeypatch):
    prefer(monkeypatch)
    names = [question.__name__ for question in QUESTIONS]
    trials = [
        test_mixed_properties.check(mixed_circuit(seed), seed, names) for seed in range(30, 42)
    ]
    if reports := [trial.report() for trial in trials if trial.faults]:
        pytest.fail("\n".join(reports), pytrace=False)


if __name__ == "__main__":
    prefer(pytest.MonkeyPatch())
    test_mixed_properties.main()
