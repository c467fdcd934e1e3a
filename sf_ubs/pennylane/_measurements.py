"""Decide which measurements the device makes, and on which wires."""

from dataclasses import dataclass
from typing import Any

from pennylane.measurements import CountsMP, ExpectationMP, ProbabilityMP, SampleMP, VarianceMP
from pennylane.wires import Wires

from sf_ubs._checks import show
from sf_ubs.pennylane._errors import UnknownWireError, UnsupportedError
from sf_ubs.pennylane._translator import operands_of
from sf_ubs.pennylane._unpacked import Unpacked


class PhotonProbabilities(ProbabilityMP):
    """A `qml.probs` that reports its true size, which JAX must know before the device runs."""

    def __init__(self, wires: Any, cutoff: int) -> None:
        self._cutoff = cutoff
        super().__init__(wires=wires)

    def _flatten(self) -> tuple[Any, Any]:
        return (None, None), (("wires", self.raw_wires), ("cutoff", self._cutoff))

    def shape(self, shots: int | None = None, num_device_wires: int = 0) -> tuple[int]:
        return (self._cutoff ** len(self.wires),)


@dataclass(frozen=True)
class TargetWire:
    """The further wire on which a swap test prepares the state that `wire` is compared with."""

    wire: Any

    def __repr__(self) -> str:
        return f"the target of the StateProjector on {self.wire!r}"


def all_wires(tape: Any, device_wires: Any) -> Any:
    """Return the wires that a measurement covers if it names none, and refuse unknown wires."""
    if device_wires is None:
        numbered = Wires(range(len(tape.wires)))
        return numbered if set(numbered) == set(tape.wires) else tape.wires
    unknown = [
        wire for wire in tape.wires if not (wire in device_wires or isinstance(wire, TargetWire))
    ]
    if unknown:
        raise UnknownWireError(
            f"The wires {show(unknown)} are not on the device, which has "
            f"{show(device_wires.tolist())}. Add them to qml.device(..., wires=...)."
        )
    return device_wires


def require_supported(measurement: Any, has_shots: bool, cutoff: int | None) -> None:
    """Refuse a measurement that the device cannot make, and say what to use instead."""
    obs = measurement.obs
    if isinstance(measurement, ProbabilityMP) and obs is not None:
        raise UnsupportedError(
            "qml.probs(op=...) is not supported on strawberryfields.ubs. Use qml.probs(wires=...) "
            "for photon numbers, or qml.counts of the observable with shots."
        )
    is_sampled = isinstance(measurement, SampleMP | CountsMP)
    exact_types = ProbabilityMP if obs is None else ExpectationMP | VarianceMP
    if (
        not (is_sampled or isinstance(measurement, exact_types))
        or measurement.mv is not None
        or (obs is None and measurement.eigvals() is not None)
    ):
        raise UnsupportedError(
            f"The measurement {measurement} is not supported on strawberryfields.ubs. Use "
            "qml.expval or qml.var of an observable, or qml.probs, qml.sample or qml.counts of "
            "wires. For a ket or a density matrix, use the Strawberry Fields backend 'ubs'."
        )
    if is_sampled and not has_shots:
        name = type(measurement).__name__.removesuffix("MP").lower()
        raise UnsupportedError(
            f"qml.{name} needs shots, and this circuit has none. Use "
            "qml.set_shots(qnode, shots=1000), or qml.probs for exact values."
        )
    if cutoff is None and isinstance(measurement, ProbabilityMP):
        raise UnsupportedError(
            "qml.probs needs cutoff_dim to size its array. Use qml.device(..., cutoff_dim=5), or "
            "qml.expval(FockStateProjector(pattern, wires)) for one probability."
        )
    if cutoff is None and getattr(measurement, "all_outcomes", False):
        raise UnsupportedError(
            "qml.counts(all_outcomes=True) needs cutoff_dim, since photon numbers have no end. Use "
            "qml.device(..., cutoff_dim=5), or all_outcomes=False."
        )
    # `operands_of` refuses any part of the observable that is not supported.
    pending = [] if obs is None or isinstance(obs, Unpacked) else [obs]
    while pending:
        pending += operands_of(pending.pop()) or []
