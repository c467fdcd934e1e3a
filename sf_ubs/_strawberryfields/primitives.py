"""Stock operations, and so the programs of other compilers, drive a backend by these methods."""

import inspect
import math
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
import strawberryfields as sf
from strawberryfields import ops
from strawberryfields.backends import BaseBackend, BaseFock, BaseGaussian
from strawberryfields.program_utils import RegRef

from sf_ubs import _checks
from sf_ubs._errors import InvalidInputError
from sf_ubs._strawberryfields.compiler import direct, unsupported_operation


def _method(stock: Callable[..., Any], operation: Callable[..., Any]) -> Callable[..., None]:
    """Return a method that runs `operation`. Like `stock`, it takes parameters and then modes."""
    signature = inspect.signature(stock)
    first_mode = sum(not name.startswith("mode") for name in signature.parameters)

    @wraps(stock)
    def call(self: "Primitives", *arguments: Any, **keywords: Any) -> None:
        values = signature.bind(self, *arguments, **keywords).args
        self._run(operation(*values[1:first_mode]), values[first_mode:])

    return call


def _photon_measurement(operation: Callable[..., Any]) -> Callable[..., Any]:
    def call(self: "Primitives", modes: Any, shots: int = 1, select: Any = None, **_: Any) -> Any:
        return self._run(operation(select), modes, shots).copy()

    return call


def _refusal(operation: str) -> Callable[..., None]:
    def call(self: "Primitives", *arguments: Any, **keywords: Any) -> None:
        raise unsupported_operation(operation)

    return call


def _gaussian_state(means: Any, covariance: Any) -> Any:
    """Return the preparation for means and a covariance that a backend receives, at ħ = 2."""
    return ops.Gaussian(
        np.multiply(covariance, sf.hbar / 2), np.multiply(means, math.sqrt(sf.hbar / 2))
    )


class Primitives(BaseBackend):
    """Each method hands one operation, as a program of its own, to the subclass's `execute`."""

    def _run(self, op: Any, modes: Any, shots: Any = 1) -> Any:
        modes = _checks.whole_array(modes, "modes").ravel().tolist()
        present = self.get_modes()
        if len(set(modes).intersection(present)) != len(modes):
            raise InvalidInputError(
                f"modes must be distinct and among {_checks.show(present)}, "
                f"got {_checks.show(modes)}."
            )
        return self.execute(direct(op), [RegRef(mode) for mode in modes], shots)

    prepare_vacuum_state = _method(BaseFock.prepare_vacuum_state, ops.Vacuum)
    prepare_fock_state = _method(BaseFock.prepare_fock_state, ops.Fock)
    prepare_coherent_state = _method(BaseFock.prepare_coherent_state, ops.Coherent)
    prepare_squeezed_state = _method(BaseFock.prepare_squeezed_state, ops.Squeezed)
    prepare_displaced_squeezed_state = _method(
        BaseFock.prepare_displaced_squeezed_state, ops.DisplacedSqueezed
    )
    prepare_thermal_state = _method(BaseFock.prepare_thermal_state, ops.Thermal)
    prepare_gaussian_state = _method(BaseGaussian.prepare_gaussian_state, _gaussian_state)
    rotation = _method(BaseFock.rotation, ops.Rgate)
    displacement = _method(BaseFock.displacement, ops.Dgate)
    squeeze = _method(BaseFock.squeeze, ops.Sgate)
    two_mode_squeeze = _method(BaseFock.two_mode_squeeze, ops.S2gate)
    beamsplitter = _method(BaseFock.beamsplitter, ops.BSgate)
    mzgate = _method(BaseFock.mzgate, ops.MZgate)
    loss = _method(BaseFock.loss, ops.LossChannel)
    thermal_loss = _method(BaseFock.thermal_loss, ops.ThermalLossChannel)
    passive = _method(BaseGaussian.passive, ops.PassiveChannel)
    del_mode = _method(BaseFock.del_mode, lambda: ops.Del)

    measure_fock = _photon_measurement(ops.MeasureFock)
    measure_threshold = _photon_measurement(ops.MeasureThreshold)

    cubic_phase = _refusal("Vgate")
    kerr_interaction = _refusal("Kgate")
    cross_kerr_interaction = _refusal("CKgate")

    def add_mode(self, n: int = 1, **options: Any) -> None:
        self.execute(direct(ops._New_modes(n)), [RegRef(index) for index in range(n)], 1)

    def prepare_ket_state(self, state: Any, modes: Any = None, mode: Any = None) -> None:
        """Prepare a ket or a density matrix, by its shape. Stock backends use either keyword."""
        modes = mode if modes is None else modes
        is_ket = np.ndim(state) in (1, np.size(modes))
        self._run(ops.Ket(state) if is_ket else ops.DensityMatrix(state), modes)

    def prepare_dm_state(self, state: Any, modes: Any = None, mode: Any = None) -> None:
        modes = mode if modes is None else modes
        is_ket = np.ndim(state) == np.size(modes) != 2
        self._run(ops.Ket(state) if is_ket else ops.DensityMatrix(state), modes)

    def prepare_gkp(
        self,
        state: Any,
        epsilon: float,
        ampl_cutoff: float,
        representation: str = "real",
        shape: str = "square",
        mode: Any = None,
    ) -> None:
        self._run(ops.GKP(state, epsilon, ampl_cutoff, representation, shape), mode)

    def measure_homodyne(
        self, phi: float, mode: Any, shots: int = 1, select: Any = None, **options: Any
    ) -> Any:
        """Measure a quadrature. A backend takes `select` and gives the outcome at ħ = 2."""
        unit = math.sqrt(sf.hbar / 2)
        select = None if select is None else _checks.real_array(select, "select") * unit
        return self._run(ops.MeasureHomodyne(phi, select), mode, shots) / unit

    def measure_heterodyne(
        self, mode: Any, shots: int = 1, select: Any = None, **options: Any
    ) -> Any:
        return self._run(ops.MeasureHeterodyne(select), mode, shots).copy()
