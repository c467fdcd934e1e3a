"""Gaussian collapse, trajectories, tables of readings, and rejection for sums of kets."""

import pickle

import numpy as np
import pytest
import strawberryfields as sf
from circuits import haar, ops, program, state_of
from references import chi_square_p_value
from scipy.integrate import cumulative_trapezoid
from scipy.stats import kstest

import sf_ubs
from sf_ubs._model.readouts import readouts_of
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling import ket_rejection
from sf_ubs._sampling.reading_table import ReadingTable
from sf_ubs._sampling.trajectories import Trajectories
from sf_ubs.detectors import Counting, Multiplexed, Threshold

ENTANGLED = [
    (ops.DisplacedSqueezed(0.4, 0.3, 0.8, 0.5), 0),
    (ops.S2gate(0.5, 0.2), [1, 2]),
    (ops.CZgate(0.7), [0, 1]),
]
AFTERWARDS = {
    "pure": [],
    "lossy": [(ops.ThermalLossChannel(0.8, 0.1), 1), (ops.BSgate(0.4), [1, 2])],
    "beside a photon": [(ops.Fock(1), 3), (ops.BSgate(0.4), [2, 3])],
}


@pytest.mark.parametrize("name", AFTERWARDS)
@pytest.mark.parametrize("hbar", [2, 0.7])
def test_a_drawn_quadrature_leaves_what_its_herald_would(name, hbar, monkeypatch):
    monkeypatch.setattr(sf, "hbar", hbar)
    steps = ENTANGLED + AFTERWARDS[name]
    drawn = program(4, *steps, (ops.MeasureHomodyne(0.3), 1), (ops.MeasureHD, 0))
    result = sf.Engine("ubs", backend_options={"seed": 1}).run(drawn)
    alpha, x = result.samples[0]
    heralds = (ops.MeasureHomodyne(0.3, select=x.real), 1), (ops.MeasureHeterodyne(select=alpha), 0)
    state, expected = result.state, state_of(4, *steps, *heralds)
    assert state.herald_prob == pytest.approx(expected.herald_prob, rel=1e-9)
    assert state.cov() == pytest.approx(expected.cov(), abs=1e-12)
    assert state.dm(cutoff=3) == pytest.approx(expected.dm(cutoff=3), abs=1e-13)
    assert state.total_photon_probs(3) == pytest.approx(expected.total_photon_probs(3), rel=1e-9)
    assert state.is_pure == (name != "lossy")


def test_collapsed_readings_have_the_covariance_of_the_state():
    engine = sf.Engine("ubs", backend_options={"seed": 0})
    measured = program(3, *ENTANGLED, *((ops.MeasureX, mode) for mode in range(3)))
    shots = []
    for _ in range(600):
        shots.append(engine.run(measured).samples[0])
        engine.reset()
    gaussian = sf.Engine("gaussian").run(program(3, *ENTANGLED)).state
    whitened = (shots - gaussian.means()[:3]) @ np.linalg.cholesky(
        np.linalg.inv(gaussian.cov()[:3, :3])
    )
    assert kstest((whitened**2).sum(axis=1), "chi2", (3,)).pvalue > 1e-3


def test_trajectories_follow_the_exact_probabilities():
    state = state_of(
        4,
        (ops.Ket(np.array([[0.6, 0], [0.48j, 0.64]])), [3, 1]),
        (ops.Fock(2), 0),
        (ops.BSgate(0.6, 0.2), [1, 0]),
        (ops.Rgate(0.7), 1),
        (ops.LossChannel(0.7), 1),
        (ops.MZgate(0.9, 0.4), [1, 2]),
        (ops.BSgate(0.5, 1.0), [2, 3]),
    )
    sampler = Trajectories(state._state.whole.origin.events, [3, 0, 2], [1, 0.8, 1])
    counts = sampler.draw(20_000, np.random.default_rng(0), Resources()).counts
    asked = {"modes": [3, 0, 2], "detector": ["pnr", Counting(efficiency=0.8), "pnr"]}
    assert chi_square_p_value(counts, lambda rows: state.probabilities(rows, **asked)) > 1e-3


@pytest.mark.parametrize("measurement", [ops.MeasureFock, ops.MeasureThreshold])
def test_a_loop_of_forty_bins_keeps_its_photons(measurement):
    loop = sf.TDMProgram(N=2)
    with loop.context([0.6] * 40) as (angle, q):
        ops.Fock(1) | q[1]
        ops.BSgate(angle[0], 0.2) | (q[0], q[1])
        measurement() | q[0]
    result = sf.Engine("ubs", backend_options={"seed": 0, "max_seconds": 20}).run(loop)
    if measurement is ops.MeasureThreshold:
        assert result.samples.shape == (1, 1, 40) and set(result.samples.ravel()) == {0, 1}
    else:
        state = pickle.loads(pickle.dumps(result.state))
        assert state.total_photon_probs(40)[40 - result.samples.sum()] == pytest.approx(1)


def test_a_table_of_readings_holds_the_detectors_faults():
    state = sf.Engine("ubs").run(sf_ubs.ubs_program(2, 3.0, haar(3), overlap=0.9)).state
    detectors = [Threshold(efficiency=0.7, dark_counts=0.1), Multiplexed(2), Counting(saturation=2)]
    readouts = state._state.on_rows(readouts_of(None, detectors, 3))
    table = ReadingTable(state._state.whole, readouts)
    assert table.cost(1000) < 1 and table.prepare(Resources())
    readings = table.draw(5000, np.random.default_rng(0), Resources()).counts
    exact = np.pad(state.all_probabilities(detector=detectors), (0, 2))
    assert chi_square_p_value(readings, lambda rows: exact[tuple(rows.T)]) > 1e-3


def test_rejection_gives_the_joint_density_of_lossy_cats_and_grid_states():
    steps = [(ops.Catstate(1.5, 1.2, 1), 0), (ops.GKP([1.0, 0.5], epsilon=0.3), 1)]
    steps += [(ops.LossChannel(0.9), 0), (ops.BSgate(0.6, 0.3), [0, 1]), (ops.Dgate(0.4), 1)]
    light = state_of(2, *steps)._state.whole
    x = ket_rejection.plan(light, 4000, np.random.default_rng(0), Resources()).run()
    grid = np.linspace(-14, 14, 1401)
    # The quadrature behind one more beamsplitter is a combination of the two.
    for angle in (0, 0.7, np.pi / 2, 2.2):
        density = state_of(2, *steps, (ops.BSgate(-angle), [0, 1])).marginal(0, grid)
        table = cumulative_trapezoid(density, grid, initial=0)
        combined = x @ [np.cos(angle), np.sin(angle)]
        assert kstest(combined, lambda y, table=table: np.interp(y, grid, table)).pvalue > 1e-3


def test_a_teleported_grid_state_keeps_its_logical_value():
    with (teleport := sf.Program(3)).context as q:
        ops.GKP([np.pi, 0], epsilon=0.086) | q[0]
        ops.GKP([np.pi / 2, 0], epsilon=0.086) | q[1]
        ops.GKP([0, 0], epsilon=0.086) | q[2]
        ops.CXgate(1) | (q[1], q[2])
        ops.CXgate(1) | (q[0], q[1])
        ops.MeasureP | q[0]
        ops.MeasureX | q[1]
        ops.Xgate(-q[1].par) | q[2]
    state = sf.Engine("ubs", backend_options={"seed": 0}).run(teleport).state
    grid = np.linspace(-45, 45, 1801)
    density = state.marginal(2, grid)
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=1e-9)
    assert np.trapezoid(density * np.cos(np.sqrt(np.pi / 2) * grid), grid) < -0.4
    assert state.quad_expectation(2)[0] == pytest.approx(np.trapezoid(density * grid, grid))
    line = np.trapezoid(state.wigner(2, grid[900:902], grid), grid, axis=0)
    assert line == pytest.approx(density[900:902], abs=1e-9)


def random_steps(rng, kinds):
    """A few operations on three modes, with zeros and right angles among their parameters."""
    for _ in range(rng.integers(3, 10)):
        x, y = rng.choice([0, 1e-9, np.pi / 2, np.pi / 4, *rng.uniform(-1, 1, 6)], 2)
        op = kinds[rng.integers(len(kinds))](x, y)
        yield op, rng.permutation(3)[: op.ns].tolist()


PASSIVE = [ops.BSgate, ops.BSgate, ops.MZgate, lambda x, _: ops.LossChannel(np.cos(x) ** 2)]
PASSIVE += [lambda x, _: ops.Fock(1 + int(x > 0)), lambda x, _: ops.Rgate(x)]


@pytest.mark.parametrize("seed", range(4))
def test_random_circuits_collapse_as_their_heralds_do(seed):
    rng = np.random.default_rng(seed)
    kinds = [*PASSIVE, ops.Sgate, ops.S2gate, ops.Squeezed, ops.Dgate]
    kinds += [lambda x, _: ops.MeasureHomodyne(x)] * 2
    for _ in range(15):
        steps = list(random_steps(rng, kinds))
        result = sf.Engine("ubs", backend_options={"seed": seed}).run(program(3, *steps))
        outcomes = {mode: iter(values) for mode, values in result.samples_dict.items()}
        for place, (op, modes) in enumerate(steps):
            if isinstance(op, ops.MeasureHomodyne):
                x = next(outcomes[modes[0]]).item()
                steps[place] = ops.MeasureHomodyne(op.p[0], select=x), modes
        state, expected = result.state, state_of(3, *steps)
        assert state.herald_prob == pytest.approx(expected.herald_prob, rel=1e-9)
        assert state.dm(cutoff=3) == pytest.approx(expected.dm(cutoff=3), abs=1e-12)
        assert state.total_photon_probs(2) == pytest.approx(
            expected.total_photon_probs(2), abs=1e-12
        )


@pytest.mark.parametrize("seed", range(2))
def test_random_passive_circuits_have_the_means_of_their_trajectories(seed):
    rng = np.random.default_rng(seed)
    for _ in range(20):
        state, modes = state_of(3, *random_steps(rng, PASSIVE)), rng.permutation(3)[:2].tolist()
        sampler = Trajectories(state._state.whole.origin.events, modes, [1, 1])
        counts = sampler.draw(4000, rng, Resources()).counts
        for found, asked in (counts[:, 0], modes[:1]), (counts.prod(axis=1), modes):
            mean, variance = state.number_expectation(asked)
            assert abs(found.mean() - mean) <= 5 * np.sqrt(variance / 4000) + 1e-3


def test_a_loop_of_photons_under_a_homodyne_detector_is_condensed_as_it_goes():
    def rounds(outcomes):
        for x in outcomes:
            yield from [(ops.Fock(1), 1), (ops.BSgate(0.7), [0, 1]), (ops.MeasureHomodyne(0, x), 1)]

    engine = sf.Engine("ubs", backend_options={"seed": 0, "max_seconds": 20})
    result = engine.run(program(2, *rounds([None] * 24)))
    expected = state_of(2, *rounds(np.ravel(result.samples_dict[1]).tolist()))
    assert result.state.mean_photon(0) == pytest.approx(expected.mean_photon(0), rel=1e-8)
