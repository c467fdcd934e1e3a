"""Take the ket alone: eliminate variables from a pure form, and sum the remaining amplitudes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.functionals.base import Kets
from sf_ubs._numerics.precision.arithmetic import Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial
from sf_ubs._questions import forms
from sf_ubs._questions.bargmann import BargmannForm
from sf_ubs._questions.question import Question


def eliminated(question: Question, form: BargmannForm, precision: Precision) -> Kets:
    """Return the Gaussians that the eliminations leave of the form's ket, without its factor c."""
    kets = Kets(form.A, form.b[None], precision.array([1]), precision.zeros(1))
    for step in reversed(question.eliminated):
        kets = step.functional.on_kets(kets, precision)
    return kets


def terms(
    question: Question, form: BargmannForm, precision: Precision
) -> tuple[Array, Array, Array, Any]:
    """Return the Gaussians whose sum is the ket: their A, loops and weights, and a log factor."""
    kets = eliminated(question, form, precision)
    if not question.eliminated:
        return *kets[:3], form.log_c
    # Bright light has exponents beyond the range even of gmpy2, which c cancels.
    largest = precision.real(kets.exponents).max()
    weights = kets.weights * precision.exp(kets.exponents - largest)
    return kets.A, kets.loops, weights, form.log_c + largest


def summed(
    question: Question,
    trial: Trial,
    precision: Precision,
    evaluate: Callable[[Array, Array, Array], Array],
    batch: int,
) -> Estimate:
    """Add up weight · values over the Gaussians that the eliminations leave.

    In a second run the variables are scaled by `forms.scale_factors`, which the caller must undo on
    the indexed ones.

    Args:
        precision: The precision of the Gaussians, which is the trial's and may be packed.
        evaluate: Takes one matrix, the loops of at most `batch` Gaussians, and the amplitudes of
            the terms of the fixed columns. It gives a row of values for each Gaussian.
    """
    form = forms.form_for(question, trial)
    amplitudes = question.fixed.amplitudes(trial.precision)
    if trial.is_second_run:
        factors = forms.scale_factors(question, trial)
        form = form.scaled(factors)
        fixed_factors = factors[len(question.indexed) :]
        amplitudes = amplitudes / forms.monomials(fixed_factors, question.fixed.kets)
    A, loops, weights, log_scale = terms(question, form, trial.precision)
    A, loops = precision.array(A)[None], precision.array(loops)
    is_disturbed = forms.is_disturbed(question, trial)
    if not question.eliminated:
        values = evaluate(A, loops, amplitudes)[0]
        return Estimate(values, 0.0, log_scale, is_disturbed=is_disturbed, precision=precision)
    weight_errors = 2 * precision.rounding * np.abs(weights) + precision.smallest
    total, errors = np.zeros(0), np.zeros(1)
    for chosen in (slice(first, first + batch) for first in range(0, len(loops), batch)):
        trial.resources.stop_if_due()
        values = evaluate(A, loops[chosen], amplitudes)
        total = total if len(total) else precision.zeros((1, values.shape[1]))
        precision.add_rows(total, np.zeros(len(values), int), weights[chosen], values)
        sizes = np.abs(precision.rounded(values))
        errors = errors + weight_errors[chosen].astype(sizes.dtype) @ sizes
    return Estimate(total[0], errors, log_scale, is_disturbed=is_disturbed, precision=precision)
