"""The paper's expansions of a probability, Eqs. 4 and 5, term by term.

Each input photon has a variable x, and ∂_B differentiates once in each x of the tuple B of photons.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from scipy.special import comb, gammaln, stirling2

from sf_ubs import _checks, kernels
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._questions.bargmann import form_of
from sf_ubs._state import state_of
from sf_ubs._strawberryfields.state import UBSState
from sf_ubs.paper import _arguments

_Photons = tuple[int, ...]
_Derivatives = dict[_Photons, Array]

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
    S = _checks.symmetric_matrix(S, "S")
    R = _checks.symmetric_matrix(R, "R")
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
    return _probability(state, pattern, diagonal_only, equation=4)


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
    return _probability(state, pattern, diagonal_only, equation=5)


def _probability(state: UBSState, pattern: ArrayLike, diagonal_only: bool, equation: int) -> float:
    """Return a probability by Eq. 4 or 5, which differ only in how they differentiate haf G."""
    experiment = _arguments.undisplaced_experiment_of(state)
    pattern = _checks.pattern_of(pattern, experiment.modes)
    if _checks.flag(diagonal_only, "diagonal_only") and (experiment.photons > 1).any():
        raise InvalidInputError(
            "The formula as printed is for at most one input photon in a mode, got "
            f"{_checks.show(experiment.photons)}. Leave diagonal_only out."
        )
    inputs, outputs = int(experiment.photons.sum()), int(pattern.sum())
    job = f"Eq. {equation} for {inputs} photons in and {outputs} out"
    state_of(state).resources.require(job, *_cost(inputs, outputs, equation))

    form = form_of(experiment)
    repeats = np.concatenate((pattern, experiment.photons[experiment.photons > 0]))
    A = form.take(np.repeat(np.arange(len(repeats)), repeats)).A
    S = A[outputs:, outputs:]
    pairings = _Minors(np.abs(S) ** 2 if diagonal_only else S)
    derivatives = _derivatives_of_G(A, outputs, diagonal_only)
    minors = _Minors(derivatives[()])

    @cache
    def by_product_rule(photons: _Photons, pairs: int) -> Array:
        """Return the table of ∂_photons haf, for the submatrices of G with `pairs` pairs."""
        if not photons:
            return minors.hafnians[pairs]
        table = np.zeros_like(minors.hafnians[pairs])
        if pairs:
            # One entry of G takes the first photon's derivative, and some of the others' too.
            for block, others in _first_blocks(photons):
                smaller = by_product_rule(others, pairs - 1)
                table += minors.add_pair(smaller, derivatives[block], pairs)
        return table

    def partition_term(partition: tuple[_Photons, ...]) -> complex:
        """Return the term of Eq. 5 in which each block differentiates a separate entry of G."""
        untouched = outputs - len(partition)
        table = minors.hafnians[untouched]
        for pairs, block in enumerate(partition, untouched + 1):
            table = minors.add_pair(table, derivatives[block], pairs)
        return complex(table[0])

    photons = tuple(range(inputs))
    total = 0j
    for paired in _subsets(photons):
        if len(paired) % 2 == 0:
            unpaired = _without(photons, paired)
            if equation == 4:
                derivative = complex(by_product_rule(unpaired, outputs)[0])
            else:
                derivative = sum(map(partition_term, _partitions(unpaired, outputs)), 0j)
            total += abs(pairings.hafnian(paired)) ** (1 if diagonal_only else 2) * derivative
    probability = total.real * math.exp(2 * form.log_c.real - gammaln(repeats + 1).sum())
    # The printed formula need not give a probability, and is returned as it comes.
    return float(probability if diagonal_only else np.clip(probability, 0, 1))


def _derivatives_of_G(A: Array, outputs: int, diagonal_only: bool) -> _Derivatives:
    """Return ∂_B G at x = 0 for each set B, as the sum over paths between outputs through all of B.

    `A` has one index for each photon, and the first `outputs` of them are the detected ones.
    """
    doubled = block_diag(A, A.conj())
    detected = np.concatenate((np.arange(outputs), len(A) + np.arange(outputs)))
    paths: _Derivatives = {(): doubled[detected]}
    for block in itertools.islice(_subsets(tuple(range(len(A) - outputs))), 1, None):
        paths[block] = np.zeros_like(paths[()])
        # With a diagonal D, x_i / D_ii is x_i plus terms in x_i², and longer paths are lost.
        if diagonal_only and len(block) > 2:
            continue
        for last in block:
            ket, bra = outputs + last, len(A) + outputs + last
            paths[block] += paths[_without(block, (last,))][:, [ket, bra]] @ doubled[[bra, ket]]
    return {block: ends[:, detected] for block, ends in paths.items()}


class _Minors:
    """The hafnians of all principal submatrices of a symmetric matrix, built up pair by pair.

    A table has an entry for each set of `2 * pairs` indices, and `hafnians[pairs]` is such a table.
    """

    def __init__(self, matrix: Array) -> None:
        size = len(matrix)
        # A set of indices is a bit mask, and `_place` gives its position in a table.
        masks = np.arange(2**size)
        set_sizes = np.bitwise_count(masks)
        self._place = np.zeros(2**size, np.intp)
        # For each pair i < j of each set, these locate entry [i, j] and the set without i and j.
        self._lookups: dict[int, tuple[Array, Array]] = {}
        self.hafnians = [np.ones(1, complex)]
        for pairs in range(1, size // 2 + 1):
            sets = masks[set_sizes == 2 * pairs]
            self._place[sets] = np.arange(len(sets))
            indices = np.nonzero(sets[:, None] >> np.arange(size) & 1)[1].reshape(len(sets), -1)
            i, j = (indices[:, side] for side in np.triu_indices(2 * pairs, 1))
            self._lookups[pairs] = i * size + j, self._place[sets[:, None] - (1 << i) - (1 << j)]
            # Each matching is reached once for each of its pairs.
            self.hafnians.append(self.add_pair(self.hafnians[-1], matrix, pairs) / pairs)

    def hafnian(self, indices: tuple[int, ...]) -> complex:
        """Return the hafnian of the submatrix on an even number of indices."""
        place = self._place[sum(1 << index for index in indices)]
        return complex(self.hafnians[len(indices) // 2][place])

    def add_pair(self, table: Array, weights: Array, pairs: int) -> Array:
        """Return Σ_{i<j in Z} weights[i, j] table[Z − {i, j}] for each set Z of `pairs` pairs."""
        entries, remainders = self._lookups[pairs]
        return np.einsum("zp,zp->z", weights.take(entries), table.take(remainders))


def _first_blocks(photons: _Photons) -> Iterator[tuple[_Photons, _Photons]]:
    """Yield each subset that holds the first photon, with the photons that it leaves."""
    for companions in _subsets(photons[1:]):
        yield (photons[0], *companions), _without(photons[1:], companions)


def _partitions(photons: _Photons, most_blocks: int) -> Iterator[tuple[_Photons, ...]]:
    if not photons:
        yield ()
    elif most_blocks:
        for block, others in _first_blocks(photons):
            for later_blocks in _partitions(others, most_blocks - 1):
                yield (block, *later_blocks)


def _subsets(photons: _Photons) -> Iterator[_Photons]:
    """Yield every subset of `photons`, by ascending size."""
    for size in range(len(photons) + 1):
        yield from itertools.combinations(photons, size)


def _without(photons: _Photons, removed: _Photons) -> _Photons:
    return tuple(photon for photon in photons if photon not in removed)


def _cost(inputs: int, outputs: int, equation: int) -> tuple[float, float]:
    """Estimate the seconds and bytes of Eq. 4 or 5. A step is one call of `_Minors.add_pair`."""
    inputs, outputs = min(inputs, _MOST_PHOTONS_ESTIMATED), min(outputs, _MOST_PHOTONS_ESTIMATED)
    if equation == 4:
        steps = 3.0**inputs * (outputs + 1) / 4
    else:
        unpaired = np.arange(inputs, -1, -2)[:, None]
        blocks = np.arange(outputs + 1)
        partitions = comb(inputs, unpaired) * stirling2(unpaired, blocks)
        # Listing the partitions also tries each last block that leaves photons over.
        steps = float((partitions * blocks).sum() + partitions[:, -1].sum() * outputs)
    entries = outputs * (2 * outputs - 1) * 4.0**outputs / 8
    subsets = 2.0**inputs
    seconds = steps * (1e-5 + 1e-8 * entries / max(outputs, 1)) + subsets * (inputs + 1) * 2e-5
    path_bytes = 64.0 * outputs * (2 * outputs + inputs) + 5 * inputs**2 + 500
    return seconds + 1e-7 * entries, 40 * entries + subsets * (path_bytes + 8 * 4.0**outputs)
