import pickle

import numpy as np
import pytest
from circuits import haar, ops, random_steps, state_of, ubs_steps
from references import chi_square_p_value

import sf_ubs
from sf_ubs._numerics.precision.arithmetic import with_bits
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling import shots
from sf_ubs._sampling.chain import ChainSampler
from sf_ubs._sampling.classical import ClassicalSampler
from sf_ubs._sampling.forward import ForwardSampler
from sf_ubs._sampling.heralded import HeraldedSampler
from sf_ubs._sampling.heterodyne import conditional
from sf_ubs._sampling.heterodyne import sampler as heterodyne
from sf_ubs._sampling.tabulated import TableSampler

MIX = (ops.Interferometer(haar(3, 5)), [0, 1, 2])
PAIRS = [
    (ops.S2gate(0.7), [0, 3]),
    (ops.S2gate(0.6, 1), [1, 4]),
    (ops.LossChannel(0.4), 3),
    (ops.LossChannel(0.7), 4),
]
HERALDS = [(ops.MeasureThreshold(select=1), 3), (ops.MeasureFock(select=1), 4)]
CIRCUITS = {
    "paper": (3, ubs_steps(3, 2)),
    "lossy": (3, ubs_steps(3, 2, 0.7)),
    "no photons": (3, ubs_steps(3, 0, 0.9, r=0.7)),
    "no squeezing": (3, ubs_steps(3, 3, r=0)),
    "bunched and lossy": (3, [(ops.Fock(3), 0), (ops.Fock(2), 1), MIX, (ops.LossChannel(0.6), 0)]),
    "one input": (3, [(ops.Fock(5), 0), MIX, (ops.LossChannel(0.6), 0)]),
    "displaced photons": (
        3,
        [(ops.Fock(2), 0), (ops.Coherent(0.8, 1), 1), MIX, (ops.LossChannel(0.6), 0)],
    ),
    "any order": (3, random_steps(0, 3, strength=0.4)),
    "any order, lossy": (3, random_steps(1, 3, lossy=True, strength=0.4)),
    "thermal": (
        3,
        [(ops.Thermal(0.4), 2), *ubs_steps(3, 1), (ops.ThermalLossChannel(0.7, 0.5), 1)],
    ),
    "amplified noise": (
        4,
        [(ops.Fock(1), 3), (ops.LossChannel(0), 0), (ops.S2gate(0.7), [0, 3]), MIX],
    ),
    "sheared": (4, [(ops.Fock(1), 3), (ops.Fock(1), 0), (ops.CXgate(0.4), [3, 0]), MIX]),
    "marginal": (5, ubs_steps(5, 3)),
    "pair sources": (5, [*PAIRS, (ops.Sgate(0.2), 0), MIX, *HERALDS]),
    "scattershot": (5, [*PAIRS, MIX, *HERALDS]),
    "general herald": (5, [*ubs_steps(5, 2, 0.9), *HERALDS]),
    "displaced herald": (
        4,
        [*random_steps(2, 4, strength=0.6), MIX, (ops.BSgate(), [0, 3]), HERALDS[0]],
    ),
}


class GrowingTable(TableSampler):
    """Its first table is sized for one shot, so that many shots make it grow."""

    def __init__(self, subsystem, clicks, shots):
        super().__init__(subsystem, clicks, 1)


class AlwaysHeralded(HeraldedSampler):
    """This sampler also offers to take circuits without heralds."""

    def cost(self, resources):
        return heterodyne.plan(self.subsystem, self.clicks).seconds


SAMPLERS = {
    "forward": [ForwardSampler],
    "heralded": [AlwaysHeralded],
    "chain": [ChainSampler],
    "table": [GrowingTable],
}
MODES = [2, 0, 1]


def exact(state):
    return lambda patterns: state.fock_probs(patterns, modes=MODES)


@pytest.mark.parametrize(
    ("name", "sampler"),
    [
        (name, sampler)
        for name, (_, steps) in CIRCUITS.items()
        for sampler in SAMPLERS
        if sampler != "heralded" or HERALDS[0] in steps
    ],
)
def test_every_sampler_on_every_kind_of_circuit(name, sampler, monkeypatch):
    monkeypatch.setattr(shots, "SAMPLERS", SAMPLERS[sampler])
    state = state_of(CIRCUITS[name][0], *CIRCUITS[name][1])
    samples = state.sample(
        3000 if (name, sampler) == ("general herald", "forward") else 12000, modes=MODES, seed=1
    )
    assert chi_square_p_value(samples, exact(state)) > 1e-3


@pytest.mark.parametrize("name", ["lossy", "no photons", "displaced photons", "general herald"])
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_threshold_detectors(name, sampler, monkeypatch):
    monkeypatch.setattr(shots, "SAMPLERS", SAMPLERS[sampler])
    state = state_of(CIRCUITS[name][0], *CIRCUITS[name][1])
    samples = state.sample(10000, modes=MODES, detector="threshold", seed=2)
    table = state.all_probabilities(modes=MODES, detector="threshold")
    assert (
        chi_square_p_value(
            samples, lambda rows: [table[tuple(row)] if max(row) < 2 else 0 for row in rows]
        )
        > 1e-3
    )


def test_a_click_in_bright_light_keeps_the_correlations_with_later_counts(monkeypatch):
    monkeypatch.setattr(shots, "SAMPLERS", SAMPLERS["forward"])
    steps = [(ops.Fock(2), 0), (ops.S2gate(0.8), [0, 1]), (ops.Dgate(0.7), 1), MIX]
    state, detectors = state_of(3, *steps), ["threshold", "threshold", "pnr"]
    samples = state.sample(60000, detector=detectors, seed=0)
    assert (
        chi_square_p_value(
            samples,
            lambda rows: [
                state.probabilities([row], detector=detectors)[0] if max(row[:2]) < 2 else 0
                for row in rows
            ],
        )
        > 1e-3
    )


@pytest.mark.parametrize("seed", range(20))
def test_sparse_random_circuits(seed, monkeypatch):
    """Few operations leave the exact zeros on which the samplers' shortcuts turn."""
    rng = np.random.default_rng(seed)
    choices = [ops.Fock(2), ops.Vacuum(), ops.Thermal(0.3), ops.Sgate(0.4, 1), ops.Dgate(0.5)]
    choices += [ops.S2gate(0.4), ops.BSgate(), ops.BSgate(np.pi / 2), ops.CXgate(0.4)]
    choices += [ops.LossChannel(0), ops.LossChannel(0.6), ops.ThermalLossChannel(0.6, 0.2)]
    steps = [(op, rng.permutation(4)[: op.ns].tolist()) for op in rng.choice(choices, 7)]
    state = state_of(4, (ops.Fock(1), 0), (ops.Fock(1), 3), *steps, (ops.Dgate(0.3), 1), MIX)
    monkeypatch.setattr(shots, "SAMPLERS", SAMPLERS["forward"])
    assert chi_square_p_value(state.sample(2500, modes=MODES, seed=seed), exact(state)) > 1e-3


def test_the_test_rejects_wrong_samplers(monkeypatch):
    state = state_of(3, *ubs_steps(3, 2, 0.7, r=0.6))
    samples = state.sample(12000, modes=MODES, seed=1)
    independent_modes = np.random.default_rng(0).permuted(samples, axis=0)
    assert chi_square_p_value(independent_modes, exact(state)) < 1e-9
    truncated = samples[samples.max(axis=1) < 3]
    assert chi_square_p_value(truncated, exact(state)) < 1e-9
    monkeypatch.setattr(shots, "SAMPLERS", SAMPLERS["forward"])
    real_outcomes = lambda radii, _: radii + 0j  # noqa: E731
    monkeypatch.setattr("sf_ubs._sampling.heterodyne.core._on_circles", real_outcomes)
    without_phases = state.sample(50000, modes=MODES, seed=1)
    assert chi_square_p_value(without_phases, exact(state)) < 1e-9


@pytest.mark.parametrize("detector", ["pnr", "threshold"])
def test_high_precision_and_long_shots_draw_the_same_samples(detector, monkeypatch):
    monkeypatch.setattr(shots, "SAMPLERS", SAMPLERS["forward"])
    state = state_of(3, *CIRCUITS["any order, lossy"][1])
    expected = state.sample(6, detector=detector, seed=3)
    monkeypatch.setattr(heterodyne, "_LONG_SECONDS", 0)
    for bits, longest_call in ((53, 5), (53, 0), (106, 5), (106, 0), (128, 5)):
        monkeypatch.setattr(conditional, "DOUBLE", with_bits(bits))
        monkeypatch.setattr(conditional, "_LONGEST_CALL_SECONDS", longest_call)
        assert np.array_equal(state.sample(6, detector=detector, seed=3), expected)


def test_classical_light(monkeypatch):
    sources = [
        (ops.Thermal(0.8), 0),
        (ops.Sgate(0.2, 1), 0),
        (ops.Coherent(1, 0.5), 1),
        (ops.Dgate(0.7), 0),
        MIX,
    ]
    monkeypatch.setattr(shots, "SAMPLERS", [ClassicalSampler])
    state = state_of(3, *sources)
    assert chi_square_p_value(state.sample(30000, modes=MODES, seed=0), exact(state)) > 1e-3
    bright = state_of(3, (ops.Thermal(1e4), 0), MIX).sample(4000, seed=0).sum(axis=1)
    assert (bright.mean(), bright.std()) == pytest.approx((1e4, 1e4), rel=0.08)
    for r in (1e-9, 0.5):
        squeezed = state_of(1, (ops.Sgate(r), 0))._state.reference
        assert not ClassicalSampler(squeezed, np.zeros(1, bool), 1).prepare(None)


def test_a_table_past_the_memory_limit_gives_way_to_another_sampler(monkeypatch):
    prepare, prepared = TableSampler.prepare, []

    def recorded(self, resources):
        prepared.append(prepare(self, resources))
        return prepared[-1]

    monkeypatch.setattr(TableSampler, "prepare", recorded)
    roomy, tight = (state_of(4, *ubs_steps(4, 2, 0.8), max_memory=size) for size in (2e9, 3e6))
    for state in (roomy, tight):
        samples = state.sample(10_000, seed=0)
        assert samples.shape == (10_000, 4)
        assert chi_square_p_value(samples, roomy.fock_probs) > 1e-3
    assert prepared == [True, False]


@pytest.mark.parametrize("amplitude", [3, 30, 1000])
def test_coherent_states_have_no_cutoff(amplitude):
    samples = state_of(1, (ops.Coherent(amplitude), 0)).sample(4000, seed=0)
    assert abs(samples.mean() - amplitude**2) < 4 * amplitude / np.sqrt(4000)
    assert samples.var() == pytest.approx(amplitude**2, rel=0.1)


@pytest.mark.parametrize(
    ("steps", "count"),
    [
        ([(ops.Fock(200), 0), (ops.BSgate(), [0, 1])], 300),
        ([(ops.Fock(1), 0), (ops.Coherent(20), 1), (ops.BSgate(), [0, 1])], 60),
        ([(ops.DisplacedSqueezed(45, 0, 0.5, 0), 0), (ops.Coherent(1), 1)], 300),
        ([(ops.S2gate(2), [0, 1]), (ops.LossChannel(0.8), 0)], 1000),
        ([(ops.Fock(12), 0), (ops.Fock(12), 1), (ops.Sgate(0.3), 0), (ops.BSgate(), [0, 1])], 300),
    ],
)
def test_bright_light(steps, count):
    state = state_of(2, *steps)
    for mode, column in enumerate(state.sample(count, seed=0).T):
        mean, variance = state.mean_photon(mode)
        assert abs(column.mean() - mean) < 4 * np.sqrt(variance / count)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_two_photons_never_leave_a_balanced_beamsplitter_apart(sampler, monkeypatch):
    monkeypatch.setattr(shots, "SAMPLERS", SAMPLERS[sampler])
    samples = state_of(2, (ops.Fock(1), 0), (ops.Fock(1), 1), (ops.BSgate(), [0, 1])).sample(
        5000, seed=0
    )
    assert set(map(tuple, samples)) == {(2, 0), (0, 2)}


@pytest.mark.parametrize(("modes", "photons", "r"), [(14, 7, 0.3454), (24, 12, 0), (20, 0, 0.5)])
def test_marginals_of_larger_circuits(modes, photons, r):
    state = state_of(modes, *ubs_steps(modes, photons, 0.8, r))
    samples = state.sample(1200, seed=4)
    assert (
        chi_square_p_value(
            samples[:, -2:], lambda rows: state.fock_probs(rows, modes=[modes - 2, modes - 1])
        )
        > 1e-3
    )
    totals = samples.sum(axis=1, keepdims=True)
    assert chi_square_p_value(totals, lambda rows: state.total_photon_probs(len(rows) - 1)) > 1e-3


@pytest.mark.parametrize("herald", [ops.MeasureFock, ops.MeasureThreshold])
def test_rare_heralds(herald):
    tap = (ops.BSgate(1e-10), [0, 3])
    state = state_of(4, *ubs_steps(3, 1), tap, (herald(select=1), 3))
    assert 1e-21 < state.herald_prob < 1e-19
    assert chi_square_p_value(state.sample(3000, modes=MODES, seed=0), exact(state)) > 1e-3


def test_a_rare_herald_in_a_larger_circuit():
    tap = [(ops.BSgate(1e-10), [0, 8]), (ops.MeasureThreshold(select=1), 8)]
    state = state_of(9, *ubs_steps(8, 4, 0.8), *tap, max_seconds=5)
    samples = state.sample(1500, seed=0)[:, 6:8]
    assert chi_square_p_value(samples, lambda rows: state.fock_probs(rows, modes=[6, 7])) > 1e-3


def test_a_nearly_dark_herald_falls_back_to_exact_marginals(monkeypatch):
    monkeypatch.setattr(HeraldedSampler, "cost", lambda *_: 1e-6)
    monkeypatch.setattr(shots, "SAMPLERS", [HeraldedSampler, ChainSampler])
    photons = [(ops.Fock(1), 0), (ops.Fock(1), 3), (ops.Fock(1), 1)]
    herald = [(ops.BSgate(np.pi / 4 + 1e-9), [0, 3]), (ops.MeasureFock(select=1), 3)]
    state = state_of(4, *photons, *herald, MIX)
    assert chi_square_p_value(state.sample(3000, modes=MODES, seed=0), exact(state)) > 1e-3


@pytest.mark.parametrize("name", ["lossy", "general herald"])
def test_a_seed_fixes_the_samples_whatever_the_threads(name, monkeypatch):
    monkeypatch.setattr(shots, "_BATCH_SECONDS", 1e-3)
    modes, steps = (8, ubs_steps(8, 4, 0.8)) if name == "lossy" else CIRCUITS[name]
    one, three = (
        state_of(modes, *steps, threads=threads).sample(200, seed=0) for threads in (1, 3)
    )
    assert np.array_equal(one, three)
    assert not np.array_equal(one, state_of(modes, *steps).sample(200, seed=1))


@pytest.mark.parametrize("name", ["pair sources", "general herald"])
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_sampler_needs_no_estimate_and_draws_the_same_on_a_worker(name, sampler):
    light = state_of(CIRCUITS[name][0], *CIRCUITS[name][1])._state.marginal(MODES)
    here = SAMPLERS[sampler][0](light, np.zeros(3, bool), 20)
    assert here.prepare(Resources())
    there = pickle.loads(pickle.dumps(here))
    first, second = (s.draw(20, np.random.default_rng(0), Resources()) for s in (here, there))
    assert first.counts.shape == (20, 3)
    assert np.array_equal(first.counts, second.counts)


def test_without_a_seed_numpy_decides():
    state = state_of(3, *ubs_steps(3, 2))
    np.random.seed(5)
    first, second = state.sample(50), state.sample(50)
    np.random.seed(5)
    assert np.array_equal(state.sample(50), first)
    assert not np.array_equal(first, second)
    assert state.sample(0).shape == (0, 3)


def test_a_shot_past_the_limit_keeps_the_shots_before_it():
    steps = ubs_steps(16, 4, r=0.5)
    with pytest.raises(sf_ubs.ResourceLimitError, match=r"Shot \d+ of 300 is too large") as caught:
        state_of(16, *steps, max_seconds=0.0005).sample(300, seed=0)
    drawn = caught.value.samples
    assert 0 < len(drawn) < 300
    assert np.array_equal(drawn, state_of(16, *steps).sample(300, seed=0)[: len(drawn)])
    with pytest.raises(sf_ubs.ResourceLimitError) as caught:
        state_of(100, *ubs_steps(100, 50)).sample(3)
    assert caught.value.samples.shape == (0, 100)
