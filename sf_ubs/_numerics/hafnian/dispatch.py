"""Loop hafnians with repeated indices, each sent to the cheapest kernel that can take it."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import gmpy2
import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra import structure
from sf_ubs._numerics.compiled.compilation import plain
from sf_ubs._numerics.hafnian import reference, tables, walks
from sf_ubs._numerics.permanent import dispatch as permanents
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.packed import worth_packing
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import run_tasks

# A hafnian that takes longer than this repays a look at its structure.
_LARGE_SECONDS = 8e-4
# Up to this many indices, a hafnian has too few terms to be worth compiling for.
_UNCOMPILED_INDICES = 8
_TASK_SECONDS = 0.02


class _Batch(NamedTuple):
    """Matrices and loops. A single matrix may serve all the loop vectors."""

    matrices: Array
    loops: Array
    precision: Precision

    def rows(self, chosen: slice) -> "_Batch":
        matrices = self.matrices if len(self.matrices) == 1 else self.matrices[chosen]
        return _Batch(matrices, self.loops[chosen], self.precision)

    def spread(self) -> Array:
        """A matrix for each loop vector."""
        return np.broadcast_to(self.matrices, (len(self.loops), *self.matrices.shape[1:]))


_Factor = Callable[[_Batch, Resources], Array]


def rough_states(patterns: Array) -> Array:
    """About how many states the walks have for each row of `patterns`."""
    total, most = np.log1p(patterns).sum(axis=-1), patterns.max(axis=-1, initial=0)
    largest = np.log1p(most)
    # Equal counts pair up. A count that outweighs all the others pairs with itself.
    alone = np.maximum(np.log1p(most // 2) - largest / 2, 0) * (2 * largest > total + 1e-9)
    return np.exp(np.minimum(total / 2 + alone, 600))


def rough_seconds(
    patterns: Array, batch: float = 1, has_loops: bool = False, precision: Precision = DOUBLE
) -> Array:
    """About how long each row of `patterns` takes, structure aside."""
    pairs = (patterns > 0).sum(axis=-1) / 2 + 1
    return tables.walk_seconds(rough_states(patterns), pairs, batch, has_loops, precision)


def loop_hafnians(
    matrices: Array, loops: Array, patterns: Array, precision: Precision, resources: Resources
) -> Array:
    """lhaf(A repeated by k, loops b) / √k! for each (A, b) in a batch and each row k of `patterns`.

    The result has shape (batch, patterns). A single matrix may serve all the loop vectors.
    """
    count, has_loops = len(loops), bool(precision.is_nonzero(loops).any())
    is_tiny = count <= 2 and 0 < len(patterns) <= 4 and patterns.sum() <= _UNCOMPILED_INDICES
    if is_tiny and precision is DOUBLE:
        return np.stack([reference.by_definition(matrices, loops, row) for row in patterns], axis=1)
    wanted = np.ones(len(patterns), bool) if has_loops else patterns.sum(axis=1) % 2 == 0
    seconds = rough_seconds(patterns, count, has_loops, precision)
    if not precision.is_compiled:
        waves = tables.WAVE_SECONDS * (patterns.sum(axis=1) * (patterns > 0).sum(axis=1)) / 4
        packed = worth_packing(precision, (seconds + waves)[wanted].sum())
        if packed is not precision:
            arrays = packed.array(matrices), packed.array(loops)
            return packed.unpacked(loop_hafnians(*arrays, patterns, packed, resources))
    singly = wanted & ((not precision.is_compiled) | (seconds > _LARGE_SECONDS * min(count, 4)))
    together = np.flatnonzero(wanted & ~singly)
    batch, total = _Batch(matrices, loops, precision), float(seconds[together].sum())

    job = f"A loop hafnian of size {patterns.sum(axis=1).max(initial=0)}"
    job += f" for {len(patterns)} patterns" if len(patterns) > 1 else ""
    job += " in high precision" if precision is not DOUBLE else ""
    plans, chosen = [], np.flatnonzero(singly)
    for index in chosen[np.argsort(-seconds[chosen])]:
        factors, own_seconds, memory = _factors(batch, patterns[index], resources)
        if factors is not None:
            plans.append((index, factors, own_seconds))
        total += own_seconds
        resources.require(job, total, memory)
    resources.require(job, total)

    values = precision.zeros((count, len(patterns)))
    if len(together):
        values[:, together] = _small(batch, patterns[together], seconds[together], resources)
    if precision.is_compiled and len(plans) >= 4 and max(plan[2] for plan in plans) < 0.2:
        tasks = [(factors, batch) for _, factors, _ in plans]
        results = list(run_tasks(_product, tasks, resources, total, unit="pattern"))
    else:
        results = [_product(factors, batch, resources) for _, factors, _ in plans]
    for (index, _, _), result in zip(plans, results):
        values[:, index] = result
    return values


def plain_loop_hafnian(links: Array, loops: Array, resources: Resources) -> complex:
    """The loop hafnian of one matrix with a zero diagonal, each index taken once."""
    size = len(links)
    is_dense = np.count_nonzero(links) == size * (size - 1)
    if size > _UNCOMPILED_INDICES and size % 2 == 0 and is_dense:
        # Without zeros there is no structure to look for.
        return tables.last_entry(links, loops, np.ones(size // 2, np.int64), DOUBLE, resources)[0]
    once = np.ones((1, size), np.int64)
    return loop_hafnians(links[None], loops[None], once, DOUBLE, resources)[0, 0]


def _small(batch: _Batch, patterns: Array, seconds: Array, resources: Resources) -> Array:
    """Many small hafnians, in compiled loops that each take a moment."""
    elapsed, count = np.cumsum(seconds), len(batch.loops)
    if elapsed[-1] < 2e-3 and (resources.executor is None or len(patterns) == 1):
        return _chunk(batch, patterns, resources).T
    task_seconds = min(_TASK_SECONDS, elapsed[-1] / 3.99)
    if count > len(patterns):
        step = math.ceil(count * task_seconds / elapsed[-1])
        tasks = [
            (batch.rows(slice(start, start + step)), patterns) for start in range(0, count, step)
        ]
        return np.hstack(list(run_tasks(_chunk, tasks, resources, elapsed[-1], unit="piece"))).T
    chunks = np.split(patterns, np.flatnonzero(np.diff(elapsed // task_seconds)) + 1)
    tasks, sizes = [(batch, chunk) for chunk in chunks], [len(chunk) for chunk in chunks]
    results = run_tasks(_chunk, tasks, resources, elapsed[-1], unit="pattern", sizes=sizes)
    return np.concatenate(list(results)).T


def _chunk(batch: _Batch, patterns: Array, _: Resources) -> Array:
    values = batch.precision.zeros((len(patterns), len(batch.loops)))
    walks.pattern_loop_hafnians(plain(batch.matrices), plain(batch.loops), plain(patterns), values)
    return values


def _product(factors: list[_Factor], batch: _Batch, resources: Resources) -> Array:
    value = batch.precision.array(np.ones(len(batch.loops)))
    with np.errstate(all="ignore"):
        for factor in factors:
            value = batch.precision.product(value, factor(batch, resources))
    return value


def _factors(
    batch: _Batch, repeats: Array, resources: Resources
) -> tuple[list[_Factor] | None, float, float]:
    """The factors of one hafnian (None if it vanishes), and their estimated seconds and bytes."""
    count, precision = len(batch.loops), batch.precision
    looped, linked = (
        np.asarray(precision.is_nonzero(each).any(axis=0)) for each in (batch.loops, batch.matrices)
    )
    blocks: list[structure.Block] | None = [structure.Block(np.flatnonzero(repeats), None)]
    if repeats.sum() > 8:
        blocks = structure.blocks(linked, looped, repeats)
    if blocks is None:
        return None, 0.0, 0.0
    factors: list[_Factor] = []
    total, memory = 0.0, 0.0
    for indices, side in blocks:
        if not len(indices):
            continue
        own = repeats[indices]
        places, counts = walks.pair_up.py_func(own)
        order = np.argsort(counts, kind="stable")
        places, counts = np.append(indices, -1)[places.reshape(-1, 2)[order].ravel()], counts[order]
        has_loops = bool(looped[indices].any() or own.sum() % 2)
        seconds, needed = tables.table_seconds(counts, 0, count, has_loops, precision), 0.0
        factor: _Factor = partial(_walked, places, counts, own)
        if precision.is_compiled:
            _, _, each, needed = tables.split_plan(counts, has_loops, precision, resources)
            seconds = each * count
            if count > 1 and each < _TASK_SECONDS and needed < 1e8:
                pattern = np.where(np.isin(np.arange(len(repeats)), indices), repeats, 0)
                factor = partial(_many_small, pattern, seconds)
        offers = [(seconds, needed, factor)]
        if side is not None and precision is DOUBLE:
            seconds = count * (permanents.permanent_seconds(int(own[~side].sum())) + 3e-4)
            offers.append((seconds, 0.0, partial(_one_sided, indices, own, side, factor)))
        is_square = side is not None and 2 * own[side].sum() == own.sum()
        # Only a sum with a twin may go without the check that the kernel above makes of itself.
        has_twin = precision is not DOUBLE or count > 1 or own.max() > 1
        for half in (side, ~side) if side is not None and is_square and has_twin else ():
            if precision.is_compiled:
                seconds = permanents.repeated_seconds(own[half], count, precision) + 3e-4
                offers.append((seconds, 0.0, partial(_bipartite, indices, own, half)))
        seconds, needed, factor = min(offers, key=lambda offer: offer[0])
        factors.append(factor)
        total, memory = total + seconds, max(memory, needed)
    return factors, total, memory


def factorial_ratio(above: Array, below: Array, precision: Precision) -> Array:
    """∏ above! / √∏ below!, as an array of one number."""
    with gmpy2.context(precision=precision.bits + 16):
        top, bottom = (math.prod(map(gmpy2.factorial, each.tolist())) for each in (above, below))
        ratio = np.array([top / gmpy2.sqrt(bottom)], object)
    return precision.array(ratio)


def _many_small(pattern: Array, seconds: float, batch: _Batch, resources: Resources) -> Array:
    return _small(batch, pattern[None], np.array([seconds]), resources)[:, 0]


def paired_matrices(
    matrices: Array, loops: Array, places: Array, precision: Precision
) -> tuple[Array, Array]:
    """Each matrix and its loops on the indices `places`, where −1 is a loop of weight 1."""
    spread = np.broadcast_to(matrices, (len(loops), *matrices.shape[1:]))
    matrices, loops = spread[:, places[:, None], places], loops[:, places]
    if (padding := places < 0).any():
        zero, one = precision.array([[0], [1]])
        matrices[:, padding], matrices[:, :, padding], loops[:, padding] = zero, zero, one
    return matrices, loops


def _walked(
    places: Array, counts: Array, repeats: Array, batch: _Batch, resources: Resources
) -> Array:
    precision = batch.precision
    matrices, loops = paired_matrices(batch.matrices, batch.loops, places, precision)
    if not precision.is_compiled or tables.state_count(counts) <= tables.UNCOMPILED_STATES:
        values = tables.walk_tables(matrices, loops, counts, 0, precision, resources)[:, -1]
    else:
        pairs = zip(matrices, loops)
        values = np.concatenate(
            [tables.last_entry(*pair, counts, precision, resources) for pair in pairs]
        )
    return precision.product(factorial_ratio(counts, repeats, precision), values)


def _bipartite(
    indices: Array, repeats: Array, side: Array, batch: _Batch, resources: Resources
) -> Array:
    """A factor whose links all run between `side` and the rest: a permanent."""
    precision, columns = batch.precision, indices[~side].repeat(repeats[~side])
    matrices = batch.spread()[:, indices[side, None], columns]
    values = permanents.repeated_permanents(matrices, repeats[side], precision, resources)
    return precision.product(factorial_ratio(repeats[:0], repeats, precision), values)


def _one_sided(
    indices: Array,
    repeats: Array,
    side: Array,
    walked: _Factor,
    batch: _Batch,
    resources: Resources,
) -> Array:
    """A factor in which `side` has no links within itself: a permanent, or nearly one."""
    columns, rows = (np.repeat(indices[half], repeats[half]) for half in (side, ~side))
    values = []
    for matrix in batch.spread():
        A, B = matrix[np.ix_(rows, columns)], matrix[np.ix_(rows, rows)]
        square = len(rows) == len(columns)
        values.append(
            permanents.permanent(A, resources)
            if square
            else permanents.glynn_hafnian(A, B, resources)
        )
    if None in values:
        return walked(batch, resources)
    return np.array(values) * factorial_ratio(repeats[:0], repeats, DOUBLE)
