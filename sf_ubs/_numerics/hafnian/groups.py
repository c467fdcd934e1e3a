"""Compute the loop hafnians of many patterns from shared tables, also for groups of pairs.

The indices come in pairs, such as the ket and the bra of one row. A group is the pairs that one
detector sees together. A pattern says how often each index is repeated, or else how often the pairs
of a group are repeated in all. The table that gives one pattern's hafnian holds those of all
smaller patterns too, so one table serves many.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.compiled.compilation import plain
from sf_ubs._numerics.hafnian import group_walks, tables, walks
from sf_ubs._numerics.hafnian.dispatch import factorial_ratio
from sf_ubs._numerics.hafnian.tables import Batch
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.running.resources import Resources

# One multiply-add takes this long in the kernel, and in a product of large matrices.
_KERNEL_SECONDS = 2.5e-10
_PRODUCT_SECONDS = 1.5e-10
# Python's overhead for one table is this long.
_TABLE_SECONDS = 2e-4
# With this many pairs in every group, products of matrices are quicker than the kernel.
_LARGE_GROUP = 12


class _Table(NamedTuple):
    """This describes one table of hafnians, and where some of the patterns are found in it.

    Where the two indices of a pair are not repeated equally often, such indices are paired anew.

    Attributes:
        places: The matrix indices that the table uses, group after group.
        counts: The largest count of each group.
        sizes: The number of pairs in each group.
        patterns: The numbers of the patterns that are read from this table.
        cells: The position of each of those patterns in the flat table.
        unequal: How often all those patterns repeat each of the indices that are paired anew.
        paired: How often each of the new pairs is repeated.
    """

    places: Array
    counts: Array
    sizes: Array
    patterns: Array
    cells: Array
    unequal: Array
    paired: Array


def _operations(counts: Array, sizes: Array) -> Array:
    """Estimate the multiply-adds that fill a table, for each row of largest counts in `counts`.

    `sizes` holds the number of pairs in each group, in descending order.
    """
    # Each of these three describes the table over the groups up to a given one.
    cells = np.exp(np.minimum(np.log1p(counts).cumsum(axis=-1), 600))
    mean_pairs_in_use = (sizes * counts / (counts + 1)).cumsum(axis=-1)
    pairs = (sizes * (counts > 0)).cumsum(-1)
    steps = cells * counts / (counts + 1) * sizes * 4 * mean_pairs_in_use * (pairs + 4)
    return steps.sum(axis=-1)


def _sets_sharing_a_table(counts: Array, sizes: Array, overhead: float) -> Iterator[Array]:
    """Yield sets of the rows of `counts` that are cheaper to read from one table than apart.

    `overhead` is the fixed cost of a table, in multiply-adds.
    """
    pending = [np.arange(len(counts))]
    cost_alone = _operations(counts, sizes) + overhead
    while pending:
        rows = pending.pop()
        most = counts[rows].max(axis=0)
        is_most = counts[rows] == most
        if is_most.all() or _operations(most, sizes) + overhead <= cost_alone[rows].sum() / 2:
            yield rows
        else:
            # Split off the rows that reach the largest count in the column where fewest do.
            is_split_off = is_most[:, is_most.sum(axis=0).argmin()]
            pending += [rows[is_split_off], rows[~is_split_off]]


class SharedTables:
    """This class divides patterns among a few tables, and reads their loop hafnians from those.

    Pair v belongs to the group `owners[v]`, and the first pair of group k is pair k. A pattern has
    two counts for each group, for the first and the second index of its pairs. The two are equal
    in a group of several pairs. `batch` is the number of matrices that will be evaluated.
    """

    def __init__(self, patterns: Array, owners: Array, batch: float) -> None:
        self._count = len(patterns)
        self._tables = []
        first_counts = patterns[:, ::2]
        sizes = np.bincount(owners)
        is_equal = (first_counts == patterns[:, 1::2]).all(axis=0)
        columns = np.flatnonzero(is_equal & first_counts.any(axis=0))
        columns = columns[np.argsort(-sizes[columns], kind="stable")]
        members = [np.flatnonzero(owners.repeat(2) == column) for column in columns]
        # These indices are paired anew. The last, −1, stands for a loop that pads an odd total.
        indices = np.append(np.flatnonzero(~is_equal.repeat(2)), -1)
        unequal_counts, origins = distinct_rows(patterns[:, indices[:-1]])
        for number, unequal in enumerate(unequal_counts):
            chosen = np.flatnonzero(origins == number)
            places, paired = walks.pair_up.py_func(unequal)
            group_counts = first_counts[np.ix_(chosen, columns)]
            counts = np.hstack((group_counts, np.tile(paired, (len(chosen), 1))))
            all_sizes = np.append(sizes[columns], np.ones(len(paired), int))
            groups = [*members, *indices[places].reshape(-1, 2)]
            overhead = _TABLE_SECONDS / _KERNEL_SECONDS / batch
            for rows in _sets_sharing_a_table(counts, all_sizes, overhead):
                most = counts[rows].max(axis=0)
                used = np.lexsort((most, -all_sizes))
                used = used[most[used] > 0]
                cells = counts[np.ix_(rows, used)] @ np.cumprod([1, *(most[used] + 1)])[:-1]
                order = np.concatenate([indices[:0], *(groups[group] for group in used)])
                self._tables.append(
                    _Table(order, most[used], all_sizes[used], chosen[rows], cells, unequal, paired)
                )

    def seconds(self, batch: float, has_loops: bool, precision: Precision) -> float:
        """Estimate the time of `values` for `batch` matrices."""
        return sum(
            _seconds(table.counts, table.sizes, batch, has_loops, precision) + _TABLE_SECONDS
            for table in self._tables
        )

    @property
    def states(self) -> float:
        """The number of entries in the largest table."""
        return max(tables.state_count(table.counts) for table in self._tables)

    def values(self, A: Array, b: Array, precision: Precision, resources: Resources) -> Array:
        """Return lhaf(A repeated by k, loops b) / √k! for each (A, b) and each pattern k.

        The result has shape (batch, patterns), like that of `dispatch.loop_hafnians`.
        """
        batch = Batch(A, b, precision)
        job = precision.job_name("A loop hafnian over groups")
        resources.require(job, self.seconds(len(b), batch.has_loops, precision))
        values = precision.zeros((len(b), self._count))
        for table in self._tables:
            entries = _filled(batch.restricted(table.places), table.counts, table.sizes, resources)
            entries = entries[:, table.cells]
            if len(table.paired):
                ratio = factorial_ratio(table.paired, table.unequal, precision)
                entries = precision.product(entries, ratio)
            values[:, table.patterns] = entries
        return values


def _walk_arguments(counts: Array, sizes: Array) -> tuple[Array, int] | None:
    """Return each pair's count and the `head` for the simpler kernel of `walks.py`, or None.

    That kernel serves if no group but the first has several pairs. The head is the number of pairs
    in that group, or 0 if it has only one.
    """
    if (sizes[1:] > 1).any():
        return None
    return counts.repeat(sizes), int(sizes[0]) if len(sizes) and sizes[0] > 1 else 0


def _is_compiled(sizes: Array, precision: Precision) -> bool:
    """Tell whether the compiled kernel fills a table with groups of these sizes, or NumPy does."""
    return precision.is_compiled and not (precision is DOUBLE and sizes.min() >= _LARGE_GROUP)


def _seconds(
    counts: Array, sizes: Array, batch: float, has_loops: bool, precision: Precision
) -> float:
    """Estimate the time of `_filled` for `batch` matrices."""
    if (walk_arguments := _walk_arguments(counts, sizes)) is not None:
        return tables.table_seconds(*walk_arguments, batch, has_loops, precision)
    rate = _KERNEL_SECONDS * precision.slower
    if not _is_compiled(sizes, precision):
        rate = _PRODUCT_SECONDS if precision is DOUBLE else tables.operation_seconds(precision)
    return batch * (1 + has_loops) * float(_operations(counts, sizes)) * rate


def _filled(batch: Batch, counts: Array, sizes: Array, resources: Resources) -> Array:
    """Return the flat table of each matrix, with the first group running fastest."""
    A, b, precision = batch
    if (walk_arguments := _walk_arguments(counts, sizes)) is not None:
        return tables.walk_tables(A, b, *walk_arguments, precision, resources)
    has_loops = batch.has_loops
    job = f"A table of {len(b) * _operations(counts, sizes):.3g} steps"
    seconds = _seconds(counts, sizes, len(b), has_loops, precision)
    starts = np.cumsum([0, *sizes])
    length = group_walks.scratch_length.py_func(starts, counts, has_loops)
    scratch_bytes = length * precision.number_bytes / 2
    entries = len(b) * tables.state_count(counts)
    result_bytes = 2 * entries * precision.number_bytes
    if (precision is DOUBLE and entries <= 4 * len(counts)) or not _is_compiled(sizes, precision):
        resources.require(job, seconds, 2 * scratch_bytes + result_bytes)
        at_once = int(tables.REFERENCE_BYTES // scratch_bytes) + 1
        return tables.in_numpy(batch.split(at_once), counts, sizes, resources)
    resources.require(job, seconds, scratch_bytes + result_bytes)
    tasks_in_memory = (resources.max_memory - result_bytes) // scratch_bytes
    task = batch, starts, counts, int(length)
    return tables.on_workers(_task, task, seconds, tasks_in_memory, resources)


def _task(batch: Batch, starts: Array, counts: Array, length: int, _: Resources) -> Array:
    """Fill the tables of a batch with the compiled kernel, on one worker.

    Group k begins at the pair `starts[k]`, and the kernel needs `length` numbers of scratch space.
    """
    A, b, precision = batch
    result = tables.new_tables(batch, tables.state_count(counts))
    scratch = np.empty(precision.limbs * length)
    group_walks.fill_tables(plain(A), plain(b), starts, plain(counts), result, scratch)
    return result
