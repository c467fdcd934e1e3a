"""Compute the clicks of Gaussian light, for all detectors and all pairs of them at once.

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
    """Return ln P(dark) for each group, and the matrix of ln[P(both dark) / (P(dark) P(dark))]."""
    count, size = len(groups), max(map(len, groups))
    entries = float(2 * count * size) ** 2
    resources.require(f"All pairs of {count} detectors", 2e-8 * entries * size, 100 * entries)
    light.require_traceable(experiment)
    # Small groups are filled up with an added row, which is in vacuum.
    rows = np.array([(*group, *[-1] * (size - len(group))) for group in groups])
    halves = np.zeros((2, experiment.rows + 1, experiment.rows + 1), complex)
    halves[:, :-1, :-1] = np.hsplit(light.covariance(experiment)[: experiment.rows], 2)
    hops, pairs = halves[:, rows[:, :, None], rows[:, None, :]]
    d = np.append(experiment.d, 0)[rows]
    # Only in (a, a†) is every term of one group as small as its photon number.
    blocks = np.block([[hops, pairs], [pairs.conj(), hops.conj()]])
    means = np.hstack((d, d.conj()))
    singles = _excess(blocks.transpose(1, 2, 0), means.T) + (abs(means) ** 2).sum(axis=1)

    # Pairs of groups are many, so they are taken in (x, p), where every number is real.
    halves = halves.take(rows.ravel(), 1).take(rows.ravel(), 2)
    hops, pairs = halves.reshape(2, count, size, count, size)
    cross = np.empty((count, 2, size, count, 2, size))
    cross[:, 0, :, :, 0] = hops.real + pairs.real
    cross[:, 0, :, :, 1] = pairs.imag - hops.imag
    cross[:, 1, :, :, 0] = pairs.imag + hops.imag
    cross[:, 1, :, :, 1] = hops.real - pairs.real
    quadratures = np.sqrt(2) * np.hstack((d.real, d.imag))
    excess = _pair_excess(cross.reshape(count, 2 * size, count, 2 * size), quadratures)
    return np.minimum(-singles / 2, 0), -excess / 2


def _pair_excess(covariance: Array, means: Array) -> Array:
    """Return what each pair of groups adds to −2 ln P(dark), beyond what the two do alone.

    Γ and δ are given in (x, p), with the axes (group, quadrature). Once each group's block of 1 + Γ
    is the identity, a pair with the cross block C adds the excess of the Schur complement 1 − Cᵀ C.
    """
    count, width = means.shape
    groups = np.arange(count)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance[groups, :, groups] + np.eye(width)))
    for _ in range(2):
        covariance = (whitening @ covariance.reshape(count, width, -1)).reshape(count * width, -1).T
    first, second = np.nonzero(groups[:, None] < groups)
    places = (first * count * width + second) * width
    offsets = np.arange(width)[:, None] * count * width + np.arange(width)
    cross = covariance.T.take(offsets[:, :, None] + places)
    K = -np.einsum("abp,acp->bcp", cross, cross)
    excess = np.zeros((count, count))
    if means.any():
        means = np.einsum("iab,ib->ai", whitening, means)
        shift = np.einsum("abp,ap->bp", cross, means[:, first])
        v = means[:, second] - shift
        excess[first, second] = _excess(K, v) - (shift * (2 * v + shift)).sum(axis=0)
    else:
        excess[first, second] = _excess(K, None)
    return excess + excess.T


def _excess(K: Array, v: Array | None) -> Array:
    """Return ln det(1 + K) + v† (1 + K)⁻¹ v − v† v for each Hermitian K along the last axis.

    This is Gaussian elimination on 1 + K, in which the 1 is never added. None stands for v = 0.
    """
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
