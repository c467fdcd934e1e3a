"""Differentiate the value of a product in the cumulants K, δ, t and t̄ of `cumulants`.

Write O in normal order, and let D_i be its derivative in ξ_i. The formula in `cumulants` gives

    ∂<O>/∂δ_i = <D_i O>,    ∂<O>/∂K_ij = <D_i D_j O> / 2,    ∂<O>/∂T_ik = <D_i W_k O>,

where T = (t, t̄) and W_k lowers the ket or the bra of a Fock input. On a moment D lowers an order.
On counted modes c it would also raise a count, but Wick's theorem trades that for the lowering Y:

    D_c = (J + K_cc)⁻¹ (J Y − δ_c − K_co D_o − T_c W),

where J swaps a with a†, and o stands for the other modes. So a gradient needs only matrix elements
smaller than the value's own. Nothing here divides by a probability, a squeezing or a loss.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sf_ubs._answers.moments import moment_factors, question_for
from sf_ubs._checks import Array
from sf_ubs._methods import hafnians, listing
from sf_ubs._methods.cumulants import Cumulants, cumulants, series_cost, times_inputs
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.observables.factors import Factor, Products
from sf_ubs._model.readouts import PNR
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.gaussians.hermite import hermite_table
from sf_ubs._numerics.hafnian.dispatch import rough_seconds
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import LOG_ABSOLUTE_ERROR
from sf_ubs._numerics.running.choice import Plan, by_cheapest
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions import forms
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.question import Question


class Cotangent(NamedTuple):
    """The value of each output (axis 0), and its derivatives in K, δ and T = (t, t̄)."""

    value: Array
    K: Array
    delta: Array
    T: Array


class Scale(NamedTuple):
    """Results are in units of e^`log_unit`, in which the products are about e^`log_size`."""

    log_unit: float
    log_size: float


def cotangent(
    light: Experiment, products: Products, weights: csr_array, scale: Scale, resources: Resources
) -> Cotangent:
    """Differentiate weighted `products` that cover every row of `light`, which has no heralds."""
    source = cumulants(light)
    orders = np.hstack((products.kets, products.bras))
    patterns = np.hstack((orders, np.tile(source.photons, (len(orders), 2))))

    def by_elements() -> Cotangent:
        lowered = _lowered_elements(light, products, weights, scale, resources)
        return _from_lowered(lowered, source, products)

    one_by_one = rough_seconds(patterns, 1, True).sum() * np.count_nonzero(patterns.any(axis=0))
    plans = [Plan(float(one_by_one), by_elements, set_up_seconds=0.01)]
    if products.are_moments.all():
        shape = (orders.max(axis=0) + 1).tolist()
        seconds, memory = series_cost(source.photons, shape, DOUBLE)
        seconds *= np.log2(len(source.photons) + 1) + 1
        by_series = partial(_by_series, source, products, shape, weights)
        plans.append(Plan(seconds, by_series, memory, job="The gradient of a moment"))
    return by_cheapest(plans, resources)


def _by_series(
    source: Cumulants, products: Products, shape: list[int], weights: csr_array
) -> Cotangent:
    """Differentiate moments by their power series, in a time polynomial in the photons."""
    moves = _moves_of(np.hstack((products.kets, products.bras)), ~products.are_moments)
    factors = moment_factors(products, DOUBLE)[moves.products]

    def lowered(series: Array) -> Array:
        return moves.summed(series[tuple(moves.patterns.T)] * factors, weights)

    gaussian = hermite_table(source.K, source.delta, shape, DOUBLE)
    inputs = range(len(source.photons))
    whole = lowered(times_inputs(gaussian, source, inputs))
    T = np.zeros((len(whole), len(shape), 2, len(inputs)), complex)
    for k, series in zip(inputs, _each_input_differentiated(gaussian, source, inputs)):
        T[..., k] = lowered(series)[:, :-1, :-1] @ np.stack((source.t_bar[:, k], source.t[:, k]), 1)
    value, once, twice = whole[:, -1, -1], whole[:, :-1, -1], whole[:, :-1, :-1]
    return Cotangent(value, twice / 2, once, T.reshape(*once.shape, -1))


def _each_input_differentiated(series: Array, source: Cumulants, inputs: range) -> Iterator[Array]:
    """Yield `series` times the factors of `inputs`, with each factor in turn differentiated."""
    if len(inputs) <= 1:
        yield times_inputs(series, source, inputs, derivative=1)
        return
    halves = inputs[: len(inputs) // 2], inputs[len(inputs) // 2 :]
    for half, others in (halves, halves[::-1]):
        yield from _each_input_differentiated(times_inputs(series, source, others), source, half)


def _from_lowered(lowered: Array, source: Cumulants, products: Products) -> Cotangent:
    """Apply the formula at the top of this file to the outputs after each pair of lowerings."""
    rows = len(products.factors)
    variables = rows + len(source.photons)
    ladder = np.r_[:rows, variables : variables + rows]
    inputs = np.r_[rows:variables, variables + rows : 2 * variables]
    is_counted = np.tile([factor.detector is PNR for factor in products.factors], 2)
    counted, others = np.flatnonzero(is_counted), np.flatnonzero(~is_counted)

    # Write each D as a combination of the operations in `lowered`.
    D = np.zeros((2 * rows, 2 * variables + 1), complex)
    D[others, ladder[others]] = 1
    swap = np.roll(np.eye(len(counted)), len(counted) // 2, axis=0)
    inverse = np.linalg.inv(swap + source.K[np.ix_(counted, counted)])
    D[np.ix_(counted, ladder[counted])] = swap
    D[np.ix_(counted, ladder[others])] = -source.K[np.ix_(counted, others)]
    D[np.ix_(counted, inputs)] = -np.hstack((source.t, source.t_bar))[counted]
    D[counted, -1] = -source.delta[counted]
    D[counted] = inverse @ D[counted]

    value = lowered[:, -1, -1]
    once = D @ lowered
    twice = once @ D.T
    # D_c and Y do not commute.
    twice[:, counted[:, None], counted] -= value[:, None, None] * inverse
    return Cotangent(value, twice / 2, once[:, :, -1], once[:, :, inputs])


def _lowered_elements(
    light: Experiment, products: Products, weights: csr_array, scale: Scale, resources: Resources
) -> Array:
    """Return the outputs after each pair of operations of `_moves_of`, on rows and inputs."""
    photons = light.photons[light.photons > 0]
    inputs = np.tile(photons, (len(products.kets), 1))
    is_click = [not factor.has_orders for factor in products.factors]
    clicks = np.array(is_click + [False] * len(photons))
    moves = _moves_of(np.hstack((products.kets, inputs, products.bras, inputs)), clicks)
    kets, bras = np.hsplit(moves.patterns, 2)

    # An operation on a click makes its mode a counted one, so it asks another question.
    opened = np.append(np.tile(np.where(clicks, np.arange(len(clicks)) + 1, 0), 2), 0)
    pairs = np.sort(np.stack((opened[moves.first], opened[moves.second])), axis=0)
    labels = pairs[0] * (pairs[0] != pairs[1]) * (len(clicks) + 1) + pairs[1]
    values = np.empty(len(labels), complex)
    occupied = np.flatnonzero(light.occupied).tolist()
    for label in np.unique(labels).tolist():
        counted = divmod(label, len(clicks) + 1)
        factors = [
            Factor(f.rows, detector=PNR) if f.rows[0] + 1 in counted else f
            for f in products.factors
        ]
        question = question_for(light, factors, occupied)
        chosen = np.flatnonzero(labels == label)
        block = np.ix_(chosen, question.indexed)
        values[chosen] = _elements(question, kets[block], bras[block], scale, resources)
    return moves.summed(values * moment_factors(products, DOUBLE)[moves.products], weights)


def _elements(
    question: Question, kets: Array, bras: Array, scale: Scale, resources: Resources
) -> Array:
    """Return <ket|ρ|bra> to the rounding error of `scale`, computing repeated ones only once."""
    log_unit, log_size = scale
    patterns, where = distinct_rows(np.vstack((kets, bras)))
    ket, bra = np.split(where, 2)
    if forms.is_pure(question):
        entries = Entries.listing(patterns, None, (log_unit + log_size) / 2 + LOG_ABSOLUTE_ERROR)
        entries = replace(entries, layout=Layout.AMPLITUDES)
        values = listing.checked_values(question, entries, log_unit / 2, resources, [hafnians.plan])
        return values[ket] * values[bra].conj()
    # <bra|ρ|ket> is the conjugate of <ket|ρ|bra>.
    pairs, where = distinct_rows(np.stack((np.minimum(ket, bra), np.maximum(ket, bra)), axis=1))
    kets, bras = patterns[pairs.T]
    entries = Entries.listing(kets, bras, log_unit + log_size + LOG_ABSOLUTE_ERROR)
    values = listing.checked_values(question, entries, log_unit, resources, [hafnians.plan])[where]
    return np.where(ket <= bra, values, values.conj())


class _Moves(NamedTuple):
    """Pairs of operations on products, each with the pattern and the weight that it gives."""

    products: Array
    first: Array
    second: Array
    patterns: Array
    weights: Array

    def summed(self, values: Array, weights: csr_array) -> Array:
        """Sum the patterns' `values` to a symmetric matrix over the operations, for each output."""
        size = self.patterns.shape[1] + 1
        places = self.products, self.first * size + self.second
        by_product = csr_array((self.weights * values, places), (weights.shape[1], size**2))
        upper = (weights @ by_product).toarray().reshape(-1, size, size)
        return upper + np.triu(upper, 1).swapaxes(1, 2)


def _moves_of(patterns: Array, clicks: Array) -> _Moves:
    """List each way to apply two ladder operations to each pattern, unless its weight is 0.

    A pattern holds the ket indices and then the bra indices of some variables. Operation v lowers
    entry v, with the weight √entry. On a variable that `clicks` marks, it is instead the derivative
    of 1 − :exp(−a†a): in a or a†, which raises the opposite entry and leaves a counted mode. The
    last operation does nothing.
    """
    size = patterns.shape[1]
    opposite = np.append(np.roll(np.arange(size), size // 2), size)
    direction = np.append(np.where(np.tile(clicks, 2), 1, -1), 0)
    shifts = np.zeros((size + 1, size + 1), np.int64)
    shifts[np.arange(size + 1), np.where(direction > 0, opposite, np.arange(size + 1))] = direction
    amounts = np.where(direction < 0, np.pad(patterns, ((0, 0), (0, 1))), 1).astype(float)

    useful = np.flatnonzero(amounts.any(axis=0))
    first, second = (useful[indices] for indices in np.triu_indices(len(useful)))
    same, opposed = first == second, opposite[first] == second
    squares = amounts[:, first] * (amounts[:, second] + same * direction[first])
    one_click = (direction[first] > 0) & (same | opposed)
    weights = np.sqrt(squares) * np.where(one_click, -1, 1)
    shift = (shifts[first] + shifts[second])[:, :size]

    # The mixed derivative of a click is |0><0| − |1><1|: add the vacuum.
    vacuum = np.flatnonzero(one_click & opposed)
    first, second = np.append(first, first[vacuum]), np.append(second, second[vacuum])
    weights = np.hstack((weights, -weights[:, vacuum]))
    shift = np.pad(shift, ((0, len(vacuum)), (0, 0)))

    products, pairs = np.nonzero(weights)
    moved = patterns[products] + shift[pairs]
    return _Moves(products, first[pairs], second[pairs], moved, weights[products, pairs])
