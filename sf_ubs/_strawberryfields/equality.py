"""Decide whether two states are the same, from their public methods."""

import math
from typing import Any

import numpy as np
from strawberryfields.backends import BaseFockState

from sf_ubs._checks import Array
from sf_ubs._errors import UBSError

# Answers have nine digits. A difference between these two bounds may or may not be rounding.
_SAME, _DIFFERENT = 1e-8, 1e-6
# In brighter light, a difference of _SAME could be wider than a squeezed quadrature.
_MOST_PHOTONS = 1e4
# A truncated state that has lost more than this could be hiding another state.
_MOST_LOST = 1e-3


def undecided(reason: str) -> UBSError:
    return UBSError(
        f"Cannot decide whether the states are equal: {reason}. Compare the answers that you "
        "need, such as reduced_dm or fock_probs, with a tolerance of your own."
    )


def equals_truncated(state: Any, other: BaseFockState) -> bool:
    """Compare density matrices as the Fock backend does, but refuse if its cutoff may decide."""
    gap = np.abs(state.dm(cutoff=other.cutoff_dim) - other.dm()).max()
    lost = max(1 - min(other.trace(), state.trace(cutoff=other.cutoff_dim)), 0)
    if gap <= other.EQ_TOLERANCE and lost <= _MOST_LOST:
        return True
    if gap > other.EQ_TOLERANCE + 2 * math.sqrt(lost):
        return False
    raise undecided(f"the Fock state's cutoff leaves out a probability of {lost:.3g}")


def _moments(state: Any) -> Array:
    """Return the moments at ħ = 1/2, with the axes (mean or variance, x or p, mode)."""
    modes = range(state.num_modes)
    moments = [[state.quad_expectation(mode, phi) for mode in modes] for phi in (0, math.pi / 2)]
    return (np.real(moments) / (2 * state.hbar) ** np.array([0.5, 1])).transpose(2, 0, 1)


def equal(first: Any, second: Any) -> bool:
    """Compare <α|ρ|α> at random α, which needs no cutoff.

    That function determines ρ and is analytic, so it tells two states apart almost everywhere.
    """
    if not first.num_modes:
        return True
    # Moments are cheap however many photons there are, and tell most states apart.
    ours, theirs = _moments(first), _moments(second)
    if (np.abs(ours - theirs) > _DIFFERENT * (1 + np.abs(ours) + np.abs(theirs))).any():
        return False
    (x, p), variances = (ours + theirs) / 2
    spread = variances.sum(axis=0)
    generator = np.random.default_rng(0)
    gaps = []
    # Far from the light the function underflows, so the points lie at several distances.
    for width in (np.sqrt(spread), 1, 1 / math.sqrt(len(x))) * 3:
        alphas = x + 1j * p + width * (generator.normal(size=(len(x), 2)) @ [0.7, 0.7j])
        low, high = sorted(np.real(state.fidelity_coherent(alphas)) for state in (first, second))
        if high > 1e-250:
            gaps.append((1 - low / high) / (1 - math.log(high)))
            if gaps[-1] > _DIFFERENT:
                return False
    if len(gaps) < 3 or spread.max() > _MOST_PHOTONS:
        raise undecided("they are too bright or too large for double precision")
    if max(gaps) > _SAME:
        raise undecided(f"they differ by only {max(gaps):.1g}, which may be rounding")
    return True
