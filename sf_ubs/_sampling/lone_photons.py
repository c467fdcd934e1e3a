"""Sample rows that only one input's photons reach, such as a mismatched photon's wavepacket.

Nothing interferes there, so each photon lands in them at random. The photons that do not are a
smaller Fock state for the other rows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.experiment import Experiment

_ROUNDING = 1e-13


class LonePhotons(NamedTuple):
    """An experiment split into its lone `rows`, and the `remaining` one on the `remaining_rows`.

    Attributes:
        chances: For each occupied input, the probabilities that a photon lands in each of `rows`,
            that it is lost on the way to them, and that it enters the remaining experiment.
    """

    remaining: Experiment
    remaining_rows: Array
    rows: Array
    chances: Array

    def draw(self, photons: Array, generator: np.random.Generator) -> tuple[Array, Array]:
        """Return shots in which only the lone rows are filled, and the photons that go on."""
        counts = np.zeros((len(photons), len(self.rows) + len(self.remaining_rows)), np.int64)
        onward = photons.copy()
        for index, chances in enumerate(self.chances):
            reached = np.flatnonzero(chances[:-2])
            drawn = generator.multinomial(photons[:, index], chances[[*reached, -2, -1]])
            counts[:, self.rows[reached]] = drawn[:, :-2]
            onward[:, index] = drawn[:, -1]
        return counts, onward


def lone_photons(experiment: Experiment) -> LonePhotons:
    """Split the lone rows off an experiment with Fock inputs and no heralds."""
    unsplit = LonePhotons(experiment, np.arange(experiment.rows), np.zeros(0, int), np.zeros(0))
    inputs = np.flatnonzero(experiment.photons)
    columns = np.dstack((experiment.transfer, experiment.noise))
    reaches = columns[0][:, inputs] != 0
    is_lone = (reaches.sum(axis=1) == 1) & ~columns[1].any(axis=1) & (experiment.d == 0)
    if is_lone.all() or not is_lone.any():
        return unsplit
    lone, mixed = columns[0, is_lone], columns[:, ~is_lone]
    used = np.asarray(mixed.any(axis=(0, 1)))
    used[inputs] = True
    # Each input is split into the mode that goes on, and the share that the lone rows take.
    onward = np.eye(len(used), dtype=np.complex128)[inputs]
    shares = np.zeros(len(inputs))
    for k in np.flatnonzero(reaches[is_lone].any(axis=0)):
        reached = lone[reaches[is_lone, k]] * used
        support = np.flatnonzero(reached.any(axis=0))
        _, sizes, basis = np.linalg.svd(reached[:, support], full_matrices=False)
        basis = basis[sizes > _ROUNDING * sizes[0]]
        amplitudes = basis[:, np.searchsorted(support, inputs[k])]
        onward[k, support] -= amplitudes.conj() @ basis
        shares[k] = np.vdot(amplitudes, amplitudes).real
    lengths = np.linalg.norm(onward, axis=1)
    goes_on = lengths > _ROUNDING**0.5
    onward = onward[goes_on] / lengths[goes_on, None]
    if not np.allclose(onward @ onward.conj().T, np.eye(len(onward)), 0, 1e-9):
        return unsplit
    couplings = mixed[..., inputs[goes_on]] / lengths[goes_on]
    changed = mixed - couplings @ onward
    changed *= np.abs(changed) > _ROUNDING * np.abs(mixed)
    changed[..., inputs] = 0
    changed[..., inputs[goes_on]] = couplings
    transfer, noise = np.split(changed, [len(experiment.inputs)], axis=2)
    noise = noise[..., noise.any(axis=(0, 1))]
    d = experiment.d[~is_lone]
    remaining = replace(experiment, transfer=transfer, d=d, noise=noise, origin=None)
    landing = np.abs(lone[:, inputs].T) ** 2
    lost = np.maximum(shares - landing.sum(axis=1), 0)
    chances = np.column_stack((landing, lost, lengths**2 * goes_on))
    chances /= chances.sum(axis=1, keepdims=True)
    return LonePhotons(remaining, np.flatnonzero(~is_lone), np.flatnonzero(is_lone), chances)
