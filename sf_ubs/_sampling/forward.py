"""Run an experiment forwards: draw the pair sources, sample every row, keep the heralded shots."""

import math
from dataclasses import replace

import numpy as np

from sf_ubs._answers.heralds import log_herald_probability
from sf_ubs._checks import Array
from sf_ubs._model import derived, light
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.functionals.photon_effects import CLICK
from sf_ubs._model.pair_sources import log_probability_of, without_pair_sources
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.base import Drawn, Sampler
from sf_ubs._sampling.heterodyne.sampler import (
    COMPILER_SECONDS,
    HeterodyneSampler,
    can_be_followed,
    heterodyne_seconds,
)
from sf_ubs._sampling.lone_photons import lone_photons
from sf_ubs._sampling.passive import PassiveSampler, passive_seconds

_BATCH = 4096


class _Part:
    """Some `rows` that share no light with the others. They stand at `places` in a shot."""

    def __init__(self, experiment: Experiment, rows: Array, places: Array, clicks: Array) -> None:
        self.places, self._own, self._clicks = (
            places,
            derived.restricted(experiment, rows),
            clicks[places],
        )
        self.inputs = np.asarray(
            experiment.transfer[:, rows][..., experiment.photons > 0].any(axis=(0, 1))
        )
        seconds, passive = heterodyne_seconds(self._own, self._clicks), math.inf
        if light.is_passive(self._own):
            photons = int(self._own.photons.sum()) if self.inputs.sum() > 1 else 1
            passive = passive_seconds(photons, len(rows))
        self._is_passive, self.seconds = passive < seconds, min(seconds, passive)

    def sampler(self) -> PassiveSampler | HeterodyneSampler:
        own = self._own
        return PassiveSampler(own) if self._is_passive else HeterodyneSampler(own, self._clicks)


class ForwardSampler(Sampler):
    """Heralded pair sources cost nothing here; any other herald costs 1/probability."""

    set_up_seconds = COMPILER_SECONDS

    def cost(self, resources: Resources) -> float:
        whole, self._sources = without_pair_sources(self.subsystem, mixtures=True)
        self._modes, self._heralds, self._photons = whole.modes, whole.herald_rows, whole.photons
        self._acceptance = 1.0
        if not can_be_followed(whole):
            return math.inf
        if self._heralds:
            log = log_herald_probability(self.subsystem, resources) - log_probability_of(
                self._sources
            )
            self._acceptance = math.exp(max(log, -200))
        clicks = np.append(self.clicks, np.zeros(whole.rows - whole.modes, bool))
        for rows, effect in self._heralds:
            clicks[list(rows)] = effect == CLICK
        self._lone = lone_photons(replace(whole, heralds=()))
        rest = self._lone.rest
        # Without their heralds, the wavepackets of a source with several are independent.
        self._parts = [
            _Part(rest, rows, self._lone.others[rows], clicks) for rows in light.linked_rows(rest)
        ]
        return sum(part.seconds for part in self._parts) / self._acceptance

    def prepare(self, resources: Resources) -> bool:
        self._samplers = [part.sampler() for part in self._parts]
        return True

    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        kept, found, refusal = [np.zeros((0, self._modes), np.int64)], 0, None
        while found < shots and refusal is None:
            tries = min(math.ceil((shots - found) / self._acceptance), _BATCH)
            photons = np.tile(self._photons, (tries, 1))
            for herald in self._sources:
                photons[:, [each.signal for each in herald.sources]] = herald.draw(
                    tries, generator
                ).T
            counts = np.empty((tries, len(self._lone.rows) + len(self._lone.others)), np.int64)
            counts[:, self._lone.rows], photons = self._lone.draw(
                photons[:, self._photons > 0], generator
            )
            for part, sampler in zip(self._parts, self._samplers):
                own, error = sampler.draw(photons[: len(counts), part.inputs], generator, resources)
                counts, refusal = counts[: len(own)], error or refusal
                counts[:, part.places] = own
            for rows, effect in self._heralds:
                chances = np.exp(effect.log_likelihood(counts[:, rows].sum(axis=1)))
                counts = counts[generator.random(len(counts)) < chances]
            kept.append(counts[:, : self._modes])
            found += len(kept[-1])
        return Drawn(np.concatenate(kept)[:shots], refusal if found < shots else None)
