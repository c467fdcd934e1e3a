"""Loop hafnians with repeated indices, each sent to the cheapest kernel that can take it."""

import math
from collections.abc import Callable
from functools import partial

import gmpy2
import numpy as np
from scipy.special import gammaln

from sf_ubs._checks import Array
from sf_ubs._numerics import structure
from sf_ubs._numerics.compilation import plain
from sf_ubs._numerics.hafnian import tables, walks
from sf_ubs._numerics.permanent import dispatch as permanents
from sf_ubs._numerics.precision import DOUBLE, Precision
from sf_ubs._numerics.resources import Resources
from sf_ubs._numerics.workers import run_tasks

# A hafnian that takes longer than this repays a look at its structure.
_LARGE_SECONDS = 8e-4
# Up to this many indices, the walks have too few states to be worth compiling for.
_UNCOMPILED_INDICES = 8
_TASK_SECONDS = 0.02

_Step = Callable[[Array, Array, Resources], Array]


def rough_states(patterns: Array) -> Array:
    """About how many states the walks have for each row of `patterns`."""
    total, most = np.log1p(patterns).sum(axis=-1), patterns.max(axis=-1, initial=0)
    largest = np.log1p(most)
    # Equal counts pair up. A count that outweighs all the others pairs with itself.
    alone = np.maximum(np.log1p(most // 2) - largest / 2, 0) * (2 * largest > total + 1e-9)
    return np.exp(np.minimum(total / 2 + alone, 600))


def rough_seconds(
    patterns: Array, batch: int = 1, has_loops: bool = False, precision: Precision = DOUBLE
) -> Array:
    """About how long each row of `patterns` takes, structure aside."""
    pairs = (patterns > 0).sum(axis=-1) / 2 + 1
    return tables.walk_seconds(rough_states(patterns), pairs, batch, has_loops, precision)


def loop_hafnians(
    matrices: Array, loops: Array, patterns: Array, precision: Precision, resources: Resources
) -> Array:
    """lhaf(A repeated by k, loops b) / √k! for each (A, b) in a batch and each row k of `patterns`.

    The result has shape (batch, patterns).
    """
    batch, precise = len(matrices), precision is not DOUBLE
    has_loops = bool((loops != 0).any())
    values = precision.zeros((batch, len(patterns)))
    wanted = np.ones(len(patterns), bool) if has_loops else patterns.sum(axis=1) % 2 == 0
    seconds = rough_seconds(patterns, batch, has_loops)
    tiny = batch <= 2 and len(patterns) <= 4 and patterns.sum() <= _UNCOMPILED_INDICES
    singly = wanted & (precise | tiny | (seconds > min(_LARGE_SECONDS * batch, 0.5)))
    together = np.flatnonzero(wanted & ~singly)
    total = float(seconds[together].sum())

    job = f"A loop hafnian of size {patterns.sum(axis=1).max(initial=0)}"
    job += f" for {len(patterns)} patterns" if len(patterns) > 1 else ""
    job += " in high precision" if precise else ""
    plans, chosen = [], np.flatnonzero(singly)
    for index in chosen[np.argsort(-seconds[chosen])]:
        steps, plan_seconds, memory = _plan(matrices, loops, patterns[index], precision, resources)
        plans.append((index, steps, plan_seconds))
        total += plan_seconds
        resources.require(job, total, memory)
    resources.require(job, total)

    if len(together):
        values[:, together] = _small(
            matrices, loops, patterns[together], seconds[together], resources
        )
    if not precise and len(plans) >= 4 and max(plan[2] for plan in plans) < 0.2:
        tasks = [(steps, matrices, loops) for _, steps, _ in plans]
        results = list(run_tasks(_product, tasks, resources, total, unit="pattern"))
    else:
        results = [_product(steps, matrices, loops, resources) for _, steps, _ in plans]
    for (index, _, _), result in zip(plans, results):
        values[:, index] = result
    return values


def plain_loop_hafnian(links: Array, loops: Array, resources: Resources) -> complex:
    """The loop hafnian of one matrix with a zero diagonal, each index taken once."""
    size = len(links)
    if (
        size > _UNCOMPILED_INDICES
        and size % 2 == 0
        and np.count_nonzero(links) == size * (size - 1)
    ):
        # Without zeros there is no structure to look for.
        return tables.last_entry(links, loops, np.ones(size // 2, np.int64), resources)
    return loop_hafnians(links[None], loops[None], np.ones((1, size), np.int64), DOUBLE, resources)[
        0, 0
    ]


def _small(
    matrices: Array, loops: Array, patterns: Array, seconds: Array, resources: Resources
) -> Array:
    """Many small hafnians, in compiled loops that each take a moment."""
    elapsed = np.cumsum(seconds)
    if elapsed[-1] < 2e-3 and (resources.executor is None or len(patterns) == 1):
        return _chunk(matrices, loops, patterns, resources).T
    task_seconds = min(_TASK_SECONDS, elapsed[-1] / 3.99)
    chunks = np.split(patterns, np.flatnonzero(np.diff(elapsed // task_seconds)) + 1)
    tasks = [(matrices, loops, chunk) for chunk in chunks]
    sizes = [len(chunk) for chunk in chunks]
    results = run_tasks(_chunk, tasks, resources, elapsed[-1], unit="pattern", sizes=sizes)
    return np.concatenate(list(results)).T


def _chunk(matrices: Array, loops: Array, patterns: Array, _: Resources) -> Array:
    values = np.empty((len(patterns), len(loops)), complex)
    walks.pattern_loop_hafnians(plain(matrices), plain(loops), plain(patterns), values)
    return values


def _product(
    steps: list[_Step] | None, matrices: Array, loops: Array, resources: Resources
) -> Array:
    value = np.full(len(matrices), 0 if steps is None else 1, matrices.dtype)
    with np.errstate(all="ignore"):
        for step in steps or []:
            value = value * step(matrices, loops, resources)
    return value


def _plan(
    matrices: Array, loops: Array, repeats: Array, precision: Precision, resources: Resources
) -> tuple[list[_Step] | None, float, float]:
    """The factors of one hafnian (None if it vanishes), and their estimated seconds and bytes."""
    batch, precise, looped = len(matrices), precision is not DOUBLE, (loops != 0).any(axis=0)
    factors: list[structure.Factor] | None = [structure.Factor(np.flatnonzero(repeats), None)]
    if repeats.sum() > 8:
        factors = structure.factorise((matrices != 0).any(axis=0), looped, repeats)
    if factors is None:
        return None, 0.0, 0.0
    steps: list[_Step] = []
    total, memory = 0.0, 0.0
    for indices, side in factors:
        if not len(indices):
            continue
        own = repeats[indices]
        places, counts, _ = walks.pair_up.py_func(own)
        order = np.argsort(counts, kind="stable")
        places = np.append(indices, -1)[places.reshape(-1, 2)[order].ravel()]
        counts = counts[order]
        has_loops = bool(looped[indices].any() or own.sum() % 2)
        if precise:
            seconds, needed = tables.table_seconds(counts, 0, batch, has_loops, precision), 0.0
        else:
            _, _, seconds, needed = tables.split_plan(counts, has_loops, resources)
            seconds *= batch
        step: _Step = partial(_walked, places, counts, own, precision)
        if side is not None and not precise:
            glynn_seconds = batch * (permanents.permanent_seconds(int(own[~side].sum())) + 3e-4)
            if glynn_seconds < seconds:
                step, seconds, needed = (
                    partial(_one_sided, indices, own, side, step),
                    glynn_seconds,
                    0.0,
                )
        steps.append(step)
        total, memory = total + seconds, max(memory, needed)
    return steps, total, memory


def factorial_ratio(above: Array, below: Array, precision: Precision) -> Array:
    """∏ above! / √∏ below!, as an array of one number."""
    with gmpy2.context(precision=precision.bits + 16):
        top, bottom = (math.prod(map(gmpy2.factorial, each.tolist())) for each in (above, below))
        ratio = np.array([top / gmpy2.sqrt(bottom)], object)
    return precision.array(ratio)


def _walked(
    places: Array,
    counts: Array,
    repeats: Array,
    precision: Precision,
    matrices: Array,
    loops: Array,
    resources: Resources,
) -> Array:
    padding = places < 0
    matrices, loops = matrices[:, places[:, None], places], loops[:, places]
    matrices[:, padding], matrices[:, :, padding], loops[:, padding] = 0, 0, 1
    factor = factorial_ratio(counts, repeats, precision)
    if precision is not DOUBLE or tables.state_count(counts) <= tables.UNCOMPILED_STATES:
        return factor * tables.walk_tables(matrices, loops, counts, 0, precision, resources)[:, -1]
    return factor * [tables.last_entry(*pair, counts, resources) for pair in zip(matrices, loops)]


def _one_sided(
    indices: Array,
    repeats: Array,
    side: Array,
    walked: _Step,
    matrices: Array,
    loops: Array,
    resources: Resources,
) -> Array:
    """A factor in which `side` has no links within itself: a permanent, or nearly one."""
    columns, rows = (np.repeat(indices[half], repeats[half]) for half in (side, ~side))
    values = []
    for matrix in matrices:
        A, B = matrix[np.ix_(rows, columns)], matrix[np.ix_(rows, rows)]
        square = len(rows) == len(columns)
        values.append(
            permanents.permanent(A, resources)
            if square
            else permanents.glynn_hafnian(A, B, resources)
        )
    if None in values:
        return walked(matrices, loops, resources)
    return np.array(values) * math.exp(-gammaln(repeats + 1).sum() / 2)
