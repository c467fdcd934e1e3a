"""Apply the exponential of a lowering, a raising or a mixing operator to an array of amplitudes.

An array has an axis of photon numbers for each variable. These operators never need an entry
beyond it: lowering and mixing keep a finite state finite, and raising only moves amplitudes up.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled.compilation import kernel, plain, unless_tiny
from sf_ubs._numerics.compiled.wide import inverse_root, leading, multiply_add, numbers, one_like
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision


def _around(shape: Sequence[int], first: int, second: int) -> tuple[int, ...]:
    """Return the shape with five axes, of which the odd ones are `first` and `second`.

    If those two are the same axis, an axis of length 1 stands in for the second.
    """
    before, after = math.prod(shape[:first]), math.prod(shape[second + 1 :])
    between = math.prod(shape[first + 1 : second])
    return before, shape[first], between, shape[second] if second > first else 1, after


def shift(
    state: Array, first: int, second: int, weights: Array, is_raising: bool, precision: Precision
) -> None:
    """Apply exp(c a₁ a₂), or on one axis exp(c a²/2 + b a), in place. `weights` is (c, b).

    With `is_raising`, each a is replaced by a†. The axis `first` must not come after `second`.
    """
    shape = _around(state.shape, first, second)
    length = max(shape[1], shape[3])
    tables = _roots(1 << length.bit_length(), precision)
    _shift(state.reshape(shape), plain(weights), first != second, is_raising, *tables)


def mixed(
    state: Array, first: int, second: int, matrix: Array, sizes: Sequence[int], precision: Precision
) -> Array:
    """Replace a†_i by Σ_j `matrix`[i, j] a†_j on two axes, whose lengths become `sizes`.

    If the two axes are the same, only the first entry of the matrix acts.
    """
    shape = list(state.shape)
    shape[second], shape[first] = sizes[::-1]
    result = precision.zeros(shape)
    old, new = _around(state.shape, first, second), _around(shape, first, second)
    roots = _roots(1 << max(old[1] + old[3], *sizes).bit_length(), precision, False)[0]
    mix = unless_tiny(_mix, result.size * old[1]) if precision is DOUBLE else _mix
    mix(state.reshape(old), plain(matrix), result.reshape(new), roots)
    return result


@lru_cache(maxsize=32)
def _roots(length: int, precision: Precision, with_binomials: bool = True) -> tuple[Array, Array]:
    """Return the rows 1/√n and √n, and the table √C(n + t, t), for n and t below `length`."""
    roots = precision.zeros((2, length))
    binomials = precision.zeros((length * with_binomials, length))
    fill = unless_tiny(_fill_roots, length + binomials.size) if precision is DOUBLE else _fill_roots
    fill(roots, binomials)
    return roots, binomials


@kernel
def _fill_roots(root_table: Array, binomial_table: Array) -> None:
    roots, binomials = numbers(root_table), numbers(binomial_table)
    one = one_like(roots[0, 0])
    for count in range(1, roots.shape[1]):
        roots[0, count] = inverse_root(one * count)
        roots[1, count] = roots[0, count] * count
    for count in range(len(binomials)):
        binomials[count, 0] = one
        for step in range(1, roots.shape[1] - count):
            ratio = roots[1, count + step].real * roots[0, step].real
            binomials[count, step] = binomials[count, step - 1] * ratio


@kernel
def _shift(
    array: Array,
    weights: Array,
    is_pair: bool,
    is_raising: bool,
    root_table: Array,
    binomial_table: Array,
) -> None:
    state, roots, binomials = numbers(array), numbers(root_table), numbers(binomial_table)
    c, b = numbers(weights)[0], numbers(weights)[1]
    before, first, between, second, after = state.shape
    # The term that moves t photons has this weight, times the roots of binomial coefficients.
    series = numbers(np.zeros(first, array.dtype))
    series[0] = 1.0
    for t in range(1, first):
        series[t] = series[t - 1] * (c if is_pair else b * roots[0, t].real)
        if t > 1 and not is_pair:
            series[t] += series[t - 2] * c * (roots[1, t - 1].real * roots[0, t].real)
    for i in range(before):
        # This order reads every entry before it is changed.
        for done in range(first - 1):
            p = first - 1 - done if is_raising else done
            for t in range(1, first - done):
                if leading(series[t]) == 0:
                    continue
                old_p = p - t if is_raising else p + t
                front = series[t] * binomials[min(p, old_p), t].real
                moved = t if is_pair else 0
                for j in range(between):
                    for low in range(second - moved):
                        weight = front * binomials[low, moved].real
                        q, old_q = (low + moved, low) if is_raising else (low, low + moved)
                        for k in range(after):
                            old = state[i, old_p, j, old_q, k]
                            state[i, p, j, q, k] = multiply_add(weight, old, state[i, p, j, q, k])


@kernel
def _mix(array: Array, matrix: Array, result: Array, root_table: Array) -> None:
    """Go through the sectors of n photons, each of whose matrices follows from the one before.

    The recurrence averages over which photon came last. Unlike the binomial expansion it cannot
    grow, so it keeps its digits for any number of photons.
    """
    old, new, C, roots = numbers(array), numbers(result), numbers(matrix), numbers(root_table)
    before, first, between, second, after = old.shape
    new_first, new_second = new.shape[1], new.shape[3]
    # The entry [r + 1, p + 1] of a sector takes |p, n − p> to |r, n − r>.
    sectors = numbers(np.zeros((2, new_first + 1, first + 1), array.dtype))
    for n in range(min(first + second, new_first + new_second) - 1):
        sector, last = sectors[n & 1], sectors[1 - (n & 1)]
        lowest, highest = max(n - second + 1, 0), min(n, first - 1)
        for r in range(max(n - new_second + 1, 0), min(n, new_first - 1) + 1):
            share = roots[0, n].real * roots[0, n].real
            up, down = roots[1, r].real * share, roots[1, n - r].real * share
            c00, c01, c10, c11 = C[0, 0] * up, C[0, 1] * down, C[1, 0] * up, C[1, 1] * down
            for p in range(lowest, highest + 1):
                from_first = c00 * last[r, p] + c01 * last[r + 1, p]
                from_second = c10 * last[r, p + 1] + c11 * last[r + 1, p + 1]
                entry = from_first * roots[1, p].real + from_second * roots[1, n - p].real
                sector[r + 1, p + 1] = entry + (n == 0) * 1.0
            for i in range(before):
                for p in range(lowest, highest + 1):
                    entry = sector[r + 1, p + 1]
                    if leading(entry) == 0:
                        continue
                    for j in range(between):
                        for k in range(after):
                            new[i, r, j, n - r, k] += entry * old[i, p, j, n - p, k]
