"""What exact zeros, repeats and scales of an array let a calculation leave out."""

import math
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array


def components(linked: Array) -> list[Array]:
    """Return the connected sets of a graph, which is given as a symmetric boolean matrix."""
    unseen = np.ones(len(linked), bool)
    connected = []
    for start in range(len(linked)):
        if unseen[start]:
            connected.append(np.sort(np.concatenate(_layers(linked, start, unseen))))
    return connected


def _layers(linked: Array, start: int, unseen: Array) -> list[Array]:
    """Return the vertices at distance 0, 1, 2, ... from `start`, and strike them from `unseen`."""
    layers = []
    layer = np.array([start])
    while len(layer):
        layers.append(layer)
        unseen[layer] = False
        layer = np.flatnonzero(linked[layer].any(axis=0) & unseen)
    return layers


class Block(NamedTuple):
    """A set of indices of a hafnian that match only among themselves."""

    indices: Array
    # The indices of this mask must all match outside it. It is None if a loop can take part.
    side: Array | None


def blocks(linked: Array, looped: Array, repeats: Array) -> list[Block] | None:
    """Return the independent blocks of a loop hafnian with these zeros, or None if it vanishes."""
    used = np.flatnonzero(repeats)
    linked = linked[np.ix_(used, used)]
    single = np.flatnonzero(repeats[used] == 1)
    linked[single, single] = False
    independent = []
    for members in components(linked):
        indices = used[members]
        counts, loops = repeats[indices], looped[indices]
        side = _unlinked_set(linked[np.ix_(members, members)], loops, counts)
        excess = 2 * counts[side].sum() - counts.sum()
        if excess > 0 or (counts.sum() % 2 and not loops.any()):
            return None
        is_one_sided = excess == 0 or (side.any() and not loops.any())
        independent.append(Block(indices, side if is_one_sided else None))
    return independent


def _unlinked_set(linked: Array, looped: Array, counts: Array) -> Array:
    """Return a mask of many indices without loops or mutual links, which need partners outside."""
    free = ~looped & ~linked.diagonal()
    if not free.any() or linked.sum() >= len(linked) * (len(linked) - 1) > 2:
        return np.zeros(len(linked), bool)
    layers = _layers(linked, 0, np.ones(len(linked), bool))
    even = np.zeros(len(linked), bool)
    even[np.concatenate(layers[::2])] = True
    # A graph that is not bipartite may still have such a set among the indices with fewest links.
    sparse = np.zeros(len(linked), bool)
    blocked = ~free
    for index in np.argsort(linked @ counts, kind="stable"):
        if not blocked[index]:
            sparse[index] = True
            blocked = blocked | linked[index]
    sides = [side for side in (even & free, ~even & free) if not linked[np.ix_(side, side)].any()]
    return max([sparse, *sides], key=lambda side: counts[side].sum())


def balancing_exponents(matrix: Array, loops: Array) -> Array:
    """Return integers e that bring each row's largest 2^(e_i + e_j)|A_ij| or 2^e_i|b_i| near 1."""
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
    """Return `values`, which are doubles or packed numbers, times 2^`exponents`, exactly."""
    values = np.asarray(values)
    values = values if values.dtype.kind == "S" else values.astype(complex)
    floats = np.ascontiguousarray(values[..., None]).view(float)
    return np.ldexp(floats, np.asarray(exponents)[..., None]).view(values.dtype)[..., 0]


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Return the distinct rows of counts, and the place of each given row among them."""
    sizes = (rows.max(axis=0, initial=0) + 1).tolist()
    # Integers sort far faster than rows.
    if math.prod(sizes) < 2**62:
        keys = rows @ np.cumprod([1, *sizes[:0:-1]])[::-1][: len(sizes)]
    else:
        keys = np.ascontiguousarray(rows).view(f"V{rows.itemsize * len(sizes)}").ravel()
    _, first, where = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], where
