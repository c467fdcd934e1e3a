"""Permanents: scaled, spread over the workers, and checked for cancellation."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra import structure
from sf_ubs._numerics.compiled.compilation import plain
from sf_ubs._numerics.hafnian import tables
from sf_ubs._numerics.permanent import glynn, repeated
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import run_tasks

_GLYNN_SECONDS = 1e-10
_TASK_SECONDS = 0.05
_EXECUTOR_PIECES = 8
_RELATIVE_ERROR = 1e-10
_WALKED_STATES = 2**20
# The kernel for repeated rows takes at least this many choices of signs in each step.
_CHOICES_ACROSS = 64


def permanent_seconds(size: int) -> float:
    return float(np.ldexp(size * _GLYNN_SECONDS, min(size, 900)))


def permanent(matrix: Array, resources: Resources) -> complex:
    """The permanent of a complex matrix."""
    size = len(matrix)
    if size <= glynn.LANE_ROWS:
        pairs = np.arange(size).repeat(2).reshape(-1, 2)
        return _by_walks(matrix, pairs, np.ones(size, np.int64), resources)
    resources.require(f"A permanent of size {size}", permanent_seconds(size))
    value = glynn_hafnian(matrix, 0 * matrix, resources)
    if value is not None:
        return value
    scaling = assignment_scaling(np.abs(matrix))
    if scaling is None:
        return 0j
    # Glynn's terms cancel for unbalanced matrices and for repeated rows. The walks never subtract,
    # so they take over where they are affordable; otherwise the best scaling has to do.
    pairing = _pairing(matrix)
    if tables.state_count(pairing[1]) <= _WALKED_STATES:
        return _by_walks(matrix, *pairing, resources)
    return _by_glynn(matrix, 0 * matrix, *scaling, resources)[0]


def assignment_scaling(sizes: Array) -> tuple[Array, Array] | None:
    """Powers of two that make the heaviest permutation's entries the largest; None if it is 0."""
    with np.errstate(divide="ignore"):
        costs = -np.log2(sizes)
    try:
        _, chosen = linear_sum_assignment(costs)
    except ValueError:
        return None
    own = costs[np.arange(len(costs)), chosen]
    columns = np.zeros(len(costs))
    for _ in costs:
        lower = np.minimum(columns, (costs + (columns[chosen] - own)[:, None]).min(axis=0))
        if np.array_equal(lower, columns):
            break
        columns = lower
    return np.round(own - columns[chosen]).astype(int), np.round(columns).astype(int)


def glynn_hafnian(A: Array, B: Array, resources: Resources) -> complex | None:
    """The hafnian of [[B, A], [Aᵀ, 0]] in 2^len(A) steps, or None if its terms cancel too much."""
    sizes = np.abs(A)
    rows = -np.frexp(sizes.max(axis=1))[1]
    columns = -np.frexp(np.ldexp(sizes, rows[:, None]).max(axis=0))[1]
    value, error = _by_glynn(A, B, rows, columns, resources)
    return value if error <= _RELATIVE_ERROR else None


def _steps(matrix: Array, edges: int, start: int, stop: int, _: Resources) -> tuple[complex, float]:
    return glynn.glynn_sum(plain(matrix), edges, start, stop)


def _by_glynn(
    A: Array, B: Array, rows: Array, columns: Array, resources: Resources
) -> tuple[complex, float]:
    """Glynn's sum, done with rows and columns scaled, and its estimated relative error."""
    size, edges = len(A), (len(A) - A.shape[1]) // 2
    scaled = structure.times_power_of_two(A, rows[:, None] + columns)
    if edges:
        links = B - np.diag(B.diagonal())
        scaled = np.hstack((scaled, structure.times_power_of_two(links, rows[:, None] + rows)))
    steps, seconds = 1 << (size - 1 - glynn.LANE_ROWS), permanent_seconds(size)
    count = 1 if seconds < 6e-4 else int(min(2 * np.ceil(seconds / _TASK_SECONDS / 2), 2**16))
    if resources.executor is not None:
        count = max(count, min(steps // 256, _EXECUTOR_PIECES))
    tasks = [(scaled, edges, steps * k // count, steps * (k + 1) // count) for k in range(count)]
    values, squares = zip(*run_tasks(_steps, tasks, resources, seconds, unit="piece"))
    total = np.complex128(sum(values))
    error = np.finfo(float).eps * math.sqrt(size * sum(squares))
    value = structure.times_power_of_two(total, 1 - size - rows.sum() - columns.sum())
    return complex(value) / math.factorial(edges), error / abs(total) if total else np.inf


def repeated_seconds(repeats: Array, batch: int, precision: Precision) -> float:
    """The estimated time of `repeated_permanents`."""
    choices = min(math.prod((repeats + 1.0).tolist()) / 2, 1e250) + 8 * _CHOICES_ACROSS
    return batch * choices * float(repeats.sum()) * 4 * _GLYNN_SECONDS * precision.slower


def repeated_permanents(
    matrices: Array, repeats: Array, precision: Precision, resources: Resources
) -> Array:
    """The permanent of each matrix with row i taken `repeats[i]` times, unchecked."""
    # Fixing one sign saves most on the row with the fewest copies.
    order = np.roll(np.argsort(repeats, kind="stable"), -1)
    signs, sizes = repeats[order], np.abs(precision.rounded(matrices[:, order]))
    rows = -np.frexp(sizes.max(axis=(0, 2)))[1]
    columns = (
        -np.frexp(np.ldexp(sizes, rows[:, None]).max(axis=(0, 1)))[1]
        - int(signs.sum()).bit_length() // 2
    )
    scaled = structure.times_power_of_two(matrices[:, order], rows[:, None] + columns)
    exponent = 1 - signs.sum() - rows @ signs - columns.sum()
    signs[-1] -= 1
    table = [[(-1) ** j * math.comb(m, j) for j in range(signs.max() + 1)] for m in signs.tolist()]
    binomials = precision.array(np.array(table, object))
    across = min(int((np.cumprod(signs + 1.0) < _CHOICES_ACROSS).sum()) + 1, len(signs) - 1)
    steps, count = math.prod((signs[across:] + 1).tolist()), len(matrices)
    seconds = repeated_seconds(repeats, count, precision)
    wanted = 1 if seconds < 6e-4 else min(2 * math.ceil(seconds / _TASK_SECONDS / 2), 2**16)
    if resources.executor is not None and wanted > 1:
        wanted = max(wanted, _EXECUTOR_PIECES)
    pieces = min(math.ceil(wanted / count), steps)
    tasks = [
        (chunk, signs, binomials, across, steps * k // pieces, steps * (k + 1) // pieces)
        for k in range(pieces)
        for chunk in np.array_split(scaled, min(wanted, count))
    ]
    sums = np.concatenate(list(run_tasks(_repeated_steps, tasks, resources, seconds, unit="piece")))
    total = precision.weighted_sum(np.ones(pieces), sums.reshape(pieces, count))
    return structure.times_power_of_two(total, exponent)


def _repeated_steps(
    matrices: Array,
    signs: Array,
    binomials: Array,
    across: int,
    start: int,
    stop: int,
    _: Resources,
) -> Array:
    sums = np.zeros(len(matrices), matrices.dtype)
    repeated.repeated_sums(
        plain(matrices), plain(signs), plain(binomials), across, start, stop, sums
    )
    return sums


def _pairing(matrix: Array) -> tuple[Array, Array]:
    """Distinct (row, column) pairs that make up the matrix, and how often each occurs."""
    sides = []
    for lines in (matrix, matrix.T):
        _, first, where = np.unique(lines, axis=0, return_index=True, return_inverse=True)
        sides.append(np.sort(first[where.ravel()]))
    return np.unique(np.column_stack(sides), axis=0, return_counts=True)


def _by_walks(matrix: Array, pairs: Array, counts: Array, resources: Resources) -> complex:
    edges, size = matrix[np.ix_(*pairs.T)], 2 * len(pairs)
    paired = np.zeros((1, size, size), complex)
    paired[0, ::2, 1::2], paired[0, 1::2, ::2] = edges, edges.T
    table = tables.walk_tables(paired, np.zeros((1, size), complex), counts, 0, DOUBLE, resources)
    return complex(table[0, -1]) * math.prod(map(math.factorial, counts.tolist()))
