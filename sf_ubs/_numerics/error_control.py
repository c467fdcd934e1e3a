"""Estimate the error of a result, and raise the precision until it is small enough.

The error is measured, not bounded: the same sum is done in two gauges, whose rounding errors are
independent. Bounds from absolute values are too large by factors that grow with the photon number.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._numerics import precision

RELATIVE_ERROR = 1e-10
# The logarithm of a number too small for a double.
LOG_NEGLIGIBLE = -760.0
# Arrays of amplitudes or probabilities may also be off by this much in each entry.
LOG_ARRAY_ERROR = math.log(1e-15)
_MAX_BITS = 2**16


class Estimate(NamedTuple):
    """Values and the sizes of their errors, in the number type in which they were computed."""

    values: Array
    errors: Array


def estimate(runs: list[Array], sizes: Array | float, real: bool, bits: int) -> Estimate:
    """From the same sums in one or two gauges, and the summed sizes of any terms that cancel."""
    rounding = np.abs(precision.converted([0.5], bits) ** (bits + 1))
    errors = np.abs(runs[0] - runs[-1]) + sizes * rounding
    if real:
        errors = errors + np.abs(runs[0] - precision.conjugate(runs[0]))
    return Estimate(runs[0], errors)


def settled(
    attempt: Callable[[int, Array], Estimate],
    count: int,
    log_floor: float,
    bits: int = precision.DOUBLE_BITS,
) -> Array:
    """The complex logarithms of `count` values, each right to RELATIVE_ERROR or to e^`log_floor`.

    `attempt(bits, wanted)` computes the values whose indices are `wanted`.
    """
    logs, wanted = np.empty(count, complex), np.arange(count)
    while len(wanted):
        if bits > _MAX_BITS:
            raise ResourceLimitError(
                f"This result cancels beyond {_MAX_BITS} bits. Ask about fewer photons."
            )
        with precision.working_bits(bits):
            values, errors = (precision.logarithm(array) for array in attempt(bits, wanted))
        sizes, errors = values.real, errors.real
        good = (sizes < np.inf) & (
            errors <= np.maximum(sizes + math.log(RELATIVE_ERROR), log_floor)
        )
        # What is no larger than its negligible error is what remains of an exact zero.
        logs[wanted[good]] = np.where(sizes > errors + 1, values, -np.inf)[good]
        wanted, bits = wanted[~good], precision.next_bits(bits)
    return logs


def settled_values(
    attempt: Callable[[int, Array], Estimate], count: int, log_scale: complex, log_floor: float
) -> Array:
    """The values of `settled` times e^`log_scale`; the floor applies to those products.

    Large arrays rarely need more than double precision, and are then spared the logarithms.
    """
    results, wanted = np.empty(count, complex), np.arange(count)
    if abs(log_scale.real) < 300:
        with precision.working_bits(precision.DOUBLE_BITS):
            values, errors = attempt(precision.DOUBLE_BITS, wanted)
            sizes, floor = np.abs(values), math.exp(log_floor - log_scale.real)
            results = values * np.exp(log_scale)
            wanted = np.flatnonzero(
                ~((sizes < np.inf) & (errors <= RELATIVE_ERROR * sizes + floor))
            )
    logs = settled(
        lambda bits, some: attempt(bits, wanted[some]),
        len(wanted),
        log_floor - log_scale.real,
        precision.next_bits(precision.DOUBLE_BITS),
    )
    results[wanted] = np.exp(logs + log_scale)
    return results
