"""Sample circuits without squeezing by Clifford and Clifford's algorithm, in O(N 2^N) a shot.

Photons are added in random order. Each lands by the permanent of all the photons so far, which is
linear in the new row, so one set of minors gives the weight of every mode.
"""

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.compiled.compilation import plain
from sf_ubs._numerics.permanent.dispatch import permanent_seconds
from sf_ubs._numerics.permanent.minors import add_minors
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.base import Drawn, invert
from sf_ubs._sampling.heterodyne.dilation import with_lost_rows

_SHARES = 2**20
_SLICE_SECONDS = 0.1


def passive_seconds(photons: int, modes: int) -> float:
    """The estimated time for one shot."""
    return 3 * permanent_seconds(photons) + photons * (5e-7 + 1e-9 * modes * (photons + 10))


class PassiveSampler:
    def __init__(self, experiment: Experiment) -> None:
        self._modes = experiment.rows
        self._unitary = with_lost_rows(experiment.U[:, experiment.photons > 0])

    def draw(self, photons: Array, generator: np.random.Generator, resources: Resources) -> Drawn:
        """One shot for each row of `photons`, the Fock states of the occupied inputs."""
        totals, refusal = photons.sum(axis=1), None
        if photons.shape[1] == 1:
            # Photons from one input do not interfere.
            weights = np.abs(self._unitary[:, 0]) ** 2
            return Drawn(generator.multinomial(totals, weights / weights.sum())[:, : self._modes])
        keys, uniforms = generator.random((2, len(photons), totals.max(initial=0)))
        for shot in np.sort(np.unique(totals, return_index=True)[1]):
            try:
                resources.require(
                    f"A shot of {totals[shot]} photons",
                    passive_seconds(int(totals[shot]), self._modes),
                )
            except ResourceLimitError as error:
                totals, refusal = totals[:shot], error
                break
        counts = np.zeros((len(totals), len(self._unitary)), np.int64)
        for total in np.unique(totals):
            shots = np.flatnonzero(totals == total)
            columns = np.tile(np.arange(photons.shape[1]), len(shots))
            inputs = columns.repeat(photons[shots].ravel()).reshape(len(shots), total)
            inputs = np.take_along_axis(inputs, np.argsort(keys[shots, :total], axis=1), axis=1)
            np.add.at(
                counts, (shots[:, None], self._landings(inputs, uniforms[shots], resources)), 1
            )
        return Drawn(counts[:, : self._modes], refusal)

    def _landings(self, inputs: Array, uniforms: Array, resources: Resources) -> Array:
        outputs = np.zeros_like(inputs)
        for placed in range(inputs.shape[1]):
            present = plain(inputs[:, : placed + 1])
            minors = np.full(present.shape, 0j if placed else 1 + 0j)
            slices = int(
                min(1 + 3 * len(inputs) * permanent_seconds(placed) / _SLICE_SECONDS, _SHARES)
            )
            for index in range(slices if placed else 0):
                resources.stop_if_due()
                share = _SHARES * index // slices, _SHARES * (index + 1) // slices
                add_minors(
                    plain(self._unitary),
                    present,
                    plain(outputs[:, :placed]),
                    *share,
                    minors,
                )
            by_input = np.zeros((len(inputs), self._unitary.shape[1]), complex)
            np.add.at(by_input, (np.arange(len(inputs))[:, None], present), minors)
            weights = np.abs(np.einsum("si,mi->sm", by_input, self._unitary)) ** 2
            outputs[:, placed] = invert(
                weights, uniforms[:, placed] * np.cumsum(weights, axis=1)[:, -1]
            )
        return outputs
