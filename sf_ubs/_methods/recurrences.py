"""Whole arrays at once: by the Hermite recurrence, or for probabilities by the hafnian's walks."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods import ket_bra
from sf_ubs._methods.entries import Entries, Layout
from sf_ubs._methods.hafnians import input_weights, powers_of
from sf_ubs._methods.kets import ket_terms
from sf_ubs._methods.question import Question
from sf_ubs._methods.underflow import can_matter, smallest_safe, underflow_errors
from sf_ubs._numerics.gaussians.hermite import hermite_table
from sf_ubs._numerics.hafnian.tables import state_count, table_seconds, walk_tables
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial, product_errors
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._numerics.running.resources import entry_count

# Working copies of an array: the twin, their difference, logarithms.
_BYTES_PER_ENTRY = 96


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate] | None:
    """A list of entries is worth a whole table only if its terms are many."""
    if question.has_groups or (entries.listed is not None and question.is_plain):
        return None
    if entries.layout is Layout.AMPLITUDES:
        return _ket_plan(question, entries, trial)
    if entries.layout is Layout.DIAGONAL and question.is_plain:
        return _walk_plan(question, entries, trial)
    if entries.listed is not None and entries.layout is Layout.DIAGONAL and question.is_pure:
        return _squared(_ket_plan(question, entries, trial), trial.precision)
    return _matrix_plan(question, entries, trial)


def _squared(amplitudes: Plan[Estimate], precision: Precision) -> Plan[Estimate]:
    def run() -> Estimate:
        found = amplitudes.run()
        assert found is not None
        values = (found := found.unpacked()).values
        squares, log_scale = values * precision.conjugate(values), 2 * found.log_scale.real
        errors = product_errors(values, found.errors, values, found.errors)
        errors[(np.abs(squares) < smallest_safe(precision)) & (values != 0)] = np.inf
        return found._replace(values=squares, errors=errors, log_scale=log_scale)

    return replace(amplitudes, run=run)


def _with_underflow(
    found: Estimate, question: Question, entries: Entries, precision: Precision
) -> Estimate:
    """Mark the entries that are needed, but may be below the range of the table."""
    if not can_matter(entries.log_floor, found.log_scale, precision):
        return found
    clicks = sum(effect.fewest_photons for _, effect in question.power_sums)
    degrees = 2 * (entries.indices.sum(axis=1) + question.most_fixed.sum() + clicks)
    sizes = np.abs(precision.rounded(found.values))
    errors = underflow_errors(sizes, question, degrees, precision)
    return found._replace(errors=found.errors + errors)


def _hermite_cost(box: Sequence[int], batch: float, precision: Precision) -> tuple[float, float]:
    size = entry_count(box)
    seconds = batch * (size * len(box) * precision.operation_seconds + 1e-5 * sum(box))
    return seconds, 3 * size * precision.number_bytes


def _fixed_slice(
    A: Array, b: Array, free: Sequence[int], fixed: Array, weights: Array, precision: Precision
) -> Array:
    """The Hermite table over the `free` sizes, summed over the last variables' `fixed` counts."""
    box = [*free, *(fixed.max(axis=0) + 1)]
    # The fixed axes go first, so that the long loops run over contiguous memory.
    order = np.roll(np.arange(len(box)), fixed.shape[1])
    table = hermite_table(A[np.ix_(order, order)], b[order], [box[k] for k in order], precision)
    rows = table[None][(0 * fixed.sum(axis=1), *fixed.T)].reshape(len(fixed), -1)
    return precision.weighted_sum(weights, rows).reshape(free)


def _ungauged(table: Array, factors: Array, precision: Precision) -> Array:
    """Undo a gauge on the first axes of a table of coefficients."""
    for axis, factor in enumerate(factors):
        powers = np.cumprod(np.full(table.shape[axis], 1 / factor)) * factor
        table = precision.product(table, powers.reshape(-1, *[1] * (table.ndim - axis - 1)))
    return table


def _ket_plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate]:
    sizes, terms = entries.shape, math.sqrt(question.term_count)
    box = [*sizes, *(question.most_fixed + 1)]
    precision = ket_bra.cheapest_precision(
        trial.precision, lambda own: _hermite_cost(box, terms, own)[0]
    )
    seconds, memory = _hermite_cost(box, terms, precision)

    def run() -> Estimate:
        trial.resources.require("A ket", 2 * seconds, memory)
        form, amplitudes = question.form(trial), question.amplitudes(trial.precision)
        factors = trial.gauge(len(form.b)) if trial.is_twin else None
        terms = ket_terms(question, form, factors, trial.precision)
        if factors is not None:
            amplitudes = amplitudes / powers_of(factors[len(sizes) :], question.fixed)
        ket, errors = precision.zeros((1, math.prod(sizes))), np.zeros(1)
        A = precision.array(terms.A)
        for b, weight, error in zip(precision.array(terms.loops), *terms[2:4]):
            trial.resources.stop_if_due()
            own = _fixed_slice(A, b, sizes, question.fixed, amplitudes, precision)
            precision.add_rows(ket, np.zeros(1, int), np.array([weight]), own.reshape(1, -1))
            if error:
                errors = errors + error * np.abs(precision.rounded(own))
        ket, errors = ket.reshape(sizes), np.broadcast_to(errors, sizes or 1).reshape(sizes)
        if factors is not None:
            ket = _ungauged(ket, factors[: len(sizes)], precision)
            errors = _ungauged(errors, DOUBLE.array(np.abs(factors[: len(sizes)])).real, DOUBLE)
        found = Estimate(
            entries.picked(ket),
            entries.picked(errors),
            terms.log_scale,
            doubts_circuit=question.doubts_circuit(trial),
            precision=precision,
        )
        return _with_underflow(found, question, entries, precision)

    return Plan(seconds, run, memory)


def _matrix_plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate]:
    is_diagonal, terms = entries.layout is Layout.DIAGONAL, question.term_count
    shape = np.repeat(entries.shape, 1 + is_diagonal).astype(int).tolist()
    box = [*shape, *(question.most_fixed.repeat(2) + 1)]
    precision = ket_bra.cheapest_precision(
        trial.precision, lambda own: _hermite_cost(box, terms, own)[0]
    )
    seconds, memory = _hermite_cost(box, terms, precision)

    def run() -> Estimate:
        trial.resources.require("A density matrix", 2 * seconds, memory)
        factors = trial.gauge(len(question.variables))
        free = ket_bra.with_inverses(factors)[: len(shape)]
        weights = input_weights(question, factors[len(question.indexed) :], trial.precision)

        def evaluate(A: Array, b: Array) -> Array:
            table = _fixed_slice(A[0], b[0], shape, question.fixed_pairs, weights, precision)
            if is_diagonal:
                return table[None][(np.zeros(entries.count, int), *entries.indices.repeat(2, 1).T)][
                    None
                ]
            return entries.picked(_ungauged(table, free, precision))[None]

        found = ket_bra.summed(
            question, trial, factors, evaluate, precision, seconds=seconds, batch=1
        )
        found = _with_underflow(found, question, entries, precision)
        return found._replace(is_real=is_diagonal and question.is_hermitian)

    return Plan(seconds, run, memory)


def _walk_plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate]:
    terms = question.term_count
    counts = np.array([*(size - 1 for size in entries.shape), *question.fixed[0]], np.int64)

    def seconds_in(precision: Precision) -> float:
        walks = table_seconds(counts, 0, terms, question.has_loops, precision)
        return walks + ket_bra.removal_seconds(question, precision) + 5e-8 * entries.size * terms

    precision = ket_bra.cheapest_precision(trial.precision, seconds_in)
    alone = question.has_only_powers and seconds_in(precision) > ket_bra.TWIN_SECONDS * entries.size
    seconds, memory = seconds_in(precision) * (2 - alone), _BYTES_PER_ENTRY * entries.size

    def evaluate(A: Array, b: Array) -> Array:
        tables = walk_tables(A, b, counts, 0, precision, trial.resources)
        # In the walks the first variable runs fastest.
        tables = tables[:, -math.prod(entries.shape) :].reshape(-1, *entries.shape[::-1])
        flat = tables.transpose(0, *range(tables.ndim - 1, 0, -1)).reshape(len(A), -1)
        return flat if entries.wanted is None else flat[:, entries.wanted]

    def run() -> Estimate:
        trial.resources.require("A table of probabilities", seconds, memory)
        factors, step = (
            trial.gauge(len(question.variables)),
            int(2**22 // state_count(counts)) + 1,
        )
        found = ket_bra.summed(
            question, trial, factors, evaluate, precision, seconds=seconds, batch=step, alone=alone
        )
        return _with_underflow(found, question, entries, precision)._replace(is_real=True)

    return Plan(seconds, run, memory)
