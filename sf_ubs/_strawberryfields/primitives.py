"""The methods through which stock operations, and so other compilers, drive a backend."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import strawberryfields as sf
from strawberryfields import ops
from strawberryfields.backends import BaseBackend
from strawberryfields.program_utils import RegRef

from sf_ubs._strawberryfields.compiler import direct


def _method(operation: Callable[..., Any], parameters: int) -> Callable[..., None]:
    def call(self: "Primitives", *arguments: Any) -> None:
        self._run(operation(*arguments[:parameters]), np.ravel(arguments[parameters:]).tolist())

    return call


def _gaussian_state(means: Any, covariance: Any) -> Any:
    """Backends receive both at ħ = 2."""
    return ops.Gaussian(
        np.multiply(covariance, sf.hbar / 2), np.multiply(means, math.sqrt(sf.hbar / 2))
    )


class Primitives(BaseBackend):
    """Each takes its parameters and then its modes, by position, and is a program of its own."""

    def execute(self, op: Any, registers: Sequence[RegRef], shots: Any) -> Any:
        raise NotImplementedError

    def _run(self, op: Any, modes: Sequence[int], shots: Any = 1) -> Any:
        return self.execute(direct(op), [RegRef(mode) for mode in modes], shots)

    prepare_vacuum_state = _method(ops.Vacuum, 0)
    prepare_fock_state = _method(ops.Fock, 1)
    prepare_coherent_state = _method(ops.Coherent, 2)
    prepare_squeezed_state = _method(ops.Squeezed, 2)
    prepare_displaced_squeezed_state = _method(ops.DisplacedSqueezed, 4)
    prepare_thermal_state = _method(ops.Thermal, 1)
    prepare_gaussian_state = _method(_gaussian_state, 2)
    rotation = _method(ops.Rgate, 1)
    displacement = _method(ops.Dgate, 2)
    squeeze = _method(ops.Sgate, 2)
    two_mode_squeeze = _method(ops.S2gate, 2)
    beamsplitter = _method(ops.BSgate, 2)
    mzgate = _method(ops.MZgate, 2)
    loss = _method(ops.LossChannel, 1)
    thermal_loss = _method(ops.ThermalLossChannel, 2)
    passive = _method(ops.PassiveChannel, 1)
    del_mode = _method(lambda: ops.Del, 0)

    def add_mode(self, n: int = 1, **options: Any) -> None:
        self._run(ops._New_modes(n), range(n))

    def measure_fock(
        self, modes: Sequence[int], shots: int = 1, select: Any = None, **options: Any
    ) -> Any:
        return self._run(ops.MeasureFock(select), modes, shots).copy()

    def measure_threshold(
        self, modes: Sequence[int], shots: int = 1, select: Any = None, **options: Any
    ) -> Any:
        return self._run(ops.MeasureThreshold(select), modes, shots).copy()
