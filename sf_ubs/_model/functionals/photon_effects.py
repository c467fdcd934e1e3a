"""The effect of a photon detector's reading is a function of the number of photons that it sees.

Its terms can cancel, so their weights are exact fractions.
"""

import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import gmpy2
import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.functionals.base import Functional, Parts
from sf_ubs._model.functionals.derivatives import Derivatives
from sf_ubs._model.functionals.powers import Powers
from sf_ubs._numerics.precision.arithmetic import EXACT

# Products of a few weights below this could leave the range of a double.
_SMALL_WEIGHT = Fraction(1, 10**10)


@dataclass(frozen=True)
class PhotonEffect(Functional):
    """The sum of weight · |n><n| over `counts` (weight, n), and of weight · x^n̂ over `powers`."""

    counts: tuple[tuple[Any, int], ...] = ()
    powers: tuple[tuple[Any, Any], ...] = ()
    fewest_photons: int = 0
    is_diagonal = True

    def __str__(self) -> str:
        if self.is_sum_of_powers:
            return "click" if self.fewest_photons < 2 else f"{self.fewest_photons} clicks"
        return "a reading of a detector" if self.exact_photons is None else str(self.exact_photons)

    @property
    def is_sum_of_powers(self) -> bool:  # type: ignore[override]
        return bool(self.powers) and not self.counts

    @cached_property
    def exact_photons(self) -> int | None:  # type: ignore[override]
        is_projector = not self.powers and [weight for weight, _ in self.counts] == [1]
        return self.counts[0][1] if is_projector else None

    @cached_property
    def parts(self) -> Parts:
        """The effect's parts, whose largest weight is kept as a fraction lest it underflow."""
        largest_power = max((abs(weight) for weight, _ in self.powers), default=0)
        if self.is_sum_of_powers:
            unit = Fraction(largest_power if 0 < largest_power < _SMALL_WEIGHT else 1)
            powers = self.powers if unit == 1 else tuple((w / unit, x) for w, x in self.powers)
            return Parts(None, Powers(powers, self.fewest_photons), unit)
        weights = {photons: Fraction(weight) for weight, photons in self.counts} or {0: Fraction(0)}
        elimination = None
        if self.powers:
            # Terms that skip the derivatives still get the weight of vacuum, so they divide by it.
            powers = self.powers
            of_vacuum = weights.get(0, Fraction(0))
            if abs(of_vacuum) < _SMALL_WEIGHT * largest_power:
                weights[0] = Fraction(largest_power)
                powers += ((of_vacuum - weights[0], 0),)
            powers = ((1, 0), *((weight / weights[0], x) for weight, x in powers))
            elimination = Powers(powers, self.fewest_photons)
        counts = np.array(list(weights))[:, None]
        if len(weights) == 1:
            ((photons, unit),) = weights.items()
            return Parts(Derivatives.of_count(photons) if photons else None, elimination, unit)
        unit = max(map(abs, weights.values()))
        shares = np.array([weight / unit for weight in weights.values()], object)
        return Parts(Derivatives(counts, shares, counts), elimination, unit)

    def log_likelihood(self, photons: Array) -> Array:
        """Return the logarithm of the chance of this reading, for each number of photons."""
        listed = {n: gmpy2.mpq(weight) for weight, n in self.counts}
        if all(x in (0, 1) for _, x in self.powers):
            photons = np.minimum(photons, max(listed, default=0) + 1)
        distinct, where = np.unique(photons, return_inverse=True)
        with EXACT.working():
            # Terms with x = 0 or 1 stay fractions, so that no cancellation among them costs digits.
            terms = [
                (gmpy2.mpq(w), int(x) if x in (0, 1) else gmpy2.mpfr(x)) for w, x in self.powers
            ]
            chances = (
                sum((w * x**n for w, x in terms), listed.get(n, 0)) for n in distinct.tolist()
            )
            logs = np.array([float(gmpy2.log(max(chance, 0))) for chance in chances])
        return np.where(distinct < self.fewest_photons, -np.inf, logs)[where]

    def after(self, photons: int) -> "PhotonEffect":
        """Return the effect on the rest of the light, once this many photons have arrived."""
        counts = [(weight, n - photons) for weight, n in self.counts if n >= photons]
        powers = [(weight * x**photons, x) for weight, x in self.powers if x or not photons]
        return _simplest(counts, powers, max(self.fewest_photons - photons, 0))

    def with_dark_counts(self, mean: Fraction) -> "PhotonEffect":
        """Return the effect when a Poisson number of false photons joins the true ones."""
        most = max((n for _, n in self.counts), default=-1)
        # On vacuum the terms cancel down to about the chance of `fewest_photons` false ones.
        needed = max(self.fewest_photons, most, 1)
        largest = max((abs(weight) for weight, _ in self.powers), default=1)
        lost_bits = needed * max(math.log2(16 * needed) - math.log2(mean), 2) + math.log2(largest)
        bits = 2 * EXACT.bits + (math.ceil(max(lost_bits, 0)) if self.powers else 0)
        ratios = (mean / false for false in range(1, most + 1))
        poisson = list(itertools.accumulate(ratios, operator.mul, initial=_exp(-mean, bits)))
        counts = [
            (sum(weight * poisson[n - true] for weight, n in self.counts if n >= true), true)
            for true in range(most + 1)
        ]
        powers = [(weight * _exp(mean * (x - 1), bits), x) for weight, x in self.powers]
        return _simplest(counts, powers, 0)


def _exp(exponent: Fraction, bits: int) -> Fraction:
    """Return the exponential as a fraction that has this many right bits."""
    with gmpy2.context(precision=bits):
        return Fraction(*map(int, gmpy2.exp(gmpy2.mpq(exponent)).as_integer_ratio()))


def _simplest(counts: Iterable[Any], powers: Sequence[Any], fewest_photons: int) -> PhotonEffect:
    """Write an effect in the one form by which equal effects are recognised."""
    counts = tuple((weight, n) for weight, n in counts if weight)
    if powers and not any(n for _, n in counts):
        # The projector on vacuum is the power 0^n̂.
        return PhotonEffect((), (*powers, *counts), fewest_photons)
    return PhotonEffect(counts, tuple(powers), fewest_photons if counts else 0)


def count(photons: int) -> PhotonEffect:
    """Return the projector on this number of photons in all."""
    return PhotonEffect(((1, photons),), (), photons)


def power(x: complex) -> PhotonEffect:
    """Return the operator x^n̂."""
    return PhotonEffect(powers=((1, x),))


def listed(chances: Sequence[Any], beyond: Any = 0) -> PhotonEffect:
    """Return the effect with `chances[n]` for n photons, and the chance `beyond` for any more."""
    counts = ((chance - beyond, n) for n, chance in enumerate(chances))
    fewest = next((n for n, chance in enumerate(chances) if chance), len(chances))
    return _simplest(counts, [(beyond, 1)] if beyond else [], fewest)


TRACE = power(1)
PARITY = power(-1)
CLICK = listed([0], 1)
