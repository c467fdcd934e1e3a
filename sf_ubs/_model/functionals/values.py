"""A coherent state |α> gives its variable the value α."""

from collections.abc import Iterator

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.functionals.base import Elimination, Kets
from sf_ubs._numerics.gaussians.integrals import Gaussians, between_coherent
from sf_ubs._numerics.precision.arithmetic import Precision


class Values(Elimination):
    """The state Σ amplitude |α>."""

    priority = 2
    is_integral = False

    def __init__(self, alphas: Array, amplitudes: Array) -> None:
        self.alphas, self.amplitudes = alphas, amplitudes
        self.term_count = len(alphas) ** 2

    def on_kets(self, kets: Kets, precision: Precision) -> Kets:
        A, loops, weights, exponents = kets
        alphas = precision.array(self.alphas)
        shifted = loops[:, None, :-1] + np.outer(alphas, A[-1, :-1])
        squares = (A[-1, -1] * alphas - precision.conjugate(alphas)) * alphas / 2
        return Kets(
            A[:-1, :-1],
            shifted.reshape(len(loops) * len(alphas), len(A) - 1),
            np.outer(weights, precision.array(self.amplitudes)).ravel(),
            (exponents[:, None] + np.outer(loops[:, -1], alphas) + squares).ravel(),
        )

    def on_kets_and_bras(
        self, gaussians: Gaussians, pair_count: int, precision: Precision
    ) -> Iterator[Gaussians]:
        precision = precision.unpacked_precision
        alphas, amplitudes = precision.array(self.alphas), precision.array(self.amplitudes)
        for alpha, amplitude in zip(alphas, amplitudes):
            points = np.stack(np.broadcast_arrays(alpha, precision.conjugate(alphas)), axis=1)
            weights = amplitude * precision.conjugate(amplitudes)
            yield between_coherent(gaussians, points, weights, precision)
