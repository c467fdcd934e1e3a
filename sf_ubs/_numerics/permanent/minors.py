"""One step of Clifford and Clifford's boson sampler (SODA 2018, algorithm B), for many shots."""

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled.compilation import kernel
from sf_ubs._numerics.permanent.glynn import glynn_minors


@kernel
def add_minors(
    unitary: Array, inputs: Array, outputs: Array, start: int, stop: int, minors: Array
) -> None:
    """Add a share of each shot's permanents from k + 1 `inputs`, less one, to k `outputs`."""
    size = outputs.shape[1]
    matrix = np.empty((size, size + 1), np.complex128)
    for shot in range(len(inputs)):
        for row in range(size):
            for column in range(size + 1):
                matrix[row, column] = unitary[outputs[shot, row], inputs[shot, column]]
        glynn_minors(matrix, start, stop, minors[shot])
