"""Every Fock coefficient of a Gaussian in a box, by the multidimensional Hermite recurrence.

    ψ[k] = lhaf(A repeated by k, loops b) / √k!
    √(k_i + 1) ψ[k + e_i] = b_i ψ[k] + Σ_j A_ij √k_j ψ[k − e_j]

See Miatto and Quesada, Quantum 4, 366. The cost is O(n) for each entry.
"""

from collections.abc import Sequence

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.precision import Precision


def hermite_table(matrix: Array, loops: Array, shape: Sequence[int], precision: Precision) -> Array:
    """ψ on the box `shape`."""
    roots = precision.sqrt(precision.array(np.arange(max(shape, default=1))))
    table = precision.zeros(shape)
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
                    new.swapaxes(later, -1)[..., 1:] += (
                        before.swapaxes(later, -1)[..., :-1] * factors
                    )
    return table
