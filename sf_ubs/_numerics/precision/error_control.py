"""Measure the error of a result, and work more precisely until that error is small.

The error is measured rather than bounded, because bounds from absolute values are too large by
factors that grow with the size of a sum. A result is computed twice. The second run scales the
variables differently, so its rounding errors are independent. Where the rounding of the given
numbers could matter, the second run also starts from numbers disturbed in their last digits.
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
# A number with a smaller logarithm than this is too small for a double.
LOG_NEGLIGIBLE = -760.0
# Entries of arrays, and other results that may cancel to zero, can also be off by this much.
LOG_ABSOLUTE_ERROR = math.log(1e-15)
# The disturbed numbers change by this share at each step. Were it as small as a rounding error, the
# second run would too often repeat the very same error.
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


class Version(Enum):
    """Which version of the given numbers a trial computes from."""

    # Both runs take the numbers as they were rounded to doubles.
    ROUNDED = 0
    # The first run takes the rounded numbers, and the second takes the disturbed ones.
    DISTURBED = 1
    # Both runs take numbers that were computed again with far more digits.
    EXACT = 2


class Trial(NamedTuple):
    """The terms on which one run of a calculation is done."""

    resources: Resources
    precision: Precision = DOUBLE
    version: Version = Version.ROUNDED
    is_second_run: bool = False

    @property
    def range(self) -> Precision:
        """The plainest precision whose range holds every number of this trial."""
        return DOUBLE if self.precision.limbs else self.precision

    def scale_factors(self, count: int) -> Array:
        """Return complex factors of a size near 1, which differ between the two runs."""
        steps = np.arange(1, count + 1) * (0.7548776662 + 0.5698402910 * self.is_second_run)
        return self.precision.array(np.exp(0.02 * np.cos(7 * steps) + 2j * np.pi * steps))

    def phases(self, count: int) -> Array:
        """Return factors whose size is 1 to the last digit, and which differ between the runs."""
        factors = self.scale_factors(count)
        return factors / self.precision.conjugate(factors)


class Estimate(NamedTuple):
    """The results `values` · e^`log_scale` of one run, in the trial's precision.

    Attributes:
        errors: What is known of the errors of `values` without a second run.
        log_floor: A result is also good enough if its error is below e^`log_floor`.
        is_real: Whether the results should be real, so that an imaginary part is an error.
        needs_second_run: Whether, or for which values, `errors` may miss some of the error.
        is_disturbed: Whether the second run uses the disturbed numbers.
        exaggeration: The disturbance may move a result by this many times the floor.
        precision: The precision of `values`, if they may be packed.
    """

    values: Array
    errors: Any = 0.0
    log_scale: Any = 0.0
    log_floor: Any = LOG_NEGLIGIBLE
    is_real: bool = False
    needs_second_run: Any = True
    is_disturbed: bool = True
    exaggeration: float = 1000
    precision: Precision | None = None

    def unpacked(self) -> "Estimate":
        """Return the estimate with values that have operators, and all their digits."""
        values = self.values if self.precision is None else self.precision.unpacked(self.values)
        return self._replace(values=values, precision=None)

    def rounded(self, trial: Trial) -> "Estimate":
        """Return the estimate in `trial.range`, which is enough once nothing more can cancel."""
        if not trial.precision.limbs:
            return self
        values = self.values if self.precision is None else self.precision.rounded(self.values)
        return self._replace(
            values=DOUBLE.array(values),
            errors=np.asarray(self.errors, float),
            log_scale=complex(self.log_scale),
            precision=None,
        )

    def in_unit(self, log_unit: Any, precision: Precision) -> "Estimate":
        """Return the same results with `log_unit` as their `log_scale`."""
        factor = precision.exp(precision.array([self.log_scale - log_unit]))
        return self._replace(
            values=self.values * factor, errors=self.errors * np.abs(factor), log_scale=log_unit
        )

    def times(self, other: "Estimate") -> "Estimate":
        """Return the products of these results and another run's, with their errors."""
        errors = product_errors(self.values, self.errors, other.values, other.errors)
        return Estimate(self.values * other.values, errors, self.log_scale + other.log_scale)

    def is_within(self, precision: Precision, relative: float = 1, absolute: float = 1) -> Array:
        """Tell which values are good enough, with the two allowances multiplied as given."""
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


# A calculation gives the results whose indices it is given, or None if it leaves them to another.
Calculation = Callable[[Trial, Array], Estimate | None]


def raised(precision: Precision, *, out_of_range: bool = False) -> Precision:
    """Return the next precision to try, or refuse to go on after the last."""
    higher = precision.higher(out_of_range=out_of_range)
    if higher.bits > _MOST_BITS:
        raise ResourceLimitError(
            f"This result cancels beyond {_MOST_BITS} bits. Ask about fewer photons."
        )
    return higher


def foreseen(lost_digits: float) -> Precision:
    """Return the lowest precision that can spare this many digits, up to three doubles."""
    bits = (lost_digits - math.log10(RELATIVE_ERROR)) * math.log2(10)
    return with_bits(DOUBLE.bits * min(max(math.ceil(bits / DOUBLE.bits), 1), 3))


def checked_values(
    calculation: Calculation, count: int, resources: Resources, first: Precision = DOUBLE
) -> Array:
    """Return `count` results, each right to RELATIVE_ERROR or its floor; NaN for those left out."""
    return _checked(calculation, count, Trial(resources, first, Version.DISTURBED), _as_values)


def checked_logs(
    calculation: Calculation, count: int, resources: Resources, first: Precision = DOUBLE
) -> Array:
    """Return the complex logarithms of `checked_values`, which hold any magnitude."""

    def without_early_floor(trial: Trial, wanted: Array) -> Estimate | None:
        estimate = calculation(trial, wanted)
        if estimate is None or trial.precision.bits >= _BITS_FOR_A_ZERO:
            return estimate
        return estimate._replace(log_floor=-math.inf)

    return _checked(
        without_early_floor, count, Trial(resources, first, Version.DISTURBED), _as_logs
    )


def _checked(
    calculation: Calculation, count: int, trial: Trial, finish: Callable[..., Array]
) -> Array:
    """Repeat the calculation for the results that are not good enough, until none is left."""
    results = np.full(count, np.nan, complex)
    wanted = np.arange(count)
    while len(wanted):
        with trial.precision.working(), DOUBLE.working():
            if (estimate := measured(calculation, trial, wanted)) is None:
                break
            good, needs_exact_version = _judged(calculation, trial, wanted, estimate)
            finished = finish(estimate, trial.range)
            in_range = (np.abs(estimate.values) < math.inf) & (estimate.errors < math.inf)
        if len(wanted) == count and good.all():
            return finished
        results[wanted[good]] = finished[good]
        wanted = wanted[~good]
        if needs_exact_version:
            trial = trial._replace(version=Version.EXACT)
        elif len(wanted):
            # The compiled kernels have the range of a double, and serve while any result is in it.
            out_of_range = not in_range[~good].any()
            trial = trial._replace(precision=raised(trial.precision, out_of_range=out_of_range))
    return results


def _judged(
    calculation: Calculation, trial: Trial, wanted: Array, estimate: Estimate
) -> tuple[Array, bool]:
    """Tell which results are good, and whether the rounding of the given numbers spoilt any."""
    good = estimate.is_within(trial.range)
    doubtful = np.flatnonzero(~good & estimate.needs_second_run)
    if trial.version is not Version.DISTURBED or not estimate.is_disturbed or not len(doubtful):
        return good, False
    # A control without the disturbance tells the arithmetic's error from the given numbers'.
    control = measured(calculation, trial._replace(version=Version.ROUNDED), wanted[doubtful])
    if control is None:
        return good, False
    well_computed = doubtful[is_well := control.is_within(trial.range)]
    is_close = estimate.is_within(trial.range, absolute=estimate.exaggeration)
    # A single run has the disturbance in its own values, and the control has not.
    estimate.values[well_computed] = control.in_unit(estimate.log_scale, trial.range).values[
        is_well
    ]
    good[well_computed] = is_close[well_computed]
    return good, not good[well_computed].all()


def measured(calculation: Calculation, trial: Trial, wanted: Array) -> Estimate | None:
    """Run `calculation` once or twice, and return its results with all the error that shows.

    `needs_second_run` then marks the results that the first run alone did not reject.
    """
    if (first := calculation(trial, wanted)) is None:
        return None
    first = first.rounded(trial)
    values, precision = first.values, trial.range
    errors = np.abs(values - precision.conjugate(values) if first.is_real else 0 * values)
    # A result that has failed already is not worth a second run.
    may_be_good = first.is_within(precision)
    repeated = np.flatnonzero(first.needs_second_run & may_be_good)
    if trial.version is Version.EXACT and trial.precision is DOUBLE:
        # These were seen to turn on last digits, which a double cannot take from exact numbers.
        errors[repeated] = np.finfo(float).max
    elif len(repeated):
        if (second := calculation(trial._replace(is_second_run=True), wanted[repeated])) is None:
            return None
        second = second.rounded(trial).in_unit(first.log_scale, precision)
        errors[repeated] += np.abs(values[repeated] - second.values)
    return first._replace(errors=errors + first.errors, needs_second_run=may_be_good)


def _as_logs(estimate: Estimate, precision: Precision) -> Array:
    logs = DOUBLE.array(precision.log(estimate.values) + estimate.log_scale)
    # What is no larger than its negligible error is what remains of an exact zero.
    return np.where(np.abs(estimate.values) > 3 * estimate.errors, logs, -np.inf)


def _as_values(estimate: Estimate, precision: Precision) -> Array:
    with DOUBLE.working():
        if abs(complex(estimate.log_scale).real) < 300:
            return DOUBLE.array(estimate.in_unit(0.0, precision).values)
        return np.exp(DOUBLE.array(precision.log(estimate.values) + estimate.log_scale))
