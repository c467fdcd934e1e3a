"""Runs a circuit with any inputs, wavepackets and heralds, and gives its light as Gaussian sums.

Each wavepacket of a mode is a row of its own. Light that is detected or discarded keeps its row, so
all heralds can wait for the end. The gates' matrices are those of `exact_reference`.
"""

import collections
import itertools

import gmpy2
import numpy as np
from coherent_inputs import SUPERPOSITIONS, complex_numbers, superposition
from detector_effects import reading_effects
from exact_reference import CHANNELS, GATES, PREPARATIONS, Channel, rotation, unit
from gaussian_sum import GaussianSum, Terms, axes_of
from gmpy2 import mpfr

PASSIVE = {"Rgate", "BSgate", "MZgate", "sMZgate", "Interferometer"}
PASSIVE |= {"LossChannel", "PassiveChannel"}
IDEAL_DETECTORS = {"MeasureFock": ("Counting", {}), "MeasureThreshold": ("Threshold", {})}
# The wavepacket that quadratures see, and that plain preparations and squeezers act on.
REFERENCE = 0


class Light:
    """The light after `steps`. `read` is a `Digits`, and `accuracy` is that of the rings."""

    def __init__(self, modes, steps, read, accuracy):
        self._read, self._accuracy = read, accuracy
        # Axis 0 of the form belongs to the 1 with which every centre starts.
        self._form, self._inputs = np.full((1, 1), mpfr(0)), [0]
        self._terms = Terms(np.array([mpfr(1)]), np.array([[mpfr(1)]]))
        self._wavepackets = [self._vacuum() for _ in range(modes)]
        self._windows, self._effects, self._density = [], [], mpfr(1)
        for step in steps:
            self._step(*step)
        self.reference_rows = [rows[REFERENCE] for rows in self._wavepackets]
        self.rows = [list(rows.values()) for rows in self._wavepackets]

    def _new_axes(self, count):
        size = len(self._form)
        form = np.full((size + count,) * 2, mpfr(0))
        form[:size, :size] = self._form
        self._form = form
        return tuple(range(size, size + count))

    def _vacuum(self):
        """A mode, as the row of each of its wavepackets."""
        return collections.defaultdict(lambda: self._new_axes(2))

    def _take(self, mode):
        taken, self._wavepackets[mode] = self._wavepackets[mode], self._vacuum()
        return taken

    def _apply(self, channel, rows, embedding=None):
        """Apply a channel to some rows, or to their combinations in the columns of `embedding`."""
        X, axes, form = channel.X, axes_of(rows), self._form
        added = X @ X.T + channel.noise - unit(len(X))
        shift = channel.shift + np.zeros(len(X), int)
        if embedding is not None:
            X = unit(len(axes)) + embedding @ (X - unit(len(X))) @ embedding.T
            added, shift = embedding @ added @ embedding.T, embedding @ shift
        form[axes] = X @ form[axes]
        form[np.ix_(axes, axes)] = form[np.ix_(axes, axes)] @ X.T + added
        form[axes, 0] += shift
        form[:, axes] = form[axes].T

    def _step(self, name, arguments, modes):
        if name.startswith("Measure"):
            self._herald(name, arguments, modes)
        elif name == "InWavepacket":
            self._in_wavepacket(*arguments[0], modes, arguments[1])
        elif name == "Mismatch":
            kept, rows = self._read.transmission(*arguments), self._wavepackets[modes[0]]
            cos, sin = gmpy2.sqrt(kept), gmpy2.sqrt(1 - kept)
            splitter = Channel(np.kron(unit(2), [[cos, -sin], [sin, cos]]))
            self._apply(splitter, [rows[REFERENCE], rows[object()]])
        elif name == "ThermalLossChannel":
            kept = self._read.transmission(arguments[0])
            self._on_all_wavepackets(
                Channel(gmpy2.sqrt(kept) * unit(2), (1 - kept) * unit(2)), modes
            )
            noise = 2 * (1 - kept) * self._read.number(arguments[1]) * unit(2)
            self._apply(Channel(unit(2), noise), [self._wavepackets[modes[0]][REFERENCE]])
        elif name.removesuffix(".H") in PASSIVE:
            self._on_all_wavepackets(self._channel(name, arguments), modes)
        else:
            self._in_wavepacket(name, arguments, modes, [1.0])

    def _channel(self, name, arguments):
        channel = (PREPARATIONS | GATES | CHANNELS)[name.removesuffix(".H")](self._read, *arguments)
        return channel.inverse() if name.endswith(".H") else channel

    def _on_all_wavepackets(self, channel, modes):
        for label in dict.fromkeys(label for mode in modes for label in self._wavepackets[mode]):
            self._apply(channel, [self._wavepackets[mode][label] for mode in modes])

    def _in_wavepacket(self, name, arguments, modes, amplitudes):
        if name in PREPARATIONS or name in SUPERPOSITIONS:
            for mode in modes:
                self._take(mode)
        labels = [k for k, value in enumerate(amplitudes) if value or hasattr(value, "step")]
        rows = [self._wavepackets[mode][label] for mode in modes for label in labels]
        shape = complex_numbers(self._read, np.array(amplitudes, object)[labels])
        shape = shape / gmpy2.sqrt(sum(map(gmpy2.norm, shape)))
        real, imaginary = (
            np.kron(unit(len(modes)), [[getattr(amplitude, part)] for amplitude in shape])
            for part in ("real", "imag")
        )
        embedding = np.block([[real, -imaginary], [imaginary, real]])
        if name in SUPERPOSITIONS:
            terms, channel = superposition(self._read, self._accuracy, name, arguments)
            self._put_in(terms, axes_of(rows), embedding)
        else:
            channel = self._channel(name, arguments)
        self._apply(channel, rows, embedding)

    def _put_in(self, terms, axes, embedding):
        """Combine every term so far with every term of an input."""
        inputs, old = self._new_axes(embedding.shape[1]), self._terms
        self._form[np.ix_(axes, inputs)] = embedding
        self._form[np.ix_(inputs, axes)] = embedding.T
        self._inputs += inputs
        centres = [[*first, *second] for first in old.centres for second in terms.centres]
        self._terms = Terms(np.outer(old.weights, terms.weights).ravel(), np.array(centres))

    def _herald(self, name, arguments, modes):
        read, taken = self._read, [self._take(mode) for mode in modes]
        if name == "MeasureHomodyne":
            row = taken[0][REFERENCE]
            self._apply(Channel(rotation(-read.angle(arguments[0]))), [row])
            self._windows.append((row[0], 1, read.number(arguments[1])))
            self._density /= gmpy2.sqrt(2 * gmpy2.const_pi())
        elif name == "MeasureHeterodyne":
            centres = 2 * read.real([arguments[0].real, arguments[0].imag])
            self._windows += zip(taken[0][REFERENCE], [mpfr(0.5)] * 2, centres)
            self._density /= gmpy2.const_pi()
        elif name == "Measure":
            self._count(*arguments, [row for rows in taken for row in rows.values()])
        else:
            for rows, reading in zip(taken, arguments):
                self._count(IDEAL_DETECTORS[name], reading, list(rows.values()))

    def _count(self, detector, reading, rows):
        effects = reading_effects(self._read, self._accuracy, detector, reading + 1)
        self._effects.append((rows, effects[reading]))

    def heralded(self):
        """The sums that add up to the light that passes the heralds. Its trace is their chance."""
        rows = itertools.chain(*self.rows, *(rows for rows, _ in self._effects))
        axes = [*axes_of(list(rows)), *(axis for axis, _, _ in self._windows)]
        kept = [*self._inputs, *axes]
        light = GaussianSum(self._terms, self._form[np.ix_(kept, kept)], axes, self._density)
        for window in self._windows:
            light = light.windowed(*window)
        parts = [light]
        for rows, effect in self._effects:
            parts = [
                part.damped(rows, strength).times(weight)
                for part in parts
                for weight, strength in effect
            ]
        return parts
