"""Permanents: scaled, spread over the workers, and checked for cancellation."""

import math
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra import structure
from sf_ubs._numerics.compiled.compilation import plain
from sf_ubs._numerics.hafnian import tables
from sf_ubs._numerics.permanent import glynn, repeated
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import RELATIVE_ERROR
from sf_ubs._numerics.running import workers
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import run_tasks

# Glynn's sum for a permanent of size n takes n 2ⁿ times this long.
_GLYNN_SECONDS = 1e-10
# The walks can afford a table of this size.
_WALKED_STATES = 2**20
# The kernel for repeated rows takes at least this many choices of signs in each step.
_CHOICES_ACROSS = 64


def permanent_seconds(size: int) -> float:
    return float(np.ldexp(size * _GLYNN_SECONDS, min(size, 900)))


def permanent(matrix: Array, resources: Resources) -> complex:
    """Return the permanent of a complex matrix."""
    size = len(matrix)
    if size <= glynn.LANE_ROWS:
        pairs = np.arange(size).repeat(2).reshape(-1, 2)
        return _by_walks(matrix, pairs, np.ones(size, np.int64), resources)
    resources.require(f"A permanent of size {size}", permanent_seconds(size))
    if (value := glynn_hafnian(matrix, 0 * matrix, resources)) is not None:
        return value
    if (scaling := assignment_scaling(np.abs(matrix))) is None:
        return 0j
    # Glynn's terms cancel for unbalanced matrices and for repeated rows. The walks never subtract,
    # so they take over where they are affordable; otherwise the best scaling has to do.
    pairing = _pairing(matrix)
    if tables.state_count(pairing[1]) <= _WALKED_STATES:
        return _by_walks(matrix, *pairing, resources)
    return _by_glynn(matrix, 0 * matrix, *scaling, resources)[0]


def assignment_scaling(sizes: Array) -> tuple[Array, Array] | None:
    """Return exponents of two for the rows and columns, or None if every permutation weighs 0.

    After that scaling, the heaviest permutation has the largest entries.
    """
    with np.errstate(divide="ignore"):
        costs = -np.log2(sizes)
    try:
        _, chosen = linear_sum_assignment(costs)
    except ValueError:
        return None
    chosen_costs = costs[np.arange(len(costs)), chosen]
    columns = np.zeros(len(costs))
    for _ in costs:
        lower = np.minimum(columns, (costs + (columns[chosen] - chosen_costs)[:, None]).min(axis=0))
        if np.array_equal(lower, columns):
            break
        columns = lower
    return np.round(chosen_costs - columns[chosen]).astype(int), np.round(columns).astype(int)


def glynn_hafnian(A: Array, B: Array, resources: Resources) -> complex | None:
    """Return the hafnian of [[B, A], [Aᵀ, 0]] in 2^len(A) steps, or None if too much cancels."""
    sizes = np.abs(A)
    rows = -np.frexp(sizes.max(axis=1))[1]
    columns = -np.frexp(np.ldexp(sizes, rows[:, None]).max(axis=0))[1]
    value, error = _by_glynn(A, B, rows, columns, resources)
    return value if error <= RELATIVE_ERROR else None


def _task_count(seconds: float) -> int:
    """Return how many tasks to cut a sum into: one, or else an even number."""
    pairs = np.ceil(seconds / workers.TASK_SECONDS / 2)
    return 1 if seconds < workers.SPLIT_SUM_SECONDS else int(min(2 * pairs, 2**16))


def _glynn_task(matrix: Array, edges: int, share: tuple[int, int], _: Resources) -> Any:
    return glynn.glynn_sum(plain(matrix), edges, *share)


def _shares(steps: int, count: int) -> list[tuple[int, int]]:
    """Return the start and the stop of each of `count` equal shares of the steps."""
    return [(steps * k // count, steps * (k + 1) // count) for k in range(count)]


def _by_glynn(
    A: Array, B: Array, rows: Array, columns: Array, resources: Resources
) -> tuple[complex, float]:
    """Return `glynn_hafnian` and its relative error, scaling by 2^`rows` and 2^`columns`."""
    size, edges = len(A), (len(A) - A.shape[1]) // 2
    scaled = structure.times_power_of_two(A, rows[:, None] + columns)
    if edges:
        links = B - np.diag(B.diagonal())
        scaled = np.hstack((scaled, structure.times_power_of_two(links, rows[:, None] + rows)))
    steps = 1 << (size - 1 - glynn.LANE_ROWS)
    seconds = permanent_seconds(size)
    count = _task_count(seconds)
    if resources.executor is not None:
        count = max(count, min(steps // 256, workers.EXECUTOR_PIECES))
    tasks = [(scaled, edges, share) for share in _shares(steps, count)]
    values, squares = zip(*run_tasks(_glynn_task, tasks, resources, seconds, unit="piece"))
    total = np.complex128(sum(values))
    error = np.finfo(float).eps * math.sqrt(size * sum(squares))
    value = structure.times_power_of_two(total, 1 - size - rows.sum() - columns.sum())
    return complex(value) / math.factorial(edges), error / abs(total) if total else np.inf


def repeated_seconds(repeats: Array, batch: int, precision: Precision) -> float:
    """Estimate the time of `repeated_permanents`."""
    choices = min(math.prod((repeats + 1.0).tolist()) / 2, 1e250) + 8 * _CHOICES_ACROSS
    return batch * choices * float(repeats.sum()) * 4 * _GLYNN_SECONDS * precision.slower


def repeated_permanents(
    matrices: Array, repeats: Array, precision: Precision, resources: Resources
) -> Array:
    """Return the permanent of each matrix with row i taken `repeats[i]` times, unchecked."""
    # Fixing one sign saves most on the row with the fewest copies.
    order = np.roll(np.argsort(repeats, kind="stable"), -1)
    signs = repeats[order]
    sizes = np.abs(precision.rounded(matrices[:, order]))
    rows = -np.frexp(sizes.max(axis=(0, 2)))[1]
    columns = -np.frexp(np.ldexp(sizes, rows[:, None]).max(axis=(0, 1)))[1]
    columns -= int(signs.sum()).bit_length() // 2
    scaled = structure.times_power_of_two(matrices[:, order], rows[:, None] + columns)
    exponent = 1 - signs.sum() - rows @ signs - columns.sum()
    signs[-1] -= 1
    table = [[(-1) ** j * math.comb(m, j) for j in range(signs.max() + 1)] for m in signs.tolist()]
    binomials = precision.array(np.array(table, object))
    across = min(int((np.cumprod(signs + 1.0) < _CHOICES_ACROSS).sum()) + 1, len(signs) - 1)
    steps = math.prod((signs[across:] + 1).tolist())
    count = len(matrices)
    seconds = repeated_seconds(repeats, count, precision)
    wanted = _task_count(seconds)
    if resources.executor is not None and wanted > 1:
        wanted = max(wanted, workers.EXECUTOR_PIECES)
    pieces = min(math.ceil(wanted / count), steps)
    chunks, shares = np.array_split(scaled, min(wanted, count)), _shares(steps, pieces)
    tasks = [(chunk, signs, binomials, across, share) for share in shares for chunk in chunks]
    sums = np.concatenate(list(run_tasks(_repeated_task, tasks, resources, seconds, unit="piece")))
    total = precision.weighted_sum(np.ones(pieces), sums.reshape(pieces, count))
    return structure.times_power_of_two(total, exponent)


def _repeated_task(
    A: Array, signs: Array, binomials: Array, across: int, share: tuple[int, int], _: Resources
) -> Array:
    sums = np.zeros(len(A), A.dtype)
    repeated.repeated_sums(plain(A), plain(signs), plain(binomials), across, *share, sums)
    return sums


def _pairing(matrix: Array) -> tuple[Array, Array]:
    """Return distinct (row, column) pairs that make up the matrix, and how often each occurs."""
    sides = []
    for lines in (matrix, matrix.T):
        _, first, where = np.unique(lines, axis=0, return_index=True, return_inverse=True)
        sides.append(np.sort(first[where.ravel()]))
    return np.unique(np.column_stack(sides), axis=0, return_counts=True)


def _by_walks(matrix: Array, pairs: Array, counts: Array, resources: Resources) -> complex:
    """Return the permanent, given its `_pairing`, as the hafnian of [[0, A], [Aᵀ, 0]]."""
    edges = matrix[np.ix_(*pairs.T)]
    size = 2 * len(pairs)
    paired = np.zeros((1, size, size), complex)
    paired[0, ::2, 1::2], paired[0, 1::2, ::2] = edges, edges.T
    table = tables.walk_tables(paired, np.zeros((1, size), complex), counts, 0, DOUBLE, resources)
    return complex(table[0, -1]) * math.prod(map(math.factorial, counts.tolist()))
