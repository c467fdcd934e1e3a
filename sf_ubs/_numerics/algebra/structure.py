"""What exact zeros, repeats and scales of an array let a calculation leave out."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array


def components(linked: Array) -> list[Array]:
    """The connected sets of a graph, given as a symmetric boolean matrix."""
    unseen = np.ones(len(linked), bool)
    found = []
    for start in range(len(linked)):
        if unseen[start]:
            found.append(np.sort(np.concatenate(_layers(linked, start, unseen))))
    return found


def _layers(linked: Array, start: int, unseen: Array) -> list[Array]:
    """The vertices at distance 0, 1, 2, ... from `start`, which are struck from `unseen`."""
    layers = []
    layer = np.array([start])
    while len(layer):
        layers.append(layer)
        unseen[layer] = False
        layer = np.flatnonzero(linked[layer].any(axis=0) & unseen)
    return layers


class Block(NamedTuple):
    """Indices that match only among themselves."""

    indices: Array
    # A mask of indices that must all match outside it, if no loop can take part; otherwise None.
    side: Array | None


def blocks(linked: Array, looped: Array, repeats: Array) -> list[Block] | None:
    """Independent blocks of a loop hafnian with this zero pattern, or None if it must vanish."""
    used = np.flatnonzero(repeats)
    linked = linked[np.ix_(used, used)]
    single = np.flatnonzero(repeats[used] == 1)
    linked[single, single] = False
    found = []
    for members in components(linked):
        indices = used[members]
        counts, loops = repeats[indices], looped[indices]
        side = _unlinked_set(linked[np.ix_(members, members)], loops, counts)
        excess = 2 * counts[side].sum() - counts.sum()
        if excess > 0 or (counts.sum() % 2 and not loops.any()):
            return None
        found.append(
            Block(indices, side if excess == 0 or (side.any() and not loops.any()) else None)
        )
    return found


def _unlinked_set(linked: Array, looped: Array, counts: Array) -> Array:
    """A heavy set of indices without loops or links among them: each needs a partner outside."""
    free = ~looped & ~linked.diagonal()
    if not free.any() or linked.sum() >= len(linked) * (len(linked) - 1) > 2:
        return np.zeros(len(linked), bool)
    layers = _layers(linked, 0, np.ones(len(linked), bool))
    even = np.zeros(len(linked), bool)
    even[np.concatenate(layers[::2])] = True
    # Squeezed photons are not bipartite, but their inputs are the indices with the fewest links.
    sparse = np.zeros(len(linked), bool)
    blocked = ~free
    for index in np.argsort(linked @ counts, kind="stable"):
        if not blocked[index]:
            sparse[index] = True
            blocked = blocked | linked[index]
    sides = [side for side in (even & free, ~even & free) if not linked[np.ix_(side, side)].any()]
    return max([sparse, *sides], key=lambda side: counts[side].sum())


def balancing_exponents(matrix: Array, loops: Array) -> Array:
    """Powers of two e for which the largest of 2^(e_i + e_j) |A_ij| and 2^e_i |b_i| is near 1."""
    with np.errstate(divide="ignore"):
        sizes, loop_sizes = np.log2(np.abs(matrix)), np.log2(np.abs(loops))
    exponents = np.zeros(len(matrix))
    for _ in range(50):
        largest = np.maximum((sizes + exponents).max(axis=1), loop_sizes) + exponents
        largest[np.isinf(largest)] = 0
        if np.abs(largest).max() < 1:
            break
        exponents -= largest / 2
    return np.round(exponents).astype(np.int64)


def times_power_of_two(values: Array | complex, exponents: Array | int) -> Array:
    """`values` times 2^`exponents`, exactly. They are complex doubles, or packed."""
    values = np.asarray(values)
    values = values if values.dtype.kind == "S" else values.astype(complex)
    floats = np.ascontiguousarray(values[..., None]).view(float)
    return np.ldexp(floats, np.asarray(exponents)[..., None]).view(values.dtype)[..., 0]


def ways_to_share(photons: int, modes: int) -> Array:
    """Every way to share out the photons among the modes, in descending order."""
    if modes == 1:
        return np.array([[photons]])
    slots = photons + modes - 1
    # Stars and bars: the gaps between the bars are the counts.
    places = itertools.chain.from_iterable(itertools.combinations(range(slots), modes - 1))
    bars = np.fromiter(places, np.int64).reshape(-1, modes - 1)
    return np.diff(bars, axis=1, prepend=-1, append=slots)[::-1] - 1


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows of counts, and where each row went. Integers sort far faster than rows."""
    sizes = (rows.max(axis=0, initial=0) + 1).tolist()
    if math.prod(sizes) < 2**62:
        keys = rows @ np.cumprod([1, *sizes[:0:-1]])[::-1][: len(sizes)]
    else:
        keys = np.ascontiguousarray(rows).view(f"V{rows.itemsize * len(sizes)}").ravel()
    _, first, where = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], where
