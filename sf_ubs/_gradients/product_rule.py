"""Put the pieces' derivatives together: by the product rule, and the quotient rule for heralds."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from sf_ubs._answers.expectations import product_values
from sf_ubs._checks import Array
from sf_ubs._gradients.backward_pass import BackwardPass
from sf_ubs._gradients.cotangents import Cotangent
from sf_ubs._gradients.pieces import Piece
from sf_ubs._gradients.slots import Slot
from sf_ubs._model import light
from sf_ubs._model.experiment import Group
from sf_ubs._model.observables.factors import Products
from sf_ubs._numerics.algebra.structure import components, distinct_rows
from sf_ubs._numerics.precision.error_control import Trial
from sf_ubs._numerics.running.resources import Resources, entry_count
from sf_ubs._questions.entries import NO_INDICES

# These are products, each with the sparse weights (outputs, products) that sum them to the outputs.
Outputs: TypeAlias = list[tuple[Products, csr_array]]

# Longer lists of products are taken in parts, which bounds the memory.
_MOST_PRODUCTS = 2**17


class ProductRule:
    """The pieces of `count` outputs, from which each trial computes their derivatives."""

    def __init__(
        self, circuit: BackwardPass, outputs: Outputs, count: int, resources: Resources
    ) -> None:
        self._circuit, self._count = circuit, count
        whole = circuit.whole
        # Each piece comes with its heralds, and with whether its value is the outputs' own.
        self._terms: list[tuple[Piece, tuple[int, ...], bool]] = []
        for products, weights in _in_parts(outputs):
            measured = len(products.factors)
            groups = [factor.rows for factor in products.factors] + [
                rows for rows, _ in whole.herald_rows
            ]
            parts = [part for part in self._connected(groups) if part[0] < measured]
            factors = [products.on(part[part < measured]) for part in parts]
            values = [product_values(whole, some, resources) for some in factors if len(parts) > 1]
            for index, (part, some) in enumerate(zip(parts, factors)):
                scaled = (
                    csr_array(weights * np.delete(values, index, axis=0).prod(axis=0))
                    if values
                    else weights
                )
                heralds = tuple((part[part >= measured] - measured).tolist())
                if scaled.count_nonzero():
                    self._terms.append(
                        (Piece(circuit, some, heralds, scaled, resources), heralds, not index)
                    )
        nothing = Products((), NO_INDICES, NO_INDICES)
        self._heralds = {
            heralds: Piece(circuit, nothing, heralds, csr_array([[1.0]]), resources)
            for heralds in {heralds for _, heralds, _ in self._terms if heralds}
        }
        self.pieces = [piece for piece, _, _ in self._terms] + list(self._heralds.values())

    def _connected(self, groups: list[Group]) -> list[Array]:
        """List the sets of groups that share an input, or inputs that are entangled."""
        circuit = self._circuit
        reach = np.array([circuit.reach[circuit.rows[list(rows)]].any(axis=0) for rows in groups])
        for together in light.joint_inputs(circuit.whole):
            serials = circuit.inputs[together]
            reach[:, serials[0]] = reach[:, serials].any(axis=1)
        return components(reach.astype(np.float32) @ reach.T.astype(np.float32) > 0)

    def slopes(self, trial: Trial, with_rounding: bool) -> tuple[Array, dict[Slot, Array]]:
        """Return the outputs and their derivatives in each slot that they depend on.

        With `with_rounding`, each derivative has as many more outputs, as in `Piece.slopes`.
        """
        size, count = self._circuit.size, self._count
        length = 2 * count if with_rounding else count
        K, T = np.zeros((2, length, 2 * size, 2 * size), complex)
        delta = np.zeros((length, 2 * size), complex)
        slopes: dict[Slot, Any] = defaultdict(int)

        def add(piece: Piece, cotangent: Cotangent, direct: dict[Slot, Array]) -> None:
            rows, inputs = (np.append(array, array + size) for array in (piece.rows, piece.inputs))
            K[:, rows[:, None], rows] += cotangent.K
            T[:, rows[:, None], inputs] += cotangent.T
            delta[:, rows] += cotangent.delta
            for slot, array in direct.items():
                slopes[slot] += array

        values = np.zeros(count)
        # For each set of heralds, this holds how much of each output their probability divides.
        divided: dict[tuple[int, ...], Any] = defaultdict(int)
        for piece, heralds, is_first in self._terms:
            cotangent, direct = piece.slopes(trial, with_rounding)
            add(piece, cotangent, direct)
            divided[heralds] += cotangent.value.real
            values += cotangent.value[:count].real if is_first else 0
        for heralds, piece in self._heralds.items():
            cotangent, direct = piece.slopes(trial, with_rounding)
            probability = cotangent.value.real
            quotients = divided[heralds][:count] / probability[0]
            shares = np.kron(np.eye(len(probability)), -quotients[:, None])
            if with_rounding:
                # The heralds' slope may be large, and magnifies the rounding of these quotients.
                rounding = divided[heralds][count:] - quotients * probability[1]
                shares[count:, 0] = rounding / probability[0]
            spread = partial(np.tensordot, shares, axes=1)
            direct = {slot: spread(array) for slot, array in direct.items()}
            add(piece, Cotangent(*map(spread, cotangent)), direct)
        for slot, array in self._circuit.slopes(K, delta, T).items():
            slopes[slot] += array
        return values, slopes


def _in_parts(outputs: Outputs) -> Iterator[tuple[Products, csr_array]]:
    """Yield the products that have a weight and can change, in sets that suit one question."""
    for products, weights in outputs:
        used = np.unique(weights.indices[weights.data != 0])
        if not products.factors or not len(used):
            continue
        readings = products.kets[used][:, [not factor.has_orders for factor in products.factors]]
        # A table has a term for each combination of all readings, a pattern only for its own.
        if entry_count(np.ptp(readings, axis=0) + 1) > 100 * (readings + 1.0).prod(axis=1).sum():
            parts = [used[chosen] for chosen in equal_rows(readings)]
        else:
            parts = np.split(used, range(_MOST_PRODUCTS, len(used), _MOST_PRODUCTS))
        for part in parts:
            yield (
                (products, weights)
                if len(part) == len(products.kets)
                else (products.only(part), weights[:, part])
            )


def equal_rows(array: Array) -> list[Array]:
    """List the sets of indices of equal rows."""
    where = distinct_rows(array)[1]
    return np.split(np.argsort(where, kind="stable"), np.cumsum(np.bincount(where))[:-1])
