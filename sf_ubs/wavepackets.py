"""The `amplitudes` of `ops.InWavepacket`, from overlaps or from the shapes of pulses.

Examples:
    The examples of both functions use these names:

    >>> import numpy as np
    >>> from sf_ubs.wavepackets import *
"""

import numpy as _np
from numpy.typing import ArrayLike as _ArrayLike

from sf_ubs import _checks, _errors
from sf_ubs._checks import Array as _Array

__all__ = ["from_gram", "gaussian_pulses"]

_ROUNDING = 1e-14


def from_gram(gram: _ArrayLike) -> _Array:
    """Wavepackets with given overlaps. The first is the reference, in which plain squeezers act.

    To have none of the photons in the reference, list the squeezers' wavepacket first, as one more.
    An overlap holds its distance from 1 only to 1e-16; give closer ones as amplitudes.

    Args:
        gram: The N × N matrix of overlaps <ψ_i|ψ_j>, with 1 on its diagonal. Errors of typing it
            to four digits are removed.

    Returns:
        A complex array with a row of amplitudes for each wavepacket, and at most N columns.

    Raises:
        InvalidInputError: The matrix is not Hermitian or not positive, or its diagonal is not 1.

    Examples:
        >>> from_gram([[1, 0.6], [0.6, 1]]).real
        array([[1. , 0. ],
               [0.6, 0.8]])
    """
    matrix = _checks.square_matrix(gram, "The Gram matrix").astype(complex)
    if not len(matrix) or _np.abs(matrix.diagonal() - 1).max() > _checks.TYPED:
        raise _errors.InvalidInputError(
            "The Gram matrix must have 1 on its diagonal, since wavepackets are unit vectors, got "
            f"{_checks.show(_np.real_if_close(matrix.diagonal()))}."
        )
    if (skew := _np.abs(matrix - matrix.conj().T).max()) > _checks.TYPED:
        raise _errors.InvalidInputError(
            f"The Gram matrix must be Hermitian, but it differs from its adjoint by {skew:.3g}."
        )
    values, vectors = _np.linalg.eigh((matrix + matrix.conj().T) / 2)
    if values[0] < -1e-4 * len(matrix):
        raise _errors.InvalidInputError(
            f"The Gram matrix is not positive: it has the eigenvalue {values[0]:.3g}, so no "
            "wavepackets have these overlaps. Its entries are <ψ_i|ψ_j>, not their squares."
        )
    kept = values > _ROUNDING * len(matrix)
    triangle = _np.linalg.qr((vectors[:, kept] * _np.sqrt(values[kept])).conj().T).R
    amplitudes = triangle.T * _np.exp(-1j * _np.angle(triangle.diagonal()))
    for part in (amplitudes.real, amplitudes.imag):
        part[_np.abs(part) < _ROUNDING] = 0
    return amplitudes / _np.linalg.norm(amplitudes, axis=1, keepdims=True)


def gaussian_pulses(
    delays: _ArrayLike = 0.0, *, widths: _ArrayLike = 1.0, detunings: _ArrayLike = 0.0
) -> _Array:
    """Pulses ψ(t) ∝ exp(−(t − delay)² / (4 width²) − i detuning (t − delay)).

    The first is the reference, as in `from_gram`. Each argument is one number, or one for each
    pulse. Two pulses that differ only by a delay τ have the squared overlap exp(−τ² / (4 width²)).

    Args:
        delays: The times of the pulses' peaks, in any unit.
        widths: The standard deviations of their intensities in time, in that unit. The full width
            at half maximum is 2.355 times as large.
        detunings: Their angular frequencies from a common carrier, in radians per unit of time.

    Returns:
        A complex array with a row of amplitudes for each pulse.

    Raises:
        InvalidInputError: A width is not positive, or the lists differ in length.

    Examples:
        >>> early, late = gaussian_pulses([0.0, 2.0])
        >>> print(f"{abs(np.vdot(early, late)) ** 2:.4f}")
        0.3679
    """
    given = {"delays": delays, "widths": widths, "detunings": detunings}
    arrays = [_np.atleast_1d(_checks.real_array(value, name)) for name, value in given.items()]
    shapes = [array.shape for array in arrays]
    if len(set(shapes) - {(1,)}) > 1 or max(map(len, shapes)) > 1 or (0,) in shapes:
        raise _errors.InvalidInputError(
            f"delays, widths and detunings must be numbers, or lists of one length, got the shapes "
            f"{shapes}."
        )
    t, width, omega = _np.broadcast_arrays(*arrays)
    if (width <= 0).any():
        raise _errors.InvalidInputError(f"widths must be positive, got {_checks.show(widths)}.")
    variances = width**2
    total = variances[:, None] + variances
    lag, shift = t[:, None] - t, omega[:, None] - omega
    mean_frequency = ((variances * omega)[:, None] + variances * omega) / total
    exponents = -(lag**2 / 4 + _np.outer(variances, variances) * shift**2) / total
    sizes = _np.sqrt(2 * _np.outer(width, width) / total)
    return from_gram(sizes * _np.exp(exponents - 1j * lag * mean_frequency))
