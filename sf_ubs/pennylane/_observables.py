"""The observables have PennyLane 0.45's names and argument orders."""

from typing import Any

from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from sf_ubs.pennylane._base import OpticalOperator, WithDetectors, as_pattern


class OpticalObservable(OpticalOperator):
    """An observable of light."""

    is_verified_hermitian = True

    def queue(self, context: Any = None) -> Operator:
        """Record nothing, since an observable is no step of a circuit."""
        return self

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: Any = None
    ) -> str:
        return base_label or super().label(decimals, None, cache)


class _Counted(OpticalObservable):
    """An observable that is diagonal in the photon numbers.

    PennyLane is told so, or it would refuse `qml.probs(op=...)` before the device can give advice.
    """

    num_wires: int | None = None

    @staticmethod
    def compute_diagonalizing_gates(*_: Any, **__: Any) -> list[Operator]:
        return []


class NumberOperator(_Counted, caption="n"):
    """The photon number a† a.

    Args:
        wires: One wire.

    Examples:
        >>> mean(NumberOperator(0), photon)
        1.0
    """

    num_wires = 1

    def __init__(self, wires: WiresLike, **options: Any) -> None:
        super().__init__(wires=wires, **options)


class TensorN(_Counted):
    """The product of the photon numbers of several wires.

    Args:
        wires: Any number of wires.

    Examples:
        >>> mean(TensorN([0, 1]), FockState(2, wires=0), FockState(3, wires=1))
        6.0
    """

    def __init__(self, wires: WiresLike, **options: Any) -> None:
        super().__init__(wires=wires, **options)
        self._caption = "⊗".join("n" * len(self.wires))


class FockStateProjector(_Counted, caption="|{0}⟩⟨{0}|"):
    """The projector |n⟩⟨n|, whose expectation value is the probability of a photon pattern.

    Args:
        n: The photon number of each wire.
        wires: Any number of wires. The others are traced out.

    Examples:
        >>> mean(FockStateProjector([2], wires=0), laser)
        0.1839
    """

    def __init__(self, n: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(as_pattern(n), wires=wires, **options)


class ClickProjector(_Counted, caption="Click({0})"):
    """The projector whose expectation value is the probability of a pattern of clicks.

    Args:
        pattern: For each wire, 1 for one photon or more and 0 for none.
        wires: Any number of wires. The others are traced out.

    Examples:
        >>> mean(ClickProjector([1], wires=0), laser)
        0.6321
    """

    def __init__(self, pattern: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(as_pattern(pattern), wires=wires, **options)


class DetectorProjector(WithDetectors, _Counted, caption="Reads({0})"):
    """1 in the shots in which real detectors give `readings`, and else 0.

    Its expectation value is their probability. Multiply projectors for detectors that differ.

    Args:
        readings: The outcome for each wire.
        efficiency: The chance that a photon is registered.
        dark_counts: The mean number of false photons in a shot.
        wires: Any number of wires. The others are traced out.
        detector: "pnr", "threshold", or an object from `sf_ubs.detectors` without an efficiency or
            dark counts of its own.
        together: One detector sees all the wires, and gives one reading.

    Examples:
        >>> mean(DetectorProjector([1], 0.5, 0.01, wires=0, detector="threshold"), laser)
        0.3995
    """


class QuadX(OpticalObservable):
    """The quadrature x = √(ħ/2) (a + a†).

    Args:
        wires: One wire.

    Examples:
        >>> mean(QuadX(0), laser)
        2.0
    """

    def __init__(self, wires: WiresLike, **options: Any) -> None:
        super().__init__(wires=wires, **options)


class QuadP(OpticalObservable):
    """The quadrature p = −i √(ħ/2) (a − a†).

    Args:
        wires: One wire.

    Examples:
        >>> mean(QuadP(0), CoherentState(1.0, np.pi / 2, wires=0))
        2.0
    """

    def __init__(self, wires: WiresLike, **options: Any) -> None:
        super().__init__(wires=wires, **options)


class QuadOperator(OpticalObservable):
    """The quadrature x cos φ + p sin φ.

    Args:
        phi: The angle.
        wires: One wire.

    Examples:
        >>> mean(QuadOperator(np.pi / 3, wires=0), laser)
        1.0
    """

    grad_method = "F"

    def __init__(self, phi: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(phi, wires=wires, **options)


class PolyXP(OpticalObservable):
    """A polynomial of at most second order in r = (1, x₀, p₀, x₁, p₁, ...).

    Args:
        q: A real vector for qᵀ r, or a real matrix for rᵀ q r. Products are ordered symmetrically,
            so only the symmetric part of a matrix counts.
        wires: M wires, for 2M + 1 entries in r.

    Examples:
        >>> mean(PolyXP(np.diag([0.0, 1.0, 1.0]), wires=0), photon)
        6.0
    """

    num_wires = None

    def __init__(self, q: TensorLike, wires: WiresLike, **options: Any) -> None:
        super().__init__(q, wires=wires, **options)
