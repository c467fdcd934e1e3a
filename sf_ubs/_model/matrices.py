"""Check the matrices that users give as gates, and remove the error of their last typed digit.

The checks work in double precision. Gates are built from checked matrices in any precision.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.gates import Gate
from sf_ubs._numerics.algebra.matrices import adjoint, square_root
from sf_ubs._numerics.algebra.structure import components
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision

# This admits a matrix typed to eight digits.
TOLERANCE = 1e-6
_ROUNDING = 1e-14


def symplectic_form(modes: int) -> Array:
    """Return Ω for the order (x₀, x₁, ..., p₀, p₁, ...)."""
    return np.kron([[0.0, 1.0], [-1.0, 0.0]], np.eye(modes))


def to_ladder(modes: int) -> Array:
    """Return the matrix that takes (x, p) to (a, a†)."""
    return np.kron([[0.5, 0.5j], [0.5, -0.5j]], np.eye(modes))


def _nearest_keeping(matrix: Array, metric: Array | None, tolerance: float, fault: str) -> Array:
    """Find the nearest unitary matrix, or the nearest that keeps `metric`, by Newton's method."""
    unit = np.eye(len(matrix))
    for attempt in range(8):
        inverse = matrix.conj().T if metric is None else metric.T @ matrix.T @ metric
        defect = matrix @ inverse - unit
        deviation = np.abs(defect).max()
        size = 1 if metric is None else max(1, np.abs(matrix).max())
        if deviation <= _ROUNDING * size**2:
            # A tiny defect still matters where the entries that make it are tiny too.
            is_large = np.abs(defect) > 100 * _ROUNDING * (np.abs(matrix) @ np.abs(inverse))
            return matrix - (defect * is_large) @ matrix / 2 if is_large.any() else matrix
        if attempt == 0 and deviation > min(tolerance * size, 0.01):
            raise InvalidInputError(
                f"{fault} by {deviation:.3g}, and at most {tolerance:g} is accepted. Give it to "
                "eight digits or more; for a lossy matrix, use a loss or passive channel."
            )
        matrix = matrix - defect @ matrix / 2
    return matrix


def unitary(matrix: ArrayLike, tolerance: float = TOLERANCE) -> Array:
    """Check that `matrix` is nearly unitary, and return it made unitary to rounding."""
    matrix = _checks.square_matrix(matrix, "The unitary").astype(complex)
    if not len(matrix):
        raise InvalidInputError("The unitary must have at least one mode, got shape (0, 0).")
    fault = "The matrix is not unitary: U U† deviates from the identity"
    return _nearest_keeping(matrix, None, tolerance, fault)


def _phase_space_matrix(matrix: ArrayLike, name: str) -> Array:
    matrix = _checks.square_matrix(_checks.real_array(matrix, name), name)
    if len(matrix) % 2 or not len(matrix):
        raise InvalidInputError(f"{name} must be 2M × 2M for M modes, got shape {matrix.shape}.")
    return matrix.copy()


def symplectic(matrix: ArrayLike, tolerance: float = TOLERANCE) -> Array:
    """Check that `matrix` is nearly symplectic, and return it made symplectic to rounding."""
    matrix = _phase_space_matrix(matrix, "The symplectic matrix")
    fault = "The matrix is not symplectic: S Ω Sᵀ deviates from Ω"
    return _nearest_keeping(matrix, symplectic_form(len(matrix) // 2), tolerance, fault)


def pad_transfer_matrix(matrix: ArrayLike) -> Array:
    """A chip's rectangular transfer matrix as the square one that `PassiveChannel` takes.

    The chip's inputs are then the first modes, and so are its outputs. Light in any other mode is
    lost, and any other mode leaves empty.

    Args:
        matrix: The amplitudes, with a row for each output and a column for each input.

    Returns:
        The matrix with zeros added to the right or below.

    Raises:
        InvalidInputError: `matrix` is not a matrix of finite numbers.

    Examples:
        >>> pad_transfer_matrix([[0.6], [0.5]])
        array([[0.6, 0. ],
               [0.5, 0. ]])
    """
    array = _checks.finite_array(matrix, "The transfer matrix")
    if array.ndim != 2 or not array.size:
        raise InvalidInputError(
            f"The transfer matrix must have the shape (outputs, inputs), got {array.shape}."
        )
    return np.pad(array, [(0, max(array.shape) - length) for length in array.shape])


def contraction(matrix: ArrayLike, tolerance: float = TOLERANCE) -> Array:
    """Check that `matrix` does not amplify, and return it with no singular value above 1."""
    advice = (
        " For a chip of shape (outputs, inputs), fill it up with zeros: sf_ubs.pad_transfer_matrix."
    )
    matrix = _checks.square_matrix(matrix, "The transfer matrix", advice).astype(complex)
    support = (matrix != 0).astype(float)
    for rows in components(support @ support.T > 0):
        left, gains, right = np.linalg.svd(matrix[rows], full_matrices=False)
        if gains[0] > 1 + tolerance:
            raise InvalidInputError(
                "A passive channel cannot amplify: its singular values must be at most 1, but the "
                f"largest is {gains[0]:.9g}. Use squeezers for gain."
            )
        if gains[0] > 1 + _ROUNDING:
            matrix[rows] = (left * np.minimum(gains, 1)) @ right * support[rows]
    return matrix


def covariance(matrix: ArrayLike, tolerance: float = TOLERANCE) -> Array:
    """Check that `matrix` is nearly symmetric, and return it made symmetric."""
    name = "The covariance matrix"
    return _checks.symmetric_matrix(_phase_space_matrix(matrix, name), name, tolerance)


def _amplitudes_of(precision: Precision, means: Array, modes: int) -> Array:
    if means.shape != (2 * modes,):
        raise InvalidInputError(
            f"The displacement must have {2 * modes} entries (all x, then all p), "
            f"got shape {means.shape}."
        )
    return precision.array((means[:modes] + 1j * means[modes:]) / 2)


def _keeping_commutators(precision: Precision, gate: Gate) -> Gate:
    """Correct a gate, given in doubles, so that [a, a†] = 1 holds to all digits of `precision`."""
    if precision is DOUBLE:
        return gate
    modes = len(gate.U)
    noise = precision.zeros((2, modes, 0)) if gate.noise is None else gate.noise
    direct = np.hstack((gate.U, noise[0]))
    V = precision.zeros(gate.U.shape) if gate.V is None else gate.V
    paired = np.hstack((V, precision.conjugate(noise[1])))
    is_active = (paired != 0).any(axis=1).astype(int)
    is_passive = not is_active.any()
    # Two rows share their correction, unless that would squeeze one that is not squeezed.
    shares = (1 + is_active[:, None] - is_active) / 2
    # Each of Newton's steps doubles the digits. Strong squeezing may leave few to start with.
    for _ in range(math.ceil(math.log2(precision.bits / (44 if is_passive else 10)))):
        defect = direct @ adjoint(direct, precision) - np.eye(modes)
        if is_passive:
            direct = direct - defect @ direct / 2
            continue
        defect -= paired @ adjoint(paired, precision)
        skew = paired @ direct.T - direct @ paired.T
        defect, skew = shares * defect, shares * skew
        direct, paired = (
            direct - defect @ direct - skew @ precision.conjugate(paired),
            paired - defect @ paired - skew @ precision.conjugate(direct),
        )
    noise = np.array((direct[:, modes:], precision.conjugate(paired[:, modes:])))
    squeezing = None if is_passive else paired[:, :modes]
    return Gate(direct[:, :modes], squeezing, gate.d, noise if noise.size else None)


def interferometer(precision: Precision, matrix: Array) -> Gate:
    return _keeping_commutators(precision, Gate(precision.array(matrix)))


def gaussian_unitary(precision: Precision, matrix: Array, means: Array | None = None) -> Gate:
    """Return the gate of a symplectic matrix, followed by a shift of the quadratures."""
    modes = len(matrix) // 2
    (xx, xp), (px, pp) = precision.array(matrix).reshape(2, modes, 2, modes).transpose(0, 2, 1, 3)
    U, V = (xx + pp + 1j * (px - xp)) / 2, (xx - pp + 1j * (px + xp)) / 2
    V[np.abs(V) <= _ROUNDING * np.abs(U)] *= 0
    d = None if means is None else _amplitudes_of(precision, means, modes)
    return _keeping_commutators(precision, Gate(U, V if (V != 0).any() else None, d))


def passive_channel(precision: Precision, matrix: Array) -> Gate:
    """Return the channel a → T a, with the vacuum noise that keeps the commutators."""
    T = precision.array(matrix)
    lost = square_root(np.eye(len(T)) - T @ adjoint(T, precision), 4 * _ROUNDING, precision)
    noise = np.array((lost, 0 * lost)) if lost.size else None
    return _keeping_commutators(precision, Gate(T, noise=noise))


def gaussian_state(precision: Precision, covariance: Array, means: Array) -> Gate:
    """Return the map that turns vacuum into the state with this covariance and these means."""
    modes = len(covariance) // 2
    omega = symplectic_form(modes)
    size = max(1, np.abs(covariance).max())
    lowest = np.linalg.eigvalsh(covariance + 1j * omega)[0]
    if lowest < -TOLERANCE:
        raise InvalidInputError(
            "The covariance matrix breaks the uncertainty relation: V + iΩħ/2 has the eigenvalue "
            f"{lowest:.3g} ħ/2. Vacuum is V = ħ/2 times the identity."
        )
    impurity = np.abs(covariance @ omega @ covariance - omega).max()
    rounded_from_pure = lowest < -_ROUNDING * size and impurity <= 0.1 * TOLERANCE * size
    if impurity <= _ROUNDING * size**2 or rounded_from_pure:
        root = np.zeros_like(covariance)
        for members in components(covariance != 0):
            values, vectors = np.linalg.eigh(covariance[np.ix_(members, members)])
            root[np.ix_(members, members)] = (vectors * np.sqrt(values)) @ vectors.T
        return gaussian_unitary(precision, symplectic(root), means)
    ladder = precision.array(to_ladder(modes))
    physical = precision.array(covariance + 1j * omega) + max(-lowest, 0) * np.eye(2 * modes)
    noise = square_root(ladder @ physical @ adjoint(ladder, precision), 4e-16 * size, precision)
    gate = Gate(precision.zeros((modes, modes)), d=_amplitudes_of(precision, means, modes))
    return _keeping_commutators(precision, gate._replace(noise=noise.reshape(2, modes, -1)))
