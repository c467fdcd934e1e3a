"""Loop hafnians with repeated indices, each sent to the cheapest kernel that can take it."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import gmpy2
import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra import structure
from sf_ubs._numerics.compiled.compilation import plain
from sf_ubs._numerics.hafnian import reference, tables, walks
from sf_ubs._numerics.hafnian.tables import Batch
from sf_ubs._numerics.permanent import dispatch as permanents
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.packed import worth_packing
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import SPLIT_BATCH_SECONDS, run_tasks

# A hafnian that takes longer than this repays a look at its structure.
_LARGE_SECONDS = 8e-4
# Up to this many indices, a hafnian has too few terms to be worth compiling for.
_UNCOMPILED_INDICES = 8
# Small hafnians run in one compiled loop, which cannot be stopped, for about this long at a time.
_CHUNK_SECONDS = 0.02
# Scaling and checking a permanent takes this long.
_SCALING_SECONDS = 3e-4

# This computes the loop hafnian of one independent block, for each member of a batch.
_Factor = Callable[[Batch, Resources], Array]


def rough_states(patterns: Array) -> Array:
    """Estimate how many states the walks have for each row of `patterns`."""
    total = np.log1p(patterns).sum(axis=-1)
    most = patterns.max(axis=-1, initial=0)
    largest = np.log1p(most)
    # Equal counts pair up. A count that outweighs all the others pairs with itself.
    alone = np.maximum(np.log1p(most // 2) - largest / 2, 0) * (2 * largest > total + 1e-9)
    return np.exp(np.minimum(total / 2 + alone, 600))


def rough_seconds(
    patterns: Array, batch: float = 1, has_loops: bool = False, precision: Precision = DOUBLE
) -> Array:
    """Estimate the time of `loop_hafnians` for each row of `patterns`, ignoring any structure."""
    pairs = (patterns > 0).sum(axis=-1) / 2 + 1
    return tables.walk_seconds(rough_states(patterns), pairs, batch, has_loops, precision)


def loop_hafnians(
    matrices: Array, loops: Array, patterns: Array, precision: Precision, resources: Resources
) -> Array:
    """Return lhaf(A repeated by k, loops b) / √k! for each (A, b) and each row k of `patterns`.

    The result has shape (batch, patterns). A single matrix may serve all the loop vectors.
    """
    batch, count = Batch(matrices, loops, precision), len(loops)
    is_tiny = count <= 2 and 0 < len(patterns) <= 4 and patterns.sum() <= _UNCOMPILED_INDICES
    if is_tiny and precision is DOUBLE:
        return np.stack([reference.by_definition(matrices, loops, row) for row in patterns], axis=1)
    has_loops = batch.has_loops
    wanted = np.ones(len(patterns), bool) if has_loops else patterns.sum(axis=1) % 2 == 0
    seconds = rough_seconds(patterns, count, has_loops, precision)
    if not precision.is_compiled:
        waves = tables.WAVE_SECONDS * (patterns.sum(axis=1) * (patterns > 0).sum(axis=1)) / 4
        packed = worth_packing(precision, (seconds + waves)[wanted].sum())
        if packed is not precision:
            arrays = packed.array(matrices), packed.array(loops)
            return packed.unpacked(loop_hafnians(*arrays, patterns, packed, resources))
    # Large hafnians are searched for structure one by one, and small ones share a compiled loop.
    singly = wanted & ((not precision.is_compiled) | (seconds > _LARGE_SECONDS * min(count, 4)))
    together = np.flatnonzero(wanted & ~singly)
    total = float(seconds[together].sum())

    job = f"A loop hafnian of size {patterns.sum(axis=1).max(initial=0)}"
    job += f" for {len(patterns)} patterns" if len(patterns) > 1 else ""
    job = precision.job_name(job)
    chosen = np.flatnonzero(singly)
    plans = []
    for index in chosen[np.argsort(-seconds[chosen])]:
        factors, pattern_seconds, memory = _factors(batch, patterns[index], resources)
        if factors is not None:
            plans.append((index, factors, pattern_seconds))
        total += pattern_seconds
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
    """Return the loop hafnian of one matrix with a zero diagonal, each index taken once."""
    size = len(links)
    is_dense = np.count_nonzero(links) == size * (size - 1)
    if size > _UNCOMPILED_INDICES and size % 2 == 0 and is_dense:
        # Without zeros there is no structure to look for.
        single = Batch(links[None], loops[None], DOUBLE)
        return tables.last_entry(single, np.ones(size // 2, np.int64), resources)[0]
    once = np.ones((1, size), np.int64)
    return loop_hafnians(links[None], loops[None], once, DOUBLE, resources)[0, 0]


def _small(batch: Batch, patterns: Array, seconds: Array, resources: Resources) -> Array:
    """Compute many small `loop_hafnians`, which take `seconds` for each pattern, in brief tasks."""
    elapsed = np.cumsum(seconds)
    count = len(batch.loops)
    if elapsed[-1] < SPLIT_BATCH_SECONDS and (resources.executor is None or len(patterns) == 1):
        return _chunk(batch, patterns, resources).T
    task_seconds = min(_CHUNK_SECONDS, elapsed[-1] / 3.99)
    if count > len(patterns):
        step = math.ceil(count * task_seconds / elapsed[-1])
        tasks = [(piece, patterns) for piece in batch.split(step)]
        return np.hstack(list(run_tasks(_chunk, tasks, resources, elapsed[-1], unit="piece"))).T
    chunks = np.split(patterns, np.flatnonzero(np.diff(elapsed // task_seconds)) + 1)
    tasks = [(batch, chunk) for chunk in chunks]
    sizes = [len(chunk) for chunk in chunks]
    results = run_tasks(_chunk, tasks, resources, elapsed[-1], unit="pattern", sizes=sizes)
    return np.concatenate(list(results)).T


def _chunk(batch: Batch, patterns: Array, _: Resources) -> Array:
    values = batch.precision.zeros((len(patterns), len(batch.loops)))
    walks.pattern_loop_hafnians(plain(batch.matrices), plain(batch.loops), plain(patterns), values)
    return values


def _product(factors: list[_Factor], batch: Batch, resources: Resources) -> Array:
    value = batch.precision.array(np.ones(len(batch.loops)))
    with np.errstate(all="ignore"):
        for factor in factors:
            value = batch.precision.product(value, factor(batch, resources))
    return value


def _factors(
    batch: Batch, repeats: Array, resources: Resources
) -> tuple[list[_Factor] | None, float, float]:
    """Return the factors of one hafnian (None if it vanishes), and their seconds and bytes."""
    looped = np.asarray(batch.precision.is_nonzero(batch.loops).any(axis=0))
    blocks: list[structure.Block] | None = [structure.Block(np.flatnonzero(repeats), None)]
    if repeats.sum() > _UNCOMPILED_INDICES:
        linked = np.asarray(batch.precision.is_nonzero(batch.matrices).any(axis=0))
        blocks = structure.blocks(linked, looped, repeats)
    if blocks is None:
        return None, 0.0, 0.0
    factors, total, memory = [], 0.0, 0.0
    for block in blocks:
        if len(block.indices):
            offers = _offers(batch, block, repeats, looped, resources)
            factor, seconds, needed = min(offers, key=lambda offer: offer[1])
            factors.append(factor)
            total, memory = total + seconds, max(memory, needed)
    return factors, total, memory


def _offers(
    batch: Batch, block: structure.Block, pattern: Array, looped: Array, resources: Resources
) -> Iterator[tuple[_Factor, float, float]]:
    """Yield each way to the loop hafnian of `block`, with its estimated seconds and bytes."""
    count, precision = len(batch.loops), batch.precision
    indices, side = block
    repeats = pattern[indices]
    places, counts = walks.pair_up.py_func(repeats)
    order = np.argsort(counts, kind="stable")
    places, counts = np.append(indices, -1)[places.reshape(-1, 2)[order].ravel()], counts[order]
    has_loops = bool(looped[indices].any() or repeats.sum() % 2)
    walked: _Factor = partial(_walked, places, counts, repeats)
    if not precision.is_compiled:
        yield walked, tables.table_seconds(counts, 0, count, has_loops, precision), 0.0
        return
    _, _, seconds, memory = tables.split_plan(counts, has_loops, precision, resources)
    if count > 1 and seconds < _CHUNK_SECONDS and memory < 1e8:
        alone = np.where(np.isin(np.arange(len(pattern)), indices), pattern, 0)
        walked = partial(_many_small, alone, seconds * count)
    yield walked, seconds * count, memory
    if side is not None and precision is DOUBLE:
        seconds = permanents.permanent_seconds(int(repeats[~side].sum())) + _SCALING_SECONDS
        yield partial(_one_sided, indices, repeats, side, walked), count * seconds, 0.0
    # `_bipartite` does not check its own error, so it serves only sums that get a second run.
    has_second_run = precision is not DOUBLE or count > 1 or repeats.max() > 1
    if side is not None and has_second_run and 2 * repeats[side].sum() == repeats.sum():
        for half in (side, ~side):
            seconds = permanents.repeated_seconds(repeats[half], count, precision)
            yield partial(_bipartite, indices, repeats, half), seconds + _SCALING_SECONDS, 0.0


def factorial_ratio(above: Array, below: Array, precision: Precision) -> Array:
    """Return ∏ above! / √∏ below!, as an array of one number."""
    with gmpy2.context(precision=precision.bits + 16):
        top, bottom = (math.prod(map(gmpy2.factorial, row.tolist())) for row in (above, below))
        ratio = np.array([top / gmpy2.sqrt(bottom)], object)
    return precision.array(ratio)


def _many_small(pattern: Array, seconds: float, batch: Batch, resources: Resources) -> Array:
    return _small(batch, pattern[None], np.array([seconds]), resources)[:, 0]


def _walked(
    places: Array, counts: Array, repeats: Array, batch: Batch, resources: Resources
) -> Array:
    """Compute a factor by the walks, over the pairs of indices `places` with these `counts`."""
    A, b, precision = paired = batch.restricted(places)
    if not precision.is_compiled or tables.state_count(counts) <= tables.UNCOMPILED_STATES:
        values = tables.walk_tables(A, b, counts, 0, precision, resources)[:, -1]
    else:
        entries = [tables.last_entry(single, counts, resources) for single in paired.split(1)]
        values = np.concatenate(entries)
    return precision.product(factorial_ratio(counts, repeats, precision), values)


def _bipartite(
    indices: Array, repeats: Array, side: Array, batch: Batch, resources: Resources
) -> Array:
    """Compute a factor whose links all run between `side` and the other indices, as a permanent."""
    precision = batch.precision
    matrices = batch.spread()[:, indices[side, None], indices[~side].repeat(repeats[~side])]
    values = permanents.repeated_permanents(matrices, repeats[side], precision, resources)
    return precision.product(factorial_ratio(repeats[:0], repeats, precision), values)


def _one_sided(
    indices: Array, repeats: Array, side: Array, walked: _Factor, batch: Batch, resources: Resources
) -> Array:
    """Compute a factor with no links within `side` by Glynn's sum, or else leave it to `walked`."""
    columns, rows = (np.repeat(indices[half], repeats[half]) for half in (side, ~side))
    values: list[complex | None] = []
    for matrix in batch.spread():
        A = matrix[np.ix_(rows, columns)]
        if len(rows) == len(columns):
            values.append(permanents.permanent(A, resources))
        else:
            values.append(permanents.glynn_hafnian(A, matrix[np.ix_(rows, rows)], resources))
    if None in values:
        return walked(batch, resources)
    return np.array(values) * factorial_ratio(repeats[:0], repeats, DOUBLE)
