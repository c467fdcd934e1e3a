"""Sample circuits without squeezing by Clifford and Clifford's algorithm, in O(N 2^N) a shot.

Photons are added in random order. Each lands by the permanent of all the photons so far, which is
linear in the new row, so one set of minors gives the weight of every mode.
"""

import math
from functools import partial

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model import light
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.compiled.compilation import plain
from sf_ubs._numerics.permanent.dispatch import permanent_seconds
from sf_ubs._numerics.permanent.minors import add_minors
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.base import Drawn, weighted_choices
from sf_ubs._sampling.heterodyne.dilation import with_lost_rows

# The sum for the minors has this many shares, and runs in slices that Ctrl-C can come between.
_SHARES = 2**20
_SLICE_SECONDS = 0.1


def _shot_seconds(photons: int, modes: int) -> float:
    return 3 * permanent_seconds(photons) + photons * (5e-7 + 1e-9 * modes * (photons + 10))


def plan(experiment: Experiment) -> Plan["PassiveSampler"]:
    """Offer this sampler with its seconds for one shot, which are infinite if it cannot serve."""
    photons = int(experiment.photons.sum()) if np.count_nonzero(experiment.photons) > 1 else 1
    seconds = _shot_seconds(photons, experiment.rows) if light.is_passive(experiment) else math.inf
    return Plan(seconds, partial(PassiveSampler, experiment))


class PassiveSampler:
    def __init__(self, experiment: Experiment) -> None:
        self._modes = experiment.rows
        self._unitary = with_lost_rows(experiment.U[:, experiment.photons > 0])

    def draw(self, photons: Array, generator: np.random.Generator, resources: Resources) -> Drawn:
        """Draw a shot for each row of `photons`, the Fock states of the occupied inputs."""
        totals, refusal = photons.sum(axis=1), None
        if photons.shape[1] == 1:
            # Photons from one input do not interfere.
            weights = np.abs(self._unitary[:, 0]) ** 2
            return Drawn(generator.multinomial(totals, weights / weights.sum())[:, : self._modes])
        keys, uniforms = generator.random((2, len(photons), totals.max(initial=0)))
        for shot in np.sort(np.unique(totals, return_index=True)[1]):
            seconds = _shot_seconds(int(totals[shot]), self._modes)
            try:
                resources.require(f"A shot of {totals[shot]} photons", seconds)
            except ResourceLimitError as error:
                totals, refusal = totals[:shot], error
                break
        counts = np.zeros((len(totals), len(self._unitary)), np.int64)
        for total in np.unique(totals):
            shots = np.flatnonzero(totals == total)
            columns = np.tile(np.arange(photons.shape[1]), len(shots))
            inputs = columns.repeat(photons[shots].ravel()).reshape(len(shots), total)
            inputs = np.take_along_axis(inputs, np.argsort(keys[shots, :total], axis=1), axis=1)
            outputs = self._landings(inputs, uniforms[shots], resources)
            np.add.at(counts, (shots[:, None], outputs), 1)
        return Drawn(counts[:, : self._modes], refusal)

    def _landings(self, inputs: Array, uniforms: Array, resources: Resources) -> Array:
        """Draw the mode in which each photon lands. A row of `inputs` lists one shot's photons."""
        outputs = np.zeros_like(inputs)
        for placed in range(inputs.shape[1]):
            present, landed = plain(inputs[:, : placed + 1]), plain(outputs[:, :placed])
            minors = np.full(present.shape, 0j if placed else 1 + 0j)
            seconds = 3 * len(inputs) * permanent_seconds(placed)
            slices = int(min(1 + seconds / _SLICE_SECONDS, _SHARES)) if placed else 0
            for index in range(slices):
                resources.stop_if_due()
                start, stop = _SHARES * index // slices, _SHARES * (index + 1) // slices
                add_minors(plain(self._unitary), present, landed, start, stop, minors)
            by_input = np.zeros((len(inputs), self._unitary.shape[1]), complex)
            np.add.at(by_input, (np.arange(len(inputs))[:, None], present), minors)
            weights = np.abs(np.einsum("si,mi->sm", by_input, self._unitary)) ** 2
            outputs[:, placed] = weighted_choices(weights, uniforms[:, placed])
        return outputs
