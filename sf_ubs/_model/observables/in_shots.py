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

# This returns what an imperfect detector read in each shot.
Readings: TypeAlias = Callable[[Readout], Array]
# This maps a row to the angle of the homodyne detector on it.
Angles: TypeAlias = dict[int, float]


def eigenvalues(observable: Observable, counts: Array, readings: Readings) -> Array:
    """Return the value of a diagonal observable for the photon numbers in each row of `counts`."""
    total = np.zeros(len(counts))
    for product, weight in observable.items():
        total += weight.real * _on_counts(product, counts, readings, float)
    return total


def exact_eigenvalues(observable: Observable, counts: Array, readings: Readings) -> Array:
    """Sum the `eigenvalues` as fractions, so that equal ones come out as the same float."""
    weights = {product: weight.real for product, weight in observable.items() if weight.real}
    unit = _simplest(min(map(abs, weights.values()), default=1.0), Fraction(1))
    fractions = {product: _simplest(weight, unit) for product, weight in weights.items()}
    denominator = math.lcm(*(fraction.denominator for fraction in fractions.values()))
    total = np.zeros(len(counts), object)
    for product, fraction in fractions.items():
        total += int(fraction * denominator) * _on_counts(product, counts, readings, object)
    return (total / denominator).astype(float)


def _simplest(weight: float, unit: Fraction) -> Fraction:
    """Return the simple fraction of 1 or of `unit` that equals `weight` but for rounding."""
    for base in (Fraction(1), unit):
        simple = (Fraction(weight) / base).limit_denominator(10**4) * base
        if math.isclose(simple, weight, rel_tol=1e-15):
            return simple
    return Fraction(repr(float(weight)))


def _on_counts(product: Product, counts: Array, readings: Readings, dtype: type) -> Array:
    """Return the value of one product in each shot."""
    values: Array = np.ones(len(counts), dtype)
    for factor in product:
        photons = counts[:, factor.rows].sum(axis=1)
        if factor.is_moment:
            values *= (photons[:, None] - np.arange(factor.ket)).astype(dtype).prod(axis=1)
        elif factor.is_ideal:
            values *= photons == factor.ket if factor.has_orders else photons > 0
        else:
            values *= readings(Readout(factor.detector, factor.rows)) == factor.reading
    return values


def homodyne_angles(observable: Observable) -> Angles | None:
    """Return the homodyne angles that measure `observable`, or None if no one setting does."""
    angles: Angles = {}
    factors = {factor for product in observable for factor in product}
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
    """Infer e^(2iφ) from a term of :x_φⁿ: and its neighbours, which have an a† for an a."""
    phases = []
    factor = product[place]
    order = factor.ket + factor.bra
    for ket in {factor.ket - 1, factor.ket + 1} & set(range(order + 1)):
        traded = list(product)
        traded[place] = factor._replace(ket=ket, bra=order - ket)
        ratio = observable.get(tuple(traded), 0) / observable[product]
        # The weights of neighbouring terms also differ by their binomial coefficients.
        ratio *= math.comb(order, factor.ket) / math.comb(order, ket)
        phases.append(ratio if ket < factor.ket else ratio.conjugate())
    return phases


def measured_values(
    observable: Observable, angles: Angles, shots: Array, readings: Readings
) -> Array:
    """Return the value in each of `shots`, which hold x_φ where there is an angle, else photons."""
    total = np.zeros(len(shots))
    for product, weight in observable.items():
        homodyned = [factor for factor in product if factor.rows[0] in angles]
        # The term without any a† stands for its whole power of x_φ.
        if not any(factor.bra for factor in homodyned):
            counted = tuple(factor for factor in product if factor not in homodyned)
            phase = cmath.exp(1j * sum(angles[f.rows[0]] * f.ket for f in homodyned))
            powers = (eval_hermitenorm(f.ket, shots[:, f.rows[0]]) for f in homodyned)
            total += eigenvalues({counted: weight * phase}, shots, readings) * math.prod(powers)
    return total
