"""Sample behind any herald, at a cost that does not depend on how rare it is."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from sf_ubs._answers.heralds import log_herald_probability
from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model import derived, versions
from sf_ubs._model.detectors.base import Detector
from sf_ubs._model.functionals.photon_effects import PhotonEffect
from sf_ubs._model.readouts import PNR, Readout, on_each
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.base import Drawn, Sampler
from sf_ubs._sampling.chain import draw_column, marginal_logs
from sf_ubs._sampling.heterodyne import sampler as heterodyne
from sf_ubs._sampling.heterodyne.dilation import dilation


@dataclass(frozen=True, repr=False)
class _Unresolved(Detector):
    """A detector on a herald's undrawn rows, whose reading is the photons in its drawn rows."""

    _name = "unresolved"
    effect: PhotonEffect

    def _effect(self, reading: int) -> PhotonEffect:
        return self.effect.after(reading)

    def _read(self, photons: Array, generator: np.random.Generator) -> Array:
        raise NotImplementedError("This detector is only asked for probabilities.")


class HeraldedSampler(Sampler):
    """A sampler that first draws the photons in the heralds' rows, which leaves a pure state."""

    set_up_seconds = heterodyne.COMPILER_SECONDS

    def cost(self, resources: Resources) -> float:
        can_serve = self.subsystem.heralds and heterodyne.can_be_followed(self.subsystem)
        return heterodyne.plan(self.subsystem, self.clicks).seconds if can_serve else math.inf

    def prepare(self, resources: Resources) -> bool:
        self._heralds = derived.marginal(self.subsystem, ())
        self._light = derived.on_rows(self._heralds, range(self._heralds.rows), ())
        self._fewest = heterodyne.fixed_counts(self.subsystem)
        self._sampler = heterodyne.HeterodyneSampler(self.subsystem, self.clicks)
        disturbed = dilation(versions.disturbed(self.subsystem)).core
        return self._sampler.core.is_accurate(disturbed, self._fewest, resources)

    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        fixed, refusal = np.tile(self._fewest, (shots, 1)), None
        logs = np.full(shots, log_herald_probability(self._heralds, resources))
        for index, (rows, effect) in enumerate(self._heralds.herald_rows):
            if effect.exact_photons is not None and len(rows) == 1:
                continue
            for row in rows:
                marginal = partial(self._logs, index, row, resources)
                uniforms = generator.random(len(fixed))
                fixed, error = draw_column(marginal, fixed, logs, row, math.inf, uniforms)
                refusal = error or refusal
            logs = logs[: len(fixed)] - effect.log_likelihood(fixed[:, rows].sum(axis=1))
        counts, error = self._sampler.draw(fixed, generator, resources)
        return Drawn(counts, error or refusal)

    def _logs(
        self, index: int, row: int, resources: Resources, counts: Array
    ) -> tuple[Array, ResourceLimitError | None]:
        """Return ln P(the counts up to `row`, and the heralds from number `index` on)."""
        (rows, effect), *later = self._heralds.herald_rows[index:]
        arrived = counts[:, rows[0] : row + 1].sum(axis=1)
        readouts = on_each(PNR, range(row + 1))
        readouts += [Readout(_Unresolved(required), group) for group, required in later]
        if undrawn := rows[row + 1 - rows[0] :]:
            readouts.append(Readout(_Unresolved(effect), undrawn))
        nothing = np.zeros((len(counts), len(later)), np.int64)
        patterns = np.column_stack((counts[:, : row + 1], nothing, arrived))
        logs, refusal = marginal_logs(self._light, readouts, resources, patterns)
        return logs + (0 if undrawn else effect.log_likelihood(arrived[: len(logs)])), refusal
