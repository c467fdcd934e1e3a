"""Sample any circuit without heralds by following a heterodyne outcome through it.

1. Complete the map to a unitary one, and factor it into L · squeezers · R.
2. Draw a heterodyne outcome of the input. Interferometers and displacements move it exactly.
3. A squeezer leaves the other modes' outcomes valid: redraw its own, given them.
4. Replace each detected mode's outcome by a photon number, drawn given all the rest.

Lost light stays heterodyned, so a lossy circuit costs what a pure one does. Step 4 is that of
Bulmer et al., Sci. Adv. 8, eabl9236, with the input photons as further indices.
"""

import math

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._kernels.hafnians import rough_states
from sf_ubs._kernels.tables import walk_seconds
from sf_ubs._physics.decompositions import bloch_messiah, completed
from sf_ubs._physics.experiment import Experiment
from sf_ubs._physics.sampling.base import Drawn, mean_photons
from sf_ubs._physics.sampling.conditional import ConditionalStates
from sf_ubs._resources import Resources

# With more photons than this, most shots need high precision.
_DOUBLE_PRECISION_PHOTONS = 70


def heterodyne_seconds(experiment: Experiment) -> float:
    """The estimated time for a typical shot."""
    means, photons = mean_photons(experiment), experiment.photons
    squeezed = experiment.transfer[1].any() or (
        experiment.noise is not None and experiment.noise[1].any()
    )
    degree = photons.sum() + (means.sum() if squeezed else 0)
    before = float(rough_states(photons))
    states = before * math.exp(min(np.log1p(means).sum() / 2, 80))
    pairs = int(np.count_nonzero(photons) + np.minimum(means, 1).sum()) // 2 + 1
    precise = photons.sum() + means.sum() > _DOUBLE_PRECISION_PHOTONS
    evaluations = (degree + 2) * (4 * states + squeezed * experiment.rows * before)
    return (
        float(walk_seconds(evaluations, pairs, 1, False, True)) * (2000 if precise else 1)
        + 2e-5 * experiment.rows
    )


class HeterodyneSampler:
    def __init__(self, experiment: Experiment) -> None:
        inputs = np.flatnonzero(experiment.photons)
        U, V_conjugate = experiment.purified(inputs)
        self._L, r, R = bloch_messiah(*completed(U, V_conjugate.conj()))
        self._modes = experiment.rows
        self._d = np.pad(experiment.d, (0, len(r) - self._modes))
        self._R, self._tanh, self._sech = R, np.tanh(r), 1 / np.cosh(r)

        # The Bargmann form of the completed map, over its outputs and then the photons.
        entry = R[:, : len(inputs)]
        B, C = (self._L * self._tanh) @ self._L.T, (self._L * self._sech) @ entry
        self._A = np.block([[B, C], [C.T, -(entry.T * self._tanh) @ entry]])
        self._b = np.pad(self._d, (0, len(inputs))) - self._A[:, : len(r)] @ self._d.conj()

    def draw(self, photons: Array, generator: np.random.Generator, resources: Resources) -> Drawn:
        """One shot for each row of `photons`, the Fock states of the occupied inputs."""
        shots, size = len(photons), len(self._d)
        uniforms = generator.random((self._modes, shots))
        radii = np.sqrt(
            generator.standard_gamma(np.pad(photons, ((0, 0), (0, size - photons.shape[1]))) + 1.0)
        )
        z = radii * np.exp(2j * np.pi * generator.random((shots, size))) @ self._R.conj().T
        squeezed = self._squeeze(z, photons, generator, resources)
        z = squeezed.counts @ self._L.conj().T + self._d.conj()
        counted = self._count(z, photons[: len(z)], uniforms, resources)
        return Drawn(counted.counts, counted.refusal or squeezed.refusal)

    def _squeeze(
        self, z: Array, photons: Array, generator: np.random.Generator, resources: Resources
    ) -> Drawn:
        """Step 3: the outcomes z = α* after the squeezers."""
        entry, refusal = self._R[:, : photons.shape[1]], None
        loops, S = z @ entry, np.zeros((photons.shape[1],) * 2, complex)
        for mode in np.flatnonzero(self._tanh):
            S -= self._tanh[mode] * np.outer(entry[mode], entry[mode])
            loops -= np.outer(z[:, mode], entry[mode])
            slope = self._sech[mode] * entry[mode]
            states = ConditionalStates(
                S, loops, slope, photons[: len(z)], self._tanh[mode], 0 * z[:, 0], resources
            )
            outcomes = states.heterodyne(generator)
            z, loops, refusal = z[: states.shots], loops[: states.shots], states.refusal or refusal
            z[:, mode] = outcomes
            loops += np.outer(outcomes, slope)
        return Drawn(z, refusal)

    def _count(self, z: Array, photons: Array, uniforms: Array, resources: Resources) -> Drawn:
        """Step 4."""
        size, A, refusal = len(self._d), self._A, None
        repeats = np.hstack((np.zeros((len(z), size), np.int64), photons))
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
