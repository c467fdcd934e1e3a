"""Run an experiment forwards: draw the pair sources, sample every row, keep the heralded shots."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sf_ubs._answers.heralds import log_herald_probability
from sf_ubs._model.detectors import Detector
from sf_ubs._model.effects import CLICK
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.pair_sources import without_pair_sources
from sf_ubs._numerics.resources import Resources
from sf_ubs._sampling.base import Drawn, asks_for_clicks
from sf_ubs._sampling.heterodyne import HeterodyneSampler, heterodyne_seconds
from sf_ubs._sampling.passive import PassiveSampler, passive_seconds

_BATCH = 4096


class ForwardSampler:
    """Heralded pair sources cost nothing here; any other herald costs 1/probability."""

    def __init__(
        self, subsystem: Experiment, detectors: Sequence[Detector], resources: Resources
    ) -> None:
        whole, self._sources = without_pair_sources(subsystem, mixtures=True)
        self._modes, self._heralds = whole.modes, whole.herald_rows
        self._experiment = replace(whole, heralds=())
        self._acceptance = 1.0
        if self._heralds:
            log = log_herald_probability(subsystem, resources) - sum(
                s.log_probability() for s in self._sources
            )
            self._acceptance = math.exp(max(log, -200))
        self._clicks = np.append(
            asks_for_clicks(detectors), np.zeros(whole.rows - whole.modes, bool)
        )
        for rows, effect in self._heralds:
            self._clicks[rows] = effect == CLICK
        seconds = heterodyne_seconds(self._experiment, self._clicks)
        passive = (
            passive_seconds(int(whole.photons.sum()), whole.rows) if whole.is_passive else math.inf
        )
        if whole.is_passive and np.count_nonzero(whole.photons) == 1:
            passive = passive_seconds(1, whole.rows)
        self._is_passive = passive < seconds
        self.seconds = (
            min(seconds, passive) / self._acceptance if whole.has_fock_inputs else math.inf
        )

    def prepare(self, resources: Resources) -> bool:
        whole = self._experiment
        self._sampler = (
            PassiveSampler(whole) if self._is_passive else HeterodyneSampler(whole, self._clicks)
        )
        return True

    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        kept, found, refusal = [np.zeros((0, self._modes), np.int64)], 0, None
        while found < shots and refusal is None:
            tries = min(math.ceil((shots - found) / self._acceptance), _BATCH)
            photons = np.tile(self._experiment.photons, (tries, 1))
            for source in self._sources:
                photons[:, source.signal] = source.draw(tries, generator)
            counts, refusal = self._sampler.draw(
                photons[:, self._experiment.photons > 0], generator, resources
            )
            for rows, effect in self._heralds:
                chances = effect.likelihood(counts[:, rows].sum(axis=1))
                counts = counts[generator.random(len(counts)) < chances]
            kept.append(counts[:, : self._modes])
            found += len(kept[-1])
        return Drawn(np.concatenate(kept)[:shots], refusal if found < shots else None)
