"""The paper's expansions of a probability, Eqs. 4 and 5, term by term.

Each input photon has its own variable x, which is differentiated once. A set of photons is a tuple.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from scipy.special import comb, gammaln, stirling2

from sf_ubs import _checks, kernels
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._methods.bargmann import form_of
from sf_ubs._strawberryfields.state import UBSState
from sf_ubs.paper import _arguments
from sf_ubs.paper._minors import Minors

_Photons = tuple[int, ...]
_Derivatives = dict[_Photons, Array]
_HafnianDerivative = Callable[[_Photons], complex]

# Every limit is passed long before this many photons, and estimates beyond it would overflow.
_MOST_PHOTONS_ESTIMATED = 60


def hafnian_identity(S: ArrayLike, R: ArrayLike, *, diagonal_only: bool = False) -> complex:
    """The derivative of (det D)^(−1/2), for D = 1 − X S X R, once in every x at x = 0.

    It is haf(S) haf(R). If only the diagonal of D is kept, it is the Supplement's haf(S ∘ R), with
    ∘ the elementwise product. The two differ from four indices up. For a derivative in only some
    of the x, pass the submatrices on those indices.

    Args:
        S: A symmetric N × N matrix.
        R: Another.
        diagonal_only: Replace det D by the product of its diagonal, as the paper does.

    Returns:
        The derivative, which is 0 for odd N.

    Raises:
        InvalidInputError: The matrices are not symmetric and of one shape, or the result overflows.

    Examples:
        >>> ones = np.ones((4, 4))
        >>> hafnian_identity(ones, ones), hafnian_identity(ones, ones, diagonal_only=True)
        (9.0, 3.0)
    """
    S, R = _checks.symmetric_matrix(S, "S"), _checks.symmetric_matrix(R, "R")
    if S.shape != R.shape:
        raise InvalidInputError(f"S and R must have one shape, got {S.shape} and {R.shape}.")
    if _checks.flag(diagonal_only, "diagonal_only"):
        return kernels.hafnian(S * R)
    factors = kernels.hafnian(S), kernels.hafnian(R)
    if not np.isfinite(math.prod(factors)):
        raise InvalidInputError(
            f"The product of the hafnians {factors} overflows a double. Scale S or R down first."
        )
    return math.prod(factors)


def expansion_probability(
    state: UBSState, pattern: ArrayLike, *, diagonal_only: bool = False
) -> float:
    """A probability by Eq. 4, a sum over the sets β of input photons that pair with each other.

        P = Σ_β |haf S_β|² · ∂_rest haf G_m(x) / (n! m! |det U|)    at x = 0

    ∂_rest differentiates once for each input photon outside β, and G_m has the rows and columns of
    G for the detected photons. The numbers of photons in and out may differ, and a mode may hold
    several. The cost is about 3^N_in · 4^N_out. The terms are summed in double precision, so the
    error is absolute, about 1e-15; `state.fock_prob` is faster and keeps tiny results exact.

    Args:
        state: The state after a unitary circuit without displacement.
        pattern: One photon number for each output mode.
        diagonal_only: Keep only the diagonal of D, so that the factor is haf(|S|∘²), as printed.
            That is right for the paper's layout, but not for every circuit.

    Returns:
        The probability. With `diagonal_only` it may lie outside [0, 1].

    Raises:
        InvalidInputError: The circuit is not unitary or displaces, `pattern` does not have M whole
            numbers, or `diagonal_only` meets several photons in one input.

    Examples:
        >>> round(expansion_probability(two_photons, [1, 1]), 10)
        0.7039969853
    """
    return _probability(state, pattern, diagonal_only, "Eq. 4", _product_steps, _by_product_rule)


def faa_di_bruno_probability(
    state: UBSState, pattern: ArrayLike, *, diagonal_only: bool = False
) -> float:
    """A probability by Eq. 5, which expands each derivative of Eq. 4 over set partitions π.

        ∂_rest haf G = Σ_π Σ_(i, j) haf(G without all i and j) ∏_{B ∈ π} ∂_B G[i_B, j_B]

    The inner sum gives each block B a pair i_B < j_B, with no index used twice. The number of
    partitions is a Bell number, so this is for about ten input photons at most. The accuracy is
    that of `expansion_probability`.

    Args:
        state: The state after a unitary circuit without displacement.
        pattern: One photon number for each output mode.
        diagonal_only: Keep only the diagonal of D, as in `expansion_probability`.

    Returns:
        The probability. With `diagonal_only` it may lie outside [0, 1].

    Raises:
        InvalidInputError: As for `expansion_probability`.

    Examples:
        >>> round(faa_di_bruno_probability(two_photons, [1, 1]), 10)
        0.7039969853
    """
    return _probability(state, pattern, diagonal_only, "Eq. 5", _partition_steps, _by_partitions)


def _probability(
    state: UBSState,
    pattern: ArrayLike,
    diagonal_only: bool,
    name: str,
    count_steps: Callable[[int, int], float],
    differentiate: Callable[[Minors, _Derivatives], _HafnianDerivative],
) -> float:
    experiment = _arguments.undisplaced_experiment_of(state)
    pattern = _checks.pattern_of(pattern, experiment.modes)
    if _checks.flag(diagonal_only, "diagonal_only") and (experiment.photons > 1).any():
        raise InvalidInputError(
            "The formula as printed is for at most one input photon in a mode, got "
            f"{_checks.show(experiment.photons)}. Leave diagonal_only out."
        )
    inputs, outputs = int(experiment.photons.sum()), int(pattern.sum())
    state._resources.require(
        f"{name} for {inputs} photons in and {outputs} out", *_cost(inputs, outputs, count_steps)
    )

    form = form_of(experiment)
    repeats = np.concatenate((pattern, experiment.photons[experiment.photons > 0]))
    A = form.take(np.repeat(np.arange(len(repeats)), repeats)).A
    derivatives = _derivatives_of_G(A, outputs, diagonal_only)
    hafnian_derivative = differentiate(Minors(derivatives[()]), derivatives)
    S, total, photons = A[outputs:, outputs:], 0j, tuple(range(inputs))
    pairings = Minors(np.abs(S) ** 2 if diagonal_only else S)
    for paired in _subsets(photons):
        if len(paired) % 2 == 0:
            factor = abs(pairings.hafnian(paired)) ** (1 if diagonal_only else 2)
            total += factor * hafnian_derivative(_without(photons, paired))
    probability = total.real * math.exp(2 * form.log_c.real - gammaln(repeats + 1).sum())
    # The printed formula need not give a probability, and is returned as it comes.
    return float(probability if diagonal_only else np.clip(probability, 0, 1))


def _derivatives_of_G(A: Array, outputs: int, diagonal_only: bool) -> _Derivatives:
    """∂_B G at x = 0, for each set B: the sum over paths between two outputs through all of B."""
    doubled, size = block_diag(A, A.conj()), len(A)
    detected = np.concatenate((np.arange(outputs), size + np.arange(outputs)))
    paths: _Derivatives = {(): doubled[detected]}
    for block in itertools.islice(_subsets(tuple(range(size - outputs))), 1, None):
        paths[block] = np.zeros_like(paths[()])
        # With a diagonal D, x_i / D_ii is x_i plus terms in x_i², and longer paths are lost.
        for last in () if diagonal_only and len(block) > 2 else block:
            ket, bra = outputs + last, size + outputs + last
            paths[block] += paths[_without(block, (last,))][:, [ket, bra]] @ doubled[[bra, ket]]
    return {block: ends[:, detected] for block, ends in paths.items()}


def _by_product_rule(minors: Minors, derivatives: _Derivatives) -> _HafnianDerivative:
    """Differentiate one entry in the first variable, and share the other variables out."""

    @cache
    def table(photons: _Photons, pairs: int) -> Array:
        if not photons:
            return minors.hafnians[pairs]
        total = np.zeros_like(minors.hafnians[pairs])
        for others in _subsets(photons[1:]) if pairs else ():
            block = (photons[0], *others)
            rest = table(_without(photons, block), pairs - 1)
            total += minors.add_pair(rest, derivatives[block], pairs)
        return total

    return lambda photons: complex(table(photons, len(minors.hafnians) - 1)[0])


def _by_partitions(minors: Minors, derivatives: _Derivatives) -> _HafnianDerivative:
    """Give each block of each partition its own entry to differentiate."""
    outputs = len(minors.hafnians) - 1

    def term(partition: tuple[_Photons, ...]) -> complex:
        untouched = outputs - len(partition)
        table = minors.hafnians[untouched]
        for pairs, block in enumerate(partition, untouched + 1):
            table = minors.add_pair(table, derivatives[block], pairs)
        return complex(table[0])

    return lambda photons: sum(map(term, _partitions(photons, outputs)), 0j)


def _partitions(photons: _Photons, most_blocks: int) -> Iterator[tuple[_Photons, ...]]:
    if not photons:
        yield ()
    elif most_blocks:
        for others in _subsets(photons[1:]):
            block = (photons[0], *others)
            for rest in _partitions(_without(photons, block), most_blocks - 1):
                yield (block, *rest)


def _subsets(photons: _Photons) -> Iterator[_Photons]:
    """Every subset, by ascending size."""
    for size in range(len(photons) + 1):
        yield from itertools.combinations(photons, size)


def _without(photons: _Photons, removed: _Photons) -> _Photons:
    return tuple(photon for photon in photons if photon not in removed)


def _product_steps(inputs: int, outputs: int) -> float:
    return 3.0**inputs * (outputs + 1) / 4


def _partition_steps(inputs: int, outputs: int) -> float:
    rest, blocks = np.arange(inputs, -1, -2)[:, None], np.arange(outputs + 1)
    partitions = comb(inputs, rest) * stirling2(rest, blocks)
    # Listing the partitions also tries each last block that leaves photons over.
    return float((partitions * blocks).sum() + partitions[:, -1].sum() * blocks[-1])


def _cost(
    inputs: int, outputs: int, count_steps: Callable[[int, int], float]
) -> tuple[float, float]:
    """Seconds and bytes, from the number of calls to `Minors.add_pair`."""
    inputs, outputs = min(inputs, _MOST_PHOTONS_ESTIMATED), min(outputs, _MOST_PHOTONS_ESTIMATED)
    entries, subsets = outputs * (2 * outputs - 1) * 4.0**outputs / 8, 2.0**inputs
    step_seconds = 1e-5 + 1e-8 * entries / max(outputs, 1)
    seconds = count_steps(inputs, outputs) * step_seconds + subsets * (inputs + 1) * 2e-5
    path_bytes = 64.0 * outputs * (2 * outputs + inputs) + 5 * inputs**2 + 500
    return seconds + 1e-7 * entries, 40 * entries + subsets * (path_bytes + 8 * 4.0**outputs)
