"""The operator x^n̂ is a Gaussian integral over the ket and the bra of each row that it sees."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from sf_ubs._checks import Array
from sf_ubs._model.functionals.base import Elimination
from sf_ubs._numerics.gaussians.backwards import add_with_last_pair, zero_moments
from sf_ubs._numerics.gaussians.integrals import Gaussians, integrated
from sf_ubs._numerics.precision.arithmetic import Precision


class Powers(Elimination):
    """The operator Σ weight · x^n̂ over the terms (weight, x). x = 1 is the trace."""

    is_pure = False
    is_diagonal = is_sum_of_powers = True

    def __init__(self, powers: tuple[tuple[Any, Any], ...], fewest_photons: int = 0) -> None:
        self.powers = powers
        self.fewest_photons = fewest_photons
        self.term_count = len(powers)
        # Powers go last, since only they take packed numbers, and sums go after single terms.
        self.priority = int(len(powers) == 1)

    def on_kets_and_bras(
        self, gaussians: Gaussians, pair_count: int, precision: Precision
    ) -> Iterator[Gaussians]:
        for weight, x in self.powers:
            term = gaussians
            if weight != 1:
                weights = precision.product(term.weights, precision.array([weight]))
                term = term._replace(weights=weights)
            for _ in range(pair_count):
                term = integrated(term, x, precision)
            yield term

    def moments_before(
        self, gaussians: Gaussians, pair_count: int, moments: Sequence[Array], precision: Precision
    ) -> Array:
        gaussians = gaussians.converted(precision)
        sums = moments[0].shape[1]
        totals = zero_moments(gaussians, sums, precision)
        for (_, x), later in zip(self.powers, moments):
            stages = [gaussians]
            for _ in range(pair_count - 1):
                stages.append(integrated(stages[-1], x, precision))
            for stage in reversed(stages):
                earlier = totals if stage is gaussians else zero_moments(stage, sums, precision)
                add_with_last_pair(earlier, stage, later, precision, x=x)
                later = earlier
        return totals


def no_click_chance(powers: tuple[tuple[Any, Any], ...]) -> Fraction | None:
    """Return q if `powers` are those of a click, 1 − q |0><0|, and q is safe to divide by."""
    is_click = len(powers) == 2 and powers[0] == (1, 1) and powers[1][1] == 0
    return Fraction(-powers[1][0]) if is_click and powers[1][0] < -1e-3 else None
