"""Differentiate outputs in the parameters of any number of gates, by one backward pass."""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sf_ubs._answers.expectations import sum_estimate
from sf_ubs._checks import Array
from sf_ubs._gradients.backward_pass import BackwardPass
from sf_ubs._gradients.differences import Quotients, share_in
from sf_ubs._gradients.parameters import RULES
from sf_ubs._gradients.product_rule import BATCH_ENTRIES, Outputs, final_cotangents
from sf_ubs._gradients.trainable import events_of, record_of, rerun
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.gates import is_right_angle
from sf_ubs._model.observables.factors import Summands, Sums
from sf_ubs._model.operations import OPERATIONS, Parameter, Step
from sf_ubs._model.readouts import PNR, THRESHOLD
from sf_ubs._numerics.precision.error_control import DISTURBANCE, RELATIVE_ERROR, Estimate, Trial
from sf_ubs._numerics.running.resources import Resources

# A slot holds the place of a step among the events, and the index of one of its values.
Slot = tuple[int, int]

# A slope may be off by this much of itself, and by this much of the output.
_OF_SLOPE, _OF_OUTPUT = 1e-9, 1e-11
_ROUNDING = 1e-15


class _Pass(NamedTuple):
    """The derivatives of the outputs in each slot, and the numbers that bound their errors.

    Attributes:
        herald_slopes: The derivative of ln P(heralds), which the quotient rule subtracts.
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
    whole: Experiment, slots: Collection[Slot], outputs: Outputs, count: int, resources: Resources
) -> dict[Slot, Array]:
    """Return the derivatives of `count` outputs in each slot, with the outputs on the first axis.

    An output changes by the real part of derivative · change.
    """
    by_quotient = set(slots)
    if _can_go_backwards(whole, slots, outputs):
        # The backward pass divides by √T.
        by_quotient = {slot for slot in slots if is_zero_share(whole, slot)}
    slopes, doubtful = _checked_pass(whole, set(slots) - by_quotient, outputs, count, resources)
    everything = Quotients(whole, partial(_run, outputs, np.arange(count)), count, resources)
    slopes |= {slot: everything.in_event(*slot) for slot in by_quotient}
    for slot, wanted in doubtful.items():
        quotients = Quotients(whole, partial(_run, outputs, wanted), len(wanted), resources)
        slopes[slot][wanted] = quotients.in_event(*slot)
    return slopes


def is_zero_share(whole: Experiment, slot: Slot) -> bool:
    """Tell whether a slot holds a transmission, an overlap or an efficiency of exactly 0."""
    return share_in(events_of(whole)[slot[0]], slot[1]) == 0


def _can_go_backwards(whole: Experiment, slots: Collection[Slot], outputs: Outputs) -> bool:
    """Tell whether there are only Fock inputs, one wavepacket, and ideal detectors on one mode."""
    events = events_of(whole)
    factors = (factor for products, _ in outputs for factor in products.factors)
    return (
        whole.definite_photons is not None
        and all(isinstance(events[place], Step) for place, _ in slots)
        and all(factor.is_ideal and len(factor.rows) == 1 for factor in factors)
        and all(
            event.wavepacket is None and event.operation is not OPERATIONS["Mismatch"]
            if isinstance(event, Step)
            else event.detector in (PNR, THRESHOLD) and len(event.readings) == len(event.modes)
            for event in events
        )
    )


def _run(outputs: Outputs, wanted: Array, experiment: Experiment, trial: Trial) -> Estimate:
    """Estimate the `wanted` outputs of an experiment in one trial."""
    sums = []
    for products, all_weights in outputs:
        if (weights := all_weights[wanted].tocoo()).nnz:
            used, chosen = np.unique(weights.col, return_inverse=True)
            sums.append(Summands(products.only(used), weights.row, chosen, weights.data))
    return sum_estimate(experiment, sums, len(wanted), trial)


def _checked_pass(
    whole: Experiment, slots: set[Slot], outputs: Outputs, count: int, resources: Resources
) -> tuple[dict[Slot, Array], dict[Slot, Array]]:
    """Return the slopes, and for each real parameter the outputs that rounding may have spoilt.

    Behind a weak herald, a slope is the small difference of two large ones.
    """
    if not slots:
        return {}, {}
    first = _backward_pass(whole, slots, outputs, count, resources)
    scalars = [slot for slot in slots if first.slopes[slot].ndim == 1]
    slopes = np.array([first.slopes[slot].real for slot in scalars]).reshape(-1, count)
    heralds = np.abs([first.herald_slopes[slot].real for slot in scalars]).reshape(-1, 1)
    units = sum(abs(weights).sum(axis=1) for _, weights in outputs)
    scales = np.maximum(np.abs(first.values), np.minimum(first.sizes, units))
    allowed = _OF_SLOPE * np.abs(slopes) + _OF_OUTPUT * scales
    errors = _ROUNDING * first.sizes * (1 + heralds)
    if ((RELATIVE_ERROR * first.sizes * heralds > allowed) & (errors <= allowed)).any():
        second = _backward_pass(_disturbed(whole), set(scalars), outputs, count, resources)
        errors += np.abs(slopes - [second.slopes[slot].real for slot in scalars])
    doubtful = {slot: np.flatnonzero(row) for slot, row in zip(scalars, ~(errors <= allowed))}
    return first.slopes, {slot: wanted for slot, wanted in doubtful.items() if len(wanted)}


def _disturbed(whole: Experiment) -> Experiment:
    """Run the circuit with other last digits in its parameters, and with the same exact zeros."""

    def changed(parameter: Parameter, value: float) -> float:
        if parameter is Parameter.ANGLE and is_right_angle(value):
            return value
        return value * (1 - DISTURBANCE) if isinstance(value, float) and value != 1 else value

    events = [
        event._replace(values=tuple(map(changed, event.operation.parameters, event.values)))
        if isinstance(event, Step)
        else event
        for event in events_of(whole)
    ]
    return rerun(whole, events)


def _backward_pass(
    whole: Experiment, slots: set[Slot], outputs: Outputs, count: int, resources: Resources
) -> _Pass:
    """Run the backward pass for the outputs, in batches that fit in memory."""
    events = events_of(whole)
    entries = count * sum(np.size(events[place].values[index]) for place, index in slots)
    resources.require(f"A Jacobian of {entries:.3g} entries", 1e-7 * entries, 48.0 * entries)
    backward = BackwardPass(whole, {place for place, _ in slots}, resources)
    batches: dict[Slot, list[Array]] = {slot: [] for slot in slots}
    heralds = {}
    values = []
    size = max(1, BATCH_ENTRIES // (16 * record_of(whole).modes * backward.width))
    for start in range(0, count, size):
        some = outputs if count <= size else [(p, w[start : start + size]) for p, w in outputs]
        *final, batch_values = final_cotangents(whole, some, min(size, count - start), resources)
        values.append(batch_values)
        for place, cotangent in backward.cotangents(*final):
            for index, parameter in enumerate(events[place].operation.parameters):
                if (place, index) in slots:
                    slopes = RULES[parameter](cotangent, events[place], index)
                    batches[place, index].append(slopes[:-1])
                    heralds[place, index] = slopes[-1]
    joined = {slot: np.concatenate(parts) + 0j for slot, parts in batches.items()}
    return _Pass(joined, heralds, *np.abs(np.hstack(values)))
