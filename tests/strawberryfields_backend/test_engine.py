"""Programs, measurements and heralds as the engine runs them."""

import contextlib
import gc
import pickle
import tracemalloc

import numpy as np
import pytest
import strawberryfields as sf
from circuits import ops, program, random_steps, state_of, ubs_steps
from references import chi_square_p_value
from strawberryfields.parameters import ParameterError
from strawberryfields.program_utils import CircuitError

import sf_ubs
from sf_ubs._model.circuit import Circuit
from sf_ubs._model.operations import OPERATIONS

PAIR = (ops.S2gate(0.8), [0, 1])
HONG_OU_MANDEL = [(ops.Fock(1), 0), (ops.Fock(1), 1), (ops.BSgate(), [0, 1])]


def engine(**options):
    return sf.Engine("ubs", backend_options=options)


def test_free_parameters_programs_in_a_row_and_reset():
    first = program(2, (ops.Fock(1), 0))
    second = sf.Program(first)
    with second.context as q:
        ops.BSgate(2 * second.params("half")) | q
    eng = engine()
    state = eng.run([first, program(2, (ops.Rgate(1), 0))]).state
    assert eng.run(second, args={"half": 0.1}).state.fock_prob([0, 1]) == pytest.approx(
        np.sin(0.2) ** 2
    )
    assert eng.run(second, args={"half": 0.2}).state.fock_prob([0, 1]) == pytest.approx(
        np.sin(0.6) ** 2
    )
    assert state.fock_prob([1, 0]) == 1
    eng.reset()
    assert eng.backend.is_vacuum()


def test_a_failed_program_is_undone():
    eng = engine()
    eng.run(program(2, (ops.Fock(1), 0)))
    unbound = sf.Program(2)
    with unbound.context as q:
        ops.BSgate() | q
        ops.Rgate(unbound.params("missing")) | q[0]
    with pytest.raises(ParameterError, match="missing"):
        eng.run(unbound)
    with pytest.raises(sf_ubs.ImpossibleHeraldError):
        eng.run(program(2, (ops.BSgate(), [0, 1]), (ops.MeasureFock(select=2), 0)))
    assert eng.run(program(2)).state.fock_prob([1, 0]) == 1


def test_unknown_and_bad_options():
    for options in (
        {"cutof_dim": 3},
        {"seed": 0.5},
        {"max_seconds": 0},
        {"threads": 0},
        {"cutoff_dim": 0},
    ):
        with pytest.raises(sf_ubs.InvalidInputError, match=next(iter(options))):
            engine(**options).run(program(1))


def test_new_delete_and_preparing_again():
    prog = sf.Program(2)
    with prog.context as q:
        ops.S2gate(0.5) | q
        ops.Del | q[0]
        (extra,) = ops.New(1)
        ops.Fock(2) | extra
    state = engine().run(prog).state
    assert list(state.mode_names.values()) == ["q[1]", "q[2]"]
    assert state.fock_prob([1, 2]) == pytest.approx(np.tanh(0.5) ** 2 / np.cosh(0.5) ** 2)
    assert state_of(1, (ops.Sgate(1), 0), (ops.Fock(2), 0), (ops.Fock(1), 0)).ket(
        cutoff=2
    ) == pytest.approx([0, 1])


def test_refilling_a_mode_with_vacuum_is_loss():
    leak = [(ops.BSgate(0.05), [0, 1]), (ops.Vacuum(), 1)]
    start = [(ops.Fock(2), 0), (ops.Sgate(0.4), 0)]
    state = state_of(2, *start, *leak * 100)
    expected = state_of(2, *start, (ops.LossChannel(np.cos(0.05) ** 200), 0))
    assert state.all_fock_probs(cutoff=5) == pytest.approx(
        expected.all_fock_probs(cutoff=5), abs=1e-12
    )
    assert len(state._state.reference.photons) < 40


def test_memory_does_not_grow_with_lossy_gates(monkeypatch):
    monkeypatch.setattr("sf_ubs._model.record.MOST_REMEMBERED", 500)

    def peak(gates):
        # Python's lists of spare tuples count as memory. Both runs start them empty, and fill them.
        gc.collect()
        tracemalloc.start()
        circuit = Circuit(20)
        for index in range(gates):
            circuit.run(OPERATIONS["BSgate"].step([0.3, index], [index % 19, index % 19 + 1]))
            circuit.run(OPERATIONS["LossChannel"].step([0.999], [index % 20]))
        circuit.experiment(range(20))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(7500) < 1.1 * peak(2500)


def test_a_compiled_program_prints_pickles_and_runs_anywhere():
    compiled = program(2, *HONG_OU_MANDEL).compile(compiler="ubs")
    assert str(compiled.circuit[0]) == "Fock(1) | (q[0])"
    assert engine().run(pickle.loads(pickle.dumps(compiled))).state.fock_prob(
        [2, 0]
    ) == pytest.approx(0.5)
    fock = sf.Engine("fock", backend_options={"cutoff_dim": 3})
    assert fock.run(compiled).state.fock_prob([2, 0]) == pytest.approx(0.5)


def test_a_heralded_photon_costs_what_a_prepared_one_does():
    sources = [(ops.S2gate(0.2, k), [k, 24 + k]) for k in range(12)]
    herald = (ops.MeasureFock(select=[1] * 12), list(range(24, 36)))
    state = state_of(36, *sources, *ubs_steps(24, 12)[12:], herald, max_seconds=0.01)
    expected = state_of(24, *ubs_steps(24, 12)).fock_prob(np.arange(24) < 14)
    assert state.fock_prob(np.arange(36) < 14) == pytest.approx(expected, rel=1e-10)
    assert state.herald_prob == pytest.approx((np.tanh(0.2) / np.cosh(0.2)) ** 24, rel=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_heralding_is_conditioning(seed):
    steps = random_steps(seed, 3, lossy=True, strength=0.5)
    before, after = state_of(3, *steps), state_of(3, *steps, (ops.MeasureFock(select=2), 1))
    assert before.herald_prob == 1
    assert after.herald_prob == pytest.approx(before.fock_prob([2], modes=[1]))
    assert after.fock_prob([1, 0, 2]) * after.herald_prob == pytest.approx(
        before.fock_prob([1, 2, 2])
    )
    assert after.fock_prob([1, 1, 2]) == 0


@pytest.mark.parametrize(
    "steps",
    [
        [(ops.MeasureFock(select=1), 0)],
        [*HONG_OU_MANDEL, (ops.MeasureFock(select=1), 0)],
        [*HONG_OU_MANDEL, (ops.LossChannel(0.5), 0), (ops.MeasureThreshold(select=[1, 1]), [0, 1])],
        [(ops.Sgate(0.5), 0), (ops.MeasureFock(select=1), 0)],
        [PAIR, (ops.MeasureFock(select=[1, 2]), [0, 1])],
        [PAIR, (ops.MeasureThreshold(select=[1, 0]), [0, 1])],
        [(ops.Fock(1), 0), (ops.BSgate(np.pi / 2), [0, 1]), (ops.MeasureThreshold(select=1), 0)],
        [(ops.Sgate(0.3, 1), 0), (ops.Sgate(0.3, 1).H, 0), (ops.MeasureFock(select=2), 0)],
        [
            (ops.Sgate(0.3), 0),
            (ops.Sgate(0.3), 1),
            (ops.BSgate(0.3), [0, 1]),
            (ops.MeasureFock(select=1), 0),
        ],
    ],
)
def test_impossible_heralds(steps):
    with pytest.raises(sf_ubs.ImpossibleHeraldError, match="impossible"):
        state_of(2, *steps)


def test_a_retry_after_an_impossible_herald_draws_afresh():
    eng, prog = (
        engine(seed=0),
        program(2, PAIR, (ops.MeasureFock(), 0), (ops.MeasureFock(select=2), 1)),
    )
    samples = []
    for _ in range(40):
        with contextlib.suppress(sf_ubs.ImpossibleHeraldError):
            samples += eng.run(prog).samples.tolist()
    assert 0 < len(samples) < 20
    assert all(sample == [2, 2] for sample in samples)


def test_rare_heralds_work():
    state = state_of(
        2,
        (ops.S2gate(1e-10), [0, 1]),
        (ops.LossChannel(0.5), 1),
        (ops.MeasureThreshold(select=1), 1),
    )
    assert state.herald_prob == pytest.approx(5e-21, rel=1e-9, abs=0)
    assert state.fock_prob([1, 0]) == pytest.approx(1)
    nearly = state_of(
        2,
        *HONG_OU_MANDEL[:2],
        (ops.BSgate(np.pi / 4 + 5e-11), [0, 1]),
        (ops.MeasureFock(select=1), 0),
    )
    assert nearly.herald_prob == pytest.approx(1e-20, rel=1e-4, abs=0)


def test_separate_and_mixed_detectors_stay_correlated():
    steps = ubs_steps(3, 2, 0.8)
    detectors = [
        (ops.MeasureFock(), 2),
        (ops.Rgate(1), 0),
        (ops.MeasureThreshold(), 1),
        (ops.MeasureFock(), 0),
    ]
    result = engine(seed=0).run(program(3, *steps, *detectors), shots=8000)
    state = state_of(3, *steps)

    def probability(rows):
        dark, any_count = (
            state.fock_probs(rows * [1, 0, 1]),
            state.fock_probs(rows[:, ::2], modes=[0, 2]),
        )
        return np.choose(rows[:, 1].clip(max=2), [dark, any_count - dark, 0 * dark])

    assert chi_square_p_value(result.samples, probability) > 1e-3
    assert np.array_equal(result.samples_dict[2][0], result.samples[:, 2])
    assert result.state.fock_prob([1, 1, 0]) == pytest.approx(state.fock_prob([1, 1, 0]))


def test_a_circuit_may_go_on_after_many_shots():
    again = [(ops.MeasureFock(), 0), (ops.BSgate(np.pi / 2), [0, 1]), (ops.MeasureFock(), [0, 1])]
    readings = engine(seed=0).run(program(2, PAIR, *again), shots=200).samples_dict
    assert readings[0][0].any()
    assert np.array_equal(readings[0][0], readings[0][1])
    assert not readings[1][0].any()


def test_a_second_run_after_many_shots():
    eng, prog = engine(seed=0), program(2, (ops.Dgate(1), 0), (ops.MeasureFock(), [0, 1]))
    first, second = (eng.run(prog, shots=2000).samples for _ in range(2))
    assert second[:, 0].mean() == pytest.approx(1, abs=0.1)
    assert not np.array_equal(first, second)
    eng.run(program(2, PAIR, (ops.MeasureFock(), 0)), shots=5)
    with pytest.raises(CircuitError, match="reset"):
        eng.run(program(2, (ops.MeasureFock(), 1)), shots=5)


@pytest.mark.parametrize("two_programs", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_one_shot_collapses_and_feeds_forward(seed, two_programs):
    prog = program(3, (ops.S2gate(1.2), [0, 1]), (ops.MeasureFock(), 1))
    follow = sf.Program(prog) if two_programs else prog
    with follow.context as q:
        ops.Dgate(q[1].par) | q[2]
    result = engine(seed=seed).run([prog, follow] if two_programs else prog)
    count = round(result.state.mean_photon(0)[0])
    assert result.state.fock_prob([count, 0], modes=[0, 1]) == pytest.approx(1)
    assert result.state.mean_photon(2)[0] == pytest.approx(count**2)
    assert result.state.herald_prob == pytest.approx(
        np.tanh(1.2) ** (2 * count) / np.cosh(1.2) ** 2
    )
    assert two_programs or result.samples.tolist() == [[count]]


def test_repeated_single_shots_do_not_accumulate_work():
    eng, prog = engine(seed=0), program(3, *ubs_steps(3, 2), (ops.MeasureFock(), [0, 1, 2]))
    samples = np.vstack([eng.run(prog).samples for _ in range(300)])
    assert chi_square_p_value(samples, state_of(3, *ubs_steps(3, 2)).fock_probs) > 1e-3
    assert eng.backend.state()._state.reference.rows == 3


def test_dark_counts_follow_the_seed_and_do_not_collapse_the_state():
    prog = program(2, (ops.Fock(1), 0), (ops.MeasureFock(dark_counts=[0.5, 2]), [0, 1]))
    samples = engine(seed=0).run(prog, shots=4000).samples
    assert samples.mean(axis=0) == pytest.approx([1.5, 2], abs=0.1)
    assert np.array_equal(samples, engine(seed=0).run(prog, shots=4000).samples)
    assert engine(seed=0).run(prog).state.herald_prob == 1


def test_seeds():
    prog = program(3, *ubs_steps(3, 2), (ops.MeasureFock(), [0, 1, 2]))
    eng = engine(seed=0)
    first = eng.run(prog, shots=30).samples
    assert np.array_equal(first, engine(seed=0).run(prog, shots=30).samples)
    eng.reset()
    assert not np.array_equal(first, eng.run(prog, shots=30).samples)
    runs = []
    for _ in range(2):
        np.random.seed(0)
        runs.append(engine().run(prog, shots=30).samples)
    assert np.array_equal(*runs)
    assert np.array_equal(*(state_of(3, *ubs_steps(3, 2), seed=0).sample(30) for _ in range(2)))


def test_no_shots_skips_the_detectors():
    result = engine().run(program(2, *HONG_OU_MANDEL, (ops.MeasureFock(), [0, 1])), shots=None)
    assert result.samples.size == 0
    assert result.state.fock_prob([2, 0]) == pytest.approx(0.5)


def test_time_domain_program():
    prog = sf.TDMProgram(N=2)
    with prog.context([1, 0, 2, 0], [np.pi / 2] * 4) as (p, q):
        ops.Fock(p[0]) | q[1]
        ops.Rgate(p[1]) | q[1]
        ops.MeasureFock() | q[0]
    assert engine().run(prog, shots=2).samples.tolist() == [[[0, 1, 0, 2]]] * 2
