"""A new input, detector, method or sampler is one definition and one listing, as the manual says.

Each of them here is the test's own, and is listed for one test.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pennylane as qml
import pytest
import references
import strawberryfields as sf
from circuits import fock_state_of, ops, random_steps, state_of
from references import chi_square_p_value
from scipy.stats import ks_2samp

import sf_ubs
import sf_ubs.pennylane as ubs
from sf_ubs import detectors
from sf_ubs._methods import listing
from sf_ubs._model.detectors.base import Detector
from sf_ubs._model.detectors.quadratures import QuadratureDetector
from sf_ubs._model.functionals.base import Parts
from sf_ubs._model.functionals.derivatives import Derivatives, all_combinations, root_factorials
from sf_ubs._model.functionals.photon_effects import PhotonEffect
from sf_ubs._model.functionals.position import Position
from sf_ubs._model.inputs.base import Input
from sf_ubs._model.light import is_passive
from sf_ubs._model.operations import OPERATIONS, Operation, Parameter
from sf_ubs._questions.entries import Layout
from sf_ubs._questions.plans import Formula, ket_and_bra_plan
from sf_ubs._sampling import shots
from sf_ubs._sampling.base import Drawn, Sampler
from sf_ubs._strawberryfields.operations import SUPPORTED

STEPS = random_steps(5, 3, lossy=True, strength=0.25)

# An input.


@dataclass(frozen=True)
class Qubit(Input):
    angle: float
    photons = 2

    def parts(self, together):
        amplitudes = [math.cos(self.angle), 1j * math.sin(self.angle)]
        return Parts(Derivatives(np.array([[0], [2]]), np.array(amplitudes)))


class QubitState(ops.Preparation):
    def __init__(self, angle):
        super().__init__([angle])


@pytest.mark.parametrize("lossy", [False, True])
def test_a_new_input_answers_every_question(lossy, monkeypatch):
    row = Operation(
        "QubitState", None, "preparation", (Parameter.ANGLE,), None, lambda _, angle: [Qubit(angle)]
    )
    monkeypatch.setitem(OPERATIONS, row.name, row)
    # The backend copies this from the table when it is imported.
    monkeypatch.setitem(SUPPORTED, row.name, row.kind)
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


# A photon detector.


@dataclass(frozen=True)
class Pair(Detector):
    """Two click detectors behind a balanced beamsplitter."""

    _name, _highest = "pair", 2

    def _effect(self, reading):
        weights = [(-1) ** (reading - j) * math.comb(reading, j) for j in range(reading + 1)]
        terms = ((math.comb(2, reading) * w, Fraction(j, 2)) for j, w in enumerate(weights))
        return PhotonEffect(powers=tuple(terms), fewest_photons=reading)

    def _read(self, photons, generator):
        left = generator.binomial(photons, 0.5)
        return np.sign(left) + np.sign(photons - left)


def test_a_new_photon_detector_measures_and_heralds():
    state, split = state_of(3, *STEPS), state_of(4, *STEPS, (ops.BSgate(), [0, 3]))
    none, left, both = (split.click_prob(p, modes=[0, 3]) for p in ([0, 0], [1, 0], [1, 1]))
    expected = [none, 2 * left, both]
    assert state.all_probabilities(modes=[0], detector=Pair()) == pytest.approx(expected)
    samples = state.sample(4000, modes=[0], detector=Pair(), seed=0)
    assert chi_square_p_value(samples, lambda rows: [*expected, 0][: len(rows)]) > 1e-3
    ours = state_of(3, *STEPS, (sf_ubs.ops.Measure(Pair(), select=2), 0))
    clicks = (ops.MeasureThreshold(select=[1, 1]), [0, 3])
    theirs = state_of(4, *STEPS, (ops.BSgate(), [0, 3]), clicks)
    assert ours.herald_prob == pytest.approx(both)
    assert ours.reduced_dm(1, cutoff=3) == pytest.approx(theirs.reduced_dm(1, cutoff=3), abs=1e-12)
    samples = ours.sample(2000, modes=[1, 2], seed=0)
    assert chi_square_p_value(samples, lambda rows: theirs.fock_probs(rows, modes=[1, 2])) > 1e-3


@pytest.mark.parametrize(
    "detector", [detectors.Counting(dark_counts=0.3), detectors.Threshold(), Pair(efficiency=0.8)]
)
def test_a_detector_sees_a_group_of_modes(detector):
    state = state_of(4, *STEPS, (ops.Coherent(0.5), 3))
    both = [detector, detectors.Threshold(dark_counts=0.1)]
    assert references.samples_p_value(state, 6000, modes=[[3, 0], 1], detector=both) > 1e-3


def test_a_new_photon_detector_reaches_pennylane_and_the_command_line(cli, xbb, monkeypatch):
    """Both halves of a laser of one photon click with the chance (1 − e^(−η/2))²."""

    @qml.qnode(qml.device("strawberryfields.ubs", wires=1))
    def both_click(efficiency):
        ubs.CoherentState(1.0, 0.0, wires=0)
        return qml.expval(ubs.DetectorProjector([2], efficiency, 0.0, wires=0, detector=Pair()))

    dark = math.exp(-0.25)
    assert qml.grad(both_click)(qml.numpy.array(0.5)) == pytest.approx((1 - dark) * dark)
    monkeypatch.setattr(detectors, "Pair", Pair, raising=False)
    monkeypatch.setattr(detectors, "__all__", [*detectors.__all__, "Pair"])
    laser = xbb("Coherent(1.0, 0.0) | 0")
    found = cli(f"probs {laser} --detector Pair(efficiency=0.5) --pattern 2 --json").json()
    assert found["probability"] == pytest.approx((1 - dark) ** 2)


# A quadrature detector.


@dataclass(frozen=True)
class LossyHomodyne(QuadratureDetector):
    """Reads x behind a beamsplitter."""

    _name, _vacuum_modes = "lossy homodyne", 1
    transmission: float

    def _herald(self, reading, hbar):
        shift = -reading / math.sqrt(hbar / 2)
        return {"LossChannel": self.transmission, "Xgate": shift}, Position(hbar)

    def _optics(self, modes):
        return [OPERATIONS["BSgate"].step([math.acos(math.sqrt(self.transmission)), 0], modes)]

    def _read(self, positions, hbar):
        return positions[:, 0] * math.sqrt(hbar / 2)


def test_a_new_quadrature_detector_measures_and_heralds():
    detector, loss = LossyHomodyne(0.6), (ops.LossChannel(0.6), 0)
    ours = state_of(3, *STEPS, (sf_ubs.ops.Measure(detector, select=0.4), 0))
    theirs = state_of(3, *STEPS, loss, (ops.MeasureHomodyne(0, select=0.4), 0))
    assert ours.herald_prob == pytest.approx(theirs.herald_prob)
    assert ours.reduced_dm(1, cutoff=3) == pytest.approx(theirs.reduced_dm(1, cutoff=3), abs=1e-12)
    photon = (ops.Fock(1), 0)
    x = state_of(2, photon).sample(3000, detector=[detector, "pnr"], seed=0)
    expected = state_of(1, photon, loss).sample(3000, detector="homodyne", seed=1)
    assert ks_2samp(x[:, 0], expected[:, 0]).pvalue > 1e-3


# A method.


def by_matchings(question, entries, trial):
    """Sum over all matchings. It knows nothing of scaling, second runs or packed numbers."""
    if entries.layout is Layout.AMPLITUDES or question.has_groups:
        return None

    def values(A, b, weights, wanted, precision):
        indices = wanted.indices.repeat(2 if wanted.layout is Layout.DIAGONAL else 1, axis=1)
        patterns = all_combinations([indices, question.fixed.pairs])
        repeated = [np.arange(len(b[0])).repeat(pattern) for pattern in patterns]
        hafnians = [references.loop_hafnian(A[0][np.ix_(k, k)], b[0, k]) for k in repeated]
        terms = precision.array(hafnians) / root_factorials(patterns, precision)
        return (terms.reshape(len(indices), -1) @ weights)[None]

    formula = Formula(values, cost=lambda precision: (1e-3, 0.0), can_pack=False)
    return ket_and_bra_plan(question, entries, trial, formula)


def test_a_new_method_gets_eliminations_and_error_control(monkeypatch):
    heralded = [(ops.Catstate(0.8), 2), *STEPS[3:], (ops.MeasureThreshold(select=1), 2)]
    ket = (ops.Ket(np.array([0.6, 0.8j])), 0)
    expected = state_of(3, ket, *heralded).reduced_dm(0, cutoff=3)
    monkeypatch.setattr(listing, "METHODS", [by_matchings])
    assert state_of(3, ket, *heralded).reduced_dm(0, cutoff=3) == pytest.approx(expected, abs=1e-12)
    # This click cancels twenty digits.
    weak = state_of(1, (ops.Coherent(1e-10), 0))
    assert weak.click_prob([1]) == pytest.approx(1e-20, rel=1e-9, abs=0)


# A sampler.


class OnePhotonSampler(Sampler):
    """A single photon lands in each mode with the chance |U|², or is lost."""

    def cost(self, resources):
        light = self.subsystem
        has_one = light.definite_photons is not None and light.photons.sum() == 1
        return 1e-9 if has_one and is_passive(light) and not light.heralds else math.inf

    def draw(self, shots, generator, resources):
        chances = np.abs(self.subsystem.U @ self.subsystem.photons) ** 2
        return Drawn(generator.multinomial(1, [*chances, 0], shots)[:, :-1])


def test_a_new_sampler_is_chosen_where_it_is_cheapest(monkeypatch):
    steps = [(ops.BSgate(0.5), [0, 1]), (ops.LossChannel(0.7), 1)]
    one, two = (state_of(2, (ops.Fock(photons), 0), *steps) for photons in (1, 2))
    before = [state.sample(3000, seed=0) for state in (one, two)]
    monkeypatch.setattr(shots, "SAMPLERS", [*shots.SAMPLERS, OnePhotonSampler])
    samples = one.sample(3000, seed=0)
    assert (samples != before[0]).any() and chi_square_p_value(samples, one.fock_probs) > 1e-3
    assert (two.sample(3000, seed=0) == before[1]).all()
