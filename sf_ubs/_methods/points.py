"""Operators e^(−y y′/2) e^(y′ a†) O e^(y a) at many points, such as a displaced parity.

A point gives values to the indexed variables of a question, and so only sets the loops.
"""

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods import hafnians, ket_bra
from sf_ubs._methods.question import Question
from sf_ubs._numerics.gaussians.integrals import at_points
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial, checked_values
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._numerics.running.resources import Resources

_VALUES_AT_ONCE = 2**18


def plan(
    question: Question,
    points: Array,
    log_unit: float,
    log_floors: Array,
    job: str,
    resources: Resources,
) -> Plan[Array]:
    """Real values in units of e^`log_unit`, for the rows (y₀, y₀′, y₁, y₁′, ...) of `points`."""
    fixed, count = hafnians.DoubledHafnians(question), len(question.indexed)
    has_photons = bool(fixed.patterns.any())

    def seconds(precision: Precision, size: int) -> float:
        terms = size * question.term_count * 6 * (1 + count) * precision.operation_seconds
        return 2 * (fixed.seconds(precision, size * has_photons) + terms)

    def calculation(trial: Trial, wanted: Array) -> Estimate:
        precision = ket_bra.cheapest_precision(
            trial.precision, lambda own: seconds(own, len(wanted))
        )
        resources.require(
            job + " in high precision" * (precision is not DOUBLE), seconds(precision, len(wanted))
        )
        factors = trial.gauge(len(question.variables))
        weights = hafnians.input_weights(question, factors[count:], trial.precision)
        own = precision.product(
            precision.array(points[wanted]), 1 / ket_bra.with_inverses(factors[:count])
        )
        step = max(_VALUES_AT_ONCE // len(fixed.patterns), 1)

        # In the results' own unit nothing overflows, however bright the light or rare the herald.
        shift = round(float(2 * question.form(trial).log_c.real) - log_unit)

        def evaluate(A: Array, b: Array, logs: Array) -> Array:
            if not has_photons:
                return at_points(A, b, logs + shift, own, precision)[1]
            pieces = []
            for start in range(0, len(own), step):
                loops, fronts = at_points(A, b, logs + shift, own[start : start + step], precision)
                rest = A[:, 2 * count :, 2 * count :]
                values = fixed.values(rest, loops[0], weights, precision, resources)
                pieces.append(precision.product(fronts, values.T))
            return np.hstack(pieces)

        batch = 1 if has_photons else _VALUES_AT_ONCE // len(own) + 1
        found = ket_bra.summed(
            question, trial, factors, evaluate, precision, batch=batch, takes_logs=True
        )
        return found._replace(
            log_scale=found.log_scale - shift - log_unit, log_floor=log_floors[wanted]
        )

    return Plan(
        seconds(DOUBLE, len(points)),
        lambda: checked_values(calculation, len(points), resources, question.first_precision).real,
    )
