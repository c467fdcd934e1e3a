"""Carry the moments L[ỹ ỹᵀ G], for ỹ = (1, y), back past the removal of a pair of variables.

Under an integral the pair e is Gaussian given the others, u: it has the covariance C and the mean
C (A_eu u + b_e). Where the pair is given values instead, C is 0 and those values are its mean.
"""

from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled.compilation import kernel, plain
from sf_ubs._numerics.compiled.wide import numbers
from sf_ubs._numerics.gaussians.integrals import Gaussians
from sf_ubs._numerics.precision.arithmetic import Precision


def add_with_last_pair(
    totals: Array,
    gaussians: Gaussians,
    moments: Array,
    precision: Precision,
    *,
    x: Any = 0,
    is_position: bool = False,
    points: Array | None = None,
) -> None:
    """Add the `moments` of what was left of `gaussians` to `totals`, which have the last pair too.

    Both arrays have the axes (Gaussian, sum, ỹ, ỹ). The pair was removed by `integrated` with this
    `x`, by `at_origin`, or by giving it each row of `points` in turn.
    """
    constants = precision.array(np.array([1, -1, 0] if is_position else [x, 0, 1], object))
    points = precision.zeros((1, 2)) if points is None else precision.array(points)
    A, b = (plain(precision.array(array)) for array in gaussians[:2])
    scratch = precision.zeros((4, moments.shape[-1]))
    function = _add_with_last_pair if precision.is_compiled else _add_with_last_pair.py_func
    function(totals, A, b, plain(moments), constants, plain(points), scratch)


def zero_moments(gaussians: Gaussians, sums: int, precision: Precision) -> Array:
    """Return zeros in the shape of the moments of `gaussians`."""
    count, size = np.shape(gaussians.b)
    return precision.zeros((count, sums, 1 + size, 1 + size))


@kernel
def _add_with_last_pair(
    totals: Array,
    matrices: Array,
    loops: Array,
    moments: Array,
    constants: Array,
    points: Array,
    scratch: Array,
) -> None:
    """Carry moments back through an integral with C = x (diagonal · 1 + swap · X − x A_ee)⁻¹."""
    A, b, left, whole = numbers(matrices), numbers(loops), numbers(moments), numbers(totals)
    x, diagonal, swap = numbers(constants)[0], numbers(constants)[1], numbers(constants)[2]
    # The mean of e is `mean` ỹ, and `pulled` is `mean` times the moments.
    mean, pulled, values = numbers(scratch)[:2], numbers(scratch)[2:], numbers(points)
    size = left.shape[2]
    for term in range(len(left)):
        k, point = term // len(values), term % len(values)
        ket, bra = diagonal - x * A[k, -2, -2], diagonal - x * A[k, -1, -1]
        cross = swap - x * A[k, -2, -1]
        scale = x / (ket * bra - cross * cross)
        of_ket, of_bra, of_both = scale * bra, scale * ket, -(scale * cross)
        mean[0, 0] = values[point, 0] + of_ket * b[k, -2] + of_both * b[k, -1]
        mean[1, 0] = values[point, 1] + of_both * b[k, -2] + of_bra * b[k, -1]
        for i in range(1, size):
            mean[0, i] = of_ket * A[k, -2, i - 1] + of_both * A[k, -1, i - 1]
            mean[1, i] = of_both * A[k, -2, i - 1] + of_bra * A[k, -1, i - 1]
        for output in range(left.shape[1]):
            S, total = left[term, output], whole[k, output]
            for j in range(size):
                pulled[0, j] = mean[0, 0] * S[0, j]
                pulled[1, j] = mean[1, 0] * S[0, j]
                total[0, j] += S[0, j]
            for i in range(1, size):
                for j in range(size):
                    pulled[0, j] += mean[0, i] * S[i, j]
                    pulled[1, j] += mean[1, i] * S[i, j]
                    total[i, j] += S[i, j]
            ket, bra, cross = of_ket * S[0, 0], of_bra * S[0, 0], of_both * S[0, 0]
            for j in range(size):
                ket += pulled[0, j] * mean[0, j]
                bra += pulled[1, j] * mean[1, j]
                cross += pulled[0, j] * mean[1, j]
                for side in range(2):
                    total[size + side, j] += pulled[side, j]
                    total[j, size + side] += pulled[side, j]
            total[size, size] += ket
            total[size + 1, size + 1] += bra
            total[size, size + 1] += cross
            total[size + 1, size] += cross
