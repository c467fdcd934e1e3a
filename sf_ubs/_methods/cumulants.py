"""Normally ordered moments of any order.

Each output operator is linear in the inputs, and the input is a product state. With one variable
in s for each a and each a†, the moments are the Taylor coefficients of

    <:exp(s ξ):> = exp(s K s / 2 + s δ) ∏_k L_{n_k}(−(s t_k)(s t̄_k)),

where K holds the second moments without photons, δ the means, and t_k and t̄_k the weights of a_k
and a_k† in ξ. That is polynomial in the modes and the photons. A herald breaks the product: a
moment is then a loop hafnian over the photons, the heralds and the operators.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from sf_ubs._answers.probabilities import log_herald_probability
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._methods import hafnians as elements
from sf_ubs._methods.question import question
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.subsystems import open_parts
from sf_ubs._numerics.hermite import hermite_table
from sf_ubs._numerics.resources import Resources, entry_count

# A moment that vanishes by symmetry is settled once it is known to be below this.
LOG_MOMENT_FLOOR = math.log(1e-30)


class Cumulants(NamedTuple):
    """The ingredients of the formula above, over the operators ξ = (a, a†)."""

    K: Array
    delta: Array
    t: Array
    t_bar: Array
    photons: Array

    def take(self, operators: Array) -> "Cumulants":
        K = self.K[np.ix_(operators, operators)]
        return Cumulants(
            K, self.delta[operators], self.t[operators], self.t_bar[operators], self.photons
        )


def cumulants(part: Experiment) -> Cumulants:
    """Those of an experiment without heralds."""
    occupied = part.photons > 0
    t = part.transfer.reshape(2 * part.rows, -1)[:, occupied]
    K = np.roll(part.covariance, part.rows, axis=1)
    delta = np.concatenate((part.d, part.d.conj()))
    return Cumulants(K, delta, t, np.roll(t.conj(), part.rows, axis=0), part.photons[occupied])


def times_linear(series: Array, weights: Array) -> Array:
    """A table of coefficients times √orders!, multiplied by the linear form Σ weights s."""
    result = np.zeros_like(series)
    for axis in np.flatnonzero(weights):
        factors = weights[axis] * np.sqrt(np.arange(1, series.shape[axis]))
        result.swapaxes(axis, -1)[..., 1:] += series.swapaxes(axis, -1)[..., :-1] * factors
    return result


def times_laguerre(
    series: Array, t: Array, t_bar: Array, photons: int, derivative: int = 0
) -> Array:
    """`series` times Σ_j C(photons, j) u^j / j! or its derivative in u, at u = (s t)(s t̄)."""
    highest = min(photons - derivative, (sum(series.shape) - series.ndim) // 2)
    result = np.zeros_like(series)
    for power in range(highest, -1, -1):
        if power < highest:
            result = times_linear(times_linear(result, t), t_bar)
        result += math.comb(photons, power + derivative) / math.factorial(power) * series
    return result


def moment_series(source: Cumulants, shape: list[int], resources: Resources) -> Array:
    """The moments up to `shape`, each divided by √orders!."""
    resources.require("A moment", *series_cost(source, shape))
    series = hermite_table(source.K, source.delta, shape)
    for t, t_bar, photons in zip(source.t.T, source.t_bar.T, source.photons.tolist()):
        series = times_laguerre(series, t, t_bar, photons)
    return series


def series_cost(source: Cumulants, shape: list[int]) -> tuple[float, float]:
    entries = entry_count(shape)
    steps = 1 + 2 * np.minimum(source.photons, sum(shape) // 2).sum()
    return float(steps * len(shape) * (1e-8 * entries + 1e-5)), 80 * entries


def normal_moments(
    experiment: Experiment, create: Array, annihilate: Array, resources: Resources
) -> Array:
    """<∏ a†^create ∏ a^annihilate> for each row of the two arrays, given the heralds."""
    modes = np.flatnonzero(create.any(axis=0) | annihilate.any(axis=0))
    values = np.ones(len(create), complex)
    with np.errstate(all="ignore"):
        for positions, part in open_parts(experiment, modes.tolist()):
            orders = np.hstack((annihilate[:, modes[positions]], create[:, modes[positions]]))
            orders, where = np.unique(orders, axis=0, return_inverse=True)
            values *= _part_moments(part, orders, resources)[where.ravel()]
    if not np.isfinite(values).all():
        raise InvalidInputError(
            f"A moment of order {(create + annihilate).sum(axis=1).max()} overflows a double. "
            "Ask for a lower order."
        )
    return values


def _part_moments(part: Experiment, orders: Array, resources: Resources) -> Array:
    log_scale = gammaln(orders + 1).sum(axis=1) / 2
    used = np.flatnonzero(orders.any(axis=0))
    if not part.heralds:
        source, shape = cumulants(part).take(used), (orders.max(axis=0)[used] + 1).tolist()
        seconds = series_cost(source, shape)[0]
        doubled = np.hstack((orders, np.tile(source.photons, (len(orders), 2))))
        if seconds < 0.1 or seconds < elements.mixed_seconds(doubled, [], True):
            return moment_series(source, shape, resources)[tuple(orders[:, used].T)] * np.exp(
                log_scale
            )
    modes = np.arange(part.modes)
    asked = question(part, modes, dict.fromkeys(modes.tolist(), 1.0))
    kets, bras = (asked.completed(half) for half in np.hsplit(orders, 2))
    log_herald = log_herald_probability(part, resources)
    logs = elements.log_elements(
        asked.form, kets, bras, asked.removals, log_herald + LOG_MOMENT_FLOOR, resources
    )
    return np.exp(logs + log_scale - log_herald)


def word_moments(experiment: Experiment, words: Array, resources: Resources) -> Array:
    """<:ξ_i ξ_j ξ_k ξ_l:> for each row (i, j, k, l) of `words`, where ξ = (a, a†, 1).

    Unlike `normal_moments`, this stays cheap when the words range over many modes.
    """
    count = experiment.modes
    resources.require(f"{len(words):.3g} moments", 1e-6 * len(words), 300.0 * len(words))
    modes = np.unique(words[words < 2 * count] % max(count, 1))
    values = np.ones(len(words), complex)
    free = []
    for positions, part in open_parts(experiment, modes.tolist()):
        if part.heralds:
            values *= _heralded_words(part, _relabelled(words, modes[positions], count), resources)
        else:
            free.append((modes[positions], part))
    for own, part in free:
        local = _relabelled(words, own, count)
        involved = np.flatnonzero((local < 2 * len(own)).any(axis=1))
        values[involved] *= _product_state_words(cumulants(part), local[involved])
    return values


def _relabelled(words: Array, modes: Array, count: int) -> Array:
    """`words` over the operators of `modes` alone; every other operator becomes 1."""
    labels = np.full(2 * count + 1, 2 * len(modes))
    labels[np.concatenate((modes, modes + count))] = np.arange(2 * len(modes))
    return labels[words]


def _heralded_words(part: Experiment, words: Array, resources: Resources) -> Array:
    words, where = np.unique(np.sort(words, axis=1), axis=0, return_inverse=True)
    resources.require(f"{len(words):.3g} heralded moments", 0, 200.0 * len(words) * part.modes)
    orders = (words[:, :, None] == np.arange(2 * part.modes)).sum(axis=1)
    return _part_moments(part, orders, resources)[where.ravel()]


def _product_state_words(source: Cumulants, words: Array) -> Array:
    """Sum over the set partitions of four operators; only second and fourth cumulants survive."""
    t, t_bar = (np.pad(weights, ((0, 1), (0, 0))) for weights in (source.t, source.t_bar))
    mean, pair = np.append(source.delta, 1), (t * source.photons) @ t_bar.T
    second = np.pad(source.K, (0, 1)) + pair + pair.T + np.outer(mean, mean)
    fourth = -source.photons * (source.photons + 1.0)
    values = np.empty(len(words), complex)
    step = 2**17 // (len(fourth) + 1)
    for start in range(0, len(words), step):
        i, j, k, m = words[start : start + step].T
        total = -2 * mean[i] * mean[j] * mean[k] * mean[m]
        for (p, q), (r, s) in (((i, j), (k, m)), ((i, k), (j, m)), ((i, m), (j, k))):
            total += second[p, q] * second[r, s]
            total += (
                t[p] * t[q] * t_bar[r] * t_bar[s] + t_bar[p] * t_bar[q] * t[r] * t[s]
            ) @ fourth
        values[start : start + step] = total
    return values
