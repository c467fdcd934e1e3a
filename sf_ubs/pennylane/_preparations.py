"""The preparations have PennyLane 0.45's names and argument orders."""

from typing import Any

from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from sf_ubs.pennylane._operations import Optical, WithArrays


class FockState(Optical, caption="|{0}⟩"):
    """Replace the light in a wire by the number state |n⟩.

    Args:
        n: The number of photons.
        wires: One wire.

    Examples:
        >>> mean(NumberOperator(0), FockState(3, wires=0))
        3.0
    """

    grad_method = None

    def __init__(self, n: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(n, wires=wires, **options)

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: Any = None
    ) -> str:
        return base_label or ("|n⟩" if self.batch_size else super().label())


class CoherentState(Optical):
    """Replace the light in a wire by the coherent state of amplitude a e^(iφ).

    Args:
        a: The magnitude.
        phi: The phase.
        wires: One wire.

    Examples:
        >>> mean(NumberOperator(0), CoherentState(0.5, 0.0, wires=0))
        0.25
    """

    def __init__(self, a: TensorLike, phi: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(a, phi, wires=wires, **options)


class SqueezedState(Optical):
    """Replace the light in a wire by squeezed vacuum.

    Args:
        r: The squeezing.
        phi: The squeezing angle.
        wires: One wire.

    Examples:
        >>> mean(NumberOperator(0), SqueezedState(0.5, 0.0, wires=0))
        0.2715
    """

    def __init__(self, r: TensorLike, phi: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(r, phi, wires=wires, **options)


class DisplacedSqueezedState(Optical):
    """Replace the light in a wire by vacuum that is squeezed and then displaced.

    Args:
        a: The magnitude of the displacement.
        phi_a: The phase of the displacement.
        r: The squeezing.
        phi_r: The squeezing angle.
        wires: One wire.

    Examples:
        >>> mean(NumberOperator(0), DisplacedSqueezedState(1.0, 0.0, 0.5, 0.0, wires=0))
        1.2715
    """

    def __init__(
        self,
        a: TensorLike,
        phi_a: TensorLike,
        r: TensorLike,
        phi_r: TensorLike,
        wires: WiresLike,
        **options: Any,
    ) -> None:
        super().__init__(a, phi_a, r, phi_r, wires=wires, **options)


class ThermalState(Optical, symbol="Thermal"):
    """Replace the light in a wire by a thermal state.

    Args:
        nbar: The mean photon number.
        wires: One wire.

    Examples:
        >>> mean(FockStateProjector([0], wires=0), ThermalState(1.0, wires=0))
        0.5
    """

    def __init__(self, nbar: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(nbar, wires=wires, **options)


class GaussianState(WithArrays, symbol="Gaussian"):
    """Replace the light in M wires by any Gaussian state.

    Args:
        V: The 2M × 2M covariance matrix, ordered (x₀, x₁, ..., p₀, p₁, ...). Vacuum has ħ/2 times
            the identity.
        r: The 2M means, in the same order.
        wires: M wires.

    Examples:
        >>> mean(NumberOperator(0), GaussianState(3 * np.eye(2), np.zeros(2), wires=0))
        1.0
    """

    ndim_params = (2, 1)

    def __init__(self, V: TensorLike, r: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(V, r, wires=wires, **options)


class FockStateVector(WithArrays, symbol="|ψ⟩"):
    """Replace the light in some wires by a ket.

    Args:
        state: Normalised Fock amplitudes, with an axis of any length for each wire, or flat. They
            can be trained, but not broadcast.
        wires: The wires.

    Examples:
        >>> mean(NumberOperator(0), FockStateVector([0.6, 0, 0.8], wires=0))
        1.28
    """

    def __init__(self, state: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(state, wires=wires, **options)


class FockDensityMatrix(WithArrays, symbol="ρ"):
    """Replace the light in some wires by a density matrix.

    Args:
        state: In the Fock basis, with trace 1 and the axes (ket 0, bra 0, ket 1, bra 1, ...). It
            cannot be trained or broadcast.
        wires: The wires.

    Examples:
        >>> mean(NumberOperator(0), FockDensityMatrix(np.diag([0.25, 0.75]), wires=0))
        0.75
    """

    def __init__(self, state: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(state, wires=wires, **options)


class CatState(Optical, symbol="Cat"):
    """Replace the light in a wire by |α⟩ + e^(iπp) |−α⟩, normalised, with α = a e^(iφ).

    Args:
        a: The magnitude.
        phi: The phase.
        p: 0 for an even cat, and 1 for an odd one.
        wires: One wire.

    Examples:
        >>> mean(NumberOperator(0), CatState(1.0, 0.0, 0.0, wires=0))
        0.7616
    """

    def __init__(
        self, a: TensorLike, phi: TensorLike, p: TensorLike, wires: WiresLike, **options: Any
    ) -> None:
        super().__init__(a, phi, p, wires=wires, **options)


class GKPState(Optical, symbol="GKP"):
    """Replace the light in a wire by the grid state e^(−ε n̂) (cos ½θ |0⟩ + e^(−iφ) sin ½θ |1⟩).

    It is the state of Strawberry Fields' `GKP([theta, phi], epsilon, ampl_cutoff)`.

    Args:
        theta: The polar angle θ of the qubit. 0 gives the logical 0, and π the logical 1.
        phi: The azimuth φ of the qubit.
        epsilon: The damping ε, which gives the state its finite energy.
        wires: One wire.
        ampl_cutoff: The peaks whose amplitude is below this are left out.

    Examples:
        >>> mean(NumberOperator(0), GKPState(0.0, 0.0, 0.2, wires=0))
        1.684
    """

    def __init__(
        self,
        theta: TensorLike,
        phi: TensorLike,
        epsilon: TensorLike,
        wires: WiresLike,
        *,
        ampl_cutoff: float = 1e-12,
        **options: Any,
    ) -> None:
        self.hyperparameters["ampl_cutoff"] = ampl_cutoff
        super().__init__(theta, phi, epsilon, wires=wires, **options)
