"""Take ket and bra together: eliminate variables from the form, and sum what is left.

An effect Σ weight · x^n̂ leaves one Gaussian for each of its terms, so c clicks leave a signed sum
of 2^c Gaussians.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra.matrices import adjoint
from sf_ubs._numerics.gaussians.integrals import Gaussians
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import with_progress
from sf_ubs._questions import forms
from sf_ubs._questions.bargmann import BargmannForm
from sf_ubs._questions.question import Eliminated, Question

# A batch holds some Gaussians, and for each of them its cell in a table.
Batch: TypeAlias = tuple[Gaussians, Array]

_BATCH_BYTES = 2**21
# Each of the first powers of this has a large imaginary part, so an error of any low order shows.
_COMPLEX_STEP = np.exp(1.2j)


def doubled(form: BargmannForm, precision: Precision, factors: Array | None = None) -> Gaussians:
    """Return the Gaussian over (y₀, y₀′, y₁, y₁′, ...), without |c|².

    Each ket variable is multiplied by its entry of `factors`, and its bra variable divided by it.
    """
    A, b, Z, _ = form
    matrix = precision.zeros((2 * len(b), 2 * len(b)))
    matrix[::2, ::2], matrix[1::2, 1::2] = A, precision.conjugate(A)
    if Z.size:
        matrix[::2, 1::2] = Z @ adjoint(Z, precision)
        matrix[1::2, ::2] = matrix[::2, 1::2].T
    loops = np.stack((b, precision.conjugate(b)), axis=1).ravel()
    if factors is not None:
        scale = with_inverses(factors)
        matrix *= np.outer(scale, scale)
        loops *= scale
    return Gaussians(matrix[None], loops[None], precision.array([1]), np.zeros(1))


def with_inverses(factors: Array) -> Array:
    """Return the scale factor of each ket variable, followed by that of its bra variable."""
    return np.stack((factors, 1 / factors), axis=1).ravel()


def elimination_seconds(question: Question, precision: Precision) -> float:
    """Estimate the time that the question's eliminations take."""
    size = len(question.variables)
    gaussians, operations = 1.0, 0.0
    for variables, functional, _ in reversed(question.eliminated):
        gaussians = min(gaussians * functional.term_count, 1e120)
        operations += 2 * gaussians * len(variables) * (size + 1) ** 2
        size -= len(variables)
    return operations * precision.operation_seconds


def cell_count(eliminated: Sequence[Eliminated]) -> int:
    """Count the ways to choose one term of each elimination."""
    return math.prod(step.functional.term_count for step in eliminated)


def terms(
    question: Question,
    start: Gaussians,
    precision: Precision,
    resources: Resources,
    tabulated: int = 0,
) -> Iterator[Batch]:
    """Yield in batches the Gaussians that the eliminations leave of `start`.

    The table of their cells has an axis for each of the first `tabulated` eliminations.
    """

    def after(count: int, gaussians: Gaussians, cells: Array) -> Iterator[Batch]:
        """Carry out the first `count` eliminations, from the last of them backwards."""
        for index in reversed(range(count)):
            resources.stop_if_due()
            batches = branches(question, index, (gaussians, cells), tabulated, precision)
            if len(batches) > 1 and gaussians.A.size * precision.number_bytes > _BATCH_BYTES:
                for batch in batches:
                    yield from after(index, *batch)
                return
            gaussians, cells = joined(batches)
        yield gaussians.converted(precision), cells

    return after(len(question.eliminated), start, np.zeros(1, int))


def branches(
    question: Question, index: int, batch: Batch, tabulated: int, precision: Precision
) -> list[Batch]:
    """Carry out one elimination on a batch, and return what each of its terms leaves."""
    gaussians, cells = batch
    variables, functional, column = question.eliminated[index]
    if functional.powers:
        gaussians = gaussians.converted(precision)
    stride = cell_count(question.eliminated[index + 1 : tabulated]) if index < tabulated else 0
    batches = []
    for term, left in enumerate(functional.on_kets_and_bras(gaussians, len(variables), precision)):
        if term and column is not None:
            left = _without_derivatives(left, question.columns == column, precision)
        batches.append((left, np.resize(cells + term * stride, len(left.A))))
    return batches


def joined(batches: Sequence[Batch]) -> Batch:
    """Make one batch of several."""
    *arrays, cells = map(np.concatenate, zip(*((*left, cells) for left, cells in batches)))
    return Gaussians(*arrays), cells


def _without_derivatives(gaussians: Gaussians, is_chosen: Array, precision: Precision) -> Gaussians:
    """Make the Gaussians constant in the chosen variables, so that derivatives in them vanish."""
    indices = np.flatnonzero(is_chosen.repeat(2))
    A, b = gaussians.A.copy(), gaussians.b.copy()
    A[:, indices] = A[:, :, indices] = b[:, indices] = precision.zeros(1)
    return gaussians._replace(A=A, b=b)


def _start(question: Question, trial: Trial, is_single_run: bool) -> tuple[Gaussians, Any]:
    """Return the doubled form from which a trial starts, and the logarithm of |c|².

    A single run has no second one to take the disturbed form. It takes a complex step towards that
    form, whose effect shows in the imaginary part of a real result.
    """
    form = forms.form_for(question, trial)
    factors = forms.scale_factors(question, trial)
    start = doubled(form, trial.precision, factors)
    if is_single_run and forms.is_disturbed(question, trial):
        disturbed = forms.form_for(question, trial._replace(is_second_run=True))
        end = doubled(disturbed, trial.precision, factors)
        end.weights[:] += 2 * (disturbed.log_c.real - form.log_c.real)
        A, b, weights = (x + _COMPLEX_STEP * (y - x) for x, y in zip(start[:3], end))
        start = Gaussians(A, b, weights, start.logs)
    return start, 2 * form.log_c.real


def summed(
    question: Question,
    trial: Trial,
    precision: Precision,
    evaluate: Callable[[Gaussians], tuple[Array, Array]],
    batch: int,
    seconds: float = 0.0,
    tabulated: int = 0,
    is_single_run: bool = False,
) -> Estimate:
    """Add up weight · values over the Gaussians that the eliminations leave.

    Their variables are scaled by `forms.scale_factors`, which the caller must undo.

    Args:
        precision: The precision of the Gaussians, which is the trial's and may be packed.
        evaluate: Takes at most `batch` Gaussians. It gives a row of values for each, and the
            logarithm of a factor that the row still lacks.
        seconds: The estimated time, which decides whether progress is shown.
        tabulated: The terms of this many of the first eliminations are not summed. Their results
            follow each other, with the first elimination running slowest.
        is_single_run: Whether the imaginary parts of real results stand in for a second run.
    """

    def exponentials(logs: Array) -> Array:
        distinct, where = np.unique(logs, return_inverse=True)
        return precision.array(trial.precision.exp(trial.precision.array(distinct)))[where]

    def sizes_of(array: Array) -> Array:
        return np.abs(precision.rounded(array))

    start, log_scale = _start(question, trial, is_single_run)
    batches = terms(question, start, precision, trial.resources, tabulated)
    if (count := question.term_count) > 1:
        batches = with_progress(batches, lambda pair: len(pair[1]), count, seconds, trial.resources)
    # A factor that has underflowed may have been this large, and its value large enough to matter.
    underflow = precision.smallest / precision.rounding
    totals = sizes = np.zeros(0)
    log_unit = -math.inf
    for gaussians, cells in batches:
        for chosen in (slice(first, first + batch) for first in range(0, len(cells), batch)):
            trial.resources.stop_if_due()
            values, logs = evaluate(Gaussians(*(array[chosen] for array in gaussians)))
            value_sizes = sizes_of(values)
            if not len(totals):
                shape = cell_count(question.eliminated[:tabulated]), values.shape[1]
                totals, sizes = precision.zeros(shape), np.zeros(shape, value_sizes.dtype)
            elif logs.max() > log_unit:
                factor = exponentials(np.array([log_unit - logs.max()]))
                totals = precision.product(totals, factor)
                sizes = sizes * (sizes_of(factor) + underflow)
            # Bright light has weights beyond any range, so the largest becomes the unit.
            log_unit = max(log_unit, logs.max())
            weights = gaussians.weights[chosen]
            if (is_smaller := logs < log_unit).any():
                weights = precision.product(weights, exponentials(logs - log_unit))
            precision.add_rows(totals, cells[chosen], weights, values)
            weight_sizes = sizes_of(weights) + is_smaller * underflow
            DOUBLE.add_rows(sizes, cells[chosen], weight_sizes, value_sizes)
    return Estimate(
        totals.ravel(),
        sizes.ravel() * precision.rounding,
        log_scale + log_unit,
        needs_second_run=not is_single_run,
        is_disturbed=forms.is_disturbed(question, trial),
        precision=precision,
    )


def fixed_weights(question: Question, trial: Trial) -> Array:
    """Return the weight of each term |ket><bra| of the fixed columns, with their scaling undone."""
    if len(weights := question.fixed.pair_weights(trial.precision)) == 1:
        return weights
    pairs = question.fixed.pairs
    factors = forms.scale_factors(question, trial)[len(question.indexed) :]
    return weights * forms.monomials(factors, pairs[:, 1::2] - pairs[:, ::2])
