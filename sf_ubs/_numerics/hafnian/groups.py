"""Loop hafnians that are read from shared tables, and those whose pairs are counted in groups.

The indices come in pairs (ket, bra). Each column of a pattern has one pair, or a group of them
whose photons are counted together. A table holds every smaller pattern too, so one may serve many.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.compiled.compilation import plain
from sf_ubs._numerics.hafnian import group_walks, reference, tables, walks
from sf_ubs._numerics.hafnian.dispatch import factorial_ratio, paired_matrices
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import run_tasks

# One multiply-add in the kernel, and in a product of large matrices.
_KERNEL_SECONDS, _PRODUCT_SECONDS = 2.5e-10, 1.5e-10
# Python's share of one table.
_TABLE_SECONDS = 2e-4
# With this many pairs in every group, products of matrices are quicker than the kernel.
_LARGE_GROUP = 12
_TASK_SECONDS = 0.05


class _Table(NamedTuple):
    """One table: its indices (−1 pads an odd total), its groups, and the patterns that it serves.

    Attributes:
        unequal: The counts of the indices whose ket and bra differ, and `paired` those of the
            pairs that they were put in.
    """

    places: Array
    counts: Array
    sizes: Array
    patterns: Array
    cells: Array
    unequal: Array
    paired: Array


def _operations(counts: Array, sizes: Array) -> Array:
    """The multiply-adds for each row of `counts`, where the groups' `sizes` descend."""
    states = np.exp(np.minimum(np.log1p(counts).cumsum(axis=-1), 600))
    held, width = (sizes * counts / (counts + 1)).cumsum(axis=-1), (sizes * (counts > 0)).cumsum(-1)
    return (states * counts / (counts + 1) * sizes * 4 * held * (width + 4)).sum(axis=-1)


def _boxes(counts: Array, sizes: Array, overhead: float) -> Iterator[Array]:
    """Sets of the rows of `counts` that are cheaper from one table than apart."""
    pending, alone = [np.arange(len(counts))], _operations(counts, sizes) + overhead
    while pending:
        rows = pending.pop()
        most = counts[rows].max(axis=0)
        if len(rows) == 1 or _operations(most, sizes) + overhead <= alone[rows].sum() / 2:
            yield rows
            continue
        is_most = counts[rows] == most
        column = np.where(is_most.all(axis=0), len(rows) + 1, is_most.sum(axis=0)).argmin()
        if is_most[:, column].all():
            yield rows
        else:
            pending += [rows[is_most[:, column]], rows[~is_most[:, column]]]


class SharedTables:
    """The tables that hold some patterns, which list each column's ket and bra.

    Pair v belongs to the column `owners[v]`, and the first pair of column k is pair k. A column of
    several pairs has the same count in ket and bra.
    """

    def __init__(self, patterns: Array, owners: Array, batch: float) -> None:
        self._count, self._tables = len(patterns), []
        kets, sizes = patterns[:, ::2], np.bincount(owners)
        is_equal = (kets == patterns[:, 1::2]).all(axis=0)
        columns = np.flatnonzero(is_equal & kets.any(axis=0))
        columns = columns[np.argsort(-sizes[columns], kind="stable")]
        members = [np.flatnonzero(owners.repeat(2) == column) for column in columns]
        indices = np.append(np.flatnonzero(~is_equal.repeat(2)), -1)
        rests, rest_of = distinct_rows(patterns[:, indices[:-1]])
        for kind, rest in enumerate(rests):
            chosen = np.flatnonzero(rest_of == kind)
            places, paired = walks.pair_up.py_func(rest)
            counts = np.hstack((kets[np.ix_(chosen, columns)], np.tile(paired, (len(chosen), 1))))
            own_sizes = np.append(sizes[columns], np.ones(len(paired), int))
            groups = [*members, *indices[places].reshape(-1, 2)]
            for rows in _boxes(counts, own_sizes, _TABLE_SECONDS / _KERNEL_SECONDS / batch):
                most = counts[rows].max(axis=0)
                used = np.lexsort((most, -own_sizes))
                used = used[most[used] > 0]
                cells = counts[np.ix_(rows, used)] @ np.cumprod([1, *(most[used] + 1)])[:-1]
                order = np.concatenate([indices[:0], *(groups[group] for group in used)])
                self._tables.append(
                    _Table(order, most[used], own_sizes[used], chosen[rows], cells, rest, paired)
                )

    def seconds(self, batch: float, has_loops: bool, precision: Precision) -> float:
        """The estimated time for `batch` matrices."""
        return sum(
            _seconds(table.counts, table.sizes, batch, has_loops, precision) + _TABLE_SECONDS
            for table in self._tables
        )

    @property
    def states(self) -> float:
        """The size of the largest table."""
        return max(tables.state_count(table.counts) for table in self._tables)

    def values(
        self, matrices: Array, loops: Array, precision: Precision, resources: Resources
    ) -> Array:
        """What `loop_hafnians` gives, of shape (batch, patterns)."""
        has_loops = bool(precision.is_nonzero(loops).any())
        job = "A loop hafnian over groups" + " in high precision" * (precision is not DOUBLE)
        resources.require(job, self.seconds(len(loops), has_loops, precision))
        values = precision.zeros((len(loops), self._count))
        for table in self._tables:
            arrays = paired_matrices(matrices, loops, table.places, precision)
            found = _filled(*arrays, table.counts, table.sizes, precision, resources)
            found = found[:, table.cells]
            if len(table.paired):
                ratio = factorial_ratio(table.paired, table.unequal, precision)
                found = precision.product(found, ratio)
            values[:, table.patterns] = found
        return values


def _with_head(counts: Array, sizes: Array) -> tuple[Array, int] | None:
    """The counts and the head of `walks`, if only the first group has several pairs."""
    if (sizes[1:] > 1).any():
        return None
    return counts.repeat(sizes), int(sizes[0]) if len(sizes) and sizes[0] > 1 else 0


def _is_compiled(sizes: Array, precision: Precision) -> bool:
    return precision.is_compiled and not (precision is DOUBLE and sizes.min() >= _LARGE_GROUP)


def _seconds(
    counts: Array, sizes: Array, batch: float, has_loops: bool, precision: Precision
) -> float:
    if (simple := _with_head(counts, sizes)) is not None:
        return tables.table_seconds(*simple, batch, has_loops, precision)
    each = _KERNEL_SECONDS * precision.slower
    if not _is_compiled(sizes, precision):
        each = _PRODUCT_SECONDS if precision is DOUBLE else precision.operation_seconds / 2
    return batch * (1 + has_loops) * float(_operations(counts, sizes)) * each


def _filled(
    matrices: Array,
    loops: Array,
    counts: Array,
    sizes: Array,
    precision: Precision,
    resources: Resources,
) -> Array:
    """The whole table for each matrix, with the first group running fastest."""
    if (simple := _with_head(counts, sizes)) is not None:
        return tables.walk_tables(matrices, loops, *simple, precision, resources)
    has_loops, batch = bool(precision.is_nonzero(loops).any()), len(loops)
    seconds, starts = _seconds(counts, sizes, batch, has_loops, precision), np.cumsum([0, *sizes])
    length = group_walks.scratch_length.py_func(starts, counts, has_loops)
    scratch = length * precision.number_bytes / 2
    results = 2 * batch * tables.state_count(counts) * precision.number_bytes
    operations = batch * _operations(counts, sizes)
    is_tiny = precision is DOUBLE and batch * tables.state_count(counts) <= 4 * len(counts)
    if is_tiny or not _is_compiled(sizes, precision):
        resources.require(f"A table of {operations:.3g} steps", seconds, 2 * scratch + results)
        step = int(3e7 // scratch) + 1
        return np.concatenate(
            [
                reference.walk_table(
                    matrices[start : start + step],
                    loops[start : start + step],
                    counts,
                    sizes,
                    resources,
                )
                for start in range(0, batch, step)
            ]
        )
    resources.require(f"A table of {operations:.3g} steps", seconds, scratch + results)
    threads = int(min(resources.thread_count, (resources.max_memory - results) // scratch))
    step = math.ceil(batch * min(_TASK_SECONDS / seconds, 1 / threads))
    tasks = [
        (matrices[start : start + step], loops[start : start + step], starts, counts, int(length))
        for start in range(0, batch, step)
    ]
    return np.concatenate(
        list(run_tasks(_task, tasks, replace(resources, threads=threads), seconds))
    )


def _task(
    matrices: Array, loops: Array, starts: Array, counts: Array, length: int, _: Resources
) -> Array:
    found = np.zeros((len(loops), math.prod((counts + 1).tolist())), matrices.dtype)
    # The first double of a number of any length is its leading real part.
    found.view(float)[:, 0] = 1
    scratch = np.empty(matrices.itemsize // 16 * length)
    group_walks.fill_tables(plain(matrices), plain(loops), starts, plain(counts), found, scratch)
    return found
