"""Gates given as matrices: check them, and remove the error of having been typed."""

from typing import Any

import numpy as np

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.gates import Gate
from sf_ubs._numerics.structure import components

# Admits a matrix typed to eight digits.
TOLERANCE = 1e-6
_ROUNDING = 1e-14


def _nearest_in_group(matrix: Array, metric: Array | None, tolerance: float, fault: str) -> Array:
    """The nearest unitary matrix, or the nearest that keeps `metric`, by Newton's iteration."""
    unit = np.eye(len(matrix))
    for attempt in range(8):
        inverse = matrix.conj().T if metric is None else metric.T @ matrix.T @ metric
        defect = matrix @ inverse - unit
        deviation = np.abs(defect).max()
        size = 1 if metric is None else max(1, np.abs(matrix).max())
        if deviation <= _ROUNDING * size**2:
            break
        if attempt == 0 and deviation > min(tolerance * size, 0.01):
            raise InvalidInputError(
                f"{fault} by {deviation:.3g}, and at most {tolerance:g} is accepted. Give it to "
                "eight digits or more; for a lossy matrix, use a loss or passive channel."
            )
        matrix = matrix - defect @ matrix / 2
    return matrix


def unitary(matrix: Any, tolerance: float = TOLERANCE) -> Array:
    """`matrix`, checked and made unitary to rounding."""
    matrix = _checks.square_matrix(matrix, "The unitary").astype(complex)
    if not len(matrix):
        raise InvalidInputError("The unitary must have at least one mode, got shape (0, 0).")
    fault = "The matrix is not unitary: U U† deviates from the identity"
    return _nearest_in_group(matrix, None, tolerance, fault)


def interferometer(matrix: Any, tolerance: float = TOLERANCE) -> Gate:
    return Gate(unitary(matrix, tolerance))


def symplectic_form(modes: int) -> Array:
    """Ω for the order (x₀, x₁, ..., p₀, p₁, ...)."""
    return np.kron([[0.0, 1.0], [-1.0, 0.0]], np.eye(modes))


def to_ladder(modes: int) -> Array:
    """The matrix that takes (x, p) to (a, a†)."""
    return np.kron([[0.5, 0.5j], [0.5, -0.5j]], np.eye(modes))


def _phase_space_matrix(matrix: Any, name: str) -> Array:
    matrix = _checks.square_matrix(_checks.real_array(matrix, name), name)
    if len(matrix) % 2 or not len(matrix):
        raise InvalidInputError(f"{name} must be 2M × 2M for M modes, got shape {matrix.shape}.")
    return matrix


def _shift(means: Any, modes: int) -> Array:
    means = _checks.real_array(means, "The displacement")
    if means.shape != (2 * modes,):
        raise InvalidInputError(
            f"The displacement must have {2 * modes} entries (all x, then all p), "
            f"got shape {means.shape}."
        )
    return (means[:modes] + 1j * means[modes:]) / 2


def symplectic(matrix: Any, means: Any = None) -> Gate:
    """The gate of a real symplectic matrix, followed by a shift of the quadratures."""
    matrix = _phase_space_matrix(matrix, "The symplectic matrix")
    modes = len(matrix) // 2
    fault = "The matrix is not symplectic: S Ω Sᵀ deviates from Ω"
    matrix = _nearest_in_group(matrix, symplectic_form(modes), TOLERANCE, fault)
    (xx, xp), (px, pp) = matrix.reshape(2, modes, 2, modes).transpose(0, 2, 1, 3)
    U, V = (xx + pp + 1j * (px - xp)) / 2, (xx - pp + 1j * (px + xp)) / 2
    V[np.abs(V) <= _ROUNDING * np.abs(U)] = 0
    return Gate(U, V if V.any() else None, None if means is None else _shift(means, modes))


def passive_channel(matrix: Any) -> Gate:
    """a → T a, with the vacuum noise that keeps the commutators."""
    matrix = _checks.square_matrix(matrix, "The transfer matrix").astype(complex)
    modes = len(matrix)
    noise = np.zeros((2 * modes, 2 * modes), complex)
    support = (matrix != 0).astype(float)
    for rows in components(support @ support.T > 0):
        left, gains, right = np.linalg.svd(matrix[rows], full_matrices=False)
        if gains[0] > 1 + TOLERANCE:
            raise InvalidInputError(
                "A passive channel cannot amplify: its singular values must be at most 1, but the "
                f"largest is {gains[0]:.9g}. Use squeezers for gain."
            )
        if gains[0] > 1 + _ROUNDING:
            matrix[rows] = (left * np.minimum(gains, 1)) @ right * support[rows]
        lost = np.where(gains < 1 - _ROUNDING, 1 - gains**2, 0)
        noise[np.ix_(rows, rows)] = (left * lost) @ left.conj().T
    return Gate(matrix, noise=noise if noise.any() else None)


def gaussian_state(covariance: Any, means: Any) -> Gate:
    """The map that turns vacuum into the state with this covariance and these means."""
    name = "The covariance matrix"
    covariance = _checks.symmetric_matrix(_phase_space_matrix(covariance, name), name, TOLERANCE)
    modes = len(covariance) // 2
    omega, size = symplectic_form(modes), max(1, np.abs(covariance).max())
    lowest = np.linalg.eigvalsh(covariance + 1j * omega)[0]
    if lowest < -TOLERANCE:
        raise InvalidInputError(
            f"{name} breaks the uncertainty relation: V + iΩħ/2 has the eigenvalue "
            f"{lowest:.3g} ħ/2. Vacuum is V = ħ/2 times the identity."
        )
    impurity = np.abs(covariance @ omega @ covariance - omega).max()
    rounded_from_pure = lowest < -_ROUNDING * size and impurity <= 0.1 * TOLERANCE * size
    if impurity <= _ROUNDING * size**2 or rounded_from_pure:
        root = np.zeros_like(covariance)
        for members in components(covariance != 0):
            values, vectors = np.linalg.eigh(covariance[np.ix_(members, members)])
            root[np.ix_(members, members)] = (vectors * np.sqrt(values)) @ vectors.T
        return symplectic(root, means)
    ladder = to_ladder(modes)
    physical = covariance + 1j * omega + max(-lowest, 0) * np.eye(2 * modes)
    noise = ladder @ physical @ ladder.conj().T
    return Gate(np.zeros((modes, modes), complex), None, _shift(means, modes), noise)
