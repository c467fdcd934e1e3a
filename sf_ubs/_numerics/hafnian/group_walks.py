"""The recurrence of `walks` when each group of pairs shares one variable, on vector lanes.

f[m] is then the blocked loop hafnian of Bulmer et al., arXiv:2412.17742, divided by m!. Each pair p
of the last group h starts a walk of its own, and (m_h + 1) f[m + e_h] = Σ_p w_p[m][2p + 1]. The
states number ∏(m_j + 1), however large the groups are.

Most of the matrix is often zero, so only the blocks that have entries are read.
"""

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled.compilation import kernel
from sf_ubs._numerics.compiled.lanes import BLOCK, LANES, lane, load, position, spread, store
from sf_ubs._numerics.compiled.wide import leading, multiply_add, numbers, one_like
from sf_ubs._numerics.hafnian.walks import laid_out, row_length


@kernel
def _linked_pairs(matrix: Array, starts: Array) -> tuple[Array, Array]:
    """List the pairs with entries in each block of columns, and where each group's pairs begin."""
    A = numbers(matrix)
    groups, blocks = len(starts) - 1, (len(matrix) + LANES - 1) // LANES
    pairs = np.empty(blocks * starts[-1], np.int64)
    bounds = np.empty((blocks, groups + 1), np.int64)
    listed = 0
    for block in range(blocks):
        for group in range(groups):
            bounds[block, group] = listed
            for pair in range(starts[group], starts[group + 1]):
                is_linked = False
                for column in range(LANES * block, min(LANES * block + LANES, len(A))):
                    is_linked |= leading(A[2 * pair, column]) != 0
                    is_linked |= leading(A[2 * pair + 1, column]) != 0
                pairs[listed] = pair
                listed += is_linked
        bounds[block, groups] = listed
    return pairs, bounds


@kernel
def scratch_length(starts: Array, counts: Array, has_loops: bool) -> float:
    """Return how many cells `fill_tables` needs."""
    below, most, length = 1.0, 0.0, 0
    for group in range(len(counts)):
        length = BLOCK * ((2 * starts[group + 1] + LANES - 1) // LANES)
        walks = (starts[group + 1] - starts[group]) * min(counts[group], 2)
        most = max(most, below * walks * (length * (1 + has_loops) + LANES))
        below *= counts[group] + 1
    return most + length * (2 * starts[-1] + 1) + LANES


@kernel
def fill_tables(
    matrices: Array, loops: Array, starts: Array, counts: Array, tables: Array, scratch: Array
) -> None:
    """Fill each row of `tables`, whose first entry is 1 and in which group 0 runs fastest.

    Group j has the pairs from `starts[j]` to `starts[j + 1]`. `scratch` has a float for each limb
    of `scratch_length` cells.
    """
    groups, size = len(counts), loops.shape[1]
    zero = 0.0 * numbers(tables)[0, 0]
    width = row_length(size // 2)
    loop_row = size * width
    strides, digits = np.ones(groups + 1, np.int64), np.zeros(groups, np.int64)
    group_of = np.full(width // 4, groups - 1)
    for group in range(groups):
        strides[group + 1] = strides[group] * (counts[group] + 1)
        for pair in range(starts[group], starts[group + 1]):
            group_of[pair] = group
    # These list the groups that a state holds, and how far back the weights that they continue are.
    held, behind = np.empty(groups, np.int64), np.empty(groups, np.int64)
    for batch in range(len(tables)):
        A, b, f = numbers(matrices[batch]), numbers(loops[batch]), numbers(tables[batch])
        memory, has_loops = laid_out(A, b, scratch, zero)
        pairs, bounds = _linked_pairs(matrices[batch], starts)
        for last in range(groups):
            below = strides[last]
            blocks = (2 * starts[last + 1] + LANES - 1) // LANES
            length = BLOCK * blocks
            end = 2 * length if has_loops else length
            step = end + LANES
            # Layers take turns in two halves of the memory.
            half = below * step * (starts[last + 1] - starts[last])
            for layer in range(counts[last]):
                share = one_like(zero) / (layer + 1.0)
                for first in range(starts[last], starts[last + 1]):
                    base = loop_row + width + layer % 2 * half
                    base += (first - starts[last]) * below * step
                    for state in range(below):
                        depth = 1 if layer else 0
                        held[0], behind[0] = last, half if layer % 2 else -half
                        for group in range(last):
                            held[depth], behind[depth] = group, strides[group] * step
                            depth += digits[group] > 0
                        here = base + state * step
                        weight = f[layer * below + state]
                        jump = weight * b[2 * first]
                        for slot in range(depth if has_loops else 0):
                            for pair in range(starts[held[slot]], starts[held[slot] + 1]):
                                source = here - behind[slot] + position(2 * pair)
                                jump = multiply_add(lane(memory, source), b[2 * pair + 1], jump)
                                jump = multiply_add(lane(memory, source + 1), b[2 * pair], jump)
                        for block in range(blocks):
                            # No walk goes on through a group that is full.
                            is_needed = False
                            for group in range(group_of[4 * block], group_of[4 * block + 3] + 1):
                                is_needed |= group >= last or digits[group] < counts[group]
                            at = BLOCK * block
                            # The weights of the walks that may jump are shifted by one row.
                            for shift in range(0, end if is_needed else 0, length):
                                even = weight * load(memory, 2 * first * width + at)
                                odd = jump * load(memory, loop_row + at) if shift else spread(zero)
                                for slot in range(depth):
                                    group, origin = held[slot], here + shift - behind[slot]
                                    for k in range(bounds[block, group], bounds[block, group + 1]):
                                        index = 2 * pairs[np.uint64(k)]
                                        source, row = origin + position(index), index * width + at
                                        u, v = lane(memory, source), lane(memory, source + 1)
                                        even = multiply_add(u, load(memory, row + width), even)
                                        odd = multiply_add(v, load(memory, row), odd)
                                store(memory, here + shift + at, even + odd)
                        closed = lane(memory, here + end - length + position(2 * first + 1))
                        f[(layer + 1) * below + state] += closed * share
                        for group in range(last):
                            digits[group] = (digits[group] + 1) * (digits[group] < counts[group])
                            if digits[group]:
                                break
