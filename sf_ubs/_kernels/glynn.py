"""Glynn's formula for the permanent (Eur. J. Combin. 31, 1887), in O(n 2ⁿ).

    perm A = 2^(1−n) Σ_δ (∏_i δ_i) ∏_j Σ_i δ_i A_ij,   over signs δ with the last one fixed.

The signs of the first rows run across vector lanes, and the rest follow a Gray code.
"""

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._kernels.lanes import BLOCK, LANES, aligned, kernel, lane, load, spread, store

# Four values of eight lanes give the processor four independent chains of products.
LANE_ROWS = 5
_MINOR_LANE_ROWS = 3


@kernel
def _lane_sums(matrix: Array, rows: int, memory: Array) -> None:
    """Each column's signed sum over the first `rows` rows, for every choice of their signs."""
    choices = max(1 << rows, LANES)
    for column in range(matrix.shape[1]):
        for choice in range(choices):
            total = 0j
            for row in range(rows):
                total += -matrix[row, column] if choice >> row & 1 else matrix[row, column]
            at = 2 * column * choices + choice + (choice & -LANES)
            memory[at], memory[at + LANES] = total.real, total.imag


@kernel
def _sign(bits: int) -> float:
    sign = 1.0
    while bits:
        sign, bits = -sign, bits & (bits - 1)
    return sign


@kernel
def _gray_sums(matrix: Array, rows: int, step: int, afresh: bool, sums: Array) -> None:
    """Bring each column's signed sum over the rows from `rows` on to Gray code number `step`."""
    code = step ^ (step >> 1)
    # Starting afresh now and then keeps rounding errors from piling up.
    if afresh or step & 63 == 0:
        for column in range(len(sums)):
            sums[column] = 0j
        for row in range(rows, len(matrix)):
            sign = -1.0 if code >> (row - rows) & 1 else 1.0
            for column in range(len(sums)):
                entry = matrix[row, column]
                sums[column] += complex(sign * entry.real, sign * entry.imag)
        return
    bit = 0
    while not step >> bit & 1:
        bit += 1
    change = -2.0 if code >> bit & 1 else 2.0
    for column in range(len(sums)):
        entry = matrix[rows + bit, column]
        sums[column] += complex(change * entry.real, change * entry.imag)


@kernel
def glynn_sum(matrix: Array, start: int, stop: int) -> tuple[complex, float]:
    """Gray-code steps `start` to `stop` of Glynn's sum, and the terms' summed squares.

    The matrix has more than LANE_ROWS rows. The squares are sampled from one term in four.
    """
    size = len(matrix)
    memory = aligned(np.empty(4 * BLOCK * size + 2 * BLOCK + LANES, np.float64))
    sums = np.empty(size, np.complex128)
    _lane_sums(matrix, np.int64(LANE_ROWS), memory)
    spare = 4 * BLOCK * size
    total, squares = spread(0j), 0.0
    for step in range(start, stop):
        _gray_sums(matrix, np.int64(LANE_ROWS), step, step == start, sums)
        first = second = third = fourth = spread(complex(1 - 2 * (step & 1), 0))
        for column in range(size):
            shared, at = spread(sums[column]), 4 * BLOCK * column
            first = first * (shared + load(memory, at))
            second = second * (shared + load(memory, at + BLOCK))
            third = third * (shared + load(memory, at + 2 * BLOCK))
            fourth = fourth * (shared + load(memory, at + 3 * BLOCK))
        total = total + ((first - second) - (third - fourth))
        store(memory, spare, first)
        for index in range(BLOCK):
            squares += memory[spare + index] ** 2
    store(memory, spare, total)
    value = 0j
    for index in range(LANES):
        value += _sign(index) * lane(memory, spare + index)
    return value, 4 * squares


@kernel
def glynn_minors(matrix: Array, start: int, stop: int, minors: Array) -> None:
    """Add a share of Glynn's sum for the k × (k + 1) matrix less each column to `minors`.

    The share is the part from `start`/2²⁰ to `stop`/2²⁰ of the steps. The common factor 2^(1−k)
    is left out. Products from the left and from the right give all minors in O(k 2^k).
    """
    size, columns = matrix.shape
    rows = min(_MINOR_LANE_ROWS, size - 1)
    steps = 1 << (size - 1 - rows)
    first_step, last_step = np.int64(steps * (start / 2**20)), np.int64(steps * (stop / 2**20))
    memory = aligned(np.zeros(3 * BLOCK * columns + LANES, np.float64))
    sums = np.empty(columns, np.complex128)
    _lane_sums(matrix, rows, memory)
    prefixes, totals = BLOCK * columns, 2 * BLOCK * columns
    half = columns // 2
    for step in range(first_step, last_step):
        _gray_sums(matrix, rows, step, step == first_step, sums)
        # The two halves are independent chains, which the processor overlaps.
        left, right = spread(complex(1 - 2 * (step & 1), 0)), spread(1 + 0j)
        for column in range(half):
            at, mirrored = BLOCK * column, BLOCK * (columns - 1 - column)
            store(memory, prefixes + at, left)
            store(memory, prefixes + mirrored, right)
            left = left * (spread(sums[column]) + load(memory, at))
            right = right * (spread(sums[columns - 1 - column]) + load(memory, mirrored))
        if columns & 1:
            at = BLOCK * half
            store(memory, totals + at, load(memory, totals + at) + left * right)
            middle = spread(sums[half]) + load(memory, at)
            left, right = left * middle, right * middle
        for column in range(half - 1, -1, -1):
            at, mirrored = BLOCK * column, BLOCK * (columns - 1 - column)
            term, other = load(memory, prefixes + at), load(memory, prefixes + mirrored)
            store(memory, totals + at, load(memory, totals + at) + term * right)
            store(memory, totals + mirrored, load(memory, totals + mirrored) + other * left)
            right = right * (spread(sums[column]) + load(memory, at))
            left = left * (spread(sums[columns - 1 - column]) + load(memory, mirrored))
    for column in range(columns):
        for index in range(1 << rows):
            minors[column] += _sign(index) * lane(memory, totals + BLOCK * column + index)
