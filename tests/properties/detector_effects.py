"""What photon detectors measure, as sums of :exp(−strength n̂):, in the precision of the caller.

A detector is `(class, keywords)`. With the efficiency η and ν dark counts, the number k of events
has the generating function <x^k> = exp(−ν (1 − x)) :exp(−η (1 − x) n̂):. Its Taylor coefficients
come from its values on a small ring. An *effect* is a list of (weight, strength).
"""

import math

import gmpy2
import numpy as np
from coherent_inputs import ring
from exact_reference import unit
from gmpy2 import mpfr


def reading_count(detector):
    """How many readings a detector has, or None if they have no end."""
    kind, options = detector
    if kind == "Counting":
        return options["saturation"] + 1 if "saturation" in options else None
    return len(options["matrix"]) if kind == "Response" else options.get("bins", 1) + 1


def _multiplexed(bins):
    """All events fall in j given bins with the chance (j / bins)^k. The rest is a sieve."""
    weights = [
        [math.comb(bins, k) * math.comb(k, j) * (-1) ** abs(k - j) for j in range(bins + 1)]
        for k in range(bins + 1)
    ]
    return [mpfr(j) / bins for j in range(bins + 1)], np.array(weights, object)


def _response(matrix, accuracy):
    """The last column holds for any number of events, and the others correct it."""
    points, taylor = ring(matrix.shape[1] - 1, accuracy)
    last = matrix[:, -1:]
    return [*points, mpfr(1)], np.hstack([(matrix[:, :-1] - last) @ taylor, last])


def _effects(read, detector, points, weights):
    """For each row of `weights`, the effect that sums the generating function over `points`."""
    efficiency = read.transmission(detector[1].get("efficiency", 1.0))
    dark_counts = read.number(detector[1].get("dark_counts", 0.0))
    values = [(gmpy2.exp(dark_counts * (x - 1)), efficiency * (1 - x)) for x in points]
    return [
        [(weight * dark, strength) for weight, (dark, strength) in zip(row, values) if weight]
        for row in weights
    ]


def _readings(read, accuracy, detector, cutoff):
    kind, options = detector
    if kind == "Response":
        matrix = np.frompyfunc(read.number, 1, 1)(options["matrix"])
        return _response(matrix / matrix.sum(axis=0), accuracy)
    if kind != "Counting":
        return _multiplexed(options.get("bins", 1))
    count = reading_count(detector)
    return _response(unit(count), accuracy) if count else ring(cutoff, accuracy)


def reading_effects(read, accuracy, detector, cutoff):
    """The effect of each reading. If they have no end, of those below `cutoff`."""
    return _effects(read, detector, *_readings(read, accuracy, detector, cutoff))


def moment_effects(read, accuracy, detector):
    """The effects whose means are those of the reading and of its square."""
    if count := reading_count(detector):
        points, weights = _readings(read, accuracy, detector, None)
        powers = np.array([[k**power for k in range(count)] for power in (1, 2)], object)
        return _effects(read, detector, points, powers @ weights)
    points, (_, first, second) = ring(3, accuracy)
    return _effects(read, detector, [1 + x for x in points], [first, first + 2 * second])
