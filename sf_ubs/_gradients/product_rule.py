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
from sf_ubs._gradients.recording import Recording
from sf_ubs._model.effects import CLICK
from sf_ubs._model.observables import Kind, Products
from sf_ubs._numerics.algebra.structure import components
from sf_ubs._numerics.precision.error_control import LOG_ABSOLUTE_ERROR

# Products, each with the sparse weights of shape (outputs, products) that sum them to the outputs.
Outputs: TypeAlias = list[tuple[Products, csr_array]]

# Outputs and products go in batches whose working arrays have about this many entries.
BATCH_ENTRIES = 2**22
# The bookkeeping for one pair of ladder operations on one product, hafnians aside.
_MOVE_SECONDS = 1e-7


def final_cotangents(
    recording: Recording, outputs: Outputs, count: int
) -> tuple[Array, Array, Array, Array]:
    """The cotangents of K, δ and T over all rows and inputs, and the outputs with their sizes.

    The cotangents have one more output at the end: the logarithm of the heralds' probability.
    """
    whole, size, resources = recording.result, recording.size, recording.resources
    K, T = np.zeros((2, count + 1, 2 * size, 2 * size), complex)
    delta, totals = np.zeros((count + 1, 2 * size), complex), np.zeros((2, count), complex)
    # For the heralds of each subsystem, how much of each output their probability divides.
    divided: dict[tuple[int, ...], Array] = {}

    def add(rows: Array, found: Cotangent, shares: Array | None = None) -> None:
        own = recording.result_rows[rows]
        inputs = np.flatnonzero(recording.reach[rows].any(axis=0) & (whole.photons > 0))
        own, inputs = np.append(own, own + size), np.append(inputs, inputs + size)
        last, weights = (count, np.ones(1)) if shares is None else (count + 1, shares)
        K[:last, own[:, None], own] += weights[:, None, None] * found.K
        T[:last, own[:, None], inputs] += weights[:, None, None] * found.T
        delta[:last, own] += weights[:, None] * found.delta

    for products, weights in _in_batches(recording, outputs):
        measured, rows = len(products.modes), np.r_[products.modes, whole.modes : whole.rows]
        reach = recording.reach[rows].astype(np.float32)
        pieces = [piece for piece in components(reach @ reach.T > 0) if piece[0] < measured]
        factors = [products.on(piece[piece < measured]) for piece in pieces]
        values = np.array([product_values(whole, own, resources) for own in factors])
        totals += [weights @ values.prod(axis=0), abs(weights) @ np.abs(values).prod(axis=0)]
        for index, (piece, own) in enumerate(zip(pieces, factors)):
            scaled = weights
            if len(pieces) > 1:
                scaled = csr_array(weights * np.delete(values, index, axis=0).prod(axis=0))
            heralded, largest = rows[piece[piece >= measured]], min(np.abs(values[index]).max(), 1)
            log_size = math.log(largest) if largest else LOG_ABSOLUTE_ERROR
            found = _joint_cotangent(recording, own, heralded, scaled, log_size)
            add(np.append(own.modes, heralded), found)
            if len(heralded):
                key = tuple(heralded.tolist())
                divided[key] = divided.get(key, 0) + found.value
    none = np.zeros((1, 0), np.int64)
    nothing = Products(none[0], none[0], none, none)
    for key, shares in divided.items():
        found = _joint_cotangent(recording, nothing, np.array(key), csr_array([[1.0]]), 0.0)
        add(np.array(key), found, np.append(-shares, 1))
    return K, delta, T, totals


def _in_batches(recording: Recording, outputs: Outputs) -> Iterator[tuple[Products, csr_array]]:
    """The products that have a weight and can change."""
    whole = recording.result
    for products, weights in outputs:
        used = np.unique(weights.indices[weights.data != 0])
        if not len(products.modes) or not len(used):
            continue
        operations = 2 * (
            len(products.modes) + len(whole.heralds) + np.count_nonzero(whole.photons)
        )
        seconds = _MOVE_SECONDS * len(used) * float(operations) ** 2
        recording.resources.require(f"The gradient of {len(used):.3g} terms", seconds)
        size = max(1, 2 * BATCH_ENTRIES // int(operations) ** 3)
        for some in np.split(used, range(size, len(used), size)):
            yield (
                products.only(some),
                weights if len(some) == len(products.kets) else weights[:, some],
            )


def _joint_cotangent(
    recording: Recording, products: Products, heralded: Array, weights: csr_array, log_size: float
) -> Cotangent:
    """Of the weighted <products · heralds>, in units of <heralds>."""
    whole = recording.result
    heralds = tuple(whole.heralds[row - whole.modes] for row in heralded)
    effects = [herald.effect for herald in heralds]
    log_herald = log_herald_probability(whole.select(heralded, heralds), recording.resources)
    kinds = np.array([Kind.CLICK if effect == CLICK else Kind.COUNT for effect in effects], int)
    counts = np.array([effect.fewest_photons for effect in effects], int) * (kinds == Kind.COUNT)
    repeated = np.tile(counts, (len(products.kets), 1))
    added = heralded, kinds, repeated, repeated
    modes, kinds, kets, bras = map(np.hstack, zip(products[:4], added))
    joint = Products(modes, kinds, kets, bras)
    inputs = np.flatnonzero(recording.reach[joint.modes].any(axis=0))
    subsystem = whole.select(joint.modes, ()).with_inputs(inputs)
    return cotangent(subsystem, joint, weights, log_herald, log_size, recording.resources)
