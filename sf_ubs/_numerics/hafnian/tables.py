"""Run the walks on large matrices: within the memory limit, and on every worker."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra import structure
from sf_ubs._numerics.compiled.compilation import plain
from sf_ubs._numerics.hafnian import reference, walks
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.running import workers
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import run_tasks

# One multiply-add in the compiled walk takes this long, bookkeeping and cache misses included.
_WALK_SECONDS = 1.5e-10
# NumPy's overhead is this long for each step of a wave of states in the reference walk.
WAVE_SECONDS = 3e-5
# The reference walk takes as many matrices at once as fill this many bytes.
REFERENCE_BYTES = 3e7
# Tables this small are done in NumPy, so that small circuits never wait for the compiler.
UNCOMPILED_STATES = 16
# A shorter hafnian is not worth sending to an executor.
_EXECUTOR_SECONDS = 8e-4


class Batch(NamedTuple):
    """Matrices and their loops, along axis 0. A single matrix may serve all the loop vectors."""

    matrices: Array
    loops: Array
    precision: Precision

    @property
    def has_loops(self) -> bool:
        return bool(self.precision.is_nonzero(self.loops).any())

    def split(self, size: int) -> list["Batch"]:
        """Return consecutive batches of `size` loop vectors each."""
        A, b, precision = self
        pieces = (slice(start, start + size) for start in range(0, len(b), size))
        return [Batch(A if len(A) == 1 else A[piece], b[piece], precision) for piece in pieces]

    def spread(self) -> Array:
        """Return a matrix for each loop vector."""
        return np.broadcast_to(self.matrices, (len(self.loops), *self.matrices.shape[1:]))

    def restricted(self, places: Array) -> "Batch":
        """Return the batch on the indices `places`, where −1 stands for a lone loop of weight 1."""
        A, b = self.spread()[:, places[:, None], places], self.loops[:, places]
        if (padding := places < 0).any():
            zero, one = self.precision.array([[0], [1]])
            A[:, padding] = A[:, :, padding] = zero
            b[:, padding] = one
        return Batch(A, b, self.precision)


def state_count(counts: Array, head: int = 0) -> float:
    """Return the size of the table, capped so that estimates stay finite."""
    return min(math.prod(float(count) + 1 for count in counts[max(head - 1, 0) :].tolist()), 1e250)


def operation_seconds(precision: Precision) -> float:
    """Return the time of one multiply-add of a walk."""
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
    """Estimate the time of `batch` walks over `pairs` pairs and through `states` states."""
    operations = np.asarray(batch * states * (2 if has_loops else 1) * 2.0 * pairs * (pairs + 4))
    return operations * operation_seconds(precision) + batch * 3e-7


def table_seconds(
    counts: Array, head: int, batch: float, has_loops: bool, precision: Precision
) -> float:
    """Estimate the time of `walk_tables` for `batch` matrices."""
    states = state_count(counts, head)
    seconds = float(walk_seconds(states, len(counts), batch, has_loops, precision))
    if head:
        order = float(counts[0])
        matrix_product = 4.0 * head**2 * (head + 4)
        seconds += batch * order * (matrix_product + 4 * order) * operation_seconds(precision)
    waves = float(np.cumsum(counts[head:]) @ np.arange(head + 2, len(counts) + 2))
    return seconds if precision.is_compiled else seconds + waves * WAVE_SECONDS


def _table_bytes(counts: Array, head: int, has_loops: bool, precision: Precision) -> float:
    """Return the bytes of one table, and of a row of weights for each state below the last pair."""
    rows = state_count(counts[:-1], head) * (2 if has_loops else 1)
    return precision.number_bytes * (state_count(counts, head) + rows * (2 * len(counts) + 6))


def walk_tables(
    A: Array, b: Array, counts: Array, head: int, precision: Precision, resources: Resources
) -> Array:
    """Return the flat table f of `walks.py` for each matrix of `A` and row of loops of `b`."""
    batch = Batch(A, b, precision)
    has_loops = batch.has_loops
    job = precision.job_name("A table of loop hafnians")
    seconds = table_seconds(counts, head, len(A), has_loops, precision)
    states = state_count(counts, head)
    result_bytes = precision.number_bytes * states * len(A)
    is_tiny = precision is DOUBLE and len(A) * states <= 2 * UNCOMPILED_STATES
    if is_tiny or not precision.is_compiled:
        memory = precision.number_bytes * states * (2 if has_loops else 1) * (2 * len(counts) + 2)
        at_once = int(REFERENCE_BYTES // memory) + 1
        resources.require(job, seconds, memory * min(at_once, len(A)) + result_bytes)
        group_counts = counts[max(head - 1, 0) :]
        sizes = np.where(np.arange(len(group_counts)), 1, max(head, 1))
        return in_numpy(batch.split(at_once), group_counts, sizes, resources)
    memory = _table_bytes(counts, head, has_loops, precision)
    resources.require(job, seconds, memory + 2 * result_bytes)
    if seconds < workers.SPLIT_BATCH_SECONDS:
        return _tables(batch, counts, head, resources)
    fitting = (resources.max_memory - 2 * result_bytes) // memory
    return on_workers(_tables, (batch, counts, head), seconds, fitting, resources)


def in_numpy(batches: list[Batch], counts: Array, sizes: Array, resources: Resources) -> Array:
    """Return the joined tables of all `batches`, from the reference walk."""
    tables = [reference.walk_table(A, b, counts, sizes, resources) for A, b, _ in batches]
    return np.concatenate(tables)


def on_workers(
    function: Callable[..., Array], task: Any, seconds: float, fitting: float, resources: Resources
) -> Array:
    """Run one long `task`, whose first argument is a batch, in pieces, and join their tables.

    At most `fitting` pieces run at once, since the memory holds no more.
    """
    batch, *arguments = task
    threads = int(min(resources.thread_count, max(fitting, 1)))
    size = math.ceil(len(batch.loops) * min(workers.TASK_SECONDS / seconds, 1 / threads))
    tasks = [(piece, *arguments) for piece in batch.split(size)]
    tables = run_tasks(function, tasks, replace(resources, threads=threads), seconds)
    return np.concatenate(list(tables))


def new_tables(batch: Batch, states: float) -> Array:
    """Return a table for each matrix, in a compiled precision, that holds only f[0] = 1."""
    tables = batch.precision.zeros((len(batch.loops), int(states)))
    # The first double of a number of any length is its leading real part.
    tables.view(float)[:, 0] = 1
    return tables


def _tables(batch: Batch, counts: Array, head: int, _: Resources) -> Array:
    """Compute `walk_tables` with the kernels, on this thread."""
    tables = new_tables(batch, state_count(counts, head))
    if head:
        A, b = batch.matrices[:, : 2 * head, : 2 * head], batch.loops[:, : 2 * head]
        if batch.precision is DOUBLE:
            series = reference.shared_series(A, b, counts[0])
        else:
            series = new_tables(batch, counts[0] + 1)
            walks.shared_series(plain(A), plain(b), series)
        tables[:, : counts[0] + 1] = series
    if head < len(counts):
        _add_cycles(tables, batch, counts, head, head)
    return tables


def _add_cycles(tables: Array, batch: Batch, counts: Array, head: int, first: int) -> None:
    """Add the cycles whose last pair is `first` or later to `tables`."""
    below = tables.shape[1] // (int(counts[-1]) + 1)
    # NumPy's allocator asks for huge pages, which spares most of the page faults.
    length = walks.scratch_length(len(counts), below, batch.has_loops)
    scratch = np.empty(batch.precision.limbs * length)
    A, b = plain(batch.matrices), plain(batch.loops)
    walks.fill_tables(A, b, plain(counts), head, first, tables, scratch)


def _half(single: Batch, counts: Array, is_last_cycle: bool, resources: Resources) -> Array:
    """Tabulate either the cycle through the last pair or all other cycles, which is equal work."""
    A, b, precision = single
    if not is_last_cycle:
        return _tables(Batch(A[:, :-2, :-2], b[:, :-2], precision), counts[:-1], 0, resources)[0]
    tables = new_tables(single, state_count(counts))
    _add_cycles(tables, single, counts, 0, len(counts) - 1)
    return tables[0, tables.shape[1] // 2 :]


def _piece(single: Batch, counts: Array, signs: tuple[int, ...], resources: Resources) -> Array:
    """Return one term, unsigned, of the signed sum that lets the first k pairs share a variable.

    The coefficient of x_1 ⋯ x_k is the mean of ε_1 ⋯ ε_k [t^k] f(ε t) over signs ε, so a piece
    has k + 1 states where the whole has 2^k.
    """
    A, b, precision = single
    head = len(signs)
    flips = np.ones(b.shape[1])
    flips[: 2 * head : 2] = signs
    A, b = precision.product(A, np.outer(flips, flips)[None]), precision.product(b, flips[None])
    shared = np.concatenate((np.full(head, head), counts[head:]))
    return _tables(Batch(A, b, precision), shared, head, resources)[0, -1:].copy()


def split_plan(
    counts: Array, has_loops: bool, precision: Precision, resources: Resources
) -> tuple[int, int, float, float]:
    """Return how many pairs `last_entry` splits over, its threads, and its seconds and bytes.

    `counts` ascends: only pairs that occur once can be split over.
    """
    singles = min(int((counts == 1).sum()), len(counts) - 1)
    whole = float(walk_seconds(state_count(counts), len(counts), 1, has_loops, precision))
    remote = resources.executor is not None and whole > _EXECUTOR_SECONDS
    threads = resources.thread_count
    memory = _table_bytes(counts, 0, has_loops, precision)
    needs_split = remote or 1.6 * memory > resources.max_memory
    if not needs_split or singles < 2 or whole > resources.max_seconds:
        return 0, threads if singles == len(counts) - 1 and counts[-1] == 1 else 1, whole, memory
    # A split over k pairs has 2^(k − 1) pieces.
    fewest = workers.EXECUTOR_PIECES.bit_length() if remote else 2
    for head in range(min(fewest, singles), singles + 1):
        piece = memory * (head + 1) / 2**head
        if piece * threads <= 0.8 * resources.max_memory:
            break
    threads = int(max(1, min(threads, 0.8 * resources.max_memory // piece)))
    return head, threads, whole * (head + 1) / 2 * (1 + head / len(counts)), piece * threads


def last_entry(single: Batch, counts: Array, resources: Resources) -> Array:
    """Return the last entry of one matrix's table, shape (1,). `counts` must ascend."""
    A, b, precision = single
    head, threads, seconds, memory = split_plan(counts, single.has_loops, precision, resources)
    resources.require(f"A loop hafnian of size {2 * counts.sum()}", seconds, memory)
    if head:
        # The signed sum cancels, so its terms must be of like size.
        exponents = structure.balancing_exponents(precision.rounded(A[0]), precision.rounded(b[0]))
        A = structure.times_power_of_two(A, exponents[:, None] + exponents)
        balanced = Batch(A, structure.times_power_of_two(b, exponents), precision)
        choices = [(1, *signs) for signs in itertools.product((1, -1), repeat=head - 1)]
        tasks = [(balanced, counts, signs) for signs in choices]
        limited = replace(resources, threads=threads)
        pieces = list(run_tasks(_piece, tasks, limited, seconds, unit="piece"))
        total = precision.weighted_sum(np.prod(choices, axis=1), np.array(pieces))
        return structure.times_power_of_two(total, 1 - head - exponents @ np.repeat(counts, 2))
    if seconds < workers.SPLIT_SUM_SECONDS:
        return _tables(single, counts, 0, resources)[0, -1:]
    local = replace(resources, executor=None)
    if threads == 1:
        return next(run_tasks(_tables, [(single, counts, 0)], local, seconds))[0, -1:].copy()
    halves = [(single, counts, True), (single, counts, False)]
    cycle, others = run_tasks(_half, halves, local, seconds)
    return precision.weighted_sum(cycle, others[::-1, None])
