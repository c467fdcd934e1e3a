"""The methods and operations of the Gaussian and bosonic backends, against those backends."""

import numpy as np
import pytest
import strawberryfields as sf
from circuits import ops, program, state_of
from strawberryfields.backends import states

import sf_ubs

LIGHT = [
    (ops.DisplacedSqueezed(0.5, 0.3, 0.4, -0.9), 0),
    (ops.Coherent(0.7, 2.0), 1),
    (ops.Squeezed(0.6, 0.5), 2),
    (ops.LossChannel(0.7), 2),
]


def test_every_stock_method_exists_or_is_listed():
    kinds = states.BaseFockState, states.BaseGaussianState, states.BaseBosonicState
    missing = {name for kind in kinds for name in dir(kind) if not hasattr(sf_ubs.UBSState, name)}
    assert {name for name in missing if name[0] != "_"} == {"weights", "covs", "reduced_bosonic"}


@pytest.mark.parametrize("hbar", [2, 0.7])
def test_the_gaussian_states_methods(hbar, monkeypatch):
    monkeypatch.setattr(sf, "hbar", hbar)
    ours, theirs = state_of(3, *LIGHT), sf.Engine("gaussian").run(program(3, *LIGHT)).state
    assert ours.displacement() == pytest.approx(theirs.displacement())
    assert np.array(ours.squeezing([0, 2])) == pytest.approx(np.array(theirs.squeezing([0, 2])))
    assert ours.squeezing(1) == [(0, 0)]
    for found, expected in zip(ours.reduced_gaussian([0, 2]), theirs.reduced_gaussian([0, 2])):
        assert found == pytest.approx(expected)
    for mode in range(3):
        assert ours.is_coherent(mode) == theirs.is_coherent(mode)
        assert ours.is_squeezed(mode) == theirs.is_squeezed(mode)


@pytest.mark.parametrize("phi", [-3.0, -np.pi / 2, 2.0, np.pi])
def test_the_angle_of_squeezing_is_right_in_every_quadrant(phi):
    assert state_of(1, (ops.Squeezed(0.3, phi), 0)).squeezing()[0] == pytest.approx((0.3, phi))


@pytest.mark.parametrize("r", [0.4, -0.4, 0.0])
def test_measurement_based_squeezing_on_average(r):
    steps = (ops.Catstate(1.0, 0.3), 0), (ops.MSgate(r, 0.7, r_anc=0.8, eta_anc=0.9), 0)
    theirs, grid = sf.Engine("bosonic").run(program(1, *steps)).state, np.linspace(-3, 3, 7)
    assert state_of(1, *steps).wigner(0, grid, grid) == pytest.approx(theirs.wigner(0, grid, grid))
    assert state_of(1, *steps).marginal(0, grid, 0.5) == pytest.approx(
        theirs.marginal(0, grid, 0.5)
    )


@pytest.mark.parametrize("source", [ops.Coherent(0.8, 1.0), ops.Catstate(1.0, 0.4, 0.5)])
def test_single_shots_of_measurement_based_squeezing_average_to_the_channel(source):
    values, engine = (-0.5, 0.7, 0.6, 0.9), sf.Engine("ubs", backend_options={"seed": 0})
    shot = program(1, (source, 0), (ops.MSgate(*values, avg=False), 0))
    found = []
    for _ in range(150):
        result = engine.run(shot)
        assert result.samples.size == 0 and len(engine.backend.ancillae_samples_dict[0]) == 1
        found.append(result.state.wigner(0, [-1, 0.5], [-0.5, 1]))
        engine.reset()
    expected = state_of(1, (source, 0), (ops.MSgate(*values), 0)).wigner(0, [-1, 0.5], [-0.5, 1])
    assert (abs(np.mean(found, axis=0) - expected) < 4 * np.std(found, axis=0) / 150**0.5).all()


def test_a_cat_takes_a_complex_amplitude():
    complex_cat = state_of(1, (ops.Catstate(1 + 1j, 0.2, 1), 0))
    assert complex_cat == state_of(1, (ops.Catstate(np.sqrt(2), np.pi / 4 + 0.2, 1), 0))


@pytest.mark.parametrize("ket", [[0.6, 0.8j], np.eye(2) / np.sqrt(2), np.eye(4, k=1) / np.sqrt(3)])
def test_a_density_matrix_may_be_given_as_a_ket(ket):
    modes = list(range(np.ndim(ket)))
    state = state_of(len(modes), (ops.DensityMatrix(np.array(ket)), modes))
    assert state.all_fock_probs(cutoff=len(ket)) == pytest.approx(np.abs(ket) ** 2)
