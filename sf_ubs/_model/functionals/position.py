"""A homodyne reading, once it is moved to x = 0, integrates its variable with exp(−y²/2)."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.functionals.base import Elimination, Kets
from sf_ubs._numerics.gaussians.backwards import add_with_last_pair, zero_moments
from sf_ubs._numerics.gaussians.integrals import Gaussians, at_origin
from sf_ubs._numerics.precision.arithmetic import Precision


class Position(Elimination):
    """The projector on x = 0, as a density per unit of x at this ħ."""

    priority = 3

    def __init__(self, hbar: float = 2.0) -> None:
        self._vacuum_density = 1 / math.sqrt(math.pi * hbar)

    def __str__(self) -> str:
        return "a quadrature"

    def on_kets(self, kets: Kets, precision: Precision) -> Kets:
        A, loops, weights, exponents = kets
        couplings, last_loops = A[-1, :-1], loops[:, -1]
        width = 1 + A[-1, -1]
        return Kets(
            A[:-1, :-1] - np.outer(couplings, couplings) / width,
            loops[:, :-1] - np.outer(last_loops, couplings) / width,
            weights * precision.sqrt(precision.array([self._vacuum_density]) / width),
            exponents - last_loops * last_loops / (2 * width),
        )

    def on_kets_and_bras(
        self, gaussians: Gaussians, pair_count: int, precision: Precision
    ) -> Iterator[Gaussians]:
        precision = precision.unpacked_precision
        left = at_origin(gaussians, precision)
        yield left._replace(weights=left.weights * precision.array([self._vacuum_density]))

    def moments_before(
        self, gaussians: Gaussians, pair_count: int, moments: Sequence[Array], precision: Precision
    ) -> Array:
        totals = zero_moments(gaussians, moments[0].shape[1], precision)
        add_with_last_pair(totals, gaussians, moments[0], precision, x=1, is_position=True)
        return totals
