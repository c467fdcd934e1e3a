"""Compute normally ordered moments without heralds, in a time polynomial in modes and photons.

Each output operator is linear in the inputs, and the input is a product of Fock states. With one
variable in s for each a and each a†, the moments are the Taylor coefficients of

    <:exp(s ξ):> = exp(s K s / 2 + s δ) ∏_k L_{n_k}(−(s t_k)(s t̄_k)),

where K holds the second moments without photons, δ the means, and t_k and t̄_k the weights of a_k
and a_k† in ξ.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model import light, versions
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.functionals.photon_effects import TRACE
from sf_ubs._numerics.gaussians.hermite import hermite_table
from sf_ubs._numerics.precision.arithmetic import Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._numerics.running.resources import entry_count
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.question import Question


class Cumulants(NamedTuple):
    """The arrays K, δ, t and t̄ of the formula above, and the photon numbers n of its inputs."""

    K: Array
    delta: Array
    t: Array
    t_bar: Array
    photons: Array
    precision: Precision

    def take(self, operators: Array) -> "Cumulants":
        """Keep these of the operators ξ = (a, a†), in this order."""
        K, delta = self.K[np.ix_(operators, operators)], self.delta[operators]
        return self._replace(K=K, delta=delta, t=self.t[operators], t_bar=self.t_bar[operators])


def applies_to(experiment: Experiment) -> bool:
    return not experiment.heralds and experiment.definite_photons is not None


def cumulants(experiment: Experiment) -> Cumulants:
    rows, precision = experiment.rows, experiment.precision
    occupied = experiment.occupied
    K = np.roll(light.covariance(experiment), rows, 1)
    t = experiment.transfer.reshape(2 * rows, -1)[:, occupied]
    t_bar = np.roll(precision.conjugate(t), rows, 0)
    delta = np.concatenate((experiment.d, precision.conjugate(experiment.d)))
    return Cumulants(K, delta, t, t_bar, experiment.photons[occupied], precision)


def _times_linear(series: Array, weights: Array, precision: Precision) -> Array:
    """Multiply by Σ weight · s a series that is held as its coefficients times √orders!."""
    result = 0 * series
    roots = precision.sqrt(precision.array(np.arange(1, max(series.shape))))
    for axis in np.flatnonzero(weights != 0):
        factors = weights[axis] * roots[: series.shape[axis] - 1]
        result.swapaxes(axis, -1)[..., 1:] += series.swapaxes(axis, -1)[..., :-1] * factors
    return result


def times_inputs(series: Array, source: Cumulants, inputs: range, derivative: int = 0) -> Array:
    """Multiply `series` by L_n(−u) = Σ_j C(n, j) u^j / j! for each input, with u = (s t)(s t̄).

    Each polynomial is first differentiated `derivative` times in u. Horner's rule sums it.
    """
    precision = source.precision
    for k in inputs:
        photons = int(source.photons[k])
        highest = min(photons - derivative, (sum(series.shape) - series.ndim) // 2)
        result = 0 * series
        for power in range(highest, -1, -1):
            weight = Fraction(math.comb(photons, power + derivative), math.factorial(power))
            result += precision.array([weight])[0] * series
            if power:
                result = _times_linear(result, source.t[:, k], precision)
                result = _times_linear(result, source.t_bar[:, k], precision)
        series = result
    return series


def series_cost(photons: Array, shape: list[int], precision: Precision) -> tuple[float, float]:
    """Estimate the seconds and bytes for all moments whose orders are below `shape`."""
    size = entry_count(shape)
    steps = 1 + 2 * np.minimum(photons, sum(shape) // 2).sum()
    seconds = float(steps * len(shape) * (precision.operation_seconds * size + 1e-5))
    return seconds, 5 * size * precision.number_bytes


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate] | None:
    """Offer a plan for moments of all the rows."""
    experiment = question.experiment
    if entries.layout is not Layout.MATRIX or not applies_to(experiment):
        return None
    traced = sum(step.functional.powers == TRACE.powers for step in question.eliminated)
    if question.weight != 1 or not len(question.indexed) == traced == experiment.rows:
        return None
    # Only operators that occur need a variable, but a series has at least one.
    used = [axis for axis, length in enumerate(entries.shape) if length > 1] or [0]
    shape = [entries.shape[axis] for axis in used]
    seconds, memory = series_cost(experiment.photons, shape, trial.precision)

    def run() -> Estimate:
        operators = (question.indexed[:, None] + [0, experiment.rows]).ravel()
        source = cumulants(versions.as_tried(experiment, trial)).take(operators[used])
        series = hermite_table(source.K, source.delta, shape, trial.precision)
        series = times_inputs(series, source, range(len(source.photons)))
        return Estimate(series[tuple(entries.indices[:, used].T)])

    return Plan(seconds, run, memory, job="A moment")


def word_moments(source: Cumulants, words: Array) -> Array:
    """Return <:ξ_i ξ_j ξ_k ξ_l:> for each row (i, j, k, l) of `words`, where ξ = (a, a†, 1).

    That is a sum over the three pairings of second moments, which counts the product of the means
    twice too often, plus the fourth cumulant −n (n + 1) of each input. Unlike the series, it stays
    cheap when the words range over many modes.
    """
    t, t_bar = (np.pad(weights, ((0, 1), (0, 0))) for weights in (source.t, source.t_bar))
    mean = np.append(source.delta, 1)
    pair = (t * source.photons) @ t_bar.T
    second = np.pad(source.K, (0, 1)) + pair + pair.T + np.outer(mean, mean)
    fourth = -source.photons * (source.photons + 1.0)
    values = source.precision.zeros(len(words))
    step = 2**17 // (len(fourth) + 1)
    for start in range(0, len(words), step):
        i, j, k, m = words[start : start + step].T
        total = -2 * mean[i] * mean[j] * mean[k] * mean[m]
        for (p, q), (r, s) in (((i, j), (k, m)), ((i, k), (j, m)), ((i, m), (j, k))):
            total += second[p, q] * second[r, s]
            pairs = t[p] * t[q] * t_bar[r] * t_bar[s] + t_bar[p] * t_bar[q] * t[r] * t[s]
            total += pairs @ fourth
        values[start : start + step] += total
    return values


def quadratic_variance(experiment: Experiment, Q: Array, linear: Array) -> Any:
    """Return the variance of :ξ Q ξ: + `linear` ξ, for a symmetric Q.

    In the inputs' operators, the observable adds or takes a photon, moves one, or adds or takes a
    pair. Each of these adds a square, so bright and squeezed light keep their digits.
    """
    rows, precision = experiment.rows, experiment.precision
    inputs = np.flatnonzero(experiment.photons)
    t = light.purified(experiment, inputs).reshape(2 * rows, -1)
    t_bar = np.roll(precision.conjugate(t), rows, axis=0)
    n = np.zeros(t.shape[1])
    n[: len(inputs)] = experiment.photons[inputs]
    delta = np.concatenate((experiment.d, precision.conjugate(experiment.d)))
    singles = np.abs((linear + 2 * Q @ delta) @ t) ** 2 @ (2 * n + 1)
    hops, pairs = (np.abs(left.T @ (Q @ t)) ** 2 for left in (t_bar, t))
    hop_weights = 4 * np.outer(n + 1, n)
    pair_weights = 2 * (np.outer(n + 1, n + 1) + np.outer(n, n))
    np.fill_diagonal(hop_weights, 0)
    np.fill_diagonal(pair_weights, (n + 1) * (n + 2) + n * (n - 1))
    return singles + (hops * hop_weights).sum() + (pairs * pair_weights).sum()
