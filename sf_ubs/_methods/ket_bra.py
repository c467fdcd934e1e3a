"""Ket and bra together: integrate the removed variables out of a form, and sum what is left.

An effect Σ weight · x^n̂ leaves one Gaussian for each of its terms, so c clicks leave a signed sum
of 2^c Gaussians.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods.bargmann import BargmannForm
from sf_ubs._methods.question import Question, Removal
from sf_ubs._numerics.error_control import Estimate, Trial
from sf_ubs._numerics.linear_algebra import adjoint
from sf_ubs._numerics.precision import DOUBLE, Precision
from sf_ubs._numerics.workers import with_progress

_BATCH_BYTES = 2**23
# Each of its first powers has a large imaginary part, so an error of any low order shows.
_COMPLEX_STEP = np.exp(1.2j)


class Gaussians(NamedTuple):
    """Σ weight · exp(y A y / 2 + b y), where y = (y₀, y₀′, y₁, y₁′, ...), over axis 0."""

    A: Array
    b: Array
    weights: Array


def doubled(form: BargmannForm, factors: Array, precision: Precision) -> Gaussians:
    """The form, less |c|², with each ket variable times its factor and its bra divided by it."""
    A, b, Z, _ = form
    size = len(b)
    matrix, loops = precision.zeros((2 * size, 2 * size)), precision.zeros(2 * size)
    matrix[::2, ::2], matrix[1::2, 1::2] = A, precision.conjugate(A)
    if Z.size:
        matrix[::2, 1::2] = Z @ adjoint(Z, precision)
        matrix[1::2, ::2] = matrix[::2, 1::2].T
    loops[::2], loops[1::2] = b, precision.conjugate(b)
    scale = with_inverses(factors)
    matrix *= np.outer(scale, scale)
    return Gaussians(matrix[None], (loops * scale)[None], precision.array([1]))


def with_inverses(factors: Array) -> Array:
    """The gauge's factor for each ket variable and each bra variable."""
    return np.stack((factors, 1 / factors), axis=1).ravel()


def _integrated(gaussians: Gaussians, x: Any, precision: Precision) -> Gaussians:
    """The Gaussian integral over the last pair of variables, weighted by x^n̂."""
    A, b, weights = gaussians
    if x == 0:
        return Gaussians(A[:, :-2, :-2], b[:, :-2], weights)
    x = precision.array([x])
    ket, bra, cross = x * A[:, -2, -2], x * A[:, -1, -1], 1 - x * A[:, -2, -1]
    determinant = cross * cross - ket * bra
    covariance = np.stack((bra, cross, cross, ket), axis=1) * (x / determinant)[:, None]
    covariance = covariance.reshape(-1, 2, 2)
    pull = A[:, :-2, -2:] @ covariance
    weights, loops = weights / precision.sqrt(determinant), b[:, :-2]
    if (b[:, -2:] != 0).any():
        tail = b[:, -2:, None]
        weights = weights * precision.exp((tail * (covariance @ tail)).sum(axis=(1, 2)) / 2)
        loops = loops + (pull @ tail)[:, :, 0]
    return Gaussians(A[:, :-2, :-2] + pull @ A[:, -2:, :-2], loops, weights)


def _removed(
    gaussians: Gaussians, removals: Sequence[Removal], trial: Trial
) -> Iterator[Gaussians]:
    """Batches of what remains once the last variables are removed."""
    precision = trial.precision
    for done, (variables, effect) in enumerate(reversed(removals), 1):
        trial.resources.stop_if_cancelled()
        branches = []
        for weight, x in effect.terms:
            branch = gaussians._replace(weights=gaussians.weights * precision.array([weight]))
            for _ in variables:
                branch = _integrated(branch, x, precision)
            branches.append(branch)
        if len(branches) > 1 and gaussians.A.size * precision.number_bytes > _BATCH_BYTES:
            for branch in branches:
                yield from _removed(branch, removals[: len(removals) - done], trial)
            return
        gaussians = Gaussians(*(np.concatenate(arrays) for arrays in zip(*branches)))
    yield gaussians


def removal_seconds(question: Question, precision: Precision) -> float:
    """The estimated time to remove the question's variables."""
    kept = len(question.indexed) + question.fixed.shape[1]
    operations = 8 * (kept + 2) ** 2 * (2 * question.term_count + len(question.removals) ** 2)
    return bool(question.removals) * operations * precision.operation_seconds


def summed(
    question: Question,
    trial: Trial,
    factors: Array,
    evaluate: Callable[[Array, Array], Array],
    *,
    seconds: float = 0.0,
    batch: int = 2**30,
    alone: bool = False,
) -> Estimate:
    """Σ weight · `evaluate`(A, b) over the Gaussians that the question's removals leave.

    Args:
        factors: The gauge, which the caller must undo on the variables that remain.
        evaluate: Gives a row of results for each of at most `batch` Gaussians.
        seconds: The estimated time, which decides whether progress is shown.
        alone: For real results too costly for a twin. Their imaginary part then shows the error,
            and the twin's form enters as a complex step.
    """
    precision, form = trial.precision, question.form(trial)
    start, log_scale = doubled(form, factors, precision), 2 * form.log_c.real
    if alone and question.doubts_circuit(trial):
        other = question.form(trial._replace(is_twin=True))
        end = doubled(other, factors, precision)
        end.weights[:] += 2 * other.log_c.real - log_scale
        start = Gaussians(*(x + _COMPLEX_STEP * (y - x) for x, y in zip(start, end)))
    count, total, sizes = question.term_count, np.zeros(()), np.zeros(())
    if count > 1:
        job = f"A sum over {count:.4g} click terms"
        trial.resources.require(job + " in high precision" * (precision is not DOUBLE), seconds)
    batches = _removed(start, question.removals, trial)
    for whole in with_progress(
        batches, lambda each: len(each.weights), count, seconds * (count > 1), trial.resources
    ):
        for first in range(0, len(whole.weights), batch):
            A, b, weights = (array[first : first + batch] for array in whole)
            values = weights[:, None] * evaluate(A, b)
            # NumPy adds in pairs, which is more accurate, only along the last axis.
            total = total + np.ascontiguousarray(values.T).sum(axis=1)
            sizes = sizes + np.abs(values).sum(axis=0)
    return Estimate(total, sizes * precision.rounding, log_scale, needs_twin=not alone)
