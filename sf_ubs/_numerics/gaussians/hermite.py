"""Every Taylor coefficient of a Gaussian in a box, by the multidimensional Hermite recurrence.

    ψ[k] = lhaf(A repeated by k, loops b) / √k!
    √(k_i + 1) ψ[k + e_i] = b_i ψ[k] + Σ_j A_ij √k_j ψ[k − e_j]

See Miatto and Quesada, Quantum 4, 366. The cost is O(n) for each entry.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled.compilation import kernel, plain
from sf_ubs._numerics.compiled.wide import inverse_root, leading, multiply_add, numbers, one_like
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision


def hermite_table(matrix: Array, loops: Array, shape: Sequence[int], precision: Precision) -> Array:
    """Return ψ[k] for every index k of an array of this `shape`."""
    table = precision.zeros(shape)
    if precision.is_compiled and precision is not DOUBLE:
        _fill(plain(matrix), plain(loops), np.array(shape, np.int64), table.reshape(-1))
        return table
    roots = precision.sqrt(precision.array(np.arange(max(shape, default=1))))
    table.reshape(-1)[0] += 1
    for axis in reversed(range(len(shape))):
        # The axes before this one are still at 0; those after it are complete.
        part = table[(0,) * axis]
        for count in range(1, shape[axis]):
            before, new = part[count - 1, ...], part[count, ...]
            if loops[axis] != 0:
                new += loops[axis] / roots[count] * before
            if count > 1 and matrix[axis, axis] != 0:
                new += matrix[axis, axis] * roots[count - 1] / roots[count] * part[count - 2]
            for later, size in enumerate(shape[axis + 1 :]):
                entry = matrix[axis, axis + 1 + later]
                if entry != 0 and size > 1:
                    factors = entry / roots[count] * roots[1:size]
                    lowered = before.swapaxes(later, -1)[..., :-1]
                    new.swapaxes(later, -1)[..., 1:] += lowered * factors
    return table


def hermite_functions(points: Array, count: int) -> Iterator[Array]:
    """Yield the oscillator's first `count` eigenfunctions at the `points`."""
    # Far out, the Gaussian underflows before a high order has grown. So it is applied in parts,
    # and a value that still owes a part stays below 1e-190.
    points = np.clip(points, -1e4, 1e4)
    exponents = points**2 / 2
    owed = np.maximum(exponents - 600, 0) if count > 500 else None
    previous = np.zeros(points.shape)
    current = np.pi**-0.25 * np.exp(-exponents if owed is None else owed - exponents)
    for order in range(1, count + 1):
        if owed is not None and order % 32 == 0:
            paid = np.minimum(np.log(np.abs(current) + np.abs(previous) + 1e-300) + 600, owed).clip(
                0
            )
            previous, current, owed = previous * np.exp(-paid), current * np.exp(-paid), owed - paid
        yield current
        following = points * current
        following *= math.sqrt(2 / order)
        following -= math.sqrt((order - 1) / order) * previous
        previous, current = current, following


@kernel
def _fill(matrix: Array, loops: Array, shape: Array, table: Array) -> None:
    A, b, psi = numbers(matrix), numbers(loops), numbers(table)
    roots = numbers(np.zeros((2, np.append(shape, 1).max()), table.dtype))
    for count in range(1, roots.shape[1]):
        roots[0, count] = inverse_root(one_like(psi[0]) * count)
        roots[1, count] = roots[0, count] * count
    psi[0] = 1.0
    counts = np.zeros_like(shape)
    for index in range(1, len(psi)):
        # The axis whose count has just risen is the last that is not at 0.
        axis, stride = len(shape) - 1, 1
        while counts[axis] == shape[axis] - 1:
            counts[axis] = 0
            stride, axis = stride * shape[axis], axis - 1
        before = index - stride
        total = b[axis] * psi[before]
        for other in range(axis, -1, -1):
            if counts[other] and leading(A[axis, other]) != 0:
                term = psi[before - stride] * roots[1, counts[other]].real
                total = multiply_add(A[axis, other], term, total)
            stride *= shape[other]
        counts[axis] += 1
        psi[index] = total * roots[0, counts[axis]].real
