"""The inputs that are not Gaussian, as sums of |α><β| over a few coherent states.

A Fock state is a Cauchy integral of coherent states around 0. On a ring of n + 1 points, the sum is
right up to n photons, and each amplitude has an echo n + 1 photons higher. The ring is so small
that the echo is 2^−accuracy of the amplitude.
"""

import functools
import itertools
import math

import gmpy2
import numpy as np
from exact_reference import Channel, squeezer, unit
from gaussian_sum import Terms
from gmpy2 import mpc, mpfr

SUPERPOSITIONS = {"Fock", "Ket", "DensityMatrix", "Catstate", "GKP"}


def ring(size, accuracy):
    """Points around 0, and the matrix that takes a function's values to its Taylor coefficients."""
    if size == 1:
        return [mpfr(0)], unit(1)
    radius = gmpy2.exp2(-(accuracy // size))
    roots = [1, -1] if size == 2 else [gmpy2.root_of_unity(size, k) for k in range(size)]
    points = [radius * root for root in roots]
    return points, np.array([[point**-n / size for point in points] for n in range(size)])


def fock_sizes(name, arguments):
    """For each mode of an input that is given in the Fock basis, the length of its axis."""
    if name == "Fock":
        return (arguments[0] + 1,)
    return np.shape(arguments[0])[:: {"Ket": 1, "DensityMatrix": 2}[name]]


def cancelled_bits(name, arguments, accuracy):
    """How many bits are lost where the terms of an input's rings cancel."""
    if name in ("Catstate", "GKP"):
        return 0
    return sum(2 * accuracy * (size - 1) // size for size in fock_sizes(name, arguments))


def complex_numbers(read, values):
    """Complex doubles, as `read` takes them."""

    def number(value):
        return mpc(read.number(value.real) + getattr(value, "step", 0), read.number(value.imag))

    return np.frompyfunc(number, 1, 1)(np.array(values, object))


def projector(ket):
    return np.outer(ket, np.conj(ket))


def terms_of(amplitudes, matrix):
    """Σ matrix[j, k] exp(αⱼ·a†)|0><0|exp(αₖ*·a), normalised, with a row of `amplitudes` as αⱼ."""
    weights, centres = [], []
    for (j, ket), (k, bra) in itertools.product(enumerate(np.array(amplitudes)), repeat=2):
        weights.append(matrix[j, k] * gmpy2.exp(ket @ np.conj(bra)))
        centres.append([*(ket + np.conj(bra)), *((ket - np.conj(bra)) * -1j)])
    return Terms(np.array(weights) / sum(weights), np.array(centres))


def in_fock_basis(read, accuracy, name, arguments):
    sizes = fock_sizes(name, arguments)
    if name == "Fock":
        matrix = projector(unit(sizes[0])[-1])
    elif name == "Ket":
        matrix = projector(complex_numbers(read, arguments[0]).ravel())
    else:
        kets_first = np.arange(2 * len(sizes)).reshape(-1, 2).T.ravel()
        entries = np.transpose(arguments[0], kets_first).reshape(math.prod(sizes), -1)
        matrix = complex_numbers(read, entries)
        matrix = matrix + np.conj(matrix.T)
    rings = [ring(size, accuracy) for size in sizes]
    number_states = [
        taylor.T * [gmpy2.sqrt(mpfr(math.factorial(n))) for n in range(len(taylor))]
        for _, taylor in rings
    ]
    basis = functools.reduce(np.kron, number_states)
    amplitudes = list(itertools.product(*(points for points, _ in rings)))
    return terms_of(amplitudes, basis @ matrix @ np.conj(basis.T))


def cat(read, size, phi, parity):
    """A whole parity is exact, as a photon number is."""
    alpha = read.number(size) * gmpy2.exp(1j * read.angle(phi))
    is_whole = parity == round(parity)
    turns = mpfr(parity) + getattr(parity, "step", 0) if is_whole else read.number(parity)
    sign = gmpy2.exp(1j * gmpy2.const_pi() * turns)
    return terms_of([[alpha], [-alpha]], projector([1, sign]))


def gkp(read, angles, epsilon, smallest_peak):
    """The peaks that the Fock backend keeps, as they are before the squeezer that narrows them."""
    reach = math.ceil(math.sqrt(-math.log(smallest_peak) / (4 * math.pi * math.tanh(epsilon))))
    (theta, phi), epsilon, pi = map(read.angle, angles), read.number(epsilon), gmpy2.const_pi()
    qubit = [gmpy2.cos(theta / 2), gmpy2.sin(theta / 2) * gmpy2.exp(-1j * phi)]
    r = -gmpy2.log(gmpy2.tanh(epsilon)) / 2
    spacing = gmpy2.sqrt(pi / 2) / gmpy2.cosh(epsilon) * gmpy2.exp(r)
    peaks = [n for n in range(-2 * reach, 2 * reach + 2) if qubit[n % 2]]
    decay = (pi * gmpy2.tanh(epsilon) + spacing**2) / 2
    heights = [qubit[n % 2] * gmpy2.exp(-decay * n**2) for n in peaks]
    terms = terms_of([[spacing * n] for n in peaks], projector(heights))
    return terms, Channel(squeezer(r, mpfr(0)))


def superposition(read, accuracy, name, arguments):
    """The terms of an input, and the gate that follows them."""
    if name == "GKP":
        return gkp(read, *arguments)
    if name == "Catstate":
        return cat(read, *arguments), Channel(unit(2))
    terms = in_fock_basis(read, accuracy, name, arguments)
    return terms, Channel(unit(terms.centres.shape[1]))
