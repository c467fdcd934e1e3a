"""Observables as sums of products of single-mode operators.

Moments a†^bra a^ket, number-state operators |bra><ket| and the click 1 − |0><0| are closed under
multiplication, so the square of an observable, which a variance needs, is again such a sum.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import IntEnum
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from sf_ubs._checks import Array
from sf_ubs._numerics.resources import Resources

_PRODUCT_SECONDS = 5e-6
_PRODUCT_BYTES = 200.0


class Kind(IntEnum):
    MOMENT = 0
    COUNT = 1
    CLICK = 2


class Factor(NamedTuple):
    """An operator on one mode. `ket` and `bra` are the indices of ρ that it picks out."""

    mode: int
    kind: Kind
    ket: int = 0
    bra: int = 0

    def adjoint(self) -> "Factor":
        return Factor(self.mode, self.kind, self.bra, self.ket)


# Factors by ascending mode; the empty term is the identity.
Term: TypeAlias = tuple[Factor, ...]
Observable: TypeAlias = dict[Term, complex]


class Group(NamedTuple):
    """Terms of the same kinds on the same modes: one row of `kets` and `bras` for each."""

    modes: Array
    kinds: Array
    kets: Array
    bras: Array

    def on(self, positions: Array) -> "Group":
        """The factors of every term on some of the modes."""
        return Group(*(array[..., positions] for array in self))

    def only(self, terms: Array) -> "Group":
        return Group(self.modes, self.kinds, self.kets[terms], self.bras[terms])


# Each group with the sparse weights, of shape (outputs, terms), that sum it into the outputs.
Outputs: TypeAlias = list[tuple[Group, csr_array]]


def single(factors: Iterable[Factor]) -> Observable:
    """The product of factors on distinct modes."""
    return {tuple(sorted(factors)): 1.0}


def quadrature(mode: int, phase: complex) -> Observable:
    """x cos φ + p sin φ at ħ = 2, for `phase` = e^(iφ)."""
    lowering = Factor(mode, Kind.MOMENT, ket=1)
    return {(lowering,): phase.conjugate(), (lowering.adjoint(),): phase}


def combination(parts: Iterable[tuple[complex, Observable]]) -> Observable:
    """Σ coefficient · observable."""
    total: Observable = defaultdict(complex)
    for coefficient, observable in parts:
        for term, weight in observable.items():
            total[term] += coefficient * weight
    return {term: weight for term, weight in total.items() if weight}


def product(left: Observable, right: Observable, resources: Resources) -> Observable:
    count = len(left) * len(right)
    job = f"A product of observables with {count:.3g} terms"
    resources.require(job, _PRODUCT_SECONDS * count, _PRODUCT_BYTES * count)
    return combination(
        (weight * other_weight, _term_product(term, other, resources))
        for term, weight in left.items()
        for other, other_weight in right.items()
    )


def _term_product(left: Term, right: Term, resources: Resources) -> Observable:
    choices: dict[int, list[tuple[Factor | None, float]]] = {
        factor.mode: [(factor, 1.0)] for factor in left
    }
    for factor in right:
        earlier = choices[factor.mode][0][0] if factor.mode in choices else None
        choices[factor.mode] = _factor_product(earlier, factor) if earlier else [(factor, 1.0)]
    count = float(math.prod(map(len, choices.values())))
    if count > 1000:
        job = f"A product of observables with {count:.3g} terms"
        resources.require(job, _PRODUCT_SECONDS * count, _PRODUCT_BYTES * count * len(choices))
    return {
        tuple(factor for factor, _ in choice if factor): math.prod(weight for _, weight in choice)
        for choice in itertools.product(*(choices[mode] for mode in sorted(choices)))
    }


def _factor_product(left: Factor, right: Factor) -> list[tuple[Factor | None, float]]:
    """`left` times `right` as distinct factors with weights; None is the identity."""
    if left.kind == right.kind == Kind.MOMENT:
        # Wick's theorem: any number of the left a may contract with a right a†.
        ket, bra = left.ket + right.ket, left.bra + right.bra
        return [
            (
                Factor(left.mode, Kind.MOMENT, ket - pairs, bra - pairs)
                if ket + bra > 2 * pairs
                else None,
                math.comb(left.ket, pairs) * math.perm(right.bra, pairs),
            )
            for pairs in range(min(left.ket, right.bra) + 1)
        ]
    if left.kind == right.kind:
        return [(right._replace(bra=left.bra), 1.0)] if left.ket == right.bra else []
    if right.kind == Kind.CLICK or (left.kind, right.kind) == (Kind.COUNT, Kind.MOMENT):
        mirrored = _factor_product(right.adjoint(), left.adjoint())
        return [(factor and factor.adjoint(), weight) for factor, weight in mirrored]
    if left.kind == Kind.CLICK:
        if right.kind == Kind.COUNT:
            return [(right, 1.0)] if right.bra else []
        on_vacuum = _factor_product(Factor(left.mode, Kind.COUNT), right)
        return [(right, 1.0), *((factor, -weight) for factor, weight in on_vacuum)]
    if right.bra < left.ket:
        return []
    photons = right.bra - left.ket + left.bra
    weight = math.sqrt(math.perm(right.bra, left.ket) * math.perm(photons, left.bra))
    return [(right._replace(bra=photons), weight)]


def is_hermitian(observable: Observable) -> bool:
    rounding = 1e-12 * max(map(abs, observable.values()), default=0)
    return all(
        abs(weight.conjugate() - observable.get(tuple(map(Factor.adjoint, term)), 0)) <= rounding
        for term, weight in observable.items()
    )


def is_diagonal(observable: Observable) -> bool:
    """Whether photon numbers decide its value."""
    return all(factor.ket == factor.bra for term in observable for factor in term)


def displaced(
    observable: Observable, shifts: dict[int, complex], resources: Resources
) -> Observable:
    """The observable with a + shift for a, on modes where it has only moments."""
    for mode, shift in shifts.items():
        count = 4 * len(observable)
        job = f"A displaced observable with {count:.3g} terms"
        resources.require(job, _PRODUCT_SECONDS * count, _PRODUCT_BYTES * count)
        observable = combination(
            (weight, _displaced_term(term, mode, shift)) for term, weight in observable.items()
        )
    return observable


def _displaced_term(term: Term, mode: int, shift: complex) -> Observable:
    own = next((factor for factor in term if factor.mode == mode), Factor(mode, Kind.MOMENT))
    others = [factor for factor in term if factor.mode != mode]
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


def eigenvalues(observable: Observable, counts: Array) -> Array:
    """The value of a diagonal observable on each row of photon numbers."""
    terms = (weight.real * _on_counts(term, counts, float) for term, weight in observable.items())
    return sum(terms, np.zeros(len(counts)))


def exact_eigenvalues(observable: Observable, counts: Array) -> Array:
    """`eigenvalues` summed as fractions, so that equal ones come out as the same float."""
    weights = {term: weight.real for term, weight in observable.items() if weight.real}
    unit = _simplest(min(map(abs, weights.values()), default=1.0), Fraction(1))
    fractions = {term: _simplest(weight, unit) for term, weight in weights.items()}
    denominator = math.lcm(*(fraction.denominator for fraction in fractions.values()))
    total = np.zeros(len(counts), object)
    for term, fraction in fractions.items():
        total += int(fraction * denominator) * _on_counts(term, counts, object)
    return (total / denominator).astype(float)


def _simplest(weight: float, unit: Fraction) -> Fraction:
    """The simple fraction of 1 or of `unit` that `weight` is but for rounding, or else itself."""
    for base in (Fraction(1), unit):
        simple = (Fraction(weight) / base).limit_denominator(10**4) * base
        if math.isclose(simple, weight, rel_tol=1e-15):
            return simple
    return Fraction(repr(float(weight)))


def _on_counts(term: Term, counts: Array, dtype: type) -> Array:
    values: Array = np.ones(len(counts), dtype)
    for mode, kind, order, _ in term:
        if kind == Kind.MOMENT:
            values *= (counts[:, mode, None] - np.arange(order)).astype(dtype).prod(axis=1)
        else:
            values *= counts[:, mode] == order if kind == Kind.COUNT else counts[:, mode] > 0
    return values


def as_outputs(observables: Sequence[Observable]) -> Outputs:
    """One output for each observable."""
    layouts: dict[tuple[tuple[int, int], ...], dict[Term, list[tuple[int, complex]]]] = {}
    for output, observable in enumerate(observables):
        for term, weight in observable.items():
            terms = layouts.setdefault(tuple(factor[:2] for factor in term), {})
            terms.setdefault(term, []).append((output, weight))
    outputs = []
    for layout, terms in layouts.items():
        factors = np.array(list(terms), np.int64).reshape(len(terms), len(layout), 4)
        columns, rows, weights = zip(
            *((column, *use) for column, uses in enumerate(terms.values()) for use in uses)
        )
        shape = len(observables), len(terms)
        group = Group(factors[0, :, 0], factors[0, :, 1], factors[..., 2], factors[..., 3])
        outputs.append((group, csr_array((weights, (rows, columns)), shape, complex)))
    return outputs
