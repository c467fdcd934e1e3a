"""A reference with no cutoff for circuits that mix all features, at ħ = 2.

The state is a sum of Gaussians in phase space, in a thousand bits or so. Kets are small rings of
coherent states, and photon numbers are read from rings too. The rings' only error is an echo of
2^−`accuracy`, so a doubtful answer is settled by asking again with a higher accuracy. Answers are
conditioned on the heralds, and are not rounded to doubles.
"""

import functools
import itertools
import math

import gmpy2
import numpy as np
from coherent_inputs import SUPERPOSITIONS, cancelled_bits
from detector_effects import moment_effects, reading_effects
from exact_reference import Digits, rotation, unit
from gaussian_sum import axes_of
from gmpy2 import mpfr
from mixed_light import Light

COUNTER, CLICKER = ("Counting", {}), ("Threshold", {})
real = np.frompyfunc(lambda value: value.real, 1, 1)


def precise(method):
    """Run a method at the precision of its state, and leave the caller's as it was."""

    @functools.wraps(method)
    def wrapped(self, *arguments, **keywords):
        with gmpy2.context(precision=self.bits):
            return method(self, *arguments, **keywords)

    return wrapped


def working_bits(steps, accuracy):
    """What the rings of the inputs and the heralds cancel, and twice the accuracy to spare."""
    plain = [
        arguments[0] if name == "InWavepacket" else (name, arguments)
        for name, arguments, _ in steps
    ]
    inputs = sum(cancelled_bits(*step, accuracy) for step in plain if step[0] in SUPERPOSITIONS)
    counters = sum(len(modes) for name, _, modes in steps if name in ("Measure", "MeasureFock"))
    return inputs + accuracy * (counters + 2)


class MixedReference:
    """The state after `steps`, each (operation, arguments, modes). `nudge` is that of `Digits`.

    Where a method takes `modes` for detectors, an entry may be a list of modes that one sees.
    """

    def __init__(self, modes, steps, accuracy=400, nudge=0):
        self.num_modes, self.steps, self.accuracy, self.nudge = modes, steps, accuracy, nudge
        self.bits = working_bits(steps, accuracy)
        with gmpy2.context(precision=self.bits):
            self._light = Light(modes, steps, Digits(nudge), accuracy)
            parts = self._light.heralded()
            self.herald_prob = sum((part.traces.sum() for part in parts), mpfr(0)).real
            self._parts = [part.times(1 / self.herald_prob) for part in parts]
        self.term_count = sum(len(part.terms) for part in parts)

    def _digits(self):
        """Reads a question's own parameters, which a nudge moves too."""
        return Digits(1000 * self.nudge)

    # Photon detectors, which see all wavepackets.

    def _rows(self, entry):
        return [row for mode in np.ravel(entry) for row in self._light.rows[mode]]

    def _table(self, modes, effects):
        """The mean product for each choice of one of its `effects` for every detector."""
        groups = [self._rows(entry) for entry in modes]

        @functools.cache
        def damped(strengths):
            if not strengths:
                axes = axes_of(list(itertools.chain(*groups)))
                return [part.marginal(axes) for part in self._parts]
            rows = groups[len(strengths) - 1]
            return [part.damped(rows, strengths[-1]) for part in damped(strengths[:-1])]

        def mean(chosen):
            total = mpfr(0)
            for terms in itertools.product(*chosen):
                weights, strengths = zip(*terms)
                total += math.prod(weights) * sum(part.traces.sum() for part in damped(strengths))
            return total.real

        values = [mean(chosen) for chosen in itertools.product(*effects)]
        return np.reshape(values, [len(own) for own in effects])

    def _for_detectors(self, count):
        return gmpy2.context(precision=self.bits + count * self.accuracy)

    def all_probabilities(self, modes, detectors, cutoff):
        with self._for_detectors(len(modes)):
            read = self._digits()
            effects = [reading_effects(read, self.accuracy, own, cutoff) for own in detectors]
            return self._table(modes, effects)

    def probability(self, readings, modes, detectors):
        with self._for_detectors(len(modes)):
            read = self._digits()
            effects = [
                [reading_effects(read, self.accuracy, detector, reading + 1)[reading]]
                for detector, reading in zip(detectors, readings)
            ]
            return self._table(modes, effects).item()

    def reading_moments(self, modes, detectors):
        """The mean of each reading, the mean product of each two, and their covariance."""
        with self._for_detectors(2):
            read = self._digits()
            effects = [moment_effects(read, self.accuracy, own) for own in detectors]
            means, squares = np.transpose([self._table([m], [e]) for m, e in zip(modes, effects)])
            products = np.diag(squares)
            for pair in itertools.combinations(range(len(modes)), 2):
                table = self._table([modes[k] for k in pair], [effects[k][:1] for k in pair])
                products[pair] = products[pair[::-1]] = table.item()
            return means, products, products - np.outer(means, means)

    def number_expectation(self, modes):
        """The mean and the variance of a product of photon numbers."""
        with self._for_detectors(len(modes)):
            effects = moment_effects(self._digits(), self.accuracy, COUNTER)
            mean, *_, square = self._table(modes, [effects] * len(modes)).ravel()
            return mean, square - mean**2

    @precise
    def parity_expectation(self, modes):
        return self._table([modes], [[[(1, 2)]]]).item()

    # The reference wavepacket.

    def _marginals(self, modes):
        axes = axes_of([self._light.reference_rows[mode] for mode in modes])
        return [part.marginal(axes) for part in self._parts]

    @precise
    def elements(self, places, modes):
        """<ket|ρ|bra> for each (ket, bra) of `places`."""
        powers = [(*bra, *ket) for ket, bra in places]
        norms = [gmpy2.sqrt(mpfr(math.prod(map(math.factorial, power)))) for power in powers]
        return sum(part.moments(powers, on_vacuum=True) for part in self._marginals(modes)) / norms

    @precise
    def moment(self, create, annihilate):
        modes = [mode for mode in range(self.num_modes) if create[mode] or annihilate[mode]] or [0]
        power = [powers[mode] for powers in (create, annihilate) for mode in modes]
        return sum(part.moments([power]) for part in self._marginals(modes)).item()

    @functools.cached_property
    @precise
    def means_and_cov(self):
        first, second = 0, unit(2 * self.num_modes)
        for part in self._marginals(range(self.num_modes)):
            means = part.means()
            weighted = means.T * part.traces
            first = first + weighted.sum(axis=1)
            second = second + weighted @ means + part.excess() * part.traces.sum()
        return real(first), real(second - np.outer(first, first))

    @precise
    def quad_expectation(self, mode, phi):
        direction, (means, cov) = rotation(self._digits().angle(phi))[:, 0], self.means_and_cov
        axes = [mode, mode + self.num_modes]
        return direction @ means[axes], direction @ cov[np.ix_(axes, axes)] @ direction

    @precise
    def poly_quad_expectation(self, A, d, k, phi):
        read = self._digits()
        turn = np.kron(rotation(read.angle(phi)), unit(self.num_modes))
        A, d = read.real(A), read.real(d)
        A, d = turn @ (A + A.T) @ turn.T / 2, turn @ d
        parts = self._marginals(range(self.num_modes))
        mean, square = real(sum(part.polynomial_moments(A, d) for part in parts))
        return mean + read.number(k), square - mean**2

    def _around(self, modes, strength, centres):
        rows = [self._light.reference_rows[mode] for mode in modes]
        centres = self._digits().real(centres)
        parts = (part.damped(rows, strength, centres) for part in self._marginals(modes))
        return sum(part.traces.sum() for part in parts).real

    @precise
    def wigner(self, mode, x, p):
        return self._around([mode], 2, [x, p]) / (2 * gmpy2.const_pi())

    @precise
    def fidelity_coherent(self, alphas):
        return self._around(range(self.num_modes), 1, 2 * np.r_[np.real(alphas), np.imag(alphas)])

    @precise
    def fidelity(self, ket, modes):
        """With Fock amplitudes, which have an axis for each of `modes`."""
        ket = np.array(ket, complex)
        places = list(itertools.product(map(tuple, np.argwhere(ket).tolist()), repeat=2))
        elements = zip(places, self.elements(places, modes))
        return sum(value * ket[m].conjugate() * ket[n] for (m, n), value in elements).real

    def overlap(self, other, modes, other_modes):
        """tr ρσ of some modes of this state and of another."""
        with gmpy2.context(precision=self.bits + other.bits - 2 * self.accuracy):
            pairs = itertools.product(self._marginals(modes), other._marginals(other_modes))
            return sum(first.overlap(second) for first, second in pairs).real

    def purity(self, modes):
        return self.overlap(self, modes, modes)
