"""A slot is one trained value of a circuit or of a final detector: a number or an array."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from sf_ubs._gradients.trainable import events_of
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.inputs.fock_sums import FockSum
from sf_ubs._model.operations import Parameter, Step
from sf_ubs._model.readouts import Readout
from sf_ubs._numerics.precision.arithmetic import Precision

# A slot has the place of an event in the record, or a final readout, and the index of its value.
Slot: TypeAlias = tuple[Any, int]

# These are the indices of a detector's values. Its readings, at index 0, have no derivative.
EFFICIENCY, DARK_COUNTS = 1, 2
_DETECTOR_VALUES = {EFFICIENCY: "efficiency", DARK_COUNTS: "dark_counts"}
# This index stands for the amplitudes of the wavepacket in which a step acts.
WAVEPACKET = -1
# This stands in for an amplitude of 0. It changes no digit, and its square is still a double.
_NEARLY_ZERO = 1e-100


def owner_of(whole: Experiment, slot: Slot) -> Any:
    """Return the event or the readout that holds the value of a slot."""
    return slot[0] if isinstance(slot[0], Readout) else events_of(whole)[slot[0]]


def kind_of(owner: Any, index: int) -> Parameter | None:
    """Return the kind of a step's parameter, or None for a wavepacket or a detector's value."""
    return owner.operation.parameters[index] if isinstance(owner, Step) and index >= 0 else None


def value_of(owner: Any, index: int) -> Any:
    """Return a value of an event or of a readout."""
    if not isinstance(owner, Step):
        return getattr(owner.detector, _DETECTOR_VALUES[index])
    if index == WAVEPACKET:
        return owner.wavepacket
    if kind_of(owner, index) is Parameter.KET:
        return owner.values[index].given + 0j
    return owner.values[index]


def share_in(owner: Any, index: int) -> float | None:
    """Return a value if it is a transmission, an overlap or an efficiency, and else None."""
    if isinstance(owner, Step):
        is_share = kind_of(owner, index) in (Parameter.TRANSMISSION, Parameter.OVERLAP)
    else:
        is_share = index == EFFICIENCY
    return value_of(owner, index) if is_share else None


def is_zero_share(owner: Any, index: int) -> bool:
    """Tell whether a value is a share of the light, and is 0 as a double."""
    return (share := share_in(owner, index)) is not None and float(share) == 0


def with_value(owner: Any, index: int, value: Any) -> Any:
    """Return an event or a readout with one value replaced."""
    if not isinstance(owner, Step):
        return owner._replace(detector=replace(owner.detector, **{_DETECTOR_VALUES[index]: value}))
    if index == WAVEPACKET:
        return owner._replace(wavepacket=value)
    if kind_of(owner, index) is Parameter.KET:
        value = FockSum.of_ket(value)
    return owner._replace(values=(*owner.values[:index], value, *owner.values[index + 1 :]))


def moved(owner: Any, index: int, change: Any, precision: Precision) -> Any:
    """Add `change` to one value of an event or a readout, without rounding the sum to a double."""
    value = value_of(owner, index)
    if not isinstance(owner, Step):
        return with_value(owner, index, Fraction(value) + Fraction(change))
    start = precision.array(value) if np.ndim(value) else owner.values_in(precision)[index]
    return with_value(owner, index, start + change)


def without_zeros(events: Sequence[Any], slots: Collection[Slot]) -> list[Any]:
    """Move trained values off those zeros at which a circuit leaves terms or wavepackets out.

    The slope at such a zero belongs to the very term that is left out.
    """
    events = list(events)
    for place, index in slots:
        if isinstance(place, Readout):
            continue
        kind = kind_of(events[place], index)
        if kind is Parameter.OVERLAP and value_of(events[place], index) == 1:
            events[place] = with_value(events[place], index, np.nextafter(1, 0).item())
        elif kind is Parameter.KET or index == WAVEPACKET:
            amplitudes = value_of(events[place], index)
            if index == WAVEPACKET and len(amplitudes) == 1:
                # A single amplitude may need no gate at all.
                amplitudes = np.append(amplitudes, 0)
            if not amplitudes.all():
                filled = np.where(amplitudes == 0, _NEARLY_ZERO, amplitudes)
                events[place] = with_value(events[place], index, filled)
    return events
