"""Build observables from factors, and hold many products of factors as arrays.

A mode with several wavepackets is a group of rows. Its photon numbers and readings are those of the
whole group, and its moment of order k is then :n̂^k:.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.detectors.base import Detector, effect_of
from sf_ubs._model.experiment import Group
from sf_ubs._model.functionals.photon_effects import TRACE, PhotonEffect
from sf_ubs._model.readouts import PNR, THRESHOLD, Readout


class Factor(NamedTuple):
    """An operator on some rows: derivatives of the orders `ket` and `bra`, and then an effect.

    Without a detector the effect is the trace, and this is the moment a†^bra a^ket. With PNR it is
    the operator |bra><ket|. With any other detector it is the effect of `reading`.
    """

    rows: Group
    ket: int = 0
    bra: int = 0
    detector: Detector | None = None
    reading: int = 0

    @property
    def effect(self) -> PhotonEffect:
        return TRACE if self.detector is None else effect_of(self.detector, self.reading)

    @property
    def is_moment(self) -> bool:
        return self.detector is None

    @property
    def has_orders(self) -> bool:
        """Whether the factor is a moment or an operator |bra><ket|."""
        return self.detector is None or self.detector is PNR

    @property
    def is_ideal(self) -> bool:
        """Whether the factor needs no detector but a perfect counter or click detector."""
        return self.has_orders or self.detector is THRESHOLD

    def adjoint(self) -> "Factor":
        return self if self.ket == self.bra else self._replace(ket=self.bra, bra=self.ket)


# A product lists its factors by ascending row. The empty product is the identity.
Product: TypeAlias = tuple[Factor, ...]
Observable: TypeAlias = dict[Product, complex]


def projector(rows: Group, detector: Detector, reading: int) -> Factor:
    """Return the factor whose expectation value is the probability of this reading."""
    if detector == PNR or (detector == THRESHOLD and not reading):
        return Factor(rows, reading, reading, PNR)
    return Factor(rows, 0, 0, THRESHOLD if detector == THRESHOLD else detector, reading)


def product_of(factors: Iterable[Factor]) -> Observable:
    """Return the observable that is the product of factors on separate rows."""
    return {tuple(sorted(factors)): 1.0}


def photon_product(groups: Iterable[Group]) -> Observable:
    """Return the product of the photon numbers of some groups of rows."""
    return product_of(Factor(rows, 1, 1) for rows in groups)


def quadrature(mode: int, phase: complex) -> Observable:
    """Return x cos φ + p sin φ at ħ = 2, for `phase` = e^(iφ)."""
    return {(Factor((mode,), ket=1),): phase.conjugate(), (Factor((mode,), bra=1),): phase}


def quadratic(modes: Sequence[int], A: Array, linear: Array, constant: float) -> Observable:
    """Return rᵀ A r + `linear` r + `constant`, for r = (x₀, x₁, ..., p₀, p₁, ...) at ħ = 2."""
    to_quadratures = np.kron([[1, 1], [-1j, 1j]], np.eye(len(modes)))
    Q = to_quadratures.T @ A @ to_quadratures
    Q = np.triu(Q + Q.T) - np.diag(Q.diagonal())
    ladder = [Factor((mode,), 1 - raises, raises) for raises in (0, 1) for mode in modes]
    terms: Observable = {(): constant + np.trace(A)}
    terms |= {(factor,): w for factor, w in zip(ladder, (linear @ to_quadratures).tolist())}
    for (i, j), weight in zip(np.argwhere(Q).tolist(), Q[Q != 0].tolist()):
        left, right = ladder[i], ladder[j]
        merged = Factor(left.rows, left.ket + right.ket, left.bra + right.bra)
        terms[(merged,) if left.rows == right.rows else tuple(sorted((left, right)))] = weight
    return {product: weight for product, weight in terms.items() if weight}


def combination(summands: Iterable[tuple[complex, Observable]]) -> Observable:
    """Return the sum of coefficient · observable."""
    total: Observable = defaultdict(int)
    for coefficient, observable in summands:
        for product, weight in observable.items():
            total[product] += coefficient * weight
    return {product: weight for product, weight in total.items() if weight != 0}


class Products(NamedTuple):
    """Many products that differ from `factors` only in their orders, which are the arrays' rows."""

    factors: Product
    kets: Array
    bras: Array

    @property
    def modes(self) -> Array:
        """The first row of each factor."""
        return np.array([factor.rows[0] for factor in self.factors], np.int64)

    @property
    def are_moments(self) -> Array:
        """For each factor, whether it is a moment."""
        return np.array([factor.is_moment for factor in self.factors], bool)

    @property
    def readouts(self) -> list[Readout]:
        """Each factor's detector on its rows. A moment sees the light that a counter would."""
        return [Readout(factor.detector or PNR, factor.rows) for factor in self.factors]

    def on(self, positions: Array | list[int]) -> "Products":
        """Keep the factors at these positions in every product."""
        factors = tuple(self.factors[position] for position in positions)
        return Products(factors, self.kets[:, positions], self.bras[:, positions])

    def moved_to(self, groups: Iterable[Group]) -> "Products":
        """Put the factors on other rows."""
        pairs = zip(self.factors, groups)
        return self._replace(factors=tuple(Factor(rows, *factor[1:]) for factor, rows in pairs))

    def only(self, chosen: Array) -> "Products":
        """Keep the products with these indices."""
        return Products(self.factors, self.kets[chosen], self.bras[chosen])


def moments_of(modes: Array, kets: Array, bras: Array) -> Products:
    """Return the moments ∏ a†^bra a^ket of `modes`, one for each row of the two arrays."""
    return Products(tuple(Factor((mode,)) for mode in modes.tolist()), kets, bras)


class Summands(NamedTuple):
    """For each k, the sum number `outputs[k]` holds `weights[k]` times the product `chosen[k]`."""

    products: Products
    outputs: Array
    chosen: Array
    weights: Array


# In several weighted sums, the products are sorted into sets that can be computed together.
Sums: TypeAlias = list[Summands]


def as_sums(several: Sequence[Observable]) -> Sums:
    """Write observables as weighted sums, grouping products that differ only in their orders."""
    sets: dict[tuple[Any, ...], dict[Product, list[tuple[int, complex]]]] = {}
    for output, observable in enumerate(several):
        for product, weight in observable.items():
            alike = sets.setdefault(tuple(factor[:1] + factor[3:] for factor in product), {})
            alike.setdefault(product, []).append((output, weight))
    sums = []
    for alike in sets.values():
        first = next(iter(alike))
        orders = np.array([factor[1:3] for product in alike for factor in product], np.int64)
        orders = orders.reshape(len(alike), len(first), 2)
        uses = ((output, k, w) for k, pairs in enumerate(alike.values()) for output, w in pairs)
        products = Products(first, orders[..., 0], orders[..., 1])
        sums.append(Summands(products, *map(np.array, zip(*uses))))
    return sums
