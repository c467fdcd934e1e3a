"""The derivatives of outputs in the parameters of any number of gates, from one backward pass."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from sf_ubs._checks import Array
from sf_ubs._gradients.differences import Quotients
from sf_ubs._gradients.parameters import RULES
from sf_ubs._gradients.product_rule import BATCH_ENTRIES, Outputs, final_cotangents
from sf_ubs._gradients.recording import BackwardPass, Recording
from sf_ubs._model.gates import phase
from sf_ubs._model.observables import Products, Summands, Sums
from sf_ubs._model.operations import Parameter, Step
from sf_ubs._numerics.precision.error_control import DISTURBANCE, RELATIVE_ERROR

# The place of a step among the events, and the index of one of its values.
Slot = tuple[int, int]

# A slope may be off by this much of itself, and by this much of the output.
_OF_SLOPE, _OF_OUTPUT = 1e-9, 1e-11
_ROUNDING = 1e-15


class _Pass(NamedTuple):
    """Each slot's derivatives of the outputs, and what bounds their errors.

    Attributes:
        herald_slopes: The derivative of ln P(heralds), which is subtracted from the joint's.
        values: The outputs.
        sizes: The summed sizes of each output's terms.
    """

    slopes: dict[Slot, Array]
    herald_slopes: dict[Slot, Array]
    values: Array
    sizes: Array


def as_outputs(sums: Sums, count: int) -> Outputs:
    return [
        (products, csr_array((weights, (outputs, chosen)), (count, len(products.kets)), complex))
        for products, outputs, chosen, weights in sums
    ]


def jacobian(
    recording: Recording, slots: Collection[Slot], outputs: Outputs, count: int
) -> dict[Slot, Array]:
    """For each slot, the derivatives of the `count` outputs: an axis, and then the value's own.

    An output changes by the real part of derivative · change.
    """
    steps = recording.steps
    is_plain = recording.can_go_backwards and not any(each.detailed for each, _ in outputs)
    if not is_plain or any(place not in steps for place, _ in slots):
        quotients = Quotients(recording, _as_sums(outputs, np.arange(count)), count)
        return {slot: quotients.in_event(*slot) for slot in slots}
    opaque = {
        (place, index)
        for place, index in slots
        if steps[place].operation.parameters[index] is Parameter.TRANSMISSION
        and not steps[place].values[index]
    }
    slopes, doubtful = _checked_pass(recording, set(slots) - opaque, outputs, count)
    for slot, wanted in (doubtful | dict.fromkeys(opaque, np.arange(count))).items():
        quotients = Quotients(recording, _as_sums(outputs, wanted), len(wanted))
        own = slopes.setdefault(slot, np.zeros(count, complex))
        own[wanted] = quotients.in_event(*slot)
    return slopes


def _as_sums(outputs: Outputs, wanted: Array) -> Sums:
    chosen = ((products, weights[wanted].tocoo()) for products, weights in outputs)
    return [_summands(products, weights) for products, weights in chosen if weights.nnz]


def _summands(products: Products, weights: coo_array) -> Summands:
    used, chosen = np.unique(weights.col, return_inverse=True)
    return Summands(products.only(used), weights.row, chosen, weights.data)


def _checked_pass(
    recording: Recording, slots: set[Slot], outputs: Outputs, count: int
) -> tuple[dict[Slot, Array], dict[Slot, Array]]:
    """The slopes, and for each real parameter the outputs whose slopes rounding may have spoilt.

    Behind a weak herald, a slope is the small difference of two large ones.
    """
    if not slots:
        return {}, {}
    found = _backward_pass(recording, slots, outputs, count)
    scalars = [slot for slot in slots if found.slopes[slot].ndim == 1]
    slopes = np.array([found.slopes[slot].real for slot in scalars]).reshape(-1, count)
    heralds = np.abs([found.herald_slopes[slot].real for slot in scalars]).reshape(-1, 1)
    units = sum(abs(weights).sum(axis=1) for _, weights in outputs)
    scales = np.maximum(np.abs(found.values), np.minimum(found.sizes, units))
    allowed = _OF_SLOPE * np.abs(slopes) + _OF_OUTPUT * scales
    errors = _ROUNDING * found.sizes * (1 + heralds)
    if ((RELATIVE_ERROR * found.sizes * heralds > allowed) & (errors <= allowed)).any():
        twin = _backward_pass(_disturbed(recording), set(scalars), outputs, count)
        errors += np.abs(slopes - [twin.slopes[slot].real for slot in scalars])
    doubtful = {slot: np.flatnonzero(row) for slot, row in zip(scalars, ~(errors <= allowed))}
    return found.slopes, {slot: wanted for slot, wanted in doubtful.items() if len(wanted)}


def _disturbed(recording: Recording) -> Recording:
    """The recording with other rounding errors, and the same zeros."""

    def changed(kind: Parameter, value: float) -> float:
        if kind is Parameter.ANGLE and 0 in ((turn := phase(value)).real, turn.imag):
            return value
        return value * (1 - DISTURBANCE) if isinstance(value, float) and value != 1 else value

    events = [
        event._replace(values=tuple(map(changed, event.operation.parameters, event.values)))
        if isinstance(event, Step)
        else event
        for event in recording.events
    ]
    return recording.with_events(events)


def _backward_pass(recording: Recording, slots: set[Slot], outputs: Outputs, count: int) -> _Pass:
    steps = recording.steps
    entries = count * sum(np.size(steps[place].values[index]) for place, index in slots)
    recording.resources.require(
        f"A Jacobian of {entries:.3g} entries", 1e-7 * entries, 48.0 * entries
    )
    backward = BackwardPass(recording, {place for place, _ in slots})
    batches: dict[Slot, list[Array]] = {slot: [] for slot in slots}
    heralds, values = {}, []
    size = max(1, BATCH_ENTRIES // (16 * recording.size * backward.width))
    for start in range(0, count, size):
        some = outputs if count <= size else [(p, w[start : start + size]) for p, w in outputs]
        *final, own_values = final_cotangents(recording, some, min(size, count - start))
        values.append(own_values)
        for place, cotangent in backward.cotangents(*final):
            for index, kind in enumerate(steps[place].operation.parameters):
                if (place, index) in slots:
                    slopes = RULES[kind](cotangent, steps[place], index)
                    batches[place, index].append(slopes[:-1])
                    heralds[place, index] = slopes[-1]
    joined = {slot: np.concatenate(own) + 0j for slot, own in batches.items()}
    return _Pass(joined, heralds, *np.abs(np.hstack(values)))
