"""The torontonian of a plain matrix, in The Walrus's convention, with its error checked."""

import math

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._numerics.precision.error_control import Estimate, Trial, checked_values, foreseen
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.torontonian.dispatch import click_sums, kernel_precision

# A matrix may miss its required symmetry by this share of its largest entry.
_ASYMMETRY = 1e-10


def checked_torontonian(A: Array, gamma: Array, resources: Resources) -> float:
    """Return the loop torontonian, where mode j of n has the rows j and j + n.

    Those rows are in the basis (x, p) if all entries are real, and else in (a, a†).
    """
    modes = len(A) // 2
    matrix = _real_matrix(A, gamma)
    if (largest := np.linalg.eigvalsh(matrix[:-1]).max(initial=0)) >= 1:
        raise InvalidInputError(
            "1 − A must be positive definite, as it is for A = 1 − Q⁻¹ of any Gaussian state, but "
            f"A has the eigenvalue {largest:.3g}."
        )
    sizes = np.abs(matrix).sum(axis=0).reshape(modes, 2).sum(axis=1)
    if not sizes.all():
        return 0.0

    def calculation(trial: Trial, _: Array) -> Estimate:
        singles = np.ones(modes, int)
        precision = kernel_precision(singles, trial.precision)
        no_excesses = precision.zeros(modes)
        return click_sums(precision.array(matrix), singles, no_excesses, 0, precision, resources)

    # Each mode halves the sum and doubles the terms, so large sums always need more digits.
    return float(checked_values(calculation, 1, resources, foreseen(modes / 2))[0].real)


def _real_matrix(A: Array, gamma: Array) -> Array:
    """Return O with γ below it, as `click_sums` takes them, or refuse a matrix without symmetry."""
    modes = len(A) // 2
    if A.imag.any() or gamma.imag.any():
        to_quadratures = np.kron([[1, 1], [-1j, 1j]], np.eye(modes)) / math.sqrt(2)
        A, gamma = to_quadratures @ A @ to_quadratures.conj().T, to_quadratures @ gamma.conj()
    for name, value, error in (("A", A, A - A.real.T), ("gamma", gamma, gamma.imag)):
        if np.abs(error).max(initial=0) > _ASYMMETRY * np.abs(value).max(initial=0):
            raise InvalidInputError(
                "A must be real and symmetric with gamma real, or else Hermitian of the form "
                "[[P, Q], [Q*, P*]] with gamma = (g, g*). "
                f"But {name} is off by {np.abs(error).max():.3g}."
            )
    order = np.arange(2 * modes).reshape(2, modes).T.ravel()
    return np.vstack(((A + A.T).real[order] / 2, gamma.real / math.sqrt(2)))[:, order]
