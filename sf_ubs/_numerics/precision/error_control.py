"""The one evaluator: it measures a result's error, and works more precisely until that is small.

The error is measured, not bounded, because bounds from absolute values are too large by factors
that grow with the photon number. A result is computed twice. The second run, its twin, scales the
variables differently, so its rounding errors are independent. Where the circuit's own rounding
could matter, the twin also starts from a circuit that was disturbed in its last digits.
"""

import math
from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision, with_bits
from sf_ubs._numerics.running.resources import Resources

RELATIVE_ERROR = 1e-10
# The logarithm of a number too small for a double.
LOG_NEGLIGIBLE = -760.0
# Entries of arrays, and other results that may cancel to zero, can also be off by this much.
LOG_ABSOLUTE_ERROR = math.log(1e-15)
# The relative change of the twin circuit at each gate. Were it as small as a rounding error, the
# twin would too often repeat the very same error.
DISTURBANCE = 2.0**-43
# There is a prime number of them, so that they never line up with the rows of a matrix.
_DISTURBANCES = DISTURBANCE * np.random.default_rng(0).uniform(-1, 1, 32749)
# A logarithm holds any magnitude, so a sum counts as zero only if it cancels in this many bits.
_BITS_FOR_A_ZERO = 512
_MOST_BITS = 2**16


def disturbances(count: int, start: int = 0) -> Array:
    """Return `count` fixed random numbers of the size DISTURBANCE, from the place `start` on."""
    start %= len(_DISTURBANCES)
    if start + count <= len(_DISTURBANCES):
        return _DISTURBANCES[start : start + count]
    return np.resize(np.roll(_DISTURBANCES, -start), count)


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

    @property
    def range(self) -> Precision:
        """The plainest precision that holds every number of this trial."""
        return DOUBLE if self.precision.limbs else self.precision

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
        doubts_circuit: Whether the disturbed circuit has a share in the errors.
        slack: How far the effect of the disturbance may pass the floor.
        precision: That of `values`, if they may be packed.
    """

    values: Array
    errors: Any = 0.0
    log_scale: Any = 0.0
    log_floor: Any = LOG_NEGLIGIBLE
    is_real: bool = False
    needs_twin: Any = True
    doubts_circuit: bool = True
    slack: float = 1000
    precision: Precision | None = None

    def unpacked(self) -> "Estimate":
        """The same with values that have operators, and all their digits."""
        values = self.values if self.precision is None else self.precision.unpacked(self.values)
        return self._replace(values=values, precision=None)

    def rounded(self, trial: Trial) -> "Estimate":
        """The same in `trial.range`, which is enough once nothing more can cancel."""
        if not trial.precision.limbs:
            return self
        values = self.values if self.precision is None else self.precision.rounded(self.values)
        errors, log_scale = np.asarray(self.errors, float), complex(self.log_scale)
        return self._replace(
            values=DOUBLE.array(values), errors=errors, log_scale=log_scale, precision=None
        )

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


def product_errors(left: Array, left_errors: Any, right: Array, right_errors: Any) -> Array:
    """Bound the errors of `left` · `right`, even where both factors have cancelled to zero."""
    return left_errors * np.abs(right) + right_errors * (np.abs(left) + left_errors)


def certain_sizes(values: Array, errors: Any) -> Array:
    """Return the magnitudes that `values` have at least, as doubles."""
    return np.fmax(np.asarray(np.abs(values) - errors, float), 0)


# Gives the results whose indices it is given, or None to leave them to another calculation.
Calculation = Callable[[Trial, Array], Estimate | None]


def raised(precision: Precision, *, out_of_range: bool = False) -> Precision:
    """The next precision to try, or an error after the last."""
    higher = precision.higher(out_of_range=out_of_range)
    if higher.bits > _MOST_BITS:
        raise ResourceLimitError(
            f"This result cancels beyond {_MOST_BITS} bits. Ask about fewer photons."
        )
    return higher


def foreseen(lost_digits: float) -> Precision:
    """The first precision that can spare this many digits. It is never more than three doubles."""
    bits = (lost_digits - math.log10(RELATIVE_ERROR)) * math.log2(10)
    return with_bits(DOUBLE.bits * min(max(math.ceil(bits / DOUBLE.bits), 1), 3))


def checked_values(
    calculation: Calculation, count: int, resources: Resources, first: Precision = DOUBLE
) -> Array:
    """`count` complex results, each right to RELATIVE_ERROR or to its floor; NaN if it was left."""
    return _checked(calculation, count, Trial(resources, first, Source.DISTURBED), _as_values)


def checked_logs(
    calculation: Calculation, count: int, resources: Resources, first: Precision = DOUBLE
) -> Array:
    """The complex logarithms of `checked_values`, which hold any magnitude."""

    def without_early_floor(trial: Trial, wanted: Array) -> Estimate | None:
        found = calculation(trial, wanted)
        if found is None or trial.precision.bits >= _BITS_FOR_A_ZERO:
            return found
        return found._replace(log_floor=-math.inf)

    return _checked(without_early_floor, count, Trial(resources, first, Source.DISTURBED), _as_logs)


def _checked(
    calculation: Calculation,
    count: int,
    trial: Trial,
    finish: Callable[[Estimate, Precision], Array],
) -> Array:
    results, wanted = np.full(count, np.nan, complex), np.arange(count)
    while len(wanted):
        with trial.precision.working(), DOUBLE.working():
            found = measured(calculation, trial, wanted)
            if found is None:
                break
            good, needs_exact_circuit = _judged(calculation, trial, wanted, found)
            finished = finish(found, trial.range)
            in_range = (np.abs(found.values) < math.inf) & (found.errors < math.inf)
        if len(wanted) == count and good.all():
            return finished
        results[wanted[good]], wanted = finished[good], wanted[~good]
        if needs_exact_circuit:
            trial = trial._replace(source=Source.EXACT)
        elif len(wanted):
            # What can be had from the compiled kernels goes first.
            out_of_range = not in_range[~good].any()
            trial = trial._replace(precision=raised(trial.precision, out_of_range=out_of_range))
    return results


def _judged(
    calculation: Calculation, trial: Trial, wanted: Array, found: Estimate
) -> tuple[Array, bool]:
    """Which results are good, and whether the circuit's rounding spoilt any."""
    good = found.is_within(trial.range)
    doubtful = np.flatnonzero(~good & found.needs_twin)
    if trial.source is not Source.DISTURBED or not found.doubts_circuit or not len(doubtful):
        return good, False
    # A control without the disturbance tells the arithmetic's error from the circuit's.
    control = measured(calculation, trial._replace(source=Source.ROUNDED), wanted[doubtful])
    sound = doubtful[[] if control is None else control.is_within(trial.range)]
    good[sound] = found.is_within(trial.range, absolute=found.slack)[sound]
    return good, not good[sound].all()


def measured(calculation: Calculation, trial: Trial, wanted: Array) -> Estimate | None:
    """`calculation` at `trial`, with all that can be seen of its errors.

    `needs_twin` then marks the results whose errors may be the circuit's.
    """
    if (first := calculation(trial, wanted)) is None:
        return None
    first, precision = first.rounded(trial), trial.range
    values = first.values
    errors = np.abs(values - precision.conjugate(values) if first.is_real else 0 * values)
    # What has failed already is not worth a twin.
    hopeful = first.is_within(precision)
    repeated = np.flatnonzero(first.needs_twin & hopeful)
    if trial.source is Source.EXACT and trial.precision is DOUBLE:
        # These were seen to turn on last digits, which a double cannot take from the exact circuit.
        errors[repeated] = np.finfo(float).max
    elif len(repeated):
        twin = calculation(trial._replace(is_twin=True), wanted[repeated])
        if twin is None:
            return None
        twin = twin.rounded(trial).in_unit(first.log_scale, precision)
        errors[repeated] += np.abs(values[repeated] - twin.values)
    return first._replace(errors=errors + first.errors, needs_twin=hopeful)


def _as_logs(found: Estimate, precision: Precision) -> Array:
    logs = DOUBLE.array(precision.log(found.values) + found.log_scale)
    # What is no larger than its negligible error is what remains of an exact zero.
    return np.where(np.abs(found.values) > 3 * found.errors, logs, -np.inf)


def _as_values(found: Estimate, precision: Precision) -> Array:
    with DOUBLE.working():
        if abs(complex(found.log_scale).real) < 300:
            return DOUBLE.array(found.in_unit(0.0, precision).values)
        return np.exp(DOUBLE.array(precision.log(found.values) + found.log_scale))
