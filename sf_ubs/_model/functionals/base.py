"""Every functional follows this protocol."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.functionals.derivatives import Derivatives
from sf_ubs._numerics.gaussians.integrals import Gaussians
from sf_ubs._numerics.precision.arithmetic import Precision


class Functional(ABC):
    """The action of an input, a reading or an observable on its variables of the Bargmann form.

    Attributes:
        fewest_photons: A detector needs at least this many photons to give the reading.
        exact_photons: The photon number on which it projects, or None if it is no such projector.
        is_diagonal: Whether it depends on the photon number alone.
        is_sum_of_powers: Whether it is Σ weight · x^n̂, whose terms may cancel as a click's do.
    """

    fewest_photons = 0
    exact_photons: int | None = None
    is_diagonal = is_sum_of_powers = False

    @property
    @abstractmethod
    def parts(self) -> "Parts":
        """The derivatives and the elimination of which this functional consists."""


class Parts(NamedTuple):
    """A functional is `weight` times its derivatives, whose variables are then eliminated.

    Without an elimination the variables are set to 0. If there are both, only the first term of the
    elimination takes the derivatives.
    """

    derivatives: Derivatives | None = None
    elimination: "Elimination | None" = None
    weight: Fraction = Fraction(1)

    @property
    def is_pure(self) -> bool:
        """Whether the functional acts on a ket alone, so that it leaves a pure state pure."""
        return all(part is None or part.is_pure for part in self[:2])


class Kets(NamedTuple):
    """The sum of weight · exp(exponent + y A y / 2 + b y), with a row of `loops` for each b."""

    A: Array
    loops: Array
    weights: Array
    exponents: Array


class Elimination(Functional):
    """A functional that turns a Gaussian into a sum of Gaussians without its variables.

    Attributes:
        term_count: It makes this many Gaussians of one, when it acts on ket and bra together.
        priority: Eliminations with a higher number are carried out first.
        is_pure: Whether it can act on a ket alone.
        is_integral: Whether it integrates over its variables. If not, it gives them values.
        powers: The terms (weight, x), if it is a sum of powers.
        numbers: The array of its numbers that can be trained, if it has any.
    """

    term_count = 1
    priority: int
    is_pure = is_integral = True
    powers: tuple[tuple[Any, Any], ...] = ()
    numbers: Array | None = None

    @property
    def parts(self) -> Parts:
        return Parts(elimination=self)

    def on_kets(self, kets: Kets, precision: Precision) -> Kets:
        """Eliminate the last variable of `kets`. Only a pure functional can do that."""
        raise NotImplementedError

    @abstractmethod
    def on_kets_and_bras(
        self, gaussians: Gaussians, pair_count: int, precision: Precision
    ) -> Iterator[Gaussians]:
        """Yield, term by term, what is left when the last pairs (y, y′) are eliminated."""

    def moments_before(
        self, gaussians: Gaussians, pair_count: int, moments: Sequence[Array], precision: Precision
    ) -> Array:
        """Go back through `on_kets_and_bras`, given the moments L[ỹ ỹᵀ G] of each of its terms."""
        raise InvalidInputError(f"No derivative can be taken through {self}.")

    def slopes(self, gaussians: Gaussians, moments: Sequence[Array], precision: Precision) -> Array:
        """Return for each sum the array by whose product with `numbers` its real part changes."""
        raise NotImplementedError
