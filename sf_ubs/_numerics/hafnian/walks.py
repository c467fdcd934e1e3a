"""The loop hafnian as a sum over closed walks, in double precision on vector lanes.

Indices come in pairs (2j, 2j + 1), and pair j is repeated m_j times. A matching and these pairs
form cycles. With X the matrix that swaps each pair and x one variable for each pair,

    f[m] = lhaf(A repeated by m, loops b) / m!
         = [x^m] exp(b xX (1 − A xX)⁻¹ b / 2) / √det(1 − A xX).

Cycles are ordered by their last pair h. The weights w of a walk that leaves index 2h obey

    w[m] = f[m] A[2h, :] + Σ_j (w[m − e_j][2j] A[2j + 1, :] + w[m − e_j][2j + 1] A[2j, :]),

and (m_h + 1) f[m + e_h] = w[m][2h + 1]. That takes O(n² ∏(m_j + 1)) and subtracts nothing. With
loops, a second set of weights counts the walks that may take one jump of weight b_u b_v.

The first `head` pairs may share one variable. Its coefficients must then be in the table already.
"""

import math

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compilation import kernel
from sf_ubs._numerics.lanes import (
    BLOCK,
    LANES,
    aligned,
    lane,
    load,
    multiply_add,
    position,
    spread,
    store,
)


@kernel
def row_length(pairs: int) -> int:
    """The floats in a row of weights over `pairs` pairs."""
    return BLOCK * ((2 * pairs + LANES - 1) // LANES)


@kernel
def scratch_length(pairs: int, states: int, has_loops: bool) -> int:
    """The floats that `fill_table` needs when there are `states` states below the last pair."""
    rows = 2 * pairs + 1 + states * (2 if has_loops else 1)
    return row_length(pairs) * rows + LANES * (states + 1)


@kernel
def fill_table(
    matrix: Array,
    loops: Array,
    counts: Array,
    head: int,
    first: int,
    table: Array,
    scratch: Array,
) -> None:
    """Add the cycles whose last pair is `first` or later to `table`, where pair 0 runs fastest."""
    pairs = len(counts)
    width = row_length(pairs)
    memory = aligned(scratch)
    has_loops = False
    for index in range((2 * pairs + 1) * width):
        memory[index] = 0.0
    for row in range(2 * pairs + 1):
        for column in range(2 * pairs):
            entry = matrix[row, column] if row < 2 * pairs else loops[column]
            memory[row * width + position(column)] = entry.real
            memory[row * width + position(column) + LANES] = entry.imag
            has_loops |= row == 2 * pairs and entry != 0
    loop_row = 2 * pairs * width

    strides = np.empty(pairs, np.uint64)
    digits = np.empty(pairs, np.uint64)
    # The pairs that the current state holds, last first, and how far back their weights stand.
    held = np.empty(pairs, np.uint64)
    back = np.empty(pairs, np.uint64)
    states = 1
    for pair in range(pairs):
        strides[pair] = states
        digits[pair] = 0
        if pair >= head - 1:
            states *= counts[pair] + 1

    for last in range(first, pairs):
        below = np.int64(strides[last])
        length = row_length(last + 1)
        end = 2 * length if has_loops else length
        # An odd number of cache lines for each state spreads its sources over the cache's sets.
        step = end + LANES
        start_row = 2 * last * width
        for layer in range(counts[last]):
            # A layer overwrites the one before it; the entries that it reads are written last.
            depth = 1 if layer else 0
            held[0] = last
            back[0] = -position(2 * last)
            for state in range(below):
                here = loop_row + width + state * step
                weight = table[layer * below + state]
                jump = weight * loops[2 * last]
                if has_loops:
                    for slot in range(depth):
                        source = here - np.int64(back[slot])
                        index = loop_row + position(2 * np.int64(held[slot]))
                        jump += lane(memory, source) * lane(memory, index + 1)
                        jump += lane(memory, source + 1) * lane(memory, index)
                for kind in range(0, end, length):
                    for block in range(0, length, BLOCK):
                        even = spread(weight) * load(memory, start_row + block)
                        odd = spread(0j)
                        if kind:
                            odd = spread(jump) * load(memory, loop_row + block)
                        for slot in range(depth):
                            source = here + kind - np.int64(back[slot])
                            row = 2 * np.int64(held[slot]) * width + block
                            even = multiply_add(
                                spread(lane(memory, source)), load(memory, row + width), even
                            )
                            odd = multiply_add(
                                spread(lane(memory, source + 1)), load(memory, row), odd
                            )
                        store(memory, here + kind + block, even + odd)
                closed = lane(memory, here + end - length + position(2 * last + 1))
                table[(layer + 1) * below + state] = complex(
                    closed.real / (layer + 1), closed.imag / (layer + 1)
                )

                # Count up like an odometer; the head's pairs come and go together.
                for pair in range(max(head - 1, 0), last):
                    together = head if pair < head else 1
                    if np.int64(digits[pair]) == counts[pair]:
                        depth -= together if counts[pair] else 0
                        digits[pair] = 0
                        continue
                    if digits[pair] == 0:
                        for member in range(pair - together + 1, pair + 1):
                            held[depth] = member
                            back[depth] = np.int64(strides[pair]) * step - position(2 * member)
                            depth += 1
                    digits[pair] += np.uint64(1)
                    break


@kernel
def pair_up(repeats: Array) -> tuple[Array, Array, float]:
    """Group repeated indices into few repeated pairs, the most repeated last.

    Returns the index at each place (−1 for the loop that pads an odd total), each pair's count,
    and the logarithm of the factor that turns f into lhaf / √(repeats!).
    """
    left = np.empty(len(repeats), np.int64)
    places = np.empty(4 * len(repeats), np.int64)
    counts = np.empty(2 * len(repeats), np.int64)
    log_factor = 0.0
    for index in range(len(repeats)):
        left[index] = repeats[index]
        if repeats[index] > 1:
            log_factor -= math.lgamma(repeats[index] + 1.0) / 2
    pair = len(counts)
    while True:
        one, other, most, next_most = -1, -1, 0, 0
        for index in range(len(left)):
            if left[index] > most:
                one, other, most, next_most = index, one, left[index], most
            elif left[index] > next_most:
                other, next_most = index, left[index]
        if most == 0:
            return places[2 * pair :], counts[pair:], log_factor
        count = max(next_most, 1)
        if most > max(2 * next_most, 1):
            other, count = one, most // 2
        left[one] -= count
        if other >= 0:
            left[other] -= count
        pair -= 1
        places[2 * pair], places[2 * pair + 1], counts[pair] = one, other, count
        if count > 1:
            log_factor += math.lgamma(count + 1.0)


@kernel
def repeated_loop_hafnians(matrices: Array, loops: Array, repeats: Array, values: Array) -> None:
    """Set `values[k]` to lhaf(matrices[k] repeated, loops[k]) / √(repeats!).

    A single matrix serves all the loop vectors.
    """
    places, counts, log_factor = pair_up(repeats)
    size = len(places)
    states, below = 1, 1
    for count in counts:
        below = states
        states *= count + 1
    matrix = np.empty((size, size), np.complex128)
    vector = np.empty(size, np.complex128)
    table = np.empty(states, np.complex128)
    scratch = np.empty(scratch_length(len(counts), below, np.bool_(True)), np.float64)
    table[0] = 1.0
    factor = math.exp(log_factor)
    for batch in range(len(loops)):
        for row in range(size):
            vector[row] = loops[batch, places[row]] if places[row] >= 0 else 1.0
            for column in range(size if batch < len(matrices) else 0):
                padding = places[row] < 0 or places[column] < 0
                matrix[row, column] = (
                    0j if padding else matrices[batch, places[row], places[column]]
                )
        fill_table(matrix, vector, counts, np.int64(0), np.int64(0), table, scratch)
        values[batch] = table[states - 1] * factor


@kernel
def pattern_loop_hafnians(matrices: Array, loops: Array, patterns: Array, values: Array) -> None:
    """`repeated_loop_hafnians` for each row of `patterns`, into the rows of `values`."""
    for pattern in range(len(patterns)):
        repeated_loop_hafnians(matrices, loops, patterns[pattern], values[pattern])
