"""Hafnians, permanents and torontonians of plain matrices, on the simulator's own kernels."""

from typing import Any as _Any

import numpy as _np

from sf_ubs import _checks, _errors
from sf_ubs._numerics.algebra import structure as _structure
from sf_ubs._numerics.hafnian import dispatch as _hafnians
from sf_ubs._numerics.permanent import checked as _permanents
from sf_ubs._numerics.running import resources as _resources
from sf_ubs._numerics.torontonian import checked as _torontonians

__all__ = ["hafnian", "loop_hafnian", "loop_torontonian", "permanent", "torontonian"]

# Products of entries may span this many decades before a double overflows.
_SAFE_DECADES = 200


def hafnian(
    A: _Any,
    *,
    max_seconds: float | None = None,
    max_memory: float | None = None,
    executor: _Any = None,
) -> complex:
    """The sum over perfect matchings of a symmetric n × n matrix, in O(n² 2^(n/2)).

    Args:
        A: The matrix. Its diagonal is not used.
        max_seconds: Refuse or stop a job that takes longer on one core (default 600).
        max_memory: Bytes of working memory; a larger job is split into pieces (default 2e9).
        executor: A `concurrent.futures.Executor` or Dask client for the pieces.

    Returns:
        The hafnian: a float for a real matrix, and complex otherwise.

    Examples:
        >>> hafnian([[0, 2, 3, 4], [2, 0, 5, 6], [3, 5, 0, 7], [4, 6, 7, 0]])
        52.0
    """
    matrix = _checks.symmetric_matrix(A, "A")
    limits = _limits(max_seconds, max_memory, executor)
    return _matching_sum(matrix, _np.zeros(len(matrix)), limits)


def loop_hafnian(
    A: _Any,
    *,
    max_seconds: float | None = None,
    max_memory: float | None = None,
    executor: _Any = None,
) -> complex:
    """The sum over matchings in which an index i may stay single, with weight `A[i, i]`.

    The arguments are those of `hafnian`.

    Examples:
        >>> loop_hafnian([[2, 3], [3, 5]])
        13.0
    """
    matrix = _checks.symmetric_matrix(A, "A")
    return _matching_sum(matrix, matrix.diagonal(), _limits(max_seconds, max_memory, executor))


def permanent(A: _Any, *, max_seconds: float | None = None, executor: _Any = None) -> complex:
    """The permanent of an n × n matrix, by Glynn's formula in O(n 2ⁿ).

    The arguments are those of `hafnian`; the matrix need not be symmetric. Repeated rows and
    columns are found and make it cheaper. Where the terms cancel, it takes more digits.

    Examples:
        >>> permanent([[1, 2], [3, 4]])
        10.0
    """
    matrix = _checks.square_matrix(A, "A")
    limits = _limits(max_seconds, None, executor)
    with _np.errstate(all="ignore"):
        value = _permanents.checked_permanent(matrix.astype(complex), limits)
    return _like(matrix, value)


def torontonian(A: _Any, *, max_seconds: float | None = None, executor: _Any = None) -> float:
    """Σ (−1)^(n − |S|) / √det(1 − A_S) over the sets S of n modes, in O(2ⁿ).

    The terms cancel, so they are summed with as many digits as ten right ones need. For a Gaussian
    state with the Husimi covariance Q, every mode clicks with the probability tor(1 − Q⁻¹)/√det Q.

    Args:
        A: A 2n × 2n matrix in which mode j has the rows j and j + n, as in The Walrus. It is real
            and symmetric, or else Hermitian in (a, a†). 1 − A must be positive definite.
        max_seconds: Refuse or stop a job that takes longer on one core (default 600).
        executor: A `concurrent.futures.Executor` or Dask client for the pieces.

    Returns:
        The torontonian.

    Examples:
        >>> round(torontonian([[0.5, 0], [0, 0.5]]), 12)
        1.0
    """
    loops = _np.zeros(len(_checks.square_matrix(A, "A")))
    return loop_torontonian(A, loops, max_seconds=max_seconds, executor=executor)


def loop_torontonian(
    A: _Any, gamma: _Any, *, max_seconds: float | None = None, executor: _Any = None
) -> float:
    """The torontonian of a displaced state: each term has the factor `exp(γ_S (1 − A_S)⁻¹ γ_S*/2)`.

    Args:
        A: As in `torontonian`.
        gamma: 2n entries: real ones for a real `A`, or else `(g, g*)`.
        max_seconds: As in `torontonian`.
        executor: As in `torontonian`.

    Returns:
        The loop torontonian.

    Examples:
        >>> round(loop_torontonian([[0, 0], [0, 0]], [1, 1]), 6)
        1.718282
    """
    matrix, loops = _checks.square_matrix(A, "A"), _checks.finite_array(gamma, "gamma")
    if len(matrix) % 2 or loops.shape != (len(matrix),):
        raise _errors.InvalidInputError(
            "A and gamma must have two rows for each mode, got the shapes "
            f"{matrix.shape} and {loops.shape}."
        )
    value = _torontonians.checked_torontonian(matrix, loops, _limits(max_seconds, None, executor))
    if not _np.isfinite(value):
        raise _errors.InvalidInputError(
            "The result overflows a double (the largest entry of gamma is "
            f"{_np.abs(loops).max():.3g}). For light this bright, use a state's click_prob."
        )
    return value


def _limits(seconds: float | None, memory: float | None, executor: _Any) -> _resources.Resources:
    options = {"max_seconds": seconds, "max_memory": memory, "executor": executor}
    return _resources.Resources().with_options(**options).started()


def _matching_sum(matrix: _checks.Array, loops: _checks.Array, limits: _Any) -> complex:
    """Return the hafnian of `matrix` with these `loops` in place of its diagonal."""
    if not len(matrix):
        return _like(matrix, 1)
    links = matrix.astype(complex)
    exponent = 0
    links.flat[:: len(matrix) + 1] = 0
    sizes = _np.abs(matrix)
    safe = 10.0 ** (_SAFE_DECADES / len(matrix))
    with _np.errstate(all="ignore"):
        if sizes.max() > safe or sizes.min(where=sizes > 0, initial=1) < 1 / safe:
            # Scaling by powers of two is exact, and keeps the partial products within range.
            exponents = _structure.balancing_exponents(links, loops)
            links = _structure.times_power_of_two(links, exponents[:, None] + exponents)
            loops = _structure.times_power_of_two(loops, exponents)
            exponent = -exponents.sum()
        value = _hafnians.plain_loop_hafnian(links, loops + 0j, limits)
        return _like(matrix, _structure.times_power_of_two(value, exponent) if exponent else value)


def _like(matrix: _checks.Array, value: _Any) -> complex:
    """Return `value` as a float if `matrix` is real and else as complex, or refuse an overflow."""
    if not _np.isfinite(value):
        raise _errors.InvalidInputError(
            f"The result overflows a double (the largest entry is {_np.abs(matrix).max():.3g}). "
            "Divide the matrix by a constant first."
        )
    return complex(value) if matrix.dtype.kind == "c" else float(value.real)
