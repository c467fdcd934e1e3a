"""Many patterns of clicks from one table, where that is cheaper than one by one."""

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods import clicks
from sf_ubs._methods.choice import Plan, by_cheapest
from sf_ubs._methods.question import Question, precision_for_clicks
from sf_ubs._model.effects import CLICK
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.error_control import Estimate, Trial, checked_logs
from sf_ubs._numerics.resources import Resources
from sf_ubs._numerics.structure import distinct_rows

# Python's share of a pattern that is computed alone.
_PATTERN_SECONDS = 5e-4
_MOST_TABULATED = 40


def tabulated_logs(
    subsystem: Experiment, clicked: Array, counts: Array, log_floor: float, resources: Resources
) -> Array:
    """ln P(clicks, counts and heralds) for each row of the two; NaN for a row that is left out.

    No mode may have both a click and a count. Rows are left out once they are few, or need so many
    digits that they are cheaper alone.
    """

    def calculation(trial: Trial, wanted: Array) -> Estimate | None:
        own = clicked if len(wanted) == len(clicked) else clicked[wanted]
        modes, counted = np.flatnonzero(own.any(axis=0)), np.flatnonzero(counts.any(axis=0))
        if not 0 < len(modes) <= _MOST_TABULATED:
            return None
        cells = own[:, modes] @ 2 ** np.arange(len(modes))[::-1]
        kinds, kind_of = distinct_rows(counts[np.ix_(wanted, counted)])
        question = Question(subsystem, counted, {(mode,): CLICK for mode in modes.tolist()})
        table = clicks.table_plan(question, kinds, trial, len(modes))
        shares = 2.0 ** (np.bitwise_count(cells).astype(int) - len(modes)) / len(kinds)
        alone = Plan(_PATTERN_SECONDS * len(wanted) + table.seconds * shares.sum(), lambda: False)
        if not by_cheapest([Plan(table.seconds, lambda: True, table.memory), alone], resources):
            return None
        found, chosen = table.run(), cells * len(kinds) + kind_of
        assert found is not None
        return found._replace(
            values=found.values[chosen], errors=found.errors[chosen], log_floor=log_floor
        )

    heralded = [rows[0] for rows, effect in subsystem.herald_rows if effect == CLICK]
    most = np.flatnonzero(clicked[clicked.sum(axis=1).argmax()])
    first = precision_for_clicks(subsystem, [*most, *heralded])
    return checked_logs(calculation, len(clicked), resources, first).real
