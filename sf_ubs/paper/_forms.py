"""A Gaussian unitary as the paper writes it: Bloch-Messiah factors, and Eqs. 1 to 3."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._numerics.algebra import decompositions
from sf_ubs._questions.bargmann import form_of
from sf_ubs._strawberryfields.state import UBSState
from sf_ubs.paper import _arguments


class BlochMessiah(NamedTuple):
    """A circuit as `Interferometer(R)`, `Sgate(r)`, `Interferometer(L)`, then a displacement.

    Attributes:
        L: The last interferometer, M × M.
        r: The M squeezing parameters, descending and non-negative.
        R: The first interferometer, M × M.
        d: The M complex displacements.

    Examples:
        >>> L, r, R, d = bloch_messiah(two_photons)
        >>> L.shape, r.round(4)
        ((2, 2), array([0.3454, 0.3454]))
    """

    L: Array
    r: Array
    R: Array
    d: Array


class NormalForm(NamedTuple):
    """T = c · exp(a† B a†/2 + b_out a†) · :exp(a† (C − 1) a): · exp(a S a/2 + b_in a).

    Attributes:
        B: Pairs the outputs; symmetric, M × M.
        C: Takes the inputs (columns) to the outputs (rows), M × M.
        S: Pairs the inputs; symmetric, M × M.
        b: b_out followed by b_in, of length 2M; zero without displacement.
        c: <0|T|0>, up to the global phase of T.

    Examples:
        >>> B, C, S, b, c = normal_form(squeezed)
        >>> np.allclose([C[0, 0], c**2], 1 / np.cosh(0.5))
        True
    """

    B: Array
    C: Array
    S: Array
    b: Array
    c: complex


def bloch_messiah(state: UBSState) -> BlochMessiah:
    """Factor a unitary circuit as U = L cosh(r) R and `V = −L sinh(r) R*`.

    Here T† a T = U a + V a† + d. Where squeezings are equal or zero, L and R are not unique, and
    one valid choice is returned.

    Args:
        state: The state after a circuit without loss, noise or measurements.

    Returns:
        The factors L, r and R, and the displacement d.

    Raises:
        InvalidInputError: The circuit is not unitary.

    Examples:
        >>> program = sf.Program(3)
        >>> _ = program.append(sf.ops.S2gate(0.4), [0, 1])
        >>> bloch_messiah(sf.Engine("ubs").run(program).state).r.round(12)
        array([0.4, 0.4, 0. ])
    """
    experiment = _arguments.unitary_experiment_of(state)
    L, r, R = decompositions.bloch_messiah(experiment.U, -experiment.V)
    return BlochMessiah(L.copy(), r, R, experiment.d.copy())


def normal_form(state: UBSState) -> NormalForm:
    """The normally ordered form of a unitary circuit, Eq. 1.

    With `W = (U*)⁻¹` the blocks are B = V W, C = Wᵀ and `S = −W V*`. Without displacement,
    c = 1/√|det U|. The paper's V has the opposite sign.

    Args:
        state: The state after a circuit without loss, noise or measurements.

    Returns:
        The blocks B, C and S, the vector b and the factor c.

    Raises:
        InvalidInputError: The circuit is not unitary.

    Examples:
        >>> form = normal_form(squeezed)
        >>> np.allclose([form.B, form.S], [[[-np.tanh(0.5)]], [[np.tanh(0.5)]]])
        True
    """
    experiment = _arguments.unitary_experiment_of(state)
    modes = experiment.modes
    form = form_of(experiment, tuple(range(modes)))
    A = form.A.copy()
    B, C, S = A[:modes, :modes], A[:modes, modes:], A[modes:, modes:]
    return NormalForm(B, C, S, form.b.copy(), complex(np.exp(form.log_c)))


def generating_matrices(state: UBSState, x: ArrayLike) -> tuple[Array, Array]:
    """G(x) and D(x) of Eqs. 2 and 3, with the whole of D rather than its diagonal.

    With X = diag(x) and the blocks of `normal_form`:

        D = 1 − X S* X S
        G = [[B + C D⁻¹ X S* X Cᵀ,  C D⁻¹ X C†], [(C D⁻¹ X C†)ᵀ,  B* + C* X S D⁻¹ X C†]]

    Then T x^n̂ T† = :exp(ξ G ξ/2 − a†a): / (|det U| √det D) with ξ = (a†, a). Its diagonal,
    `state.generating_function(x, m)`, is haf(G repeated by m ⊕ m) / (m! |det U| √det D).

    Args:
        state: The state after a unitary circuit without displacement. Its photons are not used.
        x: One real or complex number for each input mode.

    Returns:
        G, of shape (2M, 2M), and D, of shape (M, M).

    Raises:
        InvalidInputError: The circuit is not unitary or displaces, or `x` does not have M entries
            or is a pole of G.

    Examples:
        >>> G, D = generating_matrices(squeezed, [0.3])
        >>> np.allclose(D, 1 - (0.3 * np.tanh(0.5)) ** 2)
        True
    """
    modes = _arguments.undisplaced_experiment_of(state).modes
    given = np.atleast_1d(_checks.finite_array(x, "x"))
    if given.shape != (modes,):
        raise InvalidInputError(
            f"x must have one entry for each of {modes} inputs, got {_checks.show(x)}."
        )
    B, C, S, _, _ = normal_form(state)
    X = np.diag(given)
    D = np.eye(modes) - X @ S.conj() @ X @ S
    if np.linalg.svd(D, compute_uv=False)[-1] < 1e-12:
        raise InvalidInputError(
            f"D is singular to rounding at x = {_checks.show(x)}: G has a pole. Use a smaller x."
        )
    inverse_D_X = np.linalg.solve(D, X)
    mixed = C @ inverse_D_X @ C.conj().T
    kets = B + C @ inverse_D_X @ S.conj() @ X @ C.T
    bras = B.conj() + C.conj() @ X @ S @ inverse_D_X @ C.conj().T
    return np.block([[kets, mixed], [mixed.T, bras]]), D
