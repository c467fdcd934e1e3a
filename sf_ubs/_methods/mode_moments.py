"""Compute the moments <b†^j b^k> of one output b = a − d, up to j = k = 2, for any inputs.

The output is a sum of independent parts: one for each prepared state, and a Gaussian one. So its
generating function <:exp(s b + s̄ b†):> is the product of theirs, whatever the size of the circuit.
A state's part is P + Q†, where P = Σ u a and Q = Σ v* a only lower, and its moments are the
overlaps of the vectors P^γ Q^δ |ψ>.

Every array here has a first axis of three: the circuit as it was rounded, the disturbed circuit,
and the sizes of the terms, which bound the rounding errors.
"""

import itertools
import math
from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model import light, versions
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.functionals.base import Parts
from sf_ubs._model.functionals.derivatives import Derivatives
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.running.resources import entry_count

_LARGEST_KET = 1e6
_ORDERS = list(itertools.product(range(3), repeat=2))
_GAMMA, _DELTA = np.array(_ORDERS).T
_FACTORIALS = np.array([math.factorial(j) * math.factorial(k) for j, k in _ORDERS])
# This takes the outer product of two series in (s̄, s) to their product, up to second order in each.
_PRODUCT = np.array(
    [[(j + m, k + n) == total for total in _ORDERS] for j, k in _ORDERS for m, n in _ORDERS],
    complex,
)
# This takes the overlaps of P^α Q^β with P^γ Q^δ to the series, whose orders are (α + δ, β + γ).
_FROM_OVERLAPS = _PRODUCT.reshape(9, 3, 3, 9).swapaxes(1, 2).reshape(81, 9)
_FROM_OVERLAPS = _FROM_OVERLAPS / np.outer(_FACTORIALS, _FACTORIALS).reshape(81, 1)


def moments(experiment: Experiment, row: int) -> Array | None:
    """Return the moments with the shape (3, j, k), or None for an input that has no cheap ones."""
    disturbed = versions.disturbed(experiment)
    inputs = len(experiment.inputs)
    columns = np.empty((3, 2, inputs + experiment.noise.shape[2]), complex)
    for version, source in zip(columns, (experiment, disturbed)):
        version[:, :inputs], version[:, inputs:] = source.transfer[:, row], source.noise[:, row]
    columns[2] = np.abs(columns[0])
    series = _of_number_states(experiment, columns)
    for together in light.joint_inputs(experiment) if experiment.definite_photons is None else ():
        states = [experiment.inputs[index] for index in together]
        if states[0].is_number_state or not columns[2][:, together].any():
            continue
        if (overlaps := _overlaps(states[0].parts(states), columns[:, :, together])) is None:
            return None
        part = overlaps.reshape(3, 81) @ _FROM_OVERLAPS
        series = (series[:, :, None] * part[:, None]).reshape(3, 81) @ _PRODUCT
    return (series * _FACTORIALS).reshape(3, 3, 3)


def _of_number_states(experiment: Experiment, columns: Array) -> Array:
    """Return the series of the Gaussian part and of all Fock inputs, from their cumulants."""
    u, v_bar = columns[:, 0], columns[:, 1]
    pair, gain = u * v_bar.conj(), np.abs(v_bar) ** 2
    squared, photons, fourth = pair.sum(axis=1), gain.sum(axis=1), 0.0
    if experiment.occupied.any():
        counts = experiment.photons * [state.is_number_state for state in experiment.inputs]
        pair, gain = (
            pair[:, : len(counts)],
            gain[:, : len(counts)] + np.abs(u[:, : len(counts)]) ** 2,
        )
        squared, photons = squared + 2 * pair @ counts, photons + gain @ counts
        fourth = (gain**2 + 2 * np.abs(pair) ** 2) @ (counts * (counts + 1.0)) * [-1, -1, 1]
    series = np.zeros((3, 9), complex)
    series[:, 0], series[:, 4] = 1, photons
    series[:, 2], series[:, 6] = squared / 2, squared.conj() / 2
    series[:, 8] = (2 * photons**2 + np.abs(squared) ** 2 + fourth) / 4
    return series


def _overlaps(parts: Parts, weights: Array) -> Array | None:
    """Return the overlaps of the nine vectors P^γ Q^δ |ψ>, given (u, v*) of the state's modes."""
    terms, values = parts.derivatives, getattr(parts.elimination, "numbers", None)
    if weights.shape[2] > 1:
        return _of_joint_ket(terms, weights) if terms is not None and terms.is_pure else None
    if terms is not None and parts.elimination is None:
        table = _of_fock_terms(terms)
    elif terms is None and values is not None:
        table = _of_coherent_states(*DOUBLE.array(values))
    else:
        return None
    factors = weights[:, 0] ** _GAMMA * weights[:, 1] ** _DELTA
    orders = _GAMMA + _DELTA
    return (
        factors.conj()[:, :, None] * table[[0, 0, 1]][:, orders[:, None], orders] * factors[:, None]
    )


def _of_coherent_states(alphas: Array, amplitudes: Array) -> Array:
    """Return <a†^p a^q> of one mode for p and q up to 4, and the summed sizes of their terms."""
    differences = np.abs(alphas[:, None] - alphas) ** 2 / 2
    overlaps = np.exp(1j * np.outer(alphas.conj(), alphas).imag - differences)
    lowered = amplitudes * alphas ** np.arange(5)[:, None]
    sizes = np.abs(lowered) @ (np.abs(overlaps) * (1 + differences)) @ np.abs(lowered).T
    return np.array([lowered.conj() @ overlaps @ lowered.T, sizes])


def _of_fock_terms(terms: Derivatives) -> Array:
    """Return <a†^p a^q> of one mode for p and q up to 4, and the summed sizes of their terms."""
    kets, bras = terms.pairs().T
    is_near = np.abs(kets - bras) <= 4
    kets, bras, weights = kets[is_near], bras[is_near], terms.pair_weights(DOUBLE)[is_near]
    # These are the photons that are left after each number of lowerings, and the factors so far.
    left = np.array([bras, kets])[:, None] - np.arange(5)[:, None]
    factors = np.ones(left.shape)
    factors[:, 1:] = np.sqrt(np.maximum(left[:, :-1], 0)).cumprod(axis=1)
    elements = factors[0, :, None] * factors[1] * (left[0, :, None] == left[1])
    return np.array([elements @ weights, elements @ np.abs(weights)])


def _of_joint_ket(terms: Derivatives, weights: Array) -> Array | None:
    """Return the overlaps for a ket of several modes, by lowering its array."""
    shape = (terms.kets.max(axis=0) + 1).tolist()
    if entry_count(shape) > _LARGEST_KET:
        return None
    amplitudes = terms.weights_in(DOUBLE)
    vectors = np.zeros((3, 3, 3, *shape), complex)
    places: Any = (slice(None), 0, 0, *terms.kets.T)
    vectors[places] = amplitudes, amplitudes, np.abs(amplitudes)

    def lower(old: Array, new: Array, factors: Array) -> None:
        for axis in np.flatnonzero(factors[2]).tolist():
            size, after = shape[axis], math.prod(shape[axis + 1 :])
            roots = factors[:, axis, None, None, None] * np.sqrt(np.arange(1, size))[:, None]
            new.reshape(3, -1, size, after)[:, :, :-1] += (
                old.reshape(3, -1, size, after)[:, :, 1:] * roots
            )

    for gamma, delta in _ORDERS[1:]:
        old = vectors[:, gamma, delta - 1] if delta else vectors[:, gamma - 1, 0]
        lower(old, vectors[:, gamma, delta], weights[:, int(delta > 0)])
    flat = vectors.reshape(3, 9, -1)
    return flat.conj() @ flat.swapaxes(1, 2)
