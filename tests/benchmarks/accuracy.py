"""Each kernel's relative error, and the share of the floating-point peak that it reaches."""

import math
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mpmath
import numba
import numpy as np
from timing import header, row, timed
from workloads import random_matrix

from sf_ubs import kernels
from sf_ubs._numerics.compiled.lanes import load, store
from sf_ubs._numerics.compiled.wide import multiply_add
from sf_ubs._numerics.running.resources import Resources

sys.path.append(str(Path(__file__).parent.parent))
import references


def against_mpmath(function, size):
    matrix = random_matrix(size, symmetric=function is not kernels.permanent)
    exact = mpmath.matrix(matrix.tolist()).tolist()
    loops = [exact[k][k] for k in range(size)] if function is kernels.loop_hafnian else None
    with mpmath.workdps(40):
        if function is kernels.permanent:
            return matrix, references.permanent(exact)
        return matrix, references.loop_hafnian(exact, loops)


def rank_one(function, size):
    """Every matching of u uᵀ has the weight ∏u, and every permutation (∏u)²."""
    vector = np.exp(1j * np.arange(size)) * np.linspace(0.5, 1.5, size)
    matrix, product = np.outer(vector, vector), mpmath.fprod(vector.tolist())
    if function is kernels.permanent:
        return matrix, math.factorial(size) * product**2
    np.fill_diagonal(matrix, vector)
    pairs = range(size // 2 + 1) if function is kernels.loop_hafnian else [size // 2]
    return matrix, product * sum(
        math.comb(size, 2 * k) * math.prod(range(1, 2 * k, 2)) for k in pairs
    )


@numba.njit(nogil=True)
def _fused_operations(memory, rounds):
    a, b, c, d, e, f = (
        load(memory, 0),
        load(memory, 16),
        load(memory, 32),
        load(memory, 48),
        load(memory, 64),
        load(memory, 80),
    )
    factor = load(memory, 96)
    for _ in range(rounds):
        a, b, c = (
            multiply_add(factor, factor, a),
            multiply_add(factor, factor, b),
            multiply_add(factor, factor, c),
        )
        d, e, f = (
            multiply_add(factor, factor, d),
            multiply_add(factor, factor, e),
            multiply_add(factor, factor, f),
        )
    store(memory, 0, a + b + c + d + e + f)


def peak_flops():
    """Independent fused multiply-adds in registers, on every core."""
    threads, rounds = Resources().thread_count, 10**7
    with ThreadPoolExecutor(threads) as pool:
        _, time = timed(
            lambda: list(
                pool.map(lambda _: _fused_operations(np.ones(112), rounds), range(threads))
            ),
            3,
        )
    return threads * rounds * 6 * 64 / time


def main(only):
    header("Kernel", "Matrix", "Reference", "Relative error")
    for function, small, large in (
        (kernels.hafnian, 24, 36),
        (kernels.loop_hafnian, 22, 36),
        (kernels.permanent, 16, 28),
    ):
        for make, size, kind, source in (
            (against_mpmath, small, "random complex", "mpmath"),
            (rank_one, large, "rank one", "closed form"),
        ):
            matrix, exact = make(function, size)
            row(
                function.__name__,
                f"{kind}, n = {size}",
                source,
                f"{float(abs(function(matrix) / exact - 1)):.0e}",
            )

    peak = peak_flops()
    header("Kernel", "GFLOP/s", f"Share of the peak, {peak / 1e9:.0f} GFLOP/s")
    # Level h has 2^h states, with h + 1 sources on average for each of 2h + 2 weights.
    hafnian_flops = sum(8 * 2**h * (h + 1) * (2 * h + 2) for h in range(16))
    for function, size, flops in (
        (kernels.hafnian, 32, hafnian_flops),
        (kernels.permanent, 28, 8 * 28 * 2**27),
    ):
        matrix = random_matrix(size)
        rate = flops / timed(lambda: function(matrix))[1]  # noqa: B023
        row(f"{function.__name__}, n = {size}", f"{rate / 1e9:.0f}", f"{rate / peak:.0%}")
