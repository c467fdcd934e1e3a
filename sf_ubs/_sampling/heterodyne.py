"""Sample any circuit by following a heterodyne outcome through it.

1. Give the lost light modes of its own, and write the pure state as D · L · squeezers · core.
2. Draw a heterodyne outcome of the core. Interferometers and displacements move it exactly.
3. A squeezer leaves the other modes' outcomes valid: redraw its own, given them.
4. Replace each detected mode's outcome by a photon number, drawn given all the rest.

Lost light stays heterodyned, so a lossy circuit costs what a pure one does. Step 4 is that of
Bulmer et al., Sci. Adv. 8, eabl9236, with the prepared and heralded photons as further indices.
"""

import math

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.hafnian.dispatch import rough_seconds, rough_states
from sf_ubs._numerics.hafnian.tables import walk_seconds
from sf_ubs._numerics.resources import Resources
from sf_ubs._sampling.base import Drawn
from sf_ubs._sampling.conditional import ConditionalStates
from sf_ubs._sampling.core import Core
from sf_ubs._sampling.dilation import dilation

# Beyond these photon numbers most shots need extended or multiple precision, and are this much
# slower. Coherent light counts twice.
_SLOWER = ((45, 60.0), (100, 2000.0))
# Above this mean, a mode's vacuum amplitude underflows and its series is summed uncompiled.
_DOUBLE_PRECISION_MEAN = 1300


def fixed_counts(experiment: Experiment) -> Array:
    """The photons at each herald (one for a click), then those of each occupied input."""
    heralded = [herald.effect.fewest_photons for herald in experiment.heralds]
    return np.array([*heralded, *experiment.photons[experiment.photons > 0]], np.int64)


def heterodyne_seconds(experiment: Experiment) -> float:
    """The estimated time for a typical shot."""
    means, fixed = experiment.mean_photons[: experiment.modes], fixed_counts(experiment)
    squeezed = experiment.makes_pairs
    degree = fixed.sum() + squeezed * means.sum()
    growth = math.exp(min(np.log1p(means).sum() / 2, 80))
    states = (degree + 2) * rough_states(fixed) * (4 * growth + squeezed * experiment.rows)
    pairs = int(np.count_nonzero(fixed) + np.minimum(means, 1).sum()) // 2 + 1
    seconds = float(walk_seconds(states, pairs, 1, True))
    photons = fixed.sum() + means.sum() + np.vdot(experiment.d, experiment.d).real
    bunching = photons > 2 * experiment.rows
    seconds *= max([1.0, *(factor for least, factor in _SLOWER if bunching and photons > least)])
    bright = means[means > _DOUBLE_PRECISION_MEAN]
    seconds += 2e-5 * (degree + 2) * bright.sum()
    if experiment.heralds:
        marginal = (fixed.sum() + 4) * float(rough_seconds(fixed.repeat(2), 1, True))
        seconds += len(fixed) * (marginal + 3e-5)
    return seconds + 2e-5 * experiment.rows


class HeterodyneSampler:
    def __init__(self, experiment: Experiment) -> None:
        d, L, tanh, E, S, loops = dilation(experiment)
        self._modes, self._d, self._L = experiment.modes, d, L
        self._tanh, self._sech = tanh, np.sqrt(1 - tanh**2)
        self.core = Core(S, loops, E, heralded=bool(experiment.heralds))
        # The Bargmann form of the pure state, over all its modes and then the core's variables.
        coupling = (L * self._sech) @ E
        self._A = np.block([[(L * tanh) @ L.T, coupling], [coupling.T, S - (E.T * tanh) @ E]])
        self._b = np.concatenate((d, loops)) - self._A[:, : len(d)] @ d.conj()

    def draw(self, fixed: Array, generator: np.random.Generator, resources: Resources) -> Drawn:
        """One shot for each row of `fixed`, which is laid out as `fixed_counts`."""
        uniforms = generator.random((self._modes, len(fixed)))
        try:
            z = self.core.outcomes(fixed, generator, resources)
        except ResourceLimitError as error:
            return Drawn(np.zeros((0, self._modes), np.int64), error)
        z, refusal = self._squeeze(z, fixed, generator, resources)
        counted = self._count(
            z @ self._L.conj().T + self._d.conj(), fixed[: len(z)], uniforms, resources
        )
        return Drawn(counted.counts, counted.refusal or refusal)

    def _squeeze(
        self, z: Array, fixed: Array, generator: np.random.Generator, resources: Resources
    ) -> tuple[Array, ResourceLimitError | None]:
        """Redraw each squeezed mode's outcome z = α*, given those of the other modes."""
        E, S, refusal = self.core.E, self.core.S, None
        loops = self.core.loops + z @ E
        for mode in np.flatnonzero(self._tanh):
            S = S - self._tanh[mode] * np.outer(E[mode], E[mode])
            loops -= np.outer(z[:, mode], E[mode])
            slope = self._sech[mode] * E[mode]
            states = ConditionalStates(
                S, loops, slope, fixed[: len(z)], self._tanh[mode], 0 * z[:, 0], resources
            )
            outcomes = states.heterodyne(generator)
            z, loops, refusal = z[: states.shots], loops[: states.shots], states.refusal or refusal
            z[:, mode] = outcomes
            loops += np.outer(outcomes, slope)
        return z, refusal

    def _count(self, z: Array, fixed: Array, uniforms: Array, resources: Resources) -> Drawn:
        """Replace each detected mode's outcome by a photon number, drawn given all the rest."""
        size, A, refusal = len(self._d), self._A, None
        repeats = np.hstack((np.zeros((len(z), size), np.int64), fixed))
        for mode in range(self._modes):
            used = np.append(np.flatnonzero(repeats.any(axis=0)), mode)
            loops = self._b[used] + z[:, mode + 1 :] @ A[mode + 1 : size, used]
            states = ConditionalStates(
                A[np.ix_(used, used)],
                loops,
                A[mode, used],
                repeats[:, used],
                A[mode, mode],
                loops[:, -1],
                resources,
            )
            counts = states.counts(uniforms[mode])
            z, repeats, refusal = (
                z[: states.shots],
                repeats[: states.shots],
                states.refusal or refusal,
            )
            repeats[:, mode] = counts
        return Drawn(repeats[:, : self._modes], refusal)
