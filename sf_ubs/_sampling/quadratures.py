"""Sample the position quadratures of an experiment's open modes.

A Gaussian state takes normal numbers. Any other goes mode by mode: the density of one quadrature,
given the earlier ones, is a sum of Gaussians times polynomials. So a grid of modest size holds all
of it, in x and in frequency, and its Fourier series gives the cumulative distribution to invert.
"""

import math

import numpy as np

from sf_ubs._answers.heralds import log_condition
from sf_ubs._checks import Array
from sf_ubs._methods import points
from sf_ubs._model import derived, light
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.functionals.position import Position
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import Trial
from sf_ubs._numerics.running.choice import by_cheapest
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import with_progress
from sf_ubs._questions import forms, ket_bra
from sf_ubs._questions.question import is_gaussian, question_about

# How many standard deviations a Gaussian is followed beyond the last zero of its polynomial.
_REACH = 6.5
# Of a density's peak: its allowed error, and the most that may be left at the ends of its grid.
_ERROR, _LEFT_AT_THE_ENDS = 1e-11, 1e-9
_POINTS_AT_ONCE = 2**17
_UPSAMPLING = 8


def positions(
    subsystem: Experiment, shots: int, generator: np.random.Generator, resources: Resources
) -> Array:
    """x at ħ = 2, of shape (shots, modes)."""
    if is_gaussian(subsystem):
        return _gaussian_positions(subsystem, shots, generator)
    found, log_unit = np.zeros((shots, 0)), log_condition(subsystem, resources)
    uniforms, densities = generator.random((subsystem.modes, shots)), np.ones(shots)
    for mode in range(subsystem.modes):
        conditional = _Conditional(
            derived.marginal(subsystem, range(mode + 1)), log_unit, resources.started()
        )
        step = _POINTS_AT_ONCE // 64 if mode else shots
        pieces = [range(shots)[start : start + step] for start in range(0, shots, step)]
        drawn = np.empty(shots)
        for piece in with_progress(pieces, len, shots, 1e-4 * mode * shots, resources, "shot"):
            own = slice(piece.start, piece.stop)
            # All shots share the first mode's density.
            given = own if mode else slice(1)
            drawn[own], densities[own] = conditional.draw(
                found[given], densities[given], uniforms[mode, own], resources.started(step)
            )
        found = np.column_stack((found, drawn))
    return found


def _gaussian_positions(subsystem: Experiment, shots: int, generator: np.random.Generator) -> Array:
    """Each is linear in the normal numbers of the vacuum inputs, which heralds restrict."""
    (direct, paired), modes = light.purified(subsystem, np.zeros(0, int)), subsystem.modes
    x, p = direct + paired, -1j * (direct - paired)
    # A herald on vacuum is a heterodyne outcome of 0: it reads x and p, each with added noise.
    both = [row for rows, e in subsystem.herald_rows if e.is_diagonal for row in rows]
    rows, noise = np.vstack((x, p[both])), np.eye(len(x) + len(both))
    factor = np.hstack((rows.real, rows.imag, noise[:, both], noise[:, len(x) :]))
    means = 2 * np.append(subsystem.d.real, subsystem.d.imag[both])
    # With the heralds first, a triangular factor holds the conditional distribution.
    order = np.roll(np.arange(len(factor)), -modes)
    triangle, known = np.linalg.qr(factor[order].T).R.T, len(factor) - modes
    fixed = np.linalg.solve(triangle[:known, :known], -means[modes:])
    normals = generator.standard_normal((shots, modes))
    return means[:modes] + triangle[known:, :known] @ fixed + normals @ triangle[known:, known:].T


class _Conditional:
    """The density of the last open mode's x, jointly with the others'."""

    def __init__(self, marginal: Experiment, log_unit: float, resources: Resources) -> None:
        modes, self._log_unit = marginal.modes, log_unit
        self._question = question_about(
            marginal, range(modes), {(row,): Position() for row in range(modes)}
        )
        form = forms.form_for(self._question, Trial(resources))
        start = ket_bra.doubled(form, DOUBLE)
        resources.require("A quadrature's density", 0, 200.0 * self._question.term_count * modes)
        rows, slopes = [], []
        with DOUBLE.working():
            for (A, b, *_), _ in ket_bra.terms(self._question, start, DOUBLE, resources):
                last = slice(2 * modes - 2, 2 * modes)
                rows.append(
                    A[:, last, : 2 * modes].reshape(len(A), 2, modes, 2).sum(axis=(1, 3)).real
                )
                slopes.append(b[:, last].sum(axis=1))
        # Terms that differ only in their loops need to be known only by the extremes of those.
        self._rows, kind = np.unique(np.vstack(rows).round(9), axis=0, return_inverse=True)
        slope = np.concatenate(slopes)
        own = [slope.real[kind.ravel() == k] for k in range(len(self._rows))]
        self._slopes = np.array([[each.min(), each.max()] for each in own]).T
        self._frequency = np.abs(slope.imag).max()
        self._curvatures = np.maximum(1 - self._rows[:, -1], 1e-9)

    def draw(
        self, earlier: Array, densities: Array, uniforms: Array, resources: Resources
    ) -> tuple[Array, Array]:
        """x and the joint density there, given one row of `earlier` or one for each shot."""
        centres = (self._slopes[:, None] + earlier @ self._rows[:, :-1].T) / self._curvatures
        reach = _REACH + math.sqrt(4 * self._question.fixed.most_photons.sum() + 2)
        while True:
            margins = reach / np.sqrt(self._curvatures)
            starts = (centres[0] - margins).min(axis=1)
            lengths = (centres[1] + margins).max(axis=1) - starts
            frequency = self._frequency + reach * math.sqrt(self._curvatures.max())
            size = 2 * math.ceil(lengths.max() * frequency / (2 * math.pi))
            values = self._values(earlier, starts, lengths, size, densities / lengths, resources)
            series = np.fft.rfft(values) / size
            ends = np.abs(np.column_stack((values[:, [0, -1]], series[:, -2:]))).max(axis=1)
            if (ends <= _LEFT_AT_THE_ENDS * values.max(axis=1)).all():
                angles, heights = _inverted(series[:, :-1], uniforms)
                return starts + lengths * angles / (2 * math.pi), heights
            reach *= 1.4

    def _values(
        self,
        earlier: Array,
        starts: Array,
        lengths: Array,
        size: int,
        scales: Array,
        resources: Resources,
    ) -> Array:
        resources.require(
            "A quadrature's density", 0, 200.0 * size * earlier.size + 200.0 * size * len(starts)
        )
        grid = starts[:, None] + lengths[:, None] * np.arange(size) / size
        where = np.column_stack((earlier.repeat(size, axis=0), grid.ravel())).repeat(2, axis=1)
        floors = np.log(_ERROR * scales).repeat(size)
        plan = points.plan(
            self._question, where, self._log_unit, floors, "A quadrature's density", resources
        )
        return by_cheapest([plan], resources).reshape(grid.shape)


def _inverted(series: Array, uniforms: Array) -> tuple[Array, Array]:
    """Where each Fourier series' integral from 0 reaches these shares, and its values there."""
    orders, means = np.arange(1, series.shape[1]), series[:, 0].real
    integrals = np.pad(series[:, 1:] / (1j * orders), ((0, 0), (1, 0)))
    size = 2 * _UPSAMPLING * series.shape[1]
    waves, angles = np.fft.irfft(integrals, size) * size, np.arange(size) * (2 * math.pi / size)
    table = np.maximum.accumulate((waves - waves[:, :1]) / means[:, None] + angles, axis=1)
    targets, rows = 2 * math.pi * uniforms, np.arange(len(uniforms)) % len(series)
    if len(series) == 1:
        cells = np.searchsorted(table[0], targets, side="right") - 1
    else:
        cells = (table <= targets[:, None]).sum(axis=1) - 1
    low, high = angles[cells], angles[cells] + angles[1]
    found, heights, pending = (low + high) / 2, np.empty(len(rows)), np.arange(len(rows))
    # Newton's steps, or a bisection where one would leave the bracket.
    while len(pending):
        own, here = rows[pending], found[pending]
        turn, wave, height = (
            np.exp(1j * here),
            np.zeros(len(own), complex),
            np.zeros(len(own), complex),
        )
        for order in orders[::-1]:
            wave, height = (
                (wave + integrals[own, order]) * turn,
                (height + series[own, order]) * turn,
            )
        heights[pending] = np.maximum(means[own] + 2 * height.real, _ERROR * means[own])
        excess = (2 * wave.real - waves[own, 0]) / means[own] + here - targets[pending]
        low[pending], high[pending] = np.where(
            excess < 0, (here, high[pending]), (low[pending], here)
        )
        is_open = (np.abs(excess) > _ERROR) & (high[pending] - low[pending] > _ERROR)
        step, pending = (here - excess * means[own] / heights[pending])[is_open], pending[is_open]
        is_inside = (low[pending] < step) & (step < high[pending])
        found[pending] = np.where(is_inside, step, (low[pending] + high[pending]) / 2)
    return found, heights
