"""Questions about a few modes of many photons, in polynomial time.

The inputs are a product state, so the characteristic function of R outputs is

    χ(β) = <D(β)> = Gaussian(β) ∏_k L_{n_k}(|ℓ_k(β)|²),     ℓ_k linear in β,

and any <O> = ∫ χ(β) tr[O D(−β)] d²ᴿβ / πᴿ is a Gaussian integral of a polynomial. Gauss-Hermite
quadrature with enough nodes is exact for it. It takes (N + m)^(2R) points for N photons in and m
counted, where a hafnian takes 2^N. Its rounding error is absolute, so callers must check it.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import roots_hermitenorm

from sf_ubs._checks import Array
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.resources import Resources, with_progress

_POINTS = 2**14


def quadrature_seconds(part: Experiment, degree: int, entries: float) -> float:
    """The estimated time for `entries` operators of at most `degree` photons in all."""
    photons = int(part.photons.sum())
    log_points = 2 * part.rows * math.log(photons + degree + 1)
    return math.exp(min(log_points, 600)) * (6e-9 * photons + 2e-10 * entries + 3e-8 * (degree + 4))


def _quadrature_map(part: Experiment, width: float) -> tuple[Array, Array, Array]:
    """For y = (Re β, Im β): w and μ in exp(−|y w⁻¹|² / 2 + i μ y), and the rows that give ℓ_k.

    That Gaussian is χ's own times exp(−`width` |y|² / 2). It is factored from the map, since the
    covariance would square the condition number of strong squeezing.
    """
    unit, inputs = np.eye(part.rows), np.flatnonzero(part.photons)
    from_ladder = np.block([[unit, -unit], [-1j * unit, -1j * unit]])
    rows = from_ladder @ part.purified(inputs).reshape(2 * part.rows, -1)
    root = np.hstack((rows.real, rows.imag, math.sqrt(width) * np.eye(2 * part.rows)))
    whitening = np.linalg.inv(np.linalg.qr(root.T)[1]).T
    mean = (from_ladder @ np.concatenate((part.d, part.d.conj())) * 1j).real
    return whitening, mean, rows[:, : len(inputs)]


def _laguerre_product(part: Experiment, y: Array, couplings: Array) -> Array:
    """∏_k L_{n_k}(ℓ_k ℓ_k*) at the points `y`, continued analytically if they are complex."""
    squares = (y @ couplings.real) ** 2 + (y @ couplings.imag) ** 2
    photons = part.photons[part.photons > 0]
    previous, current = np.ones_like(squares), 1 - squares
    for order in range(1, photons.max(initial=0)):
        following = ((2 * order + 1 - squares) * current - order * previous) / (order + 1)
        previous, current = current, np.where(photons > order, following, current)
    return current.prod(axis=1)


def _displacement_elements(y: Array, size: int) -> Array:
    """<k|D(−β)|j> e^(|β|²/2) for k, j < size, at y = (Re β, Im β), by Laguerre's recurrence."""
    beta, partner = y[:, 0] + 1j * y[:, 1], y[:, 0] - 1j * y[:, 1]
    square, elements = beta * partner, np.empty((size, size, len(y)), complex)
    for offset in range(size):
        scale = math.exp(-math.lgamma(offset + 1) / 2)
        below, above = scale * (-beta) ** offset, scale * partner**offset
        previous, current = np.zeros_like(square), np.ones_like(square)
        for low in range(size - offset):
            elements[low + offset, low], elements[low, low + offset] = (
                below * current,
                above * current,
            )
            step = (2 * low + 1 + offset - square) * current - math.sqrt(
                low * (low + offset)
            ) * previous
            previous, current = current, step / math.sqrt((low + 1) * (low + 1 + offset))
    return elements


def _weighted_points(
    part: Experiment, width: float, degree: int, resources: Resources
) -> Iterator[tuple[Array, Array]]:
    """Points y and weights that integrate χ exp(−`width` |β|² / 2) times a polynomial."""
    whitening, mean, couplings = _quadrature_map(part, width)
    centre = 1j * whitening.T @ whitening @ mean if mean.any() else mean
    scale = np.exp((1j * mean @ centre).real / 2) * abs(np.linalg.det(whitening)) / np.pi**part.rows
    nodes, weights = roots_hermitenorm(int(part.photons.sum()) + degree + 1)
    shape = (len(nodes),) * len(mean)
    count = math.prod(shape)
    starts = range(0, count, _POINTS)
    seconds = quadrature_seconds(part, degree, 1)
    for start in with_progress(
        starts, lambda start: min(_POINTS, count - start), count, seconds, resources
    ):
        resources.stop_if_cancelled()
        flat = np.arange(start, min(start + _POINTS, count))
        indices = np.stack(np.unravel_index(flat, shape), axis=1)
        y = nodes[indices] @ whitening + centre
        yield y, scale * weights[indices].prod(axis=1) * _laguerre_product(part, y, couplings)


def density_matrix(
    part: Experiment, sizes: Sequence[int], resources: Resources
) -> tuple[Array, float]:
    """ρ[k₀, j₀, k₁, j₁, ...] on all rows, for counts below `sizes`, and its largest error."""
    rows, total, magnitude = part.rows, 0j, 0.0
    with np.errstate(all="ignore"):
        for y, weights in _weighted_points(part, 1, sum(sizes) - rows, resources):
            factors = [
                _displacement_elements(y[:, row::rows], size).reshape(size * size, -1)
                for row, size in enumerate(sizes)
            ]
            head = weights[None]
            for factor in factors[:-1]:
                head = (head[:, None] * factor).reshape(-1, len(y))
            total = total + head @ factors[-1].T
            magnitude += np.abs(head).max(axis=0) @ np.abs(factors[-1]).max(axis=0)
    error = 4 * np.finfo(float).eps * magnitude if np.isfinite(total).all() else np.inf
    return np.reshape(total, np.repeat(sizes, 2)), error


def parity(part: Experiment, resources: Resources) -> float:
    """<(−1)^n̂> over all rows. The parity's characteristic function is the constant 1/2."""
    points = _weighted_points(part, 0, 0, resources)
    return float(sum(weights.sum() for _, weights in points).real / 2**part.rows)


def _hermite_functions(points: Array, count: int) -> Array:
    values = np.zeros((count + 1, len(points)))
    values[0] = np.pi**-0.25 * np.exp(-(points**2) / 2)
    for order in range(1, count):
        values[order] = math.sqrt(2 / order) * points * values[order - 1]
        values[order] -= math.sqrt((order - 1) / order) * values[order - 2]
    return values[:count]


def displaced_parities(part: Experiment, alphas: Array) -> Array:
    """<D(α) (−1)^n̂ D(α)†> of one row, by expanding χ in Hermite functions.

    They are their own Fourier transforms, so each point costs O(N²) and nothing cancels.
    """
    whitening, mean, couplings = _quadrature_map(part, 0)
    count = 2 * int(part.photons.sum()) + 1
    nodes = roots_hermitenorm(count)[0] / math.sqrt(2)
    basis = _hermite_functions(nodes, count)
    grid = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1).reshape(-1, 2)
    with np.errstate(all="ignore"):
        chi = np.exp(-(grid**2).sum(axis=1) / 2) * _laguerre_product(
            part, grid @ whitening, couplings
        )
        transform = basis / (basis**2).sum(axis=0) * (1j ** np.arange(count))[:, None]
        coefficients = (transform @ chi.reshape(count, count) @ transform.T).real
    frequencies = (mean - 2 * np.stack((-alphas.imag, alphas.real), axis=1)) @ whitening.T
    first, second = (_hermite_functions(axis, count) for axis in frequencies.T)
    return ((coefficients.T @ first) * second).sum(axis=0) * abs(np.linalg.det(whitening))
