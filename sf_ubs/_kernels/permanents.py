"""The permanent of one matrix: scaled, spread over the workers, and checked for cancellation."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from sf_ubs._checks import Array
from sf_ubs._kernels import glynn, structure, tables
from sf_ubs._resources import Resources, run_tasks

_GLYNN_SECONDS = 1e-10
_TASK_SECONDS = 0.05
_RELATIVE_ERROR = 1e-10


def permanent_seconds(size: int) -> float:
    return float(np.ldexp(size * _GLYNN_SECONDS, min(size, 900)))


def permanent(matrix: Array, resources: Resources) -> complex:
    """The permanent of a complex matrix."""
    size = len(matrix)
    if size <= glynn.LANE_ROWS:
        return _by_walks(matrix, resources)
    resources.require(f"A permanent of size {size}", permanent_seconds(size))
    sizes = np.abs(matrix)
    rows = -np.frexp(sizes.max(axis=1))[1]
    columns = -np.frexp(np.ldexp(sizes, rows[:, None]).max(axis=0))[1]
    value, error = _by_glynn(matrix, rows, columns, resources)
    if error <= _RELATIVE_ERROR:
        return value
    scaling = _assignment_scaling(sizes)
    if scaling is None:
        return 0j
    # Once no entry exceeds those of the heaviest permutation, what cancels is the permanent
    # itself. The walks never subtract, so they do better still where they are affordable.
    if size <= 18:
        return _by_walks(matrix, resources)
    return _by_glynn(matrix, *scaling, resources)[0]


def _assignment_scaling(sizes: Array) -> tuple[Array, Array] | None:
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
        columns = np.minimum(columns, (costs + (columns[chosen] - own)[:, None]).min(axis=0))
    return np.round(own - columns[chosen]).astype(int), np.round(columns).astype(int)


def _steps(matrix: Array, start: int, stop: int, _: Resources) -> tuple[complex, float]:
    return glynn.glynn_sum(matrix, start, stop)


def _by_glynn(
    matrix: Array, rows: Array, columns: Array, resources: Resources
) -> tuple[complex, float]:
    """The permanent, computed with rows and columns scaled, and its estimated relative error."""
    size = len(matrix)
    scaled = np.ascontiguousarray(structure.times_power_of_two(matrix, rows[:, None] + columns))
    steps, seconds = 1 << (size - 1 - glynn.LANE_ROWS), permanent_seconds(size)
    count = 1 if seconds < 1.5e-3 else int(min(2 * np.ceil(seconds / _TASK_SECONDS / 2), 2**16))
    tasks = [(scaled, steps * k // count, steps * (k + 1) // count) for k in range(count)]
    values, squares = zip(*run_tasks(_steps, tasks, resources, seconds, unit="piece"))
    total = np.sum(values)
    error = np.finfo(float).eps * np.sqrt(size * sum(squares))
    value = structure.times_power_of_two(total, 1 - size - rows.sum() - columns.sum())
    return complex(value), error / abs(total) if total else np.inf


def _by_walks(matrix: Array, resources: Resources) -> complex:
    size = len(matrix)
    paired = np.zeros((2 * size, 2 * size), complex)
    paired[::2, 1::2], paired[1::2, ::2] = matrix, matrix.T
    loops, counts = np.zeros((1, 2 * size), complex), np.ones(size, np.int64)
    return complex(tables.walk_tables(paired[None], loops, counts, 0, resources)[0, -1])
