"""The recurrence of `walks` in NumPy, for arrays of any number type.

It serves high precision, and jobs too small to be worth compiling for. Axis 0 is a batch.
"""

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._resources import Resources


def shared_series(matrices: Array, loops: Array, order: int) -> Array:
    """f[0], ..., f[order] when all pairs share one variable."""
    size = matrices.shape[-1]
    swap = np.arange(size) ^ 1
    onward = matrices[:, swap]
    series = np.ones((len(matrices), order + 1), matrices.dtype)
    # cycles[k] is (k + 1) times the coefficient of x^(k + 1) in the logarithm.
    cycles = np.empty((len(matrices), order), matrices.dtype)
    power, path = onward, loops[:, None, :]
    for degree in range(order):
        open_walks = (path[:, 0] * loops[:, swap]).sum(axis=1)
        cycles[:, degree] = (np.trace(power, axis1=1, axis2=2) + (degree + 1) * open_walks) / 2
        products = cycles[:, : degree + 1] * series[:, degree::-1]
        series[:, degree + 1] = products.sum(axis=1) / (degree + 1)
        power, path = power @ onward, path @ onward
    return series


def walk_table(
    matrices: Array, loops: Array, counts: Array, head: int, resources: Resources
) -> Array:
    """The table f of `walks`, flat, with pair 0 running fastest."""
    batch, pairs = len(matrices), len(counts)
    digit_of = np.maximum(np.arange(pairs) - max(head - 1, 0), 0)
    sizes = counts[max(head - 1, 0) :] + 1
    strides = np.cumprod(np.concatenate(([1], sizes)))
    table = np.ones((batch, strides[-1]), matrices.dtype)
    if head:
        front = slice(2 * head)
        table[:, : sizes[0]] = shared_series(matrices[:, front, front], loops[:, front], counts[0])
    kinds = 2 if (loops != 0).any() else 1
    for last in range(head, pairs):
        below, size = strides[digit_of[last]], 2 * last + 2
        indices = np.arange(size)
        digits = digit_of[indices // 2]
        backwards = np.where(indices < 2 * last, strides[digits], 0)
        onward, jumps = matrices[:, indices ^ 1, :size], loops[:, indices ^ 1]
        weights = np.zeros((batch, kinds, below, size), matrices.dtype)
        for state in range(below * counts[last]):
            resources.stop_if_cancelled()
            held = np.flatnonzero(state // strides[digits] % sizes[digits])
            earlier = weights[:, :, state % below - backwards[held], held]
            weight = table[:, state, None]
            row = (weight * matrices[:, 2 * last, :size])[:, None] + earlier @ onward[:, held]
            if kinds == 2:
                jump = weight[:, 0] * loops[:, 2 * last] + (earlier[:, 0] * jumps[:, held]).sum(1)
                row[:, 1] += jump[:, None] * loops[:, :size]
            weights[:, :, state % below] = row
            table[:, state + below] = row[:, -1, -1] / int(state // below + 1)
    return table
