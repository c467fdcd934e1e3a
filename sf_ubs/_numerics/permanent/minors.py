"""The permanents in one step of Clifford and Clifford's algorithm B (SODA 2018), for a batch."""

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled.compilation import kernel
from sf_ubs._numerics.permanent.glynn import glynn_minors


@kernel
def add_minors(
    unitary: Array, inputs: Array, outputs: Array, start: int, stop: int, minors: Array
) -> None:
    """Add a share of the `glynn_minors` of a batch of submatrices of `unitary` to `minors`.

    Submatrix j has the k rows `outputs[j]` and the k + 1 columns `inputs[j]`.
    """
    size = outputs.shape[1]
    matrix = np.empty((size, size + 1), np.complex128)
    for batch in range(len(inputs)):
        for row in range(size):
            for column in range(size + 1):
                matrix[row, column] = unitary[outputs[batch, row], inputs[batch, column]]
        glynn_minors(matrix, start, stop, minors[batch])
