"""One mode in the state p(a†/radius) exp(a a†²/2 + b a†)|0>: its amplitudes, and draws from it."""

import math
from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled import wide
from sf_ubs._numerics.compiled.compilation import kernel
from sf_ubs._numerics.compiled.wide import conjugated, inverse_root, leading, numbers, one_like

# The bound on the distance between the computed and the true state must be below this.
STATE_ERROR = 1e-8


@kernel
def extent(a: complex, b: complex, degree: int) -> tuple[float, float]:
    """Return a radius for p, and a count whose probability is far below any random number.

    At that radius each power of z weighs about as much as it does in the state.
    """
    size = math.sqrt(a.real**2 + a.imag**2)
    mean = abs(b + a * np.conj(b)) / (1 - size**2)
    stretch = math.sqrt((1 + size) / (1 - size))
    radius = 0.8 * (0.5 + mean + stretch * math.sqrt(degree / math.e))
    return radius, (mean + stretch * (math.sqrt(degree) + 5.5)) ** 2


@kernel
def fock_amplitudes(
    coefficients: Array,
    gaussian: Array,
    radius: float,
    noise: Any,
    rounding: Any,
    until: float,
    result: Array,
) -> int:
    """Write normalised amplitudes to `result` until it is full or their probability passes `until`.

    Returns how many there are, or 0 if the `noise` of each coefficient, or `rounding`, is too
    large. `gaussian` holds a and b. This also runs uncompiled, on numbers of gmpy2.
    """
    p, a, b = numbers(coefficients), numbers(gaussian)[0], numbers(gaussian)[1]
    terms = len(p)
    one, zero = one_like(a), 0.0 * a
    largest = 0.0 * noise
    for power in range(terms):
        largest = max(largest, abs(leading(p[power]).real), abs(leading(p[power]).imag))
    if not 0 < largest < math.inf:
        return 0
    unit = 1 / largest
    shrink = one / radius

    # The Gaussian is vacuum for an operator c with a† = mean* + gain (c† + a* c), so in c's Fock
    # basis the state has as few entries as p has, and its norm is a finite sum.
    gain = inverse_root(one - a.real * a.real - a.imag * a.imag)
    mean = (conjugated(b) + conjugated(a) * b) * gain * gain
    work = numbers(np.zeros((3, terms + 1), coefficients.dtype))
    # The bound is the same sum over sizes, for an error of 1 in each coefficient.
    state, bound, roots = work[0], work[1], work[2]
    for count in range(1, terms + 1):
        roots[count] = inverse_root(one * count) * (gain * shrink * count)
    lowering, staying = conjugated(a), mean * shrink
    lowering_size, staying_size = abs(leading(lowering)), abs(leading(staying))
    for power in range(terms - 1, -1, -1):
        lower, lower_bound = zero, leading(zero).real
        for count in range(terms - power):
            here, here_bound = state[count], leading(bound[count]).real
            up, down = roots[count].real, roots[count + 1].real
            state[count] = staying * here + up * lower + down * lowering * state[count + 1]
            bound[count] = (
                staying_size * here_bound
                + leading(up) * lower_bound
                + leading(down) * lowering_size * leading(bound[count + 1]).real
            )
            lower, lower_bound = here, here_bound
        state[0] += p[power] * unit
        bound[0] += 1.0
    square, square_bound = 0.0 * noise, 0.0 * noise
    for count in range(terms):
        square += leading(state[count]).real ** 2 + leading(state[count]).imag ** 2
        square_bound += leading(bound[count]).real ** 2
    error = noise * unit + terms * rounding
    if not (square < math.inf and error * error * square_bound < STATE_ERROR**2 * square):
        return 0

    # `state` now holds the amplitude at this count of each power of a† on the Gaussian. Bright
    # light has a vacuum amplitude below the range of a double, so the scale is kept apart.
    log_scale = -(float(leading(b * mean).real) + wide.rough_log(leading(gain) * square)) / 2
    scale = wide.rough_exp(log_scale)
    total = 0.0
    current, earlier = zero + 1.0, zero
    for power in range(terms):
        state[power] = 0.0
    for count in range(len(result)):
        state[0], amplitude = current, zero
        inverse = inverse_root(one * (count + 1))
        root = inverse * (count + 1)
        raising = root * shrink
        for power in range(min(count, terms - 1), -1, -1):
            amplitude += p[power] * unit * state[power]
            state[power + 1] = state[power] * raising
        result[count] = leading(amplitude) * scale
        total += result[count].real ** 2 + result[count].imag ** 2
        if total > until:
            return count + 1
        current, earlier = (b * current + a * earlier) * inverse, current * root
        if abs(leading(current).real) + abs(leading(current).imag) > 2.0**200:
            current, earlier = current * 2.0**-200, earlier * 2.0**-200
            for power in range(terms):
                state[power] = state[power] * 2.0**-200
            log_scale += 200 * math.log(2)
            scale = wide.rough_exp(log_scale)
    return len(result) if abs(total - 1) < 10 * STATE_ERROR else 0


@kernel
def count_at(amplitudes: Array, uniform: float) -> int:
    """Return the count at which the cumulative probability passes `uniform`."""
    while True:
        total = 0.0
        for count in range(len(amplitudes)):
            total += amplitudes[count].real ** 2 + amplitudes[count].imag ** 2
            if total > uniform:
                return count
        # Rounding left the sum just short of 1, and the number fell into that gap.
        uniform -= total


@kernel
def on_circle(amplitudes: Array, lowered: int, radius: float, generator: Any) -> complex:
    """Draw z of size `radius` from the heterodyne density, less `lowered` (0 or 1) photons."""
    # For m further than this from r², the weight rᵐ/√m! is lost in rounding.
    first = max(int(radius * (radius - 12)), 0)
    last = min(int(radius * (radius + 12)) + 20, len(amplitudes) - lowered)
    series = np.empty(max(last - first, 0), np.complex128)
    ceiling, weight = 0.0, 1.0
    for order in range(first, last):
        term = amplitudes[order + lowered] * (weight * math.sqrt(1.0 + lowered * order))
        series[order - first] = term
        ceiling += math.sqrt(term.real**2 + term.imag**2)
        weight *= radius / math.sqrt(order + 1.0)
    while True:
        angle = 2 * math.pi * generator.random()
        value = 0j
        phase = complex(math.cos(angle), math.sin(angle))
        for order in range(len(series) - 1, -1, -1):
            value = value * phase + series[order]
        if value.real**2 + value.imag**2 >= generator.random() * ceiling**2:
            return radius * phase
