"""Click probabilities where their terms cancel, many patterns at once, and the limit on time."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest
import references
import strawberryfields as sf
from circuits import haar, ops, random_steps, state_of, ubs_steps

import sf_ubs
from sf_ubs._methods import listing, spare_photons
from sf_ubs._numerics.running import clock


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


def first(count, modes):
    return [1] * count + [0] * (modes - count)


def laboratory(modes, photons, pair_squeezing_db=2.0, **options):
    program = sf_ubs.ubs_program(
        photons,
        3.0,
        haar(modes),
        transmission=0.7,
        source_transmission=0.9,
        pair_squeezing_db=pair_squeezing_db,
        herald="threshold",
        herald_transmission=0.7,
    )
    return sf.Engine("ubs", backend_options=options).run(program).state


@pytest.mark.parametrize(
    ("clicks", "expected"), [(14, 2.6090534784e-15), (18, 3.6037238870e-18), (22, 1.185819252e-20)]
)
def test_many_clicks_of_squeezed_light(clicks, expected):
    steps = [(ops.Sgate(0.6), mode) for mode in range(20)]
    steps += [(ops.Interferometer(haar(40)), list(range(40)))]
    state = state_of(40, *steps, *((ops.LossChannel(0.5), mode) for mode in range(40)))
    assert state.click_prob(first(clicks, 40)) == close(expected)


def test_the_table_of_a_laboratory_experiment():
    state = laboratory(16, 6)
    table = state.all_probabilities(detector="threshold")
    assert table.shape == (2,) * 16
    assert table.sum() == close(1, 1e-12)
    for clicks, expected in (
        (6, 1.039032619902e-5),
        (8, 1.003463828373e-6),
        (10, 2.508969259534e-7),
    ):
        assert table[tuple(first(clicks, 16))] == close(expected)
        assert state.click_prob(first(clicks, 16)) == close(expected)
    shots = state.sample(300, detector="threshold", seed=0)
    logs = state.probabilities(np.tile(shots, (100, 1)), detector="threshold", log=True)
    assert np.exp(logs[:300]) == close(table[tuple(shots.T)])


@pytest.mark.parametrize("amplitude", [1e-6, 0.1, 3.0])
def test_the_table_of_coherent_light_beside_one_weak_pair(amplitude):
    """A product of closed forms, hidden from the search for independent modes by a weak link."""
    steps = [(ops.Dgate(amplitude * (1 + mode / 10)), mode) for mode in range(11)]
    steps += [(ops.S2gate(1e-40), [mode, mode + 1]) for mode in range(10)]
    table = state_of(11, *steps).all_probabilities(detector="threshold")
    means = (amplitude * (1 + np.arange(11) / 10)) ** 2
    for pattern in (first(0, 11), first(5, 11), first(11, 11), [0, 1] * 5 + [1]):
        expected = np.where(pattern, -np.expm1(-means), np.exp(-means)).prod()
        assert table[tuple(pattern)] == close(expected)


@pytest.mark.parametrize("seed", range(6))
def test_tables_of_mixed_detectors_are_sums_of_counts(seed):
    state = state_of(3, *random_steps(seed, 3, lossy=bool(seed % 2)))
    counts = state.all_fock_probs(cutoff=22).transpose(2, 0, 1)
    for axis in (0, 2):
        counts = np.add.reduceat(counts, [0, 1], axis=axis)
    options = {"modes": [2, 0, 1], "detector": ["threshold", "pnr", "threshold"]}
    table = state.all_probabilities(cutoff=4, **options)
    assert table == close(counts[:, :4], 1e-8)
    assert state.probabilities([1, 3, 0], **options) == close(table[1, 3, 0])


def test_a_table_is_the_product_of_those_of_its_subsystems():
    steps = [(ops.S2gate(0.5), [0, 21]), (ops.Dgate(0.3), 7), (ops.Dgate(0.4), 8)]
    state, pair = state_of(22, *steps), math.tanh(0.5) ** 2
    table = state.all_probabilities(detector="threshold")
    assert table.sum() == close(1)
    assert table[1, *[0] * 20, 1] == close(pair * math.exp(-0.25))
    grouped = state.all_probabilities(modes=[21, [8, 7], 0], detector="threshold")
    assert grouped[:, 0] == close(np.diag([1 - pair, pair]) * math.exp(-0.25))
    assert state.all_probabilities(modes=[]).shape == ()


def test_as_many_clicks_as_photons_are_one_permanent():
    state = state_of(24, *ubs_steps(24, 12, 0.8, r=0), max_seconds=0.5)
    expected = 0.8**12 * abs(references.permanent(haar(24)[:12, :12])) ** 2
    assert state.click_prob(first(12, 24)) == close(expected)
    assert state.click_prob(first(13, 24)) == 0


@pytest.mark.parametrize("transmission", [1, 0.6, 1 - 1e-9])
def test_spare_photons_are_the_sum_over_their_counts(transmission, monkeypatch):
    steps = [(ops.Fock(photons), mode) for mode, photons in enumerate([2, 1, 1, 3])]
    steps += [(ops.Interferometer(haar(7)), list(range(7))), (ops.LossChannel(transmission), 0)]
    state = state_of(7, *steps, (ops.LossChannel(transmission), 5), (ops.MeasureFock(select=1), 6))
    patterns = [[*row, 0] for row in itertools.product((1, 2), repeat=5) if sum(row) <= 6]
    expected = state.fock_probs(patterns, modes=range(6)).sum()
    monkeypatch.setattr(listing, "METHODS", [spare_photons.plan])
    assert state.click_prob(first(5, 6), modes=range(6)) == close(expected)


def test_fifty_and_fifty_photons_follow_the_arcsine_law():
    state = state_of(2, (ops.Fock(50), 0), (ops.Fock(50), 1), (ops.BSgate(), [0, 1]))
    found = state.fock_probs([[2 * k, 100 - 2 * k] for k in range(51)])
    arcsine = [math.comb(2 * k, k) * math.comb(100 - 2 * k, 50 - k) / 4**50 for k in range(51)]
    assert found == close(arcsine)
    hurried = state_of(
        2, (ops.Fock(50), 0), (ops.Fock(50), 1), (ops.BSgate(), [0, 1]), max_seconds=10
    )
    assert np.array_equal(hurried.sample(40, seed=0), state.sample(40, seed=0))


@pytest.mark.parametrize("r", [1e-12, 1e-5, 0.3])
def test_a_pair_source_that_is_nearly_undone_keeps_its_herald_probability(r):
    steps = [(ops.S2gate(gain), [0, 1]) for gain in (1.0, r, -1.0)]
    state = state_of(2, *steps, (ops.LossChannel(0.5), 1), (ops.MeasureThreshold(select=1), 1))
    detected = math.sinh(r) ** 2 / 2
    assert state.herald_prob == close(detected / (1 + detected))


def test_a_variance_behind_a_weak_click_holds_nothing_of_the_disturbed_circuit():
    """Stimulated pairs on |1, 2>: one is made with the chance 6 r², and one taken with 2 r²."""
    r = 1.6e-9
    steps = [(ops.Fock(1), 0), (ops.Fock(2), 1), (ops.S2gate(r), [0, 1])]
    _, variance = state_of(2, *steps, (ops.MeasureThreshold(select=1), 1)).mean_photon(0)
    assert variance == pytest.approx(8 * r**2, abs=1e-15)


CALLS = {
    "totals": lambda state: state.total_photon_probs(8),
    "clicks": lambda state: state.click_prob(first(6, 6)),
    "wigner": lambda state: state.wigner(0, *[np.linspace(-2, 2, 9)] * 2),
    "table": lambda state: state.all_probabilities(detector="threshold"),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_call_stops_at_its_deadline_and_the_state_stays_usable(name, monkeypatch):
    state, ticks = laboratory(6, 3, 0.05, max_seconds=100), itertools.count(step=60)
    with monkeypatch.context() as slow:
        now = ticks.__next__
        slow.setattr(clock, "time", SimpleNamespace(monotonic=now, process_time=now))
        with pytest.raises(sf_ubs.ResourceLimitError, match="max_seconds=100"):
            CALLS[name](state)
    assert np.isfinite(CALLS[name](state)).all()


def test_higher_precision_that_is_foreseen_to_pass_the_limit_is_refused():
    state, axis = laboratory(4, 3, 0.05, max_seconds=1), np.linspace(-4, 4, 2001)
    with pytest.raises(sf_ubs.ResourceLimitError, match="in high precision is estimated"):
        state.wigner(0, axis, axis)
