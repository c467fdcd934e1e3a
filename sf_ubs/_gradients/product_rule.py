"""The cotangents of the final cumulants: by the product rule over subsystems, and the quotient rule
for heralds.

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
from sf_ubs._gradients.cotangents import Cotangent, cotangent
from sf_ubs._gradients.trainable import reach, record_of
from sf_ubs._model import derived
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.observables.factors import Products, projector
from sf_ubs._model.readouts import PNR, THRESHOLD
from sf_ubs._numerics.algebra.structure import components
from sf_ubs._numerics.precision.error_control import LOG_ABSOLUTE_ERROR
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions.entries import NO_INDICES

# Products, each with the sparse weights of shape (outputs, products) that sum them to the outputs.
Outputs: TypeAlias = list[tuple[Products, csr_array]]

# Outputs and products go in batches whose working arrays have about this many entries.
BATCH_ENTRIES = 2**22
# The bookkeeping for one pair of ladder operations on one product, hafnians aside.
_MOVE_SECONDS = 1e-7


def final_cotangents(
    whole: Experiment, outputs: Outputs, count: int, resources: Resources
) -> tuple[Array, Array, Array, Array]:
    """The cotangents of K, δ and T over all rows and inputs, and the outputs with their sizes.

    The cotangents have one more output at the end: the logarithm of the heralds' probability.
    """
    size, circuit_rows = record_of(whole).modes, np.array(record_of(whole).rows, int)
    K, T = np.zeros((2, count + 1, 2 * size, 2 * size), complex)
    delta, totals = np.zeros((count + 1, 2 * size), complex), np.zeros((2, count), complex)
    # For the heralds of each subsystem, how much of each output their probability divides.
    divided: dict[tuple[int, ...], Array] = {}

    def add(rows: Array, found: Cotangent, shares: Array | None = None) -> None:
        own = circuit_rows[rows]
        inputs = np.flatnonzero(reach(whole)[rows].any(axis=0) & (whole.photons > 0))
        own, inputs = np.append(own, own + size), np.append(inputs, inputs + size)
        last, weights = (count, np.ones(1)) if shares is None else (count + 1, shares)
        K[:last, own[:, None], own] += weights[:, None, None] * found.K
        T[:last, own[:, None], inputs] += weights[:, None, None] * found.T
        delta[:last, own] += weights[:, None] * found.delta

    for products, weights in _in_batches(whole, outputs, resources):
        measured, rows = len(products.modes), np.r_[products.modes, whole.modes : whole.rows]
        connected = reach(whole)[rows].astype(np.float32)
        pieces = [piece for piece in components(connected @ connected.T > 0) if piece[0] < measured]
        factors = [products.on(piece[piece < measured]) for piece in pieces]
        values = np.array([product_values(whole, own, resources) for own in factors])
        totals += [weights @ values.prod(axis=0), abs(weights) @ np.abs(values).prod(axis=0)]
        for index, (piece, own) in enumerate(zip(pieces, factors)):
            scaled = weights
            if len(pieces) > 1:
                scaled = csr_array(weights * np.delete(values, index, axis=0).prod(axis=0))
            heralded, largest = rows[piece[piece >= measured]], min(np.abs(values[index]).max(), 1)
            log_size = math.log(largest) if largest else LOG_ABSOLUTE_ERROR
            found = _joint_cotangent(whole, own, heralded, scaled, log_size, resources)
            add(np.append(own.modes, heralded), found)
            if len(heralded):
                key = tuple(heralded.tolist())
                divided[key] = divided.get(key, 0) + found.value
    nothing = Products((), NO_INDICES, NO_INDICES)
    for key, shares in divided.items():
        found = _joint_cotangent(whole, nothing, np.array(key), csr_array([[1.0]]), 0.0, resources)
        add(np.array(key), found, np.append(-shares, 1))
    return K, delta, T, totals


def _in_batches(
    whole: Experiment, outputs: Outputs, resources: Resources
) -> Iterator[tuple[Products, csr_array]]:
    """The products that have a weight and can change."""
    for products, weights in outputs:
        used = np.unique(weights.indices[weights.data != 0])
        if not len(products.modes) or not len(used):
            continue
        operations = 2 * (
            len(products.modes) + len(whole.heralds) + np.count_nonzero(whole.photons)
        )
        seconds = _MOVE_SECONDS * len(used) * float(operations) ** 2
        resources.require(f"The gradient of {len(used):.3g} terms", seconds)
        size = max(1, 2 * BATCH_ENTRIES // int(operations) ** 3)
        for some in np.split(used, range(size, len(used), size)):
            yield (
                products.only(some),
                weights if len(some) == len(products.kets) else weights[:, some],
            )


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
    return cotangent(subsystem, local, weights, log_herald, log_size, resources)
