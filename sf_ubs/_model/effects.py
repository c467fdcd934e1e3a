"""What one outcome of a detector does to the light that it sees.

An effect is the operator whose expectation value is the outcome's probability. On the Bargmann
variables a photon number takes a derivative, and each power x^n̂ takes a Gaussian integral. Sums of
them cancel, so their weights are exact fractions.
"""

import itertools
import math
import operator
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import gmpy2
import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.precision.arithmetic import EXACT


def _exp(exponent: Fraction) -> Fraction:
    """To more digits than any circuit is folded in."""
    with gmpy2.context(precision=2 * EXACT.bits):
        return Fraction(*map(int, gmpy2.exp(gmpy2.mpq(exponent)).as_integer_ratio()))


def _logarithms(chances: Array) -> Array:
    """Return the logarithms of exact chances, which may be beyond the range of a double."""
    with EXACT.working():
        return EXACT.real(EXACT.log(EXACT.array(chances))).astype(float)


class Count(NamedTuple):
    """Exactly this many photons in all."""

    photons: int

    @property
    def fewest_photons(self) -> int:
        """The smallest photon number that can give this outcome."""
        return self.photons

    def log_likelihood(self, photons: Array) -> Array:
        """The logarithm of the chance of this outcome for each photon number."""
        return np.where(photons == self.photons, 0, -np.inf)

    def after(self, photons: int) -> "Effect":
        """The effect on the rest of the light, once this many photons have arrived."""
        return Count(self.photons - photons) if photons <= self.photons else NEVER

    def with_dark_counts(self, mean: Fraction) -> "Effect":
        """The effect if a Poisson number of false photons arrives too."""
        return CountSum((0,) * self.photons + (1,)).with_dark_counts(mean)

    def __str__(self) -> str:
        return str(self.photons)


class PowerSum(NamedTuple):
    """Σ weight · x^n̂ over `terms` (weight, x)."""

    terms: tuple[tuple[Any, Any], ...]
    fewest_photons: int = 0

    @property
    def silence(self) -> Fraction | None:
        """If this is a click, 1 − q |0><0|: the chance q that vacuum gives none."""
        is_click = len(self.terms) == 2 and self.terms[0] == (1, 1) and self.terms[1][1] == 0
        # The sum over clicks divides by q.
        return Fraction(-self.terms[1][0]) if is_click and self.terms[1][0] < -1e-3 else None

    def log_likelihood(self, photons: Array) -> Array:
        distinct, where = np.unique(photons, return_inverse=True)
        with EXACT.working():
            weights, powers = EXACT.real(EXACT.array(np.array(self.terms, object).T))
            chances = powers ** distinct.astype(object)[:, None] @ weights
        return np.where(distinct < self.fewest_photons, -np.inf, _logarithms(chances))[where]

    def after(self, photons: int) -> "Effect":
        terms = tuple((weight * x**photons, x) for weight, x in self.terms if x or not photons)
        return PowerSum(terms, max(self.fewest_photons - photons, 0))

    def with_dark_counts(self, mean: Fraction) -> "Effect":
        return PowerSum(tuple((weight * _exp(mean * (x - 1)), x) for weight, x in self.terms))

    def __str__(self) -> str:
        return "click" if self.fewest_photons < 2 else f"{self.fewest_photons} clicks"


class CountSum(NamedTuple):
    """The outcome has `chances[n]` for n photons, and the chance `beyond` for any more."""

    chances: tuple[Any, ...]
    beyond: Any = 0

    @property
    def fewest_photons(self) -> int:
        return next((n for n, chance in enumerate(self.chances) if chance), len(self.chances))

    def log_likelihood(self, photons: Array) -> Array:
        logs = _logarithms(np.array([*self.chances, self.beyond], object))
        return logs[np.minimum(photons, len(self.chances))]

    def after(self, photons: int) -> "Effect":
        return listed(self.chances[photons:], self.beyond)

    def with_dark_counts(self, mean: Fraction) -> "Effect":
        ratios = (mean / false for false in range(1, len(self.chances)))
        poisson = list(itertools.accumulate(ratios, operator.mul, initial=_exp(-mean)))
        excess = [
            (n, own - self.beyond) for n, own in enumerate(self.chances) if own != self.beyond
        ]
        chances = (
            sum(poisson[n - true] * each for n, each in excess if n >= true) + self.beyond
            for true in range(len(self.chances))
        )
        return listed(list(chances), self.beyond)

    def __str__(self) -> str:
        return "a reading of a detector"


# The effects of photon detectors.
Effect: TypeAlias = Count | PowerSum | CountSum


class Position(NamedTuple):
    """The projector on x = 0, whose Bargmann kernel is `density` · exp(−y²/2 − y′²/2)."""

    density: float

    @property
    def fewest_photons(self) -> int:
        return 0

    def __str__(self) -> str:
        return "a quadrature"


class Values(NamedTuple):
    """The state Σ amplitude |α>, which gives a Bargmann variable each α in turn."""

    alphas: Array
    amplitudes: Array


def listed(chances: Sequence[Any], beyond: Any = 0) -> Effect:
    """A `CountSum`, as the simplest effect that equals it."""
    chances = list(chances)
    while chances and chances[-1] == beyond:
        chances.pop()
    if beyond and len(chances) < 2:
        terms = (beyond, 1), *((chance - beyond, 0) for chance in chances)
        return PowerSum(terms, int(chances == [0]))
    if not beyond and chances[-1:] == [1] and not any(chances[:-1]):
        return Count(len(chances) - 1)
    return CountSum(tuple(chances), beyond)


def power(x: complex) -> PowerSum:
    """The operator x^n̂."""
    return PowerSum(((1, x),))


TRACE = power(1)
PARITY = power(-1)
# The trace, less the projection on vacuum.
CLICK = PowerSum(((1, 1), (-1, 0)), fewest_photons=1)
NEVER = CountSum(())
# Per unit of x at ħ = 2.
POSITION = Position(1 / math.sqrt(2 * math.pi))
