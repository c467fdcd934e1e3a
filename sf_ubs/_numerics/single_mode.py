"""The Fock amplitudes of one mode in the state p(a†) exp(a a†²/2 + b a†)|0>.

The polynomial p is a loop hafnian whose loops are linear in z. It is given by its values on a
circle, at one point more than its degree needs: the spare coefficient measures their rounding.
"""

import math
from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compilation import kernel
from sf_ubs._numerics.hafnian.walks import repeated_loop_hafnians


@kernel
def circle_values(
    matrix: Array,
    loops: Array,
    slope: Array,
    repeats: Array,
    degrees: Array,
    radii: Array,
    values: Array,
) -> None:
    """For each shot, lhaf(`matrix`[0] repeated, loops + slope z) at degree + 2 points z."""
    for shot in range(len(loops)):
        points = degrees[shot] + 2
        shifted = np.empty((points, len(slope)), np.complex128)
        for point in range(points):
            angle = 2 * math.pi * point / points
            z = complex(radii[shot] * math.cos(angle), radii[shot] * math.sin(angle))
            for index in range(len(slope)):
                shifted[point, index] = loops[shot, index] + slope[index] * z
        repeated_loop_hafnians(matrix, shifted, repeats[shot], values[shot])


@kernel
def fock_amplitudes(
    values: Array,
    circle: Array,
    radius: float,
    a: Any,
    b: Any,
    roots: Array,
    epsilon: Any,
    result: Array,
) -> Any:
    """Write the first normalised amplitudes to `result`, and return the size of their error.

    `circle` holds the roots of unity and `roots` the square roots of 0, 1, 2, ... This also runs
    uncompiled, on multiple-precision numbers.
    """
    points, one = len(circle), roots[1]
    coefficients = np.zeros_like(circle)
    largest = 0 * one
    for point in range(points):
        largest = max(largest, abs(values[point]))
    if not 0 < largest < math.inf:
        return math.inf
    for point in range(points):
        value, turn = values[point] * (one / largest / points), 0
        for power in range(points):
            coefficients[power] += value * circle[turn]
            turn += points - point if turn < point else -point
    noise = abs(coefficients[points - 1]) + epsilon

    # The Gaussian is vacuum for an operator c with a† = mean* + gain (c† + a* c), so in c's Fock
    # basis the state has as few entries as p has, and its norm is a finite sum.
    gain = (one - abs(a) ** 2) ** -0.5
    a_conjugate, b_conjugate = a.real - 1j * a.imag, b.real - 1j * b.imag
    mean_conjugate = (b_conjugate + a_conjugate * b) * gain**2
    state, bound = np.zeros_like(circle), np.zeros_like(roots[:points])
    shrink, mean_size, a_size = one / radius, abs(mean_conjugate), abs(a)
    for power in range(points - 2, -1, -1):
        lower, lower_bound = 0j * one, 0 * one
        for count in range(points - 1 - power):
            here, here_bound = state[count], bound[count]
            ladder = roots[count] * lower + a_conjugate * roots[count + 1] * state[count + 1]
            ladder_bound = roots[count] * lower_bound + a_size * roots[count + 1] * bound[count + 1]
            state[count] = (mean_conjugate * here + gain * ladder) * shrink
            bound[count] = (mean_size * here_bound + gain * ladder_bound) * shrink
            lower, lower_bound = here, here_bound
        state[0] += coefficients[power]
        bound[0] += one
    square, square_bound = 0 * one, 0 * one
    for count in range(points):
        square += state[count].real ** 2 + state[count].imag ** 2
        square_bound += bound[count] ** 2
    first = (one * math.e) ** (-(b * mean_conjugate).real / 2) * gain**-0.5
    if not 0 < square < math.inf or first * epsilon * epsilon == 0:
        return math.inf

    gaussian = np.zeros_like(result)
    gaussian[0] = first * square**-0.5
    for count in range(1, len(result)):
        earlier = a * roots[count - 1] * gaussian[max(count - 2, 0)]
        gaussian[count] = (b * gaussian[count - 1] + earlier) * (one / roots[count])
    for count in range(len(result)):
        result[count] = coefficients[points - 2] * gaussian[count]
    for power in range(points - 3, -1, -1):
        for count in range(len(result) - 1, -1, -1):
            raised = roots[count] * shrink * result[max(count - 1, 0)]
            result[count] = coefficients[power] * gaussian[count] + raised
    return noise * (square_bound / square) ** 0.5


@kernel
def shot_amplitudes(
    values: Array,
    degrees: Array,
    radii: Array,
    a: complex,
    b: Array,
    roots: Array,
    results: Array,
    errors: Array,
) -> None:
    """`fock_amplitudes` for each shot, in double precision."""
    for shot in range(len(values)):
        circle = np.empty(degrees[shot] + 2, np.complex128)
        for point in range(len(circle)):
            angle = 2 * math.pi * point / len(circle)
            circle[point] = complex(math.cos(angle), math.sin(angle))
        errors[shot] = fock_amplitudes(
            values[shot], circle, radii[shot], a, b[shot], roots, 2e-16, results[shot]
        )


@kernel
def first_accepted(series: Array, proposals: Array, heights: Array) -> Array:
    """For each shot, the first proposal z with |Σ series[m] z^m| ≥ its height, or −1."""
    chosen = np.empty(len(series), np.int64)
    for shot in range(len(series)):
        chosen[shot] = -1
        for proposal in range(proposals.shape[1]):
            value = 0j
            for order in range(series.shape[1] - 1, -1, -1):
                value = value * proposals[shot, proposal] + series[shot, order]
            if abs(value) >= heights[shot, proposal]:
                chosen[shot] = proposal
                break
    return chosen
