"""The two samplers that the unified one contains."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from sf_ubs import _checks, kernels
from sf_ubs._checks import Array
from sf_ubs._model import matrices
from sf_ubs._numerics.running.resources import Resources
from sf_ubs.paper import _arguments


def scattershot_probability(photons: ArrayLike, unitary: ArrayLike, pattern: ArrayLike) -> float:
    """The limit without squeezing: P(n → m) = |perm L_{m,n}|² / (n! m!).

    L_{m,n} repeats row i of the interferometer m_i times and column j n_j times. This is the
    probability in scattershot sampling once the heralds have announced n. The permanent is summed
    in double precision, and loses digits when dozens of photons bunch; `state.fock_prob` keeps
    them.

    Args:
        photons: The input n, as for `ubs_program`.
        unitary: The M × M interferometer L.
        pattern: The output m, one photon number for each mode.

    Returns:
        The probability, which is 0 unless as many photons leave as enter.

    Raises:
        InvalidInputError: `unitary` is not unitary, or `photons` or `pattern` does not fit it.

    Examples:
        >>> round(scattershot_probability(2, balanced, [2, 0]), 12)
        0.5
    """
    unitary = matrices.unitary(unitary)
    photons = _arguments.input_photons(photons, len(unitary))
    pattern = _checks.pattern_of(pattern, len(unitary))
    if photons.sum() != pattern.sum():
        return 0.0
    return abs(kernels.permanent(_repeated(unitary, pattern, photons))) ** 2


def gaussian_probability(squeezing_db: ArrayLike, unitary: ArrayLike, pattern: ArrayLike) -> float:
    """The limit without photons: P(m) = |haf B_m|² / (m! ∏ cosh r), with B = −L tanh(r) Lᵀ.

    B_m repeats row and column i of B m_i times.

    Args:
        squeezing_db: The squeezing in dB: one number, or one for each mode.
        unitary: The M × M interferometer L.
        pattern: The output m, one photon number for each mode.

    Returns:
        The probability, which is 0 for an odd number of photons.

    Raises:
        InvalidInputError: `unitary` is not unitary, or `squeezing_db` or `pattern` does not fit it.

    Examples:
        >>> round(gaussian_probability(3.0, [[1]], [2]), 6)
        0.052068
    """
    unitary = matrices.unitary(unitary)
    r = _arguments.squeezing_parameters(squeezing_db, len(unitary))
    pattern = _checks.pattern_of(pattern, len(unitary))
    if pattern.sum() % 2:
        return 0.0
    B = -(unitary * np.tanh(r)) @ unitary.T
    hafnian = kernels.hafnian(_repeated((B + B.T) / 2, pattern, pattern))
    return abs(hafnian) ** 2 * math.exp(-(np.logaddexp(r, -r) - math.log(2)).sum())


def _repeated(matrix: Array, rows: Array, columns: Array) -> Array:
    """Return `matrix` with row i repeated `rows[i]` times, and likewise for its columns.

    Each of n copies is divided by n!^(1/2n), so that no factorial is left to overflow.
    """
    Resources().require(f"A matrix for {rows.sum()} photons", 0, 100 * float(rows.sum()) ** 2)
    row_scale, column_scale = (
        np.exp(-gammaln(counts + 1) / np.maximum(2 * counts, 1)) for counts in (rows, columns)
    )
    scaled = row_scale[:, None] * matrix * column_scale
    return scaled.repeat(rows, axis=0).repeat(columns, axis=1)
