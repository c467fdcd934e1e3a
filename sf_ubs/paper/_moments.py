"""Moments in either order (Eq. 6), and the entanglement witness that is made of them."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from sf_ubs import _checks
from sf_ubs._answers import entanglement
from sf_ubs._answers.expectations import normal_moments
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._numerics.running.resources import entry_count
from sf_ubs._state import state_of
from sf_ubs._strawberryfields.state import UBSState


def moment(
    state: UBSState, create: ArrayLike, annihilate: ArrayLike, *, order: str = "normal"
) -> complex:
    """A moment of any order, with no numerical derivative, for any state of the backend.

    The normal order is <∏ a†^create ∏ a^annihilate>, which is `state.moment`. The anti-normal order
    of Eq. 6 is <∏ a^annihilate ∏ a†^create>, and follows mode by mode from

        a^k a†^l = Σ_j j! C(k, j) C(l, j) a†^(l−j) a^(k−j).

    Args:
        state: The state; it may be noisy or heralded.
        create: The power of a† for each mode.
        annihilate: The power of a for each mode.
        order: "normal" or "antinormal".

    Returns:
        The moment, as a complex number.

    Raises:
        InvalidInputError: The powers are not M whole numbers each, `order` is unknown, or the
            moment overflows a double.

    Examples:
        >>> state = sf.Engine("ubs").run(ubs_program([3], 0.0, [[1]])).state
        >>> [round(moment(state, [2], [2], order=o).real, 9) for o in ("normal", "antinormal")]
        [6.0, 20.0]
    """
    experiment = state_of(state).reference
    if _checks.one_of(order, "order", ("normal", "antinormal")) == "normal":
        return state.moment(create, annihilate)
    create = _checks.pattern_of(create, experiment.modes, "create")
    annihilate = _checks.pattern_of(annihilate, experiment.modes, "annihilate")
    choices = np.minimum(create, annihilate) + 1
    terms = entry_count(choices)
    resources = state_of(state).resources
    resources.require(
        f"Reordering a moment into {terms:.3g} terms", 1e-6 * terms, 100 * terms * len(choices)
    )
    # Each row is one term of the sum, and holds the j of every mode.
    strides = choices.prod() // choices.cumprod()
    contracted = np.arange(choices.prod())[:, None] // strides % choices
    left, right = create - contracted, annihilate - contracted
    values = normal_moments(experiment, left, right, resources)
    above = gammaln(create + 1) + gammaln(annihilate + 1)
    below = gammaln(contracted + 1) + gammaln(left + 1) + gammaln(right + 1)
    with np.errstate(over="ignore", invalid="ignore"):
        value = complex((np.exp((above - below).sum(axis=1)) * values).sum())
    if not np.isfinite(value):
        raise InvalidInputError(
            f"A moment of order {(create + annihilate).sum()} overflows a double. "
            "Ask for a lower order."
        )
    return value


def shchukin_vogel_matrix(state: UBSState, modes: ArrayLike | set[int]) -> Array:
    """The partially transposed matrix of normally ordered moments, up to fourth order.

    Rows f and columns g run over 1, then each a_i, then each a_i a_j with i < j in lexicographic
    order. With A the party `modes` and B all other modes, the entry is <g_A† f_A f_B† g_B>.

    Args:
        state: The state; it may be noisy or heralded.
        modes: The modes of the party that is transposed.

    Returns:
        A Hermitian matrix with 1 + M(M + 1)/2 rows. A negative eigenvalue proves entanglement.

    Raises:
        InvalidInputError: `state` is not from the "ubs" backend, or `modes` has none or all of its
            modes.

    Examples:
        >>> program = sf.Program(2)
        >>> _ = program.append(sf.ops.S2gate(0.5), [0, 1])
        >>> shchukin_vogel_matrix(sf.Engine("ubs").run(program).state, [0]).real[1:3, 1:3].round(4)
        array([[0.2715, 0.5876],
               [0.5876, 0.2715]])
    """
    experiment = state_of(state).reference
    party = _party(modes, experiment.modes)
    return entanglement.moment_matrix(experiment, party, state_of(state).resources)


def moment_negativity(state: UBSState, modes: ArrayLike | set[int]) -> float:
    """The paper's log₂(2𝒩 + 1), with −𝒩 the sum of negative eigenvalues of a matrix of moments.

    The matrix is `sf_ubs.paper.shchukin_vogel_matrix`. A positive value proves entanglement between
    `modes` and all other modes, and 0 proves nothing. It is a witness, not the logarithmic
    negativity of the state itself. Eigenvalues within rounding error of zero count as zero.

    Args:
        state: The state; it may be noisy or heralded.
        modes: The modes of one party.

    Returns:
        The witness, 0 or more.

    Raises:
        InvalidInputError: `state` is not from the "ubs" backend, or `modes` has none or all of its
            modes.

    Examples:
        >>> program = sf.Program(3)
        >>> _ = program.append(sf.ops.S2gate(0.5), [0, 1])
        >>> state = sf.Engine("ubs").run(program).state
        >>> round(moment_negativity(state, [0]), 6), moment_negativity(state, [2])
        (0.706748, 0.0)
    """
    experiment = state_of(state).reference
    party = _party(modes, experiment.modes)
    return entanglement.log_negativity(experiment, party, state_of(state).resources)


def _party(modes: ArrayLike | set[int], count: int) -> tuple[int, ...]:
    party = _checks.mode_list(sorted(modes) if isinstance(modes, set) else modes, count)
    if not 0 < len(party) < count:
        raise InvalidInputError(
            f"modes must name one of two parties: some but not all of the {count} modes, "
            f"got {_checks.show(modes)}."
        )
    return party
