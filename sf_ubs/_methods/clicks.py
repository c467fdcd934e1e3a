"""Click probabilities of Gaussian light as torontonians, and all patterns of clicks at once.

The terms of the pattern in which every detector clicks are the chances that each subset of them
stays dark. Inclusion and exclusion then give every other pattern, for next to nothing.
"""

import math

import numpy as np

from sf_ubs._methods.entries import Entries
from sf_ubs._methods.question import Question, logarithm
from sf_ubs._numerics.precision.error_control import Estimate, Trial
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._numerics.torontonian import dispatch as torontonians


def plan(
    question: Question, entries: Entries, trial: Trial, tabulated: int = 0
) -> Plan[Estimate] | None:
    """With `tabulated`, for every pattern of that many of the question's first clicks."""
    removals = question.removals[::-1]
    silences = list(filter(None, (effect.silence for _, effect in question.power_sums[::-1])))
    if len(question.owners) or not 0 < len(removals) == len(silences) or entries.count != 1:
        return None
    sizes = np.array([len(each.variables) for each in removals])
    precision = torontonians.kernel_precision(sizes, trial.precision)
    seconds, memory = torontonians.cost(sizes, tabulated, question.has_loops, precision)

    def run() -> Estimate:
        form = question.form(trial, precision).take(np.arange(sizes.sum())[::-1])
        matrix = torontonians.real_matrix(*form[:3], precision)
        # With dark counts a click is q (1/q − |0><0|).
        boosts, log_scale = precision.zeros(len(sizes)), 2 * form.log_c.real
        if (silence := math.prod(silences)) != 1:
            boosts = precision.array(np.array([1 / each - 1 for each in silences], object))
            log_scale += logarithm(silence, trial.precision).real
        found = torontonians.click_sums(
            matrix, sizes, boosts, tabulated, precision, trial.resources
        )
        doubted = question.doubts_circuit(trial)
        return found._replace(log_scale=log_scale, needs_twin=doubted, doubts_circuit=doubted)

    return Plan(seconds, run, memory)
