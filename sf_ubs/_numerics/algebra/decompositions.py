"""Takagi's and Bloch and Messiah's factorisations, which hold for equal and zero values too."""

import numpy as np

from sf_ubs._checks import Array

_ROUNDING = 1e-14


def takagi(matrix: Array) -> tuple[Array, Array]:
    """Return descending values s and a unitary W with `matrix` = W diag(s) Wᵀ."""
    size = len(matrix)
    real_form = np.block([[matrix.real, matrix.imag], [matrix.imag, -matrix.real]])
    values, vectors = np.linalg.eigh(real_form)
    values, vectors = values[::-1][:size], vectors[:, ::-1][:, :size]
    values = np.where(values > _ROUNDING * values.max(initial=0), values, 0)
    # Vectors for values near zero mix with their mirror images; QR makes them orthonormal.
    basis, triangle = np.linalg.qr(vectors[:size] + 1j * vectors[size:])
    return values, basis * np.exp(1j * np.angle(triangle.diagonal()))


def bloch_messiah(U: Array, V: Array) -> tuple[Array, Array, Array]:
    """Return unitary L, descending r ≥ 0 and unitary R, with U = L cosh(r) R, V = L sinh(r) R*."""
    if not V.any():
        return U, np.zeros(len(U)), np.eye(len(U), dtype=complex)
    product = U.T @ V.conj()
    values, basis = takagi((product + product.T) / 2)
    r = np.arcsinh(2 * values) / 2
    return U @ basis.conj() / np.cosh(r), r, basis.T
