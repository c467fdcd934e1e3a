"""Means and variances of photon numbers and of polynomials in the quadratures."""

import itertools
from dataclasses import replace

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._methods.cumulants import normal_moments, word_moments
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.subsystems import open_parts
from sf_ubs._numerics.resources import Resources

_VARIANCE_ERROR = 1e-6


def variance(square: float, mean: float) -> float:
    """<O²> − <O>², unless rounding in the two would swamp their difference."""
    value, error = float(square - mean**2), 4e-16 * (abs(square) + mean**2)
    if error > _VARIANCE_ERROR * max(value, 1):
        raise InvalidInputError(
            f"The variance is lost in the rounding of the mean's square, {mean**2:.3g}. "
            "Use fewer photons, or take the displacement out of the circuit."
        )
    return max(value, 0.0)


def number_statistics(experiment: Experiment, resources: Resources) -> tuple[float, float]:
    """The mean and variance of the product of all the photon numbers; n² = a†² a² + a† a."""
    if experiment.modes == 1:
        mean, spread = _normally_ordered(experiment, np.eye(2) / 4, np.zeros(2), resources)
        return max(mean, 0.0), spread
    mean = square = 1.0
    for _, part in open_parts(experiment):
        count = 2.0 ** min(part.modes, 400)
        resources.require("The variance of a product of photon numbers", 1e-9 * count**1.5, 0)
        orders = np.array(list(itertools.product((1, 2), repeat=part.modes)))
        values = normal_moments(part, orders, orders, resources).real
        mean, square = mean * values[0], square * values.sum()
    return max(float(mean), 0.0), variance(square, mean)


def quadratic_statistics(
    experiment: Experiment, A: Array, linear: Array, resources: Resources
) -> tuple[float, float]:
    """The mean and variance of rᵀ A r + `linear` r, for r = (x, p) at ħ = 2 and symmetric A."""
    if not A.any() and not experiment.heralds:
        return _linear_statistics(experiment, linear)
    mean, spread = _normally_ordered(experiment, A, linear, resources)
    return mean + float(np.trace(A)), spread


def _to_quadratures(modes: int) -> Array:
    return np.kron([[1, 1], [-1j, 1j]], np.eye(modes))


def _linear_statistics(experiment: Experiment, linear: Array) -> tuple[float, float]:
    """A sum over the inputs, in which a squeezed quadrature keeps its digits."""
    size, weights = 2 * experiment.rows, linear @ _to_quadratures(experiment.rows)
    amplitudes = weights @ experiment.transfer.reshape(size, len(experiment.photons))
    spread = np.abs(amplitudes) ** 2 @ (2 * experiment.photons + 1)
    if experiment.noise is not None:
        spread += (weights @ experiment.noise.reshape(size, size) @ weights.conj()).real
    return float(2 * (weights[: experiment.rows] @ experiment.d).real), float(spread)


def _normally_ordered(
    experiment: Experiment, A: Array, linear: Array, resources: Resources
) -> tuple[float, float]:
    """The mean and variance of :rᵀ A r: + `linear` r."""
    modes, to_quadratures = experiment.modes, _to_quadratures(experiment.modes)
    # The displacement moves into the operator, so that a bright beam's mean is never squared.
    shift = 2 * np.concatenate((experiment.d[:modes].real, experiment.d[:modes].imag))
    constant, linear = shift @ A @ shift + linear @ shift, linear + 2 * A @ shift
    if shift.any():
        experiment = replace(experiment, d=experiment.d * (np.arange(experiment.rows) >= modes))

    # The operator is now :ξ Q ξ: with ξ = (a, a†, 1).
    Q = np.zeros((2 * modes + 1, 2 * modes + 1), complex)
    Q[:-1, :-1] = to_quadratures.T @ A @ to_quadratures
    Q[-1, :-1] = Q[:-1, -1] = linear @ to_quadratures / 2
    # Wick's theorem: the square has single and double contractions of a with a†.
    once = 4 * Q[:, :modes] @ Q[modes:-1]
    twice = 2 * (Q[:modes, :modes] * Q[modes:-1, modes:-1]).sum().real
    one = np.diag(np.arange(2 * modes + 1) == 2 * modes).astype(float)
    mean, square, contracted = (
        _expectation(experiment, first, second, resources)
        for first, second in ((Q, one), (Q, Q), (once, one))
    )
    return float(mean + constant), variance(square + contracted + twice, mean)


def _expectation(
    experiment: Experiment, first: Array, second: Array, resources: Resources
) -> float:
    """<:(ξ first ξ)(ξ second ξ):>."""
    left, right = (np.triu(Q + Q.T) - np.diag(Q.diagonal()) for Q in (first, second))
    pairs, others = np.argwhere(left), np.argwhere(right)
    count = len(pairs) * len(others)
    resources.require(f"A variance of {count:.3g} terms", 1e-6 * count, 300.0 * count)
    words = np.hstack((pairs.repeat(len(others), axis=0), np.tile(others, (len(pairs), 1))))
    weights = np.outer(left[left != 0], right[right != 0]).ravel()
    return float((weights @ word_moments(experiment, words, resources)).real)
