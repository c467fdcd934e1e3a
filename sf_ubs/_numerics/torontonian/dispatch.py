"""The click sums of one Gaussian, with their errors, on the workers and in any precision."""

import math

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled.compilation import plain
from sf_ubs._numerics.compiled.lanes import BLOCK
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import Estimate
from sf_ubs._numerics.precision.packed import packed_precision
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import run_tasks
from sf_ubs._numerics.torontonian import recursion, reference
from sf_ubs._numerics.torontonian.subsets import subset_sums

# One term in double precision, without loops.
_TERM_SECONDS = 2e-9
_TASK_SECONDS = 0.05
_EXECUTOR_PIECES = 8
# Up to these many modes NumPy and gmpy2 are quick, so small circuits never wait for the compiler.
_MODES_IN_NUMPY, _MODES_IN_GMPY2 = 9, 5
# Independent rounding errors stay below this many times the root of their summed squares.
_SAFETY = 2.0
# Modes that agree this closely have terms that are rounded alike, so that their errors add up.
_ALIKE = 1e-7
# That begins to show when more than this many of them click.
_FEW_ALIKE = 4


def kernel_precision(sizes: Array, precision: Precision) -> Precision:
    """The precision in which to hand over the matrix of groups of these `sizes`."""
    is_large = len(sizes) > _MODES_IN_GMPY2 - (sizes.max(initial=1) > 1)
    return packed_precision(precision) if is_large else precision


def _is_compiled(sizes: Array, precision: Precision) -> bool:
    return len(sizes) > _MODES_IN_NUMPY if precision is DOUBLE else precision.is_compiled


def cost(
    sizes: Array, tabulated: int, has_loops: bool, precision: Precision
) -> tuple[float, float]:
    """The estimated seconds and bytes of `click_sums`."""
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
    """O, and below it γ, for the Bargmann form (A, b, Z)."""
    if precision is DOUBLE or not precision.is_compiled:
        return precision.array(reference.real_matrix(A, b, Z, precision))
    matrix = precision.zeros((2 * len(b) + 1, 2 * len(b)))
    recursion.real_matrix(plain(A), plain(b), plain(Z), matrix)
    return matrix


def click_sums(
    matrix: Array,
    sizes: Array,
    boosts: Array,
    tabulated: int,
    precision: Precision,
    resources: Resources,
) -> Estimate:
    """Σ (−1)^|T − S| exp(γ_S (1 − O_S)⁻¹ γ_S) / √det(1 − O_S) over the subsets S of each set T.

    `matrix` is O with γ below it. The sets are of groups, which have `sizes` modes each, and a
    group in S multiplies its term by 1 + its entry of `boosts`. Each T holds the first groups, and
    any of the last `tabulated`: the index of its result has their bits, the last one's highest.
    """
    groups, has_loops = len(sizes), bool(precision.is_nonzero(matrix[-1]).any())
    seconds, memory = cost(sizes, tabulated, has_loops, precision)
    job = f"A sum over {2.0 ** min(groups, 900):.4g} click terms"
    resources.require(job + " in high precision" * (precision is not DOUBLE), seconds, memory)
    if _is_compiled(sizes, precision):
        arrays = plain(matrix), np.cumsum([0, *sizes]), plain(boosts)
        sums, squares = _partial_sums(arrays, tabulated, seconds, resources)
    else:
        sums, rounded = reference.terms(matrix, sizes, boosts, precision, resources)
        squares = rounded * rounded
    step = len(sums) >> tabulated
    values = subset_sums(sums, -1, precision)[step - 1 :: step]
    errors = subset_sums(squares, 1)[step - 1 :: step] ** 0.5 * (_SAFETY * precision.rounding)
    if groups > _FEW_ALIKE and (alike := _alike_modes(precision.rounded(matrix))) > _FEW_ALIKE:
        clicks = np.bitwise_count(np.arange(len(errors))) + float(groups - tabulated)
        errors = errors * 2 ** ((np.clip(clicks, _FEW_ALIKE, alike) - _FEW_ALIKE) / 2)
    return Estimate(values, errors, needs_twin=False, precision=precision)


def _alike_modes(matrix: Array) -> int:
    """One more than the number of modes whose own light is that of another."""
    squares, modes = np.abs(DOUBLE.array(matrix)) ** 2, matrix.shape[1] // 2
    own = np.einsum("jajb->j", squares[:-1].reshape(modes, 2, modes, 2)) ** 0.5
    sizes = np.sort(own + squares[-1].reshape(modes, 2).sum(axis=1))
    return 1 + int((np.diff(sizes) <= _ALIKE * sizes[1:]).sum())


def _partial_sums(
    arrays: tuple[Array, Array, Array], tabulated: int, seconds: float, resources: Resources
) -> tuple[Array, Array]:
    """The terms of the last groups' sets, with the other groups summed over, in tasks."""
    counted = len(arrays[2]) - recursion.LANE_GROUPS
    wanted = max(seconds / _TASK_SECONDS, 2 * (seconds > 1e-3), 1)
    if resources.executor is not None and seconds > 1e-3:
        wanted = max(wanted, _EXECUTOR_PIECES)
    task_bits = min(math.ceil(math.log2(wanted)), 16, counted)
    outer = max(task_bits, tabulated - recursion.LANE_GROUPS)
    each = 1 << (outer - task_bits)
    tasks = [(arrays, counted - outer, start, each) for start in range(0, 1 << outer, each)]
    sums, squares = zip(*run_tasks(_task, tasks, resources, seconds, unit="piece"))
    return np.concatenate(sums, axis=1).ravel(), np.hstack(squares).ravel()


def _task(
    arrays: tuple[Array, Array, Array], summed: int, start: int, count: int, _: Resources
) -> tuple[Array, Array]:
    sums, squares = np.zeros((BLOCK, count), arrays[0].dtype), np.zeros((BLOCK, count))
    recursion.partial_sums(*arrays, summed, start, sums, squares)
    return sums, squares
