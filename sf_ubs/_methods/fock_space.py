"""Compute many entries at once, by taking the inputs' whole array through the Gaussian map.

This suits dense kets and density matrices, and many photons in a few modes. Each term of the input
would otherwise take a hafnian for each entry.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model import light, versions
from sf_ubs._numerics.gaussians.fock_map import LONGEST_AXIS, FockMap
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import LOG_ABSOLUTE_ERROR, Estimate, Trial
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._numerics.running.resources import entry_count
from sf_ubs._questions import forms, ket_bra
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.plans import Formula, ket_and_bra_plan, ket_plan
from sf_ubs._questions.question import Question

# NumPy fills a table of this many coefficients so quickly that no kernel is worth compiling.
_SMALL_TABLE = 2000
# No array of more entries is planned.
_LARGEST_ARRAY = 1e9
# Below this size, a rough estimate is as good as any, and quicker.
_ROUGHLY_PRICED = 3000


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate] | None:
    """Offer a plan for a whole array, or for a list of entries that each have many terms."""
    is_listed, is_diagonal = entries.listed is not None, entries.layout is Layout.DIAGONAL
    if question.has_groups or not trial.precision.limbs:
        return None
    if is_listed and question.is_plain and entries.count < len(question.variables):
        return None
    is_pure_list = is_diagonal and is_listed and forms.is_pure(question)
    sides = 1 if entries.layout is Layout.AMPLITUDES or is_pure_list else 2
    if (formula := _formula(question, entries, sides)) is None:
        return None
    offer = (ket_plan if sides == 1 else ket_and_bra_plan)(question, entries, trial, formula)
    if question.eliminated or not keeps_absolute_digits(question, entries):
        return offer

    def run_once() -> Estimate | None:
        estimate = offer.run()
        return estimate and estimate._replace(needs_second_run=False)

    return replace(offer, run=run_once)


def keeps_absolute_digits(question: Question, entries: Entries) -> bool:
    """Tell whether the entries may have an absolute error, and no step can magnify that.

    Passive light meets only beamsplitters and loss, which cannot lengthen a vector.
    """
    experiment = question.experiment
    if entries.log_floor < LOG_ABSOLUTE_ERROR or experiment.heralds:
        return False
    return light.is_passive(experiment) and versions.has_kept_digits(experiment)


def input_shape(question: Question, sides: int) -> list[int]:
    """Return the shape of the array of the fixed columns' terms, as a ket or as a matrix."""
    return list((question.fixed.most_photons.repeat(sides) + 1).tolist())


def input_array(question: Question, weights: Array, sides: int, precision: Precision) -> Array:
    """Put the `weights` of the fixed columns' terms in their places in one array."""
    array = precision.zeros(input_shape(question, sides))
    terms = question.fixed.kets if sides == 1 else question.fixed.pairs
    array[tuple(terms.T)] = precision.array(weights) if array.ndim else precision.array(weights)[0]
    return array


def fits(old_shape: list[int], new_shape: list[int]) -> bool:
    """Tell whether arrays of these shapes are small enough to be planned."""
    is_long = max(sum(old_shape), *new_shape, 0) > 2 * LONGEST_AXIS
    return not is_long and max(entry_count(old_shape), entry_count(new_shape)) < _LARGEST_ARRAY


def dense_matrix(size: int) -> Array:
    """Return a symmetric matrix without zeros, to estimate the cost of a map not yet known."""
    return np.exp(1j * np.multiply.outer(*[np.arange(1.0, size + 1) ** 1.5] * 2))


def _formula(question: Question, entries: Entries, sides: int) -> Formula | None:
    """Return the formula for a ket, or for a ket and a bra, unless it cannot be the cheapest."""
    repeats = sides if entries.layout is Layout.DIAGONAL else 1
    new_shape = [length for length in entries.shape for _ in range(repeats)]
    old_shape = input_shape(question, sides)
    sizes = entry_count(old_shape), entry_count(new_shape)
    if sizes[0] * sizes[1] <= _SMALL_TABLE or not fits(old_shape, new_shape):
        return None
    gaussians = question.term_count ** (sides / 2)

    @cache
    def cost_of_one() -> tuple[float, float]:
        if sum(sizes) < _ROUGHLY_PRICED:
            return 3e-4 + 1e-7 * sum(sizes), 100 * sum(sizes)
        form = forms.rounded_form(question)
        count = len(new_shape) + len(old_shape)
        A = form.A if sides == 1 else ket_bra.doubled(form, DOUBLE).A[0]
        A = dense_matrix(count) if question.eliminated else DOUBLE.array(A)
        return FockMap(A, old_shape, new_shape, DOUBLE).cost()

    def cost(precision: Precision) -> tuple[float, float]:
        if not precision.is_compiled:
            return math.inf, 0.0
        seconds, numbers = cost_of_one()
        seconds *= gaussians * precision.slower
        if sides == 2:
            seconds += ket_bra.elimination_seconds(question, precision)
        return seconds, numbers * precision.number_bytes

    def values(A: Array, b: Array, weights: Array, wanted: Entries, precision: Precision) -> Array:
        amplitudes = input_array(question, weights, sides, precision)
        table = FockMap(A[0], old_shape, new_shape, precision)(amplitudes, b[0])
        if repeats == 1 and wanted.is_whole:
            return table.reshape(1, -1)
        places = tuple(wanted.indices.repeat(repeats, axis=1).T)
        return table[(*places, ...)].reshape(1, -1)

    return Formula(values, cost, job="A ket" if sides == 1 else "A density matrix")
