"""Weighted sums of loop hafnians with all their derivatives, by going back through the walks.

The walks are those of `group_walks`, on single numbers. They are stored, so the way back costs
twice the way there, however many entries the matrix has.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.compiled.compilation import kernel, plain
from sf_ubs._numerics.compiled.wide import leading, numbers, one_like
from sf_ubs._numerics.hafnian.walks import pair_up
from sf_ubs._numerics.precision.arithmetic import Precision

# One multiplication and addition of doubles in the kernel takes about this long.
_STEP_SECONDS = 1e-9


class BackwardWalks:
    """Sums of the coefficients lhaf(A repeated, loops b) / √repeats!, with their derivatives.

    Each term repeats the pairs (2v, 2v + 1) of every group `paired` times in all, and each index
    `single` times more. Terms with the same `single` may be read from one table.
    """

    def __init__(
        self, paired: Array, single: Array, groups: Array, outputs: Array, count: int
    ) -> None:
        """`groups` has the group of each pair, and `outputs` the sum that each term belongs to."""
        self._paired, self._single, self._count = paired, single, count
        both, apart = distinct_rows(np.hstack((paired, single)))
        singles, shared = distinct_rows(single)
        boxes = np.zeros((len(singles), paired.shape[1]), np.int64)
        np.maximum.at(boxes, shared, paired)
        layouts = [(both[:, : paired.shape[1]], both[:, paired.shape[1] :], apart)]
        if len(singles) < len(both):
            layouts.append((boxes, singles, shared))
        self.steps = np.inf
        for most, repeats, table_of in layouts:
            tables = _lay_out(plain(most), plain(repeats), plain(groups))
            passes = 1 + 2 * np.bincount(np.unique(table_of * count + outputs) // count)
            rows, sizes = tables[-2:]
            if (steps := float(passes * rows @ (sizes + 2.0) ** 2 / 2)) < self.steps:
                self.steps, self._tables, self._table_of = steps, tables, table_of
        self._order = np.lexsort((outputs, self._table_of))
        self._outputs = outputs[self._order]

    def cost(self, batch: float, has_loops: bool, precision: Precision) -> tuple[float, float]:
        """Estimate the seconds and the bytes for this many matrices."""
        step = _STEP_SECONDS * precision.slower if precision.is_compiled else 2e-6
        rows, sizes = self._tables[-2:]
        memory = 4 * rows.max() * (sizes.max() + 1) * precision.number_bytes
        return batch * step * self.steps * (4 if has_loops else 1), memory

    def sums(self, A: Array, b: Array, weights: Array, precision: Precision) -> tuple[Array, Array]:
        """Return the sums for each (A, b), whose terms have the weights in one row of `weights`.

        Returns:
            The sums of L[ỹ ỹᵀ G] for ỹ = (1, y), where G = exp(y A y / 2 + b y) and L takes a
            term's coefficient, with the shape (batch, sums, 1 + size, 1 + size). The second result
            holds the weighted terms themselves.
        """
        places, starts, counts, strides, rows, sizes = self._tables
        states = (self._paired * strides[self._table_of, :-1]).sum(axis=1)
        states += strides[self._table_of, -1]
        if self._single.any():
            weights = precision.product(weights, self._factorials(precision.unpacked_precision))
        terms = plain(weights[:, self._order])
        moments = precision.zeros((len(A), self._count, 1 + b.shape[1], 1 + b.shape[1]))
        scratch = [
            precision.zeros((2, *shape))
            for shape in (
                (sizes.max(), sizes.max() + 1),
                (int(rows.max()) + 1,),
                (2 * int(rows.max()), sizes.max() + 1),
            )
        ]
        listed = np.stack((self._table_of[self._order], self._outputs, states[self._order]), axis=1)
        function = _add_moments if precision.is_compiled else _add_moments.py_func
        function(plain(A), plain(b), places, starts, counts, listed, terms, moments, *scratch)
        return moments, terms[:, np.argsort(self._order)]

    def _factorials(self, precision: Precision) -> Array:
        """Return the factor by which each term's entry of its table lacks being its coefficient."""
        paired, counts = self._paired, self._tables[2]
        orders = self._single.copy()
        lower = np.zeros_like(orders)
        lower[:, : 2 * paired.shape[1]] = paired.repeat(2, axis=1)
        most = max((orders + lower).max(), 1)
        roots = np.cumprod(precision.sqrt(precision.array(np.maximum(np.arange(most + 1), 1))))
        # The counts of the pairs that hold single indices come after those of the groups.
        is_single = np.arange(counts.shape[1]) >= (self._tables[3][:, :-1] > 0).sum(axis=1)[:, None]
        of_table = (roots[counts * is_single] ** 2).prod(axis=1)
        return of_table[self._table_of] * (roots[lower] / roots[lower + orders]).prod(axis=1)


@kernel
def _lay_out(most: Array, single: Array, groups: Array) -> tuple[Any, ...]:
    """Order the pairs of each table: those of the groups that occur, and then the single indices.

    Returns:
        For each table: the index at each place, the first pair of each group and its count, the
        stride of each given group followed by the offset of the single indices, the number of rows
        of weights, and the number of places.
    """
    tables, given = most.shape
    places = np.full((tables, 2 * len(groups) + 4 * single.shape[1]), -1, np.int64)
    starts = np.zeros((tables, given + 2 * single.shape[1] + 2), np.int64)
    counts = np.zeros((tables, starts.shape[1] - 1), np.int64)
    strides = np.zeros((tables, given + 1), np.int64)
    rows, sizes = np.zeros(tables), np.zeros(tables, np.int64)
    for table in range(tables):
        indices, repeats = pair_up(single[table])
        group, pair, states = 0, 0, 1.0
        for source in range(given + len(repeats)):
            count = most[table, source] if source < given else repeats[source - given]
            if count == 0:
                continue
            # A table beyond this size is refused for its cost, so its strides do not matter.
            stride = int(min(states, 1e15))
            if source < given:
                strides[table, source] = stride
                for member in np.flatnonzero(groups == source):
                    places[table, 2 * pair], places[table, 2 * pair + 1] = (
                        2 * member,
                        2 * member + 1,
                    )
                    pair += 1
            else:
                strides[table, given] += stride * count
                places[table, 2 * pair] = indices[2 * (source - given)]
                places[table, 2 * pair + 1] = indices[2 * (source - given) + 1]
                pair += 1
            rows[table] += states * count * (pair - starts[table, group])
            states *= count + 1
            counts[table, group] = count
            group += 1
            starts[table, group] = pair
        sizes[table] = 2 * pair
    return places, starts, counts, strides, rows, sizes


@register_jitable
def _forwards(B: Array, starts: Array, counts: Array, kinds: int, f: Array, w: Array) -> int:
    """Fill the table f and the weights w of all walks, and return the number of rows of w.

    Row i of B is (b[i], A[i]). With loops there are two kinds of row: before and after the jump.
    """
    here, below = 0, 1
    for last in range(len(counts)):
        width, pairs = 2 * starts[last + 1] + 1, starts[last + 1] - starts[last]
        for state in range(below * counts[last]):
            closed = 0.0 * f[0]
            for first in range(2 * starts[last], width - 1, 2):
                for kind in range(kinds):
                    row, weight = w[here], f[state]
                    for i in range(width):
                        row[i] = weight * B[first, i]
                    rest, back = state, pairs * kinds
                    for group in range(last + 1):
                        if rest % (counts[group] + 1):
                            for j in range(2 * starts[group], 2 * starts[group + 1]):
                                onward, weight = B[j ^ 1], w[here - back, j + 1]
                                for i in range(width):
                                    row[i] += weight * onward[i]
                        rest //= counts[group] + 1
                        back *= counts[group] + 1
                    if kind:
                        for i in range(1, width):
                            row[i] += w[here - 1, 0] * B[i - 1, 0]
                    here += 1
                closed += w[here - 1, first + 2]
            f[state + below] = closed / float(state // below + 1)
        below *= counts[last] + 1
    return here


@register_jitable
def _backwards(
    matrices: Array, starts: Array, counts: Array, kinds: int, tables: Array, rows: Array, here: int
) -> None:
    """Undo `_forwards` step by step, from the row `here` down.

    Each of the three arrays holds B, f or w, and then the derivatives of one sum in its entries.
    """
    B, dB, f, df, w, dw = matrices[0], matrices[1], tables[0], tables[1], rows[0], rows[1]
    below = np.prod(counts + 1)
    for last in range(len(counts) - 1, -1, -1):
        below //= counts[last] + 1
        width, pairs = 2 * starts[last + 1] + 1, starts[last + 1] - starts[last]
        for state in range(below * counts[last] - 1, -1, -1):
            closed = df[state + below] / float(state // below + 1)
            for first in range(width - 3, 2 * starts[last] - 1, -2):
                dw[here - 1, first + 2] += closed
                for kind in range(kinds - 1, -1, -1):
                    here -= 1
                    slopes = dw[here]
                    if kind:
                        for i in range(1, width):
                            dw[here - 1, 0] += slopes[i] * B[i - 1, 0]
                            dB[i - 1, 0] += slopes[i] * w[here - 1, 0]
                    df[state] += _through(B[first], dB[first], f[state], slopes, width)
                    rest, back = state, pairs * kinds
                    for group in range(last + 1):
                        if rest % (counts[group] + 1):
                            for j in range(2 * starts[group], 2 * starts[group + 1]):
                                weight = w[here - back, j + 1]
                                slope = _through(B[j ^ 1], dB[j ^ 1], weight, slopes, width)
                                dw[here - back, j + 1] += slope
                        rest //= counts[group] + 1
                        back *= counts[group] + 1


@register_jitable
def _through(row: Array, row_slopes: Array, weight: Any, slopes: Array, width: int) -> Any:
    """Go back through adding `weight` · `row`, and return the derivative in the weight."""
    total = slopes[0] * row[0]
    row_slopes[0] += weight * slopes[0]
    for i in range(1, width):
        total += slopes[i] * row[i]
        row_slopes[i] += weight * slopes[i]
    return total


@kernel
def _add_moments(
    matrices: Array,
    loops: Array,
    places: Array,
    starts: Array,
    counts: Array,
    listed: Array,
    weights: Array,
    moments: Array,
    local: Array,
    table: Array,
    rows: Array,
) -> None:
    """Add to `moments`, and multiply each of `weights` by its term's entry of its table.

    A row of `listed` has a term's table, its sum and its state, and they are sorted in that order.
    The last three arrays are scratch for `_backwards`.
    """
    A, b, terms, S = numbers(matrices), numbers(loops), numbers(weights), numbers(moments)
    B, f, w = numbers(local), numbers(table), numbers(rows)
    one = one_like(terms[0, 0])
    zero = 0.0 * one
    for k in range(len(A)):
        end = 0
        while end < len(listed):
            number = listed[end, 0]
            groups = np.count_nonzero(counts[number])
            bounds, most = starts[number], counts[number, :groups]
            size, index = 2 * bounds[groups], places[number]
            kinds = 1
            for i in range(size):
                # The index −1 pads an odd total, and has only a loop of 1.
                B[0, i, 0] = one if index[i] < 0 else b[k, index[i]]
                kinds = 2 if leading(B[0, i, 0]) != 0 else kinds
                for j in range(size):
                    B[0, i, j + 1] = (
                        zero if min(index[i], index[j]) < 0 else A[k, index[i], index[j]]
                    )
            f[0, 0] = one
            used = _forwards(B[0], bounds, most, kinds, f[0], w[0])
            while end < len(listed) and listed[end, 0] == number:
                total = S[k, listed[end, 1]]
                for i in range(max(size, used)):
                    for j in range(size + 1):
                        B[1, min(i, size - 1), j] = w[1, i, j] = zero
                for state in range(np.prod(most + 1)):
                    f[1, state] = zero
                start = end
                while end < len(listed) and (listed[end, :2] == listed[start, :2]).all():
                    f[1, listed[end, 2]] += terms[k, end]
                    terms[k, end] *= f[0, listed[end, 2]]
                    total[0, 0] += terms[k, end]
                    end += 1
                _backwards(B, bounds, most, kinds, f, w, used)
                for i in range(size):
                    for j in range(size + 1):
                        if index[i] >= 0 and (j == 0 or index[j - 1] >= 0):
                            column = index[j - 1] + 1 if j else 0
                            total[index[i] + 1, column] += B[1, i, j]
                            total[column, index[i] + 1] += B[1, i, j]
