"""The backward pass, without a host, against closed forms."""

import math

import numpy as np
import pytest

import sf_ubs
from sf_ubs._gradients import jacobian as module
from sf_ubs._gradients.trainable import on_fresh_rows
from sf_ubs._model.circuit import Circuit
from sf_ubs._model.observables import factors
from sf_ubs._model.operations import OPERATIONS
from sf_ubs._model.readouts import PNR, THRESHOLD
from sf_ubs._model.record import Detection
from sf_ubs._numerics.running.resources import Resources


def step(name, values, *modes):
    return OPERATIONS[name].step(values, modes)


def projector(mode, photons):
    return factors.product_of([factors.projector((mode,), PNR, photons)])


def slope(events, slot, observable):
    rows, placed, outputs = on_fresh_rows(events, 3)
    whole = Circuit(rows, is_trainable=True).run(*placed).experiment(outputs)
    sums = module.as_outputs(factors.as_sums([observable]), 1)
    return module.jacobian(whole, [slot], sums, 1, Resources())[slot][0].real


def test_the_two_photon_dip():
    events = [step("Fock", [1], 0), step("Fock", [1], 1), step("BSgate", [0.3, 0.2], 0, 1)]
    assert slope(events, (2, 0), projector(0, 1)) == pytest.approx(-2 * math.sin(1.2), rel=1e-12)
    assert slope(events, (2, 1), projector(0, 1)) == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("r", [0.5, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9])
def test_the_fidelity_of_a_weak_source(r):
    events = [
        step("S2gate", [r, 0], 0, 1),
        step("LossChannel", [0.6], 1),
        Detection((1,), [1], THRESHOLD),
    ]
    # With x = tanh² r the fidelity is (1 − x)(1 − 0.4 x).
    x = math.tanh(r) ** 2
    expected = (0.8 * x - 1.4) * 2 * math.tanh(r) / math.cosh(r) ** 2
    assert slope(events, (0, 0), projector(0, 1)) == pytest.approx(expected, rel=1e-9, abs=0)


def test_ordinary_heralds_need_no_high_precision(monkeypatch):
    monkeypatch.setattr(module.Quotients, "slopes", None)
    for detector, expected in ((PNR, 0), (THRESHOLD, -2 * math.tanh(0.1) / math.cosh(0.1) ** 2)):
        events = [step("S2gate", [0.1, 0], 0, 1), Detection((1,), [1], detector)]
        assert slope(events, (0, 0), projector(0, 1)) == pytest.approx(expected, abs=1e-11)


def test_a_transmission_of_zero():
    light = [step("Coherent", [0.7, 0.3], 0), step("Fock", [1], 1), step("BSgate", [0.4, 1], 0, 1)]
    mixed_and_back = [step("BSgate", [0.9, 0.2], 1, 2), step("BSgate", [0.3, 0.1], 1, 2)]
    events = [*light, step("LossChannel", [0.0], 1), *mixed_and_back]
    for untouched in (projector(0, 1), factors.quadrature(0, 1 + 0j)):
        assert slope(events, (3, 0), untouched) == pytest.approx(0, abs=1e-15)
    total = factors.photon_product([(1,)]) | factors.photon_product([(2,)])
    expected = 0.49 * math.sin(0.4) ** 2 + math.cos(0.4) ** 2
    assert slope(events, (3, 0), total) == pytest.approx(expected, rel=1e-12)
    with pytest.raises(sf_ubs.InvalidInputError, match="no finite limit"):
        slope(events, (3, 0), factors.quadrature(1, 1 + 0j))


@pytest.mark.parametrize("phase", [0.3, 1e-4, 3e-8])
def test_loss_before_a_dark_port(phase):
    splitter = step("BSgate", [np.pi / 4, 0], 0, 1)
    lossy = [step("Fock", [1], 0), step("LossChannel", [0.5], 0)]
    events = [*lossy, splitter, step("Rgate", [phase], 0), splitter]
    expected = math.sin(phase / 2) ** 2
    assert slope(events, (1, 0), projector(0, 1)) == pytest.approx(expected, rel=1e-7, abs=0)
    assert slope(events, (3, 0), projector(0, 1)) == pytest.approx(math.sin(phase) / 4, rel=1e-7)
