"""The derivatives of outputs in any number of parameters, from one backward pass."""

import math
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sf_ubs._answers.expectations import sum_estimate
from sf_ubs._checks import Array
from sf_ubs._gradients import parameters
from sf_ubs._gradients.backward_pass import BackwardPass
from sf_ubs._gradients.differences import Quotients
from sf_ubs._gradients.product_rule import Outputs, ProductRule, equal_rows
from sf_ubs._gradients.slots import WAVEPACKET, Slot, kind_of, owner_of, value_of
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.observables.factors import Factor, Products, Summands, Sums
from sf_ubs._model.operations import Parameter
from sf_ubs._model.readouts import PNR, Readout
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import Estimate, Trial, checked_values
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions import forms

# The outputs are taken in batches whose working arrays have about this many entries.
_BATCH_ENTRIES = 2**21
# A slope may be off by this share of its output, or by this share of the summed weights.
_OF_OUTPUT, _OF_WEIGHTS = 3e-12, 3e-15
# A probability below this may be what rounding leaves of a zero.
_VANISHING = 1e-28


def as_outputs(sums: Sums, count: int) -> Outputs:
    """Return the means of `count` observables as outputs that can be differentiated."""
    return [
        (products, csr_array((weights, (outputs, chosen)), (count, len(products.kets)), complex))
        for products, outputs, chosen, weights in sums
    ]


def table_outputs(readouts: Sequence[Readout], patterns: Array, weights: csr_array) -> Outputs:
    """Return the sums of the probabilities of `patterns`, with `weights` (outputs, patterns)."""
    factors = (Factor(rows, detector=PNR if kind == PNR else kind) for kind, rows in readouts)
    return [(Products(tuple(factors), patterns, patterns), weights)]


def jacobian(
    whole: Experiment, slots: Collection[Slot], outputs: Outputs, count: int, resources: Resources
) -> dict[Slot, Array]:
    """Return the derivatives of `count` outputs in each slot, with the outputs on the first axis.

    An output changes by the real part of derivative · change. `whole` must come from a trainable
    circuit, whose events have been through `without_zeros`.
    """
    shapes = {slot: np.shape(value_of(owner_of(whole, slot), slot[1])) for slot in slots}
    entries = count * sum(map(math.prod, shapes.values()))
    resources.require(f"A Jacobian of {entries:.3g} entries", 1e-7 * entries, 200.0 * entries)
    circuit = BackwardPass(whole, slots, resources)
    slopes = {slot: np.full((count, *shape), np.nan, complex) for slot, shape in shapes.items()}
    size = max(1, _BATCH_ENTRIES // (16 * circuit.size * circuit.width))
    for start in range(0, count, size) if circuit.slots else ():
        some = outputs if count <= size else [(p, w[start : start + size]) for p, w in outputs]
        batch = _checked_pass(circuit, some, min(size, count - start), resources)
        for slot, array in batch.items():
            slopes[slot][start : start + size] = array.reshape(-1, *shapes[slot])
    # What the backward pass cannot give, or gives with too few digits, is left as NaN.
    quotients: dict[bytes, Quotients] = {}
    for slot, array in slopes.items():
        if len(wanted := np.flatnonzero(np.isnan(array.reshape(count, -1)).any(axis=1))):
            results = partial(_of_sums, outputs, wanted)
            shared = quotients.setdefault(
                wanted.tobytes(), Quotients(whole, results, len(wanted), resources)
            )
            array[wanted] = shared.slopes(slot)
    return slopes


def _checked_pass(
    circuit: BackwardPass, outputs: Outputs, count: int, resources: Resources
) -> dict[Slot, Array]:
    """Return the derivatives in the circuit's slots, with NaN where rounding has spoilt one.

    Behind a weak herald, a slope is the small difference of two large ones. More digits for the
    terms do not help that, so only two higher precisions are tried.
    """
    rule = ProductRule(circuit, outputs, count, resources)
    owners = {slot: owner_of(circuit.whole, slot) for slot in circuit.slots}
    values = {slot: np.asarray(value_of(owner, slot[1])) for slot, owner in owners.items()}
    precisions = [forms.starting_precision(piece.question) for piece in rule.pieces]
    first = max(precisions, key=lambda precision: precision.bits, default=DOUBLE)
    is_stable = all(piece.is_stable for piece in rule.pieces)

    def calculation(trial: Trial, wanted: Array) -> Estimate | None:
        if trial.precision.bits > first.bits + 2 * DOUBLE.bits:
            return None
        with_rounding = not is_stable and not trial.is_second_run
        results, slopes = rule.slopes(trial, with_rounding)
        blocks = []
        for slot, value in values.items():
            zeros = np.zeros((count * (1 + with_rounding), value.size))
            block = np.reshape(slopes.get(slot, zeros), zeros.shape)
            if slot[1] == WAVEPACKET or kind_of(owners[slot], slot[1]) is Parameter.KET:
                block = parameters.at_unit_length(block, value)
            blocks.append(block if value.dtype.kind == "c" else block.real)
        table = np.hstack(blocks) + 0j
        errors = np.abs(table[count:]).ravel()[wanted] if with_rounding else 0.0
        floors = np.log(_floors(outputs, results)).repeat(table.shape[1])[wanted]
        is_disturbed = not is_stable and any(
            forms.is_disturbed(piece.question, trial) for piece in rule.pieces
        )
        return Estimate(
            trial.range.array(table[:count].ravel()[wanted]),
            errors,
            log_floor=floors,
            is_real=False,
            needs_second_run=not is_stable,
            is_disturbed=is_disturbed,
            exaggeration=100,
        )

    ends = np.cumsum([value.size for value in values.values()])
    table = checked_values(calculation, count * ends[-1], resources, first).reshape(count, -1)
    return dict(zip(values, np.split(table, ends[:-1], axis=1)))


def _floors(outputs: Outputs, results: Array) -> Array:
    """Return the absolute error that the slopes of each output may have.

    A sum of small probabilities is allowed less than others, since its logarithm may be wanted.
    """
    units = sum(abs(weights).sum(axis=1) for _, weights in outputs) + np.finfo(float).tiny
    signed = sum(weights.sum(axis=1) for _, weights in outputs)
    are_probabilities = all(
        not p.are_moments.any() and np.array_equal(p.kets, p.bras) for p, _ in outputs
    )
    mean = np.abs(results) / units
    is_relative = are_probabilities & (np.abs(signed) > 0.999 * units) & (mean > _VANISHING)
    shares = np.where(is_relative, np.fmin(10 * np.sqrt(mean), 1), 1)
    return _OF_OUTPUT * np.abs(results) + _OF_WEIGHTS * units * shares


def _of_sums(
    outputs: Outputs, wanted: Array, experiment: Experiment, changed: dict[Any, Any], trial: Trial
) -> Estimate:
    """Make one run of the `wanted` outputs, in which some readouts are `changed`."""
    sums = []
    for given, weights in outputs:
        detectors = (changed.get(Readout(f.detector, f.rows), f).detector for f in given.factors)
        pairs = zip(given.factors, detectors)
        products = given._replace(factors=tuple(f._replace(detector=new) for f, new in pairs))
        is_reading = np.array([not factor.has_orders for factor in products.factors], bool)
        for chosen in equal_rows(products.kets * is_reading):
            if not (terms := weights[wanted][:, chosen].tocoo()).nnz:
                continue
            used, where = np.unique(terms.col, return_inverse=True)
            _, kets, bras = products.only(chosen[used])
            factors = (
                factor._replace(reading=factor.reading + added)
                for factor, added in zip(products.factors, (kets[0] * is_reading).tolist())
            )
            some = Products(tuple(factors), kets * ~is_reading, bras * ~is_reading)
            sums.append(Summands(some, terms.row, where, terms.data))
    return sum_estimate(experiment, sums, len(wanted), trial)
