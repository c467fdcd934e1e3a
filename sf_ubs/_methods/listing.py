"""List the methods, and answer a question by the cheapest of them, to a checked accuracy."""

from collections.abc import Callable, Sequence

from sf_ubs._checks import Array
from sf_ubs._methods import (
    clicks,
    coherent_kets,
    cumulants,
    finite_kets,
    fock_space,
    hafnians,
    permanent_sums,
    photon_by_photon,
    quadrature,
    recurrences,
    spare_photons,
)
from sf_ubs._numerics.precision import error_control
from sf_ubs._numerics.precision.error_control import Calculation, Estimate, Trial
from sf_ubs._numerics.running.choice import Plan, by_cheapest
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions.entries import Entries
from sf_ubs._questions.forms import starting_precision
from sf_ubs._questions.question import Question

# A method offers a plan, or None if it cannot answer this question.
Method = Callable[[Question, Entries, Trial], Plan[Estimate] | None]

METHODS: Sequence[Method] = (
    clicks.plan,
    cumulants.plan,
    photon_by_photon.plan,
    finite_kets.plan,
    fock_space.plan,
    coherent_kets.plan,
    recurrences.plan,
    hafnians.plan,
    spare_photons.plan,
    permanent_sums.plan,
    quadrature.plan,
)


def estimate(
    question: Question, entries: Entries, trial: Trial, methods: Sequence[Method] | None = None
) -> Estimate:
    """Make one run of the cheapest method, whose error the caller must measure."""
    plans = (method(question, entries, trial) for method in methods or METHODS)
    return by_cheapest(plans, trial.resources)


def _calculation(
    question: Question, entries: Entries, log_unit: float, methods: Sequence[Method] | None
) -> Calculation:
    """Return the calculation of the entries in units of e^`log_unit`, for the error control."""

    def calculation(trial: Trial, wanted: Array) -> Estimate:
        run = estimate(question, entries.only(wanted), trial, methods)
        if question.experiment.heralds:
            # A rare herald magnifies the form's own rounding, which is disturbed far less.
            run = run._replace(exaggeration=30)
        log_floor = entries.log_floor - log_unit
        return run._replace(log_scale=run.log_scale - log_unit, log_floor=log_floor)

    return calculation


def checked_values(
    question: Question,
    entries: Entries,
    log_unit: float,
    resources: Resources,
    methods: Sequence[Method] | None = None,
) -> Array:
    """Return the entries as a flat array, in units of e^`log_unit`."""
    calculation = _calculation(question, entries, log_unit, methods)
    precision = starting_precision(question)
    return error_control.checked_values(calculation, entries.count, resources, precision)


def checked_logs(
    question: Question,
    entries: Entries,
    resources: Resources,
    methods: Sequence[Method] | None = None,
) -> Array:
    """Return the complex logarithms of the entries, which hold any magnitude."""
    calculation = _calculation(question, entries, 0.0, methods)
    precision = starting_precision(question)
    return error_control.checked_logs(calculation, entries.count, resources, precision)


def seconds(question: Question, entries: Entries) -> float:
    """Estimate the time of one run in double precision."""
    plans = (method(question, entries, Trial(Resources())) for method in METHODS)
    return min(plan.seconds + plan.set_up_seconds for plan in filter(None, plans))
