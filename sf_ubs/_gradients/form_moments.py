"""The moments L[ỹ ỹᵀ G] of the form G under the functional L of an answer, where ỹ = (1, y).

They are the answer's derivatives in the form:

    ∂L[G]/∂b_i = L[y_i G]    and    ∂L[G]/∂A_ij = L[y_i y_j G]/2.

Derivatives give them by lowering. Each elimination then carries them back to its own variables, so
a signed sum over many terms goes through its recursion only once.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sf_ubs._checks import Array
from sf_ubs._gradients.lowering import CoefficientSums, cheapest_lowering
from sf_ubs._model.functionals.derivatives import all_combinations
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.gaussians.integrals import Gaussians
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import Trial
from sf_ubs._numerics.precision.packed import packed_precision
from sf_ubs._questions import forms, ket_bra
from sf_ubs._questions.question import Question

_BATCH_BYTES = 2**22


class WeightedEntries(NamedTuple):
    """Weighted sums of the entries of a question.

    Attributes:
        indices: The indices (ket 0, bra 0, ket 1, bra 1, ...) of the entry of each term.
        outputs: The sum that each term belongs to, of `sum_count` in all.
        weights: Gives the terms' weights in a precision that may be packed. It has a row for each
            way to choose a term of the first `tabulated` eliminations.
    """

    indices: Array
    outputs: Array
    sum_count: int
    weights: Callable[[Precision], Array]
    tabulated: int = 0


class FormMoments(NamedTuple):
    """The moments of some sums, as doubles.

    Attributes:
        moments: Their shape is (sums, ỹ, ỹ), for ỹ = (1, y₀, y₀′, y₁, y₁′, ...) over the question's
            variables.
        errors: What rounding may have added to the moments of each sum, as its terms cancelled.
        of_terms: What each term |ket><bra| of the fixed columns adds to each sum.
        of_eliminations: The derivatives of the sums in the parameters of some eliminations, by
            their places in the question.
    """

    moments: Array
    errors: Array
    of_terms: Array
    of_eliminations: dict[int, Array]


def from_kets(question: Question, entries: WeightedEntries, log_unit: float, trial: Trial) -> Array:
    """Return the moments for a pure question without eliminations, from those of its amplitudes."""
    precision, fixed = packed_precision(trial.precision), question.fixed
    patterns, where = distinct_rows(np.vstack((entries.indices[:, ::2], entries.indices[:, 1::2])))
    terms = all_combinations([patterns, fixed.kets])
    sums = CoefficientSums(
        terms, np.arange(len(patterns)).repeat(len(fixed.kets)), len(patterns), None
    )
    lowering = cheapest_lowering(sums, 1, forms.has_loops(question), precision, trial.resources)
    form, factors = forms.form_for(question, trial), forms.scale_factors(question, trial)
    weights = np.tile(fixed.amplitudes(trial.precision), len(patterns))
    weights *= trial.precision.exp(trial.precision.array([form.log_c - log_unit / 2]))
    if trial.is_second_run:
        form = form.scaled(factors)
        weights /= forms.monomials(factors, terms)
    batch_of_one = (precision.array(array[None]) for array in (form.A, form.b, weights))
    M = DOUBLE.array(precision.rounded(lowering(*batch_of_one)[0][0]))
    if trial.is_second_run:
        M *= np.outer(*[np.append(1, DOUBLE.array(factors))] * 2)

    # The moments are those of ψ(y) ψ*(y′), where ỹ holds the kets at odd places.
    kets, bras = np.split(where, 2)
    of_ket, of_bra = M[kets], M[bras].conj()
    weights = DOUBLE.array(precision.rounded(entries.weights(precision)[0]))
    summing = csr_array(
        (weights, (entries.outputs, np.arange(len(kets)))), (entries.sum_count, len(kets))
    )

    def summed(terms: Array) -> Array:
        flat = summing @ terms.reshape(len(terms), -1)
        return flat.reshape(entries.sum_count, *terms.shape[1:])

    size = 2 * M.shape[1] - 1
    moments = np.empty((entries.sum_count, size, size), complex)
    moments[:, ::2, ::2] = summed(of_bra * of_ket[:, :1, :1])
    moments[:, 1::2, 1::2] = summed(of_ket[:, 1:, 1:] * of_bra[:, :1, :1])
    moments[:, 1::2, ::2] = summed(of_ket[:, 1:, :1] * of_bra[:, :1])
    moments[:, ::2, 1::2] = moments[:, 1::2, ::2].swapaxes(1, 2)
    return moments


def from_kets_and_bras(
    question: Question,
    entries: WeightedEntries,
    log_unit: float,
    changes: Mapping[int, Array],
    trial: Trial,
) -> FormMoments:
    """Return the moments for any question, in units of e^`log_unit`.

    `changes` has the derivatives of an elimination's numbers in each of its trained parameters.
    """
    precision, fixed, count = packed_precision(trial.precision), question.fixed, entries.sum_count
    form, factors = forms.form_for(question, trial), forms.scale_factors(question, trial)
    # The weights undo the scaling of the variables.
    weights = entries.weights(precision)
    if (excess := entries.indices[:, 1::2] - entries.indices[:, ::2]).any():
        weights = precision.product(weights, forms.monomials(factors, excess))
    weights = precision.product(weights[..., None], ket_bra.fixed_weights(question, trial))
    weights = weights.reshape(len(weights), -1)
    outputs = entries.outputs.repeat(len(fixed.pairs))
    sums = CoefficientSums(
        all_combinations([entries.indices, fixed.pairs]), outputs, count, question.columns
    )
    lowering = cheapest_lowering(
        sums, question.term_count, forms.has_loops(question), precision, trial.resources
    )
    seconds = 4 * count * ket_bra.elimination_seconds(question, precision) / 10
    trial.resources.require(precision.job_name("The gradient"), seconds)
    term_totals = precision.zeros((1, len(outputs)))
    term_sizes = np.zeros(len(outputs))
    of_eliminations: dict[int, Any] = dict.fromkeys(changes, 0)

    def of_derivatives(gaussians: Gaussians, cells: Array) -> Array:
        A, b, fronts, logs = gaussians.converted(precision)
        distinct, where = np.unique(logs, return_inverse=True)
        scales = trial.precision.exp(
            trial.precision.array(distinct) + (2 * form.log_c.real - log_unit)
        )
        fronts = precision.product(fronts, precision.array(scales)[where])
        moments, terms = lowering(A, b, precision.product(weights[cells], fronts[:, None]))
        precision.add_rows(term_totals, 0 * cells, precision.array(np.ones(len(terms))), terms)
        term_sizes[:] += np.abs(DOUBLE.array(precision.rounded(terms))).sum(axis=0)
        return moments

    def before(left: int, gaussians: Gaussians, cells: Array) -> Array:
        """Return the moments of each of `gaussians`, which still await `left` eliminations."""
        trial.resources.stop_if_due()
        numbers = count * (gaussians.b.shape[1] + 1) ** 2 + len(outputs)
        if len(cells) > 1 and len(cells) * numbers * precision.number_bytes > _BATCH_BYTES:
            halves = slice(len(cells) // 2), slice(len(cells) // 2, None)
            parts = [
                (Gaussians(*(array[half] for array in gaussians)), cells[half]) for half in halves
            ]
            return np.concatenate([before(left, *part) for part in parts])
        if not left:
            return of_derivatives(gaussians, cells)
        variables, functional, column = question.eliminated[left - 1]
        branches = ket_bra.branches(
            question, left - 1, (gaussians, cells), entries.tabulated, precision
        )
        moments = np.split(before(left - 1, *ket_bra.joined(branches)), len(branches))
        if column is not None:
            # Only the first term depends on the variables of the derivatives.
            constant = 1 + np.flatnonzero((question.columns == column).repeat(2))
            for term in moments[1:]:
                term[:, :, constant] = term[:, :, :, constant] = precision.zeros(1)
        if left - 1 in changes:
            of_eliminations[left - 1] += functional.slopes(gaussians, moments, precision)
        return functional.moments_before(gaussians, len(variables), moments, precision)

    start = ket_bra.doubled(form, trial.precision, factors)
    unrounded = before(len(question.eliminated), start, np.zeros(1, int))[0]
    moments = DOUBLE.array(precision.rounded(unrounded))
    scale = np.append(1, ket_bra.with_inverses(DOUBLE.array(factors)))
    of_terms = np.zeros((count, len(fixed.pairs)), complex)
    by_entry = DOUBLE.array(precision.rounded(term_totals)).reshape(-1, len(fixed.pairs))
    np.add.at(of_terms, entries.outputs, by_entry)
    errors = np.bincount(outputs, term_sizes, count) * float(precision.rounding)
    for place, slopes in of_eliminations.items():
        # The terms of a small cat cancel in this sum too, so it is taken before rounding.
        products = slopes[:, None] * trial.precision.array(changes[place])
        of_eliminations[place] = DOUBLE.array(products.sum(axis=(2, 3)))
    return FormMoments(moments * np.outer(scale, scale), errors, of_terms, of_eliminations)
