"""One mode's state given an outcome for every other mode, and draws from it, for many shots.

The state is p(z) exp(a z²/2 + b z), where p is a loop hafnian over the input photons and the counts
so far, with loops linear in z. Its Fock amplitudes follow to any order, so there is no cutoff.
"""

import numpy as np
from scipy.special import gammaln

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._numerics import single_mode
from sf_ubs._numerics.compilation import plain
from sf_ubs._numerics.error_control import precisions
from sf_ubs._numerics.hafnian.dispatch import loop_hafnians, rough_seconds
from sf_ubs._numerics.precision import DOUBLE, Precision
from sf_ubs._numerics.resources import Resources
from sf_ubs._sampling.base import invert

# The largest accepted bound on the distance between the computed and the true state.
STATE_ERROR = 1e-8
# Longer shots leave the compiled loop, so that they can be split, refused or interrupted.
_LONG_SECONDS = 0.02
_PROPOSALS = 12


class ConditionalStates:
    """The states of a batch of shots, up to the first shot that is past the limits."""

    def __init__(
        self,
        matrix: Array,
        loops: Array,
        slope: Array,
        repeats: Array,
        a: complex,
        b: Array,
        resources: Resources,
    ) -> None:
        self._matrix, self._loops, self._slope, self._repeats = matrix, loops, slope, repeats
        self._a, self._b, self._resources = complex(a), plain(b), resources
        self.shots = len(b)
        self.refusal: ResourceLimitError | None = None
        self._degrees = repeats @ (slope != 0)
        # The radius at which each power of z weighs about as much as it does in the state.
        gain = (1 - abs(a) ** 2) ** -0.5
        self._means = np.abs(b + a * b.conj()) * gain**2
        self._radii = 0.8 * (
            0.5 + self._means + gain * (1 + abs(a)) * np.sqrt(self._degrees / np.e)
        )
        self._values = np.ones((self.shots, self._degrees.max(initial=0) + 2), complex)
        self._precise: dict[int, tuple[Precision, Array]] = {}
        self._evaluate()

    def _evaluate(self) -> None:
        self._resources.stop_if_cancelled()
        if not self._degrees.any():
            return
        seconds = rough_seconds(self._repeats, 1, True) * (self._degrees + 2) * (self._degrees > 0)
        long = seconds > min(_LONG_SECONDS, self._resources.max_seconds)
        for shot in np.flatnonzero(long).tolist():
            try:
                with DOUBLE.working():
                    values = self._on_circle(shot, DOUBLE)
            except ResourceLimitError as refusal:
                self.shots, self.refusal = shot, refusal
                break
            self._values[shot, : len(values)] = values
        short = np.flatnonzero((~long & (self._degrees > 0))[: self.shots])
        if len(short):
            values = self._values[short]
            single_mode.circle_values(
                plain(self._matrix[None]),
                plain(self._loops[short]),
                plain(self._slope),
                plain(self._repeats[short]),
                self._degrees[short],
                self._radii[short],
                values,
            )
            self._values[short] = values

    def _on_circle(self, shot: int, precision: Precision) -> Array:
        if not self._degrees[shot]:
            return precision.array([1, 1])
        points = self._radii[shot] * precision.roots_of_unity(int(self._degrees[shot]) + 2)
        loops = precision.array(self._loops[shot]) + np.outer(points, precision.array(self._slope))
        matrices = np.broadcast_to(
            precision.array(self._matrix), (len(points), *self._matrix.shape)
        )
        repeats = self._repeats[shot, None]
        return loop_hafnians(matrices, loops, repeats, precision, self._resources)[:, 0]

    def _precise_amplitudes(self, shot: int, length: int) -> Array:
        """The polynomial's spare coefficient shows its error, so no twin is needed."""
        first, known = self._precise.get(shot, (DOUBLE.higher(), None))
        for precision in precisions(first):
            with precision.working():
                values = (
                    known
                    if precision is first and known is not None
                    else self._on_circle(shot, precision)
                )
                self._resources.require(
                    "A shot in high precision", 5e-6 * length * len(values), 400.0 * length
                )
                a, b = precision.array([self._a, self._b[shot]])
                squares = precision.array(np.arange(max(length, len(values)) + 1))
                roots, result = np.abs(precision.sqrt(squares)), precision.zeros(length)
                circle, radius = precision.roots_of_unity(len(values)), float(self._radii[shot])
                error = single_mode.fock_amplitudes.py_func(
                    values, circle, radius, a, b, roots, precision.rounding, result
                )
            if error < STATE_ERROR:
                self._precise[shot] = precision, values
                break
        return DOUBLE.array(result)

    def _amplitudes(self, shots: Array, length: int) -> Array:
        """The first `length` amplitudes of `shots`. Rows from a refused shot on mean nothing."""
        results, errors = np.zeros((len(shots), length), complex), np.empty(len(shots))
        roots = np.sqrt(np.arange(max(length, self._values.shape[1]) + 1))
        single_mode.shot_amplitudes(
            self._values[shots],
            self._degrees[shots],
            self._radii[shots],
            self._a,
            self._b[shots],
            roots,
            results,
            errors,
        )
        for row in np.flatnonzero(~(errors < STATE_ERROR)):
            try:
                results[row] = (
                    self._precise_amplitudes(shots[row], length) if shots[row] < self.shots else 1
                )
            except ResourceLimitError as refusal:
                self.shots, self.refusal, results[row] = shots[row], refusal, 1
        return results

    def counts(self, uniforms: Array) -> Array:
        """A photon number for each shot, by inverting the cumulative distribution."""
        counts, pending = np.zeros(self.shots, np.int64), np.arange(self.shots)
        length = 16 + int(1.2 * self._means.max(initial=0) ** 2)
        while len(pending):
            try:
                self._resources.require("A count this large", 0, 64.0 * length * len(pending))
            except ResourceLimitError as refusal:
                self.shots, self.refusal = pending[0], refusal
                break
            counts[pending] = invert(
                np.abs(self._amplitudes(pending, length)) ** 2, uniforms[pending]
            )
            pending = pending[(counts[pending] == length) & (pending < self.shots)]
            length *= 3
        return counts[: self.shots]

    def heterodyne(self, generator: np.random.Generator) -> Array:
        """z = α* for each shot: draw m, then |α|² ~ Gamma(m + 1), then the phase by rejection."""
        radii = np.sqrt(generator.standard_gamma(self.counts(generator.random(self.shots)) + 1.0))
        # Beyond this order, rᵐ/√m! is below rounding.
        largest = radii.max(initial=0)
        orders = np.arange(int(largest**2 + 12 * largest + 20))
        logs = np.log(radii)[:, None] * orders - gammaln(orders + 1) / 2 - radii[:, None] ** 2 / 2
        series = self._amplitudes(np.arange(len(radii)), len(orders)) * np.exp(logs)
        ceilings = np.abs(series).sum(axis=1)
        phases, pending = np.zeros(self.shots, complex), np.arange(self.shots)
        while len(pending):
            angles, heights = generator.random((2, len(pending), _PROPOSALS))
            proposals = np.exp(2j * np.pi * angles)
            chosen = single_mode.first_accepted(
                series[pending], proposals, np.sqrt(heights) * ceilings[pending, None]
            )
            phases[pending] = proposals[np.arange(len(pending)), chosen]
            pending = pending[chosen < 0]
        return radii[: self.shots] * phases
