"""Give the Bargmann form over a question's variables, in each trial's version and precision."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import gmpy2
import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model import light, versions
from sf_ubs._model.experiment import Experiment, Group
from sf_ubs._model.remembering import remembered
from sf_ubs._numerics.precision.arithmetic import EXACT, Precision
from sf_ubs._numerics.precision.error_control import Trial, Version, foreseen
from sf_ubs._questions import bargmann
from sf_ubs._questions.bargmann import BargmannForm
from sf_ubs._questions.question import Question

# From this many monomials on, it is quicker to look their powers up in a table.
_MANY_MONOMIALS = 100


@remembered
def rounded_form(question: Question) -> BargmannForm:
    """Return the form in the experiment's own precision."""
    if any(step.functional.is_integral for step in question.eliminated):
        light.require_traceable(question.experiment)
    return bargmann.form_of(question.experiment, question.inputs).take(question.variables)


@remembered
def _disturbed_form(question: Question) -> BargmannForm:
    disturbed = versions.disturbed(question.experiment)
    return bargmann.form_of(disturbed, question.inputs).take(question.variables)


def is_pure(question: Question) -> bool:
    """Tell whether amplitudes answer the question, so that ket and bra can be taken apart."""
    return question.has_amplitudes and rounded_form(question).is_pure


@remembered
def has_loops(question: Question) -> bool:
    """Tell whether the Gaussians that the eliminations leave can have linear terms."""
    takes_values = not all(step.functional.is_integral for step in question.eliminated)
    return takes_values or bool((question.experiment.d != 0).any())


@remembered
def _is_delicate(question: Question) -> bool:
    """Tell whether the circuit's rounding may cost more digits than its parameters explain.

    Counted photons can make a herald nearly dark. That magnifies the last digits of the form, while
    the conditional state hardly depends on the parameters. A superposition can cancel likewise.
    """
    experiment = question.experiment
    if experiment.origin is None:
        return False
    can_be_dark = bool(experiment.heralds and question.fixed.factors)
    if can_be_dark or not question.has_only_powers or experiment.definite_photons is None:
        return True
    return bargmann.has_lost_digits(rounded_form(question), _disturbed_form(question))


def is_disturbed(question: Question, trial: Trial) -> bool:
    """Tell whether the second run of `trial` starts from the disturbed circuit."""
    return trial.version is Version.DISTURBED and _is_delicate(question)


def _scalable_count(question: Question) -> int:
    """Count the first variables, whose scale either does not matter or can be undone."""
    under_powers = (len(step.variables) for step in question.eliminated if step.functional.powers)
    return len(question.columns) + sum(under_powers)


def scale_factors(question: Question, trial: Trial) -> Array:
    """Return a factor for each variable, by which the two runs get different rounding errors."""
    factors = trial.scale_factors(len(question.variables))
    factors[_scalable_count(question) :] = trial.precision.array([1])
    return factors


def monomials(factors: Array, exponents: Array) -> Array:
    """Return ∏ factor^exponent over the first factors, for each row of `exponents`."""
    used = np.flatnonzero(exponents.any(axis=0))
    if len(exponents) < _MANY_MONOMIALS or not len(used):
        return (factors[used] ** exponents[:, used]).prod(axis=1)
    lowest = exponents.min()
    powers = factors[used, None] ** np.arange(lowest, exponents.max() + 1)
    return reduce(np.multiply, map(np.take, powers, exponents.T[used] - lowest))


def form_for(question: Question, trial: Trial) -> BargmannForm:
    """Return the form that `trial` computes from, in the trial's precision."""
    form = rounded_form(question)
    if trial.version is Version.EXACT:
        form = bargmann.exact_form(question.experiment, question.inputs, trial.resources)
        form = form.take(question.variables)
    elif trial.is_second_run and is_disturbed(question, trial):
        form = bargmann.with_disturbed_entries(_disturbed_form(question))
    A, b, Z = map(trial.precision.array, form[:3])
    form = BargmannForm(A, b, Z, trial.precision.array([form.log_c])[0])
    if trial.is_second_run and not question.has_only_powers:
        # The last variables cannot be scaled, so a change in their last digit must serve.
        factors = trial.precision.array(np.ones(len(form.b)))
        factors[_scalable_count(question) :] += 2 * trial.precision.rounding
        form = form.scaled(factors)
    if question.weight == 1:
        return form
    return form._replace(log_c=form.log_c + logarithm(question.weight, trial.precision) / 2)


def logarithm(weight: Fraction, precision: Precision) -> Any:
    """Return the logarithm of a fraction that may be beyond the range of a double."""
    with EXACT.working():
        log = gmpy2.log(gmpy2.mpq(weight))
    return precision.array([log])[0]


def starting_precision(question: Question) -> Precision:
    """Return the precision that the question's clicks will probably need."""
    clicks = [rows for rows, functional, _ in question.eliminated if len(functional.powers) > 1]
    return precision_for_clicks(question.experiment, clicks)


def precision_for_clicks(experiment: Experiment, groups: Sequence[Group]) -> Precision:
    """Return a starting precision: a click of probability p cancels about log₁₀(1/p) digits.

    Correlations make many clicks likelier than that, and a precision too high costs far more than
    one too low. So only a part of those digits is added.
    """
    means = [light.mean_photons(experiment)[list(rows)].sum() for rows in groups]
    return foreseen(0.7 * np.log10(1 + 1 / np.maximum(means, 1e-300)).sum())
