"""The torontonian's terms by Schur complements, sixteen at a time on vector lanes.

A mode is a pair of rows (x, p). The term of a set S of modes is exp(γ_S (1 − O_S)⁻¹ γ_S) /
√det(1 − O_S). Each mode in turn is dropped or eliminated, so the matrices shrink, and a term costs
O(1) on average. The modes of a group are dropped or eliminated together. The last four groups run
across the lanes, and a binary counter runs over the others.

The recursion holds O rather than 1 − O, and each factor as its excess over 1. A small O then has
rounding errors in proportion to its own size.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled import lanes, wide
from sf_ubs._numerics.compiled.compilation import inlined, kernel
from sf_ubs._numerics.compiled.lanes import BLOCK, LANES, load_real, set_real_lane, store_real
from sf_ubs._numerics.compiled.wide import leading, multiply_add, numbers, one_like, two_products

LANE_GROUPS = 4
# Level k holds what is left of k modes: these four blocks, its loops, and its lower triangle.
_EXCESS, _WEIGHT, _DROPPED, _GROUP_EXCESS, _LOOPS = range(0, 5 * BLOCK, BLOCK)


@kernel
def real_matrix(pairing: Array, loops: Array, unseen: Array, result: Array) -> None:
    """Write what `reference.real_matrix` returns to `result`, for packed numbers."""
    A, b, Z, matrix = numbers(pairing), numbers(loops), numbers(unseen), numbers(result)
    for i in range(len(b)):
        x, p = 2 * i, 2 * i + 1
        matrix[-1, x], matrix[-1, p] = b[i].real, -b[i].imag
        for j in range(i + 1):
            overlap = 0.0 * b[i]
            for k in range(Z.shape[1]):
                overlap = multiply_add(Z[i, k], wide.conjugated(Z[j, k]), overlap)
            matrix[x, 2 * j] = matrix[2 * j, x] = overlap.real + A[i, j].real
            matrix[p, 2 * j + 1] = matrix[2 * j + 1, p] = overlap.real - A[i, j].real
            matrix[x, 2 * j + 1] = matrix[2 * j + 1, x] = overlap.imag - A[i, j].imag
            matrix[p, 2 * j] = matrix[2 * j, p] = -overlap.imag - A[i, j].imag


@inlined
def _row(start: int, level: int, row: int) -> int:
    """Return the first cell of a row of the triangle, in the level that begins at cell `start`."""
    return start + _LOOPS + BLOCK * (2 * level + row * (row + 1) // 2)


@kernel
def _eliminate(
    memory: Array,
    rough: Array,
    starts: Array,
    source: int,
    mode: int,
    has_loops: bool,
    has_factors: bool,
    same_group: bool,
) -> None:
    """Fill level `mode` by eliminating that mode from level `source`.

    Within the `same_group`, the new level's factor includes that of `source`. `rough` has a block
    for the squared size of what was rounded, and then one for each level's weight.
    """
    old, new = starts[source], starts[mode]
    size = 2 * mode
    xs, ps = _row(old, source, size), _row(old, source, size + 1)
    a, b = load_real(memory, xs + BLOCK * size), load_real(memory, ps + BLOCK * size)
    c = load_real(memory, ps + BLOCK * (size + 1))
    one = one_like(a)
    deficit = two_products(b, b, -a, c, a + c)
    determinant = one - deficit
    root = wide.rough_root(determinant)
    guess = wide.rough_reciprocal(root + leading(determinant)) * leading(deficit)
    slope = 0.5 * guess + 0.5
    excess = one * guess
    # Newton's steps solve (1 + excess)² determinant = 1.
    for _ in range(wide.limb_count(a) - 1):
        residual = multiply_add(-determinant, excess * (excess + 2.0), deficit)
        excess = excess + leading(residual) * slope
    scale = two_products(leading(a), leading(a), leading(c), leading(c), leading(b) * leading(b))
    scale = scale * (4.0 * slope * slope) * (4.0 * slope * slope)
    if size or has_loops:
        inverse = multiply_add(excess, excess + 2.0, one)
        xx, pp = multiply_add(-c, inverse, inverse), multiply_add(-a, inverse, inverse)
        xp = b * inverse
        for row in range(size + has_loops):
            before, after = _row(old, source, row), _row(new, mode, row)
            at_x, at_p = xs + BLOCK * row, ps + BLOCK * row
            if row == size:
                # The loops are one more row, which has every column.
                before, after = old + _LOOPS, new + _LOOPS
                at_x, at_p = before + BLOCK * size, before + BLOCK * (size + 1)
            x, p = load_real(memory, at_x), load_real(memory, at_p)
            pull_x, pull_p = two_products(x, xx, p, xp), two_products(x, xp, p, pp)
            for at in range(0, BLOCK * min(row + 1, size), BLOCK):
                from_x, from_p = load_real(memory, xs + at), load_real(memory, ps + at)
                entry = two_products(pull_x, from_x, pull_p, from_p, load_real(memory, before + at))
                store_real(memory, after + at, entry)
            if row == size:
                exponent = two_products(pull_x, x, pull_p, p)
                largest = 0.0
                store_real(rough, BLOCK * (1 + mode), leading(exponent))
                for lane in range(BLOCK):
                    largest = max(largest, abs(rough[BLOCK * (1 + mode) + lane]))
                growth = wide.exp_minus_one(exponent, largest)
                excess = multiply_add(excess, growth, excess + growth)
                scale = multiply_add(16.0 * leading(exponent), leading(exponent), scale)
    if has_factors:
        group_excess = load_real(memory, new + _GROUP_EXCESS)
        excess = multiply_add(excess, group_excess, excess + group_excess)
        scale = multiply_add(leading(group_excess), leading(group_excess), scale)
    weight = load_real(rough, BLOCK * (1 + source)) * (leading(excess) + 1.0)
    store_real(rough, BLOCK * (1 + mode), weight)
    scale = weight * weight * scale
    if same_group:
        earlier = load_real(memory, old + _EXCESS)
        excess = multiply_add(excess, earlier, excess + earlier)
        scale = scale + load_real(rough, 0)
    store_real(memory, new + _EXCESS, excess)
    store_real(rough, 0, scale)


@inlined
def _carry_weight(memory: Array, levels: Array, source: int, group: int) -> None:
    """Set the weight at the level of `group` to that at `source`, times the group's factor."""
    weight = load_real(memory, levels[source] + _WEIGHT)
    excess = load_real(memory, levels[group] + _EXCESS)
    store_real(memory, levels[group] + _WEIGHT, multiply_add(weight, excess, weight))


@kernel
def _zero_mode(memory: Array, starts: Array, level: int, mode: int, bit: int) -> None:
    """Zero the entries of `mode` in the lanes that lack `bit`. Eliminating it then drops it."""
    start = starts[level]
    for lane in range(BLOCK):
        for index in range(0 if lane >> bit & 1 else 4 * mode + 3):
            set_real_lane(memory, _row(start, level, 2 * mode) + BLOCK * index + lane, 0.0)
            set_real_lane(memory, start + _LOOPS + BLOCK * (2 * mode + index % 2) + lane, 0.0)
            set_real_lane(memory, starts[mode] + _GROUP_EXCESS + lane, 0.0)


@kernel
def partial_sums(
    matrix: Array, ends: Array, excess: Array, summed: int, start: int, sums: Array, squares: Array
) -> None:
    """Write each set's term to `sums`, summed with signs over the first `summed` groups.

    `matrix` is O with γ below it. Group j has the modes from `ends[j]` to `ends[j + 1]`, and the
    factor 1 + `excess[j]`. Entry [lane, k] of `sums` is for the set of the other groups whose bits
    are those of `lane` and then of `start` + k. `squares` sums the squares of what was rounded.
    """
    entries, results = numbers(matrix), numbers(sums)
    modes, groups = ends[-1], len(excess)
    one = one_like(entries[0, 0])
    counted = groups - LANE_GROUPS
    starts = np.zeros(modes + 2, np.int64)
    for level in range(modes + 1):
        starts[level + 1] = _row(starts[level], level, 2 * level)
    memory = lanes.zeros(starts[-1], one)
    rough = lanes.aligned(np.ones(BLOCK * (modes + 2) + LANES))
    has_loops = has_factors = False
    for row in range(2 * modes + 1):
        at = starts[modes] + _LOOPS if row == 2 * modes else _row(starts[modes], modes, row)
        for column in range(min(row + 1, 2 * modes)):
            store_real(memory, at + BLOCK * column, entries[row, column].real)
            has_loops |= row == 2 * modes and leading(entries[row, column]) != 0
    store_real(memory, starts[modes] + _WEIGHT, one)
    # Once group j is gone, the level that is left begins at the cell `levels[j]`.
    levels = np.empty(groups + 1, np.int64)
    for group in range(groups + 1):
        levels[group] = starts[ends[group]]
    for group in range(groups):
        store_real(memory, levels[group] + _GROUP_EXCESS, numbers(excess)[group].real)
        has_factors |= leading(numbers(excess)[group]) != 0

    source = groups
    first = start << summed
    for group in range(groups - 1, -1, -1):
        if group >= counted:
            for mode in range(ends[group], ends[group + 1]):
                _zero_mode(memory, starts, ends[source], mode, group - counted)
        if group >= counted or first >> group & 1:
            level = ends[source]
            for mode in range(ends[group + 1] - 1, ends[group] - 1, -1):
                same_group = level < ends[group + 1]
                _eliminate(memory, rough, starts, level, mode, has_loops, has_factors, same_group)
                level = mode
            _carry_weight(memory, levels, source, group)
            source = group

    nothing = rounded = 0.0 * load_real(rough, BLOCK * (1 + modes))
    for index in range(first, (start + sums.shape[1]) << summed):
        if index > first:
            group, above = trailing_zeros(index), index & (index - 1)
            source = trailing_zeros(above) if above else counted
            level = ends[source]
            for mode in range(ends[group + 1] - 1, ends[group] - 1, -1):
                same_group = level < ends[group + 1]
                _eliminate(memory, rough, starts, level, mode, has_loops, has_factors, same_group)
                level = mode
            if group >= summed:
                _carry_weight(memory, levels, source, group)
        if summed and not index & 1:
            continue
        value, level = one + nothing, 0
        if summed:
            value, level = load_real(memory, levels[0] + _EXCESS), 1
            rounded = rounded + load_real(rough, 0)
        # Each finished branch in which a group was eliminated meets the one where it was dropped.
        while level < summed and index >> level & 1:
            dropped = load_real(memory, levels[level] + _DROPPED)
            value = multiply_add(load_real(memory, levels[level] + _EXCESS), value, value - dropped)
            level += 1
        if level < summed:
            store_real(memory, levels[level] + _DROPPED, value)
            continue
        outer = index >> summed
        source = summed + trailing_zeros(outer) if outer else counted
        value = value * load_real(memory, levels[source] + _WEIGHT)
        store_real(memory, levels[0] + _DROPPED, value)
        store_real(rough, 0, multiply_add(leading(value) * modes, leading(value), rounded))
        for lane in range(BLOCK):
            results[lane, outer - start] = lanes.real_lane(memory, levels[0] + _DROPPED + lane)
            squares[lane, outer - start] = rough[lane]
        rounded = nothing


@kernel
def subset_sums(table: Array, sign: float) -> None:
    """Replace each row T of `table` by Σ sign^|T − S| table[S] over the subsets S of T."""
    rows = numbers(table)
    bit = 1
    while bit < len(rows):
        for index in range(len(rows)):
            for column in range(rows.shape[1] if index & bit else 0):
                rows[index, column] += sign * rows[index - bit, column]
        bit *= 2
