"""Ask questions with a single method listed, and compare with the reference in 800 bits."""

from functools import partial

import pytest
from circuits import case_steps, haar, state_of
from properties.exact_reference import Reference

from sf_ubs._answers import heralds
from sf_ubs._methods import few_photons, listing

# Steps are written as the reference takes them: (operation, arguments, modes).
PHOTONS = [("Fock", [2], [0]), ("Fock", [1], [1])]
SQUEEZING = [("Sgate", [0.4, 0.3], [0]), ("S2gate", [0.3, 1.0], [1, 2])]
MIXING = [("Interferometer", [haar(3)], [0, 1, 2])]
DISPLACEMENT = [("Dgate", [0.5, 0.7], [1])]
LOSS = [("LossChannel", [0.7], [0]), ("ThermalLossChannel", [0.9, 0.2], [1])]

CIRCUITS = {
    "passive": PHOTONS + MIXING,
    "squeezed": PHOTONS + SQUEEZING + MIXING,
    "displaced": PHOTONS + SQUEEZING + DISPLACEMENT + MIXING,
    "lossy": PHOTONS + SQUEEZING + DISPLACEMENT + MIXING + LOSS,
    "counted herald": [*PHOTONS, *SQUEEZING, *MIXING, ("MeasureFock", [1], [2])],
    "click herald": [*PHOTONS, *SQUEEZING, *MIXING, *LOSS, ("MeasureThreshold", [1], [2])],
}


def close(expected, absolute=0):
    return pytest.approx(expected, rel=1e-9, abs=absolute)


def simulated(modes, steps):
    return state_of(modes, *case_steps({"steps": steps}))


def state_and_reference(modes, steps):
    return simulated(modes, steps), Reference(modes, steps)


def only(*plans, also_for_heralds=True):
    """Return a fixture that lists only these methods, for every test of a module."""

    @pytest.fixture(autouse=True)
    def fixture(monkeypatch):
        if not also_for_heralds:
            by_any_method = partial(heralds.log_joint, methods=listing.METHODS)
            monkeypatch.setattr(heralds, "log_joint", by_any_method)
        monkeypatch.setattr(few_photons, "log_probability", lambda *_: None)
        monkeypatch.setattr(listing, "METHODS", plans)

    return fixture


def declined():
    """Return a context in which no listed method may answer."""
    return pytest.raises(AssertionError, match="has a method that always answers")
