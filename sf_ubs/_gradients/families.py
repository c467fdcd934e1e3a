"""Gates as functions of their parameters, and the derivatives of those functions.

A cotangent is a `Gate` with a leading axis of outputs: an output changes by the real part of
Σ cotangent · change, entry by entry. The derivative in a parameter follows the same rule.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model import gates, matrices
from sf_ubs._model.gates import Gate


class Family(NamedTuple):
    """`build(*values)` is the gate, and `pull_back(cotangent, values)` has an array for each value.

    A `noisy` family can change the noise, even at values for which it adds none.
    """

    build: Callable[..., Gate]
    pull_back: Callable[[Any, Sequence[Any]], list[Array]]
    noisy: bool = False


class Shift(NamedTuple):
    """The derivative of a gate's own matrices is exactly [G(θ + step) − G(θ − step)] / divisor."""

    step: float
    divisor: float


ANGLE = Shift(math.pi / 2, 2.0)
HYPERBOLIC = Shift(1.0, 2 * math.sinh(1.0))
LINEAR = Shift(1.0, 2.0)


def _by_shifts(
    build: Callable[..., Gate], shifts: Sequence[Shift], cotangent: Any, values: Sequence[float]
) -> list[Array]:
    derivatives = []
    for index, (step, divisor) in enumerate(shifts):
        if shifts[index] is LINEAR:
            # Any step is exact, and a step of 1 would be lost in a bright displacement.
            step = max(step, abs(values[index]))
            divisor = 2 * step
        above, below = (
            build(*values[:index], values[index] + offset, *values[index + 1 :])
            for offset in (step, -step)
        )
        change = sum(
            weights.reshape(len(weights), -1) @ (high - low).ravel()
            for weights, high, low in zip(cotangent, above, below)
            if high is not None and low is not None
        )
        derivatives.append(np.divide(change, divisor))
    return derivatives


def shifted(build: Callable[..., Gate], *shifts: Shift) -> Family:
    return Family(build, partial(_by_shifts, build, shifts))


def _transmission(cotangent: Any, values: Sequence[float]) -> list[Array]:
    return [cotangent.U[:, 0, 0] / (2 * math.sqrt(values[0])) - cotangent.noise[:, 0, 0]]


def _mean_photons(cotangent: Any, _: Sequence[float]) -> list[Array]:
    return [np.trace(cotangent.noise, axis1=1, axis2=2)]


def _unitary(cotangent: Any, values: Sequence[Array]) -> list[Array]:
    """A matrix stands for the nearest unitary, so only changes that keep it unitary count."""
    U = matrices.unitary(values[0])
    return [(cotangent.U - (U @ cotangent.U.swapaxes(1, 2) @ U).conj()) / 2]


def gaussian_state(hbar: float) -> Family:
    """The preparation from a covariance matrix and means in units of this ħ."""
    area, length = hbar / 2, math.sqrt(hbar / 2)

    def pull_back(cotangent: Any, _: Sequence[Array]) -> list[Array]:
        modes = cotangent.d.shape[1]
        ladder = matrices.to_ladder(modes)
        covariance = (ladder.T @ cotangent.noise @ ladder.conj()).real / area
        return [(covariance + covariance.swapaxes(1, 2)) / 2, cotangent.d @ ladder[:modes] / length]

    return Family(lambda V, r: matrices.gaussian_state(V / area, r / length), pull_back, True)


LOSS = Family(gates.loss, _transmission, noisy=True)
THERMAL = Family(gates.thermal, _mean_photons, noisy=True)
INTERFEROMETER = Family(matrices.interferometer, _unitary)
