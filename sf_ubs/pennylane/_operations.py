"""The gates and channels have PennyLane 0.45's names and argument orders."""

from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operation
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from sf_ubs.pennylane._base import OpticalOperator


class Optical(OpticalOperator, Operation):
    """A preparation, gate, channel or herald."""

    # No shift rule holds for Fock probabilities; "F" makes PennyLane's own transforms safe.
    grad_method: str | None = "F"

    @property
    def batch_size(self) -> int | None:
        """The length of the broadcast axis, or None."""
        # PennyLane's general check would take a tenth of the time of a mesh's gradient.
        if tuple(getattr(value, "ndim", 0) for value in self.data) == self.ndim_params:
            return None
        return super().batch_size


class WithArrays(Optical):
    """An operation on any number of wires, whose parameter arrays PennyLane must not shift."""

    num_wires = None
    grad_method = None


class _Gate(Optical):
    """A gate that is undone by negating its first parameter."""

    def adjoint(self) -> Operation:
        return type(self)(-self.data[0], *self.data[1:], wires=self.wires, **self.hyperparameters)


class Rotation(_Gate, symbol="R"):
    """The phase shift a → e^(iφ) a.

    Args:
        phi: The phase.
        wires: One wire.

    Examples:
        >>> mean(QuadP(0), laser, Rotation(np.pi / 2, wires=0))
        2.0
    """

    def __init__(self, phi: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(phi, wires=wires, **options)


class Displacement(_Gate, symbol="D"):
    """Adds the amplitude a e^(iφ) to the field.

    Args:
        a: The magnitude.
        phi: The phase.
        wires: One wire.

    Examples:
        >>> mean(NumberOperator(0), photon, Displacement(0.5, 0.0, wires=0))
        1.25
    """

    def __init__(self, a: TensorLike, phi: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(a, phi, wires=wires, **options)


class Squeezing(_Gate, symbol="S"):
    """The squeezer a → a cosh r − a† e^(iφ) sinh r.

    Args:
        r: The squeezing.
        phi: The squeezing angle.
        wires: One wire.

    Examples:
        >>> mean(QuadX(0), laser, Squeezing(np.log(2), 0.0, wires=0))
        1.0
    """

    def __init__(self, r: TensorLike, phi: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(r, phi, wires=wires, **options)


class QuadraticPhase(_Gate, symbol="P"):
    """The shear p → p + s x.

    Args:
        s: The strength.
        wires: One wire.

    Examples:
        >>> mean(QuadP(0), laser, QuadraticPhase(0.3, wires=0))
        0.6
    """

    def __init__(self, s: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(s, wires=wires, **options)


class Beamsplitter(_Gate, symbol="BS"):
    """The beamsplitter a → a cos θ − b e^(−iφ) sin θ and b → b cos θ + a e^(iφ) sin θ.

    Args:
        theta: The mixing angle; π/4 splits evenly.
        phi: The phase of the reflection.
        wires: Two wires.

    Examples:
        >>> mean(NumberOperator(1), photon, Beamsplitter(np.pi / 4, 0.0, wires=[0, 1]))
        0.5
    """

    num_wires = 2

    def __init__(
        self, theta: TensorLike, phi: TensorLike, wires: WiresLike, **options: Any
    ) -> None:
        super().__init__(theta, phi, wires=wires, **options)


class MachZehnder(Optical, symbol="MZ"):
    """A phase, a balanced beamsplitter, a phase and another: Strawberry Fields' `MZgate`.

    Args:
        phi_in: The phase of the first wire between the beamsplitters.
        phi_ex: The phase of the first wire before them.
        wires: Two wires.

    Examples:
        >>> mean(NumberOperator(1), photon, MachZehnder(np.pi / 3, 0.0, wires=[0, 1]))
        0.75
    """

    num_wires = 2

    def __init__(
        self, phi_in: TensorLike, phi_ex: TensorLike, wires: WiresLike, **options: Any
    ) -> None:
        super().__init__(phi_in, phi_ex, wires=wires, **options)

    def decomposition(self) -> list[Operation]:
        inside, outside = self.data
        return [
            Rotation(outside, self.wires[0]),
            SymmetricMachZehnder(inside + np.pi / 2, np.pi / 2, self.wires),
        ]


class SymmetricMachZehnder(Optical, symbol="sMZ"):
    """A phase on each wire between two balanced beamsplitters: Strawberry Fields' `sMZgate`.

    Args:
        phi_1: The phase of the first wire.
        phi_2: The phase of the second.
        wires: Two wires.

    Examples:
        >>> mean(NumberOperator(1), photon, SymmetricMachZehnder(np.pi / 3, 0.0, wires=[0, 1]))
        0.75
    """

    num_wires = 2

    def __init__(
        self, phi_1: TensorLike, phi_2: TensorLike, wires: WiresLike, **options: Any
    ) -> None:
        super().__init__(phi_1, phi_2, wires=wires, **options)

    def adjoint(self) -> Operation:
        return SymmetricMachZehnder(-self.data[1], -self.data[0], self.wires)


class TwoModeSqueezing(_Gate, symbol="S"):
    """The pair source a → a cosh r + b† e^(iφ) sinh r, and the same with a and b swapped.

    Args:
        r: The squeezing.
        phi: The phase of the pairs.
        wires: Two wires.

    Examples:
        >>> mean(NumberOperator(1), TwoModeSqueezing(0.5, 0.0, wires=[0, 1]))
        0.2715
    """

    num_wires = 2

    def __init__(self, r: TensorLike, phi: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(r, phi, wires=wires, **options)


class ControlledAddition(_Gate, symbol="X"):
    """The gate x₂ → x₂ + s x₁ and p₁ → p₁ − s p₂.

    Args:
        s: The strength.
        wires: The control and the target.

    Examples:
        >>> mean(QuadX(1), laser, ControlledAddition(0.3, wires=[0, 1]))
        0.6
    """

    num_wires = 2

    def __init__(self, s: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(s, wires=wires, **options)


class ControlledPhase(_Gate, symbol="Z"):
    """The gate p₁ → p₁ + s x₂ and p₂ → p₂ + s x₁.

    Args:
        s: The strength.
        wires: Two wires.

    Examples:
        >>> mean(QuadP(1), laser, ControlledPhase(0.3, wires=[0, 1]))
        0.6
    """

    num_wires = 2

    def __init__(self, s: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(s, wires=wires, **options)


class InterferometerUnitary(WithArrays, symbol="U"):
    """The interferometer a → U a.

    Args:
        U: An M × M matrix, unitary to 1e-6, or to 1e-4 in 32 bits. It stands for the nearest
            unitary, so its gradient is tangent to the unitary matrices.
        wires: M wires.

    Examples:
        >>> mean(NumberOperator(1), photon, InterferometerUnitary(np.eye(2)[::-1], wires=[0, 1]))
        1.0
    """

    ndim_params = (2,)

    def __init__(self, U: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(U, wires=wires, **options)

    def adjoint(self) -> Operation:
        transposed = qml.math.swapaxes(self.data[0], -1, -2)
        return InterferometerUnitary(qml.math.conj(transposed), wires=self.wires)


class LossChannel(Optical, symbol="Loss"):
    """Loss: each photon gets through with the probability `transmission`.

    Args:
        transmission: The fraction of the energy that is kept, from 0 to 1.
        wires: One wire.

    Examples:
        >>> mean(NumberOperator(0), photon, LossChannel(0.8, wires=0))
        0.8
    """

    def __init__(self, transmission: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(transmission, wires=wires, **options)


class ThermalLossChannel(Optical, symbol="ThermalLoss"):
    """Loss in which thermal light takes the place of what is lost.

    Args:
        transmission: The fraction of the energy that is kept, from 0 to 1.
        nbar: The mean photon number of the thermal light.
        wires: One wire.

    Examples:
        >>> mean(NumberOperator(0), photon, ThermalLossChannel(0.8, 0.5, wires=0))
        0.9
    """

    def __init__(
        self, transmission: TensorLike, nbar: TensorLike, wires: WiresLike, **options: Any
    ) -> None:
        super().__init__(transmission, nbar, wires=wires, **options)


class PassiveChannel(WithArrays, symbol="T"):
    """A lossy interferometer, a → T a.

    Args:
        T: An M × M matrix whose singular values are at most 1.
        wires: M wires.

    Examples:
        >>> mean(NumberOperator(1), photon, PassiveChannel(np.full((2, 2), 0.4), wires=[0, 1]))
        0.16
    """

    ndim_params = (2,)

    def __init__(self, T: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(T, wires=wires, **options)


class Mismatch(Optical):
    """Moves some of the reference wavepacket's light to a wavepacket that nothing else shares.

    Args:
        overlap: The share of the intensity that stays in the reference, from 0 to 1.
        wires: One wire.

    Examples:
        >>> mean(QuadX(0), laser, Mismatch(0.25, wires=0))
        1.0
    """

    def __init__(self, overlap: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(overlap, wires=wires, **options)
