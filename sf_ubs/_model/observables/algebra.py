"""Multiply and rewrite observables.

Moments, operators |bra><ket| and the click 1 − |0><0| are closed under multiplication, so the
square of an observable, which a variance needs, is again a sum of their products.
"""

import itertools
import math
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.observables.factors import Factor, Observable, Product, combination, product_of
from sf_ubs._model.readouts import PNR
from sf_ubs._numerics.algebra.patterns import ways_to_share
from sf_ubs._numerics.running.resources import Resources


def _require_terms(job: str, count: float, resources: Resources, factors: int = 1) -> None:
    """Refuse to write out this many terms, if that is past the limits."""
    resources.require(f"{job} with {count:.3g} terms", 5e-6 * count, 200.0 * count * factors)


def product_of_observables(factors: Sequence[Observable], resources: Resources) -> Observable:
    """Multiply observables, in the order given."""
    return reduce(partial(multiplied, resources=resources), factors, product_of([]))


def multiplied(left: Observable, right: Observable, resources: Resources) -> Observable:
    _require_terms("A product of observables", len(left) * len(right), resources)
    return combination(
        (weight * other_weight, _multiplied_products(product, other, resources))
        for product, weight in left.items()
        for other, other_weight in right.items()
    )


def _overlap_in_part(left: Product, right: Product) -> bool:
    """Tell whether a group or an imperfect detector on the left meets an unlike right factor."""
    return any(
        not set(factor.rows).isdisjoint(other.rows)
        and (factor.rows != other.rows or not _have_one_algebra(factor, other))
        for factor in left
        if len(factor.rows) > 1 or not factor.is_ideal
        for other in right
    )


def _have_one_algebra(left: Factor, right: Factor) -> bool:
    return (left.is_ideal and right.is_ideal) or left.detector == right.detector


def _multiplied_products(left: Product, right: Product, resources: Resources) -> Observable:
    if _overlap_in_part(left, right) or _overlap_in_part(right, left):
        return multiplied(by_rows({left: 1}, resources), by_rows({right: 1}, resources), resources)
    # Each group of rows has a sum of factors, in which None is the identity.
    sums: dict[tuple[int, ...], list[tuple[Factor | None, float]]]
    sums = {factor.rows: [(factor, 1.0)] for factor in left}
    for factor in right:
        earlier = sums[factor.rows][0][0] if factor.rows in sums else None
        sums[factor.rows] = _multiplied_factors(earlier, factor) if earlier else [(factor, 1.0)]
    if (count := float(math.prod(map(len, sums.values())))) > 1000:
        _require_terms("A product of observables", count, resources, len(sums))
    return {
        tuple(factor for factor, _ in choice if factor): math.prod(weight for _, weight in choice)
        for choice in itertools.product(*(sums[rows] for rows in sorted(sums)))
    }


def _multiplied_factors(left: Factor, right: Factor) -> list[tuple[Factor | None, float]]:
    """Write `left` times `right` as distinct factors with weights. None is the identity."""
    if left.is_moment and right.is_moment:
        # By Wick's theorem, any number of the left a may contract with a right a†.
        ket, bra = left.ket + right.ket, left.bra + right.bra
        return [
            (
                Factor(left.rows, ket - pairs, bra - pairs) if ket + bra > 2 * pairs else None,
                math.comb(left.ket, pairs) * math.perm(right.bra, pairs),
            )
            for pairs in range(min(left.ket, right.bra) + 1)
        ]
    if left.detector == right.detector:
        # One detector gives only one reading in a shot.
        is_same = left.ket == right.bra and left.reading == right.reading
        return [(right._replace(bra=left.bra), 1.0)] if is_same else []
    if not right.has_orders or (left.has_orders and right.is_moment):
        mirrored = _multiplied_factors(right.adjoint(), left.adjoint())
        return [(factor and factor.adjoint(), weight) for factor, weight in mirrored]
    if not left.has_orders:
        # The left factor is a click, 1 − |0><0|.
        if not right.is_moment:
            return [(right, 1.0)] if right.bra else []
        on_vacuum = _multiplied_factors(Factor(left.rows, detector=PNR), right)
        return [(right, 1.0), *((factor, -weight) for factor, weight in on_vacuum)]
    # What remains is a moment times |bra><ket|.
    if right.bra < left.ket:
        return []
    photons = right.bra - left.ket + left.bra
    weight = math.sqrt(math.perm(right.bra, left.ket) * math.perm(photons, left.bra))
    return [(right._replace(bra=photons), weight)]


def by_rows(observable: Observable, resources: Resources) -> Observable:
    """Rewrite an observable without factors on groups, which may take many more products."""
    return combination(
        (weight, product_of_observables(list(map(_factor_by_rows, product)), resources))
        for product, weight in observable.items()
    )


def _factor_by_rows(factor: Factor) -> Observable:
    if not factor.is_ideal:
        raise InvalidInputError(
            "A detector's reading cannot be multiplied by another observable on its modes, and so "
            "such a sum has no variance. Measure them apart."
        )
    singles = [factor._replace(rows=(row,)) for row in factor.rows]
    if len(singles) == 1:
        return product_of(singles)
    if not factor.has_orders:
        # A group clicks if one row is the first to hold light.
        empty = [Factor((row,), detector=PNR) for row in factor.rows]
        return combination((1, product_of([*empty[:k], last])) for k, last in enumerate(singles))
    summands = []
    for way in ways_to_share(factor.ket, len(singles)).tolist():
        shared = [single._replace(ket=n, bra=n) for single, n in zip(singles, way)]
        orderings = math.factorial(factor.ket) / math.prod(map(math.factorial, way))
        if factor.is_moment:
            summands.append((orderings, product_of(single for single in shared if single.ket)))
        else:
            summands.append((1, product_of(shared)))
    return combination(summands)


def as_quadratic(observable: Observable, modes: Sequence[int]) -> tuple[Array, Array] | None:
    """Return Q and l if `observable` is :ξ Q ξ: + l ξ plus a constant, for the ξ of `modes`."""
    size = len(modes)
    place_of = {mode: place for place, mode in enumerate(modes)}
    Q, linear = np.zeros((2 * size, 2 * size), complex), np.zeros(2 * size, complex)
    for product, weight in observable.items():
        degree = sum(factor.ket + factor.bra if factor.is_moment else 3 for factor in product)
        if degree > 2:
            return None
        if product and len(product[0].rows) > 1:
            for row in product[0].rows:
                Q[place_of[row], size + place_of[row]] += weight
            continue
        word = [place_of[factor.rows[0]] for factor in product for _ in range(factor.ket)]
        word += [size + place_of[factor.rows[0]] for factor in product for _ in range(factor.bra)]
        if word:
            (linear if degree == 1 else Q)[tuple(word)] += weight
    return (Q + Q.T) / 2, linear


def is_hermitian(observable: Observable) -> bool:
    rounding = 1e-12 * max(map(abs, observable.values()), default=0)
    return all(
        abs(weight.conjugate() - observable.get(tuple(map(Factor.adjoint, product)), 0)) <= rounding
        for product, weight in observable.items()
    )


def displaced(
    observable: Observable, shifts: dict[int, complex], resources: Resources
) -> Observable:
    """Put a + shift in place of a, on modes where the observable has only moments."""
    for mode, shift in shifts.items():
        _require_terms("A displaced observable", 4 * len(observable), resources)
        observable = combination(
            (weight, _displaced_product(product, mode, shift))
            for product, weight in observable.items()
        )
    return observable


def _displaced_product(product: Product, mode: int, shift: complex) -> Observable:
    moment = next((factor for factor in product if factor.rows == (mode,)), Factor((mode,)))
    others = [factor for factor in product if factor is not moment]
    summands = []
    for ket, bra in itertools.product(range(moment.ket + 1), range(moment.bra + 1)):
        of_ket = math.comb(moment.ket, ket) * shift ** (moment.ket - ket)
        of_bra = math.comb(moment.bra, bra) * shift.conjugate() ** (moment.bra - bra)
        lowered = [Factor((mode,), ket, bra)] if ket or bra else []
        summands.append((of_ket * of_bra, product_of(others + lowered)))
    return combination(summands)
