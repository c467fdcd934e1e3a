"""The one evaluator: it measures a result's error, and works more precisely until that is small.

The error is measured, not bounded, because bounds from absolute values are too large by factors
that grow with the photon number. A result is computed twice. The second run, its twin, scales the
variables differently, so its rounding errors are independent. Where the circuit's own rounding
could matter, the twin also starts from a circuit that was disturbed in its last digits.
"""

import math
from collections.abc import Callable, Iterator
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._numerics.precision import DOUBLE, Precision
from sf_ubs._numerics.resources import Resources

RELATIVE_ERROR = 1e-10
# The logarithm of a number too small for a double.
LOG_NEGLIGIBLE = -760.0
# Entries of arrays, and other results that may cancel to zero, can also be off by this much.
LOG_ABSOLUTE_ERROR = math.log(1e-15)
# The relative change of the twin circuit at each gate. Were it as small as a rounding error, the
# twin would too often repeat the very same error.
DISTURBANCE = 2.0**-43
# So the disturbance exaggerates, and its effect may pass the relative error by this factor.
_RELATIVE_SLACK = 10
_MOST_BITS = 2**16


class Source(Enum):
    """Which circuit a trial computes from."""

    # The one held in double precision.
    ROUNDED = 0
    # The same, except that the twin takes the disturbed one.
    DISTURBED = 1
    # The one folded again from its gates, with far more digits.
    EXACT = 2


class Trial(NamedTuple):
    """The terms on which one run of a calculation is done."""

    resources: Resources
    precision: Precision = DOUBLE
    source: Source = Source.ROUNDED
    is_twin: bool = False

    def gauge(self, size: int) -> Array:
        """Factors near 1 for `size` variables, which change the rounding and nothing else."""
        steps = np.arange(1, size + 1) * (0.7548776662 + 0.5698402910 * self.is_twin)
        return self.precision.array(np.exp(0.02 * np.cos(7 * steps) + 2j * np.pi * steps))


class Estimate(NamedTuple):
    """The results `values` · e^`log_scale` of one run, in the trial's precision.

    Attributes:
        errors: What is known of the error of `values` without a twin.
        log_floor: A result is also good enough if its error is below e^`log_floor`.
        is_real: The results should be real, so an imaginary part is an error.
        needs_twin: Whether, or for which values, `errors` is not the whole story.
        slack: How far the effect of the disturbance may pass the floor.
    """

    values: Array
    errors: Any = 0.0
    log_scale: Any = 0.0
    log_floor: Any = LOG_NEGLIGIBLE
    is_real: bool = False
    needs_twin: Any = True
    slack: float = 1000

    def in_unit(self, log_unit: Any, precision: Precision) -> "Estimate":
        """The same results with another `log_scale`."""
        factor = precision.exp(precision.array([self.log_scale - log_unit]))
        return self._replace(
            values=self.values * factor, errors=self.errors * np.abs(factor), log_scale=log_unit
        )

    def is_within(self, precision: Precision, relative: float = 1, absolute: float = 1) -> Array:
        """Which values are good enough, with the two allowances multiplied as given."""
        log_floor = np.minimum(self.log_floor - complex(self.log_scale).real, 700)
        floor = np.abs(precision.exp(precision.array(np.atleast_1d(log_floor))))
        sizes = np.abs(self.values)
        allowed = relative * RELATIVE_ERROR * sizes + absolute * floor
        return (sizes < math.inf) & (self.errors <= allowed)


# Gives the results whose indices it is given.
Calculation = Callable[[Trial, Array], Estimate]


def precisions(first: Precision = DOUBLE) -> Iterator[Precision]:
    """Ever higher precisions, and an error after the last."""
    while first.bits <= _MOST_BITS:
        yield first
        first = first.higher()
    raise ResourceLimitError(
        f"This result cancels beyond {_MOST_BITS} bits. Ask about fewer photons."
    )


def checked_values(
    calculation: Calculation, count: int, resources: Resources, first: Precision = DOUBLE
) -> Array:
    """`count` complex results, each right to RELATIVE_ERROR or to its floor."""
    return _checked(calculation, count, Trial(resources, first, Source.DISTURBED), _as_values)


def checked_logs(calculation: Calculation, count: int, resources: Resources) -> Array:
    """The complex logarithms of `checked_values`, which hold any magnitude."""
    return _checked(calculation, count, Trial(resources, DOUBLE, Source.DISTURBED), _as_logs)


def _checked(
    calculation: Calculation,
    count: int,
    trial: Trial,
    finish: Callable[[Estimate, Precision], Array],
) -> Array:
    results, wanted = np.empty(count, complex), np.arange(count)
    ladder = precisions(trial.precision)
    precision = next(ladder)
    while len(wanted):
        trial = trial._replace(precision=precision)
        with precision.working():
            found, good, needs_exact_circuit = _judged(calculation, trial, wanted)
            finished = finish(found, precision)
        if len(wanted) == count and good.all():
            return finished
        results[wanted[good]], wanted = finished[good], wanted[~good]
        if needs_exact_circuit:
            trial = trial._replace(source=Source.EXACT)
        elif len(wanted):
            precision = next(ladder)
    return results


def _judged(calculation: Calculation, trial: Trial, wanted: Array) -> tuple[Estimate, Array, bool]:
    """The results, which of them are good, and whether the circuit's rounding spoilt any."""
    precision, first = trial.precision, calculation(trial, wanted)
    if trial.source is Source.EXACT and precision is DOUBLE:
        # These were seen to turn on last digits, which a double cannot take from the exact circuit.
        first = first._replace(errors=np.where(first.needs_twin, np.inf, first.errors))
    found = measured(calculation, trial, wanted, first)
    good = found.is_within(precision)
    if trial.source is not Source.DISTURBED or good.all():
        return found, good, False
    # A control without the disturbance tells the arithmetic's error from the circuit's.
    doubtful = np.flatnonzero(~good & first.is_within(precision))
    if not len(doubtful):
        return found, good, False
    control = trial._replace(source=Source.ROUNDED)
    again = measured(calculation, control, wanted[doubtful], calculation(control, wanted[doubtful]))
    sound = doubtful[again.is_within(precision)]
    good[sound] = found.is_within(precision, _RELATIVE_SLACK, found.slack)[sound]
    return found, good, not good[sound].all()


def measured(calculation: Calculation, trial: Trial, wanted: Array, first: Estimate) -> Estimate:
    """`first`, which is `calculation` at `trial`, with all that can be seen of its errors."""
    values, precision = first.values, trial.precision
    errors = np.abs(values - precision.conjugate(values) if first.is_real else 0 * values)
    # What has failed already is not worth a twin.
    repeated = np.flatnonzero(first.needs_twin & first.is_within(precision))
    if len(repeated):
        twin = calculation(trial._replace(is_twin=True), wanted[repeated])
        errors[repeated] += np.abs(
            values[repeated] - twin.in_unit(first.log_scale, precision).values
        )
    return first._replace(errors=errors + first.errors)


def _as_logs(found: Estimate, precision: Precision) -> Array:
    logs = DOUBLE.array(precision.log(found.values)) + complex(found.log_scale)
    # What is no larger than its negligible error is what remains of an exact zero.
    return np.where(np.abs(found.values) > 3 * found.errors, logs, -np.inf)


def _as_values(found: Estimate, precision: Precision) -> Array:
    with DOUBLE.working():
        if abs(complex(found.log_scale).real) < 300:
            return DOUBLE.array(found.in_unit(0.0, precision).values)
        return np.exp(DOUBLE.array(precision.log(found.values)) + complex(found.log_scale))
