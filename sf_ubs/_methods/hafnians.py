"""Fock matrix elements one by one, each as a loop hafnian.

    <m|T|n> = c · lhaf(A repeated by m ⊕ n, loops b) / √(m! n!)

A mixed form, a trace or a click doubles the matrix.
"""

from collections.abc import Callable

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods import ket_bra
from sf_ubs._methods.bargmann import BargmannForm
from sf_ubs._methods.choice import SET_UP_SECONDS, Plan
from sf_ubs._methods.entries import Entries, Layout
from sf_ubs._methods.question import Question
from sf_ubs._numerics.error_control import Estimate, Trial
from sf_ubs._numerics.hafnian.dispatch import loop_hafnians, rough_seconds
from sf_ubs._numerics.precision import DOUBLE, Precision
from sf_ubs._numerics.resources import Resources
from sf_ubs._numerics.structure import distinct_rows

# Takes a batch of (A, b) and patterns, as `loop_hafnians` does.
Kernel = Callable[[Array, Array, Array, Precision, Resources], Array]

# Amplitudes with at most this many photons, or without bunching, cancel too little to check.
_FEW_PHOTONS = 12
# Above this cost one run must do; the imaginary part of a probability then shows its error.
_TWIN_SECONDS = 1e-3
_SMALLEST_SAFE = 1e-280


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate]:
    """This method answers every question."""
    is_listed, is_pure = entries.listed is not None, question.is_pure
    indices = entries.indices if is_listed else np.array([entries.shape]) // 2
    if entries.layout is Layout.AMPLITUDES or (is_pure and entries.layout is Layout.DIAGONAL):
        patterns = question.completed(indices)
    elif is_pure:
        patterns = question.completed(indices[:, ::2])
    else:
        patterns = _doubled_patterns(question, entries.layout, indices)
    seconds = mixed_seconds(question, patterns, trial.precision, 1 if is_listed else entries.count)
    memory = 0.0 if is_listed else entries.count * (96.0 + 24 * patterns.shape[1])

    def run() -> Estimate:
        trial.resources.require("The list of patterns", 0, memory)
        form = question.form(trial)
        if entries.layout is Layout.AMPLITUDES:
            return _amplitudes(question, form, entries.indices, trial)
        if not question.removals and form.is_pure:
            return _from_amplitudes(question, form, entries, trial)
        return doubled_hafnians(question, entries, trial, loop_hafnians)

    return Plan(seconds, run, memory, 0 if is_listed else SET_UP_SECONDS)


def mixed_seconds(question: Question, patterns: Array, precision: Precision, times: int) -> float:
    """The estimated time for `patterns`, each taken `times`, on every term of the question."""
    each = rough_seconds(patterns, int(question.term_count), question.has_loops, precision)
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
    errors = _underflow_errors(values, form, totals, precision)
    if (terms := len(question.amplitudes)) > 1:
        errors, cancels = errors.reshape(-1, terms).max(axis=1), np.True_
    values = values.reshape(-1, terms) @ precision.array(question.amplitudes)
    doubted = bool(question.experiment.heralds) or question.doubts_circuit(trial)
    return Estimate(values, errors, form.log_c, needs_twin=cancels | doubted)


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
    if precision is DOUBLE:
        errors[(np.abs(values) < _SMALLEST_SAFE) & (sizes[ket] > 0) & (sizes[bra] > 0)] = np.inf
    log_scale = 2 * (found.log_scale + precision.log(unit)[0]).real
    return Estimate(values, errors, log_scale, needs_twin=_either(found.needs_twin, ket, bra))


def _either(flags: Array, ket: Array, bra: Array) -> Array:
    return flags[ket] | flags[bra] if flags.ndim else flags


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


def doubled_hafnians(
    question: Question, entries: Entries, trial: Trial, kernel: Kernel
) -> Estimate:
    """The entries with ket and bra together, and with `kernel` for the loop hafnians."""
    precision, resources = trial.precision, trial.resources
    patterns = _doubled_patterns(question, entries.layout, entries.indices)
    seconds = mixed_seconds(question, patterns, precision, 1)
    real = entries.layout is Layout.DIAGONAL and question.is_hermitian
    factors = trial.gauge(len(question.variables))
    weights, powers = (
        input_weights(question, factors[len(question.indexed) :], precision),
        np.ones(1),
    )
    if entries.layout is Layout.MATRIX:
        powers = _powers(factors, entries.indices[:, ::2] - entries.indices[:, 1::2])

    def evaluate(A: Array, b: Array) -> Array:
        values = kernel(A, b, patterns, precision, resources)
        return values.reshape(len(A), entries.count, -1) @ weights / powers

    alone = real and seconds > _TWIN_SECONDS * entries.count
    found = ket_bra.summed(question, trial, factors, evaluate, seconds=seconds, alone=alone)
    degrees = patterns.sum(axis=1).reshape(entries.count, -1).max(axis=1)
    degrees += 2 * sum(each.effect.fewest_photons for each in question.removals)
    underflow = _underflow_errors(found.values, question.form(trial), degrees, precision)
    return found._replace(errors=found.errors + underflow, is_real=real)


def _powers(factors: Array, exponents: Array) -> Array:
    used = np.flatnonzero(exponents.any(axis=0))
    return (factors[used] ** exponents[:, used]).prod(axis=1)


def _underflow_errors(
    values: Array, form: BargmannForm, degrees: Array, precision: Precision
) -> Array:
    """Infinity for tiny values in double precision, unless no product of entries is that small."""
    errors = np.zeros(len(values))
    if precision is DOUBLE and (tiny := np.abs(values) < _SMALLEST_SAFE).any():
        # Each index takes an entry of its own; these are the largest that the weakest index has.
        reach = np.maximum(np.sqrt(np.abs(form.A).max(axis=1, initial=0)), np.abs(form.b))
        reach = np.maximum(reach, np.abs(form.Z).max(axis=1, initial=0))
        weakest = min(reach[reach > 0].min(initial=1), 1)
        log_products = degrees * (np.log(weakest) - np.log1p(degrees) / 2)
        errors[tiny & (log_products < np.log(_SMALLEST_SAFE))] = np.inf
    return errors
