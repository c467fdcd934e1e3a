"""Differentiate by the product rule over subsystems, and by the quotient rule for heralds.

A parameter at zero can leave modes independent and still couple them in the derivative, so the
subsystems here follow the wiring, not the values.
"""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from sf_ubs._answers.expectations import product_values
from sf_ubs._answers.heralds import log_herald_probability
from sf_ubs._checks import Array
from sf_ubs._gradients.cotangents import Cotangent, Scale, cotangent
from sf_ubs._gradients.trainable import reach, record_of
from sf_ubs._model import derived
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.observables.factors import Products, projector
from sf_ubs._model.readouts import PNR, THRESHOLD
from sf_ubs._numerics.algebra.structure import components
from sf_ubs._numerics.precision.error_control import LOG_ABSOLUTE_ERROR
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions.entries import NO_INDICES

# Each set of products has sparse weights of shape (outputs, products), which sum it to the outputs.
Outputs: TypeAlias = list[tuple[Products, csr_array]]

# Outputs and products go in batches whose working arrays have about this many entries.
BATCH_ENTRIES = 2**22
# One pair of ladder operations on one product takes this long, hafnians aside.
_MOVE_SECONDS = 1e-7


def final_cotangents(
    whole: Experiment, outputs: Outputs, count: int, resources: Resources
) -> tuple[Array, Array, Array, Array]:
    """Return the cotangents of K, δ and T over all rows and inputs, and the outputs and sizes.

    The cotangents have one more output at the end: the logarithm of the heralds' probability.
    """
    size = record_of(whole).modes
    circuit_rows = np.array(record_of(whole).rows, int)
    K, T = np.zeros((2, count + 1, 2 * size, 2 * size), complex)
    delta = np.zeros((count + 1, 2 * size), complex)
    totals = np.zeros((2, count), complex)
    # This maps the heralds of a subsystem to the part of each output that their chance divides.
    divided: dict[tuple[int, ...], Array] = {}

    def add(rows: Array, part: Cotangent, shares: Array | None = None) -> None:
        ladder = np.append(circuit_rows[rows], circuit_rows[rows] + size)
        inputs = np.flatnonzero(reach(whole)[rows].any(axis=0) & (whole.photons > 0))
        inputs = np.append(inputs, inputs + size)
        last, weights = (count, np.ones(1)) if shares is None else (count + 1, shares)
        K[:last, ladder[:, None], ladder] += weights[:, None, None] * part.K
        T[:last, ladder[:, None], inputs] += weights[:, None, None] * part.T
        delta[:last, ladder] += weights[:, None] * part.delta

    for products, weights in _in_batches(whole, outputs, resources):
        measured = len(products.modes)
        rows = np.r_[products.modes, whole.modes : whole.rows]
        connected = reach(whole)[rows].astype(np.float32)
        pieces = [piece for piece in components(connected @ connected.T > 0) if piece[0] < measured]
        factors = [products.on(piece[piece < measured]) for piece in pieces]
        values = np.array([product_values(whole, local, resources) for local in factors])
        totals += [weights @ values.prod(axis=0), abs(weights) @ np.abs(values).prod(axis=0)]
        for index, (piece, local) in enumerate(zip(pieces, factors)):
            scaled = weights
            if len(pieces) > 1:
                scaled = csr_array(weights * np.delete(values, index, axis=0).prod(axis=0))
            heralded = rows[piece[piece >= measured]]
            largest = min(np.abs(values[index]).max(), 1)
            log_size = math.log(largest) if largest else LOG_ABSOLUTE_ERROR
            part = _joint_cotangent(whole, local, heralded, scaled, log_size, resources)
            add(np.append(local.modes, heralded), part)
            if len(heralded):
                key = tuple(heralded.tolist())
                divided[key] = divided.get(key, 0) + part.value
    nothing = Products((), NO_INDICES, NO_INDICES)
    for key, shares in divided.items():
        part = _joint_cotangent(whole, nothing, np.array(key), csr_array([[1.0]]), 0.0, resources)
        add(np.array(key), part, np.append(-shares, 1))
    return K, delta, T, totals


def _in_batches(
    whole: Experiment, outputs: Outputs, resources: Resources
) -> Iterator[tuple[Products, csr_array]]:
    """Yield batches of the products that have a weight and can change, with their weights."""
    for products, weights in outputs:
        used = np.unique(weights.indices[weights.data != 0])
        if not len(products.modes) or not len(used):
            continue
        variables = len(products.modes) + len(whole.heralds) + int(np.count_nonzero(whole.photons))
        seconds = _MOVE_SECONDS * len(used) * (2.0 * variables) ** 2
        resources.require(f"The gradient of {len(used):.3g} terms", seconds)
        size = max(1, 2 * BATCH_ENTRIES // (2 * variables) ** 3)
        for some in np.split(used, range(size, len(used), size)):
            is_all = len(some) == len(products.kets)
            yield products.only(some), weights if is_all else weights[:, some]


def _joint_cotangent(
    whole: Experiment,
    products: Products,
    heralded: Array,
    weights: csr_array,
    log_size: float,
    resources: Resources,
) -> Cotangent:
    """Return the cotangent of the weighted <products · heralds>, in units of <heralds>."""
    heralds = [whole.heralds[row - whole.modes] for row in heralded]
    log_herald = log_herald_probability(derived.on_rows(whole, heralded, heralds), resources)
    factors = [
        projector((row,), THRESHOLD if effect.exact_photons is None else PNR, effect.fewest_photons)
        for row, (effect, _) in zip(heralded.tolist(), heralds)
    ]
    counts = np.tile(np.array([factor.ket for factor in factors], int), (len(products.kets), 1))
    kets, bras = (np.hstack((orders, counts)) for orders in products[1:])
    joint = Products((*products.factors, *factors), kets, bras)
    inputs = np.flatnonzero(reach(whole)[joint.modes].any(axis=0))
    subsystem = derived.with_inputs(derived.on_rows(whole, joint.modes, ()), inputs)
    local = joint.moved_to((row,) for row in range(subsystem.rows))
    return cotangent(subsystem, local, weights, Scale(log_herald, log_size), resources)
