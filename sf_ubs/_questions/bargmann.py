"""Build the Bargmann form of an experiment, of which every exact answer is a coefficient.

With one variable y for each row and each input, the channel's kernel is

    |c|² exp(y A y / 2 + b y) · conjugate(y → y′) · exp(y Z Z† y′).

For a unitary map Z is empty, and with W = (U*)⁻¹

    A = [[B, C], [Cᵀ, S]],   B = V W,   C = Wᵀ,   S = −W V*.

Otherwise the columns of Z are the light that leaves unseen: they span the null space of U. Building
Z rather than Z Z† = 1 − ... subtracts nothing, so weak light and small losses keep their digits.
"""

from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model import light, versions
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.remembering import remembered
from sf_ubs._numerics.algebra.matrices import adjoint, orthonormaliser, product, right_inverse
from sf_ubs._numerics.precision.arithmetic import DOUBLE, EXACT
from sf_ubs._numerics.precision.error_control import RELATIVE_ERROR, disturbances
from sf_ubs._numerics.running.resources import Resources

# In the precision EXACT, what a cancellation leaves is far below this.
CANCELLED = 1e-60


class BargmannForm(NamedTuple):
    """The arrays of the formula above, and the logarithm of c."""

    A: Array
    b: Array
    Z: Array
    log_c: Any

    @property
    def is_pure(self) -> bool:
        return not (self.Z != 0).any()

    def take(self, variables: Array) -> "BargmannForm":
        """Keep these variables, in this order, and project the others on vacuum."""
        A = self.A.take(variables, axis=0).take(variables, axis=1)
        return BargmannForm(A, self.b.take(variables), self.Z.take(variables, axis=0), self.log_c)

    def scaled(self, factors: Array) -> "BargmannForm":
        """Multiply each variable by its factor."""
        A, b, Z, log_c = self
        column = factors[:, None]
        return BargmannForm(A * (column * factors), b * factors, Z * column, log_c)


def form_of(experiment: Experiment, inputs: tuple[int, ...] | None = None) -> BargmannForm:
    """Return the form over the rows and `inputs` (by default the occupied), with others empty."""
    return _form(experiment, inputs)


@remembered
def _form(experiment: Experiment, chosen: tuple[int, ...] | None) -> BargmannForm:
    inputs = experiment.occupied.nonzero()[0] if chosen is None else np.array(chosen, int)
    rows, precision = experiment.rows, experiment.precision
    without_loops = _active_form if light.makes_pairs(experiment) else _passive_form
    A, b, Z, log_c = without_loops(experiment, inputs)
    if ((d := experiment.d) != 0).any():
        b[:rows] = d
        b -= A[:, :rows] @ precision.conjugate(d) + Z @ (adjoint(Z[:rows], precision) @ d)
        log_c = log_c - precision.conjugate(d) @ b[:rows] / 2
    return BargmannForm(A, b, Z, log_c)


def _passive_form(experiment: Experiment, inputs: Array) -> BargmannForm:
    """Return the form of a map without pairs or displacement, in which C is simply Uᵀ."""
    rows, size, precision = experiment.rows, experiment.rows + len(inputs), experiment.precision
    A, Z = precision.zeros((size, size)), precision.zeros((size, 0))
    A[:rows, rows:] = experiment.U[:, inputs]
    A[rows:, :rows] = A[:rows, rows:].T
    if len(inputs) and light.is_lossy(experiment):
        with precision.working():
            null_space = right_inverse(light.purified(experiment, inputs)[0], precision)[1]
        if null_space.size:
            unseen = null_space[: len(inputs)] @ orthonormaliser(null_space, precision)[0]
            Z = np.vstack((precision.zeros((rows, unseen.shape[1])), precision.conjugate(unseen)))
    return BargmannForm(A, precision.zeros(size), Z, precision.real(precision.zeros(1))[0])


def _active_form(experiment: Experiment, inputs: Array) -> BargmannForm:
    """Return the form of any map without its displacement."""
    rows, kept, precision = experiment.rows, len(inputs), experiment.precision
    U, V_conjugate = light.purified(experiment, inputs)
    with precision.working():
        inverse, null_space, log_determinant = right_inverse(U, precision)
    if precision is DOUBLE and not np.isfinite(inverse).all():
        raise InvalidInputError(
            f"The circuit's total gain, {np.abs(U).max():.3g}, is beyond double precision. "
            "Use less squeezing."
        )

    # [B, C]† is the part of [V*; 1] U⁻¹ that is orthogonal to the unseen light.
    whole, lost = (np.concatenate((product(V_conjugate, X), X)) for X in (inverse, null_space))
    coupling, unseen = whole[: rows + kept], lost[: rows + kept]
    if unseen.size:
        normaliser, log_volume = orthonormaliser(lost, precision)
        unseen = unseen @ normaliser
        log_determinant += log_volume
        overlaps = product(adjoint(lost, precision), whole)
        coupling -= unseen @ (adjoint(normaliser, precision) @ overlaps)
    Z = precision.conjugate(unseen)

    A = precision.zeros((rows + kept, rows + kept))
    A[:rows] = adjoint(coupling, precision)
    A[rows:, :rows] = A[:rows, rows:].T
    S = -V_conjugate[:, :kept].T @ A[:rows, rows:]
    if unseen.size:
        S -= U[:, :kept].T @ unseen[:rows] @ Z[rows:].T
    elif not experiment.noise.size:
        # Only inputs that were squeezed together pair up; the rest of S is rounding error.
        labels = experiment.squeezed_with[inputs]
        S[labels[:, None] != labels] *= 0
    A[rows:, rows:] = S
    return BargmannForm((A + A.T) / 2, precision.zeros(rows + kept), Z, -log_determinant / 2)


def has_lost_digits(form: BargmannForm, disturbed: BargmannForm) -> bool:
    """Tell whether rounding has cost an entry of `form` its digits, as `disturbed` shows.

    An error does no harm if it is far below the amplitude with which the same photons leave unseen,
    since that adds to every result.
    """
    unseen = np.linalg.norm(form.Z, axis=1)
    both = np.outer(unseen, unseen)
    crossed = form.Z @ form.Z.conj().T - disturbed.Z @ disturbed.Z.conj().T
    changes = (
        (form.A - disturbed.A, np.abs(form.A) + both),
        (crossed, both),
        (form.b - disturbed.b, np.abs(form.b) + unseen),
        (form.log_c - disturbed.log_c, 1),
    )
    return any(np.count_nonzero(abs(change) > RELATIVE_ERROR * size) for change, size in changes)


def with_disturbed_entries(form: BargmannForm) -> BargmannForm:
    """Exaggerate the rounding of the form's own entries, as the disturbed map does the gates'."""
    size = len(form.b)
    changes = disturbances(2 * size * (size + 1 + form.Z.shape[1])).view(complex)
    of_A, of_b, of_Z = np.split(changes, [size**2, size**2 + size])
    of_A = of_A.reshape(size, size)
    A = form.A * (1 + of_A + of_A.T)
    return form._replace(A=A, b=form.b * (1 + of_b), Z=form.Z * (1 + of_Z.reshape(form.Z.shape)))


@remembered
def exact_form(
    experiment: Experiment, inputs: tuple[int, ...] | None, resources: Resources
) -> BargmannForm:
    """Return `form_of` without the errors of doubles, and with exact zeros where terms cancel."""
    rounded = form_of(experiment, inputs)
    if experiment.precision is not DOUBLE:
        return rounded
    size = len(rounded.b) + rounded.Z.shape[1]
    resources.require(
        "The matrices of this delicate circuit in high precision",
        4.0 * size**3 * EXACT.operation_seconds,
        16.0 * size**2 * EXACT.number_bytes,
    )
    with EXACT.working():
        A, b, Z, log_c = form_of(versions.exact(experiment, resources), inputs)
        lengths = (np.abs(rows).max(axis=1, initial=0) for rows in (Z, rounded.Z))
        Z = Z * _is_real_light(*lengths)[:, None]
        return BargmannForm(
            A * _is_real_light(A, rounded.A), b * _is_real_light(b, rounded.b), Z, log_c
        )


def _is_real_light(exact: Array, rounded: Array) -> Array:
    """Return 1 for entries that are not tiny or that double precision confirms, and else 0."""
    sizes = np.abs(DOUBLE.array(exact))
    return ((sizes > CANCELLED) | (np.abs(np.abs(rounded) - sizes) < sizes)).astype(int)
