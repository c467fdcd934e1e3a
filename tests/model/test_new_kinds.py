"""A new detector or input is one class and one row of a table. These two are the test's own."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
import strawberryfields as sf
from circuits import fock_state_of, ops, random_steps, state_of
from references import chi_square_p_value

from sf_ubs._answers.probabilities import log_probabilities
from sf_ubs._model.detectors import (
    DETECTORS,
    Counting,
    Detector,
    Readout,
    Threshold,
    highest_reading,
)
from sf_ubs._model.effects import PowerSum
from sf_ubs._model.expansion import Expansion
from sf_ubs._model.inputs import Input
from sf_ubs._model.operations import OPERATIONS, Operation, Parameter
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.readings import draw_shots
from sf_ubs._sampling.shots import Seeds
from sf_ubs._strawberryfields.operations import MEASUREMENTS, SUPPORTED

STEPS = random_steps(5, 3, lossy=True, strength=0.25)


@dataclass(frozen=True)
class Pair(Detector):
    """Two click detectors behind a balanced beamsplitter."""

    _name, _highest = "pair", 2

    def _effect(self, reading):
        weights = [(-1) ** (reading - j) * math.comb(reading, j) for j in range(reading + 1)]
        terms = ((math.comb(2, reading) * w, Fraction(j, 2)) for j, w in enumerate(weights))
        return PowerSum(tuple(terms), reading)

    def _read(self, photons, generator):
        left = generator.binomial(photons, 0.5)
        return np.sign(left) + np.sign(photons - left)


@dataclass(frozen=True)
class Qubit(Input):
    angle: float
    photons = 2

    def functional(self, together):
        amplitudes = [math.cos(self.angle), 1j * math.sin(self.angle)]
        return Expansion(np.array([[0], [2]]), np.array(amplitudes))


class QubitState(ops.Preparation):
    def __init__(self, angle):
        super().__init__([angle])


class MeasurePair(ops.Measurement):
    ns = None

    def __init__(self, select=None):
        super().__init__([], select)


@pytest.fixture(autouse=True)
def rows(monkeypatch):
    row = Operation("QubitState", None, "preparation", (Parameter.ANGLE,), None, Qubit)
    monkeypatch.setitem(OPERATIONS, row.name, row)
    monkeypatch.setitem(SUPPORTED, row.name, row.kind)
    monkeypatch.setitem(DETECTORS, "pair", Pair())
    monkeypatch.setitem(MEASUREMENTS, "MeasurePair", lambda op: Pair())
    monkeypatch.setitem(SUPPORTED, "MeasurePair", "measurement")


def probabilities(state, readouts, readings):
    return np.exp(log_probabilities(state._experiment, readouts, np.array(readings), Resources()))


def test_a_new_detector_measures_and_heralds():
    state, split = state_of(3, *STEPS), state_of(4, *STEPS, (ops.BSgate(), [0, 3]))
    none, left, both = (split.click_prob(p, modes=[0, 3]) for p in ([0, 0], [1, 0], [1, 1]))
    expected = [none, 2 * left, both]
    assert probabilities(state, [Readout(Pair(), (0,))], [[0], [1], [2]]) == pytest.approx(expected)
    samples = state.sample(4000, modes=[0], detector="pair", seed=0)
    assert chi_square_p_value(samples, lambda rows: [*expected, 0][: len(rows)]) > 1e-3
    ours = state_of(3, *STEPS, (MeasurePair(select=2), 0))
    clicks = (ops.MeasureThreshold(select=[1, 1]), [0, 3])
    theirs = state_of(4, *STEPS, (ops.BSgate(), [0, 3]), clicks)
    assert ours.herald_prob == pytest.approx(both)
    assert ours.reduced_dm(1, cutoff=3) == pytest.approx(theirs.reduced_dm(1, cutoff=3), abs=1e-12)
    samples = ours.sample(2000, modes=[1, 2], seed=0)
    assert chi_square_p_value(samples, lambda rows: theirs.fock_probs(rows, modes=[1, 2])) > 1e-3


@pytest.mark.parametrize("detector", [Counting(), Counting(dark_counts=0.3), Threshold(), Pair()])
def test_a_detector_sees_a_group_of_modes(detector):
    state = state_of(4, *STEPS, (ops.Coherent(0.5), 3))
    readouts = [Readout(detector, (3, 0)), Readout(Threshold(dark_counts=0.1), (1,))]

    def exact(rows):
        possible = (rows <= [highest_reading(detector), 1]).all(axis=1)
        return possible * probabilities(state, readouts, rows * possible[:, None])

    samples = draw_shots(state._experiment, readouts, 6000, Seeds(1).next(), Resources())
    assert chi_square_p_value(samples, exact) > 1e-3
    totals = probabilities(state, [Readout(Counting(), (3, 0))], [[0], [1], [2]])
    assert totals == pytest.approx(state.total_photon_probs(2, modes=[0, 3]))


@pytest.mark.parametrize("lossy", [False, True])
def test_a_new_input_answers_every_question(lossy):
    steps = random_steps(1, 2, lossy=lossy)[2:]
    ket = np.pad([math.cos(0.7), 0, 1j * math.sin(0.7)], (0, 15))
    ours = state_of(2, (QubitState(0.7), 0), *steps, cutoff_dim=3)
    fock = fock_state_of(18, 2, (ops.Ket(ket), 0), *steps)
    grid = np.linspace(-1, 1, 3)
    assert ours.dm() == pytest.approx(fock.dm()[:3, :3, :3, :3], abs=1e-7)
    assert ours.total_photon_probs(1)[1] == pytest.approx(
        sum(map(fock.fock_prob, np.eye(2, dtype=int)))
    )
    for ask in (
        lambda state: state.fock_prob([2, 1]),
        lambda state: state.mean_photon(0),
        lambda state: state.quad_expectation(1, 0.3),
        lambda state: state.parity_expectation([0, 1]),
        lambda state: state.wigner(0, grid, grid),
    ):
        assert ask(ours) == pytest.approx(ask(fock), abs=1e-5)
    assert chi_square_p_value(ours.sample(3000, seed=0), ours.fock_probs) > 1e-3


def test_an_unknown_operation_has_no_default():
    for stock in (ops.Fock, ops.MeasureFock):
        with pytest.raises(sf.program_utils.CircuitError, match="Unknown cannot be used"):
            state_of(1, (type("Unknown", (stock,), {})(1), 0))
