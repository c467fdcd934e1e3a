"""Run the walks on large matrices: within the memory limit, and on every worker."""

import itertools
import math
from dataclasses import replace

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra import structure
from sf_ubs._numerics.compiled.compilation import kernel, plain
from sf_ubs._numerics.hafnian import reference, series, walks
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import run_tasks

# One multiply-add in the compiled walk, with its share of the bookkeeping and the cache misses.
_WALK_SECONDS = 1.5e-10
# The reference walk's overhead, and the memory that it fills with one batch.
WAVE_SECONDS = 3e-5
_REFERENCE_BYTES = 3e7
# Tables this small are done in NumPy, so that small circuits never wait for the compiler.
UNCOMPILED_STATES = 16
# An executor gets at least 2^(this − 1) pieces of a job that is worth sending away.
_EXECUTOR_HEAD = 4
_EXECUTOR_SECONDS = 8e-4
_TASK_SECONDS = 0.05


def state_count(counts: Array, head: int = 0) -> float:
    """The size of the table, capped so that estimates stay finite."""
    return min(math.prod(float(count) + 1 for count in counts[max(head - 1, 0) :].tolist()), 1e250)


def _operation_seconds(precision: Precision) -> float:
    if precision.is_compiled:
        return _WALK_SECONDS * precision.slower
    return precision.operation_seconds / 2


def walk_seconds(
    states: Array | float,
    pairs: Array | int,
    batch: float,
    has_loops: bool,
    precision: Precision = DOUBLE,
) -> Array:
    """The estimated time of walks through `states` states."""
    operations = np.asarray(batch * states * (2 if has_loops else 1) * 2.0 * pairs * (pairs + 4))
    return operations * _operation_seconds(precision) + batch * 3e-7


def table_seconds(
    counts: Array, head: int, batch: float, has_loops: bool, precision: Precision
) -> float:
    """The estimated time of `batch` tables. The reference also pays for each of its waves."""
    seconds = float(
        walk_seconds(state_count(counts, head), len(counts), batch, has_loops, precision)
    )
    if head:
        order, matrix_product = float(counts[0]), 4.0 * head**2 * (head + 4)
        seconds += batch * order * (matrix_product + 4 * order) * _operation_seconds(precision)
    waves = float(np.cumsum(counts[head:]) @ np.arange(head + 2, len(counts) + 2))
    return seconds + (not precision.is_compiled) * waves * WAVE_SECONDS


def _table_bytes(counts: Array, head: int, has_loops: bool, precision: Precision) -> float:
    """The table, and a row of weights for each state below the last pair."""
    rows = state_count(counts[:-1], head) * (2 if has_loops else 1)
    return precision.number_bytes * (state_count(counts, head) + rows * (2 * len(counts) + 6))


def walk_tables(
    matrices: Array,
    loops: Array,
    counts: Array,
    head: int,
    precision: Precision,
    resources: Resources,
) -> Array:
    """The whole table of `walks` for each matrix."""
    has_loops, batch = bool(precision.is_nonzero(loops).any()), len(matrices)
    seconds, states = (
        table_seconds(counts, head, batch, has_loops, precision),
        state_count(counts, head),
    )
    job = "A table of loop hafnians" + " in high precision" * (precision is not DOUBLE)
    tables = 2 * precision.number_bytes * states * batch
    is_tiny = precision is DOUBLE and batch * states <= 2 * UNCOMPILED_STATES
    if is_tiny or not precision.is_compiled:
        each = precision.number_bytes * states * (2 if has_loops else 1) * (2 * len(counts) + 2)
        step = int(_REFERENCE_BYTES // each) + 1
        resources.require(job, seconds, each * min(step, batch) + tables / 2)
        chunks = [slice(start, start + step) for start in range(0, batch, step)]
        own = counts[max(head - 1, 0) :]
        sizes = np.where(np.arange(len(own)), 1, max(head, 1))
        return np.concatenate(
            [reference.walk_table(matrices[k], loops[k], own, sizes, resources) for k in chunks]
        )
    memory = _table_bytes(counts, head, has_loops, precision)
    resources.require(job, seconds, memory + tables)
    if seconds < 2e-3:
        return _tables(matrices, loops, counts, head, precision, resources)
    threads = int(min(resources.thread_count, max((resources.max_memory - tables) // memory, 1)))
    step = math.ceil(batch * min(_TASK_SECONDS / seconds, 1 / threads))
    tasks = [
        (matrices[start : start + step], loops[start : start + step], counts, head, precision)
        for start in range(0, batch, step)
    ]
    return np.concatenate(
        list(run_tasks(_tables, tasks, replace(resources, threads=threads), seconds))
    )


def _tables(
    matrices: Array, loops: Array, counts: Array, head: int, precision: Precision, _: Resources
) -> Array:
    tables = precision.zeros((len(matrices), int(state_count(counts, head))))
    tables[:, :1], front = precision.array([1]), slice(2 * head)
    if head and precision is DOUBLE:
        shared = reference.shared_series(matrices[:, front, front], loops[:, front], counts[0])
        tables[:, : counts[0] + 1] = shared
    elif head:
        shared = precision.zeros((len(matrices), counts[0] + 1))
        series.shared_series(plain(matrices[:, front, front]), plain(loops[:, front]), shared)
        tables[:, : counts[0] + 1] = shared
    return _filled(tables, matrices, loops, counts, head, head, precision)


def _filled(
    tables: Array,
    matrices: Array,
    loops: Array,
    counts: Array,
    head: int,
    first: int,
    precision: Precision,
) -> Array:
    if first < len(counts):
        below, has_loops = (
            tables.shape[1] // (int(counts[-1]) + 1),
            precision.is_nonzero(loops).any(),
        )
        # NumPy's allocator asks for huge pages, which spares most of the page faults.
        length = walks.scratch_length(len(counts), below, bool(has_loops))
        scratch = np.empty(precision.limbs * length)
        _fill_each(plain(matrices), plain(loops), plain(counts), head, first, tables, scratch)
    return tables


@kernel
def _fill_each(
    matrices: Array,
    loops: Array,
    counts: Array,
    head: int,
    first: int,
    tables: Array,
    scratch: Array,
) -> None:
    for k in range(len(tables)):
        walks.fill_table(matrices[k], loops[k], counts, head, first, tables[k], scratch)


def _half(
    matrix: Array,
    loops: Array,
    counts: Array,
    last_cycle: bool,
    precision: Precision,
    inside: Resources,
) -> Array:
    """Either the cycle through the last pair, or all the other cycles: equal work."""
    if not last_cycle:
        return _tables(matrix[None, :-2, :-2], loops[None, :-2], counts[:-1], 0, precision, inside)[
            0
        ]
    table = precision.zeros((1, int(state_count(counts))))
    table[:, :1] = precision.array([1])
    _filled(table, matrix[None], loops[None], counts, 0, len(counts) - 1, precision)
    return table[0, table.shape[1] // 2 :]


def _piece(
    matrix: Array,
    loops: Array,
    counts: Array,
    signs: tuple[int, ...],
    precision: Precision,
    inside: Resources,
) -> Array:
    """One term of the signed sum that lets the first k pairs share a variable, without its sign.

    The coefficient of x_1 ⋯ x_k is the mean of ε_1 ⋯ ε_k [t^k] f(ε t) over signs ε, so a piece
    has k + 1 states where the whole has 2^k.
    """
    head, flips = len(signs), np.ones(len(matrix))
    flips[: 2 * head : 2] = signs
    shared = np.concatenate((np.full(head, head), counts[head:]))
    matrix, loops = (
        precision.product(matrix, np.outer(flips, flips)),
        precision.product(loops, flips),
    )
    return _tables(matrix[None], loops[None], shared, head, precision, inside)[0, -1:].copy()


def split_plan(
    counts: Array, has_loops: bool, precision: Precision, resources: Resources
) -> tuple[int, int, float, float]:
    """The pairs to split over, the threads to use, and the estimated seconds and bytes.

    `counts` ascends: only pairs that occur once can be split over.
    """
    singles = min(int((counts == 1).sum()), len(counts) - 1)
    whole = float(walk_seconds(state_count(counts), len(counts), 1, has_loops, precision))
    remote = resources.executor is not None and whole > _EXECUTOR_SECONDS
    threads, memory = resources.thread_count, _table_bytes(counts, 0, has_loops, precision)
    if (
        singles < 2
        or whole > resources.max_seconds
        or (not remote and 1.6 * memory <= resources.max_memory)
    ):
        return 0, threads if singles == len(counts) - 1 and counts[-1] == 1 else 1, whole, memory
    for head in range(min(_EXECUTOR_HEAD if remote else 2, singles), singles + 1):
        piece = memory * (head + 1) / 2**head
        if piece * threads <= 0.8 * resources.max_memory:
            break
    threads = int(max(1, min(threads, 0.8 * resources.max_memory // piece)))
    return head, threads, whole * (head + 1) / 2 * (1 + head / len(counts)), piece * threads


def last_entry(
    matrix: Array, loops: Array, counts: Array, precision: Precision, resources: Resources
) -> Array:
    """The last entry of the table of `walks` for ascending `counts`, as an array of one number."""
    has_loops = bool(precision.is_nonzero(loops).any())
    head, threads, seconds, memory = split_plan(counts, has_loops, precision, resources)
    resources.require(f"A loop hafnian of size {2 * counts.sum()}", seconds, memory)
    if head:
        # The signed sum cancels, so its terms must be of like size.
        exponents = structure.balancing_exponents(*map(precision.rounded, (matrix, loops)))
        matrix = structure.times_power_of_two(matrix, exponents[:, None] + exponents)
        loops = structure.times_power_of_two(loops, exponents)
        choices = [(1, *signs) for signs in itertools.product((1, -1), repeat=head - 1)]
        tasks = [(matrix, loops, counts, signs, precision) for signs in choices]
        pieces = run_tasks(
            _piece, tasks, replace(resources, threads=threads), seconds, unit="piece"
        )
        total = precision.weighted_sum(np.prod(choices, axis=1), np.array(list(pieces)))
        return structure.times_power_of_two(total, 1 - head - exponents @ np.repeat(counts, 2))
    local, whole = (
        replace(resources, executor=None),
        (matrix[None], loops[None], counts, 0, precision),
    )
    if seconds < 6e-4:
        return _tables(*whole, local)[0, -1:]
    if threads == 1:
        return next(run_tasks(_tables, [whole], local, seconds))[0, -1:].copy()
    halves = [(matrix, loops, counts, last_cycle, precision) for last_cycle in (True, False)]
    cycle, others = run_tasks(_half, halves, local, seconds)
    return precision.weighted_sum(cycle, others[::-1, None])
