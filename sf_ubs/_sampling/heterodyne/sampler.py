"""Sample any circuit by following a heterodyne outcome through it.

1. Give the lost light modes of its own, and write the pure state as D · L · squeezers · core.
2. Draw a heterodyne outcome of the core. Interferometers and displacements move it exactly.
3. A squeezer leaves the other modes' outcomes valid: redraw its own, given them.
4. Replace each detected mode's outcome by a photon number or a click, drawn given all the rest.

Lost light stays heterodyned, so a lossy circuit costs what a pure one does. Step 4 is that of
Bulmer et al., Sci. Adv. 8, eabl9236, with the prepared and heralded photons as further indices.
As there, a click costs one photon however many arrive.
"""

import math

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model import light
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.compiled.compilation import plain
from sf_ubs._numerics.hafnian.dispatch import rough_seconds, rough_states
from sf_ubs._numerics.hafnian.tables import walk_seconds
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.base import Drawn
from sf_ubs._sampling.heterodyne.conditional import amplitudes
from sf_ubs._sampling.heterodyne.core import Core
from sf_ubs._sampling.heterodyne.dilation import dilation
from sf_ubs._sampling.heterodyne.shot_kernel import AMPLITUDE_SECONDS, Steps, follow, state_at

# The samplers that follow each shot count this much more time for the compilation of their kernels.
COMPILER_SECONDS = 0.02
# Beyond these photon numbers most shots need numbers of several doubles, or of gmpy2, and are this
# much slower. Coherent light counts twice.
_SLOWER = ((45, 12.0), (100, 50.0), (250, 2000.0))
# Longer or larger steps leave the kernel, so that they can be refused or interrupted.
_LONG_SECONDS = 0.02
_SCRATCH_BYTES = 3e7
# Small circuits need no more than these doubles, which are quicker to get.
_FIRST_SCRATCH = 2**15


def can_be_followed(experiment: Experiment) -> bool:
    """Tell whether the inputs are Fock states, and the heralds depend on photon numbers alone."""
    are_diagonal = all(herald.effect.is_diagonal for herald in experiment.heralds)
    return are_diagonal and experiment.definite_photons is not None


def fixed_counts(experiment: Experiment) -> Array:
    """The fewest photons in each herald's rows, then those of each occupied input."""
    heralded = [
        effect.fewest_photons * (row == rows[0])
        for rows, effect in experiment.herald_rows
        for row in rows
    ]
    return np.array([*heralded, *experiment.photons[experiment.photons > 0]], np.int64)


def heterodyne_seconds(experiment: Experiment, clicks: Array) -> float:
    """The estimated time for a typical shot."""
    photon_means, fixed = (
        light.mean_photons(experiment)[: experiment.modes],
        fixed_counts(experiment),
    )
    means, squeezed = (
        np.where(clicks, photon_means / (1 + photon_means), photon_means),
        light.makes_pairs(experiment),
    )
    degree = fixed.sum() + squeezed * means.sum()
    growth = math.exp(min(np.log1p(means).sum() / 2, 80))
    # A polynomial costs a few values, and one more for each time that a pair is repeated.
    values = 5 + max(means.max(initial=0) * squeezed, fixed.max(initial=0))
    states = values * rough_states(fixed) * (4 * growth + squeezed * experiment.rows)
    pairs = int(np.count_nonzero(fixed) + np.minimum(means, 1).sum()) // 2 + 1
    seconds = float(walk_seconds(states, pairs, 1, True))
    seconds += AMPLITUDE_SECONDS * (degree + 4) * (photon_means + 10).sum()
    photons = fixed.sum() + means.sum() + np.vdot(experiment.d, experiment.d).real
    bunching = degree > 0 and photons > 2 * experiment.rows
    seconds *= max([1.0, *(factor for least, factor in _SLOWER if bunching and photons > least)])
    if experiment.heralds:
        marginal = (fixed.sum() + 4) * float(rough_seconds(fixed.repeat(2), 1, True))
        seconds += len(fixed) * (marginal + 3e-5)
    return seconds + 3e-6 * experiment.rows


class HeterodyneSampler:
    """Draws a photon number for each open mode, or only a click where `clicks` says so."""

    def __init__(self, experiment: Experiment, clicks: Array) -> None:
        d, L, tanh, E, S, loops = dilation(experiment)
        self.core = Core(S, loops, E, heralded=bool(experiment.heralds))
        sech, squeezed = np.sqrt(1 - tanh**2), np.flatnonzero(tanh)
        pairs = (tanh[:, None] * E)[squeezed, :, None] * E[squeezed, None]
        coupling = (L * sech) @ E
        A = np.block([[(L * tanh) @ L.T, coupling], [coupling.T, S - pairs.sum(axis=0)]])
        b = np.concatenate((d, loops)) - A[:, : len(d)] @ d.conj()
        # A redrawn outcome is kept times its sech, as it enters the loops.
        arrays = S - np.cumsum(pairs, axis=0), E, loops, L.conj() / sech, d.conj(), A, b
        complexes = [np.array(array, complex, order="C") for array in arrays]
        self._steps = Steps(np.array(clicks, bool), squeezed, tanh[squeezed], *complexes)

    def draw(self, fixed: Array, generator: np.random.Generator, resources: Resources) -> Drawn:
        """One shot for each row of `fixed`, which is laid out as `fixed_counts`."""
        steps, modes = self._steps, len(self._steps.clicks)
        uniforms = generator.random((len(fixed), len(steps.squeezed) + modes))
        try:
            z = plain(self.core.outcomes(fixed, generator, resources))
        except ResourceLimitError as error:
            return Drawn(np.zeros((0, modes), np.int64), error)
        repeats = np.hstack((np.zeros(z.shape, np.int64), fixed))
        scratch = np.empty(_FIRST_SCRATCH)
        longest, place, shot = min(_LONG_SECONDS, resources.max_seconds), 0, -1
        given = np.zeros(0, complex)
        while True:
            place = follow(steps, z, repeats, uniforms, generator, place, given, longest, scratch)
            if place == uniforms.size:
                return Drawn(repeats[:, :modes])
            earlier, (shot, step) = shot, divmod(place, uniforms.shape[1])
            if earlier < 0:
                scratch = np.empty(int(min(_SCRATCH_BYTES, resources.max_memory) / 8))
            if shot != earlier:
                limits = resources.started()
            try:
                given = amplitudes(state_at(steps, step, z[shot], repeats[shot]), limits)
            except ResourceLimitError as error:
                return Drawn(repeats[:shot, :modes], error)
