"""A coherent state |α> gives its variable the value α."""

from collections.abc import Iterator, Sequence

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.functionals.base import Elimination, Kets
from sf_ubs._numerics.gaussians.backwards import add_with_last_pair, zero_moments
from sf_ubs._numerics.gaussians.integrals import Gaussians, between_coherent
from sf_ubs._numerics.precision.arithmetic import Precision


class Values(Elimination):
    """The state Σ amplitude |α>."""

    priority = 2
    is_integral = False

    def __init__(self, alphas: Array, amplitudes: Array) -> None:
        self.alphas, self.amplitudes = alphas, amplitudes
        self.numbers: Array = np.stack((alphas, amplitudes))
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
        amplitudes = precision.array(self.amplitudes)
        for points, amplitude in zip(self._points(precision), amplitudes):
            weights = amplitude * precision.conjugate(amplitudes)
            yield between_coherent(gaussians, points, weights, precision)

    def _points(self, precision: Precision) -> Array:
        """Return the values (α_j, α_k*) of the pair (y, y′), of shape (j, k, 2)."""
        alphas = precision.array(self.alphas)
        return np.stack(np.broadcast_arrays(alphas[:, None], precision.conjugate(alphas)), axis=2)

    def moments_before(
        self, gaussians: Gaussians, pair_count: int, moments: Sequence[Array], precision: Precision
    ) -> Array:
        totals = zero_moments(gaussians, moments[0].shape[1], precision)
        for points, later in zip(self._points(precision.unpacked_precision), moments):
            add_with_last_pair(totals, gaussians, later, precision, points=points)
        return totals

    def slopes(self, gaussians: Gaussians, moments: Sequence[Array], precision: Precision) -> Array:
        A, b = gaussians[:2]
        # The axes of the moments L[ỹ G] are (sum, j, k, Gaussian, ỹ).
        first = precision.unpacked(np.stack([later[:, :, 0] for later in moments]))
        first = first.reshape(len(moments), len(A), len(moments), *first.shape[2:])
        first = first.transpose(3, 0, 2, 1, 4)
        precision = precision.unpacked_precision
        terms = first[..., 0]
        # The exponent's derivatives in y and y′ have one part from the other variables, and one
        # from the values of y and y′ themselves.
        from_others = np.concatenate((b[:, None, -2:], A[:, :-2, -2:]), axis=1)
        from_values = self._points(precision)[:, :, None, None] @ A[:, -2:, -2:]
        in_pair = first.reshape(*terms.shape[:3], -1) @ from_others.reshape(-1, 2)
        in_pair += (terms[..., None] * from_values[:, :, :, 0]).sum(axis=3)
        in_alphas = in_pair[..., 0].sum(axis=2) + precision.conjugate(in_pair[..., 1].sum(axis=1))
        in_logs = terms.sum(axis=(2, 3)) + precision.conjugate(terms.sum(axis=(1, 3)))
        alphas, amplitudes = precision.array(self.numbers)
        in_alphas -= precision.real(in_logs) * precision.conjugate(alphas)
        return np.stack((in_alphas, in_logs / amplitudes), axis=1)
