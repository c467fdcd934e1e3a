"""The loop hafnian as a sum over closed walks, on vector lanes.

Indices come in pairs (2j, 2j + 1), and pair j is repeated m_j times. A matching and these pairs
form cycles. With X the matrix that swaps each pair and x one variable for each pair,

    f[m] = lhaf(A repeated by m, loops b) / m!
         = [x^m] exp(b xX (1 − A xX)⁻¹ b / 2) / √det(1 − A xX).

Cycles are ordered by their last pair h. The weights w of a walk that leaves index 2h obey

    w[m] = f[m] A[2h, :] + Σ_j (w[m − e_j][2j] A[2j + 1, :] + w[m − e_j][2j + 1] A[2j, :]),

and (m_h + 1) f[m + e_h] = w[m][2h + 1]. That takes O(n² ∏(m_j + 1)) and subtracts nothing. With
loops, a second set of weights counts the walks that may take one jump of weight b_u b_v.

The first `head` pairs may share one variable. The table must then start with `shared_series`.
"""

from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled import lanes, wide
from sf_ubs._numerics.compiled.compilation import inlined, kernel
from sf_ubs._numerics.compiled.lanes import BLOCK, LANES, lane, load, position, spread, store
from sf_ubs._numerics.compiled.wide import leading, limb_count, multiply_add, numbers, one_like


@kernel
def row_length(pairs: int) -> int:
    """Return the number of cells in a row of weights over `pairs` pairs."""
    return BLOCK * ((2 * pairs + LANES - 1) // LANES)


@kernel
def scratch_length(pairs: int, states: int, has_loops: bool) -> int:
    """Return how many cells `fill_table` needs, given the number of states below the last pair."""
    rows = 2 * pairs + 1 + states * (2 if has_loops else 1)
    return row_length(pairs) * rows + LANES * (states + 1)


@inlined
def laid_out(A: Array, b: Array, scratch: Array, zero: Any) -> tuple[Array, bool]:
    """Return `scratch` as cells that start with the rows of A and then b, and whether b ≠ 0."""
    memory = lanes.cells(lanes.aligned(scratch), zero)
    size, width = len(A), row_length(len(A) // 2)
    has_loops = False
    for row in range(size + 1):
        for column in range(width // 2):
            entry = zero if column >= size else A[row, column] if row < size else b[column]
            lanes.set_lane(memory, row * width + position(column), entry)
            has_loops |= row == size and leading(entry) != 0
    return memory, has_loops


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
    """Store a block of the row at `here`: `even` + `odd` + the walks through each held pair."""
    for slot in range(depth):
        source = here - np.int64(odometer[2, slot])
        row = 2 * np.int64(odometer[1, slot]) * width + block
        even = multiply_add(lane(memory, source), load(memory, row + width), even)
        odd = multiply_add(lane(memory, source + 1), load(memory, row), odd)
    store(memory, here + block, even + odd)


@kernel
def fill_table(
    matrix: Array, loops: Array, counts: Array, head: int, first: int, table: Array, scratch: Array
) -> None:
    """Add the cycles whose last pair is `first` or later to `table`, where pair 0 runs fastest.

    `scratch` has a float for each limb of `scratch_length` cells.
    """
    A, b, f = numbers(matrix), numbers(loops), numbers(table)
    pairs, width = len(counts), row_length(len(counts))
    zero = 0.0 * f[0]
    memory, has_loops = laid_out(A, b, scratch, zero)
    loop_row = 2 * pairs * width

    strides, odometer = np.empty(pairs, np.uint64), np.zeros((3, pairs), np.uint64)
    states = 1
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
            depth = 1 if layer else 0
            share = one_like(zero) / (layer + 1.0)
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
                # The weights of the walks that may jump are shifted by one row.
                for shift in range(0, end, length):
                    for block in range(0, length, BLOCK):
                        even, odd = weight * load(memory, start_row + block), spread(zero)
                        if shift:
                            odd = jump * load(memory, loop_row + block)
                        continued(memory, odometer, depth, here + shift, block, width, even, odd)
                closed = lane(memory, here + end - length + position(2 * last + 1))
                f[(layer + 1) * below + state] = closed * share if layer else closed
                depth = next_state(counts, strides, odometer, depth, head, last, step)


@kernel
def fill_tables(
    A: Array, b: Array, counts: Array, head: int, first: int, tables: Array, scratch: Array
) -> None:
    """Apply `fill_table` to each matrix of a batch."""
    for k in range(len(tables)):
        fill_table(A[k], b[k], counts, head, first, tables[k], scratch)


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
        size = len(places)
        states, below = 1, 1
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
    """Return ∏ counts! / √∏ repeats!, which turns f into lhaf / √repeats!, in the type of `one`."""
    ratio = one
    # Taken together, the factors stay within range.
    for factor in range(2, repeats.max() + 1 if len(repeats) else 0):
        above, below = (counts >= factor).sum(), (repeats >= factor).sum()
        root = wide.inverse_root(one * factor)
        for _ in range(abs(2 * above - below)):
            ratio = ratio * (root if below > 2 * above else root * factor)
    return ratio


@inlined
def _times_step(memory: Array, source: int, target: int, size: int, width: int) -> None:
    """Write the row at `source`, times the matrix at the start of `memory`, to `target`."""
    for block in range(0, width, BLOCK):
        even = odd = spread(0.0 * lane(memory, 0))
        for inner in range(0, size, 2):
            at, row = source + position(inner), inner * width + block
            even = multiply_add(lane(memory, at), load(memory, row), even)
            odd = multiply_add(lane(memory, at + 1), load(memory, row + width), odd)
        store(memory, target + block, even + odd)


@kernel
def shared_series(matrices: Array, loops: Array, series: Array) -> None:
    """Fill each row of `series` with f[0], f[1], ... for a matrix whose pairs share one variable.

    With P = X A, the trace of P^(j + k) needs only P^j and P^k, so half the powers will do.
    """
    A, b, f = numbers(matrices), numbers(loops), numbers(series)
    size, order = loops.shape[1], series.shape[1] - 1
    zero = 0.0 * f[0, 0]
    width = row_length(size // 2)
    area = size * width
    # Memory holds P, two powers of it, one transposed, two rows of the open walk and a spare block.
    transposed, paths, spare = 3 * area, 4 * area, 4 * area + 2 * width
    memory = lanes.zeros(spare + BLOCK, zero)
    cycles = numbers(np.zeros(order + 1, series.dtype))
    for batch in range(len(A)):
        for row in range(size):
            lanes.set_lane(memory, paths + position(row), b[batch, row])
            for column in range(size):
                lanes.set_lane(memory, row * width + position(column), A[batch, row ^ 1, column])
                lanes.set_lane(memory, area + row * width + position(column), 1.0 * (row == column))
        f[batch, 0] = 1.0
        power, path = area, paths
        for degree in range(order):
            if degree % 2 == 0:
                for row in range(size):
                    target = 3 * area - power + row * width
                    _times_step(memory, power + row * width, target, size, width)
                    for column in range(size):
                        entry = lane(memory, target + position(column))
                        lanes.set_lane(memory, transposed + column * width + position(row), entry)
            else:
                power = 3 * area - power
            traces, cycle = spread(zero), zero
            for at in range(0, area, BLOCK):
                entries = load(memory, power + at)
                traces = multiply_add(entries, load(memory, transposed + at), traces)
            store(memory, spare, traces)
            for index in range(size):
                weight = lane(memory, path + position(index))
                cycle = multiply_add(weight, b[batch, index ^ 1], cycle)
            cycle = cycle * (degree + 1.0)
            for index in range(LANES):
                cycle += lane(memory, spare + index)
            _times_step(memory, path, 2 * paths + width - path, size, width)
            cycles[degree] = cycle
            path = 2 * paths + width - path
            total = zero
            for lower in range(degree + 1):
                total = multiply_add(cycles[lower], f[batch, degree - lower], total)
            f[batch, degree + 1] = total * (one_like(zero) / (2.0 * degree + 2.0))
