"""What scripts for the Fock backend rely on, tried on both backends."""

import inspect
import pickle
import warnings

import numpy as np
import pytest
import strawberryfields as sf
from circuits import fock_state_of, haar, ops, program, state_of, ubs_steps
from strawberryfields.backends import BaseFock, BaseFockState, BaseGaussian
from strawberryfields.parameters import ParameterError
from strawberryfields.program_utils import CircuitError

import sf_ubs

SPLIT = [(ops.Fock(1), 0), (ops.BSgate(0.4, 0.3), [0, 1])]
LOSSY = [*SPLIT, (ops.LossChannel(0.7), 0)]
both_backends = pytest.mark.parametrize("backend", ["ubs", "fock"])


def engine(backend="ubs", **options):
    return sf.Engine(backend, backend_options={"cutoff_dim": 8, **options})


@both_backends
def test_options_without_effect(backend):
    eng = engine(backend, batch_size=None, hbar=2, eval=False, pure=False)
    result = eng.run(program(2, *SPLIT), eval=False, session=None, feed_dict={}, modes=[1])
    assert result.state.fock_prob([1]) == pytest.approx(np.sin(0.4) ** 2)


def test_options_that_ask_for_what_does_not_happen():
    with pytest.raises(sf_ubs.InvalidInputError, match="no batches"):
        engine(batch_size=2).run(program(1))
    with pytest.warns(UserWarning, match="sf.hbar"):
        ours = engine(hbar=1).run(program(1)).state
    assert ours.hbar == engine("fock", hbar=1).run(program(1)).state.hbar


@both_backends
def test_reset_keeps_the_cutoff(backend):
    eng = engine(backend)
    eng.run(program(2, *SPLIT))
    for options, cutoff in (({}, 8), ({"cutoff_dim": 3}, 3), ({"pure": False}, 3)):
        eng.backend.reset(**options)
        assert eng.backend.is_vacuum()
        assert eng.backend.get_cutoff_dim() == eng.backend.state().cutoff_dim == cutoff


def test_reset_keeps_the_seed_and_the_limits():
    def samples():
        eng = engine(seed=0, max_memory=1e6)
        eng.run(program(2))
        eng.backend.reset()
        eng.backend.displacement(2, 0, 0)
        with pytest.raises(sf_ubs.ResourceLimitError):
            eng.backend.state().dm(cutoff=30)
        return eng.backend.measure_fock([0], shots=20).tolist()

    assert samples() == samples()
    with pytest.raises(sf_ubs.InvalidInputError, match="cutoff_dim"):
        sf.Engine("ubs").backend.get_cutoff_dim()


def started(name):
    backend = engine(name).backend
    backend.begin_circuit(num_subsystems=2, cutoff_dim=8)
    backend.prepare_coherent_state(mode=0, phi=1, r=0.1)
    backend.prepare_squeezed_state(mode=1, phi=2, r=0.02)
    return backend


@pytest.mark.parametrize(
    ("stock", "name", "keywords"),
    [
        ("fock", "prepare_vacuum_state", {"mode": 0}),
        ("fock", "prepare_fock_state", {"mode": 0, "n": 2}),
        ("fock", "prepare_thermal_state", {"mode": 0, "nbar": 0.1}),
        (
            "fock",
            "prepare_displaced_squeezed_state",
            {"mode": 1, "r_s": 0.05, "phi_s": 1, "r_d": 0.1, "phi_d": 2},
        ),
        ("fock", "rotation", {"mode": 0, "phi": 1}),
        ("fock", "displacement", {"mode": 1, "phi": 1, "r": 0.1}),
        ("fock", "squeeze", {"mode": 0, "phi": 1, "r": 0.05}),
        ("fock", "two_mode_squeeze", {"mode2": 1, "mode1": 0, "phi": 1, "r": 0.05}),
        ("fock", "beamsplitter", {"mode2": 1, "mode1": 0, "phi": 1, "theta": 0.3}),
        ("fock", "mzgate", {"mode2": 1, "mode1": 0, "phi_ex": 1, "phi_in": 0.3}),
        ("fock", "loss", {"mode": 0, "T": 0.5}),
        ("fock", "add_mode", {"n": 1}),
        ("fock", "del_mode", {"modes": [0]}),
        ("fock", "measure_fock", {"select": [1], "modes": [0]}),
        ("gaussian", "passive", {"modes": [1, 0], "T": 0.9 * haar(2)}),
        ("gaussian", "prepare_gaussian_state", {"modes": [0], "V": 2 * np.eye(2), "r": [0.1, 0.2]}),
    ],
)
def test_backend_calls_with_keywords(stock, name, keywords):
    states = []
    for backend in map(started, ("ubs", stock)):
        getattr(backend, name)(**keywords)
        states.append(backend.state(modes=None))
    for mode in range(states[1].num_modes):
        ours, theirs = (state.quad_expectation(mode=mode, phi=0.4) for state in states)
        assert ours == pytest.approx(theirs, abs=1e-5)


def test_every_stock_member_is_here_with_its_keywords():
    backend, state = engine().backend, state_of(1)
    for ours, stock in ((backend, BaseFock), (backend, BaseGaussian), (state, BaseFockState)):
        for name, method in inspect.getmembers(stock, inspect.isfunction):
            if name[0] != "_":
                keywords = inspect.signature(method).parameters.keys() - {"self", "kwargs"}
                inspect.signature(getattr(ours, name)).bind(**dict.fromkeys(keywords))
                # The stock methods need an array or a backend that is not there.
                assert name == "supports" or getattr(type(ours), name) is not method, name


@both_backends
def test_backend_calls_refuse_a_deleted_mode(backend):
    backend = started(backend)
    backend.del_mode(0)
    with pytest.raises(ValueError, match="modes"):
        backend.prepare_fock_state(1, 0)


@pytest.mark.parametrize("steps", [SPLIT, LOSSY])
@pytest.mark.parametrize("modes", [[], [1], [1, 0]])
def test_diagonal_expectation(steps, modes):
    values = np.cos(np.arange(4)) + 2
    expected = fock_state_of(4, 2, *steps).diagonal_expectation(modes, values)
    assert state_of(2, *steps).diagonal_expectation(modes, values) == pytest.approx(expected)
    with pytest.raises(sf_ubs.InvalidInputError, match="values"):
        state_of(2, *steps).diagonal_expectation(modes, 1)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (SPLIT, [*SPLIT, (ops.Rgate(1), 0), (ops.Rgate(1), 1)]),
        ([(ops.Fock(1), 0)], [(ops.S2gate(0.3), [0, 1]), (ops.MeasureFock(select=1), 1)]),
        ([(ops.Thermal(np.sinh(1) ** 2), 0)], [(ops.S2gate(1), [0, 1]), (ops.Vacuum(), 1)]),
        ([(ops.Coherent(30), 0)], [(ops.Coherent(60), 0), (ops.LossChannel(0.25), 0)]),
        ([(ops.Squeezed(4), 0)], [(ops.Sgate(1), 0), (ops.Sgate(3), 0)]),
        ([(ops.Fock(40), 0)], [(ops.Fock(40), 1), (ops.BSgate(np.pi / 2), [0, 1])]),
    ],
)
def test_equal_states(first, second):
    first, second = state_of(2, *first), state_of(2, *second, cutoff_dim=2)
    assert first == second
    assert (second != first) is False
    assert len({first, second}) == 2


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (SPLIT, LOSSY),
        (SPLIT, [*SPLIT, (ops.Rgate(1e-3), 0)]),
        ([(ops.Fock(1), 0)], [(ops.Thermal(1), 0)]),
        ([(ops.Coherent(30), 0)], [(ops.Coherent(30, 1), 0)]),
        ([(ops.S2gate(4), [0, 1])], [(ops.S2gate(4, 1e-3), [0, 1])]),
        ([(ops.Fock(40), 0)], [(ops.Fock(50), 0), (ops.LossChannel(0.8), 0)]),
    ],
)
def test_different_states(first, second):
    assert state_of(2, *first, cutoff_dim=1) != state_of(2, *second, cutoff_dim=1)


def test_equality_of_many_modes():
    steps, modes = ubs_steps(12, 4, 0.8), list(range(12))
    there_and_back = [(ops.Interferometer(U), modes) for U in (haar(12), haar(12).conj().T)]
    assert state_of(12, *steps) == state_of(12, *steps, *there_and_back)
    assert state_of(12, *steps) != state_of(12, *steps, (ops.Rgate(0.01), 7))
    assert state_of(60, *ubs_steps(60, 50)) != state_of(60, *ubs_steps(60, 49))


def test_equality_with_other_things():
    state, fock = state_of(2, *LOSSY), fock_state_of(3, 2, *LOSSY)
    assert state == fock == state == pickle.loads(pickle.dumps(state))
    assert fock != state_of(2, *SPLIT) != state_of(3, *SPLIT) != "state"
    steps = [(ops.Dgate(0.3, 1), 0), (ops.S2gate(0.4, 1), [0, 1]), (ops.LossChannel(0.5), 0)]
    for backend in ("gaussian", "bosonic"):
        stock = sf.Engine(backend).run(program(2, *steps)).state
        assert state_of(2, *steps) == stock
        assert state != stock


def test_equality_that_cannot_be_decided():
    bright = (ops.Squeezed(12), 0)
    for first, second in (
        (state_of(2, *SPLIT), state_of(2, *SPLIT, (ops.Rgate(5e-7), 0))),
        (state_of(1, bright), state_of(1, bright, (ops.LossChannel(1 - 1e-9), 0))),
        (state_of(1, (ops.Coherent(9), 0)), fock_state_of(3, 1, (ops.Coherent(9, 1), 0))),
    ):
        with pytest.raises(sf_ubs.UBSError, match="Cannot decide"):
            _ = first == second


def fed_forward(parent, mode, value):
    prog = sf.Program(parent)
    with prog.context as q:
        ops.Dgate(q[mode].par) | q[2]
    q[mode].val = value
    return prog


@both_backends
@pytest.mark.parametrize("value", [0.3, 0, np.array([0.3]), np.array([0])])
def test_a_value_set_by_hand(backend, value):
    state = engine(backend).run(fed_forward(3, 0, value)).state
    assert state.mean_photon(2)[0] == pytest.approx(np.sum(value) ** 2)


@pytest.mark.parametrize("mode", [0, 1])
def test_a_value_set_by_hand_lasts_until_the_next_measurement(mode):
    eng, first = engine(), program(3, (ops.Fock(2), mode), (ops.MeasureFock(), mode))
    eng.run(first)
    second = fed_forward(first, mode, 0.5)
    assert eng.run(second).state.mean_photon(2)[0] == pytest.approx(0.25)
    third = sf.Program(second)
    with third.context as q:
        ops.Fock(1) | q[mode]
        ops.MeasureFock() | q[mode]
        ops.Dgate(q[mode].par) | q[2]
    assert eng.run(third).state.mean_photon(2)[0] == pytest.approx(1.5**2)


def test_another_modes_reading_is_not_taken_for_a_value():
    eng, first = engine(), program(3, (ops.MeasureFock(), 1))
    eng.run(first)
    with pytest.raises(ParameterError):
        eng.run(fed_forward(first, 0, None))


@both_backends
def test_optimize_merges_gates(backend):
    undone = [(ops.Sgate(0.2), 0), (ops.Sgate(0.2).H, 0)]
    prog = program(1, (ops.Rgate(0.1), 0), *undone, (ops.Rgate(0.2), 0))
    assert len(prog.compile(compiler=backend).circuit) == 4
    assert str(*prog.compile(compiler=backend, optimize=True).circuit) == "Rgate(0.3) | (q[0])"
    assert not program(1, *undone).compile(compiler=backend, optimize=True).circuit


@pytest.mark.parametrize(
    "op",
    [
        ops.LossChannel(1 - 1e-6),
        ops.Ggate(np.diag([1.1, 1 / 1.1]), np.array([0.1, 0])),
        ops.GraphEmbed(np.array([[2.0]]), 0.1),
        ops.Fouriergate(),
        ops.MZgate(0.3, 0.4),
        ops.Pgate(0.2).H,
        ops.Dgate(0.2, 1),
        ops.Sgate(0.2, 1),
        ops.Fock(1),
    ],
)
def test_optimize_changes_no_result(op):
    twice = [(op, [0, 1][: op.ns])] * 2
    steps = [(ops.Dgate(0.3), 1), *SPLIT, *twice, SPLIT[1], *twice]
    expected = pytest.approx(state_of(2, *steps).dm(cutoff=3), abs=1e-13)
    optimized = engine().run(program(2, *steps), compile_options={"optimize": True})
    assert optimized.state.dm(cutoff=3) == expected
    optimized = engine().run(program(2, *steps).compile(compiler="ubs").optimize())
    assert optimized.state.dm(cutoff=3) == expected


def test_optimize_keeps_a_herald_before_a_draw_and_feeds_forward():
    prog = program(3, (ops.S2gate(0.1), [0, 1]), (ops.Rgate(1), 1))
    with prog.context as q:
        ops.MeasureFock(select=3) | q[1]
        ops.MeasureFock() | q[0]
        ops.Dgate(0.5) | q[2]
        ops.Dgate(q[0].par) | q[2]
    result = engine().run(prog, compile_options={"optimize": True})
    assert result.state.mean_photon(2)[0] == pytest.approx(3.5**2)


@pytest.mark.parametrize(
    ("prepare", "steps"), [(ops.Ket, SPLIT), (ops.DensityMatrix, SPLIT), (ops.DensityMatrix, LOSSY)]
)
def test_going_on_with_the_fock_backend(prepare, steps):
    kerr = (ops.Kgate(0.3), 0)
    handed = (prepare(state_of(2, *steps, cutoff_dim=3)), [0, 1])
    expected = fock_state_of(3, 2, *steps, kerr).dm()
    assert fock_state_of(3, 2, handed, kerr).dm() == pytest.approx(expected, abs=1e-13)
    with pytest.raises(sf_ubs.InvalidInputError, match="cutoff_dim"):
        prepare(state_of(2, *steps))


@pytest.mark.parametrize("compiler", ["ubs", "fock"])
@pytest.mark.parametrize("op", [ops.Kgate(0.1), ops.Vgate(0.1), ops.CKgate(0.1)])
def test_the_refusal_of_a_non_gaussian_gate_says_how_to_go_on(op, compiler):
    with pytest.raises(CircuitError, match=r"ops\.Ket\(state\).*ops\.DensityMatrix\(state\)"):
        engine().run(program(2, (op, [0, 1][: op.ns])), compile_options={"compiler": compiler})


def test_cutoff_is_a_keyword_and_unknown_ones_are_refused():
    state = state_of(1)
    for name, method in inspect.getmembers(type(state), inspect.isfunction):
        parameters = inspect.signature(method).parameters
        if name[0] != "_" and "cutoff" in parameters:
            assert parameters["cutoff"].kind is inspect.Parameter.KEYWORD_ONLY
            positional = [0] * (method.__code__.co_argcount - 1)
            with pytest.raises(TypeError, match=f"Unknown option 'cutof' for {name}"):
                method(state, *positional, cutof=3)


def test_lists_of_probabilities_announce_underflow():
    state = state_of(1, (ops.Coherent(30), 0))
    for ask in (
        lambda: state.fock_prob([0]),
        lambda: state.fock_probs([[0], [900]]),
        lambda: state.distribution(2),
    ):
        with pytest.warns(UserWarning, match="1e-3.* below the range") as caught:
            ask()
        assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        assert state_of(1).fock_probs([[1]]) == 0


HERALD, MIX = (ops.MeasureFock(select=1), 1), (ops.BSgate(0.7), [0, 1])


@pytest.mark.parametrize(
    "steps",
    [
        [],
        [MIX],
        [(ops.Vacuum(), 1), MIX],
        [(ops.Coherent(0.3), 1), MIX, HERALD],
        [(ops.Del, 1), (ops.BSgate(), [0, 2]), (ops.MeasureFock(select=0), 2)],
    ],
)
def test_generating_function_behind_a_herald(steps):
    def state(*photons):
        return state_of(3, *((ops.Fock(n), k) for k, n in enumerate(photons)), MIX, HERALD, *steps)

    pattern, x = [1] + [0] * (state(1, 1).num_modes - 1), [0.01, 0.02, 0]
    inputs = [(a, b) for a in range(7) for b in range(7) if 0 < a + b < 7]
    joint = [state(*n).fock_prob(pattern) * state(*n).herald_prob for n in inputs]
    expected = sum(p * x[0] ** a * x[1] ** b for p, (a, b) in zip(joint, inputs))
    found = state(1, 1).generating_function(x, pattern) * state(1, 1).herald_prob
    assert found == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "steps",
    [
        [(ops.Fock(1), 0)],
        [HERALD, (ops.Fock(1), 1), MIX],
        [HERALD, MIX, (ops.Vacuum(), 1)],
        [(ops.Fock(1), 0), MIX, HERALD],
        [(ops.MeasureFock(select=0), 2), (ops.Fock(1), 0)],
        [(ops.MeasureFock(), [0, 1]), MIX],
    ],
)
def test_generating_function_refuses_a_second_input(steps):
    state = state_of(3, *SPLIT, *steps)
    with pytest.raises(sf_ubs.InvalidInputError, match="one input for each mode"):
        state.generating_function([0.1] * 3, [0] * state.num_modes)
