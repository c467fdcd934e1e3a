"""Sample behind any herald, at a cost that does not depend on how rare it is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sf_ubs._answers.heralds import log_herald_probability
from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model.detectors import PNR, Detector, Readout, on_each
from sf_ubs._model.effects import Count, Effect
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.base import Drawn, asks_for_clicks
from sf_ubs._sampling.chain import marginal_logs, resolved
from sf_ubs._sampling.heterodyne.sampler import (
    HeterodyneSampler,
    can_be_followed,
    fixed_counts,
    heterodyne_seconds,
)


@dataclass(frozen=True, repr=False)
class _Unresolved(Detector):
    """The rows of a herald that are not drawn yet. Its reading is the photons of those that are."""

    _name = "unresolved"
    effect: Effect

    def _effect(self, reading: int) -> Effect:
        return self.effect.after(reading)

    def _read(self, photons: Array, generator: np.random.Generator) -> Array:
        raise NotImplementedError("It is only asked for probabilities.")


class HeraldedSampler:
    """Draws the photons in each herald's rows first, which leaves a pure state to follow."""

    def __init__(self, subsystem: Experiment, detectors: Sequence[Detector]) -> None:
        self._subsystem, self._clicks = subsystem, asks_for_clicks(detectors)
        self._heralds = subsystem.select(range(subsystem.modes, subsystem.rows), subsystem.heralds)
        self._light = self._heralds.select(range(self._heralds.rows), ())
        self.seconds = (
            heterodyne_seconds(subsystem, self._clicks) if can_be_followed(subsystem) else math.inf
        )

    def prepare(self, resources: Resources) -> bool:
        self._sampler = HeterodyneSampler(self._subsystem, self._clicks)
        twin = HeterodyneSampler(self._subsystem.disturbed(), self._clicks).core
        return self._sampler.core.is_accurate(twin, fixed_counts(self._subsystem), resources)

    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        fixed, refusal = np.tile(fixed_counts(self._subsystem), (shots, 1)), None
        logs = np.full(shots, log_herald_probability(self._heralds, resources))
        for index, (rows, effect) in enumerate(self._heralds.herald_rows):
            if isinstance(effect, Count) and len(rows) == 1:
                continue
            for row in rows:
                marginal = partial(self._logs, index, row, resources)
                uniforms = generator.random(len(fixed))
                fixed, error = resolved(marginal, fixed, logs, row, math.inf, uniforms)
                refusal = error or refusal
            logs = logs[: len(fixed)] - effect.log_likelihood(fixed[:, rows].sum(axis=1))
        counts, error = self._sampler.draw(fixed, generator, resources)
        return Drawn(counts, error or refusal)

    def _logs(
        self, index: int, row: int, resources: Resources, counts: Array
    ) -> tuple[Array, ResourceLimitError | None]:
        """ln P(the counts up to `row`, and the heralds from number `index` on)."""
        (rows, effect), *later = self._heralds.herald_rows[index:]
        arrived, rest = counts[:, rows[0] : row + 1].sum(axis=1), rows[row + 1 - rows[0] :]
        unresolved = [*later, *[(rest, effect)] * bool(rest)]
        readouts = on_each(PNR, range(row + 1))
        readouts += [Readout(_Unresolved(own), group) for group, own in unresolved]
        nothing = np.zeros((len(counts), len(later)), np.int64)
        patterns = np.column_stack((counts[:, : row + 1], nothing, arrived))
        logs, refusal = marginal_logs(self._light, readouts, resources, patterns)
        return logs + (0 if rest else effect.log_likelihood(arrived[: len(logs)])), refusal
