"""Preparations, gates, loss and heralds, under PennyLane 0.45's names and argument orders."""

from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operation

from sf_ubs._model.detectors import detector_named
from sf_ubs.pennylane._labels import as_pattern, pattern_text
from sf_ubs.pennylane._unpacked import require_arrays


class _Optical(Operation):
    # No shift rule holds for Fock probabilities; "F" makes PennyLane's own transforms safe.
    grad_method: str | None = "F"
    num_wires: int | None = 1
    _symbol: str | None = None

    def __init__(self, *parameters: Any, wires: Any, **options: Any) -> None:
        """`options` are PennyLane's own: `id`, in the versions that have it."""
        require_arrays(self, parameters)
        super().__init__(*parameters, wires=wires, **options)

    @property
    def batch_size(self) -> int | None:
        """The length of the broadcast axis, or None."""
        # PennyLane's general check would take a tenth of the time of a mesh's gradient.
        if tuple(getattr(value, "ndim", 0) for value in self.data) == self.ndim_params:
            return None
        return super().batch_size

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: Any = None
    ) -> str:
        return super().label(decimals, base_label or self._symbol, cache)


class _Gate(_Optical):
    """A gate that is undone by negating its first parameter."""

    def adjoint(self) -> Operation:
        return type(self)(-self.data[0], *self.data[1:], wires=self.wires)


class FockState(_Optical):
    """Replace the light in a wire by the number state |n⟩.

    Args:
        n: The number of photons.
        wires: One wire.
    """

    num_params, ndim_params = 1, (0,)
    grad_method = None

    def __init__(self, n: Any, wires: Any, **options: Any) -> None:
        super().__init__(n, wires=wires, **options)

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: Any = None
    ) -> str:
        return base_label or f"|{'n' if self.batch_size else pattern_text(self.data[0])}⟩"


class CoherentState(_Optical):
    """Replace the light in a wire by the coherent state of amplitude a e^(iφ).

    Args:
        a: The magnitude.
        phi: The phase.
        wires: One wire.
    """

    num_params, ndim_params = 2, (0, 0)

    def __init__(self, a: Any, phi: Any, wires: Any, **options: Any) -> None:
        super().__init__(a, phi, wires=wires, **options)


class SqueezedState(_Optical):
    """Replace the light in a wire by squeezed vacuum.

    Args:
        r: The squeezing.
        phi: The squeezing angle.
        wires: One wire.
    """

    num_params, ndim_params = 2, (0, 0)

    def __init__(self, r: Any, phi: Any, wires: Any, **options: Any) -> None:
        super().__init__(r, phi, wires=wires, **options)


class DisplacedSqueezedState(_Optical):
    """Replace the light in a wire by vacuum that is squeezed and then displaced.

    Args:
        a: The magnitude of the displacement.
        phi_a: The phase of the displacement.
        r: The squeezing.
        phi_r: The squeezing angle.
        wires: One wire.
    """

    num_params, ndim_params = 4, (0, 0, 0, 0)

    def __init__(self, a: Any, phi_a: Any, r: Any, phi_r: Any, wires: Any, **options: Any) -> None:
        super().__init__(a, phi_a, r, phi_r, wires=wires, **options)


class ThermalState(_Optical):
    """Replace the light in a wire by a thermal state.

    Args:
        nbar: The mean photon number.
        wires: One wire.
    """

    num_params, ndim_params = 1, (0,)
    _symbol = "Thermal"

    def __init__(self, nbar: Any, wires: Any, **options: Any) -> None:
        super().__init__(nbar, wires=wires, **options)


class GaussianState(_Optical):
    """Replace the light in M wires by any Gaussian state.

    Args:
        V: The 2M × 2M covariance matrix, ordered (x₀, x₁, ..., p₀, p₁, ...). Vacuum has ħ/2 times
            the identity.
        r: The 2M means, in the same order.
        wires: M wires.
    """

    num_params, ndim_params, num_wires = 2, (2, 1), None
    grad_method = None
    _symbol = "Gaussian"

    def __init__(self, V: Any, r: Any, wires: Any, **options: Any) -> None:
        super().__init__(V, r, wires=wires, **options)


class Rotation(_Gate):
    """The phase shift a → e^(iφ) a.

    Args:
        phi: The phase.
        wires: One wire.
    """

    num_params, ndim_params = 1, (0,)
    _symbol = "R"

    def __init__(self, phi: Any, wires: Any, **options: Any) -> None:
        super().__init__(phi, wires=wires, **options)


class Displacement(_Gate):
    """Adds the amplitude a e^(iφ) to the field.

    Args:
        a: The magnitude.
        phi: The phase.
        wires: One wire.
    """

    num_params, ndim_params = 2, (0, 0)
    _symbol = "D"

    def __init__(self, a: Any, phi: Any, wires: Any, **options: Any) -> None:
        super().__init__(a, phi, wires=wires, **options)


class Squeezing(_Gate):
    """The squeezer a → a cosh r − a† e^(iφ) sinh r.

    Args:
        r: The squeezing.
        phi: The squeezing angle.
        wires: One wire.
    """

    num_params, ndim_params = 2, (0, 0)
    _symbol = "S"

    def __init__(self, r: Any, phi: Any, wires: Any, **options: Any) -> None:
        super().__init__(r, phi, wires=wires, **options)


class QuadraticPhase(_Gate):
    """The shear p → p + s x.

    Args:
        s: The strength.
        wires: One wire.
    """

    num_params, ndim_params = 1, (0,)
    _symbol = "P"

    def __init__(self, s: Any, wires: Any, **options: Any) -> None:
        super().__init__(s, wires=wires, **options)


class Beamsplitter(_Gate):
    """The beamsplitter a → a cos θ − b e^(−iφ) sin θ and b → b cos θ + a e^(iφ) sin θ.

    Args:
        theta: The mixing angle; π/4 splits evenly.
        phi: The phase of the reflection.
        wires: Two wires.
    """

    num_params, ndim_params, num_wires = 2, (0, 0), 2
    _symbol = "BS"

    def __init__(self, theta: Any, phi: Any, wires: Any, **options: Any) -> None:
        super().__init__(theta, phi, wires=wires, **options)


class MachZehnder(_Optical):
    """A phase, a balanced beamsplitter, a phase and another: Strawberry Fields' `MZgate`.

    Args:
        phi_in: The phase of the first wire between the beamsplitters.
        phi_ex: The phase of the first wire before them.
        wires: Two wires.
    """

    num_params, ndim_params, num_wires = 2, (0, 0), 2
    _symbol = "MZ"

    def __init__(self, phi_in: Any, phi_ex: Any, wires: Any, **options: Any) -> None:
        super().__init__(phi_in, phi_ex, wires=wires, **options)

    def decomposition(self) -> list[Operation]:
        inside, outside = self.data
        return [
            Rotation(outside, self.wires[0]),
            SymmetricMachZehnder(inside + np.pi / 2, np.pi / 2, self.wires),
        ]


class SymmetricMachZehnder(_Optical):
    """A phase on each wire between two balanced beamsplitters: Strawberry Fields' `sMZgate`.

    Args:
        phi_1: The phase of the first wire.
        phi_2: The phase of the second.
        wires: Two wires.
    """

    num_params, ndim_params, num_wires = 2, (0, 0), 2
    _symbol = "sMZ"

    def __init__(self, phi_1: Any, phi_2: Any, wires: Any, **options: Any) -> None:
        super().__init__(phi_1, phi_2, wires=wires, **options)

    def adjoint(self) -> Operation:
        return SymmetricMachZehnder(-self.data[1], -self.data[0], self.wires)


class TwoModeSqueezing(_Gate):
    """The pair source a → a cosh r + b† e^(iφ) sinh r, and the same with a and b swapped.

    Args:
        r: The squeezing.
        phi: The phase of the pairs.
        wires: Two wires.
    """

    num_params, ndim_params, num_wires = 2, (0, 0), 2
    _symbol = "S"

    def __init__(self, r: Any, phi: Any, wires: Any, **options: Any) -> None:
        super().__init__(r, phi, wires=wires, **options)


class ControlledAddition(_Gate):
    """The gate x₂ → x₂ + s x₁ and p₁ → p₁ − s p₂.

    Args:
        s: The strength.
        wires: The control and the target.
    """

    num_params, ndim_params, num_wires = 1, (0,), 2
    _symbol = "X"

    def __init__(self, s: Any, wires: Any, **options: Any) -> None:
        super().__init__(s, wires=wires, **options)


class ControlledPhase(_Gate):
    """The gate p₁ → p₁ + s x₂ and p₂ → p₂ + s x₁.

    Args:
        s: The strength.
        wires: Two wires.
    """

    num_params, ndim_params, num_wires = 1, (0,), 2
    _symbol = "Z"

    def __init__(self, s: Any, wires: Any, **options: Any) -> None:
        super().__init__(s, wires=wires, **options)


class InterferometerUnitary(_Optical):
    """The interferometer a → U a.

    Args:
        U: An M × M matrix, unitary to 1e-6, or to 1e-4 in 32 bits. It stands for the nearest
            unitary, so its gradient is tangent to the unitary matrices.
        wires: M wires.
    """

    num_params, ndim_params, num_wires = 1, (2,), None
    grad_method = None
    _symbol = "U"

    def __init__(self, U: Any, wires: Any, **options: Any) -> None:
        super().__init__(U, wires=wires, **options)

    def adjoint(self) -> Operation:
        transposed = qml.math.swapaxes(self.data[0], -1, -2)
        return InterferometerUnitary(qml.math.conj(transposed), wires=self.wires)


class LossChannel(_Optical):
    """Loss: each photon gets through with the probability `transmission`.

    Args:
        transmission: The fraction of the energy that is kept, from 0 to 1.
        wires: One wire.
    """

    num_params, ndim_params = 1, (0,)
    _symbol = "Loss"

    def __init__(self, transmission: Any, wires: Any, **options: Any) -> None:
        super().__init__(transmission, wires=wires, **options)


class ThermalLossChannel(_Optical):
    """Loss in which thermal light takes the place of what is lost.

    Args:
        transmission: The fraction of the energy that is kept, from 0 to 1.
        nbar: The mean photon number of the thermal light.
        wires: One wire.
    """

    num_params, ndim_params = 2, (0, 0)
    _symbol = "ThermalLoss"

    def __init__(self, transmission: Any, nbar: Any, wires: Any, **options: Any) -> None:
        super().__init__(transmission, nbar, wires=wires, **options)


class PassiveChannel(_Optical):
    """A lossy interferometer, a → T a.

    Args:
        T: An M × M matrix whose singular values are at most 1.
        wires: M wires.
    """

    num_params, ndim_params, num_wires = 1, (2,), None
    grad_method = None
    _symbol = "T"

    def __init__(self, T: Any, wires: Any, **options: Any) -> None:
        super().__init__(T, wires=wires, **options)


class Herald(_Optical):
    """Keep only the runs in which detectors give `pattern`, and leave vacuum in their wires.

    Every measurement is then conditional on that outcome, and every shot is a kept run.

    Args:
        pattern: The outcome for each wire.
        wires: The wires that are detected.
        detector: "pnr" counts photons. "threshold" gives 1 for any light and 0 for none.
    """

    num_params, ndim_params, num_wires = 1, (1,), None
    grad_method = None

    def __init__(self, pattern: Any, wires: Any, *, detector: str = "pnr", **options: Any) -> None:
        self.hyperparameters["detector"] = detector_named(detector).name
        super().__init__(as_pattern(pattern), wires=wires, **options)

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: Any = None
    ) -> str:
        kind = "Herald" if self.hyperparameters["detector"] == "pnr" else "ClickHerald"
        return base_label or f"{kind}({pattern_text(self.data[0])})"
