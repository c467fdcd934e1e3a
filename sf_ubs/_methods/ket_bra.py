"""Ket and bra together: trace variables out of a form, or require that they click.

A click is the trace minus the vacuum projection, so c clicks leave a signed sum of 2^c Gaussians.
Every function here works in the number type of its arrays.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods.bargmann import Form
from sf_ubs._numerics import precision
from sf_ubs._numerics.resources import Resources

CLICK = None
# How a variable is removed: by CLICK, or by a trace with x^n̂ for the number x.
Removal = complex | None
_BATCH_ENTRIES = 2**19


class Terms(NamedTuple):
    """Σ weight · exp(y A y / 2 + b y), where y = (x₀, x₀′, x₁, x₁′, ...), over axis 0."""

    A: Array
    b: Array
    weights: Array


def gauge(size: int, variant: int, bits: int) -> Array:
    """Factors near 1 for `size` variables, which change the rounding errors and nothing else."""
    steps = np.arange(1, size + 1) * (0.7548776662 + 0.5698402910 * variant)
    return precision.converted(np.exp(0.02 * np.cos(7 * steps) + 2j * np.pi * steps), bits)


def doubled(form: Form, bits: int, factors: Array) -> Terms:
    """The form, less |c|², with each ket variable times its factor and its bra divided by it."""
    A, b, Z = (precision.converted(array, bits) for array in form[:3])
    size = len(b)
    matrix, loops = np.empty((2 * size, 2 * size), A.dtype), np.empty(2 * size, A.dtype)
    matrix[::2, ::2], matrix[1::2, 1::2] = A, precision.conjugate(A)
    matrix[::2, 1::2] = Z @ precision.conjugate(Z).T if Z.size else 0 * A
    matrix[1::2, ::2] = matrix[::2, 1::2].T
    loops[::2], loops[1::2] = b, precision.conjugate(b)
    scale = np.stack((factors, 1 / factors), axis=1).ravel()
    matrix *= np.outer(scale, scale)
    return Terms(matrix[None], (loops * scale)[None], precision.converted([1], bits))


def _traced(terms: Terms, x: complex) -> Terms:
    """The Gaussian integral over the last pair of variables, weighted by x^n̂."""
    A, b = terms.A, terms.b
    weight = precision.converted([x], precision.bits_of(A))
    ket, bra, cross = weight * A[:, -2, -2], weight * A[:, -1, -1], 1 - weight * A[:, -2, -1]
    determinant = cross * cross - ket * bra
    covariance = np.stack((bra, cross, cross, ket), axis=1) * (weight / determinant)[:, None]
    covariance = covariance.reshape(-1, 2, 2)
    pull = A[:, :-2, -2:] @ covariance
    weights = terms.weights / precision.square_root(determinant)
    loops = b[:, :-2]
    if (b[:, -2:] != 0).any():
        tail = b[:, -2:, None]
        weights = weights * precision.exponential((tail * (covariance @ tail)).sum(axis=(1, 2)) / 2)
        loops = loops + (pull @ tail)[:, :, 0]
    return Terms(A[:, :-2, :-2] + pull @ A[:, -2:, :-2], loops, weights)


def removed(terms: Terms, removals: Sequence[Removal], resources: Resources) -> Iterator[Terms]:
    """Batches of the terms that remain once the last variables are removed as `removals` says."""
    entries = _BATCH_ENTRIES if terms.A.dtype != object else _BATCH_ENTRIES // 32
    for done, removal in enumerate(reversed(removals)):
        resources.stop_if_cancelled()
        if removal is not CLICK:
            terms = _traced(terms, removal)
            continue
        both = _traced(terms, 1), Terms(terms.A[:, :-2, :-2], terms.b[:, :-2], -terms.weights)
        if terms.A.size > entries:
            for half in both:
                yield from removed(half, removals[: len(removals) - done - 1], resources)
            return
        terms = Terms(*(np.concatenate(arrays) for arrays in zip(*both)))
    yield terms


def term_count(removals: Sequence[Removal]) -> float:
    return 2.0 ** min(sum(removal is CLICK for removal in removals), 400)


def removal_seconds(removals: Sequence[Removal], kept: int, bits: int) -> float:
    """The estimated time of `removed`, when `kept` pairs of variables remain."""
    operations = 8 * (kept + 2) ** 2 * (2 * term_count(removals) + len(removals) ** 2)
    return operations * precision.operation_seconds(bits)
