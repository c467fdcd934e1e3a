"""Notice results that may have left the range of a double, so that they are computed with more."""

import math

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods.question import Question
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision

_SMALLEST_SAFE = 1e-280


def smallest_safe(precision: Precision) -> float:
    """Return the size below which the last double of a number may have underflowed."""
    return precision.limbs and _SMALLEST_SAFE * 2.0 ** (precision.bits - DOUBLE.bits)


def can_matter(log_floor: float, log_scale: complex, precision: Precision) -> bool:
    """Tell whether results in units of e^`log_scale` are needed below the range of `precision`."""
    smallest = smallest_safe(precision)
    return bool(smallest) and log_floor - complex(log_scale).real < math.log(smallest)


def underflow_errors(
    sizes: Array, question: Question, degrees: Array | int, precision: Precision
) -> Array:
    """Return infinity for each size near the end of the range, unless no term can be that small.

    A term is a weight of the fixed columns times a product with `degrees` indices of the form.
    """
    errors, smallest = np.zeros(len(sizes)), smallest_safe(precision)
    if (tiny := sizes < smallest).any():
        # Each index takes an entry of its own; these are the largest that the weakest index has.
        A, b, Z = (np.abs(DOUBLE.array(array)) for array in question.rounded_form[:3])
        reach = np.maximum(
            np.sqrt(A.max(axis=1, initial=0)), np.maximum(b, Z.max(axis=1, initial=0))
        )
        weakest = min(reach[reach > 0].min(initial=1), 1)
        log_terms = degrees * (np.log(weakest) - np.log1p(degrees) / 2)
        log_terms += sum(each.log_smallest_weight for each in question.expansions)
        errors[tiny & (log_terms < np.log(smallest))] = np.inf
    return errors
