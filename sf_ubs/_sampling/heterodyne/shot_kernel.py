"""Whole shots of the heterodyne sampler in one kernel.

A shot is a row of steps: one for each squeezer, and then one for each detected mode. A step redraws
one mode's outcome from its state given the outcomes of all the others. The kernel hands back a step
that is long or loses its digits, and goes on when it is given that state's amplitudes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled.compilation import kernel
from sf_ubs._numerics.hafnian.polynomial import fill_polynomial, polynomial_cost
from sf_ubs._numerics.hafnian.walks import pair_up
from sf_ubs._sampling.heterodyne.single_mode import count_at, extent, fock_amplitudes, on_circle

# One multiply-add of `polynomial_cost` takes the first time, and one power at one count the second.
POLYNOMIAL_SECONDS, AMPLITUDE_SECONDS = 3.5e-10, 5e-9
# After this long the kernel hands back a step in any case, so that it can be interrupted.
_CALL_SECONDS = 0.25


class Steps(NamedTuple):
    """What the steps need of a circuit. The variables are all the modes, and then the core's.

    Attributes:
        clicks: This tells for each detected mode whether only a click is asked for.
        squeezed: These modes have a squeezer, and `tanh` holds tanh r for each of them.
        links: Entry k is the matrix among the core's variables after squeezer k.
        couplings: Row j couples mode j to the core's variables, whose loops are `loops`.
        mixing: Outcomes z behind the squeezers become `mixing` z + `shift` at the detectors.
        A: This and `b` are the Bargmann form of the pure state at the detectors.
    """

    clicks: Array
    squeezed: Array
    tanh: Array
    links: Array
    couplings: Array
    loops: Array
    mixing: Array
    shift: Array
    A: Array
    b: Array


class ModeState(NamedTuple):
    """One mode's state p(a†/radius) exp(a a†²/2 + b a†)|0>, to be cut off at `length` photons.

    `fill_polynomial` computes p from `matrix` and `counts`, and `gaussian` holds a and b.
    """

    matrix: Array
    counts: Array
    degree: int
    gaussian: Array
    radius: float
    length: float


@kernel
def _mode_state(
    links: Array, loops: Array, slope: Array, repeats: Array, a: complex, b: complex
) -> ModeState:
    """Return the state whose p(z) is the loop hafnian of `links` with `loops` + z `slope`."""
    # Photons that no chain of links joins to this mode give a constant factor, and are left out.
    linked, kept = np.empty_like(repeats), np.zeros_like(repeats)
    seen, done = 0, -1
    degree = 0
    while done < seen:
        neighbours = slope if done < 0 else links[linked[done]]
        for index in range(len(repeats)):
            if repeats[index] > kept[index] and neighbours[index]:
                linked[seen] = index
                kept[index] = repeats[index]
                seen += 1
                degree += repeats[index] if done < 0 else 0
        done += 1
    radius, length = extent(a, b, degree)
    # Each variable is scaled so that the hafnian stays within the range of a double.
    scales = np.empty(len(repeats))
    for index in linked[:seen]:
        paired = 0.0
        single = abs(loops[index].real) + abs(loops[index].imag)
        for other in linked[:seen]:
            paired += (abs(links[index, other].real) + abs(links[index, other].imag)) * kept[other]
        single += radius * (abs(slope[index].real) + abs(slope[index].imag))
        scales[index] = math.sqrt(kept[index] / (2 * single**2 + paired + 1e-200))
    places, repeated = pair_up(kept)
    counts = np.zeros(len(repeated) + 1, np.int64)
    matrix = np.zeros((len(places) + 2, len(places) + 2), np.complex128)
    for row, index in enumerate(places):
        counts[row // 2 + 1] = repeated[row // 2]
        matrix[0, row + 2] = matrix[row + 2, 0] = loops[index] * scales[index] if index >= 0 else 1
        if index >= 0:
            matrix[1, row + 2] = matrix[row + 2, 1] = slope[index] * (radius * scales[index])
            for column, other in enumerate(places):
                if other >= 0:
                    scale = scales[index] * scales[other]
                    matrix[row + 2, column + 2] = links[index, other] * scale
    return ModeState(matrix, counts, degree, np.array((a, b)), radius, length)


@kernel
def state_at(steps: Steps, step: int, z: Array, repeats: Array) -> ModeState:
    """Return the state of the mode of `step`, given the other modes' z = α* and photons."""
    if step < len(steps.squeezed):
        mode, tanh = steps.squeezed[step], steps.tanh[step]
        loops = steps.loops.copy()
        slope = np.empty_like(loops)
        for index in range(len(loops)):
            slope[index] = steps.couplings[mode, index] * math.sqrt(1 - tanh**2)
            for other in range(len(z)):
                loops[index] += steps.couplings[other, index] * z[other] if other != mode else 0
        return _mode_state(steps.links[step], loops, slope, repeats[len(z) :], tanh + 0j, 0j)
    mode = step - len(steps.squeezed)
    loops = steps.b.copy()
    for index in range(len(loops)):
        for other in range(len(z) if repeats[index] or index == mode else 0):
            loops[index] += steps.A[index, other] * z[other] if other != mode else 0
    return _mode_state(steps.A, loops, steps.A[mode], repeats, steps.A[mode, mode], loops[mode])


@kernel
def follow(
    steps: Steps,
    outcomes: Array,
    repeats: Array,
    uniforms: Array,
    generator: Any,
    start: int,
    given: Array,
    longest: float,
    scratch: Array,
) -> int:
    """Take the steps from `start` on, counted through all shots, and return the first not taken.

    `outcomes`, `repeats` and `uniforms` have a row for each shot. `given` holds the amplitudes for
    the first step, or nothing. No step is taken that needs more than `longest` seconds.
    """
    squeezers, steps_per_shot = len(steps.squeezed), uniforms.shape[1]
    spent = 0.0
    for place in range(start, uniforms.size):
        shot, step = divmod(place, steps_per_shot)
        z, uniform = outcomes[shot], uniforms[shot, step]
        mode = step - squeezers
        amplitudes = given
        if place > start or not len(given):
            if mode == 0:
                before = z.copy()
                for row in range(len(z)):
                    z[row] = steps.shift[row]
                    for column in range(len(z)):
                        z[row] += steps.mixing[row, column] * before[column]
            state = state_at(steps, step, z, repeats[shot])
            matrix, counts, degree, gaussian, radius, length = state
            if mode < 0 and not degree:
                # Squeezed vacuum has a Gaussian density.
                tanh = steps.tanh[step]
                x = generator.standard_normal() * math.sqrt(0.5 + tanh / 2)
                y = generator.standard_normal() * math.sqrt(0.5 - tanh / 2)
                z[steps.squeezed[step]] = complex(x, y)
                continue
            operations, memory = polynomial_cost(counts, degree)
            seconds = operations * POLYNOMIAL_SECONDS + (degree + 4) * length * AMPLITUDE_SECONDS
            spent += seconds
            if not (seconds < longest and spent < _CALL_SECONDS and memory <= len(scratch)):
                return place
            p = np.zeros(degree + 1, np.complex128)
            p[0] = 1
            noise = fill_polynomial(matrix, counts, p, scratch) if degree else 0.0
            amplitudes = np.empty(int(length), np.complex128)
            until = uniform if mode >= 0 else math.inf
            known = fock_amplitudes(p, gaussian, radius, noise, 2e-16, until, amplitudes)
            if known > 1 and mode >= 0 and steps.clicks[mode]:
                known = fock_amplitudes(p, gaussian, radius, noise, 2e-16, math.inf, amplitudes)
            if not known:
                return place
            amplitudes = amplitudes[:known]
        count = count_at(amplitudes, uniform)
        if mode < 0:
            radius = math.sqrt(generator.standard_gamma(count + 1.0))
            sech = math.sqrt(1 - steps.tanh[step] ** 2)
            z[steps.squeezed[step]] = sech * on_circle(amplitudes, np.int64(0), radius, generator)
        elif count and steps.clicks[mode]:
            # Spread the mode over many detectors in a row, and heterodyne what lies behind the
            # first photon. That is this share of the light, with one photon fewer.
            share = generator.random() ** (1 / count)
            radius = math.sqrt(share * generator.standard_gamma(count + 0.0))
            z[mode] = on_circle(amplitudes, np.int64(1), radius, generator)
            repeats[shot, mode] = 1
        else:
            z[mode], repeats[shot, mode] = 0, count
    return uniforms.size
