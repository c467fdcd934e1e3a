"""Complete a map to a unitary one on more modes, and factor that by Bloch and Messiah."""

import numpy as np

from sf_ubs._checks import Array

_ROUNDING = 1e-14


def takagi(matrix: Array) -> tuple[Array, Array]:
    """Descending values s and a unitary W with `matrix` = W diag(s) Wᵀ, degenerate or not."""
    size = len(matrix)
    real_form = np.block([[matrix.real, matrix.imag], [matrix.imag, -matrix.real]])
    values, vectors = np.linalg.eigh(real_form)
    values, vectors = values[::-1][:size], vectors[:, ::-1][:, :size]
    values = np.where(values > _ROUNDING * values.max(initial=0), values, 0)
    # Vectors for values near zero mix with their mirror images; QR makes them orthonormal.
    basis, triangle = np.linalg.qr(vectors[:size] + 1j * vectors[size:])
    return values, basis * np.exp(1j * np.angle(triangle.diagonal()))


def bloch_messiah(U: Array, V: Array) -> tuple[Array, Array, Array]:
    """Unitaries L and R and descending r ≥ 0 with U = L cosh(r) R and V = L sinh(r) R*."""
    if not V.any():
        return U, np.zeros(len(U)), np.eye(len(U), dtype=complex)
    product = U.T @ V.conj()
    values, basis = takagi((product + product.T) / 2)
    r = np.arcsinh(2 * values) / 2
    return U @ basis.conj() / np.cosh(r), r, basis.T


def completed(U: Array, V: Array) -> tuple[Array, Array]:
    """Square U and V that begin with these rows; the new rows are modes that commute with them."""
    rows, columns = U.shape
    if rows == columns:
        return U, V
    if not V.any():
        others = np.linalg.qr(U.conj().T, mode="complete")[0][:, rows:].conj().T
        return np.vstack((U, others)), np.zeros((columns, columns), complex)
    constraints = np.block([[U, -V], [V.conj(), -U.conj()]])
    basis = np.linalg.qr(constraints.conj().T, mode="complete")[0][:, 2 * rows :].conj().T
    # The commutator is an indefinite form on these operators; its positive half annihilates.
    signs = np.repeat([1, -1], columns)
    values, vectors = np.linalg.eigh((basis * signs) @ basis.conj().T)
    half = slice(columns - rows, None)
    others = (vectors[:, half] / np.sqrt(values[half])).conj().T @ basis
    return np.vstack((U, others[:, :columns])), np.vstack((V, others[:, columns:]))
