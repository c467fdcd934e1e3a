"""Write a mixed state as a pure one, with further variables ζ for the light that leaves unseen.

The factor exp(y Z Z† y′) of the form is the trace of exp(y Z ζ) over ζ. So cats and grid states
behind any loss are a sum of kets, whose number is the square root of that of the terms |ket><bra|.
"""

import math
from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import Estimate, product_errors
from sf_ubs._questions import kets
from sf_ubs._questions.bargmann import BargmannForm
from sf_ubs._questions.entries import NO_INDICES, Entries, Layout
from sf_ubs._questions.question import Question


def applies_to(question: Question) -> bool:
    """Tell whether the state is a sum of Gaussian kets, but for the unseen light."""
    is_plain = question.has_amplitudes and not question.fixed.factors and question.inputs is None
    return is_plain and question.experiment.precision is DOUBLE and question.weight > 0


def purified_kets(question: Question, form: BargmannForm) -> tuple[Array, Array, Array]:
    """Return the A, the loops and the complex logarithms of the weights of that sum of kets.

    Its variables are the indexed ones, followed by the ζ.
    """
    with DOUBLE.working():
        sums = kets.eliminated(question, purified(form, len(question.indexed)), DOUBLE)
        return sums.A, sums.loops, np.log(sums.weights + 0j) + sums.exponents + form.log_c


def purified(form: BargmannForm, place: int) -> BargmannForm:
    """Return the pure form that has the variables ζ before its variable number `place`."""
    Z = form.Z[:, form.Z.any(axis=0)]
    if Z.shape[1] > 1:
        # Any factor of Z Z† serves, and this one has the fewest columns that are not rounding.
        _, sizes, right = np.linalg.svd(Z, full_matrices=False)
        Z = Z @ right[sizes > 1e-15 * sizes[0]].conj().T
    count, unseen = Z.shape
    A = DOUBLE.zeros((count + unseen,) * 2)
    A[:count, :count], A[:count, count:], A[count:, :count] = form.A, Z, Z.T
    whole = BargmannForm(A, np.append(form.b, np.zeros(unseen)), A[:, :0], form.log_c)
    return whole.take(np.array([*range(place), *range(count, len(A)), *range(place, count)], int))


def ket_shape(question: Question, entries: Entries) -> list[int]:
    """Return the lengths that the indexed axes of a ket need for these entries."""
    sides = 2 if entries.layout is Layout.MATRIX else 1
    return [max(entries.shape[sides * k : sides * (k + 1)]) for k in range(len(question.indexed))]


def traced(
    ket: Array, errors: Array, shape: list[int], entries: Entries, weights: Any = 1
) -> Estimate:
    """Return the entries of a state whose ket has a column for each state of the other light.

    Args:
        errors: The length of the error of each row of `ket`.
        weights: The weight of each column in the trace, which is at most 1 in size.
    """
    strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))], int)
    indices = entries.indices if shape else NO_INDICES
    if entries.layout is Layout.AMPLITUDES:
        return Estimate(ket[indices @ strides, 0], errors[indices @ strides])
    if entries.layout is Layout.MATRIX:
        of_ket, of_bra = indices[:, ::2] @ strides, indices[:, 1::2] @ strides
    else:
        of_ket = of_bra = indices @ strides
    if len(of_ket) <= len(ket):
        values = (ket[of_ket] * weights * ket[of_bra].conj()).sum(axis=1)
    else:
        values = ((ket * weights) @ ket.conj().T)[of_ket, of_bra]
    lengths = np.sqrt(((ket.real**2 + ket.imag**2) * np.abs(weights)).sum(axis=1))
    return Estimate(
        values, product_errors(lengths[of_ket], errors[of_ket], lengths[of_bra], errors[of_bra])
    )
