"""A loop hafnian whose loops are linear in z, as a polynomial in z.

These are the walks of `walks`, taken from the last pair down. A cycle adds at most two powers of z,
so the pairs with the most states have the shortest polynomials, and all the coefficients together
cost about four values. Pair 0 is not repeated: its rows and columns hold the loops and their slope.
"""

from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled import lanes
from sf_ubs._numerics.compiled.compilation import kernel
from sf_ubs._numerics.compiled.lanes import BLOCK, LANES, lane, load, position, spread, store
from sf_ubs._numerics.compiled.wide import leading, multiply_add, numbers, one_like
from sf_ubs._numerics.hafnian.walks import continued, fill_table, next_state, row_length

# The polynomial is compared with the value of `fill_table` at this point of the unit circle.
_TEST_POINT = 0.6 + 0.8j
# The weights of this many states fit in the processor's cache.
_CACHED_STATES = 256


@kernel
def polynomial_cost(counts: Array, degree: int) -> tuple[float, float]:
    """Return the multiply-adds of `fill_polynomial`, and the cells of scratch that it needs."""
    below, terms = 1.0, 1
    operations, memory = 0.0, 0.0
    for count in counts:
        below *= count + 1
    for last in range(len(counts) - 1, 0, -1):
        below = below / (counts[last] + 1)
        first = terms
        terms = min(terms + 2 * counts[last], degree + 1)
        length = row_length(last + 1)
        held = 2 + (last - 1) * counts[last] / (counts[last] + 1)
        operations += below * counts[last] * (first + terms + 2) * (held * length + 60)
        memory = max(memory, below * ((2 * terms - 1) * length + length + LANES))
    return operations, memory + row_length(len(counts)) * (2 * len(counts) + 1) + LANES


@kernel
def fill_polynomial(matrix: Array, counts: Array, coefficients: Array, scratch: Array) -> Any:
    """Write the coefficients of lhaf / counts!, and return their error as seen at one point."""
    A, result = numbers(matrix), numbers(coefficients)
    pairs = len(counts)
    width = row_length(pairs)
    zero = 0.0 * A[0, 0]
    memory = lanes.cells(lanes.aligned(scratch), zero)
    start = 2 * pairs * width
    for row in range(2 * pairs):
        for column in range(width // 2):
            entry = A[row, column] if column < 2 * pairs else zero
            lanes.set_lane(memory, row * width + position(column), entry)
    strides, odometer = np.empty(pairs, np.uint64), np.zeros((3, pairs), np.uint64)
    states = 1
    for pair in range(pairs):
        strides[pair] = states
        states *= counts[pair] + 1

    # A row of `f` is the polynomial of the cycles so far, for the lower pairs that they have used.
    f = numbers(np.zeros((1, 1), matrix.dtype))
    finished = 0
    f[0, 0] = 1.0
    for last in range(pairs - 1, 0, -1):
        below, layers = np.int64(strides[last]), counts[last]
        earlier = f
        known = earlier.shape[1]
        length, start_row = row_length(last + 1), 2 * last * width
        terms = min(known + 2 * layers, len(result))
        f = numbers(np.zeros((below * (layers + 1), terms), matrix.dtype))
        for state in range(len(earlier) - finished):
            for power in range(known):
                f[state, power] = earlier[finished + state, power]
        # A state has a row for each power: first of the walks that may jump, then of the others.
        no_jump = terms * length
        step = no_jump + min(known + 2 * layers - 2, terms) * length + LANES
        finished = layers * below
        for state in range(below if layers > 1 else 0):
            for block in range(0, step - LANES, BLOCK):
                store(memory, start + state * step + block, spread(zero))
        for layer in range(layers):
            depth = 1 if layer else 0
            share = one_like(zero) / (layers - layer)
            odometer[1, 0], odometer[2, 0] = last, -position(2 * last)
            sources = min(known + 2 * layer, terms)
            for state in range(below):
                to_slope = earlier_jump = zero
                for power in range(min(sources + 2, terms)):
                    here = start + state * step + power * length
                    weight = f[layer * below + state, power] * share
                    jump, to_slope = to_slope, zero
                    # Large tables do not fit in the cache, and the next state reads next to these.
                    for slot in range(depth if below > _CACHED_STATES else 0):
                        source = here + step - np.int64(odometer[2, slot])
                        lanes.prefetch(memory, source)
                        lanes.prefetch(memory, source + no_jump * (power < sources))
                    if power < sources:
                        direct = here + no_jump
                        for block in range(0, length, BLOCK):
                            even, odd = weight * load(memory, start_row + block), spread(zero)
                            continued(memory, odometer, depth, direct, block, width, even, odd)
                        jump += lane(memory, direct)
                        to_slope = lane(memory, direct + 1)
                    for block in range(0, length, BLOCK):
                        even = weight * load(memory, start_row + block)
                        odd = earlier_jump * load(memory, width + block)
                        even = multiply_add(jump, load(memory, block), even)
                        continued(memory, odometer, depth, here, block, width, even, odd)
                    closed = lane(memory, here + position(2 * last + 1))
                    earlier_jump = jump
                    f[(layer + 1) * below + state, power] += closed
                depth = next_state(counts, strides, odometer, depth, 0, last, step)

    loops, table = np.zeros(2 * pairs, matrix.dtype), np.zeros(states, matrix.dtype)
    b, values = numbers(loops), numbers(table)
    value = zero
    for index in range(2, 2 * pairs):
        b[index] = multiply_add(A[1, index], _TEST_POINT, A[0, index])
    for power in range(f.shape[1] - 1, -1, -1):
        result[power] = f[finished, power]
        value = multiply_add(value, _TEST_POINT, result[power])
    values[0] = 1.0
    fill_table(matrix, loops, counts, np.int64(0), np.int64(0), table, scratch)
    return abs(leading(values[states - 1] - value))
