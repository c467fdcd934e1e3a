"""The torontonian's terms by Schur complements, sixteen at a time on vector lanes.

The term of a set S of modes is exp(γ_S (1 − O_S)⁻¹ γ_S) / √det(1 − O_S). Each mode in turn is
dropped or eliminated, so the matrices shrink, and a term costs O(1) on average. The modes that one
detector sees go together. The last four such groups run across the lanes, and a binary counter runs
over the others.

The recursion holds O rather than 1 − O, and each factor as its excess over 1. Weak light then has
rounding errors in proportion to its own size.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled.compilation import inlined, kernel
from sf_ubs._numerics.compiled.lanes import (
    BLOCK,
    LANES,
    aligned,
    cells,
    load_real,
    real_lane,
    set_real_lane,
    store_real,
)
from sf_ubs._numerics.compiled.wide import (
    conjugated,
    exp_minus_one,
    leading,
    limb_count,
    multiply_add,
    numbers,
    one_like,
    rough_reciprocal,
    rough_root,
    two_products,
)

LANE_GROUPS = 4
# Level k holds what is left of k modes: these four blocks, its loops, and its lower triangle.
_EXCESS, _WEIGHT, _DROPPED, _BOOST, _LOOPS = range(0, 5 * BLOCK, BLOCK)


@kernel
def real_matrix(pairing: Array, loops: Array, unseen: Array, result: Array) -> None:
    """Write O, and below it γ, for the Bargmann form (A, b, Z), ordered (x₀, p₀, x₁, p₁, ...)."""
    A, b, Z, matrix = numbers(pairing), numbers(loops), numbers(unseen), numbers(result)
    for i in range(len(b)):
        x, p = 2 * i, 2 * i + 1
        matrix[-1, x], matrix[-1, p] = b[i].real, -b[i].imag
        for j in range(i + 1):
            overlap = 0.0 * b[i]
            for k in range(Z.shape[1]):
                overlap = multiply_add(Z[i, k], conjugated(Z[j, k]), overlap)
            matrix[x, 2 * j] = matrix[2 * j, x] = overlap.real + A[i, j].real
            matrix[p, 2 * j + 1] = matrix[2 * j + 1, p] = overlap.real - A[i, j].real
            matrix[x, 2 * j + 1] = matrix[2 * j + 1, x] = overlap.imag - A[i, j].imag
            matrix[p, 2 * j] = matrix[2 * j, p] = -overlap.imag - A[i, j].imag


@inlined
def _row(start: int, level: int, row: int) -> int:
    """Where a row of the triangle begins, in the level that begins at `start`."""
    return start + _LOOPS + BLOCK * (2 * level + row * (row + 1) // 2)


@kernel
def _eliminate(
    memory: Array,
    rough: Array,
    starts: Array,
    source: int,
    mode: int,
    has_loops: bool,
    has_boosts: bool,
    same_group: bool,
) -> None:
    """Fill level `mode` from level `source`, whose excess it takes over in the `same_group`.

    `rough` has a block for the size of what was rounded, and then one for each level's weight.
    """
    old, new, size = starts[source], starts[mode], 2 * mode
    xs, ps = _row(old, source, size), _row(old, source, size + 1)
    a, b = load_real(memory, xs + BLOCK * size), load_real(memory, ps + BLOCK * size)
    c, one = load_real(memory, ps + BLOCK * (size + 1)), one_like(a)
    deficit = two_products(b, b, -a, c, a + c)
    determinant = one - deficit
    guess = rough_reciprocal(rough_root(determinant) + leading(determinant)) * leading(deficit)
    slope, excess = 0.5 * guess + 0.5, one * guess
    # Newton's steps for (1 + excess)² determinant = 1.
    for _ in range(limb_count(a) - 1):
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
                exponent, largest = two_products(pull_x, x, pull_p, p), 0.0
                store_real(rough, BLOCK * (1 + mode), leading(exponent))
                for lane in range(BLOCK):
                    largest = max(largest, abs(rough[BLOCK * (1 + mode) + lane]))
                growth = exp_minus_one(exponent, largest)
                excess = multiply_add(excess, growth, excess + growth)
                scale = multiply_add(16.0 * leading(exponent), leading(exponent), scale)
    if has_boosts:
        boost = load_real(memory, new + _BOOST)
        excess = multiply_add(excess, boost, excess + boost)
        scale = multiply_add(leading(boost), leading(boost), scale)
    weight = load_real(rough, BLOCK * (1 + source)) * (leading(excess) + 1.0)
    store_real(rough, BLOCK * (1 + mode), weight)
    scale = weight * weight * scale
    if same_group:
        earlier = load_real(memory, old + _EXCESS)
        excess, scale = multiply_add(excess, earlier, excess + earlier), scale + load_real(rough, 0)
    store_real(memory, new + _EXCESS, excess)
    store_real(rough, 0, scale)


@inlined
def _carry_weight(memory: Array, levels: Array, source: int, group: int) -> None:
    weight = load_real(memory, levels[source] + _WEIGHT)
    excess = load_real(memory, levels[group] + _EXCESS)
    store_real(memory, levels[group] + _WEIGHT, multiply_add(weight, excess, weight))


@kernel
def _darken(memory: Array, start: int, level: int, mode: int, own_start: int, bit: int) -> None:
    """Take the light of `mode` out of the lanes that lack `bit`. Eliminating it then drops it."""
    for lane in range(BLOCK):
        for index in range(0 if lane >> bit & 1 else 4 * mode + 3):
            set_real_lane(memory, _row(start, level, 2 * mode) + BLOCK * index + lane, 0.0)
            set_real_lane(memory, start + _LOOPS + BLOCK * (2 * mode + index % 2) + lane, 0.0)
            set_real_lane(memory, own_start + _BOOST + lane, 0.0)


@kernel
def partial_sums(
    matrix: Array, ends: Array, boosts: Array, summed: int, start: int, sums: Array, squares: Array
) -> None:
    """The terms of each set of the groups from `summed` on, each summed with signs over the others.

    `matrix` is O with γ below it, and group j has the modes from `ends[j]` to `ends[j + 1]`. Entry
    [lane, k] of `sums` is for the set whose bits are those of `lane` and then of `start` + k.
    `squares` gets the summed squares of what was rounded.
    """
    entries, results, modes, groups = numbers(matrix), numbers(sums), ends[-1], len(boosts)
    one, counted = one_like(entries[0, 0]), groups - LANE_GROUPS
    starts = np.zeros(modes + 2, np.int64)
    for level in range(modes + 1):
        starts[level + 1] = _row(starts[level], level, 2 * level)
    memory = cells(aligned(np.zeros(limb_count(one) * starts[-1] + LANES)), one)
    rough, has_loops, has_boosts = aligned(np.ones(BLOCK * (modes + 2) + LANES)), False, False
    for row in range(2 * modes + 1):
        at = starts[modes] + _LOOPS if row == 2 * modes else _row(starts[modes], modes, row)
        for column in range(min(row + 1, 2 * modes)):
            store_real(memory, at + BLOCK * column, entries[row, column].real)
            has_loops |= row == 2 * modes and leading(entries[row, column]) != 0
    store_real(memory, starts[modes] + _WEIGHT, one)
    # Where the level begins that is left once each group is gone.
    levels = np.empty(groups + 1, np.int64)
    for group in range(groups + 1):
        levels[group] = starts[ends[group]]
    for group in range(groups):
        store_real(memory, levels[group] + _BOOST, numbers(boosts)[group].real)
        has_boosts |= leading(numbers(boosts)[group]) != 0

    source, first = groups, start << summed
    for group in range(groups - 1, -1, -1):
        for mode in range(ends[group], ends[group + 1] if group >= counted else 0):
            _darken(memory, levels[source], ends[source], mode, starts[mode], group - counted)
        if group >= counted or first >> group & 1:
            level = ends[source]
            for mode in range(ends[group + 1] - 1, ends[group] - 1, -1):
                same_group = level < ends[group + 1]
                _eliminate(memory, rough, starts, level, mode, has_loops, has_boosts, same_group)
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
                _eliminate(memory, rough, starts, level, mode, has_loops, has_boosts, same_group)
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
            results[lane, outer - start] = real_lane(memory, levels[0] + _DROPPED + lane)
            squares[lane, outer - start] = rough[lane]
        rounded = nothing
