"""Run one shot of measurement-based squeezing, which is `MSgate` with `avg=False`."""

import math
from types import SimpleNamespace

import numpy as np
import strawberryfields as sf

from sf_ubs._model.circuit import SPARE_MODE
from sf_ubs._model.detectors.quadratures import Homodyne
from sf_ubs._model.operations import OPERATIONS, Step
from sf_ubs._strawberryfields.apparatus import Apparatus


def single_shot(apparatus: Apparatus, average: Step) -> float:
    """Mix a mode with a squeezed ancilla, measure that, and displace the mode by its reading.

    `average` is the step of the channel that this is on average. The reading is returned.
    """
    # Making that channel checks the values.
    average.gate()
    (r, phi, r_ancilla, eta), (mode,) = average.values, average.modes
    phi += math.pi * (r < 0)
    theta = math.acos(math.exp(-abs(r)))

    def run(name: str, values: list[float], *modes: int) -> None:
        apparatus.run(OPERATIONS[name].step(values, modes, hbar=sf.hbar))

    run("Rgate", [-phi / 2], mode)
    run("Squeezed", [r_ancilla, 0.0], SPARE_MODE)
    run("BSgate", [theta, 0.0], mode, SPARE_MODE)
    run("LossChannel", [eta], SPARE_MODE)
    reading = np.zeros((1, 1))
    apparatus.detect([[SimpleNamespace(ind=SPARE_MODE)]], Homodyne(-math.pi / 2), [0.0], reading)
    apparatus.measure()
    apparatus.discard(SPARE_MODE)
    run("Zgate", [-math.tan(theta) / math.sqrt(eta) * reading.item()], mode)
    run("Rgate", [phi / 2], mode)
    return reading.item()
