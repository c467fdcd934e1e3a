"""The permanent of a plain matrix, with its repeated lines used and its error checked."""

import math

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra.structure import times_power_of_two
from sf_ubs._numerics.hafnian.dispatch import factorial_ratio, loop_hafnians
from sf_ubs._numerics.permanent import dispatch, glynn
from sf_ubs._numerics.precision.error_control import Estimate, Trial, checked_values
from sf_ubs._numerics.running.resources import Resources

# A permanent that cancels to this share of its heaviest permutation counts as zero.
_LOG_FLOOR = math.log(1e-30)
# A quicker job does not repay a search for repeated lines.
_QUICK_SECONDS = 5e-4


def checked_permanent(matrix: Array, resources: Resources) -> complex:
    """Return the permanent of a complex matrix, in as many digits as its cancellation needs."""
    size = len(matrix)
    seconds = dispatch.permanent_seconds(len(matrix))
    if size <= glynn.LANE_ROWS:
        return dispatch.permanent(matrix, resources)
    if seconds < _QUICK_SECONDS or min(map(_distinct_sums, (matrix, matrix.T))) > size - 4:
        resources.require(f"A permanent of size {size}", seconds)
        if (value := dispatch.glynn_hafnian(matrix, 0 * matrix, resources)) is not None:
            return value
    if (scaling := dispatch.assignment_scaling(np.abs(matrix))) is None:
        return 0j
    (_, rows, row_repeats), (_, columns, column_repeats) = (
        np.unique(lines, axis=0, return_index=True, return_counts=True)
        for lines in (matrix, matrix.T)
    )
    # With this factor in each row, all the permutations together stay within range.
    halvings = round(math.log2(size / math.e))
    exponents = np.concatenate((scaling[0][rows] - halvings, scaling[1][columns]))
    repeats = np.concatenate((row_repeats, column_repeats))
    links = np.zeros((len(repeats), len(repeats)), complex)
    links[: len(rows), len(rows) :] = matrix[np.ix_(rows, columns)]
    links = times_power_of_two(links + links.T, exponents[:, None] + exponents)

    def calculation(trial: Trial, _: Array) -> Estimate:
        precision = trial.precision
        scales = (
            trial.scale_factors(len(links))
            if trial.is_second_run
            else precision.array(np.ones(len(links)))
        )
        A, b = precision.array(links) * np.outer(scales, scales), precision.zeros((1, len(links)))
        values = loop_hafnians(A[None], b, repeats[None], precision, resources)[0]
        values = values * factorial_ratio(repeats, repeats, precision)
        floor = _LOG_FLOOR - size * halvings * math.log(2)
        values = values / scales.repeat(repeats).prod()
        return Estimate(values, log_floor=floor, is_disturbed=False)

    return times_power_of_two(checked_values(calculation, 1, resources), -exponents @ repeats)[0]


def _distinct_sums(matrix: Array) -> int:
    """Return a quick lower bound on the number of distinct rows, which is seldom too low."""
    return len(set((matrix * np.cos(np.arange(len(matrix)))).sum(axis=1).tolist()))
