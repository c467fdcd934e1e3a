"""Compute the value of an observable in each shot of photon detectors and homodyne detectors.

At ħ = 2, the normally ordered power :x_φⁿ: is Hermite's polynomial Heₙ of the homodyne reading.
"""

import cmath
import math
from collections.abc import Callable
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from scipy.special import eval_hermitenorm

from sf_ubs._checks import Array
from sf_ubs._model.observables.factors import Observable, Product
from sf_ubs._model.readouts import Readout

# Such a function takes an imperfect detector with its group, and returns its reading in each shot.
Readings: TypeAlias = Callable[[Readout], Array]
# Such a dictionary maps a row to the angle φ of the homodyne detector on it.
Angles: TypeAlias = dict[int, float]


def eigenvalues(observable: Observable, counts: Array, readings: Readings) -> Array:
    """Return the value of a diagonal observable for the photon numbers in each row of `counts`."""
    total = np.zeros(len(counts))
    for product, weight in observable.items():
        total += weight.real * _on_counts(product, counts, readings, float)
    return total


def exact_eigenvalues(observable: Observable, counts: Array, readings: Readings) -> Array:
    """Return the `eigenvalues`, summed as exact fractions so that equal ones are the same float."""
    weights = {product: weight.real for product, weight in observable.items() if weight.real}
    unit = _as_fraction(min(map(abs, weights.values()), default=1.0), Fraction(1))
    fractions = {product: _as_fraction(weight, unit) for product, weight in weights.items()}
    denominator = math.lcm(*(fraction.denominator for fraction in fractions.values()))
    total = np.zeros(len(counts), object)
    for product, fraction in fractions.items():
        total += int(fraction * denominator) * _on_counts(product, counts, readings, object)
    return (total / denominator).astype(float)


def _as_fraction(weight: float, unit: Fraction) -> Fraction:
    """Return the fraction that `weight` stands for, such as 1/3 for 0.333….

    It is p/q or p/q times `unit`, with a small q, if that equals `weight` but for rounding.
    Otherwise it is the decimal number that Python prints for `weight`.
    """
    for base in (Fraction(1), unit):
        simple = (Fraction(weight) / base).limit_denominator(10**4) * base
        if math.isclose(simple, weight, rel_tol=1e-15):
            return simple
    return Fraction(repr(float(weight)))


def _on_counts(product: Product, counts: Array, readings: Readings, dtype: type) -> Array:
    """Return the value of one product of factors, for the photon numbers of each shot."""
    values: Array = np.ones(len(counts), dtype)
    for factor in product:
        photons = counts[:, factor.rows].sum(axis=1)
        if factor.is_moment:
            # On n photons, the moment a†^k a^k is n (n − 1) ⋯ (n − k + 1).
            values *= (photons[:, None] - np.arange(factor.ket)).astype(dtype).prod(axis=1)
        elif factor.is_ideal:
            # The factor projects on one photon number, or else on a click.
            values *= (photons == factor.ket) if factor.has_orders else (photons > 0)
        else:
            values *= readings(Readout(factor.detector, factor.rows)) == factor.reading
    return values


def homodyne_angles(observable: Observable) -> Angles | None:
    """Return the homodyne angles that measure `observable`, or None if no one setting does."""
    angles: Angles = {}
    factors = {factor for product in observable for factor in product}
    # A row needs a homodyne detector if one of its factors changes the photon number.
    for row in {factor.rows[0] for factor in factors if factor.ket != factor.bra}:
        if any(row in f.rows and (not f.is_moment or len(f.rows) > 1) for f in factors):
            return None
        phases = [
            phase
            for product in observable
            for place, factor in enumerate(product)
            if factor.rows == (row,)
            for phase in _double_angle_phases(observable, product, place)
        ]
        angles[row] = cmath.phase(phases[0]) / 2
        if not np.allclose(phases, cmath.exp(2j * angles[row]), 0, 1e-10):
            return None
    return angles


def _double_angle_phases(observable: Observable, product: Product, place: int) -> list[complex]:
    """Return the values of e^(2iφ) that follow if the factor `product[place]` is a term of :x_φⁿ:.

    Each comes from the weight of a neighbouring term, in which one a is replaced by a† or one a† by
    a. The observable holds a power of one quadrature only if all such values agree.
    """
    phases = []
    factor = product[place]
    order = factor.ket + factor.bra
    for ket in {factor.ket - 1, factor.ket + 1} & set(range(order + 1)):
        neighbour = list(product)
        neighbour[place] = factor._replace(ket=ket, bra=order - ket)
        ratio = observable.get(tuple(neighbour), 0) / observable[product]
        # The weights of neighbouring terms also differ by their binomial coefficients.
        ratio *= math.comb(order, factor.ket) / math.comb(order, ket)
        phases.append(ratio if ket < factor.ket else ratio.conjugate())
    return phases


def measured_values(
    observable: Observable, angles: Angles, shots: Array, readings: Readings
) -> Array:
    """Return the value of `observable` in each shot.

    A shot holds the homodyne reading x_φ of each row in `angles`, and the others' photon numbers.
    """
    total = np.zeros(len(shots))
    for product, weight in observable.items():
        homodyned = [factor for factor in product if factor.rows[0] in angles]
        # Each power :x_φⁿ: is counted once, by its term aⁿ. Its terms with an a† are skipped.
        if not any(factor.bra for factor in homodyned):
            counted = tuple(factor for factor in product if factor not in homodyned)
            phase = cmath.exp(1j * sum(angles[f.rows[0]] * f.ket for f in homodyned))
            powers = (eval_hermitenorm(f.ket, shots[:, f.rows[0]]) for f in homodyned)
            total += eigenvalues({counted: weight * phase}, shots, readings) * math.prod(powers)
    return total
