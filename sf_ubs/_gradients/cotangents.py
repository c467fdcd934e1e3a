"""How the value of a term changes with the cumulants K, δ, t and t̄ of `moments`.

Write O in normal order, and let D_i be its derivative in ξ_i. The formula in `moments` gives

    ∂<O>/∂δ_i = <D_i O>,    ∂<O>/∂K_ij = <D_i D_j O> / 2,    ∂<O>/∂T_ik = <D_i W_k O>,

where T = (t, t̄) and W_k lowers the ket or the bra of a Fock input. On a moment D lowers an order.
On counted modes c it would also raise a count, but Wick's theorem trades that for the lowering Y:

    D_c = (J + K_cc)⁻¹ (J Y − δ_c − K_co D_o − T_c W),

where J swaps a with a†, and o stands for the other modes. So a gradient needs only matrix elements
smaller than the value's own. Nothing here divides by a probability, a squeezing or a loss.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sf_ubs._answers.expectations import (
    log_elements_once,
    log_moment_factors,
    question_for,
)
from sf_ubs._checks import Array
from sf_ubs._gradients.lowering import moves_of
from sf_ubs._methods import hafnians as elements
from sf_ubs._methods.cumulants import Cumulants, cumulants, series_cost, times_laguerre
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.observables import Group, Kind
from sf_ubs._numerics.hermite import hermite_table
from sf_ubs._numerics.resources import Resources


class Cotangent(NamedTuple):
    """For each output (axis 0), its value and its derivatives in K, δ and T = (t, t̄)."""

    value: Array
    K: Array
    delta: Array
    T: Array


class Scale(NamedTuple):
    """Logarithms: of the unit of the results, of their size in it, and of any extra accuracy."""

    unit: float
    size: float
    margin: float


def cotangent(
    part: Experiment, group: Group, weights: csr_array, scale: Scale, resources: Resources
) -> Cotangent:
    """Of the weighted terms of `group`, which covers every row of a `part` without heralds."""
    source = cumulants(part)
    if (group.kinds == Kind.MOMENT).all():
        orders = np.hstack((group.kets, group.bras))
        shape = (orders.max(axis=0) + 1).tolist()
        seconds, memory = series_cost(source, shape)
        depth = np.log2(len(source.photons) + 1) + 1
        doubled = np.hstack((orders, np.tile(source.photons, (len(orders), 2))))
        listing = elements.mixed_seconds(doubled, [], True) * np.count_nonzero(doubled.any(axis=0))
        if seconds < 0.01 or (seconds * depth < listing and memory <= resources.max_memory):
            resources.require("The gradient of a moment", seconds * depth, memory)
            return _by_series(source, group, shape, weights)
    return _by_elements(part, source, group, weights, scale, resources)


def _by_series(source: Cumulants, group: Group, shape: list[int], weights: csr_array) -> Cotangent:
    """Polynomial in the number of photons."""
    moves = moves_of(np.hstack((group.kets, group.bras)), np.zeros(len(group.kinds), bool))
    factors = np.exp(log_moment_factors(group))[moves.terms]

    def lowered(series: Array) -> Array:
        return moves.summed(series[tuple(moves.patterns.T)] * factors, weights)

    gaussian, inputs = hermite_table(source.K, source.delta, shape), range(len(source.photons))
    whole = lowered(_times_inputs(gaussian, source, inputs))
    T = np.zeros((len(whole), len(shape), 2, len(inputs)), complex)
    for k, series in zip(inputs, _each_input_differentiated(gaussian, source, inputs)):
        T[..., k] = lowered(series)[:, :-1, :-1] @ np.stack((source.t_bar[:, k], source.t[:, k]), 1)
    value, once, twice = whole[:, -1, -1], whole[:, :-1, -1], whole[:, :-1, :-1]
    return Cotangent(value, twice / 2, once, T.reshape(*once.shape, -1))


def _times_inputs(series: Array, source: Cumulants, inputs: range, derivative: int = 0) -> Array:
    for k in inputs:
        photons = int(source.photons[k])
        series = times_laguerre(series, source.t[:, k], source.t_bar[:, k], photons, derivative)
    return series


def _each_input_differentiated(series: Array, source: Cumulants, inputs: range) -> Iterator[Array]:
    """`series` times the factors of `inputs`, with one after another differentiated."""
    if len(inputs) <= 1:
        yield _times_inputs(series, source, inputs, derivative=1)
        return
    halves = inputs[: len(inputs) // 2], inputs[len(inputs) // 2 :]
    for own, others in (halves, halves[::-1]):
        yield from _each_input_differentiated(_times_inputs(series, source, others), source, own)


def _by_elements(
    part: Experiment,
    source: Cumulants,
    group: Group,
    weights: csr_array,
    scale: Scale,
    resources: Resources,
) -> Cotangent:
    lowered = _lowered_elements(part, source.photons, group, weights, scale, resources)
    rows, variables = part.rows, part.rows + len(source.photons)
    ladder = np.r_[:rows, variables : variables + rows]
    inputs = np.r_[rows:variables, variables + rows : 2 * variables]
    is_counted = np.tile(group.kinds == Kind.COUNT, 2)
    counted, others = np.flatnonzero(is_counted), np.flatnonzero(~is_counted)

    # Each D as a combination of the operations in `lowered`.
    D = np.zeros((2 * rows, 2 * variables + 1), complex)
    D[others, ladder[others]] = 1
    swap = np.roll(np.eye(len(counted)), len(counted) // 2, axis=0)
    inverse = np.linalg.inv(swap + source.K[np.ix_(counted, counted)])
    D[np.ix_(counted, ladder[counted])] = swap
    D[np.ix_(counted, ladder[others])] = -source.K[np.ix_(counted, others)]
    D[np.ix_(counted, inputs)] = -np.hstack((source.t, source.t_bar))[counted]
    D[counted, -1] = -source.delta[counted]
    D[counted] = inverse @ D[counted]

    value, once = lowered[:, -1, -1], D @ lowered
    twice = once @ D.T
    # D_c and Y do not commute.
    twice[:, counted[:, None], counted] -= value[:, None, None] * inverse
    return Cotangent(value, twice / 2, once[:, :, -1], once[:, :, inputs])


def _lowered_elements(
    part: Experiment,
    photons: Array,
    group: Group,
    weights: csr_array,
    scale: Scale,
    resources: Resources,
) -> Array:
    """The outputs after every pair of the operations of `lowering`, on the rows and the inputs."""
    inputs = np.tile(photons, (len(group.kets), 1))
    clicks = np.pad(group.kinds == Kind.CLICK, (0, len(photons)))
    moves = moves_of(np.hstack((group.kets, inputs, group.bras, inputs)), clicks)
    kets, bras = np.hsplit(moves.patterns, 2)

    # An operation on a click makes its mode a counted one, so it asks another question.
    opened = np.append(np.tile(np.where(clicks, np.arange(len(clicks)) + 1, 0), 2), 0)
    pairs = np.sort(np.stack((opened[moves.first], opened[moves.second])), axis=0)
    labels = pairs[0] * (pairs[0] != pairs[1]) * (len(clicks) + 1) + pairs[1]
    logs = np.empty(len(labels), complex)
    for label in np.unique(labels).tolist():
        kinds = group.kinds.copy()
        kinds[[row - 1 for row in divmod(label, len(clicks) + 1) if row]] = Kind.COUNT
        asked, indexed = question_for(part, kinds)
        chosen = np.flatnonzero(labels == label)
        entries = np.ix_(chosen, np.r_[indexed, part.rows : len(clicks)])
        logs[chosen] = log_elements_once(
            asked, kets[entries], bras[entries], scale.unit + scale.size, scale.margin, resources
        )
    return moves.summed(np.exp(logs + log_moment_factors(group)[moves.terms] - scale.unit), weights)
