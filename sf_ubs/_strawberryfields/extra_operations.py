"""These are the operations that `sf_ubs.ops` adds to those of Strawberry Fields."""

import copy
from typing import Any, NoReturn, Self

from numpy.typing import ArrayLike
from strawberryfields import ops
from strawberryfields.parameters import par_is_symbolic
from strawberryfields.program_utils import MergeFailure

from sf_ubs import _checks
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.detectors.base import AnyDetector
from sf_ubs._model.readouts import any_detector_of
from sf_ubs._model.wavepackets import SQUEEZERS_AND_SHIFTS, acts_in_one_wavepacket


def _never_merge(self: Any, other: Any) -> NoReturn:
    raise MergeFailure(f"{type(self).__name__} is not merged.")


class Measure(ops.Measurement):
    """A measurement by any detector, or with `select` a herald. It leaves vacuum in its modes.

    With one shot, the state collapses on the reading, and so on all the photon numbers that could
    have given it.

    Args:
        detector: An object from `sf_ubs.detectors`, or one of the names "pnr", "threshold",
            "homodyne" and "heterodyne".
        select: The reading to require, or a list with one for each mode.
        together: One detector sees all the modes, and each of them reports its one reading. By
            default each mode has a detector of its own.

    Raises:
        InvalidInputError: `detector` is no detector, or the run finds that it cannot give `select`.

    Examples:
        >>> herald = ops.Measure(detectors.Threshold(efficiency=0.5), select=1)
        >>> round(state_after(first, second, splitter, (herald, [0])).herald_prob, 9)
        0.375
    """

    ns = None

    def __init__(
        self,
        detector: AnyDetector | str,
        select: ArrayLike | None = None,
        *,
        together: bool = False,
    ) -> None:
        super().__init__([], select)
        self.detector = any_detector_of(detector)
        self.together = _checks.flag(together, "together")

    def __str__(self) -> str:
        select = "" if self.select is None else f", select={self.select}"
        together = ", together=True" if self.together else ""
        return f"Measure({self.detector}{select}{together})"


class Mismatch(ops.Channel):
    """Moves some of the reference wavepacket's light to a wavepacket that nothing else shares.

    Two photons with this overlap each have a Hong-Ou-Mandel dip of visibility overlap².

    Args:
        overlap: The share of the intensity that stays in the reference, from 0 to 1.

    Raises:
        InvalidInputError: `overlap` is out of that range.

    Examples:
        >>> state = state_after(first, second, (ops.Mismatch(0.8), [0]), splitter)
        >>> round(state.fock_prob([1, 1]), 9)
        0.1
    """

    merge = _never_merge

    def __init__(self, overlap: Any) -> None:
        if not par_is_symbolic(overlap):
            _checks.share(overlap, "The overlap")
        super().__init__([overlap])


class InWavepacket(ops.Operation):
    """A preparation, squeezer or displacement in another wavepacket than the reference.

    A preparation still discards all that its modes held. `.H` gives the inverse of a gate.

    Args:
        operation: Any preparation, or `Sgate`, `S2gate`, `Pgate`, `Dgate`, `Xgate` or `Zgate`.
        amplitudes: A unit vector over orthonormal wavepackets, of which the first is the reference.
            It is padded with zeros, and divided by its length if that is within 1e-3 of 1.

    Raises:
        InvalidInputError: The operation is of another kind, or `amplitudes` is no unit vector.

    Examples:
        >>> late = ops.InWavepacket(ops.Fock(1), [0.6, 0.8])
        >>> round(state_after(first, (late, [1]), splitter).fock_prob([1, 1]), 9)
        0.32
    """

    merge = _never_merge

    def __init__(self, operation: ops.Operation, amplitudes: ArrayLike) -> None:
        if not acts_in_one_wavepacket(type(operation).__name__):
            raise InvalidInputError(
                f"InWavepacket takes a preparation or one of {', '.join(SQUEEZERS_AND_SHIFTS)}, "
                f"got {operation}. Passive gates and loss act on all wavepackets alike, and an "
                "operation that both squeezes and mixes modes must be written as separate gates."
            )
        super().__init__(operation.p)
        self.operation, self.ns = operation, operation.ns
        self.amplitudes = _checks.unit_vector(amplitudes, "amplitudes")

    @property
    def H(self) -> Self:
        """The inverse, if the operation is a gate.

        Examples:
            >>> print(ops.InWavepacket(ops.Sgate(0.5), [0, 1]).H)
            InWavepacket(Sgate(0.5, 0).H, [0.0, 1.0])
        """
        inverse = copy.copy(self)
        inverse.operation = self.operation.H
        return inverse

    def __str__(self) -> str:
        amplitudes = self.amplitudes if self.amplitudes.imag.any() else self.amplitudes.real
        return f"InWavepacket({self.operation}, {_checks.show(amplitudes.round(4))})"
