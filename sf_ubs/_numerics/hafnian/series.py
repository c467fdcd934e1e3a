"""The walks' table when all pairs share one variable, from traces of powers, on vector lanes."""

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled.compilation import inlined, kernel
from sf_ubs._numerics.compiled.lanes import (
    BLOCK,
    LANES,
    aligned,
    cells,
    lane,
    load,
    position,
    set_lane,
    spread,
    store,
)
from sf_ubs._numerics.compiled.wide import limb_count, multiply_add, numbers, one_like
from sf_ubs._numerics.hafnian.walks import row_length


@inlined
def _times_step(memory: Array, source: int, target: int, size: int, width: int) -> None:
    """A row times the matrix at the start of `memory`."""
    for block in range(0, width, BLOCK):
        even = odd = spread(0.0 * lane(memory, 0))
        for inner in range(0, size, 2):
            at, row = source + position(inner), inner * width + block
            even = multiply_add(lane(memory, at), load(memory, row), even)
            odd = multiply_add(lane(memory, at + 1), load(memory, row + width), odd)
        store(memory, target + block, even + odd)


@kernel
def shared_series(matrices: Array, loops: Array, series: Array) -> None:
    """Fill each row of `series` with f[0], f[1], ... for its matrix and loops.

    With P = X A, the trace of P^(j + k) needs only P^j and P^k, so half the powers will do.
    """
    A, b, f = numbers(matrices), numbers(loops), numbers(series)
    size, order, zero = loops.shape[1], series.shape[1] - 1, 0.0 * f[0, 0]
    width = row_length(size // 2)
    area = size * width
    # P, two of its powers, the transpose of one, two rows for the open walk, and a spare block.
    transposed, paths, spare = 3 * area, 4 * area, 4 * area + 2 * width
    memory = cells(aligned(np.zeros(limb_count(zero) * (spare + BLOCK) + LANES)), zero)
    cycles = numbers(np.zeros(order + 1, series.dtype))
    for batch in range(len(A)):
        for row in range(size):
            set_lane(memory, paths + position(row), b[batch, row])
            for column in range(size):
                set_lane(memory, row * width + position(column), A[batch, row ^ 1, column])
                set_lane(memory, area + row * width + position(column), 1.0 * (row == column))
        f[batch, 0], power, path = 1.0, area, paths
        for degree in range(order):
            if degree % 2 == 0:
                for row in range(size):
                    _times_step(
                        memory, power + row * width, 3 * area - power + row * width, size, width
                    )
                    for column in range(size):
                        entry = lane(memory, 3 * area - power + row * width + position(column))
                        set_lane(memory, transposed + column * width + position(row), entry)
            else:
                power = 3 * area - power
            traces, cycle = spread(zero), zero
            for at in range(0, area, BLOCK):
                traces = multiply_add(
                    load(memory, power + at), load(memory, transposed + at), traces
                )
            store(memory, spare, traces)
            for index in range(size):
                cycle = multiply_add(
                    lane(memory, path + position(index)), b[batch, index ^ 1], cycle
                )
            cycle = cycle * (degree + 1.0)
            for index in range(LANES):
                cycle += lane(memory, spare + index)
            _times_step(memory, path, 2 * paths + width - path, size, width)
            cycles[degree], path, total = cycle, 2 * paths + width - path, zero
            for lower in range(degree + 1):
                total = multiply_add(cycles[lower], f[batch, degree - lower], total)
            f[batch, degree + 1] = total * (one_like(zero) / (2.0 * degree + 2.0))
