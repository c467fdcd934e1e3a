"""The clicks of Gaussian light, for all detectors and all pairs of them at once.

A group stays dark with the chance det(1 + Γ)^(−1/2) exp(−δ† (1 + Γ)⁻¹ δ / 2), for the normally
ordered covariance Γ and the means δ of its (a, a†). Every matrix is held as its excess over 1, so
that weak light and weak correlations keep their digits.
"""

from collections.abc import Sequence

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model import light
from sf_ubs._model.experiment import Experiment, Group
from sf_ubs._numerics.running.resources import Resources


def applies_to(experiment: Experiment) -> bool:
    return not experiment.heralds and not experiment.occupied.any()


def log_darkness(
    experiment: Experiment, groups: Sequence[Group], resources: Resources
) -> tuple[Array, Array]:
    """ln P(dark) for each group, and the matrix of ln P(both dark) / (P(dark) P(dark))."""
    count, width = len(groups), 2 * max(map(len, groups))
    entries = float(count * width) ** 2
    resources.require(f"All pairs of {count} detectors", 1e-8 * entries * width, 100 * entries)
    light.require_traceable(experiment)
    # Small groups are filled up with an added row, which is in vacuum.
    rows = np.array([(*group, *[-1] * (width // 2 - len(group))) for group in groups])
    halves = np.zeros((2, experiment.rows + 1, experiment.rows + 1), complex)
    halves[:, :-1, :-1] = np.hsplit(light.covariance(experiment)[: experiment.rows], 2)
    hops, pairs = halves[:, rows[:, :, None], rows[:, None, :]]
    d = np.append(experiment.d, 0)[rows]
    # Only in (a, a†) is every term of one group as small as its photon number.
    blocks, means = np.block([[hops, pairs], [pairs.conj(), hops.conj()]]), np.hstack((d, d.conj()))
    singles = _excess(blocks.transpose(1, 2, 0), means.T) + (abs(means) ** 2).sum(axis=1)

    hops, pairs = halves.take(rows.ravel(), 1).take(rows.ravel(), 2)
    cross = np.empty((count, 2, width // 2, count, 2, width // 2))
    for (i, j), block in {
        (0, 0): hops.real + pairs.real,
        (0, 1): pairs.imag - hops.imag,
        (1, 0): pairs.imag + hops.imag,
        (1, 1): hops.real - pairs.real,
    }.items():
        cross[:, i, :, :, j] = block.reshape(count, -1, count, width // 2)
    quadratures = np.sqrt(2) * np.hstack((d.real, d.imag))
    excess = _pair_excess(cross.reshape(count, width, count, width), quadratures)
    return np.minimum(-singles / 2, 0), -excess / 2


def _pair_excess(covariance: Array, means: Array) -> Array:
    """What each pair adds to −2 ln P(dark), from Γ and δ in (x, p) with the axes (group, entry)."""
    (count, width), own = means.shape, np.arange(len(means))
    # In these coordinates each group's own 1 + Γ is the identity.
    whitening = np.linalg.inv(np.linalg.cholesky(covariance[own, :, own] + np.eye(width)))
    for _ in range(2):
        covariance = (whitening @ covariance.reshape(count, width, -1)).reshape(count * width, -1).T
    first, second = np.nonzero(own[:, None] < own)
    places = (first * count * width + second) * width
    offsets = np.arange(width)[:, None] * count * width + np.arange(width)
    cross = covariance.T.take(offsets[:, :, None] + places)
    K, excess = -np.einsum("abp,acp->bcp", cross, cross), np.zeros((count, count))
    if means.any():
        means = np.einsum("iab,ib->ai", whitening, means)
        shift = np.einsum("abp,ap->bp", cross, means[:, first])
        left = means[:, second] - shift
        excess[first, second] = _excess(K, left) - (shift * (2 * left + shift)).sum(axis=0)
    else:
        excess[first, second] = _excess(K, None)
    return excess + excess.T


def _excess(K: Array, v: Array | None) -> Array:
    """ln det(1 + K) + v† (1 + K)⁻¹ v − v† v for Hermitian K, along the last axis of both."""
    total = np.zeros(K.shape[-1])
    for _ in range(len(K)):
        pivot, column = K[0, 0].real, K[1:, 0]
        ratios = column / (1 + pivot)
        total += np.log1p(pivot)
        if v is not None:
            change = ratios * v[0]
            total -= abs(v[0]) ** 2 * pivot / (1 + pivot)
            total += (change.conj() * (change - 2 * v[1:])).real.sum(axis=0)
            v = v[1:] - change
        K = K[1:, 1:] - ratios[:, None] * column.conj()
    return total
