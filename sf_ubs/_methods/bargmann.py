"""The Bargmann form of an experiment, from which every exact answer is a coefficient.

With one variable for each output and each input, the channel's kernel is

    |c|² exp(x A x / 2 + b x) · conjugate(x → x′) · exp(x Z Z† x′).

For a unitary map Z is empty, and with W = (U*)⁻¹

    A = [[B, C], [Cᵀ, S]],   B = V W,   C = Wᵀ,   S = −W V*.

Otherwise the columns of Z are the light that leaves unseen: they span the null space of U. Building
Z rather than Z Z† = 1 − ... subtracts nothing, so weak light and small losses keep their digits.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.experiment import Experiment


class Form(NamedTuple):
    A: Array
    b: Array
    Z: Array
    log_c: complex

    @property
    def is_pure(self) -> bool:
        return not self.Z.any()

    def take(self, variables: Array) -> "Form":
        """The form on these variables, in this order, with the others projected on vacuum."""
        A = self.A.take(variables, axis=0).take(variables, axis=1)
        return Form(A, self.b.take(variables), self.Z.take(variables, axis=0), self.log_c)


def form_of(experiment: Experiment) -> Form:
    """The form over the experiment's rows, followed by its inputs that hold photons."""
    return experiment.remember(
        "form", lambda: bargmann_form(experiment, np.flatnonzero(experiment.photons))
    )


def bargmann_form(experiment: Experiment, inputs: Array) -> Form:
    """The form over the experiment's rows, followed by `inputs`; other inputs are vacuum."""
    rows, kept = experiment.rows, len(inputs)
    U, V_conjugate = experiment.purified(inputs)
    inverse, null_space, log_determinant = _right_inverse(U)

    # [B, C]† is the part of [V*; 1] U⁻¹ that is orthogonal to the unseen light.
    coupling = np.vstack((V_conjugate @ inverse, inverse))
    unseen = np.vstack((V_conjugate @ null_space, null_space))
    if unseen.size:
        triangle = np.linalg.cholesky(unseen.conj().T @ unseen)
        unseen = unseen @ np.linalg.inv(triangle).conj().T
        log_determinant += np.log(triangle.diagonal().real).sum()
        coupling -= unseen @ (unseen.conj().T @ coupling)
    Z = unseen[: rows + kept].conj()

    A = np.empty((rows + kept, rows + kept), complex)
    A[:rows] = coupling[: rows + kept].conj().T
    A[rows:, :rows] = A[:rows, rows:].T
    S = -V_conjugate[:, :kept].T @ A[:rows, rows:]
    if unseen.size:
        S -= U[:, :kept].T @ unseen[:rows] @ Z[rows:].T
    elif experiment.noise is None:
        # Only inputs that were squeezed together pair up; the rest of S is rounding error.
        groups = experiment.groups[inputs]
        S[groups[:, None] != groups] = 0
    A[rows:, rows:] = S

    d, b = experiment.d, np.zeros(rows + kept, complex)
    if d.any():
        b[:rows] = d
        b -= A[:, :rows] @ d.conj() + Z @ (Z[:rows].conj().T @ d)
    return Form((A + A.T) / 2, b, Z, complex(-(np.vdot(d, b[:rows]) + log_determinant) / 2))


def _right_inverse(U: Array) -> tuple[Array, Array, float]:
    """E with U E = 1, a basis of the null space, and ln |det| of the columns that E inverts.

    Elimination, unlike an orthogonal factorisation, keeps exact zeros and tiny entries.
    """
    rows, columns = U.shape
    order = np.arange(columns)
    if columns > rows:
        for row, pivot in enumerate(lapack.zgetrf(U.T)[1].tolist()):
            order[row], order[pivot] = order[pivot], order[row]
    chosen, others = order[:rows], order[rows:]
    right_sides = np.hstack((np.eye(rows), U[:, others]))
    factors, _, solved, failure = lapack.zgesv(U[:, chosen], right_sides)
    if failure or not np.isfinite(solved).all():
        raise InvalidInputError(
            f"The circuit's total gain, {np.abs(U).max():.3g}, is beyond double precision. "
            "Use less squeezing."
        )
    inverse, null_space = (
        np.zeros((columns, rows), complex),
        np.zeros((columns, len(others)), complex),
    )
    inverse[chosen], null_space[chosen] = solved[:, :rows], -solved[:, rows:]
    null_space[others, np.arange(len(others))] = 1
    return inverse, null_space, float(np.log(np.abs(factors.diagonal())).sum())
