"""Click probabilities of Gaussian light as torontonians, and all patterns of clicks at once.

The terms of the pattern in which every detector clicks are the chances that each subset of them
stays dark. Inclusion and exclusion then give every other pattern, for next to nothing.
"""

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods import hafnians
from sf_ubs._methods.choice import Plan
from sf_ubs._methods.entries import Entries, Layout
from sf_ubs._methods.question import Question
from sf_ubs._model.effects import CLICK
from sf_ubs._numerics.error_control import Estimate, Trial
from sf_ubs._numerics.torontonian import dispatch as torontonians


def plan(
    question: Question, entries: Entries, trial: Trial, tabulated: int = 0
) -> Plan[Estimate] | None:
    """With `tabulated`, for every pattern of that many of the question's first clicks."""
    modes = len(question.removals)
    all_click = all(each.effect == CLICK for each in question.removals)
    if not (0 < modes == len(question.variables) and all_click) or entries.count != 1:
        return None
    precision = torontonians.kernel_precision(modes, trial.precision)
    seconds, memory = torontonians.cost(modes, tabulated, question.has_loops, precision)

    def run() -> Estimate:
        form = question.form(trial, precision).take(np.arange(modes)[::-1])
        matrix = torontonians.real_matrix(*form[:3], precision)
        found = torontonians.click_sums(matrix, tabulated, precision, trial.resources)
        doubted = question.doubts_circuit(trial)
        return found._replace(
            log_scale=2 * form.log_c.real, needs_twin=doubted, doubts_circuit=doubted
        )

    return Plan(seconds, run, memory)


def table_plan(question: Question, counts: Array, trial: Trial, tabulated: int) -> Plan[Estimate]:
    """Every pattern of the question's first clicks, each with every row of `counts`."""
    entries = Entries(Layout.DIAGONAL, tuple(counts.max(axis=0) + 1), 0.0, counts)
    return plan(question, entries, trial, tabulated) or hafnians.doubled_plan(
        question, entries, trial, tabulated=tabulated
    )
