"""Sample the position quadratures of an experiment's open modes.

A Gaussian state takes normal numbers, and a sum of Gaussian kets can be drawn by rejection. Any
other goes mode by mode: the density of one quadrature, given the earlier ones, is a sum of
Gaussians times polynomials. So a grid of modest size holds all of it, in x and in frequency, and
its Fourier series gives the cumulative distribution to invert.
"""

import math
from functools import partial

import numpy as np

from sf_ubs._answers.heralds import log_condition
from sf_ubs._answers.phase_space import joint_densities
from sf_ubs._checks import Array
from sf_ubs._model import derived, light
from sf_ubs._model.experiment import Experiment, Group
from sf_ubs._model.functionals.position import Position
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import Trial
from sf_ubs._numerics.running.choice import Plan, by_cheapest
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import with_progress
from sf_ubs._questions import forms, ket_bra
from sf_ubs._questions.question import is_gaussian, question_about
from sf_ubs._sampling import ket_rejection

# A Gaussian is followed for this many standard deviations beyond the last zero of its polynomial.
_REACH = 6.5
# These shares of a density's peak are its allowed error, and the most left at its grid's ends.
_ERROR, _LEFT_AT_THE_ENDS = 1e-11, 1e-9
_SHOTS_AT_ONCE = 2**11
_UPSAMPLING = 8
_JOB = "A quadrature's density"


def positions(
    subsystem: Experiment, shots: int, generator: np.random.Generator, resources: Resources
) -> Array:
    """Draw x at ħ = 2 on each open mode, and return an array of shape (shots, modes)."""
    if is_gaussian(subsystem):
        return _gaussian_positions(subsystem, shots, generator)
    grids = 1 + shots * (subsystem.modes - 1)
    seconds = 3e-3 * subsystem.modes + 1e-5 * grids * (5 + question_about(subsystem).term_count)
    by_grids = Plan(seconds, partial(_mode_by_mode, subsystem, shots, generator, resources))
    return by_cheapest(
        [ket_rejection.plan(subsystem, shots, generator, resources), by_grids], resources
    )


def _mode_by_mode(
    subsystem: Experiment, shots: int, generator: np.random.Generator, resources: Resources
) -> Array:
    """Draw each x from its density on a grid, given those of the earlier modes."""
    log_unit = log_condition(subsystem, resources)
    x = np.empty((shots, subsystem.modes))
    densities = np.ones(shots)
    for mode, uniforms in enumerate(generator.random((subsystem.modes, shots))):
        marginal = derived.marginal(subsystem, range(mode + 1))
        conditional = _Conditional(marginal, log_unit, resources.started())
        step = _SHOTS_AT_ONCE if mode else shots
        pieces = np.split(np.arange(shots), range(step, shots, step))
        for piece in with_progress(pieces, len, shots, 1e-4 * mode * shots, resources, "shot"):
            # All shots share the first mode's density.
            given = piece if mode else piece[:1]
            x[piece, mode], densities[piece] = conditional.draw(
                x[given, :mode], densities[given], uniforms[piece], resources.started(step)
            )
    return x


def _gaussian_positions(subsystem: Experiment, shots: int, generator: np.random.Generator) -> Array:
    """Draw each x as a linear function of the vacuum inputs' normal numbers, given the heralds."""
    modes = subsystem.modes
    direct, paired = light.purified(subsystem, np.zeros(0, int))
    x, p = direct + paired, -1j * (direct - paired)
    # A herald on vacuum is a heterodyne outcome of 0: it reads x and p, each with added noise.
    empty = [row for rows, effect in subsystem.herald_rows if effect.is_diagonal for row in rows]
    rows = np.vstack((x, p[empty]))
    noise = np.eye(len(rows))
    factor = np.hstack((rows.real, rows.imag, noise[:, empty], noise[:, len(x) :]))
    means = 2 * np.append(subsystem.d.real, subsystem.d.imag[empty])
    # With the heralds first, a triangular factor holds the conditional distribution.
    triangle = np.linalg.qr(np.roll(factor, -modes, axis=0).T).R.T
    known = len(factor) - modes
    fixed = np.linalg.solve(triangle[:known, :known], -means[modes:])
    normals = generator.standard_normal((shots, modes))
    return means[:modes] + triangle[known:, :known] @ fixed + normals @ triangle[known:, known:].T


class _Conditional:
    """The density of the last open mode's x, jointly with the x of the earlier modes."""

    def __init__(self, marginal: Experiment, log_unit: float, resources: Resources) -> None:
        self._log_unit = log_unit
        modes = marginal.modes
        functionals: dict[Group, Position] = {(row,): Position() for row in range(modes)}
        self._question = question_about(marginal, range(modes), functionals)
        form = forms.form_for(self._question, Trial(resources))
        start = ket_bra.doubled(form, DOUBLE)
        resources.require(_JOB, 0, 200.0 * self._question.term_count * modes)
        rows, slopes = [], []
        with DOUBLE.working():
            for (A, b, *_), _ in ket_bra.terms(self._question, start, DOUBLE, resources):
                last = slice(2 * modes - 2, 2 * modes)
                blocks = A[:, last, : 2 * modes].reshape(len(A), 2, modes, 2)
                rows.append(blocks.sum(axis=(1, 3)).real)
                slopes.append(b[:, last].sum(axis=1))
        # Terms that differ only in their loops need to be known only by the extremes of those.
        self._rows, where = np.unique(np.vstack(rows).round(9), axis=0, return_inverse=True)
        slope = np.concatenate(slopes)
        by_row = [slope.real[where.ravel() == k] for k in range(len(self._rows))]
        self._slopes = np.array([[loops.min(), loops.max()] for loops in by_row]).T
        self._frequency = np.abs(slope.imag).max()
        self._curvatures = np.maximum(1 - self._rows[:, -1], 1e-9)

    def draw(
        self, earlier: Array, densities: Array, uniforms: Array, resources: Resources
    ) -> tuple[Array, Array]:
        """Return x and the joint density there, given one row of `earlier` x or one per shot."""
        centres = (self._slopes[:, None] + earlier @ self._rows[:, :-1].T) / self._curvatures
        reach = _REACH + math.sqrt(4 * self._question.fixed.most_photons.sum() + 2)
        while True:
            margins = reach / np.sqrt(self._curvatures)
            starts = (centres[0] - margins).min(axis=1)
            lengths = (centres[1] + margins).max(axis=1) - starts
            frequency = self._frequency + reach * math.sqrt(self._curvatures.max())
            size = 2 * math.ceil(lengths.max() * frequency / (2 * math.pi))
            resources.require(_JOB, 0, 200.0 * size * (earlier.size + len(earlier)))
            grid = starts[:, None] + lengths[:, None] * np.arange(size) / size
            values = self._values(earlier, grid, densities / lengths, resources)
            series = np.fft.rfft(values) / size
            ends = np.abs(np.column_stack((values[:, [0, -1]], series[:, -2:]))).max(axis=1)
            if (ends <= _LEFT_AT_THE_ENDS * values.max(axis=1)).all():
                angles, heights = _inverted(series[:, :-1], uniforms)
                return starts + lengths * angles / (2 * math.pi), heights
            reach *= 1.4

    def _values(self, earlier: Array, grid: Array, scales: Array, resources: Resources) -> Array:
        """Return the density on each row of `grid`, to within `_ERROR` times that row's scale."""
        floors = np.log(_ERROR * scales).repeat(grid.shape[1])
        values = joint_densities(self._question, earlier, grid, self._log_unit, floors, resources)
        return values.reshape(grid.shape)


def _inverted(series: Array, uniforms: Array) -> tuple[Array, Array]:
    """Return the angles where the Fourier series' integrals reach `uniforms`, and the densities."""
    orders = np.arange(1, series.shape[1])
    means = series[:, 0].real
    integrals = np.pad(series[:, 1:] / (1j * orders), ((0, 0), (1, 0)))
    size = 2 * _UPSAMPLING * series.shape[1]
    waves = np.fft.irfft(integrals, size) * size
    grid = np.arange(size) * (2 * math.pi / size)
    table = np.maximum.accumulate((waves - waves[:, :1]) / means[:, None] + grid, axis=1)
    targets = 2 * math.pi * uniforms
    if len(series) == 1:
        cells = np.searchsorted(table[0], targets, side="right") - 1
    else:
        cells = (table <= targets[:, None]).sum(axis=1) - 1
    low, high = grid[cells], grid[cells] + grid[1]
    angles = (low + high) / 2
    heights = np.empty(len(uniforms))
    pending = np.arange(len(uniforms))
    # Take Newton's steps, or bisect where a step would leave the bracket.
    while len(pending):
        rows = pending % len(series)
        here = angles[pending]
        turn = np.exp(1j * here)
        wave = height = np.zeros(len(rows), complex)
        for order in orders[::-1]:
            wave = (wave + integrals[rows, order]) * turn
            height = (height + series[rows, order]) * turn
        heights[pending] = np.maximum(means[rows] + 2 * height.real, _ERROR * means[rows])
        excess = (2 * wave.real - waves[rows, 0]) / means[rows] + here - targets[pending]
        low[pending] = np.where(excess < 0, here, low[pending])
        high[pending] = np.where(excess < 0, high[pending], here)
        is_open = (np.abs(excess) > _ERROR) & (high[pending] - low[pending] > _ERROR)
        step = (here - excess * means[rows] / heights[pending])[is_open]
        pending = pending[is_open]
        is_inside = (low[pending] < step) & (step < high[pending])
        angles[pending] = np.where(is_inside, step, (low[pending] + high[pending]) / 2)
    return angles, heights
