"""Fock matrix elements one by one, each as a loop hafnian.

    <m|T|n> = c · lhaf(A repeated by m ⊕ n, loops b) / √(m! n!)

A mixed form, a trace or a click doubles the matrix.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods import ket_bra
from sf_ubs._methods.bargmann import BargmannForm
from sf_ubs._methods.entries import Entries, Layout
from sf_ubs._methods.kets import ket_terms
from sf_ubs._methods.question import Question
from sf_ubs._methods.underflow import smallest_safe, underflow_errors
from sf_ubs._model.expansion import all_combinations
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.hafnian.dispatch import loop_hafnians, rough_seconds
from sf_ubs._numerics.hafnian.groups import SharedTables
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import Estimate, Source, Trial, product_errors
from sf_ubs._numerics.running.choice import SET_UP_SECONDS, Plan
from sf_ubs._numerics.running.resources import Resources

# Takes a batch of (A, b) and patterns, as `loop_hafnians` does.
Kernel = Callable[[Array, Array, Array, Precision, Resources], Array]

# Amplitudes with at most this many photons, or without bunching, cancel too little to check.
_FEW_PHOTONS = 12
# A longer list of patterns is not written out just to estimate its cost.
_MOST_PLANNED = 2e6
# From this many patterns on, tables may be cheaper than a hafnian for each.
_MANY_PATTERNS = 16


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate]:
    """This method answers every question."""
    if entries.layout is not Layout.AMPLITUDES and not _is_pure(question, entries, trial):
        return doubled_plan(question, entries, trial)
    indices, times = _typical(entries)
    if entries.listed is None and not question.keeps_photon_number(0 * indices)[0]:
        # The photon number is conserved, which fixes one index.
        times = math.ceil(times / max(entries.shape, default=1))
    kets = indices[:, :: 2 if entries.layout is Layout.MATRIX else 1]
    patterns = all_combinations([kets, question.most_fixed[None]])
    terms = math.isqrt(int(question.pair_count))
    memory = _list_bytes(entries, patterns, terms * math.sqrt(question.term_count))

    def run() -> Estimate:
        trial.resources.require("The list of patterns", 0, memory)
        if entries.layout is Layout.AMPLITUDES:
            return _amplitudes(question, question.form(trial), entries.indices, trial)
        return _from_amplitudes(question, question.form(trial), entries, trial)

    def seconds(precision: Precision) -> float:
        batch = math.sqrt(question.term_count)
        each = rough_seconds(patterns, batch, question.has_loops, precision)
        return float(each.sum()) * times * terms

    cost = seconds(ket_bra.cheapest_precision(trial.precision, seconds))
    return Plan(cost, run, memory, SET_UP_SECONDS * (entries.listed is None))


def _is_pure(question: Question, entries: Entries, trial: Trial) -> bool:
    """Whether no light goes unseen: none can, or these entries leave no photon over."""
    if not question.has_amplitudes:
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


def _list_bytes(entries: Entries, patterns: Array, terms: float) -> float:
    count = entries.count * float(terms)
    return count * (96.0 + 24 * patterns.shape[1]) * (entries.listed is None or terms > 1)


def mixed_seconds(question: Question, patterns: Array, precision: Precision, times: float) -> float:
    """The estimated time for `patterns`, each taken `times`, on every term of the question."""
    each = rough_seconds(patterns, question.term_count, question.has_loops, precision)
    return float(each.sum()) * times + ket_bra.removal_seconds(question, precision)


def _amplitudes(question: Question, form: BargmannForm, indices: Array, trial: Trial) -> Estimate:
    precision, patterns = trial.precision, all_combinations([indices, question.fixed])
    factors = trial.gauge(len(form.b)) if trial.is_twin else None
    A, loops, weights, weight_errors, log_scale = ket_terms(question, form, factors, precision)
    possible = question.keeps_photon_number(indices).repeat(len(question.fixed))
    terms = precision.zeros((len(loops), len(patterns)))
    terms[:, possible] = loop_hafnians(
        A[None], loops, patterns[possible], precision, trial.resources
    )
    terms = terms if factors is None else terms / powers_of(factors, patterns)
    totals, values, errors = patterns.sum(axis=1), terms[0], np.zeros(1)
    cancels = (totals > _FEW_PHOTONS) & (patterns.max(axis=1, initial=0) > 1) & (values != 0)
    if question.removals or len(question.fixed) > 1:
        amplitudes, shape = question.amplitudes(precision), (len(indices), len(question.fixed))
        values = (weights @ terms).reshape(shape) @ amplitudes
        weight_errors = weight_errors + precision.rounding * np.abs(weights)
        errors = (weight_errors @ np.abs(terms)).reshape(shape) @ np.abs(amplitudes)
        totals, cancels = totals.reshape(shape).max(axis=1), np.ones(len(indices), bool)
    errors = errors + underflow_errors(np.abs(values), question, totals, precision)
    doubted = question.doubts_circuit(trial)
    needs_twin = cancels | doubted | bool(question.experiment.heralds)
    return Estimate(values, errors, log_scale, needs_twin=needs_twin, doubts_circuit=doubted)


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
    scaled, errors = found.values / unit, found.errors / np.abs(unit)
    values = scaled[ket] * precision.conjugate(scaled[bra])
    errors = product_errors(scaled[ket], errors[ket], scaled[bra], errors[bra])
    is_tiny = np.abs(values) < smallest_safe(precision)
    errors[is_tiny & (sizes[ket] > 0) & (sizes[bra] > 0)] = np.inf
    log_scale = 2 * (found.log_scale + precision.log(unit)[0]).real
    needs_twin = found.needs_twin[ket] | found.needs_twin[bra]
    return found._replace(values=values, errors=errors, log_scale=log_scale, needs_twin=needs_twin)


def input_weights(question: Question, factors: Array, precision: Precision) -> Array:
    """The weight of each term of the fixed columns, with their gauge `factors` undone."""
    pairs = question.fixed_pairs
    return question.pair_weights(precision) * powers_of(factors, pairs[:, 1::2] - pairs[:, ::2])


def _contracted(values: Array, weights: Array, precision: Precision) -> Array:
    """Sum the last axis, which runs over the terms of the fixed columns, with their `weights`."""
    if len(weights) == 1:
        return values[..., 0]
    rows = values.reshape(-1, len(weights)).T
    return precision.weighted_sum(weights, rows).reshape(values.shape[:-1])


class DoubledHafnians:
    """Those of the ket and the bra of some entries, for each term of a question's fixed columns."""

    def __init__(
        self, question: Question, indices: Array | None = None, kernel: Kernel | None = None
    ) -> None:
        """`indices` has the counts of y₀, y₀′, y₁, y₁′, ... in the indexed columns.

        Without it those columns are left out, since they are given values instead.
        """
        self._question, self._kernel, self._tables = question, kernel or loop_hafnians, None
        self.patterns, owners = question.fixed_pairs, question.owners
        if indices is None:
            owners = owners[len(question.indexed) :] - len(question.indexed)
        else:
            self.patterns = all_combinations([indices, self.patterns])
        if kernel is None and (question.has_groups or len(self.patterns) >= _MANY_PATTERNS):
            is_diagonal = np.array_equal(self.patterns[:, ::2], self.patterns[:, 1::2])
            apart = math.inf if question.has_groups else self.seconds(DOUBLE, 1)
            if question.has_groups or (is_diagonal and apart > SET_UP_SECONDS / 10):
                self._tables = SharedTables(self.patterns, owners, question.term_count)
                self._tables = self._tables if self.seconds(DOUBLE, 1) < apart else None

    def seconds(self, precision: Precision, times: float) -> float:
        """The estimated time for all the question's Gaussians, each taken `times`."""
        question = self._question
        if self._tables is None:
            return mixed_seconds(question, self.patterns, precision, times)
        walks = self._tables.seconds(question.term_count * times, question.has_loops, precision)
        return walks + ket_bra.removal_seconds(question, precision)

    @property
    def batch(self) -> int:
        """How many Gaussians to take at a time."""
        return int(2**21 // max(len(self.patterns), self._tables.states if self._tables else 0)) + 1

    def values(
        self, A: Array, b: Array, weights: Array, precision: Precision, resources: Resources
    ) -> Array:
        """Of shape (Gaussians, entries), with the terms summed under their `weights`."""
        if self._tables is None:
            values = self._kernel(A, b, self.patterns, precision, resources)
        else:
            values = self._tables.values(A, b, precision, resources)
        return _contracted(values.reshape(len(b), -1, len(weights)), weights, precision)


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
    resources, repeats = trial.resources, 1 + (entries.layout is not Layout.MATRIX)
    indices, times = _typical(entries)
    planned, added = None, entries.count * (question.pair_count - (entries.listed is not None))
    if added < _MOST_PLANNED and (entries.listed is not None or not question.is_plain):
        planned = DoubledHafnians(question, entries.indices.repeat(repeats, axis=1), kernel)
    most = question.most_fixed[None].repeat(2, axis=1)
    typical = all_combinations([indices.repeat(repeats, axis=1), most])

    def seconds_in(precision: Precision) -> float:
        if planned is not None:
            return planned.seconds(precision, 1)
        return mixed_seconds(question, typical, precision, times * question.pair_count)

    precision = (
        trial.precision if kernel else ket_bra.cheapest_precision(trial.precision, seconds_in)
    )
    seconds, cells = seconds_in(precision), ket_bra.cell_count(question.removals[:tabulated])
    real = entries.layout is Layout.DIAGONAL and question.is_hermitian
    memory = _list_bytes(entries, typical, question.pair_count)
    memory += 4.0 * min(cells, 10**100) * entries.count * precision.number_bytes

    def run() -> Estimate:
        resources.require("The list of patterns", 0, memory)
        hafnians = planned or DoubledHafnians(question, entries.indices.repeat(repeats, 1), kernel)
        factors = trial.gauge(len(question.variables))
        weights = input_weights(question, factors[len(question.indexed) :], trial.precision)
        evaluate = partial(
            hafnians.values, weights=weights, precision=precision, resources=resources
        )
        in_double = seconds if precision is DOUBLE else seconds_in(DOUBLE)
        alone = real and entries.are_final and question.has_only_powers
        alone = alone and in_double > ket_bra.TWIN_SECONDS * entries.count
        found = ket_bra.summed(
            question,
            trial,
            factors,
            evaluate,
            precision,
            tabulated=tabulated,
            seconds=seconds,
            alone=alone,
            batch=hafnians.batch,
        )
        values, errors = found.values, found.errors
        if entries.layout is Layout.MATRIX:
            powers = powers_of(factors, entries.indices[:, 1::2] - entries.indices[:, ::2])
            values, errors = (
                precision.product(values, powers),
                errors * np.abs(trial.range.array(powers)),
            )
        degrees = hafnians.patterns.sum(axis=1).reshape(entries.count, -1).max(axis=1)
        degrees += 2 * sum(effect.fewest_photons for _, effect in question.power_sums)
        sizes, degrees = np.abs(precision.rounded(values)), np.tile(degrees, cells)
        errors = errors + underflow_errors(sizes, question, degrees, precision)
        return found._replace(values=values, errors=errors, is_real=real)

    return Plan(seconds, run, memory, SET_UP_SECONDS * (entries.listed is None))


def powers_of(factors: Array, exponents: Array) -> Array:
    """∏ factor^exponent for each row of `exponents`."""
    used = np.flatnonzero(exponents.any(axis=0))
    return (factors[used] ** exponents[:, used]).prod(axis=1)
