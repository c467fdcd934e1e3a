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
from functools import partial

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model import light
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.compiled.compilation import plain
from sf_ubs._numerics.hafnian.dispatch import rough_seconds, rough_states
from sf_ubs._numerics.hafnian.tables import walk_seconds
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.base import Drawn
from sf_ubs._sampling.heterodyne.conditional import amplitudes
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
    """Return the fewest photons in each herald's rows, and then those of each occupied input."""
    heralded = [
        effect.fewest_photons if row == rows[0] else 0
        for rows, effect in experiment.herald_rows
        for row in rows
    ]
    return np.array([*heralded, *experiment.photons[experiment.photons > 0]], np.int64)


def plan(experiment: Experiment, clicks: Array) -> Plan["HeterodyneSampler"]:
    """Offer this sampler with its estimated seconds for a typical shot."""
    photon_means = light.mean_photons(experiment)[: experiment.modes]
    means = np.where(clicks, photon_means / (1 + photon_means), photon_means)
    fixed = fixed_counts(experiment)
    squeezed = light.makes_pairs(experiment)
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
    return Plan(seconds + 3e-6 * experiment.rows, partial(HeterodyneSampler, experiment, clicks))


class HeterodyneSampler:
    """A sampler of each open mode's photon number, or only its click where `clicks` says so."""

    def __init__(self, experiment: Experiment, clicks: Array) -> None:
        d, L, tanh, self.core = dilation(experiment)
        S, loops, E = self.core.S, self.core.loops, self.core.E
        sech = np.sqrt(1 - tanh**2)
        squeezed = np.flatnonzero(tanh)
        pairs = (tanh[:, None] * E)[squeezed, :, None] * E[squeezed, None]
        coupling = (L * sech) @ E
        A = np.block([[(L * tanh) @ L.T, coupling], [coupling.T, S - pairs.sum(axis=0)]])
        b = np.concatenate((d, loops)) - A[:, : len(d)] @ d.conj()
        # A redrawn outcome is kept times its sech, as it enters the loops.
        arrays = S - np.cumsum(pairs, axis=0), E, loops, L.conj() / sech, d.conj(), A, b
        complexes = [np.array(array, complex, order="C") for array in arrays]
        self._steps = Steps(np.array(clicks, bool), squeezed, tanh[squeezed], *complexes)

    def draw(self, fixed: Array, generator: np.random.Generator, resources: Resources) -> Drawn:
        """Draw a shot for each row of `fixed`, which is laid out as `fixed_counts`."""
        steps, modes = self._steps, len(self._steps.clicks)
        uniforms = generator.random((len(fixed), len(steps.squeezed) + modes))
        try:
            z = plain(self.core.outcomes(fixed, generator, resources))
        except ResourceLimitError as error:
            return Drawn(np.zeros((0, modes), np.int64), error)
        repeats = np.hstack((np.zeros(z.shape, np.int64), fixed))
        scratch = np.empty(_FIRST_SCRATCH)
        longest = min(_LONG_SECONDS, resources.max_seconds)
        place, previous_shot = 0, -1
        given = np.zeros(0, complex)
        while True:
            place = follow(steps, z, repeats, uniforms, generator, place, given, longest, scratch)
            if place == uniforms.size:
                return Drawn(repeats[:, :modes])
            # The kernel has handed back a step, and goes on when it is given the amplitudes.
            shot, step = divmod(place, uniforms.shape[1])
            if previous_shot < 0:
                scratch = np.empty(int(min(_SCRATCH_BYTES, resources.max_memory) / 8))
            if shot != previous_shot:
                limits = resources.started()
            previous_shot = shot
            try:
                given = amplitudes(state_at(steps, step, z[shot], repeats[shot]), limits)
            except ResourceLimitError as error:
                return Drawn(repeats[:shot, :modes], error)
