"""Run the walks on one large matrix: within the memory limit, and on every worker."""

import itertools
import math
from dataclasses import replace

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics import structure
from sf_ubs._numerics.compilation import plain
from sf_ubs._numerics.hafnian import reference, walks
from sf_ubs._numerics.precision import DOUBLE, Precision
from sf_ubs._numerics.resources import Resources
from sf_ubs._numerics.workers import run_tasks

# One multiply-add in the compiled walk, with its share of the bookkeeping and the cache misses.
_WALK_SECONDS = 1.5e-10
# The reference walk's overhead, and the memory that it fills with one batch.
_WAVE_SECONDS = 3e-5
_REFERENCE_BYTES = 3e7
# Tables this small are done in NumPy, so that small circuits never wait for the compiler.
UNCOMPILED_STATES = 16
# An executor gets at least 2^(this − 1) pieces of a job that is worth sending away.
_EXECUTOR_HEAD = 4
_EXECUTOR_SECONDS = 8e-4


def state_count(counts: Array, head: int = 0) -> float:
    """The size of the table, capped so that estimates stay finite."""
    return min(math.prod(float(count) + 1 for count in counts[max(head - 1, 0) :].tolist()), 1e250)


def walk_seconds(
    states: Array | float,
    pairs: Array | int,
    batch: int,
    has_loops: bool,
    precision: Precision = DOUBLE,
) -> Array:
    """The estimated time of walks through `states` states."""
    operations = np.asarray(batch * states * (2 if has_loops else 1) * 2.0 * pairs * (pairs + 4))
    if precision is not DOUBLE:
        return operations * precision.operation_seconds / 2
    return operations * _WALK_SECONDS + batch * 3e-7


def table_seconds(
    counts: Array, head: int, batch: int, has_loops: bool, precision: Precision
) -> float:
    """The estimated time of one table. The reference walk also pays for each of its waves."""
    seconds = float(
        walk_seconds(state_count(counts, head), len(counts), batch, has_loops, precision)
    )
    waves = float(np.cumsum(counts) @ np.arange(2, len(counts) + 2))
    return seconds + (precision is not DOUBLE) * waves * _WAVE_SECONDS


def _table_bytes(counts: Array, head: int, has_loops: bool) -> float:
    """The table, and a row of weights for each state below the last pair."""
    rows = state_count(counts[:-1], head) * (2 if has_loops else 1)
    return 16 * (state_count(counts, head) + rows * (2 * len(counts) + 6))


def walk_tables(
    matrices: Array,
    loops: Array,
    counts: Array,
    head: int,
    precision: Precision,
    resources: Resources,
) -> Array:
    """The whole table of `walks` for each matrix."""
    has_loops = bool((loops != 0).any())
    states, batch = state_count(counts, head), len(matrices)
    seconds = table_seconds(counts, head, batch, has_loops, precision)
    if precision is not DOUBLE or batch * states <= 2 * UNCOMPILED_STATES or head == len(counts):
        each = precision.number_bytes * states * (2 if has_loops else 1) * (2 * len(counts) + 2)
        step = int(_REFERENCE_BYTES // each) + 1
        job = "A table of loop hafnians" + " in high precision" * (precision is not DOUBLE)
        resources.require(
            job, seconds, each * min(step, batch) + precision.number_bytes * states * batch
        )
        chunks = [slice(start, start + step) for start in range(0, batch, step)]
        return np.concatenate(
            [reference.walk_table(matrices[k], loops[k], counts, head, resources) for k in chunks]
        )
    memory = _table_bytes(counts, head, has_loops) + 32 * states * batch
    resources.require("A table of loop hafnians", seconds, memory)
    if seconds < 0.2:
        return np.array([_table(*pair, counts, head, resources) for pair in zip(matrices, loops)])
    tasks = [(*pair, counts, head) for pair in zip(matrices, loops)]
    return np.array(list(run_tasks(_table, tasks, replace(resources, threads=1), seconds)))


def _table(matrix: Array, loops: Array, counts: Array, head: int, _: Resources) -> Array:
    table = np.ones(int(state_count(counts, head)), complex)
    if head:
        front = slice(2 * head)
        series = reference.shared_series(matrix[None, front, front], loops[None, front], counts[0])
        table[: counts[0] + 1] = series[0]
    return _filled(table, matrix, loops, counts, head, head)


def _filled(
    table: Array, matrix: Array, loops: Array, counts: Array, head: int, first: int
) -> Array:
    below = len(table) // (int(counts[-1]) + 1)
    # NumPy's allocator asks for huge pages, which spares most of the page faults.
    scratch = np.empty(walks.scratch_length(len(counts), below, bool(loops.any())))
    walks.fill_table(plain(matrix), plain(loops), plain(counts), head, first, table, scratch)
    return table


def _half(matrix: Array, loops: Array, counts: Array, last_cycle: bool, inside: Resources) -> Array:
    """Either the cycle through the last pair, or all the other cycles: equal work."""
    if not last_cycle:
        return _table(matrix[:-2, :-2], loops[:-2], counts[:-1], 0, inside)
    table = np.zeros(int(state_count(counts)), complex)
    table[0] = 1
    return _filled(table, matrix, loops, counts, 0, len(counts) - 1)[len(table) // 2 :]


def _piece(
    matrix: Array, loops: Array, counts: Array, signs: tuple[int, ...], inside: Resources
) -> complex:
    """One term of the signed sum that lets the first k pairs share a variable.

    The coefficient of x_1 ⋯ x_k is the mean of ε_1 ⋯ ε_k [t^k] f(ε t) over signs ε, so a piece
    has k + 1 states where the whole has 2^k.
    """
    head = len(signs)
    flips = np.ones(len(matrix))
    flips[: 2 * head : 2] = signs
    shared = np.concatenate((np.full(head, head), counts[head:]))
    table = _table(matrix * np.outer(flips, flips), loops * flips, shared, head, inside)
    return complex(math.prod(signs) * table[-1])


def split_plan(
    counts: Array, has_loops: bool, resources: Resources
) -> tuple[int, int, float, float]:
    """The pairs to split over, the threads to use, and the estimated seconds and bytes.

    `counts` ascends: only pairs that occur once can be split over.
    """
    singles = min(int((counts == 1).sum()), len(counts) - 1)
    whole = float(walk_seconds(state_count(counts), len(counts), 1, has_loops))
    remote = resources.executor is not None and whole > _EXECUTOR_SECONDS
    threads = resources.thread_count
    memory = _table_bytes(counts, 0, has_loops)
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


def last_entry(matrix: Array, loops: Array, counts: Array, resources: Resources) -> complex:
    """The last entry of the table of `walks`, for ascending `counts`."""
    head, threads, seconds, memory = split_plan(counts, bool(loops.any()), resources)
    resources.require(f"A loop hafnian of size {2 * counts.sum()}", seconds, memory)
    if head:
        # The signed sum cancels, so its terms must be of like size.
        exponents = structure.balancing_exponents(matrix, loops)
        matrix = structure.times_power_of_two(matrix, exponents[:, None] + exponents)
        loops = structure.times_power_of_two(loops, exponents)
        choices = itertools.product((1, -1), repeat=head - 1)
        tasks = [(matrix, loops, counts, (1, *signs)) for signs in choices]
        pieces = run_tasks(
            _piece, tasks, replace(resources, threads=threads), seconds, unit="piece"
        )
        total = np.mean(list(pieces))
        return complex(structure.times_power_of_two(total, -exponents @ np.repeat(counts, 2)))
    local = replace(resources, executor=None)
    if seconds < 6e-4:
        return complex(_table(matrix, loops, counts, 0, local)[-1])
    if threads == 1:
        return complex(next(run_tasks(_table, [(matrix, loops, counts, 0)], local, seconds))[-1])
    halves = [(matrix, loops, counts, last_cycle) for last_cycle in (True, False)]
    cycle, others = run_tasks(_half, halves, local, seconds)
    return complex((cycle * others[::-1]).sum())
