"""Compute click probabilities of Gaussian light as torontonians, or all patterns at once.

The terms of the pattern in which every detector clicks are the chances that each subset of them
stays dark. Inclusion and exclusion then give every other pattern, for next to nothing.
"""

import math
from fractions import Fraction

import numpy as np

from sf_ubs._model.functionals.powers import no_click_chance
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import Estimate, Trial, Version
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._numerics.torontonian import dispatch as torontonians
from sf_ubs._questions import forms
from sf_ubs._questions.bargmann import BargmannForm
from sf_ubs._questions.entries import Entries
from sf_ubs._questions.plans import probability_run
from sf_ubs._questions.question import Question


def plan(
    question: Question, entries: Entries, trial: Trial, tabulated: int = 0
) -> Plan[Estimate] | None:
    """Offer a plan for a question of clicks alone, or for all patterns of the first `tabulated`."""
    clicks = question.eliminated[::-1]
    if len(question.columns) or not clicks or entries.count != 1:
        return None
    # A click is 1 − q |0><0|, where q is the chance that there is no dark count.
    q = list(filter(None, (no_click_chance(click.functional.powers) for click in clicks)))
    if len(q) < len(clicks):
        return None
    sizes = np.array([len(click.variables) for click in clicks])
    precision = torontonians.kernel_precision(sizes, trial.precision)
    seconds, memory = torontonians.cost(sizes, tabulated, forms.has_loops(question), precision)

    def formula(form: BargmannForm) -> Estimate:
        A, b, Z = map(precision.array, form.take(np.arange(sizes.sum())[::-1])[:3])
        matrix = torontonians.real_matrix(A, b, Z, precision)
        # The kernel takes each click as q (1 + odds − |0><0|), for the odds of a dark count.
        odds, log_scale = precision.zeros(len(sizes)), 0.0
        if math.prod(q) != 1:
            odds = precision.array(np.array([1 / chance - 1 for chance in q], object))
            log_scale = forms.logarithm(math.prod(q, start=Fraction(1)), trial.precision).real
        sums = torontonians.click_sums(matrix, sizes, odds, tabulated, precision, trial.resources)
        return sums._replace(log_scale=log_scale, needs_second_run=False)

    # The formula converts the form itself, which is far quicker from doubles than by way of gmpy2.
    has_doubles = question.experiment.precision is DOUBLE and trial.version is not Version.EXACT
    is_direct = has_doubles and trial.precision.limbs and question.weight == 1
    of_form = trial._replace(precision=DOUBLE) if is_direct else trial
    return Plan(seconds, probability_run(question, of_form, formula), memory)
