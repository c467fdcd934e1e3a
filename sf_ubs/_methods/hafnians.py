"""Fock matrix elements one by one, each as a loop hafnian.

    <m|T|n> = c · lhaf(A repeated by m ⊕ n, loops b) / √(m! n!)

A mixed form, a trace or a click doubles the matrix.
"""

import math
from collections.abc import Callable

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods import ket_bra
from sf_ubs._methods.bargmann import BargmannForm
from sf_ubs._methods.choice import SET_UP_SECONDS, Plan
from sf_ubs._methods.entries import Entries, Layout
from sf_ubs._methods.question import Question
from sf_ubs._numerics.error_control import Estimate, Source, Trial
from sf_ubs._numerics.hafnian.dispatch import loop_hafnians, rough_seconds
from sf_ubs._numerics.precision import DOUBLE, Precision
from sf_ubs._numerics.resources import Resources
from sf_ubs._numerics.structure import distinct_rows

# Takes a batch of (A, b) and patterns, as `loop_hafnians` does.
Kernel = Callable[[Array, Array, Array, Precision, Resources], Array]

# Amplitudes with at most this many photons, or without bunching, cancel too little to check.
_FEW_PHOTONS = 12
_SMALLEST_SAFE = 1e-280


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate]:
    """This method answers every question."""
    if entries.layout is not Layout.AMPLITUDES and not _is_pure(question, entries, trial):
        return doubled_plan(question, entries, trial)
    indices, times = _typical(entries)
    if entries.listed is None and not question.keeps_photon_number(0 * indices)[0]:
        # The photon number is conserved, which fixes one index.
        times = math.ceil(times / max(entries.shape, default=1))
    patterns = question.completed(indices[:, :: 2 if entries.layout is Layout.MATRIX else 1])

    def run() -> Estimate:
        trial.resources.require("The list of patterns", 0, _list_bytes(entries, patterns))
        if entries.layout is Layout.AMPLITUDES:
            return _amplitudes(question, question.form(trial), entries.indices, trial)
        return _from_amplitudes(question, question.form(trial), entries, trial)

    def seconds(precision: Precision) -> float:
        return mixed_seconds(question, patterns, precision, times)

    cost = seconds(ket_bra.cheapest_precision(trial.precision, seconds))
    return Plan(
        cost, run, _list_bytes(entries, patterns), SET_UP_SECONDS * (entries.listed is None)
    )


def _is_pure(question: Question, entries: Entries, trial: Trial) -> bool:
    """Whether no light goes unseen: none can, or these entries leave no photon over."""
    if question.removals:
        return False
    if entries.layout is Layout.DIAGONAL and entries.listed is not None:
        seen_all = question.photons_left(entries.listed)
        if seen_all is not None and not (seen_all > 0).any():
            return True
    return question.is_pure and (
        trial.source is Source.ROUNDED or question.form(trial, DOUBLE).is_pure
    )


def _typical(entries: Entries) -> tuple[Array, int]:
    """Indices that cost what the entries do when each is taken so many times."""
    if entries.listed is None:
        return np.array([entries.shape]) // 2, entries.count
    return entries.listed, 1


def _list_bytes(entries: Entries, patterns: Array) -> float:
    return entries.count * (96.0 + 24 * patterns.shape[1]) * (entries.listed is None)


def mixed_seconds(question: Question, patterns: Array, precision: Precision, times: int) -> float:
    """The estimated time for `patterns`, each taken `times`, on every term of the question."""
    each = rough_seconds(patterns, question.term_count, question.has_loops, precision)
    return float(each.sum()) * times + ket_bra.removal_seconds(question, precision)


def _amplitudes(question: Question, form: BargmannForm, indices: Array, trial: Trial) -> Estimate:
    precision, patterns = trial.precision, question.completed(indices)
    A, b, powers = form.A, form.b, np.ones(1)
    if trial.is_twin:
        factors = trial.gauge(len(b))
        A, b, powers = A * np.outer(factors, factors), b * factors, _powers(factors, patterns)
    values, possible = precision.zeros(len(patterns)), question.keeps_photon_number(indices)
    possible = possible.repeat(len(question.fixed))
    values[possible] = loop_hafnians(
        A[None], b[None], patterns[possible], precision, trial.resources
    )[0]
    values /= powers
    totals = patterns.sum(axis=1)
    cancels = (totals > _FEW_PHOTONS) & (patterns.max(axis=1, initial=0) > 1) & (values != 0)
    errors = _underflow_errors(np.abs(values), question, totals, precision)
    if (terms := len(question.amplitudes)) > 1:
        errors, cancels = errors.reshape(-1, terms).max(axis=1), np.ones(len(indices), bool)
    values = values.reshape(-1, terms) @ precision.array(question.amplitudes)
    doubted = question.doubts_circuit(trial)
    needs_twin = cancels | doubted | bool(question.experiment.heralds)
    return Estimate(values, errors, form.log_c, needs_twin=needs_twin, doubts_circuit=doubted)


def _from_amplitudes(
    question: Question, form: BargmannForm, entries: Entries, trial: Trial
) -> Estimate:
    """<ket|ψ> <ψ|bra>, from each distinct amplitude once."""
    precision, indices = trial.precision, entries.indices
    ket = bra = np.arange(len(indices))
    if entries.layout is Layout.MATRIX:
        indices, where = distinct_rows(np.vstack((indices[:, ::2], indices[:, 1::2])))
        ket, bra = np.split(where, 2)
    found = _amplitudes(question, form, indices, trial)
    # In units of the largest, the product is in range whenever the amplitudes are.
    sizes = np.abs(found.values)
    unit = precision.array([sizes[sizes < np.inf].max(initial=0) or 1])
    scaled = found.values / unit
    values, errors = scaled[ket] * precision.conjugate(scaled[bra]), found.errors[ket]
    errors = errors + found.errors[bra]
    errors[(np.abs(values) < _smallest_safe(precision)) & (sizes[ket] > 0) & (sizes[bra] > 0)] = (
        np.inf
    )
    log_scale = 2 * (found.log_scale + precision.log(unit)[0]).real
    needs_twin = found.needs_twin[ket] | found.needs_twin[bra]
    return found._replace(values=values, errors=errors, log_scale=log_scale, needs_twin=needs_twin)


def _doubled_patterns(question: Question, layout: Layout, indices: Array) -> Array:
    """For each entry and each pair of terms of the inputs, the counts of y₀, y₀′, y₁, y₁′, ..."""
    indices, terms = indices if layout is Layout.MATRIX else indices.repeat(2, 1), question.fixed
    pairs = np.stack(np.broadcast_arrays(terms[:, None], terms), axis=3).reshape(
        len(terms) ** 2, -1
    )
    return np.hstack((indices.repeat(len(pairs), axis=0), np.tile(pairs, (len(indices), 1))))


def input_weights(question: Question, factors: Array, precision: Precision) -> Array:
    """The weight of each pair of terms of the inputs, with their gauge `factors` undone."""
    amplitudes, powers = precision.array(question.amplitudes), _powers(factors, question.fixed)
    return np.outer(amplitudes / powers, precision.conjugate(amplitudes) * powers).ravel()


def fixed_patterns(question: Question) -> Array:
    """The counts of the variables after the indexed ones, for each pair of terms of the inputs."""
    return _doubled_patterns(question, Layout.MATRIX, np.zeros((1, 0), np.int64))


def contracted(values: Array, weights: Array, precision: Precision) -> Array:
    """Sum the last axis, which runs over the pairs of terms of the inputs, with their `weights`."""
    if len(weights) == 1:
        return values[..., 0]
    rows = values.reshape(-1, len(weights)).T
    return precision.weighted_sum(weights, rows).reshape(values.shape[:-1])


def doubled_plan(
    question: Question,
    entries: Entries,
    trial: Trial,
    kernel: Kernel | None = None,
    tabulated: int = 0,
) -> Plan[Estimate]:
    """The entries with ket and bra together, and with any other `kernel` for the loop hafnians.

    `tabulated` is as in `ket_bra.summed`.
    """
    indices, times = _typical(entries)
    typical, resources = _doubled_patterns(question, entries.layout, indices), trial.resources

    def seconds_in(precision: Precision) -> float:
        return mixed_seconds(question, typical, precision, times)

    precision = (
        trial.precision if kernel else ket_bra.cheapest_precision(trial.precision, seconds_in)
    )
    seconds, real = (
        seconds_in(precision),
        entries.layout is Layout.DIAGONAL and question.is_hermitian,
    )
    memory = (
        _list_bytes(entries, typical) + 2.0**tabulated * entries.count * 4 * precision.number_bytes
    )

    def run() -> Estimate:
        resources.require("The list of patterns", 0, memory)
        patterns = _doubled_patterns(question, entries.layout, entries.indices)
        factors = trial.gauge(len(question.variables))
        weights = input_weights(question, factors[len(question.indexed) :], trial.precision)

        def evaluate(A: Array, b: Array) -> Array:
            values = (kernel or loop_hafnians)(A, b, patterns, precision, resources)
            return contracted(values.reshape(len(A), entries.count, -1), weights, precision)

        in_double = seconds if precision is DOUBLE else seconds_in(DOUBLE)
        alone = real and entries.are_final and in_double > ket_bra.TWIN_SECONDS * entries.count
        batch = int(2**21 // len(patterns)) + 1
        found = ket_bra.summed(
            question,
            trial,
            factors,
            evaluate,
            precision,
            tabulated=tabulated,
            seconds=seconds,
            alone=alone,
            batch=batch,
        )
        values, errors = found.values, found.errors
        if entries.layout is Layout.MATRIX:
            powers = _powers(factors, entries.indices[:, 1::2] - entries.indices[:, ::2])
            values, errors = (
                precision.product(values, powers),
                errors * np.abs(trial.range.array(powers)),
            )
        degrees = patterns.sum(axis=1).reshape(entries.count, -1).max(axis=1)
        degrees += 2 * sum(each.effect.fewest_photons for each in question.removals)
        sizes, degrees = np.abs(precision.rounded(values)), np.tile(degrees, 2**tabulated)
        errors = errors + _underflow_errors(sizes, question, degrees, precision)
        return found._replace(values=values, errors=errors, is_real=real)

    return Plan(seconds, run, memory, SET_UP_SECONDS * (entries.listed is None))


def _powers(factors: Array, exponents: Array) -> Array:
    used = np.flatnonzero(exponents.any(axis=0))
    return (factors[used] ** exponents[:, used]).prod(axis=1)


def _smallest_safe(precision: Precision) -> float:
    """Below this, the last double of a number may have underflowed."""
    return precision.limbs and _SMALLEST_SAFE * 2.0 ** (precision.bits - DOUBLE.bits)


def _underflow_errors(
    sizes: Array, question: Question, degrees: Array, precision: Precision
) -> Array:
    """Infinity for values near the end of the range, unless no product of entries is that small."""
    errors, smallest = np.zeros(len(sizes)), _smallest_safe(precision)
    if (tiny := sizes < smallest).any():
        # Each index takes an entry of its own; these are the largest that the weakest index has.
        A, b, Z = (np.abs(DOUBLE.array(array)) for array in question.rounded_form[:3])
        reach = np.maximum(
            np.sqrt(A.max(axis=1, initial=0)), np.maximum(b, Z.max(axis=1, initial=0))
        )
        weakest = min(reach[reach > 0].min(initial=1), 1)
        log_products = degrees * (np.log(weakest) - np.log1p(degrees) / 2)
        errors[tiny & (log_products < np.log(smallest))] = np.inf
    return errors
