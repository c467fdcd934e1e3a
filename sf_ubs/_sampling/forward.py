"""Run an experiment forwards: draw the pair sources, sample every row, keep the heralded shots."""

import math
from dataclasses import replace

import numpy as np

from sf_ubs._answers.probabilities import log_herald_probability
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.pair_sources import without_pair_sources
from sf_ubs._numerics.resources import Resources
from sf_ubs._sampling.base import Drawn
from sf_ubs._sampling.heterodyne import HeterodyneSampler, heterodyne_seconds
from sf_ubs._sampling.passive import PassiveSampler, passive_seconds

_BATCH = 4096


class ForwardSampler:
    """Heralded pair sources cost nothing here; any other herald costs 1/probability."""

    def __init__(self, part: Experiment, resources: Resources) -> None:
        whole, self._sources = without_pair_sources(part, mixtures=True)
        self._modes, self._heralds = whole.modes, whole.heralds
        self._experiment = replace(whole, heralds=())
        self._acceptance = 1.0
        if self._heralds:
            log = log_herald_probability(part, resources) - sum(
                s.log_probability() for s in self._sources
            )
            self._acceptance = math.exp(max(log, -200))
        typical = whole.photons.copy()
        for source in self._sources:
            typical[source.column] += round(source.missed + source.detected * source.herald.click)
        seconds = heterodyne_seconds(replace(self._experiment, photons=typical))
        passive = passive_seconds(int(typical.sum()), whole.rows) if whole.is_passive else math.inf
        if whole.is_passive and np.count_nonzero(whole.photons) == 1:
            passive = passive_seconds(1, whole.rows)
        self._is_passive = passive < seconds
        self.seconds = min(seconds, passive) / self._acceptance

    def prepare(self, resources: Resources) -> bool:
        self._sampler = (PassiveSampler if self._is_passive else HeterodyneSampler)(
            self._experiment
        )
        return True

    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        kept, found, refusal = [np.zeros((0, self._modes), np.int64)], 0, None
        wanted = np.array([herald.photons for herald in self._heralds], np.int64)
        clicks = np.array([herald.click for herald in self._heralds], bool)
        while found < shots and refusal is None:
            tries = min(math.ceil((shots - found) / self._acceptance), _BATCH)
            photons = np.tile(self._experiment.photons, (tries, 1))
            for source in self._sources:
                photons[:, source.column] = source.draw(tries, generator)
            counts, refusal = self._sampler.draw(
                photons[:, self._experiment.photons > 0], generator, resources
            )
            seen = counts[:, self._modes :]
            kept.append(
                counts[np.where(clicks, seen > 0, seen == wanted).all(axis=1), : self._modes]
            )
            found += len(kept[-1])
        return Drawn(np.concatenate(kept)[:shots], refusal if found < shots else None)
