"""How weighted sums of products change with the cumulants K, δ and T = (t, t̄) of `cumulants`.

With J the matrix that swaps a and a†, the form over the rows y and the inputs w is

    G = exp(y y′ + w w′ − μ W μ / 2) √det W,    W = (J + K)⁻¹,    μ = J y − δ − T w.

So with v = W μ, its derivatives are v G in δ, v wᵀ G in T, and (v vᵀ − W) G / 2 in K. They need
only the moments of `form_moments`. Nothing here divides by a probability, a squeezing or a loss.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sf_ubs._answers.moments import moment_factors
from sf_ubs._checks import Array
from sf_ubs._gradients.lowering import CoefficientSums, lowered_in
from sf_ubs._methods.cumulants import Cumulants, series_cost, times_inputs
from sf_ubs._model.observables.factors import Products
from sf_ubs._numerics.gaussians.hermite import hermite_table
from sf_ubs._numerics.precision.arithmetic import DOUBLE


class Cotangent(NamedTuple):
    """The value of each sum, on axis 0, and its derivatives in K, δ and T."""

    value: Array
    K: Array
    delta: Array
    T: Array


def from_form_moments(moments: Array, variables: Array, source: Cumulants) -> Cotangent:
    """Apply the formula above to the moments over these `variables` of the form."""
    rows, inputs = len(source.delta) // 2, source.t.shape[1]
    # This writes (1, J y, w) in the entries of ỹ. A row that has two variables is their sum.
    kets = variables + rows + 1
    bras = np.where(variables < rows, variables, variables + rows + inputs) + 1
    written = np.zeros((1 + 2 * rows + 2 * inputs, 1 + 2 * len(variables)))
    written[np.append(0, np.stack((kets, bras), axis=1)), np.arange(written.shape[1])] = 1
    W = np.linalg.inv(np.roll(np.eye(2 * rows), rows, axis=0) + source.K)
    v = W @ np.column_stack((-source.delta, np.eye(2 * rows), -source.t, -source.t_bar)) @ written
    value, once = moments[:, 0, 0], v @ moments
    K = (once @ v.T - value[:, None, None] * W) / 2
    return Cotangent(value, K, once[:, :, 0], once @ written[1 + 2 * rows :].T)


def series_seconds(source: Cumulants, products: Products) -> tuple[float, float]:
    """Estimate the seconds and the bytes of `from_series`."""
    shape = (np.hstack(products[1:]).max(axis=0) + 1).tolist()
    seconds, memory = series_cost(source.photons, shape, DOUBLE)
    return seconds * (np.log2(len(source.photons) + 1) + 1), memory


def from_series(source: Cumulants, products: Products, weights: csr_array) -> Cotangent:
    """Differentiate moments of Fock inputs without heralds, in a time polynomial in the photons.

    A derivative in δ lowers one order of a moment, and a derivative in K lowers two.
    """
    sums = weights.tocoo()
    orders = np.hstack(products[1:])[sums.col]
    shape = (orders.max(axis=0) + 1).tolist()
    terms = CoefficientSums(orders, sums.row.astype(int), weights.shape[0], None)
    scaled = (sums.data * moment_factors(products, DOUBLE)[sums.col])[None]

    def lowered(series: Array) -> Array:
        return lowered_in(series[None], terms, scaled, DOUBLE)[0][0]

    gaussian = hermite_table(source.K, source.delta, shape, DOUBLE)
    inputs = range(len(source.photons))
    whole = lowered(times_inputs(gaussian, source, inputs))
    T = np.zeros((len(whole), len(shape), 2, len(inputs)), complex)
    for k, series in zip(inputs, _each_input_differentiated(gaussian, source, inputs)):
        T[..., k] = lowered(series)[:, 1:, 1:] @ np.stack((source.t_bar[:, k], source.t[:, k]), 1)
    return Cotangent(
        whole[:, 0, 0], whole[:, 1:, 1:] / 2, whole[:, 1:, 0], T.reshape(*T.shape[:2], -1)
    )


def _each_input_differentiated(series: Array, source: Cumulants, inputs: range) -> Iterator[Array]:
    """Yield `series` times the factors of `inputs`, with one after another differentiated."""
    if len(inputs) <= 1:
        yield times_inputs(series, source, inputs, derivative=1)
        return
    halves = inputs[: len(inputs) // 2], inputs[len(inputs) // 2 :]
    for half, others in (halves, halves[::-1]):
        yield from _each_input_differentiated(times_inputs(series, source, others), source, half)
