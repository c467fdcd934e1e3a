"""Compute Fock matrix elements one by one, each as a loop hafnian.

    <m|T|n> = c · lhaf(A repeated by m ⊕ n, loops b) / √(m! n!)

A mixed form, a trace or a click doubles the matrix.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.functionals.derivatives import all_combinations
from sf_ubs._numerics.hafnian.dispatch import loop_hafnians, rough_seconds
from sf_ubs._numerics.hafnian.groups import SharedTables
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial, Version
from sf_ubs._numerics.running.choice import SET_UP_SECONDS, Plan
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions import forms, ket_bra
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.plans import Formula, ket_and_bra_plan, ket_plan
from sf_ubs._questions.question import Question, is_possible, spare_photons

# A kernel takes a batch of (A, b) and patterns, as `loop_hafnians` does.
Kernel = Callable[[Array, Array, Array, Precision, Resources], Array]

# Amplitudes with at most this many photons, or without bunching, cancel too little to check.
_FEW_PHOTONS = 12
# A longer list of patterns is not written out just to estimate its cost.
_MOST_PLANNED = 2e6
# An array, or an input of many terms, has better methods, and gets a far shorter list.
_FEW_PLANNED, _MANY_TERMS = 2000, 100
# From this many patterns on, shared tables may be cheaper than a hafnian for each.
_MANY_PATTERNS = 16


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate]:
    """Offer a plan for any question at all."""
    if entries.layout is Layout.AMPLITUDES or _is_pure(question, entries, trial):
        return ket_plan(question, entries, trial, _ket_formula(question, entries, trial.resources))
    formula = doubled_formula(question, entries, trial.resources)
    return ket_and_bra_plan(question, entries, trial, formula)


def _is_pure(question: Question, entries: Entries, trial: Trial) -> bool:
    """Tell whether no light goes unseen: none can, or these entries leave no photon over."""
    if not question.has_amplitudes:
        return False
    if entries.layout is Layout.DIAGONAL and entries.listed is not None:
        spare = spare_photons(question, entries.listed)
        if spare is not None and not (spare > 0).any():
            return True
    is_rounded = trial.version is Version.ROUNDED
    return forms.is_pure(question) and (is_rounded or forms.form_for(question, trial).is_pure)


def _typical(entries: Entries) -> tuple[Array, int]:
    """Return some indices and a number: the entries cost what those indices do, so many times."""
    if entries.listed is None:
        return np.array([entries.shape]) // 2, entries.count
    return entries.listed, 1


def _list_bytes(entries: Entries, patterns: Array, terms: float) -> float:
    """Estimate the memory of the list of all patterns, unless the caller holds it already."""
    is_new = entries.listed is None or terms > 1
    return entries.count * float(terms) * (96.0 + 24 * patterns.shape[1]) if is_new else 0.0


def _contracted(values: Array, weights: Array, precision: Precision) -> Array:
    """Sum each entry's terms with their `weights`, in values of shape (Gaussians, patterns)."""
    if len(weights) == 1 and weights[0] == 1:
        return values
    terms = values.reshape(-1, len(weights)).T
    return precision.weighted_sum(weights, terms).reshape(len(values), -1)


def _ket_formula(question: Question, entries: Entries, resources: Resources) -> Formula:
    """Return the formula for amplitudes, with one hafnian for each term of the fixed columns."""
    fixed = question.fixed
    indices, times = _typical(entries)
    if entries.listed is None and not is_possible(question, 0 * indices)[0]:
        # The photon number is conserved, which fixes one index.
        times = math.ceil(times / max(entries.shape, default=1))
    kets = indices[:, ::2] if entries.layout is Layout.MATRIX else indices
    typical = all_combinations([kets, fixed.most_photons[None]])
    terms = math.isqrt(int(fixed.pair_count))
    gaussians = math.sqrt(question.term_count)

    def cost(precision: Precision) -> tuple[float, float]:
        seconds = rough_seconds(typical, gaussians, forms.has_loops(question), precision).sum()
        return float(seconds) * times * terms, _list_bytes(entries, typical, terms * gaussians)

    def values(A: Array, b: Array, weights: Array, wanted: Entries, precision: Precision) -> Array:
        patterns = all_combinations([wanted.indices, fixed.kets])
        possible = is_possible(question, wanted.indices).repeat(len(fixed.kets))
        hafnians = precision.zeros((len(b), len(patterns)))
        hafnians[:, possible] = loop_hafnians(A, b, patterns[possible], precision, resources)
        return _contracted(hafnians, weights, precision)

    def is_stable(indices: Array) -> Array:
        patterns = all_combinations([indices, fixed.kets])
        return (patterns.sum(axis=1) <= _FEW_PHOTONS) | (patterns.max(axis=1, initial=0) <= 1)

    set_up = SET_UP_SECONDS if entries.listed is None else 0.0
    return Formula(values, cost, lambda: 2**30, set_up_seconds=set_up, is_stable=is_stable)


def _doubled_seconds(
    question: Question, patterns: Array, precision: Precision, times: float
) -> float:
    """Estimate the time for `patterns`, each taken `times`, on every Gaussian of the question."""
    seconds = rough_seconds(patterns, question.term_count, forms.has_loops(question), precision)
    return float(seconds.sum()) * times + ket_bra.elimination_seconds(question, precision)


class DoubledHafnians:
    """The hafnians over ket and bra of some entries, for each term of the fixed columns."""

    def __init__(
        self, question: Question, indices: Array | None = None, kernel: Kernel | None = None
    ) -> None:
        """Take the entries whose orders in y₀, y₀′, y₁, y₁′, ... are the rows of `indices`.

        Without `indices` the indexed columns are left out, since they are given values instead.
        """
        self._question = question
        self._kernel = kernel or loop_hafnians
        self._tables: SharedTables | None = None
        self.patterns, columns = question.fixed.pairs, question.columns
        if indices is None:
            columns = columns[len(question.indexed) :] - len(question.indexed)
        else:
            self.patterns = all_combinations([indices, self.patterns])
        if kernel is None and question.has_groups:
            self._tables = SharedTables(self.patterns, columns, question.term_count)
        elif kernel is None and len(self.patterns) >= _MANY_PATTERNS:
            is_diagonal = np.array_equal(self.patterns[:, ::2], self.patterns[:, 1::2])
            if is_diagonal and (one_by_one := self.seconds(DOUBLE, 1)) > SET_UP_SECONDS / 10:
                self._tables = SharedTables(self.patterns, columns, question.term_count)
                self._tables = self._tables if self.seconds(DOUBLE, 1) < one_by_one else None

    def seconds(self, precision: Precision, times: float) -> float:
        """Estimate the time for all the question's Gaussians, each taken `times`."""
        question = self._question
        if self._tables is None:
            return _doubled_seconds(question, self.patterns, precision, times)
        has_loops = forms.has_loops(question)
        walks = self._tables.seconds(question.term_count * times, has_loops, precision)
        return walks + ket_bra.elimination_seconds(question, precision)

    @property
    def batch(self) -> int:
        """The number of Gaussians to take at a time."""
        return int(2**21 // max(len(self.patterns), self._tables.states if self._tables else 0)) + 1

    def values(
        self, A: Array, b: Array, weights: Array, precision: Precision, resources: Resources
    ) -> Array:
        """Return an array of shape (Gaussians, entries), with the terms summed under `weights`."""
        if self._tables is None:
            hafnians = self._kernel(A, b, self.patterns, precision, resources)
        else:
            hafnians = self._tables.values(A, b, precision, resources)
        return _contracted(hafnians, weights, precision)


def doubled_formula(
    question: Question,
    entries: Entries,
    resources: Resources,
    kernel: Kernel | None = None,
    tabulated: int = 0,
) -> Formula:
    """Return the formula over ket and bra together, with `kernel` in place of `loop_hafnians`.

    `tabulated` is as in `ket_bra.summed`.
    """
    repeats = 1 if entries.layout is Layout.MATRIX else 2
    terms = question.fixed.pair_count
    is_listed = entries.listed is not None
    hafnians = cache(lambda: DoubledHafnians(question, entries.indices.repeat(repeats, 1), kernel))
    new_patterns = entries.count * (terms - is_listed)
    most_planned = _MOST_PLANNED if is_listed and terms < _MANY_TERMS else _FEW_PLANNED
    is_written_out = new_patterns < most_planned and (is_listed or not question.is_plain)
    indices, times = _typical(entries)
    most = question.fixed.most_photons[None]
    typical = all_combinations([indices.repeat(repeats, axis=1), most.repeat(2, axis=1)])
    results = min(ket_bra.cell_count(question.eliminated[:tabulated]), 10**100) * entries.count

    def cost(precision: Precision) -> tuple[float, float]:
        memory = _list_bytes(entries, typical, terms) + 4.0 * results * precision.number_bytes
        if is_written_out:
            return hafnians().seconds(precision, 1), memory
        return _doubled_seconds(question, typical, precision, times * terms), memory

    def values(A: Array, b: Array, weights: Array, _: Entries, precision: Precision) -> Array:
        return hafnians().values(A, b, weights, precision, resources)

    set_up = 0.0 if is_listed else SET_UP_SECONDS
    return Formula(values, cost, lambda: hafnians().batch, "", set_up, can_pack=kernel is None)
