"""Compute operators e^(−y y′/2) e^(y′ a†) O e^(y a) at many points, such as a displaced parity.

A point gives values to the indexed variables of a question, and so only sets the loops.
"""

from functools import partial

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods.hafnians import DoubledHafnians
from sf_ubs._numerics.gaussians.integrals import Gaussians, at_points
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial, checked_values
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions import forms, ket_bra
from sf_ubs._questions.plans import cheapest_precision
from sf_ubs._questions.question import Question

_VALUES_AT_ONCE = 2**18


def plan(
    question: Question,
    points: Array,
    log_unit: float,
    log_floors: Array | float,
    job: str,
    resources: Resources,
) -> Plan[Array]:
    """Plan real values in units of e^`log_unit` at `points`, with rows (y₀, y₀′, y₁, y₁′, ...)."""
    hafnians = DoubledHafnians(question)
    given = 2 * len(question.indexed)
    has_photons = bool(hafnians.patterns.any())
    step = max(_VALUES_AT_ONCE // len(hafnians.patterns), 1)

    def seconds(precision: Precision, count: int) -> float:
        of_points = count * question.term_count * 3 * (2 + given) * precision.operation_seconds
        return 2 * (hafnians.seconds(precision, count if has_photons else 0) + of_points)

    def calculation(trial: Trial, wanted: Array) -> Estimate:
        precision = cheapest_precision(trial.precision, partial(seconds, count=len(wanted)))
        resources.require(precision.job_name(job), seconds(precision, len(wanted)))
        weights = ket_bra.fixed_weights(question, trial)
        factors = ket_bra.with_inverses(forms.scale_factors(question, trial))[:given]
        scaled = precision.product(precision.array(points[wanted]), 1 / factors)
        # In the results' own unit nothing overflows, however bright the light or rare the herald.
        shift = round(float(2 * forms.form_for(question, trial).log_c.real) - log_unit)

        def evaluate(terms: Gaussians) -> tuple[Array, Array]:
            A, b, _, logs = terms
            pieces = []
            for piece in np.split(scaled, range(step, len(scaled), step)):
                loops, values = at_points(A, b, logs + shift, piece, precision)
                if has_photons:
                    fixed_block = A[:, given:, given:]
                    factor = hafnians.values(fixed_block, loops[0], weights, precision, resources)
                    values = precision.product(values, factor.T)
                pieces.append(values)
            return np.hstack(pieces), 0 * logs

        batch = 1 if has_photons else _VALUES_AT_ONCE // len(scaled) + 1
        estimate = ket_bra.summed(question, trial, precision, evaluate, batch)
        floors = np.broadcast_to(log_floors, len(points))[wanted]
        return estimate._replace(log_scale=estimate.log_scale - shift - log_unit, log_floor=floors)

    def run() -> Array:
        precision = forms.starting_precision(question)
        return checked_values(calculation, len(points), resources, precision).real

    return Plan(seconds(DOUBLE, len(points)), run)
