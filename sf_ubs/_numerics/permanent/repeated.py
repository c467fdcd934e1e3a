"""Glynn's formula with repeated rows, for a batch of matrices of any compiled number type.

Copies of a row only matter through how many of them have the sign −1, so row i with m_i copies
takes m_i + 1 values with binomial weights (Chin and Huh, Sci. Rep. 8, 6101). The choices for the
first rows run across vector lanes.
"""

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled import lanes
from sf_ubs._numerics.compiled.compilation import kernel
from sf_ubs._numerics.compiled.lanes import BLOCK, LANES, lane, load, set_lane, spread, store
from sf_ubs._numerics.compiled.wide import multiply_add, numbers, one_like


@kernel
def repeated_sums(
    matrices: Array, signs: Array, binomials: Array, across: int, start: int, stop: int, sums: Array
) -> None:
    """Sum the steps `start` to `stop` for each matrix, without the factor 2^(1 − columns).

    Row i has `signs[i]` copies whose sign is free, and the last row has one more whose sign is not.
    `binomials[i, j]` is (−1)^j C(signs[i], j). The first `across` rows make no steps.
    """
    A, weights = numbers(matrices), numbers(binomials)
    rows, columns = len(signs), matrices.shape[2]
    one = one_like(weights[0, 0])
    choices = np.prod(signs[:across] + 1)
    # Every eight choices have a block for each column's sum, and one for their weight.
    width = BLOCK * (columns + 1)
    end = width * ((choices + LANES - 1) // LANES)
    memory = lanes.zeros(end + BLOCK, one)
    # Row i holds the column sums and the weight that the rows from i on have in the present step.
    partial = numbers(np.zeros((rows + 1, columns + 1), matrices.dtype))
    digits = np.zeros(rows, np.int64)
    for batch in range(len(A)):
        for column in range(columns):
            total = 0.0 * A[batch, 0, 0]
            for row in range(across):
                total = multiply_add(A[batch, row, column], signs[row], total)
            set_lane(memory, BLOCK * column, total)
            partial[rows, column] = A[batch, rows - 1, column]
        set_lane(memory, BLOCK * columns, one)
        partial[rows, columns] = one
        stride = 1
        for row in range(across):
            for choice in range(stride, stride * (signs[row] + 1)):
                at, before = _cell(choice, width), _cell(choice - stride, width)
                for column in range(columns):
                    entry = lane(memory, before + BLOCK * column) - 2.0 * A[batch, row, column]
                    set_lane(memory, at + BLOCK * column, entry)
                weight = lane(memory, _cell(choice % stride, width) + BLOCK * columns)
                set_lane(memory, at + BLOCK * columns, weight * weights[row, choice // stride].real)
            stride *= signs[row] + 1

        result = spread(0.0 * A[batch, 0, 0])
        for step in range(start, stop):
            quotient = step
            changed = rows - 1 if step == start else across
            for row in range(across, rows):
                quotient, digit = divmod(quotient, signs[row] + 1)
                changed = max(changed, row) if digit != digits[row] else changed
                digits[row] = digit
            for row in range(changed, across - 1, -1):
                net = signs[row] - 2.0 * digits[row]
                for column in range(columns):
                    later_rows = partial[row + 1, column]
                    partial[row, column] = multiply_add(A[batch, row, column], net, later_rows)
                partial[row, columns] = partial[row + 1, columns] * weights[row, digits[row]].real
            inner = spread(0.0 * A[batch, 0, 0])
            for at in range(0, end, width):
                # The processor overlaps these two chains of products.
                even = load(memory, at + BLOCK * columns)
                odd = load(memory, at) + partial[across, 0]
                for column in range(1, columns):
                    factor = load(memory, at + BLOCK * column) + partial[across, column]
                    even, odd = odd, even * factor
                inner = multiply_add(even, odd, inner)
            result = multiply_add(inner, partial[across, columns].real, result)
        store(memory, end, result)
        total = lane(memory, end)
        for index in range(1, LANES):
            total += lane(memory, end + index)
        numbers(sums)[batch] = total


@kernel
def _cell(choice: int, width: int) -> int:
    """Return the cell of a choice's first column sum, where eight choices take `width` cells."""
    return width * (choice // LANES) + choice % LANES
