"""Torontonians of one matrix, with their errors, on the workers and in any precision."""

import math

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled.compilation import plain
from sf_ubs._numerics.compiled.lanes import BLOCK
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import Estimate
from sf_ubs._numerics.precision.packed import packed_precision
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import EXECUTOR_PIECES, TASK_SECONDS, run_tasks
from sf_ubs._numerics.torontonian import recursion, reference

# One term takes this long in double precision, without loops.
_TERM_SECONDS = 2e-9
# Up to these many modes NumPy and gmpy2 are quick, so small circuits never wait for the compiler.
_MODES_IN_NUMPY, _MODES_IN_GMPY2 = 9, 5
# Independent rounding errors stay below this many times the root of their summed squares.
_SAFETY = 2.0
# Modes that agree this closely have terms that are rounded alike, so that their errors add up.
_ALIKE = 1e-7
# That begins to show when a set has more than this many of them.
_FEW_ALIKE = 4


def kernel_precision(sizes: Array, precision: Precision) -> Precision:
    """Return the precision in which to give `click_sums` a matrix with groups of these `sizes`."""
    is_large = len(sizes) > _MODES_IN_GMPY2 - (sizes.max(initial=1) > 1)
    return packed_precision(precision) if is_large else precision


def _is_compiled(sizes: Array, precision: Precision) -> bool:
    return len(sizes) > _MODES_IN_NUMPY if precision is DOUBLE else precision.is_compiled


def cost(
    sizes: Array, tabulated: int, has_loops: bool, precision: Precision
) -> tuple[float, float]:
    """Estimate the seconds and bytes of `click_sums`."""
    terms, entries = 2.0 ** min(len(sizes), 900), 2.0 ** min(tabulated, 900)
    # Each mode is eliminated from the modes below it, for every set of the groups above it.
    modes = np.arange(sizes.sum())
    work = terms * float((modes + 3.0) ** 2 @ 0.5 ** np.arange(len(sizes)).repeat(sizes)) / 36
    if not _is_compiled(sizes, precision):
        return 60 * work * precision.operation_seconds, 10 * work * precision.number_bytes
    seconds = work * _TERM_SECONDS * (1 + has_loops) + entries * (tabulated + 10) * 3e-10
    levels = len(modes) ** 3 * 6.0 * precision.number_bytes
    return seconds * precision.slower, 3 * entries * (precision.number_bytes + 8) + levels


def real_matrix(A: Array, b: Array, Z: Array, precision: Precision) -> Array:
    """Return O with γ below it, as `click_sums` takes them, for the form (A, b, Z)."""
    if precision is DOUBLE or not precision.is_compiled:
        return precision.array(reference.real_matrix(A, b, Z, precision))
    matrix = precision.zeros((2 * len(b) + 1, 2 * len(b)))
    recursion.real_matrix(plain(A), plain(b), plain(Z), matrix)
    return matrix


def click_sums(
    matrix: Array,
    sizes: Array,
    excesses: Array,
    tabulated: int,
    precision: Precision,
    resources: Resources,
) -> Estimate:
    """Return Σ (−1)^|T − S| exp(γ_S (1 − O_S)⁻¹ γ_S) / √det(1 − O_S) over the subsets S of T.

    `matrix` is O with γ below it. The sets are of groups, which have `sizes` modes (pairs of rows)
    each. A group in S multiplies the term by 1 + its entry of `excesses`. There is a result for
    each set T that holds all the first groups and any of the last `tabulated`. Its index has their
    bits, and the last group's is highest.
    """
    groups = len(sizes)
    has_loops = bool(precision.is_nonzero(matrix[-1]).any())
    seconds, memory = cost(sizes, tabulated, has_loops, precision)
    job = f"A sum over {2.0 ** min(groups, 900):.4g} click terms"
    resources.require(precision.job_name(job), seconds, memory)
    if _is_compiled(sizes, precision):
        arrays = plain(matrix), np.cumsum([0, *sizes]), plain(excesses)
        sums, squares = _partial_sums(arrays, tabulated, seconds, resources)
    else:
        sums, rounded = reference.terms(matrix, sizes, excesses, precision, resources)
        squares = rounded * rounded
    step = len(sums) >> tabulated
    values = _subset_sums(sums, -1, precision)[step - 1 :: step]
    errors = _subset_sums(squares, 1)[step - 1 :: step] ** 0.5 * (_SAFETY * precision.rounding)
    if groups > _FEW_ALIKE and (alike := _alike_modes(precision.rounded(matrix))) > _FEW_ALIKE:
        set_sizes = np.bitwise_count(np.arange(len(errors))) + float(groups - tabulated)
        errors = errors * 2 ** ((np.clip(set_sizes, _FEW_ALIKE, alike) - _FEW_ALIKE) / 2)
    return Estimate(values, errors, needs_second_run=False, precision=precision)


def _subset_sums(table: Array, sign: int, precision: Precision = DOUBLE) -> Array:
    """Return Σ sign^|T − S| table[S] over the subsets S of each set T, whose bits are its index."""
    table = table.copy()
    if precision.is_compiled and precision is not DOUBLE:
        recursion.subset_sums(table.reshape(len(table), -1), float(sign))
        return table
    for bit in range(len(table).bit_length() - 1):
        halves = table.reshape(len(table) >> (bit + 1), 2, -1)
        halves[:, 1] += sign * halves[:, 0]
    return table


def _alike_modes(matrix: Array) -> int:
    """Return 1 + the number of modes whose diagonal block and loops are as large as another's."""
    squares = np.abs(DOUBLE.array(matrix)) ** 2
    modes = matrix.shape[1] // 2
    diagonal = np.einsum("jajb->j", squares[:-1].reshape(modes, 2, modes, 2)) ** 0.5
    sizes = np.sort(diagonal + squares[-1].reshape(modes, 2).sum(axis=1))
    return 1 + int((np.diff(sizes) <= _ALIKE * sizes[1:]).sum())


def _partial_sums(
    arrays: tuple[Array, Array, Array], tabulated: int, seconds: float, resources: Resources
) -> tuple[Array, Array]:
    """Run `recursion.partial_sums` in tasks, and return its sums and squares as flat arrays."""
    counted = len(arrays[2]) - recursion.LANE_GROUPS
    fewest = 2 if resources.executor is None else EXECUTOR_PIECES
    wanted = max(seconds / TASK_SECONDS, fewest) if seconds > 1e-3 else 1
    task_bits = min(math.ceil(math.log2(wanted)), 16, counted)
    outer = max(task_bits, tabulated - recursion.LANE_GROUPS)
    count = 1 << (outer - task_bits)
    tasks = [(arrays, counted - outer, start, count) for start in range(0, 1 << outer, count)]
    sums, squares = zip(*run_tasks(_task, tasks, resources, seconds, unit="piece"))
    return np.concatenate(sums, axis=1).ravel(), np.hstack(squares).ravel()


def _task(
    arrays: tuple[Array, Array, Array], summed: int, start: int, count: int, _: Resources
) -> tuple[Array, Array]:
    sums, squares = np.zeros((BLOCK, count), arrays[0].dtype), np.zeros((BLOCK, count))
    recursion.partial_sums(*arrays, summed, start, sums, squares)
    return sums, squares
