"""Glynn's formula for the permanent (Eur. J. Combin. 31, 1887), in O(n 2ⁿ).

    perm A = 2^(1−n) Σ_δ (∏_i δ_i) ∏_j Σ_i δ_i A_ij,   over signs δ with the last one fixed.

If A has 2e more rows than columns, a further factor (δ B δ / 2)^e / e! matches the spare rows with
each other, by the weights B. That is the hafnian of [[B, A], [Aᵀ, 0]].

The signs of the first rows run across vector lanes, and the rest follow a Gray code.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled import lanes
from sf_ubs._numerics.compiled.compilation import inlined, kernel
from sf_ubs._numerics.compiled.lanes import BLOCK, LANES, lane, load, position, spread, store
from sf_ubs._numerics.compiled.wide import multiply_add

# Four values of eight lanes give the processor four independent chains of products.
LANE_ROWS = 5
_MINOR_LANE_ROWS = 3
# Starting the running sums afresh this often keeps rounding errors from piling up.
_FRESH_STEPS = 64
# The size of the terms is sampled from one lane value in this many steps.
_SAMPLED_STEPS = 7


@kernel
def _packed(matrix: Array) -> tuple[Array, int]:
    """Return the rows laid out for the lanes, with a spare row for their sum, and a row's cells."""
    rows, columns = matrix.shape
    width = BLOCK * ((columns + LANES - 1) // LANES)
    memory = lanes.aligned(np.empty((rows + 1) * width + LANES, np.float64))
    for row in range(rows):
        for column in range(width // 2):
            entry = matrix[row, column] if column < columns else 0j
            at = row * width + position(column)
            memory[at], memory[at + LANES] = entry.real, entry.imag
    return memory, width


@kernel
def _lane_sums(matrix: Array, rows: int, spare: int) -> Array:
    """Return each column's signed sum over the first `rows` rows, for every choice of signs."""
    choices = max(1 << rows, LANES)
    memory = lanes.aligned(np.empty(2 * choices * matrix.shape[1] + spare + LANES, np.float64))
    for column in range(matrix.shape[1]):
        for choice in range(choices):
            total = 0j
            for row in range(rows):
                total += -matrix[row, column] if choice >> row & 1 else matrix[row, column]
            at = 2 * column * choices + position(choice)
            memory[at], memory[at + LANES] = total.real, total.imag
    return memory


@kernel
def _sign(bits: int) -> float:
    """Return −1 to the power of the number of bits that are set."""
    sign = 1.0
    while bits:
        sign, bits = -sign, bits & (bits - 1)
    return sign


@inlined
def _gray_step(packed: Array, width: int, first: int, rows: int, step: int, afresh: bool) -> None:
    """Bring the signed sum of the rows from `first` on to Gray code number `step`."""
    code, sums = step ^ (step >> 1), rows * width
    if afresh or step % _FRESH_STEPS == 0:
        for at in range(0, width, BLOCK):
            total = spread(0j)
            for row in range(first, rows):
                sign = spread(complex(1 - 2 * (code >> (row - first) & 1), 0))
                total = multiply_add(sign, load(packed, row * width + at), total)
            store(packed, sums + at, total)
    else:
        bit = trailing_zeros(step)
        change = spread(complex(2 - 4 * (code >> bit & 1), 0))
        for at in range(0, width, BLOCK):
            row_part = load(packed, (first + bit) * width + at)
            store(packed, sums + at, multiply_add(change, row_part, load(packed, sums + at)))


@kernel
def glynn_sum(matrix: Array, edges: int, start: int, stop: int) -> tuple[complex, float]:
    """Sum the Gray-code steps `start` to `stop`, and estimate the summed squares of their terms.

    `matrix` has more than LANE_ROWS rows. It is A, or [A, B] if there are `edges` among the rows.
    """
    rows = len(matrix)
    columns = rows - 2 * edges
    quad = 4 * BLOCK
    packed, width = _packed(matrix)
    table = _lane_sums(matrix, np.int64(LANE_ROWS), np.int64(quad * (LANE_ROWS + 2)))
    sums, signs = rows * width, quad * matrix.shape[1]
    low_edges, spare = signs + quad * LANE_ROWS, signs + quad * (LANE_ROWS + 1)
    for choice in range(4 * LANES if edges else 0):
        at = position(choice)
        weight = 0j
        for row in range(LANE_ROWS):
            sign = 1.0 - 2 * (choice >> row & 1)
            table[signs + quad * row + at], table[signs + quad * row + at + LANES] = sign, 0.0
            weight += sign / 2 * lane(table, quad * (columns + row) + at)
        table[low_edges + at], table[low_edges + at + LANES] = weight.real, weight.imag

    total, squares = spread(0j), 0.0
    for step in range(start, stop):
        _gray_step(packed, width, LANE_ROWS, rows, step, step == start)
        first = second = third = fourth = spread(complex(1 - 2 * (step & 1), 0))
        if edges:
            # δ B δ / 2 has terms among the Gray-coded rows, among the lanes' rows, and across.
            weight = 0j
            code = step ^ (step >> 1)
            for row in range(LANE_ROWS, rows):
                term = lane(packed, sums + position(columns + row))
                weight += -term if code >> (row - LANE_ROWS) & 1 else term
            for at in range(0, quad, BLOCK):
                value = spread(weight * 0.5) + load(table, low_edges + at)
                for row in range(LANE_ROWS):
                    shared = spread(lane(packed, sums + position(columns + row)))
                    value = multiply_add(shared, load(table, signs + quad * row + at), value)
                store(table, spare + at, value)
            for _ in range(edges):
                first, second = first * load(table, spare), second * load(table, spare + BLOCK)
                third = third * load(table, spare + 2 * BLOCK)
                fourth = fourth * load(table, spare + 3 * BLOCK)
        for column in range(columns):
            shared = spread(lane(packed, sums + position(column)))
            at = quad * column
            first = first * (shared + load(table, at))
            second = second * (shared + load(table, at + BLOCK))
            third = third * (shared + load(table, at + 2 * BLOCK))
            fourth = fourth * (shared + load(table, at + 3 * BLOCK))
        total = total + ((first - second) - (third - fourth))
        if (step - start) % _SAMPLED_STEPS == 0:
            store(table, spare, first)
            for index in range(BLOCK):
                squares += table[spare + index] ** 2
    store(table, spare, total)
    result = 0j
    for index in range(LANES):
        result += _sign(index) * lane(table, spare + index)
    return result, 4 * min(_SAMPLED_STEPS, stop - start) * squares


@kernel
def glynn_minors(matrix: Array, start: int, stop: int, minors: Array) -> None:
    """Add a share of Glynn's sum for the k × (k + 1) matrix less each column to `minors`.

    The share is the part from `start`/2²⁰ to `stop`/2²⁰ of the steps. The common factor 2^(1−k)
    is left out. Products from the left and from the right give all minors in O(k 2^k).
    """
    rows, columns = matrix.shape
    lane_rows = min(_MINOR_LANE_ROWS, rows - 1)
    steps = 1 << (rows - 1 - lane_rows)
    first_step, last_step = np.int64(steps * (start / 2**20)), np.int64(steps * (stop / 2**20))
    packed, width = _packed(matrix)
    table = _lane_sums(matrix, lane_rows, 3 * BLOCK * columns)
    factors, prefixes, totals = BLOCK * columns, 2 * BLOCK * columns, 3 * BLOCK * columns
    for at in range(0, BLOCK * columns, BLOCK):
        store(table, totals + at, spread(0j))
    half, end = BLOCK * (columns // 2), BLOCK * (columns - 1)
    for step in range(first_step, last_step):
        _gray_step(packed, width, lane_rows, rows, step, step == first_step)
        for column in range(columns):
            shared = spread(lane(packed, rows * width + position(column)))
            store(table, factors + BLOCK * column, shared + load(table, BLOCK * column))
        # The two halves are independent chains, which the processor overlaps.
        left, right = spread(complex(1 - 2 * (step & 1), 0)), spread(1 + 0j)
        for at in range(0, half, BLOCK):
            store(table, prefixes + at, left)
            store(table, prefixes + end - at, right)
            left, right = left * load(table, factors + at), right * load(table, factors + end - at)
        if columns & 1:
            store(table, totals + half, multiply_add(left, right, load(table, totals + half)))
            left, right = left * load(table, factors + half), right * load(table, factors + half)
        for at in range(half - BLOCK, -1, -BLOCK):
            term = multiply_add(load(table, prefixes + at), right, load(table, totals + at))
            store(table, totals + at, term)
            mirror = end - at
            term = multiply_add(load(table, prefixes + mirror), left, load(table, totals + mirror))
            store(table, totals + mirror, term)
            left, right = left * load(table, factors + mirror), right * load(table, factors + at)
    for column in range(columns):
        for index in range(1 << lane_rows):
            minors[column] += _sign(index) * lane(table, totals + BLOCK * column + index)
