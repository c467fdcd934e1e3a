"""The paper's entanglement witness."""

from numpy.typing import ArrayLike

from sf_ubs import _checks
from sf_ubs._answers import entanglement
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._strawberryfields.state import UBSState
from sf_ubs.paper import _arguments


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
    experiment = _arguments.experiment_of(state)
    return entanglement.moment_matrix(experiment, _party(modes, experiment.modes), state._resources)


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
    experiment = _arguments.experiment_of(state)
    party = _party(modes, experiment.modes)
    return entanglement.log_negativity(experiment, party, state._resources)


def _party(modes: ArrayLike | set[int], count: int) -> tuple[int, ...]:
    party = _checks.mode_list(sorted(modes) if isinstance(modes, set) else modes, count)
    if not 0 < len(party) < count:
        raise InvalidInputError(
            f"modes must name one of two parties: some but not all of the {count} modes, "
            f"got {_checks.show(modes)}."
        )
    return party
