"""Long chains of heralds, against 800 bits and the same chain with nothing condensed."""

import numpy as np
import pytest
import strawberryfields as sf
from circuits import ops, program, state_of
from one_method import close, state_and_reference

from sf_ubs._methods import condensation


def test_a_mode_that_is_tapped_a_hundred_times():
    steps = [(ops.Fock(20), 0)]
    for k in range(100):
        steps += [(ops.Sgate(0.69, 2.4 * k), 1), (ops.BSgate(np.arccos(0.5 ** (1 / 200))), [0, 1])]
        steps += [(ops.MeasureFock(select={0: 1, 4: 2}.get(k % 8, 0)), 1)]
    state = state_of(2, *steps)
    assert state.fock_prob([11], modes=[0]) == pytest.approx(0.259447633387, abs=1e-12)
    assert "heralds=100" in repr(state)


HERALDS = [
    ops.MeasureFock(select=1),
    ops.MeasureHomodyne(0.4, 0.3),
    ops.MeasureFock(select=0),
    ops.MeasureHeterodyne(0.2j),
]
EXTRAS = {
    "plain": [],
    "displaced": [(ops.Dgate(0.2, 1), 0)],
    "lossy": [(ops.LossChannel(0.9), 0)],
    "noisy": [(ops.ThermalLossChannel(0.9, 0.1), 0), (ops.Dgate(0.1), 0)],
    "two open modes": [(ops.BSgate(0.3), [0, 2])],
}


@pytest.mark.parametrize("squeezing", [0, 0.3])
@pytest.mark.parametrize("extra", EXTRAS)
def test_condensing_changes_no_answer(extra, squeezing, monkeypatch):
    steps = [(ops.Ket(np.array([0, 0.6, 0, 0.8j])), 0)]
    for k, herald in enumerate(HERALDS + HERALDS[:1]):
        steps += [
            (ops.Sgate(squeezing, k), 1),
            (ops.BSgate(0.4), [0, 1]),
            *EXTRAS[extra],
            (herald, 1),
        ]
    plain = state_of(3, *steps)
    monkeypatch.setattr(condensation, "_MOST_BITS", 0)
    state = state_of(3, *steps)
    assert state._state.past.condensed == 5 and not plain._state.past.condensed
    for ask in (lambda s: s.herald_prob, lambda s: s.dm(cutoff=3), lambda s: s.cov()):
        assert ask(state) == pytest.approx(ask(plain), rel=1e-9, abs=1e-13)
    assert state.sample(200, seed=0).mean() == pytest.approx(
        plain.sample(2000, seed=1).mean(), abs=0.1
    )


def test_taps_with_a_mode_each_and_the_generating_function(monkeypatch):
    steps = [(ops.Fock(3), 0), *((ops.Sgate(0.3), k) for k in range(1, 9))]
    steps += [(ops.BSgate(0.3), [0, k]) for k in range(1, 9)]
    steps += [(ops.MeasureFock(select=[1, 0] * 4), range(1, 9))]
    plain = state_of(9, *steps)
    monkeypatch.setattr(condensation, "_MOST_BITS", 0)
    state, pattern = state_of(9, *steps), [1] + [0] * 8
    assert state._state.past.condensed == 8
    assert state.fock_prob(pattern) == pytest.approx(plain.fock_prob(pattern), rel=1e-9)
    assert state.generating_function([0.2] * 9, pattern) == plain.generating_function(
        [0.2] * 9, pattern
    )


def test_random_taps_keep_the_photon_number():
    steps = [(ops.Fock(25), 0), *[(ops.BSgate(0.15), [0, 1]), (ops.MeasureFock(), 1)] * 60]
    result = sf.Engine("ubs", backend_options={"seed": 1}).run(program(2, *steps))
    counted = int(np.sum(result.samples_dict[1]))
    assert 10 < counted < 25 and result.state.fock_prob([25 - counted, 0]) == pytest.approx(1)


@pytest.mark.parametrize("measurement", [ops.MeasureFock(), ops.MeasureHomodyne(0.0)])
def test_a_long_time_domain_program(measurement):
    loop = sf.TDMProgram(N=2)
    with loop.context([0.5] * 60) as (p, q):
        ops.Sgate(0.6, 0) | q[1]
        ops.BSgate(p[0], 0) | (q[1], q[0])
        measurement | q[0]
    samples = sf.Engine("ubs", backend_options={"seed": 0}).run(loop).samples.ravel()
    if isinstance(measurement, ops.MeasureFock):
        assert samples.mean() == pytest.approx(np.sinh(0.6) ** 2, abs=0.3)
    else:
        assert samples[5:].var() == pytest.approx(np.exp(-1.2), abs=0.15)


def tapped(between, herald=("MeasureFock", [1], [1])):
    tap = [("Sgate", [0.3, 1], [1]), ("BSgate", [0.4, 0], [0, 1]), *between]
    return [("Fock", [2], [0]), *[*tap, herald, *tap, ("MeasureFock", [0], [1])] * 2]


@pytest.mark.parametrize("between", [[], [("Dgate", [0.2, 1], [0]), ("LossChannel", [0.8], [0])]])
def test_a_core_against_the_reference(between, monkeypatch):
    monkeypatch.setattr(condensation, "_MOST_BITS", 0)
    state, exact = state_and_reference(2, tapped(between))
    assert state._state.past.condensed == 4
    assert state.herald_prob == close(exact.herald_prob)
    expected = [[exact.element([ket], [bra], [0]) for bra in range(3)] for ket in range(3)]
    assert state.reduced_dm([0], cutoff=3) == close(np.array(expected), 1e-15)


def test_clicks_are_not_condensed(monkeypatch):
    monkeypatch.setattr(condensation, "_MOST_BITS", 0)
    state, exact = state_and_reference(2, tapped([], ("MeasureThreshold", [1], [1])))
    assert not state._state.past.condensed
    assert state.herald_prob == close(exact.herald_prob)
