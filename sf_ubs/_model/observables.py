"""Observables as sums of products of single-mode operators.

Moments a†^bra a^ket, number-state operators |bra><ket| and the click 1 − |0><0| are closed under
multiplication, so the square of an observable, which a variance needs, is again such a sum.

A mode with several wavepackets is a group of rows. Its photon numbers and clicks are those of the
whole group, and its moment of order k is then :n̂^k:.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from fractions import Fraction
from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.detectors import Detector, Readout
from sf_ubs._numerics.algebra.structure import ways_to_share
from sf_ubs._numerics.running.resources import Resources

_PRODUCT_SECONDS = 5e-6
_PRODUCT_BYTES = 200.0


class Kind(IntEnum):
    MOMENT = 0
    COUNT = 1
    CLICK = 2
    READING = 3


class ModeOperator(NamedTuple):
    """An operator on one mode. `ket` and `bra` are the indices of ρ that it picks out.

    Attributes:
        others: Further rows that are counted together with `mode`.
        reading: For a READING, the detector and the reading whose probability this is.
    """

    mode: int
    kind: Kind
    ket: int = 0
    bra: int = 0
    others: tuple[int, ...] = ()
    reading: tuple[Detector, int] | None = None

    @property
    def rows(self) -> tuple[int, ...]:
        return (self.mode, *self.others)

    def adjoint(self) -> "ModeOperator":
        return self if self.ket == self.bra else self._replace(ket=self.bra, bra=self.ket)


# Operators by ascending mode; the empty product is the identity.
Product: TypeAlias = tuple[ModeOperator, ...]
Observable: TypeAlias = dict[Product, complex]
# Gives what a detector read in each shot.
Readings: TypeAlias = Callable[[Readout], Array]


class Products(NamedTuple):
    """Products of the same kinds on the same modes: one row of `kets` and `bras` for each.

    `detailed` has one product's operators, if any of them has `others` or a `reading`.
    """

    modes: Array
    kinds: Array
    kets: Array
    bras: Array
    detailed: Product = ()

    @property
    def groups(self) -> list[tuple[int, ...]]:
        """The rows of each operator."""
        return [each.rows for each in self.detailed] or [(mode,) for mode in self.modes.tolist()]

    def on(self, positions: Array | list[int]) -> "Products":
        """The operators of every product on some of the modes."""
        modes, kinds, kets, bras = (array[..., positions] for array in self[:4])
        detailed = tuple(self.detailed[k] for k in positions) if self.detailed else ()
        return Products(modes, kinds, kets, bras, detailed)

    def only(self, products: Array) -> "Products":
        return self._replace(kets=self.kets[products], bras=self.bras[products])


class Summands(NamedTuple):
    """For each k, sum number `outputs[k]` has `weights[k]` times the product number `chosen[k]`."""

    products: Products
    outputs: Array
    chosen: Array
    weights: Array


# Several weighted sums of products, sorted by the products' modes and kinds.
Sums: TypeAlias = list[Summands]


def single(operators: Iterable[ModeOperator]) -> Observable:
    """The product of operators on distinct modes."""
    return {tuple(sorted(operators)): 1.0}


def photon_product(groups: Iterable[tuple[int, ...]]) -> Observable:
    """The product of the photon numbers of some groups of rows."""
    return single(ModeOperator(rows[0], Kind.MOMENT, 1, 1, rows[1:]) for rows in groups)


def by_rows(observable: Observable, resources: Resources) -> Observable:
    """The same without operators on groups, which may take many more products."""
    one = single([])
    return combination(
        (weight, reduce(partial(multiplied, resources=resources), map(_by_rows, product), one))
        for product, weight in observable.items()
    )


def _by_rows(operator: ModeOperator) -> Observable:
    rows, kind, photons = operator.rows, operator.kind, operator.ket
    if kind == Kind.READING:
        raise InvalidInputError(
            "A detector's reading cannot be multiplied by another observable on its modes, and so "
            "such a sum has no variance. Measure them apart."
        )
    if len(rows) == 1:
        return single([operator])
    if kind == Kind.CLICK:
        empty = [ModeOperator(row, Kind.COUNT) for row in rows]
        firsts = ([*empty[:k], ModeOperator(row, kind)] for k, row in enumerate(rows))
        return combination((1, single(first)) for first in firsts)
    return combination(
        (
            1
            if kind == Kind.COUNT
            else math.factorial(photons) / math.prod(map(math.factorial, way)),
            single(
                ModeOperator(row, kind, n, n)
                for row, n in zip(rows, way)
                if n or kind == Kind.COUNT
            ),
        )
        for way in ways_to_share(photons, len(rows)).tolist()
    )


def quadratic(modes: Sequence[int], A: Array, linear: Array, constant: float) -> Observable:
    """rᵀ A r + `linear` r + `constant`, for r = (x₀, x₁, ..., p₀, p₁, ...) at ħ = 2."""
    to_quadratures = np.kron([[1, 1], [-1j, 1j]], np.eye(len(modes)))
    Q = to_quadratures.T @ A @ to_quadratures
    Q = np.triu(Q + Q.T) - np.diag(Q.diagonal())
    ladder = [ModeOperator(mode, Kind.MOMENT, 1 - up, up) for up in (0, 1) for mode in modes]
    result: Observable = {(): constant + np.trace(A)}
    result |= {(own,): weight for own, weight in zip(ladder, (linear @ to_quadratures).tolist())}
    for (i, j), weight in zip(np.argwhere(Q).tolist(), Q[Q != 0].tolist()):
        left, right = ladder[i], ladder[j]
        merged = left._replace(ket=left.ket + right.ket, bra=left.bra + right.bra)
        result[(merged,) if left.mode == right.mode else tuple(sorted((left, right)))] = weight
    return {product: weight for product, weight in result.items() if weight}


def as_quadratic(observable: Observable, modes: Sequence[int]) -> tuple[Array, Array] | None:
    """Q and l if it is :ξ Q ξ: + l ξ plus a constant, for ξ = (a, a†) on `modes`; else None."""
    size, place = len(modes), {mode: index for index, mode in enumerate(modes)}
    Q, linear = np.zeros((2 * size, 2 * size), complex), np.zeros(2 * size, complex)
    for product, weight in observable.items():
        degree = sum(own.ket + own.bra if own.kind == Kind.MOMENT else 3 for own in product)
        if degree > 2:
            return None
        if product and product[0].others:
            for row in product[0].rows:
                Q[place[row], size + place[row]] += weight
            continue
        word = [place[own.mode] for own in product for _ in range(own.ket)]
        word += [size + place[own.mode] for own in product for _ in range(own.bra)]
        if word:
            (linear if degree == 1 else Q)[tuple(word)] += weight
    return (Q + Q.T) / 2, linear


def quadrature(mode: int, phase: complex) -> Observable:
    """x cos φ + p sin φ at ħ = 2, for `phase` = e^(iφ)."""
    lowering = ModeOperator(mode, Kind.MOMENT, ket=1)
    return {(lowering,): phase.conjugate(), (lowering.adjoint(),): phase}


def combination(summands: Iterable[tuple[complex, Observable]]) -> Observable:
    """Σ coefficient · observable."""
    total: Observable = defaultdict(int)
    for coefficient, observable in summands:
        for product, weight in observable.items():
            total[product] += coefficient * weight
    return {product: weight for product, weight in total.items() if weight != 0}


def multiplied(left: Observable, right: Observable, resources: Resources) -> Observable:
    count = len(left) * len(right)
    job = f"A product of observables with {count:.3g} terms"
    resources.require(job, _PRODUCT_SECONDS * count, _PRODUCT_BYTES * count)
    return combination(
        (weight * other_weight, _multiplied_products(product, other, resources))
        for product, weight in left.items()
        for other, other_weight in right.items()
    )


def _clash(left: Product, right: Product) -> bool:
    """Whether a group or a reading on the left shares rows with something else on the right."""
    return any(
        (own.rows, own.reading and own.reading[0])
        != (other.rows, other.reading and other.reading[0])
        and not set(own.rows).isdisjoint(other.rows)
        for own in left
        if own.others or own.reading
        for other in right
    )


def _multiplied_products(left: Product, right: Product, resources: Resources) -> Observable:
    if _clash(left, right) or _clash(right, left):
        factors = (by_rows({product: 1.0}, resources) for product in (left, right))
        return multiplied(next(factors), next(factors), resources)
    choices: dict[int, list[tuple[ModeOperator | None, float]]] = {
        operator.mode: [(operator, 1.0)] for operator in left
    }
    for operator in right:
        earlier = choices[operator.mode][0][0] if operator.mode in choices else None
        choices[operator.mode] = (
            _multiplied_operators(earlier, operator) if earlier else [(operator, 1.0)]
        )
    count = float(math.prod(map(len, choices.values())))
    if count > 1000:
        job = f"A product of observables with {count:.3g} terms"
        resources.require(job, _PRODUCT_SECONDS * count, _PRODUCT_BYTES * count * len(choices))
    return {
        tuple(operator for operator, _ in choice if operator): math.prod(
            weight for _, weight in choice
        )
        for choice in itertools.product(*(choices[mode] for mode in sorted(choices)))
    }


def _multiplied_operators(
    left: ModeOperator, right: ModeOperator
) -> list[tuple[ModeOperator | None, float]]:
    """`left` times `right` as distinct operators with weights; None is the identity."""
    if left.kind == right.kind == Kind.MOMENT:
        # Wick's theorem: any number of the left a may contract with a right a†.
        ket, bra = left.ket + right.ket, left.bra + right.bra
        return [
            (
                left._replace(ket=ket - pairs, bra=bra - pairs) if ket + bra > 2 * pairs else None,
                math.comb(left.ket, pairs) * math.perm(right.bra, pairs),
            )
            for pairs in range(min(left.ket, right.bra) + 1)
        ]
    if left.kind == right.kind:
        # One detector gives only one reading in a shot.
        is_same = left.ket == right.bra and left.reading == right.reading
        return [(right._replace(bra=left.bra), 1.0)] if is_same else []
    if right.kind == Kind.CLICK or (left.kind, right.kind) == (Kind.COUNT, Kind.MOMENT):
        mirrored = _multiplied_operators(right.adjoint(), left.adjoint())
        return [(operator and operator.adjoint(), weight) for operator, weight in mirrored]
    if left.kind == Kind.CLICK:
        if right.kind == Kind.COUNT:
            return [(right, 1.0)] if right.bra else []
        on_vacuum = _multiplied_operators(left._replace(kind=Kind.COUNT), right)
        return [(right, 1.0), *((operator, -weight) for operator, weight in on_vacuum)]
    if right.bra < left.ket:
        return []
    photons = right.bra - left.ket + left.bra
    weight = math.sqrt(math.perm(right.bra, left.ket) * math.perm(photons, left.bra))
    return [(right._replace(bra=photons), weight)]


def is_hermitian(observable: Observable) -> bool:
    rounding = 1e-12 * max(map(abs, observable.values()), default=0)
    return all(
        abs(weight.conjugate() - observable.get(tuple(map(ModeOperator.adjoint, product)), 0))
        <= rounding
        for product, weight in observable.items()
    )


def displaced(
    observable: Observable, shifts: dict[int, complex], resources: Resources
) -> Observable:
    """The observable with a + shift for a, on modes where it has only moments."""
    for mode, shift in shifts.items():
        count = 4 * len(observable)
        job = f"A displaced observable with {count:.3g} terms"
        resources.require(job, _PRODUCT_SECONDS * count, _PRODUCT_BYTES * count)
        observable = combination(
            (weight, _displaced_product(product, mode, shift))
            for product, weight in observable.items()
        )
    return observable


def _displaced_product(product: Product, mode: int, shift: complex) -> Observable:
    own = next(
        (operator for operator in product if operator.mode == mode), ModeOperator(mode, Kind.MOMENT)
    )
    others = [operator for operator in product if operator.mode != mode]
    return combination(
        (
            math.comb(own.ket, ket)
            * shift ** (own.ket - ket)
            * (math.comb(own.bra, bra) * shift.conjugate() ** (own.bra - bra)),
            single([*others, own._replace(ket=ket, bra=bra)] if ket or bra else others),
        )
        for ket in range(own.ket + 1)
        for bra in range(own.bra + 1)
    )


def eigenvalues(observable: Observable, counts: Array, readings: Readings) -> Array:
    """The value of a diagonal observable in each shot, given its photon numbers and `readings`."""
    products = (
        weight.real * _on_counts(product, counts, readings, float)
        for product, weight in observable.items()
    )
    return sum(products, np.zeros(len(counts)))


def exact_eigenvalues(observable: Observable, counts: Array, readings: Readings) -> Array:
    """`eigenvalues` summed as fractions, so that equal ones come out as the same float."""
    weights = {product: weight.real for product, weight in observable.items() if weight.real}
    unit = _simplest(min(map(abs, weights.values()), default=1.0), Fraction(1))
    fractions = {product: _simplest(weight, unit) for product, weight in weights.items()}
    denominator = math.lcm(*(fraction.denominator for fraction in fractions.values()))
    total = np.zeros(len(counts), object)
    for product, fraction in fractions.items():
        total += int(fraction * denominator) * _on_counts(product, counts, readings, object)
    return (total / denominator).astype(float)


def _simplest(weight: float, unit: Fraction) -> Fraction:
    """The simple fraction of 1 or of `unit` that `weight` is but for rounding, or else itself."""
    for base in (Fraction(1), unit):
        simple = (Fraction(weight) / base).limit_denominator(10**4) * base
        if math.isclose(simple, weight, rel_tol=1e-15):
            return simple
    return Fraction(repr(float(weight)))


def _on_counts(product: Product, counts: Array, readings: Readings, dtype: type) -> Array:
    values: Array = np.ones(len(counts), dtype)
    for operator in product:
        photons, order = counts[:, operator.rows].sum(axis=1), operator.ket
        if operator.reading is not None:
            values *= readings(Readout(operator.reading[0], operator.rows)) == operator.reading[1]
        elif operator.kind == Kind.MOMENT:
            values *= (photons[:, None] - np.arange(order)).astype(dtype).prod(axis=1)
        else:
            values *= photons == order if operator.kind == Kind.COUNT else photons > 0
    return values


def as_sums(several: Sequence[Observable]) -> Sums:
    """One sum for each observable."""
    layouts: dict[tuple[Any, ...], dict[Product, list[tuple[int, complex]]]] = {}
    for output, observable in enumerate(several):
        for product, weight in observable.items():
            alike = layouts.setdefault(tuple(each[:2] + each[4:] for each in product), {})
            alike.setdefault(product, []).append((output, weight))
    sums = []
    for layout, alike in layouts.items():
        numbers = [each[:4] for product in alike for each in product]
        fields, first = (
            np.array(numbers, np.int64).reshape(len(alike), len(layout), 4),
            next(iter(alike)),
        )
        detailed = first if any(each.others or each.reading for each in first) else ()
        products = Products(
            fields[0, :, 0], fields[0, :, 1], fields[..., 2], fields[..., 3], detailed
        )
        uses = ((own, k, weight) for k, uses in enumerate(alike.values()) for own, weight in uses)
        sums.append(Summands(products, *map(np.array, zip(*uses))))
    return sums
