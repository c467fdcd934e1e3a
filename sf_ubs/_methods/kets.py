"""The ket alone: remove the variables of homodyne heralds and of sums of coherent states."""

from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods.bargmann import BargmannForm
from sf_ubs._methods.question import Question
from sf_ubs._model.effects import Position, Values
from sf_ubs._numerics.precision.arithmetic import Precision


class KetTerms(NamedTuple):
    """The ket e^`log_scale` Σ weight · exp(y A y / 2 + b y), with a row of `loops` for each b.

    `weight_errors` bound what rounding and underflow change in each term, in units of its Gaussian.
    """

    A: Array
    loops: Array
    weights: Array
    weight_errors: Array
    log_scale: Any


def ket_terms(
    question: Question, form: BargmannForm, factors: Array | None, precision: Precision
) -> KetTerms:
    """Return the Gaussians whose sum is the ket.

    Each variable is multiplied by its entry of `factors`, which the caller must undo on those that
    remain. The question must have amplitudes.
    """
    A, b = form.A, form.b[None]
    if factors is not None:
        A, b = A * np.outer(factors, factors), b * factors
    exponents, weights = precision.zeros(1), precision.array([1])
    for _, effect, _ in reversed(question.removals):
        factor = 1 if factors is None else factors[len(A) - 1]
        own, links, loops = A[-1, -1] / factor**2, A[-1, :-1] / factor, b[:, -1] / factor
        A, b = A[:-1, :-1], b[:, :-1]
        if isinstance(effect, Position):
            A, b = A - np.outer(links, links) / (1 + own), b - np.outer(loops, links) / (1 + own)
            exponents = exponents - loops * loops / (2 + 2 * own)
            weights = weights * precision.sqrt(precision.array([effect.density]) / (1 + own))
            continue
        assert isinstance(effect, Values)
        alphas, amplitudes = map(precision.array, effect)
        b = (b[:, None] + np.outer(alphas, links)).reshape(len(b) * len(alphas), len(A))
        squares = (own * alphas - precision.conjugate(alphas)) * alphas / 2
        exponents = (exponents[:, None] + np.outer(loops, alphas) + squares).ravel()
        weights = np.outer(weights, amplitudes).ravel()
    if not question.removals:
        return KetTerms(A, b, weights, np.zeros(1), form.log_c)
    # Bright light has exponents beyond the range even of gmpy2, which c cancels.
    largest = precision.real(exponents).max()
    weights = weights * precision.exp(exponents - largest)
    errors = np.abs(weights) * precision.rounding + precision.smallest
    return KetTerms(A, b, weights, errors, form.log_c + largest)
