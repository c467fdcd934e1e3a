"""The answers to a question, by whichever method is cheapest, and to a checked accuracy."""

from collections.abc import Callable, Sequence

from sf_ubs._checks import Array
from sf_ubs._methods import (
    clicks,
    cumulants,
    hafnians,
    permanent_sums,
    quadrature,
    recurrences,
    spare_photons,
)
from sf_ubs._methods.entries import Entries
from sf_ubs._methods.question import Question
from sf_ubs._numerics.precision import error_control
from sf_ubs._numerics.precision.error_control import Calculation, Estimate, Trial
from sf_ubs._numerics.running.choice import Plan, by_cheapest
from sf_ubs._numerics.running.resources import Resources

# Offers a plan, or None if it cannot answer this question.
Method = Callable[[Question, Entries, Trial], Plan[Estimate] | None]

METHODS: Sequence[Method] = (
    clicks.plan,
    cumulants.plan,
    recurrences.plan,
    hafnians.plan,
    spare_photons.plan,
    permanent_sums.plan,
    quadrature.plan,
)


def estimate(
    question: Question, entries: Entries, trial: Trial, methods: Sequence[Method] | None = None
) -> Estimate:
    """One run, whose error is still to be measured."""
    plans = (method(question, entries, trial) for method in methods or METHODS)
    return by_cheapest(plans, trial.resources)._replace(log_floor=entries.log_floor)


def _calculation(
    question: Question, entries: Entries, log_unit: float, methods: Sequence[Method] | None
) -> Calculation:
    def calculation(trial: Trial, wanted: Array) -> Estimate:
        found = estimate(question, entries.only(wanted), trial, methods)
        if question.experiment.heralds:
            # A rare herald magnifies the form's own rounding, which the twin does not exaggerate.
            found = found._replace(slack=30)
        return found._replace(
            log_scale=found.log_scale - log_unit, log_floor=found.log_floor - log_unit
        )

    return calculation


def checked_values(
    question: Question,
    entries: Entries,
    log_unit: float,
    resources: Resources,
    methods: Sequence[Method] | None = None,
) -> Array:
    """The entries, flat, in units of e^`log_unit`."""
    calculation = _calculation(question, entries, log_unit, methods)
    return error_control.checked_values(
        calculation, entries.count, resources, question.first_precision
    )


def checked_logs(
    question: Question,
    entries: Entries,
    resources: Resources,
    methods: Sequence[Method] | None = None,
) -> Array:
    """The complex logarithms of the entries, which hold any magnitude."""
    calculation = _calculation(question, entries, 0.0, methods)
    return error_control.checked_logs(
        calculation, entries.count, resources, question.first_precision
    )


def seconds(question: Question, entries: Entries) -> float:
    """The estimated time of one run in double precision."""
    plans = (method(question, entries, Trial(Resources())) for method in METHODS)
    return min(plan.seconds + plan.set_up_seconds for plan in plans if plan is not None)
