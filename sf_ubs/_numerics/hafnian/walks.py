"""The loop hafnian as a sum over closed walks, on vector lanes.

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

from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled.compilation import inlined, kernel
from sf_ubs._numerics.compiled.lanes import (
    BLOCK,
    LANES,
    aligned,
    cells,
    lane,
    load,
    position,
    set_lane,
    spread,
    store,
)
from sf_ubs._numerics.compiled.wide import (
    inverse_root,
    leading,
    limb_count,
    multiply_add,
    numbers,
    one_like,
)


@kernel
def row_length(pairs: int) -> int:
    """The cells in a row of weights over `pairs` pairs."""
    return BLOCK * ((2 * pairs + LANES - 1) // LANES)


@kernel
def scratch_length(pairs: int, states: int, has_loops: bool) -> int:
    """The cells that `fill_table` needs when there are `states` states below the last pair."""
    rows = 2 * pairs + 1 + states * (2 if has_loops else 1)
    return row_length(pairs) * rows + LANES * (states + 1)


@inlined
def next_state(
    counts: Array, strides: Array, odometer: Array, depth: int, head: int, last: int, step: int
) -> int:
    """Count up like an odometer, and return how many pairs the new state holds.

    The rows of `odometer` are each pair's count, the pairs held (last first), and how far back the
    weights that they continue stand. The head's pairs come and go together.
    """
    for pair in range(max(head - 1, 0), last):
        together = head if pair < head else 1
        if np.int64(odometer[0, pair]) == counts[pair]:
            depth -= together if counts[pair] else 0
            odometer[0, pair] = 0
            continue
        if odometer[0, pair] == 0:
            for member in range(pair - together + 1, pair + 1):
                odometer[1, depth] = member
                odometer[2, depth] = np.int64(strides[pair]) * step - position(2 * member)
                depth += 1
        odometer[0, pair] += np.uint64(1)
        break
    return depth


@inlined
def continued(
    memory: Array,
    odometer: Array,
    depth: int,
    here: int,
    block: int,
    width: int,
    even: Any,
    odd: Any,
) -> None:
    """Store one block of the row at `here`: the two given, and the walks through each held pair."""
    for slot in range(depth):
        source = here - np.int64(odometer[2, slot])
        row = 2 * np.int64(odometer[1, slot]) * width + block
        even = multiply_add(lane(memory, source), load(memory, row + width), even)
        odd = multiply_add(lane(memory, source + 1), load(memory, row), odd)
    store(memory, here + block, even + odd)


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
    """Add the cycles whose last pair is `first` or later to `table`, where pair 0 runs fastest.

    `scratch` has a float for each limb of `scratch_length` cells.
    """
    A, b, f, pairs = numbers(matrix), numbers(loops), numbers(table), len(counts)
    width, zero = row_length(pairs), 0.0 * f[0]
    memory, has_loops = cells(aligned(scratch), zero), False
    for row in range(2 * pairs + 1):
        for column in range(width // 2):
            entry = (
                zero if column >= 2 * pairs else A[row, column] if row < 2 * pairs else b[column]
            )
            set_lane(memory, row * width + position(column), entry)
            has_loops |= row == 2 * pairs and leading(entry) != 0
    loop_row = 2 * pairs * width

    strides, odometer, states = np.empty(pairs, np.uint64), np.zeros((3, pairs), np.uint64), 1
    for pair in range(pairs):
        strides[pair] = states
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
            depth, share = 1 if layer else 0, one_like(zero) / (layer + 1.0)
            odometer[1, 0], odometer[2, 0] = last, -position(2 * last)
            for state in range(below):
                here = loop_row + width + state * step
                weight = f[layer * below + state]
                jump = weight * b[2 * last]
                if has_loops:
                    for slot in range(depth):
                        source = here - np.int64(odometer[2, slot])
                        index = loop_row + position(2 * np.int64(odometer[1, slot]))
                        jump += lane(memory, source) * lane(memory, index + 1)
                        jump += lane(memory, source + 1) * lane(memory, index)
                for kind in range(0, end, length):
                    for block in range(0, length, BLOCK):
                        even, odd = weight * load(memory, start_row + block), spread(zero)
                        if kind:
                            odd = jump * load(memory, loop_row + block)
                        continued(memory, odometer, depth, here + kind, block, width, even, odd)
                closed = lane(memory, here + end - length + position(2 * last + 1))
                f[(layer + 1) * below + state] = closed * share if layer else closed
                depth = next_state(counts, strides, odometer, depth, head, last, step)


@kernel
def pair_up(repeats: Array) -> tuple[Array, Array]:
    """Group repeated indices into few repeated pairs, the most repeated last.

    Returns the index at each place (−1 for the loop that pads an odd total), and each pair's count.
    """
    left = repeats.copy()
    places = np.empty(4 * len(repeats), np.int64)
    counts = np.empty(2 * len(repeats), np.int64)
    pair = len(counts)
    while True:
        one, other, most, next_most = -1, -1, 0, 0
        for index in range(len(left)):
            if left[index] > most:
                one, other, most, next_most = index, one, left[index], most
            elif left[index] > next_most:
                other, next_most = index, left[index]
        if most == 0:
            return places[2 * pair :], counts[pair:]
        count = max(next_most, 1)
        if most > max(2 * next_most, 1):
            other, count = one, most // 2
        left[one] -= count
        if other >= 0:
            left[other] -= count
        pair -= 1
        places[2 * pair], places[2 * pair + 1], counts[pair] = one, other, count


@kernel
def pattern_loop_hafnians(matrices: Array, loops: Array, patterns: Array, values: Array) -> None:
    """Set `values[p, k]` to lhaf(matrices[k] repeated by patterns[p], loops[k]) / √(patterns[p]!).

    A single matrix serves all the loop vectors.
    """
    for pattern in range(len(patterns)):
        places, counts = pair_up(patterns[pattern])
        size, states, below = len(places), 1, 1
        for count in counts:
            below = states
            states *= count + 1
        matrix, vector = np.zeros((size, size), values.dtype), np.zeros(size, values.dtype)
        table = np.zeros(states, values.dtype)
        f, b = numbers(table), numbers(vector)
        f[0] = 1.0
        scratch = np.empty(limb_count(f[0]) * scratch_length(len(counts), below, np.bool_(True)))
        factor = factorial_ratio(counts, patterns[pattern], one_like(f[0]))
        for batch in range(len(loops)):
            for row in range(size):
                if places[row] < 0:
                    b[row] = 1.0
                    continue
                vector[row] = loops[batch, places[row]]
                for column in range(size if batch < len(matrices) else 0):
                    if places[column] >= 0:
                        matrix[row, column] = matrices[batch, places[row], places[column]]
            fill_table(matrix, vector, counts, np.int64(0), np.int64(0), table, scratch)
            numbers(values)[pattern, batch] = f[states - 1] * factor


@kernel
def factorial_ratio(counts: Array, repeats: Array, one: Any) -> Any:
    """∏ counts! / √∏ repeats!, which turns f into lhaf / √(repeats!), in the type of `one`."""
    ratio = one
    # Taken together, the factors stay within range.
    for factor in range(2, max(repeats.max(), 1) + 1 if len(repeats) else 0):
        above, below = (counts >= factor).sum(), (repeats >= factor).sum()
        root = inverse_root(one * factor)
        for _ in range(abs(2 * above - below)):
            ratio = ratio * (root if below > 2 * above else root * factor)
    return ratio
