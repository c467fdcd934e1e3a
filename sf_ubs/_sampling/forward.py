"""Run an experiment forwards: draw the pair sources, sample every row, keep the heralded shots."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._answers.heralds import log_herald_probability
from sf_ubs._checks import Array
from sf_ubs._model import derived, light
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.functionals.photon_effects import CLICK
from sf_ubs._model.pair_sources import HeraldedSources, log_probability_of, without_pair_sources
from sf_ubs._numerics.running.choice import Plan, by_cheapest
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling import passive
from sf_ubs._sampling.base import Drawn, Sampler
from sf_ubs._sampling.heterodyne import sampler as heterodyne
from sf_ubs._sampling.lone_photons import LonePhotons, lone_photons

_MOST_TRIES_AT_ONCE = 4096


class _Part(NamedTuple):
    """Rows that share no light with others, the inputs that reach them, and their samplers."""

    rows: Array
    inputs: Array
    plans: list[Plan[Any]]


class ForwardSampler(Sampler):
    """A sampler for which heralded pair sources are free, and other heralds cost 1/probability."""

    set_up_seconds = heterodyne.COMPILER_SECONDS

    @cached_property
    def _with_sources(self) -> tuple[Experiment, list[HeraldedSources]]:
        """The subsystem with Fock inputs in place of its pair sources, and those sources."""
        return without_pair_sources(self.subsystem, mixtures=True)

    @cached_property
    def _lone(self) -> LonePhotons:
        # Without their heralds, the wavepackets of a source with several are independent.
        return lone_photons(replace(self._with_sources[0], heralds=()))

    @cached_property
    def _parts(self) -> list[_Part]:
        whole, remaining = self._with_sources[0], self._lone.remaining
        clicks = np.pad(self.clicks, (0, whole.rows - whole.modes))
        for group, effect in whole.herald_rows:
            clicks[list(group)] = effect == CLICK
        parts = []
        for linked in light.linked_rows(remaining):
            part = derived.restricted(remaining, linked)
            rows = self._lone.remaining_rows[linked]
            inputs = remaining.transfer[:, linked][..., remaining.photons > 0].any(axis=(0, 1))
            plans: list[Plan[Any]] = [heterodyne.plan(part, clicks[rows]), passive.plan(part)]
            parts.append(_Part(rows, np.asarray(inputs), plans))
        return parts

    def _chance_of_heralds(self, resources: Resources) -> float:
        """Return the probability that a try passes the heralds other than the pair sources'."""
        whole, sources = self._with_sources
        if not whole.heralds:
            return 1.0
        log = log_herald_probability(self.subsystem, resources) - log_probability_of(sources)
        return math.exp(max(log, -200))

    def cost(self, resources: Resources) -> float:
        if not heterodyne.can_be_followed(self._with_sources[0]):
            return math.inf
        seconds = sum(min(plan.seconds for plan in part.plans) for part in self._parts)
        return seconds / self._chance_of_heralds(resources)

    def prepare(self, resources: Resources) -> bool:
        self._acceptance = self._chance_of_heralds(resources)
        self._samplers = [by_cheapest(part.plans, resources, 0) for part in self._parts]
        return True

    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        whole, sources = self._with_sources
        kept = [np.zeros((0, whole.modes), np.int64)]
        missing, refusal = shots, None
        while missing > 0 and refusal is None:
            tries = min(math.ceil(missing / self._acceptance), _MOST_TRIES_AT_ONCE)
            photons = np.tile(whole.photons, (tries, 1))
            for herald in sources:
                signals = [source.signal for source in herald.sources]
                photons[:, signals] = herald.draw(tries, generator).T
            counts, photons = self._lone.draw(photons[:, whole.photons > 0], generator)
            for (rows, inputs, _), sampler in zip(self._parts, self._samplers):
                drawn, error = sampler.draw(photons[: len(counts), inputs], generator, resources)
                refusal = error or refusal
                counts = counts[: len(drawn)]
                counts[:, rows] = drawn
            for group, effect in whole.herald_rows:
                chances = np.exp(effect.log_likelihood(counts[:, group].sum(axis=1)))
                counts = counts[generator.random(len(counts)) < chances]
            kept.append(counts[:, : whole.modes])
            missing -= len(counts)
        return Drawn(np.concatenate(kept)[:shots], refusal if missing > 0 else None)
