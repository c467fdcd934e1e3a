"""Moments in either order; the paper's Eq. 6 gives the anti-normal ones."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from sf_ubs import _checks
from sf_ubs._answers.expectations import normal_moments
from sf_ubs._errors import InvalidInputError
from sf_ubs._numerics.running.resources import entry_count
from sf_ubs._strawberryfields.state import UBSState
from sf_ubs.paper import _arguments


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
    experiment = _arguments.experiment_of(state)
    if _checks.one_of(order, "order", ("normal", "antinormal")) == "normal":
        return state.moment(create, annihilate)
    create = _checks.pattern_of(create, experiment.modes, "create")
    annihilate = _checks.pattern_of(annihilate, experiment.modes, "annihilate")
    choices = np.minimum(create, annihilate) + 1
    terms = entry_count(choices)
    state._resources.require(
        f"Reordering a moment into {terms:.3g} terms", 1e-6 * terms, 100 * terms * len(choices)
    )
    contracted = np.zeros((round(terms), len(choices)), np.int64)
    shared = np.flatnonzero(choices > 1)
    grid = np.indices(choices[shared].tolist())
    contracted[:, shared] = grid.reshape(len(shared), len(contracted)).T
    left, right = create - contracted, annihilate - contracted
    values = normal_moments(experiment, left, right, state._resources)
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
