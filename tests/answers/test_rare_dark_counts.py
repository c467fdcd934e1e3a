"""Readings that only many dark counts can give, against sums of positive terms."""

import math

import mpmath
import pytest
from circuits import state_of
from strawberryfields import ops

import sf_ubs
from sf_ubs.detectors import Counting, Multiplexed


def chance(detector, reading, photons):
    """The chance of a reading for no photon or one."""
    mean = mpmath.mpf(detector.dark_counts)
    if isinstance(detector, Counting):
        return mpmath.gammainc(reading - photons, 0, mean, regularized=True)

    def false_clicks(clicks, bins):
        click = -mpmath.expm1(-mean / detector.bins)
        return math.comb(bins, clicks) * click**clicks * (1 - click) ** (bins - clicks)

    return false_clicks(reading - photons, detector.bins - photons)


@pytest.mark.parametrize(
    ("detector", "reading"),
    [
        (Counting(saturation=3, dark_counts=1e-100), 3),
        (Counting(saturation=25, dark_counts=1e-6), 25),
        (Counting(saturation=50, dark_counts=1e-6), 50),
        (Multiplexed(32, dark_counts=1e-6), 24),
        (Multiplexed(32, dark_counts=1e-3), 32),
        (Multiplexed(4, dark_counts=1e-60), 3),
        (Multiplexed(4, dark_counts=1e-100), 3),
    ],
)
def test_a_rare_reading_keeps_its_digits(detector, reading):
    dark, lit = (chance(detector, reading, photons) for photons in (0, 1))
    if dark > 1e-320:
        log = state_of(1).probabilities([reading], detector=detector, log=True)
        assert log == pytest.approx(float(mpmath.log(dark)), abs=1e-9)
    herald = sf_ubs.ops.Measure(detector, select=reading)
    state = state_of(2, (ops.Fock(1), 0), (ops.BSgate(), [0, 1]), (herald, 1))
    assert state.fock_prob([1, 0]) == pytest.approx(float(dark / (dark + lit)), rel=1e-9, abs=0)
